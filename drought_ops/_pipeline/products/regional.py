"""Droughts over areas: the regions' daily means, their processes, and patches that cross borders.

`track_regional` is the step. It first turns what has changed into stored work, and then does that
in small transactions, a quarter of a year or a block of regions each, so a run that is killed
resumes where it stopped.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import chain

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array
from sqlalchemy import Connection

from drought_ops._pipeline.batches import in_batches, map_blocks
from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.indices.staleness import digest
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.products import processes
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.db.bulk import MISSING
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import marks, regions
from drought_ops._store.products import regional as store
from drought_ops._store.products.processes import read_region_ids
from drought_ops._store.products.regional import DAY, PCT_STEPS, PatchDay, Quarter, StationCells
from drought_ops.science._arrays import FloatArray, IntArray, ratio
from drought_ops.science._regional import label_patches, link_patches, neighbouring_cells

_ROUNDING_PCT = 1e-3  # Of the cells' edges: half of a region must count as half.
_LEAST_PATCH_GRADE = 2
_PATCH_IDS_A_DAY = 100_000
_ALL_PATCHES = 0  # Their one key in the ledger.


@dataclass(frozen=True)
class Tracked:
    quarters: int
    changes: dict[str, int]


class _PatchTracker:
    """Works out patches, and keeps the latest layout's neighbours for the next quarter."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._layouts: dict[int, tuple[StationCells, IntArray]] = {}

    def days(self, conn: Connection, quarter: Quarter, first: date) -> Iterator[PatchDay]:
        """Yield the quarter's patches from `first` on, linked to the stored day before."""
        (cells, pairs), settings = self._cells_and_pairs(conn, quarter.layout), self._settings
        keys, area, last = cells.station_key, cells.area_km2, quarter.last_date
        read = store.read_station_days(conn, {"grade": "i2"}, keys.tolist(), first, last)
        grades = np.ascontiguousarray(read["grade"].T)
        labels = label_patches(
            grades >= _LEAST_PATCH_GRADE,
            pairs,
            area,
            least_area=settings.patch_least_area_km2,
            least_stations=settings.patch_least_stations,
        )
        latest = store.read_patches(conn, first - DAY, first - DAY)
        before, ids = _labels_of(latest, keys), [patch.patch_id for patch in latest]
        for place, now in enumerate(labels):
            day, found = first + place * DAY, []
            born = (day.year * 10_000 + day.month * 100 + day.day) * _PATCH_IDS_A_DAY
            for number, linked in enumerate(link_patches(before, now, area)):
                inside = np.flatnonzero(now == number)
                total = area[inside].sum()
                found.append(
                    PatchDay(
                        day,
                        ids[linked.continues] if linked.continues >= 0 else born + number,
                        round(float(total), 3),
                        float(cells.lon[inside] @ area[inside] / total),
                        float(cells.lat[inside] @ area[inside] / total),
                        int(grades[place, inside].max()),
                        [ids[old] for old in linked.overlaps],
                        keys[inside].tolist(),
                    )
                )
            yield from found
            ids = [patch.patch_id for patch in found]
            # Equal overlaps go to the older patch, as they do when a day is read back.
            before, ids = np.append(np.argsort(np.argsort(ids)), -1)[now], sorted(ids)

    def _cells_and_pairs(self, conn: Connection, layout: int) -> tuple[StationCells, IntArray]:
        if layout not in self._layouts:
            cells = store.read_cells(conn, layout)
            points = regions.projected(shapely.points(cells.lon, cells.lat))
            points_m = shapely.get_coordinates(points)
            pairs = neighbouring_cells(points_m.round(1) / 1000, self._settings.region_reach_km)
            self._layouts = {layout: (cells, pairs)}
        return self._layouts[layout]


def track_regional(monitor: Monitor) -> Tracked:
    """Bring the regions' days, their processes and the patches in line with the indices."""
    with recorded(monitor, "regional_droughts"):
        with monitor.db.begin() as conn:
            lock(conn, "regions")
            stale = _plan(conn, monitor.settings)
            processes.withdraw_orphans(conn)
        if monitor.settings.workers == 1:
            changes = _update_regions(monitor, stale)
            _update_patches(monitor)
        else:
            with ThreadPoolExecutor(1) as beside:  # Patches need none of the regions' days.
                patched = beside.submit(_update_patches, monitor)
                changes = _update_regions(monitor, stale)
                patched.result()
    return Tracked(len(stale), dict(Counter(changes)))


