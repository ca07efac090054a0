"""Regional processes: spells in which a region's mean index stays dry.

A region's days are searched again from its latest day before the change on which no run was open,
and the driver of events stores what differs. Its record follows: the breaks that grade a process,
and the model that gives its return period.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.batches import in_batches
from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products import event_driver
from drought_ops._pipeline.products.event_driver import Search
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.products import processes as store
from drought_ops._store.products import regional
from drought_ops._store.products.events import read_live
from drought_ops._store.products.processes import PROCESSES, Process, RegionIndex, RegionRecord
from drought_ops._store.products.regional import DAY, INDEX_NAMES
from drought_ops.science import _regional
from drought_ops.science._arrays import FloatArray
from drought_ops.science._regional import ProcessRule

_REGION_YEARS = 4000  # A block of this size takes about 150 MB.
_FEWEST_REGION_YEARS = 500
_FIRST_LOOK_BACK = timedelta(days=60)
_REWRITTEN = timedelta(days=366)  # A change from so far back is a refit, or a load of history.
_SETTLED = timedelta(days=90)  # Late data has mostly come in by then.
_FEWEST_TO_GRADE = 5


class DueRegion(NamedTuple):
    region_key: int
    region_id: str
    changed_from: date


class FoundProcesses(NamedTuple):
    since: date  # No run was open before this day. date.min: the whole record was searched.
    processes: list[Process]
    first_date: date | None  # The first day with data, among those read.
    n_years: int  # Of the data read, before the models' last day.


class DaysWritten(NamedTuple):
    """The first and last day that the regions have."""

    first: date
    last: date

    def due_from(self, entry: ledger.Entry) -> date | None:
        """Return the day to search a region from. A new model needs its whole record."""
        first, before = entry.due_from(self.last), _fitted_before(self.last)
        is_outdated = not entry.done_through or _fitted_before(entry.done_through) != before
        return ledger.FROM_START if is_outdated or (first and first < before) else first


def due_blocks(conn: Connection) -> list[list[int]]:
    """Return blocks of region keys for `update_block`."""
    if not (span := _days_written(conn)):
        return []
    sized = [
        (key, max((span.last - max(start, span.first)).days, 0) // 365 + 1)
        for key, entry in ledger.read(conn, "processes").items()
        if (start := span.due_from(entry))
    ]
    # A day's work is cut small enough for the workers to share it.
    share = sum(years for _, years in sized) // 3 + 1
    budget = min(max(share, _FEWEST_REGION_YEARS), _REGION_YEARS)
    return in_batches(sorted(sized, key=lambda item: item[1]), budget)


def update_block(monitor: Monitor, keys: Sequence[int]) -> list[str]:
    """Search those of the regions that are due, and return the kind of each change."""
    settings = monitor.settings
    with monitor.db.begin() as conn:
        lock(conn, "regions", shared=True)
        if not (span := _days_written(conn)):
            return []
        entries = ledger.read(conn, "processes", keys, claim=True)
        ids = store.read_region_ids(conn, keys)
        due = [
            DueRegion(key, ids[key], first)
            for key, entry in entries.items()
            if key in ids and (first := span.due_from(entry))
        ]
        found = _search(conn, settings, due, span)
        known = read_live(conn, PROCESSES, {series: one.since for series, one in found.items()})
        breaks = _update_records(conn, settings, found, known, span)
        entry_of = {region.region_id: entries[region.region_key] for region in due}
        searches = []
        for series, one in found.items():
            entry, own = entry_of[series[0]], breaks.get(series, [])
            is_redefined = span.last - (entry.stale_from or span.last) > _REWRITTEN
            sides = _graded(known[series], own), _graded(one.processes, own)
            searches.append(Search(*sides, entry.done_through, is_redefined))
        changes = event_driver.reconcile(conn, PROCESSES, searches, span.last)
        done = {key: entries[key]._replace(done_through=span.last) for key, _, _ in due}
        ledger.finish(conn, "processes", done)
    return changes


def withdraw_orphans(conn: Connection) -> None:
    """Withdraw the processes of regions that have been removed, unannounced. History stays."""
    if orphans := store.read_orphans(conn):
        known = read_live(conn, PROCESSES, dict.fromkeys(orphans, date.min))
        searches = [Search(processes, []) for processes in known.values()]
        event_driver.reconcile(conn, PROCESSES, searches, journal.covered_through(conn) or date.min)
        store.replace_records(conn, dict.fromkeys(orphans))


def standing_on(
    conn: Connection, settings: Settings, region_id: str, index_name: str, day: date
) -> store.Standing | None:
    """Return a region's processes as known at the end of `day`, by the data as it is now.

    It is None if the region had no record by then.
    """
    series = region_id, index_name
    if not (record := store.read_record_start(conn, series, day)):
        return None
    key, first = record
    stored = read_live(conn, PROCESSES, {series: date.min})[series]
    known = [p for p in stored if p.confirmed_on <= day]
    if known and (known[-1].closed_on or date.max) > day:
        later = known.pop()
        (means,) = regional.read_means(conn, [key], later.start_date, day)
        own = means[INDEX_NAMES.index(index_name)]
        cut = _processes_in(own, later.start_date, series, _rule_of(settings))
        known += [process._replace(event_id=later.event_id) for process in cut[:1]]
    ranked = _ranked(known, _breaks_of(settings, known))
    if not ranked:
        return store.Standing(first, [], [], None, None)
    similar, period, is_beyond = store.compare_last(conn, series, ranked)
    by_id = {process.event_id: process for process in ranked}
    return store.Standing(first, ranked, [by_id[i] for i in similar], period, is_beyond)


def compare_processes(
    conn: Connection, settings: Settings, keys: Sequence[int]
) -> Iterator[Difference]:
    """Compare the regions' processes and records with a search from scratch, unless due."""
    if not (span := _days_written(conn)):
        return
    ids = store.read_region_ids(conn, keys)
    current = [
        DueRegion(key, ids[key], date.min)
        for key, entry in ledger.read(conn, "processes", keys, claim=True).items()
        if key in ids and not span.due_from(entry)
    ]
    found = _search(conn, settings, current, span)
    known = read_live(conn, PROCESSES, dict.fromkeys(found, date.min))
    records = store.read_records(conn, [region.region_id for region in current])
    for series, fresh in found.items():
        (region_id, index_name), record = series, records.get(series)
        search = Search(known[series], fresh.processes)
        yield from event_driver.compare(PROCESSES, region_id, search, _describe)
        wanted = fresh.first_date and (fresh.first_date, _breaks_of(settings, fresh.processes))
        if (record and (record.first_date, record.breaks)) != wanted:
            day, words = fresh.first_date or date.min, ("one record", "another")
            yield Difference(region_id, "region_record", index_name, day, *words, 1)


