"""The decisions of the DAGs' tasks, kept here so that they can be tested without Airflow.

Each task is a new process, so each function imports only the step that it calls.
"""

import logging
from collections.abc import Callable, Sequence
from datetime import date, timedelta

from sqlalchemy import Connection

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._ops.days import undated_day
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._store.db import journal
from drought_ops._store.inputs import gridded

_log = logging.getLogger(__name__)

_WEEKS_MADE_GOOD = 8

Blocks = Sequence[list[int]]


def fetch_if_configured(
    monitor: Monitor, day: date | None, login: Callable[[], tuple[str, str] | None]
) -> None:
    """`login` gives a user and password that take the place of those in the settings."""
    settings = monitor.settings
    if not (settings.cma_url or settings.gridded_source or settings.forecast_source):
        return
    from drought_ops._feeds.services.cma import Credentials
    from drought_ops._pipeline.inputs import fetch

    steps: list[Callable[[], object]] = [*fetch.configured(monitor, day)]
    if settings.cma_url:
        given = login()
        credentials = Credentials(settings.cma_url, *given, settings.cma_service) if given else None
        steps.insert(0, lambda: fetch.fetch(monitor, day, credentials))
    failures = []
    for step in steps:
        try:
            _log.info("%s", step())
        except DroughtOpsError as error:  # One service that is down must not stop the others.
            failures.append(str(error))
    if failures:
        raise DroughtOpsError("\n".join(failures))


def day_to_cover(monitor: Monitor, asked: date | None) -> date | None:
    """Return the run's data day, or None while there is no weather."""
    with monitor.db.begin() as conn:
        latest, is_delayed = journal.latest_weather_day(conn), gridded.usual_delay_days(conn)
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


def publish_brief(monitor: Monitor, day: date, *, revise: bool) -> None:
    from drought_ops._pipeline.products.publish import drafted_days

    if revise or not drafted_days(monitor, "daily", day, day).get(day):
        _publish(monitor, day, "daily")


def weeks_due(monitor: Monitor) -> list[date]:
    """Return the last day of each week since the latest weekly bulletin that has its weather.

    With no recent bulletin the past is history, and only the latest week is due.
    """
    from drought_ops._bulletin.periods import finished_week
    from drought_ops._pipeline.products.publish import drafted_days

    with monitor.db.begin() as conn:
        through = _observed_through(conn)
    if through is None:
        return []
    ends = [finished_week(through)[1]]
    while len(ends) <= _WEEKS_MADE_GOOD:
        ends.insert(0, finished_week(ends[0] - timedelta(days=1))[1])
    drafted = drafted_days(monitor, "weekly", ends[0], date.max)
    if not drafted:
        return ends[-1:]
    written = [day for day, has_files in drafted.items() if has_files]
    done_until = max(written, default=min(drafted) - timedelta(days=1))
    # A second run on a week's last day revises its bulletin, as it does the brief.
    return [end for end in ends if end > done_until or end == through]


def publish_weeks(monitor: Monitor, asked: date | None) -> None:
    for day in [asked] if asked else weeks_due(monitor):
        _publish(monitor, day, "weekly")


def publish_risk_report(monitor: Monitor) -> None:
    with monitor.db.begin() as conn:
        through = _observed_through(conn)
    if through:
        _publish(monitor, through, "season")


def _observed_through(conn: Connection) -> date | None:
    covered, latest = journal.covered_through(conn), journal.latest_weather_day(conn)
    return min(covered, latest) if covered and latest else None


def _publish(monitor: Monitor, day: date, kind: str) -> None:
    from drought_ops._pipeline.products.publish import publish

    _log.info("%s", publish(monitor, day, kind))
