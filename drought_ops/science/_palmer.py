"""The Palmer family, for weeks and months alike: CAFEC, its weights, and self-calibration.

CAFEC is the supply that is climatically appropriate for existing conditions. Arrays are (station,
period). `use` marks the periods to fit on, and `restarts` those at whose end the soil and the
index start afresh after a long gap.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    by_period,
    kernel,
    mean_by_period,
    ratio,
)
from drought_ops.science._spells import PALMER_FACTORS, Spells, follow_spells, recurrence
from drought_ops.science._water_balance import Balance

_MM_PER_INCH = 25.4
# Palmer's logarithm has no bound where departures vanish, and changes sign where they are huge.
_LEAST_DEPARTURE_MM = 0.01
_LEAST_PALMER_WEIGHT = 0.1
_IRR_WEIGHT_FLOOR = 0.5

_SPELL_LENGTHS = {
    12: (3, 6, 9, 12, 18, 24, 30, 36, 42, 48),
    52: (13, 26, 39, 52, 78, 104, 130, 156, 182, 208),
}
_EXTREME = 4.0
_LONGEST_MEMORY = 0.998
_LARGEST_RESCALING = 5.0
_WEEKS_AROUND = 4
_LARGEST_ENLARGEMENT = 2.0

# How often the reference programs rescale scPDSI's Z, by the number of periods in a year.
WELLS_RESCALINGS = {12: 3, 52: 1}


class Climate(NamedTuple):
    mean: Balance
    cafec: FloatArray  # (station, period, [alpha, beta, gamma, delta])
    departure_mm: FloatArray  # of the balance that was fitted
    mean_departure_mm: FloatArray  # of its absolute value, by period


def fit_climate(balance: Balance, use: BoolArray, per_year: int) -> Climate:
    """Return Palmer's (1965) four ratios of actual to potential terms, with the means behind them.

    Missing periods are left out. A ratio whose denominator is 0 is 1, or 0 for delta.
    """
    use = use & ~np.isnan(balance.et)
    means = np.zeros((len(balance), len(use), per_year))
    _means(balance, use, means)
    mean = Balance(*means)
    ratios = [
        ratio(mean.et, mean.pet, 1),
        ratio(mean.recharge, mean.potential_recharge, 1),
        ratio(mean.runoff, mean.potential_runoff, 1),
        ratio(mean.loss, mean.potential_loss, 0),
    ]
    cafec = np.stack(ratios, axis=-1)
    departure_mm = departure(balance, cafec)
    spread = mean_by_period(np.abs(departure_mm), use, per_year)
    return Climate(mean, cafec, departure_mm, np.maximum(spread, _LEAST_DEPARTURE_MM))


def departure(balance: Balance, cafec: FloatArray) -> FloatArray:
    """Return supply less CAFEC supply in mm (Yang et al. 2017, eq. 15); NaN if either is."""
    departure_mm = np.empty(balance.supply.shape)
    _departures(balance, np.ascontiguousarray(cafec), departure_mm)
    return departure_mm


def wells_weight(climate: Climate) -> FloatArray:
    """Return Palmer's K', which he fitted in inches, per mm of departure."""
    spread_in = climate.mean_departure_mm / _MM_PER_INCH
    weight = 1.5 * np.log10((_demand_to_supply(climate, 0) + 2.8) / spread_in) + 0.5
    return np.asarray(np.maximum(weight, _LEAST_PALMER_WEIGHT) / _MM_PER_INCH)


def palmer_weight(climate: Climate) -> FloatArray:
    """Return Palmer's K per mm of departure (Yang et al. 2017, table 3, left)."""
    return _normalised(wells_weight(climate), climate, 17.67)


def irr_weight(climate: Climate, *, floor: bool = True) -> FloatArray:
    """Return IrrPDSI's K (Yang et al. 2017, eq. 17 and 18).

    As printed, eq. 18 is negative in monsoon weeks, so that a downpour counts as drought.
    """
    dryness = np.maximum(_demand_to_supply(climate, 1), 1e-6) / climate.mean_departure_mm
    weight = 1.42 * np.log(dryness) + 4.68
    return _normalised(np.maximum(weight, _IRR_WEIGHT_FLOOR) if floor else weight, climate, 610.35)


def m_weight(climate: Climate) -> FloatArray:
    """Return M_PDSI's k (Yang et al., M_PDSI, eq. 11); 1 where nothing is ever supplied."""
    mean = climate.mean
    return ratio(mean.pet + mean.recharge, mean.supply + mean.loss, 1)


def _demand_to_supply(climate: Climate, without_supply: float) -> FloatArray:
    mean = climate.mean
    return ratio(mean.pet + mean.recharge + mean.runoff, mean.supply + mean.loss, without_supply)


def _normalised(weight: FloatArray, climate: Climate, annual_sum: float) -> FloatArray:
    total = (weight * climate.mean_departure_mm).sum(axis=-1, keepdims=True)
    return ratio(annual_sum * weight, total, np.nan)


