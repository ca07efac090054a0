"""Checks of weather against other weather, on grids of stations by days in tenths.

They only mark: a real storm can be local, and a real week can be that steady.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from drought_ops._records import NO_VALUE

Grid = NDArray[np.int16]
Mask = NDArray[np.bool_]

SCREENED = ("precip", "tmax", "tmin", "tmean", "rh", "wind", "sunshine", "pressure")
STUCK, UNLIKE_NEIGHBOURS, PAST_DAYLIGHT, TMIN_ABOVE_TMAX = 1, 2, 3, 4
STUCK_DAYS = 7

_FEWEST_NEIGHBOURS = 3
_TEMPERATURE_GAP = 100
_LONE_STORM, _WIDESPREAD_RAIN = 1000, 250
_LAPSE_TENTHS_PER_M = 0.065
# Weeks that are dry or drizzly, calm, overcast or saturated are real.
_STEADY_IN_NATURE = {"precip": (0, 9), "wind": (0, 0), "sunshine": (0, 0), "rh": (1000, 1000)}


def doubts(
    grids: Mapping[str, Grid],
    neighbours: NDArray[np.intp],
    elevation_m: NDArray[np.float64],
    daylight_h: NDArray[np.float64],
) -> Iterator[tuple[str, int, Mask]]:
    """Yield an element, a test and where it fails. `neighbours` holds row numbers, or -1."""
    for name in SCREENED:
        yield name, STUCK, _stuck(grids[name], _STEADY_IN_NATURE.get(name, (NO_VALUE, NO_VALUE)))
    height = np.rint(np.nan_to_num(elevation_m) * _LAPSE_TENTHS_PER_M).astype(np.int16)[:, None]
    for name in ("tmax", "tmin", "tmean"):
        known = (grids[name] != NO_VALUE) & ~np.isnan(elevation_m)[:, None]
        at_sea_level = np.where(known, grids[name] + height, NO_VALUE).astype(np.int16)
        enough, low, high = _range_around(at_sea_level, neighbours)
        apart = (at_sea_level - _TEMPERATURE_GAP > high) | (at_sea_level + _TEMPERATURE_GAP < low)
        yield name, UNLIKE_NEIGHBOURS, known & enough & apart
    precip = grids["precip"]
    enough, low, high = _range_around(precip, neighbours)
    apart = ((precip >= _LONE_STORM) & (high <= 10)) | ((precip == 0) & (low >= _WIDESPREAD_RAIN))
    yield "precip", UNLIKE_NEIGHBOURS, enough & apart
    yield "sunshine", PAST_DAYLIGHT, grids["sunshine"] > np.ceil(daylight_h * 10)
    crossed = (grids["tmin"] > grids["tmax"]) & (grids["tmax"] != NO_VALUE)
    yield from (("tmax", TMIN_ABOVE_TMAX, crossed), ("tmin", TMIN_ABOVE_TMAX, crossed))


def _stuck(grid: Grid, allowed: tuple[int, int]) -> Mask:
    starts = max(grid.shape[1] - STUCK_DAYS + 1, 0)
    first = grid[:, :starts]
    begins = (first != NO_VALUE) & ((first < allowed[0]) | (first > allowed[1]))
    for later in range(1, STUCK_DAYS):
        begins &= grid[:, later : later + starts] == first
    stuck = np.zeros(grid.shape, bool)
    for later in range(STUCK_DAYS):
        stuck[:, later : later + starts] |= begins
    return stuck


def _range_around(grid: Grid, neighbours: NDArray[np.intp]) -> tuple[Mask, Grid, Grid]:
    """Return whether enough neighbours report, and their lowest and highest value."""
    for_high = np.vstack([grid, np.full_like(grid[:1], NO_VALUE)])
    reports = for_high != NO_VALUE
    for_low = np.where(reports, for_high, np.iinfo(np.int16).max).astype(np.int16)
    count = np.zeros(grid.shape, np.uint8)
    low, high = for_low[[-1] * len(grid)], for_high[[-1] * len(grid)]
    for rows in neighbours.T:
        count += reports[rows]
        np.minimum(low, for_low[rows], out=low)
        np.maximum(high, for_high[rows], out=high)
    return count >= _FEWEST_NEIGHBOURS, low, high
