"""What every step is given, how it records its run for `status`, and how it words a failure."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from tempfile import gettempdir

import psycopg2
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import NO_ROOM
from drought_ops._runtime import tune_memory
from drought_ops._settings import Settings, load_settings
from drought_ops._store.db import connection, declarations, journal
from drought_ops._store.db.connection import connect, database_url
from drought_ops._store.db.journal import refresh_statistics
from drought_ops._store.db.migrations import migrate


@dataclass(frozen=True)
class Monitor:
    settings: Settings
    db: Engine


@contextmanager
def open_monitor(settings: Settings | None = None) -> Iterator[Monitor]:
    """Connect, starting the private server and setting the schema up where needed."""
    tune_memory()
    settings = settings or load_settings()
    engine = connect(database_url(settings))
    try:
        migrate(engine)
        declarations.adopt(engine, settings)
        yield Monitor(settings, engine)
    finally:
        engine.dispose()


@contextmanager
def recorded(monitor: Monitor, step: str) -> Iterator[None]:
    """Record a step's start, end and failure for `status`.

    Any step may load in bulk, so each leaves the planner's statistics fit for the next query.
    It also looks first, in case the load before it was killed.
    """
    with monitor.db.begin() as conn:
        run_id = journal.begin_run(conn, step)
    try:
        refresh_statistics(monitor.db)
        yield
        refresh_statistics(monitor.db)
    except BaseException as error:
        # The failure may be the database itself; the first error is the one to report.
        with suppress(DBAPIError), monitor.db.begin() as conn:
            journal.end_run(conn, run_id, describe(error))
        raise
    with monitor.db.begin() as conn:
        journal.end_run(conn, run_id, None)


def describe(error: BaseException) -> str:
    """Return a failure as one message for a person, without SQL text or parameters."""
    if isinstance(error, DroughtOpsError):
        return str(error)
    if cause := connection.driver_error(error):
        return f"Database error: {connection.in_words(cause)}"
    if isinstance(error, BrokenExecutor):
        return (
            "A worker process ended abruptly, perhaps for lack of memory. "
            "Run the command again, with a lower setting `workers` if it recurs."
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        return f"{error.strerror}: look at the disks of the home folder and {gettempdir()}."
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def is_outage(error: Exception) -> bool:
    """Tell a failure that no other station or step would escape, such as a lost database."""
    if cause := connection.driver_error(error):
        return isinstance(cause, psycopg2.OperationalError) or connection.is_lost(cause)
    return isinstance(error, MemoryError)


def data_day(monitor: Monitor, asked: date | None) -> date:
    """Return the last data day to cover: the one asked for, else the latest with weather."""
    if asked is not None:
        if asked > _clock.today():
            raise UsageError(f"{asked} is in the future")
        return asked
    with monitor.db.begin() as conn:
        latest = journal.latest_weather_day(conn)
    if latest is None:
        raise DroughtOpsError(
            "No station has both a position and weather yet. "
            "Load a site table and weather with `drought-ops ingest`."
        )
    return latest
