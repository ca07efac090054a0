"""The weekly and monthly indices: the Palmer family, rain-fed and irrigated, and SPI, SPEI, SPEII.

Both work on whole years. Normals stand in for gaps, so that the balances carry on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.indices.block import Arrays, FitArrays, StationBlock
from drought_ops._pipeline.indices.state import PapersState, at_year_starts
from drought_ops._store.indices import columns as flags
from drought_ops.science import _palmer as palmer
from drought_ops.science import _standardized as standardized
from drought_ops.science import _weather
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, latest_true, rolling_sum
from drought_ops.science._calendar import Periods
from drought_ops.science._spells import PALMER_FACTORS, follow_spells, open_since
from drought_ops.science._standardized import SCALES
from drought_ops.science._water_balance import (
    Balance,
    Bucket,
    Plan,
    full_bucket,
    irrigate,
    lay_out_plan,
    water_balance,
)

WEEKLY_SHAPES = {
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

MONTHLY_SHAPES = {
    **dict.fromkeys(("spi", "spei", "speii"), (len(SCALES), 12, 3)),
    "monthly_soil_mm": (12, 2),
    "monthly_cafec": (12, 4),
    "monthly_palmer_k": (12,),
    "monthly_wells_k": (12,),
    "monthly_mb": (4,),
    "monthly_z_scale": (2,),
}


class ComputedRows(NamedTuple):
    """A table's columns by station and period."""

    periods: Periods
    columns: Arrays
    open_since: IntArray | None = None  # as `science._spells.open_since`, if values backtrack


@dataclass(frozen=True)
class _Totals:
    """The weather by station and period, in mm."""

    periods: Periods
    precip_mm: FloatArray
    pet_mm: FloatArray
    is_precip_null: BoolArray
    is_pet_null: BoolArray
    is_null: BoolArray
    restarts: BoolArray
    flags: NDArray[np.int32]
    nulls_before_year: BoolArray

    def shown(self, values: FloatArray) -> FloatArray:
        return np.where(self.is_null, np.nan, values)


def fit_weekly(block: StationBlock, use_year: BoolArray, start: PapersState) -> Arrays:
    totals = _add_up(block, block.years.weeks, block.precip_mm, start["null_weeks"])
    use = np.repeat(use_year, 52, axis=1) & ~totals.is_null
    run = partial(_weekly_balance, block, totals, start)
    soil_mm, climate = palmer.fit_balance(partial(run, "rainfed"), use, 52, totals.restarts)
    rainfed = {"soil_mm": soil_mm, "cafec": climate.cafec}
    rainfed |= palmer.fit_palmer(climate, use, 52, totals.restarts)

    soil_mm, climate = palmer.fit_balance(partial(run, "irrigated"), use, 52, totals.restarts)
    irrigated = {
        "soil_mm": soil_mm,
        "cafec": climate.cafec,
        "irr_k": palmer.irr_weight(climate, floor=block.settings.irr_pdsi_k_floor),
        **palmer.fit_m_pdsi(climate, use, start["irrigated_m_pdsi"], totals.restarts),
    }
    return _prefixed("rainfed", rainfed) | _prefixed("irrigated", irrigated)


