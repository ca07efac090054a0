"""The regions' daily means and areas in drought, from their stations' indices."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from sqlalchemy import Connection

from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings import Settings
from drought_ops._settings.event_indices import EVENT_INDICES
from drought_ops._store.db.bulk import MISSING, read_series
from drought_ops._store.db.connection import lock
from drought_ops._store.products.regional import days, quarters
from drought_ops._store.products.regional.days import INDEX_NAMES, INDEX_STEPS, PCT_STEPS
from drought_ops.science._arrays import FloatArray, ratio

_ROUNDING_PCT = 1e-3  # Of the cells' edges: half of a region must count as half.


def update_quarters(monitor: Monitor, starts: Sequence[date]) -> None:
    for start in starts:
        with monitor.db.begin() as conn:
            lock(conn, "regions", shared=True)
            if (quarter := quarters.claim(conn, start)) and (first := quarter.stale_from):
                keys = quarter.stale_regions
                fresh = compute_days(conn, monitor.settings, quarter, first, keys)
                days.write_days(conn, start, first, keys, fresh)
                quarters.mark_done(conn, start)


def compute_days(
    conn: Connection,
    settings: Settings,
    quarter: quarters.Quarter,
    first: date,
    keys: Sequence[int],
) -> days.Days:
    """Return the quarter's days from `first` on, for those of the regions that a cell reaches."""
    weights = days.read_weights(conn, quarter.layout, keys)
    regions, starts, row = np.unique(weights["region_key"], return_index=True, return_inverse=True)
    stations, column = np.unique(weights["station_key"], return_inverse=True)
    pct = csr_array((100 * weights["share"], (row, column)), shape=(len(regions), len(stations)))
    columns = [EVENT_INDICES[name].column for name in INDEX_NAMES]
    types = dict.fromkeys(columns, "f4") | {"grade": "i2"}
    read = read_stations(conn, types, stations.tolist(), first, quarter.last_date)

    means = np.empty((len(regions), read["grade"].shape[1], len(columns), 2), np.int16)
    for i, name in enumerate(columns):
        values = read[name].astype(np.float64)
        known = pct @ np.isfinite(values)
        has_data = (known > 0) & (known >= settings.process_least_coverage_pct - _ROUNDING_PCT)
        mean = ratio(pct @ np.where(np.isfinite(values), values, 0), known, 0)
        area = pct @ (read[name] <= np.float32(settings.process_dry_threshold))
        means[..., i, 0] = np.where(has_data, _steps(mean, INDEX_STEPS), MISSING)
        means[..., i, 1] = np.where(has_data, _steps(area, PCT_STEPS), MISSING)
    shares = np.stack([_steps(pct @ (read["grade"] >= g), PCT_STEPS) for g in range(5)], axis=-1)
    cells = np.zeros(len(regions), np.int64)
    np.add.at(cells, row, weights["cell"])
    return days.Days(regions, cells, means, shares, weights["keeps_shares"][starts])


def read_stations(
    conn: Connection, types: Mapping[str, str], keys: Sequence[int], first: date, last: date
) -> dict[str, NDArray[Any]]:
    """Return each column of the daily indices by station and day, NaN or `MISSING` if absent."""
    stored = read_series(conn, "index_daily", types, keys, first, last)
    cells = stored["place"], (stored["day"] - np.datetime64(first)).astype(np.int64)
    shape = len(keys), (last - first).days + 1
    found = {n: np.full(shape, np.nan if t == "f4" else MISSING, t) for n, t in types.items()}
    for name, values in found.items():
        values[cells] = stored[name]
    return found


def _steps(values: FloatArray, per_unit: int) -> NDArray[np.int16]:
    return np.asarray(np.rint(values * per_unit).clip(MISSING + 1, -MISSING - 1), np.int16)
