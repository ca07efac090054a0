"""One form for whatever a caller gives, and the dates among its labels.

It may be lists, NumPy, masked arrays, pandas or xarray. Neither pandas nor xarray is imported: a
caller who holds their objects has done that already.
"""

import re
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from drought_ops.science._arrays import FloatArray, IntArray
from drought_ops.science._calendar import DateArray, Years

Step = Literal["day", "pentad", "week", "month"]
PER_YEAR: dict[Step, int] = {"day": 365, "pentad": 73, "week": 52, "month": 12}
ADJECTIVE: dict[Step, str] = {
    "day": "daily",
    "pentad": "five-day",
    "week": "weekly",
    "month": "monthly",
}

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_WRITTEN = re.compile(r"([12]\d{3})[-/](\d\d?)(?:[-/](\d\d?)(?:[ T].*)?)?")
_PACKED = re.compile(r"(1[789]\d\d|2[012]\d\d)(0[1-9]|1[012])([0-3]\d)?")

TIME, STATION = "<time>", "<station>"  # xarray's other dimensions keep their own names.
_PLACES = ("lat", "latitude", "lon", "longitude", "x", "y", "station", "station_id")


class Dates(NamedTuple):
    """The fields of each label, which need not be those of a day in the real calendar."""

    year: IntArray
    month: IntArray
    day: IntArray
    calendar: str = "standard"

    @property
    def days(self) -> DateArray:
        """The same dates in the real calendar, where 30 February runs over into March."""
        months = ((self.year - 1970) * 12 + self.month - 1).astype("M8[M]")
        return np.asarray(months.astype("M8[D]") + (self.day - 1).astype("m8[D]"))

    @property
    def day_of_year(self) -> IntArray:
        """From 1, as the labels' own calendar counts."""
        years = Years(int(self.year.min()), int(self.year.max()))
        counted = years.slot + 1 if self.calendar == "noleap" else years.day_of_year
        return np.asarray(counted[years.place(self.days)])

    def text(self, place: Any) -> str:
        return f"{self.year[place]:04}-{self.month[place]:02}-{self.day[place]:02}"


def dates_in(labels: Any, name: str) -> Dates | None:
    """Return the dates that a pandas index holds, or None if it holds something else."""
    if not len(labels):
        return None
    if labels.nlevels > 1:
        return _in_levels(labels, name)
    if labels.dtype.kind == "M" and not hasattr(labels, "year"):  # Arrow's timestamps
        labels = labels.astype(object)
    if hasattr(labels, "year") or hasattr(labels[0], "year"):
        if labels.isna().any():
            raise ValueError(f"{name} has a row without a date")
        fields = [
            getattr(labels, f) if hasattr(labels, f) else [getattr(one, f) for one in labels]
            for f in ("year", "month", "day")
        ]
        year, month, day = np.array(fields, np.int64)
        return Dates(year, month, day, getattr(labels[0], "calendar", "standard"))
    return _in_text(labels)


def _in_levels(labels: Any, name: str) -> Dates | None:
    """Grouping by year and month leaves them as two levels."""
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    if len(levels) <= 3 and all(level.dtype.kind in "iu" for level in levels):
        return _in_text(["-".join(map(str, label)) for label in labels])
    if any(dates_in(level, name) for level in levels):
        raise ValueError(f"{name} has dates as one level of several; unstack the other levels")
    return None


def _in_text(labels: Any) -> Dates | None:
    """Read labels such as "1981-10", "1981-10-01" or 198110, as a CSV file leaves them."""
    fields = []
    for label in map(str, labels):
        if not (found := _WRITTEN.fullmatch(label) or _PACKED.fullmatch(label)):
            return None
        fields.append([int(field) for field in found.groups("1")])
    year, month, day = np.array(fields).T
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return Dates(year, month, day) if is_valid.all() else None


def month_and_day(text: Any, name: str) -> tuple[int, int]:
    """Read a day that every year has."""
    try:
        day = date.fromisoformat(f"2001-{text}")
    except ValueError:
        raise ValueError(f'{name} must be written "MM-DD", such as "05-15", not {text!r}') from None
    return day.month, day.day


def step_of(dates: Dates) -> Step | None:
    """Return the step that usually lies between two dates, if it is one of ours."""
    gaps = np.diff(np.unique(dates.days)).astype(int)
    usual = np.median(gaps) if len(gaps) else 0
    if usual in (1, 5):
        return "day" if usual == 1 else "pentad"
    return "week" if 7 <= usual <= 9 else "month" if 28 <= usual <= 31 else None


def step_starts(years: Years, step: Step, calendar: str) -> DateArray:
    """Return the first day of every step of these years."""
    if step == "month":
        months = np.arange((years.first - 1970) * 12, (years.last - 1969) * 12)
        return months.astype("M8[M]").astype("M8[D]")
    if step != "day":
        return years.days[(years.weeks if step == "week" else years.pentads).starts]
    return years.days if calendar in _REAL_CALENDARS else years.days[years.common_days]


