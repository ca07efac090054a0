"""Array types, the small operations that every index shares, and grades from thresholds."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import time
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.integer[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Arrays = TypeVar("_Arrays", bound=tuple[Any, ...])
_CACHED_VALUES = 100_000


def kernel(function: _Function) -> _Function:
    """Compile a loop. It may call kernels of its own module only: the cache watches one file."""
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is, with no cache.
        _forget_older_kernels(function.__code__.co_filename, compiled.stats.cache_path)
    return cast(_Function, compiled)


@cache
def _forget_older_kernels(source: str, folder: str) -> None:
    """Remove what an earlier release compiled. Numba fails on it if a type has been renamed."""
    with suppress(OSError):
        changed = Path(source).stat().st_mtime
        for index in Path(folder).glob(f"{Path(source).stem}.*.nbi"):
            if index.stat().st_mtime < changed <= time():
                index.unlink()


def inlined(function: _Function) -> _Function:
    """Compile a function into the kernels that call it, which spares their loops a call."""
    return cast(_Function, numba.njit(forceinline=True, error_model="numpy")(function))


def rows_of(arrays: _Arrays, rows: Any) -> _Arrays:
    """Return some stations of a named tuple of arrays."""
    return type(arrays)(*(array[rows] for array in arrays))


def days_of(arrays: _Arrays, days: slice) -> _Arrays:
    """Return some days of a named tuple of (station, day) arrays, laid out as kernels want."""
    return type(arrays)(*(np.ascontiguousarray(array[:, days]) for array in arrays))


def ratio(numerator: ArrayLike, denominator: ArrayLike, otherwise: float) -> FloatArray:
    """Divide, giving `otherwise` where the denominator is 0."""
    is_zero = np.equal(denominator, 0)
    return np.where(is_zero, otherwise, np.divide(numerator, np.add(denominator, is_zero)))


def rolling_sum(values: NDArray[Any], steps: int, decay: float = 1.0) -> FloatArray:
    """Sum the last `steps` values of each row, the one n steps back weighted by decay**n.

    A missing value, or the row's start, makes exactly the sums that include it missing. Each sum
    is added up afresh, so zeros sum to exactly 0 and no sum depends on where the row starts.
    """
    sums = np.empty(values.shape)
    weights = decay ** np.arange(steps, dtype=np.float64)
    _weighted_sums(np.ascontiguousarray(values, np.float64), weights, sums)
    return sums


def rolling_count(is_true: BoolArray, steps: int) -> NDArray[np.int32]:
    """Count the true values among the last `steps` of each row."""
    counts = np.cumsum(is_true, axis=-1, dtype=np.int32)
    counts[..., steps:] -= counts[..., :-steps].copy()
    return counts


def latest_true(is_true: BoolArray) -> NDArray[np.int32]:
    """Return at each step the place of the latest true value so far, or -1."""
    places = np.where(is_true, np.arange(is_true.shape[-1], dtype=np.int32), np.int32(-1))
    return np.maximum.accumulate(places, axis=-1)


def carry_forward(values: FloatArray, steps: int) -> FloatArray:
    """Return the latest value that is at most `steps` old, else NaN."""
    latest = latest_true(~np.isnan(values))
    is_recent = (latest >= 0) & (np.arange(values.shape[-1]) - latest <= steps)
    return np.where(is_recent, np.take_along_axis(values, latest, axis=-1), np.nan)


def mean_by_period(values: FloatArray, use: BoolArray, per_year: int) -> FloatArray:
    """Average the marked values by period of the year; NaN where none is marked and known."""
    means = np.zeros((len(values), per_year))
    _period_means(np.ascontiguousarray(values), np.ascontiguousarray(use), means)
    return means


def by_period(per_period: NDArray[Any], steps: int) -> FloatArray:
    """Repeat (station, period of the year) values along a series."""
    return np.tile(per_period, -(-steps // per_period.shape[-1]))[..., :steps]


def row_chunks(shape: tuple[int, ...]) -> list[slice]:
    """Split rows so that a chunk's working arrays stay in the processor's cache."""
    size = max(1, _CACHED_VALUES // max(shape[-1], 1))
    return [slice(start, start + size) for start in range(0, shape[0], size)]


@kernel
def _weighted_sums(values: FloatArray, weights: FloatArray, sums: FloatArray) -> None:
    steps = len(weights)
    count = values.shape[1] - steps + 1
    for row in range(len(values)):
        sums[row, : steps - 1] = np.nan
        total = sums[row, steps - 1 :]
        total[:] = 0.0
        for back in range(steps if count > 0 else 0):
            earlier, weight = values[row, steps - 1 - back :], weights[back]
            for t in range(count):
                total[t] += weight * earlier[t]


@kernel
def _period_means(values: FloatArray, use: BoolArray, means: FloatArray) -> None:
    per_year, steps = means.shape[1], values.shape[1]
    counts = np.empty(per_year)
    for row in range(len(values)):
        totals = means[row]
        counts[:] = 0
        for start in range(0, steps, per_year):
            year, marked = values[row, start:], use[row, start:]
            for period in range(min(per_year, steps - start)):
                if marked[period] and not np.isnan(year[period]):
                    totals[period] += year[period]
                    counts[period] += 1
        totals /= counts


def grade_at_or_below(values: FloatArray, breaks: ArrayLike) -> FloatArray:
    """Count the breaks (last axis) that each value has reached, from 0; NaN stays NaN.

    Values are compared in single precision, as stored, so that a query gives the same grade.
    """
    stored, limits = values.astype(np.float32), np.asarray(breaks, np.float32)
    grade = np.zeros(values.shape, np.int8)
    for i in range(limits.shape[-1]):
        grade += stored <= limits[..., i]
    return np.where(np.isnan(values), np.nan, grade)


def classify(values: ArrayLike, classes: ArrayLike, limits: ArrayLike) -> FloatArray:
    """Return each value's class on a scale of dry (negative) and wet (positive) classes.

    A dry class starts at or below its limit, and a wet one at or above it. Between them lies
    class 0, whose own limit is not read. NaN stays NaN.
    """
    order = np.argsort(np.abs(np.asarray(classes, float)))
    codes, edges = np.asarray(classes, float)[order], np.asarray(limits, float)[order]
    series = np.asarray(values, float)
    found = np.where(np.isnan(series), np.nan, 0.0)
    for side in (-1, 1):
        is_own = np.sign(codes) == side
        reached = grade_at_or_below(-side * series, -side * edges[is_own])
        found += np.append(0, codes[is_own])[np.nan_to_num(reached).astype(int)]
    return found
