"""Checks of weather as a whole, where no single value shows the fault.

The first two kinds refuse a file. The last only marks values.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drought_ops._feeds.files.source import RefusedFileError, WrongStepError
from drought_ops._feeds.files.tables import Table
from drought_ops._records import ELEMENTS, NO_VALUE, Problem, WeatherRows
from drought_ops.science._arrays import BoolArray

# Whether a table's rows are the days or hours, in the units, that its reader takes them for

_SAID_STEPS = {
    "ten-day": re.compile(r"逐旬|旬值|旬平均|旬数据|旬资料|^旬$|dekad|ten-day|10-day"),
    "five-day": re.compile(r"逐候|候值|pentad"),
    "monthly": re.compile(r"逐月|月值|月平均|月数据|月资料|monthly"),
    "yearly": re.compile(r"逐年|年值|yearly|annual"),
}
_SAID_DAILY = re.compile(r"逐日|日值|daily")
_END = 0  # Stands for the last day of a month.
_PERIODS = (
    ("ten-day", (1, 11, 21)),
    ("ten-day", (10, 20, _END)),
    ("ten-day", (5, 15, 25)),
    ("five-day", (1, 6, 11, 16, 21, 26)),
    ("five-day", (5, 10, 15, 20, 25, _END)),
)


def check_range(table: Table, field: str, values: NDArray[np.int16], found: list[Problem]) -> None:
    """Refuse a table if many of a column's values are impossible: the rest are wrong too."""
    outside = [problem for problem in found if "is outside" in problem.reason]
    share = len(outside) / max(len(outside) + int((values != NO_VALUE).sum()), 1)
    kinds = len({problem.reason for problem in outside})
    are_many = (kinds > 4 and share > 0.1) or (kinds > 1 and share > 0.4)
    if are_many and not table.source.trusts("units"):
        text = table.header(field).text
        raise RefusedFileError(
            f"{share:.0%} of column {text} is impossible (line {outside[0].line}: "
            f"{outside[0].reason}), so its unit is in doubt. Give the right one with --units or "
            f'with --map "{text}={field} (UNIT)". Only if the other values are right, add '
            "--trust units"
        )


def check_days(table: Table, dates: NDArray[np.datetime64]) -> None:
    step = _longer_step(dates, table.title, has_day_column="day" in table)
    if step and not table.source.trusts("step"):
        raise WrongStepError(
            f"its rows are {step} values, and weather is read by day or by hour. Load the daily "
            "values instead. Only if each row does hold a single day, add --trust step"
        )


def check_hours(table: Table, utc: NDArray[np.datetime64]) -> None:
    if not table.source.trusts("step") and (apart := _hours_apart(utc)):
        raise WrongStepError(
            f"its rows are {apart} apart, and a day is made of 24 hourly rows. Load hourly or "
            "daily values instead. Only if each row does hold a single hour, add --trust step"
        )


def check_repeats(table: Table, rows: WeatherRows) -> None:
    if not table.source.trusts("step") and _has_several_a_time(rows):
        raise WrongStepError(
            "it has several different rows for one station and time, so they may be hours, or "
            "several stations; name that column with --map HEADER=hour or --map "
            "HEADER=station_id. Only if the last of them is the right one, add --trust step"
        )


