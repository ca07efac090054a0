"""Pull weather, soil moisture and forecasts from remote services.

Each reply is saved as a file and goes through `ingest`, so it is archived and can be withdrawn.
"""

import json
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._feeds.files.sheets import Reply
from drought_ops._feeds.files.source import Options, Source
from drought_ops._feeds.formats import gridded
from drought_ops._feeds.services import open_data
from drought_ops._feeds.services.client import ServiceClosedError
from drought_ops._feeds.services.cma import CmaClient, CmaRequest, Credentials, Feed
from drought_ops._pipeline.inputs.archive import scratch_folder
from drought_ops._pipeline.inputs.ingest import FileReport, ingest
from drought_ops._pipeline.inputs.kinds import KINDS, InputKind
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._runtime import track
from drought_ops._settings import Settings
from drought_ops._settings.inputs import ForecastSource, GridSource
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import sources
from drought_ops._store.inputs.sources import GridPlace

_log = logging.getLogger(__name__)
# Days and stations to a request: some 6,000 to 10,000 rows.
_WINDOW = {"weather": (31, 200), "soil": (1, 50)}
_WINDOW_DAYS_BY_AREA = 4
_SOIL_TRAILING_DAYS = 2
_FIRST_YEAR = {"power": 1981, "open-meteo": 1940}
# Read again each time, since the services revise them. Open-Meteo counts two weeks as one call.
_TRAILING_DAYS = {"power": 90, "open-meteo": 10}
_PLACES_TO_A_REQUEST = {"open-meteo": 50, "open-meteo-ensemble": 10}
_OVERDUE_DAYS = 30
_LEAST_FORECAST_DAYS = 5
_MOST_FAILURES = 5
_DAILY_RUN_SECONDS = 600  # For each of the two, within the half hour of the DAG's task.
_NO_PLACES = "No station has a position. First ingest a list of places: station_id,lat,lon."
_MINUTE = 60


@dataclass
class Fetched:
    last_day: date
    files: list[FileReport] = field(default_factory=list)


@dataclass
class Pulled:
    source: str
    last_day: date | None = None
    stations: int = 0  # Brought up to date.
    skipped: int = 0  # They hold a gauge's record, or another source's.
    remaining: int = 0
    paused: str | None = None
    files: list[FileReport] = field(default_factory=list)


class BudgetSpentError(ServiceClosedError):
    """Nothing is wrong, but the rest must wait for a later run."""


# CMADaaS and CIMISS: weather and soil moisture


def fetch(
    monitor: Monitor, day: date | None = None, credentials: Credentials | None = None
) -> Fetched:
    """Fetch up to `day`, by default the last that has ended. What came before a failure is kept."""
    credentials = credentials or _from_settings(monitor.settings)
    if day is not None and day > _clock.today():
        raise UsageError(f"{day} is in the future")
    result = Fetched(day or (_clock.now() - timedelta(hours=20)).date())
    feeds: list[Feed] = ["weather", "soil"] if monitor.settings.cma_soil else ["weather"]
    failures = []
    client = CmaClient(credentials, monitor.settings)
    with recorded(monitor, "fetch"), monitor.db.begin() as conn:
        lock(conn, "fetch")
        for feed in feeds:
            try:
                _fetch_feed(monitor, client, feed, result)
            except DroughtOpsError as error:
                failures.append(f"Fetching {feed} failed: {error}")
                if isinstance(error, ServiceClosedError):
                    break
        failures += [
            f"{file.name} was refused: {file.refusal}" for file in result.files if file.refusal
        ]
        if failures:
            raise DroughtOpsError("\n".join(failures))
    return result


def _from_settings(settings: Settings) -> Credentials:
    if not (settings.cma_url and settings.cma_user and settings.cma_password):
        raise UsageError(
            "To fetch, set cma_url, cma_user and cma_password. Without an account, give "
            "--source power or --source open-meteo."
        )
    password = settings.cma_password.get_secret_value()
    return Credentials(settings.cma_url, settings.cma_user, password, settings.cma_service)


