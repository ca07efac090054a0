"""A synthetic network in a home of its own, driven through the real commands."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil
from sqlalchemy import Connection

from benchmarks.measure import Cost, run_measured
from drought_ops._demo import files
from drought_ops._demo.stations import place_stations
from drought_ops._demo.weather import Generator
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store import journal, server
from drought_ops._store.connection import execute, scalar

LAST_DAY = date(2025, 8, 12)  # It ends a week.


def cursor_of(conn: Connection) -> Any:
    """Return the driver's own cursor, which can COPY."""
    return conn.connection.cursor()


class Network:
    def __init__(self, folder: Path, stations: int) -> None:
        self.folder, self.home, self.count = folder, folder / "home", stations
        self.day, self.file_bytes = LAST_DAY, 0

    @cached_property
    def generator(self) -> Generator:
        return Generator(place_stations(self.count, "china"))

    @contextmanager
    def sql(self) -> Iterator[Connection]:
        """Yield a connection on which each statement commits by itself."""
        with open_monitor(Settings(home=self.home)) as monitor, monitor.db.connect() as conn:
            yield conn.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def copied(self) -> Iterator["Network"]:
        """Yield the same network on a second server, so that two archives can be timed in turn."""
        copy = Network(self.folder / "copy", self.count)
        copy.folder.mkdir()
        self.stop()
        try:
            # Unlike shutil, cp keeps the owner, which the server checks.
            subprocess.run(["cp", "-a", self.home, copy.home], check=True)
            yield copy
        finally:
            copy.stop()
            shutil.rmtree(copy.folder)

    def python(self, *arguments: object, exits: tuple[int, ...] = (0,)) -> Cost:
        with self.sql() as conn:
            execute(conn, "CHECKPOINT")  # What came before is not written on this one's clock.
        postmaster = int((self.home / "postgres/postmaster.pid").read_text().split()[0])
        # The user's own settings have no say here, and modules load as they do once installed.
        dropped = ("DROUGHT_OPS_", "PYTHONDONTWRITEBYTECODE")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
        return run_measured(
            [sys.executable, *map(str, arguments)],
            environment | {"DROUGHT_OPS_HOME": str(self.home)},
            psutil.Process(postmaster),
            exits,
        )

    def command(self, *arguments: object) -> Cost:
        return self.python("-m", "drought_ops", *arguments)

    def load(self, first_year: int) -> Cost:
        """Load native files from a year on. They and their archived copies are then deleted."""
        with self.sql() as conn:
            journal.label_synthetic(conn)
        stations, inputs = self.generator.stations, self.folder / "inputs"
        self.command("ingest", files.write_sites(stations, self.folder / "sites.csv"))
        files.write_native(stations, self.generator.years(date(first_year, 1, 1), LAST_DAY), inputs)
        self.file_bytes = sum(path.stat().st_size for path in inputs.iterdir())
        os.sync()
        cost = self.command("ingest", inputs)
        for folder in (inputs, self.home / "archive"):
            shutil.rmtree(folder)
        return cost

    def load_soil(self) -> None:
        sampled, path = self.generator.stations["station_id"][::3], self.folder / "soil.csv"
        since = date(LAST_DAY.year, 1, 1)
        self.command("ingest", files.write_soil(self.generator, since, LAST_DAY, path, sampled))

    def load_regions(self, levels: tuple[str, ...]) -> None:
        self.command("regions", "china", *(f"--level={level}" for level in levels))
        self.python("-m", "benchmarks.one_day")

    def next_day(self) -> Cost:
        self.day += timedelta(days=1)
        folder = self.folder / str(self.day)
        files.write_native(
            self.generator.stations, self.generator.years(self.day, self.day), folder
        )
        cost = self.python("-m", "benchmarks.one_day", folder)
        with self.sql() as conn:
            sql = "SELECT count(grade) FROM drought_store.index_daily WHERE date = %(day)s"
            if (graded := scalar(conn, sql, day=self.day)) < 0.9 * self.count:
                raise RuntimeError(f"only {graded} of {self.count} stations have a grade")
        return cost

    def settle(self) -> None:
        """End the vacuuming that follows a bulk load, which would disturb the short timings."""
        with self.sql() as conn:
            execute(conn, "ALTER SYSTEM SET autovacuum = off")
        self.stop()
        with self.sql() as conn:
            execute(conn, "SET default_statistics_target = 5")
            execute(conn, "ANALYZE")

    def stop(self) -> None:
        server.stop(self.home)
