"""Running the run-theory engine over stations' stored indices."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.db.bulk import read_series
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.indices.rows import DAY_COLUMN
from drought_ops._store.products.events import Event, EventYear
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, latest_true
from drought_ops.science._calendar import Periods, Years, week_start
from drought_ops.science._runs import ENDINGS, Rule, find_runs_by_row

_LATE_REPORTS = timedelta(days=7)  # The search resumes before the days that may yet be corrected.


class Found(NamedTuple):
    events: list[Event]
    years: list[EventYear]  # those that start on or after the first day read, or were begun


def step_start(step: str, day: date) -> date:
    """Return the first day of the day, week or month that holds a day."""
    return week_start(day) if step == "week" else day.replace(day=1) if step == "month" else day


def find_events(
    conn: Connection,
    settings: Settings,
    index_name: str,
    since: Mapping[int, date],
    last: date,
    begun: Mapping[int, EventYear] | None = None,
) -> dict[int, Found]:
    """Return each station's events from its day, before which no run may be open, up to `last`.

    `begun` has the stored year of each station whose day is that year's `rest_on`.
    """
    if not since:
        return {}
    index = EVENT_INDICES[index_name]
    table, column = index.table, index.column
    years = Years(min(*since.values(), last).year, last.year)
    days = np.arange(len(years.days))
    periods = {"week": years.weeks, "month": years.months}.get(index.step, Periods(days, days, 365))
    starts, ends = years.days[periods.starts], years.days[periods.ends]
    in_season, is_mature = "crop IS NOT NULL", "drought_store.has_flag(flags, 'mature')"
    columns = {column: "f4"} | ({in_season: "?", is_mature: "?"} if index.is_within_season else {})
    is_irrigated = (
        "flags & (drought_store.flag('irrigated') | drought_store.flag('needs_irrigation')) > 0"
    )
    if index.stations == "named_by_crop":
        columns[is_irrigated] = "?"
    stored = read_series(
        conn, table, columns, list(since), list(since.values()), last, day=DAY_COLUMN[table]
    )
    cells = stored["place"], np.searchsorted(starts, stored["day"])
    values = np.full((len(since), len(starts)), np.nan)
    has_row, is_expected, is_harvest = np.zeros((3, *values.shape), bool)
    values[cells], has_row[cells] = stored[column], True
    if is_irrigated in stored:  # Its grades hold only for a season that can be, and is, rain-fed.
        values[cells] = np.where(stored[is_irrigated], np.nan, stored[column])
    is_expected[cells], is_harvest[cells] = (
        stored.get(in_season, True),
        stored.get(is_mature, False),
    )

    rule = Rule(**settings.event_rules[index_name].model_dump())
    breaks = None
    if rule.rarity_years:
        breaks = read_parameters(conn, list(since), {"event_breaks": (3,)})[0]["event_breaks"]
    series = _Series(
        index_name,
        starts.tolist(),
        ends.tolist(),
        periods.ends - periods.starts + 1,
        np.searchsorted(periods.starts, years.years.starts),
    )
    stop = int(np.searchsorted(ends, np.datetime64(last), side="right"))
    firsts = np.minimum(np.searchsorted(starts, np.array(list(since.values()), "M8[D]")), stop)
    at_rest, found = np.zeros(values.shape, bool), {key: Found([], []) for key in since}
    places, sizes, at_rest[:, :stop] = find_runs_by_row(
        values[:, :stop], rule, series.days[:stop], is_harvest[:, :stop], firsts, breaks
    )
    for event in _events(list(since), series, places, sizes):
        found[event.station_key].events.append(event)
    step = np.arange(len(starts))
    is_read = (step >= firsts[:, None]) & (step < stop)
    marks = np.stack([is_expected, ~np.isnan(values), has_row]) & is_read
    settled = int(np.searchsorted(starts, np.datetime64(last - _LATE_REPORTS)))
    for year in _years(list(since), series, firsts, marks, at_rest, settled, begun or {}):
        found[year.station_key].years.append(year)
    return found


class _Series(NamedTuple):
    index_name: str
    starts: list[date]
    ends: list[date]
    days: IntArray
    year_starts: IntArray


def _events(keys: list[int], series: _Series, places: IntArray, sizes: FloatArray) -> list[Event]:
    starts, ends = series.starts, series.ends
    return [
        Event(
            keys[row],
            series.index_name,
            starts[first],
            ends[last],
            severity,
            peak,
            grade,
            [ends[step] for step in reached[:grade]],
            ends[closed] if ending else None,
            ENDINGS[ending],
            "ended" if ending else "ongoing",
        )
        for (first, last, closed, ending, grade, *reached, row), (severity, peak) in zip(
            places.tolist(), sizes.tolist(), strict=True
        )
    ]


def _years(
    keys: list[int],
    series: _Series,
    firsts: IntArray,
    marks: BoolArray,
    at_rest: BoolArray,
    settled: int,
    begun: Mapping[int, EventYear],
) -> Iterator[EventYear]:
    """`marks` holds the steps read that are expected, that are valid, and that have a row."""
    starts = series.year_starts
    counts = np.zeros((*marks.shape[:2], marks.shape[2] + 1), np.int32)
    np.cumsum(marks * series.days.astype(np.int32), axis=-1, out=counts[..., 1:])
    stops, rest = np.append(starts[1:], marks.shape[2]), latest_true(at_rest)
    rests = rest[:, np.minimum(stops - 1, settled)]
    whole = (counts[..., stops] - counts[..., starts]).transpose(1, 2, 0).tolist()
    before = np.take_along_axis(counts, rests[None], axis=-1) - counts[..., starts]
    for key, first, *by_year in zip(
        keys,
        firsts.tolist(),
        whole,
        before.transpose(1, 2, 0).tolist(),
        rest[:, starts].tolist(),
        rests.tolist(),
        strict=True,
    ):
        old = begun.get(key)
        for start, (expected, valid, stored), until, resume, at in zip(
            starts.tolist(), *by_year, strict=True
        ):
            year, rest_on = series.starts[start].year, series.starts[at] if at >= start else None
            if old and old.year == year:
                resume_on = old.resume_on
                earlier = old.expected_before_rest, old.valid_before_rest
            elif stored and start >= first:
                resume_on, earlier = series.starts[resume], (0, 0)
            else:
                continue
            yield EventYear(
                key,
                series.index_name,
                year,
                earlier[0] + expected,
                earlier[1] + valid,
                resume_on,
                rest_on,
                earlier[0] + until[0] if rest_on else 0,
                earlier[1] + until[1] if rest_on else 0,
            )
