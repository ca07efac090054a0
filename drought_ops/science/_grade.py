"""The drought grade of a field, as a model: parameters, a state and daily outputs.

`fit_grade` learns `GradeParameters` from a baseline. `apply_grade` takes weather and a
`FieldState`, and returns `GradedDays` and the next state. Arrays are (field, day). A day is graded
in five steps:

1. The water balance runs as the field is managed, and again without irrigation.
2. Two stores are scored against the baseline: the topsoil, or a paddy's recent need, and the slow
   reserve. The index is the score of their sum.
3. Soil readings correct the index, and the water with it.
4. The index is held up where the crop feels no drought. `HELD_BY` lists the reasons.
5. What is left is `graded_index`, and `BREAKS` turn it into the grade.

A day without weather has no outputs and leaves the water as it was. No day looks ahead, so a run
may be cut at any day and resumed from its state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drought_ops.science import _probes, _rarity, _weather
from drought_ops.science import _root_zone as balance
from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    grade_at_or_below,
    kernel,
    mean_by_period,
    rows_of,
)
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import season_sum
from drought_ops.science._fields import Fields, FieldWeather
from drought_ops.science._probes import Probes, SoilReadings
from drought_ops.science._root_zone import Cover, DailyBalance, Soil

BREAKS = (-0.5, -1.0, -1.5, -2.0)
# A grade needs this share of RAW used up; on a paddy, this recent need in mm a day.
LEAST_SHARE_OF_RAW = (0.5, 0.75, 1.0, 1.25)
LEAST_NEED_MM = (0.5, 1.0, 1.5, 2.0)
# Why a grade is milder than its index, by the code of `held_by`. The first that applies is given.
HELD_BY = (None, "frost", "pace", "on_demand", "moist", "rainfed")

_LARGEST_FALL_A_DAY = 0.5  # One grade.
_LEAST_SPREAD = {"topsoil": 1.0, "need": 0.1, "reserve": 4.0, "both": 0.5}
# Three days running on normals are too many, and so is a tenth of the last month or two.
_GAP_MEMORY_DAYS, _MOST_FROM_NORMALS = 30.0, 0.09

_BALANCES = ("managed", "rainfed", "corrected")  # The last is the first, steered by soil readings.
# Each is its value on the last day. These are what a record starts with.
_RUNNING = {
    "graded_index": np.nan,
    "rainfed_graded_index": np.nan,
    "correction": 0.0,  # What soil readings add to the index.
    "supplied_mm": 0.0,  # All rain and irrigation so far, by which a probe's jump is judged.
    "share_from_normals": 0.0,
    "week_days": 0.0,  # Of the week under way: its days in the field's own record,
    "week_gap_days": 0.0,  # and how many of them were not observed.
    "season_has_had_water": np.nan,  # NaN until the season's first irrigation record.
    "season_days_from_normals": np.nan,
    "season_unmet_mm": np.nan,
    "season_wanted_mm": np.nan,
}
STATE = np.dtype(
    [(name, balance.STATE) for name in _BALANCES]
    + [(name, "<f8") for name in _RUNNING]
    + [("null_weeks", "?", (52,))]
)


class StoreQuantiles(NamedTuple):
    """The baseline's quantiles, each by (field, time of year, score)."""

    topsoil: FloatArray  # mm, on dry land
    need: FloatArray  # A paddy's recent need, negated, in mm a day.
    reserve: FloatArray  # mm
    both: FloatArray  # The sum of the two stores' scores.


# A stored fit has these arrays for each field. `dry` is without irrigation, and `wet` as managed.
PARAMETER_SHAPES = {
    **{f"{way}_{name}": _rarity.SHAPE for way in ("dry", "wet") for name in StoreQuantiles._fields},
    "season_breaks": (365, 4),
    "share_from_rain": (1,),
}