def weekly_rows(
    block: StationBlock, fit: FitArrays, start: PapersState
) -> tuple[ComputedRows, FloatArray, Arrays]:
    """Return the rows, each week's simulated irrigation, and the state at each year's start."""
    weeks = block.years.weeks
    totals = _add_up(block, weeks, block.precip_mm, start["null_weeks"])
    rainfed, irrigated = _section("rainfed", fit), _section("irrigated", fit)
    dry = _weekly_balance(block, totals, start, "rainfed", rainfed["soil_mm"])
    irrigation_mm = _irrigation(block, totals, start, irrigated["soil_mm"])
    soil = _bucket(block, totals, start["irrigated_soil_mm"], irrigated["soil_mm"])
    wet = water_balance(totals.precip_mm + irrigation_mm, totals.pet_mm, soil)
    dry_mm, wet_mm = (
        palmer.departure(dry, rainfed["cafec"]),
        palmer.departure(wet, irrigated["cafec"]),
    )
    running = {
        name: palmer.follow(palmer.anomaly(departure_mm, k), rule, start[name], totals.restarts)
        for name, departure_mm, k, rule in (
            ("pdsi", dry_mm, rainfed["palmer_k"], palmer.PDSI),
            ("irr_pdsi", wet_mm, irrigated["irr_k"], palmer.IRR_PDSI),
            # Withheld irrigation is judged by the same yardstick, or the two could not be compared.
            (
                "rainfed_m_pdsi",
                palmer.departure(dry, irrigated["cafec"]),
                irrigated["m_k"],
                palmer.M_PDSI,
            ),
            ("irrigated_m_pdsi", wet_mm, irrigated["m_k"], palmer.M_PDSI),
        )
    }
    index = {name: np.where(np.isnan(dry_mm), np.nan, x) for name, x in running.items()}
    _, wells = palmer.wells_index(dry_mm, rainfed, start["weekly_wells"], totals.restarts)
    since = open_since(wells)
    awaits_remainder = ~np.isnan(_year_totals_mm(block)) & ~_is_year_over(block)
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
        "m_pdsi_scaled": palmer.scale_seasonally(index["irrigated_m_pdsi"], irrigated["m_scale"]),
        "rainfed_m_pdsi_scaled": palmer.scale_seasonally(
            index["rainfed_m_pdsi"], irrigated["m_scale"]
        ),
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
        "rainfed_soil_mm": _soil_at_year_starts(start["rainfed_soil_mm"], dry, 52),
        "irrigated_soil_mm": _soil_at_year_starts(start["irrigated_soil_mm"], wet, 52),
        "weekly_wells": wells.year_states,
        "null_weeks": totals.nulls_before_year,
    }
    simulated_mm = np.where(np.isnan(_recorded_mm(block)), irrigation_mm, 0)
    return ComputedRows(weeks, columns, since), simulated_mm, states


def with_demand(block: StationBlock, daily_mm: FloatArray) -> StationBlock:
    """Count the daily balance's watering on demand as recorded, since the papers know none."""
    rows = [block.settings.is_on_demand(site.irrigation_schedule) for site in block.sites]
    given_mm = block.records.given_mm.copy()
    given_mm[rows] = 0
    given_mm[rows, : daily_mm.shape[1]] = np.nan_to_num(daily_mm[rows])
    return replace(block, records=block.records._replace(given_mm=given_mm))


def _weekly_balance(
    block: StationBlock, totals: _Totals, start: PapersState, supply: str, mean_mm: FloatArray
) -> Balance:
    supply_mm = totals.precip_mm
    if supply == "irrigated":
        supply_mm = supply_mm + _irrigation(block, totals, start, mean_mm)
    soil = _bucket(block, totals, start[f"{supply}_soil_mm"], mean_mm)
    return water_balance(supply_mm, totals.pet_mm, soil)


def _irrigation(
    block: StationBlock, totals: _Totals, start: PapersState, mean_mm: FloatArray
) -> FloatArray:
    return irrigate(
        totals.precip_mm,
        totals.pet_mm,
        _bucket(block, totals, start["irrigated_soil_mm"], mean_mm),
        _plan(block),
        wilting_mm=10 * block.attribute("wilting_point_pct"),
        recorded_mm=_recorded_mm(block),
        total_mm=_year_totals_mm(block),
        is_year_over=_is_year_over(block),
    )


def _recorded_mm(block: StationBlock) -> FloatArray:
    """Return the recorded irrigation of each week that has a day on records, else NaN."""
    weeks, daily_mm = block.years.weeks, block.records.given_mm
    return np.where(weeks.any(~np.isnan(daily_mm)), weeks.sum(np.nan_to_num(daily_mm)), np.nan)


def _year_totals_mm(block: StationBlock) -> FloatArray:
    return block.irrigation_total_mm.take(block.years.years.starts, axis=1)


def _is_year_over(block: StationBlock) -> BoolArray:
    return np.ascontiguousarray(block.in_span[:, block.years.years.ends])


def _plan(block: StationBlock) -> Plan:
    names = [site.irrigation_schedule or "" for site in block.sites]
    return lay_out_plan([block.settings.schedules.get(name, ()) for name in names], block.years)


