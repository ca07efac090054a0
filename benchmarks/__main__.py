"""Run the benchmarks, print each result as it comes, and end with a Markdown table."""

import argparse
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import kernels
from benchmarks.lines import Bench
from benchmarks.report import Row, duration, hardware, table
from benchmarks.sizes import SIZES

# In the order of running: `day` lengthens the shared archive.
_ON_A_DATABASE = (
    "load",
    "indices",
    "disk",
    "risk",
    "bulletin",
    "startup",
    "queries",
    "day",
    "scale",
)
_NAMES = ("kernels", "copulas", *_ON_A_DATABASE)


def main(arguments: list[str] | None = None) -> int:
    """Return 1 if a line could not be measured. A missed target is a result, not a failure."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="quick", help="default: quick")
    parser.add_argument("--stations", type=int, help="instead of the size's own number")
    parser.add_argument("--only", choices=_NAMES, nargs="+", action="extend", metavar="NAME",
                        help=f"some of: {', '.join(_NAMES)}")  # fmt: skip
    parser.add_argument("--scratch", type=Path, help="where to work; `full` needs 45 GB there")
    parser.add_argument("--keep", action="store_true", help="leave the homes, for profiling")
    asked = parser.parse_args(arguments)

    size = SIZES[asked.size].with_stations(asked.stations)
    wanted = [name for name in _NAMES if name in (asked.only or _NAMES)]
    if asked.scratch:
        asked.scratch.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="drought-ops-benchmark-", dir=asked.scratch)).absolute()
    bench = Bench(size, folder)
    lines = {"kernels": partial(kernels.indices, size), "copulas": partial(kernels.copulas, size)}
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