@dataclass(frozen=True)
class GradeParameters:
    """What a baseline teaches about each field. All is NaN for one that has no fit."""

    rainfed: StoreQuantiles
    irrigated: StoreQuantiles  # NaN for a field that was never watered.
    season_breaks: FloatArray  # Deficits in percent, by (field, day of the calendar, grade - 1).
    share_from_rain: FloatArray  # ETa / ETc of the unwatered crops, by (field, 1).

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, FloatArray]) -> Self:
        *quantiles, breaks, share = (arrays[name] for name in PARAMETER_SHAPES)
        return cls(StoreQuantiles(*quantiles[:4]), StoreQuantiles(*quantiles[4:]), breaks, share)

    def to_arrays(self) -> dict[str, FloatArray]:
        arrays = *self.rainfed, *self.irrigated, self.season_breaks, self.share_from_rain
        return dict(zip(PARAMETER_SHAPES, arrays, strict=True))

    @cached_property
    def as_managed(self) -> StoreQuantiles:
        pairs = zip(self.irrigated, self.rainfed, strict=True)
        return StoreQuantiles(*(np.where(np.isnan(wet), dry, wet) for wet, dry in pairs))

    @cached_property
    def median_water_mm(self) -> tuple[FloatArray, FloatArray]:
        """As managed and rain-fed, each by (field, day of the year, [topsoil, reserve])."""

        def median(quantiles: StoreQuantiles) -> FloatArray:
            stores = (q[..., _rarity.MEDIAN] for q in (quantiles.topsoil, quantiles.reserve))
            return np.stack([_rarity.by_slot(mm, np.arange(365)) for mm in stores], axis=-1)

        return median(self.as_managed), median(self.rainfed)


class FieldState(NamedTuple):
    """All that one day hands to the next."""

    running: NDArray[np.void]  # One record of `STATE` for each field.
    probes: list[Probes]

    @classmethod
    def at_start(cls, fields: int) -> Self:
        """Return the state before a record. The first day with weather finds the usual water."""
        running = np.zeros(fields, STATE)
        for name, value in _RUNNING.items():
            running[name] = value
        return cls(running, [_probes.new_probes(0)] * fields)

    def of(self, name: str) -> NDArray[Any]:
        return np.ascontiguousarray(self.running[name])

    def take_water(self, rows: IntArray, other: Self) -> None:
        """Give some fields the water of another state, and nothing else of it."""
        for name in _BALANCES:
            self.running[name][rows] = other.running[name]


class GradedDays(NamedTuple):
    """The model's outputs. They mean what the columns of these names in `index_daily` do."""

    grade: FloatArray
    graded_index: FloatArray
    held_by: NDArray[np.int8]  # A place in `HELD_BY`.
    root_zone_index: FloatArray
    recent_index: FloatArray
    reserve_index: FloatArray
    rainfed_grade: FloatArray
    season_deficit_pct: FloatArray
    season_grade: FloatArray

    root_zone_mm: FloatArray
    root_zone_capacity_mm: FloatArray
    water_stress: FloatArray
    irrigation_need_mm: FloatArray
    irrigation_mm: FloatArray
    eta_mm: FloatArray
    runoff_mm: FloatArray
    drainage_mm: FloatArray
    correction_mm: FloatArray
    stored_mm: FloatArray

    is_irrigated: BoolArray
    is_irrigation_recorded: BoolArray
    is_corrected: BoolArray
    is_paddy: BoolArray
    is_dormant: BoolArray  # The ground is frozen.
    needs_irrigation: BoolArray  # Rain alone cannot grow the crop, so the day has no grade.
    root_zone_rests_on_normals: BoolArray  # So the day shows no index and no water.
    season_rests_on_normals: BoolArray
    managed_irrigation_mm: FloatArray  # Whatever soil readings say, and also on normals.


class _Water(NamedTuple):
    """Step 1: the balances, before any soil reading."""

    managed: DailyBalance
    steering: balance.Steering
    is_watered: BoolArray  # By field: without irrigation it may differ.
    rainfed: DailyBalance  # of those fields alone
    rests_on_normals: BoolArray


