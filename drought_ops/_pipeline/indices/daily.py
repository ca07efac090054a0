"""The daily rows: the papers' daily indices, the root zone's, and each day's grade and basis."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices.block import Arrays, FitArrays, StationBlock, lay_out
from drought_ops._pipeline.indices.borrowing import LentWeather
from drought_ops._pipeline.indices.periods import ComputedRows
from drought_ops._pipeline.indices.state import PapersState, at_year_starts
from drought_ops._settings.event_indices import BASES
from drought_ops._store.db.declarations import read_codes
from drought_ops._store.indices import columns as flags
from drought_ops._store.indices.columns import DAILY_COLUMNS, encode_days
from drought_ops._store.inputs import observations
from drought_ops.science import _crop_water as crop_water
from drought_ops.science import _standardized as standardized
from drought_ops.science._arrays import (
    BoolArray,
    FloatArray,
    carry_forward,
    days_of,
    grade_at_or_below,
    mean_by_period,
    rolling_count,
)
from drought_ops.science._calendar import Periods, Window, Years
from drought_ops.science._grade import GradedDays
from drought_ops.science._standardized import MCI_WINDOW_DAYS
from drought_ops.science._weather import window_rests_on_normals

SHAPES = {"mci": (3, 365, 3), "cwdi_mean_pct": (365,)}
# A soil reading stands for some days after it, and counts only after days without frost.
SOIL_LEAD = timedelta(2 * crop_water.READING_AGE_DAYS)
_BASIS = {name: basis.code for name, basis in BASES.items()}


class SoilDays(NamedTuple):
    """The measured soil by station and day, as means to 20 and 50 cm. NaN if frozen or absent."""

    relative_20_pct: FloatArray
    relative_50_pct: FloatArray
    vwc_20_pct: FloatArray
    is_frozen: BoolArray
    is_measured: BoolArray  # No share of field capacity rests on a default.
    has_readings: BoolArray


class PapersDays(NamedTuple):
    """The papers' indices on the wanted days."""

    columns: Arrays
    soil_grade: FloatArray  # By the latest recent reading of relative soil moisture.
    week_grade: FloatArray  # By the latest finished week's M_PDSI.
    is_week_estimated: BoolArray


class _DayGrade(NamedTuple):
    grade: FloatArray
    basis: NDArray[Any]
    is_estimated: BoolArray


def fit_daily(block: StationBlock, precip_years: BoolArray, both_years: BoolArray) -> Arrays:
    years, days = block.years, block.years.common_days
    is_sound = ~window_rests_on_normals(block.has(flags.PRECIP_FROM_NORMALS), MCI_WINDOW_DAYS)
    use_precip, use = precip_years[:, years.year_of_day], both_years[:, years.year_of_day]
    return {
        "mci": standardized.fit_mci(block.precip_mm, use_precip & is_sound, days),
        "cwdi_mean_pct": mean_by_period(_cwdi(block)[0][:, days], use[:, days], 365),
    }


def daily_rows(
    conn: Connection,
    block: StationBlock,
    wanted: Window,
    papers: PapersDays,
    graded: GradedDays,
    lent: LentWeather,
) -> ComputedRows:
    """Put the wanted days together, and give each its grade by the method of the settings."""
    days, settings = block.span.part(wanted), block.settings
    graded, crops = days_of(graded, days), days_of(block.crops, days)
    method, sources = settings.method, lent.flags[:, days]
    chosen = _GRADE_RULES[method.name](graded, papers, crops.crop > 0)
    # The papers' indices borrow nothing, so they have not seen these estimates.
    is_lent = lent.is_borrowed[:, None] & (sources & flags.ESTIMATED != 0)
    is_estimated = chosen.is_estimated | (is_lent & method.is_by_root_zone)
    columns = {name: one for name, one in graded._asdict().items() if name in DAILY_COLUMNS}
    columns |= papers.columns
    for name in ("supply_mm", "demand_mm", "cwdi_wp"):
        columns[name] = np.where(graded.season_rests_on_normals, np.nan, columns[name])
    is_normal = block.flags[:, days] & flags.PRECIP_FROM_NORMALS != 0
    columns |= {
        "precip_mm": lent.weather.precip_mm[:, days],
        "precip_corrected_mm": np.where(is_normal, np.nan, block.corrected_mm[:, days]),
        "et0_mm": lent.weather.et0_mm[:, days],
        "crop": _stored_codes(conn, "crop", list(settings.crops))[crops.crop],
        "stage": _stored_codes(conn, "stage", list(settings.stages))[crops.stage],
        "season_day": np.where(crops.crop > 0, crops.season_day, np.nan),
        "kc": crops.kc,
        "is_critical_stage": crops.is_critical,
        "is_mature": crops.is_mature,
        "grade": chosen.grade,
        "basis": np.where(np.isnan(chosen.grade), 0, chosen.basis),
        "is_by_root_zone": np.array(method.is_by_root_zone),
        "is_grade_estimated": is_estimated & ~np.isnan(chosen.grade),
        "rests_on_estimates": papers.columns["rests_on_estimates"] | is_lent,
        "is_borrowed": lent.is_borrowed[:, None],
    }
    places = np.arange(days.start, days.stop)
    return ComputedRows(Periods(places, places, 365), encode_days(columns, sources))


