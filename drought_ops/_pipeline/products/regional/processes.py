"""Searching the regions' days for processes, and reconciling them with those already known."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._clock import today
from drought_ops._pipeline.indices.batches import in_batches
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.events import reconcile
from drought_ops._pipeline.products.regional.standing import breaks_of, processes_in, rule_of
from drought_ops._settings import Settings
from drought_ops._store.db import journal
from drought_ops._store.db.connection import lock
from drought_ops._store.products.events import Change, read_announced, save_alerts
from drought_ops._store.products.regional import days, quarters
from drought_ops._store.products.regional import processes as store
from drought_ops._store.products.regional.processes import Due, Process, Record, Series
from drought_ops._store.products.regional.quarters import DAY
from drought_ops.science._arrays import FloatArray
from drought_ops.science._regional import latest_rests, process_grade

_REGION_YEARS = 4000  # A block of this size takes about 150 MB.
_FEWEST_REGION_YEARS = 500
_FIRST_LOOK_BACK = timedelta(days=60)
_REWRITTEN = timedelta(days=366)  # A change from so far back is a refit, or a load of history.
_SETTLED = timedelta(days=90)  # Late data has mostly come in by then.


class Searched(NamedTuple):
    since: date  # No run was open before this day. date.min: the whole record was searched.
    processes: list[Process]
    first_date: date | None  # The first day with data, among those read.
    n_years: int  # Of the data read, before the models' last day.


class Span(NamedTuple):
    first: date
    last: date

    @property
    def fitted_before(self) -> date:
        """Models take the processes that closed before this day, and so are fitted once a year."""
        return date((self.last - _SETTLED).year, 1, 1)

    def start_of(self, due: Due) -> date | None:
        """Return the first day that a region must be searched from, if any."""
        if (
            due.fitted_before != self.fitted_before
            or (due.stale_from or date.max) < due.fitted_before
        ):
            return date.min
        return due.stale_from


def finished_span(conn: Connection) -> Span | None:
    """Return the days that the regions have, or None while some are yet to be written."""
    stored = list(quarters.read_quarters(conn).values())
    if any(quarter.stale_from for quarter in stored):
        return None
    if stored:
        return Span(stored[0].start_date, stored[-1].last_date)
    through = journal.covered_through(conn)
    return Span(through, through) if through else None


def due_blocks(conn: Connection) -> list[list[int]]:
    if not (span := finished_span(conn)):
        return []
    sized = [
        (due.region_key, max((span.last - max(start, span.first)).days, 0) // 365 + 1)
        for due in store.read_due(conn)
        if (start := span.start_of(due))
    ]
    # A day's work is cut small enough for the workers to share it.
    budget = min(
        max(sum(years for _, years in sized) // 3 + 1, _FEWEST_REGION_YEARS), _REGION_YEARS
    )
    return in_batches(sorted(sized, key=lambda item: item[1]), budget)


def update_block(monitor: Monitor, keys: Sequence[int]) -> Counter[str]:
    settings = monitor.settings
    with monitor.db.begin() as conn:
        lock(conn, "regions", shared=True)
        if not (span := finished_span(conn)):
            return Counter()
        starts = {due: day for due in store.read_due(conn, keys) if (day := span.start_of(due))}
        searched = search(conn, settings, starts, span)
        known = store.read_processes(conn, {series: s.since for series, s in searched.items()})
        breaks = _update_records(conn, settings, searched, known, span)
        changes = _reconcile(conn, list(starts), searched, known, breaks, span.last)
        store.save_progress(conn, [due.region_key for due in starts], span.last, span.fitted_before)
    return Counter(change.change for change in changes)


def withdraw_orphans(conn: Connection) -> None:
    """Withdraw the processes of regions that have been removed. Their history stays."""
    orphans = store.read_orphans(conn)
    through = journal.covered_through(conn) or date.min
    changes = [c for known in orphans.values() for c in reconcile.changes(known, [], through)]
    store.save_changes(conn, changes)
    store.replace_records(conn, dict.fromkeys(orphans))


def search(
    conn: Connection, settings: Settings, starts: Mapping[Due, date], span: Span
) -> dict[Series, Searched]:
    """Search each region from the latest day before its start on which no run was open.

    A few weeks are read first, and more only for the regions that were dry throughout.
    """
    rule, found, back = rule_of(settings), dict[Series, Searched](), _FIRST_LOOK_BACK
    while starts:
        first = max(max(min(starts.values()), span.first) - back, span.first)
        first = min(first, span.last)
        means = days.read_means(conn, [due.region_key for due in starts], first, span.last)
        means = means.reshape(-1, *means.shape[2:])
        values, each = np.ascontiguousarray(means[:, 0]), len(days.INDEX_NAMES)
        before = np.repeat([(start - first).days for start in starts.values()], each)
        rests = latest_rests(values, before.clip(0, values.shape[1]), rule)
        is_dry = (values <= rule.dry_threshold) & (np.arange(values.shape[1]) >= rests[:, None])
        may_hold = (is_dry.sum(axis=1) >= rule.dry_days).tolist()
        extents, again = _extents(values, first, span), {}
        for row, (rest, (due, name)) in enumerate(
            zip(rests.tolist(), product(starts, days.INDEX_NAMES), strict=True)
        ):
            if (series := (due.region_id, name)) in found:
                continue
            if rest < 0 and first > span.first:
                again[due] = starts[due]
                continue
            at, (first_date, n_years) = max(rest, 0), extents[row]
            since = first + at * DAY
            processes = (
                processes_in(means[row, :, at:], since, series, rule) if may_hold[row] else []
            )
            found[series] = Searched(
                date.min if rest < 0 else since, processes, first_date, n_years
            )
        starts, back = again, back * 4
    return found


def _extents(values: FloatArray, first: date, span: Span) -> list[tuple[date | None, int]]:
    """Return each row's first day with data, and its years of data before the models' last day."""
    is_known = values == values
    days = np.datetime64(first) + is_known.argmax(axis=1)
    days[~is_known.any(axis=1)] = np.datetime64("NaT")  # It is listed as None.
    fitted = is_known[:, : max((span.fitted_before - first).days, 0)].sum(axis=1)
    return list(zip(days.tolist(), np.rint(fitted / 365.2425).astype(int).tolist(), strict=True))


def _update_records(
    conn: Connection,
    settings: Settings,
    searched: Mapping[Series, Searched],
    known: Mapping[Series, list[Process]],
    span: Span,
) -> dict[Series, list[float]]:
    """Bring first days, grade breaks and models up to date, and return the breaks."""
    stored = store.read_records(conn, sorted({region_id for region_id, _ in searched}))
    replaced: dict[Series, Record | None] = {}
    regraded = []
    for series, (since, processes, first_date, n_years) in searched.items():
        old = stored.get(series)
        if since == date.min or not old or old.first_date >= since:  # These are all its processes.
            if old or first_date:
                breaks = breaks_of(settings, processes)
                model = _fit(settings, processes, n_years, span.fitted_before)
                replaced[series] = Record(first_date, breaks, model) if first_date else None
        elif _ended(processes) != _ended(known[series]):
            regraded.append(series)
    store.replace_records(conn, replaced)
    moved = {
        series: breaks_of(
            settings,
            [p for p in whole if p.start_date < searched[series].since]
            + searched[series].processes,
        )
        for series, whole in store.read_processes(conn, dict.fromkeys(regraded, date.min)).items()
    }
    store.save_breaks(conn, moved)
    return {series: r.breaks if r else [] for series, r in (stored | replaced).items()} | moved


def _ended(processes: Sequence[Process]) -> list[float]:
    return [process.intensity for process in processes if process.closed_on]


def _fit(
    settings: Settings, processes: Sequence[Process], n_years: int, before: date
) -> dict[str, Any] | None:
    if not (ended := [p for p in processes if p.closed_on and p.closed_on < before]):
        return None
    from drought_ops.science._joint_model import NoModelError, fit_risk

    lengths = np.array([(p.end_date - p.start_date).days + 1.0 for p in ended])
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
        fields[f"{part}_parameters"] = marginal.parameters[: marginal.n_parameters].tolist()
    return fields


def _reconcile(
    conn: Connection,
    regions: Sequence[Due],
    searched: Mapping[Series, Searched],
    known: Mapping[Series, list[Process]],
    breaks: Mapping[Series, list[float]],
    through: date,
) -> list[Change[Process]]:
    def graded(processes: Sequence[Process]) -> list[Process]:
        return [
            p._replace(grade=process_grade(p.intensity, breaks.get(p[:2], ()))) for p in processes
        ]

    before = {s: graded(old) for s, old in known.items() if old or searched[s].processes}
    matched = {s: reconcile.match(old, graded(searched[s].processes)) for s, old in before.items()}
    ids = iter(store.new_ids(conn, sum(not p.event_id for ps in matched.values() for p in ps)))
    by_id = {due.region_id: due for due in regions}
    ongoing = [p.event_id for old in before.values() for p in old if not p.closed_on]
    announced = read_announced(conn, ongoing, are_regional=True)
    is_live = reconcile.is_live(through, today())
    changes: list[Change[Process]] = []
    alerts: list[Change[Process]] = []
    for series, processes in matched.items():
        due = by_id[series[0]]
        now = [p if p.event_id else p._replace(event_id=next(ids)) for p in processes]
        made = list(reconcile.changes(before[series], now, through))
        if due.last_date is None:  # The past's onsets would double the history, and add nothing.
            made = [c for c in made if c.change != "onset" or not c.event.closed_on]
        changes += made
        alerts += reconcile.alerts(
            before[series],
            made,
            through=through,
            detected_until=due.last_date,
            is_redefined=due.is_redefined or through - (due.stale_from or through) > _REWRITTEN,
            is_live=is_live,
            announced=announced,
        )
    store.save_changes(conn, changes)
    save_alerts(conn, alerts, are_regional=True)
    return changes
