"""Each station's source of weather, and how far each remote service has been fetched."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, execute, rows, scalar

LATEST_DAYS = 7  # The services publish a day up to this long after it.


class GridPlace(NamedTuple):
    station_key: int
    station_id: str
    lat: float
    lon: float
    grid_source: str | None
    through: date | None  # None unless the whole history was fetched for the present position.
    has_weather: bool


def gridded_stations(conn: Connection) -> dict[int, str]:
    """Return the source of each gridded station, by key."""
    sql = "SELECT station_key, grid_source FROM drought_store.station WHERE grid_source IS NOT NULL"
    return dict(map(tuple, rows(conn, sql)))


def origins(conn: Connection, keys: Sequence[int]) -> dict[int, str | None]:
    """Return the source of those of the stations that have weather; None is a gauge."""
    sql = """SELECT station_key, grid_source FROM drought_store.station
             WHERE station_key = ANY(%(keys)s::int[]) AND first_date IS NOT NULL"""
    return dict(map(tuple, rows(conn, sql, keys=list(keys))))


def label(conn: Connection, by_key: Mapping[int, str]) -> None:
    """Note the source of stations that have just been given gridded weather."""
    sql = """UPDATE drought_store.station SET grid_source = source
             FROM unnest(%(keys)s::int[], %(sources)s::text[]) g (key, source)
             WHERE station_key = key AND first_date IS NOT NULL AND grid_source IS NULL"""
    execute(conn, sql, keys=list(by_key), sources=list(by_key.values()))


def credits(conn: Connection, station_ids: Sequence[str] | None = None) -> list[dict[str, Any]]:
    """Return `source`, `credit` and the count of `stations` for each source in use."""
    sql = """SELECT grid_source AS source, grid_credit AS credit, count(*) AS stations
             FROM drought_store.site
             WHERE grid_source IS NOT NULL AND (%(all)s OR station_id = ANY(%(ids)s::text[]))
             GROUP BY 1, 2 ORDER BY 1"""
    return dicts(conn, sql, all=station_ids is None, ids=list(station_ids or ()))


def has_gauges(conn: Connection) -> bool:
    sql = """SELECT EXISTS (SELECT FROM drought_store.station
                            WHERE first_date IS NOT NULL AND grid_source IS NULL)"""
    return bool(scalar(conn, sql))


def usual_delay_days(conn: Connection) -> int:
    """Return how much later than a gauge's the newest weather of this home may come."""
    return LATEST_DAYS if gridded_stations(conn) and not has_gauges(conn) else 0


def grid_places(conn: Connection, source: str, first: date) -> list[GridPlace]:
    """Return the placed stations, with those that only need their latest days first."""
    sql = """SELECT s.station_key, station_id, s.lat, s.lon, grid_source, through,
                    s.first_date IS NOT NULL AS has_weather
             FROM drought_store.site s LEFT JOIN drought_store.grid_progress p
               ON (p.station_key, p.lat, p.lon) = (s.station_key, s.lat, s.lon)
                  AND p.first_date <= %(first)s AND grid_source = %(source)s
             ORDER BY through NULLS LAST, station_id"""
    found = rows(conn, sql, source=source, first=first)
    return list(map(GridPlace._make, found))


def note_place_fetched(conn: Connection, place: GridPlace, first: date, through: date) -> None:
    execute(
        conn,
        """INSERT INTO drought_store.grid_progress VALUES (%(key)s, %(lat)s, %(lon)s, %(a)s, %(b)s)
           ON CONFLICT (station_key) DO UPDATE SET (lat, lon, first_date, through)
               = (excluded.lat, excluded.lon, excluded.first_date, excluded.through)""",
        key=place.station_key,
        lat=place.lat,
        lon=place.lon,
        a=first,
        b=max(through, place.through or through),
    )


def rewind(conn: Connection, file_key: int) -> None:
    """Have the days of a withdrawn file fetched again."""
    execute(
        conn,
        """UPDATE drought_store.grid_progress p SET through = least(through, f.first_date - 1)
           FROM drought_store.input_file f
           WHERE f.file_key = %(key)s AND f.station_keys @> p.station_key""",
        key=file_key,
    )


def forecast_places(conn: Connection, source: str) -> list[Any]:
    """Return the placed stations, first those that have waited longest for a source's forecast."""
    return rows(
        conn,
        """SELECT station_id, lat, lon FROM drought_store.site s LEFT JOIN LATERAL (
               SELECT issued, file_key FROM drought_store.forecast
               WHERE station_key = s.station_key AND source = %(source)s
               ORDER BY issued DESC, file_key DESC LIMIT 1) f ON true
           ORDER BY issued NULLS FIRST, file_key, station_id""",
        source=source,
    )


def fetched_through(conn: Connection, feed: str) -> date | None:
    sql = "SELECT through FROM drought_store.fetched WHERE feed = %(feed)s"
    day: date | None = scalar(conn, sql, feed=feed)
    return day


def note_fetched(conn: Connection, feed: str, day: date) -> None:
    """Note that a feed of CMA's service has been fetched through a day."""
    sql = """INSERT INTO drought_store.fetched AS f VALUES (%(feed)s, %(day)s)
             ON CONFLICT (feed) DO UPDATE SET through = greatest(f.through, excluded.through)"""
    execute(conn, sql, feed=feed, day=day)


def cma_station_ids(conn: Connection) -> tuple[str, ...]:
    """Return the placed stations whose ids have CMA's form."""
    sql = """SELECT station_id FROM drought_store.station
             WHERE geom IS NOT NULL AND grid_source IS NULL AND station_id ~ '^[A-Z0-9]{5}$'
             ORDER BY 1"""
    return tuple(row[0] for row in rows(conn, sql))


def recent_calls(conn: Connection, service: str) -> list[tuple[float, float]]:
    """Return each request's age in seconds and its calls, newest first."""
    sql = """SELECT extract(epoch FROM clock_timestamp() - made_at)::float8, calls
             FROM drought_store.service_call WHERE service = %(service)s ORDER BY made_at DESC"""
    return [(age, calls) for age, calls in rows(conn, sql, service=service)]


def note_calls(conn: Connection, service: str, calls: float) -> None:
    """Count a request against the day's budget, which all runs share."""
    sql = """DELETE FROM drought_store.service_call WHERE made_at < now() - interval '1 day';
             INSERT INTO drought_store.service_call
             VALUES (%(service)s, clock_timestamp(), %(calls)s)"""
    execute(conn, sql, service=service, calls=calls)
