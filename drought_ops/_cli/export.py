"""`export` and `dictionary`: the database, for those who work outside it."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from drought_ops._cli.common import JsonOption, day_option, print_json
from drought_ops._errors import UsageError

commands = typer.Typer()


@commands.command()
def export(
    what: Annotated[str, typer.Argument(help="A view of schema drought, or: grid.")],
    file: Annotated[
        Path,
        typer.Argument(help="A view: .csv .xlsx .parquet .gpkg .geojson. A grid: .tif .nc."),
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
    from drought_ops._pipeline.monitor import open_monitor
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
    from drought_ops._pipeline.monitor import open_monitor
    from drought_ops._store.db.catalogue import data_dictionary

    with open_monitor() as monitor, monitor.db.begin() as conn:
        print(data_dictionary(conn), end="")
