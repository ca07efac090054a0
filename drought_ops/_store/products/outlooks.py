"""The outlooks: the stations that they start from, the weather that they run on, and their rows.

Each station's baseline weather is cached in one row, so that no outlook reads thirty years of days.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._records import NO_VALUE, from_tenths
from drought_ops._store.db.bulk import Columns, array_text, copy_in, decode
from drought_ops._store.db.connection import dicts, execute, rows, scalar

SHARES = ("p_none", "p_light", "p_moderate", "p_severe", "p_extreme")
# The codes of null_reason.
NO_VALUE_TODAY, TOO_FEW_YEARS = 1, 2
ROOT_ZONE_TABLES = ("station_outlook", "irrigation_advice", "season_outlook")
CWDI_TABLE = "outlook"

# A cached day. Its supply is what CWDIwp counts: effective rain, and recorded irrigation.
PARTS_OF_A_UNIT = {"precip_mm": 10, "et0_mm": 1000, "temperature_c": 100, "supply_mm": 200}
CACHED_DAY = np.dtype(
    [
        ("precip_mm", "<u2"),
        ("et0_mm", "<u2"),
        ("temperature_c", "<i2"),
        ("supply_mm", "<u2"),
        ("is_from_normals", "?"),
        ("is_missing", "?"),
    ]
)

BIAS_LEAD_DAYS = 7  # The part of each past forecast from which its bias is learnt.
_PAST_ISSUE = np.dtype(
    [
        ("issued", ">i4"),
        ("header", "V20"),
        ("rain", [("size", ">i4"), ("tenths", ">i2")], BIAS_LEAD_DAYS),
    ]
)
_SOURCES = "unnest(%(keys)s::int[], %(sources)s::text[]) w (station_key, source)"


class Today(NamedTuple):
    """A station on the data day, where the outlooks of its root zone start."""

    station_key: int
    station_id: str
    first_year: int  # That of its latest stored state, or else of its first day.
    crop: int | None
    season_grade: int | None
    season_deficit_pct: float | None
    graded_index: float | None
    irrigation_need_mm: float | None


class CwdiToday(NamedTuple):
    """A station on the data day, while a rain-fed crop stands there that CWDIwp judges."""

    station_key: int
    station_id: str
    cropping: str
    calendar_province: str | None
    season_day: int
    supply_mm: float | None
    demand_mm: float | None


class CachedWeather(NamedTuple):
    """Some days of each of a station's baseline years."""

    first_year: int
    fitted_years: list[int]  # those of its root-zone fit
    days: NDArray[np.void]  # `CACHED_DAY` records by (day, year from the first)


def stations_on(conn: Connection, day: date, layout: str) -> list[Today]:
    """Return the stations that have indices on a day. Only states in this layout count."""
    found = rows(
        conn,
        """SELECT station_key, s.station_id, coalesce(k.year, extract(year FROM s.first_date)::int),
                  d.crop, d.season_grade, d.season_deficit_pct, d.graded_index, d.irrigation_need_mm
           FROM drought_store.site s
           JOIN drought_store.index_daily d USING (station_key)
           LEFT JOIN LATERAL (
               SELECT year FROM drought_store.station_state
               WHERE station_key = s.station_key AND year <= %(year)s AND layout = %(layout)s
               ORDER BY year DESC LIMIT 1) k ON true
           WHERE d.date = %(day)s AND s.first_date <= %(day)s
           ORDER BY 3, d.crop, d.season_day, station_key""",
        day=day,
        year=day.year,
        layout=layout,
    )
    return [Today._make(row) for row in found]


def cwdi_stations_on(conn: Connection, day: date) -> list[CwdiToday]:
    """Return the stations judged by cwdi_wp where the crop stands on a day that has indices."""
    sql = """SELECT station_key, s.station_id, s.cropping, s.calendar_province, d.season_day,
                    d.supply_mm::float8, d.demand_mm::float8
             FROM drought_store.site s JOIN drought_store.index_daily d USING (station_key)
             WHERE s.season_index = 'cwdi_wp' AND d.date = %(day)s
               AND d.season_day > 0 AND NOT drought_store.has_flag(d.flags, 'needs_irrigation')
             ORDER BY station_key"""
    return [CwdiToday._make(row) for row in rows(conn, sql, day=day)]


def read_whole_seasons(
    conn: Connection, keys: Sequence[int], first_year: int, last_year: int
) -> dict[int, list[int]]:
    """Return each station's years of emergence whose season still had CWDIwp at maturity."""
    sql = """SELECT station_key, array_agg(year ORDER BY year)
             FROM drought_store.index_daily,
                  LATERAL (SELECT extract(year FROM date - season_day + 1)::int) y (year)
             WHERE station_key = ANY(%(keys)s::int[]) AND flags & drought_store.flag('mature') <> 0
               AND date BETWEEN make_date(%(first)s, 1, 1) AND make_date(%(last)s + 1, 12, 31)
               AND year BETWEEN %(first)s AND %(last)s AND cwdi_wp IS NOT NULL
             GROUP BY 1"""
    return dict(rows(conn, sql, keys=list(keys), first=first_year, last=last_year))


