"""Outlooks: from a forecast to an ensemble, and from its members to advice and chances.

Irrigation advice follows FAO-56, chapter 8. Its arrays are (member, station, day) in mm, and day 0
is the last observed one. `is_used` marks by (member, station) the members that count, and a station
without any gets NaN. A season's end is climatology: nothing there knows the weather to come.
"""

from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, ratio
from drought_ops.science._crop_water import cwdi_wp, effective_precip
from drought_ops.science._runs import Rule, find_runs

_LEVELS = np.linspace(0, 0.98, 50)  # of the quantiles that correct a forecast's rain
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over 0 to 1, however many there are.
_ET0_RATIOS = (0.2, 2.5)
RAIN_AHEAD_DAYS = 3
PADDY_DAYS = 7
LEAST_TURN_MM = 10.0
_RELIEF_DAYS = 10
_LEAST_USEFUL_MM, _STEADY_MM = 5.1, 50.0  # The daily falls of which the crop gets the most.


class Advice(NamedTuple):
    """When to water and how much, by station."""

    day: FloatArray  # On which water is first wanted; infinite if none is.
    amount_mm: FloatArray
    likely_rain_mm: FloatArray  # By which the amount was cut.


def trust(lead_days: IntArray, half_trust_days: float) -> FloatArray:
    """Return the weight of a forecast beside climatology: 1 at no lead, and then ever less."""
    return np.asarray(0.5 ** ((lead_days / half_trust_days) ** 2))


def follows_forecast(members: int, lead_days: IntArray, half_trust_days: float) -> BoolArray:
    """Mark by (member, *leads) where a member takes the forecast and not a baseline year.

    The share that does is the trust, and one that has left the forecast never returns. Members
    come in pairs that share a year. The longer one stays the sooner the other leaves, so that
    every year is heard once the trust has halved.
    """
    pair, is_second = np.divmod(np.arange(members), 2)
    doubt = np.abs(is_second - (0.25 + _GOLDEN * pair) % 1)
    return np.asarray(np.less.outer(doubt, trust(lead_days, half_trust_days)))


def fit_rain_quantiles(forecast_mm: FloatArray, observed_mm: FloatArray) -> FloatArray:
    """Return the quantiles of both, as two rows, over the pairs in which neither is missing."""
    pairs = np.stack([forecast_mm.ravel(), observed_mm.ravel()])
    return np.asarray(np.quantile(pairs[:, ~np.isnan(pairs).any(axis=0)], _LEVELS, axis=1).T)


def matched_rain(forecast_mm: FloatArray, quantiles: FloatArray) -> FloatArray:
    """Return the observed amount of the same rank. No rain stays none, and NaN stays NaN.

    What a fall exceeds the highest quantile by is kept as it is.
    """
    forecast, observed = quantiles
    matched = np.interp(forecast_mm, forecast, observed) + np.maximum(forecast_mm - forecast[-1], 0)
    return np.where(forecast_mm == 0, 0.0, matched)


def scaled_et0(
    normal_et0_mm: FloatArray,
    mean_c: FloatArray,
    range_c: FloatArray,
    normal_mean_c: FloatArray,
    normal_range_c: FloatArray,
) -> FloatArray:
    """Return the normal ET0 times the day's Hargreaves over the normal's (FAO-56, eq. 52).

    The ratio is kept between 0.2 and 2.5. A missing value gives NaN.
    """

    def hargreaves(mean: FloatArray, spread: FloatArray) -> FloatArray:
        return np.asarray(np.maximum(mean + 17.8, 1) * np.sqrt(np.maximum(spread, 0.1)))

    ratio = hargreaves(mean_c, range_c) / hargreaves(normal_mean_c, normal_range_c)
    return np.asarray(normal_et0_mm * np.clip(ratio, *_ET0_RATIOS))


