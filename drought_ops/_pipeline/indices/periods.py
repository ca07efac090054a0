"""What weeks and months have in common: totals, gaps, and a soil that restarts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.state import at_year_starts
from drought_ops._store.indices import columns as flags
from drought_ops.science import _weather
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray
from drought_ops.science._calendar import Periods
from drought_ops.science._water_balance import Balance, Bucket, full_bucket

Fit = Mapping[str, FloatArray]


class Rows(NamedTuple):
    """A table's columns by station and period."""

    periods: Periods
    columns: Arrays
    open_since: IntArray | None = None  # as `science._spells.open_since`, if values backtrack


@dataclass(frozen=True)
class Totals:
    """By station and period, in mm. Normals stand in for gaps, so that balances carry on."""

    periods: Periods
    precip_mm: FloatArray
    pet_mm: FloatArray
    is_precip_null: BoolArray
    is_pet_null: BoolArray
    is_null: BoolArray
    restarts: BoolArray
    flags: NDArray[np.int32]
    nulls_before_year: BoolArray

    def shown(self, values: FloatArray) -> FloatArray:
        return np.where(self.is_null, np.nan, values)


def add_up(block: Block, periods: Periods, precip_mm: FloatArray, was_null: BoolArray) -> Totals:
    """`was_null` marks the null periods of the year before the block."""
    is_void = _weather.is_week_void if periods.per_year == 52 else _weather.is_month_void
    precip, pet = periods.sum(precip_mm), periods.sum(block.et0_mm)
    void = is_void(block.has(flags.FROM_NORMALS), block.years)
    is_null = void | np.isnan(precip + pet)
    counted = is_null & periods.all(block.in_span)
    restarts, follows = _weather.restarts(counted, was_null, periods.per_year)
    by_year = counted.reshape(len(counted), -1, periods.per_year)
    return Totals(
        periods,
        precip,
        pet,
        np.isnan(precip) | is_void(block.has(flags.PRECIP_FROM_NORMALS), block.years),
        np.isnan(pet) | is_void(block.has(flags.TEMPERATURE_FROM_NORMALS), block.years),
        is_null,
        restarts,
        np.bitwise_or.reduceat(block.flags, periods.starts, axis=1)
        | flags.pack_flags({flags.TOO_MANY_NORMALS: void, flags.AFTER_RESTART: follows}),
        at_year_starts(was_null, by_year, 1),
    )


def bucket(block: Block, totals: Totals, start_mm: FloatArray, mean_mm: FloatArray) -> Bucket:
    """Without a fitted mean state, a soil restarts full."""
    full_mm = full_bucket(block.awc_mm, 0).mean_mm
    return Bucket(block.awc_mm, start_mm, totals.restarts, np.fmin(mean_mm, full_mm))


def soil_at_year_starts(start_mm: FloatArray, balance: Balance, per_year: int) -> FloatArray:
    return at_year_starts(start_mm, np.stack([balance.top, balance.under], axis=-1), per_year)


def prefixed(prefix: str, arrays: Mapping[str, FloatArray]) -> Arrays:
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


def section(prefix: str, fit: Fit) -> Arrays:
    return {n.removeprefix(f"{prefix}_"): a for n, a in fit.items() if n.startswith(f"{prefix}_")}