def _fetch_feed(monitor: Monitor, client: CmaClient, feed: Feed, result: Fetched) -> None:
    for window in _windows(monitor, feed, result.last_day):
        with scratch_folder(monitor.settings.home) as folder:
            saved: list[Path] = []
            days: set[str] = set()
            try:
                for request in window:
                    for asked, reply in client.replies(request):
                        if reply.rows:
                            number = len(result.files) + len(saved) + 1
                            saved.append(_save(folder, asked, reply, number))
                            days |= {str(row.get("Datetime")) for row in reply.rows}
            finally:
                if saved:
                    loaded = ingest(monitor, saved, units="physical", positions="decimal")
                    result.files += loaded.files
        if saved and not loaded.refused_files:
            with monitor.db.begin() as conn:
                sources.note_fetched(conn, feed, _last_day_in(days, window[0]))


def _windows(monitor: Monitor, feed: Feed, last: date) -> Iterator[list[CmaRequest]]:
    """Yield, oldest first, the requests that together cover each span of days."""
    settings = monitor.settings
    trailing = settings.cma_trailing_days
    with monitor.db.begin() as conn:
        through = sources.fetched_through(conn, feed)
        if through is None:
            known = journal.latest_weather_day(conn) if feed == "weather" else None
            through = max(known or last, last - timedelta(settings.cma_catch_up_days))
            # Noted now, so that a first fetch that fails half-way is not taken for a whole one.
            sources.note_fetched(conn, feed, through)
        stations = settings.cma_stations or sources.cma_station_ids(conn)
    if feed == "soil":
        stations = settings.cma_soil_stations or stations
        trailing = min(trailing, _SOIL_TRAILING_DAYS)
    is_listed = settings.cma_stations or (stations and not settings.cma_admin_codes)
    by_area = feed == "weather" and not is_listed
    days, most = (_WINDOW_DAYS_BY_AREA, 0) if by_area else _WINDOW[feed]
    first = min(through, last) - timedelta(trailing - 1)
    while first <= last:
        end = min(first + timedelta(days - 1), last)
        if by_area:
            levels = () if "all" in settings.cma_station_levels else settings.cma_station_levels
            yield [CmaRequest(feed, first, end, (), settings.cma_admin_codes, levels)]
        else:
            yield [CmaRequest(feed, first, end, some) for some in _in_groups(stations, most)]
        first = end + timedelta(1)


def _last_day_in(stamps: set[str], request: CmaRequest) -> date:
    """Return the last day that came. Those that the service lacked are asked for again."""
    digits = {"".join(filter(str.isdigit, stamp))[:8] for stamp in stamps}
    days = (request.last - timedelta(n) for n in range((request.last - request.first).days + 1))
    return next((day for day in days if f"{day:%Y%m%d}" in digits), request.first)


def _save(folder: Path, request: CmaRequest, reply: Reply, number: int) -> Path:
    """Keep the records, but not the service's echo of the request, which holds the credentials."""
    now = _clock.now()
    days = f"{request.first:%Y%m%d}-{request.last:%Y%m%d}"
    name = f"cma-{request.feed}-{days}-at-{now:%Y%m%dT%H%M%S}-{number}.json"
    body = {
        "returnCode": reply.code,
        "returnMessage": reply.message,
        "rowCount": len(reply.rows),
        "fetchedAt": now.isoformat(),
        "DS": reply.rows,
    }
    (folder / name).write_text(json.dumps(body, separators=(",", ":")), encoding="ascii")
    return folder / name


# NASA POWER and Open-Meteo: gridded weather and forecasts


