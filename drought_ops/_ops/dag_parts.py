"""What the DAG files share. It is imported at every parse, so the steps are imported late."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import (
    Asset,
    BaseHook,
    Context,
    CronTriggerTimetable,
    Param,
    TriggerRule,
    get_current_context,
    task,
)
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowNotFoundException,
    AirflowSkipException,
)

from drought_ops import _clock
from drought_ops._errors import UsageError
from drought_ops._ops.config_watch import settings_in_force
from drought_ops._pipeline.chain import ChainRun, ChainStep
from drought_ops._settings import Settings

if TYPE_CHECKING:
    from drought_ops._pipeline.monitor import Monitor

FINISHED_WEEK = Asset("drought_finished_week")
_CMA_CONNECTION = "drought_cma"
_TIME_ZONE = "Asia/Shanghai"
_MOST_MAPPED_TASKS = 16  # A task takes seconds to start, and Airflow maps at most 1,024.

# Set by a process that runs a DAG on settings of its own, instead of the home's.
pinned_settings: Settings | None = None


def settings() -> Settings:
    if pinned_settings:
        return pinned_settings
    in_force = settings_in_force()
    if in_force.fault:
        logging.getLogger(__name__).warning("Using the last good settings. %s", in_force.fault)
    return in_force.settings


def dag_options(
    runbook: str | None, *, task_hours: float, dated: bool = False, carry_on: bool = False
) -> dict[str, Any]:
    """Return a DAG's arguments. With `carry_on`, a task runs although earlier ones failed."""
    day = Param(
        None,
        type=["null", "string"],
        format="date",
        description="The last data day to cover. Leave it empty for the latest.",
    )
    return {
        "doc_md": runbook,
        "catchup": False,
        "max_active_runs": 1,
        "is_paused_upon_creation": False,
        "tags": ["drought-ops"],
        "params": {"date": day} if dated else {},
        "default_args": {
            "retries": 2,
            "trigger_rule": TriggerRule.ALL_DONE if carry_on else TriggerRule.ALL_SUCCESS,
            "retry_delay": timedelta(seconds=settings().retry_delay_s),
            "execution_timeout": timedelta(hours=task_hours),
            "on_failure_callback": alert_failure,
        },
    }


def cron(line: str, *, at_first_start: bool = True) -> CronTriggerTimetable:
    lateness = True if at_first_start else timedelta(minutes=30)
    return CronTriggerTimetable(line, timezone=_TIME_ZONE, run_immediately=lateness)


@contextmanager
def monitor() -> Iterator["Monitor"]:
    """Open the monitor for a task. Wrong use fails at once, since a retry cannot mend it."""
    from drought_ops._pipeline.monitor import open_monitor

    try:
        with open_monitor(settings()) as opened:
            yield opened
    except UsageError as error:
        raise AirflowFailException(str(error)) from None


def perform(step: ChainStep, day: str | None) -> None:
    """Do a step of the daily chain as the current task. `day` is what `data_day` chose."""
    from drought_ops._ops import tasks

    covered = chosen(day) if step.needs_day else run_day() if step.is_feed else None
    with monitor() as opened:
        tasks.perform(step, ChainRun(opened, covered, is_backfill(), _cma_login))


def run_day() -> date | None:
    """Return the data day that the current run names, if any."""
    from drought_ops._ops.tasks import asked_day

    context = get_current_context()
    # An asset's run, or one triggered by hand, may have no such key at all.
    logical_date: datetime | None = context.get("logical_date")
    return asked_day(context["params"].get("date"), _run_type(), logical_date, _clock.today())


def chosen(day: str | None) -> date:
    """Read the day that an earlier task chose. If that task failed, it has said so."""
    if day is None:
        raise AirflowSkipException("No data day was chosen.")
    return date.fromisoformat(day)


def is_backfill() -> bool:
    return _run_type() == "backfill"


def shares(blocks: Sequence[list[int]]) -> list[list[list[int]]]:
    """Deal blocks of stations out to the mapped tasks."""
    count = min(len(blocks), _MOST_MAPPED_TASKS)
    return [list(blocks[first::count]) for first in range(count)]


def _cma_login() -> tuple[str, str] | None:
    """Return the user and password of the Airflow connection, if there is one."""
    try:
        found = BaseHook.get_connection(_CMA_CONNECTION)
    except AirflowNotFoundException:
        return None
    return (found.login, found.password) if found.login and found.password else None


def log_folder() -> Path:
    from airflow.sdk.configuration import conf

    return Path(str(conf.get("logging", "base_log_folder")))


def alert_failure(context: Context) -> None:
    """Tell the operator of a task that has used up its retries."""
    from drought_ops._pipeline.monitor import describe
    from drought_ops._pipeline.products.alerts import report_failure

    instance, error = context["ti"], context.get("exception")
    cause = describe(error) if isinstance(error, BaseException) else error or "its process ended"
    name = f"{instance.dag_id}.{instance.task_id}"
    # One cause, such as a database that is down, fails many tasks of a run but is told once.
    once = hashlib.sha256(f"{instance.dag_id} {instance.run_id} {cause}".encode()).hexdigest()
    report_failure(settings(), f"failure:{once}", f"{name}: {cause}")


def fail_if_any_failed(tasks: Sequence[Any], task_id: str = "a_task_failed") -> None:
    """Add a last task, without which a run that carried on past a failure would show green."""

    @task(task_id=task_id, trigger_rule=TriggerRule.ONE_FAILED, retries=0, on_failure_callback=None)
    def a_task_failed() -> None:
        raise AirflowFailException("An earlier task failed; its log says why.")

    a_task_failed().set_upstream(tasks)


def _run_type() -> str:
    return str(get_current_context()["dag_run"].run_type.value)
