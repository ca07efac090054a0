"""What a bulletin reads, as plain rows. Nothing here looks past the day that it is given."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, execute, rows, scalar
from drought_ops._store.inputs.regions import ALBERS, SERVICE_GRACE_DAYS

Row = dict[str, Any]

SOIL_AGE_DAYS = 10


def hold_still(conn: Connection) -> None:
    """Make the rest of a new transaction see one state of the database."""
    execute(conn, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    execute(conn, "SET LOCAL jit = off")


def grades(conn: Connection) -> list[Row]:
    return dicts(conn, "SELECT * FROM drought.grade ORDER BY grade")


def provinces(conn: Connection) -> list[Row]:
    sql = "SELECT province AS name, name_en, adcode FROM drought_store.province ORDER BY adcode"
    return dicts(conn, sql)


def regions_called(conn: Connection, name: str) -> list[Row]:
    """Return the regions with this id, else those with this name."""
    found = dicts(
        conn,
        """SELECT region_id, name, name_en, level, province FROM drought_store.region
           WHERE lower(%(name)s) IN (lower(region_id), lower(name), lower(name_en))
              OR level = 'province' AND province = %(name)s
           ORDER BY area_km2 DESC, region_id""",
        name=name,
    )
    return [region for region in found if region["region_id"] == name] or found


def regions_within(conn: Connection, region_id: str | None) -> list[Row]:
    """Return all regions, or one and the smaller ones whose middle lies in it."""
    return dicts(
        conn,
        """SELECT r.region_id, r.name, r.name_en, r.level, r.parent_id, r.province
           FROM drought_store.region r
           WHERE %(id)s IS NULL OR r.region_id = %(id)s OR EXISTS (
               SELECT FROM drought_store.region o
               WHERE o.region_id = %(id)s AND o.level <> r.level AND r.area_km2 < o.area_km2 * 0.999
                 AND o.outline && r.outline
                 AND ST_Intersects(o.outline, ST_PointOnSurface(ST_MakeValid(r.outline))))
           ORDER BY r.region_id""",
        id=region_id,
    )


def station_regions(conn: Connection) -> list[Row]:
    """Return, for each station and level, the region that holds it or is within 5 km of it."""
    return dicts(
        conn,
        """SELECT DISTINCT ON (s.station_id, r.level) s.station_id, r.level, r.region_id
           -- All at once, since each call sets the projection up anew.
           FROM (SELECT array_agg(station_id) AS ids,
                        ST_Transform(ST_Collect(geom), %(albers)s) AS spots
                 FROM drought_store.site) a
           CROSS JOIN ROWS FROM (unnest(ids), ST_Dump(spots)) s (station_id, path, geom)
           JOIN drought_store.region_piece p ON ST_DWithin(p.geom, s.geom, 5000)
           JOIN drought_store.region r USING (region_key)
           WHERE r.level IN ('province', 'prefecture', 'county') OR ST_Intersects(p.geom, s.geom)
           ORDER BY s.station_id, r.level, ST_Distance(p.geom, s.geom), r.region_id""",
        albers=ALBERS,
    )


def areas(conn: Connection, day: date, level: str | None) -> tuple[dict[str, list[float]], str]:
    """Return each region's km2 in each grade and then without data, and what land is counted."""
    found = rows(
        conn,
        """SELECT region_id, array_agg(area_km2 ORDER BY grade NULLS LAST), denominator
           FROM drought.region_status_on(%(day)s, %(level)s) GROUP BY region_id, denominator""",
        day=day,
        level=level,
    )
    return {region_id: km2 for region_id, km2, _ in found}, found[0].denominator


def stations_serving(conn: Connection, region_id: str, day: date) -> set[str]:
    """Return the stations whose cells reach into a region."""
    found = rows(
        conn,
        """SELECT station_id FROM drought_store.region
           JOIN drought_store.region_weight USING (region_key)
           JOIN drought_store.layout_cell USING (cell_id)
           JOIN drought_store.station USING (station_key)
           WHERE region_id = %(id)s AND layout = drought_store.layout_on(%(day)s)""",
        id=region_id,
        day=day,
    )
    return {station_id for (station_id,) in found}


