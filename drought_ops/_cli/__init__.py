"""Thin commands over the steps. They import the steps when called, so that `--help` is quick."""

import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from drought_ops._cli import (
    alerts,
    bulletin,
    chain,
    database,
    demo,
    export,
    indices,
    inputs,
    operations,
    regions,
    risk,
    studies,
)
from drought_ops._errors import UsageError

app = typer.Typer(
    help="An operational agricultural drought monitor for China.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _topic in (
    demo,
    inputs,
    chain,
    indices,
    risk,
    alerts,
    regions,
    bulletin,
    export,
    studies,
    operations,
    database,
):
    app.add_typer(_topic.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(version("drought-ops"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(logging.Filter("drought_ops"))  # Libraries log addresses that hold secrets.
    logging.basicConfig(format="%(message)s", handlers=[handler])


def main() -> None:
    try:
        app(prog_name="drought-ops")
    except Exception as error:
        if os.environ.get("DROUGHT_OPS_DEBUG"):
            raise
        from drought_ops._pipeline.monitor import describe

        print(describe(error), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
