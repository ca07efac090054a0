"""Why a station has its grade on a day: the inputs, the terms and the thresholds."""

from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices import daily, periods
from drought_ops._pipeline.indices.block import read_block
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.indices.update import plan
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.events import events_as_of
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import LEADING
from drought_ops._settings.grade_methods import GRADE_METHODS, GradeMethod
from drought_ops._store.db import journal
from drought_ops._store.indices import explanations as store
from drought_ops._store.indices import fits
from drought_ops._store.indices.explanations import ViewRow
from drought_ops._store.inputs.sites import Site, read_sites, station_keys
from drought_ops._store.products.outlooks import read_view
from drought_ops.science._calendar import Window
from drought_ops.science._crop_water import RSM_BREAKS_PCT, rsm_factor
from drought_ops.science._grade import BREAKS
from drought_ops.science._palmer import M_PDSI
from drought_ops.science._rarity import SEASON_YEARS
from drought_ops.science._standardized import MCI_TERMS

# The named numbers that an index is worked out from. Each index has its own.
Terms = dict[str, Any]

_RECENT_DAYS = 30
_LEAST_PCT = 0.001  # Below this, two deficits differ by rounding alone.
_VIEWS_AHEAD = ("station_outlook", "season_outlook", "irrigation_advice", "forecast_outlook")


@dataclass(frozen=True)
class SeasonRank:
    """The season so far among the baseline's others, each on the same day after emergence."""

    deficit_pct: float
    seasons: int
    drier: int
    median_pct: float
    is_too_small: bool  # Its rank alone would give a worse grade.


@dataclass(frozen=True)
class Explanation:
    """The fields are the keys of `explain --json`."""

    station_id: str
    date: date
    is_synthetic: bool
    grade: int | None
    grade_name: str
    basis: str | None
    null_reason: str | None
    value: float | None  # of the index that `basis` names
    thresholds: dict[str, float]  # A grade holds at or below its threshold.
    terms: Terms
    season_grade: int | None
    season_grade_name: str
    season_index: str | None  # The papers' index for the season; `events` are its events.
    events: list[ViewRow]
    station: store.StationProfile
    day: ViewRow
    weeks: list[ViewRow]
    soil_readings: list[ViewRow]
    calibration: list[store.FitPart]
    notes: list[str]
    grade_method: str
    rainfed_grade_name: str
    mci_grade_name: str
    budgets: list[store.Budget]
    season_rank: SeasonRank | None
    ongoing_event: ViewRow | None  # of root_zone
    probes: list[store.UnusedProbe]
    months: list[ViewRow]
    is_borrowed: bool
    lenders: list[ViewRow]
    # The day's stored rows of station_outlook, season_outlook and irrigation_advice.
    outlook: ViewRow | None
    season_outlook: ViewRow | None
    irrigation_advice: ViewRow | None
    chances: list[ViewRow]  # of forecast_outlook

    @property
    def method(self) -> GradeMethod:
        return GRADE_METHODS[self.grade_method]


