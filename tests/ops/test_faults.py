"""Whatever goes wrong, the next run ends with right values, and with nothing doubled."""

import os
import random
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import pytest
from shapely import box
from sqlalchemy import event
from sqlalchemy.exc import DBAPIError

from drought_ops._errors import DroughtOpsError
from drought_ops._ops import tasks
from drought_ops._pipeline import chain
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.indices.calibrate import calibrate
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.inbox import take_inbox
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.regions import load_regions, update_regions
from drought_ops._pipeline.maintenance import nightly_backup
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._pipeline.products.alerts import send_alerts
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.outlook import remove_old_outlooks, update_outlook
from drought_ops._pipeline.products.publish import publish, weeks_due
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._pipeline.status import read_status
from drought_ops._pipeline.verify import verify
from drought_ops._store.db import server
from drought_ops._store.db.connection import execute
from tests.kills import FORKS, forked, kill_until_done
from tests.ops.support import STEP, assert_day_done_once, cma_at, free_port, query, wait_for
from tests.regions import write_geojson

pytestmark = [FORKS, pytest.mark.slow]


def test_sigkill_at_random_points_of_every_step(bureau, duty):
    monitor, day, chance = bureau.monitor, bureau.day, random.Random(7)
    bureau.drop()
    every_step = {
        "inbox": take_inbox,
        "update": lambda m: update(m, day),
        "events": detect_events,
        "risk": assess_risk,
        "outlook": lambda m: update_outlook(m, day),
        "regions": lambda m: update_regions(m, day),
        "alerts": send_alerts,
        "bulletin": lambda m: publish(m, day, "daily"),
        "calibrate": calibrate,
        "backup": nightly_backup,
    }
    for name, step in every_step.items():
        assert kill_until_done(monitor, step, chance), name
    chain.run(monitor, day)
    assert_day_done_once(monitor, day, duty)
    assert not any((monitor.settings.home / "inbox").rglob("*.TXT"))


_DERIVED = (
    *("station_lender", "index_daily", "flash_drought", "event", "risk", "risk_model_history"),
    *("station_outlook", "season_outlook", "irrigation_advice", "forecast_skill", "region_daily"),
    *("regional_event", "regional_event_history", "patch_daily", "patch_link"),
)


def derived(monitor):
    """Each view's rows in one digest, less the times and serial numbers that a kill may change."""
    sql = """SELECT count(*), sum(hashtextextended((to_jsonb(v) - %(less)s)::text, 0))
             FROM drought.{} v"""
    less = ["event_id", "change_id", "known_at", "fitted_at", "retired_at"]
    return {view: query(monitor, sql.format(view), less=less)[0] for view in _DERIVED}


def test_sigkill_while_borrowing_and_in_flash_droughts_outlooks_and_regions(
    new_bureau, new_monitor, tmp_path
):
    settings = {"patch_least_stations": 1, "outlook_kept_days": 60, "risk_bootstrap_samples": 50}
    with new_bureau(**settings) as bureau:
        monitor, day = bureau.monitor, bureau.day + timedelta(5)  # Past the end of a pentad.
        lon, lat = query(monitor, "SELECT ST_X(geom), ST_Y(geom) FROM drought.station")[0]
        plain = ({"name": "plain"}, box(lon - 0.7, lat - 0.7, lon + 0.7, lat + 0.7))
        load_regions(monitor, write_geojson(tmp_path / "plain.geojson", plain), level="province")
        folder = tmp_path / "new"
        folder.mkdir()
        site = f"station_id,lat,lon,cropping\nGAUGE,{lat + 0.05},{lon},spring_maize\n"
        (folder / "sites.csv").write_text(site)
        young = bureau.network.weather(day - timedelta(500), day).query("station_id == 'SY001'")
        rain = young.assign(station_id="GAUGE")[["station_id", "date", "precip_mm"]]
        rain.to_csv(folder / "gauge.csv", index=False)
        bureau.network.weather(bureau.day, day).to_csv(folder / "days.csv", index=False)
        assert not ingest(monitor, [folder]).refused_files
        update_outlook(monitor, day - timedelta(70))
        every_step = {
            "borrowing": lambda m: update(m, day),
            "events and flash droughts": detect_events,
            "risk": assess_risk,
            "outlook": lambda m: update_outlook(m, day),
            "old outlooks": remove_old_outlooks,
            "regions": lambda m: update_regions(m, day),
            "regional processes and patches": track_regional,
        }
        with new_monitor(monitor, **settings) as spared:
            for step in every_step.values():
                step(spared)
            expected = derived(spared)
        assert [view for view, (count, _) in expected.items() if not count] in ([], ["patch_link"])
        chance = random.Random(11)
        for name, step in every_step.items():
            assert kill_until_done(monitor, step, chance), name
        assert derived(monitor) == expected
        assert not verify(monitor).differences


