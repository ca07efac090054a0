"""The statistics of the four studies: skill, yield, vegetation and scenarios.

A climate model's series are monthly, in whole years from January, with time on the last axis.
Normals have twelve values on that axis, and `baseline` is a slice of years.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import signal, stats

SIGNIFICANCE = 0.05
_GRADES = 5
_LONGEST_LAG = 52

# Yield.
MIN_TEST_YEARS = 4
_MIN_FIT_YEARS = 8
_YEARS_PER_TERM = 2
_TREND_YEARS = 5

# Vegetation (He et al. 2022, section 2.3.5).
MIN_NDVI_YEARS = 5
MIN_NDVI_MONTHS = 24
SCALES = range(1, 13)

# Scenarios (He et al. 2022, section 3.3).
_SMOOTHING_YEARS = 21
_SMOOTHING_ORDER = 2


class ModelErrors(NamedTuple):
    """A model's errors. `bias` (modelled less observed) and `rmse` are in the series' unit."""

    n: int
    bias: float
    rmse: float
    nse: float


class Correlation(NamedTuple):
    n: NDArray[np.int64]
    r: NDArray[np.float64]
    p_value: NDArray[np.float64]


class Normality(NamedTuple):
    skewness: float
    excess_kurtosis: float
    n_tested: int
    p_value: float


class GradeAgreement(NamedTuple):
    n: int
    exact_pct: float
    within_one_pct: float
    mean_difference: float
    kappa: float


class StageRegression(NamedTuple):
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
    test: ModelErrors
    trend_test: ModelErrors


class Segments(NamedTuple):
    """A sample's classes, with their means and sizes. `breaks` lie midway between neighbours."""

    breaks: tuple[float, ...]
    means: tuple[float, ...]
    sizes: tuple[int, ...]


class NdviResponse(NamedTuple):
    """The strongest correlation, its scale (from 1), and its p-value as the best of several."""

    n_months: int
    r: float
    scale: int
    p_value: float
    r_by_scale: NDArray[np.float64]


class DecadalTrend(NamedTuple):
    per_decade: float
    p_value: float


def errors(observed: ArrayLike, modelled: ArrayLike) -> ModelErrors:
    """Return bias, root mean square error and efficiency (Nash and Sutcliffe 1970).

    A pair with a missing side is left out. Efficiency is NaN when the observations do not vary.
    """
    truth, model = np.asarray(observed, float), np.asarray(modelled, float)
    both = np.isfinite(truth) & np.isfinite(model)
    if not both.any():
        return ModelErrors(0, np.nan, np.nan, np.nan)
    miss = (model - truth)[both]
    square = float(np.mean(miss**2))
    nse = 1 - square / float(truth[both].var()) if np.ptp(truth[both]) > 0 else np.nan
    return ModelErrors(len(miss), float(miss.mean()), square**0.5, nse)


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
    codes = np.arange(_GRADES)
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
    """Return the water above wilting point in the top metre, in mm, for each row of layers.

    Depths rise. A reading stands for the soil from the reading above down to its own depth, and
    the deepest also for the rest of the metre. A missing layer is skipped; none gives NaN.
    """
    depths = np.minimum(np.asarray(depth_cm, float), 100)
    water = pd.DataFrame(np.asarray(vwc_pct, float)).bfill(axis=1).ffill(axis=1).to_numpy()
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


def fit_years_needed(stages: int) -> int:
    """Return the fewest years on which a regression with so many stages may be fitted."""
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


def without_seasonal_cycle(monthly: ArrayLike) -> NDArray[np.float64]:
    """Return each value less its calendar month's mean. Whole years, from January.

    A missing value stays missing, as does a calendar month seen in fewer than five years.
    """
    by_year = np.asarray(monthly, float).reshape(-1, 12)
    years = np.isfinite(by_year).sum(axis=0)
    mean = np.nansum(by_year, axis=0) / np.where(years >= MIN_NDVI_YEARS, years, np.nan)
    return np.asarray(by_year - mean).ravel()


def ndvi_response(ndvi_anomaly: ArrayLike, index_by_scale: ArrayLike) -> NdviResponse | None:
    """Return the largest absolute Pearson correlation over the scales, one row each.

    Missing months are left out, and fewer than 24 give None. The best of twelve tries passes
    p < 0.05 on a fifth of pure noise, so the p-value allows for persistence and, by Sidak's
    rule, for the number of scales.
    """
    found = correlation(ndvi_anomaly, np.atleast_2d(index_by_scale), is_serial=True)
    r = np.where(found.n >= MIN_NDVI_MONTHS, found.r, np.nan)
    if np.isnan(r).all():
        return None
    best = int(np.nanargmax(np.abs(r)))
    p_value = 1 - (1 - float(found.p_value[best])) ** int(np.isfinite(r).sum())
    return NdviResponse(int(found.n[best]), float(r[best]), best + 1, p_value, r)


