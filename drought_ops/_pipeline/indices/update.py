"""Bringing the indices up to date, block by block."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.indices import day_state
from drought_ops._pipeline.indices.batches import few_enough, in_batches, isolating, raise_for
from drought_ops._pipeline.indices.calibrate import calibrate_new
from drought_ops._pipeline.indices.compute import Computed, compute, compute_days
from drought_ops._pipeline.indices.plan import DAY, SILENT_DAYS, Job, plan
from drought_ops._pipeline.indices.readings import latest_probes
from drought_ops._pipeline.monitor import Monitor, data_day, map_blocks, recorded
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.indices import day_states, loans, progress
from drought_ops._store.indices import rows as index_rows
from drought_ops._store.inputs import marks, sites
from drought_ops.science._arrays import IntArray

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Updated:
    date: date
    stations: int
    regraded: int = 0  # Stations of an earlier release that got the root-zone fit.


def describe_regrading(stations: int, settings: Settings) -> str:
    """Say what the first update after an upgrade does to the stations of an earlier release."""
    grades = (
        "regrades their whole record by it"
        if settings.grade_method == "root_zone"
        else "computes it for their whole record; grade_method keeps the grades on M_PDSI"
    )
    return (
        f"Upgrade: this update fits the root-zone balance at {stations} station(s), and {grades}. "
        "The other fits and the issued bulletins stay, and changes to the past raise no alerts."
    )


def update(monitor: Monitor, day: date | None = None, rebuild: bool = False) -> Updated:
    """Fit new stations, and compute what is new or changed, or with `rebuild` everything."""
    with recorded(monitor, "update"):
        day = data_day(monitor, day)
        if rebuild:
            with monitor.db.begin() as conn:
                marks.lock_inputs(conn)
                keys = ledger.read(conn, "indices")
                ledger.mark(conn, "indices", dict.fromkeys(keys, ledger.FROM_START))
        blocks, regraded, failures = _prepare(monitor, day)
        for failed in map_blocks(monitor, _update_block, blocks, "Indices"):
            failures += failed
        raise_for("The update", list(dict.fromkeys(failures)))
    return Updated(day, sum(map(len, blocks)), regraded)


def prepare_update(monitor: Monitor, day: date | None = None) -> list[list[int]]:
    """Do the first part of `update`, and return the blocks of station keys for `update_block`."""
    with recorded(monitor, "update"):
        # A station that cannot be fitted fails again in its own block, and is reported there.
        blocks, regraded, _ = _prepare(monitor, data_day(monitor, day))
    if regraded:
        _log.info("%s", describe_regrading(regraded, monitor.settings))
    return few_enough(blocks)


def update_block(monitor: Monitor, keys: Sequence[int]) -> None:
    with recorded(monitor, "update"):
        raise_for("The update", _update_block(monitor, keys))


def _prepare(monitor: Monitor, day: date) -> tuple[list[list[int]], int, list[str]]:
    regraded, failures = calibrate_new(monitor)
    with monitor.db.begin() as conn:
        marks.lock_inputs(conn)
        journal.cover_through(conn, day, SILENT_DAYS)
        jobs, gone = plan(conn, monitor.settings)
        index_rows.remove_stations(conn, gone)
        marks.indices_changed(conn, dict.fromkeys(gone, ledger.FROM_START))
        ledger.clear_marks_except(conn, "indices", [job.site.station_key for job in jobs])
        if jobs:
            last_year = max(job.last_date.year for job in jobs)
            index_rows.ensure_partitions(conn, jobs[0].start.year, last_year)
        lenders = loans.read_borrowers(conn, [job.site.station_key for job in jobs])
    # A block reads each lender once, so its borrowers stay together.
    jobs.sort(key=lambda job: (job.starts, lenders.get(job.site.station_key, 0)))
    return in_batches((job.site.station_key, job.years) for job in jobs), regraded, failures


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
        for _, alike in groupby(jobs, key=lambda job: job.starts):
            for batch in in_batches((job, job.years) for job in alike):
                _do(conn, monitor.settings, batch)


def _do(conn: Connection, settings: Settings, jobs: Sequence[Job]) -> None:
    some, last_days = [job.site for job in jobs], [job.last_date for job in jobs]
    if first_day := jobs[0].resumes_on:
        computed = compute_days(conn, settings, some, last_days, first_day=first_day)
    else:
        first_year, first_wanted = jobs[0].first_year, min(job.rewrite_from for job in jobs)
        computed = compute(
            conn,
            settings,
            some,
            last_days,
            first_year=first_year,
            first_wanted=first_wanted,
            days_from=jobs[0].days_from,
        )
    by_key = {job.site.station_key: job for job in jobs}
    stored = ledger.read(conn, "indices", by_key)
    replaced = [
        k for k, entry in stored.items() if entry.done_through and not by_key[k].stored_until
    ]
    index_rows.remove_stations(conn, replaced)
    index_rows.cut_back(
        conn,
        {
            k: job.last_date
            for k, job in by_key.items()
            if job.last_date < (job.stored_until or date.min)
        },
    )
    for table in computed.tables:
        _write(conn, computed, table, jobs)
    if not first_day:
        _save_states(conn, computed, by_key)
    day_states.replace_probes(conn, list(by_key), latest_probes(computed.carry, list(by_key)))
    done = {
        k: ledger.Entry(job.last_date, job.settings_digest, job.site.first_date)
        for k, job in by_key.items()
    }
    ledger.finish(conn, "indices", done)
    marks.indices_changed(conn, {key: job.rewrite_from for key, job in by_key.items()})


def _save_states(conn: Connection, computed: Computed, jobs: Mapping[int, Job]) -> None:
    """A year's starting state stands if no day before it changed."""
    kept_until = {key: (job.rewrite_from - DAY).year for key, job in jobs.items()}
    kept_until |= {key: 1 for key, job in jobs.items() if job.rewrite_from == job.site.first_date}
    progress.replace_checkpoints(conn, kept_until, computed.checkpoints(list(kept_until.values())))
    after = {key: date(year, 1, 1) for key, year in kept_until.items()}
    day_states.replace_day_states(
        conn, after, computed.day_states(list(after.values())), day_state.LAYOUT
    )


def _write(conn: Connection, computed: Computed, table: str, jobs: Sequence[Job]) -> None:
    rows = computed.tables[table]
    ends = computed.block.span.days[rows.periods.ends]
    first: IntArray = np.searchsorted(ends, np.array([[job.rewrite_from] for job in jobs], "M8[D]"))
    if rows.open_since is not None:
        first = np.take_along_axis(rows.open_since, first, axis=1)
    wanted = computed.finished(table) & (np.arange(len(ends)) >= first)
    stored_until = np.array([job.stored_until or date.min for job in jobs], "M8[D]")[:, None]
    index_rows.write_rows(
        conn, table, computed.columns(table, wanted), (ends <= stored_until)[wanted]
    )
