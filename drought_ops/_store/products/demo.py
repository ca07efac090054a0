"""What the demo tells of its last day."""

from typing import Any

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts


def stations_by_grade(conn: Connection) -> list[dict[str, object]]:
    """Return each grade's name, with its rain-fed and its irrigated stations.

    Those on a paddy, and those that borrow their climatology, are among them.
    """
    sql = """SELECT g.name_en AS grade, count(*) FILTER (WHERE is_rain_fed) AS rain_fed,
                    count(*) FILTER (WHERE NOT is_rain_fed) AS irrigated,
                    count(*) FILTER (WHERE basis = 'paddy') AS paddy,
                    count(*) FILTER (WHERE is_borrowed) AS borrowed
             FROM drought.grade g
             LEFT JOIN (drought.station_status JOIN drought.station USING (station_id)) s
                 ON s.grade IS NOT DISTINCT FROM g.grade
             GROUP BY g.grade, g.name_en ORDER BY g.grade"""
    return dicts(conn, sql)


def irrigation_effects(conn: Connection) -> dict[str, Any]:
    """Return the latest mean grade and index of stations on a schedule, with water and without."""
    sql = """SELECT * FROM
             (SELECT avg(grade)::float8 AS irrigated_grade,
                     avg(rainfed_grade)::float8 AS rainfed_grade
              FROM drought.station_status JOIN drought.station USING (station_id)
              WHERE irrigation_schedule IS NOT NULL AND rainfed_grade IS NOT NULL) by_day,
             (SELECT avg(m_pdsi_scaled) AS irrigated_m_pdsi_scaled,
                     avg(rainfed_m_pdsi_scaled) AS rainfed_m_pdsi_scaled
              FROM drought.index_weekly JOIN drought.station USING (station_id), drought.monitor
              WHERE irrigation_schedule IS NOT NULL AND week_end > covered_through - 7) by_week"""
    return dicts(conn, sql)[0]
