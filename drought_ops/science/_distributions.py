"""Distributions of an event's duration and severity, and the copulas that join the two.

All are fitted by maximum likelihood, the copulas on ranks. A refit takes a matrix of counts, one
row per sample, so that a whole bootstrap is fitted at once.

A marginal's parameters are a pair on the last axis: shape and scale (gamma, weibull), mean and
standard deviation (normal; lognormal, of the logarithm), or the mean and an unused 0 (exponential,
poisson). The five one-parameter copulas follow Nelsen, An Introduction to Copulas (2006),
rearranged so that no power or exponential overflows at a Kendall's tau of 0.99.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, kernel

SEVERITY_FAMILIES = ("gamma", "lognormal", "weibull", "exponential", "normal")
DURATION_FAMILIES = (*SEVERITY_FAMILIES, "poisson")
KS_LEVEL = 0.05

_ONE_PARAMETER = ("exponential", "poisson")
# A truncated likelihood can rise for ever as the distribution moves out past its limit.
_FARTHEST_CENTRE = 4.0
# Spread is near the coefficient of variation. The floor keeps a sample of equal values finite.
_SPREADS = (0.02, 5.0)
_NEWTON_STEPS = 60

COPULAS = ("clayton", "frank", "gumbel", "galambos", "plackett")
_CLAYTON, _FRANK, _GUMBEL, _GALAMBOS, _PLACKETT = range(5)

# The upper ends are near a tau of 0.99; the lower ones at independence or near a tau of -0.99.
_LOWEST_THETA = (1e-4, -400.0, 1.0, 0.05, 1e-5)
_HIGHEST_THETA = (200.0, 400.0, 100.0, 100.0, 1e5)
_FIRST_GUESS = (3.0, 10.0, 3.0, 2.0, 40.0)
_TOLERANCE = 1e-5
_BOOTSTRAP_TOLERANCE = 4e-3  # A fiftieth of theta's own sampling error.
_GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class Marginal:
    """A distribution, cut off at `limit` if that is given."""

    family: str
    parameters: FloatArray
    limit: float | None = None

    @property
    def n_parameters(self) -> int:
        return 1 if self.family in _ONE_PARAMETER else 2

    @property
    def used_parameters(self) -> list[float]:
        """The one or two parameters of a single fit."""
        return [float(value) for value in self.parameters[: self.n_parameters]]

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return P(X <= x); 0 for x <= 0, and NaN for NaN."""
        x = np.asarray(x, dtype=np.float64)
        a, b = self.parameters[..., 0], self.parameters[..., 1]
        p = _marginal_cdf(self.family, a, b, np.clip(x, 1e-30, self.limit or 1e9))
        if self.limit is not None:
            p = p / _marginal_cdf(self.family, a, b, self.limit)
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


class Copula(NamedTuple):
    family: str
    theta: float | FloatArray

    def cdf(self, u: ArrayLike, v: ArrayLike) -> FloatArray:
        return copula_cdf(self.family, self.theta, u, v)


class CopulaFit(NamedTuple):
    family: str
    theta: float
    log_likelihood: float
    is_at_bound: bool

    @property
    def aic(self) -> float:
        return 2 - 2 * self.log_likelihood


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


def fit_copulas(
    first: FloatArray, second: FloatArray, families: Sequence[str] = COPULAS
) -> list[CopulaFit]:
    """Fit each family to paired values, through their average ranks / (n + 1). None may be NaN."""
    points = _points(unit_ranks(first), unit_ranks(second), np.ones(len(first)))
    codes = map(COPULAS.index, families)
    return [
        CopulaFit(COPULAS[c], *_fit_theta(c, points, _FIRST_GUESS[c], _TOLERANCE)) for c in codes
    ]


def refit_copulas(
    fits: Sequence[CopulaFit], first: FloatArray, second: FloatArray, counts: FloatArray
) -> list[tuple[Copula, FloatArray]]:
    """Fit again to each row of `counts`, how often each pair was drawn. Return the AICs too."""
    codes = np.array([COPULAS.index(fit.family) for fit in fits])
    u, v = _resampled_ranks(first, counts), _resampled_ranks(second, counts)
    found = _fit_samples(codes, np.array([fit.theta for fit in fits]), u, v, counts)
    return [
        (Copula(fit.family, theta), 2 - 2 * likelihood)
        for fit, (theta, likelihood) in zip(fits, found, strict=True)
    ]


def copula_cdf(family: str, theta: ArrayLike, u: ArrayLike, v: ArrayLike) -> FloatArray:
    """Return C(u, v). The arguments broadcast, and NaN stays NaN."""
    theta, u, v = (np.asarray(value, dtype=np.float64) for value in (theta, u, v))
    inside = _inner_copula_cdf(
        family, theta, np.clip(u, 1e-15, 1 - 1e-15), np.clip(v, 1e-15, 1 - 1e-15)
    )
    # Fréchet's bounds hold for every copula, and give the exact value on the edges.
    return np.asarray(np.clip(inside, np.maximum(u + v - 1, 0), np.minimum(u, v)))