class _StoreScores(NamedTuple):
    recent: FloatArray
    reserve: FloatArray
    both: FloatArray


def fit_grade(
    weather: FieldWeather, fields: Fields, use_year: BoolArray
) -> tuple[GradeParameters, GradedDays]:
    """Fit on the marked (field, year)s of whole years. Also return the days behind the fit."""
    years, count = weather.span, len(use_year)
    assert isinstance(years, Years)
    use, start = use_year[:, years.year_of_day], FieldState.at_start(count)
    usual_mm = _mean_water(weather, fields, use)
    after = FieldState.at_start(count)
    water = _run_balances(weather, fields, usual_mm, start, after)

    use, rows = use & ~water.rests_on_normals, water.is_watered
    rainfed = _fit_quantiles(water.managed, fields.is_paddy, use, years.slot)
    irrigated = StoreQuantiles(*(np.where(rows[:, None, None], q, np.nan) for q in rainfed))
    if rows.any():
        own = _fit_quantiles(water.rainfed, fields.is_paddy[rows], use[rows], years.slot)
        for quantiles, found in zip(rainfed, own, strict=True):
            quantiles[rows] = found
    no_breaks = np.full((count, *PARAMETER_SHAPES["season_breaks"]), np.nan)
    fit = GradeParameters(rainfed, irrigated, no_breaks, _share_from_rain(water, fields, use))

    days = _grade_days(weather, fields, fit, water, None, start, after)
    breaks = _rarity.fit_season_breaks(
        days.season_deficit_pct, use, years.year_of_day, fields.crops.usual_slot
    )
    return replace(fit, season_breaks=breaks), days


def apply_grade(
    weather: FieldWeather,
    fields: Fields,
    fit: GradeParameters,
    state: FieldState | None = None,
    readings: SoilReadings | None = None,
) -> tuple[GradedDays, FieldState]:
    """Grade the days that follow a state, or that begin a record. Return the next state too."""
    before = state or FieldState.at_start(len(weather.precip_mm))
    after = FieldState(before.running.copy(), list(before.probes))
    # Without a fit the balance still runs, from a soil that is half full.
    half_mm = _full_mm(fields.soil)[:, None] / 2
    managed_mm, rainfed_mm = (np.where(np.isnan(mm), half_mm, mm) for mm in fit.median_water_mm)
    water = _run_balances(weather, fields, (managed_mm, rainfed_mm), before, after)
    return _grade_days(weather, fields, fit, water, readings, before, after), after


def water_ahead(weather: FieldWeather, fields: Fields, state: FieldState) -> DailyBalance:
    """Run the balance alone, on from the water as soil readings have corrected it."""
    steering = balance.unsteered(weather.precip_mm.shape)
    return balance.run_balance(
        weather.forcing(),
        fields.cover,
        fields.soil,
        fields.watering,
        steering,
        state.of("corrected"),
    )[0]


def season_grade_ahead(
    weather: FieldWeather,
    fields: Fields,
    fit: GradeParameters,
    state: FieldState,
    days_left: IntArray,
    slot_at_maturity: IntArray,
) -> FloatArray:
    """Return the grade that each standing crop's season ends with, after its remaining days."""
    in_season = np.arange(len(weather.span.days)) < days_left[:, None]
    cut = weather._replace(precip_mm=np.where(in_season, weather.precip_mm, np.nan))
    unmet_mm, wanted_mm = (
        (daily_mm.sum(axis=1, where=in_season) + state.of(name))[:, None]
        for name, daily_mm in _season_terms(water_ahead(cut, fields, state), fields).items()
    )
    deficit_pct = _rarity.season_deficit_pct(unmet_mm, wanted_mm)
    return _rarity.season_grade(deficit_pct, unmet_mm, fit.season_breaks, slot_at_maturity[:, None])


