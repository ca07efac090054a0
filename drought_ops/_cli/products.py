"""The commands `risk`, `outlook` and `alerts`."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from drought_ops._cli.common import DateOption, JsonOption, open_monitor, print_json, print_table
from drought_ops._errors import DroughtOpsError, UsageError

commands = typer.Typer()

GRADES = ("none", "light", "moderate", "severe", "extreme")

_VIEWS = ("outlook", "season_outlook", "station_outlook", "irrigation_advice")
_MOST_LINES = 40


@commands.command()
def risk(
    only_due: Annotated[
        bool,
        typer.Option("--only-due", help="Skip stations tried in the last 30 days and unchanged."),
    ] = False,
    rebuild: Annotated[
        bool,
        typer.Option("--rebuild", help="Fit every model again, even if its events are the same."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Fit each station's models of drought duration and severity, for return periods."""
    from drought_ops._pipeline.products.risk import assess_risk

    if only_due and rebuild:
        raise UsageError("Give either --only-due or --rebuild.")
    with open_monitor() as monitor:
        done = assess_risk(monitor, only_due, rebuild)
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
    """Store and show the next 30 days' grades, irrigation advice, and the season's likely end."""
    from drought_ops._pipeline.products.outlook import update_outlook
    from drought_ops._settings.croppings import declared_names
    from drought_ops._store.db import journal
    from drought_ops._store.products.outlooks import read_view

    with open_monitor() as monitor:
        day = update_outlook(monitor, day).date
        with monitor.db.begin() as conn:
            covered, is_synthetic = journal.covered_through(conn), journal.is_synthetic(conn)
            by_cwdi, seasons, ahead, advice = (read_view(conn, view, day) for view in _VIEWS)
    if covered is None or covered < day:
        raise DroughtOpsError(f"Indices do not reach {day} yet. Run `drought-ops update` first.")
    if as_json:
        found = {"stations": by_cwdi, "seasons": seasons, "ahead": ahead, "advice": advice}
        print_json({"date": day, "is_synthetic": is_synthetic, **found})
        return
    if ahead:
        print(f"The mean grade to expect after {day}." + " Synthetic data." * is_synthetic)
        _print_ahead(_worst(ahead, "expected_grade_14", "station_outlook"))
    if advice:
        print("Irrigation advice. It is guidance from a model: look at the field first.")
        _print_advice(_worst(advice, "amount_mm", "irrigation_advice"))
    label = "Climatology, not a forecast." + " Synthetic data." * is_synthetic
    if seasons:
        print(f"Chance of each season grade at maturity, from {day}. {label}")
        seasons = _worst(seasons, "p_extreme", "season_outlook")
        _print_seasons(seasons, "crop", [row["crop"] for row in seasons])
    if by_cwdi:
        print(f"On the scale of Zhang et al. (CWDIwp), from {day}. {label}")
        needed = [_shown(row["rain_needed_mm"], "{:.0f} mm") for row in by_cwdi]
        _print_seasons(by_cwdi, "rain needed", needed)
    else:
        crops = declared_names(monitor.settings)["crops_of.cwdi_wp"]["en"]
        print(f"No station has rain-fed {crops} in season on {day}.")


@commands.command()
def alerts(
    test: Annotated[
        bool, typer.Option("--test", help="Send every recipient a test message instead.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check the feeds, and send the alerts that wait. Exits 1 if a delivery fails."""
    from drought_ops._pipeline.products.alerts import check_feeds, send_alerts, send_test
    from drought_ops._settings import load_settings

    settings = load_settings()
    nobody = f"No recipients. Add [recipients.NAME] with a url to {settings.home / 'config.toml'}."
    if test and not settings.recipients:
        raise UsageError(nobody)
    if test:
        result = send_test(settings)
    else:
        with open_monitor(settings) as monitor:
            check_feeds(monitor)
            result = send_alerts(monitor)
    if as_json:
        print_json(result)
    elif not settings.recipients:
        print(nobody)
    elif not result.sent and not result.failed:
        print("Nothing to send.")
    else:
        for name, count in result.sent.items():
            print(f"Sent to {name}: {count}.")
    if result.failed:
        raise typer.Exit(1)


def _worst(found: list[dict[str, Any]], column: str, view: str) -> list[dict[str, Any]]:
    if len(found) <= _MOST_LINES:
        return found
    print(f"These are the worst {_MOST_LINES} of {len(found)}; the view drought.{view} has all.")
    return sorted(found, key=lambda row: -(row[column] or 0))[:_MOST_LINES]


def _print_ahead(found: Sequence[dict[str, Any]]) -> None:
    lines = (
        [
            row["station_id"],
            row["grade"],
            *(_shown(row[f"expected_grade_{days}"], "{:.1f}") for days in (7, 14, 30)),
            *(_shown(row[f"p_relief_within_{days}"], "{:.0%}") for days in (14, 30)),
            row["null_reason"]
            or _shown(row["issued"], "forecast of {}")
            or f"climatology: {row['why_climatology']}",
        ]
        for row in found
    )
    days = ["7 days", "14 days", "30 days"]
    print_table(["station", "now", *days, "rain ends it in 14", "in 30", "from"], lines)


def _print_advice(found: Sequence[dict[str, Any]]) -> None:
    lines = (
        [
            row["station_id"],
            row["crop"],
            row["advice"] or row["null_reason"],
            row["due_date"],
            *(_shown(row[name], "{:.0f}") for name in ("amount_mm", "amount_m3_mu")),
        ]
        for row in found
    )
    print_table(["station", "crop", "advice", "due", "mm", "m3 a mu"], lines)


def _print_seasons(found: Sequence[dict[str, Any]], header: str, cells: Sequence[object]) -> None:
    lines = (
        [
            row["station_id"],
            None if row["season_grade"] is None else GRADES[row["season_grade"]],
            *(_shown(row[f"p_{grade}"], "{:.0%}") for grade in GRADES),
            cell,
            row["n_years"],
            row["null_reason"] or "",
        ]
        for row, cell in zip(found, cells, strict=True)
    )
    print_table(["station", "grade so far", *GRADES, header, "years", "note"], lines)


def _shown(value: object, form: str) -> str | None:
    return None if value is None else form.format(value)
