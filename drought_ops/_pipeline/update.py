"""Bringing the indices up to date, block by block."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.batches import few_enough, in_batches, isolating, raise_for
from drought_ops._pipeline.calibrate import calibrate_new
from drought_ops._pipeline.indices.compute import Computed, compute
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._pipeline.parallel import map_blocks
from drought_ops._pipeline.plan import DAY, SILENT_DAYS, Job, plan
from drought_ops._settings import Settings
from drought_ops._store import indices, journal, marks, progress, sites
from drought_ops.science._arrays import IntArray


@dataclass(frozen=True)
class Updated:
    date: date
    stations: int


def update(monitor: Monitor, day: date | None = None, rebuild: bool = False) -> Updated:
    """Fit new stations, and compute what is new or changed, or with `rebuild` everything."""
    with recorded(monitor, "update"):
        day = data_day(monitor, day)
        if rebuild:
            with monitor.db.begin() as conn:
                marks.lock_inputs(conn)
                progress.forget_recipes(conn)
        blocks, failures = _prepare(monitor, day)
        for failed in map_blocks(monitor, _update_block, blocks, "Indices"):
            failures += failed
        raise_for("The update", list(dict.fromkeys(failures)))
    return Updated(day, sum(map(len, blocks)))


def prepare_update(monitor: Monitor, day: date | None = None) -> list[list[int]]:
    """Do the first part of `update`, and return the blocks of station keys for `update_block`."""
    with recorded(monitor, "update"):
        # A station that cannot be fitted fails again in its own block, and is reported there.
        return few_enough(_prepare(monitor, data_day(monitor, day))[0])


def update_block(monitor: Monitor, keys: Sequence[int]) -> None:
    with recorded(monitor, "update"):
        raise_for("The update", _update_block(monitor, keys))


def _prepare(monitor: Monitor, day: date) -> tuple[list[list[int]], list[str]]:
    failures = calibrate_new(monitor)
    with monitor.db.begin() as conn:
        marks.lock_inputs(conn)
        journal.cover_through(conn, day, SILENT_DAYS)
        jobs, gone = plan(conn, monitor.settings)
        indices.remove_stations(conn, gone)
        marks.mark(conn, "events", dict.fromkeys(gone, date.min))
        marks.clear_unneeded(conn, [job.site.station_key for job in jobs])
        if jobs:
            last_year = max(job.last_date.year for job in jobs)
            indices.ensure_partitions(conn, jobs[0].first_year, last_year)
    return in_batches((job.site.station_key, job.years) for job in jobs), failures


def _update_block(monitor: Monitor, keys: Sequence[int]) -> list[str]:
    failed = isolating(lambda some: _update_stations(monitor, some), keys)
    if not failed:
        return []
    with monitor.db.begin() as conn:
        found = sites.read_sites(conn, list(failed))
    return [f"{site.station_id}: {failed[site.station_key]}" for site in found]


def _update_stations(monitor: Monitor, keys: Sequence[int]) -> None:
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites.claim(conn, keys)
        jobs, _ = plan(conn, monitor.settings, keys)
        for _, alike in groupby(jobs, key=lambda job: job.first_year):
            for batch in in_batches((job, job.years) for job in alike):
                _do(conn, monitor.settings, batch)


def _do(conn: Connection, settings: Settings, jobs: Sequence[Job]) -> None:
    computed = compute(
        conn,
        settings,
        [job.site for job in jobs],
        [job.last_date for job in jobs],
        first_year=jobs[0].first_year,
        first_wanted=min(job.rewrite_from for job in jobs),
    )
    by_key = {job.site.station_key: job for job in jobs}
    stored = progress.read_progress(conn, list(by_key))
    replaced = [
        key for key, job in by_key.items() if not job.stored_until and stored[key].last_date
    ]
    indices.remove_stations(conn, replaced)
    indices.cut_back(
        conn,
        {
            k: job.last_date
            for k, job in by_key.items()
            if job.last_date < (job.stored_until or date.min)
        },
    )
    for table in computed.tables:
        _write(conn, computed, table, jobs)

    # A checkpoint stands if no day before it changed.
    kept_until = {key: (job.rewrite_from - DAY).year for key, job in by_key.items()}
    kept_until |= {key: 0 for key, job in by_key.items() if job.rewrite_from == job.site.first_date}
    progress.replace_checkpoints(conn, kept_until, computed.checkpoints(list(kept_until.values())))
    progress.save_progress(
        conn, [(key, job.site.first_date, job.last_date, job.recipe) for key, job in by_key.items()]
    )
    marks.mark(conn, "events", {key: job.rewrite_from for key, job in by_key.items()})
    marks.clear(conn, ["indices"], list(by_key))


def _write(conn: Connection, computed: Computed, table: str, jobs: Sequence[Job]) -> None:
    years, rows = computed.block.years, computed.tables[table]
    ends = years.days[rows.periods.ends]
    first: IntArray = np.searchsorted(ends, np.array([[job.rewrite_from] for job in jobs], "M8[D]"))
    if rows.open_since is not None:
        first = np.take_along_axis(rows.open_since, first, axis=1)
    wanted = computed.finished(table) & (np.arange(len(ends)) >= first)
    stored_until = np.array([job.stored_until or date.min for job in jobs], "M8[D]")[:, None]
    indices.write_rows(conn, table, computed.columns(table, wanted), (ends <= stored_until)[wanted])
