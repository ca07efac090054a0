"""The root-zone balance of a block, its index, and the grades of the day and of the season."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.indices import periods, readings
from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.day_state import Carry, resume
from drought_ops._pipeline.indices.fields import Fields, fields_of, taken
from drought_ops._pipeline.indices.periods import Fit
from drought_ops._settings.event_indices import BASES
from drought_ops._store.indices import columns as flags
from drought_ops.science import _rarity, _seasonal_scores
from drought_ops.science import _root_zone as balance
from drought_ops.science import _root_zone_index as rzi
from drought_ops.science._arrays import BoolArray, FloatArray, grade_at_or_below, mean_by_period
from drought_ops.science._root_zone import DailyBalance, Steering
from drought_ops.science._runs import Rule, find_runs
from drought_ops.science._weather import is_season_void

SHAPES = {
    **{f"{kind}_{n}": shape for kind in ("dry", "wet") for n, shape in rzi.SHAPES.items()},
    "season_breaks": (365, 4),
    "event_breaks": (3,),
    "share_from_rain": (1,),
}
_Found = Mapping[str, NDArray[Any]]


class RootZone(NamedTuple):
    columns: Arrays
    grade: FloatArray
    basis: NDArray[np.int_]
    days_from_normals: FloatArray  # in the season so far
    irrigation_mm: FloatArray  # also on days that are void


class _Runs(NamedTuple):
    fields: Fields
    steering: Steering
    managed: DailyBalance
    is_watered: BoolArray  # By station: its rain-fed twin may differ from it.
    rainfed: DailyBalance  # of those stations
    is_void: BoolArray


def fit_root_zone(
    block: Block, use_year: BoolArray, restarts: BoolArray
) -> tuple[Arrays, FloatArray]:
    """Return the fit, and the daily irrigation behind it.

    The `dry` quantiles are those of the field without irrigation. The `wet` ones are those of the
    field as it was managed, and NaN where that is the same.
    """
    span, fields, count = block.years, fields_of(block), len(block.sites)
    use = use_year[:, span.year_of_day] & block.in_span

    def afresh() -> Carry:
        return resume([None] * count, np.zeros((count, 1), int))

    # A first run, from a guess, finds the water that a record starts and restarts with.
    wetness = np.minimum(_total(block.precip_mm, use) / np.maximum(_total(block.et0_mm, use), 1), 1)
    topsoil_mm = fields.soil.capacity_mm[:, : balance.TOPSOIL_LAYERS].sum(axis=1)
    guess = np.stack([wetness * topsoil_mm, wetness * balance.RESERVE_MM], axis=-1)
    guess = np.repeat(guess[:, None], 365, axis=1)
    runs = _run(block, fields, restarts, guess, guess, afresh())
    wet_mm, dry_mm = _mean_water(runs.managed, use, block), np.empty(guess.shape)
    dry_mm[:] = wet_mm
    dry_mm[runs.is_watered] = _mean_water(runs.rainfed, use[runs.is_watered], block)

    carry = afresh()
    runs = _run(block, fields, restarts, wet_mm, dry_mm, carry)
    use, rows = use & ~runs.is_void, runs.is_watered
    dry = rzi.fit_index(runs.managed, fields.cover, use, span.slot)
    wet = {name: np.where(rows[:, None, None], found, np.nan) for name, found in dry.items()}
    if rows.any():
        twin = rzi.fit_index(runs.rainfed, taken(fields.cover, rows), use[rows], span.slot)
        for name, found in twin.items():
            dry[name][rows] = found
    fit = periods.prefixed("dry", dry) | periods.prefixed("wet", wet)
    fit["share_from_rain"] = _share_from_rain(block, runs, use)
    graded = _graded(
        block,
        runs,
        fit | {"season_breaks": np.full((count, 365, 4), np.nan)},
        _quantiles(fit),
        None,
        carry,
    )
    fit["season_breaks"] = _rarity.fit_season_breaks(
        graded.columns["season_deficit_pct"], use, span.year_of_day, block.crops.usual_slot
    )
    fit["event_breaks"] = _event_breaks(block, graded.columns["graded_index"], use_year)
    return fit, runs.managed.irrigation_mm


def root_zone_days(
    block: Block, fit: Fit, restarts: BoolArray, found: _Found, carry: Carry
) -> RootZone:
    """`restarts` marks the days that follow a long gap, and `found` holds the soil readings."""
    return _graded(block, run_days(block, fit, restarts, carry), fit, _quantiles(fit), found, carry)


def run_days(block: Block, fit: Fit, restarts: BoolArray, carry: Carry) -> _Runs:
    fields = fields_of(block)
    return _run(block, fields, restarts, *_usual_water(fields, fit), carry)


def under_other_weather(block: Block, fit: Fit) -> Callable[[balance.Forcing, Carry], RootZone]:
    """Return `root_zone_days` for any weather, with no gaps and no new soil readings."""
    fields, restarts = fields_of(block), np.zeros(block.in_span.shape, bool)
    usual_mm, quantiles = _usual_water(fields, fit), _quantiles(fit)
    no_readings = {"place": np.zeros(0, int), "day": np.zeros(0, "M8[D]")}

    def days(weather: balance.Forcing, carry: Carry) -> RootZone:
        other = replace(block, precip_mm=weather.precip_mm)
        runs = _run(other, fields._replace(weather=weather), restarts, *usual_mm, carry)
        return _graded(other, runs, fit, quantiles, no_readings, carry)

    return days


def season_terms(
    block: Block, days: DailyBalance, is_paddy: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return each day's unmet and wanted water in mm, weighted by stage.

    A paddy is kept wet, so its deficit is the part of its losses that rain did not replace.
    """
    crops = block.crops
    return (
        crops.yield_weight * np.where(is_paddy, days.shortfall_mm, days.etc_mm - days.eta_mm),
        crops.yield_weight * np.where(is_paddy, days.pond_loss_mm, days.etc_mm),
    )