def replace_rows(
    conn: Connection, table: str, day: date, keys: Sequence[int], columns: Columns
) -> None:
    """Store these stations' rows of a day, in place of any that they had."""
    sql = f"""DELETE FROM drought_store.{table}
              WHERE date = %(day)s AND station_key = ANY(%(keys)s::int[])"""
    execute(conn, sql, day=day, keys=list(keys))
    copy_in(conn, f"drought_store.{table}", columns)


def keep_only(conn: Connection, tables: Sequence[str], day: date, keys: Sequence[int]) -> None:
    """Remove the day's rows of all other stations."""
    for table in tables:
        sql = f"""DELETE FROM drought_store.{table}
                  WHERE date = %(day)s AND station_key <> ALL(%(keys)s::int[])"""
        execute(conn, sql, day=day, keys=list(keys))


def has_day(conn: Connection, day: date) -> bool:
    sql = "SELECT 1 FROM drought_store.station_outlook WHERE date = %(day)s LIMIT 1"
    return bool(rows(conn, sql, day=day))


def count_without_cwdi_outlook(conn: Connection, day: date) -> int:
    sql = "SELECT count(reason) FROM drought_store.outlook WHERE date = %(day)s"
    return int(scalar(conn, sql, day=day))


def read_view(
    conn: Connection, view: str, day: date, station_id: str | None = None
) -> list[dict[str, Any]]:
    sql = f"""SELECT * FROM drought.{view} WHERE date = %(day)s
              AND (%(id)s IS NULL OR station_id = %(id)s) ORDER BY 1, 2, 3, 4"""
    return dicts(conn, sql, day=day, id=station_id)


def raise_alerts(conn: Connection, day: date, probability: float, quiet_days: int) -> None:
    """Alert to stations that are likely to reach severe within a week, and are not there yet."""
    sql = """INSERT INTO drought_store.alert (once_key, kind, data_date, station_key, grade, detail)
             SELECT concat_ws(':', 'outlook', station_key, date), 'outlook', date, station_key, 3,
                    jsonb_build_object('probability', p_severe_within_7, 'issued', issued)
             FROM drought_store.station_outlook
             WHERE date = %(day)s AND grade < 3 AND p_severe_within_7 >= %(probability)s::real
               AND station_key NOT IN (
                   SELECT station_key FROM drought_store.alert
                   WHERE kind = 'outlook' AND data_date > %(day)s - %(quiet)s)
             ON CONFLICT (once_key) DO NOTHING"""
    execute(conn, sql, day=day, probability=probability, quiet=quiet_days)


def days_older_than(conn: Connection, kept_days: int) -> list[date]:
    """Return the days with outlooks that lie further than this behind the latest indices."""
    sql = """SELECT DISTINCT date FROM drought_store.station_outlook
             WHERE date < (SELECT max(last_date) FROM drought_store.progress) - %(days)s
             ORDER BY date"""
    return [day for (day,) in rows(conn, sql, days=kept_days)]


def keep_scores(conn: Connection, day: date) -> None:
    """Store the sums of a day's scores. A day whose outlooks were made again counts once."""
    sql = """DELETE FROM drought_store.forecast_score WHERE date = %(day)s
                 AND EXISTS (SELECT FROM drought_store.station_outlook WHERE date = %(day)s);
             INSERT INTO drought_store.forecast_score
             SELECT * FROM drought_store.forecast_score_now WHERE date = %(day)s"""
    execute(conn, sql, day=day)


def lacking_weather(conn: Connection, keys: Sequence[int]) -> list[int]:
    """Return those of the stations whose fit is newer than their cached weather."""
    sql = """SELECT station_key FROM drought_store.current_calibration c
             LEFT JOIN drought_store.baseline_weather w USING (station_key)
             WHERE station_key = ANY(%(keys)s::int[]) AND w.version IS DISTINCT FROM c.version"""
    return [key for (key,) in rows(conn, sql, keys=list(keys))]


def read_fitted_years(conn: Connection, keys: Sequence[int]) -> list[list[int]]:
    """Return the years of each station's root-zone fit; without one, the few that it has."""
    sql = """SELECT c.parts #> '{root_zone, years}', n.precip_years, n.temperature_years
             FROM unnest(%(keys)s::int[]) WITH ORDINALITY k (station_key, place)
             LEFT JOIN drought_store.current_calibration c USING (station_key)
             LEFT JOIN drought_store.normals n USING (normals_id) ORDER BY place"""
    found = rows(conn, sql, keys=list(keys))
    return [fitted or sorted(set(rain or ()) & set(heat or ())) for fitted, rain, heat in found]


