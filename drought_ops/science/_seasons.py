"""Which crop stands on each day, at which stage, and which days go by irrigation records."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import BoolArray, FloatArray, latest_true
from drought_ops.science._calendar import Days
from drought_ops.science._crops import (
    LARGEST_SHIFT_DAYS,
    LONGEST_SEASON_DAYS,
    Crop,
    CropLibrary,
    day_slot,
)

_LONGEST_TURNAROUND_DAYS = 15  # Between two rice crops, the field is a drained paddy so long.

ObservedStage = tuple[str, str, date]  # crop, stage, date


class CropDays(NamedTuple):
    """By station and day."""

    crop: NDArray[np.int16]  # Its place among the names of crops, from 1; 0 out of season
    stage: NDArray[np.int16]  # The same among the names of stages
    season_day: NDArray[np.int16]  # 1 at emergence, 0 out of season
    kc: FloatArray  # NaN out of season
    is_seedling: BoolArray  # The crop is in its first stage.
    is_shallow: BoolArray  # The roots draw on the top 20 cm alone.
    is_critical: BoolArray
    is_mature: BoolArray  # The season's last day.
    is_grass: BoolArray  # No crop is ever grown.
    lives_on_rain: BoolArray  # No place is too dry for what stands.
    usual_slot: NDArray[np.int16]  # The day of the calendar that this growth belongs to.
    root_depth_m: FloatArray  # These four are NaN out of season.
    depletion_fraction: FloatArray
    yield_weight: FloatArray
    bund_mm: FloatArray  # A paddy's deepest pond, 0 while it is drained; NaN on dry land.


class IrrigationRecords(NamedTuple):
    """By station and day. From a season's first record on, records replace the schedule."""

    given_mm: FloatArray  # NaN until that record, and then 0 on a day without one.
    has_had_water: BoolArray  # The season so far has a record above 0.


def crop_days(
    library: CropLibrary,
    span: Days,
    croppings: Sequence[str],
    observed: Sequence[Sequence[ObservedStage]] | None = None,
    provinces: Sequence[str | None] | None = None,
) -> CropDays:
    """Return the days of stations that each grow a cropping, by its calendar in their province."""
    places = list(zip(croppings, provinces or [None] * len(croppings), strict=True))
    grown = {place: library.crops_of(*place) for place in set(places)}
    names = list(library.crops), list(library.stages)
    return lay_out_crops(span, [grown[place] for place in places], observed, *names)


def lay_out_crops(
    span: Days,
    grown: Sequence[Mapping[str, Crop]],
    observed: Sequence[Sequence[ObservedStage]] | None,
    crop_names: list[str],
    stage_names: list[str],
) -> CropDays:
    """Return the days of each station's crops. Observed stage dates stretch the calendar."""
    # Many stations share their calendars, and so do many provinces.
    calendars = {key: repr(crops) for key, crops in {id(one): one for one in grown}.items()}
    distinct: dict[object, int] = {}
    laid_out: list[CropDays] = []
    rows = []
    for crops, seen in zip(grown, observed or [()] * len(grown), strict=True):
        key = calendars[id(crops)], tuple(seen)
        if key not in distinct:
            distinct[key] = len(laid_out)
            laid_out.append(_one_station(span, crops, seen, crop_names, stage_names))
        rows.append(distinct[key])
    return CropDays(*(np.stack(column)[rows] for column in zip(*laid_out, strict=True)))


def no_records(shape: tuple[int, ...]) -> IrrigationRecords:
    return IrrigationRecords(np.full(shape, np.nan), np.zeros(shape, bool))


def follow_records(amount_mm: FloatArray, crops: CropDays, span: Days) -> IrrigationRecords:
    """Return what recorded irrigations say of each day. `amount_mm` is NaN without a record.

    Here a season starts the day after the crop before it matured, so that water given before
    sowing belongs to it. Where no crop is grown it is the calendar year.
    """
    after_harvest = np.pad(crops.is_mature[:, :-1], ((0, 0), (1, 0)))
    start = latest_true(np.where(crops.is_grass, span.day_of_year == 1, after_harvest)).clip(0)
    has_record = latest_true(~np.isnan(amount_mm)) >= start
    return IrrigationRecords(
        np.where(has_record, np.nan_to_num(amount_mm), np.nan), latest_true(amount_mm > 0) >= start
    )