def fit_monthly(
    block: StationBlock, precip_years: BoolArray, both_years: BoolArray, start: PapersState
) -> Arrays:
    totals = _monthly_totals(
        block, [block.settings.monthly_uses_corrected_precip] * len(both_years), start
    )
    use_precip, use = (np.repeat(years, 12, axis=1) for years in (precip_years, both_years))
    fit = {}
    for name, series in _monthly_series(block, totals).items():
        fitter = standardized.fit_gamma if name == "spi" else standardized.fit_logistic
        marked = use_precip if name == "spi" else use
        fit[name] = np.stack([fitter(rolling_sum(series, n), marked, 12) for n in SCALES], axis=1)
    use = use & ~totals.is_null
    run = partial(_monthly_balance, block, totals, start)
    soil_mm, climate = palmer.fit_balance(run, use, 12, totals.restarts)
    fitted = palmer.fit_palmer(climate, use, 12, totals.restarts)
    return fit | _prefixed("monthly", {"soil_mm": soil_mm, "cafec": climate.cafec, **fitted})


def monthly_rows(
    block: StationBlock, fit: FitArrays, is_corrected: Sequence[bool], start: PapersState
) -> tuple[ComputedRows, ComputedRows, Arrays]:
    """Return the standardized rows, the Palmer rows, and the state at each year's start."""
    totals = _monthly_totals(block, is_corrected, start)
    months = totals.precip_mm.shape[1]
    # The years before a record are here only for the sake of the block's older stations.
    first_years = np.array([[site.first_date.year] for site in block.sites])
    has_begun = block.years.first + np.arange(months) // 12 >= first_years
    series = _monthly_series(block, totals)
    marks = {
        "estimated": totals.flags & flags.ESTIMATED != 0,
        "precip_gap": totals.is_precip_null & has_begun,
        "pet_gap": totals.is_null & has_begun,
    }
    # Each gets the year before in front of it.
    long = {
        name: np.concatenate([start[name], values], axis=1)
        for name, values in (marks | {f"{n}_mm": mm for n, mm in series.items()}).items()
    }
    columns: Arrays = {f"{name}_from_scale": _from_scale(long[name])[:, 12:] for name in marks}
    for name in series:
        score = standardized.logistic_score
        if name == "spi":
            score = partial(standardized.gamma_score, period=np.arange(months) % 12)
        sums = (rolling_sum(long[f"{name}_mm"], n)[:, 12:] for n in SCALES)
        scores = [score(mm, fit[name][:, n - 1]) for n, mm in zip(SCALES, sums, strict=True)]
        columns[name] = np.stack(scores, axis=-1)

    own = _section("monthly", fit)
    balance = _monthly_balance(block, totals, start, own["soil_mm"])
    departure_mm = palmer.departure(balance, own["cafec"])
    z = palmer.anomaly(departure_mm, own["palmer_k"])
    noaa = follow_spells(
        z,
        np.tile(PALMER_FACTORS, (len(z), 1)),
        wells=False,
        per_year=12,
        start=start["monthly_noaa"],
        restarts=totals.restarts,
    )
    sc_z, wells = palmer.wells_index(departure_mm, own, start["monthly_wells"], totals.restarts)
    since = np.minimum(open_since(noaa), open_since(wells))
    is_open = (np.arange(months) >= since[:, -1:]) & ~totals.is_null
    values = {"z": z, "sc_z": sc_z, "pdsi": noaa.values, "sc_pdsi": wells.values}
    palmer_columns = {
        "flags": totals.flags | flags.pack_flags({flags.PROVISIONAL: is_open}),
        "precip_mm": np.where(totals.is_precip_null, np.nan, totals.precip_mm),
        "pet_mm": np.where(totals.is_pet_null, np.nan, totals.pet_mm),
        **{name: totals.shown(column) for name, column in values.items()},
    }
    states = {
        "monthly_soil_mm": _soil_at_year_starts(start["monthly_soil_mm"], balance, 12),
        "monthly_noaa": noaa.year_states,
        "monthly_wells": wells.year_states,
        "null_months": totals.nulls_before_year,
        **{name: values[:, :-12].reshape(len(z), -1, 12) for name, values in long.items()},
    }
    return (
        ComputedRows(totals.periods, columns),
        ComputedRows(totals.periods, palmer_columns, since),
        states,
    )


