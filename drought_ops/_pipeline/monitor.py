"""What every step is given: the settings and a migrated database."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date

import psycopg2
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._memory import tune_memory
from drought_ops._settings import Settings, load_settings
from drought_ops._store import journal
from drought_ops._store.connection import connect, database_url
from drought_ops._store.migrations import migrate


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
        yield Monitor(settings, engine)
    finally:
        engine.dispose()


@contextmanager
def recorded(monitor: Monitor, step: str) -> Iterator[None]:
    """Record a step's start, end and failure for `status`."""
    with monitor.db.begin() as conn:
        run_id = journal.begin_run(conn, step)
    try:
        yield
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
    cause = error.orig if isinstance(error, DBAPIError) else error
    if type(cause).__module__.startswith("psycopg2"):
        return "Database error: " + " ".join(str(cause).strip().split("\n")[0].split())
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def is_outage(error: Exception) -> bool:
    """Tell a failure that no other station or step would escape, such as a lost database."""
    # COPY raises the driver's own errors, and other statements SQLAlchemy's wrapping of them.
    cause = error.orig if isinstance(error, DBAPIError) else error
    return isinstance(cause, psycopg2.OperationalError | psycopg2.InterfaceError | MemoryError)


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