def places(dates: Dates, step: Step, first_year: int, name: str, *, is_series: bool) -> IntArray:
    """Return each date's place among the steps since `first_year` began, or refuse the dates.

    Dates may be in any order, and steps may be left out. Of a series, most may not.
    """
    found = step_of(dates)
    if is_series and found not in (step, None):
        advice = f"; add it up by {step} first" if PER_YEAR[found] > PER_YEAR[step] else ""
        raise ValueError(f"{name} is {ADJECTIVE[found]}, but must be {ADJECTIVE[step]}{advice}")
    if step == "month":
        place = (dates.year - first_year) * 12 + dates.month - 1
    else:
        place = _within_year(dates, step, first_year, name)
    order = np.argsort(place, kind="stable")
    gaps = np.diff(place[order])
    if (gaps == 0).any():
        raise ValueError(
            f"{name} has more than one value for the {step} of {dates.text(order[gaps.argmin()])}"
        )
    if is_series and len(gaps) > 1 and np.median(gaps) > 1:
        raise ValueError(
            f"{name} must be {ADJECTIVE[step]}, but most of its dates are more than a {step} "
            "apart; give NaN for what is missing"
        )
    return np.asarray(place)


def _within_year(dates: Dates, step: Step, first_year: int, name: str) -> IntArray:
    if dates.calendar not in (*_REAL_CALENDARS, "noleap"):
        raise ValueError(
            f"{name} has the {dates.calendar} calendar, which serves for months only; "
            'convert it to "noleap" or "standard"'
        )
    years = Years(first_year, int(dates.year.max()))
    if step == "day":
        return np.searchsorted(step_starts(years, step, dates.calendar), dates.days)
    if step == "pentad":  # Any of its days names it.
        return np.searchsorted(step_starts(years, step, dates.calendar), dates.days, "right") - 1
    in_year = dates.day_of_year - 1
    week = np.minimum(in_year // 7, 51)
    is_start = in_year == 7 * week
    is_end = np.where(week < 51, in_year == 7 * week + 6, (dates.month == 12) & (dates.day == 31))
    if not (is_start.all() or is_end.all()):
        raise ValueError(
            f"{name} must be dated by the first or the last day of the year's 52 fixed weeks, "
            f"which start on 1, 8, 15 January and so on, not by {dates.text(is_start.argmin())}"
        )
    return np.asarray((dates.year - first_year) * 52 + week)


@dataclass(frozen=True)
class Given:
    """An argument's numbers in its own shape, with NaN for what is missing."""

    name: str
    values: FloatArray
    dims: tuple[Hashable, ...] | None = None  # None for a plain array
    labels: Mapping[Hashable, Any] = field(default_factory=dict)  # pandas indexes, by dimension
    dates: Dates | None = None
    source: Any = None  # the object whose labels a result takes

    @property
    def time_axis(self) -> int:
        return self.dims.index(TIME) if self.dims and TIME in self.dims else self.values.ndim - 1

    def like(self, values: Any, name: str) -> Any:
        """Put this argument's labels on values of its shape."""
        source = self.source
        if is_a(source, "xarray", "DataArray"):
            return type(source)(values, coords=source.coords, dims=source.dims, name=name)
        if is_a(source, "pandas", "DataFrame"):
            return sys.modules["pandas"].DataFrame(values, source.index, source.columns)
        if is_a(source, "pandas", "Series"):
            return sys.modules["pandas"].Series(values, source.index, name=name)
        return values


def is_a(value: Any, module: str, *kinds: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, k) for k in kinds))


def read(value: Any, name: str, *, has_time: bool = True) -> Given:
    """Without `has_time` the argument describes stations, and no label is taken for a date."""
    if is_a(value, "xarray", "Dataset"):
        raise ValueError(f"{name} is a Dataset; give one of its variables: {list(value)}")
    if is_a(value, "xarray", "DataArray"):
        return _from_xarray(value, name, has_time)
    if is_a(value, "pandas", "Series", "DataFrame"):
        return _from_pandas(value, name, has_time)
    if isinstance(value, list | tuple) and value and np.ndim(value[0]):
        return _from_rows([read(row, name, has_time=has_time) for row in value], name)
    return Given(name, numbers(value, name))


def numbers(value: Any, name: str) -> FloatArray:
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.asarray(np.ma.asarray(value, float).filled(np.nan))
        if isinstance(value, list | tuple):
            value = [np.nan if one is np.ma.masked else one for one in value]
        values = np.asarray(value)
        if values.dtype.kind in "Mmc":
            raise TypeError(f"it holds {values.dtype}")
        if values.dtype == object and "pandas" in sys.modules:
            values = np.where(sys.modules["pandas"].isna(values), np.nan, values)
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}") from None


