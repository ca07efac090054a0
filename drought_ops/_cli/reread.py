"""The command that checks the stored inputs against today's readers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from drought_ops._cli.common import JsonOption, print_json

if TYPE_CHECKING:
    from drought_ops._pipeline.inputs.reread import FileDifference, Reread

commands = typer.Typer()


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
    from drought_ops._pipeline.monitor import open_monitor

    with open_monitor() as monitor:
        result = step.reread(monitor, files or (), mend=mend)
    (print_json if as_json else _print)(result)


def _print(result: Reread) -> None:
    for one in result.differences:
        _print_file(one)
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


def _print_file(one: FileDifference) -> None:
    title = f"{one.name} (file {one.file_id})"
    if one.refusal:
        print(f"{title} would be refused: {one.refusal}\n  archived as {one.archived}")
        return
    kind = "" if one.kind_now == one.kind else f"; now read as {one.kind_now}, not {one.kind}"
    print(f"{title}: {one.added:,} added, {one.changed:,} changed, {one.removed:,} removed{kind}")
    for example in one.examples:
        print(f"  {example}")
