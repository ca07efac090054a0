"""The monitor's drought grade, for a station's table or a grid, without a database."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from drought_ops.science import _grade, _probes, _rarity, _weather
from drought_ops.science._arrays import BoolArray, FloatArray, days_of
from drought_ops.science._calendar import Days, Window, Years
from drought_ops.science._crops import PROVINCE, Crop, CropLibrary, IrrigationStage, over_defaults
from drought_ops.science._fields import Fields, FieldWeather, Land, WateringRule
from drought_ops.science._grade import FieldState, GradeParameters
from drought_ops.science._public.daily_weather import (
    ELEMENTS,
    NEEDED,
    CellLabels,
    DailyWeather,
    describe,
)
from drought_ops.science._public.inputs import FEWEST_YEARS, Labelled, Range, checked_baseline, warn
from drought_ops.science._public.labels import dates_in, is_a, numbers
from drought_ops.science._published import SCHEDULES
from drought_ops.science._root_zone import TEXTURES
from drought_ops.science._seasons import ObservedStage, follow_records, lay_out_crops

_FILE_VERSION = 1
_DAY = timedelta(1)
_WIND_HEIGHT_M = 10.0
_ENOUGH_YEARS = 20  # As the monitor asks.
_PCT = Range(0.5, 80, "volumetric percent")
_PLACE = {
    "lat": Range(-90, 90, "degrees"),
    "elevation_m": Range(-500, 9000, "m"),
    "wind_height_m": Range(0.5, 100, "m"),
    "field_capacity_pct": _PCT,
    "wilting_point_pct": _PCT,
}
_NORMALS = {f"normal_{name}": name for name in NEEDED}
_TERMS = (
    *("graded_index", "recent_index", "reserve_index", "rainfed_grade"),
    *("season_grade", "season_deficit_pct", "root_zone_mm", "root_zone_capacity_mm"),
    *("water_stress", "irrigation_need_mm", "irrigation_mm", "eta_mm", "runoff_mm"),
    *("drainage_mm", "correction_mm", "stored_mm"),
)


class _Farming(NamedTuple):
    """What some cells share. A fit keeps it whole, so that no later calendar can change it."""

    crops: dict[str, Crop]
    soil_texture: str
    schedule: WateringRule


_FARMINGS = TypeAdapter(list[_Farming])


@dataclass(frozen=True, eq=False)
class GradeFit:
    """What `fit_grade` learnt about each place, with the crops and soils that it was given.

    Attributes
    ----------
    baseline
        The first and last year of the baseline that it was given.
    """

    baseline: tuple[int, int]
    _cells: CellLabels = field(repr=False)
    _elements: list[str] = field(repr=False)  # Those of the weather that it was fitted on.
    _farmings: list[_Farming] = field(repr=False)
    _arrays: dict[str, NDArray[Any]] = field(repr=False)  # Each has a row for each cell.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file, in NumPy's `.npz` format."""
        farmings = _FARMINGS.dump_python(self._farmings, mode="json")
        header = {"baseline": self.baseline, "cells": self._cells, "farmings": farmings}
        _save(path, "fit", header | {"elements": self._elements}, self._arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a fit that `save` wrote."""
        with _opened(path, "fit") as (header, arrays):
            farmings = _FARMINGS.validate_python(header["farmings"])
            baseline = tuple(header["baseline"])
            return cls(baseline, header["cells"], header["elements"], farmings, arrays)

    @cached_property
    def _fields_digest(self) -> str:
        """Stands for the places, soils and crops, which a refit on other years leaves alone."""
        arrays = b"".join(self._arrays[name].tobytes() for name in ("farming", *_PLACE))
        return hashlib.sha256(_FARMINGS.dump_json(self._farmings) + arrays).hexdigest()


@dataclass(frozen=True, eq=False)
class GradeState:
    """All that one day hands to the next: the water, the season so far, and the soil probes.

    Attributes
    ----------
    date
        The last day that was graded.
    """

    date: date
    _fields_digest: str = field(repr=False)
    _fields: FieldState = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, in NumPy's `.npz` format."""
        running, probes = self._fields
        arrays = {"running": running, "probes": np.concatenate(probes)}
        arrays["probes_of_cell"] = np.array([len(own) for own in probes])
        _save(path, "state", {"date": self.date.isoformat(), "fields": self._fields_digest}, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a state that `save` wrote."""
        with _opened(path, "state") as (header, arrays):
            probes = np.split(arrays["probes"], arrays["probes_of_cell"].cumsum()[:-1])
            day = date.fromisoformat(header["date"])
            return cls(day, header["fields"], FieldState(arrays["running"], probes))


@dataclass(frozen=True, eq=False)
class GradeResult:
    """Daily series with the labels of the weather, in single precision. NaN is no data.

    Attributes
    ----------
    root_zone_index
        How unusual the day's water is for the time of year, as a normal score; negative is dry.
    grade
        0 none, 1 light, 2 moderate, 3 severe, 4 extreme.
    held_by
        Why the grade is milder than the index alone would make it: `frost`, `pace`, `on_demand`,
        `moist` or `rainfed`. It is missing on other days.
    terms
        The further series that were asked for, by name.
    state
        The `GradeState` after the last day, from which the next call can go on.
    """

    root_zone_index: Labelled
    grade: Labelled
    terms: dict[str, Labelled]
    state: GradeState
    _held_by_codes: Labelled = field(repr=False)

    @cached_property
    def held_by(self) -> Labelled:
        codes = self._held_by_codes  # As words they take eight times the memory.
        words = np.array(_grade.HELD_BY, object)[codes.values]
        if is_a(codes, "xarray", "DataArray"):
            return codes.copy(data=words)
        return type(codes)(words, codes.index, object, codes.name)


def fit_grade(
    weather: Any,
    *,
    cropping: Any,
    lat: Any,
    elevation_m: Any,
    baseline: tuple[int, int],
    province: Any = None,
    soil_texture: Any = "loam",
    field_capacity_pct: Any = None,
    wilting_point_pct: Any = None,
    irrigation_schedule: Any = None,
    wind_height_m: Any = _WIND_HEIGHT_M,
    stages: Any = None,
    irrigation_total_mm: Mapping[int, float] | None = None,
    config: Mapping[str, Any] | None = None,
) -> GradeFit:
    """Learn what is usual for a field at one place, or at every cell of a grid.

    This is the fit that the monitor makes for a station. It reads the weather from its first day
    to the end of the baseline, and counts the baseline's years that have nine tenths of their
    days. A place needs four such years, and ten for a season's grade; the monitor asks for twenty.

    Each argument that describes the place is one value. For a Dataset it may also be a DataArray
    over some of its dimensions, such as `weather.lat`.

    Parameters
    ----------
    weather
        A DataFrame by date, or an xarray Dataset with one dimension of days. It needs `precip_mm`,
        `tmax_c` and `tmin_c`, and may have `tmean_c`, `rh_pct`, `vapour_hpa`, `wind_ms`,
        `sunshine_h`, `radiation_mj_m2` and `pressure_hpa`, which ET0 uses. A missing day
        takes the place's own normal. `irrigation_mm` is recorded irrigation, NaN on other days.
    cropping
        What is grown, as in the site table: `spring_maize`, `wheat_maize`, `none` and so on.
    lat, elevation_m
        Degrees north, and m above sea level. A cell that lacks either gets no fit.
    baseline
        The first and last year that define what is normal.
    province
        Its Chinese name, such as 湖北. It chooses the crops' calendars.
    soil_texture
        `sand`, `loam` or `clay`.
    field_capacity_pct, wilting_point_pct
        Volumetric percent over the top metre. They default to the texture's.
    irrigation_schedule
        The name of a schedule, or `auto`. Without one or records, dry land is rain-fed, and has no
        grade where rain alone cannot grow the crop.
    wind_height_m
        The height of `wind_ms`.
    stages
        For one place: a DataFrame of observed `crop`, `stage` and `date`.
    irrigation_total_mm
        For one place: the recorded total of each year, which limits its schedule.
    config
        A `config.toml` as `tomllib` reads it, for its crops, croppings, stages and schedules.

    Returns
    -------
    GradeFit

    Examples
    --------
    Twenty years of made-up weather, in which the summer of 2020 has no rain:

    >>> import pandas as pd
    >>> days = pd.date_range("2001-01-01", "2020-12-31")
    >>> rain_mm = np.random.default_rng(1).gamma(0.2, 12, len(days))
    >>> weather = pd.DataFrame({"precip_mm": rain_mm, "tmax_c": 22.0, "tmin_c": 12.0}, days)
    >>> weather.loc["2020-06-01":"2020-08-31", "precip_mm"] = 0
    >>> place = {"cropping": "spring_maize", "lat": 40, "elevation_m": 50}
    >>> fit = fit_grade(weather, **place, baseline=(2001, 2020))
    >>> int(apply_grade(weather, fit).grade["2020-08-31"])
    4
    """
    given, (start, end) = DailyWeather(weather), checked_baseline(baseline)
    if start > given.span.last_day.year or end < given.span.first_day.year or start > end:
        first, last = (day.year for day in given.span.bounds)
        raise ValueError(f"baseline {start}-{end} is not within the record, {first}-{last}")
    farmings, which = _farmings(
        given, config, cropping, province, soil_texture, irrigation_schedule
    )
    values = lat, elevation_m, wind_height_m, field_capacity_pct, wilting_point_pct
    arrays = _place_arrays(given, farmings, which, values)
    shapes = _grade.PARAMETER_SHAPES | dict.fromkeys(_NORMALS, (365,))
    arrays |= {n: np.full((given.count, *shape), np.nan, "f4") for n, shape in shapes.items()}
    fit = GradeFit((start, end), given.cells, [], farmings, arrays)

    years = Years(given.span.first_day.year, min(end, given.span.last_day.year))
    seen = _observed_stages(given, stages, fit, date(end, 12, 31))
    in_baseline = np.arange(years.first, years.last + 1) >= start
    has_data = np.zeros(given.count, bool)
    for rows in given.chunks(len(years.days)):
        found = given.read(rows, years)
        has_data[rows] = _has_value(found).any(axis=1)
        use_year = _fit_normals(fit, rows, found, years, in_baseline)
        if use_year.any():
            is_covered = years.days <= np.datetime64(given.span.last_day)
            own = _field_weather(fit, rows, found, years, np.zeros(len(use_year), bool), is_covered)
            fields = _fields(fit, rows, found, years, seen, irrigation_total_mm, np.nan)
            for name, fitted in _grade.fit_grade(own, fields, use_year)[0].to_arrays().items():
                arrays[name][rows] = fitted

    fit._elements.extend(sorted(given.elements_read))
    _check_fit(fit, given, has_data, int(in_baseline.sum()))
    return fit


def apply_grade(
    weather: Any,
    fit: GradeFit,
    *,
    state: GradeState | None = None,
    soil_moisture: Any = None,
    stages: Any = None,
    irrigation_total_mm: Mapping[int, float] | None = None,
    terms: Sequence[str] = (),
) -> GradeResult:
    """Grade each day's drought, as the monitor does at a station.

    No day depends on a later one. So a record gives the same in one call as in several, each of
    which takes the state of the one before. A day with too many gaps before it has no grade.

    Parameters
    ----------
    weather
        As for `fit_grade`, with the same places and elements. With a `state`, it holds only the
        days after that.
    fit
        What `fit_grade` returned.
    state
        The `state` of an earlier result. Without one, the soil starts with its usual water.
    soil_moisture
        For one place: a DataFrame of `date`, `depth_cm`, and `vwc_pct` or `relative_pct`. Once a
        probe has about a year of readings, they correct the index.
    stages, irrigation_total_mm
        As for `fit_grade`. Give each call all of them, since a stage shapes its whole season.
    terms
        Further series to return, named as in the view `index_daily`: `graded_index`,
        `rainfed_grade`, `season_grade`, `root_zone_mm`, `water_stress`, `eta_mm` and the like.

    Returns
    -------
    GradeResult

    Examples
    --------
    Grade the past once, and then go on from its state when new days come:

    >>> import pandas as pd
    >>> days = pd.date_range("2001-01-01", "2021-07-31")
    >>> rain_mm = np.random.default_rng(1).gamma(0.2, 12, len(days))
    >>> weather = pd.DataFrame({"precip_mm": rain_mm, "tmax_c": 22.0, "tmin_c": 12.0}, days)
    >>> fit = fit_grade(weather, cropping="none", lat=40, elevation_m=50, baseline=(2001, 2020))
    >>> past = apply_grade(weather[:"2021-06-30"], fit)
    >>> july = apply_grade(weather["2021-07-01":], fit, state=past.state)
    >>> july.grade.equals(apply_grade(weather, fit).grade["2021-07-01":])
    True
    """
    if not isinstance(fit, GradeFit) or not isinstance(state, GradeState | None):
        raise ValueError("fit must come from fit_grade, and state from a result of apply_grade")
    terms = [terms] if isinstance(terms, str) else terms
    if unknown := [name for name in terms if name not in _TERMS]:
        raise ValueError(f"terms: {unknown[0]} is none of {', '.join(_TERMS)}")
    given = DailyWeather(weather, fit._cells)
    span, before = _start(given, fit, state)
    seen, readings = _observed_stages(given, stages, fit), _soil_readings(given, soil_moisture)
    series = {name: given.empty("f4") for name in ("root_zone_index", "grade", *terms)}
    series["held_by"] = given.empty("i1")
    after = FieldState(before.running.copy(), list(before.probes))
    for rows in given.chunks(len(span.days)):
        start, found = FieldState(before.running[rows], before.probes[rows]), given.read(rows, span)
        own = _field_weather(fit, rows, found, span, start.of("managed")["has_started"] > 0)
        so_far = start.of("season_has_had_water")
        fields = _fields(fit, rows, found, span, seen, irrigation_total_mm, so_far)
        arrays = {name: fit._arrays[name][rows].astype(float) for name in _grade.PARAMETER_SHAPES}
        days, (after.running[rows], after.probes[rows]) = _grade.apply_grade(
            own, fields, GradeParameters.from_arrays(arrays), start, readings
        )
        for name, values in series.items():
            values[rows] = given.own_days(getattr(days, name), span)
    given.warn_of_slips()
    others = [name for name in fit._elements if not given.has(name)]
    if others := others + sorted(given.elements_read - set(fit._elements)):
        warn(f"only one of weather and the fit has {', '.join(others)}, which biases the grade")
    named = {name: given.labelled(values, name) for name, values in series.items()}
    return GradeResult(
        named["root_zone_index"],
        named["grade"],
        {name: named[name] for name in terms},
        GradeState(span.last_day, fit._fields_digest, after),
        named["held_by"],
    )


def _farmings(
    given: DailyWeather, config: Mapping[str, Any] | None, *words: Any
) -> tuple[list[_Farming], NDArray[np.int32]]:
    """Return the distinct ways of farming, and which of them each cell has."""
    config = config or {}
    try:
        library = CropLibrary(
            **{key: config[key] for key in CropLibrary.model_fields if key in config}
        )
        schedules = TypeAdapter(dict[str, tuple[IrrigationStage, ...]]).validate_python(
            over_defaults(SCHEDULES, config.get("schedules", {}))
        )
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        raise ValueError(": ".join(["config", *map(str, problem["loc"]), cause])) from None
    rules: dict[str | None, WateringRule] = {None: None, "auto": "auto"}
    rules |= schedules.items()

    def farming(cropping: Any, province: Any, texture: Any, schedule: Any) -> _Farming:
        for name, value, known in (
            ("cropping", cropping, library.croppings),
            ("soil_texture", texture, TEXTURES),
            ("irrigation_schedule", schedule, rules),
        ):
            if value not in known:
                raise ValueError(f"{name} {value!r} is none of {', '.join(filter(None, known))}")
        if province is not None:
            short = (name for name in library.province_croppings if str(province).startswith(name))
            if not PROVINCE.fullmatch(province := next(short, str(province))):
                raise ValueError(f"province {province!r} must be a Chinese name, such as 河北")
        return _Farming(library.crops_of(cropping, province), texture, rules[schedule])

    names = "cropping", "province", "soil_texture", "irrigation_schedule"
    by_cell = [
        [
            None if word != word or word == "" else word
            for word in given.per_cell(value, name).tolist()
        ]
        for name, value in zip(names, words, strict=True)
    ]
    # A map of croppings or soils has none at sea.
    by_cell[0] = [word or "none" if np.ndim(words[0]) else word for word in by_cell[0]]
    by_cell[2] = [word or "loam" for word in by_cell[2]]
    distinct: dict[tuple[Any, ...], int] = {}
    which = [distinct.setdefault(key, len(distinct)) for key in zip(*by_cell, strict=True)]
    return [farming(*key) for key in distinct], np.array(which, np.int32)


def _place_arrays(
    given: DailyWeather, farmings: list[_Farming], which: NDArray[np.int32], values: Sequence[Any]
) -> dict[str, NDArray[Any]]:
    """Return the numbers of `_PLACE` and the farming of each cell, with the soil's defaults."""
    arrays: dict[str, NDArray[Any]] = {"farming": which}
    for (name, limits), value in zip(_PLACE.items(), values, strict=True):
        arrays[name] = numbers(given.per_cell(np.nan if value is None else value, name), name)
        limits.check(arrays[name], name)
        if name == "wind_height_m":
            arrays[name] = np.where(np.isnan(arrays[name]), _WIND_HEIGHT_M, arrays[name])
        elif limits is _PCT:
            usual = np.array([getattr(TEXTURES[one.soil_texture], name) for one in farmings])
            arrays[name] = np.where(np.isnan(arrays[name]), usual[which], arrays[name])
        elif np.isnan(arrays[name]).all():
            raise limits.refusal(name, np.nan)
    if (arrays["wilting_point_pct"] >= arrays["field_capacity_pct"]).any():
        raise ValueError("wilting_point_pct must be below field_capacity_pct")
    return arrays


def _fit_normals(
    fit: GradeFit, rows: slice, found: dict[str, FloatArray], years: Years, in_baseline: BoolArray
) -> BoolArray:
    """Put some cells' daily normals into the fit, and return the years to fit their grade on."""
    rain, heat = (
        _weather.usable_years(observed, years) & in_baseline
        for observed in (found["precip_mm"], found["tmax_c"] + found["tmin_c"])
    )
    is_placed = ~np.isnan(fit._arrays["lat"][rows] + fit._arrays["elevation_m"][rows])
    both = _weather.if_enough(rain & heat & is_placed[:, None], FEWEST_YEARS)
    for normal, name in _NORMALS.items():
        use_year = (rain if name == "precip_mm" else heat) & both.any(axis=1, keepdims=True)
        fit._arrays[normal][rows] = _weather.daily_normal(found[name], use_year, years)
    return both


def _check_fit(fit: GradeFit, given: DailyWeather, has_data: BoolArray, years: int) -> None:
    """Refuse a fit that has no place, and say where and why it will give no grade."""
    arrays, (start, end) = fit._arrays, fit.baseline
    need = f"a fit needs {FEWEST_YEARS} years of {start}-{end} with nine tenths of their days"
    if not _has_fit(fit).any():
        raise ValueError(f"weather is too short: {need}")
    given.warn_of_slips()
    if years < min(_ENOUGH_YEARS, (end - start + 1) / 2):
        warn(f"weather covers only {years} years of the baseline {start}-{end}")
    is_rainfed = np.array([one.schedule is None for one in fit._farmings])[arrays["farming"]]
    is_placed = ~np.isnan(arrays["lat"] + arrays["elevation_m"])
    is_too_dry = arrays["share_from_rain"][:, 0] < _rarity.LEAST_SHARE_FROM_RAIN
    for is_left_out, why in (
        (has_data & is_placed & ~_has_fit(fit), need),
        (is_too_dry & is_rainfed, "rain alone cannot grow the crop; give an irrigation_schedule"),
    ):
        if is_left_out.any():
            warn(f"{is_left_out.sum()} of {given.count} places get no grade: {why}")


def _has_fit(fit: GradeFit) -> BoolArray:
    return np.asarray(~np.isnan(fit._arrays["normal_precip_mm"][:, 0]))


def _has_value(found: dict[str, FloatArray]) -> BoolArray:
    return np.asarray(np.logical_or.reduce([~np.isnan(found[name]) for name in ELEMENTS]))


def _field_weather(
    fit: GradeFit,
    rows: slice,
    found: dict[str, FloatArray],
    span: Days,
    has_begun: BoolArray,
    is_covered: BoolArray | bool = True,
) -> FieldWeather:
    """Fill the gaps from normals, from a cell's first value on. A cell without a fit is NaN."""
    in_record = np.logical_or.accumulate(_has_value(found), axis=1) | has_begun[:, None]
    in_record &= _has_fit(fit)[rows, None] & is_covered
    filled, is_from_normals = dict(found), np.zeros(in_record.shape, bool)
    for normal, name in _NORMALS.items():
        is_gap = np.isnan(found[name])
        values = np.where(is_gap, fit._arrays[normal][rows][:, span.slot], found[name])
        filled[name] = np.where(in_record, values, np.nan)
        is_from_normals |= is_gap & in_record
    place = (fit._arrays[name][rows] for name in ("lat", "elevation_m", "wind_height_m"))
    et0_mm, temperature_c = _weather.et0_and_temperature(span, filled, *place)
    return FieldWeather(
        span, filled["precip_mm"], et0_mm, temperature_c, is_from_normals, in_record
    )


def _fields(
    fit: GradeFit,
    rows: slice,
    found: dict[str, FloatArray],
    span: Days,
    stages: list[ObservedStage],
    total_mm: Mapping[int, float] | None,
    records_so_far: FloatArray | float,
) -> Fields:
    """Lay out some cells' fields. `records_so_far` is as `season_has_had_water` of the state."""
    farmings = [fit._farmings[place] for place in fit._arrays["farming"][rows]]
    soils = (
        fit._arrays[name][rows].tolist() for name in ("field_capacity_pct", "wilting_point_pct")
    )
    lands = [
        Land(one.soil_texture, capacity_pct, wilting_pct, one.schedule)
        for one, capacity_pct, wilting_pct in zip(farmings, *soils, strict=True)
    ]
    # The day before carries the season's records in, and the day after tells of a harvest.
    wide = Window(span.bounds[0] - _DAY, span.bounds[1] + _DAY)
    grown = {name: crop for one in fit._farmings for name, crop in one.crops.items()}
    stage_names = [
        n for one in fit._farmings for crop in one.crops.values() for n in crop.stage_names
    ]
    crops = lay_out_crops(
        wide, [one.crops for one in farmings], [stages] * len(lands), list(grown), stage_names
    )
    amount_mm = np.pad(found["irrigation_mm"], ((0, 0), (1, 1)))
    amount_mm[:, 0] = records_so_far
    records = days_of(follow_records(amount_mm, crops, wide), slice(1, -1))
    totals = None
    if total_mm is not None:
        by_year = [total_mm.get(one.first_day.year, np.nan) for one in span.by_year()]
        totals = numbers(by_year, "irrigation_total_mm")[span.year_of_day][None]
        Range(0, 5000, "mm").check(totals, "irrigation_total_mm")
        if fit._cells:
            raise ValueError(f"irrigation_total_mm is for one place, not {describe(fit._cells)}")
    return Fields.of(lands, days_of(crops, slice(1, -1)), records, totals)


def _start(
    given: DailyWeather, fit: GradeFit, state: GradeState | None
) -> tuple[Window, FieldState]:
    """Return the days to run, with any that lie between the state and the weather."""
    if state is None:
        return given.span, FieldState.at_start(given.count)
    if state._fields_digest != fit._fields_digest:
        raise ValueError("state is that of another place, soil or cropping than the fit's")
    if given.span.first_day <= state.date:
        raise ValueError(
            f"weather starts on {given.span.first_day}, but state has graded up to {state.date}; "
            "give only the days after that"
        )
    return Window(state.date + _DAY, given.span.last_day), state._fields


def _dates_of(given: DailyWeather, table: Any, name: str, *columns: str) -> NDArray[np.datetime64]:
    """Check a table of one place's records, and return the date of each row."""
    if given.cells:
        raise ValueError(f"{name} is for one place, not {describe(given.cells)}")
    if not is_a(table, "pandas", "DataFrame") or {"date", *columns} - set(table):
        raise ValueError(f"{name} must be a DataFrame with the columns date, {', '.join(columns)}")
    if not len(table):
        return np.zeros(0, "M8[D]")
    if not (dates := dates_in(table.set_index("date").index, name)):
        raise ValueError(f"the column date of {name} must hold dates, such as 2020-07-01")
    return dates.days


def _observed_stages(
    given: DailyWeather, table: Any, fit: GradeFit, until: date = date.max
) -> list[ObservedStage]:
    if table is None:
        return []
    days, grown = _dates_of(given, table, "stages", "crop", "stage"), fit._farmings[0].crops
    seen = list(zip(table["crop"], table["stage"], days.tolist(), strict=True))
    for crop, stage, _ in seen:
        if crop not in grown:
            raise ValueError(f"stages: the crop {crop!r} is none of {', '.join(grown)}")
        if stage not in (known := grown[crop].observable):
            raise ValueError(f"stages: {crop}'s stage {stage!r} is none of {', '.join(known)}")
    return [one for one in seen if one[2] <= until]


def _soil_readings(given: DailyWeather, table: Any) -> _probes.SoilReadings | None:
    if table is None:
        return None
    days = _dates_of(given, table, "soil_moisture", "depth_cm")
    if not {"vwc_pct", "relative_pct"} & set(table):
        raise ValueError("soil_moisture must have the column vwc_pct or relative_pct")
    limits = {
        "depth_cm": Range(0, 500, "cm"),
        "vwc_pct": _PCT,
        "relative_pct": Range(0, 300, "percent"),
    }
    found = {n: numbers(table.get(n, np.full(len(table), np.nan)), n) for n in limits}
    for name, values in found.items():
        limits[name].check(values, name)
    depth_cm, is_relative = found["depth_cm"], np.isnan(found["vwc_pct"])
    value_pct = np.where(is_relative, found["relative_pct"], found["vwc_pct"])
    value_pct = value_pct.astype(np.float32).astype(float)  # As the monitor stores it.
    is_frozen = numbers(table.get("is_frozen", 0), "is_frozen") > 0
    used = np.flatnonzero((depth_cm <= _probes.DEEPEST_CM) & ~np.isnan(value_pct) & ~is_frozen)
    used = used[np.lexsort((depth_cm[used], days[used]))]
    first = np.zeros(len(used), np.int64)
    return _probes.SoilReadings(
        first, days[used], first, depth_cm[used], is_relative[used], value_pct[used], first == 0
    )


def _save(
    path: str | os.PathLike[str], kind: str, header: dict[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write beside the file and rename, so that a failure leaves the one before whole."""
    target, text = Path(path), json.dumps({"kind": kind, "version": _FILE_VERSION} | header)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, header=text, **arrays)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _opened(
    path: str | os.PathLike[str], kind: str
) -> Iterator[tuple[dict[str, Any], dict[str, NDArray[Any]]]]:
    """Yield a saved file's header and arrays. Nothing in it is run as code."""
    refusal = ValueError(f"{path} is not a saved {kind} of the grade, or is damaged")
    with Path(path).open("rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(str(arrays.pop("header")))
        except (BadZipFile, EOFError, KeyError, ValueError):
            raise refusal from None
    if not isinstance(header, dict) or header.get("kind") != kind:
        raise refusal
    if header["version"] > _FILE_VERSION:
        raise ValueError(f"{path} was saved by a newer drought-ops; upgrade this one")
    try:
        yield header, arrays
    except (KeyError, ValueError):
        raise refusal from None
