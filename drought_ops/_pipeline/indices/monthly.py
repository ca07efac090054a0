"""SPI, SPEI and SPEII at twelve scales, and the monthly Palmer indices."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.indices import periods
from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.periods import Fit, Rows, Totals
from drought_ops._pipeline.indices.state import State
from drought_ops._store.indices import columns as flags
from drought_ops.science import _standardized as standardized
from drought_ops.science._arrays import BoolArray, FloatArray, latest_true, rolling_sum
from drought_ops.science._palmer import anomaly, departure, fit_balance, fit_palmer, wells_index
from drought_ops.science._spells import PALMER_FACTORS, follow_spells, open_since
from drought_ops.science._standardized import SCALES
from drought_ops.science._water_balance import Balance, water_balance

SHAPES = {
    **dict.fromkeys(("spi", "spei", "speii"), (len(SCALES), 12, 3)),
    "monthly_soil_mm": (12, 2),
    "monthly_cafec": (12, 4),
    "monthly_palmer_k": (12,),
    "monthly_wells_k": (12,),
    "monthly_mb": (4,),
    "monthly_z_scale": (2,),
}


def fit_monthly(
    block: Block, precip_years: BoolArray, both_years: BoolArray, start: State
) -> Arrays:
    totals = _totals(block, [block.settings.monthly_uses_corrected_precip] * len(both_years), start)
    use_precip, use = (np.repeat(years, 12, axis=1) for years in (precip_years, both_years))
    fit = {}
    for name, series in _series(block, totals).items():
        fitter = standardized.fit_gamma if name == "spi" else standardized.fit_logistic
        marked = use_precip if name == "spi" else use
        fit[name] = np.stack([fitter(rolling_sum(series, n), marked, 12) for n in SCALES], axis=1)
    use = use & ~totals.is_null
    run = partial(_balance, block, totals, start)
    soil_mm, climate = fit_balance(run, use, 12, totals.restarts)
    palmer = fit_palmer(climate, use, 12, totals.restarts)
    return fit | periods.prefixed("monthly", {"soil_mm": soil_mm, "cafec": climate.cafec, **palmer})


def monthly_rows(
    block: Block, fit: Fit, is_corrected: Sequence[bool], start: State
) -> tuple[Rows, Rows, Arrays]:
    """Return the standardized rows, the Palmer rows, and the state at each year's start."""
    totals = _totals(block, is_corrected, start)
    months = totals.precip_mm.shape[1]
    # The years before a record are here only for the sake of the block's older stations.
    first_years = np.array([[site.first_date.year] for site in block.sites])
    has_begun = block.years.first + np.arange(months) // 12 >= first_years
    series = _series(block, totals)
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

    own = periods.section("monthly", fit)
    balance = _balance(block, totals, start, own["soil_mm"])
    departure_mm = departure(balance, own["cafec"])
    z = anomaly(departure_mm, own["palmer_k"])
    noaa = follow_spells(
        z,
        np.tile(PALMER_FACTORS, (len(z), 1)),
        wells=False,
        per_year=12,
        start=start["monthly_noaa"],
        restarts=totals.restarts,
    )
    sc_z, wells = wells_index(departure_mm, own, start["monthly_wells"], totals.restarts)
    since = np.minimum(open_since(noaa), open_since(wells))
    is_open = (np.arange(months) >= since[:, -1:]) & ~totals.is_null
    values = {"z": z, "sc_z": sc_z, "pdsi": noaa.values, "sc_pdsi": wells.values}
    palmer = {
        "flags": totals.flags | flags.pack_flags({flags.PROVISIONAL: is_open}),
        "precip_mm": np.where(totals.is_precip_null, np.nan, totals.precip_mm),
        "pet_mm": np.where(totals.is_pet_null, np.nan, totals.pet_mm),
        **{name: totals.shown(column) for name, column in values.items()},
    }
    states = {
        "monthly_soil_mm": periods.soil_at_year_starts(start["monthly_soil_mm"], balance, 12),
        "monthly_noaa": noaa.year_states,
        "monthly_wells": wells.year_states,
        "null_months": totals.nulls_before_year,
        **{name: values[:, :-12].reshape(len(z), -1, 12) for name, values in long.items()},
    }
    return Rows(totals.periods, columns), Rows(totals.periods, palmer, since), states


def _totals(block: Block, is_corrected: Sequence[bool], start: State) -> Totals:
    # A day without temperature cannot be corrected, and counts as measured.
    use_corrected = np.array(is_corrected)[:, None] & ~np.isnan(block.corrected_mm)
    precip_mm = np.where(use_corrected, block.corrected_mm, block.precip_mm)
    return periods.add_up(block, block.years.months, precip_mm, start["null_months"])


def _series(block: Block, totals: Totals) -> dict[str, FloatArray]:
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


def _balance(block: Block, totals: Totals, start: State, mean_mm: FloatArray) -> Balance:
    soil = periods.bucket(block, totals, start["monthly_soil_mm"], mean_mm)
    return water_balance(totals.precip_mm, totals.pet_mm, soil)


def _from_scale(is_marked: BoolArray) -> NDArray[np.int16]:
    """Return the shortest scale whose sum includes a marked month, or 13."""
    latest = latest_true(is_marked)
    back = np.arange(is_marked.shape[1]) - latest + 1
    return np.where(latest < 0, 13, np.minimum(back, 13)).astype(np.int16)