def _fitted_before(last: date) -> date:
    """Return the day before which a process must have closed to be fitted. It moves once a year."""
    return date((last - _SETTLED).year, 1, 1)


def _days_written(conn: Connection) -> DaysWritten | None:
    """Return the days that the regions have, or None while some are yet to be written."""
    stored = list(regional.read_quarters(conn).values())
    if any(quarter.stale_from for quarter in stored):
        return None
    if stored:
        return DaysWritten(stored[0].start_date, stored[-1].last_date)
    through = journal.covered_through(conn)
    return DaysWritten(through, through) if through else None


def _search(
    conn: Connection, settings: Settings, regions: Sequence[DueRegion], span: DaysWritten
) -> dict[RegionIndex, FoundProcesses]:
    """Search each region from the latest day before its change on which no run was open.

    A few weeks are read first, and more only for the regions that were dry throughout.
    """
    rule, found, back = _rule_of(settings), dict[RegionIndex, FoundProcesses](), _FIRST_LOOK_BACK
    while regions:
        earliest = min(region.changed_from for region in regions)
        first = min(max(max(earliest, span.first) - back, span.first), span.last)
        keys = [region.region_key for region in regions]
        means = regional.read_means(conn, keys, first, span.last)
        means = means.reshape(-1, *means.shape[2:])  # A row for each region and index.
        values, rows = np.ascontiguousarray(means[:, 0]), list(product(regions, INDEX_NAMES))
        before = np.array([(region.changed_from - first).days for region, _ in rows])
        rests = _regional.latest_rests(values, before.clip(0, values.shape[1]), rule)
        is_dry = (values <= rule.dry_threshold) & (np.arange(values.shape[1]) >= rests[:, None])
        may_hold = (is_dry.sum(axis=1) >= rule.dry_days).tolist()
        extents, again = _extents(values, first, span), []
        for row, (rest, (region, name)) in enumerate(zip(rests.tolist(), rows, strict=True)):
            if (series := (region.region_id, name)) in found:
                continue
            if rest < 0 and first > span.first:
                again.append(region)
                continue
            at = max(rest, 0)
            since = first + at * DAY
            processes = (
                _processes_in(means[row, :, at:], since, series, rule) if may_hold[row] else []
            )
            found[series] = FoundProcesses(
                date.min if rest < 0 else since, processes, *extents[row]
            )
        regions, back = list(dict.fromkeys(again)), back * 4
    return found


