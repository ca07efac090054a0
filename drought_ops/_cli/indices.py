"""The commands that compute: `run` for the whole daily chain, and the indices and events alone."""

from __future__ import annotations

import sys
from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from drought_ops._cli.common import DateOption, JsonOption, open_monitor, print_json
from drought_ops._cli.inputs import print_ingested
from drought_ops._errors import DroughtOpsError

if TYPE_CHECKING:
    from drought_ops._pipeline.indices.staleness import StaleFit
    from drought_ops._pipeline.indices.update import Updated
    from drought_ops._pipeline.products.events import Detected
    from drought_ops._settings import Settings

commands = typer.Typer()

_StationsOption = Annotated[
    list[str] | None, typer.Option("--station", help="Only this station. May be repeated.")
]
_SHOWN = 20


@commands.command()
def run(day: DateOption = None, as_json: JsonOption = False) -> None:
    """Run the daily chain: inbox, indices, events, risk, alerts and bulletins."""
    from drought_ops._pipeline import chain

    with open_monitor() as monitor:
        ran = chain.run(monitor, day)
    if as_json:
        print_json(ran)
    else:
        if ran.inbox and (ran.inbox.files or ran.inbox.unfinished):
            print_ingested(ran.inbox)
        if ran.indices:
            _print_updated(ran.indices, monitor.settings)
        if ran.events:
            print(_describe_events(ran.events))
        for bulletin in ran.bulletins:
            print(*bulletin.paths, sep="\n")
    _warn_of_stale_fits(ran.stale_fits)
    for recipient, cause in ran.alerts.failed.items() if ran.alerts else ():
        print(f"Alerts to {recipient} will be tried again: {cause}", file=sys.stderr)
    if ran.failures:
        raise DroughtOpsError("\n".join(ran.failures))


@commands.command()
def calibrate(
    stations: _StationsOption = None,
    only_stale: Annotated[
        bool, typer.Option("--only-stale", help="Only stations whose fit is stale or absent.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Refit stations on the baseline, and rebuild the indices and events that follow."""
    from drought_ops._pipeline.refit import refit

    with open_monitor() as monitor:
        result = refit(monitor, stations or (), only_stale=only_stale)
    if as_json:
        print_json(result)
        return
    print("Calibrated {} station(s) on {}-{}.".format(result.stations, *monitor.settings.baseline))
    if result.too_short:
        print(f"Too short a record (see the view drought.calibration): {_some(result.too_short)}")
    if result.borrowed:
        print(f"{result.borrowed} borrow from a neighbour (see the view drought.station_lender).")


@commands.command()
def adopt_defaults(
    stations: _StationsOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the changes, and make none.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Move stored stations to their province's newer cropping and calendars, and refit them.

    A cropping that a site table gave stays. Their past grades and events are computed again.
    """
    from drought_ops._pipeline import refit

    with open_monitor() as monitor:
        adopted = refit.adopt_defaults(monitor, stations or (), dry_run=dry_run)
    if as_json:
        print_json({"is_dry_run": dry_run, "stations": adopted})
        return
    changes = Counter((one.province, one.cropping, one.newer_default) for one in adopted)
    for (province, old, new), count in sorted(changes.items()):
        change = f"{old} to {new}" if old != new else f"{old}, to the province's calendar"
        print(f"{province}: {count} station(s) from {change}")
    print(f"{len(adopted)} station(s) {'would change' if dry_run else 'changed'}.")


@commands.command()
def update(
    day: DateOption = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Compute everything again, with the stored fits.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Bring the indices up to date, fitting stations that have no fit yet."""
    from drought_ops._pipeline.indices import update as step
    from drought_ops._pipeline.indices.staleness import stale_fits

    with open_monitor() as monitor:
        result = step.update(monitor, day, rebuild)
        with monitor.db.begin() as conn:
            _warn_of_stale_fits(stale_fits(conn, monitor.settings))
    if as_json:
        print_json(result)
    else:
        _print_updated(result, monitor.settings)


@commands.command()
def events(as_json: JsonOption = False) -> None:
    """Detect the droughts of stations and regions in the stored indices."""
    from drought_ops._pipeline.products.events import detect_events
    from drought_ops._pipeline.products.regional import track_regional

    with open_monitor() as monitor:
        result = detect_events(monitor)
        track_regional(monitor)
    if as_json:
        print_json(result)
    else:
        print(_describe_events(result))


@commands.command()
def verify(stations: _StationsOption = None, as_json: JsonOption = False) -> None:
    """Recompute from scratch without changing anything; exit 1 if anything stored differs."""
    from drought_ops._pipeline import verify as step
    from drought_ops._store.inputs.sites import station_keys

    with open_monitor() as monitor:
        with monitor.db.begin() as conn:
            keys = station_keys(conn, stations) if stations else None
        result = step.verify(monitor, keys)
    if as_json:
        print_json(result)
    else:
        for difference in result.differences[:_SHOWN]:
            print(difference)
        if result.awaiting_update:
            print(f"Inputs have changed since the last update for: {_some(result.awaiting_update)}")
        print(f"Verified {result.stations} station(s): {len(result.differences)} difference(s).")
    if result.differences:
        command = "update" if result.awaiting_update else "update --rebuild"
        raise DroughtOpsError(f"Stored results differ. Run `drought-ops {command}`, then `events`.")


def _print_updated(result: Updated, settings: Settings) -> None:
    from drought_ops._pipeline.indices.update import describe_regrading

    if result.regraded:
        print(describe_regrading(result.regraded, settings))
    print(f"Indices cover {result.date}; {result.stations} station(s) updated.")


def _describe_events(result: Detected) -> str:
    counts = ", ".join(f"{change} {count}" for change, count in result.changes.items())
    return f"Event changes: {counts or 'none'}."


def _warn_of_stale_fits(stale: list[StaleFit]) -> None:
    if stale:
        first = f"{stale[0].station_id}: {'; '.join(stale[0].causes)}"
        print(
            f"The calibration of {len(stale)} station(s) is stale ({first}). "
            "`drought-ops calibrate --only-stale` refits them.",
            file=sys.stderr,
        )


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more
