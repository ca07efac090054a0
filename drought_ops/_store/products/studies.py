"""What the studies read of the monitor's own data, and where they put their results."""

import io
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import pandas as pd
from sqlalchemy import Connection

from drought_ops._store.db.bulk import copy_out
from drought_ops._store.db.connection import dicts, execute, frame, rows

WEEKLY_INDICES = ("pdsi", "sc_pdsi", "irr_pdsi", "m_pdsi", "m_pdsi_scaled")
MONTHLY_INDICES = {"spi_3": "spi[3]", "spei_3": "spei[3]", "speii_3": "speii[3]"}
DAILY_INDICES = ("mci", "cwdi_wp", "cwdi_pct")


class StudiedStation(NamedTuple):
    """A row of `read_stations`."""

    station_id: str
    station_key: int
    province: str | None
    lat: float
    lon: float
    cropping: str
    is_rain_fed: bool
    wilting_point_pct: float
    irrigation_degree: float
    soil_texture: str
    version: int  # of its current fit
    season_index: str
    calendar_province: str | None


def replace_results(conn: Connection, table: str, results: pd.DataFrame | None) -> None:
    """Replace a study's table. Its rows hold text, which the binary path does not take."""
    execute(conn, f"DELETE FROM drought_store.{table}")
    if results is not None:
        # A column of whole numbers with gaps must not be written as 2001.0.
        text = results.convert_dtypes().to_csv(index=False, header=False)
        sql = f"COPY drought_store.{table} ({', '.join(results.columns)}) FROM STDIN (FORMAT csv)"
        cursor: Any = conn.connection.cursor()
        with cursor:
            cursor.copy_expert(sql, io.StringIO(text))


def read_stations(conn: Connection) -> pd.DataFrame:
    """Return the stations that have indices, by id."""
    sql = """SELECT s.station_id, station_key, province, lat, lon, cropping, is_rain_fed,
                    wilting_point_pct, irrigation_degree, soil_texture,
                    c.version, season_index, calendar_province
             FROM drought_store.site s JOIN drought_store.progress USING (station_key)
             JOIN drought_store.current_calibration c USING (station_key) ORDER BY 1"""
    return frame(conn, sql).set_index("station_id", drop=False).rename_axis(None)


def read_grades(conn: Connection) -> list[dict[str, object]]:
    return dicts(conn, "SELECT * FROM drought.grade")


def read_palmer_classes(conn: Connection) -> pd.DataFrame:
    return frame(conn, "SELECT * FROM drought.palmer_class ORDER BY class")


def read_rsm_classes(conn: Connection) -> pd.DataFrame:
    return frame(conn, "SELECT * FROM drought.rsm_class ORDER BY class")


def read_crop_areas(conn: Connection) -> pd.DataFrame:
    """Return a row for each province."""
    sql = "SELECT crop_area, name_zh, name_en, unnest(provinces) AS province FROM drought.crop_area"
    return frame(conn, sql)


def stations_in(conn: Connection, region: str) -> dict[str, float]:
    """Return the ids of the stations in a region, each with the region's area."""
    sql = """SELECT station_id, area_km2 FROM drought_store.stations_in(%(region)s)
             JOIN drought_store.station USING (station_key)"""
    return dict(map(tuple, rows(conn, sql, region=region)))