def _monthly_totals(
    block: StationBlock, is_corrected: Sequence[bool], start: PapersState
) -> _Totals:
    # A day without temperature cannot be corrected, and counts as measured.
    use_corrected = np.array(is_corrected)[:, None] & ~np.isnan(block.corrected_mm)
    precip_mm = np.where(use_corrected, block.corrected_mm, block.precip_mm)
    return _add_up(block, block.years.months, precip_mm, start["null_months"])


def _monthly_series(block: StationBlock, totals: _Totals) -> dict[str, FloatArray]:
    irrigated_mm = standardized.irrigated_balance(
        totals.precip_mm,
        totals.periods.sum(block.crop_et_mm),
        block.attribute("irrigation_degree")[:, None],
    )
    return {
        "spi": np.where(totals.is_precip_null, np.nan, totals.precip_mm),
        "spei": totals.shown(totals.precip_mm - totals.pet_mm),
        "speii": totals.shown(irrigated_mm),
    }


def _monthly_balance(
    block: StationBlock, totals: _Totals, start: PapersState, mean_mm: FloatArray
) -> Balance:
    soil = _bucket(block, totals, start["monthly_soil_mm"], mean_mm)
    return water_balance(totals.precip_mm, totals.pet_mm, soil)


def _from_scale(is_marked: BoolArray) -> NDArray[np.int16]:
    """Return the shortest scale whose sum includes a marked month, or 13."""
    latest = latest_true(is_marked)
    back = np.arange(is_marked.shape[1]) - latest + 1
    return np.where(latest < 0, 13, np.minimum(back, 13)).astype(np.int16)


def _add_up(
    block: StationBlock, periods: Periods, precip_mm: FloatArray, was_null: BoolArray
) -> _Totals:
    """Add the days up by period. `was_null` marks the null periods of the year before."""
    rests_on_normals = (
        _weather.week_rests_on_normals
        if periods.per_year == 52
        else _weather.month_rests_on_normals
    )
    precip, pet = periods.sum(precip_mm), periods.sum(block.et0_mm)
    on_normals = rests_on_normals(block.has(flags.FROM_NORMALS), block.years)
    is_null = on_normals | np.isnan(precip + pet)
    counted = is_null & periods.all(block.in_span)
    restarts, follows = _weather.restarts(counted, was_null, periods.per_year)
    by_year = counted.reshape(len(counted), -1, periods.per_year)
    return _Totals(
        periods,
        precip,
        pet,
        np.isnan(precip) | rests_on_normals(block.has(flags.PRECIP_FROM_NORMALS), block.years),
        np.isnan(pet) | rests_on_normals(block.has(flags.TEMPERATURE_FROM_NORMALS), block.years),
        is_null,
        restarts,
        np.bitwise_or.reduceat(block.flags, periods.starts, axis=1)
        | flags.pack_flags({flags.TOO_MANY_NORMALS: on_normals, flags.AFTER_RESTART: follows}),
        at_year_starts(was_null, by_year, 1),
    )


def _bucket(
    block: StationBlock, totals: _Totals, start_mm: FloatArray, mean_mm: FloatArray
) -> Bucket:
    """Return the stations' soils. Without a fitted mean state, one restarts full."""
    full_mm = full_bucket(block.awc_mm, 0).mean_mm
    return Bucket(block.awc_mm, start_mm, totals.restarts, np.fmin(mean_mm, full_mm))


def _soil_at_year_starts(start_mm: FloatArray, balance: Balance, per_year: int) -> FloatArray:
    return at_year_starts(start_mm, np.stack([balance.top, balance.under], axis=-1), per_year)


def _prefixed(prefix: str, arrays: Mapping[str, FloatArray]) -> Arrays:
    return {f"{prefix}_{name}": array for name, array in arrays.items()}


def _section(prefix: str, fit: FitArrays) -> Arrays:
    return {n.removeprefix(f"{prefix}_"): a for n, a in fit.items() if n.startswith(f"{prefix}_")}
