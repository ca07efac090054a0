"""Following patches of drought from day to day, a quarter of a year at a time."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.indices.staleness import digest
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.regional.means import read_stations
from drought_ops._settings import Settings
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs.regions import projected
from drought_ops._store.products.regional import patches as store
from drought_ops._store.products.regional import quarters
from drought_ops._store.products.regional.patches import PatchDay
from drought_ops._store.products.regional.quarters import DAY, Quarter
from drought_ops.science import _regional
from drought_ops.science._arrays import IntArray

_LEAST_GRADE = 2
_IDS_A_DAY = 100_000


class _Network(NamedTuple):
    cells: dict[str, NDArray[Any]]
    pairs: IntArray


class Tracker:
    """Works out patches, and keeps the latest layout's neighbours for the next quarter."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._networks: dict[int, _Network] = {}

    def days(self, conn: Connection, quarter: Quarter, first: date) -> Iterator[PatchDay]:
        """Yield the quarter's patches from `first` on, linked to the stored day before."""
        (cells, pairs), settings = self._network(conn, quarter.layout), self._settings
        keys, area = cells["station_key"], cells["area_km2"]
        read = read_stations(conn, {"grade": "i2"}, keys.tolist(), first, quarter.last_date)
        grades = np.ascontiguousarray(read["grade"].T)
        labels = _regional.label_patches(
            grades >= _LEAST_GRADE,
            pairs,
            area,
            least_area=settings.patch_least_area_km2,
            least_stations=settings.patch_least_stations,
        )
        latest = store.read_days(conn, first - DAY, first - DAY)
        before, ids = _labels_of(latest, keys), [patch.patch_id for patch in latest]
        for place, now in enumerate(labels):
            day, found = first + place * DAY, []
            born = (day.year * 10_000 + day.month * 100 + day.day) * _IDS_A_DAY
            for number, linked in enumerate(_regional.link_patches(before, now, area)):
                inside = np.flatnonzero(now == number)
                total = area[inside].sum()
                found.append(
                    PatchDay(
                        day,
                        ids[linked.continues] if linked.continues >= 0 else born + number,
                        round(float(total), 3),
                        float(cells["lon"][inside] @ area[inside] / total),
                        float(cells["lat"][inside] @ area[inside] / total),
                        int(grades[place, inside].max()),
                        [ids[old] for old in linked.overlaps],
                        keys[inside].tolist(),
                    )
                )
            yield from found
            ids = [patch.patch_id for patch in found]
            # Equal overlaps go to the older patch, as they do when a day is read back.
            before, ids = np.append(np.argsort(np.argsort(ids)), -1)[now], sorted(ids)

    def _network(self, conn: Connection, layout: int) -> _Network:
        if layout not in self._networks:
            cells = store.read_cells(conn, layout)
            points_m = shapely.get_coordinates(
                projected(shapely.points(cells["lon"], cells["lat"]))
            )
            pairs = _regional.neighbouring_cells(
                points_m.round(1) / 1000, self._settings.region_reach_km
            )
            self._networks = {layout: _Network(cells, pairs)}
        return self._networks[layout]


def _labels_of(patches: Sequence[PatchDay], keys: NDArray[np.int32]) -> IntArray:
    numbers = {key: number for number, patch in enumerate(patches) for key in patch.station_keys}
    return np.array([numbers.get(key, -1) for key in keys.tolist()], int)


def recipe_of(conn: Connection, settings: Settings) -> str:
    own = settings.patch_least_area_km2, settings.patch_least_stations
    return digest([own, store.regions_digest(conn)])


def mark(conn: Connection, settings: Settings, changed_from: date) -> None:
    """Note the first day whose patches may have changed; `date.max` is none."""
    (was, stale_from), recipe = store.read_progress(conn), recipe_of(conn, settings)
    first = min(changed_from, stale_from or date.max) if was == recipe else date.min
    store.save_progress(conn, recipe, None if first == date.max else first)


def update_patches(monitor: Monitor) -> None:
    tracker = Tracker(monitor.settings)
    while _advance(monitor, tracker):
        pass


def _advance(monitor: Monitor, tracker: Tracker) -> bool:
    """Write the earliest quarter that is out of date, and return whether more may be."""
    with monitor.db.begin() as conn:
        lock(conn, "regions", shared=True)
        recipe, stale_from = store.read_progress(conn, claim=True)
        if stale_from is None:
            return False
        stored = list(quarters.read_quarters(conn).values())
        due = [quarter for quarter in stored if quarter.last_date >= stale_from]
        store.keep_only(
            conn,
            stored[0].start_date if stored else date.max,
            stored[-1].last_date if stored else date.min,
        )
        for quarter in due[:1]:
            if quarters.read_layouts(conn)[quarter.start_date] != quarter.layout:
                return False  # Its cells have changed since this run was planned.
            first = max(stale_from, quarter.start_date)
            found = list(tracker.days(conn, quarter, first))
            store.replace_days(conn, first, quarter.last_date, found)
        store.save_progress(conn, recipe, due[1].start_date if due[1:] else None)
    return bool(due[1:])
