"""A public function's arguments as the (station, step) arrays that kernels take, and back.

given = Inputs("day", {"precip_mm": precip_mm, "et0_mm": et0_mm}, first_year)
precip, et0 = given.series("precip_mm", AMOUNT), given.series("et0_mm", AMOUNT)
awc = given.per_station(awc_mm, "awc_mm", Range(25, 1000, "mm"))
return given.labelled(some_kernel(precip, et0, awc, given.in_baseline(baseline)), "water_mm")
"""

import sys
import warnings
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray
from drought_ops.science._calendar import DateArray, Years
from drought_ops.science._public.labels import (
    ADJECTIVE,
    PER_YEAR,
    TIME,
    Given,
    Step,
    arranged,
    places,
    read,
    step_starts,
)

Labelled = Any  # An array, or a pandas or xarray object like the one that was given.
FEWEST_YEARS = 4
_NAMED_STATIONS = 3
_ANY_YEAR = 2001


class Range(NamedTuple):
    """The values that an argument can take. Any other is a wrong unit or a missing-value code."""

    low: float = -np.inf
    high: float = np.inf
    unit: str = ""

    def check(self, values: FloatArray, name: str) -> None:
        least = np.fmin.reduce(values, axis=None, initial=np.nan)
        most = np.fmax.reduce(values, axis=None, initial=np.nan)
        if np.isinf(least) or np.isinf(most):
            raise ValueError(f"{name} holds an infinite value; use NaN for a missing one")
        if least < 0 and self == AMOUNT:
            raise ValueError(f"{name} holds a negative value; use NaN for a missing one")
        if least < self.low or most > self.high:
            raise self.refusal(name, least if least < self.low else most)

    def refusal(self, name: str, value: float) -> ValueError:
        unit = f"in {self.unit}, " if self.unit else ""
        return ValueError(f"{name} must be {unit}from {self.low:g} to {self.high:g}, not {value:g}")


ANY, AMOUNT = Range(), Range(0)


