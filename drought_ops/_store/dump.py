"""The two schemas as a pg_dump archive, out and in again."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sqlalchemy import URL, Connection, Engine

from drought_ops._errors import DroughtOpsError
from drought_ops._store import server
from drought_ops._store.connection import libpq_address, rows, scalar

# Who may use this database is its own affair, and outlives the restore.
_BEFORE = b"""BEGIN;
SELECT pg_advisory_xact_lock(hashtextextended('drought_ops.inputs', 0));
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
_NOT_DATA = ["grade", "grantee", "migration", "monitor", "province", "step_run"]


def dump(engine: Engine, out: IO[bytes]) -> None:
    """Write one consistent snapshot, while other work goes on."""
    options = ["--format=custom", "--compress=1", "--schema=drought", "--schema=drought_store"]
    with _client(engine, "pg_dump", *options, stdout=subprocess.PIPE) as process:
        assert process.stdout
        shutil.copyfileobj(process.stdout, out)


def load(engine: Engine, archive: Path) -> None:
    """Replace both schemas in one transaction, which commits only after the archive's end."""
    restore = _program(engine, "pg_restore")
    read = [restore, "--no-owner", "--no-privileges", "--file=-", str(archive)]
    options = ["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "bufsize": 0}
    with _client(engine, "psql", *options, **streams) as psql, suppress(BrokenPipeError):
        assert psql.stdin
        psql.stdin.write(_BEFORE)
        done = subprocess.run(read, stdout=psql.stdin, stderr=subprocess.PIPE, text=True)
        if not done.returncode:
            psql.stdin.write(_AFTER)
    if done.returncode:
        raise DroughtOpsError(f"pg_restore failed, and nothing was changed: {done.stderr.strip()}")
    engine.dispose()


def holds_data(conn: Connection) -> bool:
    tables = rows(
        conn,
        """SELECT oid::regclass::text FROM pg_class
           WHERE relnamespace = 'drought_store'::regnamespace AND relkind IN ('r', 'p')
             AND NOT relispartition AND relname <> ALL(%(not_data)s)""",
        not_data=_NOT_DATA,
    )
    return any(scalar(conn, f"SELECT EXISTS (SELECT FROM {table})") for (table,) in tables)


def _program(engine: Engine, name: str) -> str:
    """Prefer the server's own version: an older client refuses it, and a newer one outruns it."""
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
