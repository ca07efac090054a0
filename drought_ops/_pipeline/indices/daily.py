"""The daily indices, and each day's grade with its basis."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.day_state import Carry
from drought_ops._pipeline.indices.periods import Fit, Rows
from drought_ops._pipeline.indices.root_zone import RootZone
from drought_ops._settings.event_indices import BASES
from drought_ops._store.db.bulk import MISSING
from drought_ops._store.indices import columns as flags
from drought_ops.science import _crop_water as crop_water
from drought_ops.science import _standardized
from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    carry_forward,
    grade_at_or_below,
    mean_by_period,
    rolling_count,
)
from drought_ops.science._calendar import Periods
from drought_ops.science._weather import is_season_void, is_window_void

SHAPES = {"mci": (3, 365, 3), "cwdi_mean_pct": (365,)}
_BY_RSM, _BY_M_PDSI, _BY_MCI = (BASES[name].code for name in ("rsm", "m_pdsi_scaled", "mci"))


class FromWeeks(NamedTuple):
    """What the latest finished week gives each day."""

    grade: FloatArray  # by M_PDSI
    is_estimated: BoolArray
    irrigation_mm: FloatArray  # Simulated water counts on its week's last day.


def fit_daily(block: Block, precip_years: BoolArray, both_years: BoolArray) -> Arrays:
    years = block.years
    is_sound = ~is_window_void(block.has(flags.PRECIP_FROM_NORMALS), _standardized.MCI_WINDOW_DAYS)
    use, days = both_years[:, years.year_of_day], years.common_days
    return {
        "mci": _standardized.fit_mci(
            block.precip_mm, precip_years[:, years.year_of_day] & is_sound, days
        ),
        "cwdi_mean_pct": mean_by_period(_cwdi(block)[0][:, days], use[:, days], 365),
    }


def by_day(
    block: Block, weekly: Rows, simulated_mm: FloatArray, carry: Carry, days: slice
) -> FromWeeks:
    ends, breaks = weekly.periods.ends, block.settings.event_rules["m_pdsi_scaled"].peak_breaks
    week = np.searchsorted(ends, np.arange(days.start, days.stop), side="right") - 1
    grade = grade_at_or_below(weekly.columns["m_pdsi_scaled"], breaks or ())[:, week]
    grade[:, week < 0] = carry["week_grade"][:, None]
    is_estimated = (weekly.columns["flags"] & (flags.ESTIMATED | flags.AFTER_RESTART) != 0)[:, week]
    is_estimated[:, week < 0] = carry["is_week_estimated"][:, None] > 0
    irrigation_mm = np.zeros(block.in_span.shape)
    irrigation_mm[:, ends] = simulated_mm
    return FromWeeks(grade, is_estimated, irrigation_mm[:, days])


def same_week(block: Block, carry: Carry) -> FromWeeks:
    """For days of which none ends a week."""
    zeros = np.zeros(block.in_span.shape)
    return FromWeeks(
        carry["week_grade"][:, None] + zeros, carry["is_week_estimated"][:, None] > zeros, zeros
    )


def daily_rows(
    block: Block,
    fit: Fit,
    soil: Arrays,
    roots: RootZone,
    weeks: FromWeeks,
    carry: Carry,
    first_wanted: int,
    window: Block,
) -> Rows:
    """Rows are right from the day at place `first_wanted`, given 150 days before it.

    Those days come in `window`, which ends with the block's days. `soil` covers it too.
    """
    crops, settings = block.crops, block.settings
    lead = len(window.span.days) - len(block.span.days)
    columns, bits, recent_rsm_grade = _windowed(window, fit, soil, lead + first_wanted)
    columns = {name: values[:, lead:] for name, values in columns.items()}
    bits = {bit: is_set[:, lead:] for bit, is_set in bits.items()}
    season, season_bits = _season(block, columns.pop("start_mm"), bits, roots, weeks, carry)
    carry.keep("week_grade", weeks.grade)
    carry.keep("is_week_estimated", weeks.is_estimated)

    by_soil, is_estimated = recent_rsm_grade[:, lead:], bits["rests_on_estimates"]
    if settings.grade_method == "root_zone":
        # A station too young for a fit can still be graded by its soil readings.
        is_by_soil = np.isnan(roots.grade) & (crops.crop > 0) & ~roots.columns["needs_irrigation"]
        grade = np.where(is_by_soil, by_soil, roots.grade)
        basis, is_estimated = np.where(is_by_soil, _BY_RSM, roots.basis), is_estimated & ~is_by_soil
    else:
        no_crop, measured = crops.crop == 0, ~np.isnan(by_soil)
        grade = np.where(no_crop, columns["mci_grade"], np.where(measured, by_soil, weeks.grade))
        basis = np.where(no_crop, _BY_MCI, np.where(measured, _BY_RSM, _BY_M_PDSI))
        is_estimated = np.where(no_crop, is_estimated, ~measured & weeks.is_estimated)
    block_bits: dict[str, Any] = {
        "is_grade_estimated": is_estimated & ~np.isnan(grade),
        "lacks_fit": np.isnan(fit["mci"].reshape(len(grade), -1)).all(axis=1, keepdims=True),
        "is_critical_stage": crops.is_critical,
        "is_mature": crops.is_mature,
        "is_by_root_zone": settings.grade_method == "root_zone",
    }
    columns |= {
        **bits,
        **season_bits,
        **block_bits,
        "flags": block.flags,
        "precip_mm": block.precip_mm,
        "precip_corrected_mm": np.where(
            block.has(flags.PRECIP_FROM_NORMALS), np.nan, block.corrected_mm
        ),
        "et0_mm": block.et0_mm,
        "kc": crops.kc,
        **season,
        **roots.columns,
        "season_day": np.where(crops.crop > 0, crops.season_day, np.int16(MISSING)),
        "grade": grade,
        "basis": np.where(np.isnan(grade), MISSING, basis).astype(np.int16),
    }
    days = np.arange(len(block.span.days))
    return Rows(Periods(days, days, 365), columns)


def _windowed(
    block: Block, fit: Fit, soil: Arrays, first_wanted: int
) -> tuple[Arrays, dict[str, BoolArray], FloatArray]:
    """Return the columns and flags that look back a fixed time, and the latest recent RSM grade."""
    crops, settings = block.crops, block.settings
    cwdi_pct, is_cwdi_void = _cwdi(block)
    cwdi_pct[crops.crop == 0] = np.nan
    anomaly_pct = crop_water.cwdi_anomaly(cwdi_pct, fit["cwdi_mean_pct"][:, block.span.slot])
    cwdi_grade = np.where(
        crops.is_critical,
        grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_critical_breaks)),
        grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_breaks)),
    )

    is_mci_void = is_window_void(block.has(flags.FROM_NORMALS), _standardized.MCI_WINDOW_DAYS)
    recent = slice(max(first_wanted - _standardized.MCI_WINDOW_DAYS, 0), None)
    mci = np.full(cwdi_pct.shape, np.nan)
    mci[:, recent] = _standardized.mci(mci_terms(block, fit, recent), *mci_weights(block, recent))
    mci[is_mci_void] = np.nan

    soil = _thawed(block, soil)
    rsm_pct = _rsm(block, soil)
    breaks = np.array([crop_water.RSM_BREAKS_PCT[site.soil_texture] for site in block.sites])
    rsm_grade = grade_at_or_below(np.where(soil["is_measured"], rsm_pct, np.nan), breaks[:, None])
    start_mm, is_assumed = crop_water.water_at_emergence(
        crops.season_day,
        soil["vwc_20_pct"],
        block.attribute("field_capacity_pct"),
        block.attribute("wilting_point_pct"),
    )
    columns = {
        "cwdi_pct": cwdi_pct,
        "cwdi_anomaly_pct": anomaly_pct,
        "cwdi_grade": cwdi_grade,
        "mci": mci,
        "mci_grade": grade_at_or_below(mci, settings.event_rules["mci"].peak_breaks or ()),
        "rsm_pct": rsm_pct,
        "rsm_grade": rsm_grade,
        "start_mm": start_mm,
    }
    bits = {
        "rests_on_estimates": rolling_count(
            block.has(flags.ESTIMATED), _standardized.MCI_WINDOW_DAYS
        )
        > 0,
        "cwdi_rests_on_normals": is_cwdi_void,
        "mci_rests_on_normals": is_mci_void,
        "is_start_assumed": is_assumed,
        "is_probe_frozen": soil["is_frozen"],
        "has_too_few_layers": soil["has_readings"] & np.isnan(rsm_pct) & ~soil["is_frozen"],
    }
    return columns, bits, carry_forward(rsm_grade, crop_water.READING_AGE_DAYS)


def mci_terms(block: Block, fit: Fit, days: slice) -> FloatArray:
    return _standardized.mci_terms(
        block.precip_mm[:, days], block.et0_mm[:, days], fit["mci"], block.span.slot[days]
    )


def mci_weights(block: Block, days: slice) -> tuple[FloatArray, FloatArray]:
    """Return each station's weights of the four terms, and its Ka by day."""
    settings = block.settings
    north, south = settings.mci_weights_north, settings.mci_weights_south
    ka = np.array([settings.mci_ka.get(site.province or "", (1.0,) * 12) for site in block.sites])
    month = block.span.days[days].astype("M8[M]").astype(int) % 12
    return np.array([south if site.is_south else north for site in block.sites]), ka[:, month]


