"""The weekly water balances, rain-fed and irrigated, and the Palmer family on them."""

from dataclasses import replace
from functools import partial

import numpy as np

from drought_ops._pipeline.indices import periods
from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.periods import Fit, Rows, Totals
from drought_ops._pipeline.indices.state import State, at_year_starts
from drought_ops._store.indices import columns as flags
from drought_ops.science import _palmer as palmer
from drought_ops.science._arrays import BoolArray, FloatArray
from drought_ops.science._palmer import departure, irr_weight, scale_seasonally
from drought_ops.science._spells import open_since
from drought_ops.science._water_balance import Balance, Plan, irrigate, lay_out_plan, water_balance

SHAPES = {
    "rainfed_soil_mm": (52, 2),
    "rainfed_cafec": (52, 4),
    "rainfed_palmer_k": (52,),
    "rainfed_wells_k": (52,),
    "rainfed_mb": (4,),
    "rainfed_z_scale": (2,),
    "irrigated_soil_mm": (52, 2),
    "irrigated_cafec": (52, 4),
    "irrigated_irr_k": (52,),
    "irrigated_m_k": (52,),
    "irrigated_m_scale": (52, 2),
}


def fit_weekly(block: Block, use_year: BoolArray, start: State) -> Arrays:
    totals = periods.add_up(block, block.years.weeks, block.precip_mm, start["null_weeks"])
    use = np.repeat(use_year, 52, axis=1) & ~totals.is_null
    run = partial(_balance, block, totals, start)
    soil_mm, climate = palmer.fit_balance(partial(run, "rainfed"), use, 52, totals.restarts)
    rainfed = {"soil_mm": soil_mm, "cafec": climate.cafec}
    rainfed |= palmer.fit_palmer(climate, use, 52, totals.restarts)

    soil_mm, climate = palmer.fit_balance(partial(run, "irrigated"), use, 52, totals.restarts)
    irrigated = {
        "soil_mm": soil_mm,
        "cafec": climate.cafec,
        "irr_k": irr_weight(climate, floor=block.settings.irr_pdsi_k_floor),
        **palmer.fit_m_pdsi(climate, use, start["irrigated_m_pdsi"], totals.restarts),
    }
    return periods.prefixed("rainfed", rainfed) | periods.prefixed("irrigated", irrigated)


def weekly_rows(block: Block, fit: Fit, start: State) -> tuple[Rows, Arrays, FloatArray]:
    """Return the rows, the state at each year's start, and each week's simulated irrigation."""
    weeks = block.years.weeks
    totals = periods.add_up(block, weeks, block.precip_mm, start["null_weeks"])
    rainfed, irrigated = periods.section("rainfed", fit), periods.section("irrigated", fit)
    dry = _balance(block, totals, start, "rainfed", rainfed["soil_mm"])
    irrigation_mm = _irrigation(block, totals, start, irrigated["soil_mm"])
    soil = periods.bucket(block, totals, start["irrigated_soil_mm"], irrigated["soil_mm"])
    wet = water_balance(totals.precip_mm + irrigation_mm, totals.pet_mm, soil)
    dry_mm, wet_mm = departure(dry, rainfed["cafec"]), departure(wet, irrigated["cafec"])
    running = {
        name: palmer.follow(palmer.anomaly(departure_mm, k), rule, start[name], totals.restarts)
        for name, departure_mm, k, rule in (
            ("pdsi", dry_mm, rainfed["palmer_k"], palmer.PDSI),
            ("irr_pdsi", wet_mm, irrigated["irr_k"], palmer.IRR_PDSI),
            # Withheld irrigation is judged by the same yardstick, or the two could not be compared.
            ("rainfed_m_pdsi", departure(dry, irrigated["cafec"]), irrigated["m_k"], palmer.M_PDSI),
            ("irrigated_m_pdsi", wet_mm, irrigated["m_k"], palmer.M_PDSI),
        )
    }
    index = {name: np.where(np.isnan(dry_mm), np.nan, x) for name, x in running.items()}
    _, wells = palmer.wells_index(dry_mm, rainfed, start["weekly_wells"], totals.restarts)
    since = open_since(wells)
    awaits_remainder = ~np.isnan(block.irrigation_total_mm) & ~_is_year_over(block)
    is_open = (np.arange(len(weeks.starts)) >= since[:, -1:]) | np.repeat(awaits_remainder, 52, 1)
    values = {
        "irrigation_mm": irrigation_mm,
        "et_mm": wet.et,
        "recharge_mm": wet.recharge,
        "loss_mm": wet.loss,
        "runoff_mm": wet.runoff,
        "soil_water_mm": wet.top + wet.under,
        "rainfed_soil_water_mm": dry.top + dry.under,
        "departure_mm": wet_mm,
        "pdsi": index["pdsi"],
        "sc_pdsi": wells.values,
        "irr_pdsi": index["irr_pdsi"],
        "m_pdsi": index["irrigated_m_pdsi"],
        "m_pdsi_scaled": scale_seasonally(index["irrigated_m_pdsi"], irrigated["m_scale"]),
        "rainfed_m_pdsi_scaled": scale_seasonally(index["rainfed_m_pdsi"], irrigated["m_scale"]),
    }
    columns = {
        "week_end": np.broadcast_to(block.years.days[weeks.ends], dry_mm.shape),
        "flags": totals.flags | flags.pack_flags({flags.PROVISIONAL: is_open & ~totals.is_null}),
        "precip_mm": np.where(totals.is_precip_null, np.nan, totals.precip_mm),
        "pet_mm": np.where(totals.is_pet_null, np.nan, totals.pet_mm),
        **{name: totals.shown(column) for name, column in values.items()},
    }
    states = {
        **{name: at_year_starts(start[name], x, 52) for name, x in running.items()},
        "rainfed_soil_mm": periods.soil_at_year_starts(start["rainfed_soil_mm"], dry, 52),
        "irrigated_soil_mm": periods.soil_at_year_starts(start["irrigated_soil_mm"], wet, 52),
        "weekly_wells": wells.year_states,
        "null_weeks": totals.nulls_before_year,
    }
    return (
        Rows(weeks, columns, since),
        states,
        np.where(np.isnan(_recorded_mm(block)), irrigation_mm, 0),
    )


