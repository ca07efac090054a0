"""What the demo tells of its last day."""

from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._store.db.connection import dicts, rows


class IrrigationEffect(NamedTuple):
    """A mean over the stations that have a schedule, with their water and without it."""

    irrigated: float
    rain_fed: float


def stations_by_grade(conn: Connection) -> list[dict[str, object]]:
    """Return each grade's name, with its rain-fed and its irrigated stations.

    Those on a paddy, and those that borrow their climatology, are among them.
    """
    return dicts(
        conn,
        """SELECT g.name_en AS grade, count(*) FILTER (WHERE is_rain_fed) AS rain_fed,
                  count(*) FILTER (WHERE NOT is_rain_fed) AS irrigated,
                  count(*) FILTER (WHERE basis = 'paddy') AS paddy,
                  count(*) FILTER (WHERE is_borrowed) AS borrowed
           FROM drought.grade g
           LEFT JOIN (drought.station_status JOIN drought.station USING (station_id)) s
               ON s.grade IS NOT DISTINCT FROM g.grade
           GROUP BY g.grade, g.name_en ORDER BY g.grade""",
    )


def effect_on_grade(conn: Connection) -> IrrigationEffect:
    """Return what irrigation does to the latest day's grade."""
    sql = """SELECT avg(grade)::float8, avg(rainfed_grade)::float8
             FROM drought.station_status JOIN drought.station USING (station_id)
             WHERE irrigation_schedule IS NOT NULL AND rainfed_grade IS NOT NULL"""
    return IrrigationEffect(*rows(conn, sql)[0])


def effect_on_m_pdsi(conn: Connection) -> IrrigationEffect:
    """Return what irrigation does to the latest week's `m_pdsi_scaled`."""
    sql = """SELECT avg(m_pdsi_scaled), avg(rainfed_m_pdsi_scaled)
             FROM drought.index_weekly JOIN drought.station USING (station_id), drought.monitor
             WHERE irrigation_schedule IS NOT NULL AND week_end > covered_through - 7"""
    return IrrigationEffect(*rows(conn, sql)[0])
