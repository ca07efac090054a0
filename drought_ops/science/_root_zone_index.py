"""From the daily balance to an index, and from the index to the value that is graded.

The index is the normal score of two stores, given equal weight: a quick one, which is the topsoil
or a paddy's recent need, and the slow reserve. Drought must also be felt, so the graded value is
the index held up by how much water the crop still has.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drought_ops.science import _seasonal_scores as scores
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, kernel
from drought_ops.science._root_zone import Cover, DailyBalance

BREAKS = (-0.5, -1.0, -1.5, -2.0)
SHAPES = dict.fromkeys(("topsoil", "need", "reserve", "both"), scores.SHAPE)
# A grade needs this share of RAW used up; on a paddy, this recent need in mm a day.
FELT_AT_SHARE_OF_RAW = (0.5, 0.75, 1.0, 1.25)
FELT_AT_NEED_MM = (0.5, 1.0, 1.5, 2.0)
_LARGEST_FALL_A_DAY = 0.5  # One grade.
_LEAST_SPREAD = {"topsoil": 1.0, "need": 0.1, "reserve": 4.0, "both": 0.5}
_GAP_MEMORY_DAYS, _MOST_FROM_NORMALS = 30.0, 0.09


class Scores(NamedTuple):
    quick: FloatArray
    reserve: FloatArray
    both: FloatArray


def is_paddy(cover: Cover) -> BoolArray:
    return np.asarray((cover.bund_mm > 0) | cover.is_drained)


def fit_index(
    days: DailyBalance, cover: Cover, use: BoolArray, slot: IntArray
) -> dict[str, FloatArray]:
    """Return the quantiles of each store, and of their scores' sum, over the marked days."""

    def fitted(name: str, values: FloatArray, marked: BoolArray) -> FloatArray:
        if not marked.any():
            return np.full((len(values), *scores.SHAPE), np.nan)
        found = scores.fit_quantiles(values, marked, slot, least_spread=_LEAST_SPREAD[name])
        return found.astype(np.float32).astype(float)  # As it is stored.

    paddy = is_paddy(cover)
    fit = {
        "topsoil": fitted("topsoil", days.topsoil_mm, use & ~paddy),
        "need": fitted("need", -days.recent_need_mm, use & paddy),
        "reserve": fitted("reserve", days.reserve_mm, use),
    }
    return fit | {"both": fitted("both", np.add(*_parts(days, paddy, fit, slot)), use)}


def index_scores(
    days: DailyBalance, cover: Cover, fit: Mapping[str, FloatArray], slot: IntArray
) -> Scores:
    """Return the index and its two parts; NaN without weather or without a fit."""
    quick, reserve = _parts(days, is_paddy(cover), fit, slot)
    return Scores(quick, reserve, scores.score(quick + reserve, fit["both"], slot))


def usual_water(fit: Mapping[str, FloatArray]) -> FloatArray:
    """Return the median topsoil and reserve in mm, by (station, slot, [topsoil, reserve])."""
    medians = [fit[name][..., scores.MEDIAN] for name in ("topsoil", "reserve")]
    return np.stack([scores.by_slot(median, np.arange(365)) for median in medians], axis=-1)


def used_share_of_raw(days: DailyBalance, cover: Cover) -> FloatArray:
    return (1 - days.root_zone_mm / days.capacity_mm) / cover.depletion_fraction


def felt(index: FloatArray, days: DailyBalance, cover: Cover) -> FloatArray:
    """Return the index, or the lowest value that the field's water allows if that is higher.

    It is 0 at least while the ground is frozen. NaN stays NaN.
    """
    floor = _floor(used_share_of_raw(days, cover), FELT_AT_SHARE_OF_RAW)
    if (paddy := is_paddy(cover)).any():
        floor[paddy] = _floor(days.recent_need_mm[paddy], FELT_AT_NEED_MM)
    floor[days.ground_c < 0] = 0
    return np.maximum(index, floor, out=floor)


def steadied(values: FloatArray, is_drained: BoolArray, start: FloatArray) -> FloatArray:
    """Let values fall by one grade a day at most, and not at all while a paddy is drained.

    `start` is the value of the day before the first. After a missing day there is no limit.
    """
    out = np.empty(values.shape)
    _steady(values, is_drained, start, out)
    return out


def share_from_normals(from_normals: BoolArray, start: FloatArray) -> FloatArray:
    """Return the fading share of the recent days whose weather is only a normal."""
    out = np.empty(from_normals.shape)
    _fading_share(from_normals, start, out)
    return out


def is_void(share: FloatArray) -> BoolArray:
    """Three days running on normals are too many, and so is a tenth of the last month or two."""
    return np.asarray(share > _MOST_FROM_NORMALS)


def _parts(
    days: DailyBalance, paddy: BoolArray, fit: Mapping[str, FloatArray], slot: IntArray
) -> tuple[FloatArray, FloatArray]:
    quick = scores.score(days.topsoil_mm, fit["topsoil"], slot)
    if paddy.any():
        quick[paddy] = scores.score(-days.recent_need_mm, fit["need"], slot)[paddy]
    return quick, scores.score(days.reserve_mm, fit["reserve"], slot)


def _floor(dryness: FloatArray, felt_at: tuple[float, ...]) -> FloatArray:
    slope = (BREAKS[1] - BREAKS[0]) / (felt_at[1] - felt_at[0])
    return np.asarray(np.minimum(BREAKS[0] + slope * (dryness - felt_at[0]), 0))


@kernel
def _steady(values: FloatArray, is_drained: BoolArray, start: FloatArray, out: FloatArray) -> None:
    for s in range(len(values)):
        before = start[s]
        for t in range(values.shape[1]):
            lowest = min(before, 0.0) - (0.0 if is_drained[s, t] else _LARGEST_FALL_A_DAY)
            is_held = not np.isnan(before) and values[s, t] < lowest
            before = out[s, t] = lowest if is_held else values[s, t]


@kernel
def _fading_share(is_true: BoolArray, start: FloatArray, out: FloatArray) -> None:
    for s in range(len(is_true)):
        share = start[s]
        for t in range(is_true.shape[1]):
            share += (is_true[s, t] - share) / _GAP_MEMORY_DAYS
            share = out[s, t] = share if share > 1e-9 else 0.0