@dataclass
class Pacer:
    """Keeps within a service's limits, across runs.

    Waits out the minute's limit, and the longer ones only if `is_patient`.
    """

    monitor: Monitor
    service: GridSource
    is_patient: bool = False
    longest_run_seconds: float = math.inf
    _started: float = field(default_factory=time.monotonic)

    def __call__(self, calls: float) -> None:
        self._wait(calls, self._limits())
        with self.monitor.db.begin() as conn:
            sources.note_calls(conn, self.service, calls)

    def make_room(self, calls: float) -> None:
        """Wait for room for several requests, whose work is wasted if it stops half-way."""
        if time.monotonic() - self._started > self.longest_run_seconds:
            raise BudgetSpentError("this run's time is used up, and the next carries on")
        self._wait(calls, {span: most for span, most in self._limits().items() if span > _MINUTE})

    def _limits(self) -> dict[int, int]:
        settings = self.monitor.settings
        if self.service == "power":
            return {_MINUTE: settings.power_calls_per_minute}
        return {
            _MINUTE: settings.open_meteo_calls_per_minute,
            3_600: settings.open_meteo_calls_per_hour,
            86_400: settings.open_meteo_calls_per_day,
        }

    def _wait(self, calls: float, limits: Mapping[int, int]) -> None:
        with self.monitor.db.begin() as conn:
            wait = wait_seconds(sources.recent_calls(conn, self.service), limits, calls)
        if wait > _MINUTE:
            cause = f"the service's limits allow more in {math.ceil(wait / _MINUTE)} minutes"
            if not self.is_patient:
                raise BudgetSpentError(f"{cause}. Fetch again then, or with --wait")
            _log.warning("Waiting: %s.", cause)
        if wait > 0:
            time.sleep(wait)


def wait_seconds(
    recent: Sequence[tuple[float, float]], limits: Mapping[int, int], calls: float
) -> float:
    """Return how long until `calls` fit every limit, given recent ages and calls, newest first."""
    wait = 0.0
    for window, most in limits.items():
        used = calls
        for age, made in recent:
            used += made
            if used > most:
                wait = max(wait, window - age)
                break
    return wait


def configured(monitor: Monitor, day: date | None) -> Iterator[Callable[[], Pulled]]:
    """Yield the fetches of the daily chain. The forecast is first, as history can use up a day."""
    settings = monitor.settings
    if settings.forecast_source:
        yield partial(fetch_forecast, monitor, settings.forecast_source, is_daily_run=True)
    if settings.gridded_source:
        yield partial(fetch_gridded, monitor, settings.gridded_source, day, is_daily_run=True)


def fetch_gridded(
    monitor: Monitor,
    source: GridSource,
    day: date | None = None,
    *,
    wait: bool = False,
    is_daily_run: bool = False,
) -> Pulled:
    """Load each place's history, or its latest days. A place is stored whole or not at all."""
    if day is not None and day > _clock.today():
        raise UsageError(f"{day} is in the future")
    first = date(max(monitor.settings.baseline[0], _FIRST_YEAR[source]), 1, 1)
    last = day or _clock.today() - timedelta(1)
    if last < first:
        raise UsageError(f"{last} is before the baseline, which starts on {first}")
    pacer = Pacer(monitor, source, wait, _DAILY_RUN_SECONDS if is_daily_run else math.inf)
    result = Pulled(source)
    with recorded(monitor, "fetch gridded"), monitor.db.begin() as guard:
        lock(guard, f"fetch.{pacer.service}")
        with monitor.db.begin() as conn:
            places = sources.grid_places(conn, source, first)
            # Among gauges, a station without weather is more likely waiting for its own.
            has_gauges = is_daily_run and (sources.has_gauges(conn) or monitor.settings.cma_url)
        if not places and not is_daily_run:
            raise UsageError(_NO_PLACES)
        ours = [p for p in places if p.grid_source == source or not (has_gauges or p.has_weather)]
        result.skipped, result.remaining = len(places) - len(ours), len(ours)
        work = [partial(_fetch_place, pacer, place, first, last, result) for place in ours]
        if failures := _attempt_each(work, result):
            raise DroughtOpsError(
                f"Fetching weather from {source} failed. Stations brought up to date: "
                f"{result.stations}; the next fetch carries on with {result.remaining}.\n{failures}"
            )
    return result


