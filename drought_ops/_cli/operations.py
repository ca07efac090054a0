"""The commands of operators: `status` with its Prometheus figures, `scheduler` and `db`."""

import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from drought_ops._cli.common import JsonOption, open_monitor, print_json, print_table
from drought_ops._cli.inputs import describe_unused_totals, first_few
from drought_ops._clock import BEIJING
from drought_ops._errors import DroughtOpsError, UsageError

if TYPE_CHECKING:
    from drought_ops._pipeline.status import Status

commands = typer.Typer()
db = typer.Typer(help="Start, stop, reach, back up and restore the database.", no_args_is_help=True)
commands.add_typer(db, name="db")

_LISTED = 5
_GaugeValue = float | date | None
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


@commands.command()
def status(
    json: JsonOption = False,
    prometheus: Annotated[
        bool, typer.Option("--prometheus", help="Print the figures in Prometheus's text format.")
    ] = False,
) -> None:
    """Show freshness, coverage, pending work, faults and last runs. Exits 1 when data is stale."""
    from drought_ops._pipeline.status import read_status

    if json and prometheus:
        raise UsageError("Give either --json or --prometheus.")
    try:
        with open_monitor() as monitor:
            found = read_status(monitor)
    except Exception:
        if prometheus:
            print(_up(False))
        raise
    if prometheus:
        print(*_metrics(found), sep="\n")
    elif json:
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

    serve(port, lambda line: print(line, flush=True))


@db.command()
def start() -> None:
    """Start the private server, and set the schema up if it is empty."""
    with open_monitor() as monitor:
        if monitor.settings.database_url is None:
            print(f"The database in {monitor.settings.home / 'postgres'} is running.")
        else:
            print("The server at database_url answers. No private server is used.")


@db.command()
def stop() -> None:
    """Stop the private server. Any command that needs it starts it again."""
    from drought_ops._settings import default_home
    from drought_ops._store.db import server

    # A mistake in config.toml must not keep the server from stopping.
    home = default_home().absolute()
    print("Stopped." if server.stop(home) else f"No private server is running in {home}.")


@db.command()
def url() -> None:
    """Print an address that psql accepts: psql "$(drought-ops db url)"."""
    from drought_ops._store.db.connection import libpq_address

    with open_monitor() as monitor:
        print(libpq_address(monitor.db.url))


@db.command()
def migrate() -> None:
    """Bring the schema up to date."""
    from drought_ops._settings import load_settings
    from drought_ops._store.db import declarations, migrations
    from drought_ops._store.db.connection import database_url, opened

    settings = load_settings()
    with opened(database_url(settings)) as engine:
        applied = migrations.migrate(engine)
        declarations.adopt(engine, settings)
    state = "now" if applied else "already"
    print(f"The schema is {state} at version {max(migrations.available())}.")


@db.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write.")], json: JsonOption = False
) -> None:
    """Save the database, the archive, the bulletins and the config in one file."""
    from drought_ops._pipeline.backup import back_up

    with open_monitor() as monitor:
        made = back_up(monitor, file)
    if json:
        print_json(made)
    else:
        print(f"{made.path}: the database and {made.files} files, {made.size_bytes / 1e6:.1f} MB")


