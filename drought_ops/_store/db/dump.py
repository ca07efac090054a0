"""The two schemas as a pg_dump archive, out and in again."""

import hashlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sqlalchemy import URL, Connection, Engine

from drought_ops._errors import DroughtOpsError
from drought_ops._store.db import server
from drought_ops._store.db.connection import libpq_address, rows, scalar

_BEGIN = b"BEGIN; SELECT pg_advisory_xact_lock(hashtextextended('drought_ops.inputs', 0));\n"
# Who may use this database is its own affair, and outlives the restore.
_BEFORE = b"""
CREATE TEMP TABLE kept AS SELECT role_name, access FROM drought_store.grantee;
SET client_min_messages = warning;
DROP SCHEMA drought, drought_store CASCADE;
"""
_AFTER = b"""
DELETE FROM drought_store.grantee;
INSERT INTO drought_store.grantee (role_name, access) SELECT * FROM pg_temp.kept;
CALL drought_store.apply_grants();
COMMIT;
ANALYZE;
"""
# What a migration or a command fills before any data arrives.
_NOT_DATA = [
    *("grade", "grantee", "migration", "monitor", "province", "step_run"),
    *("basis", "crop", "cropping", "declaration", "event_index", "stage", "web_user"),
]


def dump(engine: Engine, out: IO[bytes]) -> str:
    """Write one consistent snapshot, while other work goes on, and return its hash."""
    digest = hashlib.sha256()
    options = ["--format=custom", "--compress=1", "--schema=drought", "--schema=drought_store"]
    with _client(engine, "pg_dump", *options, stdout=subprocess.PIPE) as process:
        assert process.stdout
        while chunk := process.stdout.read(1 << 20):
            digest.update(chunk)
            out.write(chunk)
    return digest.hexdigest()


def load(engine: Engine, archive: Path, *, is_scratch: bool = False) -> None:
    """Replace both schemas in one transaction, which commits only after the archive's end.

    A scratch database has no schemas yet, and no grants to keep.
    """
    restore = _program(engine, "pg_restore")
    read = [restore, "--no-owner", "--no-privileges", "--file=-", str(archive)]
    options = ["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "bufsize": 0}
    with _client(engine, "psql", *options, **streams) as psql, suppress(BrokenPipeError):
        assert psql.stdin
        psql.stdin.write(_BEGIN if is_scratch else _BEGIN + _BEFORE)
        done = subprocess.run(read, stdout=psql.stdin, stderr=subprocess.PIPE, text=True)
        if not done.returncode:
            psql.stdin.write(b"\nCOMMIT; ANALYZE;\n" if is_scratch else _AFTER)
    if done.returncode:
        raise DroughtOpsError(f"pg_restore failed, and nothing was changed: {done.stderr.strip()}")
    engine.dispose()


def read_through(engine: Engine, archive: Path) -> None:
    """Unpack every row, and load none."""
    _read(engine, archive, stdout=subprocess.DEVNULL)


def archived_files(engine: Engine, archive: Path) -> dict[str, str]:
    """Return the hash and name of each file that the dumped database lists."""
    only = ("--data-only", "--schema=drought_store", "--table=input_file")
    script = _read(engine, archive, *only, stdout=subprocess.PIPE).decode(errors="replace")
    head, *lines = script.partition("\nCOPY ")[2].partition("\n\\.\n")[0].split("\n")
    columns = head.partition("(")[2].partition(")")[0].split(", ")
    files = (dict(zip(columns, line.split("\t"), strict=True)) for line in lines)
    return {file["sha256"]: file["file_name"] for file in files if file["sha256"] != "\\N"}


def _read(engine: Engine, archive: Path, *options: str, stdout: int) -> bytes:
    command = [_program(engine, "pg_restore"), "--file=-", *options, str(archive)]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise DroughtOpsError(f"pg_restore failed, and nothing was changed: {said}")
    return done.stdout


def read_definitions(conn: Connection) -> dict[str, str]:
    """Return, oldest first, the SQL of each view and function outside the private schema.

    Schema `drought` counts, since that is where the owner's unqualified CREATE VIEW puts one.
    """
    sql = """SELECT name, definition FROM (
                 SELECT oid, relnamespace, oid::regclass::text,
                        'CREATE ' || CASE relkind WHEN 'm' THEN 'MATERIALIZED ' ELSE '' END
                            || 'VIEW ' || oid::regclass || ' AS' || pg_get_viewdef(oid)
                 FROM pg_class WHERE relkind IN ('v', 'm')
                 UNION ALL
                 SELECT oid, relnamespace, oid::regclass::text, '-- A table is gone, with its rows.'
                 FROM pg_class WHERE relkind IN ('r', 'p') AND relpersistence <> 't'
                 UNION ALL
                 SELECT oid, pronamespace, oid::regprocedure::text, pg_get_functiondef(oid) || ';'
                 FROM pg_proc WHERE prokind IN ('f', 'p')) o (oid, namespace, name, definition)
             WHERE namespace::regnamespace::text
                   NOT IN ('drought_store', 'pg_catalog', 'information_schema')
               AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = o.oid AND deptype = 'e')
             ORDER BY oid"""
    found = rows(conn, sql)
    return dict(map(tuple, found))


def holds_data(conn: Connection) -> bool:
    sql = """SELECT oid::regclass::text FROM pg_class
             WHERE relnamespace = 'drought_store'::regnamespace AND relkind IN ('r', 'p')
               AND NOT relispartition AND relname <> ALL(%(not_data)s)"""
    tables = rows(conn, sql, not_data=_NOT_DATA)
    return any(scalar(conn, f"SELECT EXISTS (SELECT FROM {table})") for (table,) in tables)


def _program(engine: Engine, name: str) -> str:
    """Find a client program, best of the server's own version."""
    # An older client refuses the server, and a newer one writes what it cannot read.
    with engine.connect() as conn:
        major = int(scalar(conn, "SHOW server_version_num")) // 10000
    fitting = [folder for folder, found in server.program_dirs(name).items() if found >= major]
    if not fitting:
        raise DroughtOpsError(
            f"{name} {major} is not installed. On Debian or Ubuntu run:\n"
            f"  sudo apt-get install postgresql-client-{major}"
        )
    return str(fitting[-1] / name)


@contextmanager
def _client(
    engine: Engine, name: str, *options: str, **streams: Any
) -> Iterator["subprocess.Popen[bytes]"]:
    # Other users can read a command line, so the password goes by the environment.
    url = engine.url
    query = {key: value for key, value in url.query.items() if key != "password"}
    bare = URL.create("postgresql", url.username, None, url.host, url.port, url.database, query)
    password = url.password or url.query.get("password")
    environment = os.environ | ({"PGPASSWORD": str(password)} if password else {})
    command = [_program(engine, name), "--no-password", f"--dbname={libpq_address(bare)}", *options]
    with tempfile.TemporaryFile() as errors:
        with subprocess.Popen(command, env=environment, stderr=errors, **streams) as process:
            yield process
        if process.returncode:
            errors.seek(0)
            said = errors.read().decode(errors="replace").strip()
            raise DroughtOpsError(f"{name} failed: {said[-600:]}")