@kernel
def _departures(balance: Balance, cafec: FloatArray, departure_mm: FloatArray) -> None:
    supply, pet, _, _, _, _, room, held, at_risk, _, _ = balance
    per_year = cafec.shape[1]
    for s in range(len(supply)):
        p = 0
        for t in range(supply.shape[1]):
            alpha, beta, gamma, delta = (
                cafec[s, p, 0],
                cafec[s, p, 1],
                cafec[s, p, 2],
                cafec[s, p, 3],
            )
            due = alpha * pet[s, t] + beta * room[s, t] + gamma * held[s, t]
            departure_mm[s, t] = supply[s, t] - (due - delta * at_risk[s, t])
            p = p + 1 if p + 1 < per_year else 0


@kernel
def _means(balance: Balance, use: BoolArray, means: FloatArray) -> None:
    """As `mean_by_period` for each term, but in one pass over the marked periods."""
    supply, pet, et, recharge, runoff, loss, room, held, at_risk, top, under = balance
    per_year, totals = means.shape[2], np.empty(len(balance))
    for s in range(len(use)):
        for p in range(per_year):
            totals[:], count = 0.0, 0
            for t in range(p, use.shape[1], per_year):
                if use[s, t]:
                    count += 1
                    terms = (
                        supply[s, t], pet[s, t], et[s, t], recharge[s, t], runoff[s, t], loss[s, t],
                        room[s, t], held[s, t], at_risk[s, t], top[s, t], under[s, t],
                    )  # fmt: skip
                    for i in range(len(terms)):
                        totals[i] += terms[i]
            for i, total in enumerate(totals):
                means[i, s, p] = total / count