def _by_root_zone(graded: GradedDays, papers: PapersDays, has_crop: BoolArray) -> _DayGrade:
    """Take the model's grade. A station too young for a fit is graded by its soil readings."""
    is_by_soil = np.isnan(graded.grade) & has_crop & ~graded.needs_irrigation
    bases = [_BASIS[name] for name in ("rsm", "dormant", "paddy")]
    return _DayGrade(
        np.where(is_by_soil, papers.soil_grade, graded.grade),
        np.select([is_by_soil, graded.is_dormant, graded.is_paddy], bases, _BASIS["root_zone"]),
        papers.columns["rests_on_estimates"] & ~is_by_soil,
    )


def _by_m_pdsi(graded: GradedDays, papers: PapersDays, has_crop: BoolArray) -> _DayGrade:
    """Take MCI where no crop stands, else a recent soil reading, else the week's M_PDSI."""
    cases, columns = [~has_crop, ~np.isnan(papers.soil_grade)], papers.columns
    return _DayGrade(
        np.select(cases, [columns["mci_grade"], papers.soil_grade], papers.week_grade),
        np.select(cases, [_BASIS["mci"], _BASIS["rsm"]], _BASIS["m_pdsi_scaled"]),
        np.select(cases, [columns["rests_on_estimates"], False], papers.is_week_estimated),
    )


# The rule of each method in `GRADE_METHODS`.
_GRADE_RULES: dict[str, Callable[[GradedDays, PapersDays, BoolArray], _DayGrade]] = {
    "root_zone": _by_root_zone,
    "m_pdsi": _by_m_pdsi,
}


def read_soil(conn: Connection, history: StationBlock, years: Years) -> SoilDays:
    """Return the readings that bear on these years, laid out on the days of `history`."""
    keys = [site.station_key for site in history.sites]
    first = max(years.bounds[0] - SOIL_LEAD, history.span.bounds[0])
    found = observations.read_soil(conn, keys, first, years.bounds[1])
    soil = SoilDays(**lay_out(found, len(keys), history.span))
    # A probe reads ice as dry soil, and few feeds say when the soil is frozen.
    in_frost = crop_water.in_frost(history.temperature_c)
    for water_pct in (soil.relative_20_pct, soil.relative_50_pct, soil.vwc_20_pct):
        water_pct[in_frost] = np.nan
    return soil._replace(is_frozen=soil.is_frozen | (in_frost & soil.has_readings))


def papers_columns(
    history: StationBlock,
    block: StationBlock,
    wanted: Window,
    fit: FitArrays,
    soil: SoilDays,
    weeks: ComputedRows,
    simulated_mm: FloatArray,
    start: PapersState,
) -> tuple[PapersDays, Arrays]:
    """Return the papers' indices on the wanted days, and their state at the start of each year.

    `history` is the block with the days before it that the windows need. `simulated_mm` is the
    irrigation of each week of `weeks`.
    """
    first = max(wanted.first_day - timedelta(MCI_WINDOW_DAYS), history.span.bounds[0])
    window = history.during(Window(first, wanted.last_day))
    window_soil = days_of(soil, history.span.part(window.span))
    columns = _windowed(window, fit) | _relative_soil_moisture(window, window_soil)
    soil_grade = carry_forward(columns["rsm_grade"], crop_water.READING_AGE_DAYS)
    in_window, days = window.span.part(wanted), block.span.part(wanted)
    columns = {name: values[:, in_window] for name, values in columns.items()}

    sums, states = _season_sums(history, block, soil, simulated_mm, start)
    supply_mm, demand_mm = sums["supply_mm"][:, days], sums["demand_mm"][:, days]
    columns |= {
        "supply_mm": supply_mm,
        "demand_mm": demand_mm,
        "cwdi_wp": crop_water.cwdi_wp(supply_mm, demand_mm),
        "is_start_assumed": sums["start_assumed"][:, days] > 0,
        "rests_on_estimates": columns["rests_on_estimates"] | (sums["estimated_days"][:, days] > 0),
        "lacks_fit": np.asarray(np.isnan(fit["mci"]).all(axis=(1, 2, 3)))[:, None],
    }

    breaks = block.settings.event_rules["m_pdsi_scaled"].peak_breaks or ()
    by_week = {
        "week_grade": grade_at_or_below(weeks.columns["m_pdsi_scaled"], breaks),
        "is_week_estimated": weeks.columns["flags"] & (flags.ESTIMATED | flags.AFTER_RESTART) != 0,
    }
    states |= {name: at_year_starts(start[name], one, 52) for name, one in by_week.items()}
    finished = np.searchsorted(weeks.periods.ends, np.arange(days.start, days.stop), side="right")
    latest = (np.column_stack([start[name], one])[:, finished] for name, one in by_week.items())
    return PapersDays(columns, soil_grade[:, in_window], *latest), states


def mci_terms(block: StationBlock, fit: FitArrays) -> FloatArray:
    return standardized.mci_terms(block.precip_mm, block.et0_mm, fit["mci"], block.span.slot)


