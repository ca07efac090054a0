"""Whatever goes wrong, the next run ends with right values, and with nothing doubled."""

import multiprocessing
import os
import random
import signal
import socket
import sys
import threading
from contextlib import suppress
from datetime import timedelta
from itertools import count

import pytest
from sqlalchemy import event
from sqlalchemy.exc import DBAPIError

from drought_ops._errors import DroughtOpsError
from drought_ops._ops import steps
from drought_ops._pipeline import chain
from drought_ops._pipeline.alerts import send_alerts
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.calibrate import calibrate
from drought_ops._pipeline.events import detect_events
from drought_ops._pipeline.inbox import take_inbox
from drought_ops._pipeline.ingest import ingest
from drought_ops._pipeline.maintenance import nightly_backup
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._pipeline.outlook import update_outlook
from drought_ops._pipeline.publish import publish
from drought_ops._pipeline.regions import update_regions
from drought_ops._pipeline.risk import assess_risk
from drought_ops._pipeline.status import read_status
from drought_ops._pipeline.update import update
from drought_ops._pipeline.verify import verify
from drought_ops._store import server
from tests.ops.support import assert_day_done_once, cma_at, free_port, query, wait_for

# A fork inherits the loaded code, which makes a hundred killed processes affordable.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


def forked(monitor, work):
    def child():
        if apprise := sys.modules.get("apprise.apprise"):  # A fork leaves its threads behind.
            apprise._shared_executor = apprise._coordinator_executor = None
        with open_monitor(monitor.settings) as own:
            work(own)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    return process


def killed_at(point, step):
    """Die just before the step's nth statement, commit, or change to the file system."""

    def work(monitor):
        points, is_sending = count(1), False

        def tick(*_):
            if next(points) == point and not is_sending:
                os.kill(os.getpid(), signal.SIGKILL)

        def audit(name, _):
            nonlocal is_sending
            # From a message's sending to its record, a kill repeats it rather than lose it.
            is_sending |= name == "socket.connect"
            if name in ("os.rename", "os.remove", "os.link"):
                tick()

        event.listen(monitor.db, "before_cursor_execute", tick)
        event.listen(monitor.db, "commit", tick)
        sys.addaudithook(audit)
        step(monitor)

    return work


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
        point = 3  # Past the step's own entry in the journal.
        for kills in count():
            point += chance.randint(1, max(2, point // 2))
            process = forked(monitor, killed_at(point, step))
            process.join()
            if process.exitcode != -signal.SIGKILL:
                assert (name, process.exitcode, kills > 0) == (name, 0, True)
                break
    chain.run(monitor, day)
    assert_day_done_once(monitor, day, duty)
    assert not any((monitor.settings.home / "inbox").rglob("*.TXT"))


def test_the_database_stopped_mid_write(bureau, duty, tmp_path):
    settings = bureau.monitor.settings.model_copy(update={"home": tmp_path, "database_url": None})
    backup = back_up(bureau.monitor, tmp_path / "eve.zip").path
    bureau.network.write_day(bureau.day, tmp_path / "inbox")
    crashed = []
    try:
        with open_monitor(settings) as monitor:
            restore(monitor, backup)
        for table in ("weather", "progress", "alert", "bulletin"):
            with open_monitor(settings) as monitor:

                @event.listens_for(monitor.db, "after_cursor_execute")
                def crash(_conn, _cursor, sql, *_, table=table):
                    if f"INSERT INTO drought_store.{table}" in sql and table not in crashed:
                        crashed.append(table)
                        pid = (tmp_path / "postgres/postmaster.pid").read_text().split()[0]
                        os.kill(int(pid), signal.SIGQUIT)  # No checkpoint: it must recover.
                        wait_for("the crash", lambda: not server.is_running(tmp_path))

                with suppress(DBAPIError, DroughtOpsError):
                    chain.run(monitor, bureau.day)
            assert crashed[-1:] == [table]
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
        if "INSERT INTO drought_store.progress" in sql and late.ident is None:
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
    steps.publish_weeks(monitor, None)
    assert read_status(monitor).coverage.reporting == 1
    for later in range(16):
        bureau.drop(day + timedelta(later))
    take_inbox(monitor)
    update(monitor, steps.day_to_cover(monitor, None))
    detect_events(monitor)
    due = steps.weeks_due(monitor)
    assert len(due) in (2, 3)
    steps.publish_weeks(monitor, None)
    assert steps.weeks_due(monitor) in ([], [day + timedelta(15)])
    assert not verify(monitor).differences
    weekly = query(
        monitor, "SELECT date FROM drought.bulletin WHERE kind = 'weekly' ORDER BY number"
    )
    assert [date for (date,) in weekly[1:]] == due

    # The facts of the first day have changed, yet a backfill leaves its brief alone.
    revisions = "SELECT revision FROM drought.bulletin WHERE kind = 'daily' ORDER BY 1"
    steps.publish_brief(monitor, day, revise=False)
    assert query(monitor, revisions) == [(1,)]
    steps.publish_brief(monitor, day, revise=True)
    assert query(monitor, revisions) == [(1,), (2,)]