def _one_station(
    span: Days,
    crops: Mapping[str, Crop],
    observed: Sequence[ObservedStage],
    crop_names: list[str],
    stage_names: list[str],
) -> CropDays:
    size, (first_day, last_day) = len(span.days), span.bounds
    codes, marks = np.zeros((3, size), np.int16), np.zeros((6, size), bool)
    kc, *roots = np.full((5, size), np.nan)
    out = CropDays._make([*codes, kc, *marks, span.slot.astype(np.int16), *roots])
    out.is_grass[:] = not crops
    # Days are numbered in years of 365, so that a calendar date is the same in every year.
    number = (first_day.year + span.year_of_day) * 365 + span.slot
    seen = [(crop, stage, _day_number(day)) for crop, stage, day in observed]
    seasons = sorted(
        (year * 365 + day_slot(crops[crop].emergence), crop)
        for year in range(first_day.year - 1, last_day.year + 2)
        for crop in crops
    )
    free_from, was_paddy = 0, False
    for usual_start, crop in seasons:
        calendar = crops[crop]
        own = [(stage, day) for name, stage, day in seen if name == crop]
        days, ages = _anchors(calendar, usual_start, own, free_from)
        if was_paddy and calendar.pond_mm and days[0] - free_from <= _LONGEST_TURNAROUND_DAYS:
            out.bund_mm[slice(*np.searchsorted(number, [free_from, days[0]]))] = 0
        free_from, was_paddy = days[-1] + 1, bool(calendar.pond_mm)
        first, stop = np.searchsorted(number, [days[0], free_from])
        if first == stop:
            continue
        if first and out.crop[first] and out.crop[first - 1]:
            out.is_mature[first - 1] = True  # The crop before makes way.
        season = slice(first, stop)
        out.crop[season] = crop_names.index(crop) + 1
        out.season_day[season] = np.arange(stop - first) + 1 + number[first] - days[0]
        out.is_mature[season] = False
        out.is_mature[stop - 1] = number[stop - 1] == days[-1]
        age = np.interp(number[season], days, ages)
        _fill_stages(out, season, calendar, age, stage_names)
        _fill_water_use(out, season, calendar, age)
    return out


def _day_number(day: date) -> int:
    return day.year * 365 + day_slot(f"{day:%m-%d}".replace("02-29", "02-28"))


def _anchors(
    calendar: Crop, usual_start: int, observed: Sequence[tuple[str, int]], free_from: int
) -> tuple[list[int], list[int]]:
    """Return rising day numbers, from emergence to maturity, and the calendar's ages at them."""
    length = calendar.age_days(calendar.maturity)
    usual = {name: calendar.age_days(day) for name, day in calendar.observable.items()}
    # Rice emerges in a nursery, weeks before its season in the field begins.
    first = calendar.first_stage
    if any(
        name == first and abs(day - usual_start) <= LARGEST_SHIFT_DAYS for name, day in observed
    ):
        del usual["emergence"]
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
    if days[-1] - days[0] > LONGEST_SEASON_DAYS:
        return [usual_start, usual_start + length], [0, length]
    return days, ages


def _fill_stages(
    out: CropDays, season: slice, calendar: Crop, age: FloatArray, stages: list[str]
) -> None:
    starts = sorted(calendar.age_days(day) for day in calendar.stages.values())
    reached = np.searchsorted(starts, age, side="right")
    out.stage[season] = np.array([stages.index(name) + 1 for name in calendar.stage_names])[reached]
    out.is_seedling[season] = reached == 0
    knots, kc = np.array(sorted((calendar.age_days(day), k) for day, k in calendar.kc.items())).T
    if calendar.kc_is_stepped:
        out.kc[season] = kc[np.maximum(np.searchsorted(knots, age, side="right") - 1, 0)]
    else:
        out.kc[season] = np.interp(age, knots, kc)
    out.is_shallow[season] = age <= calendar.age_days(calendar.shallow_until)
    first, last = (calendar.age_days(day) for day in calendar.critical)
    out.is_critical[season] = (age >= first) & (age <= last)


def _fill_water_use(out: CropDays, season: slice, crop: Crop, age: FloatArray) -> None:
    out.usual_slot[season] = (day_slot(crop.emergence) + np.rint(age)) % 365
    # The roots are full-grown when the critical stage begins.
    grown = max(crop.age_days(crop.critical[0]), 1)
    out.root_depth_m[season] = np.interp(age, [0, grown], crop.root_depth_m)
    out.depletion_fraction[season] = crop.depletion_fraction
    out.lives_on_rain[season] = crop.lives_on_rain
    weights = crop.yield_weights if any(crop.yield_weights.values()) else {}
    least = min(weights.values(), default=1.0)
    starts = {crop.emergence: crop.first_stage} | {day: name for name, day in crop.stages.items()}
    out.yield_weight[season] = _stepped(
        crop, {d: weights.get(n, least) for d, n in starts.items()}, age
    )
    if crop.pond_mm:
        out.bund_mm[season] = _stepped(crop, crop.pond_mm, age)


def _stepped(crop: Crop, from_day: Mapping[str, float], age: FloatArray) -> FloatArray:
    starts, values = np.array(sorted((crop.age_days(day), v) for day, v in from_day.items())).T
    return np.asarray(values[np.maximum(np.searchsorted(starts, age, side="right") - 1, 0)])
