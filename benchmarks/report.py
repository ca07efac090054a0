"""Results, and the Markdown table that they make."""

import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.measure import Cost

GB = 1e9
_HEADERS = ("Work", "Ours", "Beside", "Target", "Peak memory", "Cores", "Result")
_PACKAGES = ("numpy", "numba", "climate-indices", "pyvinecopulib")


@dataclass(frozen=True)
class Row:
    """`checks` maps each part of the target to whether it holds."""

    work: str
    ours: str
    beside: str = ""
    checks: dict[str, bool] | None = None
    cost: Cost | None = None
    has_failed: bool = False

    @property
    def result(self) -> str:
        if self.has_failed:
            return "**failed**"
        missed = [target for target, holds in (self.checks or {}).items() if not holds]
        return f"**missed**: {'; '.join(missed)}" if missed else "met" if self.checks else ""

    def markdown(self) -> str:
        used = ("", "")
        if self.cost:
            database = f"database {self.cost.database_cpu_s / self.cost.seconds:.1f}"
            used = (f"{self.cost.peak_bytes / GB:.2f} GB", f"{self.cost.cores:.1f} ({database})")
        target = "; ".join(self.checks or ())
        return _line((self.work, self.ours, self.beside, target, *used, self.result))


def table(rows: Sequence[Row]) -> str:
    return "\n".join([_line(_HEADERS), _line(["---"] * len(_HEADERS)), *map(Row.markdown, rows)])


def duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:.0f} s"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return (
        f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}; "
        f"Python {platform.python_version()}, {packages}"
    )


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(" ".join(cell.replace("|", "/").split()) for cell in cells) + " |"