def _usual_water(fields: Fields, fit: Fit) -> tuple[FloatArray, FloatArray]:
    dry, wet = _quantiles(fit)
    # Without a fit the balance still runs, from a soil that is half full.
    half_mm = fields.soil.capacity_mm[:, None, : balance.TOPSOIL_LAYERS].sum(axis=2) / 2
    half_mm = np.stack([half_mm, np.full_like(half_mm, balance.RESERVE_MM / 2)], axis=-1)
    wet_mm, dry_mm = (
        np.where(np.isnan(mm), half_mm, mm) for mm in map(rzi.usual_water, (wet, dry))
    )
    return wet_mm, dry_mm


def _quantiles(fit: Fit) -> tuple[Arrays, Arrays]:
    dry, wet = periods.section("dry", fit), periods.section("wet", fit)
    return dry, {name: np.where(np.isnan(wet[name]), dry[name], wet[name]) for name in dry}


def _total(values: FloatArray, use: BoolArray) -> FloatArray:
    return np.asarray(np.sum(values, axis=1, where=use & ~np.isnan(values)))


def _share_from_rain(block: Block, runs: _Runs, use: BoolArray) -> FloatArray:
    """Return ETa / ETc of the unwatered crops. NaN beside a paddy, and under natural grass."""
    crops, rows = block.crops, runs.is_watered
    on_rain = [0, *(i for i, c in enumerate(block.settings.crops.values(), 1) if c.lives_on_rain)]
    use = use & ~np.isin(crops.crop, on_rain) & np.isnan(crops.bund_mm).all(axis=1, keepdims=True)
    got_mm, wanted_mm = _total(runs.managed.eta_mm, use), _total(runs.managed.etc_mm, use)
    got_mm[rows] = _total(runs.rainfed.eta_mm, use[rows])
    wanted_mm[rows] = _total(runs.rainfed.etc_mm, use[rows])
    return (got_mm / np.where(wanted_mm > 0, wanted_mm, np.nan))[:, None]


def _mean_water(days: DailyBalance, use: BoolArray, block: Block) -> FloatArray:
    common = block.years.common_days
    means = [
        mean_by_period(mm[:, common], use[:, common], 365)
        for mm in (days.topsoil_mm, days.reserve_mm)
    ]
    return np.nan_to_num(np.stack(means, axis=-1))


