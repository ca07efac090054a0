"""What the DAGs' tasks decide and do beside the chain's steps, in a form that needs no Airflow.

Each task is a new process, so each function imports only the work that it calls. All days are
Beijing days.
"""

import logging
from collections.abc import Sequence
from datetime import date, datetime, timedelta

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.chain import ChainRun, ChainStep
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._store.db import journal
from drought_ops._store.inputs import sources

_log = logging.getLogger(__name__)

_LIVE = timedelta(days=30)
_DAY = timedelta(days=1)

Blocks = Sequence[list[int]]


def perform(step: ChainStep, run: ChainRun) -> None:
    """Do one step of the chain as a task, which fails if any part of the step did."""
    if run.is_backfill and not step.in_backfill:
        return
    _log.info("%s", step.do(run))
    if run.errors:
        raise DroughtOpsError("\n".join(run.failures)) from run.errors[0]


def asked_day(
    parameter: str | None, run_type: str, logical_date: datetime | None, today: date
) -> date | None:
    """Return the day that a run names, or None if it is to cover all that has arrived.

    A logical date is the morning of a run, which reports on the day before. A scheduled run
    names no day, however late it starts, so one run catches up after downtime.
    """
    if parameter:
        return date.fromisoformat(parameter)
    if logical_date is None or run_type == "scheduled":
        return None
    morning = logical_date.astimezone(_clock.BEIJING).date()
    return morning - _DAY if run_type == "backfill" or morning < today else None


def undated_day(latest_weather: date, today: date) -> date:
    """Return yesterday for a live feed, even a late one, and for an old record its last day."""
    yesterday = today - _DAY
    return yesterday if yesterday - _LIVE <= latest_weather < yesterday else latest_weather


def day_to_cover(monitor: Monitor, asked: date | None) -> date | None:
    """Return the run's data day, or None while there is no weather."""
    with monitor.db.begin() as conn:
        latest, is_delayed = journal.latest_weather_day(conn), sources.usual_delay_days(conn)
    if latest is None:
        _log.warning("No station has both a position and weather yet.")
        return None
    if is_delayed and not asked:  # Gridded weather never has yesterday.
        return latest
    return data_day(monitor, asked) if asked else undated_day(latest, _clock.today())


def update_blocks(monitor: Monitor, blocks: Blocks) -> None:
    from drought_ops._pipeline.indices.update import update_block

    failures = []
    for keys in blocks:
        try:
            update_block(monitor, keys)
        except DroughtOpsError as error:  # One bad station must not stop the later blocks.
            failures.append(str(error))
    if failures:
        with recorded(monitor, "update"):
            raise DroughtOpsError("\n".join(failures))


def refit_blocks(monitor: Monitor, blocks: Blocks) -> None:
    from drought_ops._pipeline.products.risk import assess_block

    with recorded(monitor, "risk"):
        if failures := [each for keys in blocks for each in assess_block(monitor, keys).failures]:
            raise DroughtOpsError("\n".join(failures))


def publish_weeks(monitor: Monitor, asked: date | None) -> None:
    """Draft the weekly bulletin of the day asked for, or else of each week that is due."""
    from drought_ops._pipeline.products.publish import publish, weeks_due

    for day in [asked] if asked else weeks_due(monitor):
        _log.info("%s", publish(monitor, day, "weekly"))


def publish_risk_report(monitor: Monitor) -> None:
    from drought_ops._pipeline.products.publish import observed_through, publish

    if through := observed_through(monitor):
        _log.info("%s", publish(monitor, through, "season"))
