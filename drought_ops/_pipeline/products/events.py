"""Stations' events and flash droughts, found in the stored indices.

`detect_events` is the step. A station is searched again from its latest day before the change on
which no run was open, and the driver of events stores what differs. Flash droughts have no ids or
history, and are simply replaced.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sqlalchemy import Connection

from drought_ops._pipeline.batches import (
    STATION_YEARS,
    in_batches,
    isolating,
    map_blocks,
    raise_for,
)
from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.indices.staleness import digest, quick_digest
from drought_ops._pipeline.indices.update import DAY
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.products import event_driver
from drought_ops._pipeline.products.event_driver import Search
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.db.bulk import read_series
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.inputs import marks, sites
from drought_ops._store.products import events as store
from drought_ops._store.products.events import STATION_EVENTS, Event, EventYear, FlashDrought
from drought_ops.science import _runs
from drought_ops.science._arrays import BoolArray, FloatArray, IntArray, latest_true
from drought_ops.science._calendar import Periods, Years, pentad_start, week_start

_LATE_REPORTS = timedelta(days=7)  # The search resumes before the days that may yet be corrected.
_PENTAD = timedelta(days=6)  # At its longest.
# A flash drought is stored only after its onset, and when its pentad has ended.
_LONGEST_UNSTORED = timedelta(days=5 * (_runs.LONGEST_ONSET + 1) + 1)


@dataclass(frozen=True)
class Detected:
    stations: int
    changes: dict[str, int]


class DueStation(NamedTuple):
    site: sites.Site | None  # None for a station that no longer has indices.
    first_date: date | None  # Of its indices.
    changed_from: date
    searched_until: date | None
    settings_digest: str
    is_redefined: bool  # The digest is not the one that it was last searched with.


class FoundEvents(NamedTuple):
    events: defaultdict[int, list[Event]]  # By station.
    years: list[EventYear]  # Those that start on or after the first day read, or were begun.


class _IndexSteps(NamedTuple):
    """The days, weeks or months of an index, over whole years."""

    index_name: str
    starts: list[date]
    ends: list[date]
    days: IntArray
    year_starts: IntArray


def detect_events(monitor: Monitor) -> Detected:
    """Bring the events and flash droughts in line with the indices."""
    with recorded(monitor, "events"):
        with monitor.db.begin() as conn:
            through, due = plan_detection(conn, monitor.settings)
        years = {
            key: through.year - max(one.changed_from, one.first_date or through).year + 1
            for key, one in due.items()
        }
        # A day's work is cut small enough for the workers to share it.
        budget = min(max(sum(years.values()) // 4, STATION_YEARS), 6 * STATION_YEARS)
        blocks = in_batches(sorted(years.items(), key=lambda item: item[1]), budget)
        outcomes = map_blocks(monitor, _detect_block, blocks, "Events")
        named = {key: one.site.station_id if one.site else key for key, one in due.items()}
        faults = {str(named[key]): why for _, failed in outcomes for key, why in failed.items()}
        raise_for("Detection", faults)
    return Detected(len(due), dict(sum((counts for counts, _ in outcomes), Counter())))


def plan_detection(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> tuple[date, dict[int, DueStation]]:
    """Return the last day covered, and the stations that must be searched again."""
    through = journal.covered_through(conn) or date.min
    by_key = {site.station_key: site for site in sites.read_sites(conn, keys)}
    indices, events = ledger.read(conn, "indices", keys), ledger.read(conn, "events", keys)
    in_drought = store.stations_in_drought(conn, keys)
    rules = digest({name: rule.model_dump() for name, rule in settings.event_rules.items()})
    limited = [name for name, index in EVENT_INDICES.items() if index.stations != "all"]
    due = {}
    for key in sorted(indices.keys() | events.keys()):
        source, entry = indices.get(key, ledger.Entry()), events.get(key, ledger.Entry())
        if not (source.done_through or entry.done_through):
            continue
        site = by_key.get(key) if source.done_through else None
        makes = [site and site.makes_events(name) for name in limited]
        now = quick_digest(rules, source.settings_digest, str(source.first_date), makes)
        # New indices leave a mark. Days without any can only end a drought that is under way.
        last = through if key in in_drought else min(through, entry.done_through or through)
        if first := entry.due_from(last, now):
            is_redefined = now != entry.settings_digest
            due[key] = DueStation(
                site, source.first_date, first, entry.done_through, now, is_redefined
            )
    return through, due


def events_as_of(monitor: Monitor, day: date, since: date | None = None) -> pd.DataFrame:
    """Return the events known by `day`, by the data as it is now, less those closed before `since`.

    The columns are `station_id`, `duration_days` and the fields of `Event`.
    """
    with monitor.db.begin() as conn:
        known = store.read_known_on(conn, day, since or date.min)
        later = [e for _, e in known if max(e.end_date, e.closed_on or e.end_date) > day]
        cut: dict[tuple[int, str, date], Event] = {}
        for name in EVENT_INDICES:
            starts = {e.station_key: e.start_date for e in later if e.index_name == name}
            for key, found in find_events(conn, monitor.settings, name, starts, day).events.items():
                cut |= {(key, name, event.start_date): event for event in found[:1]}
    records = []
    for station_id, stored in known:
        event = cut.get(stored[:3], stored)._replace(event_id=stored.event_id)
        records.append((station_id, (event.end_date - event.start_date).days + 1, *event))
    return pd.DataFrame(records, columns=["station_id", "duration_days", *Event._fields])


def flashes_on(conn: Connection, keys: Sequence[int], day: date) -> list[FlashDrought]:
    """Return the flash droughts under way as known on a day, even those that came to nothing."""
    since = _flash_search_starts(conn, dict.fromkeys(keys, day))
    return [flash for flash in find_flash_droughts(conn, since, day) if flash.status != "ended"]


def compare_events(
    conn: Connection, settings: Settings, checked: Sequence[sites.Site]
) -> Iterator[Difference]:
    """Compare the stations' events and flash droughts with a search from scratch.

    Those that await detection are not wrong, only behind.
    """
    through, behind = plan_detection(conn, settings, [site.station_key for site in checked])
    current = [site for site in checked if site.station_key not in behind]
    yield from _compare_flashes(conn, current, through)
    for name in EVENT_INDICES:
        since = {
            site.station_key: date(site.first_date.year, 1, 1)
            for site in current
            if site.makes_events(name)
        }
        found = find_events(conn, settings, name, since, through)
        everything = {(site.station_key, name): date.min for site in current}
        known = store.read_live(conn, STATION_EVENTS, everything)
        for site in current:
            key = site.station_key
            search = Search(known[key, name], found.events[key])
            yield from event_driver.compare(STATION_EVENTS, site.station_id, search, _describe)


def find_events(
    conn: Connection,
    settings: Settings,
    index_name: str,
    since: Mapping[int, date],
    last: date,
    begun: Mapping[int, EventYear] | None = None,
) -> FoundEvents:
    """Return each station's events from its day, before which no run may be open, up to `last`.

    `begun` has the stored year of each station whose day is that year's `rest_on`.
    """
    if not since:
        return FoundEvents(defaultdict(list), [])
    keys, years = list(since), Years(min(*since.values(), last).year, last.year)
    days = np.arange(len(years.days))
    longer = {"week": years.weeks, "month": years.months}
    periods = longer.get(EVENT_INDICES[index_name].step, Periods(days, days, 365))
    starts, ends = years.days[periods.starts], years.days[periods.ends]
    lengths = periods.ends - periods.starts + 1
    year_starts = np.searchsorted(periods.starts, years.years.starts)
    steps = _IndexSteps(index_name, starts.tolist(), ends.tolist(), lengths, year_starts)

    stored = store.read_index(conn, index_name, since, last)
    cells = stored.place, np.searchsorted(starts, stored.start)
    values = np.full((len(keys), len(starts)), np.nan)
    has_row, is_expected, is_harvest, at_rest = np.zeros((4, *values.shape), bool)
    values[cells], has_row[cells] = stored.value, True
    is_expected[cells], is_harvest[cells] = stored.is_expected, stored.is_harvest

    rule = _runs.Rule(**settings.event_rules[index_name].model_dump())
    breaks = None
    if rule.rarity_years:
        breaks = read_parameters(conn, keys, {"event_breaks": (3,)})[0]["event_breaks"]
    stop = int(np.searchsorted(ends, np.datetime64(last), side="right"))
    firsts = np.minimum(np.searchsorted(starts, np.array(list(since.values()), "M8[D]")), stop)
    places, sizes, at_rest[:, :stop] = _runs.find_runs_by_row(
        values[:, :stop], rule, steps.days[:stop], is_harvest[:, :stop], firsts, breaks
    )

    events = defaultdict(list)
    for event in _events(keys, steps, places, sizes):
        events[event.station_key].append(event)
    step = np.arange(len(starts))
    is_read = (step >= firsts[:, None]) & (step < stop)
    counted = np.stack([is_expected, ~np.isnan(values), has_row]) & is_read
    settled = int(np.searchsorted(starts, np.datetime64(last - _LATE_REPORTS)))
    searched = _years(keys, steps, firsts, counted, at_rest, settled, begun or {})
    return FoundEvents(events, list(searched))


def find_flash_droughts(
    conn: Connection, since: Mapping[int, date], last: date
) -> list[FlashDrought]:
    """Return the flash droughts from each station's day on, in the pentads finished by `last`.

    The topsoil's score is normal for its time of year, so a pentad's mean gives its percentile.
    """
    if not since:
        return []
    firsts = [pentad_start(day - _PENTAD) for day in since.values()]
    years = Years(min(*firsts, last).year, last.year)
    stored = read_series(conn, "index_daily", {"recent_index": "f4"}, list(since), firsts, last)
    daily = np.full((len(since), len(years.days)), np.nan)
    daily[stored["place"], years.place(stored["day"])] = stored["recent_index"]
    is_finished = years.pentads.ends <= years.place(last)
    percentiles = 100 * ndtr(_runs.pentad_means(daily, years.pentads)[:, is_finished])
    starts, ends = (years.days[at].tolist() for at in (years.pentads.starts, years.pentads.ends))
    return [
        FlashDrought(key, starts[flash.first], ends[flash.last], *flash[2:])
        for (key, day), row in zip(since.items(), percentiles, strict=True)
        for flash in _runs.find_flashes(row)
        if starts[flash.first] >= day
    ]


def update_flashes(
    conn: Connection,
    changed: Mapping[int, date],
    first_dates: Mapping[int, date | None],
    through: date,
) -> None:
    """Replace stations' flash droughts, given each one's first changed day and first index day."""
    earliest = date.min + 2 * _LONGEST_UNSTORED
    since = _flash_search_starts(conn, {key: max(day, earliest) for key, day in changed.items()})
    read = {key: max(day, first) for key, day in since.items() if (first := first_dates[key])}
    store.replace_flashes(conn, since, find_flash_droughts(conn, read, through))


def ends_a_pentad(first: date, last: date) -> bool:
    return first < pentad_start(last + DAY)


def _flash_search_starts(conn: Connection, days: Mapping[int, date]) -> dict[int, date]:
    """Return where to search from, to find any flash drought that touches each station's day."""
    since = {key: day - _LONGEST_UNSTORED for key, day in days.items()}
    for flash in store.read_flashes(conn, {key: day - _PENTAD for key, day in days.items()}):
        since[flash.station_key] = min(since[flash.station_key], flash.start_date)
    return since