def explain(monitor: Monitor, station_id: str, day: date | None = None) -> Explanation:
    """Gather what a station's grade rests on, by default on the latest day with indices."""
    settings = monitor.settings
    with monitor.db.begin() as conn:
        [key] = station_keys(conn, [station_id])
        through = journal.covered_through(conn)
        day = day or through
        if day is None or through is None or day > through:
            covered = f"end on {through}" if through else "have not been computed"
            raise DroughtOpsError(f"The indices {covered}. Run `drought-ops update` first.")
        stored = store.read_station_day(conn, key, station_id, day)
        names = store.read_grade_names(conn)
        status, site = stored.status, next(iter(read_sites(conn, [key])), None)
        today = next((row for row in stored.days if row["date"] == day), {})
        value, breaks, terms = (
            _working(conn, settings, site, stored, names) if site and today else (None, (), {})
        )
        budgets = _budgets(conn, key, today)
        rank = _season_rank(conn, key, today, stored.fit_parts)
        notes = _notes(conn, settings, key, station_id, today)
        if review := store.read_review(conn, station_id, day):
            notes.append(
                f"{review.reviewed_by} set the grade to {names[review.grade]} until "
                f"{review.end_date}, and maps and bulletins show that. Reason: {review.reason}"
            )
        outlook, season_outlook, advice, chances = (
            read_view(conn, view, day, station_id) for view in _VIEWS_AHEAD
        )
        is_synthetic = journal.is_synthetic(conn)
    emergence = day - timedelta(days=(today.get("season_day") or 1) - 1)
    known = events_as_of(monitor, day, emergence)
    known = known[known.station_key == key].assign(grade_name=lambda own: own.grade.map(names))
    season_index, events, ongoing = None, [], None
    if site and today.get("crop"):
        season_index = _papers_index(site, today)
        events = _records(known[(known.index_name == season_index) & (known.end_date >= emergence)])
    for event in _records(known[(known.index_name == "root_zone") & (known.status == "ongoing")]):
        with monitor.db.begin() as conn:
            size = event["duration_days"], event["severity"]
            ongoing = event | store.read_rarity(conn, station_id, *size)
    return Explanation(
        station_id=station_id,
        date=day,
        is_synthetic=is_synthetic,
        grade=status.grade,
        grade_name=names[status.grade],
        basis=status.basis,
        null_reason=status.null_reason,
        value=value,
        thresholds={names[i + 1]: float(limit) for i, limit in enumerate(breaks)},
        terms=terms,
        season_grade=status.season_grade,
        season_grade_name=names[status.season_grade],
        season_index=season_index,
        events=events,
        station=stored.station,
        day=today,
        weeks=stored.weeks,
        soil_readings=stored.soil_readings,
        calibration=stored.fit_parts,
        notes=notes,
        grade_method=today.get("grade_method", settings.grade_method),
        rainfed_grade_name=names[today.get("rainfed_grade")],
        mci_grade_name=names[today.get("mci_grade")],
        budgets=budgets,
        season_rank=rank,
        ongoing_event=ongoing,
        probes=stored.probes,
        months=stored.months,
        is_borrowed=today.get("is_borrowed", False),
        lenders=stored.lenders,
        outlook=next(iter(outlook), None),
        season_outlook=next(iter(season_outlook), None),
        irrigation_advice=next(iter(advice), None),
        chances=chances,
    )


def _papers_index(site: Site, today: ViewRow) -> str:
    """Return the papers' index for that day's season, which need not be the present one's."""
    if today["root_zone_mm"] is None:
        return site.season_index
    if site.rain_fed_index and not today["is_irrigated"]:
        return site.rain_fed_index
    return LEADING["cropland"] if site.season_index == site.rain_fed_index else site.season_index


def _records(events: pd.DataFrame) -> list[ViewRow]:
    shown = ["event_id", "start_date", "end_date", "duration_days", "severity", "peak", "grade"]
    records = events[[*shown, "status", "grade_name"]].to_dict("records")
    return [{str(name): item for name, item in event.items()} for event in records]


def _working(
    conn: Connection,
    settings: Settings,
    site: Site,
    stored: store.StationDay,
    names: dict[int | None, str],
) -> tuple[float | None, tuple[float, ...], Terms]:
    """Return the grading index's value and breaks, and the terms of every index with a value."""
    basis, today = stored.status.basis, stored.days[-1]
    week = stored.weeks[-1] if stored.weeks else {}
    readings = [row for row in stored.days if row["rsm_pct"] is not None]
    terms = _rsm_terms(settings, readings[-1]) if readings else {}
    if week.get("m_pdsi_scaled") is not None:
        terms |= _weekly_terms(conn, site, week)
    if today["mci"] is not None:
        terms |= _mci_terms(conn, settings, site, today["date"])
    if basis is None:
        return None, (), terms
    if basis == "rsm":
        return readings[-1]["rsm_pct"], RSM_BREAKS_PCT[site.soil_texture], terms
    if basis in ("m_pdsi_scaled", "mci"):
        value = (today if basis == "mci" else week)[basis]
        return value, settings.event_rules[basis].peak_breaks or (), terms
    unheld = sum(today["root_zone_index"] <= limit for limit in BREAKS)
    return today["graded_index"], BREAKS, terms | {"unheld_grade_name": names[unheld]}


def _rsm_terms(settings: Settings, reading: ViewRow) -> Terms:
    crop = settings.crops.get(reading["crop"])
    is_seedling = crop is not None and reading["stage"] == crop.first_stage
    factors = {"critical": settings.rsm_critical_factor, "seedling": settings.rsm_seedling_factor}
    factor = float(rsm_factor(reading["is_critical_stage"], is_seedling, **factors))
    return {
        "measured_on": reading["date"],
        "mean_relative_pct": reading["rsm_pct"] / factor,
        "stage_factor": factor,
    }