@db.command()
def restore(
    file: Annotated[
        Path, typer.Argument(help="A file from `db backup`, or a nightly one.", dir_okay=False)
    ],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the data that is there.")
    ] = False,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Go on without missing or damaged files.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Bring a backup back, into an empty home unless told to overwrite."""
    from drought_ops._pipeline import backup

    with open_monitor() as monitor:
        done = backup.restore(monitor, file, overwrite=overwrite, allow_missing=allow_missing)
    if json:
        print_json(done)
        return
    print(f"Restored the database and {done.files} files as of {done.made_at}.")
    if done.missing:
        print("Not restored:", *done.missing, sep="\n  ")
    if done.replaced_files_in:
        print(f"The files that were there are in {done.replaced_files_in}.")
    if done.dropped:
        print(f"Dropped, as they rested on the replaced schema: {', '.join(done.dropped)}.")
        print(f"Their owners can make them again with {done.dropped_sql}, and then their grants.")


@db.command()
def compress_archive(json: JsonOption = False) -> None:
    """Compress the files that an earlier version archived. It can be stopped and run again."""
    from drought_ops._pipeline.inputs import archive

    with open_monitor() as monitor:
        done = archive.compress_archive(monitor)
    if json:
        print_json(done)
    else:
        print(f"Compressed {done.files:,} files, which frees {done.saved_bytes / 1e6:,.1f} MB.")
    if done.damaged:
        raise DroughtOpsError(
            "These files no longer match their hash, and were left as they are. Ingest each "
            "original again, or copy it from a backup:\n  " + "\n  ".join(done.damaged)
        )


@db.command()
def grant(
    access: Annotated[
        Literal["analyst", "pipeline", "none"],
        typer.Argument(help="Only read, run the chain, or neither."),
    ],
    role: Annotated[str, typer.Argument(help="A role that exists on the server.")],
) -> None:
    """Set what a database role may do. It lasts through upgrades and restores."""
    from drought_ops._store.db.roles import set_access

    with open_monitor() as monitor, monitor.db.begin() as conn:
        set_access(conn, role, None if access == "none" else access)
    print(f"Access of {role}: {access}.")


def _print_status(found: "Status") -> None:
    if found.is_synthetic:
        print("SYNTHETIC DATA: generated, never observed.\n")
    for label, text in _summary(found):
        print(f"{label:<11}{text}")
    if found.steps:
        print()
        runs = [
            (run.step, _time(run.started_at), run.seconds, run.state, _time(run.last_ok_at))
            for run in found.steps
        ]
        print_table(["Step", "Last run (Beijing)", "Seconds", "State", "Last success"], runs)
    if faults := list(_faults(found)):
        print("\nNeeds attention", *faults, sep="\n  ")


def _summary(found: "Status") -> Iterator[tuple[str, str]]:
    counts = found.coverage
    reporting = f", from {counts.reporting} of {counts.stations} stations on that day"
    yield "Weather", f"to {found.weather_through}{reporting}" if found.weather_through else "none"
    for one in found.gridded:
        yield "Gridded", f"stations that are no gauges: {one['stations']}, from {one['credit']}"
    if found.soil_through:
        yield "Soil", f"to {found.soil_through}"
    calibrated = (
        f"; of {counts.with_weather} stations with weather, {counts.own_fit} have their own fit, "
        f"{counts.borrowed_fit} borrow one and {counts.without_fit} have none"
    )
    through = counts.indices_through
    yield "Indices", f"to {through}{calibrated}" if through else "none"
    work = {
        "files in the inbox": found.files_in_inbox,
        "stations to update": counts.pending_indices,
        "stations to search for events": counts.pending_events,
        "alerts to deliver": sum(recipient.waiting for recipient in found.recipients),
    }
    yield "Pending", ", ".join(f"{what}: {n}" for what, n in work.items() if n) or "nothing"
    bulletins = (f"{latest.kind} {latest.date} ({latest.status})" for latest in found.bulletins)
    yield "Bulletins", ", ".join(bulletins) or "none"
    passed = {run.step: run.last_ok_at for run in found.steps}
    if checked := passed.get("backup_check"):
        tried = passed.get("restore_trial")
        restored = f"last restored in a trial {_time(tried)}" if tried else "never restored"
        yield "Backups", f"last checked {_time(checked)}; {restored}"
    yield "Alerts to", ", ".join(r.recipient for r in found.recipients) or "nobody"


def _faults(found: "Status") -> Iterator[str]:
    for run in found.steps:
        if run.error:
            yield f"{run.step} failed: {run.error}"
    if fits := found.stale_fits:
        commonest = Counter(cause for fit in fits for cause in fit.causes).most_common(3)
        causes = ", ".join(cause for cause, _ in commonest)
        yield f"Stale fits ({len(fits)}): {causes}. Refit with `drought-ops calibrate`."
    if newer := [one.station_id for one in found.newer_defaults]:
        yield (
            f"Stations whose province has a newer default cropping or calendar ({len(newer)}): "
            f"{first_few(newer)}. They keep theirs until you run `drought-ops adopt-defaults`."
        )
    if arid := found.needing_irrigation:
        yield (
            f"Stations without a grade, since rain alone cannot grow their crop ({len(arid)}): "
            f"{first_few(arid)}. Give them a schedule or `auto` as irrigation_schedule in a "
            "site table."
        )
    if waiting := found.waiting_stations:
        ids = first_few(waiting)
        yield f"Stations with data but no position ({len(waiting)}): {ids}. Ingest a site table."
    if found.unused_totals:
        yield describe_unused_totals(found.unused_totals)
    if probes := found.probes_set_aside:
        named = [f"{p.station_id} at {p.depth_cm:g} cm {p.status} {p.since}" for p in probes]
        listed = first_few(named)
        yield f"Soil probes set aside ({len(probes)}): {listed}. See the view drought.soil_probe."
    for file in found.refused_files[:_LISTED]:
        yield f"Refused {file.file_name} at {_time(file.received_at)}: {file.reason}"
    if (more := len(found.refused_files) - _LISTED) > 0:
        yield f"And {more} more refused files; --json lists them all."
    for to in found.recipients:
        if to.last_error:
            yield f"Alerts to {to.recipient} fail since {_time(to.failing_since)}: {to.last_error}"


def _time(moment: datetime | None) -> str | None:
    return f"{moment.astimezone(BEIJING):%Y-%m-%d %H:%M}" if moment else None


def _up(is_up: bool) -> str:
    return _gauge("up", "1 if the settings and the database could be read.", is_up)


def _metrics(found: "Status") -> Iterator[str]:
    """Yield the figures of `status` in Prometheus's text format, version 0.0.4.

    A figure that does not exist yet, such as the time of a first success, has no line.
    """
    counts, steps, recipients = found.coverage, found.steps, found.recipients
    yield _up(True)
    yield _gauge("stale", "1 if the weather or the indices are too old.", found.is_stale)
    yield _gauge(
        "synthetic", "1 if the data was generated, and never observed.", found.is_synthetic
    )
    days = {"weather": found.weather_through, "soil": found.soil_through}
    yield _gauge(
        "latest_day_timestamp_seconds",
        "The start, in Beijing time, of the latest day that there is.",
        data=days | {"indices": counts.indices_through},
    )
    yield _gauge("stations", "Stations with a position.", counts.stations)
    yield _gauge("stations_reporting", "Stations with weather on its latest day.", counts.reporting)
    fits = {"own": counts.own_fit, "borrowed": counts.borrowed_fit, "none": counts.without_fit}
    yield _gauge("stations_by_fit", "Stations with weather, by the fit that grades them.", fit=fits)
    due = {"update": counts.pending_indices, "events": counts.pending_events}
    yield _gauge("stations_pending", "Stations that a step has yet to bring up to date.", step=due)
    needs = {
        "stale_fit": len(found.stale_fits),
        "no_position": len(found.waiting_stations),
        "newer_default": len(found.newer_defaults),
        "needs_irrigation": len(found.needing_irrigation),
        "unused_irrigation_total": len(found.unused_totals),
    }
    yield _gauge(
        "stations_needing_attention", "Stations that need a person, by cause.", cause=needs
    )
    yield _gauge("probes_set_aside", "Soil probes that are not used.", len(found.probes_set_aside))
    yield _gauge("inbox_files", "Files waiting in the inbox.", found.files_in_inbox)
    yield _gauge("refused_files", "Refused files that status lists.", len(found.refused_files))
    for state, what in (("failed", "failed"), ("unfinished", "is under way, or was killed")):
        is_so = {run.step: run.state == state for run in steps}
        yield _gauge(f"step_{state}", f"1 if the step's last run {what}.", step=is_so)
    seconds = {run.step: run.seconds for run in steps}
    yield _gauge("step_duration_seconds", "How long the step's last run took.", step=seconds)
    ends = {run.step: run.last_ok_at for run in steps}
    yield _gauge("step_last_success_timestamp_seconds", "When the step last ended well.", step=ends)
    waiting = {to.recipient: to.waiting for to in recipients}
    yield _gauge("alerts_waiting", "Alerts not yet delivered.", recipient=waiting)
    failing = {to.recipient: bool(to.last_error) for to in recipients}
    yield _gauge("recipient_failing", "1 if the last delivery failed.", recipient=failing)
    yield _gauge(
        "bulletin_day_timestamp_seconds",
        "The start, in Beijing time, of the latest bulletin's day.",
        kind={latest.kind: latest.date for latest in found.bulletins},
    )


def _gauge(
    name: str, meaning: str, value: _GaugeValue = None, **by_label: Mapping[str, _GaugeValue]
) -> str:
    """Return the lines of a gauge with one value, or with several under the name of their label."""
    name, values = f"drought_ops_{name}", {"": value}
    for label, own in by_label.items():
        values |= {f'{{{label}="{key.translate(_ESCAPES)}"}}': v for key, v in own.items()}
    lines = [f"# HELP {name} {meaning}", f"# TYPE {name} gauge"]
    lines += [f"{name}{labels} {_number(v):.15g}" for labels, v in values.items() if v is not None]
    return "\n".join(lines)


def _number(value: float | date) -> float:
    if isinstance(value, datetime):
        return round(value.timestamp())
    if isinstance(value, date):
        return datetime.combine(value, time(), BEIJING).timestamp()
    return float(value)
