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

import numpy as np
import pandas as pd
import psutil
from sqlalchemy import Connection

from benchmarks.measure import Cost, run_measured
from drought_ops._demo import files
from drought_ops._demo.generator import Generator, WeatherYear
from drought_ops._demo.network import place_stations
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store.db import journal, server
from drought_ops._store.db.connection import execute, scalar

LAST_DAY = date(2025, 8, 12)  # It ends a week.


def cursor_of(conn: Connection) -> Any:
    """Return the driver's own cursor, which can COPY."""
    return conn.connection.cursor()


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


class Network:
    code = Path(__file__).parent.parent

    def __init__(self, folder: Path, stations: int) -> None:
        self.folder, self.home, self.count = folder, folder / "home", stations
        self.day, self.file_bytes, self.archive_bytes = LAST_DAY, 0, 0

    @cached_property
    def generator(self) -> Generator:
        return Generator(place_stations(self.count, "china"))

    @cached_property
    def reporting(self) -> tuple[pd.DataFrame, WeatherYear]:
        """All stations, and the weather that they will report until the year ends."""
        (ahead,) = self.generator.years(LAST_DAY, date(LAST_DAY.year, 12, 31))
        return self.generator.stations, ahead

    def add_stations(self, stations: pd.DataFrame, year: WeatherYear) -> None:
        known, ahead = self.reporting
        new = year.take(year.days >= ahead.days[0])
        values = {name: np.vstack([old, new.values[name]]) for name, old in ahead.values.items()}
        both = WeatherYear(ahead.days, values, np.vstack([ahead.is_trace, new.is_trace]))
        self.reporting = pd.concat([known, stations], ignore_index=True), both
        self.count += len(stations)

    @contextmanager
    def sql(self) -> Iterator[Connection]:
        """Yield a connection on which each statement commits by itself."""
        with open_monitor(Settings(home=self.home)) as monitor, monitor.db.connect() as conn:
            yield conn.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def copied(self, folder: Path | None = None) -> Iterator["Network"]:
        """Yield the same network on a second server, so that two archives can be timed in turn."""
        copy = type(self)(folder or self.folder / "copy", self.count)
        copy.code, copy.day = self.code, self.day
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
            [sys.executable, "-P", *map(str, arguments)],
            environment | {"DROUGHT_OPS_HOME": str(self.home), "PYTHONPATH": str(self.code)},
            psutil.Process(postmaster),
            exits,
        )

    def command(self, *arguments: object) -> Cost:
        return self.python("-m", "drought_ops", *arguments)

    def load(self, first_year: int) -> Cost:
        """Load native files from a year on. They and their archived copies are then deleted."""
        self.command("ingest", files.write_sites(self.generator.stations, self.folder / "s.csv"))
        with self.sql() as conn:
            journal.label_synthetic(conn)
        inputs, years = (
            self.folder / "inputs",
            self.generator.years(date(first_year, 1, 1), LAST_DAY),
        )
        files.write_native(self.generator.stations, years, inputs)
        os.sync()
        cost = self.command("ingest", inputs)
        self.file_bytes, self.archive_bytes = _bytes_in(inputs), _bytes_in(self.home / "archive")
        for folder in (inputs, self.home / "archive"):
            shutil.rmtree(folder)
        return cost

    def load_soil(self) -> None:
        sampled, path = self.generator.stations["station_id"][::3], self.folder / "soil.csv"
        since = date(LAST_DAY.year, 1, 1)
        self.command("ingest", files.write_soil(self.generator, since, LAST_DAY, path, sampled))

    def load_forecast(self, members: int) -> Cost:
        """Load 15 days of random weather, issued on the last day."""
        days = [self.day + timedelta(lead) for lead in range(1, 16)]
        table = pd.MultiIndex.from_product(
            [self.generator.stations["station_id"], [self.day], range(members), days],
            names=["station_id", "issued", "member", "date"],
        ).to_frame(index=False)
        rng, count = np.random.default_rng(members), len(table)
        table["precip_mm"] = rng.gamma(0.8, 12, count) * (rng.random(count) < 0.35)
        table["tmin_c"] = rng.normal(20, 2, count)
        table["tmax_c"] = table["tmin_c"] + rng.uniform(4, 13, count)
        table.round(1).assign(source="synthetic").to_csv(self.folder / "forecast.csv", index=False)
        return self.command("ingest", self.folder / "forecast.csv")

    def load_regions(self, levels: tuple[str, ...]) -> Cost:
        self.command("regions", "china", *(f"--level={level}" for level in levels))
        return self.python("-m", "benchmarks.one_day")

    def next_day(self, days: int = 1) -> Cost:
        first, self.day = self.day + timedelta(days=1), self.day + timedelta(days=days)
        folder = self.folder / str(self.day)
        stations, ahead = self.reporting
        days = slice((first - LAST_DAY).days, (self.day - LAST_DAY).days + 1)
        files.write_native(stations, [ahead.take(days)], folder)
        cost = self.python("-m", "benchmarks.one_day", folder)
        with self.sql() as conn:
            sql = "SELECT count(grade) FROM drought_store.index_daily WHERE date = %(day)s"
            if (graded := scalar(conn, sql, day=self.day)) < 0.9 * self.count:
                raise RuntimeError(f"only {graded} of {self.count} stations have a grade")
        return cost

    def catch_up(self, day: date) -> None:
        if day > self.day:
            self.next_day((day - self.day).days)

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
