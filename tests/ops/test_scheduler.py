"""`drought-ops scheduler`, for real."""

import json
import os
import re
import socket
import stat
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import timedelta

import psutil
import pytest

from drought_ops._ops import scheduler as launcher
from drought_ops._ops import services
from drought_ops._ops.config_watch import ConfigWatch
from drought_ops._pipeline import chain, maintenance
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store.db import roles, server
from drought_ops._store.db.connection import execute, rows
from tests.ops.support import Web, assert_day_done_once, query, wait_for, write_config

pytestmark = pytest.mark.slow


@contextmanager
def scheduler(settings):
    given = {"DROUGHT_OPS_HOME": str(settings.home)}
    if settings.database_url:
        given["DROUGHT_OPS_DATABASE_URL"] = settings.database_url.get_secret_value()
    command = [sys.executable, "-m", "drought_ops", "scheduler", "--port=0"]
    with psutil.Popen(
        command, env=os.environ | given, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline().startswith("Starting")
            yield process
        finally:
            if process.poll() is None:
                process.terminate()


def log_in(process, home):
    address = re.search(r"http://[\d.:]+", process.stdout.readline())[0]
    return Web(address, json.loads((home / "airflow/passwords.json").read_text())["admin"])


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != "zombie":
                found.append(process)
    return found


def part(process, name):
    with suppress(psutil.Error):
        return next((p for p in process.children() if name in " ".join(p.cmdline())), None)


_OLD_RECORDS = """
    INSERT INTO log (dttm, event) VALUES (now() - interval '91 days', 'test old'),
                                         (now() - interval '89 days', 'test recent');
    INSERT INTO job (job_type, latest_heartbeat) VALUES ('test old', now() - interval '91 days');
    INSERT INTO dag_run (dag_id, run_id, run_type, state, run_after, start_date, log_template_id)
    SELECT 'drought_daily', 'test old', 'manual', 'success', day, day,
           (SELECT min(id) FROM log_template)
    FROM (SELECT now() - interval '91 days') old (day)"""
_RECORDS_LEFT = """
    SELECT * FROM (SELECT event FROM log UNION SELECT job_type FROM job
                   UNION SELECT run_id FROM dag_run UNION SELECT tablename FROM pg_tables) t (name)
    WHERE name ~ '^test |deleted'"""


def test_files_in_the_inbox_become_indices_an_event_an_alert_and_bulletins(bureau, duty, cli):
    monitor, home = bureau.monitor, bureau.monitor.settings.home
    write_config(home, duty, retry_delay_s=1, verify_stations=1)
    airflow_db = monitor.db.url.set(database=f"{monitor.db.url.database}_airflow")
    with scheduler(monitor.settings) as process:
        bureau.drop()
        assert "already runs" in cli(monitor, "scheduler", "--port=0").stderr
        # All that follows is done despite a typo, and a part that ends as soon as it starts.
        with (home / "config.toml").open("a") as config:
            config.write("min_grade = two\n")
        assert "the DAGs go on with the last good ones" in process.stdout.readline()
        wait_for("the API server", lambda: part(process, "api-server")).kill()
        with roles.administering(airflow_db) as conn:
            execute(conn, _OLD_RECORDS)
        assert "api-server ended; starting it again" in process.stdout.readline()
        web = log_in(process, home)
        for dag_id in ("drought_daily", "drought_weekly", "drought_maintenance"):
            assert web.finished(dag_id) == ["success"]
        assert [dag["is_paused"] for dag in web("dags")["dags"]] == [False] * 4
        tasks = web("dags/~/dagRuns/~/taskInstances")["task_instances"]
        assert max(task["try_number"] for task in tasks) == 1
        family = process.children(recursive=True)
        sockets = [s for s in psutil.net_connections() if s.pid in {p.pid for p in family}]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        process.terminate()
        assert process.wait(60) == 0
    assert not alive(family)
    assert_day_done_once(monitor, bureau.day, duty)
    assert len(query(monitor, "SELECT FROM drought.bulletin WHERE kind = 'weekly'")) == 1
    assert len(list(home.glob("backups/nightly-*.zip"))) == 1
    assert len([message for message in duty.messages if "config.toml" in message]) == 1
    with roles.administering(airflow_db) as conn:
        assert rows(conn, _RECORDS_LEFT) == [("test recent",)]
    assert stat.S_IMODE((home / "airflow").stat().st_mode) == 0o700
    logs = "".join(path.read_text() for path in home.glob("airflow/logs/**/*.log"))
    for name in ("passwords.json", "secrets.json"):
        assert not [
            s for s in json.loads((home / "airflow" / name).read_text()).values() if s in logs
        ]
    parsing = [path for path in home.glob("airflow/logs/dag_processor/2*/**/*") if path.is_file()]
    assert len(parsing) >= 4
    for path in parsing:
        os.utime(path, (0, 0))
    maintenance.remove_old_logs(home / "airflow/logs")
    assert not list(home.glob("airflow/logs/dag_processor/2*"))


def test_a_part_that_keeps_ending_is_started_ever_more_slowly_and_told_once(
    monitor, duty, monkeypatch
):
    home, said = monitor.settings.home, []
    write_config(home, duty, database_url=monitor.settings.database_url.get_secret_value())
    monkeypatch.setenv("DROUGHT_OPS_HOME", str(home))
    # Airflow's real processor is replaced by a command that fails, and no wait is sat out.
    airflow = launcher._Airflow(ConfigWatch(print), {}, 0, lambda _: None, said.append)
    failing = services.Supervised(lambda: services.Service(["false"], os.environ, home / "log"))
    airflow._parts = {"dag-processor": failing}
    for _ in range(8):
        failing.start()
        failing.service.process.wait()
        airflow.tend()
    waits = [int(re.search(r"again in (\d+) s", line)[1]) for line in said]
    assert waits == [1, 2, 4, 8, 16, 32, 60, 60]
    (message,) = duty.messages
    assert "dag-processor keeps ending" in message


def test_a_killed_scheduler_leaves_neither_airflow_nor_its_database(tmp_path):
    try:
        with scheduler(Settings(home=tmp_path)) as process:
            wait_for("the migration", lambda: part(process, "migrate"))
            assert server.is_running(tmp_path)
            family = process.children(recursive=True)
            process.kill()
            wait_for("the end of all", lambda: not alive(family), 90)
        assert not server.is_running(tmp_path)
    finally:
        server.stop(tmp_path)


_GUARDED = """
import os, sys, time
from pathlib import Path
from drought_ops._ops import services

with services.guarded(Path("lock"), lambda: None) as tell:
    script = "(trap '' TERM; exec sleep 600) & exec sleep 601"
    service = services.Service(["sh", "-c", script], os.environ, Path("log"))
    tell([service.process.pid])
    print(flush=True)
    time.sleep(600)
"""


def test_a_kill_reaches_a_grandchild_that_ignores_the_stop(tmp_path):
    def both_sleep():
        return [p.name() for p in process.children(recursive=True)].count("sleep") == 2

    command = [sys.executable, "-c", _GUARDED]
    with psutil.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            wait_for("both children", both_sleep, 30)
            family = process.children(recursive=True)
        finally:
            process.kill()
    wait_for("the end of all", lambda: not alive(family), 90)


def test_a_port_in_use_is_refused(monitor, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli(monitor, "scheduler", "--port", taken.getsockname()[1])
    assert done.returncode == 1
    assert "Choose another with --port" in done.stderr


def test_a_stop_reaches_an_orphan_that_ignores_it(tmp_path):
    script = "(trap '' TERM; echo ready; sleep 600 &); sleep 600"
    service = services.Service(["sh", "-c", script], os.environ, tmp_path / "log")

    def both_sleep():
        with suppress(psutil.NoSuchProcess):  # The subshell ends at once.
            return [p.name() for p in service.members()].count("sleep") == 2

    wait_for("both children", both_sleep)
    family = service.members()
    services.stop([service])
    assert not alive(family)


def test_a_backfill_a_refit_and_crashes_on_the_private_server(bureau, duty, tmp_path):
    day = bureau.day
    bureau.drop()
    chain.run(bureau.monitor, None)
    late = bureau.monitor.settings.home / "inbox/late.csv"
    late.write_text(f"station_id,date,precip_mm\nSY001,{day - timedelta(2)},3.5\n")
    settings = bureau.monitor.settings.model_copy(update={"home": tmp_path, "database_url": None})
    try:
        with open_monitor(settings) as monitor:
            restore(monitor, back_up(bureau.monitor, tmp_path / "b.zip").path)
        write_config(tmp_path, duty, retry_delay_s=1)
        server.stop(tmp_path)
        with scheduler(settings) as process, open_monitor(settings) as monitor:
            web = log_in(process, tmp_path)
            assert (
                web.finished("drought_daily") == web.finished("drought_maintenance") == ["success"]
            )
            before = list(duty.messages)

            (tmp_path / "inbox").mkdir(exist_ok=True)
            late.rename(tmp_path / "inbox/late.csv")
            span = {
                "from_date": f"{day}T00:00+08:00",
                "to_date": f"{day + timedelta(1)}T23:00+08:00",
            }
            web("backfills", {"dag_id": "drought_daily", "max_active_runs": 2} | span)
            assert web.finished("drought_daily", 3) == ["success"] * 3
            briefs = "SELECT date, revision FROM drought.bulletin WHERE kind = 'daily' ORDER BY 1"
            assert query(monitor, briefs) == [(day - timedelta(1), 1), (day, 1)]
            assert duty.messages == before

            (victim,) = [p for p in process.children() if "scheduler" in " ".join(p.cmdline())]
            server.stop(tmp_path)
            wait_for("the database", lambda: server.is_running(tmp_path))
            with suppress(psutil.NoSuchProcess):
                victim.kill()
            wait_for("a new scheduler", lambda: "scheduler ended" in process.stdout.readline())
            web("dags/drought_risk/dagRuns", {"logical_date": None})
            assert set(web.finished("drought_risk")) == {"success"}
            assert query(monitor, "SELECT date FROM drought.bulletin WHERE kind = 'season'") == [
                (day,)
            ]

            family = process.children(recursive=True)
            process.kill()
            wait_for("the services to end", lambda: not alive(family), 90)
    finally:
        server.stop(tmp_path)
