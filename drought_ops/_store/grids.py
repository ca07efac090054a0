"""Grids of a day's station values."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._settings import Settings
from drought_ops._store.connection import rows
from drought_ops._store.region_weights import SERVICE_GRACE_DAYS
from drought_ops.science._grids import cell_centres, inverse_distance_grid

Bounds = tuple[float, float, float, float]  # West, south, east, north.

_KM_PER_DEGREE = 111.19
_MOST_CELLS = 100_000_000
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
# Weekly and monthly values are those of the latest period that had ended on the day.
VARIABLES = {
    "grade": (_DAILY, "grade"),
    "season_grade": (_STATUS, "season_grade"),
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


@dataclass(frozen=True)
class Grid:
    """Values by rising latitude and longitude of the cells' centres. NaN is no data."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    values: NDArray[np.float32]
    step_deg: float


def read_grid(
    conn: Connection,
    settings: Settings,
    day: date,
    variable: str = "grade",
    bounds: Bounds | None = None,
) -> Grid:
    """Interpolate one of `VARIABLES`, by default over all that the stations reach.

    Grades are rounded to whole ones, a half going to the drier.
    """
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
    lat, lon, values = np.array([tuple(row) for row in found], float).reshape(-1, 3).T
    west, south, east, north = bounds or _reached(lat, lon, settings.region_reach_km, day)
    step = settings.grid_step_deg
    grid_lat, grid_lon = cell_centres(south, north, step), cell_centres(west, east, step)
    if len(grid_lat) * len(grid_lon) > _MOST_CELLS:
        raise DroughtOpsError(
            f"A grid of {len(grid_lat)} by {len(grid_lon)} cells is too large. Raise grid_step_deg."
        )
    grid = inverse_distance_grid(
        lat, lon, values, grid_lat, grid_lon, reach_km=settings.region_reach_km
    )
    if variable.endswith("grade"):
        grid = np.floor(grid + np.float32(0.5))
    return Grid(grid_lat, grid_lon, grid, step)


def read_palette(conn: Connection) -> dict[str, str]:
    """Return the colours of grades 0 to 4, by English name."""
    sql = "SELECT name_en, colour FROM drought_store.grade WHERE grade IS NOT NULL ORDER BY grade"
    return dict(map(tuple, rows(conn, sql)))


def _reached(
    lat: NDArray[np.float64], lon: NDArray[np.float64], reach_km: float, day: date
) -> Bounds:
    if not len(lat):
        raise DroughtOpsError(f"No station has a value on {day}, so there is no grid.")
    north_deg = reach_km / _KM_PER_DEGREE
    east_deg = north_deg / np.cos(np.radians(min(np.abs(lat).max() + north_deg, 85)))
    return (
        max(lon.min() - east_deg, -180),
        max(lat.min() - north_deg, -90),
        min(lon.max() + east_deg, 180),
        min(lat.max() + north_deg, 90),
    )
