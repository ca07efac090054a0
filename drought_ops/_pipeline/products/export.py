"""Export a view or a day's grid, in the format of the file's ending.

A view's rows pass in batches, so memory does not grow with their number.
"""

import codecs
import difflib
import json
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import shapely
from numpy.typing import NDArray
from sqlalchemy import Connection

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import replacing
from drought_ops._pipeline.monitor import Monitor, data_day
from drought_ops._settings import Settings
from drought_ops._store.db import journal
from drought_ops._store.db.catalogue import read_views
from drought_ops._store.indices.columns import DAILY_COLUMNS
from drought_ops._store.inputs import sources
from drought_ops._store.inputs.regions import read_shape
from drought_ops._store.products import exports as store
from drought_ops._store.products.exports import VARIABLES, Extract, Selection, ShapeForm
from drought_ops._store.products.reviews import in_force

Bounds = tuple[float, float, float, float]  # West, south, east, north.
_KM_PER_DEGREE = 111.19
_MOST_CELLS = 100_000_000
_LIBRARIES = {".tif": "rasterio", ".tiff": "rasterio", ".nc": "netCDF4"}
_NO_GRADE = 255


@dataclass(frozen=True)
class Exported:
    path: Path
    count: int  # Rows, or cells with a value.


@dataclass(frozen=True)
class DayGrid:
    """Values by rising latitude and longitude of the cells' centres. NaN is no data."""

    lat: NDArray[np.float64]
    lon: NDArray[np.float64]
    values: NDArray[np.float32]
    step_deg: float


def export_view(monitor: Monitor, name: str, path: Path, selection: Selection) -> Exported:
    if path.suffix.lower() not in _VIEW_FORMATS:
        raise UsageError(f"{path}: a view is written as {', '.join(_VIEW_FORMATS)}")
    if selection.first and selection.last and selection.first > selection.last:
        raise UsageError(f"{selection.first} comes after {selection.last}")
    shapes, write = _VIEW_FORMATS[path.suffix.lower()]
    with monitor.db.begin() as conn:
        views = read_views(conn)
        if (view := views.get(name.removeprefix("drought."))) is None:
            likely = difflib.get_close_matches(name, ["grid", *views]) or ["grid", *views]
            raise UsageError(f"There is no view {name}. Try: {', '.join(likely)}.")
        extract = store.plan_extract(conn, view, selection, shapes)
        with replacing(path) as partial:
            return Exported(path, write(conn, extract, partial))


def export_grid(
    monitor: Monitor, path: Path, variable: str, day: date | None, region_ids: Sequence[str] = ()
) -> Exported:
    """Write a day's grid, cut to some regions if any are given."""
    library = _LIBRARIES.get(path.suffix.lower())
    if library is None:
        raise UsageError(f"{path}: a grid is written as {', '.join(_LIBRARIES)}")
    if variable not in VARIABLES:
        plain = [name for name in VARIABLES if not name.startswith(("spi_", "spei"))]
        raise UsageError(
            f"There is no grid of {variable}. Choose from {', '.join(plain)}, "
            "or spi_N, spei_N or speii_N with N from 1 to 12."
        )
    if find_spec(library) is None:
        raise DroughtOpsError(f"{path.suffix} files need: pip install 'drought-ops[raster]'")
    day = data_day(monitor, day)
    with monitor.db.begin() as conn:
        shape = read_shape(conn, region_ids) if region_ids else None
        grid = interpolate(conn, monitor.settings, day, variable, shape and shape.bounds)
        palette = store.read_palette(conn) if variable.endswith("grade") else None
        label = "SYNTHETIC DATA, never observed: " if journal.is_synthetic(conn) else ""
        borrowed = store.count_borrowed(conn, day)
        reviewed = len(in_force(conn, day)) if variable == "grade" else 0
        credits = "".join(
            f"; gridded weather from {one['credit']}" for one in sources.credits(conn)
        )
    if shape:
        shapely.prepare(shape)
        grid.values[~shapely.intersects_xy(shape, grid.lon, grid.lat[:, None])] = np.nan
    tags = {
        "title": f"{label}{variable} on {day}",
        "date": str(day),
        "source": f"drought-ops: station values, by inverse distance squared within "
        f"{monitor.settings.region_reach_km:g} km{credits}",
    }
    if reviewed:
        tags["source"] += f"; a reviewer set the grade of {reviewed} station(s)"
    if borrowed:
        tags["comment"] = (
            f"The root-zone values of {borrowed} station(s) rest on a borrowed climatology; "
            "the grid is_borrowed shows where."
        )
    with replacing(path) as partial:
        write = _write_geotiff if library == "rasterio" else _write_netcdf
        write(partial, grid, variable, tags, palette)
    return Exported(path, int(np.isfinite(grid.values).sum()))


