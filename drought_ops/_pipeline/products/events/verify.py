"""Comparing stored events and flash droughts with a search from scratch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

from sqlalchemy import Connection

from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.products.events.detect import plan_detection
from drought_ops._pipeline.products.events.find import find_events
from drought_ops._pipeline.products.events.flash import find_flash_droughts
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.inputs import sites
from drought_ops._store.products import events
from drought_ops._store.products.flashes import read_flashes


def compare_events(
    conn: Connection, settings: Settings, checked: Sequence[sites.Site]
) -> Iterator[Difference]:
    """Events that await detection are not wrong, only behind."""
    through, behind = plan_detection(conn, settings, [site.station_key for site in checked])
    current = [site for site in checked if site.station_key not in behind]
    yield from _flashes(conn, current, through)
    for name in EVENT_INDICES:
        since = {
            site.station_key: date(site.first_date.year, 1, 1)
            for site in current
            if site.makes_events(name)
        }
        stored = defaultdict(list)
        for event in events.read_events(conn, name, {s.station_key: date.min for s in current}):
            stored[event.station_key].append(event._replace(event_id=None))
        found = find_events(conn, settings, name, since, through)
        for site in current:
            fresh = found[site.station_key].events if site.station_key in found else []
            was, now = (
                {e.start_date: e for e in side} for side in (stored[site.station_key], fresh)
            )
            days = sorted(day for day in was.keys() | now.keys() if was.get(day) != now.get(day))
            if len(was) < len(stored[site.station_key]):
                days = days or [min(was)]  # The same event is stored twice.
            if days:
                old, new = _describe(was.get(days[0])), _describe(now.get(days[0]))
                yield Difference(site.station_id, "event", name, days[0], old, new, len(days))


def _flashes(
    conn: Connection, current: Sequence[sites.Site], through: date
) -> Iterator[Difference]:
    since = {site.station_key: site.first_date for site in current}
    stored = read_flashes(conn, dict.fromkeys(since, date.min))
    fresh = find_flash_droughts(conn, since, through)
    was, now = (
        {f._replace(severity=round(f.severity, 4), speed=round(f.speed, 4)) for f in side}
        for side in (stored, fresh)
    )
    for site in current if was != now else ():
        if days := sorted({f.start_date for f in was ^ now if f.station_key == site.station_key}):
            name = site.station_id
            yield Difference(name, "flash_drought", "*", days[0], "one", "another", len(days))


def _describe(event: events.Event | None) -> str:
    if event is None:
        return "no event"
    return f"{event.status} to {event.end_date}, severity {event.severity:.4g}, grade {event.grade}"
