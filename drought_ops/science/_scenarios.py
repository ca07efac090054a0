"""Climate-model series made comparable with a station's, and their trend (He et al. 2022, 3.3).

Series are monthly, in whole years from January, with time on the last axis. Normals have twelve
values on that axis, and `baseline` is a slice of years.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal, stats

_SMOOTHING_YEARS = 21
_SMOOTHING_ORDER = 2


@dataclass(frozen=True)
class Trend:
    per_decade: float
    p_value: float


def shifted_to(series: ArrayLike, normals: ArrayLike, baseline: slice) -> NDArray[np.float64]:
    """Add to each calendar month what makes its baseline mean the normal. Missing stays so."""
    by_year, wanted = _by_year(series), np.asarray(normals, float)[..., np.newaxis, :]
    shifted = by_year + wanted - _mean(by_year[..., baseline, :])
    return np.asarray(shifted).reshape(np.shape(series))


def scaled_to(series: ArrayLike, normals: ArrayLike, baseline: slice) -> NDArray[np.float64]:
    """Multiply each calendar month so that its baseline mean is the normal. Missing stays so.

    A month that is always zero in the model's baseline is shifted instead.
    """
    by_year, wanted = _by_year(series), np.asarray(normals, float)[..., np.newaxis, :]
    mean = _mean(by_year[..., baseline, :])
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


def linear_trend(yearly: ArrayLike) -> Trend:
    """Return the least-squares slope, tested with allowance for the residuals' lag-1 persistence.

    Missing years are left out; fewer than ten give NaN.
    """
    values = np.asarray(yearly, float)
    year = np.flatnonzero(np.isfinite(values))
    if len(year) < 10 or np.ptp(values[year]) == 0:
        return Trend(np.nan, np.nan)
    line = stats.linregress(year, values[year])
    left = values[year] - line.intercept - line.slope * year
    if line.stderr == 0:
        return Trend(10 * float(line.slope), 0.0)
    persistence = max(float(left[1:] @ left[:-1] / (left @ left)), 0)
    freedom = max(len(year) * (1 - persistence) / (1 + persistence) - 2, 1)
    t = abs(line.slope) / line.stderr * np.sqrt(freedom / (len(year) - 2))
    return Trend(10 * float(line.slope), float(2 * stats.t.sf(t, freedom)))


def _by_year(series: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(series, float)
    return values.reshape(*values.shape[:-1], -1, 12)


def _mean(by_year: NDArray[np.float64]) -> NDArray[np.float64]:
    years = np.isfinite(by_year).sum(axis=-2, keepdims=True)
    return np.asarray(np.nansum(by_year, -2, keepdims=True) / np.where(years > 0, years, np.nan))