def squared_distances(
    fits: Sequence[CopulaFit], first: FloatArray, second: FloatArray
) -> list[float]:
    """Return each fit's squared distance from the empirical copula, summed over the pairs."""
    u, v = unit_ranks(first), unit_ranks(second)
    empirical = ((u <= u[:, None]) & (v <= v[:, None])).mean(axis=1)
    return [float(((copula_cdf(f.family, f.theta, u, v) - empirical) ** 2).sum()) for f in fits]


def kendall_tau(first: FloatArray, second: FloatArray) -> float:
    """Return Kendall's tau-b. SciPy's also works out a p-value, and takes ten times as long."""
    a, b = (np.sign(values - values[:, None]).ravel() for values in (first, second))
    return float((a * b).sum() / np.sqrt(np.count_nonzero(a) * np.count_nonzero(b)))


@kernel
def unit_ranks(values: FloatArray) -> FloatArray:
    """Return average ranks / (n + 1). For a station's few events, counting beats sorting."""
    ranks = np.empty(len(values))
    for i in range(len(values)):
        twice = 1
        for j in range(len(values)):
            twice += int(values[j] < values[i]) + int(values[j] <= values[i])
        ranks[i] = twice / (2 * len(values) + 2)
    return ranks


def _marginal_cdf(family: str, a: FloatArray, b: FloatArray, x: FloatArray | float) -> FloatArray:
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
    """Return the parameters for a typical value and a relative spread, by which all are sought."""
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
    """Return the weighted mean for each row of weights."""
    # A matrix product would wake BLAS threads, which then spin against the other workers.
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
        kept = _marginal_cdf(family, a, b, limit)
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


def _inner_copula_cdf(family: str, theta: FloatArray, u: FloatArray, v: FloatArray) -> FloatArray:
    if family == "plackett":
        s = 1 + (theta - 1) * (u + v)
        root = np.sqrt(np.maximum(s * s - 4 * theta * (theta - 1) * u * v, 0))
        # Each form of the quadratic's root cancels where the other does not.
        positive = s > 0
        above = np.where(positive, 2 * theta * u * v, s - root)
        return np.asarray(above / np.where(positive, s + root, 2 * (theta - 1)))
    if family == "frank":
        t, w = np.maximum(np.abs(theta), 1e-6), np.where(theta < 0, 1 - v, v)
        low, high = np.minimum(u, w), np.maximum(u, w)
        rest = np.expm1(-t * high) + np.exp(-t * (high - low)) * np.expm1(-t * (1 - high))
        c = low - np.log(rest / np.expm1(-t)) / t
        return np.asarray(np.where(theta < 0, u - c, c))
    x, y = -np.log(np.minimum(u, v)), -np.log(np.maximum(u, v))
    if family == "clayton":
        exponent = -x - np.log1p(np.exp(theta * (y - x)) - np.exp(-theta * x)) / theta
    elif family == "gumbel":
        exponent = -x * (1 + (y / x) ** theta) ** (1 / theta)
    else:
        exponent = -x - y + y * (1 + (y / x) ** theta) ** (-1 / theta)
    return np.asarray(np.exp(exponent))


def _resampled_ranks(values: FloatArray, counts: FloatArray) -> FloatArray:
    return _ranks_of_levels(np.unique(values, return_inverse=True)[1], counts)


@kernel
def _ranks_of_levels(level: IntArray, counts: FloatArray) -> FloatArray:
    """Return each sample's average ranks / (n + 1), given each value's place among the distinct."""
    ranks, tied = np.empty(counts.shape), np.empty(len(level))
    for sample in range(len(counts)):
        tied[:] = 0
        for i in range(len(level)):
            tied[level[i]] += counts[sample, i]
        through = np.cumsum(tied)
        for i in range(len(level)):
            ranks[sample, i] = (through[level[i]] - (tied[level[i]] - 1) / 2) / (through[-1] + 1)
    return ranks


@kernel
def _points(u: FloatArray, v: FloatArray, counts: FloatArray) -> FloatArray:
    """Return, for each pair that was drawn, what the densities need and theta does not change."""
    points = np.empty((len(u), 7))
    n = 0
    for i in range(len(u)):
        if counts[i] > 0:
            low, high = min(u[i], v[i]), max(u[i], v[i])
            x, y = -math.log(low), -math.log(high)
            for j, value in enumerate((counts[i], low, high, x, y, math.log(x), math.log(y))):
                points[n, j] = value
            n += 1
    return points[:n]