def _from_rows(rows: list[Given], name: str) -> Given:
    """A list of series, one for each station."""
    if len({row.values.shape for row in rows}) > 1:
        raise ValueError(f"the series in {name} differ in length")
    values = np.stack([np.moveaxis(row.values, row.time_axis, -1) for row in rows])
    dated = [row.dates for row in rows if row.dates]
    if any(not np.array_equal(dates.days, dated[0].days) for dates in dated):
        raise ValueError(f"the series in {name} differ in their dates; join them in a DataFrame")
    return Given(name, values, dates=dated[0] if dated else None)


def _from_pandas(table: Any, name: str, has_time: bool) -> Given:
    values, axes = numbers(table, name), table.axes
    if not has_time:
        return (
            Given(name, values, (STATION,), {STATION: axes[0]})
            if len(axes) == 1
            else Given(name, values)
        )
    found = [dates_in(axis, name) for axis in axes]
    # Station numbers can look like 198110, so true dates go first.
    dated = sorted((i for i, d in enumerate(found) if d), key=lambda i: _is_text(axes[i]))
    if len(dated) > 1 and not _is_text(axes[dated[1]]):
        raise ValueError(f"{name} has dates on both axes; keep them on one")
    time = dated[0] if dated else len(axes) - 1
    dims = tuple(TIME if i == time else STATION for i in range(len(axes)))
    labels: dict[Hashable, Any] = {STATION: axes[1 - time]} if len(axes) == 2 else {}
    return Given(name, values, dims, labels, found[time], table if dated else None)


def _from_xarray(array: Any, name: str, has_time: bool) -> Given:
    values = numbers(array.values, name)
    labels = {dim: array.indexes[dim] for dim in array.dims if dim in array.indexes}
    if not has_time or not array.dims:
        return Given(name, values, tuple(array.dims), labels)
    dated: dict[Hashable, Dates] = {}
    # Coordinates that only describe a dimension, such as each station's first day, come last.
    for key, coord in sorted(array.coords.items(), key=lambda item: item[0] not in array.dims):
        if key == "time" and " since " in str(coord.attrs.get("units")):
            raise ValueError(f"{name} has undecoded times; open it with decode_times=True")
        may_be_time = coord.ndim == 1 and (key == "time" or not _is_text(coord.to_index()))
        if may_be_time and (dates := dates_in(coord.to_index(), name)):
            dated.setdefault(coord.dims[0], dates)
    if "time" not in array.dims and len(dated) > 1:
        raise ValueError(f'{name} has dates along {list(dated)}; name one dimension "time"')
    is_known = "time" in array.dims or bool(dated)
    if not is_known and str(array.dims[-1]).lower() in _PLACES:
        raise ValueError(f'{name} has no dates, and none of its dimensions is named "time"')
    time = "time" if "time" in array.dims else next(iter(dated), array.dims[-1])
    labels.pop(time, None)
    dims = tuple(TIME if dim == time else dim for dim in array.dims)
    return Given(name, values, dims, labels, dated.get(time), array if is_known else None)


def _is_text(labels: Any) -> bool:
    return not (len(labels) and hasattr(labels[0], "year"))


def arranged(given: Given, lead: Given, dims: tuple[Hashable, ...]) -> FloatArray:
    """Return labelled values along `dims` of the lead, with its stations in its order.

    A dimension that they lack has length 1.
    """
    own, labels = list(given.dims or ()), dict(given.labels)
    places, others = ([dim for dim in found if dim != TIME] for found in (own, dims))
    if len(places) == len(others) == 1 and STATION in (*places, *others):  # pandas with xarray
        own[own.index(places[0])] = others[0]
        labels = {others[0]: labels[places[0]]} if places[0] in labels else {}
    if extra := [dim for dim in own if dim not in dims]:
        what = "stations" if extra[0] == STATION else f"the dimension {extra[0]!r}"
        raise ValueError(f"{given.name} has {what}, which {lead.name} lacks")
    values = given.values
    for axis, dim in enumerate(own):
        ours, theirs = lead.labels.get(dim), labels.get(dim)
        if ours is None or theirs is None or ours.equals(theirs):
            continue
        by_place = len(ours) == len(theirs) and (_is_unlabelled(ours) or _is_unlabelled(theirs))
        if by_place and not ours.isin(theirs).all():
            continue
        if not theirs.is_unique:
            raise ValueError(f"{given.name} names a station twice")
        order = theirs.get_indexer(ours)
        if (order < 0).any():
            lacking = ours.tolist()[order.argmin()]
            raise ValueError(f"{given.name} has nothing for {lacking!r} of {lead.name}")
        values = values.take(order, axis)
    values = values.transpose([own.index(dim) for dim in dims if dim in own])
    return np.expand_dims(values, [axis for axis, dim in enumerate(dims) if dim not in own])


def _is_unlabelled(labels: Any) -> bool:
    """pandas numbers what has no labels from 0."""
    return is_a(labels, "pandas", "RangeIndex") and labels.start == 0