def restart_days(block: Block, start: State) -> BoolArray:
    """Mark the last day of each week after which the balances start again."""
    weeks, marked = block.years.weeks, np.zeros(block.in_span.shape, bool)
    marked[:, weeks.ends] = periods.add_up(
        block, weeks, block.precip_mm, start["null_weeks"]
    ).restarts
    return marked


def with_demand(block: Block, daily_mm: FloatArray) -> Block:
    """The papers know no watering on demand, so they take the daily balance's as if recorded."""
    is_auto = [[block.settings.is_on_demand(site.irrigation_schedule)] for site in block.sites]
    given_mm = np.where(is_auto, np.nan_to_num(daily_mm), block.recorded_irrigation_mm)
    return replace(block, recorded_irrigation_mm=given_mm)


def _balance(
    block: Block, totals: Totals, start: State, supply: str, mean_mm: FloatArray
) -> Balance:
    supply_mm = totals.precip_mm
    if supply == "irrigated":
        supply_mm = supply_mm + _irrigation(block, totals, start, mean_mm)
    soil = periods.bucket(block, totals, start[f"{supply}_soil_mm"], mean_mm)
    return water_balance(supply_mm, totals.pet_mm, soil)


def _irrigation(block: Block, totals: Totals, start: State, mean_mm: FloatArray) -> FloatArray:
    return irrigate(
        totals.precip_mm,
        totals.pet_mm,
        periods.bucket(block, totals, start["irrigated_soil_mm"], mean_mm),
        _plan(block),
        wilting_mm=10 * block.attribute("wilting_point_pct"),
        recorded_mm=_recorded_mm(block),
        total_mm=block.irrigation_total_mm,
        is_year_over=_is_year_over(block),
    )


def _recorded_mm(block: Block) -> FloatArray:
    """A week goes by the records if any of its days does. The others are NaN."""
    weeks, daily_mm = block.years.weeks, block.recorded_irrigation_mm
    return np.where(weeks.any(~np.isnan(daily_mm)), weeks.sum(np.nan_to_num(daily_mm)), np.nan)


def _is_year_over(block: Block) -> BoolArray:
    return np.ascontiguousarray(block.in_span[:, block.years.years.ends])


def _plan(block: Block) -> Plan:
    names = [site.irrigation_schedule or "" for site in block.sites]
    return lay_out_plan([block.settings.schedules.get(name, ()) for name in names], block.years)
