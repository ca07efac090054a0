"""Palmer's two-layer bucket, and scheduled irrigation that responds to it (Yang et al. 2017)."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, kernel
from drought_ops.science._calendar import Years
from drought_ops.science._crops import IrrigationStage

TOP_LAYER_MM = 25.4
_WEEKS = 52

_COMMON_YEAR = 2001


class Balance(NamedTuple):
    """Terms by station and period, in mm. Supply = ET + runoff + recharge - loss."""

    supply: FloatArray
    pet: FloatArray
    et: FloatArray
    recharge: FloatArray
    runoff: FloatArray
    loss: FloatArray
    potential_recharge: FloatArray
    potential_runoff: FloatArray
    potential_loss: FloatArray
    top: FloatArray  # Available water at the period's end, known or not.
    under: FloatArray


class Bucket(NamedTuple):
    """A block of soils: where they start, and where they start again after a long gap."""

    awc_mm: FloatArray
    start_mm: FloatArray  # (station, [top, under])
    restarts: BoolArray  # (station, period): the state is replaced at this period's end
    mean_mm: FloatArray  # (station, period of the year, [top, under])


class Plan(NamedTuple):
    """Irrigation schedules by station and stage, padded with stages that have no quota."""

    weeks: FloatArray  # (station, year, stage, [first, last]), weeks of the year from 0
    quotas_mm: FloatArray  # (station, stage, turn), ending in at least one 0
    threshold: FloatArray  # (station, stage), a share of field capacity


def full_bucket(awc_mm: FloatArray, periods: int) -> Bucket:
    """Return soils that start full and never restart."""
    top = np.minimum(awc_mm, TOP_LAYER_MM)
    start = np.stack([top, awc_mm - top], axis=-1)
    return Bucket(awc_mm, start, np.zeros((len(awc_mm), periods), bool), start[:, None].copy())


def water_balance(supply_mm: FloatArray, pet_mm: FloatArray, bucket: Bucket) -> Balance:
    """Run the bucket (eq. 3 to 11; in eq. 6, ET = P + I + L when supply is short).

    A period without supply or PET has missing terms, and leaves the soil as it was.
    """
    # The spare cells keep the nine terms of a period from competing for one slot of the cache.
    terms = np.empty((9, supply_mm.size + 24))[:, : supply_mm.size]
    balance = Balance(supply_mm, pet_mm, *(term.reshape(supply_mm.shape) for term in terms))
    _run_bucket(balance, bucket)
    return balance


def irrigate(
    precip_mm: FloatArray,
    pet_mm: FloatArray,
    bucket: Bucket,
    plan: Plan,
    *,
    wilting_mm: FloatArray,
    recorded_mm: FloatArray,
    total_mm: FloatArray,
    is_year_over: BoolArray,
) -> FloatArray:
    """Return each week's irrigation in mm (eq. 12 to 14), for whole years of 52 weeks.

    `recorded_mm` is NaN in the weeks to simulate. `total_mm` is by year, and NaN if unknown; it
    caps the year, and once the year is over any remainder goes to its last simulated irrigation.
    A record changes no week before its own. A week without precipitation or PET is not irrigated.
    """
    irrigation_mm = np.nan_to_num(recorded_mm)
    _run_irrigation(
        precip_mm, pet_mm, bucket, plan, wilting_mm, total_mm, np.isnan(recorded_mm), is_year_over,
        irrigation_mm,
    )  # fmt: skip
    return irrigation_mm


@kernel
def _step(top: float, under: float, surplus: float, awc: float) -> tuple[float, float]:
    """Return the two layers after a period's supply less its PET."""
    if surplus >= 0:
        to_top = min(surplus, min(awc, TOP_LAYER_MM) - top)
        return top + to_top, min(under + surplus - to_top, max(awc - TOP_LAYER_MM, 0.0))
    from_top = min(-surplus, top)
    return top - from_top, under - min(under, (-surplus - from_top) * under / awc)


@kernel
def _advance(
    top: float, under: float, surplus: float, bucket: Bucket, s: int, t: int
) -> tuple[float, float]:
    if bucket.restarts[s, t]:
        period = t % bucket.mean_mm.shape[1]
        return bucket.mean_mm[s, period, 0], bucket.mean_mm[s, period, 1]
    return (top, under) if np.isnan(surplus) else _step(top, under, surplus, bucket.awc_mm[s])


@kernel
def _run_bucket(out: Balance, bucket: Bucket) -> None:
    supply_mm, pet_mm, et, recharge, runoff, loss, room, held, at_risk, tops, unders = out
    awc_mm, start_mm, restarts, mean_mm = bucket
    for s in range(len(supply_mm)):
        awc, top, under = awc_mm[s], start_mm[s, 0], start_mm[s, 1]
        for t in range(supply_mm.shape[1]):
            pet, stored = pet_mm[s, t], top + under
            surplus = supply_mm[s, t] - pet
            if np.isnan(surplus):
                et[s, t] = recharge[s, t] = runoff[s, t] = loss[s, t] = np.nan
                room[s, t] = held[s, t] = at_risk[s, t] = np.nan
            else:
                room[s, t], held[s, t] = max(awc - stored, 0.0), stored
                from_top = min(pet, top)
                at_risk[s, t] = from_top + min(under, (pet - from_top) * under / awc)
                top, under = _step(top, under, surplus, awc)
                recharge[s, t] = min(max(surplus, 0.0), room[s, t])
                runoff[s, t] = max(surplus, 0.0) - recharge[s, t]
                loss[s, t] = max(stored - (top + under), 0.0) if surplus < 0 else 0.0
                et[s, t] = min(pet, supply_mm[s, t] + loss[s, t])
            if restarts[s, t]:
                period = t % mean_mm.shape[1]
                top, under = mean_mm[s, period, 0], mean_mm[s, period, 1]
            tops[s, t], unders[s, t] = top, under


