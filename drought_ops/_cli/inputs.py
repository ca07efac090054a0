"""The commands that bring data in, take it out again, and read the archive anew."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from drought_ops._cli.common import JsonOption, day_option, open_monitor, print_json
from drought_ops._errors import UsageError

if TYPE_CHECKING:
    from drought_ops._pipeline.inputs.fetch import Pulled
    from drought_ops._pipeline.inputs.ingest import FileReport, Ingested
    from drought_ops._pipeline.inputs.reread import Reread

commands = typer.Typer()

_FILES_IN_FULL = 20
_LEFT_OUT = ("ignored", "missing", "to use")


@commands.command()
def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Files, folders, zip, gzip, zstd or tar."),
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and write nothing.")] = False,
    kind: Annotated[
        str | None, typer.Option(help="What the files hold. Default: told by content.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(help="The station of a file with no id column.")
    ] = None,
    units: Annotated[
        Literal["tenths", "physical", "imperial"] | None,
        typer.Option(help="Whether 125 is 12.5 or 125, or the values are inches, °F and mph."),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="Column names, with commas, for a file with no header.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read 01/08/2019.")
    ] = None,
    positions: Annotated[
        Literal["decimal", "degrees.minutes", "ddmm", "hundredths"] | None,
        typer.Option(help="How to read a latitude of 39.48."),
    ] = None,
    time_zone: Annotated[
        Literal["utc", "beijing"] | None, typer.Option(help="The zone of hourly rows.")
    ] = None,
    element: Annotated[
        str | None,
        typer.Option(
            help="What the values are: TEM for a renamed V3.0 file, precip_mm for a wide table, "
            "vwc_pct for soil water."
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="For text not in UTF-8, UTF-16 or GB18030.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="HEADER=NAME", help="What a column holds. May be repeated."),
    ] = None,
    trust: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CHECK", help="Turn off the check that a refusal names. May be repeated."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Load weather, stations, soil moisture and other records, recognised by content."""
    from drought_ops._pipeline.inputs import ingest as step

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
            map=mapping,
            trust=trust,
        )
    _report(result, as_json)


@commands.command()
def inbox(as_json: JsonOption = False) -> None:
    """Load the finished files in the inbox, as `run` does first."""
    from drought_ops._pipeline.inputs.inbox import take_inbox

    with open_monitor() as monitor:
        _report(take_inbox(monitor), as_json)


