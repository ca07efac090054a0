"""Places on the globe: nearest stations, values spread over a grid, and Chinese web maps' datum."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

_EARTH_RADIUS_KM = 6371.0088
_NEIGHBOURS = 8
_CELLS_AT_ONCE = 100_000
_SAME_SPOT_KM = 1e-6

_KRASOVSKY_AXIS_M = 6378245.0
_KRASOVSKY_E2 = 0.00669342162296594323


def cell_centres(low_deg: float, high_deg: float, step_deg: float) -> NDArray[np.float64]:
    """Return the rising centres of the cells that cover a span. Edges are multiples of the step."""
    first = int(np.floor(low_deg / step_deg + 1e-9))
    last = max(int(np.ceil(high_deg / step_deg - 1e-9)), first + 1)
    return (np.arange(first, last, dtype=np.float64) + 0.5) * step_deg


def nearest_in_reach(
    lat: NDArray[np.float64], lon: NDArray[np.float64], count: int, reach_km: float
) -> NDArray[np.intp]:
    """Return the places of each station's nearest others, padded with -1."""
    nearest = np.full((len(lat), count), -1)
    if len(placed := np.flatnonzero(~np.isnan(lat))):
        points = on_sphere(lat[placed], lon[placed])
        _, found = KDTree(points).query(points, count + 1, distance_upper_bound=reach_km)
        found = np.append(placed, -1)[found]
        # Two stations can share a position, so a station need not be first among its own.
        itself_last = np.argsort(found == placed[:, None], axis=1, kind="stable")
        nearest[placed] = np.take_along_axis(found, itself_last, axis=1)[:, :count]
    return nearest


def inverse_distance_grid(
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    values: ArrayLike,
    grid_lat_deg: ArrayLike,
    grid_lon_deg: ArrayLike,
    *,
    reach_km: float,
) -> NDArray[np.float32]:
    """Return values by grid latitude and longitude, in the unit that they came in.

    A cell is the mean of its 8 nearest stations within reach, weighted by the inverse square of
    distance (Shepard 1968). It is NaN when no station is within reach, or when the nearest one's
    value is NaN, so that no data covers the same ground as in the Voronoi shares.
    """
    rows, columns = np.asarray(grid_lat_deg, float), np.asarray(grid_lon_deg, float)
    grid = np.full((len(rows), len(columns)), np.nan, np.float32)
    if not np.size(values) or not grid.size:
        return grid
    tree = KDTree(on_sphere(lat_deg, lon_deg))
    padded = np.append(np.asarray(values, float), np.nan)  # The tree's index for "no station".
    chord_km = 2 * _EARTH_RADIUS_KM * np.sin(reach_km / (2 * _EARTH_RADIUS_KM))
    step = max(_CELLS_AT_ONCE // len(columns), 1)
    for start in range(0, len(rows), step):
        cells = on_sphere(*np.meshgrid(rows[start : start + step], columns, indexing="ij"))
        km, places = tree.query(cells, k=_NEIGHBOURS, distance_upper_bound=chord_km)
        has_data = np.isfinite(padded[places[..., 0]])
        near = padded[places[has_data]]
        weights = np.isfinite(near) / np.maximum(km[has_data], _SAME_SPOT_KM) ** 2
        total = (weights * np.where(np.isfinite(near), near, 0)).sum(axis=-1)
        grid[start : start + step][has_data] = total / weights.sum(axis=-1)
    return grid


def on_sphere(lat_deg: ArrayLike, lon_deg: ArrayLike) -> NDArray[np.float64]:
    """Return x, y and z in km, along a new last axis."""
    phi, lam = np.radians(lat_deg), np.radians(lon_deg)
    unit = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return np.asarray(_EARTH_RADIUS_KM * unit, dtype=np.float64)


def gcj02_from_wgs84(points_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    """Shift rows of longitude and latitude to GCJ-02. NaN stays NaN.

    The shift is not officially published. This is the series that open converters share.
    """
    x, y = points_deg[:, 0] - 105, points_deg[:, 1] - 35

    def wave(along: NDArray[np.float64], *terms: tuple[float, float]) -> NDArray[np.float64]:
        return np.asarray(sum(m * np.sin(np.pi * along / span) for m, span in terms) * 2 / 3)

    shared, root = wave(x, (20, 1 / 6), (20, 1 / 2)) + 0.1 * x * y, np.sqrt(np.abs(x))
    east_m = 300 + x + 2 * y + 0.1 * x**2 + 0.1 * root + shared
    east_m += wave(x, (20, 1), (40, 3), (150, 12), (300, 30))
    north_m = -100 + 2 * x + 3 * y + 0.2 * y**2 + 0.2 * root + shared
    north_m += wave(y, (20, 1), (40, 3), (160, 12), (320, 30))

    phi = np.radians(points_deg[:, 1])
    w2 = 1 - _KRASOVSKY_E2 * np.sin(phi) ** 2
    parallel_m = _KRASOVSKY_AXIS_M / np.sqrt(w2) * np.cos(phi)
    meridian_m = _KRASOVSKY_AXIS_M * (1 - _KRASOVSKY_E2) / w2**1.5
    shift = np.column_stack([east_m / parallel_m, north_m / meridian_m])
    return np.asarray(points_deg + np.degrees(shift), dtype=np.float64)


def wgs84_from_gcj02(points_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    """Undo the shift by fixed-point iteration, to within a decimetre."""
    guess = points_deg
    for _ in range(2):
        guess = guess - (gcj02_from_wgs84(guess) - points_deg)
    return guess
