"""The daily indices, and each day's grade with its basis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drought_ops._pipeline.indices import flags
from drought_ops._pipeline.indices.block import Arrays, Block
from drought_ops._pipeline.indices.periods import Fit, Rows
from drought_ops._store.bulk import MISSING
from drought_ops.science import _crop_water as crop_water
from drought_ops.science import _mci
from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    carry_forward,
    mean_by_period,
    rolling_count,
    rolling_sum,
)
from drought_ops.science._calendar import Periods
from drought_ops.science._gaps import is_window_void
from drought_ops.science._grading import grade_at_or_below

SHAPES = {"mci": (3, 365, 3), "cwdi_mean_pct": (365,)}
_BY_RSM, _BY_M_PDSI, _BY_MCI = 1, 2, 3
READING_AGE_DAYS = 10
_CWDI_DAYS = 50
_FROST_DAYS = 5


def fit_daily(block: Block, precip_years: BoolArray, both_years: BoolArray) -> Arrays:
    years = block.years
    is_sound = ~is_window_void(block.has(flags.PRECIP_FROM_NORMALS), _mci.WINDOW_DAYS)
    use, days = both_years[:, years.year_of_day], years.common_days
    return {
        "mci": _mci.fit_mci(block.precip_mm, precip_years[:, years.year_of_day] & is_sound, years),
        "cwdi_mean_pct": mean_by_period(_cwdi(block)[0][:, days], use[:, days], 365),
    }


def daily_rows(
    block: Block,
    fit: Fit,
    soil: Arrays,
    weekly: Rows,
    weekly_irrigation_mm: FloatArray,
    first_wanted: int,
) -> Rows:
    """Rows are right from the day at place `first_wanted`, given a year of days before it."""
    crops, settings = block.crops, block.settings
    has_crop = crops.crop > 0
    soil = _thawed(block, soil)
    season, season_bits = _season(block, soil, weekly_irrigation_mm)
    rsm_pct = _rsm(block, soil)

    cwdi_pct, is_cwdi_void = _cwdi(block)
    cwdi_pct[~has_crop] = np.nan
    anomaly_pct = crop_water.cwdi_anomaly(cwdi_pct, fit["cwdi_mean_pct"][:, block.years.slot])
    cwdi_grade = np.where(
        crops.is_critical,
        grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_critical_breaks)),
        grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_breaks)),
    )

    is_mci_void = is_window_void(block.has(flags.FROM_NORMALS), _mci.WINDOW_DAYS)
    recent = slice(max(first_wanted - _mci.WINDOW_DAYS, 0), None)
    mci = np.full(cwdi_pct.shape, np.nan)
    mci[:, recent] = _mci.mci(mci_terms(block, fit, recent), *mci_weights(block, recent))
    mci[is_mci_void] = np.nan

    is_estimated = block.has(flags.ESTIMATED)
    window_estimated = rolling_count(is_estimated, _mci.WINDOW_DAYS) > 0
    mci_grade = grade_at_or_below(mci, settings.event_rules["mci"].peak_breaks or ())
    breaks = np.array([crop_water.RSM_BREAKS_PCT[site.soil_texture] for site in block.sites])
    rsm_grade = grade_at_or_below(rsm_pct, breaks[:, None])
    grade, basis, grade_estimated = _grade(block, rsm_grade, weekly, mci_grade, window_estimated)
    bits: dict[int, Any] = {
        **season_bits,
        flags.WINDOW_ESTIMATED: window_estimated
        | (crop_water.season_sum(is_estimated.astype(float), crops.season_day) > 0),
        flags.GRADE_ESTIMATED: grade_estimated & ~np.isnan(grade),
        flags.CWDI_VOID: is_cwdi_void,
        flags.MCI_VOID: is_mci_void,
        flags.NO_FIT: np.isnan(fit["mci"].reshape(len(mci), -1)).all(axis=1, keepdims=True),
        flags.CRITICAL: crops.is_critical,
        flags.MATURE: crops.is_mature,
        flags.FROZEN: soil["is_frozen"],
    }
    days = np.arange(len(block.years.days))
    columns = {
        "flags": block.flags | flags.pack(bits),
        "precip_mm": block.precip_mm,
        "precip_corrected_mm": np.where(
            block.has(flags.PRECIP_FROM_NORMALS), np.nan, block.corrected_mm
        ),
        "et0_mm": block.et0_mm,
        "kc": crops.kc,
        **season,
        "cwdi_pct": cwdi_pct,
        "cwdi_anomaly_pct": anomaly_pct,
        "mci": mci,
        "rsm_pct": rsm_pct,
        **{
            name: np.where(has_crop, getattr(crops, name), np.int16(MISSING))
            for name in ("crop", "stage", "season_day")
        },
        "cwdi_grade": _codes(cwdi_grade),
        "mci_grade": _codes(mci_grade),
        "rsm_grade": _codes(rsm_grade),
        "grade": _codes(grade),
        "basis": np.where(np.isnan(grade), MISSING, basis).astype(np.int16),
    }
    return Rows(Periods(days, days, 365), columns)


def mci_terms(block: Block, fit: Fit, days: slice) -> FloatArray:
    return _mci.mci_terms(
        block.precip_mm[:, days], block.et0_mm[:, days], fit["mci"], block.years.slot[days]
    )


def mci_weights(block: Block, days: slice) -> tuple[FloatArray, FloatArray]:
    """Return each station's weights of the four terms, and its Ka by day."""
    settings = block.settings
    north, south = settings.mci_weights_north, settings.mci_weights_south
    ka = np.array([settings.mci_ka.get(site.province or "", (1.0,) * 12) for site in block.sites])
    month = block.years.days[days].astype("M8[M]").astype(int) % 12
    return np.array([south if site.is_south else north for site in block.sites]), ka[:, month]