def _run_balances(
    weather: FieldWeather,
    fields: Fields,
    usual_mm: tuple[FloatArray, FloatArray],
    before: FieldState,
    after: FieldState,
) -> _Water:
    """Run each field as it is managed, and again without irrigation if it ever had any.

    `usual_mm` is the water that each of the two starts with, and restarts with after a long gap.
    """
    shape, (managed_mm, rainfed_mm) = weather.precip_mm.shape, usual_mm
    restarts = _restarts(weather, before, after)
    steering = balance.Steering(restarts, managed_mm, np.full(shape, np.nan))
    managed, after.running["managed"] = balance.run_balance(
        weather.forcing(),
        fields.cover,
        fields.soil,
        fields.watering,
        steering,
        before.of("managed"),
    )
    has_record = ~np.isnan(fields.watering.given_mm)
    rows = (
        (fields.is_irrigated | has_record).any(axis=1)
        | (before.of("managed") != before.of("rainfed"))
        | (managed_mm != rainfed_mm).any(axis=(1, 2))
    )
    after.running["rainfed"] = after.running["managed"]
    rainfed, after.running["rainfed"][rows] = balance.run_balance(
        weather.forcing(rows),
        rows_of(fields.cover, rows),
        rows_of(fields.soil, rows),
        balance.unwatered((int(rows.sum()), shape[1])),
        rows_of(steering._replace(usual_mm=rainfed_mm), rows),
        before.of("rainfed")[rows],
    )
    share = np.empty(shape)
    _fading_share(weather.is_from_normals, before.of("share_from_normals"), share)
    after.running["share_from_normals"] = share[:, -1]
    has_had_water = np.where(has_record[:, -1], fields.has_had_water[:, -1], np.nan)
    after.running["season_has_had_water"] = has_had_water
    return _Water(managed, steering, rows, rainfed, share > _MOST_FROM_NORMALS)


def _restarts(weather: FieldWeather, before: FieldState, after: FieldState) -> BoolArray:
    """Mark the last day of each week after which the balance starts again, as Palmer's do."""
    ends = np.flatnonzero(weather.span.ends_week)

    def by_week(daily: NDArray[Any], name: str) -> FloatArray:
        totals = before.of(name)[:, None] + np.cumsum(daily, axis=1, dtype=np.int32)
        at_ends = np.pad(totals[:, ends], ((0, 0), (1, 0)))
        after.running[name] = totals[:, -1] - at_ends[:, -1]
        return np.diff(at_ends)

    is_missing = np.isnan(weather.precip_mm + weather.et0_mm)
    too_many = np.int8(_weather.MOST_NORMALS_A_WEEK + 1)  # One missing day is as bad.
    gap_days = by_week(np.where(is_missing, too_many, weather.is_from_normals), "week_gap_days")
    day_of_year = weather.span.day_of_year[ends]
    length = np.where(day_of_year > 364, day_of_year - 51 * 7, 7)
    is_null = (gap_days >= too_many) & (by_week(weather.is_own_record, "week_days") == length)
    after.running["null_weeks"] = np.hstack([before.of("null_weeks"), is_null])[:, -52:]
    restarts = np.zeros(is_missing.shape, bool)
    restarts[:, ends] = _weather.restarts(is_null, before.of("null_weeks"), 52)[0]
    return restarts


