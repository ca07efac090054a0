"""Runs of days, and whole years with their 52 fixed weeks and 12 months."""

from abc import ABC, abstractmethod
from calendar import isleap
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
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


class Days(ABC):
    """Consecutive days: a `Window` of any length, or whole `Years`."""

    @cached_property
    def days(self) -> DateArray:
        first, last = self.bounds
        return np.arange(np.datetime64(first), np.datetime64(last) + np.timedelta64(1, "D"))

    @property
    @abstractmethod
    def bounds(self) -> tuple[date, date]:
        """The first and the last day."""

    @cached_property
    def day_of_year(self) -> IntArray:
        """From 1 to 366."""
        return np.asarray(self.days - self.days.astype("M8[Y]"), np.int64) + 1

    @cached_property
    def year_of_day(self) -> IntArray:
        """From 0 for the first year."""
        year = self.days.astype("M8[Y]").astype(np.int64)
        return np.asarray(year - year[0])

    @cached_property
    def month(self) -> IntArray:
        """From 0 for January."""
        return np.asarray(self.days.astype("M8[M]").astype(np.int64) % 12)

    @cached_property
    def slot(self) -> IntArray:
        """The day's place in a 365-day climatology, where 29 February is 28 February."""
        first, last = self.bounds
        is_leap = np.array([isleap(year) for year in range(first.year, last.year + 1)])
        is_late = is_leap[self.year_of_day] & (self.day_of_year >= _FEBRUARY_29)
        return np.asarray(self.day_of_year - 1 - is_late)

    @cached_property
    def ends_week(self) -> BoolArray:
        """Marks the last days of the 52 fixed weeks."""
        is_eve = (self.day_of_year % 7 == 0) & (self.day_of_year < 364)
        return np.asarray(is_eve | (self.slot == 364))

    def by_year(self) -> list["Window"]:
        """Return these days, cut at each New Year."""
        first, last = self.bounds
        return [
            Window(max(first, date(year, 1, 1)), min(last, date(year, 12, 31)))
            for year in range(first.year, last.year + 1)
        ]

    def place(self, day: date | DateArray) -> Any:
        """Return a day's place in `days`, which may lie outside them."""
        return (np.asarray(day, "M8[D]") - self.days[0]).astype(np.int64)

    def part(self, span: "Days") -> slice:
        """Return the places of some of these days."""
        first, last = span.bounds
        return slice(int(self.place(first)), int(self.place(last)) + 1)


@dataclass(frozen=True)
class Window(Days):
    first_day: date
    last_day: date

    @property
    def bounds(self) -> tuple[date, date]:
        return self.first_day, self.last_day


@dataclass(frozen=True)
class Years(Days):
    first: int
    last: int

    def __len__(self) -> int:
        return self.last - self.first + 1

    @property
    def bounds(self) -> tuple[date, date]:
        return date(self.first, 1, 1), date(self.last, 12, 31)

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

    @cached_property
    def pentads(self) -> Periods:
        """The 12th takes 29 February as a sixth day."""
        return self._periods(self.slot % 5 == 0, 73)

    def _periods(self, is_start: BoolArray, per_year: int) -> Periods:
        starts = np.flatnonzero(is_start)
        return Periods(starts, np.append(starts[1:], len(is_start)) - 1, per_year)


@cache
def week_start(day: date) -> date:
    """Return the first day of the fixed week that holds a day."""
    new_year = date(day.year, 1, 1)
    return new_year + timedelta(7 * min((day - new_year).days // 7, 51))


def pentad_start(day: date) -> date:
    """Return the first day of the pentad that holds a day."""
    common = date(2001, day.month, min(day.day, 28) if day.month == 2 else day.day)
    return (common - timedelta((common - date(2001, 1, 1)).days % 5)).replace(year=day.year)
