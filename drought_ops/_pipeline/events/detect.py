"""The step that keeps the events in line with the indices."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._clock import today
from drought_ops._pipeline.batches import STATION_YEARS, in_batches, isolating, raise_for
from drought_ops._pipeline.events import reconcile
from drought_ops._pipeline.events.find import SOURCES, Found, find_events, makes_events
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.parallel import map_blocks
from drought_ops._pipeline.plan import DAY
from drought_ops._pipeline.staleness import digest
from drought_ops._settings import Settings
from drought_ops._settings.agronomy import IndexName
from drought_ops._store import events as store
from drought_ops._store import journal, marks, sites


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
    jobs = {}
    for key, due in store.read_due(conn, keys).items():
        site = by_key.get(key) if due.last_date else None
        own = [due.index_recipe, str(due.first_date), site and makes_events(site, "cwdi_wp")]
        recipe = digest([rules, own])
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
            c for name in SOURCES for c in _one_index(conn, monitor.settings, name, jobs, through)
        ]
        store.save_progress(conn, through, {key: job.recipe for key, job in jobs.items()})
        marks.clear(conn, ["events"], list(jobs))
    return made


def _one_index(
    conn: Connection, settings: Settings, name: IndexName, jobs: Mapping[int, _Job], through: date
) -> list[str]:
    years = {key: job.changed_from.year for key, job in jobs.items()}
    resume = store.read_resume_days(conn, name, years)
    since = {
        key: resume.get(key, date(job.due.first_date.year, 1, 1))
        for key, job in jobs.items()
        if job.site and job.due.first_date and makes_events(job.site, name)
    }
    found = find_events(conn, settings, name, since, through)
    known: defaultdict[int, list[store.Event]] = defaultdict(list)
    for event in store.read_events(conn, name, {key: resume.get(key, date.min) for key in jobs}):
        known[event.station_key].append(event)

    matched = {
        key: reconcile.match(known[key], found.get(key, Found([], [])).events) for key in jobs
    }
    unnamed = sum(event.event_id is None for events in matched.values() for event in events)
    ids = iter(store.new_ids(conn, unnamed))
    ongoing = [e.event_id for events in known.values() for e in events if e.status == "ongoing"]
    announced, is_live = store.read_announced(conn, ongoing), reconcile.is_live(through, today())
    changes: list[store.Change] = []
    alerts: list[store.Change] = []
    for key, job in jobs.items():
        now = [e if e.event_id else e._replace(event_id=next(ids)) for e in matched[key]]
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
    store.replace_years(conn, name, whole_years_from, (y for f in found.values() for y in f.years))
    return [change.change for change in changes]
