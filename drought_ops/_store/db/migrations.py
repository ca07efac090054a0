"""Schema versions. Each is a numbered folder of SQL files, applied in one transaction."""

from pathlib import Path

from psycopg2.errors import InsufficientPrivilege
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import ProgrammingError

from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir
from drought_ops._store.db.connection import execute, lock, scalar
from drought_ops._store.db.roles import require_owner


def available() -> dict[int, Path]:
    folders = sorted((resource_dir("sql") / "migrations").glob("[0-9]*"))
    return {int(folder.name): folder for folder in folders}


def schema_version(conn: Connection) -> int:
    """Return the database's version, 0 if it is empty. One newer than this code is refused."""
    # A catalogue query sees a table made while we waited for the lock; to_regclass may not.
    sql = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('drought_store', 'migration')"
    if not scalar(conn, sql):
        return 0
    version: int = scalar(conn, "SELECT max(version) FROM drought_store.migration")
    if version > max(available()):
        raise DroughtOpsError(
            f"The database has schema version {version}, newer than this program's "
            f"{max(available())}. Upgrade drought-ops."
        )
    return version


def migrate(engine: Engine) -> list[int]:
    """Bring the schema up to date, and return the versions applied."""
    with engine.begin() as conn:
        if schema_version(conn) == max(available()):
            return []
        lock(conn, "migrate")
        require_owner(conn, "upgrade it, with `drought-ops db migrate`")
        require_postgis(conn)
        current = schema_version(conn)
        due = {version: folder for version, folder in available().items() if version > current}
        for version, folder in due.items():
            _create_declared(conn, version, is_final=False)
            for script in sorted(folder.glob("*.sql")):
                sql = script.read_text(encoding="utf-8")
                conn.exec_driver_sql(sql, execution_options={"no_parameters": True})
            execute(conn, "INSERT INTO drought_store.migration VALUES (%(v)s)", v=version)
        _create_declared(conn, max(due, default=0), is_final=True)
        execute(conn, "CALL drought_store.apply_grants()")
    return list(due)


def _create_declared(conn: Connection, version: int, *, is_final: bool) -> None:
    """Build the daily view from its declarations. Versions 1 and 2 state it in their own files."""
    from drought_ops._store.indices.columns import create_daily_view  # It loads NumPy.

    if version > 2:
        create_daily_view(conn, is_final=is_final)


def require_postgis(conn: Connection) -> None:
    """Enable PostGIS where that is allowed, and otherwise say exactly what to run."""
    where = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'"
    schema = scalar(conn, where)
    if schema == "public":
        return
    if schema:
        raise DroughtOpsError(
            f"PostGIS is in the schema {schema}, and must be in public. Use a new database, "
            "and run there:\n  CREATE EXTENSION postgis SCHEMA public;"
        )
    if not scalar(conn, "SELECT 1 FROM pg_available_extensions WHERE name = 'postgis'"):
        major = int(scalar(conn, "SHOW server_version_num")) // 10000
        raise DroughtOpsError(
            "The database server has no PostGIS. On that machine (Debian or Ubuntu) run:\n"
            f"  sudo apt-get install postgresql-{major}-postgis-3 "
            f"postgresql-{major}-postgis-3-scripts"
        )
    try:
        # Managed servers let some roles do this that are no superusers.
        execute(conn, "CREATE EXTENSION postgis SCHEMA public")
    except ProgrammingError as error:
        if not isinstance(error.orig, InsufficientPrivilege):
            raise
        raise DroughtOpsError(
            "PostGIS is not enabled in this database. Ask its administrator to run there:\n"
            "  CREATE EXTENSION postgis;"
        ) from None
