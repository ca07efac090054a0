"""Run a study, replace its stored results, and write its report as one HTML file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from drought_ops import _clock
from drought_ops._bulletin.letterhead import basemap
from drought_ops._bulletin.maps import Atlas
from drought_ops._bulletin.templating import Words, environment, read_overrides, render
from drought_ops._errors import DroughtOpsError
from drought_ops._files import write_atomically
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.inputs.storage import resample
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._settings import Settings
from drought_ops._settings.croppings import declared_names
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.products import studies as store
from drought_ops._studies import figures, scenario, skill, vegetation, yields
from drought_ops._studies.findings import Findings, decimals, records

_PLACES_NAMED = 12
# Tables with a row for every station, model and class are too long for a page.
_SQL_ONLY = {
    "scenario_frequency",
    "skill_class",
    "skill_palmer_class",
    "skill_record",
    "skill_rsm_class",
    "yield_season",
}


@dataclass(frozen=True)
class _Study:
    run: Callable[..., Findings]
    tables: tuple[str, ...]
    grid_kind: str | None = None  # Of the input files that it needs sampled at every station.


_STUDIES = {
    "skill": _Study(skill.study_skill, skill.TABLES),
    "yield": _Study(yields.study_yield, yields.TABLES),
    "vegetation": _Study(vegetation.study_vegetation, vegetation.TABLES, "ndvi_raster"),
    "scenario": _Study(scenario.study_scenario, scenario.TABLES, "scenario"),
}


@dataclass(frozen=True)
class StudyOutcome:
    findings: Findings
    notes: list[str]
    report: Path


def run_study(
    monitor: Monitor, name: str, output: Path | None = None, **options: Any
) -> StudyOutcome:
    """Run a study, store its tables and write its report.

    With too little data for any result, the old results go and the error says what is needed.
    """
    study, settings = _STUDIES[name], monitor.settings
    usual = settings.home / "studies" / f"{name}.html"
    # In a transaction of its own, so that ingest need not wait for the study.
    with monitor.db.begin() as conn:
        unread = resample(conn, settings, study.grid_kind) if study.grid_kind else []
    with recorded(monitor, f"study {name}"), monitor.db.begin() as conn:
        lock(conn, f"study.{name}")
        stations, found = store.read_stations(conn), Findings()
        if stations.empty:
            found.note("no_indices")
        else:
            found = study.run(conn, settings, stations, **options)
        if unread:
            found.note("not_resampled", *unread)
        if found.tables and (behind := store.stations_behind(conn)):
            found.note("indices_behind", *behind)
        if found.tables and (stale := stale_fits(conn, settings)):
            found.note("fits_stale", *(fit.station_id for fit in stale))
        for table in study.tables:
            store.replace_results(conn, table, found.tables.get(table))
        if found.tables:
            page = render_report(conn, settings, name, found, stations)
            write_atomically(output or usual, page.encode())
        else:
            usual.unlink(missing_ok=True)
        is_synthetic = journal.is_synthetic(conn)
    english = Words("en", {}, folder="studies")
    notes = _worded_notes(english, found)
    if not found.tables:
        raise DroughtOpsError("\n".join(notes))
    if is_synthetic:
        notes.append(english("synthetic"))
    return StudyOutcome(found, notes, output or usual)


def _worded_notes(t: Words, found: Findings) -> list[str]:
    return [
        t(
            f"note.{key}",
            places=t("places", named=places[:_PLACES_NAMED], more=len(places[_PLACES_NAMED:])),
            **dict(values),
        )
        for (key, values), places in found.notes.items()
    ]


def render_report(
    conn: Connection, settings: Settings, name: str, found: Findings, stations: pd.DataFrame
) -> str:
    """Return a study's report as HTML."""
    overrides, grades = read_overrides(settings.home), store.read_grades(conn)
    t = Words(settings.language, overrides, grades, "studies", declared_names(settings))
    frames = found.tables | found.summaries
    drawn: dict[str, Any]
    if name == "scenario":
        lon, lat = stations["lon"], stations["lat"]
        atlas = Atlas(basemap(conn), lon, lat, settings.region_reach_km, t.named)
        drawn = figures.draw_scenarios(t, frames, stations, atlas)
    else:
        drawn = figures.draw(t, frames)
    templates = environment(overrides)
    templates.filters.update(t.filters)
    templates.globals.update(t=t, decimals=decimals)
    thresholds = frames.get("yield_threshold")
    shown = set(frames) - _SQL_ONLY
    return render(
        templates,
        f"studies/{name}.html",
        name=name,
        language=settings.language,
        today=_clock.today(),
        baseline=settings.baseline,
        is_synthetic=journal.is_synthetic(conn),
        notes=_worded_notes(t, found),
        rows={table: records(frames[table]) for table in shown},
        figures=drawn,
        config=None if thresholds is None else yields.threshold_config(thresholds),
    )
