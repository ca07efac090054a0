"""The database beside the monitor's own in which backups are tried. It is empty in between."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from sqlalchemy import Engine

from drought_ops._errors import DroughtOpsError
from drought_ops._store.db import connection, migrations, roles
from drought_ops._store.db.connection import execute, lock, scalar

_ENDING = "_restore_trial"


def name_beside(database: str) -> str:
    """Return the name of a database's scratch database."""
    # The server would cut a name at 63 bytes, perhaps back to that of the real database.
    return database.encode()[: 63 - len(_ENDING)].decode(errors="ignore") + _ENDING


def size_bytes(engine: Engine) -> int:
    """Return the size of the real database."""
    with engine.connect() as conn:
        return int(scalar(conn, "SELECT pg_database_size(current_database())"))


def exists(engine: Engine) -> bool:
    """Tell whether it is there, and this login may fill it."""
    sql = """SELECT has_database_privilege(oid, 'CREATE') AND has_database_privilege(oid, 'CONNECT')
             FROM pg_database WHERE datname = %(name)s"""
    with engine.connect() as conn:
        return bool(scalar(conn, sql, name=_name(engine)))


def instructions(engine: Engine) -> str:
    with engine.connect() as conn:
        sql = """SELECT format('CREATE DATABASE %%I OWNER %%I ENCODING ''UTF8'' TEMPLATE template0',
                               %(name)s::text, current_user)"""
        create = scalar(conn, sql, name=_name(engine))
    return (
        f"Its administrator can allow trials with {create}; and, there, CREATE EXTENSION postgis;"
    )


def prepare(engine: Engine) -> str | None:
    """Create it, with PostGIS, where that is needed and allowed. Else return why not."""
    try:
        with roles.administering(engine.url) as conn:
            roles.ensure_database(conn, _name(engine))
        if exists(engine):
            with _beside(engine) as other, other.begin() as conn:
                migrations.require_postgis(conn)
            return None
    except DroughtOpsError:
        pass
    return f"this login may not set up a database on the server. {instructions(engine)}"


def empty(engine: Engine) -> None:
    if exists(engine):
        with _beside(engine) as other, other.begin() as conn:
            assert scalar(conn, "SELECT current_database()").endswith(_ENDING)
            lock(conn, "inputs")  # Wait for the load that a killed trial left running.
            execute(conn, "DROP SCHEMA IF EXISTS drought, drought_store CASCADE")


@contextmanager
def opened(engine: Engine) -> Iterator[Engine]:
    try:
        with _beside(engine) as other:
            yield other
    finally:
        empty(engine)


def _name(engine: Engine) -> str:
    with engine.connect() as conn:
        real = scalar(conn, "SELECT current_database()")
    if name_beside(real) == real:
        raise DroughtOpsError(f"The database {real} has the name that is kept for trials.")
    return name_beside(real)


def _beside(engine: Engine) -> AbstractContextManager[Engine]:
    # A `dbname` among the address's options would win, and lead to the real database.
    url = engine.url.difference_update_query(["dbname"])
    return connection.opened(url.set(database=_name(engine)))