@kernel
def _copula_log_likelihood(code: int, theta: float, points: FloatArray) -> float:
    t = max(abs(theta), 1e-6)
    at_one = math.exp(-t)
    constant = 0.0
    if code == _CLAYTON:
        constant = math.log1p(t)
    elif code == _FRANK:
        constant = math.log(t * (1 - at_one))
    total = 0.0
    for i in range(len(points)):
        low, high, x, y = points[i, 1], points[i, 2], points[i, 3], points[i, 4]
        log_x, log_y = points[i, 5], points[i, 6]
        if code == _CLAYTON:
            rest = 1 + math.exp(t * (y - x)) - math.exp(-t * x)
            value = y + t * (y - x) - (2 + 1 / t) * math.log(rest)
        elif code == _FRANK:
            if theta < 0:
                low, high = min(low, 1 - high), max(low, 1 - high)
            top, gap = math.exp(-t * high), math.exp(-t * (high - low))
            value = -t * (high - low) - 2 * math.log(1 - top + gap * (1 - at_one / top))
        elif code == _PLACKETT:
            s = 1 + (t - 1) * (low + high)
            square = s * s - 4 * t * (t - 1) * low * high
            above = t * (1 + (t - 1) * (low + high - 2 * low * high))
            value = math.log(above / (square * math.sqrt(square)))
        else:
            log_ratio = t * (log_y - log_x)
            ratio = math.exp(log_ratio)
            log_sum = math.log(1 + ratio)
            if code == _GUMBEL:
                a = x * math.exp(log_sum / t)
                value = x + y - a + log_ratio - log_y + (1 / t - 2) * log_sum + math.log(a + t - 1)
            else:
                shrink = math.exp(-log_sum / t)
                a = y * shrink
                # The derivatives of `a` by x and by y.
                by_x, by_y = a * ratio / (x * (1 + ratio)), shrink / (1 + ratio)
                rest = (1 - by_x) * -math.expm1(-(1 + 1 / t) * math.log1p(ratio))
                value = a + math.log(rest + (1 + t) * by_x * by_y / a + 1e-300)
        total += points[i, 0] * (value + constant)
    return total


@kernel
def _from_theta(code: int, theta: float) -> float:
    """Put theta on the search's scale, on which the likelihood is near a parabola."""
    return math.asinh(theta) if code <= _FRANK else math.log(theta)


@kernel
def _to_theta(code: int, z: float) -> float:
    return math.sinh(z) if code <= _FRANK else math.exp(z)


@kernel
def _fit_samples(
    codes: IntArray, guesses: FloatArray, u: FloatArray, v: FloatArray, counts: FloatArray
) -> FloatArray:
    """Return theta and the log-likelihood of each family, with the samples on the last axis."""
    found = np.empty((len(codes), 2, len(counts)))
    for sample in range(len(counts)):
        points = _points(u[sample], v[sample], counts[sample])
        for i in range(len(codes)):
            found[i, 0, sample], found[i, 1, sample], _ = _fit_theta(
                codes[i], points, guesses[i], _BOOTSTRAP_TOLERANCE
            )
    return found


@kernel
def _fit_theta(
    code: int, points: FloatArray, guess: float, tolerance: float
) -> tuple[float, float, bool]:
    """Return the likeliest theta, its log-likelihood, and whether it is at a bound.

    This is Brent's (1973) search; SciPy's cannot be called from compiled code.
    """
    lowest, highest = _LOWEST_THETA[code], _HIGHEST_THETA[code]
    start = a = _from_theta(code, lowest)
    stop = b = _from_theta(code, highest)
    x = w = v = _from_theta(code, max(guess, 0.5) if code == _GALAMBOS else guess)
    fx = fw = fv = _copula_log_likelihood(code, _to_theta(code, x), points)
    step = before = 0.0
    reach = 0.15  # The maximum is usually near the guess, so look there first.
    while abs(x - (a + b) / 2) > 2 * tolerance - (b - a) / 2:
        r, q = (x - w) * (fx - fv), (x - v) * (fx - fw)
        vertex = ((x - w) * r - (x - v) * q) / (2 * (q - r))
        # At the top of a parabola through a near point, closing the bracket would add nothing.
        is_between = (x - w) * (x - v) < 0 or abs(x - v) < 50 * tolerance
        if abs(vertex) < tolerance and abs(x - w) < 25 * tolerance and is_between:
            break
        if abs(vertex) < abs(before) / 2 and a < x + vertex < b:
            before, step = step, vertex
            if min(x + step - a, b - x - step) < 2 * tolerance:
                step = math.copysign(tolerance, (a + b) / 2 - x)
        else:
            before = (a if x > (a + b) / 2 else b) - x
            step = math.copysign(min(_GOLDEN * abs(before), reach), before)
            reach *= 2
        z = x + math.copysign(max(abs(step), tolerance), step)
        fz = _copula_log_likelihood(code, _to_theta(code, z), points)
        if fz > fx:
            a, b = (x, b) if z >= x else (a, x)
            v, fv, w, fw, x, fx = w, fw, x, fx, z, fz
        else:
            a, b = (z, b) if z < x else (a, z)
            if fz >= fw or w == x:
                v, fv, w, fw = w, fw, z, fz
            elif fz >= fv or v == x or v == w:  # noqa: SIM109
                v, fv = z, fz
    # Galambos is all but independence well before its bound, so the search may stop short of it.
    if x - start < 4 * tolerance or (code == _GALAMBOS and fx < 1e-3):
        return lowest, _copula_log_likelihood(code, lowest, points), True
    if stop - x < 4 * tolerance:
        return highest, _copula_log_likelihood(code, highest, points), True
    return _to_theta(code, x), fx, False
