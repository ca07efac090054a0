"""Run the benchmarks, print each result as it comes, and end with a Markdown table."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path

from benchmarks import grid, kernels
from benchmarks.lines import Bench
from benchmarks.report import Row, duration, hardware, table
from benchmarks.sizes import SIZES

# In the order of running: the later ones add days or years to the networks, or upgrade one.
_ON_A_DATABASE = (
    "load",
    "file_size",
    "indices",
    "regional",
    "disk",
    "bulletin",
    "day",
    "monthly_risk",
    "web",
    "outlook",
    "startup",
    "queries",
    "young",
    "length",
    "upgrade",
)
# Each is a module with `rows`. They run when asked for, or when the reference data is at hand.
_ON_REFERENCE_DATA = ("truth", "field", "grades", "paddy", "outlooks", "borrowing")
_NAMES = (*_ON_REFERENCE_DATA, "kernels", "copulas", "grid", *_ON_A_DATABASE)


def main(arguments: list[str] | None = None) -> int:
    """Return 1 if a line could not be measured. A missed target is a result, not a failure."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick", help="default: quick")
    parser.add_argument("--stations", type=int, help="instead of the size's own number")
    parser.add_argument("--only", choices=_NAMES, nargs="+", action="extend", metavar="NAME",
                        help=f"some of: {', '.join(_NAMES)}")  # fmt: skip
    parser.add_argument("--scratch", type=Path, help="where to work; `full` needs 70 GB there")
    parser.add_argument("--released", type=Path, help="keep the last release's home here, to reuse")
    parser.add_argument("--keep", action="store_true", help="leave the homes, for profiling")
    asked = parser.parse_args(arguments)

    size = SIZES[asked.size].with_stations(asked.stations)
    has_reference = "DROUGHT_OPS_REFERENCE_DATA" in os.environ
    usual = [name for name in _NAMES if has_reference or name not in _ON_REFERENCE_DATA]
    wanted = [name for name in _NAMES if name in (asked.only or usual)]
    if asked.scratch:
        asked.scratch.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="drought-ops-benchmark-", dir=asked.scratch)).absolute()
    bench = Bench(size, folder, asked.released and asked.released.absolute())
    lines = {"kernels": partial(kernels.indices, size), "copulas": partial(kernels.copulas, size)}
    lines["grid"] = partial(grid.rows, size, folder)
    lines |= {name: import_module(f"benchmarks.{name}").rows for name in _ON_REFERENCE_DATA}
    start, rows = time.monotonic(), []
    try:
        for name in wanted:
            for row in _surviving(name, lines.get(name) or getattr(bench, name)):
                print(f"[{time.monotonic() - start:4.0f} s] {row.markdown()}", file=sys.stderr)
                rows.append(row)
    finally:
        bench.stop()
        if asked.keep:
            print(f"The homes are in {folder}", file=sys.stderr)
        else:
            shutil.rmtree(folder)
    print(table(rows))
    print(
        f"\nSize {asked.size}: {size.stations:,} synthetic stations, 40 years; the run took "
        f"{duration(time.monotonic() - start)}. {hardware()}."
    )
    return int(any(row.has_failed for row in rows))


def _surviving(name: str, line: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    try:
        yield from line()
    except Exception as error:
        traceback.print_exc(-3)
        yield Row(name, f"{type(error).__name__}: {error}"[:200], has_failed=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The servers must be stopped.
    sys.exit(main())