def verify_regional(monitor: Monitor, station_keys: Sequence[int] | None) -> list[Difference]:
    """Work the regional droughts out from scratch, and compare them with what is stored.

    Given stations, it takes the smallest region at each, and the last year's patches. What awaits
    its step is not wrong, only behind.
    """
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings):
            return []
        keys, starts = store.region_keys(conn, station_keys), list(store.read_quarters(conn))
        names = read_region_ids(conn, keys)
    years = _in_fours(starts)
    patched = years if station_keys is None else [starts[-4:]]
    found = list(chain(*map_blocks(monitor, _compare_patches, patched, "Verifying patches")))
    if not keys:
        return found
    wrong, check = defaultdict(list), partial(_wrong_quarters, keys=keys)
    for key, start in chain(*map_blocks(monitor, check, years, "Verifying regions")):
        wrong[key].append(start)
    found += [
        Difference(names[key], "region_daily", "*", bad[0], "one quarter", "another", len(bad))
        for key, bad in wrong.items()
    ]
    blocks = in_batches(((key, len(years)) for key in keys), 4000)
    found += chain(*map_blocks(monitor, _compare_processes, blocks, "Verifying processes"))
    return found


def _plan(conn: Connection, settings: Settings) -> list[date]:
    """Store the work to do, and return the quarters that have any. The caller locks the regions."""
    spans, stored = _wanted_spans(conn), store.read_quarters(conn)
    if spans:
        regions.keep_layouts(conn, list(spans))
        regions.admit_graded(conn, max(spans.values()))
        regions.refresh_weights(conn, settings.region_reach_km)
    layouts, everywhere = store.read_layouts(conn), store.region_keys(conn)
    ledger.forget_except(conn, "processes", everywhere)
    redefined = _redefined_regions(conn, settings)
    ledger.redefine(conn, "processes", redefined)
    ledger.redefine(conn, "patches", _redefined_patches(conn, settings))
    stations = ledger.take_marks(conn, "region_means")
    changed = store.regions_of(conn, stations) if stations else {}
    changed |= dict.fromkeys(redefined, ledger.FROM_START)
    searched_from, patched_from = dict(changed), list(stations.values())

    # A quarter's days go out of date with its stations' indices, its last day and its layout.
    if dropped := sorted(stored.keys() - spans.keys()):
        store.remove_quarters(conn, dropped)
        patched_from.append(dropped[0])
        searched_from |= {key: min(dropped[0], changed.get(key, date.max)) for key in everywhere}
    earliest = min(changed.values(), default=date.max)
    for start, last in spans.items():
        old, now = stored.get(start), Quarter(start, last, layouts[start])
        if old and old[:3] == now[:3] and earliest > last:
            continue
        stale = {key: max(day, start) for key, day in changed.items() if day <= last}
        if not old or old.last_date != last:
            new_day = min(old.last_date, last) + DAY if old else start
            patched_from.append(new_day)
            stale |= {key: min(new_day, stale.get(key, date.max)) for key in everywhere}
        if old and old.layout != now.layout:
            patched_from.append(start)
            stale |= dict.fromkeys(store.reweighed(conn, start, now.layout), start)
        stale_from = min(stale.values(), default=None)
        store.save_quarter(conn, now._replace(stale_from=stale_from, stale_regions=list(stale)))
        searched_from |= {k: d for k, d in stale.items() if d < searched_from.get(k, date.max)}
    ledger.mark(conn, "processes", searched_from)
    if patched_from:
        ledger.mark(conn, "patches", {_ALL_PATCHES: min(patched_from)})
    return [start for start, quarter in store.read_quarters(conn).items() if quarter.stale_from]


def _wanted_spans(conn: Connection) -> dict[date, date]:
    """Return the first and last day of each quarter that there should be."""
    first, through = store.first_index_day(conn), journal.covered_through(conn)
    return store.quarter_spans(first, through) if first and through else {}


