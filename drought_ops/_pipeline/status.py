"""How the monitor is doing. A poller calls this often, so it imports nothing heavy."""

from dataclasses import dataclass
from datetime import date, datetime

from drought_ops import _clock
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.staleness import StaleFit, stale_fits
from drought_ops._store import alerts, input_files, journal
from drought_ops._store import status as store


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


def read_status(monitor: Monitor) -> Status:
    settings, today = monitor.settings, _clock.today()
    inbox = (settings.home / "inbox").rglob("[!.]*")
    with monitor.db.begin() as conn:
        weather = journal.latest_weather_day(conn)
        coverage = store.coverage(conn, weather)
        why_stale = _why_stale(weather, coverage.indices_through, today, settings.stale_after_days)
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
        )


def _why_stale(weather: date | None, indices: date | None, today: date, allowed: int) -> list[str]:
    """Fresh weather is not enough: a chain that has stopped leaves the indices behind it."""
    if weather is None:
        return ["no station has both a position and weather; load them with `drought-ops ingest`"]
    reasons = []
    if (age := (today - weather).days) > allowed:
        reasons.append(f"the latest weather is {age} days old, and {allowed} are allowed")
    if indices is None:
        reasons.append("there are no indices yet; run `drought-ops run`")
    elif indices < weather and (today - indices).days > allowed:
        reasons.append(f"the indices end on {indices}, before the weather; run `drought-ops run`")
    return reasons