class Inputs:
    """The series of one call, laid on a common run of steps that starts with a year.

    Steps that the caller left out are NaN. Days and weeks are filled up to the end of their last
    year. Without dates, a series starts with `first_year`. With `is_series` false the steps are
    unrelated, so they need no year and are left as they come.
    """

    def __init__(
        self,
        step: Step,
        series: Mapping[str, Any],
        first_year: int | None,
        *,
        is_series: bool = True,
        needs_year: bool = True,
    ) -> None:
        self.step: Step = step
        self._is_series = is_series
        self._given = {name: read(value, name) for name, value in series.items()}
        # The argument whose shape and labels results take.
        self.lead = lead = max(
            self._given.values(),
            key=lambda one: (one.values.ndim, one.source is not None, one.dates is not None),
        )
        if is_series and (lead.values.ndim == 0 or lead.values.shape[lead.time_axis] == 0):
            raise ValueError(
                f"{lead.name} must be a {ADJECTIVE[step]} series, with time on the last axis"
            )
        self._axis = max(lead.time_axis, 0)
        shape = list(lead.values.shape or (1,))
        self._length = shape.pop(self._axis)
        self._stations = tuple(shape)
        self.count = int(np.prod(shape))
        self.is_lacking = np.zeros(self.count, bool)
        self._dated = next((one for one in (lead, *self._given.values()) if one.dates), None)
        self.dates = self._dated.dates if self._dated else None
        if first_year is None and not needs_year and not self.dates:
            first_year = _ANY_YEAR
        self._first_year = self._checked_year(first_year)
        self._places = self._places_of(self._dated) if self._dated else None
        if self._places is not None and len(self._places) != self._length:
            raise ValueError(f"{lead.name} is not as long as the series that has dates")

    @cached_property
    def places(self) -> IntArray:
        """Where each of the caller's steps lies in a row."""
        is_moved = self._is_series and self._places is not None
        return np.asarray(self._places) if is_moved else np.arange(self._length)

    @cached_property
    def years(self) -> Years:
        first = self._first_year
        if self.dates:
            return Years(first, int(self.dates.year.max()))
        if self.step != "day":
            return Years(first, first + (self._length - 1) // PER_YEAR[self.step])
        last_day = np.datetime64(f"{first:04}-01-01") + np.timedelta64(self._length - 1, "D")
        return Years(first, int(last_day.astype("M8[Y]").astype(int)) + 1970)

    @cached_property
    def starts(self) -> DateArray:
        """The first day of each step. Days are `years.days`, but a "noleap" year has 365."""
        calendar = self.dates.calendar if self.dates else "standard"
        starts = step_starts(self.years, self.step, calendar)
        return starts[: self.places.max() + 1] if self.step == "month" else starts

    @cached_property
    def ends(self) -> DateArray:
        """The last day of each step."""
        if self.step == "month":
            next_months = self.starts.astype("M8[M]") + np.timedelta64(1, "M")
            return np.asarray(next_months.astype("M8[D]") - np.timedelta64(1, "D"))
        if self.step == "day":
            return self.starts
        periods = self.years.weeks if self.step == "week" else self.years.pentads
        return self.years.days[periods.ends]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.count, len(self.starts) if self._is_series else self._length

    def series(self, name: str, limits: Range = ANY) -> FloatArray:
        """Return one of the series given at the start. It may be the caller's own memory."""
        given, lead = self._given[name], self.lead
        if not (given.dims and lead.dims) and given.values.shape != lead.values.shape:
            raise ValueError(
                f"{lead.name} has shape {lead.values.shape}, but {name} has {given.values.shape}"
            )
        return self._rows(given, limits)

    def per_step(self, value: Any, name: str, limits: Range = ANY) -> FloatArray:
        """Return a further series, which may also be one value, or one series for all stations."""
        return self._rows(read(np.nan if value is None else value, name), limits)

    def per_station(
        self, value: Any, name: str, limits: Range = ANY, *, is_needed: bool = True
    ) -> FloatArray:
        """Return one value for each station. One that lacks a needed value gets NaN results."""
        given = read(value, name, has_time=False)
        values = given.values
        if given.dims and self.lead.dims and self._stations:
            values = self._spread(arranged(given, self.lead, self._dims), self._stations, name)
        elif values.size != 1 and values.shape not in (self._stations, (*self._stations, 1)):
            raise ValueError(
                f"{name} must be one value or have shape {self._stations}, not {values.shape}"
            )
        values = np.resize(values, self.count)
        limits.check(values, name)
        is_missing = np.isnan(values)
        if is_needed and is_missing.any():
            if is_missing.all():
                raise limits.refusal(name, np.nan)
            self.is_lacking |= is_missing
            values[is_missing] = values[~is_missing][0]  # Kernels need a number.
        return values

    def in_baseline(self, baseline: tuple[int, int]) -> BoolArray:
        """Mark the steps that lie in the baseline, which the record must contain."""
        (start, end), first, last = checked_baseline(baseline), self.years.first, self.years.last
        if not first <= start <= end <= last:
            short = f"; a fit needs at least {FEWEST_YEARS} years"
            raise ValueError(
                f"baseline {start}-{end} is not within the record, {first}-{last}"
                + (short if len(self.years) < FEWEST_YEARS else "")
            )
        year = self.starts.astype("M8[Y]").astype(int) + 1970
        return np.asarray((year >= start) & (year <= end))

    def refuse_short(self, is_short: BoolArray, has_data: BoolArray, need: str) -> None:
        """Raise if every station with data is too short to fit; else blank those that are.

        A station without any value, such as a cell of sea, is NaN without a word.
        """
        self.is_lacking |= is_short
        if (is_short & has_data).any() and is_short.all():
            raise ValueError(f"{self.lead.name} is too short: {need}")
        self.warn(is_short & has_data, f"the record is too short, so the result is NaN: {need}")

    def check_samples(self, is_short: BoolArray, values: FloatArray, need: str) -> None:
        """As `refuse_short`, where each (station, period of the year) has a fit of its own."""
        if not is_short.any():
            return
        is_wholly_short = np.asarray(is_short.all(axis=1))
        self.refuse_short(is_wholly_short, np.asarray(~np.isnan(values).all(axis=1)), need)
        is_partly_short = is_short.any(axis=1) & ~is_wholly_short
        self.warn(is_partly_short, f"some {self.step}s of the year are NaN: {need}")

    def warn(self, is_marked: ArrayLike, message: str) -> None:
        """Warn about the marked stations, if any, at the line that called the public function."""
        found = np.flatnonzero(is_marked)
        if len(found):
            names = ", ".join(map(self.station, found[:_NAMED_STATIONS]))
            more = ", ..." if len(found) > _NAMED_STATIONS else ""
            where = f"At {len(found)} of {self.count} stations ({names}{more}): "
            warn(where + message if self.count > 1 else message)

    def station(self, row: int) -> str:
        """Name a station by its labels, or else by its place."""
        return " ".join(map(str, self.station_labels(row).values()))

    def station_labels(self, row: int) -> dict[Hashable, Any]:
        place, labels = np.unravel_index(row, self._stations), self.lead.labels
        return {
            dim: labels[dim][int(i)] if dim in labels else int(i)
            for dim, i in zip(self._dims, place, strict=True)
        }

    def labelled(self, rows: FloatArray, name: str) -> Labelled:
        """Return (station, step) results in the caller's shape and order, with their labels."""
        if self.is_lacking.any():
            rows = np.where(self.is_lacking[:, None], np.nan, rows)
        rows = rows[:, : self._length] if self._places is None else rows[:, self.places]
        values = np.moveaxis(rows.reshape(*self._stations, self._length), -1, self._axis)
        return self.lead.like(values.reshape(self.lead.values.shape)[()], name)

    @property
    def _dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the stations."""
        if self.lead.dims is None:
            return tuple(range(len(self._stations)))
        return tuple(dim for dim in self.lead.dims if dim != TIME)

    def _checked_year(self, first_year: Any) -> int:
        if first_year is not None and not _is_year(first_year):
            raise ValueError(f"first_year must be a year, such as 1981, not {first_year!r}")
        if self._dated and self.dates:
            year = int(self.dates.year.min())
            if first_year not in (None, year):
                start = self.dates.text(self.dates.days.argmin())
                raise ValueError(
                    f"first_year is {first_year}, but {self._dated.name} starts on {start}"
                )
            return year
        if first_year is None and self._is_series:
            raise ValueError(f"{self.lead.name} has no dates, so first_year is needed")
        return 0 if first_year is None else int(first_year)

    def _places_of(self, given: Given) -> IntArray:
        assert given.dates
        first_year = min(self._first_year, int(given.dates.year.min()))
        return places(given.dates, self.step, first_year, given.name, is_series=self._is_series)

    def _rows(self, given: Given, limits: Range) -> FloatArray:
        limits.check(given.values, given.name)
        lead, values = self.lead, given.values
        if given.dims and lead.dims:
            values = arranged(given, lead, (*self._dims, TIME))
        elif given.dims and values.shape != lead.values.shape:
            values = np.moveaxis(values, given.time_axis, -1)
        elif values.ndim > 1 and values.ndim == lead.values.ndim:
            values = np.moveaxis(values, given.time_axis if given.dims else self._axis, -1)
        if given.dates and given is not self._dated:
            values = values[..., self._order_of(given)]
        values = self._spread(values, (*self._stations, self._length), given.name)
        values = values.reshape(self.count, self._length)
        if self._places is None and self.shape == values.shape:
            return np.ascontiguousarray(values)
        rows = np.full(self.shape, np.nan)
        rows[:, self.places] = values
        return rows

    def _order_of(self, given: Given) -> IntArray:
        """Return where each of the lead's steps lies in another dated series."""
        assert given.dates
        if not (self._dated and self.dates) or self._places is None:
            raise ValueError(f"{given.name} has dates, but {self.lead.name} has none to match")
        ours, theirs = self._places, self._places_of(given)
        starts_alike = given.dates.year.min() == self._first_year
        if not (starts_alike and np.array_equal(np.sort(ours), np.sort(theirs))):
            spans = [
                f"{len(d.year)} from {d.text(d.days.argmin())} to {d.text(d.days.argmax())}"
                for d in (self.dates, given.dates)
            ]
            raise ValueError(
                f"the dates of {self._dated.name} ({spans[0]}) and {given.name} ({spans[1]}) differ"
            )
        order = np.argsort(theirs)
        return np.asarray(order[np.searchsorted(theirs[order], ours)])

    def _spread(self, values: FloatArray, shape: tuple[int, ...], name: str) -> FloatArray:
        try:
            return values if values.shape == shape else np.broadcast_to(values, shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape}, which does not fit {self.lead.name}'s {shape}"
            ) from None


def checked_baseline(baseline: Any) -> tuple[int, int]:
    if np.shape(baseline) != (2,) or not all(map(_is_year, baseline)):
        raise ValueError(f"baseline must be two years, such as (1991, 2020), not {baseline!r}")
    return int(baseline[0]), int(baseline[1])


def _is_year(value: Any) -> bool:
    number = np.asarray(value)
    return bool(number.ndim == 0 and number.dtype.kind in "iuf" and number % 1 == 0)


def warn(message: str) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("drought_ops.science."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
