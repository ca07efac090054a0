"""The lines that need a database. They share one network, which is built as far as they need."""

import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import timedelta
from functools import wraps
from pathlib import Path
from typing import Any

from benchmarks import archives, daily, web
from benchmarks.bare_copy import Copied, copy_table
from benchmarks.file_size import ten_times_the_file
from benchmarks.measure import Cost
from benchmarks.network import LAST_DAY, Network, cursor_of
from benchmarks.released import RELEASE, Released, upgrade
from benchmarks.report import GB, Row, duration
from benchmarks.sizes import Size
from drought_ops._files import resource_dir
from drought_ops._store.db.connection import execute, rows, scalar

_YEARS = 40
_RESULTS = ("index_daily", "index_weekly", "index_monthly", "palmer_monthly")
_FITS = ("normals", "calibration", "station_state")
_HEAVY = ("airflow", "matplotlib", "numba", "llvmlite", "scipy", "pandas", "weasyprint")
_QUERY_RUNS = 7
_BULLETINS = 5


def _once(stage: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Remember a stage's outcome, so that neither its work nor its failure is repeated."""

    @wraps(stage)
    def remembered(self: Any) -> Any:
        if stage not in self.outcomes:
            try:
                self.outcomes[stage] = stage(self)
            except Exception as error:
                self.outcomes[stage] = error
        if isinstance(self.outcomes[stage], Exception):
            raise self.outcomes[stage]
        return self.outcomes[stage]

    return remembered


def _first_year(years: int) -> int:
    return LAST_DAY.year - years + 1


class Bench:
    def __init__(self, size: Size, folder: Path, kept: Path | None = None) -> None:
        self.size = size
        self.outcomes: dict[object, Any] = {}
        self.open = ExitStack()
        self.main = Network(folder / "main", size.stations)
        self.small = Network(folder / "small", min(size.stations, 40))
        self.released = Released((kept or folder) / f"released-{size.stations}", size.stations)

    def stop(self) -> None:
        self.open.close()
        for network in (self.main, self.small, self.released):
            network.stop()

    def load(self) -> Iterator[Row]:
        cost, bare = self._loaded(), self._weather_copied()
        yield Row(
            f"Loading {bare.rows / 1e6:.3g} million station-days from native files",
            duration(cost.seconds),
            f"bare COPY {duration(bare.in_s)}: {cost.seconds / bare.in_s:.2f} times",
            {"at most 2 times": cost.seconds <= 2 * bare.in_s, "under 2 GB": cost.is_under(2)},
            cost,
        )

    def file_size(self) -> Iterator[Row]:
        yield ten_times_the_file(self.main.folder.with_name("file_size"), self.size)

    def indices(self) -> Iterator[Row]:
        cost, out_s = self._computed(), self._weather_copied().out_s
        copied = (copy_table(self.main, t, self.size.copied_years) for t in _RESULTS + _FITS)
        in_s = sum(table.in_s for table in copied)
        ratio = cost.seconds / (out_s + in_s)
        yield Row(
            "Calibrating and computing all indices",
            duration(cost.seconds),
            f"bare COPY out {duration(out_s)} and in {duration(in_s)}: {ratio:.2f} times",
            {
                "at most 2 times": ratio <= 2,
                "under 2 GB": cost.is_under(2),
                "both cores used": cost.cores >= 1.5,
            },
            cost,
        )

    def disk(self) -> Iterator[Row]:
        cost = self._detected()
        yield Row("Finding all events", duration(cost.seconds), cost=cost)
        self._ready_to_report()
        with self.main.sql() as conn:
            days = scalar(conn, "SELECT sum(last_date - first_date + 1) FROM drought_store.site")
            found = rows(
                conn,
                """SELECT regexp_replace(relname, '_[0-9]{4}$', ''),
                          sum(pg_total_relation_size(oid))::float8
                   FROM pg_class
                   WHERE relnamespace = 'drought_store'::regnamespace AND relkind = 'r'
                   GROUP BY 1 ORDER BY 2 DESC""",
            )
        total = sum(size for _, size in found)
        largest = ", ".join(f"{name} {size / days:.0f}" for name, size in found[:5])
        both = total + self.main.archive_bytes
        yield Row(
            "Database and archive, for a station-day",
            f"{both / days:.0f} bytes, {both / GB:.3g} GB in all; database {total / days:.0f} "
            f"({largest}), archive {self.main.archive_bytes / days:.0f}",
            f"the files as they came: {self.main.file_bytes / days:.0f} bytes",
            {"under 400 bytes": both / days < 400},
        )

    def outlook(self) -> Iterator[Row]:
        cost = self._looked_ahead()
        yield Row(
            "The first outlook, which gathers the baseline", duration(cost.seconds), cost=cost
        )
        for members in (1, 51):
            self._released().load_forecast(members)
            then = self._released().command("outlook")
            loaded, cost = self.main.load_forecast(members), self.main.command("outlook")
            with self.main.sql() as conn:
                sql = "SELECT count(*) FROM drought.station_outlook WHERE source = 'forecast'"
                if (used := scalar(conn, sql)) < 0.9 * self.main.count:
                    raise RuntimeError(f"only {used} stations used the forecast")
            yield Row(
                f"All outlooks and advice from a 15-day forecast of {members} member(s)",
                f"{duration(cost.seconds)}, after {duration(loaded.seconds)} to load its table",
                f"{RELEASE} {duration(then.seconds)}: {cost.seconds / then.seconds:.2f} times",
                {"under 1.5 GB": cost.is_under(1.5)},
                cost,
            )

    def regional(self) -> Iterator[Row]:
        cost, indices_s = self._with_regions(), self._computed().seconds
        seconds = daily.steps(cost)["regional"]
        yield Row(
            "Regional processes and patches, over the whole history",
            duration(seconds),
            f"all indices {duration(indices_s)}: {seconds / indices_s:.2f} times",
            {"no longer than the indices": seconds <= indices_s},
            cost,
        )

    def bulletin(self) -> Iterator[Row]:
        self._ready_to_report()
        networks = self.main, self._released()
        rounds = [[_first_bulletin(network) for network in networks] for _ in range(_BULLETINS)]
        cost, then = daily.medians(rounds)
        formats = ", ".join(Path(line).suffix[1:] for line in cost.output.split() if "/" in line)
        work = f"The national weekly bulletin, down to each {self.size.region_levels[-1]}"
        beside = f"{RELEASE} {duration(then.seconds)}: {cost.seconds / then.seconds:.2f} times"
        yield Row(work, f"{duration(cost.seconds)} ({formats})", beside, cost=cost)

    def startup(self) -> Iterator[Row]:
        for argument in ("--help", "status"):
            # `status` may exit 1, since the data is old.
            command = ("-m", "drought_ops", argument)
            trace = self.main.python("-X", "importtime", *command, exits=(0, 1)).output
            imported = set(re.findall(r"^import time:.*\| +(\w+)", trace, re.MULTILINE))
            heavy = [name for name in _HEAVY if name in imported]
            yield Row(
                f"`drought-ops {argument}`",
                duration(self.main.python(*command, exits=(0, 1)).seconds),
                f"imports {', '.join(heavy)}" if heavy else "",
                {"no Airflow, plotting or compiled code": "typer" in imported and not heavy},
            )

    def day(self) -> Iterator[Row]:
        self._ready_to_report()
        yield from daily.against_release(self.main, self._released(), self.size.days)

    def monthly_risk(self) -> Iterator[Row]:
        self._ready_to_report()
        networks = self.main, self._released()
        for network in networks:
            network.catch_up(LAST_DAY + timedelta(days=31))
        now, then = (network.command("risk") for network in networks)
        ratio = now.seconds / then.seconds
        beside = f"{RELEASE} {duration(then.seconds)}: {ratio:.2f} times"
        yield Row("The risk fit a month later", duration(now.seconds), beside, cost=now)
        full, then = (network.command("risk", "--rebuild") for network in networks)
        ours, theirs = _models(self.main), _models(networks[1])
        ratio = (full.seconds / ours) / (then.seconds / theirs)
        yield Row(
            f"The full risk fit, with bootstrap, of {ours:,} models",
            duration(full.seconds),
            f"{RELEASE} {duration(then.seconds)} for {theirs:,}: {ratio:.2f} times for each",
            cost=full,
        )

    def length(self) -> Iterator[Row]:
        self._ready_to_report()
        yield from daily.against_shorter(self.main, min(self.size.days, 5))

    def upgrade(self) -> Iterator[Row]:
        yield from upgrade(self._released())

    def queries(self) -> Iterator[Row]:
        self._ready_to_report()
        with self.main.copied() as shorter:
            archives.shorten(shorter, _first_year(_YEARS // 10))
            shorter.command("outlook")
            whole, tenth = _time_queries(self.main, shorter)
        for name, (seconds, count) in whole.items():
            tenth_s, _ = tenth[name]
            yield Row(
                f"Query `{name}` ({count} rows)",
                duration(seconds),
                f"on a tenth {duration(tenth_s)}: {seconds / tenth_s:.1f} times",
                # One that ranks a station's whole record has ten times as much to answer.
                None if "record" in name else {"at most twice": seconds <= 2 * tenth_s},
            )
        quick = sum(seconds < 0.1 for seconds, _ in whole.values())
        checks = {"most": quick > len(whole) / 2}
        yield Row("Queries under 100 ms", f"{quick} of {len(whole)}", "", checks)

    def web(self) -> Iterator[Row]:
        self._ready_to_report()
        yield from web.pages(self.main)

    def young(self) -> Iterator[Row]:
        self._ready_to_report()
        yield from daily.with_young_stations(self.main, min(self.size.days, 3))

    @_once
    def _released(self) -> Network:
        """Return a copy of the last release's home. The original may be kept for another run."""
        stored = self.released
        if not (mark := stored.folder / "finished").exists():
            shutil.rmtree(stored.folder, ignore_errors=True)
            stored.load(_first_year(_YEARS))
            stored.load_soil()
            for step in ("update", "events", "risk"):
                stored.command(step)
            stored.load_regions(self.size.region_levels)
            stored.settle()
            mark.touch()
        copy = self.open.enter_context(stored.copied(self.main.folder.with_name("released")))
        copy.command("outlook")
        copy.python("-m", "benchmarks.one_day")
        return copy

    @_once
    def _warmed_up(self) -> None:
        """A small network has the kernels compiled before anything is timed."""
        self.small.load(_first_year(26))
        for step in ("update", "events", "risk", "outlook"):
            self.small.command(step)
        self.small.stop()

    @_once
    def _loaded(self) -> Cost:
        self._warmed_up()
        return self.main.load(_first_year(_YEARS))

    @_once
    def _weather_copied(self) -> Copied:
        return copy_table(self.main, "weather", self.size.copied_years)

    @_once
    def _computed(self) -> Cost:
        self._loaded()
        self.main.load_soil()
        return self.main.command("update")

    @_once
    def _detected(self) -> Cost:
        self._computed()
        return self.main.command("events")

    @_once
    def _assessed(self) -> Cost:
        self._detected()
        return self.main.command("risk")

    @_once
    def _with_regions(self) -> Cost:
        self._detected()
        return self.main.load_regions(self.size.region_levels)

    @_once
    def _looked_ahead(self) -> Cost:
        self._computed()
        return self.main.command("outlook")

    @_once
    def _ready_to_report(self) -> None:
        self._assessed()
        self._with_regions()
        self._looked_ahead()
        self.main.settle()


def _first_bulletin(network: Network) -> Cost:
    """Draft the week's bulletin from nothing: one that is there already would be kept."""
    with network.sql() as conn:
        execute(conn, "TRUNCATE drought_store.bulletin CASCADE")
    shutil.rmtree(network.home / "bulletins", ignore_errors=True)
    return network.command("bulletin", "--kind", "weekly")


def _time_queries(*networks: Network) -> list[dict[str, tuple[float, int]]]:
    """Return, for each network, each example's best time and its row count."""
    paths = sorted((resource_dir("sql") / "examples").glob("*.sql"))
    timings: list[dict[str, tuple[float, int]]] = [{} for _ in networks]
    with ExitStack() as stack:
        cursors = [cursor_of(stack.enter_context(network.sql())) for network in networks]
        # In rounds and in turn, so that a slow moment of the machine weighs on all alike.
        for path in paths * _QUERY_RUNS:
            for cursor, timed in zip(cursors, timings, strict=True):
                sql, start = path.read_text(encoding="utf-8"), time.perf_counter()
                cursor.execute(sql)
                count = len(cursor.fetchall())
                run = time.perf_counter() - start, count
                timed[path.stem] = min(run, timed.get(path.stem, run))
    return timings


def _models(network: Network) -> int:
    with network.sql() as conn:
        return int(scalar(conn, "SELECT count(*) FROM drought.risk_model"))