def _weekly_terms(conn: Connection, site: Site, week: ViewRow) -> Terms:
    fit, _ = fits.read_parameters(conn, [site.station_key], periods.WEEKLY_SHAPES)
    number = (week["week_start"].timetuple().tm_yday - 1) // 7
    k, (memory, divisor) = float(fit["irrigated_m_k"][0, number]), M_PDSI
    return {
        "week_end": week["week_end"],
        "supply_mm": week["precip_mm"] + week["irrigation_mm"],
        "appropriate_supply_mm": week["precip_mm"] + week["irrigation_mm"] - week["departure_mm"],
        "departure_mm": week["departure_mm"],
        "k": k,
        "divisor": divisor,
        "memory": memory,
        # Last week's own value is not stored if that week was null, though the state carried on.
        "previous_m_pdsi": (week["m_pdsi"] - k * week["departure_mm"] / divisor) / memory,
        "m_pdsi": week["m_pdsi"],
        "seasonal_scale": float(fit["irrigated_m_scale"][0, number, int(week["m_pdsi"] >= 0)]),
    }


def _mci_terms(conn: Connection, settings: Settings, site: Site, day: date) -> Terms:
    block = read_block(conn, settings, [site], Window(date(day.year - 1, 1, 1), day), [day])
    fit, _ = fits.read_parameters(conn, [site.station_key], daily.SHAPES)
    values, (weights, ka) = daily.mci_terms(block, fit), daily.mci_weights(block)
    return {
        **{name: float(value) for name, value in zip(MCI_TERMS, values[:, 0, -1], strict=True)},
        "weights": dict(zip(MCI_TERMS, weights[0].tolist(), strict=True)),
        "ka": float(ka[0, -1]),
        **{f"precip_{n}_days_mm": float(block.precip_mm[0, -n:].sum()) for n in (30, 90, 150)},
        "et0_30_days_mm": float(block.et0_mm[0, -30:].sum()),
    }


def _notes(
    conn: Connection, settings: Settings, key: int, station_id: str, today: ViewRow
) -> list[str]:
    notes = [
        f"The fit is stale ({'; '.join(stale.causes)}). `drought-ops calibrate` refits it."
        for stale in stale_fits(conn, settings)
        if stale.station_id == station_id
    ]
    if plan(conn, settings, [key])[0]:
        notes.append("Inputs have changed since this was computed. Run `drought-ops update`.")
    if today.get("is_grade_estimated"):
        notes.append("The grade rests in part on estimated weather.")
    if today.get("is_start_assumed"):
        notes.append("No soil reading at emergence: cwdi_wp starts from 75% of field capacity.")
    return notes


def _budgets(conn: Connection, key: int, today: ViewRow) -> list[store.Budget]:
    """Return the water budgets of the last 30 days and of the season, where a day has one."""
    lengths = {"last_30_days": _RECENT_DAYS, "season": today.get("season_day")} if today else {}
    found = [
        store.read_budget(conn, key, period, today["date"] - timedelta(length - 1), today["date"])
        for period, length in lengths.items()
        if length
    ]
    return [budget for budget in found if budget.days]


def _season_rank(
    conn: Connection, key: int, today: ViewRow, fit_parts: list[store.FitPart]
) -> SeasonRank | None:
    years = next((fit.years_used for fit in fit_parts if fit.part == "root_zone"), None)
    # The seasons that a borrower is ranked among were only simulated, and are not stored.
    if not years or today.get("season_grade") is None or today["is_borrowed"]:
        return None
    others = store.read_season_deficits(conn, key, today["date"], years)
    if not others:
        return None
    deficit_pct, count = today["season_deficit_pct"], len(others)
    drier = sum(other > deficit_pct + _LEAST_PCT for other in others)
    by_rank = sum(drier < max(count // once_in, 1) for once_in in SEASON_YEARS)
    median_pct = median(others)
    is_too_small = deficit_pct > median_pct + _LEAST_PCT and by_rank > today["season_grade"]
    return SeasonRank(deficit_pct, count, drier, median_pct, is_too_small)
