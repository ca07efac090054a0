"""The queries of `status`. None reads the archive of days, so it is quick at any size."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from sqlalchemy import Connection

from drought_ops._store.db.connection import rows


@dataclass(frozen=True)
class Coverage:
    """Counts of the stations that have a position."""

    stations: int
    with_weather: int
    reporting: int  # with weather on the latest day that any has
    calibrated: int  # with a fit, their own or borrowed
    pending_indices: int
    pending_events: int
    indices_through: date | None
    # Those with weather, by the root-zone fit that grades them.
    own_fit: int
    borrowed_fit: int
    without_fit: int


@dataclass(frozen=True)
class StepRun:
    step: str
    state: Literal["ok", "failed", "unfinished"]
    started_at: datetime
    seconds: float | None
    error: str | None
    last_ok_at: datetime | None


@dataclass(frozen=True)
class LatestBulletin:
    kind: str
    date: date
    revision: int
    status: str


@dataclass(frozen=True)
class SetAsideProbe:
    station_id: str
    depth_cm: float
    status: str
    since: date


def probes_set_aside(conn: Connection) -> list[SetAsideProbe]:
    sql = """SELECT DISTINCT station_id, depth_cm, status, since FROM drought.soil_probe
             WHERE is_set_aside ORDER BY since DESC, station_id, depth_cm"""
    return [SetAsideProbe(*row) for row in rows(conn, sql)]


def coverage(conn: Connection, latest_weather: date | None) -> Coverage:
    sql = """SELECT count(*), count(s.last_date), count(*) FILTER (WHERE s.last_date = %(latest)s),
                    count(*) FILTER (WHERE f.has_fit),
                    count(s.last_date) FILTER (WHERE i.stale_from IS NOT NULL
                        OR i.done_through < greatest(s.last_date, m.covered_through)),
                    count(i.done_through) FILTER (WHERE e.stale_from IS NOT NULL
                        OR e.done_through IS DISTINCT FROM i.done_through),
                    max(i.done_through),
                    count(s.last_date) FILTER (WHERE f.has_fit AND NOT f.is_lent),
                    count(s.last_date) FILTER (WHERE f.is_lent),
                    count(s.last_date) FILTER (WHERE f.has_fit IS NOT TRUE)
             FROM drought_store.site s
             CROSS JOIN drought_store.monitor m
             LEFT JOIN drought_store.current_calibration c USING (station_key)
             -- A fit of format 1 gets its root zone at the next update.
             CROSS JOIN LATERAL (
                 SELECT coalesce(c.parts -> 'root_zone', c.parts -> 'spei') ? 'years' AS has_fit,
                        coalesce(c.parts -> 'root_zone' ? 'lender', false) AS is_lent) f
             LEFT JOIN drought_store.ledger i ON (i.product, i.key) = ('indices', s.station_key)
             LEFT JOIN drought_store.ledger e ON (e.product, e.key) = ('events', s.station_key)"""
    (found,) = rows(conn, sql, latest=latest_weather)
    return Coverage(*found)


def last_runs(conn: Connection) -> list[StepRun]:
    """Return each step's last run, oldest first. One that was killed stays unfinished."""
    found = rows(
        conn,
        """SELECT * FROM (
               SELECT DISTINCT ON (step) step,
                      CASE WHEN finished_at IS NULL THEN 'unfinished'
                           WHEN error IS NULL THEN 'ok' ELSE 'failed' END,
                      started_at, round(extract(epoch FROM finished_at - started_at), 1)::float8,
                      error, max(finished_at) FILTER (WHERE error IS NULL) OVER (PARTITION BY step)
               FROM drought_store.step_run ORDER BY step, run_id DESC) latest
           ORDER BY started_at""",
    )
    return [StepRun(*row) for row in found]


def latest_bulletins(conn: Connection) -> list[LatestBulletin]:
    sql = """SELECT DISTINCT ON (kind) kind, date, revision, status FROM drought.bulletin
             ORDER BY kind, date DESC, region NULLS FIRST, revision DESC"""
    return [LatestBulletin(*row) for row in rows(conn, sql)]
