"""Connections, plain queries over them, and their failures in words. Parameters are `%(name)s`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

import psycopg2
from psycopg2 import errorcodes
from pydantic import SecretStr
from sqlalchemy import URL, Connection, Engine, create_engine, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from drought_ops._errors import UsageError
from drought_ops._settings import Settings
from drought_ops._store.db import server

if TYPE_CHECKING:
    import pandas as pd

_AGAIN = "When it is back, run the command again: it goes on from what was stored."
_STOPPING = (errorcodes.ADMIN_SHUTDOWN, errorcodes.CRASH_SHUTDOWN, errorcodes.CANNOT_CONNECT_NOW)
_NOT_CONNECTED = re.compile(r"connection to server (?:at|on) (.+?) failed: +(.*)")


def database_url(settings: Settings) -> URL:
    """Return the address in the form that psql accepts, starting the private server if used."""
    if settings.database_url is None:
        return server.start(settings.home)
    return parse_url(settings.database_url, "database_url")


def parse_url(given: SecretStr, setting: str) -> URL:
    try:
        url = make_url(given.get_secret_value())
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise UsageError(f"{setting} must look like postgresql://user:password@host/database")
    if "@" in (url.host or ""):  # Else the rest of the password is quoted as an unknown host.
        raise UsageError(f"{setting}: write an @ in the password as %40")
    return url.set(drivername="postgresql")


def libpq_address(url: URL) -> str:
    """Return the address, password included, for psql. SQLAlchemy's own form mangles spaces."""
    login = ":".join(quote(part, safe="") for part in (url.username or "", url.password) if part)
    host = f"[{url.host}]" if ":" in (url.host or "") else url.host or ""
    port = f":{url.port}" if url.port else ""
    query = urlencode(url.query, doseq=True, safe="/", quote_via=quote)
    place = f"{login}{'@' if login else ''}{host}{port}/{quote(url.database or '', safe='')}"
    return f"postgresql://{place}{'?' if query else ''}{query}"


def connect(url: URL) -> Engine:
    return create_engine(
        url.set(drivername="postgresql+psycopg2"),
        pool_pre_ping=True,
        hide_parameters=True,
        connect_args={
            "application_name": "drought-ops",
            "connect_timeout": 20,
            "client_encoding": "utf8",
            "keepalives_idle": 60,  # A server that vanishes must not hang a step for hours.
        },
    )


@contextmanager
def opened(url: URL) -> Iterator[Engine]:
    """Connect for the length of a block."""
    engine = connect(url)
    try:
        yield engine
    finally:
        engine.dispose()


def execute(conn: Connection, sql: str, **params: Any) -> int:
    """Run a statement, and return the number of rows that it touched."""
    return conn.exec_driver_sql(sql, params).rowcount


def rows(conn: Connection, sql: str, **params: Any) -> list[Any]:
    return list(conn.exec_driver_sql(sql, params).all())


def dicts(conn: Connection, sql: str, **params: Any) -> list[dict[str, Any]]:
    return [row._asdict() for row in conn.exec_driver_sql(sql, params)]


def scalar(conn: Connection, sql: str, **params: Any) -> Any:
    return conn.exec_driver_sql(sql, params).scalar()


def frame(conn: Connection, sql: str, **params: Any) -> pd.DataFrame:
    import pandas as pd

    result = conn.exec_driver_sql(sql, params)
    return pd.DataFrame.from_records(result.all(), columns=list(result.keys()), coerce_float=True)


def columns_of(records: Iterable[Sequence[Any]], width: int) -> dict[str, list[Any]]:
    """Return records as the parameters "0", "1" and so on, one array each, for `unnest`."""
    records = list(records)
    return {str(i): [record[i] for record in records] for i in range(width)}


def lock(conn: Connection, name: str, *, shared: bool = False) -> None:
    """Wait for a named lock, and hold it to the end of the transaction."""
    function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
    execute(conn, f"SELECT {function}(hashtextextended(%(name)s, 0))", name=f"drought_ops.{name}")


def driver_error(error: BaseException) -> psycopg2.Error | None:
    """Return the driver's error, if it is one. COPY raises it bare, and SQLAlchemy wraps it."""
    cause = error.orig if isinstance(error, DBAPIError) else error
    return cause if isinstance(cause, psycopg2.Error) else None


def is_lost(error: psycopg2.Error) -> bool:
    """Tell a server that has gone from one that refuses a statement, which always gives a code."""
    if error.pgcode:
        return error.pgcode in _STOPPING or error.pgcode.startswith("08")
    kinds = psycopg2.OperationalError, psycopg2.InterfaceError, psycopg2.DatabaseError
    return type(error) in kinds


def in_words(error: psycopg2.Error) -> str:
    """Say what went wrong, and what to do, for a person."""
    said = " ".join(str(error).strip().split("\n")[0].split())
    if failed := _NOT_CONNECTED.match(said):
        place, reason = failed.groups()
        if reason.startswith("FATAL: ") and "database system is" not in reason:
            return f"the server at {place} refused the login: {reason.removeprefix('FATAL: ')}"
        return f"the server at {place} is not running, or cannot be reached. {_AGAIN}"
    # These two faults of the address come before any connection, and say what they are.
    if is_lost(error) and not said.startswith(("could not translate host", "invalid ")):
        return f"the server stopped, or the connection to it was lost. {_AGAIN}"
    if isinstance(error, psycopg2.errors.InsufficientPrivilege):
        return f"{said}. This login lacks the right: an analyst's can only read."
    if isinstance(error, psycopg2.errors.DiskFull):
        return f"the server's disk is full ({said}). Free some space, and run the command again."
    return said