def interpolate(
    conn: Connection,
    settings: Settings,
    day: date,
    variable: str = "grade",
    bounds: Bounds | None = None,
) -> DayGrid:
    """Interpolate a variable, by default over all that the stations reach.

    Grades are rounded to whole ones, a half going to the drier.
    """
    from drought_ops.science._geography import cell_centres, inverse_distance_grid  # Loads SciPy.

    lat, lon, values = store.read_points(conn, day, variable)
    west, south, east, north = bounds or _reached(lat, lon, settings.region_reach_km, day)
    step = settings.grid_step_deg
    grid_lat, grid_lon = cell_centres(south, north, step), cell_centres(west, east, step)
    if len(grid_lat) * len(grid_lon) > _MOST_CELLS:
        raise DroughtOpsError(
            f"A grid of {len(grid_lat)} by {len(grid_lon)} cells is too large. Raise grid_step_deg."
        )
    grid = inverse_distance_grid(
        lat, lon, values, grid_lat, grid_lon, reach_km=settings.region_reach_km
    )
    if variable.endswith("grade"):
        grid = np.floor(grid + np.float32(0.5))
    return DayGrid(grid_lat, grid_lon, grid, step)


def _reached(
    lat: NDArray[np.float64], lon: NDArray[np.float64], reach_km: float, day: date
) -> Bounds:
    if not len(lat):
        raise DroughtOpsError(f"No station has a value on {day}, so there is no grid.")
    north_deg = reach_km / _KM_PER_DEGREE
    east_deg = north_deg / np.cos(np.radians(min(np.abs(lat).max() + north_deg, 85)))
    return (
        max(lon.min() - east_deg, -180),
        max(lat.min() - north_deg, -90),
        min(lon.max() + east_deg, 180),
        min(lat.max() + north_deg, 90),
    )


def _write_geotiff(
    path: Path, grid: DayGrid, variable: str, tags: dict[str, str], palette: dict[str, str] | None
) -> None:
    import rasterio

    step, band = grid.step_deg, grid.values[::-1]
    stored = np.nan_to_num(band, nan=_NO_GRADE).astype("u1") if palette else band
    west, north = round(grid.lon[0] - step / 2, 9), round(grid.lat[-1] + step / 2, 9)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=len(grid.lon),
        height=len(grid.lat),
        count=1,
        dtype=stored.dtype,
        nodata=_NO_GRADE if palette else np.nan,
        crs="EPSG:4326",
        transform=rasterio.Affine(step, 0, west, 0, -step, north),
        compress="deflate",
    ) as image:
        if palette:
            colours = (tuple(bytes.fromhex(colour[1:])) for colour in palette.values())
            image.write_colormap(1, dict(enumerate(colours)))
        image.write(stored, 1)
        image.set_band_description(1, variable)
        image.update_tags(**tags)


def _write_netcdf(
    path: Path, grid: DayGrid, variable: str, tags: dict[str, str], palette: dict[str, str] | None
) -> None:
    import netCDF4

    axes = {
        "time": (np.zeros(1), "time", f"days since {tags['date']}"),
        "lat": (grid.lat.round(9), "latitude", "degrees_north"),
        "lon": (grid.lon.round(9), "longitude", "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "CF-1.8", **tags})
        for name, (values, standard_name, units) in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis.setncatts({"standard_name": standard_name, "units": units})
            axis[:] = values
        crs = file.createVariable("crs", "i4")
        crs.grid_mapping_name = "latitude_longitude"
        crs.semi_major_axis, crs.inverse_flattening = 6378137.0, 298.257223563
        data = file.createVariable(variable, "f4", tuple(axes), zlib=True, fill_value=np.nan)
        units = "mm" if variable.endswith("_mm") else "1"  # of weeks and months
        if variable in DAILY_COLUMNS:
            units = DAILY_COLUMNS[variable].unit
        data.setncatts({"long_name": tags["title"], "units": units, "grid_mapping": "crs"})
        if palette:
            data.flag_values = np.arange(len(palette), dtype="f4")
            data.flag_meanings = " ".join(palette)
        data[:] = grid.values[None]


# Writers of views

SHEET_ROWS = 1_048_575
_ROW_GROUP_BYTES = 32 << 20
_ARROW_TYPES = {
    "smallint": pa.int16(),
    "integer": pa.int32(),
    "bigint": pa.int64(),
    "real": pa.float64(),  # Read from its shortest text, so 0.1 stays 0.1.
    "double precision": pa.float64(),
    "numeric": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp with time zone": pa.timestamp("us", "Asia/Shanghai"),
}


def _write_csv(conn: Connection, extract: Extract, path: Path) -> int:
    with path.open("wb") as stream:
        stream.write(codecs.BOM_UTF8)  # Without it, Excel takes Chinese text for GBK.
        return store.copy_csv(conn, extract, stream, defuse=True)


def _write_xlsx(conn: Connection, extract: Extract, path: Path) -> int:
    import xlsxwriter

    if store.has_more_rows(conn, extract, SHEET_ROWS):
        raise UsageError(
            f"A sheet holds {SHEET_ROWS:,} rows, and {extract.view.name} has more. "
            "Choose with --station, --from and --to, or write .parquet or .csv."
        )
    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    with (
        _batches(conn, extract, path) as (count, reader),
        xlsxwriter.Workbook(path, options) as book,
    ):
        bold = book.add_format({"bold": True})
        styles = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        sheet, notes = book.add_worksheet(extract.view.name[:31]), book.add_worksheet("columns")
        notes.set_column(0, 0, 28)
        notes.write_string(0, 0, extract.view.name, bold)
        notes.write_string(0, 1, extract.view.comment or "", bold)
        for place, column in enumerate(extract.columns):
            width = 20 if column.type.startswith("timestamp") else max(len(column.name) + 4, 12)
            sheet.set_column(place, place, width)
            sheet.write_string(0, place, column.name, bold)
            notes.write_string(place + 1, 0, column.name)
            notes.write_string(place + 1, 1, column.comment or "")
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, count, len(extract.columns) - 1)
        batches = ([values.to_pylist() for values in batch.columns] for batch in reader)
        records = (record for columns in batches for record in zip(*columns, strict=True))
        for row, record in enumerate(records, 1):
            for place, value in enumerate(record):
                _write_cell(sheet, row, place, value, styles.get(type(value)))
    return count


def _write_cell(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:])
    elif isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        sheet.write_string(row, column, str(value))
    elif value is not None:
        sheet.write(row, column, value, style)


