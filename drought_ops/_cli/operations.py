"""The commands of unattended operation."""

from typing import Annotated

import typer

commands = typer.Typer()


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
