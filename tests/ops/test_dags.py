import json
import os
import subprocess
import sys
from dataclasses import replace
from datetime import date, timedelta

import pytest

from drought_ops._errors import DroughtOpsError
from drought_ops._ops.airflow_setup import environment
from drought_ops._ops.once import run_daily_dag
from drought_ops._pipeline import chain
from tests.ops.support import assert_day_done_once, cma_at, free_port, query

# In a process of its own, because Airflow reads its configuration when it is imported.
_DESCRIBE = """
import json, sys
from airflow.dag_processing.dagbag import DagBag
from drought_ops._ops.dag_parts import shares
from drought_ops._pipeline import chain

chain.STEPS = (*chain.STEPS[:5], chain.ChainStep("added", print, needs_day=True), *chain.STEPS[5:])
bag = DagBag()
print(json.dumps({
    "errors": bag.import_errors,
    "imported": sorted({"numba", "matplotlib", "scipy"} & set(sys.modules)),
    "shares": shares([[key] for key in range(1500)]),
    "daily": [[task.task_id, str(task.execution_timeout)]
              for task in bag.dags["drought_daily"].topological_sort() if task.retries],
    "watched_before_any_skip": sorted(
        name for task in bag.dags["drought_daily"].leaves
        if "data_day" not in task.get_flat_relative_ids(upstream=True)
        and task.trigger_rule == "one_failed" for name in task.upstream_task_ids),
    "dags": {dag.dag_id: {
        "runbook": dag.doc_md,
        "catchup": dag.catchup,
        "timetable": getattr(dag.timetable, "__dict__", {}) | {
            name: getattr(dag.timetable, name, None) for name in ("expression", "timezone")},
        "mapped": [task.task_id for task in dag.tasks if task.is_mapped],
        "tasks": {task.task_id: [task.retries, task.execution_timeout, task.on_failure_callback]
                  for task in dag.tasks
                  if task.task_id not in ("a_task_failed", "a_feed_failed")},
    } for dag in bag.dags.values()}}, default=str))
"""


def test_every_dag_has_its_runbook_and_every_task_its_safeguards(tmp_path):
    given = environment(tmp_path, {}) | {"DROUGHT_OPS_DAILY_SCHEDULE": "15 6,14 * * *"}
    done = subprocess.run(
        [sys.executable, "-c", _DESCRIBE], env=os.environ | given, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert (found["errors"], found["imported"]) == ({}, [])
    dags = found["dags"]
    assert set(dags) == {f"drought_{name}" for name in ("daily", "weekly", "risk", "maintenance")}
    for name, dag in dags.items():
        assert "alerted" in dag["runbook"]
        assert not dag["catchup"]
        assert name == "drought_weekly" or "Asia/Shanghai" in dag["timetable"]["timezone"]
        for retries, time_out, callbacks in dag["tasks"].values():
            assert retries
            assert time_out
            assert "alert_failure" in str(callbacks)
    assert dags["drought_daily"]["timetable"]["expression"] == "15 6,14 * * *"
    assert (dags["drought_daily"]["mapped"], dags["drought_risk"]["mapped"]) == (
        ["update"],
        ["refit"],
    )
    longer = dict.fromkeys(("plan", "regional_droughts"), "12:00:00")
    timeouts = {"fetch": "0:30:00", "alerts": "0:30:00"} | longer
    order = """fetch inbox data_day plan update events risk added outlook regions regional_droughts
               alerts bulletin finished_week"""
    assert found["daily"] == [[name, timeouts.get(name, "3:00:00")] for name in order.split()]
    assert found["watched_before_any_skip"] == ["fetch", "inbox"]
    assert len(found["shares"]) <= 1024
    assert sorted(key for share in found["shares"] for (key,) in share) == list(range(1500))


def test_run_follows_the_list_and_carries_on_past_a_failed_step(bureau, monkeypatch):
    called = []

    def noting(step):
        def do(run):
            called.append((step.name, run.day))
            if step.name == "added":
                raise DroughtOpsError("It broke.")

        return replace(step, do=do)

    steps = (*chain.STEPS[:5], chain.ChainStep("added", print), *chain.STEPS[5:])
    monkeypatch.setattr(chain, "STEPS", tuple(map(noting, steps)))
    ran, latest = chain.run(bureau.monitor), bureau.day - timedelta(1)
    later = "update events risk added outlook regions regional_droughts alerts bulletin"
    assert called == [("fetch", None), ("inbox", None)] + [
        (name, latest) for name in (*later.split(), "finished_week")
    ]
    assert (ran.date, ran.failures) == (latest, ["It broke."])


def test_run_dates_a_weekly_bulletin_on_the_weeks_end_and_makes_up_missed_weeks(new_bureau):
    def weeklies(ran):
        assert not ran.failures
        return [made.date for made in ran.bulletins if made.kind == "weekly"]

    # The weeks of 2020 end on Tuesdays, such as 21 April, which is day 112.
    ends = [date(2020, 4, 21), date(2020, 4, 28), date(2020, 5, 5)]
    with new_bureau(bulletin_formats=["json"]) as bureau:
        assert weeklies(chain.run(bureau.monitor, date(2020, 4, 23))) == ends[:1]
        assert weeklies(chain.run(bureau.monitor, date(2020, 5, 8))) == ends[1:]
        stored = "SELECT date, number FROM drought.bulletin WHERE kind = 'weekly' ORDER BY 1"
        assert query(bureau.monitor, stored) == list(zip(ends, (1, 2, 3), strict=True))


def test_a_run_by_hand_outlives_the_cma_service_and_reports_it(new_bureau, duty):
    with new_bureau(**cma_at(free_port())) as bureau:
        bureau.drop()
        with pytest.raises(DroughtOpsError, match=r"failed.\nfetch: .*\n.*drought_daily.log"):
            run_daily_dag(bureau.monitor.settings, bureau.day)
        assert_day_done_once(bureau.monitor, bureau.day, duty)
        assert len([message for message in duty.messages if "drought_daily.fetch" in message]) == 1
        assert (
            "hush" not in (bureau.monitor.settings.home / "airflow/drought_daily.log").read_text()
        )


def test_a_wrong_schedule_is_refused_by_name(monitor, cli):
    done = cli(monitor, "status", DAILY_SCHEDULE="at 8:30")
    assert done.returncode == 2
    assert "DROUGHT_OPS_DAILY_SCHEDULE: must be a cron line" in done.stderr
