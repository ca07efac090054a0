"""The same network as the last release stores and computes it, by that release's own code."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from sqlalchemy import Connection

from benchmarks.network import Network
from benchmarks.report import GB, Row, duration
from drought_ops._store.db import server
from drought_ops._store.db.connection import connect, execute, scalar

RELEASE = "947034d"


def unpack_release(folder: Path, commit: str = RELEASE) -> Path:
    """This needs git, and a clone whose history holds the release."""
    parts = ("drought_ops", "dags", "sql", "templates", "benchmarks")
    git = ["git", "-C", str(Path(__file__).parent.parent), "archive", commit, *parts]
    packed = subprocess.run(git, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


class Released(Network):
    @cached_property
    def code(self) -> Path:
        return unpack_release(self.folder / "code")

    @contextmanager
    def sql(self) -> Iterator[Connection]:
        """Today's way to open a home would upgrade it."""
        engine = connect(server.start(self.home))
        try:
            with engine.connect() as conn:
                yield conn.execution_options(isolation_level="AUTOCOMMIT")
        finally:
            engine.dispose()


def upgrade(network: Network) -> Iterator[Row]:
    """Do as the manual says. The network cannot be used by the release afterwards."""
    with network.sql() as conn:
        execute(conn, "ALTER SYSTEM RESET autovacuum")
    network.stop()
    network.code, before = Network.code, _database_gb(network)
    for command in (("db", "migrate"), ("update",), ("run",)):
        cost = network.command(*command)
        size = f"database {_database_gb(network):.1f} GB, from {before:.1f}"
        work = f"Upgrading the home of {RELEASE}: `{' '.join(command)}`"
        yield Row(work, duration(cost.seconds), size, cost=cost)


def _database_gb(network: Network) -> float:
    with network.sql() as conn:
        return float(scalar(conn, "SELECT pg_database_size(current_database())")) / GB
