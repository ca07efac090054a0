"""What a bulletin reads. Nothing here looks past the day that it is given.

Rows that go into the facts as they are come as dicts, whose keys are released.
"""

from collections.abc import Sequence
from datetime import date
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, execute, rows, scalar
from drought_ops._store.inputs.regions import ALBERS, SERVICE_GRACE_DAYS

SOIL_AGE_DAYS = 10


class Province(NamedTuple):
    name: str
    name_en: str
    adcode: int


class ListedRegion(NamedTuple):
    region_id: str
    name: str
    name_en: str | None
    level: str
    parent_id: str | None
    province: str | None


class ShownStatus(NamedTuple):
    """A station on another day than the bulletin's, with a reviewer's grade if it had one."""

    grade: int | None = None
    basis: str | None = None
    crop: str | None = None
    season_grade: int | None = None


class SeasonChances(NamedTuple):
    """A row of either season outlook. That of CWDIwp has the last two, and no crop."""

    station_id: str
    maturity_date: date
    probabilities: list[float]  # of grades 0 to 4
    crop: str | None
    rain_needed_mm: float | None = None
    n_years: int | None = None


class StationChances(NamedTuple):
    station_id: str
    source: str
    issued: date | None
    p_relief_within_14: float | None
    moderate_or_worse: list[float]  # by lead


class ExpectedArea(NamedTuple):
    all_km2: float
    known_km2: float
    moderate_km2: float


class TouchedRegion(NamedTuple):
    """A region that a patch of drought reaches into, and how far."""

    region_id: str
    name: str
    name_en: str | None
    level: str
    area_km2: float
    area_pct: float


class JointRarity(NamedTuple):
    return_period_years: float | None
    is_beyond_record: bool
    both_probability: float | None


class GradeRarity(NamedTuple):
    station_id: str
    grade: int
    probability: float
    probability_low: float
    probability_high: float
    return_period_years: float | None
    is_beyond_record: bool