def _run(
    block: Block,
    fields: Fields,
    restarts: BoolArray,
    wet_mm: FloatArray,
    dry_mm: FloatArray,
    carry: Carry,
) -> _Runs:
    """Run each field as it is managed, and again without irrigation if it ever had any."""
    shape, marks = block.in_span.shape, carry.keep_before
    steering = balance.unsteered(shape)._replace(restarts=restarts, usual_mm=wet_mm)
    managed, carry.kept["managed"] = balance.run_balance(*fields, steering, carry["managed"], marks)
    rows = (
        (block.is_irrigated | ~np.isnan(block.recorded_irrigation_mm)).any(axis=1)
        | (carry["managed"] != carry["rainfed"])
        | (wet_mm != dry_mm).any(axis=(1, 2))
    )
    carry.kept["rainfed"] = carry.kept["managed"]
    twins = fields.of(rows)._replace(watering=balance.unwatered((int(rows.sum()), shape[1])))
    rainfed, carry.kept["rainfed"][rows] = balance.run_balance(
        *twins,
        taken(steering._replace(usual_mm=dry_mm), rows),
        carry["rainfed"][rows],
        marks[rows],
    )
    share = rzi.share_from_normals(block.has(flags.FROM_NORMALS), carry["share_from_normals"])
    is_void = rzi.is_void(carry.keep("share_from_normals", share))
    return _Runs(fields, steering, managed, rows, rainfed, is_void)


def _corrected(runs: _Runs, topsoil_mm: FloatArray, carry: Carry) -> DailyBalance:
    """Return the managed days, run again towards the readings at the stations that have any."""
    carry.kept["corrected"] = carry.kept["managed"]
    rows = ~np.isnan(topsoil_mm).all(axis=1) | (carry["corrected"] != carry["managed"])
    if not rows.any():
        return runs.managed
    found, carry.kept["corrected"][rows] = balance.run_balance(
        *runs.fields.of(rows),
        taken(runs.steering._replace(topsoil_mm=topsoil_mm), rows),
        carry["corrected"][rows],
        carry.keep_before[rows],
    )
    days = DailyBalance(*(column.copy() for column in runs.managed))
    for column, values in zip(days, found, strict=True):
        column[rows] = values
    return days


def _graded(
    block: Block,
    runs: _Runs,
    fit: Fit,
    quantiles: tuple[Arrays, Arrays],
    found: _Found | None,
    carry: Carry,
) -> RootZone:
    cover, slot, rows = runs.fields.cover, block.span.slot, runs.is_watered
    (dry, wet), is_paddy = quantiles, rzi.is_paddy(cover)
    is_recorded = ~np.isnan(block.recorded_irrigation_mm)
    is_simulated = block.is_irrigated & ~is_recorded & ~is_paddy

    # Each season is judged among seasons of its own management.
    scores = rzi.index_scores(runs.managed, cover, dry, slot)
    own_wet, own_dry = ({name: q[rows] for name, q in one.items()} for one in (wet, dry))
    own_cover = taken(cover, rows)
    watered = rzi.index_scores(taken(runs.managed, rows), own_cover, own_wet, slot)
    for values, other in zip(scores, watered, strict=True):
        values[rows] = np.where(block.is_irrigated[rows], other, values[rows])
        values[runs.is_void] = np.nan
    twin = rzi.felt(scores.both, runs.managed, cover)
    twin_index = rzi.index_scores(runs.rainfed, own_cover, own_dry, slot).both
    twin[rows] = np.where(runs.is_void[rows], np.nan, rzi.felt(twin_index, runs.rainfed, own_cover))
    twin = rzi.steadied(twin, cover.is_drained, carry["rainfed_graded_index"])
    carry.keep("rainfed_graded_index", twin)

    correction, target_mm = np.zeros(twin.shape), np.full(twin.shape, np.nan)
    if found is not None:
        is_readable = (runs.managed.ground_c >= 0) & ~is_paddy
        supply_mm = block.precip_mm + runs.managed.irrigation_mm
        correction = readings.corrections(
            found, block.span, scores.both, supply_mm, is_readable, carry
        )
        correction[is_paddy] = 0
        if (is_steered := (correction != 0) & is_readable).any():
            wet_mm, dry_mm = (
                _seasonal_scores.value_at(scores.quick + correction, q["topsoil"], slot)
                for q in (wet, dry)
            )
            target_mm[is_steered] = np.where(block.is_irrigated, wet_mm, dry_mm)[is_steered]
    days = _corrected(runs, target_mm, carry)

    largest = _seasonal_scores.LARGEST_SCORE
    index = np.clip(scores.both + correction, -largest, largest)
    # Water that is only simulated never makes a drought worse.
    floored = np.where(is_simulated, np.maximum(index, twin + correction), index)
    is_on_demand = is_simulated & runs.fields.watering.is_auto[:, None] & cover.has_crop
    felt = rzi.felt(floored, days, cover)
    met = np.where(is_on_demand, np.maximum(felt, 0), felt)
    graded = carry.keep("graded_index", rzi.steadied(met, cover.is_drained, carry["graded_index"]))
    # A reading that finds an irrigated field dry speaks for the rain-fed one too.
    twin = np.where(is_simulated, np.minimum(twin, graded), twin)
    twin = np.where(is_paddy, np.nan, np.where(block.is_irrigated, twin, graded))

    # A field that nobody would leave unwatered has no drought to tell of, only a missing input.
    is_too_dry = fit["share_from_rain"] < _rarity.LEAST_SHARE_FROM_RAIN
    needs_irrigation = is_too_dry & ~block.is_irrigated
    graded, twin = np.where(needs_irrigation, np.nan, graded), np.where(is_too_dry, np.nan, twin)

    grade, is_frozen = grade_at_or_below(graded, rzi.BREAKS), days.ground_c < 0
    is_held = grade < grade_at_or_below(index, rzi.BREAKS)
    season, days_from_normals = _season(block, days, is_paddy, fit, carry)
    season["season_grade"][needs_irrigation] = np.nan
    stress = balance.water_stress(days.root_zone_mm, days.capacity_mm, cover.depletion_fraction)
    water = {
        "root_zone_mm": days.root_zone_mm,
        "root_zone_capacity_mm": days.capacity_mm,
        "water_stress": np.where(is_frozen | cover.is_drained, 0 * stress, stress),
        "irrigation_mm": days.irrigation_mm,
        "irrigation_need_mm": np.where(cover.has_crop & ~is_frozen, days.need_mm, 0 * stress),
        "eta_mm": days.eta_mm,
        "runoff_mm": days.runoff_mm,
        "drainage_mm": days.drainage_mm,
        "correction_mm": days.correction_mm,
        "stored_mm": days.stored_mm,
    }
    columns = {
        "root_zone_index": index,
        "recent_index": scores.quick,
        "reserve_index": scores.reserve,
        "graded_index": graded,
        "rainfed_grade": grade_at_or_below(twin, rzi.BREAKS),
        **{name: np.where(runs.is_void, np.nan, values) for name, values in water.items()},
        **season,
    }
    is_paced = is_held & (graded > met)
    is_thawed = is_held & ~is_paced & ~is_frozen
    holds = [is_held & is_frozen, is_paced, is_thawed & is_on_demand]
    holds += [is_thawed & (felt > floored), is_thawed & (felt <= floored)]
    columns |= {
        "is_irrigated": block.is_irrigated | is_paddy,
        "is_irrigation_recorded": is_recorded,
        "needs_irrigation": needs_irrigation,
        "root_zone_rests_on_normals": runs.is_void,
        "is_corrected": (correction != 0) & ~np.isnan(index),
        "held_by": np.select(holds, np.arange(1, 6, dtype=np.int8)),
    }
    codes = {name: basis.code for name, basis in BASES.items()}
    basis = np.select([is_frozen, is_paddy], [codes["dormant"], codes["paddy"]], codes["root_zone"])
    return RootZone(columns, grade, basis, days_from_normals, runs.managed.irrigation_mm)


