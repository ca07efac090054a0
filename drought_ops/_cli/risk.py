"""Commands of risk and the season outlook."""

from typing import Annotated, Any

import typer

from drought_ops._cli.common import DateOption, JsonOption, print_json, print_table
from drought_ops._errors import DroughtOpsError

commands = typer.Typer()

_GRADES = ("none", "light", "moderate", "severe", "extreme")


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


@commands.command()
def outlook(day: DateOption = None, as_json: JsonOption = False) -> None:
    """Store and show where the rain-fed maize season may end. Climatology, not a forecast."""
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._pipeline.outlook import update_outlook
    from drought_ops._store import journal
    from drought_ops._store.outlook import read_outlooks

    with open_monitor() as monitor:
        day = update_outlook(monitor, day).date
        with monitor.db.begin() as conn:
            found, covered = read_outlooks(conn, day), journal.covered_through(conn)
            is_synthetic = journal.is_synthetic(conn)
    if covered is None or covered < day:
        raise DroughtOpsError(f"Indices do not reach {day} yet. Run `drought-ops update` first.")
    if as_json:
        print_json({"date": day, "is_synthetic": is_synthetic, "stations": found})
    elif not found:
        print(f"No station has rain-fed spring maize in season on {day}.")
    else:
        print(f"Chance of each season grade at maturity, from {day}.", end=" ")
        print("Climatology, not a forecast." + " Synthetic data." * is_synthetic)
        headers = ["station", "grade so far", *_GRADES, "rain needed", "years", "note"]
        print_table(headers, map(_outlook_line, found))


def _outlook_line(row: dict[str, Any]) -> list[object]:
    def shown(name: str, form: str) -> str | None:
        return None if row[name] is None else form.format(row[name])

    return [
        row["station_id"],
        None if row["season_grade"] is None else _GRADES[row["season_grade"]],
        *(shown(f"p_{grade}", "{:.0%}") for grade in _GRADES),
        shown("rain_needed_mm", "{:.0f} mm"),
        row["n_years"],
        row["null_reason"] or "",
    ]
