"""The commands of analysts: `export`, `dictionary` and `study`."""

from __future__ import annotations

import re
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drought_ops._cli.common import JsonOption, day_option, open_monitor, print_json, print_table
from drought_ops._errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

    from drought_ops._studies.runner import StudyOutcome

commands = typer.Typer()
_study = typer.Typer(help="Check the indices against your own data.", no_args_is_help=True)
commands.add_typer(_study, name="study")

_MOST_ROWS = 60
_OutputOption = Annotated[
    Path | None,
    typer.Option(
        "--output",
        dir_okay=False,
        metavar="FILE",
        help="Where to write the HTML report. Default: studies/ in the home folder.",
    ),
]


@commands.command()
def export(
    what: Annotated[str, typer.Argument(help="A view of schema drought, or: grid.")],
    file: Annotated[
        Path, typer.Argument(help="A view: .csv .xlsx .parquet .gpkg .geojson. A grid: .tif .nc.")
    ],
    day: Annotated[
        date | None, day_option("--date", "Only this day. A grid's default is the latest.")
    ] = None,
    first: Annotated[date | None, day_option("--from", "The first day.")] = None,
    last: Annotated[date | None, day_option("--to", "The last day.")] = None,
    station: Annotated[
        list[str] | None, typer.Option(help="Only this station id; may be repeated.")
    ] = None,
    region: Annotated[
        list[str] | None, typer.Option(help="Only this region id; may be repeated.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="What a grid shows, such as root_zone_index. Default: grade.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Save a view or a grid. The file's extension chooses the format."""
    from drought_ops._pipeline.products.export import export_grid, export_view
    from drought_ops._store.products.exports import Selection

    is_grid = what == "grid"
    if file.is_dir():
        raise UsageError(f"{file} is a folder. Name a file.")
    if day and (first or last):
        raise UsageError("Give either --date, or --from and --to.")
    if is_grid and (first or last or station):
        raise UsageError("A grid is of one day and all stations. Choose with --date and --region.")
    if variable and not is_grid:
        raise UsageError("--variable is for `export grid`.")
    with open_monitor() as monitor:
        if is_grid:
            done = export_grid(monitor, file, variable or "grade", day, region or ())
        else:
            selection = Selection(first or day, last or day, station or (), region or ())
            done = export_view(monitor, what, file, selection)
    if as_json:
        print_json(done)
    else:
        print(f"Wrote {done.path}. {'Cells with a value' if is_grid else 'Rows'}: {done.count:,}.")


@commands.command()
def dictionary() -> None:
    """Print what every view, column and function means, as Markdown."""
    from drought_ops._store.db.catalogue import data_dictionary

    with open_monitor() as monitor, monitor.db.begin() as conn:
        print(data_dictionary(conn), end="")


@_study.command()
def skill(output: _OutputOption = None, as_json: JsonOption = False) -> None:
    """Compare the indices with measured soil moisture and recorded droughts."""
    outcome = _run_study("skill", output)
    if as_json:
        names: tuple[str, ...] = ("soil_water", "rsm", "class", "normality", "record", "agreement")
        names += ("palmer_class", "rsm_class")
        print_json({name: _rows(outcome, f"skill_{name}") for name in names})
    else:
        shown = outcome.findings.summaries
        _show("Soil water against measurements (stations' median)", shown.get("soil_water"))
        _show("Indices against relative soil moisture", shown.get("rsm"))
        _show("Class frequencies and normality", shown.get("classes"))
        _show("Weeks in each class (stations' mean)", shown.get("named_classes"))
        _show("Agreement with recorded droughts", outcome.findings.tables.get("skill_agreement"))
    _finish(outcome, as_json)


@_study.command("yield")
def yield_(
    pair: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATION=REGION",
            help="Give a station the yields of a region that it is not in. Repeatable.",
        ),
    ] = None,
    test_from: Annotated[
        int | None,
        typer.Option(metavar="YEAR", help="First year to test on. Default: the last third."),
    ] = None,
    stage: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A growth stage to use. Repeatable. Default: jointing to filling."
        ),
    ] = None,
    output: _OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Regress yields on the weekly indices, and derive local grade thresholds."""
    from drought_ops._studies.yields import threshold_config

    pairs = dict(_parts(r"(.+?)\s*[=＝]\s*(.+)", text, "--pair 54511=河北") for text in pair or ())
    outcome = _run_study("yield", output, pairs=pairs, test_from=test_from, stages=stage or ())
    tables = outcome.findings.tables
    if as_json:
        models = _rows(outcome, "yield_model")
        print_json([{k: v for k, v in model.items() if k != "version"} for model in models])
    else:
        if "yield_model" in tables:
            shown, title = tables["yield_model"], "Growth-stage regression, on the test years"
            if len(shown) > _MOST_ROWS:
                shown, title = outcome.findings.summaries["best"], f"{title} (best index only)"
            case = ["station_id", "crop", "index_name", "n_fit", "n_test"]
            scores = ["rmse_kg_ha", "nse", "trend_rmse_kg_ha", "trend_nse", "p_value"]
            _show(title, shown[[*case, *scores, "is_chosen"]])
        _show("Yield reduction against drought events", tables.get("yield_correlation"))
        if "yield_threshold" in tables:
            _show("Local classes of cwdi_wp events", tables["yield_threshold"])
            print("To adopt them, put this in config.toml and run `drought-ops events`:\n")
            print(threshold_config(tables["yield_threshold"]), end="\n\n")
    _finish(outcome, as_json)


@_study.command()
def vegetation(output: _OutputOption = None, as_json: JsonOption = False) -> None:
    """Find how strongly and how fast NDVI responds to SPEI, SPEII and scPDSI."""
    outcome = _run_study("vegetation", output)
    if as_json:
        print_json(_rows(outcome, "vegetation_response"))
    else:
        shown = outcome.findings.summaries
        _show("Response by season", shown["by_season"])
        _show("Response by irrigation level", shown["by_level"])
        _show("SPEII less SPEI, by irrigation level and by crop area", shown.get("gain_totals"))
    _finish(outcome, as_json)


@_study.command()
def scenario(
    period: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIRST-LAST",
            help="Years to compare with the baseline. Repeatable. Default: 2021-2100 in four.",
        ),
    ] = None,
    output: _OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare drought in CMIP5 or CMIP6 scenarios with the baseline."""
    from drought_ops._studies.scenario import WORSE

    spans = [
        _parts(r"([12]\d{3})[-–]([12]\d{3})", text, "--period 2041-2060") for text in period or ()
    ]
    outcome = _run_study("scenario", output, periods=[(int(a), int(b)) for a, b in spans])
    if as_json:
        names = ("change", "trend", "yearly")
        print_json({name: _rows(outcome, f"scenario_{name}") for name in names})
    else:
        change = outcome.findings.tables["scenario_change"]
        worse = change[change["drought_class"] == WORSE].drop(columns="drought_class")
        _show("Months with moderate drought or worse, by SPEII-6 (model projections)", worse)
        _show("Trend of SPEII-6", outcome.findings.tables["scenario_trend"])
    _finish(outcome, as_json)


