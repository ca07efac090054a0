"""A day's stations as GeoJSON, and the places that a search finds."""

from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, scalar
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
    return dicts(
        conn,
        """SELECT kind, id, name, name_en, level, province FROM (
               SELECT 'region' AS kind, region_id AS id, name, name_en, level, province, area_km2
               FROM drought_store.region
               UNION ALL
               SELECT 'station', station_id, name, NULL, 'station', province, 0
               FROM drought_store.site) p
           WHERE strpos(lower(concat_ws(' ', id, name, name_en)), lower(%(text)s)) > 0
           ORDER BY %(text)s IN (id, coalesce(name, id)) DESC, level <> 'province',
                    area_km2 DESC, id
           LIMIT %(most)s""",
        text=text,
        most=most,
    )
