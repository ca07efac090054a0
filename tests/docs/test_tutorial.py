"""The tutorial's commands, run as a newcomer would, and the sample that it starts from."""

import os
import re
import subprocess
import sys

import pytest

from drought_ops._demo import network
from drought_ops._errors import UsageError
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._store.db import journal, server
from tests.conftest import REPOSITORY
from tests.synthetic import load_network

pytestmark = pytest.mark.slow


def test_the_tutorial_leads_to_a_labelled_bulletin_and_prints_what_it_shows_and_no_warning(
    tmp_path,
):
    page = (REPOSITORY / "docs/tutorial.md").read_text(encoding="utf-8")
    commands, shown = (re.findall(f"```{kind}\n(.*?)```", page, re.S) for kind in ("sh", "text"))
    program = f'drought-ops() {{ "{sys.executable}" -m drought_ops "$@"; }}\n'
    # The test need not wait to see that a copied file has stopped growing.
    variables = {"PYTHONPATH": str(REPOSITORY), "DROUGHT_OPS_INBOX_QUIET_SECONDS": "0"}
    variables["PYTHONWARNINGS"] = "default"  # Also those that Python hides from a user.
    home = tmp_path / "drought-tutorial"
    try:
        done = subprocess.run(
            ["bash", "-euc", program + "".join(commands)],
            cwd=tmp_path,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
    finally:
        server.stop(home)
    assert done.returncode == 0, done.stderr
    assert done.stderr == "", "a command of the tutorial gave a warning"
    assert shown
    assert re.search(".*".join(map(re.escape, shown)), done.stdout, re.S), done.stdout
    assert len(re.findall(r"SY00\d +\| 2025-08-12 \| +[0-4] \|", done.stdout)) == 4
    weekly = re.findall(r"^/.*weekly.*\.html$", done.stdout, re.M)[-1]
    assert "synthetic data" in (home / weekly).read_text(encoding="utf-8").lower()


def test_the_sample_never_labels_a_database_of_real_data(monitor, monkeypatch):
    with pytest.raises(UsageError, match="private one"):
        network.write_sample(monitor.settings)
    load_network(monitor, 1, network.EVE, network.EVE)
    monkeypatch.setattr(network, "open_monitor", lambda _: open_monitor(monitor.settings))
    with pytest.raises(UsageError, match="holds your own data"):
        network.write_sample(monitor.settings.model_copy(update={"database_url": None}))
    with monitor.db.begin() as conn:
        assert not journal.is_synthetic(conn)
    assert not (monitor.settings.home / "sample").exists()