def save_weather(conn: Connection, key: int, weather: CachedWeather, normals: bytes) -> None:
    """Cache all 365 days of a station's baseline years, for its current fit."""
    execute(
        conn,
        """DELETE FROM drought_store.baseline_weather WHERE station_key = %(key)s;
           INSERT INTO drought_store.baseline_weather
               (station_key, version, first_year, last_year, years, weather, normals)
           SELECT station_key, version, %(first)s, %(last)s, %(years)s::smallint[], %(days)s,
                  %(normals)s
           FROM drought_store.current_calibration WHERE station_key = %(key)s""",
        key=key,
        first=weather.first_year,
        last=weather.first_year + weather.days.shape[1] - 1,
        years=weather.fitted_years,
        days=weather.days.tobytes(),
        normals=normals,
    )


def read_weather(
    conn: Connection, keys: Sequence[int], first_slot: int, days: int
) -> dict[int, CachedWeather]:
    """Return some days of the cached years. Days past 31 December start again from January."""
    sql = """SELECT station_key, first_year, years, n_years,
                    substring(weather FROM %(first)s * size + 1 FOR %(days)s * size)
                    || substring(weather FOR greatest(%(first)s + %(days)s - 365, 0) * size)
             FROM drought_store.baseline_weather,
                  LATERAL (SELECT last_year - first_year + 1) n (n_years),
                  LATERAL (SELECT %(size)s * n_years) s (size)
             WHERE station_key = ANY(%(keys)s::int[])"""
    found = rows(conn, sql, keys=list(keys), first=first_slot, days=days, size=CACHED_DAY.itemsize)
    return {
        key: CachedWeather(first_year, years, np.frombuffer(part, CACHED_DAY).reshape(-1, count))
        for key, first_year, years, count, part in found
    }


def read_normals(conn: Connection, keys: Sequence[int]) -> list[bytes | None]:
    """Return the record of normals that was cached with each station's weather."""
    sql = """SELECT normals FROM unnest(%(keys)s::int[]) WITH ORDINALITY k (station_key, place)
             LEFT JOIN drought_store.baseline_weather USING (station_key) ORDER BY place"""
    return [normals for (normals,) in rows(conn, sql, keys=list(keys))]


def read_bias(
    conn: Connection, sources: Mapping[int, str], after: date, day: date
) -> dict[int, NDArray[np.float64]]:
    """Return the quantiles of each station and its source, if fitted between these days."""
    sql = f"""SELECT station_key, quantiles_mm
              FROM {_SOURCES} JOIN drought_store.forecast_bias USING (station_key, source)
              WHERE fitted_on > %(after)s AND fitted_on <= %(day)s"""
    keys, names = list(sources), list(sources.values())
    found = rows(conn, sql, keys=keys, sources=names, after=after, day=day)
    return {key: np.array(quantiles) for key, quantiles in found}


def save_bias(
    conn: Connection, key: int, source: str, day: date, quantiles: NDArray[np.float64]
) -> None:
    sql = """INSERT INTO drought_store.forecast_bias
             VALUES (%(key)s, %(source)s, %(day)s, %(found)s) ON CONFLICT (station_key, source)
             DO UPDATE SET fitted_on = excluded.fitted_on, quantiles_mm = excluded.quantiles_mm"""
    execute(conn, sql, key=key, source=source, day=day, found=quantiles.tolist())


def read_past_rain(
    conn: Connection, sources: Mapping[int, str], first: date, day: date, fewest: int
) -> dict[int, tuple[NDArray[np.datetime64], NDArray[np.float64]]]:
    """Return the days of a station's issues before a day, and their first member's first week."""
    theirs = """f.station_key = w.station_key AND f.source = w.source
                AND f.issued >= %(first)s AND f.issued < %(day)s"""
    found = rows(
        conn,
        f"""SELECT station_key, (
                SELECT string_agg(date_send(issued) || array_send(
                    (precip_mm[:least(days, %(lead)s)] || %(padding)s::int2[])[:%(lead)s]), '')
                FROM drought_store.current_forecast f WHERE {theirs})
            FROM {_SOURCES}
            WHERE (SELECT count(*) FROM drought_store.forecast f WHERE {theirs}) >= %(fewest)s""",
        keys=list(sources),
        sources=list(sources.values()),
        first=first,
        day=day,
        lead=BIAS_LEAD_DAYS,
        padding=array_text([NO_VALUE] * BIAS_LEAD_DAYS),
        fewest=fewest,
    )
    past = {}
    for key, packed in found:
        issues = np.frombuffer(packed or b"", _PAST_ISSUE)
        tenths, issued = issues["rain"]["tenths"], decode(issues, {"issued": "M8[D]"})["issued"]
        past[key] = issued, from_tenths(tenths)
    return past
