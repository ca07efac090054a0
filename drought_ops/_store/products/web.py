"""What the web monitor reads: the map, stations, regions, bulletins, and its logins."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, execute, rows, scalar
from drought_ops._store.products.exports import VARIABLES

_SHOWN = "coalesce(r.grade, d.grade)"
_WEEK_AGO = """coalesce(
    (SELECT grade FROM drought_store.reviewed_day
     WHERE station_key = s.station_key AND date = %(day)s - 7),
    (SELECT grade FROM drought_store.index_daily
     WHERE station_key = s.station_key AND date = %(day)s - 7))"""
_OWN = {
    "grade": ("", _SHOWN),
    "change": ("", f"{_SHOWN} - {_WEEK_AGO}"),
    "outlook": (
        "LEFT JOIN drought.station_outlook o ON o.station_id = s.station_id AND o.date = %(day)s",
        "o.expected_grade_14",
    ),
}
PageRow = dict[str, Any]  # Its keys are a template's variables, or the API's keys.
_LEAST_DAYS = 90
_DAY_COLUMNS = """i.date, precip_mm, irrigation_mm, et0_mm, eta_mm, root_zone_mm, root_zone_index,
    graded_index, i.grade, r.grade AS reviewed_grade, basis, rainfed_grade, mci, cwdi_wp, rsm_pct,
    is_estimated, is_borrowed"""
_DAYS = f"""SELECT {_DAY_COLUMNS} FROM drought.index_daily i
    LEFT JOIN drought_store.reviewed_day r ON r.date = i.date
        AND r.station_key = (
            SELECT station_key FROM drought_store.station WHERE station_id = %(id)s)
    WHERE station_id = %(id)s AND i.date BETWEEN %(first)s AND %(day)s ORDER BY i.date"""
_OF_DAY = "WHERE station_id = %(id)s AND date = %(day)s"
_OF_STATION = {
    "days": _DAYS,
    # The same days of each baseline year; 29 February counts as the 28th.
    "normal": """
        SELECT d::date AS date, percentile_cont(ARRAY[0.1, 0.5, 0.9])
                   WITHIN GROUP (ORDER BY root_zone_mm) AS mm
        FROM generate_series(%(first)s::timestamp, %(day)s::date + 15, '1 day') d
        JOIN (SELECT to_char(date, 'MMDD') AS on_day, root_zone_mm FROM drought.index_daily
              WHERE station_id = %(id)s AND root_zone_mm IS NOT NULL
                AND date BETWEEN %(baseline_from)s AND %(baseline_to)s OFFSET 0) i
            ON on_day = replace(to_char(d, 'MMDD'), '0229', '0228')
        GROUP BY 1 HAVING count(*) >= 10 ORDER BY 1""",
    "forecast": """
        SELECT date, avg(precip_mm)::float8 AS precip_mm FROM drought.forecast_daily
        WHERE station_id = %(id)s AND date BETWEEN %(day)s + 1 AND %(day)s + 15
          AND issued = (SELECT issued FROM drought.station_outlook
                        WHERE station_id = %(id)s AND date = %(day)s)
        GROUP BY 1 ORDER BY 1""",
    "chances": f"""SELECT lead_days, source, json_object_agg(grade, probability) AS by_grade
        FROM drought.forecast_outlook {_OF_DAY} GROUP BY 1, 2 ORDER BY 1""",
    "advice": f"""SELECT advice, due_date, amount_mm, amount_m3_mu
        FROM drought.irrigation_advice {_OF_DAY}""",
    "events": """
        SELECT * FROM drought.event
        WHERE station_id = %(id)s AND index_name = %(index)s AND start_date <= %(day)s
        ORDER BY end_date >= %(first)s DESC, severity DESC LIMIT 10""",
    "risk": """SELECT grade, or_worse_period_years FROM drought.risk
        WHERE station_id = %(id)s AND index_name = %(index)s AND grade > 0 ORDER BY grade""",
    "reviews": """SELECT * FROM drought.review_history WHERE station_id = %(id)s
        ORDER BY review_id DESC LIMIT 20""",
    "lenders": "SELECT * FROM drought.station_lender WHERE station_id = %(id)s ORDER BY rank",
    "regions": """
        SELECT region_id, r.name, name_en FROM drought_store.region r, drought_store.site s
        WHERE s.station_id = %(id)s AND ST_Intersects(r.geom, s.geom) ORDER BY area_km2 DESC""",
}
_OF_REGION = {
    "shares": """SELECT grade, area_km2, area_pct, denominator FROM drought.region_status
        WHERE region_id = %(id)s AND date = %(day)s ORDER BY grade""",
    "months": """
        SELECT date_trunc('month', date)::date AS date,
               ARRAY[avg(light_or_worse_pct), avg(moderate_or_worse_pct), avg(severe_or_worse_pct),
                     avg(extreme_pct)] AS pct, avg(graded_pct) AS graded_pct
        FROM drought.region_daily WHERE region_id = %(id)s AND graded_pct > 0
        GROUP BY 1 ORDER BY 1""",
    "processes": """SELECT * FROM drought.regional_event
        WHERE region_id = %(id)s AND index_name = %(index)s
        ORDER BY status = 'ongoing' DESC, rank LIMIT 15""",
    "driest": """
        SELECT s.station_id, s.name, s.grid_credit, w.area_pct, d.*, r.grade AS reviewed_grade
        FROM drought.region_weight w JOIN drought_store.site s USING (station_id)
        LEFT JOIN LATERAL (
            SELECT grade, root_zone_index, held_by, is_borrowed FROM drought.index_daily
            WHERE station_id = s.station_id AND date = %(day)s LIMIT 1) d ON true
        LEFT JOIN drought_store.reviewed_day r ON r.station_key = s.station_key AND r.date = %(day)s
        WHERE w.region_id = %(id)s
        ORDER BY coalesce(r.grade, d.grade) DESC NULLS LAST, root_zone_index""",
    "parts": """SELECT region_id, name, name_en FROM drought_store.region
        WHERE parent_id = %(id)s ORDER BY region_id""",
    "reviews": """SELECT DISTINCT ON (review_id) * FROM drought.review_history
        WHERE region_id = %(id)s ORDER BY review_id DESC LIMIT 20""",
}


@dataclass(frozen=True)
class User:
    name: str
    role: str
    password_hash: str


def features(conn: Connection, day: date, layer: str) -> str:
    """Return the stations as a JSON array. The database writes it, which spares the server."""
    join, value = _OWN.get(layer) or (VARIABLES[layer][0], f"v.{VARIABLES[layer][1]}")
    found: str = scalar(
        conn,
        f"""SELECT '[' || coalesce(string_agg(ST_AsGeoJSON(f.*, 'geom', 4), ','), '') || ']' FROM (
                SELECT s.station_id, s.name, s.geom, d.grade, r.grade AS reviewed_grade,
                       round(nullif(({value})::numeric, 'NaN'), 2) AS value, s.grid_source,
                       coalesce(drought_store.has_flag(d.flags, 'borrowed'), false) AS is_borrowed
                FROM drought_store.site s
                LEFT JOIN LATERAL (
                    SELECT grade, flags FROM drought_store.index_daily
                    WHERE station_key = s.station_key AND date = %(day)s LIMIT 1) d ON true
                LEFT JOIN drought_store.reviewed_day r
                    ON r.station_key = s.station_key AND r.date = %(day)s
                {join}
                ORDER BY s.station_id) f""",
        day=day,
    )
    return found


def first_day(conn: Connection) -> date | None:
    day: date | None = scalar(conn, "SELECT min(first_date) FROM drought_store.site")
    return day


def places(conn: Connection, text: str, most: int) -> list[dict[str, Any]]:
    """Return regions and stations whose id or name holds the text: exact and large ones first."""
    sql = """SELECT kind, id, name, name_en, level, province FROM (
                 SELECT 'region' AS kind, region_id AS id, name, name_en, level, province, area_km2
                 FROM drought_store.region
                 UNION ALL
                 SELECT 'station', station_id, name, NULL, 'station', province, 0
                 FROM drought_store.site) p
             WHERE strpos(lower(concat_ws(' ', id, name, name_en)), lower(%(text)s)) > 0
             ORDER BY %(text)s IN (id, coalesce(name, id)) DESC, level <> 'province',
                      area_km2 DESC, id
             LIMIT %(most)s"""
    return dicts(conn, sql, text=text, most=most)


def station(conn: Connection, station_id: str) -> PageRow | None:
    sql = """SELECT station_id, name, province, lat, lon, elevation_m, cropping, grid_source,
                    grid_credit FROM drought.station WHERE station_id = %(id)s"""
    return next(iter(dicts(conn, sql, id=station_id)), None)


def station_facts(
    conn: Connection, station_id: str, day: date, baseline: tuple[int, int], index_name: str
) -> PageRow:
    """Return a station's day, and its season so far or else its last 90 days."""
    found = dicts(conn, f"SELECT * FROM drought.index_daily {_OF_DAY}", id=station_id, day=day)
    today = found[0] if found else {}
    given = {
        "id": station_id,
        "day": day,
        "first": day - timedelta(days=max(today.get("season_day") or 0, _LEAST_DAYS) - 1),
        "baseline_from": date(baseline[0], 1, 1),
        "baseline_to": date(baseline[1], 12, 31),
        "index": index_name,
    }
    facts = {name: dicts(conn, sql, **given) for name, sql in _OF_STATION.items()}
    return {"today": today, "first": given["first"], **facts}


