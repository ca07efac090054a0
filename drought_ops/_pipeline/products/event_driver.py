"""The driver of events, which stations' events and regions' processes share.

Each product searches its series again, from a day before which no run was open. The driver does the
rest: it matches what was found with what is stored, so that an event keeps its id while it grows,
and writes the changes, their history and their alerts.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from datetime import date, timedelta
from typing import Generic, NamedTuple, TypeVar

from sqlalchemy import Connection

from drought_ops._clock import today
from drought_ops._pipeline.differences import Difference
from drought_ops._store.products import events as store
from drought_ops._store.products.events import Change, Event, EventTables
from drought_ops._store.products.processes import Process

Drought = TypeVar("Drought", Event, Process)

# Older news than this is history: a correction of it wakes nobody.
_RECENT = timedelta(days=30)
# Catching up on more days than this is loading history.
_LONGEST_CATCH_UP = timedelta(days=60)


class Search(NamedTuple, Generic[Drought]):
    """One place and index, searched again. Both lists start from the same day, in order of time."""

    known: Sequence[Drought]
    found: Sequence[Drought]  # Without ids.
    searched_until: date | None = None  # By the search before, if there was one.
    is_redefined: bool = False  # Its rules or its fit have changed since.


def reconcile(
    conn: Connection,
    tables: EventTables[Drought],
    searches: Sequence[Search[Drought]],
    through: date,
) -> list[str]:
    """Bring the stored events in line with those found, and return the kind of each change."""
    matched = [(one, _match(one.known, one.found)) for one in searches if one.known or one.found]
    if not matched:
        return []
    unnamed = sum(event.event_id is None for _, events in matched for event in events)
    ids = iter(store.new_ids(conn, tables, unnamed))
    ongoing = [e.event_id for one, _ in matched for e in one.known if e.status == "ongoing"]
    announced, is_live = store.read_announced(conn, tables, ongoing), today() - through <= _RECENT
    changes: list[Change[Drought]] = []
    alerts: list[Change[Drought]] = []
    for search, events in matched:
        now = [event if event.event_id else event._replace(event_id=next(ids)) for event in events]
        made = list(_changes(search.known, now, through))
        if search.searched_until is None and not tables.has_past_onsets:
            made = [one for one in made if one.change != "onset" or not one.event.closed_on]
        changes += made
        alerts += _alerts(search, made, through, announced, is_live=is_live)
    store.save_changes(conn, tables, changes)
    store.save_alerts(conn, tables, alerts)
    return [one.change for one in changes]


def compare(
    tables: EventTables[Drought],
    place: str,
    search: Search[Drought],
    describe: Callable[[Drought], str],
) -> Iterator[Difference]:
    """Yield the first difference between the stored events and those of a search from scratch."""
    was: defaultdict[date, list[Drought]] = defaultdict(list)
    now: defaultdict[date, list[Drought]] = defaultdict(list)
    for by_start, events in ((was, search.known), (now, search.found)):
        for event in events:
            by_start[event.start_date].append(event._replace(event_id=None))
    if days := sorted(day for day in was.keys() | now.keys() if was[day] != now[day]):
        stored, fresh = was[days[0]], now[days[0]]
        nothing = f"no {tables.record.__name__.lower()}"
        old, new = (" and ".join(map(describe, side)) or nothing for side in (stored, fresh))
        table, index_name = f"{tables.prefix}event", (stored or fresh)[0].index_name
        yield Difference(place, table, index_name, days[0], old, new, len(days))


def _match(known: Sequence[Drought], found: Sequence[Drought]) -> list[Drought]:
    """Give each found event the id of the earliest known event that it overlaps, if still free."""
    free, matched = list(known), []
    for event in found:
        while free and free[0].end_date < event.start_date:
            free.pop(0)
        if free and _overlap(free[0], event):
            event = event._replace(event_id=free.pop(0).event_id)
        matched.append(event)
    return matched


def _changes(
    known: Sequence[Drought], found: Sequence[Drought], through: date
) -> Iterator[Change[Drought]]:
    """Yield what turns the known events into the found ones, which all have ids by now."""
    before = {event.event_id: event for event in known}
    for event in found:
        old = before.pop(event.event_id, None)
        if old is None:
            yield Change(event, "onset", event.reached_on[0])
        elif event.grade != old.grade:
            yield Change(
                event, "grade", event.reached_on[-1] if event.grade > old.grade else through
            )
        if event.closed_on and (old is None or old.status == "ongoing"):
            yield Change(event, "end", event.closed_on)
        elif old and old.status != event.status:
            yield Change(event, "reopening", through)
        elif old and old.grade == event.grade and old != event:
            yield Change(event, "revision", through)
    for old in before.values():
        heir = next((event.event_id for event in found if _overlap(event, old)), None)
        gone = old._replace(status="merged" if heir else "withdrawn", merged_into=heir)
        yield Change(gone, "merger" if heir else "withdrawal", through)


def _alerts(
    search: Search[Drought],
    made: Sequence[Change[Drought]],
    through: date,
    announced: Container[int | None],
    *,
    is_live: bool,
) -> Iterator[Change[Drought]]:
    """Yield the changes that a duty officer should hear of, each named by its kind of alert.

    After a refit or a change of rules, only what the new days brought is news.
    After a long catch-up, only a drought that is under way today (`is_live`) is. Whatever the
    cause, those who were told of a drought (`announced`) hear of its end.
    """
    known, _, searched_until, is_redefined = search
    if searched_until is None:
        return
    for event, change, day in made:
        if through - searched_until > _LONGEST_CATCH_UP:
            is_news = is_live and event.status == "ongoing"
        else:
            is_recent = event.closed_on is None or through - event.closed_on <= _RECENT
            is_new_day = day > searched_until and change != "withdrawal"
            is_news = is_new_day or (is_recent and not is_redefined)
        if not (is_news or (change in ("end", "withdrawal") and event.event_id in announced)):
            continue
        # A split or a merger makes no new drought.
        overlapped = [old for old in known if _overlap(old, event)]
        worst = max((old.grade for old in overlapped), default=0)
        if change in ("onset", "grade") and event.grade > worst:
            yield Change(event, "worsening" if worst else "onset", day)
        elif change == "reopening" and all(old.status == "ended" for old in overlapped):
            yield Change(event, "onset", day)
        elif change == "end" and not _is_split_off(event, overlapped, made):
            yield Change(event, "ending", day)
        elif change == "withdrawal":
            yield Change(event, "withdrawal", day)


def _is_split_off(
    event: Drought, overlapped: Sequence[Drought], made: Sequence[Change[Drought]]
) -> bool:
    """Tell whether the drought goes on in a later part, or was known to have ended."""
    later = [other for other, _, _ in made if other.start_date > event.end_date]
    latest = overlapped[-1:]
    return any(old.status == "ended" or any(_overlap(old, e) for e in later) for old in latest)


def _overlap(one: Drought, other: Drought) -> bool:
    return one.start_date <= other.end_date and other.start_date <= one.end_date
