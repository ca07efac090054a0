"""Which stations' indices are out of date, from which day, and where their computation resumes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from sqlalchemy import Connection

from drought_ops._pipeline.staleness import Recipes
from drought_ops._settings import Settings
from drought_ops._store import journal, observations
from drought_ops._store.progress import Progress, read_progress, read_unsettled_years
from drought_ops._store.sites import Site, read_sites

# A silent station is estimated for this long. After that it has no rows until it reports again.
SILENT_DAYS = timedelta(days=30)
DAY = timedelta(days=1)


@dataclass(frozen=True)
class Job:
    site: Site
    recipe: str
    last_date: date
    stored_until: date | None  # None: whatever is stored is replaced.
    rewrite_from: date
    first_year: int

    @property
    def years(self) -> int:
        return self.last_date.year - self.first_year + 1


def plan(
    conn: Connection, settings: Settings, keys: Sequence[int] | None = None
) -> tuple[list[Job], list[int]]:
    """Return the jobs, by the year they resume from, and the stations that should have no rows."""
    through = journal.covered_through(conn) or date.min
    recipes, progress = Recipes(settings), read_progress(conn, keys)
    sites = [site for site in read_sites(conn, keys) if site.first_date <= through]
    live = {site.station_key for site in sites}
    gone = [key for key, done in progress.items() if done.last_date and key not in live]
    found = (_job(site, progress[site.station_key], recipes, through) for site in sites)
    jobs = [job for job in found if job]

    # An annual total is shared out over its whole year, so any change in the year moves it.
    totals = observations.read_irrigation_totals(conn, [job.site.station_key for job in jobs])
    jobs = [
        replace(job, rewrite_from=max(date(job.rewrite_from.year, 1, 1), job.site.first_date))
        if (job.site.station_key, job.rewrite_from.year) in totals
        else job
        for job in jobs
    ]
    unsettled = read_unsettled_years(
        conn, {job.site.station_key: (job.rewrite_from - DAY).year for job in jobs}
    )
    jobs = [_resumed(job, unsettled.get(job.site.station_key)) for job in jobs]
    return sorted(jobs, key=lambda job: (job.first_year, job.site.station_key)), gone


def _job(site: Site, done: Progress, recipes: Recipes, through: date) -> Job | None:
    recipe = recipes.of_indices(site, done.normals_id, done.fit_version)
    last = min(through, site.last_date + SILENT_DAYS)
    whole = Job(site, recipe, last, None, site.first_date, site.first_date.year)
    if done.last_date is None or (done.recipe, done.first_date) != (recipe, site.first_date):
        return whole
    changed_from = min(done.changed_from or date.max, min(done.last_date, last) + DAY)
    if changed_from > last == done.last_date:
        return None
    return replace(
        whole, stored_until=done.last_date, rewrite_from=max(changed_from, site.first_date)
    )


def _resumed(job: Job, unsettled_year: int | None) -> Job:
    """A year before the change fills every window; backtracking may reach further."""
    if job.stored_until is None or unsettled_year is None:
        return job
    first_year = min(job.rewrite_from.year - 1, unsettled_year)
    return replace(job, first_year=max(first_year, job.first_year))