def station_days(conn: Connection, station_id: str, first: date, last: date) -> list[PageRow]:
    return dicts(conn, _DAYS, id=station_id, first=first, day=last)


def region(conn: Connection, region_id: str) -> PageRow | None:
    """Return a region, with the latest day whose shares were reported."""
    sql = """SELECT region_id, name, name_en, level, area_km2,
                    (SELECT max(date) FROM drought_store.region_day WHERE is_reported) AS date
             FROM drought_store.region WHERE region_id = %(id)s"""
    return next(iter(dicts(conn, sql, id=region_id)), None)


def region_facts(conn: Connection, region_id: str, day: date | None, index_name: str) -> PageRow:
    given = {"id": region_id, "day": day, "index": index_name}
    return {name: dicts(conn, sql, **given) for name, sql in _OF_REGION.items()}


def bulletins(conn: Connection, skip: int, most: int) -> list[PageRow]:
    """Return drafts and issues, the newest first."""
    sql = """SELECT v.*, b.region_label
             FROM drought.bulletin v JOIN drought_store.bulletin b USING (bulletin_id)
             WHERE status <> 'superseded' ORDER BY v.date DESC, bulletin_id DESC
             OFFSET %(skip)s LIMIT %(most)s"""
    return dicts(conn, sql, skip=skip, most=most)


