"""The stored rows behind one station's grade. Their fields are keys of `explain --json`."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, rows

ViewRow = dict[str, Any]  # A whole row of a view, so that a new column comes along.


@dataclass(frozen=True)
class DayStatus:
    grade: int | None
    basis: str | None
    season_grade: int | None
    null_reason: str | None


@dataclass(frozen=True)
class StationProfile:
    name: str | None
    province: str | None
    cropping: str
    soil_texture: str
    field_capacity_pct: float
    wilting_point_pct: float
    irrigation_schedule: str | None
    is_rain_fed: bool
    grid_source: str | None
    grid_credit: str | None


@dataclass(frozen=True)
class UnusedProbe:
    station_id: str
    depth_cm: float
    measure: str
    status: str
    is_set_aside: bool
    since: date
    last_date: date


@dataclass(frozen=True)
class FitPart:
    version: int
    part: str
    years_used: list[int] | None
    reason: str | None
    lender_id: str | None


@dataclass(frozen=True)
class ReviewNote:
    grade: int
    reason: str
    reviewed_by: str
    end_date: date


@dataclass(frozen=True)
class StationDay:
    """A station's stored rows on a day, and on the days and weeks that led to it."""

    status: DayStatus
    station: StationProfile
    days: list[ViewRow]  # of index_daily: the day and the ten before it
    weeks: list[ViewRow]  # of index_weekly
    months: list[ViewRow]  # of index_monthly, at three months
    soil_readings: list[ViewRow]
    lenders: list[ViewRow]  # of station_lender
    probes: list[UnusedProbe]
    fit_parts: list[FitPart]


@dataclass(frozen=True)
class Budget:
    """Rain + irrigation + correction = ET + runoff + drainage + the change in store."""

    period: str  # last_30_days or season
    first_date: date
    days: int  # that have a balance; the sums leave the others out
    missing_days: int
    precip_mm: float
    irrigation_mm: float
    correction_mm: float
    eta_mm: float
    runoff_mm: float
    drainage_mm: float
    stored_change_mm: float


def read_station_day(conn: Connection, station_key: int, station_id: str, day: date) -> StationDay:
    def read(sql: str) -> list[ViewRow]:
        return dicts(conn, sql, key=station_key, id=station_id, day=day)

    status = read("""SELECT grade, basis, season_grade, null_reason
                     FROM drought.station_status_on(%(day)s) WHERE station_id = %(id)s""")
    station = read("""SELECT name, province, cropping, soil_texture, field_capacity_pct,
                             wilting_point_pct, irrigation_schedule, is_rain_fed,
                             grid_source, grid_credit
                      FROM drought_store.site WHERE station_id = %(id)s""")
    days = """SELECT * FROM drought.index_daily
              WHERE station_id = %(id)s AND date BETWEEN %(day)s - 10 AND %(day)s ORDER BY date"""
    weeks = """SELECT * FROM drought.index_weekly WHERE station_id = %(id)s
               AND week_start > %(day)s - 49 AND week_start <= %(day)s AND week_end <= %(day)s
               ORDER BY week_start"""
    months = """SELECT month, scale, spi, spei, speii FROM drought.index_monthly
                WHERE station_id = %(id)s AND scale = 3
                  AND month = (date_trunc('month', %(day)s + 1) - interval '1 month')::date"""
    soil = """SELECT r.date, s.station_id AS site_id, depth_cm, vwc_pct, relative_pct, is_frozen
              FROM drought_store.station_soil r
              JOIN drought_store.station s ON s.station_key = site_key
              WHERE r.station_key = %(key)s AND r.date BETWEEN %(day)s - 10 AND %(day)s
                AND depth_cm <= 50 ORDER BY r.date, site_id, depth_cm"""
    lenders = "SELECT * FROM drought.station_lender WHERE station_id = %(id)s ORDER BY rank"
    # Only a probe's latest status is stored, so an earlier day cannot show it.
    probes = """SELECT station_id, depth_cm, measure, status, is_set_aside, since, last_date
                FROM drought.soil_probe
                WHERE weather_station_id = %(id)s AND status <> 'in use' AND since <= %(day)s
                ORDER BY station_id, depth_cm"""
    fit = """SELECT version, part, years_used, reason, lender_id FROM drought.calibration
             WHERE station_id = %(id)s AND is_current"""
    return StationDay(
        status=DayStatus(**status[0]),
        station=StationProfile(**station[0]),
        days=read(days),
        weeks=read(weeks),
        months=read(months),
        soil_readings=read(soil),
        lenders=read(lenders),
        probes=[UnusedProbe(**row) for row in read(probes)],
        fit_parts=[FitPart(**row) for row in read(fit)],
    )