def _grade_days(
    weather: FieldWeather,
    fields: Fields,
    fit: GradeParameters,
    water: _Water,
    readings: SoilReadings | None,
    before: FieldState,
    after: FieldState,
) -> GradedDays:
    """Take steps 2 to 5, and bring `after` up to the last day."""
    cover, is_paddy, is_irrigated = fields.cover, fields.is_paddy, fields.is_irrigated
    scores = _score_stores(water, fields, fit, weather.span.slot)
    correction = _correction(weather, fields, water, scores.both, readings, before, after)
    days = _corrected_water(weather, fields, fit, water, scores.recent, correction, before, after)
    index = np.clip(scores.both + correction, -_rarity.LARGEST_SCORE, _rarity.LARGEST_SCORE)
    rainfed = _rainfed_index(water, fields, fit, scores.both, weather.span.slot)
    rainfed = _paced(rainfed, cover, "rainfed_graded_index", before, after)

    is_recorded, is_dormant = ~np.isnan(fields.watering.given_mm), days.ground_c < 0
    is_simulated = is_irrigated & ~is_recorded & ~is_paddy
    is_on_demand = is_simulated & fields.watering.is_auto[:, None] & cover.has_crop
    # Water that is only simulated never makes a drought worse.
    by_rainfed = np.where(is_simulated, np.maximum(index, rainfed + correction), index)
    by_water = _held_by_water(by_rainfed, days, cover, is_paddy)
    by_demand = np.where(is_on_demand, np.maximum(by_water, 0), by_water)
    # Frozen soil does not drain, so its score runs to the limit and says nothing of the crop.
    by_demand[is_dormant & (by_demand > 0)] = 0
    graded = _paced(by_demand, cover, "graded_index", before, after)
    reasons = [is_dormant, graded > by_demand, is_on_demand, by_water > by_rainfed]

    # A reading that finds an irrigated field dry speaks for the rain-fed one too.
    rainfed = np.where(is_simulated, np.minimum(rainfed, graded), rainfed)
    rainfed = np.where(is_irrigated, rainfed, graded)
    # A field that nobody would leave unwatered has no drought to tell of, only a missing input.
    is_too_dry = fit.share_from_rain < _rarity.LEAST_SHARE_FROM_RAIN
    needs_irrigation = is_too_dry & ~is_irrigated
    graded[needs_irrigation], rainfed[is_too_dry | is_paddy] = np.nan, np.nan
    grade = grade_at_or_below(graded, BREAKS)
    is_held = grade < grade_at_or_below(index, BREAKS)
    held_by = np.select(reasons, np.arange(1, 5, dtype=np.int8), np.int8(5)) * is_held

    deficit_pct, season_grade, is_season_filled = _season(weather, fields, fit, days, before, after)
    season_grade[needs_irrigation] = np.nan
    stress = balance.water_stress(days.root_zone_mm, days.capacity_mm, cover.depletion_fraction)

    def shown(values: FloatArray) -> FloatArray:
        return np.where(water.rests_on_normals, np.nan, values)

    return GradedDays(
        grade=grade,
        graded_index=graded,
        held_by=held_by,
        root_zone_index=index,
        recent_index=scores.recent,
        reserve_index=scores.reserve,
        rainfed_grade=grade_at_or_below(rainfed, BREAKS),
        season_deficit_pct=deficit_pct,
        season_grade=season_grade,
        root_zone_mm=shown(days.root_zone_mm),
        root_zone_capacity_mm=shown(days.capacity_mm),
        water_stress=shown(stress * ~(is_dormant | cover.is_drained)),
        irrigation_need_mm=shown(days.need_mm * (cover.has_crop & ~is_dormant)),
        irrigation_mm=shown(days.irrigation_mm),
        eta_mm=shown(days.eta_mm),
        runoff_mm=shown(days.runoff_mm),
        drainage_mm=shown(days.drainage_mm),
        correction_mm=shown(days.correction_mm),
        stored_mm=shown(days.stored_mm),
        is_irrigated=is_irrigated | is_paddy,
        is_irrigation_recorded=is_recorded,
        is_corrected=(correction != 0) & ~np.isnan(index),
        is_paddy=is_paddy,
        is_dormant=is_dormant,
        needs_irrigation=needs_irrigation,
        root_zone_rests_on_normals=water.rests_on_normals,
        season_rests_on_normals=is_season_filled,
        managed_irrigation_mm=water.managed.irrigation_mm,
    )