def _longer_step(dates: NDArray[np.datetime64], title: str, *, has_day_column: bool) -> str | None:
    """Return what the rows are, such as "monthly", if they are not days."""
    days = np.unique(dates)
    if not len(days):
        return None
    months = days.astype("M8[M]")
    day = (days - months).astype(int) + 1
    marks = set(np.where((days + 1).astype("M8[M]") != months, _END, day).tolist())
    distinct, per_month = np.unique(months, return_counts=True)
    gaps = np.diff(days).astype(int)
    said = next((step for step, words in _SAID_STEPS.items() if words.search(title.lower())), None)
    is_spaced = not (gaps < 5).any()
    if said and not _SAID_DAILY.search(title.lower()) and (is_spaced or day.max() <= 3):
        return said
    if len(days) > 1 and per_month.max() == 1 and (len(marks) == 1 or marks <= {14, 15, 16}):
        apart = set(np.diff(distinct).astype(int).tolist())
        if len(days) > 2 or (apart == {1} and marks <= {1, _END}):
            return "yearly" if min(apart) >= 12 else "monthly"
    for step, starts in _PERIODS:
        if len(days) > 2 and marks <= set(starts) and np.median(gaps) <= 11:
            return step
    # Periods numbered within each month, so that 20190703 is the third ten days of July.
    for step, count in () if has_day_column else (("ten-day", 3), ("five-day", 6)):
        is_filled = len(distinct) > 1 and per_month.mean() > 0.6 * count
        if day.max() == count and is_filled and (np.diff(distinct).astype(int) == 1).any():
            return step
    if len(gaps) > 3 and is_spaced and (gaps == np.median(gaps)).mean() > 0.8:
        return f"{np.median(gaps):g}-day"
    return None


def _hours_apart(utc: NDArray[np.datetime64]) -> str | None:
    """Return how far apart the rows are, if they are not hours."""
    minutes = np.unique(utc.astype("M8[m]").view(np.int64))
    if len(minutes) < 4:
        return None
    gaps = np.diff(minutes)
    usual = float(np.median(gaps))
    if usual < 60:
        return f"{usual:g} minutes"
    return f"{usual / 60:g} hours" if gaps.min() > 60 and (gaps == usual).mean() > 0.6 else None


def _has_several_a_time(rows: WeatherRows) -> bool:
    """Tell whether it is the rule for a station and time to come with different values."""
    key = rows.time_keys()
    times = len(pd.unique(key))
    if len(key) - times < 3:
        return False
    for column in rows.values.values():
        pairs = pd.DataFrame({"key": key, "value": column})[column != NO_VALUE].drop_duplicates()
        surplus = len(pairs) - pairs["key"].nunique()
        # Rain alone is mostly nought, so many rows to a time tell as well.
        if surplus >= max(3, times / 2) or (surplus and len(key) >= max(4 * times, 8)):
            return True
    return False


# Whether a file can be the weather of its stations. These checks look for a wrong unit or column,
# which spoils every value. They leave room for any single storm, and for any real drought.

COMPARED = ("precip", "tmax", "tmin", "tmean", "wind")
FEWEST_DAYS = 5
CLIMATE_ADVICE = (
    "Check the units (--units), the fill values and the station. Only if the values are right as "
    "they stand, add --trust climate"
)

_MONTH_DAYS, _MOST_OF_A_YEAR = 28, 300
_STORM_DAYS = 3
# Means over a month that no station reaches.
_HIGHEST_MEAN = {"tmax": 48, "tmean": 42, "tmin": 36, "wind": 22, "sunshine": 17}
# Nor does any in China from December to February, when a frost in °F passes for a hot day.
_HIGHEST_IN_WINTER = {"tmax": 36, "tmean": 30.5}


@dataclass(frozen=True)
class Reference:
    """What another source leads one to expect on each of a station's days; NaN where unknown."""

    name: str
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    is_same_days: bool


def check_climate(table: Table, rows: WeatherRows) -> None:
    if not table.source.trusts("climate") and (fault := next(_beyond_any_climate(rows), None)):
        raise RefusedFileError(f"{fault}. {CLIMATE_ADVICE}")


def verdict(name: str, values: NDArray[np.float64], references: Sequence[Reference]) -> str | None:
    """Return how a station's values differ from all references, as `_unlike` does.

    One reference that agrees is enough, since the other may be the wrong one.
    """
    found = [said for one in references if (said := _unlike(name, values, one)) is not None]
    return (found[0] if all(found) else "") if found else None


