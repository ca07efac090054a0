"""A study's findings as one HTML file."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from drought_ops import _clock
from drought_ops._bulletin.atlas import Atlas
from drought_ops._bulletin.letterhead import basemap
from drought_ops._bulletin.templating import environment, read_overrides, render
from drought_ops._bulletin.words import Words
from drought_ops._settings import Settings
from drought_ops._settings.croppings import Names, declared_names
from drought_ops._store.db import journal
from drought_ops._store.products.studies import read_grades
from drought_ops._studies import figures, scenario_figures
from drought_ops._studies.findings import Findings, decimals, records
from drought_ops._studies.yield_losses import threshold_config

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


def words(
    language: str,
    overrides: Mapping[str, str],
    grades: Sequence[Mapping[str, Any]] = (),
    names: Names | None = None,
) -> Words:
    return Words(language, overrides, grades, folder="studies", names=names)


def written_notes(t: Words, found: Findings) -> list[str]:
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
    overrides, grades = read_overrides(settings.home), read_grades(conn)
    t = words(settings.language, overrides, grades, declared_names(settings))
    frames = found.tables | found.summaries
    drawn: dict[str, Any]
    if name == "scenario":
        lon, lat = stations["lon"], stations["lat"]
        atlas = Atlas(basemap(conn), lon, lat, settings.region_reach_km, t.named)
        drawn = scenario_figures.draw(t, frames, stations, atlas)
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
        notes=written_notes(t, found),
        rows={table: records(frames[table]) for table in shown},
        figures=drawn,
        config=None if thresholds is None else threshold_config(thresholds),
    )
