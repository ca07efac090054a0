"""Commands that bring data in, and take it out again."""

from __future__ import annotations

import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from drought_ops._cli.common import JsonOption, parse_day, print_json

if TYPE_CHECKING:
    from drought_ops._pipeline.ingest import Ingested
    from drought_ops._pipeline.inputs.loader import FileReport

commands = typer.Typer()

_FILES_IN_FULL = 20


@commands.command()
def ingest(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files, folders, zip, gzip or tar.")
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and write nothing.")] = False,
    kind: Annotated[
        str | None, typer.Option(help="What the files hold. Default: told by content.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(help="The station of a file with no id column.")
    ] = None,
    units: Annotated[
        Literal["tenths", "physical"] | None, typer.Option(help="Whether 125 is 12.5 or 125.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="Column names, with commas, for a file with no header.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read 01/08/2019.")
    ] = None,
    positions: Annotated[
        Literal["decimal", "degrees.minutes", "ddmm"] | None,
        typer.Option(help="How to read a latitude of 39.48."),
    ] = None,
    time_zone: Annotated[
        Literal["utc", "beijing"] | None, typer.Option(help="The zone of hourly rows.")
    ] = None,
    element: Annotated[
        str | None, typer.Option(help="The element of a renamed V3.0 file, such as TEM.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="For text not in UTF-8, UTF-16 or GB18030.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Load weather, stations, soil moisture and other records, recognised by content."""
    from drought_ops._pipeline import ingest as step
    from drought_ops._pipeline.monitor import open_monitor

    with open_monitor() as monitor:
        result = step.ingest(
            monitor,
            paths,
            dry_run=dry_run,
            kind=kind,
            station=station,
            units=units,
            columns=columns,
            date_order=date_order,
            positions=positions,
            time_zone=time_zone,
            element=element,
            encoding=encoding,
        )
    _report(result, as_json)


@commands.command()
def inbox(as_json: JsonOption = False) -> None:
    """Load the finished files in the inbox, as `run` does first."""
    from drought_ops._pipeline.inbox import take_inbox
    from drought_ops._pipeline.monitor import open_monitor

    with open_monitor() as monitor:
        _report(take_inbox(monitor), as_json)


@commands.command()
def fetch(
    day: Annotated[
        date | None,
        typer.Option(
            "--date",
            parser=parse_day,
            metavar="YYYY-MM-DD",
            help="The last day to fetch. Default: the last that has ended.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Pull weather and soil moisture from CMADaaS or CIMISS."""
    from drought_ops._pipeline import fetch as step
    from drought_ops._pipeline.monitor import open_monitor

    with open_monitor() as monitor:
        result = step.fetch(monitor, day)
    if as_json:
        print_json(result)
    else:
        print(f"Fetched through {result.last_day}. {_totals(result.files, 'replies with records')}")


@commands.command()
def withdraw(
    file: Annotated[
        str, typer.Argument(help="A path, or a name, number or hash from drought.input_file.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Take a wrong file out again, and restore what it replaced."""
    from drought_ops._pipeline import withdraw as step
    from drought_ops._pipeline.monitor import open_monitor

    with open_monitor() as monitor:
        withdrawn = step.withdraw(monitor, file)
    if as_json:
        print_json(withdrawn)
        return
    for one in withdrawn:
        print(f"Withdrew {one.name} (file {one.file_id}).")
    print("The next update brings the indices in line.")


def print_ingested(result: Ingested) -> None:
    """Print what was loaded. Of many files, only those with refused rows are listed."""
    loaded = [file for file in result.files if not file.refusal]
    is_brief = len(loaded) > _FILES_IN_FULL
    for file in [file for file in loaded if file.refused or not is_brief][:_FILES_IN_FULL]:
        print(
            f"{file.name} "
            f"({file.kind or 'no records'}{', loaded before' if file.is_repeat else ''}): "
            f"{file.added:,} added, {file.changed:,} changed, {file.unchanged:,} unchanged, "
            f"{file.refused:,} refused"
        )
        if file.empty:
            what = "days that still lack hours" if file.kind == "hourly" else "rows with no value"
            print(f"  {what}: {file.empty:,}")
        for topic, note in () if is_brief else file.understood.items():
            print(f"  {topic}: {note}")
        for problem in file.first_refused:
            print(f"  refused {problem}")
        if file.refused > len(file.first_refused):
            print(
                f"  and {file.refused - len(file.first_refused):,} more; see drought.rejected_row"
            )
    if len(loaded) > 1:
        print(_totals(loaded, "files"))
    if any(file.is_repeat for file in loaded):
        print("A file loaded before does not undo later ones; for that, withdraw them.")
    for path in result.unfinished:
        print(f"{path.name} is still being written, and was left in the inbox.")
    if not result.files:
        print("No files were found.")
    if waiting := result.waiting_stations:
        names = ", ".join(waiting[:8]) + (", ..." if len(waiting) > 8 else "")
        print(f"Waiting for a position from a station list: {len(waiting):,} ({names})")
    if result.is_dry_run:
        print("Dry run: nothing was written.")


def _totals(files: list[FileReport], what: str) -> str:
    counts = (
        f"{sum(getattr(file, name) for file in files):,} {name}"
        for name in ("added", "changed", "unchanged", "refused")
    )
    return f"{len(files):,} {what}: {', '.join(counts)}"


def _report(result: Ingested, as_json: bool) -> None:
    (print_json if as_json else print_ingested)(result)
    for file in result.refused_files:
        print(f"{file.name} was refused: {file.refusal}", file=sys.stderr)
    if result.refused_files:
        raise typer.Exit(1)
