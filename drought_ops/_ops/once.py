"""One run of a DAG with no scheduler, in a process of its own.

Airflow reads its configuration when it is imported, which is why this takes a second process.
"""

import os
import pickle
import runpy
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import Any

from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir
from drought_ops._ops.airflow_setup import airflow_home, environment
from drought_ops._settings import Settings


def run_daily_dag(settings: Settings, day: date | None) -> Path:
    return run_dag(settings, "drought_daily", day)


def run_dag(settings: Settings, dag_id: str, day: date | None = None) -> Path:
    """Run a DAG to its end, without retries, and return the path of its log."""
    folder = airflow_home(settings.home)
    log = folder / f"{dag_id}.log"
    with tempfile.TemporaryDirectory(prefix="once-", dir=folder) as scratch, log.open("wb") as out:
        failures = Path(scratch) / "failures"
        options: dict[str, object] = {
            "database.sql_alchemy_conn": f"sqlite:///{scratch}/airflow.db",
            "database.external_db_managers": "",
        }
        # Another Airflow's settings and connections, or another home's, have no say here.
        foreign = ("AIRFLOW", "DROUGHT_OPS_")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        done = subprocess.run(
            [sys.executable, "-m", __name__],
            input=pickle.dumps((settings, dag_id, day, failures)),
            stdout=out,
            stderr=subprocess.STDOUT,
            env=inherited | environment(Path(scratch), options),
        )
        said = failures.read_text(encoding="utf-8") if failures.exists() else ""
    if done.returncode:
        raise DroughtOpsError(f"The DAG {dag_id} failed.\n{said}Its log is {log}")
    return log


def _run_here(settings: Settings, dag_id: str, day: date | None, failures: Path) -> bool:
    from airflow.utils.db import initdb

    from drought_ops._ops import dag_parts
    from drought_ops._pipeline.monitor import describe

    def note(context: Any) -> None:
        with failures.open("a", encoding="utf-8") as out:
            print(f"{context['ti'].task_id}: {describe(context['exception'])}", file=out)

    dag_parts.pinned_settings = settings
    initdb()
    dag = runpy.run_path(str(resource_dir("dags") / f"{dag_id}.py"))[dag_id]()
    for task in dag.tasks:
        task.retries = 0
        if task.on_failure_callback:
            task.on_failure_callback = [note, dag_parts.alert_failure]
    run = dag.test(logical_date=None, run_conf={"date": day.isoformat()} if day else None)
    return bool(run.state == "success")


if __name__ == "__main__":
    sys.exit(0 if _run_here(*pickle.load(sys.stdin.buffer)) else 1)
