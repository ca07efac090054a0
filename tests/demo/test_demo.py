"""One real run of the demo, by a user who already has a database, a recipient and a CMA service."""

import json
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from drought_ops._cli import demo as command
from drought_ops._demo.run import Demo
from drought_ops._store.db import server
from drought_ops._store.db.connection import scalar

pytestmark = pytest.mark.slow


def run_demo(home, **variables):
    given = {f"DROUGHT_OPS_{k}": str(v) for k, v in {"HOME": home, **variables}.items()}
    arguments = [sys.executable, "-m", "drought_ops", "demo", "--json"]
    return subprocess.run(arguments, env=os.environ | given, capture_output=True, text=True)


def psql(report, sql):
    arguments = ["psql", "-XAt", report["database_url"], "-c", sql]
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture(scope="module")
def ran(new_monitor, tmp_path_factory):
    home = tmp_path_factory.mktemp("user")
    with new_monitor() as own, socket.create_server(("127.0.0.1", 0)) as listener:
        address = "{}:{}".format(*listener.getsockname())
        (home / "config.toml").write_text(
            f'language = "en"\ncma_url = "http://{address}"\n'
            f'[recipients.duty]\nurl = "json://{address}/alerts"\n'
        )
        url = own.settings.database_url.get_secret_value()
        try:
            done = run_demo(home, DATABASE_URL=url, BASELINE="1951-1980")
            assert done.returncode == 0, done.stderr
            yield SimpleNamespace(
                home=home, own=own, listener=listener, report=json.loads(done.stdout)
            )
        finally:
            server.stop(home / "demo")


def test_it_leaves_the_users_data_and_services_alone(ran):
    assert {path.name for path in ran.home.iterdir()} == {"config.toml", "demo"}
    with ran.own.db.begin() as conn:
        assert scalar(conn, "SELECT count(*) FROM drought_store.step_run") == 0
        assert not scalar(conn, "SELECT is_synthetic FROM drought.monitor")
    ran.listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        ran.listener.accept()


def test_a_drought_is_under_way_and_irrigation_eases_it(ran):
    counts = [row["rain_fed"] + row["irrigated"] for row in ran.report["stations_by_grade"]]
    assert sum(counts[:5]) == 60
    assert min(counts[:5]) >= 3
    assert ran.report["irrigated_m_pdsi_scaled"] > ran.report["rainfed_m_pdsi_scaled"] + 1
    assert ran.report["rainfed_grade"] > ran.report["irrigated_grade"]


def test_it_shows_a_rice_province_and_young_gauges_in_drought(ran):
    sql = """SELECT basis, is_borrowed, count(*), max(grade) >= 2 FROM drought.station_status
             GROUP BY 1, 2 ORDER BY 1, 2"""
    assert psql(ran.report, sql) == [
        *("paddy|f|10|t", "paddy|t|4|t"),
        *("root_zone|f|42|t", "root_zone|t|4|t"),
    ]
    by_grade = ran.report["stations_by_grade"]
    assert [sum(row[name] for row in by_grade) for name in ("paddy", "borrowed")] == [14, 8]


def test_every_bulletin_is_labelled_synthetic_in_the_users_language(ran):
    assert set(ran.report["bulletins"]) == {"daily", "weekly", "season"}
    for path in ran.report["bulletins"].values():
        assert "synthetic" in Path(path).read_text().lower()


def test_the_dag_brought_the_last_day(ran):
    sql = "SELECT count(grade) FROM drought.index_daily WHERE date = '2025-08-12'"
    assert psql(ran.report, sql) == ["60"]
    assert "drought_daily" in Path(ran.report["dag_log"]).read_text()
    assert not list((ran.home / "demo/inbox").iterdir())
    assert psql(ran.report, "SELECT count(*) FROM drought.rejected_row") == ["0"]


def test_the_printed_commands_reach_the_demo_whatever_the_shell_has_set(ran, monkeypatch, capsys):
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", ran.own.settings.database_url.get_secret_value())
    command._summarise(Demo(**ran.report))
    summary = capsys.readouterr().out
    assert "SYNTHETIC" in summary
    assert shlex.quote(ran.report["database_url"]) in summary
    assert summary.endswith(" serve\n")
    [stopping] = [line for line in summary.splitlines() if line.endswith("db stop")]
    asking = stopping.replace("db stop", "db url")
    said = subprocess.run(asking, shell=True, capture_output=True, text=True, timeout=120)
    assert said.stdout.strip() == ran.report["database_url"]


def test_a_second_run_changes_nothing(ran):
    assert json.loads(run_demo(ran.home).stdout) == ran.report
    assert set(psql(ran.report, "SELECT revision FROM drought.bulletin")) == {"1"}


def test_a_folder_that_the_demo_did_not_make_is_refused(tmp_path):
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo/config.toml").write_text("mine")
    (tmp_path / "config.toml").write_text("not = toml = at all")
    done = run_demo(tmp_path)
    assert done.returncode == 1
    assert "was not made by the demo" in done.stderr
    assert [path.read_text() for path in (tmp_path / "demo").iterdir()] == ["mine"]