def read_weekly(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    names = (*WEEKLY_INDICES, "soil_water_mm", "rainfed_soil_water_mm")
    return _read_series(conn, "index_weekly", "week_end", {name: name for name in names}, keys)


def read_monthly(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    return _read_series(conn, "index_monthly", "month", MONTHLY_INDICES, keys)


def read_root_zone(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return the daily index, the sum of its two parts, and three conditions as 1 or 0."""
    columns = {
        "root_zone_index": "root_zone_index",
        "parts": "recent_index + reserve_index",
        "is_corrected": "drought_store.has_flag(flags, 'corrected')::int::real",
        "is_irrigated": "drought_store.has_flag(flags, 'irrigated')::int::real",
        "has_reading": "(rsm_pct IS NOT NULL)::int::real",
    }
    return _read_series(conn, "index_daily", "date", columns, keys)


def read_monthly_scales(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return sc_pdsi, and spei_1 to speii_12."""
    scales = {f"{name}_{k}": f"{name}[{k}]" for name in ("spei", "speii") for k in range(1, 13)}
    palmer = _read_series(conn, "palmer_monthly", "month", {"sc_pdsi": "sc_pdsi"}, keys)
    return _read_series(conn, "index_monthly", "month", scales, keys).merge(palmer, "left")


def read_monthly_ndvi(conn: Connection, station_ids: Sequence[str]) -> pd.DataFrame:
    """Return each month's greatest NDVI, since cloud and haze only lower it."""
    sql = """SELECT station_id, date_trunc('month', date)::date AS date, max(ndvi) AS ndvi
             FROM drought.ndvi WHERE station_id = ANY(%(ids)s) GROUP BY 1, 2"""
    return frame(conn, sql, ids=list(station_ids))


def read_soil(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return the volumetric content of unfrozen soil in the top metre."""
    found = copy_out(
        conn,
        """SELECT station_key, date, depth_cm::float8,
                  avg(coalesce(vwc_pct, relative_pct * field_capacity_pct / 100))::float8
           FROM drought_store.station_soil JOIN drought_store.site USING (station_key)
           WHERE station_key = ANY(%(keys)s) AND is_frozen IS NOT TRUE AND depth_cm <= 100
             AND coalesce(vwc_pct, relative_pct) IS NOT NULL
           GROUP BY 1, 2, 3""",
        {"station_key": "i4", "date": "M8[D]", "depth_cm": "f8", "vwc_pct": "f8"},
        keys=list(keys),
    )
    return pd.DataFrame(found)


def read_rsm_weeks(conn: Connection, keys: Sequence[int]) -> pd.DataFrame:
    """Return RSM and each index, averaged by week over the days that have a reading."""
    values = {
        **{name: f"d.{name}" for name in ("rsm_pct", *DAILY_INDICES)},
        **{name: f"w.{name}" for name in WEEKLY_INDICES},
        **{name: f"m.{column}" for name, column in MONTHLY_INDICES.items()},
    }
    means = ", ".join(f"coalesce(avg({column}), 'NaN')" for column in values.values())
    found = copy_out(
        conn,
        f"""SELECT station_key, (52 * year + week)::int, {means}
            FROM (SELECT DISTINCT station_key, date, extract(year FROM date)::int AS year,
                         least((extract(doy FROM date)::int - 1) / 7, 51) AS week
                  FROM drought_store.station_soil WHERE station_key = ANY(%(keys)s)) r
            JOIN (SELECT * FROM drought_store.index_daily WHERE station_key = ANY(%(keys)s)) d
                USING (station_key, date)
            LEFT JOIN (SELECT station_key AS key, week_start, {", ".join(WEEKLY_INDICES)}
                       FROM drought_store.index_weekly WHERE station_key = ANY(%(keys)s)) w
                ON (w.key, w.week_start) = (station_key, make_date(year, 1, 1) + 7 * week)
            LEFT JOIN (SELECT station_key AS key, month, spi, spei, speii
                       FROM drought_store.index_monthly WHERE station_key = ANY(%(keys)s)) m
                ON (m.key, m.month) = (station_key, date_trunc('month', date)::date)
            WHERE d.rsm_pct IS NOT NULL GROUP BY 1, 2""",
        {"station_key": "i4", "week": "i4"} | dict.fromkeys(values, "f8"),
        keys=list(keys),
    )
    return pd.DataFrame(found)


def read_worst_in_records(conn: Connection) -> pd.DataFrame:
    """Return each recorded drought at each of its stations, with the worst of each index.

    An index counts if it covers half the period. `grade` and `cwdi_wp` are grades already.
    """
    weekly = ", ".join(
        f"CASE WHEN 14 * count({name}) >= days THEN min({name}) END AS {name}"
        for name in WEEKLY_INDICES
    )
    return frame(
        conn,
        f"""WITH record AS (
                SELECT row_number() OVER () AS record, *, end_date - start_date + 1 AS days
                FROM drought.recorded_drought
            ), place AS (
                SELECT station_id AS name, false AS is_region, station_key FROM drought_store.site
                UNION ALL
                SELECT region, true, station_key FROM (SELECT DISTINCT region FROM record) r,
                       drought_store.stations_in(region)
            )
            SELECT record, r.station_id, region, start_date, end_date, r.grade AS recorded_grade,
                   d.grade, d.mci, d.root_zone_index, w.*, m.spei_3,
                   CASE WHEN s.season_index = 'cwdi_wp' AND d.has_cwdi
                        THEN coalesce(e.grade, 0) END AS cwdi_wp
            FROM record r
            LEFT JOIN place p
                ON (p.name, p.is_region) = (coalesce(r.station_id, region), region IS NOT NULL)
            LEFT JOIN drought_store.site s USING (station_key),
            LATERAL (SELECT CASE WHEN 2 * count(grade) >= days THEN max(grade) END AS grade,
                            CASE WHEN 2 * count(mci) >= days THEN min(mci) END AS mci,
                            CASE WHEN 2 * count(root_zone_index) >= days
                                 THEN min(root_zone_index) END AS root_zone_index,
                            2 * count(cwdi_wp) >= days AS has_cwdi
                     FROM drought_store.index_daily
                     WHERE station_key = p.station_key AND date BETWEEN start_date AND end_date) d,
            LATERAL (SELECT {weekly} FROM drought_store.index_weekly
                     WHERE station_key = p.station_key AND week_end >= start_date
                       AND week_start BETWEEN start_date - 9 AND end_date) w,
            LATERAL (SELECT CASE WHEN 62 * count(*) >= days THEN min(spei[3]) END AS spei_3
                     FROM drought_store.index_monthly
                     WHERE station_key = p.station_key AND spei[3] <> 'NaN'
                       AND month BETWEEN date_trunc('month', start_date)::date AND end_date) m,
            LATERAL (SELECT max(grade) AS grade FROM drought_store.event
                     WHERE station_key = p.station_key AND index_name = 'cwdi_wp'
                       AND status IN ('ongoing', 'ended')
                       AND start_date <= r.end_date AND end_date >= r.start_date) e
            ORDER BY start_date, record""",
    )


def stations_behind(conn: Connection) -> list[str]:
    """Return the stations whose inputs have changed since their indices or events were made."""
    sql = """SELECT DISTINCT station_id FROM drought_store.ledger
             JOIN drought_store.progress p ON station_key = key
             JOIN drought_store.station USING (station_key)
             WHERE product IN ('indices', 'events') AND stale_from <= p.last_date ORDER BY 1"""
    return [row.station_id for row in rows(conn, sql)]


def estimates_on(conn: Connection, day: date) -> pd.DataFrame:
    """Return the rows that `drought.yield_estimate` would have on a day."""
    return frame(conn, "SELECT * FROM drought.yield_estimate_on(%(day)s) ORDER BY 1, 2", day=day)


def read_yields(conn: Connection) -> pd.DataFrame:
    return frame(conn, "SELECT * FROM drought.crop_yield ORDER BY station_id, region, year")


def read_crop_weeks(conn: Connection, station_id: str, first: int, last: int) -> pd.DataFrame:
    """Return the weekly indices of the crops harvested in some years."""
    sql = """SELECT * FROM drought_store.crop_week
             WHERE station_id = %(id)s AND week_start BETWEEN %(since)s AND %(until)s"""
    return frame(conn, sql, id=station_id, since=date(first - 1, 8, 1), until=date(last, 12, 31))


def read_events(conn: Connection, key: int, index_name: str) -> pd.DataFrame:
    sql = """SELECT start_date, end_date, severity FROM drought_store.event
             WHERE station_key = %(key)s AND index_name = %(index_name)s
               AND status IN ('ongoing', 'ended')"""
    return frame(conn, sql, key=key, index_name=index_name)


def read_searched_days(conn: Connection, key: int, index_name: str) -> "pd.Series[float]":
    """Return, by year, the days with data in which events have been looked for."""
    sql = """SELECT year, valid_days FROM drought_store.event_year
             WHERE station_key = %(key)s AND index_name = %(index_name)s"""
    return pd.Series(dict(map(tuple, rows(conn, sql, key=key, index_name=index_name))), dtype=float)


def _read_series(
    conn: Connection, table: str, day: str, columns: Mapping[str, str], keys: Sequence[int]
) -> pd.DataFrame:
    values = ", ".join(f"coalesce({column}, 'NaN')" for column in columns.values())
    found = copy_out(
        conn,
        f"""SELECT station_key, {day}, {values} FROM drought_store.{table}
            WHERE station_key = ANY(%(keys)s) ORDER BY 1, 2""",
        {"station_key": "i4", "date": "M8[D]"} | dict.fromkeys(columns, "f4"),
        keys=list(keys),
    )
    return pd.DataFrame(found)
