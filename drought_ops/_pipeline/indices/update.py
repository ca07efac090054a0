"""Bringing the indices up to date: which stations are due, from which day, and block by block."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from drought_ops._pipeline.batches import few_enough, in_batches, isolating, map_blocks, raise_for
from drought_ops._pipeline.indices.calibrate import calibrate_new
from drought_ops._pipeline.indices.compute import Computed, compute
from drought_ops._pipeline.indices.staleness import Provenance
from drought_ops._pipeline.indices.state import LAYOUT
from drought_ops._pipeline.monitor import Monitor, data_day, recorded
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.indices import fit_status, results
from drought_ops._store.indices.fit_status import read_fit_versions
from drought_ops._store.inputs import marks, observations, sites
from drought_ops._store.inputs.sites import Site
from drought_ops.science._arrays import IntArray
from drought_ops.science._calendar import week_start

_log = logging.getLogger(__name__)

# A silent station is estimated for this long. After that it has no rows until it reports again.
SILENT_DAYS = timedelta(days=30)
DAY = timedelta(days=1)


class IndexJob(NamedTuple):
    """What is due at one station."""

    site: Site
    settings_digest: str
    last_date: date
    stored_until: date | None  # None: whatever is stored is replaced.
    rewrite_from: date
    first_year: int  # The computation starts with this year, from its stored state if it has one.

    @property
    def years(self) -> int:
        return self.last_date.year - self.first_year + 1

    @property
    def ends_a_period(self) -> bool:
        """Tell whether a week or a month ends among the days to write or to remove."""
        first, after = self.rewrite_from, max(self.last_date, self.stored_until or date.min) + DAY
        return week_start(first) != week_start(after) or first.month != after.month


@dataclass(frozen=True)
class Updated:
    date: date
    stations: int
    regraded: int = 0  # Stations of an earlier release that got the root-zone fit.


def describe_regrading(stations: int, settings: Settings) -> str:
    """Say what the first update after an upgrade does to the stations of an earlier release."""
    grades = (
        "regrades their whole record by it"
        if settings.method.is_by_root_zone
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
            failures |= failed
        raise_for("The update", failures)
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


def plan(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> tuple[list[IndexJob], list[int]]:
    """Return the jobs, by their first year, and the stations that should have no rows."""
    through, provenance = journal.covered_through(conn) or date.min, Provenance(settings)
    entries, versions = ledger.read(conn, "indices", keys), read_fit_versions(conn, keys)
    live = {s.station_key: s for s in sites.read_sites(conn, keys) if s.first_date <= through}
    gone = [key for key, entry in entries.items() if entry.done_through and key not in live]
    jobs = {}
    for key, site in live.items():
        digest = provenance.of_indices(site, versions[key])
        if job := _job(site, entries.get(key, ledger.Entry()), digest, through):
            jobs[key] = job

    # An annual total is shared out over its whole year, so any week that changes moves it.
    totals = observations.read_irrigation_totals(conn, list(jobs))
    for key, job in jobs.items():
        if (key, job.rewrite_from.year) in totals and job.ends_a_period:
            new_year = date(job.rewrite_from.year, 1, 1)
            jobs[key] = job._replace(rewrite_from=max(new_year, job.site.first_date))
    # A week or month that changes may rewrite the Palmer values that were still open before it.
    wanted = [
        (
            key,
            min(job.rewrite_from, job.last_date).year,
            job.rewrite_from - DAY if job.ends_a_period else date.max,
        )
        for key, job in jobs.items()
        if job.stored_until
    ]
    for key, year in results.latest_state_years(conn, LAYOUT, wanted).items():
        jobs[key] = jobs[key]._replace(first_year=year)
    return sorted(jobs.values(), key=lambda job: job.first_year), gone


def _job(site: Site, done: ledger.Entry, digest: str, through: date) -> IndexJob | None:
    last = min(through, site.last_date + SILENT_DAYS)
    whole = IndexJob(site, digest, last, None, site.first_date, site.first_date.year)
    changed_from = done.due_from(last, digest)
    if changed_from == ledger.FROM_START or done.first_date != site.first_date:
        return whole
    if changed_from is None or changed_from > last == done.done_through:
        return None
    first = max(changed_from, site.first_date)
    return whole._replace(stored_until=done.done_through, rewrite_from=first)


def _prepare(monitor: Monitor, day: date) -> tuple[list[list[int]], int, dict[str, str]]:
    regraded, failures = calibrate_new(monitor)
    with monitor.db.begin() as conn:
        marks.lock_inputs(conn)
        journal.cover_through(conn, day, SILENT_DAYS)
        jobs, gone = plan(conn, monitor.settings)
        results.remove_stations(conn, gone)
        marks.indices_changed(conn, dict.fromkeys(gone, ledger.FROM_START))
        ledger.clear_marks_except(conn, "indices", [job.site.station_key for job in jobs])
        if jobs:
            last_year = max(job.last_date.year for job in jobs)
            results.ensure_partitions(conn, jobs[0].first_year, last_year)
        lenders = fit_status.read_borrowers(conn, [job.site.station_key for job in jobs])
    # A block reads each lender once, so its borrowers stay together.
    jobs.sort(key=lambda job: (job.first_year, lenders.get(job.site.station_key, 0)))
    return in_batches((job.site.station_key, job.years) for job in jobs), regraded, failures


def _update_block(monitor: Monitor, keys: Sequence[int]) -> dict[str, str]:
    failed = isolating(lambda some: _update_stations(monitor, some), keys)
    if not failed:
        return {}
    with monitor.db.begin() as conn:
        found = sites.read_sites(conn, list(failed))
    return {site.station_id: failed[site.station_key] for site in found}


def _update_stations(monitor: Monitor, keys: Sequence[int]) -> None:
    with monitor.db.begin() as conn:
        marks.hold_inputs(conn)
        sites.claim(conn, keys)
        jobs, _ = plan(conn, monitor.settings, keys)
        for _, alike in groupby(jobs, key=lambda job: job.first_year):
            for batch in in_batches((job, job.years) for job in alike):
                _do(conn, monitor.settings, batch)


def _do(conn: Connection, settings: Settings, jobs: Sequence[IndexJob]) -> None:
    """Compute and store jobs that start with the same year."""
    by_key, first_year = {job.site.station_key: job for job in jobs}, jobs[0].first_year
    computed = compute(
        conn,
        settings,
        [job.site for job in jobs],
        [job.last_date for job in jobs],
        first_year=first_year,
        first_wanted=min(job.rewrite_from for job in jobs),
    )
    stored = ledger.read(conn, "indices", by_key)
    replaced = [k for k, one in stored.items() if one.done_through and not by_key[k].stored_until]
    results.remove_stations(conn, replaced)
    shortened = [job for job in jobs if job.last_date < (job.stored_until or date.min)]
    results.cut_back(conn, {job.site.station_key: job.last_date for job in shortened})
    for table in computed.tables:
        _write(conn, computed, table, jobs)
    results.replace_states(conn, list(by_key), first_year, computed.states())
    results.replace_probes(conn, list(by_key), computed.probes())
    done = {
        key: ledger.Entry(job.last_date, job.settings_digest, job.site.first_date)
        for key, job in by_key.items()
    }
    ledger.finish(conn, "indices", done)
    marks.indices_changed(conn, {key: job.rewrite_from for key, job in by_key.items()})


def _write(conn: Connection, computed: Computed, table: str, jobs: Sequence[IndexJob]) -> None:
    rows = computed.tables[table]
    ends = computed.block.span.days[rows.periods.ends]
    first: IntArray = np.searchsorted(ends, np.array([[job.rewrite_from] for job in jobs], "M8[D]"))
    if rows.open_since is not None:
        may_backtrack = [[job.ends_a_period] for job in jobs]
        first = np.where(may_backtrack, np.take_along_axis(rows.open_since, first, axis=1), first)
    wanted = computed.finished(table) & (np.arange(len(ends)) >= first)
    stored_until = np.array([job.stored_until or date.min for job in jobs], "M8[D]")[:, None]
    results.write_rows(conn, table, computed.columns(table, wanted), (ends <= stored_until)[wanted])
