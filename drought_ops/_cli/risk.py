"""Commands of risk and the season outlook."""

from typing import Annotated

import typer

from drought_ops._cli.common import JsonOption, print_json
from drought_ops._errors import DroughtOpsError

commands = typer.Typer()


@commands.command()
def risk(
    only_due: Annotated[
        bool,
        typer.Option("--only-due", help="Skip stations tried in the last 30 days and unchanged."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Fit each station's models of drought duration and severity, for return periods."""
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._pipeline.risk import assess_risk

    with open_monitor() as monitor:
        done = assess_risk(monitor, only_due)
    if as_json:
        print_json(done)
    elif done.stations:
        print(f"Stations: {done.stations}. Models fitted: {done.fitted}.", end=" ")
        print(f"Unchanged: {done.unchanged}. Without a model: {done.without_model}.")
        if done.without_model:
            print("The view drought.risk_status gives the reason for each.")
    elif only_due:
        print("No station is due.")
    else:
        print("No station has been searched for events yet. Run `drought-ops events` first.")
    if done.failures:
        raise DroughtOpsError("\n".join(done.failures))