def rsm_factor(is_critical: ArrayLike, is_seedling: ArrayLike) -> FloatArray:
    return np.where(is_critical, 1.1, np.where(is_seedling, 0.9, 1.0))


def _codes(values: FloatArray) -> NDArray[np.int16]:
    return np.where(np.isnan(values), MISSING, values).astype(np.int16)


def _cwdi(block: Block) -> tuple[FloatArray, BoolArray]:
    is_void = is_window_void(block.has(flags.FROM_NORMALS), _CWDI_DAYS)
    cwdi_pct = crop_water.cwdi(block.precip_mm, block.crop_et_mm, block.settings.cwdi_weights)
    return np.where(is_void, np.nan, cwdi_pct), is_void


def _thawed(block: Block, soil: Arrays) -> Arrays:
    """A probe reads ice as dry soil, and few feeds say when the soil is frozen."""
    in_frost = rolling_sum(block.temperature_c, _FROST_DAYS) < 0
    is_measured = ~np.isnan(soil["relative_50_pct"])
    return {
        name: values | (in_frost & is_measured)
        if name == "is_frozen"
        else np.where(in_frost, np.nan, values)
        for name, values in soil.items()
    }


def _season(
    block: Block, soil: Arrays, weekly_irrigation_mm: FloatArray
) -> tuple[Arrays, dict[int, BoolArray]]:
    """Return CWDIwp with its supply and demand, and their flags."""
    day = block.crops.season_day
    irrigation_mm = np.zeros(day.shape)
    irrigation_mm[:, block.years.weeks.ends] = weekly_irrigation_mm
    is_recorded = ~np.isnan(block.recorded_irrigation_mm)
    irrigation_mm[is_recorded] = block.recorded_irrigation_mm[is_recorded]

    emerges = day == 1
    row, _ = np.nonzero(emerges)
    measured_pct = carry_forward(soil["vwc_20_pct"], READING_AGE_DAYS)[emerges]
    assumed_pct = crop_water.ASSUMED_SHARE_OF_CAPACITY * block.attribute("field_capacity_pct")[row]
    gain_mm, is_assumed = block.effective_mm + irrigation_mm, np.zeros(day.shape)
    is_assumed[emerges] = np.isnan(measured_pct)
    gain_mm[emerges] += crop_water.seedbed_water(
        np.where(np.isnan(measured_pct), assumed_pct, measured_pct),
        block.attribute("wilting_point_pct")[row],
    )
    supply_mm = crop_water.season_sum(gain_mm, day)
    demand_mm = crop_water.season_sum(block.crop_et_mm, day)
    is_void = 10 * crop_water.season_sum(block.has(flags.FROM_NORMALS).astype(float), day) > day
    values = {
        "supply_mm": supply_mm,
        "demand_mm": demand_mm,
        "cwdi_wp": crop_water.cwdi_wp(supply_mm, demand_mm),
    }
    return {name: np.where(is_void, np.nan, column) for name, column in values.items()}, {
        flags.SEASON_VOID: is_void,
        flags.START_ASSUMED: crop_water.season_sum(is_assumed, day) > 0,
    }


def _rsm(block: Block, soil: Mapping[str, NDArray[Any]]) -> FloatArray:
    """Relative soil moisture in percent (Yang et al., M_PDSI, eq. 13)."""
    crops = block.crops
    is_shallow = crops.is_shallow | (crops.crop == 0)
    relative_pct = np.where(is_shallow, soil["relative_20_pct"], soil["relative_50_pct"])
    return relative_pct * rsm_factor(crops.is_critical, crops.stage == 1)


def _grade(
    block: Block,
    rsm_grade: FloatArray,
    weekly: Rows,
    by_weather: FloatArray,
    mci_estimated: BoolArray,
) -> tuple[FloatArray, NDArray[np.int_], BoolArray]:
    """Return each day's grade, its basis, and whether it rests on an estimate."""
    rules = block.settings.event_rules
    by_soil = carry_forward(rsm_grade, READING_AGE_DAYS)
    week = np.searchsorted(weekly.periods.ends, np.arange(by_soil.shape[1]), side="right") - 1
    by_balance = grade_at_or_below(
        weekly.columns["m_pdsi_scaled"], rules["m_pdsi_scaled"].peak_breaks or ()
    )[:, week]
    by_balance[:, week < 0] = np.nan
    week_estimated = (weekly.columns["flags"] & (flags.ESTIMATED | flags.AFTER_RESTART) != 0)[
        :, week
    ]
    no_crop, measured = block.crops.crop == 0, ~np.isnan(by_soil)
    return (
        np.where(no_crop, by_weather, np.where(measured, by_soil, by_balance)),
        np.where(no_crop, _BY_MCI, np.where(measured, _BY_RSM, _BY_M_PDSI)),
        np.where(no_crop, mci_estimated, ~measured & week_estimated),
    )