def hold_still(conn: Connection) -> None:
    """Make the rest of a new transaction see one state of the database."""
    execute(conn, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    execute(conn, "SET LOCAL jit = off")


def grades(conn: Connection) -> list[dict[str, Any]]:
    return dicts(conn, "SELECT * FROM drought.grade ORDER BY grade")


def provinces(conn: Connection) -> list[Province]:
    sql = "SELECT province, name_en, adcode FROM drought_store.province ORDER BY adcode"
    return [Province._make(row) for row in rows(conn, sql)]


def regions_called(conn: Connection, name: str) -> list[dict[str, Any]]:
    """Return the regions with this id, else those with this name."""
    sql = """SELECT region_id, name, name_en, level, province FROM drought_store.region
             WHERE lower(%(name)s) IN (lower(region_id), lower(name), lower(name_en))
                OR level = 'province' AND province = %(name)s
             ORDER BY area_km2 DESC, region_id"""
    found = dicts(conn, sql, name=name)
    return [region for region in found if region["region_id"] == name] or found


def regions_within(conn: Connection, region_id: str | None) -> list[ListedRegion]:
    """Return all regions, or one and the smaller ones whose middle lies in it."""
    sql = """SELECT r.region_id, r.name, r.name_en, r.level, r.parent_id, r.province
             FROM drought_store.region r
             WHERE %(id)s IS NULL OR r.region_id = %(id)s OR EXISTS (
                 SELECT FROM drought_store.region o
                 WHERE o.region_id = %(id)s AND o.level <> r.level
                   AND r.area_km2 < o.area_km2 * 0.999 AND o.outline && r.outline
                   AND ST_Intersects(o.outline, ST_PointOnSurface(ST_MakeValid(r.outline))))
             ORDER BY r.region_id"""
    return [ListedRegion._make(row) for row in rows(conn, sql, id=region_id)]


def station_regions(conn: Connection) -> dict[str, dict[str, str]]:
    """Return, by station and level, the region that holds it or is within 5 km of it."""
    sql = """SELECT DISTINCT ON (s.station_id, r.level) s.station_id, r.level, r.region_id
             -- All at once, since each call sets the projection up anew.
             FROM (SELECT array_agg(station_id) AS ids,
                          ST_Transform(ST_Collect(geom), %(albers)s) AS spots
                   FROM drought_store.site) a
             CROSS JOIN ROWS FROM (unnest(ids), ST_Dump(spots)) s (station_id, path, geom)
             JOIN drought_store.region_piece p ON ST_DWithin(p.geom, s.geom, 5000)
             JOIN drought_store.region r USING (region_key)
             WHERE r.level IN ('province', 'prefecture', 'county') OR ST_Intersects(p.geom, s.geom)
             ORDER BY s.station_id, r.level, ST_Distance(p.geom, s.geom), r.region_id"""
    found = rows(conn, sql, albers=ALBERS)
    holders: dict[str, dict[str, str]] = {}
    for station_id, level, region_id in found:
        holders.setdefault(station_id, {})[level] = region_id
    return holders


def areas(conn: Connection, day: date, level: str | None) -> tuple[dict[str, list[float]], str]:
    """Return each region's km2 in each grade and then without data, and what land is counted."""
    sql = """SELECT region_id, array_agg(area_km2 ORDER BY grade NULLS LAST), denominator
             FROM drought.region_status_on(%(day)s, %(level)s) GROUP BY region_id, denominator"""
    found = rows(conn, sql, day=day, level=level)
    return {region_id: km2 for region_id, km2, _ in found}, found[0].denominator


def stations_serving(conn: Connection, region_id: str, day: date) -> set[str]:
    """Return the stations whose cells reach into a region."""
    sql = """SELECT station_id FROM drought_store.region
             JOIN drought_store.region_weight USING (region_key)
             JOIN drought_store.layout_cell USING (cell_id)
             JOIN drought_store.station USING (station_key)
             WHERE region_id = %(id)s AND layout = drought_store.layout_on(%(day)s)"""
    return {station_id for (station_id,) in rows(conn, sql, id=region_id, day=day)}


def stations(conn: Connection, day: date, week_start: date) -> list[dict[str, Any]]:
    """Return every station as the facts list it, with its values of a day and of a week."""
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


def status(conn: Connection, day: date) -> dict[str, ShownStatus]:
    sql = """SELECT station_id, coalesce(reviewed_grade, grade), basis, crop, season_grade
             FROM drought.station_status_on(%(day)s)"""
    return {row[0]: ShownStatus._make(row[1:]) for row in rows(conn, sql, day=day)}


def first_day(conn: Connection, keys: Sequence[int]) -> date | None:
    sql = """SELECT min(first_date) FROM drought_store.station
             WHERE station_key = ANY(%(keys)s::int[])"""
    day: date | None = scalar(conn, sql, keys=list(keys))
    return day


def last_report(conn: Connection, keys: Sequence[int], day: date) -> date | None:
    """Return the latest day, up to this one, with precipitation from any of the stations."""
    sql = """SELECT max(w.date) FROM unnest(%(keys)s::int[]) k (key), LATERAL (
                 SELECT date FROM drought_store.weather
                 WHERE station_key = key AND date BETWEEN %(day)s - %(grace)s AND %(day)s
                   AND precip IS NOT NULL ORDER BY date DESC LIMIT 1) w"""
    last: date | None = scalar(conn, sql, keys=list(keys), day=day, grace=SERVICE_GRACE_DAYS)
    return last


def last_crop_days(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> dict[int, date]:
    sql = """SELECT station_key, max(date) FROM drought_store.index_daily
             WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
               AND crop IS NOT NULL GROUP BY 1"""
    found = rows(conn, sql, keys=list(keys), first=first, last=last)
    return dict(map(tuple, found))


def grade_counts(
    conn: Connection, keys: Sequence[int], days: Sequence[date]
) -> dict[date, list[int]]:
    """Return how many of the stations had each grade, from 0 to 4, on each of these days."""
    sql = """SELECT date, grade, count(*) FROM (
                 SELECT date, coalesce(r.grade, i.grade) AS grade FROM drought_store.index_daily i
                 LEFT JOIN drought_store.reviewed_day r USING (station_key, date)
                 WHERE station_key = ANY(%(keys)s::int[]) AND date = ANY(%(days)s)) shown
             WHERE grade IS NOT NULL
             GROUP BY 1, 2"""
    found = rows(conn, sql, keys=list(keys), days=list(days))
    counts = {day: [0] * 5 for day in days}
    for day, grade, count in found:
        counts[day][grade] = count
    return counts


def soil_moisture(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> dict[int, tuple[float | None, float | None]]:
    """Return each station's last reading down to 20 and 50 cm, as percent of field capacity."""
    sql = """SELECT DISTINCT ON (station_key) station_key,
                    avg(pct) FILTER (WHERE depth_cm <= 20 AND NOT is_frozen),
                    CASE WHEN max(depth_cm) >= 40 AND NOT bool_or(is_frozen) THEN avg(pct) END
             FROM (SELECT station_key, m.date, m.depth_cm,
                          coalesce(m.is_frozen, false) AS is_frozen,
                          coalesce(m.relative_pct, 100 * m.vwc_pct / s.field_capacity_pct) AS pct
                   FROM drought_store.station_soil m JOIN drought_store.site s USING (station_key)
                   WHERE station_key = ANY(%(keys)s::int[]) AND m.depth_cm <= 50
                     AND m.date BETWEEN %(first)s AND %(last)s) readings
             WHERE pct IS NOT NULL OR is_frozen
             GROUP BY station_key, date ORDER BY station_key, date DESC"""
    found = rows(conn, sql, keys=list(keys), first=first, last=last)
    return {key: (to_20cm, to_50cm) for key, to_20cm, to_50cm in found}


def irrigation_weeks(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> list[dict[str, Any]]:
    """Return, by finished week, the stations' mean index with and without their irrigation."""
    sql = """SELECT week_end, avg(m_pdsi_scaled::numeric)::float8 AS irrigated,
                    avg(rainfed_m_pdsi_scaled::numeric)::float8 AS rain_fed,
                    avg(irrigation_mm::numeric)::float8 AS irrigation_mm
             FROM drought_store.index_weekly
             WHERE station_key = ANY(%(keys)s::int[]) AND week_start BETWEEN %(first)s AND %(last)s
               AND week_end <= %(last)s AND m_pdsi_scaled IS NOT NULL
               AND rainfed_m_pdsi_scaled IS NOT NULL
             GROUP BY 1 ORDER BY 1"""
    return dicts(conn, sql, keys=list(keys), first=first, last=last)


def mean_irrigation_mm(
    conn: Connection, keys: Sequence[int], first: date, last: date
) -> float | None:
    """Return a span's irrigation, as the mean of the stations where each day's is known."""
    sql = """SELECT avg(total_mm)::float8 FROM (
                 SELECT sum(amount_mm::numeric) AS total_mm FROM drought_store.irrigation_day
                 WHERE station_key = ANY(%(keys)s::int[]) AND date BETWEEN %(first)s AND %(last)s
                 GROUP BY station_key HAVING count(amount_mm) > %(last)s - %(first)s) whole"""
    mean_mm: float | None = scalar(conn, sql, keys=list(keys), first=first, last=last)
    return mean_mm


def season_outlook(conn: Connection, day: date) -> list[SeasonChances]:
    return _season_chances(conn, "season_outlook", "crop", day)


def cwdi_outlook(conn: Connection, day: date) -> list[SeasonChances]:
    return _season_chances(conn, "outlook", "NULL, rain_needed_mm, n_years", day)


def station_chances(conn: Connection, day: date) -> list[StationChances]:
    """Return each station's chances of moderate or worse, by lead, and what they rest on."""
    sql = """SELECT station_id, array_agg(chance ORDER BY lead_days)
             FROM (SELECT station_id, lead_days, sum(probability) AS chance
                   FROM drought.forecast_outlook WHERE date = %(day)s AND grade >= 2
                   GROUP BY 1, 2) l GROUP BY 1"""
    chances = dict(rows(conn, sql, day=day))
    # Joined here: the planner expects one row of a new date, and would pair every two stations.
    sql = """SELECT station_id, source, issued, p_relief_within_14 FROM drought.station_outlook
             WHERE date = %(day)s ORDER BY station_id"""
    found = (row for row in rows(conn, sql, day=day) if row.station_id in chances)
    return [StationChances._make((*row, chances[row.station_id])) for row in found]


def expected_areas(
    conn: Connection, region_ids: Sequence[str], day: date
) -> dict[tuple[str, int], ExpectedArea]:
    """Return the areas that the outlook expects, by region and lead."""
    sql = """SELECT region_id, lead_days, sum(area_km2) AS all_km2,
                    sum(area_km2) FILTER (WHERE grade IS NOT NULL) AS known_km2,
                    sum(area_km2) FILTER (WHERE grade >= 2) AS moderate_km2
             FROM drought.region_outlook WHERE date = %(day)s AND region_id = ANY (%(ids)s)
             GROUP BY 1, 2"""
    found = rows(conn, sql, day=day, ids=list(region_ids))
    return {(row.region_id, row.lead_days): ExpectedArea._make(row[2:]) for row in found}


def advice(conn: Connection, day: date) -> list[dict[str, Any]]:
    sql = """SELECT station_id, crop, is_paddy, advice, due_date, amount_mm, amount_m3_mu
             FROM drought.irrigation_advice WHERE date = %(day)s AND advice IS NOT NULL
             ORDER BY due_date, station_id"""
    return dicts(conn, sql, day=day)


def patches(conn: Connection, station_keys: Sequence[int], day: date) -> list[dict[str, Any]]:
    """Return the patches of several stations that hold one of these, the largest first."""
    sql = """SELECT patch_id, area_km2 FROM drought_store.patch_day
             WHERE date = %(day)s AND station_keys && %(keys)s::int[]
               AND cardinality(station_keys) > 1
             ORDER BY area_km2 DESC, patch_id"""
    return dicts(conn, sql, day=day, keys=list(station_keys))


def patch_regions(conn: Connection, patch_id: int, day: date) -> list[TouchedRegion]:
    """Return the regions that a patch touches, those with the most of it first."""
    sql = """SELECT region_id,
                    CASE WHEN p.level = 'province' THEN coalesce(r.province, p.name)
                         ELSE p.name END,
                    r.name_en, p.level, p.area_km2, p.area_pct
             FROM drought.patch_region p JOIN drought_store.region r USING (region_id)
             WHERE date = %(day)s AND patch_id = %(patch)s ORDER BY p.area_km2 DESC, region_id"""
    return [TouchedRegion._make(row) for row in rows(conn, sql, day=day, patch=patch_id)]


def joint_risks(
    conn: Connection, cases: Sequence[tuple[str, str, float, float]]
) -> list[JointRarity]:
    """Return the rarity of each station, index, duration in days and severity."""
    if not cases:
        return []
    ids, indices, days, severities = map(list, zip(*cases, strict=True))
    sql = """SELECT j.return_period_years, j.is_beyond_record IS TRUE, j.both_probability
             FROM unnest(%(ids)s::text[], %(indices)s::text[], %(days)s::float8[],
                         %(severities)s::float8[])
                  WITH ORDINALITY e (id, name, days, severity, place)
             LEFT JOIN LATERAL drought.joint_risk(e.id, e.days, e.severity, e.name) j ON true
             ORDER BY e.place"""
    found = rows(conn, sql, ids=ids, indices=indices, days=days, severities=severities)
    return [JointRarity._make(row) for row in found]


def conditional_risks(
    conn: Connection,
    station_id: str,
    index_name: str,
    of: Literal["severity", "duration"],
    limits: list[float],
    given: float,
) -> list[float | None]:
    """Return the chance that `of` is at most each limit, when the other measure is `given` or more.

    That is a duration in days for a severity, and the reverse.
    """
    sql = f"""SELECT drought.probability_{of}_at_most(%(id)s, at_most, %(given)s::float8, %(index)s)
              FROM unnest(%(limits)s::float8[]) WITH ORDINALITY e (at_most, place) ORDER BY place"""
    found = rows(conn, sql, id=station_id, index=index_name, limits=limits, given=given)
    return [chance for (chance,) in found]


def risk_models(conn: Connection, index_name: str) -> list[dict[str, Any]]:
    sql = """SELECT station_id, n_events, n_years, duration_dist, severity_dist, copula,
                    kendall_tau, cardinality(warnings) > 0 AS has_warnings
             FROM drought.risk_model WHERE index_name = %(index)s ORDER BY station_id"""
    return dicts(conn, sql, index=index_name)


def risk_grades(conn: Connection, index_name: str) -> list[GradeRarity]:
    sql = """SELECT station_id, grade, probability, probability_low, probability_high,
                    return_period_years, is_beyond_record IS TRUE
             FROM drought.risk WHERE index_name = %(index)s ORDER BY station_id, grade"""
    return [GradeRarity._make(row) for row in rows(conn, sql, index=index_name)]


def stations_by_year(conn: Connection, keys: Sequence[int], index_name: str) -> dict[int, set[str]]:
    """Return, by year, the stations that had the index on most of the days that they should."""
    sql = """SELECT year, array_agg(station_id)
             FROM drought_store.event_year JOIN drought_store.station USING (station_key)
             WHERE station_key = ANY(%(keys)s::int[]) AND index_name = %(index)s
               AND 2 * valid_days > expected_days
             GROUP BY year"""
    return {year: set(ids) for year, ids in rows(conn, sql, keys=list(keys), index=index_name)}


def _season_chances(conn: Connection, view: str, columns: str, day: date) -> list[SeasonChances]:
    sql = f"""SELECT station_id, maturity_date,
                     ARRAY[p_none, p_light, p_moderate, p_severe, p_extreme], {columns}
              FROM drought.{view} WHERE date = %(day)s AND p_none IS NOT NULL ORDER BY station_id"""
    return [SeasonChances(*row) for row in rows(conn, sql, day=day)]
