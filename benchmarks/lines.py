"""The lines that need a database. They share one network, which is built as far as they need."""

import json
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from typing import Any

from benchmarks import archives
from benchmarks.bare_copy import Copied, copy_table
from benchmarks.measure import Cost
from benchmarks.network import LAST_DAY, Network, cursor_of
from benchmarks.report import GB, Row, duration
from benchmarks.sizes import Size
from drought_ops._resources import resource_dir
from drought_ops._store.connection import rows, scalar

_YEARS = 40
_RESULTS = ("index_daily", "index_weekly", "index_monthly", "palmer_monthly")
_FITS = ("normals", "calibration", "checkpoint")
_HEAVY = ("airflow", "matplotlib", "numba", "llvmlite", "scipy", "pandas", "weasyprint")
_QUERY_RUNS = 7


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
    def __init__(self, size: Size, folder: Path) -> None:
        self.size = size
        self.outcomes: dict[object, Any] = {}
        self.main = Network(folder / "main", size.stations)
        self.lender = Network(folder / "lender", min(size.stations, 40))
        self.narrow = Network(folder / "narrow", size.stations)
        self.wide = Network(folder / "wide", 10 * size.stations)

    def stop(self) -> None:
        for network in (self.main, self.lender, self.narrow, self.wide):
            network.stop()

    def load(self) -> Iterator[Row]:
        cost, bare = self._loaded(), self._weather_copied()
        yield Row(
            f"Loading {bare.rows / 1e6:.3g} million station-days from native files",
            duration(cost.seconds),
            f"bare COPY {duration(bare.in_s)}: {cost.seconds / bare.in_s:.2f} times",
            {"at most 2 times": cost.seconds <= 2 * bare.in_s, "under 2 GB": _under(cost, 2)},
            cost,
        )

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
                "under 2 GB": _under(cost, 2),
                "both cores used": cost.cores >= 1.5,
            },
            cost,
        )

    def disk(self) -> Iterator[Row]:
        cost = self._detected()
        yield Row("Finding all events", duration(cost.seconds), cost=cost)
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
        yield Row(
            "Disk for a station-day",
            f"{total / days:.0f} bytes, {total / GB:.3g} GB in all ({largest})",
            f"its native files, kept in the archive: {self.main.file_bytes / days:.0f} bytes",
        )

    def risk(self) -> Iterator[Row]:
        cost = self._assessed()
        with self.main.sql() as conn:
            models = scalar(conn, "SELECT count(*) FROM drought.risk_model")
        work = f"Risk for all stations, with bootstrap ({models:,} models)"
        yield Row(work, duration(cost.seconds), "", {"under 10 minutes": cost.seconds < 600}, cost)

    def bulletin(self) -> Iterator[Row]:
        self._ready_to_report()
        cost = self.main.command("bulletin", "--kind", "weekly")
        formats = ", ".join(Path(line).suffix[1:] for line in cost.output.split() if "/" in line)
        work = f"The national weekly bulletin, down to each {self.size.region_levels[-1]}"
        checks = {"under a minute": cost.seconds < 60}
        yield Row(work, f"{duration(cost.seconds)} ({formats})", "", checks, cost)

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
        self._with_regions()
        with self.main.copied() as shorter:
            archives.shorten(shorter, _first_year(25))
            archives.lengthen(self.main, _first_year(70))
            # In turn, since a shared machine's speed drifts. None of these days ends a week.
            days = [(self.main.next_day(), shorter.next_day()) for _ in range(self.size.days)]
        long, short = (_median(costs) for costs in zip(*days, strict=True))
        ratio = long.seconds / short.seconds
        yield Row(
            "One new day, all stations, on 70 years",
            _by_step(long),
            f"on 25 years {duration(short.seconds)}: {ratio:.2f} times",
            {
                "at most 1.25 times": ratio <= 1.25,
                "about 10 s (at most 12)": long.seconds <= 12,
                "under 1 GB": _under(long, 1),
            },
            long,
        )
        if (self.main.day - LAST_DAY).days == 6:
            cost = self.main.next_day()
            yield Row("The same for a day that ends a week", _by_step(cost), cost=cost)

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

    def scale(self) -> Iterator[Row]:
        self._warmed_up()
        self.main.stop()
        costs = []
        for network in (self.narrow, self.wide):
            network.load(LAST_DAY.year)
            archives.borrow_fits(network, self.lender)
            network.load_regions(self.size.region_levels[:1])
            network.settle()
            costs.append(network.next_day())
            network.stop()
        narrow, wide = costs
        ratio = wide.seconds / narrow.seconds
        yield Row(
            f"One new day for {self.wide.count:,} stations, on this year's archive",
            _by_step(wide),
            f"{self.narrow.count:,} stations {duration(narrow.seconds)}: {ratio:.1f} times",
            {"at most 11 times": ratio <= 11},
            wide,
        )

    @_once
    def _warmed_up(self) -> None:
        """A small network has the kernels compiled before anything is timed."""
        self.lender.load(_first_year(26))
        for step in ("update", "events", "risk"):
            self.lender.command(step)
        self.lender.stop()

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
    def _with_regions(self) -> None:
        self._detected()
        self.main.load_regions(self.size.region_levels)

    @_once
    def _ready_to_report(self) -> None:
        self._assessed()
        self._with_regions()
        self.main.command("outlook")
        self.main.settle()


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


def _median(costs: Sequence[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def _under(cost: Cost, gigabytes: float) -> bool:
    return cost.peak_bytes < gigabytes * GB


def _by_step(cost: Cost) -> str:
    steps = json.loads(cost.output.splitlines()[-1])
    return f"{duration(cost.seconds)} ({', '.join(f'{k} {v:.1f}' for k, v in steps.items())})"
