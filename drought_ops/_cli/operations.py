"""The commands of unattended operation."""

import sys
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from drought_ops._cli.common import JsonOption, print_json, print_table
from drought_ops._clock import BEIJING

if TYPE_CHECKING:
    from drought_ops._pipeline.status import Status

commands = typer.Typer()

_LISTED = 5


@commands.command()
def status(json: JsonOption = False) -> None:
    """Show freshness, coverage, pending work, faults and last runs. Exits 1 when data is stale."""
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._pipeline.status import read_status

    with open_monitor() as monitor:
        found = read_status(monitor)
    if json:
        print_json(found)
    else:
        _print_status(found)
    if found.is_stale:
        sys.stdout.flush()
        print(f"Stale: {'; '.join(found.why_stale)}.", file=sys.stderr)
        raise typer.Exit(1)


@commands.command()
def scheduler(
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The web page's port on loopback; 0 picks a free one."),
    ] = None,
) -> None:
    """Run Airflow with the project's DAGs on this machine, until stopped."""
    from drought_ops._ops.scheduler import serve
    from drought_ops._settings import load_settings

    serve(load_settings(), port, lambda line: print(line, flush=True))


def _print_status(found: "Status") -> None:
    if found.is_synthetic:
        print("SYNTHETIC DATA: generated, never observed.\n")
    for label, text in _summary(found):
        print(f"{label:<11}{text}")
    if found.steps:
        print()
        print_table(
            ["Step", "Last run (Beijing)", "Seconds", "State", "Last success"],
            [
                (run.step, _time(run.started_at), run.seconds, run.state, _time(run.last_ok_at))
                for run in found.steps
            ],
        )
    if faults := list(_faults(found)):
        print("\nNeeds attention", *faults, sep="\n  ")


def _summary(found: "Status") -> Iterator[tuple[str, str]]:
    counts = found.coverage
    reporting = f", from {counts.reporting} of {counts.stations} stations on that day"
    yield "Weather", f"to {found.weather_through}{reporting}" if found.weather_through else "none"
    if found.soil_through:
        yield "Soil", f"to {found.soil_through}"
    calibrated = f"; {counts.calibrated} of {counts.with_weather} stations with weather have a fit"
    yield (
        "Indices",
        f"to {counts.indices_through}{calibrated}" if counts.indices_through else "none",
    )
    work = {
        "files in the inbox": found.files_in_inbox,
        "stations to update": counts.pending_indices,
        "stations to search for events": counts.pending_events,
        "alerts to deliver": sum(recipient.waiting for recipient in found.recipients),
    }
    yield "Pending", ", ".join(f"{what}: {n}" for what, n in work.items() if n) or "nothing"
    bulletins = (f"{latest.kind} {latest.date} ({latest.status})" for latest in found.bulletins)
    yield "Bulletins", ", ".join(bulletins) or "none"
    yield "Alerts to", ", ".join(r.recipient for r in found.recipients) or "nobody"


def _faults(found: "Status") -> Iterator[str]:
    for run in found.steps:
        if run.error:
            yield f"{run.step} failed: {run.error}"
    if fits := found.stale_fits:
        commonest = Counter(cause for fit in fits for cause in fit.causes).most_common(3)
        causes = ", ".join(cause for cause, _ in commonest)
        yield f"Stale fits ({len(fits)}): {causes}. Refit with `drought-ops calibrate`."
    if waiting := found.waiting_stations:
        ids = ", ".join(waiting[:_LISTED]) + (", ..." if len(waiting) > _LISTED else "")
        yield f"Stations with data but no position ({len(waiting)}): {ids}. Ingest a site table."
    for file in found.refused_files[:_LISTED]:
        yield f"Refused {file.file_name} at {_time(file.received_at)}: {file.reason}"
    if (more := len(found.refused_files) - _LISTED) > 0:
        yield f"And {more} more refused files; --json lists them all."
    for to in found.recipients:
        if to.last_error:
            yield f"Alerts to {to.recipient} fail since {_time(to.failing_since)}: {to.last_error}"


def _time(moment: datetime | None) -> str | None:
    return f"{moment.astimezone(BEIJING):%Y-%m-%d %H:%M}" if moment else None
