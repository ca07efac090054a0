"""The daily chain: the one list of steps that `drought-ops run` and the DAG `drought_daily` follow.

To add a step, write its function and give it an entry in `STEPS`. Airflow imports this module at
every parse, and starts a process for each task, so a step imports its work when it is called.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from drought_ops._pipeline.indices.staleness import StaleFit
    from drought_ops._pipeline.indices.update import Updated
    from drought_ops._pipeline.inputs.ingest import Ingested
    from drought_ops._pipeline.monitor import Monitor
    from drought_ops._pipeline.products.alerts import AlertsSent
    from drought_ops._pipeline.products.events import Detected
    from drought_ops._pipeline.products.publish import Published

Result = TypeVar("Result")


@dataclass
class ChainRun:
    """What a step is given, and the failures that the run has carried on past."""

    monitor: Monitor
    # The data day. The feeds run before it is chosen, and get the day asked for, if any.
    day: datetime.date | None = None
    is_backfill: bool = False
    # Gives a user and password of the CMA service, in place of those in the settings.
    cma_login: Callable[[], tuple[str, str] | None] = lambda: None
    errors: list[Exception] = field(default_factory=list)

    def attempt(self, work: Callable[[], Result]) -> Result | None:
        """Do some work, and note its failure unless it is one that nothing would escape."""
        from drought_ops._pipeline.monitor import is_outage

        try:
            return work()
        except Exception as error:
            if is_outage(error):
                raise
            self.errors.append(error)
            return None

    @property
    def failures(self) -> list[str]:
        from drought_ops._pipeline.monitor import describe

        return list(dict.fromkeys(map(describe, self.errors)))


@dataclass(frozen=True)
class ChainStep:
    name: str  # It is also the task's id in the DAG.
    do: Callable[[ChainRun], Any]
    is_feed: bool = False  # It brings data in, so it runs before the data day is chosen.
    needs_day: bool = False
    needs_indices: bool = False  # `run` leaves it out if the indices do not reach the day.
    in_backfill: bool = True
    timeout_hours: float = 3


@dataclass
class ChainReport:
    """What `run` reports. The fields are the keys of `run --json`."""

    date: datetime.date | None = None
    inbox: Ingested | None = None
    indices: Updated | None = None
    events: Detected | None = None
    alerts: AlertsSent | None = None
    bulletins: list[Published] = field(default_factory=list)
    stale_fits: list[StaleFit] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def run(monitor: Monitor, day: datetime.date | None = None) -> ChainReport:
    """Run every step that can run. A refused file or a failed step is listed, not raised."""
    from drought_ops._errors import DroughtOpsError
    from drought_ops._pipeline.indices.staleness import stale_fits
    from drought_ops._pipeline.monitor import data_day

    this = ChainRun(monitor, data_day(monitor, day) if day else None)
    done = {step.name: this.attempt(partial(step.do, this)) for step in STEPS if step.is_feed}
    for file in inbox.refused_files if (inbox := done["inbox"]) else ():
        this.errors.append(DroughtOpsError(f"{file.name} was refused: {file.refusal}"))
    this.day = day = this.attempt(partial(data_day, monitor, day))
    if day is None:
        return ChainReport(inbox=inbox, failures=this.failures)
    for step in STEPS:
        if not step.is_feed and (not step.needs_indices or _is_covered(monitor, day)):
            done[step.name] = this.attempt(partial(step.do, this))
    with monitor.db.begin() as conn:
        stale = stale_fits(conn, monitor.settings)
    return ChainReport(
        date=day,
        inbox=inbox,
        indices=done["update"],
        events=done["events"],
        alerts=done["alerts"],
        bulletins=[*(done.get("bulletin") or ()), *(done.get("finished_week") or ())],
        stale_fits=stale,
        failures=this.failures,
    )


def _is_covered(monitor: Monitor, day: datetime.date) -> bool:
    from drought_ops._store.db import journal

    with monitor.db.begin() as conn:
        return day <= (journal.covered_through(conn) or datetime.date.min)


def _fetch(run: ChainRun) -> list[object]:
    """Fetch from each service that is configured. One that is down does not stop the others."""
    settings = run.monitor.settings
    if not (settings.cma_url or settings.gridded_source or settings.forecast_source):
        return []
    from drought_ops._feeds.services.cma import Credentials
    from drought_ops._pipeline.inputs import fetch

    fetches: list[Callable[[], object]] = [*fetch.configured(run.monitor, run.day)]
    if settings.cma_url:
        login = run.cma_login()
        credentials = Credentials(settings.cma_url, *login, settings.cma_service) if login else None
        fetches.insert(0, partial(fetch.fetch, run.monitor, run.day, credentials))
    return [run.attempt(one) for one in fetches]


def _inbox(run: ChainRun) -> Ingested:
    from drought_ops._pipeline.inputs.inbox import take_inbox

    return take_inbox(run.monitor)


def _update(run: ChainRun) -> Updated:
    from drought_ops._pipeline.indices.update import update

    return update(run.monitor, run.day)


def _events(run: ChainRun) -> Detected:
    from drought_ops._pipeline.products.events import detect_events

    return detect_events(run.monitor)


def _risk(run: ChainRun) -> object:
    from drought_ops._pipeline.products.risk import assess_risk

    return assess_risk(run.monitor, only_due=True)


def _outlook(run: ChainRun) -> object:
    from drought_ops._pipeline.products.outlook import update_outlook

    return update_outlook(run.monitor, run.day)


def _regions(run: ChainRun) -> object:
    from drought_ops._pipeline.inputs.regions import update_regions

    return update_regions(run.monitor, run.day)


def _regional_droughts(run: ChainRun) -> object:
    from drought_ops._pipeline.products.regional import track_regional

    return track_regional(run.monitor)


def _alerts(run: ChainRun) -> AlertsSent:
    from drought_ops._pipeline.products.alerts import check_feeds, send_alerts

    run.attempt(partial(check_feeds, run.monitor))
    return send_alerts(run.monitor)


def _daily_brief(run: ChainRun) -> list[Published]:
    """Draft or revise the day's brief. A backfill writes one only for a day that has none."""
    from drought_ops._pipeline.products.publish import drafted_days, publish

    day = run.day
    if run.is_backfill and day and drafted_days(run.monitor, "daily", day, day).get(day):
        return []
    return [publish(run.monitor, day, "daily")]


def _weekly_bulletins(run: ChainRun) -> list[Published]:
    from drought_ops._pipeline.products.publish import publish, weeks_due

    return [publish(run.monitor, end, "weekly") for end in weeks_due(run.monitor, run.day)]


STEPS = (
    ChainStep("fetch", _fetch, is_feed=True, in_backfill=False, timeout_hours=0.5),
    ChainStep("inbox", _inbox, is_feed=True),
    ChainStep("update", _update, needs_day=True),
    ChainStep("events", _events),
    ChainStep("risk", _risk),
    ChainStep("outlook", _outlook, needs_day=True),
    ChainStep("regions", _regions, needs_day=True),
    ChainStep("regional_droughts", _regional_droughts, timeout_hours=12),  # At first, all history.
    ChainStep("alerts", _alerts, in_backfill=False, timeout_hours=0.5),
    ChainStep("bulletin", _daily_brief, needs_day=True, needs_indices=True),
    ChainStep("finished_week", _weekly_bulletins, needs_indices=True, in_backfill=False),
)
