"""A crop's water deficit, and the moisture of its soil."""

from collections.abc import Sequence

import numpy as np

from drought_ops.science._arrays import FloatArray, IntArray, kernel, ratio, rolling_sum

_SEEDBED_MM = 200
ASSUMED_SHARE_OF_CAPACITY = 0.75
RSM_BREAKS_PCT = {"sand": (55, 45, 35, 25), "loam": (60, 50, 40, 30), "clay": (65, 55, 45, 35)}


def effective_precip(precip_mm: FloatArray) -> FloatArray:
    """Return daily effective precipitation in mm, NaN where the day is missing.

    The crop gets none of up to 5 mm, 90% of up to 50 mm, 75% of more (Zhang et al. 2022, eq. 5).
    """
    return precip_mm * np.where(precip_mm <= 5, 0.0, np.where(precip_mm <= 50, 0.9, 0.75))


def seedbed_water(vwc_pct: FloatArray, wilting_point_pct: FloatArray) -> FloatArray:
    """Return the water above wilting point in the top 20 cm, in mm (eq. 3); NaN stays NaN."""
    return np.maximum(vwc_pct - wilting_point_pct, 0) / 100 * _SEEDBED_MM


def season_sum(daily: FloatArray, season_day: IntArray) -> FloatArray:
    """Add up from emergence, where `season_day` is 1. NaN where it is 0, or after a missing day."""
    sums = np.empty(daily.shape)
    _season_sums(np.ascontiguousarray(daily, float), np.ascontiguousarray(season_day, "i2"), sums)
    return sums


def cwdi_wp(supply_mm: FloatArray, demand_mm: FloatArray) -> FloatArray:
    """Return the unmet share of the season's demand so far, 0 to 1 (eq. 1); NaN if either is."""
    return np.maximum(ratio(demand_mm - supply_mm, demand_mm, 0) + 0 * supply_mm, 0)


def cwdi(precip_mm: FloatArray, crop_et_mm: FloatArray, weights: Sequence[float]) -> FloatArray:
    """Return the national crop water deficit index (GB/T 32136-2015), in percent.

    It weights the deficits of five 10-day periods, newest first. A missing day costs 50 days.
    """
    deficit = 100 * cwdi_wp(rolling_sum(precip_mm, 10), rolling_sum(crop_et_mm, 10))
    days = deficit.shape[1]
    padded = np.pad(deficit, ((0, 0), (40, 0)), constant_values=np.nan)
    return np.asarray(sum(w * padded[:, 40 - 10 * i :][:, :days] for i, w in enumerate(weights)))


def cwdi_anomaly(cwdi_pct: FloatArray, mean_pct: FloatArray) -> FloatArray:
    """Return how far CWDI has gone from its mean towards 100, in percent; NaN if either is."""
    room = np.where(mean_pct > 100 - 1e-3, 0, 100 - mean_pct)
    return ratio(100 * (cwdi_pct - mean_pct), room, 0) + 0 * cwdi_pct


@kernel
def _season_sums(daily: FloatArray, season_day: IntArray, sums: FloatArray) -> None:
    for s in range(len(daily)):
        total = np.nan
        for t in range(daily.shape[1]):
            if season_day[s, t] <= 1:
                total = 0.0 if season_day[s, t] == 1 else np.nan
            total += daily[s, t]
            sums[s, t] = total
