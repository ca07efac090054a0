"""Distributions of an event's duration or severity, fitted by maximum likelihood.

Parameters are a pair on the last axis: shape and scale (gamma, weibull), mean and standard
deviation (normal; lognormal, of the logarithm), or the mean and an unused 0 (exponential, poisson).
Fits take a matrix of weights, one row per sample, so that a whole bootstrap is fitted at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray

SEVERITY_FAMILIES = ("gamma", "lognormal", "weibull", "exponential", "normal")
DURATION_FAMILIES = (*SEVERITY_FAMILIES, "poisson")
KS_LEVEL = 0.05

_ONE_PARAMETER = ("exponential", "poisson")
# A truncated likelihood can rise for ever as the distribution moves out past its limit.
_FARTHEST_CENTRE = 4.0
# Spread is near the coefficient of variation. The floor keeps a sample of equal values finite.
_SPREADS = (0.02, 5.0)
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Marginal:
    """A distribution, cut off at `limit` if that is given."""

    family: str
    parameters: FloatArray
    limit: float | None = None

    @property
    def n_parameters(self) -> int:
        return 1 if self.family in _ONE_PARAMETER else 2

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return P(X <= x); 0 for x <= 0, and NaN for NaN."""
        x = np.asarray(x, dtype=np.float64)
        a, b = self.parameters[..., 0], self.parameters[..., 1]
        p = _cdf(self.family, a, b, np.clip(x, 1e-30, self.limit or 1e9))
        if self.limit is not None:
            p = p / _cdf(self.family, a, b, self.limit)
        return np.where(x <= 0, 0.0, p)


@dataclass(frozen=True)
class MarginalFit:
    marginal: Marginal
    log_likelihood: float
    ks_statistic: float
    ks_p_value: float
    is_at_bound: bool

    @property
    def aic(self) -> float:
        return 2 * self.marginal.n_parameters - 2 * self.log_likelihood

    @property
    def passes_ks(self) -> bool:
        return self.ks_p_value >= KS_LEVEL


def fit_marginal(
    family: str, values: FloatArray, *, limit: float | None = None, is_whole: bool = False
) -> MarginalFit:
    """Fit one family to positive values, none of them NaN, and test it by Kolmogorov-Smirnov.

    With `is_whole`, a value stands for all that rounds to it, so that ties do not fail the test.
    The p-value is Stephens' (1970) approximation.
    """
    n = len(values)
    weights = np.full((1, n), 1 / n)
    parameters, is_at_bound = _estimate(family, values, weights, limit)
    marginal = Marginal(family, parameters[0], limit)
    a, b = parameters.T
    likelihood = _mean_log_likelihood(family, values, weights, limit)(a, b, np.arange(1))
    half = 0.5 if is_whole or family == "poisson" else 0.0
    ordered = np.sort(values)
    below, through = marginal.cdf([np.where(ordered > 2 * half, ordered - half, 0), ordered + half])
    ks = max((np.arange(1, n + 1) / n - through).max(), (below - np.arange(n) / n).max())
    p_value = special.kolmogorov((n**0.5 + 0.12 + 0.11 / n**0.5) * ks)
    return MarginalFit(
        marginal, float(n * likelihood[0]), float(ks), float(p_value), bool(is_at_bound[0])
    )


def refit_marginal(
    marginal: Marginal, values: FloatArray, counts: FloatArray
) -> tuple[Marginal, FloatArray]:
    """Fit again to each row of `counts`, how often each value was drawn. Return the AICs too."""
    family, limit, drawn = marginal.family, marginal.limit, counts.sum(axis=1)
    weights = counts / drawn[:, None]
    parameters, _ = _estimate(family, values, weights, limit)
    a, b = parameters.T
    likelihood = _mean_log_likelihood(family, values, weights, limit)(a, b, np.arange(len(a)))
    return Marginal(family, parameters, limit), 2 * marginal.n_parameters - 2 * drawn * likelihood


def _cdf(family: str, a: FloatArray, b: FloatArray, x: FloatArray | float) -> FloatArray:
    match family:
        case "gamma":
            p = special.gammainc(a, x / b)
        case "lognormal":
            p = special.ndtr((np.log(x) - a) / b)
        case "weibull":
            p = -np.expm1(-np.exp(np.minimum(a * np.log(x / b), 50)))
        case "exponential":
            p = -np.expm1(-x / a)
        case "normal":
            p = special.ndtr((x - a) / b)
        case _:
            p = special.gammaincc(np.floor(x) + 1, a)
    return np.asarray(p)


