"""Options and output that the commands share."""

import dataclasses
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from drought_ops._pipeline.monitor import Monitor
    from drought_ops._settings import Settings


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date; write it as 2019-08-31") from None


def day_option(flag: str, meaning: str) -> Any:
    return typer.Option(flag, parser=_parse_day, metavar="YYYY-MM-DD", help=meaning)


DateOption = Annotated[
    date | None,
    day_option("--date", "The last data day to cover. Default: the latest day with weather."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def open_monitor(settings: "Settings | None" = None) -> "AbstractContextManager[Monitor]":
    """Open the monitor. The import waits until now, so that `--help` loads no database driver."""
    from drought_ops._pipeline import monitor

    return monitor.open_monitor(settings)


def print_json(value: Any) -> None:
    """Print dataclasses, mappings, lists, dates and paths as JSON; NaN becomes null."""
    print(json.dumps(_plain(value), ensure_ascii=False, indent=2))


def print_table(headers: Sequence[str], body: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*headers, box=None, pad_edge=False)
    for row in body:
        table.add_row(*("-" if cell is None else str(cell) for cell in row))
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(table)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or isinstance(value, int) else str(value)