def stations(conn: Connection, day: date, week_start: date) -> list[Row]:
    return dicts(
        conn,
        """SELECT s.station_key, s.station_id, s.name, s.province,
                  round(s.lon::numeric, 4)::float8 AS lon, round(s.lat::numeric, 4)::float8 AS lat,
                  s.cropping, s.season_index, s.grid_credit,
                  NOT s.is_rain_fed OR coalesce(d.is_irrigated, false) AS is_irrigated,
                  coalesce(s.first_date > %(day)s, false) AS opens_later,
                  coalesce(%(day)s BETWEEN s.first_date AND s.last_date + %(grace)s, false)
                      AS is_in_service,
                  o.precip IS NOT NULL AS has_reported,
                  coalesce(t.reviewed_grade, t.grade) AS grade, t.grade AS computed_grade,
                  coalesce(t.basis, CASE WHEN t.reviewed_grade IS NOT NULL THEN 'review' END)
                      AS basis,
                  t.season_grade, t.crop, t.stage, t.null_reason,
                  coalesce(t.is_estimated, false) AS is_estimated,
                  coalesce(t.is_borrowed, false) AS is_borrowed,
                  coalesce(d.is_critical_stage, false) AS is_critical_stage,
                  soil.rsm_pct, d.mci, w.m_pdsi_scaled, w.rainfed_m_pdsi_scaled,
                  d.root_zone_index, d.graded_index, d.held_by, d.rainfed_grade, d.mci_grade,
                  d.season_deficit_pct, d.cwdi_wp, d.grade_method,
                  coalesce(d.is_irrigation_recorded, false) AS is_irrigation_recorded,
                  s.station_key IN (
                      SELECT station_key FROM drought_store.layout_cell
                      JOIN drought_store.cell USING (cell_id)
                      WHERE layout = (SELECT drought_store.layout_on(%(day)s))) AS has_cell
           FROM drought_store.site s
           LEFT JOIN drought.station_status_on(%(day)s) t USING (station_id)
           LEFT JOIN drought.index_daily d ON d.station_id = s.station_id AND d.date = %(day)s
           LEFT JOIN drought_store.weather o ON o.station_key = s.station_key AND o.date = %(day)s
           LEFT JOIN drought_store.index_weekly w
               ON w.station_key = s.station_key AND w.week_start = %(week_start)s
           LEFT JOIN LATERAL (
               SELECT rsm_pct FROM drought_store.index_daily i
               WHERE t.basis = 'rsm' AND i.station_key = s.station_key AND rsm_pct IS NOT NULL
                 AND i.date BETWEEN %(day)s - %(age)s AND %(day)s
               ORDER BY i.date DESC LIMIT 1) soil ON true
           ORDER BY s.station_id COLLATE "C" """,
        day=day,
        week_start=week_start,
        age=SOIL_AGE_DAYS,
        grace=SERVICE_GRACE_DAYS,
    )


def status(conn: Connection, day: date) -> dict[str, Row]:
    sql = """SELECT station_id, coalesce(reviewed_grade, grade) AS grade, basis, crop, season_grade
             FROM drought.station_status_on(%(day)s)"""
    return {row["station_id"]: row for row in dicts(conn, sql, day=day)}


def first_day(conn: Connection, keys: Sequence[int]) -> date | None:
    sql = """SELECT min(first_date) FROM drought_store.station
             WHERE station_key = ANY(%(keys)s::int[])"""
    day: date | None = scalar(conn, sql, keys=list(keys))
    return day


def last_report(conn: Connection, keys: Sequence[int], day: date) -> date | None:
    """Return the latest day, up to this one, with precipitation from any of the stations."""
    last: date | None = scalar(
        conn,
        """SELECT max(w.date) FROM unnest(%(keys)s::int[]) k (key), LATERAL (
               SELECT date FROM drought_store.weather
               WHERE station_key = key AND date BETWEEN %(day)s - %(grace)s AND %(day)s
                 AND precip IS NOT NULL ORDER BY date DESC LIMIT 1) w""",
        keys=list(keys),
        day=day,
        grace=SERVICE_GRACE_DAYS,
    )
    return last


