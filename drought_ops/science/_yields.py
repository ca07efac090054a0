"""Yield against drought: the growth-stage regression, yield reduction, and local thresholds."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from drought_ops.science._skill import Errors, errors

MIN_TEST_YEARS = 4
_MIN_FIT_YEARS = 8
_YEARS_PER_TERM = 2
_TREND_YEARS = 5


@dataclass(frozen=True)
class StageRegression:
    """Yield = `level_kg_ha` + `slope_kg_ha` x (year - the last year) + `coefficients` . sums.

    These terms and `p_value` are fitted on all years. The predictions and their errors come
    from a fit on the early years alone.
    """

    level_kg_ha: float
    slope_kg_ha: float
    coefficients: NDArray[np.float64]
    p_value: float
    predicted_kg_ha: NDArray[np.float64]
    trend_kg_ha: NDArray[np.float64]
    test: Errors
    trend_test: Errors


def fit_years_needed(stages: int) -> int:
    return max(_MIN_FIT_YEARS, _YEARS_PER_TERM * (stages + 2))


def stage_regression(
    years: ArrayLike, yield_kg_ha: ArrayLike, stage_sums: ArrayLike, *, fit_years: int
) -> StageRegression:
    """Regress yield on year and on an index summed by growth stage (Yang, M_PDSI, eq. 14).

    `stage_sums` has one row a stage; years rise, and nothing may be missing. The first
    `fit_years` are fitted and the rest tested. `p_value` is the F-test of the stage terms
    against the trend alone. More terms than the years can carry raise ValueError.
    """
    year, harvest = np.asarray(years, float), np.asarray(yield_kg_ha, float)
    sums = np.atleast_2d(np.asarray(stage_sums, float))
    if fit_years < fit_years_needed(len(sums)) or len(year) - fit_years < MIN_TEST_YEARS:
        raise ValueError(
            f"{len(sums)} stages need {fit_years_needed(len(sums))} years to fit "
            f"and {MIN_TEST_YEARS} to test"
        )
    full = np.column_stack([np.ones(len(year)), year - year[-1], *sums])
    trend = full[:, :2]
    predicted, trended = (
        design @ np.linalg.lstsq(design[:fit_years], harvest[:fit_years])[0]
        for design in (full, trend)
    )
    terms, _, rank, _ = np.linalg.lstsq(full, harvest)
    left = np.sum((harvest - full @ terms) ** 2)
    left_by_trend = np.sum((harvest - trend @ np.linalg.lstsq(trend, harvest)[0]) ** 2)
    p_value = np.nan
    if rank > 2 and left_by_trend > 1e-18 * np.sum(harvest**2):
        freedom = len(year) - rank
        p_value = float(stats.beta.cdf(left / left_by_trend, freedom / 2, (rank - 2) / 2))
    return StageRegression(
        level_kg_ha=float(terms[0]),
        slope_kg_ha=float(terms[1]),
        coefficients=np.asarray(terms[2:], float),
        p_value=p_value,
        predicted_kg_ha=predicted,
        trend_kg_ha=trended,
        test=errors(harvest[fit_years:], predicted[fit_years:]),
        trend_test=errors(harvest[fit_years:], trended[fit_years:]),
    )


def moving_trend_kg_ha(years: ArrayLike, yield_kg_ha: ArrayLike) -> NDArray[np.float64]:
    """Return the 5-year moving linear trend (Zhang et al. 2022, section 2.3.7).

    A line is fitted to each run of five calendar years that has at least four yields, and a
    year's trend is the mean of the lines that cover it. A year in no such run gives NaN.
    """
    year, harvest = np.asarray(years, int), np.asarray(yield_kg_ha, float)
    total, lines = np.zeros(len(year)), np.zeros(len(year))
    for first in range(year.min(), year.max() - _TREND_YEARS + 2):
        inside = (year >= first) & (year < first + _TREND_YEARS) & np.isfinite(harvest)
        if inside.sum() >= _TREND_YEARS - 1:
            age = year[inside] - year[inside].mean()
            total[inside] += harvest[inside].mean() + age * (age @ harvest[inside]) / (age @ age)
            lines[inside] += 1
    return np.asarray(total / np.where(lines > 0, lines, np.nan))


def reduction_pct(yield_kg_ha: ArrayLike, trend_kg_ha: ArrayLike) -> NDArray[np.float64]:
    """Return the yield's shortfall from its trend (Zhang et al. 2022, eq. 13); NaN without one."""
    trend = np.asarray(trend_kg_ha, float)
    share = np.asarray(yield_kg_ha, float) / np.where(trend > 0, trend, np.nan)
    return np.asarray(100 * (1 - share))


@dataclass(frozen=True)
class Segments:
    """`breaks` lie midway between neighbouring classes; `means` and `sizes` are by class."""

    breaks: tuple[float, ...]
    means: tuple[float, ...]
    sizes: tuple[int, ...]


def optimal_segments(
    order_by: ArrayLike, response: ArrayLike, *, classes: int, smallest: int
) -> Segments | None:
    """Cut an ordered sample so that the response varies least within classes (Fisher 1958).

    Nothing may be missing. Equal values of `order_by` stay together, and each class has at least
    `smallest` members. Returns None if no such cut exists.
    """
    order = np.argsort(order_by, kind="stable")
    x, y = np.asarray(order_by, float)[order], np.asarray(response, float)[order]
    edges = np.flatnonzero(np.diff(x, prepend=-np.inf, append=np.inf))
    sums = np.concatenate([[0], np.cumsum(y)])[edges]
    # The least sum of squares within classes is the greatest sum of (class total)^2 / size.
    best = np.full((classes + 1, len(edges)), -np.inf)
    best[0, 0] = 0
    start = np.zeros(best.shape, int)
    for end in range(1, len(edges)):
        size = edges[end] - edges[:end]
        gain = np.where(size >= smallest, (sums[end] - sums[:end]) ** 2 / size, -np.inf)
        options = best[:-1, :end] + gain
        best[1:, end], start[1:, end] = options.max(axis=1), options.argmax(axis=1)
    if not np.isfinite(best[classes, -1]):
        return None
    path = [len(edges) - 1]
    for count in range(classes, 0, -1):
        path.insert(0, start[count, path[0]])
    cuts = edges[path]
    return Segments(
        breaks=tuple(float(x[cut - 1] + x[cut]) / 2 for cut in cuts[1:-1]),
        means=tuple(float(y[a:b].mean()) for a, b in pairwise(cuts)),
        sizes=tuple(int(size) for size in np.diff(cuts)),
    )