def _score_stores(
    water: _Water, fields: Fields, fit: GradeParameters, slot: IntArray
) -> _StoreScores:
    """Score the managed water. Each season is judged among seasons of its own management."""
    rows = water.is_watered
    scores = _scores(water.managed, fields.is_paddy, fit.rainfed, slot)
    if_irrigated = _scores(
        rows_of(water.managed, rows), fields.is_paddy[rows], rows_of(fit.as_managed, rows), slot
    )
    for values, other in zip(scores, if_irrigated, strict=True):
        values[rows] = np.where(fields.is_irrigated[rows], other, values[rows])
        values[water.rests_on_normals] = np.nan
    return scores


def _scores(
    days: DailyBalance, is_paddy: BoolArray, quantiles: StoreQuantiles, slot: IntArray
) -> _StoreScores:
    recent = _rarity.score(days.topsoil_mm, quantiles.topsoil, slot)
    if is_paddy.any():
        recent[is_paddy] = _rarity.score(-days.recent_need_mm, quantiles.need, slot)[is_paddy]
    reserve = _rarity.score(days.reserve_mm, quantiles.reserve, slot)
    return _StoreScores(recent, reserve, _rarity.score(recent + reserve, quantiles.both, slot))


def _correction(
    weather: FieldWeather,
    fields: Fields,
    water: _Water,
    index: FloatArray,
    readings: SoilReadings | None,
    before: FieldState,
    after: FieldState,
) -> FloatArray:
    """Return what soil readings add to the index. They say nothing of ice or of a paddy."""
    supply_mm = np.nan_to_num(weather.precip_mm + water.managed.irrigation_mm)
    supply_mm[:, 0] += before.of("supplied_mm")
    supplied_mm = supply_mm.cumsum(axis=1)
    gap = coverage = np.zeros(index.shape)
    if readings is not None:
        is_readable = (water.managed.ground_c >= 0) & ~fields.is_paddy
        gap, coverage, after.probes[:] = _probes.disagreements(
            readings, before.probes, weather.span, index, supplied_mm, is_readable
        )
    correction = _probes.corrections(gap, coverage, before.of("correction"))
    after.running["supplied_mm"], after.running["correction"] = (
        supplied_mm[:, -1],
        correction[:, -1],
    )
    correction[fields.is_paddy] = 0
    return correction


def _corrected_water(
    weather: FieldWeather,
    fields: Fields,
    fit: GradeParameters,
    water: _Water,
    recent_score: FloatArray,
    correction: FloatArray,
    before: FieldState,
    after: FieldState,
) -> DailyBalance:
    """Return the managed days, run again towards the readings on the fields that have any."""
    after.running["corrected"] = after.running["managed"]
    is_steered = (correction != 0) & (water.managed.ground_c >= 0)
    rows = is_steered.any(axis=1) | (before.of("corrected") != before.of("managed"))
    if not rows.any():
        return water.managed
    irrigated_mm, rainfed_mm = (
        _rarity.value_at((recent_score + correction)[rows], q.topsoil[rows], weather.span.slot)
        for q in (fit.as_managed, fit.rainfed)
    )
    target_mm = np.where(fields.is_irrigated[rows], irrigated_mm, rainfed_mm)
    target_mm[~is_steered[rows]] = np.nan
    steered, after.running["corrected"][rows] = balance.run_balance(
        weather.forcing(rows),
        rows_of(fields.cover, rows),
        rows_of(fields.soil, rows),
        rows_of(fields.watering, rows),
        rows_of(water.steering, rows)._replace(topsoil_mm=target_mm),
        before.of("corrected")[rows],
    )
    days = DailyBalance(*(column.copy() for column in water.managed))
    for column, values in zip(days, steered, strict=True):
        column[rows] = values
    return days


