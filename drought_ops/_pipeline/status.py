"""How the monitor is doing. A poller calls this often, so it imports nothing heavy."""

from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection

from drought_ops import _clock
from drought_ops._pipeline.indices.staleness import StaleFit, stale_fits
from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings import Settings
from drought_ops._store.db import journal
from drought_ops._store.inputs import input_files, sites, sources
from drought_ops._store.products import alerts
from drought_ops._store.products import status as store

_WHY_STALE = {
    "no_weather": "no station has both a position and weather; load them with `drought-ops ingest`",
    "old_weather": "the latest weather is {age} days old, and {allowed} are allowed",
    "no_indices": "there are no indices yet; run `drought-ops run`",
    "old_indices": "the indices end on {day}, before the weather; run `drought-ops run`",
}


@dataclass(frozen=True)
class RefusedFile:
    file_name: str
    reason: str
    received_at: datetime


@dataclass(frozen=True)
class Status:
    is_stale: bool
    why_stale: list[str]
    is_synthetic: bool
    weather_through: date | None
    soil_through: date | None
    coverage: store.Coverage
    files_in_inbox: int
    stale_fits: list[StaleFit]
    waiting_stations: list[str]
    refused_files: list[RefusedFile]
    recipients: list[alerts.RecipientStatus]
    bulletins: list[store.LatestBulletin]
    steps: list[store.StepRun]
    newer_defaults: list[sites.NewerDefault]
    needing_irrigation: list[str]
    unused_totals: list[str]  # Stations with a yearly irrigation total and no schedule.
    probes_set_aside: list[store.SetAsideProbe]
    gridded: list[dict[str, Any]]  # Each source in use, its credit and its count of stations.


def read_status(monitor: Monitor, within: Connection | None = None) -> Status:
    settings, today = monitor.settings, _clock.today()
    inbox = (settings.home / "inbox").rglob("[!.]*")
    with nullcontext(within) if within else monitor.db.begin() as conn:
        weather = journal.latest_weather_day(conn)
        coverage = store.coverage(conn, weather)
        causes = stale_causes(conn, settings, weather, coverage.indices_through)
        why_stale = [_WHY_STALE[cause].format(**values) for cause, values in causes.items()]
        return Status(
            is_stale=bool(why_stale),
            why_stale=why_stale,
            is_synthetic=journal.is_synthetic(conn),
            weather_through=weather,
            soil_through=alerts.latest_soil_day(conn, today),
            coverage=coverage,
            files_in_inbox=sum(path.is_file() for path in inbox),
            stale_fits=stale_fits(conn, settings),
            waiting_stations=input_files.waiting_stations(conn),
            refused_files=[RefusedFile(*row) for row in input_files.refused_files(conn)],
            recipients=alerts.recipient_status(conn, settings),
            bulletins=store.latest_bulletins(conn),
            steps=store.last_runs(conn),
            newer_defaults=sites.newer_defaults(conn),
            needing_irrigation=sites.needing_irrigation(conn),
            unused_totals=input_files.unused_totals(conn),
            gridded=sources.credits(conn),
            probes_set_aside=store.probes_set_aside(conn),
        )


def stale_causes(
    conn: Connection, settings: Settings, weather: date | None, indices: date | None
) -> dict[str, dict[str, Any]]:
    """Return why the data is stale: old weather, or indices that a stopped chain left behind."""
    if weather is None:
        return {"no_weather": {}}
    today, allowed = _clock.today(), settings.stale_after_days + sources.usual_delay_days(conn)
    causes: dict[str, dict[str, Any]] = {}
    if (age := (today - weather).days) > allowed:
        causes["old_weather"] = {"age": age, "allowed": allowed}
    if indices is None:
        causes["no_indices"] = {}
    elif indices < weather and (today - indices).days > allowed:
        causes["old_indices"] = {"day": indices}
    return causes