def last_crop_days(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> dict[int, date]:
    found = rows(
        conn,
        """SELECT station_key, max(date) FROM drought_store.index_daily
           WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
             AND crop IS NOT NULL GROUP BY 1""",
        keys=list(keys),
        first=first,
        last=last,
    )
    return dict(map(tuple, found))


def grade_counts(conn: Connection, keys: Sequence[int], days: Sequence[date]) -> list[Row]:
    return dicts(
        conn,
        """SELECT date, grade, count(*) AS stations FROM (
               SELECT date, coalesce(r.grade, i.grade) AS grade FROM drought_store.index_daily i
               LEFT JOIN drought_store.reviewed_day r USING (station_key, date)
               WHERE station_key = ANY(%(keys)s::int[]) AND date = ANY(%(days)s)) shown
           WHERE grade IS NOT NULL
           GROUP BY 1, 2""",
        keys=list(keys),
        days=list(days),
    )


def soil_moisture(conn: Connection, keys: Sequence[int], first: date, last: date) -> list[Row]:
    """Return each station's last reading in a span, as percent of field capacity."""
    return dicts(
        conn,
        """SELECT DISTINCT ON (station_key) station_key,
                  avg(pct) FILTER (WHERE depth_cm <= 20 AND NOT is_frozen) AS soil_20cm_pct,
                  CASE WHEN max(depth_cm) >= 40 AND NOT bool_or(is_frozen) THEN avg(pct) END
                      AS soil_50cm_pct
           FROM (SELECT station_key, m.date, m.depth_cm, coalesce(m.is_frozen, false) AS is_frozen,
                        coalesce(m.relative_pct, 100 * m.vwc_pct / s.field_capacity_pct) AS pct
                 FROM drought_store.station_soil m JOIN drought_store.site s USING (station_key)
                 WHERE station_key = ANY(%(keys)s::int[]) AND m.depth_cm <= 50
                   AND m.date BETWEEN %(first)s AND %(last)s) readings
           WHERE pct IS NOT NULL OR is_frozen
           GROUP BY station_key, date ORDER BY station_key, date DESC""",
        keys=list(keys),
        first=first,
        last=last,
    )


def irrigation_weeks(conn: Connection, keys: Sequence[int], first: date, last: date) -> list[Row]:
    """Return, by finished week, the stations' mean index with and without their irrigation."""
    return dicts(
        conn,
        """SELECT week_end, avg(m_pdsi_scaled::numeric)::float8 AS irrigated,
                  avg(rainfed_m_pdsi_scaled::numeric)::float8 AS rain_fed,
                  avg(irrigation_mm::numeric)::float8 AS irrigation_mm
           FROM drought_store.index_weekly
           WHERE station_key = ANY(%(keys)s::int[]) AND week_start BETWEEN %(first)s AND %(last)s
             AND week_end <= %(last)s AND m_pdsi_scaled IS NOT NULL
             AND rainfed_m_pdsi_scaled IS NOT NULL
           GROUP BY 1 ORDER BY 1""",
        keys=list(keys),
        first=first,
        last=last,
    )


def irrigation_mm(conn: Connection, keys: Sequence[int], first: date, last: date) -> float:
    """Return the irrigation of a span, summed over its days and over the stations."""
    sql = """SELECT coalesce(sum(irrigation_mm::numeric), 0) FROM drought_store.index_daily
             WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s"""
    return float(scalar(conn, sql, keys=list(keys), first=first, last=last))


def season_outlook(conn: Connection, day: date) -> list[Row]:
    return dicts(
        conn,
        """SELECT station_id, crop, maturity_date,
                  ARRAY[p_none, p_light, p_moderate, p_severe, p_extreme] AS probabilities
           FROM drought.season_outlook WHERE date = %(day)s AND p_none IS NOT NULL
           ORDER BY station_id""",
        day=day,
    )


def outlook(conn: Connection, day: date) -> list[Row]:
    return dicts(
        conn,
        """SELECT station_id, maturity_date, season_grade, deficit_mm, rain_needed_mm, n_years,
                  ARRAY[p_none, p_light, p_moderate, p_severe, p_extreme] AS probabilities
           FROM drought.outlook WHERE date = %(day)s AND p_none IS NOT NULL ORDER BY station_id""",
        day=day,
    )


def joint_risks(conn: Connection, cases: Sequence[tuple[str, str, float, float]]) -> list[Row]:
    """Return the rarity of each station, index, duration in days and severity."""
    if not cases:
        return []
    ids, indices, days, severities = map(list, zip(*cases, strict=True))
    return dicts(
        conn,
        """SELECT j.return_period_years, j.is_beyond_record, j.both_probability
           FROM unnest(%(ids)s::text[], %(indices)s::text[], %(days)s::float8[],
                       %(severities)s::float8[]) WITH ORDINALITY e (id, name, days, severity, place)
           LEFT JOIN LATERAL drought.joint_risk(e.id, e.days, e.severity, e.name) j ON true
           ORDER BY e.place""",
        ids=ids,
        indices=indices,
        days=days,
        severities=severities,
    )


def conditional_risks(
    conn: Connection, station_id: str, index_name: str, cases: Sequence[tuple[float, float]]
) -> list[Row]:
    """Return P(S <= s | D >= d) and P(D <= d | S >= s) for each duration d and severity s."""
    days, severities = map(list, zip(*cases, strict=True))
    return dicts(
        conn,
        """SELECT drought.probability_severity_at_most(%(id)s, s, d, %(index)s) AS severity,
                  drought.probability_duration_at_most(%(id)s, d, s, %(index)s) AS duration
           FROM unnest(%(days)s::float8[], %(severities)s::float8[]) WITH ORDINALITY e (d, s, place)
           ORDER BY place""",
        id=station_id,
        index=index_name,
        days=days,
        severities=severities,
    )


def risk_models(conn: Connection, index_name: str) -> list[Row]:
    return dicts(
        conn,
        """SELECT station_id, n_events, n_years, duration_dist, severity_dist, copula, kendall_tau,
                  cardinality(warnings) > 0 AS has_warnings
           FROM drought.risk_model WHERE index_name = %(index)s ORDER BY station_id""",
        index=index_name,
    )


def risk_grades(conn: Connection, index_name: str) -> list[Row]:
    return dicts(
        conn,
        """SELECT station_id, grade, probability, probability_low, probability_high,
                  return_period_years, is_beyond_record, method
           FROM drought.risk WHERE index_name = %(index)s ORDER BY station_id, grade""",
        index=index_name,
    )


def stations_by_year(conn: Connection, keys: Sequence[int], index_name: str) -> dict[int, set[str]]:
    """Return, by year, the stations that had the index on most of the days that they should."""
    found = rows(
        conn,
        """SELECT year, array_agg(station_id)
           FROM drought_store.event_year JOIN drought_store.station USING (station_key)
           WHERE station_key = ANY(%(keys)s::int[]) AND index_name = %(index)s
             AND 2 * valid_days > expected_days
           GROUP BY year""",
        keys=list(keys),
        index=index_name,
    )
    return {year: set(ids) for year, ids in found}