def _from_centre(
    family: str, centre: FloatArray, spread: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Every family is searched and bounded by a typical value and a relative spread."""
    match family:
        case "gamma":
            return spread**-2, centre * spread**2
        case "lognormal":
            return np.log(centre), spread
        case "weibull":
            return 1 / spread, centre
        case "normal":
            return centre, centre * spread
        case _:
            return centre, np.zeros_like(centre)


def _estimate(
    family: str, x: FloatArray, weights: FloatArray, limit: float | None
) -> tuple[FloatArray, BoolArray]:
    centre, spread = _untruncated(family, x, weights)
    is_at_bound = np.zeros(len(weights), bool)
    if limit is not None:
        likelihood = _mean_log_likelihood(family, x, weights, limit)
        low = np.log([x.min() / 100, _SPREADS[0]])
        high = np.log([_FARTHEST_CENTRE * limit, _SPREADS[1]])
        best = _maximise(
            lambda z, rows: likelihood(*_from_centre(family, *np.exp(np.moveaxis(z, -1, 0))), rows),
            np.log(np.column_stack([centre, spread])),
            low,
            high,
        )
        centre, spread = np.exp(best.T)
        is_at_bound = best[:, 0] > high[0] - 1e-6
    is_at_bound |= (spread < _SPREADS[0] * 1.000001) | (spread > _SPREADS[1] / 1.000001)
    return np.column_stack(_from_centre(family, centre, spread)), is_at_bound


def _untruncated(family: str, x: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    log_x = np.log(x)
    mean, mean_log = _mean(x, weights), _mean(log_x, weights)
    if family in _ONE_PARAMETER:
        return mean, np.ones_like(mean)
    if family == "normal":
        return mean, _bounded_root(_mean(x**2, weights) / mean**2 - 1)
    if family == "gamma":
        s = np.maximum(np.log(mean) - mean_log, 1e-6)
        shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
        for _ in range(3):  # From within 1.5%, Newton's method needs no more.
            shape -= (np.log(shape) - special.psi(shape) - s) / (1 / shape - special.zeta(2, shape))
        return mean, _bounded_root(1 / shape)
    spread = _bounded_root(_mean(log_x**2, weights) - mean_log**2)
    if family == "lognormal":
        return np.exp(mean_log), spread
    # Weibull's shape solves 1 / k = mean of log x tilted by x^k, less its plain mean.
    middle = log_x.mean()
    powers = (log_x - middle) ** np.arange(3)[:, None]
    shape = np.clip(1.28 / spread, 1 / _SPREADS[1], 1 / _SPREADS[0])
    for _ in range(_NEWTON_STEPS):
        total, one, two = _mean(powers, weights * np.exp(shape[:, None] * powers[1]))
        excess = one / total + middle - mean_log - 1 / shape
        step = excess / (two / total - (one / total) ** 2 + shape**-2)
        better = np.clip(np.maximum(shape - step, shape / 2), 1 / _SPREADS[1], 1 / _SPREADS[0])
        if np.abs(better / shape - 1).max() < 1e-7:
            break
        shape = better
    return np.exp(middle + np.log(total) / shape), 1 / shape


def _mean(values: FloatArray, weights: FloatArray) -> FloatArray:
    """A matrix product would wake BLAS threads, which then spin against the other workers."""
    return np.asarray(np.einsum("...i,ri->...r", values, weights))


def _bounded_root(square: FloatArray) -> FloatArray:
    return np.sqrt(np.clip(square, _SPREADS[0] ** 2, _SPREADS[1] ** 2))


def _mean_log_likelihood(
    family: str, x: FloatArray, weights: FloatArray, limit: float | None
) -> Callable[[FloatArray, FloatArray, IntArray], FloatArray]:
    """Return a function of parameters whose last axis runs over the given rows of `weights`."""
    log_x = np.log(x)
    other = {"lognormal": log_x**2, "poisson": special.gammaln(x + 1)}.get(family, x**2)
    moments = _mean(np.stack([x, log_x, other]), weights)

    def likelihood(a: FloatArray, b: FloatArray, rows: IntArray) -> FloatArray:
        mean, mean_log, third = moments[:, rows]
        match family:
            case "gamma":
                value = (a - 1) * mean_log - mean / b - a * np.log(b) - special.gammaln(a)
            case "lognormal" | "normal":
                first, jacobian = (mean, 0) if family == "normal" else (mean_log, mean_log)
                square = (third - 2 * a * first + a * a) / (2 * b * b)
                value = -square - np.log(b * np.sqrt(2 * np.pi)) - jacobian
            case "weibull":
                powers = np.exp(np.minimum(a[..., None] * (log_x - np.log(b)[..., None]), 500))
                tilted = np.einsum("...ri,ri->...r", powers, weights[rows])
                value = np.log(a) - a * np.log(b) + (a - 1) * mean_log - tilted
            case "exponential":
                value = -np.log(a) - mean / a
            case _:
                value = mean * np.log(a) - a - third
        if limit is None:
            return np.asarray(value)
        # Past this point the mass within the limit is too small to divide by.
        kept = _cdf(family, a, b, limit)
        return np.where(kept > 1e-200, value - np.log(np.maximum(kept, 1e-200)), -1e30)

    return likelihood


def _maximise(
    function: Callable[[FloatArray, IntArray], FloatArray],
    start: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> FloatArray:
    """Newton's method within bounds, for many problems of two variables at once.

    SciPy's optimisers take one problem a call, which is a hundred times slower for a bootstrap.
    """
    h = 1e-4
    stencil = h * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])[:, None]
    lengths = np.array([2, 1, 0.3, 0.05, 0.003])[:, None, None]
    best = np.clip(start, low, high)
    rows = np.arange(len(best))
    for _ in range(_NEWTON_STEPS):
        z = best[rows]
        here, east, west, north, south, up, down = function(z + stencil, rows)
        slope = np.column_stack([east - west, north - south]) / (2 * h)
        is_free = ~(((z <= low) & (slope < 0)) | ((z >= high) & (slope > 0)))
        g0, g1 = (slope * is_free).T
        # Curvature is made positive definite, so that the step always climbs.
        c0 = np.abs(2 * here - east - west) / h**2 + 1e-6
        c1 = np.abs(2 * here - north - south) / h**2 + 1e-6
        cross = (east + west + north + south - up - down - 2 * here) / (2 * h**2)
        most = 0.9995 * np.sqrt(c0 * c1)
        cross = np.clip(cross, -most, most) * is_free.all(axis=1)
        step = np.column_stack([c1 * g0 - cross * g1, c0 * g1 - cross * g0])
        step /= (c0 * c1 - cross**2)[:, None]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        tried = np.clip(z + lengths * step, low, high)
        values = function(tried, rows)
        gain = values.max(axis=0) - here
        best[rows] = np.where(gain[:, None] > 0, tried[values.argmax(axis=0), np.arange(len(z))], z)
        if not len(rows := rows[gain > 1e-8]):
            break
    return best
