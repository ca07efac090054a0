"""Which crop stands on each day, at which stage and with which coefficient."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops._settings import Settings
from drought_ops._settings.agronomy import CROPS_OF, LARGEST_SHIFT_DAYS, CropCalendar, day_slot
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._calendar import Years

# A code is a place in these, from 1, as in the view index_daily. 0 is no crop.
CROPS = ("spring_maize", "winter_wheat", "summer_maize")
STAGES = (
    "seedling",
    "tillering",
    "overwintering",
    "greening",
    "jointing",
    "heading",
    "tasseling",
    "filling",
)
_LONGEST_SEASON_DAYS = 350

Observed = tuple[str, str, date]  # crop, stage, date


class CropDays(NamedTuple):
    crop: NDArray[np.int16]
    stage: NDArray[np.int16]
    season_day: NDArray[np.int16]  # 1 at emergence, 0 out of season
    kc: FloatArray  # NaN out of season
    is_shallow: BoolArray  # The roots draw on the top 20 cm alone.
    is_critical: BoolArray
    is_mature: BoolArray  # The season's last day.


def crop_days(
    settings: Settings,
    years: Years,
    croppings: Sequence[str],
    observed: Sequence[Sequence[Observed]] | None = None,
) -> CropDays:
    """Return (station, day) arrays. Observed stage dates stretch the calendar between them."""
    usual = {cropping: _one_station(settings, years, cropping, ()) for cropping in set(croppings)}
    stations = [
        _one_station(settings, years, cropping, seen) if seen else usual[cropping]
        for cropping, seen in zip(croppings, observed or [()] * len(croppings), strict=True)
    ]
    return CropDays(*(np.stack(column) for column in zip(*stations, strict=True)))


def _one_station(
    settings: Settings, years: Years, cropping: str, observed: Sequence[Observed]
) -> CropDays:
    size = len(years.days)
    codes, marks = np.zeros((3, size), np.int16), np.zeros((3, size), bool)
    out = CropDays(
        codes[0], codes[1], codes[2], np.full(size, np.nan), marks[0], marks[1], marks[2]
    )
    # Days are numbered in years of 365, so that a calendar date is the same in every year.
    number = (years.first + years.year_of_day) * 365 + years.slot
    seen = [(crop, stage, _day_number(day)) for crop, stage, day in observed]
    seasons = sorted(
        (year * 365 + day_slot(settings.crops[crop].emergence), crop)
        for year in range(years.first - 1, years.last + 2)
        for crop in CROPS_OF[cropping]
    )
    free_from = 0
    for usual_start, crop in seasons:
        calendar = settings.crops[crop]
        own = [(stage, day) for name, stage, day in seen if name == crop]
        days, ages = _anchors(calendar, usual_start, own, free_from)
        free_from = days[-1] + 1
        first, stop = np.searchsorted(number, [days[0], free_from])
        if first == stop:
            continue
        if first and out.crop[first] and out.crop[first - 1]:
            out.is_mature[first - 1] = True  # The crop before makes way.
        season = slice(first, stop)
        out.crop[season] = CROPS.index(crop) + 1
        out.season_day[season] = np.arange(stop - first) + 1 + number[first] - days[0]
        out.is_mature[season] = False
        out.is_mature[stop - 1] = number[stop - 1] == days[-1]
        _fill_stages(out, season, calendar, np.interp(number[season], days, ages))
    return out


def _day_number(day: date) -> int:
    return day.year * 365 + day_slot(f"{day:%m-%d}".replace("02-29", "02-28"))


def _anchors(
    calendar: CropCalendar, usual_start: int, observed: Iterable[tuple[str, int]], free_from: int
) -> tuple[list[int], list[int]]:
    """Return rising day numbers, from emergence to maturity, and the calendar's ages at them."""
    length = calendar.age_days(calendar.maturity)
    usual: dict[str, int] = {name: calendar.age_days(day) for name, day in calendar.stages.items()}
    usual |= {"emergence": 0, "maturity": length}
    days: list[int] = []
    ages: list[int] = []
    for age, day in sorted((usual[stage], day) for stage, day in observed if stage in usual):
        is_near = 0 <= age <= length and abs(day - usual_start - age) <= LARGEST_SHIFT_DAYS
        if is_near and (not days or (day > days[-1] and age > ages[-1])):
            days.append(day)
            ages.append(age)
    if not ages or ages[0] != 0:
        start = max(usual_start, free_from)
        days.insert(0, min(start, days[0] - 1) if days else start)
        ages.insert(0, 0)
    if ages[-1] != length:
        days.append(max(usual_start + length, days[-1] + 1))
        ages.append(length)
    if days[-1] - days[0] > _LONGEST_SEASON_DAYS:
        return [usual_start, usual_start + length], [0, length]
    return days, ages


def _fill_stages(out: CropDays, season: slice, calendar: CropCalendar, age: FloatArray) -> None:
    stages = sorted((calendar.age_days(day), name) for name, day in calendar.stages.items())
    codes = np.array([1, *(STAGES.index(name) + 1 for _, name in stages)])
    out.stage[season] = codes[np.searchsorted([start for start, _ in stages], age, side="right")]
    knots, kc = np.array(sorted((calendar.age_days(day), k) for day, k in calendar.kc.items())).T
    if calendar.kc_is_stepped:
        out.kc[season] = kc[np.maximum(np.searchsorted(knots, age, side="right") - 1, 0)]
    else:
        out.kc[season] = np.interp(age, knots, kc)
    out.is_shallow[season] = age <= calendar.age_days(calendar.shallow_until)
    first, last = (calendar.age_days(day) for day in calendar.critical)
    out.is_critical[season] = (age >= first) & (age <= last)
