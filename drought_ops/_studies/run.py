"""Run a study, replace its stored results, and write its report."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drought_ops._errors import DroughtOpsError
from drought_ops._files import write_atomically
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.inputs.storage import resample
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.products import studies as store
from drought_ops._studies import report, scenario, skill, vegetation, yields
from drought_ops._studies.findings import Findings

_STUDIES: dict[str, tuple[Callable[..., Findings], tuple[str, ...]]] = {
    "skill": (skill.study_skill, skill.TABLES),
    "yield": (yields.study_yield, yields.TABLES),
    "vegetation": (vegetation.study_vegetation, vegetation.TABLES),
    "scenario": (scenario.study_scenario, scenario.TABLES),
}
_GRIDS = {"vegetation": "ndvi_raster", "scenario": "scenario"}


@dataclass(frozen=True)
class Outcome:
    findings: Findings
    notes: list[str]
    report: Path


def run_study(monitor: Monitor, name: str, output: Path | None = None, **options: Any) -> Outcome:
    """With too little data for any result, the old results go and the error says what is needed."""
    study, tables = _STUDIES[name]
    settings = monitor.settings
    usual = settings.home / "studies" / f"{name}.html"
    # In a transaction of its own, so that ingest need not wait for the study.
    with monitor.db.begin() as conn:
        unread = resample(conn, settings, _GRIDS[name]) if name in _GRIDS else []
    with recorded(monitor, f"study {name}"), monitor.db.begin() as conn:
        lock(conn, f"study.{name}")
        stations, found = store.read_stations(conn), Findings()
        if stations.empty:
            found.note("no_indices")
        else:
            found = study(conn, settings, stations, **options)
        if unread:
            found.note("not_resampled", *unread)
        if found.tables and (behind := store.stations_behind(conn)):
            found.note("indices_behind", *behind)
        if found.tables and (stale := stale_fits(conn, settings)):
            found.note("fits_stale", *(fit.station_id for fit in stale))
        for table in tables:
            store.replace_results(conn, table, found.tables.get(table))
        if found.tables:
            page = report.render_report(conn, settings, name, found, stations)
            write_atomically(output or usual, page.encode())
        else:
            usual.unlink(missing_ok=True)
        is_synthetic = journal.is_synthetic(conn)
    english = report.words("en", {})
    notes = report.written_notes(english, found)
    if not found.tables:
        raise DroughtOpsError("\n".join(notes))
    if is_synthetic:
        notes.append(english("synthetic"))
    return Outcome(found, notes, output or usual)