def read_grade_names(conn: Connection) -> dict[int | None, str]:
    found = rows(conn, "SELECT grade, name_en, name_zh FROM drought.grade")
    return {grade: f"{name_en} ({name_zh})" for grade, name_en, name_zh in found}


def read_budget(conn: Connection, station_key: int, period: str, first: date, last: date) -> Budget:
    """Sum the balance's terms over the days that have one, and whose day before has one too."""
    terms = ("precip_mm", "irrigation_mm", "correction_mm", "eta_mm", "runoff_mm", "drainage_mm")
    # On a day with a balance, a null correction, runoff or drainage is how 0 is stored.
    sums = ", ".join(
        f"sum(coalesce({name}, 0)::float8) AS {name}" for name in (*terms, "stored_change_mm")
    )
    sql = f"""SELECT count(*) AS days, %(last)s - %(first)s + 1 - count(*) AS missing_days, {sums}
              FROM (SELECT *, stored_mm::float8 - lag(stored_mm) OVER (ORDER BY date)
                              AS stored_change_mm
                    FROM drought_store.index_daily
                    WHERE station_key = %(key)s AND date BETWEEN %(first)s - 1 AND %(last)s) d
              WHERE stored_change_mm + precip_mm + irrigation_mm + eta_mm IS NOT NULL"""
    (found,) = dicts(conn, sql, key=station_key, first=first, last=last)
    return Budget(period, first, **found)


def read_season_deficits(
    conn: Connection, station_key: int, day: date, years: list[int]
) -> list[float]:
    """Return, rising, the deficits of the crop's other seasons on the same day after emergence."""
    sql = """SELECT d.season_deficit_pct
             FROM drought_store.index_daily today
             JOIN drought_store.index_daily mature USING (station_key, crop),
             LATERAL (SELECT date, season_deficit_pct FROM drought_store.index_daily
                      WHERE station_key = %(key)s
                        AND date = mature.date - greatest(mature.season_day - today.season_day, 0)
                      LIMIT 1) d
             WHERE today.station_key = %(key)s AND today.date = %(day)s
               AND mature.flags & drought_store.flag('mature') <> 0 AND d.date <> today.date
               AND extract(year FROM d.date) = ANY(%(years)s) AND d.season_deficit_pct IS NOT NULL
             ORDER BY 1"""
    return [deficit for (deficit,) in rows(conn, sql, key=station_key, day=day, years=years)]


def read_rarity(conn: Connection, station_id: str, days: int, severity: float) -> ViewRow:
    """Return the return period of a root-zone event of this size."""
    sql = """SELECT return_period_years, is_beyond_record
             FROM drought.joint_risk(%(id)s, %(days)s, %(severity)s, 'root_zone')"""
    return dicts(conn, sql, id=station_id, days=days, severity=severity)[0]


def read_review(conn: Connection, station_id: str, day: date) -> ReviewNote | None:
    """Return the latest review that covers a day, unless it is a withdrawal."""
    sql = """SELECT grade, reason, reviewed_by, end_date FROM drought.review_history
             WHERE station_id = %(id)s AND %(day)s BETWEEN start_date AND end_date
             ORDER BY review_id DESC LIMIT 1"""
    latest = rows(conn, sql, id=station_id, day=day)
    return ReviewNote(*latest[0]) if latest and latest[0].grade is not None else None