def _rainfed_index(
    water: _Water, fields: Fields, fit: GradeParameters, index: FloatArray, slot: IntArray
) -> FloatArray:
    """Return the index of the same fields without irrigation, as their water holds it up."""
    rainfed = _held_by_water(index, water.managed, fields.cover, fields.is_paddy)
    rows = water.is_watered
    is_paddy = fields.is_paddy[rows]
    own = _scores(water.rainfed, is_paddy, rows_of(fit.rainfed, rows), slot).both
    own[water.rests_on_normals[rows]] = np.nan
    rainfed[rows] = _held_by_water(own, water.rainfed, rows_of(fields.cover, rows), is_paddy)
    return rainfed


def _held_by_water(
    index: FloatArray, days: DailyBalance, cover: Cover, is_paddy: BoolArray
) -> FloatArray:
    """Return the index, or the lowest value that the field's water allows if that is higher.

    It is 0 at least while the ground is frozen. NaN stays NaN.
    """

    def floor(dryness: FloatArray, least: tuple[float, ...]) -> FloatArray:
        slope = (BREAKS[1] - BREAKS[0]) / (least[1] - least[0])
        return np.asarray(np.minimum(BREAKS[0] + slope * (dryness - least[0]), 0))

    share_of_raw = (1 - days.root_zone_mm / days.capacity_mm) / cover.depletion_fraction
    lowest = floor(share_of_raw, LEAST_SHARE_OF_RAW)
    lowest[is_paddy] = floor(days.recent_need_mm[is_paddy], LEAST_NEED_MM)
    lowest[days.ground_c < 0] = 0
    return np.maximum(index, lowest, out=lowest)


def _paced(
    index: FloatArray, cover: Cover, name: str, before: FieldState, after: FieldState
) -> FloatArray:
    """Let an index fall by one grade a day at most, and not at all while a paddy is drained.

    After a missing day there is no limit.
    """
    paced = np.empty(index.shape)
    _pace(index, cover.is_drained, before.of(name), paced)
    after.running[name] = paced[:, -1]
    return paced


