"""The step that keeps the events in line with the indices."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._clock import today
from drought_ops._pipeline.indices.batches import STATION_YEARS, in_batches, isolating, raise_for
from drought_ops._pipeline.indices.plan import DAY
from drought_ops._pipeline.indices.staleness import digest, quick_digest
from drought_ops._pipeline.monitor import Monitor, map_blocks, recorded
from drought_ops._pipeline.products.events import flash, reconcile
from drought_ops._pipeline.products.events.find import find_events, step_start
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.inputs import marks, sites
from drought_ops._store.products import events as store


@dataclass(frozen=True)
class Detected:
    stations: int
    changes: dict[str, int]


class _Job(NamedTuple):
    site: sites.Site | None  # None for a station that no longer has indices
    due: store.Due
    recipe: str
    changed_from: date  # date.min: from the start


def detect_events(monitor: Monitor) -> Detected:
    with recorded(monitor, "events"):
        with monitor.db.begin() as conn:
            through, jobs = plan_detection(conn, monitor.settings)
        years = {
            key: through.year - max(job.changed_from, job.due.first_date or through).year + 1
            for key, job in jobs.items()
        }
        # A day's work is cut small enough for the workers to share it.
        budget = min(max(sum(years.values()) // 4, STATION_YEARS), 6 * STATION_YEARS)
        blocks = in_batches(sorted(years.items(), key=lambda item: item[1]), budget)
        outcomes = map_blocks(monitor, _detect_block, blocks, "Events")
        named = {key: job.site.station_id if job.site else key for key, job in jobs.items()}
        raise_for(
            "Detection",
            [f"{named[key]}: {cause}" for _, failed in outcomes for key, cause in failed.items()],
        )
    return Detected(len(jobs), dict(sum((counts for counts, _ in outcomes), Counter())))


def plan_detection(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> tuple[date, dict[int, _Job]]:
    through = journal.covered_through(conn) or date.min
    by_key = {site.station_key: site for site in sites.read_sites(conn, keys)}
    rules = digest({name: rule.model_dump() for name, rule in settings.event_rules.items()})
    limited = [name for name, index in EVENT_INDICES.items() if index.stations != "all"]
    jobs = {}
    for key, due in store.read_due(conn, keys).items():
        site = by_key.get(key) if due.last_date else None
        makes = [site and site.makes_events(name) for name in limited]
        recipe = quick_digest(rules, due.index_recipe, str(due.first_date), makes)
        if recipe != due.recipe or due.detected_until is None:
            jobs[key] = _Job(site, due, recipe, date.min)
        elif (
            due.changed_from
            or due.detected_until > through
            or (due.has_ongoing and due.detected_until < through)
        ):
            changed_from = min(due.changed_from or date.max, min(due.detected_until, through) + DAY)
            jobs[key] = _Job(site, due, recipe, changed_from)
    return through, jobs


def _detect_block(monitor: Monitor, keys: Sequence[int]) -> tuple[Counter[str], dict[int, str]]:
    counts: Counter[str] = Counter()
    return counts, isolating(lambda some: counts.update(_detect(monitor, some)), keys)


def _detect(monitor: Monitor, keys: Sequence[int]) -> list[str]:
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites.claim(conn, keys)
        through, jobs = plan_detection(conn, monitor.settings, keys)
        made = [
            c
            for name in EVENT_INDICES
            for c in _one_index(conn, monitor.settings, name, jobs, through)
        ]
        _flashes(conn, jobs, through)
        store.save_progress(conn, through, {key: job.recipe for key, job in jobs.items()})
        ledger.forget(conn, "events", jobs)
    return made


def _flashes(conn: Connection, jobs: Mapping[int, _Job], through: date) -> None:
    """Only finished pentads count, so four days in five there is nothing to do."""
    changed = {
        key: job.changed_from
        for key, job in jobs.items()
        if flash.ends_a_pentad(job.changed_from, max(through, job.due.detected_until or through))
    }
    if changed:
        firsts = {key: job.due.first_date if job.site else None for key, job in jobs.items()}
        flash.update_flashes(conn, changed, firsts, through)


def _one_index(
    conn: Connection, settings: Settings, name: str, jobs: Mapping[int, _Job], through: date
) -> list[str]:
    # A change within a week or a month that has not ended changes no value of its index.
    under_way = step_start(EVENT_INDICES[name].step, through + DAY)
    jobs = {
        key: job
        for key, job in jobs.items()
        if job.changed_from < under_way or (job.due.detected_until or through) > through
    }
    if not jobs:
        return []
    years = store.read_years(conn, name, {key: job.changed_from.year for key, job in jobs.items()})
    begun = {
        y.station_key: y
        for y in years
        if y.rest_on and y.rest_on < jobs[y.station_key].changed_from
    }
    resume = {y.station_key: y.resume_on for y in years}
    resume |= {key: year.rest_on for key, year in begun.items() if year.rest_on}
    since = {
        key: resume.get(key, date(job.due.first_date.year, 1, 1))
        for key, job in jobs.items()
        if job.site and job.due.first_date and job.site.makes_events(name)
    }
    found = find_events(conn, settings, name, since, through, begun)
    known: defaultdict[int, list[store.Event]] = defaultdict(list)
    for event in store.read_events(conn, name, {key: resume.get(key, date.min) for key in jobs}):
        known[event.station_key].append(event)

    fresh = {key: one.events for key, one in found.items() if one.events}
    matched = {
        key: reconcile.match(known[key], fresh.get(key, ()))
        for key in jobs
        if known.get(key, []) or key in fresh
    }
    unnamed = sum(event.event_id is None for events in matched.values() for event in events)
    ids = iter(store.new_ids(conn, unnamed))
    ongoing = [e.event_id for events in known.values() for e in events if e.status == "ongoing"]
    announced, is_live = store.read_announced(conn, ongoing), reconcile.is_live(through, today())
    changes: list[store.Change[store.Event]] = []
    alerts: list[store.Change[store.Event]] = []
    for key, events in matched.items():
        job, now = jobs[key], [e if e.event_id else e._replace(event_id=next(ids)) for e in events]
        made = list(reconcile.changes(known[key], now, through))
        changes += made
        alerts += reconcile.alerts(
            known[key],
            made,
            through=through,
            detected_until=job.due.detected_until,
            is_redefined=job.recipe != job.due.recipe,
            is_live=is_live,
            announced=announced,
        )
    store.save_changes(conn, changes)
    store.save_alerts(conn, alerts)
    whole_years_from = {key: (resume[key] - DAY).year + 1 if key in resume else 0 for key in jobs}
    whole_years_from |= {key: year.year for key, year in begun.items()}
    store.replace_years(conn, name, whole_years_from, (y for f in found.values() for y in f.years))
    return [change.change for change in changes]
