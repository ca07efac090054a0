"""`regions`: boundaries, cropland and area shares."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drought_ops._cli.common import DateOption, JsonOption, open_monitor, print_json, print_table
from drought_ops._errors import UsageError

if TYPE_CHECKING:
    from drought_ops._pipeline.inputs.regions import RegionsLoaded

commands = typer.Typer()
_regions = typer.Typer(help="Load boundaries and cropland, for area shares.", no_args_is_help=True)
commands.add_typer(_regions, name="regions")

_CrsOption = Annotated[
    str | None,
    typer.Option(help="The file's projection, such as EPSG:4490 or gcj02. Default: as it states."),
]
_LayerOption = Annotated[str | None, typer.Option(help="The layer, if the file has several.")]


@_regions.command()
def china(
    level: Annotated[
        list[str] | None,
        typer.Option(help="province, prefecture or county; may be repeated. Default: all three."),
    ] = None,
    province: Annotated[
        list[str] | None, typer.Option(help="Such as 河北 or Hebei; may be repeated. Default: all.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Load China's divisions from the package cnmaps-data."""
    from drought_ops._pipeline.inputs.regions import LEVELS, load_china

    with open_monitor() as monitor:
        _report(load_china(monitor, level or LEVELS, province or ()), as_json)


@_regions.command()
def load(
    file: Annotated[Path, typer.Argument(help="A file of boundaries.")],
    level: Annotated[
        str | None,
        typer.Option(help="Such as county or basin. Default: from the attributes level or adcode."),
    ] = None,
    crs: _CrsOption = None,
    layer: _LayerOption = None,
    id_field: Annotated[str | None, typer.Option(help="The attribute that holds ids.")] = None,
    name_field: Annotated[str | None, typer.Option(help="The attribute that holds names.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Load regions from GeoJSON, a Shapefile or a GeoPackage."""
    from drought_ops._pipeline.inputs.regions import load_regions

    with open_monitor() as monitor:
        loaded = load_regions(
            monitor, file, level=level, crs=crs, layer=layer, id_field=id_field,
            name_field=name_field,
        )  # fmt: skip
    _report(loaded, as_json)


@_regions.command()
def cropland(
    file: Annotated[Path | None, typer.Argument(help="A file of cropland polygons.")] = None,
    crs: _CrsOption = None,
    layer: _LayerOption = None,
    clear: Annotated[bool, typer.Option("--clear", help="Count all land again.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Count only a file's polygons in area shares."""
    from drought_ops._pipeline.inputs.regions import CroplandLoaded, clear_cropland, load_cropland

    if clear == (file is not None):
        raise UsageError("Give either a file or --clear.")
    with open_monitor() as monitor:
        if file is None:
            clear_cropland(monitor)
            loaded = CroplandLoaded(0, 0, 0)
        else:
            loaded = load_cropland(monitor, file, crs=crs, layer=layer)
    if as_json:
        print_json(loaded)
    elif clear:
        print("Shares are of all land.")
    else:
        print(
            f"Shares are of cropland. Polygons: {loaded.polygons}; "
            f"repaired: {loaded.repaired}; without an area: {loaded.skipped}."
        )


@_regions.command()
def remove(level: Annotated[str, typer.Argument(help="Such as county.")]) -> None:
    """Remove all regions of a level."""
    from drought_ops._pipeline.inputs.regions import remove_regions

    with open_monitor() as monitor:
        print(f"Regions removed: {remove_regions(monitor, level)}.")


@_regions.command("list")
def list_levels(as_json: JsonOption = False) -> None:
    """Show the levels that are loaded."""
    from drought_ops._store.inputs.regions import count_levels

    with open_monitor() as monitor, monitor.db.begin() as conn:
        levels = count_levels(conn)
    if as_json:
        print_json(levels)
    elif not levels:
        print("No regions. Load some with `drought-ops regions china`.")
    else:
        print_table(
            ("level", "regions", "area km2", "counted km2", "from"),
            ([f"{v:,.0f}" if isinstance(v, float) else v for v in row.values()] for row in levels),
        )


@_regions.command()
def update(day: DateOption = None, as_json: JsonOption = False) -> None:
    """Report a day in region_status, and track regional droughts. `run` does this too."""
    from drought_ops._pipeline.inputs.regions import update_regions
    from drought_ops._pipeline.products.regional import track_regional

    with open_monitor() as monitor:
        updated = update_regions(monitor, day)
        track_regional(monitor)
    if as_json:
        print_json(updated)
    else:
        print(f"Reported {updated.day}. Weights computed: {updated.weights_computed}.")


def _report(loaded: "RegionsLoaded", as_json: bool) -> None:
    if as_json:
        print_json(loaded)
        return
    levels = ", ".join(f"{level} {count}" for level, count in loaded.levels.items())
    print(f"Regions loaded: {levels}. Shapes repaired: {loaded.repaired}.")
    for reason in loaded.skipped:
        print(f"Skipped {reason}")
