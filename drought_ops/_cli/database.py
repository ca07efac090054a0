"""The `db` commands."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from drought_ops._cli.common import JsonOption, print_json

commands = typer.Typer()
db = typer.Typer(help="Start, stop, reach, back up and restore the database.", no_args_is_help=True)
commands.add_typer(db, name="db")


@db.command()
def start() -> None:
    """Start the private server, and set the schema up if it is empty."""
    from drought_ops._pipeline.monitor import open_monitor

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
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._store.db.connection import libpq_address

    with open_monitor() as monitor:
        print(libpq_address(monitor.db.url))


@db.command()
def migrate() -> None:
    """Bring the schema up to date."""
    from drought_ops._settings import load_settings
    from drought_ops._store.db import declarations, migrations
    from drought_ops._store.db.connection import connect, database_url

    settings = load_settings()
    engine = connect(database_url(settings))
    try:
        applied = migrations.migrate(engine)
        declarations.adopt(engine, settings)
    finally:
        engine.dispose()
    state = "now" if applied else "already"
    print(f"The schema is {state} at version {max(migrations.available())}.")


@db.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write.")], json: JsonOption = False
) -> None:
    """Save the database, the archive, the bulletins and the config in one file."""
    from drought_ops._pipeline.backup import back_up
    from drought_ops._pipeline.monitor import open_monitor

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
    from drought_ops._pipeline.monitor import open_monitor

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
    from drought_ops._errors import DroughtOpsError
    from drought_ops._pipeline.inputs import archive
    from drought_ops._pipeline.monitor import open_monitor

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
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._store.db.roles import set_access

    with open_monitor() as monitor, monitor.db.begin() as conn:
        set_access(conn, role, None if access == "none" else access)
    print(f"Access of {role}: {access}.")