def _season(
    block: Block, days: DailyBalance, is_paddy: BoolArray, fit: Fit, carry: Carry
) -> tuple[Arrays, FloatArray]:
    crops, (unmet_mm, wanted_mm) = block.crops, season_terms(block, days, is_paddy)
    unmet_mm = carry.season_sum("unmet_mm", unmet_mm, crops.season_day)
    wanted_mm = carry.season_sum("wanted_mm", wanted_mm, crops.season_day)
    filled = carry.season_sum("days_from_normals", block.has(flags.FROM_NORMALS), crops.season_day)
    deficit_pct = _rarity.season_deficit_pct(unmet_mm, wanted_mm)
    deficit_pct[is_season_void(filled, crops.season_day)] = np.nan
    grade = _rarity.season_grade(deficit_pct, unmet_mm, fit["season_breaks"], crops.usual_slot)
    return {"season_deficit_pct": deficit_pct, "season_grade": grade}, filled


def _event_breaks(block: Block, graded: FloatArray, use_year: BoolArray) -> FloatArray:
    rule = Rule(**block.settings.event_rules["root_zone"].model_dump())
    breaks = np.full((len(graded), 3), np.nan)
    for row in np.flatnonzero(use_year.any(axis=1)) if rule.rarity_years else ():
        runs = find_runs(graded[row], rule)
        in_baseline = use_year[row, block.span.year_of_day[runs.first]]
        breaks[row] = _rarity.event_breaks(
            runs.severity[in_baseline], int(use_year[row].sum()), rule.rarity_years or ()
        )
    return breaks