def _cwdi(block: Block) -> tuple[FloatArray, BoolArray]:
    is_void = is_window_void(block.has(flags.FROM_NORMALS), crop_water.CWDI_DAYS)
    cwdi_pct = crop_water.cwdi(block.precip_mm, block.crop_et_mm, block.settings.cwdi_weights)
    return np.where(is_void, np.nan, cwdi_pct), is_void


def _thawed(block: Block, soil: Arrays) -> Arrays:
    """A probe reads ice as dry soil, and few feeds say when the soil is frozen."""
    in_frost = crop_water.in_frost(block.temperature_c)
    contents = {n: np.where(in_frost, np.nan, v) for n, v in soil.items() if n.endswith("_pct")}
    return soil | contents | {"is_frozen": soil["is_frozen"] | (in_frost & soil["has_readings"])}


def _season(
    block: Block,
    start_mm: FloatArray,
    bits: Mapping[str, BoolArray],
    roots: RootZone,
    weeks: FromWeeks,
    carry: Carry,
) -> tuple[Arrays, dict[str, BoolArray]]:
    """Return CWDIwp with its supply and demand, and the flags that last for a season."""
    day = block.crops.season_day
    irrigation_mm = weeks.irrigation_mm + np.nan_to_num(block.recorded_irrigation_mm)
    supply_mm = carry.season_sum("supply_mm", block.effective_mm + irrigation_mm + start_mm, day)
    demand_mm = carry.season_sum("demand_mm", block.crop_et_mm, day)
    is_void = is_season_void(roots.days_from_normals, day)
    values = {
        "supply_mm": supply_mm,
        "demand_mm": demand_mm,
        "cwdi_wp": crop_water.cwdi_wp(supply_mm, demand_mm),
    }
    estimated_days = carry.season_sum("estimated_days", block.has(flags.ESTIMATED), day)
    return {name: np.where(is_void, np.nan, column) for name, column in values.items()}, {
        "season_rests_on_normals": is_void,
        "is_start_assumed": carry.season_sum("start_assumed", bits["is_start_assumed"], day) > 0,
        "rests_on_estimates": bits["rests_on_estimates"] | (estimated_days > 0),
    }


def _rsm(block: Block, soil: Mapping[str, NDArray[Any]]) -> FloatArray:
    """Relative soil moisture in percent (Yang et al., M_PDSI, eq. 13)."""
    crops, settings = block.crops, block.settings
    is_shallow = crops.is_shallow | (crops.crop == 0)
    relative_pct = np.where(is_shallow, soil["relative_20_pct"], soil["relative_50_pct"])
    return relative_pct * crop_water.rsm_factor(
        crops.is_critical,
        crops.is_seedling,
        critical=settings.rsm_critical_factor,
        seedling=settings.rsm_seedling_factor,
    )
