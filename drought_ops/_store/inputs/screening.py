"""What the checks of new weather read, the weather that waits for them, and their doubts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._records import NO_VALUE
from drought_ops._store.db import bulk
from drought_ops._store.db.bulk import read_series
from drought_ops._store.db.connection import execute, rows, scalar
from drought_ops._store.inputs.marks import Span
from drought_ops._store.inputs.network import REACH_KM


@dataclass(frozen=True)
class Written:
    """Station-days, sorted, as they stood when an entry was made. They need not be read back."""

    entry_key: int
    keys: NDArray[np.int32]
    days: NDArray[np.datetime64]
    values: Mapping[str, NDArray[np.int16]]


class StoredStation(NamedTuple):
    station_id: str
    station_key: int
    elevation_m: float | None
    first_date: date | None
    last_date: date | None


class WeatherStations(NamedTuple):
    """Every station that has weather, by key. An unknown position is NaN."""

    keys: NDArray[np.int32]
    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    elevation_m: NDArray[np.float64]


def ask(
    conn: Connection, spans: Mapping[int, Span], left: Sequence[tuple[float, float]] = ()
) -> int:
    """Note stations' changed days. Where one has `left` a position, its old neighbours go too."""
    entry_key: int = scalar(
        conn,
        """INSERT INTO drought_store.unscreened (station_keys, first_date, last_date)
           VALUES (%(keys)s::int[] || ARRAY(
               SELECT DISTINCT station_key
               FROM unnest(%(lats)s::float8[], %(lons)s::float8[]) p (lat, lon)
               JOIN drought_store.station ON ST_DWithin(
                   geom::geography, ST_Point(lon, lat, 4326)::geography, %(metres)s, false)
           ), %(first)s, %(last)s) RETURNING entry_key""",
        keys=list(spans),
        lats=[lat for lat, _ in left],
        lons=[lon for _, lon in left],
        metres=REACH_KM * 1000,
        first=min(first for first, _ in spans.values()),
        last=max(last for _, last in spans.values()),
    )
    return entry_key


def waiting(conn: Connection) -> list[Any]:
    return rows(conn, "SELECT * FROM drought_store.unscreened")


def done(conn: Connection, entry_keys: Sequence[int]) -> None:
    sql = "DELETE FROM drought_store.unscreened WHERE entry_key = ANY(%(keys)s::bigint[])"
    execute(conn, sql, keys=list(entry_keys))


def read_stations(conn: Connection) -> WeatherStations:
    found = bulk.copy_out(
        conn,
        """SELECT station_key, coalesce(ST_Y(geom), 'NaN'), coalesce(ST_X(geom), 'NaN'),
                  coalesce(elevation_m, 'NaN')
           FROM drought_store.station WHERE first_date IS NOT NULL ORDER BY 1""",
        {"keys": "i4", "lat": "f8", "lon": "f8", "elevation_m": "f8"},
    )
    return WeatherStations(**found)


def read_grids(
    conn: Connection,
    keys: NDArray[np.int32],
    days: NDArray[np.datetime64],
    elements: Sequence[str],
    written: Written | None,
) -> dict[str, NDArray[np.int16]]:
    """Return each element by station and day, asking the database only for what `written` lacks."""
    grids = np.full((len(elements), len(keys), len(days)), NO_VALUE, np.int16)
    is_wanted = np.ones(grids.shape[1:], np.int8)
    if written:
        row_of = np.full(max(keys[-1], written.keys[-1]) + 1, -1)
        row_of[keys] = np.arange(len(keys))
        row, column = row_of[written.keys], (written.days - days[0]).view(np.int64)
        inside = (row >= 0) & (column >= 0) & (column < len(days))
        cells = (row * len(days) + column)[inside]
        is_wanted.ravel()[cells] = 0
        for grid, name in zip(grids, elements, strict=True):
            grid.ravel()[cells] = written.values[name][inside]
    row, edge = np.nonzero(np.diff(is_wanted, prepend=0, append=0))
    station, firsts, lasts = row[::2], days[edge[::2]].tolist(), days[edge[1::2] - 1].tolist()
    columns = dict.fromkeys(elements, "i2")
    stored = read_series(conn, "weather", columns, keys[station].tolist(), firsts, lasts)
    at = station[stored["place"]], (stored["day"] - days[0]).view(np.int64)
    for grid, name in zip(grids, elements, strict=True):
        grid[at] = stored[name]
    return dict(zip(elements, grids, strict=True))


def replace_doubts(
    conn: Connection,
    keys: Sequence[int],
    first: date,
    last: date,
    doubts: Mapping[str, NDArray[Any]],
) -> None:
    sql = """DELETE FROM drought_store.weather_doubt
             WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s"""
    execute(conn, sql, keys=list(keys), first=first, last=last)
    bulk.copy_in(conn, "drought_store.weather_doubt", doubts)


def describe_stations(conn: Connection, station_ids: Sequence[str]) -> list[StoredStation]:
    """Return the known ones of these stations, with their height and the span of their weather."""
    sql = """SELECT station_id, station_key, elevation_m, first_date, last_date
             FROM drought_store.station WHERE station_id = ANY(%(ids)s::text[]) ORDER BY 1"""
    return list(map(StoredStation._make, rows(conn, sql, ids=list(station_ids))))


def similar_neighbours(conn: Connection, key: int, count: int, within_m: float) -> list[int]:
    """Return the nearest stations with weather whose height is within `within_m` of this one's."""
    sql = """SELECT n.station_key FROM drought_store.station s, drought_store.station n
             WHERE s.station_key = %(key)s AND n.station_key <> s.station_key
               AND n.first_date IS NOT NULL AND n.geom && ST_Expand(s.geom, 2)
               AND ST_DWithin(n.geom::geography, s.geom::geography, %(metres)s, false)
               AND abs(coalesce(n.elevation_m - s.elevation_m, 0)) <= %(within_m)s
             ORDER BY n.geom <-> s.geom, 1 LIMIT %(count)s"""
    found = rows(conn, sql, key=key, metres=REACH_KM * 1000, within_m=within_m, count=count)
    return [row[0] for row in found]
