"""Why a station has its grade on a day: the inputs, the terms and the thresholds."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.events import events_as_of
from drought_ops._pipeline.events.find import makes_events
from drought_ops._pipeline.indices import daily, weekly
from drought_ops._pipeline.indices.block import read_block
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.plan import plan
from drought_ops._pipeline.staleness import stale_fits
from drought_ops._settings import Settings
from drought_ops._store import fits, journal
from drought_ops._store.explanations import read_explanation
from drought_ops._store.sites import Site, read_sites, station_keys
from drought_ops.science._calendar import Years
from drought_ops.science._crop_water import RSM_BREAKS_PCT
from drought_ops.science._mci import TERMS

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
    season_index: str | None
    events: list[Record]
    station: Record
    day: Record
    weeks: list[Record]
    soil_readings: list[Record]
    calibration: list[Record]
    notes: list[str]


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
        value, breaks, terms = (
            _behind(conn, settings, site, day, status["basis"], found)
            if site and status["basis"]
            else (None, (), {})
        )
        notes = _notes(conn, settings, key, station_id, today)
        is_synthetic = journal.is_synthetic(conn)
    names = {row["grade"]: f"{row['name_en']} ({row['name_zh']})" for row in found["grades"]}
    season_index, events = None, []
    if site and today.get("crop"):
        season_index = "cwdi_wp" if makes_events(site, "cwdi_wp") else "m_pdsi_scaled"
        emergence = day - timedelta(days=today["season_day"] - 1)
        known = events_as_of(monitor, day, emergence)
        own = known[(known.station_key == key) & (known.index_name == season_index)]
        shown = ["event_id", "start_date", "end_date", "duration_days", "severity", "peak", "grade"]
        events = own[own.end_date >= emergence][[*shown, "status"]].to_dict("records")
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
        events=[{str(name): item for name, item in event.items()} for event in events],
        station=found["station"][0],
        day=today,
        weeks=found["weeks"],
        soil_readings=found["soil"],
        calibration=found["fit"],
        notes=notes,
    )


def _behind(
    conn: Connection,
    settings: Settings,
    site: Site,
    day: date,
    basis: str,
    found: dict[str, list[Record]],
) -> tuple[float | None, tuple[float, ...], Record]:
    """Return the grading index's value, its breaks, and the terms that it is made of."""
    if basis == "rsm":
        reading = [row for row in found["days"] if row["rsm_pct"] is not None][-1]
        factor = daily.rsm_factor(reading["is_critical_stage"], reading["stage"] == "seedling")
        terms = {
            "measured_on": reading["date"],
            "mean_relative_pct": reading["rsm_pct"] / float(factor),
            "stage_factor": float(factor),
        }
        return reading["rsm_pct"], RSM_BREAKS_PCT[site.soil_texture], terms
    if basis == "m_pdsi_scaled":
        week = found["weeks"][-1]
        breaks = settings.event_rules["m_pdsi_scaled"].peak_breaks or ()
        return week["m_pdsi_scaled"], breaks, _weekly_terms(conn, site, week)
    breaks = settings.event_rules["mci"].peak_breaks or ()
    return found["days"][-1]["mci"], breaks, _mci_terms(conn, settings, site, day)


def _weekly_terms(conn: Connection, site: Site, week: Record) -> Record:
    fit, _ = fits.read_parameters(conn, [site.station_key], weekly.SHAPES)
    number = (week["week_start"].timetuple().tm_yday - 1) // 7
    k, (memory, divisor) = float(fit["irrigated_m_k"][0, number]), weekly.M_PDSI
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
        **{name: float(value) for name, value in zip(TERMS, values[:, 0, -1], strict=True)},
        "weights": dict(zip(TERMS, weights[0].tolist(), strict=True)),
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
        notes.append("No soil reading at emergence: the season starts from 75% of field capacity.")
    return notes