def _season(
    weather: FieldWeather,
    fields: Fields,
    fit: GradeParameters,
    days: DailyBalance,
    before: FieldState,
    after: FieldState,
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return the season's deficit so far, its grade, and where it rests on normals."""
    crops, sums = fields.crops, []
    terms = _season_terms(days, fields) | {"season_days_from_normals": weather.is_from_normals}
    for name, daily in terms.items():
        sums.append(season_sum(daily, crops.season_day, before.of(name)))
        after.running[name] = sums[-1][:, -1]
    unmet_mm, wanted_mm, days_from_normals = sums
    rests_on_normals = _weather.season_rests_on_normals(days_from_normals, crops.season_day)
    deficit_pct = _rarity.season_deficit_pct(unmet_mm, wanted_mm)
    deficit_pct[unmet_mm < balance.NEGLIGIBLE_MM] = 0  # What rounding leaves of ETc - ETa.
    deficit_pct[rests_on_normals] = np.nan
    grade = _rarity.season_grade(deficit_pct, unmet_mm, fit.season_breaks, crops.usual_slot)
    return deficit_pct, grade, rests_on_normals


def _season_terms(days: DailyBalance, fields: Fields) -> dict[str, NDArray[Any]]:
    """Return what each day adds to the state's sums of unmet and wanted water, weighted by stage.

    A paddy is kept wet, so its deficit is the part of its losses that rain did not replace.
    """
    weight, is_paddy = fields.crops.yield_weight, fields.is_paddy
    unmet_mm = np.where(is_paddy, days.shortfall_mm, days.etc_mm - days.eta_mm)
    wanted_mm = np.where(is_paddy, days.pond_loss_mm, days.etc_mm)
    return {"season_unmet_mm": weight * unmet_mm, "season_wanted_mm": weight * wanted_mm}


def _mean_water(
    weather: FieldWeather, fields: Fields, use: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the marked days' mean water as managed and rain-fed, from a run on a first guess."""
    assert isinstance(weather.span, Years)
    common, count = weather.span.common_days, len(use)

    def mean(days: DailyBalance, marked: BoolArray) -> FloatArray:
        stores = (days.topsoil_mm, days.reserve_mm)
        means = [mean_by_period(mm[:, common], marked[:, common], 365) for mm in stores]
        return np.nan_to_num(np.stack(means, axis=-1))

    wetness = _total(weather.precip_mm, use) / np.maximum(_total(weather.et0_mm, use), 1)
    guess_mm = np.minimum(wetness, 1)[:, None] * _full_mm(fields.soil)
    guess_mm = np.repeat(guess_mm[:, None], 365, axis=1)
    states = FieldState.at_start(count), FieldState.at_start(count)
    water = _run_balances(weather, fields, (guess_mm, guess_mm), *states)
    managed_mm = mean(water.managed, use)
    rainfed_mm = managed_mm.copy()
    rainfed_mm[water.is_watered] = mean(water.rainfed, use[water.is_watered])
    return managed_mm, rainfed_mm


def _fit_quantiles(
    days: DailyBalance, is_paddy: BoolArray, use: BoolArray, slot: IntArray
) -> StoreQuantiles:
    def fitted(name: str, values: FloatArray, marked: BoolArray) -> FloatArray:
        if not marked.any():
            return np.full((len(values), *_rarity.SHAPE), np.nan)
        found = _rarity.fit_quantiles(values, marked, slot, least_spread=_LEAST_SPREAD[name])
        return found.astype(np.float32).astype(float)  # As it is stored.

    topsoil = fitted("topsoil", days.topsoil_mm, use & ~is_paddy)
    need = fitted("need", -days.recent_need_mm, use & is_paddy)
    reserve = fitted("reserve", days.reserve_mm, use)
    stores = StoreQuantiles(topsoil, need, reserve, np.full(reserve.shape, np.nan))
    scores = _scores(days, is_paddy, stores, slot)
    return stores._replace(both=fitted("both", scores.recent + scores.reserve, use))


def _share_from_rain(water: _Water, fields: Fields, use: BoolArray) -> FloatArray:
    """Return ETa / ETc of the unwatered crops. NaN beside a paddy, and under natural grass."""
    crops, rows = fields.crops, water.is_watered
    use = (
        use & (crops.crop > 0) & ~crops.lives_on_rain & ~fields.is_paddy.any(axis=1, keepdims=True)
    )
    got_mm, wanted_mm = _total(water.managed.eta_mm, use), _total(water.managed.etc_mm, use)
    got_mm[rows] = _total(water.rainfed.eta_mm, use[rows])
    wanted_mm[rows] = _total(water.rainfed.etc_mm, use[rows])
    return (got_mm / np.where(wanted_mm > 0, wanted_mm, np.nan))[:, None]


def _full_mm(soil: Soil) -> FloatArray:
    """Return the two stores when they are full, by (field, [topsoil, reserve])."""
    topsoil_mm = soil.capacity_mm[:, : balance.TOPSOIL_LAYERS].sum(axis=1)
    return np.column_stack([topsoil_mm, np.full_like(topsoil_mm, balance.RESERVE_MM)])


def _total(values: FloatArray, use: BoolArray) -> FloatArray:
    return np.asarray(np.sum(values, axis=1, where=use & ~np.isnan(values)))


@kernel
def _pace(values: FloatArray, is_drained: BoolArray, start: FloatArray, out: FloatArray) -> None:
    for s in range(len(values)):
        before = start[s]
        for t in range(values.shape[1]):
            lowest = min(before, 0.0) - (0.0 if is_drained[s, t] else _LARGEST_FALL_A_DAY)
            is_held = not np.isnan(before) and values[s, t] < lowest
            before = out[s, t] = lowest if is_held else values[s, t]


@kernel
def _fading_share(is_true: BoolArray, start: FloatArray, out: FloatArray) -> None:
    for s in range(len(is_true)):
        share = start[s]
        for t in range(is_true.shape[1]):
            share += (is_true[s, t] - share) / _GAP_MEMORY_DAYS
            share = out[s, t] = share if share > 1e-9 else 0.0
