"""SPI, SPEI, and the national composite index MCI (GB/T 20481-2017), which is made of SPIs.

A fit is one distribution per station and period of the year, for one scale.
"""

from functools import cache

import numpy as np
from scipy import special

from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    kernel,
    ratio,
    rolling_sum,
)

LIMIT = 4.0
SCALES = range(1, 13)  # He et al. (2022) sum over 1 to 12 months.
FEWEST_VALUES = 4
_LOGIT_LIMIT = 10.5  # Beyond the logit of the normal distribution at LIMIT.
_KNOTS_PER_LOGIT = 128

MCI_WINDOW_DAYS = 150
MCI_TERMS = ("spiw60", "mi30", "spi90", "spi150")
_LEAST_PET_MM = 1.0  # In a northern winter a month's PET can be 0.


def irrigated_balance(
    precip_mm: FloatArray, crop_et_mm: FloatArray, irrigation_degree: FloatArray
) -> FloatArray:
    """Return SPEII's monthly balance in mm: irrigation meets its share of a deficit.

    He et al. 2022, eq. 13 to 15, with the sign of eq. 15 turned. A missing month stays missing.
    """
    balance = precip_mm - crop_et_mm
    return np.asarray(balance + np.maximum(-balance, 0) * irrigation_degree)


def fit_gamma(sums: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return (station, period, [shape, scale, share of zeros]) from the marked, known sums.

    The shape is Hosking and Wallis's (1997, A.90-91) approximation from the L-moments.
    """
    mean, spread, _, wet = _l_moments(sums, use & (sums > 0), per_year)
    zeros = _by_period(sums, use & (sums == 0), per_year)
    dry = np.count_nonzero(zeros == 0, axis=-1)
    variation = np.minimum(spread / mean, 0.999)
    low, high = 3.1415927 * variation**2, 1 - variation
    shape = np.where(
        variation < 0.5,
        (1 - 0.3080 * low) / (low * (1 - 0.05812 * low + 0.01765 * low**2)),
        high * (0.7213 - 0.5947 * high) / (1 - 2.1817 * high + 1.2113 * high**2),
    )
    share = np.where(np.isnan(shape), np.nan, ratio(dry, dry + wet, np.nan))
    return np.stack([shape, mean / shape, share], axis=-1)


def gamma_score(
    sums: FloatArray, fit: FloatArray, period: IntArray, zeros: str = "middle"
) -> FloatArray:
    """Return the normal score of each sum under its period's fit; NaN if either is missing."""
    shape, scale, share = (fit[..., i][:, period] for i in range(3))
    probability = share + (1 - share) * special.gammainc(shape, sums / scale)
    if zeros == "middle":
        probability = np.where(sums == 0, share / 2, probability)
    return np.asarray(np.clip(special.ndtri(probability), -LIMIT, LIMIT))


def fit_logistic(sums: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return (station, period, [location, scale, shape]) (Hosking and Wallis 1997, A.7)."""
    mean, spread, skew, _ = _l_moments(sums, use, per_year)
    shape = np.where(np.abs(skew) <= 1e-6, 0, -np.clip(skew, -0.99, 0.99))
    scale = spread * np.sinc(shape)
    return np.stack([mean - ratio(scale - spread, shape, 0), scale, shape], axis=-1)


def logistic_score(sums: FloatArray, fit: FloatArray) -> FloatArray:
    """Return the normal score of each sum in series that start with the year.

    A sum outside the fitted support scores at the limit. NaN if the sum or its fit is missing.
    """
    scores = np.empty(sums.shape)
    _logistic_scores(np.ascontiguousarray(sums), np.ascontiguousarray(fit), _probit_table(), scores)
    return scores


def _by_period(values: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return (station, period, year), with infinity for what is unmarked or missing."""
    table = np.full((len(values), per_year, -(-values.shape[1] // per_year)), np.inf)
    _tabulate(np.ascontiguousarray(values), np.broadcast_to(use, values.shape), table)
    return table


def _l_moments(values: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Return the mean, L-scale, L-skewness and count of each station and period."""
    table = _by_period(values, use, per_year)
    table.sort(axis=-1)
    moments = np.full((4, *table.shape[:2]), np.nan)
    _sorted_l_moments(table, moments)
    return moments


@cache
def _probit_table() -> FloatArray:
    """Cubic pieces of the normal quantile as a function of the logit, good to 1e-11."""
    tail = special.expit(-np.arange(_LOGIT_LIMIT * _KNOTS_PER_LOGIT + 2) / _KNOTS_PER_LOGIT)
    z = -special.ndtri(tail)
    slope = tail * (1 - tail) * np.sqrt(2 * np.pi) * np.exp(z**2 / 2) / _KNOTS_PER_LOGIT
    rise, left, right = np.diff(z), slope[:-1], slope[1:]
    return np.stack([z[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=-1)


@kernel
def _tabulate(values: FloatArray, use: BoolArray, table: FloatArray) -> None:
    per_year = table.shape[1]
    for s in range(len(values)):
        for period in range(per_year):
            for year, t in enumerate(range(period, values.shape[1], per_year)):
                if use[s, t] and not np.isnan(values[s, t]):
                    table[s, period, year] = values[s, t]


@kernel
def _sorted_l_moments(table: FloatArray, moments: FloatArray) -> None:
    for s in range(table.shape[0]):
        for period in range(table.shape[1]):
            sample = table[s, period]
            n = len(sample)
            while n and np.isinf(sample[n - 1]):
                n -= 1
            moments[3, s, period] = n
            # Values that differ by rounding alone have no distribution.
            if n < FEWEST_VALUES or sample[n - 1] - sample[0] <= 1e-11 * abs(sample[0]):
                continue
            b0 = b1 = b2 = 0.0
            for i in range(n):
                above_least = sample[i] - sample[0]
                b0 += above_least
                b1 += above_least * i
                b2 += above_least * (i * (i - 1))
            b0, b1, b2 = b0 / n, b1 / (n * (n - 1)), b2 / (n * (n - 1) * (n - 2))
            moments[0, s, period] = sample[0] + b0
            moments[1, s, period] = 2 * b1 - b0
            moments[2, s, period] = (6 * b2 - 6 * b1 + b0) / (2 * b1 - b0)


@kernel
def _logistic_scores(
    sums: FloatArray, fit: FloatArray, table: FloatArray, scores: FloatArray
) -> None:
    per_year = fit.shape[1]
    for s in range(len(sums)):
        for period in range(per_year):
            location, scale, shape = fit[s, period, 0], fit[s, period, 1], fit[s, period, 2]
            for t in range(period, sums.shape[1], per_year):
                logit = (sums[s, t] - location) / scale
                if shape != 0:
                    inside = 1 - shape * logit
                    logit = shape * np.inf if inside <= 0 else -np.log(inside) / shape
                scores[s, t] = logit
        for t in range(sums.shape[1]):
            logit = scores[s, t]
            if not np.isnan(logit):
                at = min(abs(logit), _LOGIT_LIMIT) * _KNOTS_PER_LOGIT
                k = int(at)
                u = at - k
                z = table[k, 0] + u * (table[k, 1] + u * (table[k, 2] + u * table[k, 3]))
                scores[s, t] = np.copysign(min(z, LIMIT), logit)


def fit_mci(precip_mm: FloatArray, use: BoolArray, days: IntArray) -> FloatArray:
    """Return (station, sum, day of a 365-day year, parameter) for MCI's three SPIs.

    `days` are the places of all days but 29 February.
    """
    fits = [fit_gamma(sums[:, days], use[:, days], 365) for sums in _precip_sums(precip_mm)]
    return np.stack(fits, axis=1)


def mci_terms(
    precip_mm: FloatArray, pet_mm: FloatArray, fit: FloatArray, slot: IntArray
) -> FloatArray:
    """Return `MCI_TERMS` by station and day. A missing day makes the terms that span it missing."""
    sums = _precip_sums(precip_mm)
    weighted, season, half_year = (gamma_score(sums[i], fit[:, i], slot) for i in range(3))
    pet = rolling_sum(pet_mm, 30)
    moisture = (rolling_sum(precip_mm, 30) - pet) / np.maximum(pet, _LEAST_PET_MM)
    return np.stack([weighted, moisture, season, half_year])


def mci(terms: FloatArray, weights: FloatArray, ka: FloatArray) -> FloatArray:
    """Return Ka times the weighted sum of the terms; `weights` is (station, term)."""
    return np.asarray(ka * sum(weights[:, i, None] * term for i, term in enumerate(terms)))


def _precip_sums(precip_mm: FloatArray) -> list[FloatArray]:
    recent = rolling_sum(precip_mm, 61, decay=0.85)
    return [recent, rolling_sum(precip_mm, 90), rolling_sum(precip_mm, MCI_WINDOW_DAYS)]
