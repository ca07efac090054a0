"""Running the run-theory engine over stations' stored indices."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.indices import flags
from drought_ops._settings import Settings
from drought_ops._settings.agronomy import IndexName
from drought_ops._store.events import Event, EventYear
from drought_ops._store.indices import DAY_COLUMN
from drought_ops._store.series import read_series
from drought_ops._store.sites import Site
from drought_ops.science._arrays import BoolArray, FloatArray, latest_true
from drought_ops.science._calendar import Periods, Years
from drought_ops.science._runs import ENDINGS, Rule, Runs, find_runs

SOURCES: dict[IndexName, tuple[str, str]] = {
    "cwdi_wp": ("index_daily", "cwdi_wp"),
    "m_pdsi_scaled": ("index_weekly", "m_pdsi_scaled"),
    "mci": ("index_daily", "mci"),
    "spei_3": ("index_monthly", "spei[3]"),
}


class Found(NamedTuple):
    events: list[Event]
    years: list[EventYear]  # those that start on or after the first day read, or with the record


def makes_events(site: Site, index_name: str) -> bool:
    """The grade table was derived for rain-fed spring maize, and holds only there."""
    return index_name != "cwdi_wp" or (site.cropping == "spring_maize" and site.is_rain_fed)


def find_events(
    conn: Connection,
    settings: Settings,
    index_name: IndexName,
    since: Mapping[int, date],
    last: date,
) -> dict[int, Found]:
    """Return each station's events from its day, before which no run may be open, up to `last`."""
    if not since:
        return {}
    table, column = SOURCES[index_name]
    years = Years(min(*since.values(), last).year, last.year)
    days = np.arange(len(years.days))
    periods = {"index_weekly": years.weeks, "index_monthly": years.months}.get(
        table, Periods(days, days, 365)
    )
    starts, ends = years.days[periods.starts], years.days[periods.ends]
    in_season, is_mature = "crop IS NOT NULL", f"flags & {flags.MATURE} > 0"
    columns = {column: "f4"} | ({in_season: "?", is_mature: "?"} if index_name == "cwdi_wp" else {})
    stored = read_series(
        conn, table, columns, list(since), list(since.values()), last, day=DAY_COLUMN[table]
    )
    cells = stored["place"], np.searchsorted(starts, stored["day"])
    values = np.full((len(since), len(starts)), np.nan)
    has_row, is_expected, is_harvest = np.zeros((3, *values.shape), bool)
    values[cells], has_row[cells] = stored[column], True
    is_expected[cells], is_harvest[cells] = (
        stored.get(in_season, True),
        stored.get(is_mature, False),
    )

    rule = Rule(**settings.event_rules[index_name].model_dump())
    series = _Series(
        index_name,
        starts.tolist(),
        ends.tolist(),
        periods.ends - periods.starts + 1,
        np.searchsorted(periods.starts, years.years.starts),
    )
    stop = np.searchsorted(ends, np.datetime64(last), side="right")
    found = {}
    for i, (key, day) in enumerate(since.items()):
        steps = slice(min(int(np.searchsorted(starts, np.datetime64(day))), int(stop)), int(stop))
        runs = find_runs(
            values[i, steps], rule, step_days=series.days[steps], is_harvest=is_harvest[i, steps]
        )
        found[key] = Found(
            _events(key, series, runs, steps.start),
            _years(key, series, runs, steps, values[i], is_expected[i], has_row[i]),
        )
    return found


class _Series(NamedTuple):
    index_name: str
    starts: list[date]
    ends: list[date]
    days: np.typing.NDArray[np.integer]
    year_starts: np.typing.NDArray[np.integer]


def _events(key: int, series: _Series, runs: Runs, offset: int) -> list[Event]:
    starts, ends = series.starts, series.ends
    return [
        Event(
            key,
            series.index_name,
            starts[offset + first],
            ends[offset + last],
            severity,
            peak,
            grade,
            [ends[offset + step] for step in reached[:grade]],
            ends[offset + closed] if ending else None,
            ENDINGS[ending],
            "ended" if ending else "ongoing",
        )
        for first, last, closed, ending, grade, reached, severity, peak in zip(
            *(column.tolist() for column in runs[:-1]), strict=True
        )
    ]


def _years(
    key: int,
    series: _Series,
    runs: Runs,
    steps: slice,
    values: FloatArray,
    is_expected: BoolArray,
    has_row: BoolArray,
) -> list[EventYear]:
    is_read = np.zeros(len(values), bool)
    is_read[steps] = True
    expected, valid, stored = (
        np.add.reduceat(series.days * (marked & is_read), series.year_starts).tolist()
        for marked in (is_expected, ~np.isnan(values), has_row)
    )
    rest = steps.start + latest_true(runs.at_rest)
    return [
        EventYear(
            key,
            series.index_name,
            series.starts[start].year,
            expected[y],
            valid[y],
            series.starts[rest[start - steps.start]],
        )
        for y, start in enumerate(series.year_starts.tolist())
        if stored[y] and start >= steps.start
    ]
