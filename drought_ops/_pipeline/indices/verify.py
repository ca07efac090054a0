"""Recomputing stations from scratch, with their stored fits, and comparing with what is stored."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._pipeline.differences import Difference
from drought_ops._pipeline.indices.block import Arrays
from drought_ops._pipeline.indices.compute import Computed, compute
from drought_ops._pipeline.indices.staleness import method_version
from drought_ops._pipeline.indices.state import same_state
from drought_ops._pipeline.indices.update import plan
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db.bulk import MISSING, read_series
from drought_ops._store.indices.results import DAY_COLUMN, read_states
from drought_ops._store.inputs import sites
from drought_ops._store.inputs.observations import read_irrigation

_TOLERANCE = 1e-5  # Another processor may round the last digit of single precision otherwise.
# The daily columns that method 2 left as they were, and the columns that method 3 changed.
_UNREVISED_IN_2 = (
    "*", "precip_mm", "precip_corrected_mm", "et0_mm", "crop", "stage", "season_day", "kc",
    "demand_mm", "cwdi_pct", "cwdi_anomaly_pct", "cwdi_grade",
)  # fmt: skip
_REVISED_IN_3 = ("graded_index", "flags", "estimated_from_scale", "record")


def stations_awaiting_update(conn: Connection, settings: Settings, keys: Sequence[int]) -> set[int]:
    return {job.site.station_key for job in plan(conn, settings, keys)[0]}


def compare_indices(
    conn: Connection, settings: Settings, checked: Sequence[sites.Site], lasts: Sequence[date]
) -> list[Difference]:
    """Compare the stations' rows and states, up to each one's last day, with a recomputation."""
    first = min(*lasts, *(site.first_date for site in checked))
    computed = compute(conn, settings, checked, lasts, first_year=first.year, first_wanted=first)
    differences = [d for table in computed.tables for d in _rows(conn, computed, table)]
    differences += _states(conn, computed)
    return _less_the_revised(conn, checked, differences) if differences else []


def _rows(conn: Connection, computed: Computed, table: str) -> Iterator[Difference]:
    block = computed.block
    keys = np.array([site.station_key for site in block.sites])
    fresh = _flattened(computed.columns(table, computed.finished(table)))
    day, place = fresh.pop(DAY_COLUMN[table]), np.searchsorted(keys, fresh.pop("station_key"))
    dtypes = {n: "M8[D]" if v.dtype.kind == "M" else v.dtype.str[1:] for n, v in fresh.items()}
    stored = read_series(
        conn, table, dtypes, keys.tolist(), date.min, date.max, day=DAY_COLUMN[table]
    )

    def report(
        column: str, at: NDArray[Any], days: NDArray[Any], was: NDArray[Any], now: NDArray[Any]
    ) -> Iterator[Difference]:
        for station, i, count in zip(*np.unique(at, True, False, True), strict=True):
            name = block.sites[station].station_id
            yield Difference(
                name, table, column, days[i].item(), _shown(was[i]), _shown(now[i]), int(count)
            )

    def cell(places: NDArray[Any], days: NDArray[Any]) -> NDArray[np.int64]:
        return np.asarray((places.astype(np.int64) << 32) + days.astype(np.int64))

    _, ours, theirs = np.intersect1d(
        cell(place, day), cell(stored["place"], stored["day"]), True, return_indices=True
    )
    for at, days, both, words in (
        (place, day, ours, ("no row", "a row")),
        (stored["place"], stored["day"], theirs, ("a row", "no row")),
    ):
        at, days = np.delete(at, both), np.delete(days, both)
        yield from report("*", at, days, np.full(len(at), words[0]), np.full(len(at), words[1]))
    for name, values in fresh.items():
        was, now = stored[name][theirs], values[ours]
        differs = was != now
        if now.dtype.kind == "f":
            differs = ~np.isclose(was, now, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
        rows = ours[differs]
        yield from report(name, place[rows], day[rows], was[differs], now[differs])


def _flattened(columns: Arrays) -> Arrays:
    flat = {name: values for name, values in columns.items() if values.ndim == 1}
    for name in sorted(columns.keys() - flat.keys()):
        flat |= {f"{name}[{i + 1}]": values for i, values in enumerate(columns[name].T)}
    return flat


def _shown(value: Any) -> str:
    return "null" if str(value) in ("nan", str(MISSING)) else str(value)


def _states(conn: Connection, computed: Computed) -> Iterator[Difference]:
    names = {site.station_key: site.station_id for site in computed.block.sites}
    stored = {(one.station_key, one.year): one for one in read_states(conn, list(names))}
    years = defaultdict(list)
    for fresh in computed.states():
        if not ((old := stored.get((fresh.station_key, fresh.year))) and same_state(old, fresh)):
            years[names[fresh.station_key]].append(fresh.year)
    for name, bad in years.items():
        day = date(bad[0], 1, 1)
        yield Difference(name, "station_state", "record", day, "one state", "another", len(bad))


def _less_the_revised(
    conn: Connection, checked: Sequence[sites.Site], differences: list[Difference]
) -> list[Difference]:
    """Leave out what an earlier release computed otherwise, until the first update redoes it."""
    keys = [site.station_key for site in checked]
    entries = ledger.read(conn, "indices", keys)
    versions = {
        site.station_id: method_version(entries[site.station_key].settings_digest or "")
        for site in checked
    }
    records = read_irrigation(conn, keys, date.min, date.max)
    with_records = {checked[place].station_id for place in records["place"]}

    def is_revised(one: Difference) -> bool:
        version, is_daily = versions[one.station_id], one.table == "index_daily"
        if version < 3 and one.column in _REVISED_IN_3:
            return True
        if version == 1 and is_daily and one.column not in ("supply_mm", "cwdi_wp"):
            return one.column not in _UNREVISED_IN_2
        is_by_records = is_daily or one.table == "index_weekly"
        return version == 1 and is_by_records and one.station_id in with_records

    return [one for one in differences if not is_revised(one)]
