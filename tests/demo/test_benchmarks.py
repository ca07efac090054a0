"""The harness itself. No test here depends on how fast anything is."""

import os
import sys

import numpy as np
import psutil
import pytest

from benchmarks import kernels
from benchmarks.__main__ import main
from benchmarks.measure import run_measured
from benchmarks.report import Row
from benchmarks.sizes import SIZES

HOLD = "import time; held = bytes(range(256)) * 400_000; time.sleep(1)"


def test_memory_is_summed_over_a_commands_processes():
    twice = (
        "import subprocess, sys\n"
        f"for child in [subprocess.Popen([sys.executable, '-c', {HOLD!r}]) for _ in 'ab']:"
        " child.wait()"
    )
    cost = run_measured([sys.executable, "-c", twice], os.environ, psutil.Process(), (0,))
    assert 2 * 102e6 < cost.peak_bytes < 4 * 102e6


def test_a_command_that_fails_gives_no_figure():
    with pytest.raises(RuntimeError, match="out of luck"):
        run_measured([sys.executable, "-c", "exit('out of luck')"], {}, psutil.Process(), (0,))


@pytest.mark.parametrize("ours", [[1.0, 2.5], [1.0, np.nan]])
def test_a_kernel_that_disagrees_with_its_peer_misses(ours):
    def peer():
        return np.sort(np.arange(1.0, 200_000))[:2]

    row = kernels._race(SIZES["tiny"], "work", "peer", lambda: ours, [peer], 1e-6)
    assert "agrees to 1e-06" in row.result


def test_a_failed_line_does_not_stop_the_next(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(kernels, "indices", lambda size: iter([1 / 0]))
    monkeypatch.setattr(kernels, "copulas", lambda size: iter([Row("a|b", "1 s", "", {"x": True})]))
    assert main(["--only", "kernels", "copulas", "--scratch", str(tmp_path)]) == 1
    failed, measured = capsys.readouterr().out.splitlines()[2:4]
    assert failed.endswith("| **failed** |")
    assert measured == "| a/b | 1 s |  | x |  |  | met |"
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # The peers' own.
def test_every_line_runs_and_the_kernels_agree_with_their_peers(capsys, tmp_path):
    assert main(["--size", "tiny", "--scratch", str(tmp_path)]) == 0
    assert not [
        row
        for row in capsys.readouterr().out.splitlines()
        if "agrees" in row.partition("**missed**")[2]
    ]
