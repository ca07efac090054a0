"""What the monitor knows about itself: its runs, its latest day, whether its data is synthetic."""

from datetime import date, timedelta

from sqlalchemy import Connection, Engine

from drought_ops._store.db.connection import execute, rows, scalar

_KEEP_RUNS_DAYS = 400


def begin_run(conn: Connection, step: str) -> int:
    sql = """DELETE FROM drought_store.step_run
             WHERE step = %(step)s AND started_at < now() - make_interval(days => %(days)s)"""
    execute(conn, sql, step=step, days=_KEEP_RUNS_DAYS)
    sql = "INSERT INTO drought_store.step_run (step) VALUES (%(step)s) RETURNING run_id"
    return int(scalar(conn, sql, step=step))


def end_run(conn: Connection, run_id: int, error: str | None) -> None:
    sql = """UPDATE drought_store.step_run SET finished_at = now(), error = %(error)s
             WHERE run_id = %(run_id)s"""
    execute(conn, sql, run_id=run_id, error=error)


def has_followed(conn: Connection, step: str, others: list[str]) -> bool:
    """Tell whether a step has succeeded in a run that began after every run of the others."""
    sql = """SELECT (SELECT max(started_at) FROM drought_store.step_run
                     WHERE step = %(step)s AND finished_at IS NOT NULL AND error IS NULL)
                    > max(coalesce(finished_at, started_at))
             FROM drought_store.step_run WHERE step = ANY(%(others)s)"""
    return bool(scalar(conn, sql, step=step, others=others))


def latest_weather_day(conn: Connection) -> date | None:
    day: date | None = scalar(conn, "SELECT max(last_date) FROM drought_store.site")
    return day


def covered_through(conn: Connection) -> date | None:
    """Return the last day that indices have been asked for."""
    day: date | None = scalar(conn, "SELECT covered_through FROM drought_store.monitor")
    return day


def cover_through(conn: Connection, day: date, slack: timedelta) -> None:
    """Extend the days covered; a backfill removes nothing.

    A cover more than `slack` past the weather came from a mistaken date or a withdrawn file,
    and falls back to the weather's last day.
    """
    sql = """UPDATE drought_store.monitor SET covered_through = greatest(%(day)s,
                 CASE WHEN covered_through > %(latest)s::date + %(slack)s THEN %(latest)s::date
                      ELSE covered_through END)"""
    execute(conn, sql, day=day, latest=latest_weather_day(conn), slack=slack)


def is_synthetic(conn: Connection) -> bool:
    return bool(scalar(conn, "SELECT is_synthetic FROM drought_store.monitor"))


def label_synthetic(conn: Connection) -> None:
    execute(conn, "UPDATE drought_store.monitor SET is_synthetic = true")


def refresh_statistics(engine: Engine) -> list[str]:
    """Analyse the tables that are newly filled or have doubled, and return their names.

    A bulk load leaves the query planner's statistics behind.
    """
    with engine.begin() as conn:
        due = [name for (name,) in rows(conn, "SELECT drought_store.tables_to_analyse()::text")]
    for table in due:
        # One lock at a time, so that it cannot deadlock with a step that adds partitions.
        with engine.begin() as conn:
            execute(conn, "SELECT drought_store.analyse(%(table)s)", table=table)
    return due