@kernel
def _due_stage(plan: Plan, s: int, year: int, week: int, turns: FloatArray, wetness: float) -> int:
    for stage in range(len(turns)):
        in_window = plan.weeks[s, year, stage, 0] <= week <= plan.weeks[s, year, stage, 1]
        has_turn = plan.quotas_mm[s, stage, int(turns[stage])] > 0
        if in_window and has_turn and wetness < plan.threshold[s, stage]:
            return stage
    return -1


@kernel
def _irrigate_year(
    precip_mm: FloatArray,
    pet_mm: FloatArray,
    bucket: Bucket,
    plan: Plan,
    place: tuple[int, int],
    start: tuple[float, float, float, float],
    is_simulated: BoolArray,
    year_mm: FloatArray,
) -> tuple[int, float]:
    """Fill in a year's simulated weeks. Return the last one watered, and the total's remainder."""
    (s, year), (top, under, wilting, left) = place, start
    awc, turns, last_irrigated = bucket.awc_mm[s], np.zeros(plan.threshold.shape[1]), -1
    for week in range(_WEEKS):
        t = year * _WEEKS + week
        rain, pet = precip_mm[s, t], pet_mm[s, t]
        stage = _due_stage(plan, s, year, week, turns, (top + under + wilting) / (awc + wilting))
        deficit = awc - top - under - rain
        if is_simulated[week] and stage >= 0 and deficit > 0 and left > 0 and not np.isnan(pet):
            year_mm[week] = min(deficit, plan.quotas_mm[s, stage, int(turns[stage])], left)
            turns[stage] += 1
            last_irrigated = week
        left -= year_mm[week]
        top, under = _advance(top, under, rain + year_mm[week] - pet, bucket, s, t)
    return last_irrigated, left


@kernel
def _run_irrigation(
    precip_mm: FloatArray,
    pet_mm: FloatArray,
    bucket: Bucket,
    plan: Plan,
    wilting_mm: FloatArray,
    total_mm: FloatArray,
    is_simulated: BoolArray,
    is_year_over: BoolArray,
    irrigation_mm: FloatArray,
) -> None:
    every_week = np.ones(_WEEKS, np.bool_)
    for s in range(len(precip_mm)):
        if plan.quotas_mm[s, 0, 0] == 0:
            continue
        top, under = bucket.start_mm[s, 0], bucket.start_mm[s, 1]
        for year in range(total_mm.shape[1]):
            first, total = year * _WEEKS, total_mm[s, year]
            simulates = is_simulated[s, first : first + _WEEKS]
            year_mm = irrigation_mm[s, first : first + _WEEKS]
            start = top, under, wilting_mm[s], np.inf if np.isnan(total) else total
            _irrigate_year(precip_mm, pet_mm, bucket, plan, (s, year), start, simulates, year_mm)
            if not np.isnan(total) and is_year_over[s, year]:
                # The remainder is that of the schedule alone, which no later record can move.
                week, left = _irrigate_year(
                    precip_mm, pet_mm, bucket, plan, (s, year), start, every_week, np.zeros(_WEEKS)
                )
                if week >= 0 and simulates[: week + 1].all():
                    year_mm[week] += left
            for t in range(first, first + _WEEKS):
                surplus = precip_mm[s, t] + irrigation_mm[s, t] - pet_mm[s, t]
                top, under = _advance(top, under, surplus, bucket, s, t)


def lay_out_plan(schedules: Sequence[tuple[IrrigationStage, ...]], years: Years) -> Plan:
    """Return the plan of stations that each follow one schedule, which may be empty."""
    count = max(1, *map(len, schedules))
    turns = max((len(stage.quotas_mm) for s in schedules for stage in s), default=0) + 1
    plan = Plan(
        np.zeros((len(schedules), len(years), count, 2)),
        np.zeros((len(schedules), count, turns)),
        np.zeros((len(schedules), count)),
    )
    for stages in set(schedules):
        follows = np.array([schedule == stages for schedule in schedules])
        for i, stage in enumerate(sorted(stages, key=lambda stage: stage.window)):
            plan.weeks[follows, :, i] = _weeks_of(stage, years)
            plan.quotas_mm[follows, i, : len(stage.quotas_mm)] = stage.quotas_mm
            plan.threshold[follows, i] = stage.threshold
    return plan


def _weeks_of(stage: IrrigationStage, years: Years) -> list[list[int]]:
    """Return, for each year, the first and last week that the stage's window overlaps."""
    return [
        [min(_days_into(year, day) // 7, 51) for day in stage.window]
        for year in range(years.first, years.last + 1)
    ]


def lay_out_days(
    schedules: Sequence[tuple[IrrigationStage, ...]],
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the windows in days of a 365-day year, the quotas and the thresholds."""
    plan = lay_out_plan(schedules, Years(_COMMON_YEAR, _COMMON_YEAR))
    windows = np.zeros((*plan.threshold.shape, 2), np.int64)
    for stages in set(schedules):
        follows = np.array([schedule == stages for schedule in schedules])
        for i, stage in enumerate(sorted(stages, key=lambda stage: stage.window)):
            windows[follows, i] = [_days_into(_COMMON_YEAR, day) for day in stage.window]
    return windows, plan.quotas_mm, plan.threshold


def _days_into(year: int, month_day: str) -> int:
    return (date.fromisoformat(f"{year}-{month_day}") - date(year, 1, 1)).days
