"""How well one series follows another: errors, correlation, normality and agreement of grades."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

SIGNIFICANCE = 0.05
GRADES = 5
_LONGEST_LAG = 52


@dataclass(frozen=True)
class Errors:
    """`bias` (modelled less observed) and `rmse` are in the series' unit."""

    n: int
    bias: float
    rmse: float
    nse: float


@dataclass(frozen=True)
class Correlation:
    n: NDArray[np.int64]
    r: NDArray[np.float64]
    p_value: NDArray[np.float64]


@dataclass(frozen=True)
class Normality:
    skewness: float
    excess_kurtosis: float
    n_tested: int
    p_value: float


@dataclass(frozen=True)
class GradeAgreement:
    n: int
    exact_pct: float
    within_one_pct: float
    mean_difference: float
    kappa: float


def errors(observed: ArrayLike, modelled: ArrayLike) -> Errors:
    """Return bias, root mean square error and efficiency (Nash and Sutcliffe 1970).

    A pair with a missing side is left out. Efficiency is NaN when the observations do not vary.
    """
    truth, model = np.asarray(observed, float), np.asarray(modelled, float)
    both = np.isfinite(truth) & np.isfinite(model)
    if not both.any():
        return Errors(0, np.nan, np.nan, np.nan)
    miss = (model - truth)[both]
    square = float(np.mean(miss**2))
    nse = 1 - square / float(truth[both].var()) if np.ptp(truth[both]) > 0 else np.nan
    return Errors(len(miss), float(miss.mean()), square**0.5, nse)


def correlation(x: ArrayLike, y: ArrayLike, *, is_serial: bool = False) -> Correlation:
    """Return Pearson's r along the last axis, and its two-sided p-value.

    A pair with a missing side is left out; a constant series gives NaN. With `is_serial` the
    series are evenly spaced in time, and the test counts only as many pairs as their
    persistence leaves independent (Bartlett's formula).
    """
    a, b = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    both = np.isfinite(a) & np.isfinite(b)
    n = both.sum(axis=-1)
    a, b = _unit_anomalies(a, both), _unit_anomalies(b, both)
    r = np.clip((a * b).sum(axis=-1), -1, 1)
    freedom = (n / _variance_inflation(a, b, both) if is_serial else n) - 2.0
    freedom = np.where(freedom > 0, freedom, np.nan)
    with np.errstate(divide="ignore"):
        t = np.abs(r) * np.sqrt(freedom / (1 - r**2))
    return Correlation(n, r, 2 * stats.t.sf(t, freedom))


def normality(values: ArrayLike, *, spacing: int) -> Normality:
    """Return the shape of all values, and Shapiro and Wilk's test on every `spacing`-th one.

    The test assumes independent values, which an index's neighbouring weeks are not. Missing
    values are left out; fewer than 20 tested, or a constant series, gives NaN.
    """
    series = np.asarray(values, float)
    known, spaced = series[np.isfinite(series)], series[::spacing]
    spaced = spaced[np.isfinite(spaced)]
    if len(spaced) < 20 or np.ptp(spaced) == 0:
        return Normality(np.nan, np.nan, len(spaced), np.nan)
    z = (known - known.mean()) / known.std()
    p_value = float(stats.shapiro(spaced).pvalue)
    return Normality(float(np.mean(z**3)), float(np.mean(z**4) - 3), len(spaced), p_value)


def shares_pct(classes: ArrayLike, codes: ArrayLike) -> NDArray[np.float64]:
    """Return each code's share of the known values along the last axis; NaN if none is known."""
    series = np.asarray(classes, float)
    known = np.isfinite(series).sum(axis=-1, keepdims=True)
    counts = (series[..., np.newaxis] == np.asarray(codes)).sum(axis=-2)
    return np.asarray(100 * counts / np.where(known > 0, known, np.nan))


def grade_agreement(recorded: ArrayLike, computed: ArrayLike) -> GradeAgreement:
    """Return how often grades 0 to 4 agree, and Cohen's kappa with linear weights.

    Kappa is 0 for the agreement that chance gives. A pair with a missing side is left out.
    """
    a, b = np.asarray(recorded, float), np.asarray(computed, float)
    both = np.isfinite(a) & np.isfinite(b)
    if not both.any():
        return GradeAgreement(0, np.nan, np.nan, np.nan, np.nan)
    a, b = a[both], b[both]
    apart = np.abs(b - a)
    codes = np.arange(GRADES)
    distance = np.abs(codes[:, np.newaxis] - codes)
    by_chance = float(shares_pct(a, codes) @ distance @ shares_pct(b, codes)) / 1e4
    return GradeAgreement(
        n=len(a),
        exact_pct=100 * float(np.mean(apart == 0)),
        within_one_pct=100 * float(np.mean(apart <= 1)),
        mean_difference=float(np.mean(b - a)),
        kappa=1 - float(apart.mean()) / by_chance if by_chance > 0 else np.nan,
    )


def profile_water_mm(
    depth_cm: ArrayLike, vwc_pct: ArrayLike, wilting_point_pct: float
) -> NDArray[np.float64]:
    """Return the water above wilting point in the top metre, in mm, from layers on the last axis.

    Depths rise. A reading stands for the soil from the reading above down to its own depth, and
    the deepest also for the rest of the metre. A missing layer is skipped; none gives NaN.
    """
    depths, water = np.minimum(np.asarray(depth_cm, float), 100), np.array(vwc_pct, float)
    for layer in range(len(depths) - 2, -1, -1):
        gap = np.isnan(water[..., layer])
        water[..., layer] = np.where(gap, water[..., layer + 1], water[..., layer])
    for layer in range(1, len(depths)):
        gap = np.isnan(water[..., layer])
        water[..., layer] = np.where(gap, water[..., layer - 1], water[..., layer])
    thickness_cm = np.diff([0, *depths[:-1], 100])
    return np.asarray(np.maximum(water - wilting_point_pct, 0) @ thickness_cm / 10)


def _unit_anomalies(values: NDArray[np.float64], known: NDArray[np.bool_]) -> NDArray[np.float64]:
    kept = np.where(known, values, 0)
    mean = kept.sum(axis=-1, keepdims=True) / np.maximum(known.sum(axis=-1, keepdims=True), 1)
    anomalies = np.where(known, kept - mean, 0)
    length = np.linalg.norm(anomalies, axis=-1, keepdims=True)
    # Rounding leaves a constant series with tiny anomalies.
    varies = length > 1e-12 * np.linalg.norm(kept, axis=-1, keepdims=True)
    return np.asarray(anomalies / np.where(varies, length, np.nan))


def _variance_inflation(
    a: NDArray[np.float64], b: NDArray[np.float64], known: NDArray[np.bool_]
) -> NDArray[np.float64]:
    n = known.sum(axis=-1)
    total = np.ones(n.shape)
    for lag in range(1, min(a.shape[-1] // 5, _LONGEST_LAG) + 1):
        pairs = (known[..., lag:] & known[..., :-lag]).sum(axis=-1)
        both = np.vecdot(a[..., lag:], a[..., :-lag]) * np.vecdot(b[..., lag:], b[..., :-lag])
        total += 2 * both * n / np.maximum(pairs, 1)
    return np.asarray(np.maximum(total, 1))
