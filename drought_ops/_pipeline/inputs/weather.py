"""Weather into the store, with the checks that need to know what is there already.

A block is judged against its stations' records and neighbours before it is stored, and may be
refused. Once stored it is screened, which only marks doubtful values.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._feeds import weather_checks
from drought_ops._feeds.weather_checks import COMPARED, SCREENED, Reference, doubts
from drought_ops._pipeline.inputs.storage import Load
from drought_ops._pipeline.monitor import Monitor
from drought_ops._records import (
    ELEMENT_NUMBER,
    ELEMENTS,
    GHCN_RANK,
    HOURLY_ELEMENTS,
    NO_VALUE,
    TRACE,
    Counts,
    Problem,
    WeatherRows,
    from_tenths,
    suspect_bit,
)
from drought_ops._store.db.bulk import read_series
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import input_files, screening, sources, stations, weather
from drought_ops._store.inputs.network import REACH_KM
from drought_ops._store.inputs.screening import StoredStation, WeatherStations, Written
from drought_ops._store.inputs.weather import KeyedRows
from drought_ops.science._et0 import sun
from drought_ops.science._geography import nearest_in_reach

_DayArray = NDArray[np.datetime64]

_SUNSHINE_MARGIN_H = 2.0
_RADIATION_MARGIN_MJ = 1.0  # Twilight, and a sensor's offset.
_OVER_HOURS: dict[str, Callable[..., Any]] = {"precip": np.sum, "tmax": np.max, "tmin": np.min}


class WeatherBlock(NamedTuple):
    load: Load
    rank: int
    rows: WeatherRows


def store_weather(
    blocks: Sequence[WeatherBlock], *, is_replay: bool = False
) -> tuple[list[Counts], Written | None]:
    """Store blocks in order. Return what each did, and the rows if any changed.

    A replay puts back what a withdrawn file had covered, and so adds nothing to the history.
    """
    conn = blocks[0].load.conn
    known = stations.keys_of(conn, list({name for *_, rows in blocks for name in rows.station_ids}))
    blocks, grid_sources = _unspliced(blocks, known)
    parts, stays = [], []
    for load, rank, rows in blocks:
        keys = np.array([known[name] for name in rows.station_ids], np.int32)
        parts.append(KeyedRows(load.file_key, rank, keys[rows.station], rows))
        if rows.positions:
            found = rows.positions._asdict() | {"station_key": keys[rows.positions.station]}
            if rank == GHCN_RANK:
                stations.add_fallback_positions(conn, load.file_key, pd.DataFrame(found))
            else:
                stays.append(found | {"file_key": np.full(len(found["lat"]), load.file_key)})
        if len(rows) and not is_replay:
            first, last = rows.date.min().item(), rows.date.max().item()
            input_files.widen_extent(conn, load.file_key, _ranges(keys), first, last)
    if stays:
        columns = {name: np.concatenate([stay[name] for stay in stays]) for name in stays[0]}
        if len(placed := pd.DataFrame(columns).dropna(subset=["lat", "lon"])):
            stations.add_weather_positions(conn, placed)
            stations.refresh(conn, placed["station_key"].unique().tolist())
    latitudes = stations.latitudes(conn)
    for at, (load, _, rows) in enumerate(blocks):
        if load.checks_climate:
            _refuse_foreign_pressure(load, rows)
        if rows.hour is not None and len(rows):
            parts[at] = _whole_days(*weather.join_hours(conn, parts[at]))
        if "sunshine" in rows.values:
            _refuse_impossible_sunshine(load, rows, latitudes[parts[at].keys])
        if "radiation" in rows.values:
            _refuse_impossible_radiation(load, rows, latitudes[parts[at].keys])
    merged = weather.merge(conn, parts, keep_history=not is_replay)
    if grid_sources:
        sources.label(conn, grid_sources)
    return merged


def _unspliced(
    blocks: Sequence[WeatherBlock], keys: dict[str, int]
) -> tuple[list[WeatherBlock], dict[int, str]]:
    """Refuse the rows for stations of another source. Return the rest, and the gridded stations."""
    conn = blocks[0].load.conn
    if not any(rows.grid_source for *_, rows in blocks) and not sources.gridded_stations(conn):
        return list(blocks), {}
    origins, kept = sources.origins(conn, list(keys.values())), []
    for load, rank, rows in blocks:
        is_ours = np.ones(len(rows.station_ids), bool)
        for at, first in zip(*np.unique(rows.station, return_index=True), strict=True):
            name = rows.station_ids[at]
            if (origin := origins.setdefault(keys[name], rows.grid_source)) != rows.grid_source:
                is_ours[at] = False
                load.problems.append(Problem(int(rows.line[first]), _clash(name, origin)))
        kept.append(WeatherBlock(load, rank, rows if is_ours.all() else rows.of_stations(is_ours)))
    return kept, {key: source for key, source in origins.items() if source}


def _clash(name: str, origin: str | None) -> str:
    start = f"all rows of {name} are left out, since sources are never spliced and it holds"
    if origin is None:
        return f"{start} a gauge's record. Give the gridded place an id of its own"
    return (
        f"{start} gridded weather from {origin}. Use another id, or first take that weather out "
        f"with `drought-ops withdraw gridded:{name}`"
    )


def _sun(lat: NDArray[np.float64], days: _DayArray) -> tuple[Any, ...]:
    """Return the radiation at the top of the atmosphere in MJ/m2, and the hours of daylight."""
    return sun(lat, (days - days.astype("M8[Y]")).astype(int) + 1)[:2]


def _refuse(load: Load, rows: WeatherRows, element: str, at: Any, fault: str) -> None:
    """Take one value out, and report it."""
    reason = f"{ELEMENTS[element].label} {rows.values[element][at] / 10:g} {fault}"
    load.problems.append(Problem(int(rows.line[at]), reason))
    rows.drop(element, at)


def _refuse_impossible_sunshine(load: Load, rows: WeatherRows, lat: NDArray[np.float64]) -> None:
    sunshine = rows.values["sunshine"]
    # Up to 57 degrees no day is shorter than 6 hours.
    long = np.flatnonzero((sunshine > 80) | (np.abs(lat) > 57))
    daylight = _sun(lat[long], rows.date[long])[1]
    bad = sunshine[long] / 10 > daylight + _SUNSHINE_MARGIN_H
    for at, hours in zip(long[bad], daylight[bad], strict=True):
        _refuse(load, rows, "sunshine", at, f"is well past the {hours:.1f} hours of daylight")


def _refuse_impossible_radiation(load: Load, rows: WeatherRows, lat: NDArray[np.float64]) -> None:
    top_mj = _sun(lat, rows.date)[0]
    for at in np.flatnonzero(rows.values["radiation"] / 10 > top_mj + _RADIATION_MARGIN_MJ):
        fault = f"is more than the {top_mj[at]:.1f} that reach the top of the atmosphere"
        _refuse(load, rows, "radiation", at, fault)


def _whole_days(
    part: KeyedRows, hours: NDArray[np.int16], hour_flags: NDArray[np.int32]
) -> KeyedRows:
    """Make days of hours. An element has a daily value only if it has all 24."""
    seen = np.bitwise_or.reduce(hour_flags, axis=1)
    values, flags = {}, np.zeros(len(hours), np.int32)
    for at, name in enumerate(HOURLY_ELEMENTS):
        column = hours[:, :, at].astype(np.int32)
        daily = np.rint(_OVER_HOURS.get(name, np.mean)(column, axis=1))
        whole = (column != NO_VALUE).all(axis=1) & (daily <= ELEMENTS[name].highest * 10)
        values[name] = np.where(whole, daily, NO_VALUE).astype(np.int16)
        has_wrong = ((column == NO_VALUE) & (hour_flags & suspect_bit(name) != 0)).any(axis=1)
        flags |= np.where(whole | has_wrong, seen & suspect_bit(name), 0)
    flags |= np.where(values["precip"] == 0, seen & TRACE, 0)
    return replace(part, rows=replace(part.rows, values=values, flags=flags, hour=None))


def _ranges(keys: NDArray[np.int32]) -> list[tuple[int, int]]:
    keys = np.sort(keys)
    breaks = np.flatnonzero(np.diff(keys) != 1)
    lows, highs = keys[np.r_[0, breaks + 1]], keys[np.r_[breaks, -1]]
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


# Judging a block before it is stored

# A wrong unit spoils all of a file, so a sample shows it, and the cost stays bounded.
_STATIONS, _DAYS, _RECORD = 8, 1100, timedelta(2200)
_COMPARED_NEIGHBOURS, _FEWEST_NEIGHBOURS, _SAME_HEIGHT_M = 5, 2, 500
_DAYS_FOR_A_NORMAL = 20
_COLUMNS = dict.fromkeys(COMPARED, "i2")


def climate_fault(conn: Connection, rows: WeatherRows) -> str | None:
    """Return why the block cannot be its stations' weather, if most of those judged disagree."""
    counts = np.bincount(rows.station, minlength=len(rows.station_ids))
    long_enough = np.flatnonzero(counts >= weather_checks.FEWEST_DAYS)
    places = {rows.station_ids[at]: at for at in long_enough}
    if rows.hour is not None or rows.grid_source or not places:
        return None
    known = screening.describe_stations(conn, list(places))
    verdicts: dict[str, list[str]] = {name: [] for name in COMPARED if name in rows.values}
    for station in known[:: len(known) // _STATIONS + 1]:
        own = rows.take(np.flatnonzero(rows.station == places[station.station_id])[-_DAYS:])
        record, around = _record(conn, station, own.date), _around(conn, station, own.date)
        for name, found in verdicts.items():
            references = [*_normals(record, name, own.date), *_same_days(around, name, own.date)]
            said = weather_checks.verdict(name, from_tenths(own.values[name]), references)
            if said is not None:
                found.append(said and f"station {station.station_id} has {said}")
    for found in verdicts.values():
        if len(faults := [said for said in found if said]) > len(found) / 2:
            return f"{faults[0]}. {weather_checks.CLIMATE_ADVICE}"
    return None


def _refuse_foreign_pressure(load: Load, rows: WeatherRows) -> None:
    """Take out the pressure of stations where it does not fit the height, as at sea level."""
    names = [name for name in rows.values if ELEMENTS[name].quantity == "pressure"]
    if not names or rows.grid_source:
        return
    stored = screening.describe_stations(load.conn, rows.station_ids)
    heights = {station.station_id: station.elevation_m for station in stored}
    height = np.array([heights.get(name) for name in rows.station_ids], float)
    if rows.positions:  # A station may have stood elsewhere in the file's years.
        own = ~np.isnan(rows.positions.elevation_m)
        height[rows.positions.station[own]] = rows.positions.elevation_m[own]
    expected = weather_checks.standard_pressure_hpa(height)
    for name in names:
        column = rows.values[name]
        known = column != NO_VALUE
        count = np.bincount(rows.station[known], minlength=len(height))
        total = np.bincount(rows.station[known], column[known] / 10, len(height))
        mean = total / np.maximum(count, 1)
        # Weather moves a day's pressure by 40 hPa, but a year's by a few.
        room = np.where((count >= 300) & (rows.hour is None), 30, 50)
        is_wrong = ((mean > expected + room) & (mean > 985)) | (np.abs(mean - expected) > 120)
        for at in np.flatnonzero(known & is_wrong[rows.station]):
            station = rows.station[at]
            fault = (
                f"does not fit a height of {height[station]:,.0f} m, which has about "
                f"{expected[station]:.0f}; it may be sea-level pressure. If it is the station's "
                "own, add --trust climate"
            )
            _refuse(load, rows, name, at, fault)


def _record(conn: Connection, station: StoredStation, days: _DayArray) -> dict[str, Any]:
    """Read the stored years that are nearest to the file's."""
    if station.first_date is None or station.last_date is None:
        return {}
    last = min(station.last_date, max(days.max().item(), station.first_date) + _RECORD)
    return read_series(conn, "weather", _COLUMNS, [station.station_key], last - 2 * _RECORD, last)


def _around(conn: Connection, station: StoredStation, days: _DayArray) -> dict[str, Any]:
    key = station.station_key
    keys = screening.similar_neighbours(conn, key, _COMPARED_NEIGHBOURS, _SAME_HEIGHT_M)
    if len(keys) < _FEWEST_NEIGHBOURS:
        return {}
    return read_series(conn, "weather", _COLUMNS, keys, days.min().item(), days.max().item())


def _normals(record: dict[str, Any], name: str, days: _DayArray) -> Iterator[Reference]:
    if not record:
        return
    # Days that the file replaces are no witness against it: it may be their correction.
    known = (record[name] != NO_VALUE) & ~np.isin(record["day"], days)
    month = record["day"][known].astype("M8[M]").view(np.int64) % 12
    count = np.bincount(month, minlength=12)
    mean = np.bincount(month, record[name][known] / 10, 12) / np.maximum(count, 1)
    # One dry July says little of the next, so rain needs two of each month or a long file.
    fewest = _DAYS_FOR_A_NORMAL * (2 if name == "precip" and len(days) < 300 else 1)
    normal = np.where(count >= fewest, mean, np.nan)[days.astype("M8[M]").view(np.int64) % 12]
    yield Reference("its stored record", normal, normal, is_same_days=False)


def _same_days(around: dict[str, Any], name: str, days: _DayArray) -> Iterator[Reference]:
    if not around:
        return
    grid = np.full((_COMPARED_NEIGHBOURS, len(days)), np.nan)
    shared = np.isin(around["day"], days)
    at = around["place"][shared], np.searchsorted(days, around["day"][shared])
    grid[at] = from_tenths(around[name][shared])
    count = (~np.isnan(grid)).sum(axis=1)
    grid = grid[count >= max(count.max() * 0.8, 1)]
    if len(grid) >= _FEWEST_NEIGHBOURS:
        grid[:, np.isnan(grid).any(axis=0)] = np.nan
        totals = np.nansum(grid, axis=1)
        yield Reference("its neighbours", grid[totals.argmin()], grid[totals.argmax()], True)


# Screening stored weather for stuck sensors and for values unlike their neighbours'

_NEIGHBOURS = 12
_STATIONS_AT_ONCE = 5_000
_MARGIN = timedelta(weather_checks.STUCK_DAYS - 1)


class _Screening(NamedTuple):
    network: WeatherStations
    near: NDArray[np.intp]  # Each station's neighbours, as places in the network or -1.
    written: Written | None


def screen(monitor: Monitor, written: Written | None = None) -> None:
    """Screen the weather that waits for it. No value changes, so the inputs are not locked."""
    with monitor.db.begin() as conn:
        lock(conn, "screening")
        entries = screening.waiting(conn)
        # Later changes make `written` out of date, so their entries are left for later.
        if not (entries := [e for e in entries if not written or e.entry_key <= written.entry_key]):
            return
        network = screening.read_stations(conn)
        near = nearest_in_reach(network.lat, network.lon, _NEIGHBOURS, REACH_KM)
        spans = [(e.station_keys, e.first_date - _MARGIN, e.last_date + _MARGIN) for e in entries]
        years = sorted({y for _, first, last in spans for y in range(first.year, last.year + 1)})
        run = _Screening(network, near, written)
        with ThreadPoolExecutor(min(monitor.settings.workers, 3)) as pool:
            list(pool.map(partial(_screen_year, monitor, run, spans), years))
        screening.done(conn, [entry.entry_key for entry in entries])


def _screen_year(
    monitor: Monitor, run: _Screening, spans: list[tuple[list[int], date, date]], year: int
) -> None:
    """Screen a year's changed days, at the stations that changed and at their neighbours."""
    spans = [span for span in spans if span[1].year <= year <= span[2].year]
    first = max(min(span[1] for span in spans), date(year, 1, 1))
    last = min(max(span[2] for span in spans), date(year, 12, 31))
    changed = np.unique(np.concatenate([span[0] for span in spans]))
    is_changed = np.append(np.isin(run.network.keys, changed), False)
    judged = np.flatnonzero(is_changed[:-1] | is_changed[run.near].any(axis=1))
    with monitor.db.begin() as conn:
        gone = np.setdiff1d(changed, run.network.keys)
        screening.replace_doubts(conn, gone.tolist(), first, last, {"station_key": gone[:0]})
        for start in range(0, len(judged), _STATIONS_AT_ONCE):
            _screen_block(conn, run, judged[start : start + _STATIONS_AT_ONCE], first, last)


def _screen_block(
    conn: Connection, run: _Screening, judged: NDArray[np.intp], first: date, last: date
) -> None:
    network, near, written = run
    around = near[judged]
    read = np.union1d(judged, around[around >= 0])
    row_of = np.full(len(network.keys) + 1, -1)
    row_of[read] = np.arange(len(read))
    days = np.datetime64(first - _MARGIN) + np.arange((last - first + 2 * _MARGIN).days + 1)
    grids = screening.read_grids(conn, network.keys[read], days, SCREENED, written)
    # Daylight is worked out for each tenth of a degree, in which it changes by a minute or so.
    bands, band = np.unique(network.lat[read].round(1), return_inverse=True)
    daylight = _sun(bands[:, None], days[None, :])[1][band]
    found: list[tuple[NDArray[Any], ...]] = []
    inner = slice(_MARGIN.days, -_MARGIN.days)
    for name, test, fails in doubts(grids, row_of[near[read]], network.elevation_m[read], daylight):
        station, day = np.nonzero(fails[row_of[judged], inner])
        codes = (np.full(len(day), code, np.int16) for code in (ELEMENT_NUMBER[name], test))
        found.append((network.keys[judged[station]], days[inner][day], *codes))
    columns = map(np.concatenate, zip(*found, strict=True))
    named = dict(zip(("station_key", "date", "element", "test"), columns, strict=True))
    screening.replace_doubts(conn, network.keys[judged].tolist(), first, last, named)
