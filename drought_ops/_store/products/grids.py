"""The stations' values of a day, for grids and maps."""

from datetime import date

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._store.db.connection import rows, scalar
from drought_ops._store.inputs.regions import SERVICE_GRACE_DAYS

_STATUS = "LEFT JOIN drought.station_status_on(%(day)s) v USING (station_id)"
_LOOKUP = """LEFT JOIN LATERAL (SELECT * FROM drought_store.index_{} i
             WHERE i.station_key = s.station_key AND {} LIMIT 1) v ON true"""
_DAILY = _LOOKUP.format("daily", "date = %(day)s")
_WEEKLY = _LOOKUP.format(
    "weekly",
    """week_start BETWEEN %(day)s - 16 AND %(day)s AND week_end <= %(day)s
       ORDER BY week_start DESC""",
)
_MONTHLY = _LOOKUP.format(
    "monthly", "month = (date_trunc('month', %(day)s + 1) - interval '1 month')::date"
)
_REVIEWED = f"""LEFT JOIN LATERAL (
    SELECT coalesce(r.grade, v.grade) AS grade FROM (SELECT) one {_DAILY}
    LEFT JOIN drought_store.reviewed_day r ON r.station_key = s.station_key AND r.date = %(day)s
    ) v ON true"""
# Weekly and monthly values are those of the latest period that had ended on the day.
VARIABLES = {
    "grade": (_REVIEWED, "grade"),
    "computed_grade": (_DAILY, "grade"),
    "season_grade": (_STATUS, "season_grade"),
    "is_borrowed": (_STATUS, "is_borrowed::int"),  # The borrowers' share of the cell's weight.
    **{
        name: (_DAILY, name)
        for name in ("root_zone_index", "rainfed_grade", "mci_grade", "irrigation_need_mm")
    },
    **{name: (_DAILY, name) for name in ("mci", "cwdi_wp", "cwdi_pct", "rsm_pct", "et0_mm")},
    **{
        name: (_WEEKLY, name)
        for name in ("pdsi", "sc_pdsi", "irr_pdsi", "m_pdsi", "m_pdsi_scaled", "soil_water_mm")
    },
    **{
        f"{name}_{scale}": (_MONTHLY, f"{name}[{scale}]")
        for name in ("spi", "spei", "speii")
        for scale in range(1, 13)
    },
}


def read_points(conn: Connection, day: date, variable: str) -> NDArray[np.float64]:
    """Return three rows: the stations' latitudes, longitudes and values of one of `VARIABLES`."""
    join, column = VARIABLES[variable]
    found = rows(
        conn,
        f"""SELECT ST_Y(s.geom), ST_X(s.geom), v.{column} FROM drought_store.station s {join}
            WHERE s.geom IS NOT NULL AND %(day)s BETWEEN first_date AND last_date + %(grace)s
              AND (v.{column} <> 'NaN'::real
                   OR s.station_key IN (SELECT * FROM drought_store.graded_station))""",
        day=day,
        grace=SERVICE_GRACE_DAYS,
    )
    return np.array([tuple(row) for row in found], float).reshape(-1, 3).T


def count_borrowed(conn: Connection, day: date) -> int:
    sql = "SELECT count(*) FROM drought_store.index_daily WHERE date = %(day)s AND "
    return int(scalar(conn, sql + "drought_store.has_flag(flags, 'borrowed')", day=day))


def read_palette(conn: Connection) -> dict[str, str]:
    """Return the colours of grades 0 to 4, by English name."""
    sql = "SELECT name_en, colour FROM drought_store.grade WHERE grade IS NOT NULL ORDER BY grade"
    return dict(map(tuple, rows(conn, sql)))