def _detect_block(monitor: Monitor, keys: Sequence[int]) -> tuple[Counter[str], dict[int, str]]:
    counts: Counter[str] = Counter()
    return counts, isolating(lambda some: counts.update(_detect(monitor, some)), keys)


def _detect(monitor: Monitor, keys: Sequence[int]) -> list[str]:
    """Search those of the stations that are due, and return the kind of each change."""
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites.claim(conn, keys)
        through, due = plan_detection(conn, monitor.settings, keys)
        changes = []
        for name in EVENT_INDICES:
            changes += _detect_in_index(conn, monitor.settings, name, due, through)
        # Only finished pentads count, so four days in five there is nothing to do.
        changed = {
            key: one.changed_from
            for key, one in due.items()
            if ends_a_pentad(one.changed_from, max(through, one.searched_until or through))
        }
        if changed:
            firsts = {key: one.first_date if one.site else None for key, one in due.items()}
            update_flashes(conn, changed, firsts, through)
        done = {key: ledger.Entry(through, one.settings_digest) for key, one in due.items()}
        ledger.finish(conn, "events", done)
    return changes


def _detect_in_index(
    conn: Connection, settings: Settings, name: str, due: Mapping[int, DueStation], through: date
) -> list[str]:
    # A change within a week or a month that has not ended changes no value of its index.
    under_way = _step_start(EVENT_INDICES[name].step, through + DAY)
    due = {
        key: one
        for key, one in due.items()
        if one.changed_from < under_way or (one.searched_until or through) > through
    }
    if not due:
        return []
    # A search resumes within the year of the change if it can, else before that year's start.
    resume_on, begun = {}, {}
    changed_in = {key: one.changed_from.year for key, one in due.items()}
    rewritten_from = dict.fromkeys(due, 0)
    for year in store.read_years(conn, name, changed_in):
        key = year.station_key
        if year.rest_on and year.rest_on < due[key].changed_from:
            resume_on[key], rewritten_from[key], begun[key] = year.rest_on, year.year, year
        else:
            resume_on[key], rewritten_from[key] = year.resume_on, (year.resume_on - DAY).year + 1
    since = {
        key: resume_on.get(key, date(one.first_date.year, 1, 1))
        for key, one in due.items()
        if one.site and one.first_date and one.site.makes_events(name)
    }
    found = find_events(conn, settings, name, since, through, begun)
    store.replace_years(conn, name, rewritten_from, found.years)
    resumed = {(key, name): resume_on.get(key, date.min) for key in due}
    known = store.read_live(conn, STATION_EVENTS, resumed)
    searches = [
        Search(known[key, name], found.events[key], one.searched_until, one.is_redefined)
        for key, one in due.items()
    ]
    return event_driver.reconcile(conn, STATION_EVENTS, searches, through)


