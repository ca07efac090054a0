"""Why a station has its grade on a day: the inputs, the terms and the thresholds."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices import daily, weekly
from drought_ops._pipeline.indices.block import read_block
from drought_ops._pipeline.indices.plan import plan
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products import explain_water
from drought_ops._pipeline.products.events import events_as_of
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import LEADING
from drought_ops._store.db import journal
from drought_ops._store.indices import fits
from drought_ops._store.indices.explanations import read_explanation
from drought_ops._store.inputs.sites import Site, read_sites, station_keys
from drought_ops._store.products.ensembles import read_view
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import RSM_BREAKS_PCT, rsm_factor
from drought_ops.science._palmer import M_PDSI
from drought_ops.science._root_zone_index import BREAKS
from drought_ops.science._standardized import MCI_TERMS

Record = dict[str, Any]


@dataclass(frozen=True)
class Explanation:
    station_id: str
    date: date
    is_synthetic: bool
    grade: int | None
    grade_name: str
    basis: str | None
    null_reason: str | None
    value: float | None  # of the index that `basis` names
    thresholds: dict[str, float]  # A grade holds at or below its threshold.
    terms: Record
    season_grade: int | None
    season_grade_name: str
    season_index: str | None  # The papers' index for the season; `events` are its events.
    events: list[Record]
    station: Record
    day: Record
    weeks: list[Record]
    soil_readings: list[Record]
    calibration: list[Record]
    notes: list[str]
    grade_method: str
    rainfed_grade_name: str
    mci_grade_name: str
    budgets: list[explain_water.Budget]
    season_rank: explain_water.SeasonRank | None
    ongoing_event: Record | None  # of root_zone
    probes: list[Record]  # that are not in use
    months: list[Record]
    is_borrowed: bool
    lenders: list[Record]
    # The day's stored rows of station_outlook, season_outlook and irrigation_advice.
    outlook: Record | None
    season_outlook: Record | None
    irrigation_advice: Record | None
    chances: list[Record]  # of forecast_outlook


def explain(monitor: Monitor, station_id: str, day: date | None = None) -> Explanation:
    settings = monitor.settings
    with monitor.db.begin() as conn:
        [key] = station_keys(conn, [station_id])
        through = journal.covered_through(conn)
        day = day or through
        if day is None or through is None or day > through:
            covered = f"end on {through}" if through else "have not been computed"
            raise DroughtOpsError(f"The indices {covered}. Run `drought-ops update` first.")
        found = read_explanation(conn, key, station_id, day)
        status, site = found["status"][0], next(iter(read_sites(conn, [key])), None)
        today = next((row for row in found["days"] if row["date"] == day), {})
        names = {row["grade"]: f"{row['name_en']} ({row['name_zh']})" for row in found["grades"]}
        value, breaks, terms = (
            _behind(conn, settings, site, status["basis"], found, names)
            if site and today
            else (None, (), {})
        )
        budgets = explain_water.budgets(conn, key, today)
        rank = explain_water.season_rank(conn, key, today, found["fit"])
        notes = _notes(conn, settings, key, station_id, today)
        notes += [
            f"{one['reviewed_by']} set the grade to {names[one['grade']]} until {one['end_date']}, "
            f"and maps and bulletins show that. Reason: {one['reason']}"
            for one in found["review"]
            if one["grade"] is not None
        ]
        outlook, season_outlook, advice, chances = (
            read_view(conn, view, day, station_id)
            for view in (
                "station_outlook",
                "season_outlook",
                "irrigation_advice",
                "forecast_outlook",
            )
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
            ongoing = explain_water.rated(conn, station_id, event)
    return Explanation(
        station_id=station_id,
        date=day,
        is_synthetic=is_synthetic,
        grade=status["grade"],
        grade_name=names[status["grade"]],
        basis=status["basis"],
        null_reason=status["null_reason"],
        value=value,
        thresholds={names[i + 1]: float(limit) for i, limit in enumerate(breaks)},
        terms=terms,
        season_grade=status["season_grade"],
        season_grade_name=names[status["season_grade"]],
        season_index=season_index,
        events=events,
        station=found["station"][0],
        day=today,
        weeks=found["weeks"],
        soil_readings=found["soil"],
        calibration=found["fit"],
        notes=notes,
        grade_method=today.get("grade_method", settings.grade_method),
        rainfed_grade_name=names[today.get("rainfed_grade")],
        mci_grade_name=names[today.get("mci_grade")],
        budgets=budgets,
        season_rank=rank,
        ongoing_event=ongoing,
        probes=found["probes"],
        months=found["months"],
        is_borrowed=today.get("is_borrowed", False),
        lenders=found["lenders"],
        outlook=next(iter(outlook), None),
        season_outlook=next(iter(season_outlook), None),
        irrigation_advice=next(iter(advice), None),
        chances=chances,
    )


def _papers_index(site: Site, today: Record) -> str:
    """Return the papers' index for that day's season, which need not be the present one's."""
    if today["root_zone_mm"] is None:
        return site.season_index
    if site.rain_fed_index and not today["is_irrigated"]:
        return site.rain_fed_index
    return LEADING["cropland"] if site.season_index == site.rain_fed_index else site.season_index


def _records(events: pd.DataFrame) -> list[Record]:
    shown = ["event_id", "start_date", "end_date", "duration_days", "severity", "peak", "grade"]
    records = events[[*shown, "status", "grade_name"]].to_dict("records")
    return [{str(name): item for name, item in event.items()} for event in records]


def _behind(
    conn: Connection,
    settings: Settings,
    site: Site,
    basis: str | None,
    found: dict[str, list[Record]],
    names: dict[int | None, str],
) -> tuple[float | None, tuple[float, ...], Record]:
    """Return the grading index's value and breaks, and the terms of every index with a value."""
    today, week = found["days"][-1], found["weeks"][-1] if found["weeks"] else {}
    readings = [row for row in found["days"] if row["rsm_pct"] is not None]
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


def _rsm_terms(settings: Settings, reading: Record) -> Record:
    crop = settings.crops.get(reading["crop"])
    is_seedling = crop is not None and reading["stage"] == crop.first_stage
    factor = rsm_factor(
        reading["is_critical_stage"],
        is_seedling,
        critical=settings.rsm_critical_factor,
        seedling=settings.rsm_seedling_factor,
    )
    return {
        "measured_on": reading["date"],
        "mean_relative_pct": reading["rsm_pct"] / float(factor),
        "stage_factor": float(factor),
    }


def _weekly_terms(conn: Connection, site: Site, week: Record) -> Record:
    fit, _ = fits.read_parameters(conn, [site.station_key], weekly.SHAPES)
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


def _mci_terms(conn: Connection, settings: Settings, site: Site, day: date) -> Record:
    years = Years(day.year - 1, day.year)
    block = read_block(conn, settings, [site], years, [day])
    fit, _ = fits.read_parameters(conn, [site.station_key], daily.SHAPES)
    days = slice(0, years.place(day) + 1)
    values, (weights, ka) = daily.mci_terms(block, fit, days), daily.mci_weights(block, days)
    return {
        **{name: float(value) for name, value in zip(MCI_TERMS, values[:, 0, -1], strict=True)},
        "weights": dict(zip(MCI_TERMS, weights[0].tolist(), strict=True)),
        "ka": float(ka[0, -1]),
        **{
            f"precip_{n}_days_mm": float(block.precip_mm[0, days][-n:].sum()) for n in (30, 90, 150)
        },
        "et0_30_days_mm": float(block.et0_mm[0, days][-30:].sum()),
    }


def _notes(
    conn: Connection, settings: Settings, key: int, station_id: str, today: Record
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
