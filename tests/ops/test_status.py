import json
from datetime import timedelta

import pytest

from drought_ops import _clock
from drought_ops._pipeline import chain
from drought_ops._pipeline.inbox import take_inbox
from drought_ops._pipeline.monitor import recorded
from drought_ops._pipeline.status import read_status
from drought_ops._store import journal
from tests.ops.support import free_port


def test_an_empty_home_is_stale_and_nothing_heavy_is_imported(monitor, cli, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    for command, code in (("status", 1), ("--help", 0)):
        done = cli(monitor, command)
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert (done.returncode, "typer" in imported) == (code, True)
        assert not imported & {"airflow", "matplotlib", "numba", "scipy", "pandas", "numpy"}


def test_data_goes_stale_when_the_feed_or_the_chain_stops(bureau, monkeypatch):
    def why_stale(days_later):
        monkeypatch.setattr(_clock, "today", lambda: bureau.day + timedelta(days_later))
        return " ".join(read_status(bureau.monitor).why_stale)

    assert why_stale(1) == ""
    assert "weather is 3 days old" in why_stale(2)
    bureau.drop()
    take_inbox(bureau.monitor)
    assert why_stale(1) == ""
    assert why_stale(2).startswith("the indices end")
    assert read_status(bureau.monitor).coverage.pending_indices == 3
    chain.run(bureau.monitor, None)
    assert why_stale(2) == ""
    coverage = read_status(bureau.monitor).coverage
    assert (coverage.pending_indices, coverage.pending_events, coverage.calibrated) == (0, 0, 3)


def test_it_shows_every_kind_of_trouble(new_bureau, cli):
    recipients = {"away": {"url": f"json://127.0.0.1:{free_port()}/"}}
    with new_bureau(recipients=recipients) as bureau:
        monitor, inbox = bureau.monitor, bureau.monitor.settings.home / "inbox"
        bureau.drop()
        (inbox / "notes.txt").write_text("no data at all")
        (inbox / "new.csv").write_text(f"station_id,date,precip_mm\n59999,{bureau.day},1.5\n")
        chain.run(monitor, None)
        (inbox / "next.csv").touch()
        with pytest.raises(OSError, match="full"), recorded(monitor, "outlook"):
            raise OSError("disk full")
        with monitor.db.begin() as conn:
            journal.begin_run(conn, "regions")
        given = {"RECIPIENTS": json.dumps(recipients), "BASELINE": "1999-2019"}
        text, as_json = cli(monitor, "status", **given), cli(monitor, "status", "--json", **given)
    assert (text.returncode, as_json.returncode) == (1, 1)
    assert text.stderr.startswith("Stale: the latest weather")
    for said in (
        f"to {bureau.day}, from 3 of 3 stations",
        "files in the inbox: 1",
        "outlook failed: OSError: disk full",
        "Stale fits (3)",
        "no position (1): 59999",
        "notes.txt",
        "Alerts to away fail",
        f"daily {bureau.day}",
    ):
        assert said in text.stdout
    states = {run["step"]: run["state"] for run in json.loads(as_json.stdout)["steps"]}
    assert states.items() >= {"update": "ok", "outlook": "failed", "regions": "unfinished"}.items()