def standard_pressure_hpa(elevation_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the usual pressure at a height (FAO-56, equation 7)."""
    return 1013 * ((293 - 0.0065 * elevation_m) / 293) ** 5.26


def _beyond_any_climate(rows: WeatherRows) -> Iterator[str]:
    """Yield what is beyond any climate, station by station."""
    yield from _hot_winters(rows)
    for name in ("precip", *_HIGHEST_MEAN):
        if name not in rows.values:
            continue
        known = rows.values[name] != NO_VALUE
        tenths = rows.values[name][known].astype(np.int64)
        days = {"day": rows.date[known].view(np.int64), "wet": tenths > 0, "part": tenths % 10 > 0}
        by_station = pd.DataFrame({"value": tenths / 10, **days}).groupby(rows.station[known])
        total, count = by_station["value"].sum(), by_station.size()
        if name == "precip":
            span = by_station["day"].max() - by_station["day"].min() + 1
            wet = by_station["wet"].sum()
            # Whole numbers alone are a mark of tenths, and get less room.
            is_whole = by_station["part"].sum() == 0
            bad = total > np.where(is_whole & (wet > 5), 1000 + 6 * span, 1900 + 12.5 * span)
            bad |= (wet >= 40) & (total < 0.6 * wet) & (wet > 0.12 * span) & (total < 0.2 * span)
            bad &= (total > 1000) | ((count >= _MOST_OF_A_YEAR) & (by_station["value"].max() > 1.5))
        else:
            bad = (count >= _MONTH_DAYS) & (total / count > _HIGHEST_MEAN[name])
        for at in total.index[bad]:
            what = _summary(name, float(total[at]), int(count[at]))
            yield f"station {rows.station_ids[at]} has {what}, which fits no climate"


def _hot_winters(rows: WeatherRows) -> Iterator[str]:
    is_chinese = np.array([len(name) == 5 and name[0] == "5" for name in rows.station_ids], bool)
    month = rows.date.astype("M8[M]").view(np.int64) % 12 + 1
    is_winter = is_chinese[rows.station] & np.isin(month, (12, 1, 2))
    for name in (name for name in _HIGHEST_IN_WINTER if name in rows.values):
        known = is_winter & (rows.values[name] != NO_VALUE)
        count = np.bincount(rows.station[known])
        total = np.bincount(rows.station[known], rows.values[name][known] / 10)
        for at in np.flatnonzero((count > 1) & (total > _HIGHEST_IN_WINTER[name] * count)):
            what = _summary(name, total[at], count[at])
            yield f"station {rows.station_ids[at]} has {what} of winter, which may be in °F"


def _unlike(name: str, values: NDArray[np.float64], reference: Reference) -> str | None:
    """Return how a station's values differ: "" if they agree, None if too few can be compared."""
    both = ~np.isnan(values) & ~np.isnan(reference.low)
    values, low, high = values[both], reference.low[both].sum(), reference.high[both].sum()
    days, total = len(values), values.sum()
    if days < (_MONTH_DAYS if name in ("precip", "wind") else FEWEST_DAYS):
        return None
    if name == "precip":
        is_high = np.sort(values)[:-_STORM_DAYS].sum() > 4 * high + 150
        # A drought has few wet days; inches have as many as ever.
        can_be_low = low > 150 and (reference.is_same_days or days >= _MOST_OF_A_YEAR)
        is_low = can_be_low and total < low / 7 and (values > 0).sum() >= max(8, days / 10)
        is_high &= (values > 0).mean() < 0.95 or reference.is_same_days  # Wet days only, else.
    elif name == "wind":
        is_high, is_low = total > max(3 * high, high + 4 * days), False
    else:
        room = (10 + 15 / days**0.5) * days
        is_high, is_low = total > high + room, total < low - room
    if not (is_high or is_low):
        return ""
    expected = (high if is_high else low) / (1 if name == "precip" else days)
    return f"{_summary(name, total, days)}, against {expected:,.1f} in {reference.name}"


def _summary(name: str, total: float, days: int) -> str:
    if name == "precip":
        return f"{total:,.0f} mm of precipitation in {days:,} days"
    return f"a mean {ELEMENTS[name].label} of {total / days:.1f} over {days:,} days"


# Stored weather against other weather, by station and day. These tests only mark: a real storm can
# be local, and a real week can be that steady.

_Tenths = NDArray[np.int16]

SCREENED = ("precip", "tmax", "tmin", "tmean", "rh", "wind", "sunshine", "pressure")
STUCK, UNLIKE_NEIGHBOURS, PAST_DAYLIGHT, TMIN_ABOVE_TMAX = 1, 2, 3, 4
STUCK_DAYS = 7

_FEWEST_NEIGHBOURS = 3
_TEMPERATURE_GAP = 100
_LONE_STORM, _WIDESPREAD_RAIN = 1000, 250
_LAPSE_TENTHS_PER_M = 0.065
# Weeks that are dry or drizzly, calm, overcast or saturated are real.
_STEADY_IN_NATURE = {"precip": (0, 9), "wind": (0, 0), "sunshine": (0, 0), "rh": (1000, 1000)}


def doubts(
    grids: Mapping[str, _Tenths],
    neighbours: NDArray[np.intp],
    elevation_m: NDArray[np.float64],
    daylight_h: NDArray[np.float64],
) -> Iterator[tuple[str, int, BoolArray]]:
    """Yield an element, a test and where it fails. `neighbours` holds row numbers, or -1."""
    for name in SCREENED:
        yield name, STUCK, _stuck(grids[name], _STEADY_IN_NATURE.get(name, (NO_VALUE, NO_VALUE)))
    height = np.rint(np.nan_to_num(elevation_m) * _LAPSE_TENTHS_PER_M).astype(np.int16)[:, None]
    for name in ("tmax", "tmin", "tmean"):
        known = (grids[name] != NO_VALUE) & ~np.isnan(elevation_m)[:, None]
        at_sea_level = np.where(known, grids[name] + height, NO_VALUE).astype(np.int16)
        enough, low, high = _range_around(at_sea_level, neighbours)
        apart = (at_sea_level - _TEMPERATURE_GAP > high) | (at_sea_level + _TEMPERATURE_GAP < low)
        yield name, UNLIKE_NEIGHBOURS, known & enough & apart
    precip = grids["precip"]
    enough, low, high = _range_around(precip, neighbours)
    apart = ((precip >= _LONE_STORM) & (high <= 10)) | ((precip == 0) & (low >= _WIDESPREAD_RAIN))
    yield "precip", UNLIKE_NEIGHBOURS, enough & apart
    yield "sunshine", PAST_DAYLIGHT, grids["sunshine"] > np.ceil(daylight_h * 10)
    crossed = (grids["tmin"] > grids["tmax"]) & (grids["tmax"] != NO_VALUE)
    yield from (("tmax", TMIN_ABOVE_TMAX, crossed), ("tmin", TMIN_ABOVE_TMAX, crossed))


def _stuck(grid: _Tenths, allowed: tuple[int, int]) -> BoolArray:
    starts = max(grid.shape[1] - STUCK_DAYS + 1, 0)
    first = grid[:, :starts]
    begins = (first != NO_VALUE) & ((first < allowed[0]) | (first > allowed[1]))
    for later in range(1, STUCK_DAYS):
        begins &= grid[:, later : later + starts] == first
    stuck = np.zeros(grid.shape, bool)
    for later in range(STUCK_DAYS):
        stuck[:, later : later + starts] |= begins
    return stuck


def _range_around(
    grid: _Tenths, neighbours: NDArray[np.intp]
) -> tuple[BoolArray, _Tenths, _Tenths]:
    """Return whether enough neighbours report, and their lowest and highest value."""
    for_high = np.vstack([grid, np.full_like(grid[:1], NO_VALUE)])
    reports = for_high != NO_VALUE
    for_low = np.where(reports, for_high, np.iinfo(np.int16).max).astype(np.int16)
    count = np.zeros(grid.shape, np.uint8)
    low, high = for_low[[-1] * len(grid)], for_high[[-1] * len(grid)]
    for rows in neighbours.T:
        count += reports[rows]
        np.minimum(low, for_low[rows], out=low)
        np.maximum(high, for_high[rows], out=high)
    return count >= _FEWEST_NEIGHBOURS, low, high