def _processes_in(
    means: FloatArray, first: date, series: RegionIndex, rule: ProcessRule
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


def _extents(values: FloatArray, first: date, span: DaysWritten) -> list[tuple[date | None, int]]:
    """Return each row's first day with data, and its years of data before the models' last day."""
    is_known = values == values
    days = np.datetime64(first) + is_known.argmax(axis=1)
    days[~is_known.any(axis=1)] = np.datetime64("NaT")  # It is listed as None.
    fitted = is_known[:, : max((_fitted_before(span.last) - first).days, 0)].sum(axis=1)
    return list(zip(days.tolist(), np.rint(fitted / 365.2425).astype(int).tolist(), strict=True))


def _update_records(
    conn: Connection,
    settings: Settings,
    searched: Mapping[RegionIndex, FoundProcesses],
    known: Mapping[RegionIndex, list[Process]],
    span: DaysWritten,
) -> dict[RegionIndex, list[float]]:
    """Bring first days, grade breaks and models up to date, and return the breaks."""
    stored = store.read_records(conn, sorted({region_id for region_id, _ in searched}))
    replaced: dict[RegionIndex, RegionRecord | None] = {}
    regraded = []
    for series, (since, processes, first_date, n_years) in searched.items():
        old = stored.get(series)
        if since == date.min or not old or old.first_date >= since:  # These are all its processes.
            if old or first_date:
                breaks = _breaks_of(settings, processes)
                model = _fit_model(settings, processes, n_years, _fitted_before(span.last))
                replaced[series] = RegionRecord(first_date, breaks, model) if first_date else None
        elif _ended_intensities(processes) != _ended_intensities(known[series]):
            regraded.append(series)
    store.replace_records(conn, replaced)
    moved = {}
    for series, whole in read_live(conn, PROCESSES, dict.fromkeys(regraded, date.min)).items():
        earlier = [process for process in whole if process.start_date < searched[series].since]
        moved[series] = _breaks_of(settings, earlier + searched[series].processes)
    store.save_breaks(conn, moved)
    return {series: r.breaks if r else [] for series, r in (stored | replaced).items()} | moved


def _ended_intensities(processes: Sequence[Process]) -> list[float]:
    return [process.intensity for process in processes if process.closed_on]


def _fit_model(
    settings: Settings, processes: Sequence[Process], n_years: int, before: date
) -> dict[str, Any] | None:
    """Fit the processes that closed before a day, or return None if they carry no model."""
    if not (ended := [p for p in processes if p.closed_on and p.closed_on < before]):
        return None
    # It is slow to load, and is needed once a year.
    from drought_ops.science._joint_model import NoModelError, fit_risk

    lengths = np.array([process.duration_days for process in ended], float)
    intensities = np.array([process.intensity for process in ended])
    try:
        model = fit_risk(lengths, intensities, as_paper=settings.risk_model == "paper").model
    except NoModelError:
        return None
    fields: dict[str, Any] = {
        "n_events": len(ended),
        "n_years": max(n_years, 1),
        "step_days": model.step_days,
        "copula": model.copula.family,
        "theta": float(model.copula.theta),
    }
    for part, marginal in (("duration", model.duration), ("severity", model.severity)):
        fields[f"{part}_dist"] = marginal.family
        fields[f"{part}_parameters"] = marginal.used_parameters
    return fields


def _rule_of(settings: Settings) -> ProcessRule:
    return ProcessRule(*(getattr(settings, f"process_{n}") for n in ProcessRule._fields))


def _breaks_of(settings: Settings, processes: Sequence[Process]) -> list[float]:
    """Return the least intensity of grades 2 to 4, or none while too few have ended."""
    ended = _ended_intensities(processes)
    if len(ended) < _FEWEST_TO_GRADE:
        return []
    return _regional.process_grade_breaks(ended, settings.process_grade_percentiles)


def _graded(processes: Sequence[Process], breaks: Sequence[float]) -> list[Process]:
    return [one._replace(grade=_regional.process_grade(one.intensity, breaks)) for one in processes]


def _ranked(processes: Sequence[Process], breaks: Sequence[float]) -> list[Process]:
    intensities = np.array([process.intensity for process in processes])
    return [
        p._replace(grade=p.grade if breaks else 0, rank=1 + int((intensities > p.intensity).sum()))
        for p in _graded(processes, breaks)
    ]


def _describe(process: Process) -> str:
    return f"{process.status} to {process.end_date}, intensity {process.intensity:.4g}"