def _step_start(step: str, day: date) -> date:
    """Return the first day of the day, week or month that holds a day."""
    return week_start(day) if step == "week" else day.replace(day=1) if step == "month" else day


def _events(
    keys: list[int], steps: _IndexSteps, places: IntArray, sizes: FloatArray
) -> list[Event]:
    """Turn what `find_runs_by_row` gives into events with dates."""
    starts, ends = steps.starts, steps.ends
    return [
        Event(
            keys[row],
            steps.index_name,
            starts[first],
            ends[last],
            severity,
            peak,
            grade,
            [ends[step] for step in reached[:grade]],
            ends[closed] if ending else None,
            _runs.ENDINGS[ending],
            "ended" if ending else "ongoing",
        )
        for (first, last, closed, ending, grade, *reached, row), (severity, peak) in zip(
            places.tolist(), sizes.tolist(), strict=True
        )
    ]


def _years(
    keys: list[int],
    steps: _IndexSteps,
    firsts: IntArray,
    counted: BoolArray,
    at_rest: BoolArray,
    settled: int,
    begun: Mapping[int, EventYear],
) -> Iterator[EventYear]:
    """Yield each station's years, with their days of data and the days to resume from.

    `counted` holds the steps read that are expected, that are valid, and that have a row. A year's
    `rest_on` is no later than the step `settled`.
    """
    starts = steps.year_starts
    counts = np.zeros((*counted.shape[:2], counted.shape[2] + 1), np.int32)
    np.cumsum(counted * steps.days.astype(np.int32), axis=-1, out=counts[..., 1:])
    stops, rest = np.append(starts[1:], counted.shape[2]), latest_true(at_rest)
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
            year, rest_on = steps.starts[start].year, steps.starts[at] if at >= start else None
            if old and old.year == year:
                resume_on = old.resume_on
                earlier = old.expected_before_rest, old.valid_before_rest
            elif stored and start >= first:
                resume_on, earlier = steps.starts[resume], (0, 0)
            else:
                continue
            yield EventYear(
                key,
                steps.index_name,
                year,
                earlier[0] + expected,
                earlier[1] + valid,
                resume_on,
                rest_on,
                earlier[0] + until[0] if rest_on else 0,
                earlier[1] + until[1] if rest_on else 0,
            )


def _compare_flashes(
    conn: Connection, current: Sequence[sites.Site], through: date
) -> Iterator[Difference]:
    since = {site.station_key: site.first_date for site in current}
    stored = store.read_flashes(conn, dict.fromkeys(since, date.min))
    fresh = find_flash_droughts(conn, since, through)
    was, now = (
        {f._replace(severity=round(f.severity, 4), speed=round(f.speed, 4)) for f in side}
        for side in (stored, fresh)
    )
    for site in current if was != now else ():
        if days := sorted({f.start_date for f in was ^ now if f.station_key == site.station_key}):
            name = site.station_id
            yield Difference(name, "flash_drought", "*", days[0], "one", "another", len(days))


def _describe(event: Event) -> str:
    return f"{event.status} to {event.end_date}, severity {event.severity:.4g}, grade {event.grade}"