def bulletin(conn: Connection, bulletin_id: int) -> PageRow | None:
    sql = """SELECT v.*, b.region_label, b.facts_digest, b.facts -> 'signer' AS signer,
                    (SELECT max(bulletin_id) FROM drought_store.bulletin l
                     WHERE (l.kind, l.region, l.date) = (b.kind, b.region, b.date)) AS latest_id
             FROM drought.bulletin v JOIN drought_store.bulletin b USING (bulletin_id)
             WHERE bulletin_id = %(id)s"""
    return next(iter(dicts(conn, sql, id=bulletin_id)), None)


def limit_time(conn: Connection, seconds: float) -> None:
    """Stop any later query of this transaction that takes longer."""
    sql = "SELECT set_config('statement_timeout', %(ms)s, true), set_config('jit', 'off', true)"
    rows(conn, sql, ms=str(round(seconds * 1000)))


def save_user(conn: Connection, user: User) -> None:
    sql = """INSERT INTO drought_store.web_user VALUES (%(name)s, %(role)s, %(password_hash)s)
             ON CONFLICT (name) DO UPDATE
             SET role = excluded.role, password_hash = excluded.password_hash"""
    execute(conn, sql, **vars(user))


def remove_user(conn: Connection, name: str) -> bool:
    return bool(execute(conn, "DELETE FROM drought_store.web_user WHERE name = %(n)s", n=name))


def read_users(conn: Connection) -> dict[str, User]:
    sql = "SELECT name, role, password_hash FROM drought_store.web_user ORDER BY name"
    return {row.name: User(*row) for row in rows(conn, sql)}