def correlation_gain(r: ArrayLike, rival_r: ArrayLike) -> NDArray[np.float64]:
    """Return how much stronger one correlation is than its rival, whatever their signs.

    It is rounded to six decimals, the precision of stored indices, so that equal ones gain 0.
    """
    return np.asarray(np.round(np.abs(r) - np.abs(rival_r), 6), float)


def shifted_to(series: ArrayLike, normals: ArrayLike, baseline: slice) -> NDArray[np.float64]:
    """Add to each calendar month what makes its baseline mean the normal. Missing stays so."""
    by_year, wanted = _by_year(series), np.asarray(normals, float)[..., np.newaxis, :]
    shifted = by_year + wanted - _monthly_means(by_year[..., baseline, :])
    return np.asarray(shifted).reshape(np.shape(series))


def scaled_to(series: ArrayLike, normals: ArrayLike, baseline: slice) -> NDArray[np.float64]:
    """Multiply each calendar month so that its baseline mean is the normal. Missing stays so.

    A month that is always zero in the model's baseline is shifted instead.
    """
    by_year, wanted = _by_year(series), np.asarray(normals, float)[..., np.newaxis, :]
    mean = _monthly_means(by_year[..., baseline, :])
    is_zero = mean < 1e-6
    scaled = np.where(is_zero, by_year + wanted, by_year * wanted / np.where(is_zero, 1, mean))
    return np.asarray(scaled).reshape(np.shape(series))


def temperature_demand(tmax_c: ArrayLike, tmin_c: ArrayLike) -> NDArray[np.float64]:
    """Return the temperature term of Hargreaves' equation (FAO-56, eq. 52). Missing stays so.

    Its other factors are the same each year, so `scaled_to` a station's ET0 supplies them.
    The term stays above zero: near -17.8 C a ratio to the baseline would have no bound.
    """
    high, low = np.asarray(tmax_c, float), np.asarray(tmin_c, float)
    warmth = np.maximum((high + low) / 2 + 17.8, 5)
    return np.asarray(warmth * np.sqrt(np.maximum(high - low, 1)))


def smoothed(yearly: ArrayLike) -> NDArray[np.float64]:
    """Return a Savitzky-Golay curve of order 2 over 21 years, or over all years if fewer.

    Missing years are bridged by straight lines for the filter, and stay missing.
    """
    values = np.asarray(yearly, float)
    known = np.flatnonzero(np.isfinite(values))
    curve = np.full(len(values), np.nan)
    if len(known) > 2 * _SMOOTHING_ORDER:
        bridged = np.interp(np.arange(known[0], known[-1] + 1), known, values[known])
        window = min(_SMOOTHING_YEARS, (len(bridged) - 1) // 2 * 2 + 1)
        curve[known] = signal.savgol_filter(bridged, window, _SMOOTHING_ORDER)[known - known[0]]
    return curve


def linear_trend(yearly: ArrayLike) -> DecadalTrend:
    """Return the least-squares slope, tested with allowance for the residuals' lag-1 persistence.

    Missing years are left out; fewer than ten give NaN.
    """
    values = np.asarray(yearly, float)
    year = np.flatnonzero(np.isfinite(values))
    if len(year) < 10 or np.ptp(values[year]) == 0:
        return DecadalTrend(np.nan, np.nan)
    line = stats.linregress(year, values[year])
    left = values[year] - line.intercept - line.slope * year
    if line.stderr == 0:
        return DecadalTrend(10 * float(line.slope), 0.0)
    persistence = max(float(left[1:] @ left[:-1] / (left @ left)), 0)
    freedom = max(len(year) * (1 - persistence) / (1 + persistence) - 2, 1)
    t = abs(line.slope) / line.stderr * np.sqrt(freedom / (len(year) - 2))
    return DecadalTrend(10 * float(line.slope), float(2 * stats.t.sf(t, freedom)))


def _by_year(series: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(series, float)
    return values.reshape(*values.shape[:-1], -1, 12)


def _monthly_means(by_year: NDArray[np.float64]) -> NDArray[np.float64]:
    years = np.isfinite(by_year).sum(axis=-2, keepdims=True)
    return np.asarray(np.nansum(by_year, -2, keepdims=True) / np.where(years > 0, years, np.nan))
