"""The `db` commands."""

import typer

from drought_ops._settings import load_settings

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
    from drought_ops._store import server

    # A mistake in config.toml must not keep the server from stopping.
    home = default_home().absolute()
    print("Stopped." if server.stop(home) else f"No private server is running in {home}.")


@db.command()
def url() -> None:
    """Print an address that psql accepts: psql "$(drought-ops db url)"."""
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._store.connection import libpq_address

    with open_monitor() as monitor:
        print(libpq_address(monitor.db.url))


@db.command()
def migrate() -> None:
    """Bring the schema up to date."""
    from drought_ops._store import migrations
    from drought_ops._store.connection import connect, database_url

    engine = connect(database_url(load_settings()))
    try:
        applied = migrations.migrate(engine)
    finally:
        engine.dispose()
    state = "now" if applied else "already"
    print(f"The schema is {state} at version {max(migrations.available())}.")