def mci_weights(block: StationBlock) -> tuple[FloatArray, FloatArray]:
    """Return each station's weights of the four terms, and its Ka by day."""
    settings = block.settings
    north, south = settings.mci_weights_north, settings.mci_weights_south
    ka = np.array([settings.mci_ka.get(site.province or "", (1.0,) * 12) for site in block.sites])
    weights = np.array([south if site.is_south else north for site in block.sites])
    return weights, ka[:, block.span.month]


def _windowed(block: StationBlock, fit: FitArrays) -> Arrays:
    """Return the columns of CWDI and MCI, which look back a fixed time."""
    crops, settings = block.crops, block.settings
    cwdi_pct, cwdi_rests_on_normals = _cwdi(block)
    cwdi_pct[crops.crop == 0] = np.nan
    anomaly_pct = crop_water.cwdi_anomaly(cwdi_pct, fit["cwdi_mean_pct"][:, block.span.slot])
    mci_rests_on_normals = window_rests_on_normals(block.has(flags.FROM_NORMALS), MCI_WINDOW_DAYS)
    mci = standardized.mci(mci_terms(block, fit), *mci_weights(block))
    mci[mci_rests_on_normals] = np.nan
    return {
        "cwdi_pct": cwdi_pct,
        "cwdi_anomaly_pct": anomaly_pct,
        "cwdi_grade": np.where(
            crops.is_critical,
            grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_critical_breaks)),
            grade_at_or_below(-anomaly_pct, np.negative(settings.cwdi_breaks)),
        ),
        "cwdi_rests_on_normals": cwdi_rests_on_normals,
        "mci": mci,
        "mci_grade": grade_at_or_below(mci, settings.event_rules["mci"].peak_breaks or ()),
        "mci_rests_on_normals": mci_rests_on_normals,
        "rests_on_estimates": rolling_count(block.has(flags.ESTIMATED), MCI_WINDOW_DAYS) > 0,
    }


def _cwdi(block: StationBlock) -> tuple[FloatArray, BoolArray]:
    """Return CWDI in percent, and the days on which it is null since it rests on normals."""
    on_normals = window_rests_on_normals(block.has(flags.FROM_NORMALS), crop_water.CWDI_DAYS)
    cwdi_pct = crop_water.cwdi(block.precip_mm, block.crop_et_mm, block.settings.cwdi_weights)
    return np.where(on_normals, np.nan, cwdi_pct), on_normals


def _relative_soil_moisture(block: StationBlock, soil: SoilDays) -> Arrays:
    """Return the columns of RSM, in percent (Yang et al., M_PDSI, eq. 13)."""
    crops, settings = block.crops, block.settings
    is_shallow = crops.is_shallow | (crops.crop == 0)
    factor = crop_water.rsm_factor(
        crops.is_critical,
        crops.is_seedling,
        critical=settings.rsm_critical_factor,
        seedling=settings.rsm_seedling_factor,
    )
    rsm_pct = np.where(is_shallow, soil.relative_20_pct, soil.relative_50_pct) * factor
    breaks = np.array([crop_water.RSM_BREAKS_PCT[site.soil_texture] for site in block.sites])
    measured_pct = np.where(soil.is_measured, rsm_pct, np.nan)
    return {
        "rsm_pct": rsm_pct,
        "rsm_grade": grade_at_or_below(measured_pct, breaks[:, None]),
        "is_probe_frozen": soil.is_frozen,
        "has_too_few_layers": soil.has_readings & np.isnan(rsm_pct) & ~soil.is_frozen,
    }


def _season_sums(
    history: StationBlock,
    block: StationBlock,
    soil: SoilDays,
    simulated_mm: FloatArray,
    start: PapersState,
) -> tuple[Arrays, Arrays]:
    """Return CWDIwp's sums since emergence by day, and as they stand at the start of each year."""
    seedbed_mm, is_assumed = crop_water.water_at_emergence(
        history.crops.season_day,
        soil.vwc_20_pct,
        block.attribute("field_capacity_pct"),
        block.attribute("wilting_point_pct"),
    )
    days, irrigation_mm = history.span.part(block.span), np.nan_to_num(block.records.given_mm)
    irrigation_mm[:, block.years.weeks.ends] += simulated_mm  # It counts on its week's last day.
    terms: Arrays = {
        "supply_mm": block.effective_mm + irrigation_mm + seedbed_mm[:, days],
        "demand_mm": block.crop_et_mm,
        "start_assumed": is_assumed[:, days],
        "estimated_days": block.has(flags.ESTIMATED),
    }
    sums = {
        name: crop_water.season_sum(daily, block.crops.season_day, start[name])
        for name, daily in terms.items()
    }
    year_ends = block.years.years.ends
    return sums, {n: at_year_starts(start[n], one[:, year_ends], 1) for n, one in sums.items()}


def _stored_codes(conn: Connection, table: str, names: list[str]) -> NDArray[np.int16]:
    """Return the fixed code of each place among the settings' names, which an edit may move."""
    codes = read_codes(conn, table)
    return np.array([0, *(codes[name] for name in names)], np.int16)