def fetch_forecast(
    monitor: Monitor, source: ForecastSource, *, wait: bool = False, is_daily_run: bool = False
) -> Pulled:
    """Load today's forecast for every station. One whose reply is not whole keeps its last."""
    pacer = Pacer(monitor, "open-meteo", wait, _DAILY_RUN_SECONDS if is_daily_run else math.inf)
    result, most = Pulled(source), _PLACES_TO_A_REQUEST[source]
    with recorded(monitor, "fetch forecast"), monitor.db.begin() as guard:
        lock(guard, f"fetch.{pacer.service}")
        with monitor.db.begin() as conn:
            places = sources.forecast_places(conn, source)
        if not places and not is_daily_run:
            raise UsageError(_NO_PLACES)
        result.remaining = len(places)
        work = [partial(_fetch_issue, pacer, some, result) for some in _in_groups(places, most)]
        if failures := _attempt_each(work, result) or result.paused:
            raise DroughtOpsError(
                f"Fetching the forecast from {source} failed for {result.remaining} of "
                f"{len(places)} stations, which keep their last one.\n{failures}"
            )
    return result


def _attempt_each(work: Sequence[Callable[[], None]], result: Pulled) -> str:
    """Do each piece of work, and return the failures.

    It gives up after several in a row, which no one place explains.
    """
    failures, in_a_row = [], 0
    for step in track(work, "Fetching"):
        try:
            step()
            in_a_row = 0
        except BudgetSpentError as error:
            result.paused = str(error)
            break
        except DroughtOpsError as error:
            failures.append(str(error))
            in_a_row += 1
            if isinstance(error, ServiceClosedError) or in_a_row == _MOST_FAILURES:
                break
    return "\n".join(failures[-_MOST_FAILURES:])


def _fetch_place(pacer: Pacer, place: GridPlace, first: date, last: date, result: Pulled) -> None:
    monitor, source, start = pacer.monitor, pacer.service, first
    if place.through:
        start = max(min(place.through, last) - timedelta(_TRAILING_DAYS[source] - 1), first)
    position = place.lat, place.lon
    requests = open_data.history_requests(monitor.settings, source, position, start, last)
    pacer.make_room(sum(request.calls for request in requests))
    kind, ending = ("power", "csv") if source == "power" else (gridded.OPEN_METEO, "json")
    # What was asked for has radiation in MJ/m2, should the reply not say.
    options: dict[str, Any] = {"kind": kind, "station": place.station_id, "units": "physical"}
    options["trust"] = ["climate"]  # Its units are known, and a cell need not resemble a gauge.
    with scratch_folder(monitor.settings.home) as folder:
        what = f"{source}-{place.station_id}"
        paths = [folder / _reply_name(what, number, ending) for number in range(len(requests))]
        try:
            for request, path in zip(requests, paths, strict=True):
                path.write_bytes(open_data.download(monitor.settings, request, pacer))
            replies = [Source(p, p.name, Options(**options), monitor.settings) for p in paths]
            days = [_days_in(KINDS[kind], reply) for reply in replies]
            through = _whole_through(np.concatenate(days), start, last)
        except ServiceClosedError:
            raise
        except DroughtOpsError as error:
            raise DroughtOpsError(f"{place.station_id}: {error}") from None
        with_rain = [path for path, own in zip(paths, days, strict=True) if len(own)]
        _ingest_replies(monitor, with_rain, result, **options)
    with monitor.db.begin() as conn:
        sources.note_place_fetched(conn, place, first, through)
    result.last_day = max(result.last_day or through, through)
    result.stations, result.remaining = result.stations + 1, result.remaining - 1


def _days_in(kind: InputKind, source: Source) -> np.ndarray:
    """Return the days for which a reply has rain."""
    if not (kind.sniff and kind.sniff(source)):
        raise DroughtOpsError("the reply is empty, or is not the service's")
    days = [np.array([], "M8[D]")]
    with suppress(gridded.NoValueError):  # The last request's days may not be published yet.
        for rows in kind.read(source):
            days.append(rows.date[rows.values.get("precip", np.full(len(rows), -1)) >= 0])
    if kind.name == "power" and not source.path.read_bytes().endswith(b"\n"):
        raise DroughtOpsError("the reply is cut off in its last line")
    return np.concatenate(days)


