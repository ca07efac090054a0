"""Working the regional droughts out from scratch, and comparing with what is stored."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.indices.batches import in_batches
from drought_ops._pipeline.monitor import Monitor, map_blocks
from drought_ops._pipeline.products.regional import means, patches, plan, processes
from drought_ops._pipeline.products.regional.standing import breaks_of
from drought_ops._settings import Settings
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import marks
from drought_ops._store.products.regional import days, quarters
from drought_ops._store.products.regional import patches as stored_patches
from drought_ops._store.products.regional import processes as store


def verify_regional(monitor: Monitor, station_keys: Sequence[int] | None) -> list[Difference]:
    """Check everything, or the smallest region at each station and the last year's patches.

    What awaits its step is not wrong, only behind.
    """
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings):
            return []
        keys, starts = quarters.region_keys(conn, station_keys), list(quarters.read_quarters(conn))
        names = {due.region_key: due.region_id for due in store.read_due(conn)}
    years = [starts[start : start + 4] for start in range(0, len(starts), 4)]
    patched = years if station_keys is None else [starts[-4:]]
    found = [d for ds in map_blocks(monitor, _patches, patched, "Verifying patches") for d in ds]
    if not keys:
        return found
    wrong = defaultdict(list)
    for block in map_blocks(monitor, partial(_days, keys=keys), years, "Verifying regions"):
        for key, start in block:
            wrong[key].append(start)
    found += [
        Difference(names[key], "region_daily", "*", bad[0], "one quarter", "another", len(bad))
        for key, bad in wrong.items()
    ]
    blocks = in_batches(((key, len(years)) for key in keys), 4000)
    checked = map_blocks(monitor, _processes, blocks, "Verifying processes")
    return found + [difference for block in checked for difference in block]


def _is_behind(conn: Connection, settings: Settings) -> bool:
    """Also keep inputs and regions as they are until the transaction ends."""
    marks.hold_inputs(conn)
    lock(conn, "regions", shared=True)
    layouts, stored = quarters.read_layouts(conn), quarters.read_quarters(conn)
    spans = plan.wanted_spans(conn).items()
    wanted = [(start, last, layouts.get(start), None) for start, last in spans]
    return (
        [quarter[:4] for quarter in stored.values()] != wanted
        or quarters.has_marks(conn)
        or bool(quarters.redefined(conn, plan.rules_of(settings)))
    )


def _days(monitor: Monitor, starts: Sequence[date], keys: Sequence[int]) -> list[tuple[int, date]]:
    wrong = []
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings):
            return []
        for start, quarter in quarters.read_quarters(conn).items():
            if start in starts:
                fresh = means.compute_days(conn, monitor.settings, quarter, start, keys).packed()
                stored = days.read_packed(conn, start, keys)
                wrong += [(k, start) for k in keys if not _same(stored.get(k), fresh.get(k))]
        return [] if quarters.has_marks(conn) else wrong  # An update may have run meanwhile.


def _patches(monitor: Monitor, starts: Sequence[date]) -> list[Difference]:
    """Each quarter starts from the stored day before it, which the quarter before has checked."""
    tracker, bad = patches.Tracker(monitor.settings), set[date]()
    with monitor.db.begin() as conn:
        current = patches.recipe_of(conn, monitor.settings), None
        if _is_behind(conn, monitor.settings) or stored_patches.read_progress(conn) != current:
            return []
        for start, quarter in quarters.read_quarters(conn).items():
            if start in starts:
                sides = (
                    stored_patches.read_days(conn, start, quarter.last_date),
                    tracker.days(conn, quarter, start),
                )
                was, now = ({_comparable(patch) for patch in side} for side in sides)
                bad |= {day for day, _ in was ^ now}
        if not bad or quarters.has_marks(conn):
            return []
    return [Difference("patches", "patch_daily", "*", min(bad), "one day", "another", len(bad))]


def _comparable(patch: stored_patches.PatchDay) -> tuple[date, str]:
    """The centre follows from the rest, and is stored in single precision."""
    return patch.date, repr(patch._replace(lon=0, lat=0))


def _same(stored: tuple[bytes, bytes] | None, fresh: tuple[bytes, bytes] | None) -> bool:
    """Another processor may round a mean to the next step."""
    if stored == fresh or not (stored and fresh):
        return stored == fresh
    was, now = (np.frombuffer(b"".join(side), ">i2").astype(int) for side in (stored, fresh))
    return was.shape == now.shape and bool((abs(was - now) <= 1).all())


def _processes(monitor: Monitor, keys: Sequence[int]) -> list[Difference]:
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings) or not (span := processes.finished_span(conn)):
            return []
        current = [due for due in store.read_due(conn, keys) if not span.start_of(due)]
        fresh = processes.search(conn, monitor.settings, dict.fromkeys(current, date.min), span)
        known = store.read_processes(conn, dict.fromkeys(fresh, date.min))
        records = store.read_records(conn, [due.region_id for due in current])
    return [
        difference
        for series, searched in fresh.items()
        for difference in _compare(
            monitor.settings, series, searched, known[series], records.get(series)
        )
    ]


def _compare(
    settings: Settings,
    series: store.Series,
    fresh: processes.Searched,
    known: Sequence[store.Process],
    record: store.Record | None,
) -> Iterator[Difference]:
    was, now = (defaultdict[date, list[store.Process]](list) for _ in range(2))
    for by_start, found in ((was, known), (now, fresh.processes)):
        for process in found:
            by_start[process.start_date].append(process._replace(event_id=None))
    if bad := sorted(day for day in was.keys() | now.keys() if was[day] != now[day]):
        old, new = _describe(was[bad[0]]), _describe(now[bad[0]])
        yield Difference(series[0], "regional_event", series[1], bad[0], old, new, len(bad))
    wanted = fresh.first_date and (fresh.first_date, breaks_of(settings, fresh.processes))
    if (record and record[:2]) != wanted:
        day = fresh.first_date or date.min
        yield Difference(series[0], "region_record", series[1], day, "one record", "another", 1)


def _describe(found: Sequence[store.Process]) -> str:
    each = [f"{p.status} to {p.end_date}, intensity {p.intensity:.4g}" for p in found]
    return " and ".join(each) or "no process"