@commands.command()
def fetch(
    day: Annotated[
        date | None,
        day_option("--date", "The last day to fetch. Default: the last that has ended."),
    ] = None,
    source: Annotated[
        Literal["cma", "open-meteo", "power"] | None,
        typer.Option(
            help="Where from. Default: cma, or without cma_url the setting gridded_source."
        ),
    ] = None,
    forecast: Annotated[
        bool, typer.Option("--forecast", help="Pull the latest forecast from Open-Meteo instead.")
    ] = False,
    ensemble: Annotated[
        bool | None,
        typer.Option("--ensemble/--single", help="Which forecast. Default: as in forecast_source."),
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait out Open-Meteo's hourly and daily limits.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Pull weather and soil moisture from CMA, gridded weather, or a forecast."""
    from drought_ops._pipeline.inputs import fetch as step

    if ensemble is not None and not forecast:
        raise UsageError("--ensemble and --single go with --forecast")
    if forecast and source not in (None, "open-meteo"):
        raise UsageError("Only Open-Meteo's forecasts are fetched. CMA's come through `ingest`.")
    if forecast and day:
        raise UsageError("--forecast pulls the latest forecast, and takes no --date.")
    result: step.Fetched | Pulled
    with open_monitor() as monitor:
        settings = monitor.settings
        source = source or (None if settings.cma_url else settings.gridded_source) or "cma"
        if forecast:
            if ensemble is None:
                ensemble = settings.forecast_source == "open-meteo-ensemble"
            result = step.fetch_forecast(
                monitor, "open-meteo-ensemble" if ensemble else "open-meteo", wait=wait
            )
        elif source == "cma":
            result = step.fetch(monitor, day)
        else:
            result = step.fetch_gridded(monitor, source, day, wait=wait)
    if as_json:
        print_json(result)
    elif isinstance(result, step.Pulled):
        _print_pulled(result, "a forecast" if forecast else "gridded weather")
    else:
        print(f"Fetched through {result.last_day}. {_totals(result.files, 'replies with records')}")


@commands.command()
def withdraw(
    file: Annotated[
        str,
        typer.Argument(
            help="A path; a name, number or hash from drought.input_file; or gridded:ID."
        ),
    ],
    as_json: JsonOption = False,
) -> None:
    """Take a wrong file out again, and restore what it replaced."""
    from drought_ops._pipeline.inputs import withdraw as step

    with open_monitor() as monitor:
        withdrawn = step.withdraw(monitor, file)
    if as_json:
        print_json(withdrawn)
        return
    for one in withdrawn:
        print(f"Withdrew {one.name} (file {one.file_id}).")
        for warning in one.warnings:
            print(f"  Warning: {warning}")
    print("The next update brings the indices in line.")


def print_ingested(result: Ingested) -> None:
    """Print what was loaded. Of many files, only those with refused rows are listed."""
    loaded = [file for file in result.files if not file.refusal]
    is_brief = len(loaded) > _FILES_IN_FULL
    for file in [file for file in loaded if file.refused or not is_brief][:_FILES_IN_FULL]:
        repeat = ", loaded before" if file.is_repeat else ""
        print(f"{file.name} ({file.kind or 'no records'}{repeat}): {_counts([file])}")
        if file.empty:
            what = "days that still lack hours" if file.kind == "hourly" else "rows with no value"
            print(f"  {what}: {file.empty:,}")
        for topic, note in () if is_brief else file.understood.items():
            print(f"  {topic}: {note}")
        for problem in file.first_refused:
            print(f"  refused {problem}")
        if (more := file.refused - len(file.first_refused)) > 0:
            print(f"  and {more:,} more; see drought.rejected_row")
    notes = (note for file in loaded for note in file.understood.items()) if is_brief else ()
    left_out = dict.fromkeys(one for one in notes if one[0].startswith(_LEFT_OUT))
    for topic, note in list(left_out)[:_FILES_IN_FULL]:
        print(f"In some files, {topic}: {note}")
    if len(loaded) > 1:
        print(_totals(loaded, "files"))
    if any(file.is_repeat for file in loaded):
        print("A file loaded before does not undo later ones; for that, withdraw them.")
    for path in result.unfinished:
        print(f"{path.name} is still being written, and was left in the inbox.")
    if not result.files:
        print("No files were found.")
    if result.unused_totals:
        print(describe_unused_totals(result.unused_totals))
    if waiting := result.waiting_stations:
        names = first_few(waiting, 8)
        print(f"Waiting for a position from a station list: {len(waiting):,} ({names})")
    if result.is_dry_run:
        print("Dry run: nothing was written.")


@commands.command()
def reread(
    files: Annotated[
        list[str] | None,
        typer.Argument(help="Names or numbers from drought.input_file. Default: all."),
    ] = None,
    mend: Annotated[bool, typer.Option("--mend", help="Store what is listed.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Read the archive again, and list what today's readers would change."""
    from drought_ops._pipeline.inputs import reread as step

    with open_monitor() as monitor:
        result = step.reread(monitor, files or (), mend=mend)
    (print_json if as_json else _print_reread)(result)


def first_few(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def describe_unused_totals(stations: Sequence[str]) -> str:
    ids = first_few(stations)
    return (
        f"Yearly irrigation totals are not used at {len(stations)} station(s) with no "
        f"irrigation_schedule ({ids}). Give one in the site table, or ingest dated irrigation."
    )


def _print_pulled(result: Pulled, what: str) -> None:
    through = f" through {result.last_day}" if result.last_day else ""
    print(f"Fetched {what}{through} from {result.source}. Stations: {result.stations:,}.")
    print(f"{_totals(result.files, 'replies')}.")
    if result.skipped:
        print(
            f"Left alone, since they hold a gauge's or another source's record: {result.skipped:,}."
        )
    if result.paused:
        print(f"Not finished. Stations still to fetch: {result.remaining:,}; {result.paused}.")


def _totals(files: list[FileReport], what: str) -> str:
    return f"{len(files):,} {what}: {_counts(files)}"


def _counts(files: list[FileReport]) -> str:
    names = ("added", "changed", "unchanged", "refused")
    return ", ".join(f"{sum(getattr(file, name) for file in files):,} {name}" for name in names)


def _report(result: Ingested, as_json: bool) -> None:
    (print_json if as_json else print_ingested)(result)
    for file in result.refused_files:
        print(f"{file.name} was refused: {file.refusal}", file=sys.stderr)
    if result.refused_files:
        raise typer.Exit(1)


def _print_reread(result: Reread) -> None:
    for one in result.differences:
        title = f"{one.name} (file {one.file_id})"
        if one.refusal:
            print(f"{title} would be refused: {one.refusal}\n  archived as {one.archived}")
            continue
        kind = "" if one.kind_now == one.kind else f"; now read as {one.kind_now}, not {one.kind}"
        counts = f"{one.added:,} added, {one.changed:,} changed, {one.removed:,} removed"
        print(f"{title}: {counts}{kind}", *one.examples, sep="\n  ")
    refused = sum(1 for one in result.differences if one.refusal)
    differing = len(result.differences) - refused
    print(
        f"Files read again: {result.files_read:,}. Read differently: {differing:,}. "
        f"Refused today: {refused:,}."
    )
    if result.not_read:
        print(f"Forecasts, boundaries and the like, not checked: {result.not_read:,}.")
    if any(one.is_mended for one in result.differences):
        print("Mended; the old weather is in drought.weather_history. Next: drought-ops run")
    elif differing:
        print("Nothing was written. `drought-ops reread --mend [FILE...]` stores these changes.")
    if refused:
        print(
            "A refused file's values stay in use. If they are wrong, use `drought-ops withdraw`; "
            "then ingest its archived copy if an option can make it right."
        )