def _write_parquet(conn: Connection, extract: Extract, path: Path) -> int:
    with _batches(conn, extract, path) as (count, reader):
        metadata = {"description": extract.view.comment or ""}
        if shape := extract.shape:  # GeoParquet's default is longitude and latitude in WGS 84.
            columns = {shape.name: {"encoding": "WKB", "geometry_types": []}}
            geo = {"version": "1.1.0", "primary_column": shape.name, "columns": columns}
            metadata["geo"] = json.dumps(geo)
        schema = reader.schema.with_metadata(metadata)
        with pyarrow.parquet.ParquetWriter(path, schema, compression="zstd") as writer:
            group: list[Any] = []
            for batch in reader:
                group.append(batch)
                if sum(part.nbytes for part in group) > _ROW_GROUP_BYTES:
                    writer.write_table(pa.Table.from_batches(group, schema))
                    group = []
            if group:
                writer.write_table(pa.Table.from_batches(group, schema))
    return count


def _write_layer(conn: Connection, extract: Extract, path: Path) -> int:
    import pyogrio

    shape = extract.shape
    assert shape is not None
    is_package = path.suffix.lower() == ".gpkg"
    with _batches(conn, extract, path) as (count, reader):
        pyogrio.write_arrow(
            reader,
            path,
            layer=extract.view.name,
            driver="GPKG" if is_package else "GeoJSON",
            geometry_name=shape.name,
            geometry_type=shape.type.removeprefix("geometry(").split(",")[0],
            crs="EPSG:4326",
            # Older QGIS and ArcGIS complain of later versions.
            dataset_options={"VERSION": "1.2"} if is_package else {},
            layer_options={} if is_package else {"RFC7946": "YES"},
        )
    return count


@contextmanager
def _batches(conn: Connection, extract: Extract, beside: Path) -> Iterator[tuple[int, Any]]:
    """Yield the number of rows and a reader of them, spooled on the output's disk."""
    types = {c.name: _ARROW_TYPES.get(c.type.split("(")[0], pa.string()) for c in extract.columns}
    shape = extract.shape
    block_mb = 64 if shape and "Point" not in shape.type else 1  # It must hold the longest row.
    with tempfile.TemporaryFile(dir=beside.parent) as spool:
        count = store.copy_csv(conn, extract, spool, defuse=False)
        spool.seek(0)
        with pyarrow.csv.open_csv(
            spool,
            pyarrow.csv.ReadOptions(block_size=block_mb << 20, use_threads=False),
            pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        ) as reader:
            yield count, _with_wkb(reader, shape.name) if shape else reader


def _with_wkb(reader: Any, name: str) -> Any:
    place = reader.schema.get_field_index(name)
    field = pa.field(name, pa.binary())

    def decoded(batch: Any) -> Any:
        wkb = [text and bytes.fromhex(text) for text in batch[name].to_pylist()]
        return batch.set_column(place, field, pa.array(wkb, pa.binary()))

    return pa.RecordBatchReader.from_batches(reader.schema.set(place, field), map(decoded, reader))


_VIEW_FORMATS: dict[str, tuple[ShapeForm, Callable[[Connection, Extract, Path], int]]] = {
    ".csv": ("lon_lat", _write_csv),
    ".xlsx": ("lon_lat", _write_xlsx),
    ".parquet": ("own", _write_parquet),
    ".gpkg": ("required", _write_layer),
    ".geojson": ("required", _write_layer),
}
