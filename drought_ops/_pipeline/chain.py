"""The daily chain: the steps of the DAG `drought_daily`, in one process."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from drought_ops._pipeline.indices.staleness import StaleFit, stale_fits
from drought_ops._pipeline.indices.update import Updated, update
from drought_ops._pipeline.inputs import fetch
from drought_ops._pipeline.inputs.inbox import take_inbox
from drought_ops._pipeline.inputs.ingest import Ingested
from drought_ops._pipeline.inputs.regions import update_regions
from drought_ops._pipeline.monitor import Monitor, data_day, describe, is_outage
from drought_ops._pipeline.products.alerts import AlertsSent, check_feeds, send_alerts
from drought_ops._pipeline.products.events.detect import Detected, detect_events
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.publish import Published, publish_due
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db import journal

Result = TypeVar("Result")


@dataclass
class Ran:
    date: datetime.date | None = None
    inbox: Ingested | None = None
    indices: Updated | None = None
    events: Detected | None = None
    alerts: AlertsSent | None = None
    bulletins: list[Published] = field(default_factory=list)
    stale_fits: list[StaleFit] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def run(monitor: Monitor, day: datetime.date | None = None) -> Ran:
    """Run every step that can run. A refused file or a failed step is listed, not raised."""
    ran = Ran(date=data_day(monitor, day) if day else None)

    def attempt(step: Callable[[], Result]) -> Result | None:
        try:
            return step()
        except Exception as error:
            if is_outage(error):
                raise
            ran.failures.append(describe(error))
            return None

    if fetch.is_configured(monitor.settings):
        attempt(lambda: fetch.fetch(monitor, day))
    for step in fetch.configured(monitor, day):
        attempt(step)
    ran.inbox = attempt(lambda: take_inbox(monitor))
    for file in ran.inbox.refused_files if ran.inbox else ():
        ran.failures.append(f"{file.name} was refused: {file.refusal}")
    ran.date = day = attempt(lambda: data_day(monitor, day))
    if day is None:
        return ran
    ran.indices = attempt(lambda: update(monitor, day))
    ran.events = attempt(lambda: detect_events(monitor))
    attempt(lambda: assess_risk(monitor, only_due=True))
    attempt(lambda: update_outlook(monitor, day))
    attempt(lambda: update_regions(monitor, day))
    attempt(lambda: track_regional(monitor))
    attempt(lambda: check_feeds(monitor))
    ran.alerts = attempt(lambda: send_alerts(monitor))
    with monitor.db.begin() as conn:
        ran.stale_fits = stale_fits(conn, monitor.settings)
        is_covered = day <= (journal.covered_through(conn) or datetime.date.min)
    if is_covered:
        ran.bulletins = attempt(lambda: publish_due(monitor, day)) or []
    return ran
