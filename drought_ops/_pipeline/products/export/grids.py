"""Grids of a day's station values."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._settings import Settings
from drought_ops._store.products.grids import read_points
from drought_ops.science._geography import cell_centres, inverse_distance_grid

Bounds = tuple[float, float, float, float]  # West, south, east, north.

_KM_PER_DEGREE = 111.19
_MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Grid:
    """Values by rising latitude and longitude of the cells' centres. NaN is no data."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    values: NDArray[np.float32]
    step_deg: float


def interpolate(
    conn: Connection,
    settings: Settings,
    day: date,
    variable: str = "grade",
    bounds: Bounds | None = None,
) -> Grid:
    """Interpolate a variable, by default over all that the stations reach.

    Grades are rounded to whole ones, a half going to the drier.
    """
    lat, lon, values = read_points(conn, day, variable)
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