def dry_land_advice(
    need_mm: FloatArray,
    precip_mm: FloatArray,
    demand_mm: FloatArray,
    is_used: BoolArray,
    days_left: IntArray,
    most_mm: float,
) -> Advice:
    """Water on the day by which half the members are stressed, by their median depletion then.

    `need_mm` is the depletion of an unwatered field once it has passed RAW, and 0 before. The
    amount is at most one turn, and at most what the crop uses in its `days_left`. The median rain
    of the next three days is taken off, and what is left is 0 if too little to apply.
    """
    day = np.arange(need_mm.shape[2])
    is_stressed = (need_mm > 0) & (day < days_left[:, None])
    first = np.where(is_stressed.any(axis=2), is_stressed.argmax(axis=2), np.inf)
    onset = _median(first, is_used)
    depletion_mm = np.take_along_axis(need_mm, is_stressed.argmax(axis=2)[..., None], axis=2)
    wanted_mm = np.minimum(_median(depletion_mm[..., 0], is_used & (first <= onset)), most_mm)
    is_later = day > onset[:, None]
    use_mm = demand_mm.sum(axis=2, where=is_later & (day <= days_left[:, None]))
    is_in_sight = days_left <= day[-1]
    wanted_mm = np.where(is_in_sight, np.minimum(wanted_mm, _median(use_mm, is_used)), wanted_mm)
    is_soon = is_later & (day <= onset[:, None] + RAIN_AHEAD_DAYS)
    rain_mm = _median(precip_mm.sum(axis=2, where=is_soon), is_used)
    amount_mm = wanted_mm - rain_mm
    amount_mm[(amount_mm < LEAST_TURN_MM) | np.isinf(onset)] = 0
    return Advice(onset, amount_mm, np.minimum(rain_mm, wanted_mm))


def paddy_advice(refill_mm: FloatArray, is_used: BoolArray, days_left: IntArray) -> Advice:
    """Return the members' mean need in the coming week, and the median day of the first refill."""
    day = np.arange(refill_mm.shape[2])
    week_mm = np.where(
        (day > 0) & (day <= np.minimum(days_left, PADDY_DAYS)[:, None]), refill_mm, 0
    )
    first = np.where((week_mm > 0).any(axis=2), (week_mm > 0).argmax(axis=2), np.inf)
    count = np.where(is_used.any(axis=0), is_used.sum(axis=0), np.nan)
    need_mm = week_mm.sum(axis=2).sum(axis=0, where=is_used) / count
    return Advice(_median(first, is_used), need_mm, 0 * count)


def season_grades(seasons: FloatArray, rule: Rule) -> IntArray:
    """Return the worst grade of the events in each row of daily CWDIwp; 0 without an event.

    A missing day is neither dry nor wet.
    """
    count, days = seasons.shape
    # A harvest ends any event, so the seasons can be laid end to end and scanned once.
    runs = find_runs(seasons.ravel(), rule, is_harvest=np.arange(seasons.size) % days == days - 1)
    grades = np.zeros(count, np.int64)
    np.maximum.at(grades, runs.first // days, runs.grade)
    return grades


def continued_seasons(
    so_far: FloatArray,
    supply_mm: float,
    demand_mm: float,
    effective_precip_mm: FloatArray,
    crop_et_mm: FloatArray,
) -> FloatArray:
    """Return CWDIwp from emergence to maturity, a row for each year's weather.

    `so_far` is the index up to today, and `supply_mm` and `demand_mm` its two sums today. The
    weather is (year, day to come); a missing day leaves the rest of its row missing.
    """
    to_come = cwdi_wp(
        supply_mm + effective_precip_mm.cumsum(axis=1), demand_mm + crop_et_mm.cumsum(axis=1)
    )
    return np.hstack([np.tile(so_far, (len(to_come), 1)), to_come])


def rain_needed(deficit_mm: float, crop_et_mm: FloatArray) -> float:
    """Return the rain, in mm, that brings CWDIwp to 0 in 10 days, or at maturity if sooner.

    It must also meet those days' demand, the mean over the years of `crop_et_mm` (year, day to
    come). It is 0 without a deficit, and NaN when no day is left.
    """
    if deficit_mm <= 0:
        return 0.0
    soon = crop_et_mm[:, :_RELIEF_DAYS]
    if not soon.size:
        return np.nan
    wanted_mm = deficit_mm + float(soon.sum(axis=1).mean())
    # Rain that has to come as downpours is less use, and a shower is of none.
    steady, downpour = effective_precip(np.array([_STEADY_MM, 100.0])) / (_STEADY_MM, 100.0)
    is_steady = wanted_mm <= steady * _STEADY_MM * soon.shape[1]
    return float(max(wanted_mm / (steady if is_steady else downpour), _LEAST_USEFUL_MM))


def grade_shares(grades: FloatArray, weights: FloatArray | BoolArray) -> FloatArray:
    """Return the weighted share of each grade among the members (last axis); NaN with none.

    A member without a grade is left out.
    """
    totals = np.stack([((grades == g) * weights).sum(axis=-1) for g in range(5)], axis=-1)
    return ratio(totals, totals.sum(axis=-1, keepdims=True), np.nan)


def _median(values: FloatArray, is_used: BoolArray) -> FloatArray:
    """Return the median of the used members; of two middle values, the lower."""
    ranked = np.sort(np.where(is_used, values, np.nan), axis=0)
    middle = np.maximum(is_used.sum(axis=0) - 1, 0) // 2
    return np.asarray(ranked[middle, np.arange(len(middle))])
