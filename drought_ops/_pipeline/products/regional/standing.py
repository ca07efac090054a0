"""A region's processes as they stood on a past data day, by the data as it is now."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection

from drought_ops._settings import Settings
from drought_ops._store.products.regional import days
from drought_ops._store.products.regional.processes import Process, Series, read_processes
from drought_ops._store.products.regional.standing import (
    Ranked,
    Standing,
    compare_last,
    read_record,
)
from drought_ops.science import _regional
from drought_ops.science._arrays import FloatArray

_FEWEST_TO_GRADE = 5


def rule_of(settings: Settings) -> _regional.ProcessRule:
    return _regional.ProcessRule(
        *(getattr(settings, f"process_{n}") for n in _regional.ProcessRule._fields)
    )


def breaks_of(settings: Settings, processes: Sequence[Process]) -> list[float]:
    """Return the least intensity of grades 2 to 4, or none while too few have ended."""
    ended = [process.intensity for process in processes if process.closed_on]
    if len(ended) < _FEWEST_TO_GRADE:
        return []
    return _regional.process_grade_breaks(ended, settings.process_grade_percentiles)


def processes_in(
    means: FloatArray, first: date, series: Series, rule: _regional.ProcessRule
) -> list[Process]:
    """Search a region's means and areas of one index, before whose first day no run is open."""
    at, day = first.toordinal(), date.fromordinal
    return [
        Process(
            *series,
            day(at + found.first),
            day(at + found.last),
            day(at + found.confirmed),
            day(at + found.closed) if found.ending else None,
            _regional.ENDINGS[found.ending],
            found.intensity,
            found.peak_area_pct,
            "ended" if found.ending else "ongoing",
        )
        for found in _regional.find_processes(means[0], means[1], rule)
    ]


def standing_on(
    conn: Connection, settings: Settings, region_id: str, index_name: str, day: date
) -> Standing | None:
    """Return what was known at the end of `day`, or None if the region had no record by then."""
    series = region_id, index_name
    if not (record := read_record(conn, series, day)):
        return None
    key, first = record
    known = [p for p in read_processes(conn, {series: date.min})[series] if p.confirmed_on <= day]
    if known and (known[-1].closed_on or date.max) > day:
        later = known.pop()
        means = days.read_means(conn, [key], later.start_date, day)[0]
        cut = processes_in(
            means[days.INDEX_NAMES.index(index_name)], later.start_date, series, rule_of(settings)
        )
        known += [process._replace(event_id=later.event_id) for process in cut[:1]]
    ranked = _ranked(known, breaks_of(settings, known))
    years = (day + timedelta(days=1) - first).days / 365.2425
    if not ranked:
        return Standing(first, round(years), [], [], None, None)
    similar, period, is_beyond = compare_last(conn, series, ranked)
    by_id = {process.event_id: process for process in ranked}
    return Standing(first, round(years), ranked, [by_id[i] for i in similar], period, is_beyond)


def _ranked(processes: Sequence[Process], breaks: Sequence[float]) -> list[Ranked]:
    intensities = np.array([process.intensity for process in processes])
    return [
        Ranked(
            p.event_id,
            p.start_date,
            p.end_date,
            (p.end_date - p.start_date).days + 1,
            p.intensity,
            p.peak_area_pct,
            _regional.process_grade(p.intensity, breaks) if breaks else None,
            1 + int((intensities > p.intensity).sum()),
            p.status,
            p.closed_on,
        )
        for p in processes
    ]