def _whole_through(days: np.ndarray, start: date, last: date) -> date:
    """Return the last day given. A record with holes would be calibrated as if it were all."""
    if not len(days):
        raise DroughtOpsError("the reply holds no value for rain")
    through: date = days.max().item()
    due = max(through, min(last, _clock.today() - timedelta(_OVERDUE_DAYS)))
    if len(days) < 0.95 * ((due - start).days + 1) - 3:
        raise DroughtOpsError(
            f"the reply is partial: it has only {len(days)} of the days from {start} to {due}"
        )
    return through


def _fetch_issue(pacer: Pacer, places: Sequence[Any], result: Pulled) -> None:
    monitor, is_ensemble = pacer.monitor, result.source.endswith("ensemble")
    positions = [(place.lat, place.lon) for place in places]
    request = open_data.forecast_request(monitor.settings, positions, ensemble=is_ensemble)
    pacer.make_room(request.calls)
    try:
        body = json.loads(open_data.download(monitor.settings, request, pacer))
    except (ValueError, RecursionError):
        raise DroughtOpsError("the reply is empty, cut off or not JSON") from None
    if len(replies := body if isinstance(body, list) else [body]) != len(places):
        raise DroughtOpsError(f"the reply has {len(replies)} places, and not {len(places)}")
    whole, faults = [], []
    with scratch_folder(monitor.settings.home) as folder:
        path = folder / _reply_name(f"{result.source}-forecast", len(result.files), "json")
        for place, reply in zip(places, replies, strict=True):
            try:
                last = _forecast_end(Source(path, path.name, Options(), monitor.settings), reply)
                whole.append({"station_id": place.station_id} | reply)
                result.last_day = max(result.last_day or last, last)
            except DroughtOpsError as error:
                faults.append(f"{place.station_id}: {error}")
        if whole:
            path.write_text(json.dumps(whole, separators=(",", ":")), encoding="ascii")
            _ingest_replies(monitor, [path], result, kind=gridded.OPEN_METEO_FORECAST)
    result.stations, result.remaining = result.stations + len(whole), result.remaining - len(whole)
    if faults:
        raise DroughtOpsError(faults[0] + (f" (and {len(faults) - 1} more)" if faults[1:] else ""))


def _forecast_end(source: Source, reply: Any) -> date:
    """Return the last day with rain, of a reply that is whole enough to replace the last one."""
    point = gridded.open_meteo_point(source, reply)
    point.drop_lone_zero_rain()
    rain = [values >= 0 for (element, _), values in point.values.items() if element == "precip"]
    has_rain = (np.mean(rain, axis=0) > 0.5) & ~np.isnat(point.days) if rain else np.zeros(0, bool)
    if has_rain[:_LEAST_FORECAST_DAYS].sum() < _LEAST_FORECAST_DAYS:
        raise DroughtOpsError(
            f"the reply is empty or partial: it lacks rain in the first {_LEAST_FORECAST_DAYS} days"
        )
    last: date = point.days[has_rain].max().item()
    return last


def _ingest_replies(monitor: Monitor, paths: list[Path], result: Pulled, **options: Any) -> None:
    loaded = ingest(monitor, paths, **options)
    result.files += loaded.files
    for file in loaded.refused_files:
        raise DroughtOpsError(f"{file.name} was refused: {file.refusal}")


def _in_groups(items: Sequence[Any], most: int) -> Iterator[tuple[Any, ...]]:
    return (tuple(items[at : at + most]) for at in range(0, len(items), most))


def _reply_name(what: str, number: int, ending: str) -> str:
    return f"{what}-at-{_clock.now():%Y%m%dT%H%M%S%f}-{number + 1}.{ending}"