def _redefined_regions(conn: Connection, settings: Settings) -> dict[int, str]:
    """Return the digest of each region that is new, or whose rules or cropland have changed."""
    own = {name: value for name, value in settings if name.startswith("process_")}
    digests = store.region_digests(conn, digest([own, settings.risk_model]))
    return ledger.changed_digests(conn, "processes", digests)


def _redefined_patches(conn: Connection, settings: Settings) -> dict[int, str]:
    """Return the patches' digest by their key, if their rules or the cropland have changed."""
    own = settings.patch_least_area_km2, settings.patch_least_stations
    digests = {_ALL_PATCHES: digest([own, store.cropland_digest(conn)])}
    return ledger.changed_digests(conn, "patches", digests)


def _in_fours(starts: Sequence[date]) -> list[Sequence[date]]:
    return [starts[first : first + 4] for first in range(0, len(starts), 4)]


def _update_regions(monitor: Monitor, stale: Sequence[date]) -> list[str]:
    """Write the stale quarters, search them for processes, and return the kind of each change."""
    map_blocks(monitor, _update_quarters, _in_fours(stale), "Regional means")
    with monitor.db.begin() as conn:
        blocks = processes.due_blocks(conn)
    return list(chain(*map_blocks(monitor, processes.update_block, blocks, "Regional processes")))


def _update_quarters(monitor: Monitor, starts: Sequence[date]) -> None:
    for start in starts:
        with monitor.db.begin() as conn:
            lock(conn, "regions", shared=True)
            if (quarter := store.claim_quarter(conn, start)) and (first := quarter.stale_from):
                keys = quarter.stale_regions
                fresh = _compute_days(conn, monitor.settings, quarter, first, keys)
                store.write_days(conn, start, first, keys, fresh)
                store.finish_quarter(conn, start)


def _compute_days(
    conn: Connection, settings: Settings, quarter: Quarter, first: date, keys: Sequence[int]
) -> store.RegionDays:
    """Return the quarter's days from `first` on, for those of the regions that a cell reaches."""
    weights = store.read_weights(conn, quarter.layout, keys)
    reached, starts, row = np.unique(weights.region_key, return_index=True, return_inverse=True)
    stations, column = np.unique(weights.station_key, return_inverse=True)
    pct = csr_array((100 * weights.share, (row, column)), shape=(len(reached), len(stations)))
    columns = [EVENT_INDICES[name].column for name in store.INDEX_NAMES]
    types = dict.fromkeys(columns, "f4") | {"grade": "i2"}
    read = store.read_station_days(conn, types, stations.tolist(), first, quarter.last_date)

    means = np.empty((len(reached), read["grade"].shape[1], len(columns), 2), np.int16)
    for i, name in enumerate(columns):
        values = read[name].astype(np.float64)
        known = pct @ np.isfinite(values)
        has_data = (known > 0) & (known >= settings.process_least_coverage_pct - _ROUNDING_PCT)
        mean = ratio(pct @ np.where(np.isfinite(values), values, 0), known, 0)
        area = pct @ (read[name] <= np.float32(settings.process_dry_threshold))
        means[..., i, 0] = np.where(has_data, _in_steps(mean, store.INDEX_STEPS), MISSING)
        means[..., i, 1] = np.where(has_data, _in_steps(area, PCT_STEPS), MISSING)
    shares = np.stack([_in_steps(pct @ (read["grade"] >= g), PCT_STEPS) for g in range(5)], axis=-1)
    cells = np.zeros(len(reached), np.int64)
    np.add.at(cells, row, weights.cell)
    return store.RegionDays(reached, cells, means, shares, weights.keeps_shares[starts])


def _in_steps(values: FloatArray, per_unit: int) -> NDArray[np.int16]:
    return np.asarray(np.rint(values * per_unit).clip(MISSING + 1, -MISSING - 1), np.int16)


def _update_patches(monitor: Monitor) -> None:
    tracker = _PatchTracker(monitor.settings)
    while _patch_next_quarter(monitor, tracker):
        pass