def test_the_database_stopped_mid_write(bureau, duty, tmp_path):
    settings = bureau.monitor.settings.model_copy(update={"home": tmp_path, "database_url": None})
    backup = back_up(bureau.monitor, tmp_path / "eve.zip").path
    bureau.network.write_day(bureau.day, tmp_path / "inbox")
    crashed = []
    try:
        with open_monitor(settings) as monitor:
            restore(monitor, backup)
        inserts = [f"INSERT INTO drought_store.{name}" for name in ("weather", "alert", "bulletin")]
        for words in (inserts[0], "SET (done_through", *inserts[1:]):
            with open_monitor(settings) as monitor:

                @event.listens_for(monitor.db, "after_cursor_execute")
                def crash(_conn, _cursor, sql, *_, words=words):
                    if words in sql and words not in crashed:
                        crashed.append(words)
                        pid = (tmp_path / "postgres/postmaster.pid").read_text().split()[0]
                        os.kill(int(pid), signal.SIGQUIT)  # No checkpoint: it must recover.
                        wait_for("the crash", lambda: not server.is_running(tmp_path))

                with suppress(DBAPIError, DroughtOpsError):
                    chain.run(monitor, bureau.day)
            assert crashed[-1:] == [words]
        with open_monitor(settings) as monitor:
            chain.run(monitor, bureau.day)
            assert_day_done_once(monitor, bureau.day, duty)
    finally:
        server.stop(tmp_path)


def test_two_runs_at_once(bureau, duty):
    bureau.drop()

    def run(monitor):
        assert not chain.run(monitor, None).failures

    runs = [forked(bureau.monitor, run) for _ in range(2)]
    for process in runs:
        process.join()
    assert [process.exitcode for process in runs] == [0, 0]
    assert_day_done_once(bureau.monitor, bureau.day, duty)


def test_an_ingest_during_an_update(bureau, tmp_path):
    monitor, day = bureau.monitor, bureau.day
    ingest(monitor, bureau.drop())
    earlier = day - timedelta(20)
    (tmp_path / "late.csv").write_text(f"station_id,date,precip_mm\nSY001,{earlier},61.5\n")
    late = threading.Thread(target=ingest, args=(monitor, [tmp_path / "late.csv"]))

    @event.listens_for(monitor.db, "before_cursor_execute")
    def correct(_conn, _cursor, sql, *_):
        # The update has read its inputs, and has yet to clear its marks.
        if "SET (done_through" in sql and late.ident is None:
            late.start()
            late.join(timeout=1)

    update(monitor, day)
    late.join()
    assert read_status(monitor).coverage.pending_indices >= 1
    chain.run(monitor, day)
    assert not verify(monitor).differences
    rain = "SELECT max(precip_corrected_mm) FROM drought.index_daily WHERE date = %(d)s"
    assert query(monitor, rain, d=earlier)[0][0] >= 61.5


def test_an_unwritable_bulletin_folder(bureau, duty, cli):
    monitor, blocked = bureau.monitor, bureau.monitor.settings.home / "bulletins"
    blocked.write_text("Root may write anywhere, but not below a file.")
    bureau.drop()
    with suppress(OSError, DroughtOpsError):
        chain.run(monitor, None)
    (failed,) = [run for run in read_status(monitor).steps if run.state == "failed"]
    assert str(blocked) in failed.error
    assert duty.messages
    blocked.unlink()
    chain.run(monitor, None)
    assert_day_done_once(monitor, bureau.day, duty)


