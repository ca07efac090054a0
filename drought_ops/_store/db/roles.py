"""Who may connect and what they may do, and the databases beside the monitor's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from psycopg2.extensions import encrypt_password
from sqlalchemy import URL, Connection

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._store.db.connection import execute, lock, opened, scalar

Access = Literal["pipeline", "analyst"]


def require_owner(conn: Connection, action: str) -> None:
    sql = """SELECT nspowner::regrole::text FROM pg_namespace
             WHERE nspname = 'drought_store' AND NOT pg_has_role(nspowner, 'USAGE')"""
    owner = scalar(conn, sql)
    if owner:
        raise DroughtOpsError(
            f"Only the schema's owner may {action}. Put the role {owner} in "
            "DROUGHT_OPS_DATABASE_URL for this command."
        )


def set_access(conn: Connection, role: str, access: Access | None) -> None:
    """Give an existing role exactly this access, or none."""
    require_owner(conn, "grant access")
    lock(conn, "migrate")
    if not _role_exists(conn, role):
        raise UsageError(
            f"The server has no role {role!r}. Its administrator makes one with:\n"
            "  createuser --pwprompt NAME"
        )
    owns = "SELECT pg_has_role(%(role)s, nspowner, 'USAGE') FROM pg_namespace WHERE nspname = %(s)s"
    if scalar(conn, owns, role=role, s="drought_store"):
        raise UsageError(f"{role} has the owner's rights, which cannot be narrowed")
    for statement in (
        "REVOKE ALL ON ALL TABLES IN SCHEMA drought, drought_store FROM %I",
        "REVOKE ALL ON ALL SEQUENCES IN SCHEMA drought_store FROM %I",
        "REVOKE ALL ON ALL ROUTINES IN SCHEMA drought_store FROM %I",
        "REVOKE ALL ON SCHEMA drought, drought_store FROM %I",
        "ALTER DEFAULT PRIVILEGES IN SCHEMA drought_store REVOKE ALL ON TABLES FROM %I",
    ):
        _execute_named(conn, statement, role)
    execute(conn, "DELETE FROM drought_store.grantee WHERE role_name = %(role)s", role=role)
    if access:
        sql = "INSERT INTO drought_store.grantee VALUES (%(role)s, %(access)s)"
        execute(conn, sql, role=role, access=access)
        admit(conn, scalar(conn, "SELECT current_database()"), role)
    execute(conn, "CALL drought_store.apply_grants()")


@contextmanager
def administering(url: URL) -> Iterator[Connection]:
    """Connect outside a transaction, as CREATE DATABASE demands."""
    with opened(url) as engine, engine.connect() as conn:
        yield conn.execution_options(isolation_level="AUTOCOMMIT")


def ensure_login(conn: Connection, role: str, password: str) -> None:
    if not _role_exists(conn, role):
        _execute_named(conn, "CREATE ROLE %I", role)
    # Hashed here, so that the server cannot log it.
    driver: Any = conn.connection.driver_connection
    hashed = encrypt_password(password, role, driver, "scram-sha-256")
    _execute_named(conn, "ALTER ROLE %I LOGIN PASSWORD %L", role, hashed)


def ensure_database(conn: Connection, name: str, owner: str | None = None) -> None:
    """Create a database that only its owner may enter, unless it exists."""
    if scalar(conn, "SELECT 1 FROM pg_database WHERE datname = %(name)s", name=name):
        return
    owner = owner or scalar(conn, "SELECT current_user")
    create = "CREATE DATABASE %I OWNER %I ENCODING 'UTF8' TEMPLATE template0"
    if not scalar(conn, "SELECT rolcreatedb OR rolsuper FROM pg_roles WHERE rolname = user"):
        raise DroughtOpsError(
            f"The database {name} does not exist, and this role may not create it. "
            f"Ask the server's administrator to run:\n  {_format(conn, create, name, owner)};"
        )
    _execute_named(conn, create, name, owner)
    _execute_named(conn, "REVOKE ALL ON DATABASE %I FROM PUBLIC", name)


def follow_server(conn: Connection) -> None:
    """Bring this database up to a server whose PostGIS or sorting rules are newer than its own."""
    is_behind = """SELECT installed_version <> default_version
                   FROM pg_available_extensions WHERE name = 'postgis'"""
    if scalar(conn, is_behind):
        execute(conn, "SELECT postgis_extensions_upgrade()")
    sorts_otherwise = """SELECT datname FROM pg_database WHERE datname = current_database()
                         AND datcollversion <> pg_database_collation_actual_version(oid)"""
    if name := scalar(conn, sorts_otherwise):
        _execute_named(conn, "REINDEX DATABASE %I", name)
        _execute_named(conn, "ALTER DATABASE %I REFRESH COLLATION VERSION", name)


def admit(conn: Connection, database: str, role: str) -> None:
    _execute_named(conn, "GRANT CONNECT, TEMPORARY ON DATABASE %I TO %I", database, role)


def _role_exists(conn: Connection, role: str) -> bool:
    return bool(scalar(conn, "SELECT 1 FROM pg_roles WHERE rolname = %(role)s", role=role))


def _format(conn: Connection, template: str, *names: str) -> str:
    sql = "SELECT format(%(template)s, VARIADIC %(names)s::text[])"
    return str(scalar(conn, sql, template=template, names=list(names)))


def _execute_named(conn: Connection, template: str, *names: str) -> None:
    conn.exec_driver_sql(_format(conn, template, *names), execution_options={"no_parameters": True})
