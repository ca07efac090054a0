"""Which stations' indices are out of date, from which day, and where their computation resumes."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from drought_ops._pipeline.indices.staleness import Recipes
from drought_ops._pipeline.indices.state import can_resume
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import journal
from drought_ops._store.indices.day_states import read_unsettled_years
from drought_ops._store.indices.progress import Progress, read_progress
from drought_ops._store.inputs import observations
from drought_ops._store.inputs.sites import Site, read_sites
from drought_ops.science._calendar import week_start

# A silent station is estimated for this long. After that it has no rows until it reports again.
SILENT_DAYS = timedelta(days=30)
DAY = timedelta(days=1)


class Job(NamedTuple):
    site: Site
    settings_digest: str
    last_date: date
    stored_until: date | None  # None: whatever is stored is replaced.
    rewrite_from: date
    first_year: int
    # Set if no week or month ends in the days to compute: the day whose state they resume from.
    resumes_on: date | None = None
    # Otherwise, if they all lie within one year: the same day, for the daily rows alone.
    days_from: date | None = None

    @property
    def start(self) -> date:
        return self.resumes_on or date(self.first_year, 1, 1)

    @property
    def starts(self) -> tuple[date, bool, date]:
        """Jobs that share these are computed together."""
        return self.start, bool(self.resumes_on), self.days_from or date.min

    @property
    def years(self) -> int:
        return 1 if self.resumes_on else self.last_date.year - self.first_year + 1


def plan(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> tuple[list[Job], list[int]]:
    """Return the jobs, by the day they start from, and the stations that should have no rows."""
    through = journal.covered_through(conn) or date.min
    recipes, progress = Recipes(settings), read_progress(conn, keys)
    sites = [site for site in read_sites(conn, keys) if site.first_date <= through]
    live = {site.station_key for site in sites}
    gone = [key for key, done in progress.items() if done.entry.done_through and key not in live]
    found = (_job(site, progress[site.station_key], recipes, through) for site in sites)
    jobs = [job for job in found if job]

    # An annual total is shared out over its whole year, so any change in the year moves it.
    totals = observations.read_irrigation_totals(conn, [job.site.station_key for job in jobs])
    jobs = [
        job._replace(rewrite_from=max(date(job.rewrite_from.year, 1, 1), job.site.first_date))
        if (job.site.station_key, job.rewrite_from.year) in totals and not job.resumes_on
        else job
        for job in jobs
    ]
    unsettled = read_unsettled_years(
        conn, {job.site.station_key: job.rewrite_from - DAY for job in jobs if not job.resumes_on}
    )
    jobs = [
        _resumed(job, progress[job.site.station_key], unsettled.get(job.site.station_key), settings)
        for job in jobs
    ]
    return sorted(jobs, key=lambda job: (job.starts, job.site.station_key)), gone


def _job(site: Site, done: Progress, recipes: Recipes, through: date) -> Job | None:
    digest = recipes.of_indices(site, done.normals_id, done.fit_version)
    last = min(through, site.last_date + SILENT_DAYS)
    whole = Job(site, digest, last, None, site.first_date, site.first_date.year)
    changed_from, stored_until = done.entry.due_from(last, digest), done.entry.done_through
    if changed_from == ledger.FROM_START or done.entry.first_date != site.first_date:
        return whole
    if done.layout and not can_resume(done.layout):
        return whole
    if changed_from is None or changed_from > last == stored_until:
        return None
    job = whole._replace(stored_until=stored_until, rewrite_from=max(changed_from, site.first_date))
    return job._replace(resumes_on=done.resumes_on) if _is_within_week(job, done) else job


def _is_within_week(job: Job, done: Progress) -> bool:
    """Tell whether daily rows alone change. A new year's first day also needs its checkpoint."""
    first, following = job.rewrite_from, job.last_date + DAY
    return (
        week_start(first) == done.resumes_on == week_start(following)
        and first.month == following.month
        and (first.month, first.day) != (1, 1)
        and job.last_date >= (job.stored_until or date.max)
    )


def _resumed(job: Job, done: Progress, unsettled_year: int | None, settings: Settings) -> Job:
    """Resume in the year of the last day that stands, or as far back as backtracking can reach."""
    if job.stored_until is None or unsettled_year is None:
        return job
    first_year = min((job.rewrite_from - DAY).year, unsettled_year)
    can_skip_days = (
        done.resumes_on
        and date(job.last_date.year, 1, 1) < done.resumes_on <= job.rewrite_from <= job.last_date
        and not settings.is_on_demand(job.site.irrigation_schedule)
    )
    days_from = done.resumes_on if can_skip_days else None
    return job._replace(first_year=max(first_year, job.first_year), days_from=days_from)