def test_a_full_disk_is_named(bureau, monkeypatch):
    def write_to_a_full_disk(_, content):
        with open("/dev/full", "wb") as full:  # noqa: PTH123
            full.write(content)

    monitor = bureau.monitor
    monkeypatch.setattr(Path, "write_bytes", write_to_a_full_disk)
    with pytest.raises(OSError, match="No space"):
        publish(monitor, bureau.day - timedelta(1), "daily", formats=["json"])
    (failed,) = [run for run in read_status(monitor).steps if run.error]
    assert failed.error.startswith(f"{monitor.settings.home}/bulletins/2020/daily-")
    assert failed.error.endswith(".json: No space left on device")


# Blocks of one station, in processes.
_IN_PROCESSES = """
from drought_ops._cli import main
from drought_ops._pipeline import batches
batches.map_blocks.__kwdefaults__["processes_from"] = 1
batches.in_batches.__defaults__ = (1,)
main()
"""


@pytest.mark.parametrize(
    "program",
    [("-m", "drought_ops"), ("-c", _IN_PROCESSES)],
    ids=["alone", "in processes"],
)
def test_a_connection_lost_during_an_update_gives_one_message(bureau, program):
    monitor = bureau.monitor
    bureau.drop()
    take_inbox(monitor)
    given = {
        "HOME": str(monitor.settings.home),
        "DATABASE_URL": monitor.db.url.render_as_string(),
        "BASELINE": "{}-{}".format(*monitor.settings.baseline),
        "WORKERS": "2",
    }
    end_a_waiting_write = """
        SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event = 'relation'"""
    with monitor.db.begin() as conn:
        execute(conn, "LOCK drought_store.index_daily IN SHARE MODE")
        with subprocess.Popen(
            [sys.executable, *program, "update"],
            env=os.environ | {f"DROUGHT_OPS_{name}": value for name, value in given.items()},
            stderr=subprocess.PIPE,
            text=True,
        ) as process:

            def has_ended():
                query(monitor, end_a_waiting_write)
                return process.poll() is not None

            wait_for("the command's end", has_ended)
            said = process.stderr.read()
    assert (process.returncode, said.count("\n")) == (1, 1), said
    assert said.startswith("Database error: the server stopped, or the connection to it was lost.")
    update(monitor, None)
    assert not verify(monitor).differences


@pytest.mark.parametrize("is_listening", [False, True], ids=["down", "slow"])
def test_the_cma_service_down_or_slow(new_bureau, duty, is_listening):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1] if is_listening else free_port()
        with new_bureau(**cma_at(port)) as bureau:
            bureau.drop()
            with suppress(DroughtOpsError):
                chain.run(bureau.monitor, bureau.day)
            assert_day_done_once(bureau.monitor, bureau.day, duty)
            (failed,) = [run for run in read_status(bureau.monitor).steps if run.error]
    assert failed.step == "fetch"
    assert "hush" not in failed.error


def test_one_run_makes_good_a_partial_feed_and_days_of_downtime(bureau, duty):
    monitor, day = bureau.monitor, bureau.day
    bureau.network.weather(day, day)[:1].to_csv(monitor.settings.home / "one.csv", index=False)
    ingest(monitor, [monitor.settings.home / "one.csv"])
    chain.run(monitor, None)
    assert read_status(monitor).coverage.reporting == 1
    for later in range(16):
        bureau.drop(day + timedelta(later))
    take_inbox(monitor)
    update(monitor, tasks.day_to_cover(monitor, None))
    detect_events(monitor)
    due = weeks_due(monitor)
    assert len(due) in (2, 3)
    tasks.publish_weeks(monitor, None)
    assert weeks_due(monitor) in ([], [day + timedelta(15)])
    assert not verify(monitor).differences
    weekly = query(
        monitor, "SELECT date FROM drought.bulletin WHERE kind = 'weekly' ORDER BY number"
    )
    assert [date for (date,) in weekly[1:]] == due

    # The facts of the first day have changed, yet a backfill leaves its brief alone.
    revisions = "SELECT revision FROM drought.bulletin WHERE kind = 'daily' ORDER BY 1"
    tasks.perform(STEP["bulletin"], chain.ChainRun(monitor, day, is_backfill=True))
    assert query(monitor, revisions) == [(1,)]
    tasks.perform(STEP["bulletin"], chain.ChainRun(monitor, day))
    assert query(monitor, revisions) == [(1,), (2,)]
