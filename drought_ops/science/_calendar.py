"""Whole years of days, with their 52 fixed weeks and 12 months."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray

DateArray = NDArray[np.datetime64]
_FEBRUARY_29 = 60


@dataclass(frozen=True)
class Periods:
    """Consecutive periods that share out the days, each day to exactly one."""

    starts: IntArray
    ends: IntArray
    per_year: int

    def sum(self, daily: NDArray[Any]) -> FloatArray:
        """Add the days up by period. A missing day makes its period missing."""
        return np.add.reduceat(daily, self.starts, axis=-1, dtype=np.float64)

    def any(self, daily: BoolArray) -> BoolArray:
        return np.logical_or.reduceat(daily, self.starts, axis=-1)

    def all(self, daily: BoolArray) -> BoolArray:
        return np.logical_and.reduceat(daily, self.starts, axis=-1)


@dataclass(frozen=True)
class Years:
    first: int
    last: int

    def __len__(self) -> int:
        return self.last - self.first + 1

    @cached_property
    def days(self) -> DateArray:
        return np.arange(f"{self.first}-01-01", f"{self.last + 1}-01-01", dtype="M8[D]")

    @cached_property
    def day_of_year(self) -> IntArray:
        """From 1 to 366."""
        return np.asarray(self.days - self.days.astype("M8[Y]"), np.int64) + 1

    @cached_property
    def year_of_day(self) -> IntArray:
        """From 0 for the first year."""
        return np.cumsum(self.day_of_year == 1, dtype=np.int64) - 1

    @cached_property
    def slot(self) -> IntArray:
        """The day's place in a 365-day climatology, where 29 February is 28 February."""
        is_leap = (self.years.ends - self.years.starts == 365)[self.year_of_day]
        return np.asarray(self.day_of_year - 1 - (is_leap & (self.day_of_year >= _FEBRUARY_29)))

    @cached_property
    def common_days(self) -> IntArray:
        """The places of all days but 29 February: 365 a year."""
        return np.flatnonzero(np.diff(self.slot, prepend=-1))

    @cached_property
    def years(self) -> Periods:
        return self._periods(self.day_of_year == 1, 1)

    @cached_property
    def months(self) -> Periods:
        return self._periods(self.days == self.days.astype("M8[M]"), 12)

    @cached_property
    def weeks(self) -> Periods:
        """The 52nd week takes the year's last 8 or 9 days."""
        return self._periods((self.day_of_year % 7 == 1) & (self.day_of_year < 365), 52)

    def place(self, day: date | DateArray) -> Any:
        """Return a day's place in `days`, which may lie outside them."""
        return (np.asarray(day, "M8[D]") - self.days[0]).astype(np.int64)

    def _periods(self, is_start: BoolArray, per_year: int) -> Periods:
        starts = np.flatnonzero(is_start)
        return Periods(starts, np.append(starts[1:], len(is_start)) - 1, per_year)