def self_calibrate(
    z: FloatArray,
    use: BoolArray,
    per_year: int,
    rescalings: int,
    restarts: BoolArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return duration factors [wet m, wet b, dry m, dry b] and Z's [dry, wet] scales, by station.

    The marked, known periods are used. Where they cannot give factors that make the index fade,
    Palmer's own stand in, and each scale stays within a factor of five: a short or nearly
    constant record would otherwise run to thousands.
    """
    use = use & ~np.isnan(z)
    factors = duration_factors(z, use, per_year)
    scales = np.ones((len(z), 2))
    for _ in range(rescalings):
        spells = follow_spells(
            rescale(z, scales), factors, wells=True, per_year=per_year, restarts=restarts
        )
        ordered = np.sort(np.where(use, spells.values, np.inf), axis=-1)
        ranks = (use.sum(axis=-1, keepdims=True) * np.array([0.02, 0.98])).astype(int)
        tails = np.take_along_axis(ordered, np.maximum(ranks - 1, 0), axis=-1) * [-1, 1]
        scales *= np.where(np.isfinite(tails) & (tails > 0), ratio(_EXTREME, tails, 1), 1)
        scales = np.clip(scales, 1 / _LARGEST_RESCALING**3, _LARGEST_RESCALING)
    return factors, scales


def rescale(values: FloatArray, scales: FloatArray) -> FloatArray:
    """Multiply each station's negative values by its dry scale, and the rest by its wet one."""
    return values * np.where(values < 0, scales[:, :1], scales[:, 1:])


def duration_factors(z: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return each station's lines through its most extreme sums of Z, scaled to an index of 4."""
    lengths = np.array(_SPELL_LENGTHS[per_year])
    factors = np.full((len(z), 4), np.nan)
    _fit_durations(np.ascontiguousarray(z), np.ascontiguousarray(use), lengths, factors)
    wet_m, wet_b, dry_m, dry_b = factors.T
    is_sound = np.ones(len(z), bool)
    for m, b in ((wet_m, wet_b), (dry_m, dry_b), (dry_m, wet_b)):
        is_sound &= (m > 0) & (np.abs(b) < _LONGEST_MEMORY * (m + b))
    is_sound &= np.minimum(wet_m + wet_b, dry_m + dry_b) > 0.1
    return np.where(is_sound[:, None], factors, PALMER_FACTORS)


def fit_seasonal_scales(index: FloatArray, use: BoolArray) -> FloatArray:
    """Return (station, week, [dry, wet]) scales that take the 2nd and 98th percentiles to -4 and 4.

    Percentiles are over the marked weeks within four of this week of the year. A side is enlarged
    at most twofold, which keeps winter quiet. NaN where no week is marked.
    """
    by_week = np.where(use, index, np.nan).reshape(len(index), -1, 52).transpose(0, 2, 1)
    around = (np.arange(52)[:, None] + np.arange(-_WEEKS_AROUND, _WEEKS_AROUND + 1)) % 52
    ordered = np.sort(by_week[:, around].reshape(len(index), 52, -1), axis=-1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    place = last * np.array([0.02, 0.98])
    below, above = (
        np.take_along_axis(ordered, rounded(place).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    tails = (below + (above - below) * (place % 1)) * [-1, 1]
    return np.asarray(_EXTREME / np.maximum(tails, _EXTREME / _LARGEST_ENLARGEMENT))


def scale_seasonally(index: FloatArray, scales: FloatArray) -> FloatArray:
    """Apply `fit_seasonal_scales` to weekly series that start with the year."""
    dry, wet = (by_period(scales[..., side], index.shape[1]) for side in (0, 1))
    return index * np.where(index < 0, dry, wet)


@kernel
def _fit_durations(z: FloatArray, use: BoolArray, lengths: FloatArray, factors: FloatArray) -> None:
    wettest, driest = np.empty(len(lengths)), np.empty(len(lengths))
    for s in range(len(z)):
        known = z[s][use[s]]
        if len(known) < lengths[-1]:
            continue
        running = np.zeros(len(known) + 1)
        running[1:] = np.cumsum(known)
        for i, length in enumerate(lengths):
            sums = running[length:] - running[:-length]
            wettest[i], driest[i] = _wettest_but_freaks(sums), -sums.min()
        factors[s, 0], factors[s, 1] = _envelope(lengths, wettest)
        factors[s, 2], factors[s, 3] = _envelope(lengths, driest)


@kernel
def _wettest_but_freaks(sums: FloatArray) -> float:
    """Return the largest sum below 1.25 times the 98th percentile, or 0."""
    # The percentile is among the few largest, so keeping those beats sorting all.
    largest = np.full(len(sums) - max(int(0.98 * len(sums)), 1) + 1, -np.inf)
    for value in sums:
        if value > largest[0]:
            i = 1
            while i < len(largest) and largest[i] < value:
                largest[i - 1] = largest[i]
                i += 1
            largest[i - 1] = value
    wettest = 0.0
    for value in largest:
        if value > 0 and value / largest[0] < 1.25:
            wettest = value
    return wettest


@kernel
def _envelope(lengths: FloatArray, sums: FloatArray) -> tuple[float, float]:
    """Regress sums on lengths, dropping the longest until r is 0.85; lift the line to the top."""
    slope, count = np.nan, len(lengths)
    for count in range(len(lengths), 3, -1):
        x, y = lengths[:count] - lengths[:count].mean(), sums[:count] - sums[:count].mean()
        slope = (x * y).sum() / (x * x).sum()
        if slope * np.sqrt((x * x).sum() / (y * y).sum()) >= 0.85:
            break
    lift = (sums[:count] - slope * lengths[:count]).max()
    return slope / _EXTREME, (lift if lift > 0 else -slope * lengths[0]) / _EXTREME


class Recurrence(NamedTuple):
    """X = memory * X + Z / divisor."""

    memory: float
    divisor: float


PDSI = Recurrence(0.897, 3.0)  # Palmer 1965
IRR_PDSI = Recurrence(0.785, 45.491)  # Yang et al. 2017, fitted to the Haihe basin
M_PDSI = Recurrence(0.72, 22.1)  # Yang et al., M_PDSI, fitted to the Haihe basin


def fit_balance(
    run: Callable[[FloatArray], Balance], use: BoolArray, per_year: int, restarts: BoolArray
) -> tuple[FloatArray, Climate]:
    """Return the soil's mean state, and the climate of the balance that restarts from it."""
    balance = run(np.full((len(use), per_year, 2), np.nan))
    layers = [mean_by_period(layer, use, per_year) for layer in (balance.top, balance.under)]
    mean_mm = np.stack(layers, axis=-1)
    if restarts.any():
        balance = run(mean_mm)
    return mean_mm, fit_climate(balance, use, per_year)


def fit_palmer(
    climate: Climate, use: BoolArray, per_year: int, restarts: BoolArray
) -> dict[str, FloatArray]:
    """Return what PDSI and scPDSI need beyond the CAFEC ratios."""
    weight = wells_weight(climate)
    z = anomaly(climate.departure_mm, weight)
    factors, scales = self_calibrate(z, use, per_year, WELLS_RESCALINGS[per_year], restarts)
    return {"palmer_k": palmer_weight(climate), "wells_k": weight, "mb": factors, "z_scale": scales}


def fit_m_pdsi(
    climate: Climate, use: BoolArray, start: FloatArray, restarts: BoolArray
) -> dict[str, FloatArray]:
    """Return M_PDSI's weekly weights, and the seasonal scales of `m_pdsi_scaled`."""
    weight = m_weight(climate)
    index = follow(anomaly(climate.departure_mm, weight), M_PDSI, start, restarts)
    return {"m_k": weight, "m_scale": fit_seasonal_scales(index, use)}


def anomaly(departure_mm: FloatArray, weight: FloatArray) -> FloatArray:
    """Return Z: each departure times the weight K of its period of the year."""
    return departure_mm * by_period(weight, departure_mm.shape[1])


def follow(z: FloatArray, rule: Recurrence, start: FloatArray, restarts: BoolArray) -> FloatArray:
    """Return the running index, which a missing Z leaves as it was."""
    return recurrence(z / rule.divisor, rule.memory, start, restarts)


def wells_index(
    departure_mm: FloatArray, fit: Mapping[str, FloatArray], start: FloatArray, restarts: BoolArray
) -> tuple[FloatArray, Spells]:
    """Return scPDSI's Z and its spells, from what `fit_palmer` gave."""
    z = rescale(anomaly(departure_mm, fit["wells_k"]), fit["z_scale"])
    per_year = fit["wells_k"].shape[1]
    return z, follow_spells(
        z, fit["mb"], wells=True, per_year=per_year, start=start, restarts=restarts
    )