def _parts(pattern: str, text: str, example: str) -> tuple[str, str]:
    if not (match := re.fullmatch(pattern, text.strip())):
        raise UsageError(f"{text!r} is not understood; write it as in {example}")
    return match[1], match[2]


def _run_study(name: str, output: Path | None, **options: Any) -> StudyOutcome:
    from drought_ops._studies.runner import run_study

    with open_monitor() as monitor:
        return run_study(monitor, name, output, **options)


def _rows(outcome: StudyOutcome, table: str) -> list[dict[str, Any]]:
    from drought_ops._studies.findings import records

    tables = outcome.findings.tables
    return records(tables[table]) if table in tables else []


def _show(title: str, table: pd.DataFrame | None) -> None:
    from drought_ops._studies.findings import decimals, records

    def cell(name: str, value: Any) -> Any:
        if value is None and name in ("year", "place"):
            return "all"
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:z.{decimals(name)}f}" if isinstance(value, float) else value

    if table is not None:
        print(title)
        body = ([cell(*item) for item in row.items()] for row in records(table[:_MOST_ROWS]))
        print_table(list(table.columns), body)
        if len(table) > _MOST_ROWS:
            print(f"... and {len(table) - _MOST_ROWS} more rows; the views hold them all")
        print()


def _finish(outcome: StudyOutcome, as_json: bool) -> None:
    for line in (*outcome.notes, f"Report: {outcome.report}"):
        print(line, file=sys.stderr if as_json else sys.stdout)