def _patch_next_quarter(monitor: Monitor, tracker: _PatchTracker) -> bool:
    """Write the earliest quarter that is out of date, and return whether more may be."""
    with monitor.db.begin() as conn:
        lock(conn, "regions", shared=True)
        entry = ledger.read(conn, "patches", claim=True)[_ALL_PATCHES]
        stored = list(store.read_quarters(conn).values())
        start = stored[0].start_date if stored else date.max
        last = done_through = stored[-1].last_date if stored else date.min
        if not (first := entry.due_from(last)):
            return False
        store.remove_patches_outside(conn, start, last)
        if quarter := next((one for one in stored if one.last_date >= first), None):
            if store.read_layouts(conn)[quarter.start_date] != quarter.layout:
                return False  # Its cells have changed since this run was planned.
            first, done_through = max(first, quarter.start_date), quarter.last_date
            found = list(tracker.days(conn, quarter, first))
            store.replace_patches(conn, first, done_through, found)
        # A day's patches follow from the day before, so all later quarters are due in turn.
        ledger.finish(conn, "patches", {_ALL_PATCHES: entry._replace(done_through=done_through)})
    return done_through < last


def _labels_of(patches: Sequence[PatchDay], keys: NDArray[np.int32]) -> IntArray:
    """Return the number of each station's patch, or -1."""
    numbers = {key: number for number, patch in enumerate(patches) for key in patch.station_keys}
    return np.array([numbers.get(key, -1) for key in keys.tolist()], int)


def _is_behind(conn: Connection, settings: Settings) -> bool:
    """Tell whether the step has work to plan, and hold the inputs and regions still."""
    marks.hold_inputs(conn)
    lock(conn, "regions", shared=True)
    layouts, stored = store.read_layouts(conn), store.read_quarters(conn)
    spans = _wanted_spans(conn).items()
    wanted = [(start, last, layouts.get(start), None) for start, last in spans]
    return (
        [quarter[:4] for quarter in stored.values()] != wanted
        or _has_marks(conn)
        or bool(_redefined_regions(conn, settings))
    )


def _has_marks(conn: Connection) -> bool:
    return bool(ledger.read(conn, "region_means"))


def _wrong_quarters(
    monitor: Monitor, starts: Sequence[date], keys: Sequence[int]
) -> list[tuple[int, date]]:
    """Return each region and quarter whose stored days differ from a recomputation."""
    wrong = []
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings):
            return []
        for start, quarter in store.read_quarters(conn).items():
            if start in starts:
                fresh = _compute_days(conn, monitor.settings, quarter, start, keys).packed()
                stored = store.read_packed(conn, start, keys)
                wrong += [(k, start) for k in keys if not _same(stored.get(k), fresh.get(k))]
        return [] if _has_marks(conn) else wrong  # An update may have run meanwhile.


def _compare_patches(monitor: Monitor, starts: Sequence[date]) -> list[Difference]:
    """Recompute each quarter from the stored day before it, which the quarter before checks."""
    tracker, bad = _PatchTracker(monitor.settings), set[date]()
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings) or _redefined_patches(conn, monitor.settings):
            return []
        stored = store.read_quarters(conn)
        last = max((quarter.last_date for quarter in stored.values()), default=date.min)
        if ledger.read(conn, "patches")[_ALL_PATCHES].due_from(last):
            return []
        for start, quarter in stored.items():
            if start in starts:
                was = set(map(_comparable, store.read_patches(conn, start, quarter.last_date)))
                now = set(map(_comparable, tracker.days(conn, quarter, start)))
                bad |= {day for day, _ in was ^ now}
        if not bad or _has_marks(conn):
            return []
    return [Difference("patches", "patch_daily", "*", min(bad), "one day", "another", len(bad))]


def _comparable(patch: PatchDay) -> tuple[date, str]:
    """Leave out the centre, which follows from the rest and is stored in single precision."""
    return patch.date, repr(patch._replace(lon=0, lat=0))


def _same(stored: tuple[bytes, bytes] | None, fresh: tuple[bytes, bytes] | None) -> bool:
    """Compare packed days to within a step, as another processor may round otherwise."""
    if stored == fresh or not (stored and fresh):
        return stored == fresh
    was, now = (np.frombuffer(b"".join(side), ">i2").astype(int) for side in (stored, fresh))
    return was.shape == now.shape and bool((abs(was - now) <= 1).all())


def _compare_processes(monitor: Monitor, keys: Sequence[int]) -> list[Difference]:
    with monitor.db.begin() as conn:
        if _is_behind(conn, monitor.settings):
            return []
        return list(processes.compare_processes(conn, monitor.settings, keys))
