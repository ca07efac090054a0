"""The stored rows behind one station's grade, as the views give them."""

from datetime import date
from typing import Any

from sqlalchemy import Connection

from drought_ops._store.connection import rows

_QUERIES = {
    "status": """SELECT grade, basis, season_grade, null_reason
                 FROM drought.station_status_on(%(day)s) WHERE station_id = %(id)s""",
    "station": """SELECT name, province, cropping, soil_texture, field_capacity_pct,
                         wilting_point_pct, irrigation_schedule, is_rain_fed
                  FROM drought_store.site WHERE station_id = %(id)s""",
    "days": """SELECT * FROM drought.index_daily
               WHERE station_id = %(id)s AND date BETWEEN %(day)s - 10 AND %(day)s ORDER BY date""",
    "weeks": """SELECT * FROM drought.index_weekly WHERE station_id = %(id)s
                AND week_start > %(day)s - 49 AND week_start <= %(day)s AND week_end <= %(day)s
                ORDER BY week_start""",
    "soil": """SELECT r.date, s.station_id AS site_id, depth_cm, vwc_pct, relative_pct, is_frozen
               FROM drought_store.station_soil r
               JOIN drought_store.station s ON s.station_key = site_key
               WHERE r.station_key = %(key)s AND r.date BETWEEN %(day)s - 10 AND %(day)s
                 AND depth_cm <= 50 ORDER BY r.date, site_id, depth_cm""",
    "fit": """SELECT version, part, years_used, reason FROM drought.calibration
              WHERE station_id = %(id)s AND is_current""",
    "grades": "SELECT grade, name_en, name_zh FROM drought.grade",
}


def read_explanation(
    conn: Connection, station_key: int, station_id: str, day: date
) -> dict[str, list[dict[str, Any]]]:
    return {
        name: [row._asdict() for row in rows(conn, sql, key=station_key, id=station_id, day=day)]
        for name, sql in _QUERIES.items()
    }
