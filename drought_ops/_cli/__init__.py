"""Thin commands over the steps. They import the steps when called, so that `--help` is quick."""

import codecs
import io
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from drought_ops._cli import (
    analysis,
    demo,
    explain,
    indices,
    inputs,
    operations,
    products,
    publishing,
    regions,
)
from drought_ops._errors import UsageError
from drought_ops._runtime import tune_memory

app = typer.Typer(
    help="An operational agricultural drought monitor for China.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _topic in (demo, inputs, indices, explain, products, regions, publishing, analysis, operations):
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


def _speak_utf8() -> None:
    """Under an ASCII locale, as in cron, Chinese names would break arguments, paths and output."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.execve(
            sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def main() -> None:
    _speak_utf8()
    tune_memory()
    try:
        app(prog_name="drought-ops")
    except Exception as error:
        if os.environ.get("DROUGHT_OPS_DEBUG"):
            raise
        from drought_ops._pipeline.monitor import describe

        print(describe(error), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
