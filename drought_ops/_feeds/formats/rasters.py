"""Grids, sampled at given points: NDVI, maps of irrigation, and climate models."""

import importlib
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drought_ops._errors import DroughtOpsError
from drought_ops.science._arrays import FloatArray

# NetCDF

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# The libraries are not safe in threads, and ingest recognises a file while it stores another.
_ONE_AT_A_TIME = threading.RLock()
_CELLS_AT_ONCE = 4_000_000
_AXES = {
    "lat": ("lat", "latitude", "degrees_north", "degree_north"),
    "lon": ("lon", "longitude", "degrees_east", "degree_east"),
}


def raster_library(name: str) -> Any:
    """Import a library of the extra `raster`, or say how to install it."""
    try:
        with warnings.catch_warnings():
            # NumPy silences this notice of compiled modules, unless warnings were reset since.
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            return importlib.import_module(name)
    except ImportError:
        raise DroughtOpsError(
            "reading NetCDF and GeoTIFF needs an extra: pip install 'drought-ops[raster]'"
        ) from None


@contextmanager
def _open_netcdf(path: Path) -> Iterator[Any]:
    library = raster_library("netCDF4")
    try:
        with _ONE_AT_A_TIME, library.Dataset(path) as dataset:
            # The classic format reads zeros, not an error, past the end of a file cut short.
            stored = sum(v.size * np.dtype(v.dtype).itemsize for v in dataset.variables.values())
            if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < stored:
                raise DroughtOpsError("the NetCDF file is cut short; fetch it again")
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DroughtOpsError(f"the NetCDF file is damaged or cut short ({cause})") from None


class _GridVariable:
    """A NetCDF variable on a grid of latitude and longitude."""

    def __init__(self, dataset: Any, name: str) -> None:
        self.name = name
        self._dataset = dataset
        self._variable = dataset[name]
        self.units = str(getattr(self._variable, "units", ""))
        self._dimension: dict[str, str] = {}
        for dimension, size in zip(self._variable.dimensions, self._variable.shape, strict=True):
            if axis := _axis_of(dataset.variables.get(dimension)):
                self._dimension[axis] = dimension
            elif size != 1:
                raise DroughtOpsError(
                    f"{name} has the dimension {dimension!r}; only time, latitude and longitude "
                    "are read, so regrid a rotated or projected file first"
                )
        if not {"lat", "lon"} <= set(self._dimension):
            raise DroughtOpsError(f"{name} has no latitude and longitude")
        self.has_time = "time" in self._dimension

    def times(self) -> NDArray[Any]:
        """Return each step's time in the file's calendar: the middle of its bounds, if any."""
        if not self.has_time or not (time := self._dataset[self._dimension["time"]]).size:
            raise DroughtOpsError(
                f"{self.name} has no times with units such as 'days since 1850-01-01'"
            )
        bounds = self._dataset.variables.get(getattr(time, "bounds", ""))
        numbers = time[:] if bounds is None else bounds[:].mean(axis=1)
        if np.ma.is_masked(numbers):
            raise DroughtOpsError("some of its times are missing")
        calendar = getattr(time, "calendar", "standard")
        try:
            return np.asarray(raster_library("cftime").num2date(numbers, time.units, calendar))
        except (ValueError, OverflowError) as error:
            raise DroughtOpsError(
                f"its times, in {time.units!r}, cannot be read: {error}"
            ) from None

    def at_points(
        self, lon: FloatArray, lat: FloatArray, *, is_smooth: bool
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of time steps and their values, one column a point.

        A value is the point's cell, or with `is_smooth` bilinear between the cells that have one.
        """
        rows, row_weights = self._neighbours("lat", lat, is_smooth)
        columns, column_weights = self._neighbours("lon", lon, is_smooth)
        weights = row_weights[:, np.newaxis] * column_weights
        inside = weights.sum(axis=(0, 1)) > 0
        if not inside.any():
            return
        rows, columns, weights = rows[:, inside], columns[:, inside], weights[..., inside]
        window = {
            "lat": slice(rows.min(), rows.max() + 1),
            "lon": slice(columns.min(), columns.max() + 1),
        }
        cells = max(int(np.ptp(rows) + 1) * int(np.ptp(columns) + 1), weights.size)
        steps = self._dataset[self._dimension["time"]].size if self.has_time else 1
        at_once = max(_CELLS_AT_ONCE // cells, 1)
        for start in range(0, steps, at_once):
            run = slice(start, min(start + at_once, steps))
            block = self._read(window | {"time": run})
            corners = block[:, rows[:, np.newaxis] - rows.min(), columns - columns.min()]
            corners = np.ma.filled(corners.astype(float), np.nan)
            weight = (np.isfinite(corners) * weights).sum(axis=(1, 2))
            values = np.full((len(block), len(lon)), np.nan)
            values[:, inside] = np.nansum(corners * weights, axis=(1, 2)) / np.where(
                weight > 0, weight, np.nan
            )
            yield run, values

    def _read(self, window: dict[str, slice]) -> Any:
        axis_of = {dimension: axis for axis, dimension in self._dimension.items()}
        dimensions = self._variable.dimensions
        with warnings.catch_warnings():
            # Satellite products often give a valid_range in the wrong type, which is then unused.
            warnings.simplefilter("ignore", UserWarning)
            block = self._variable[
                tuple(window[axis_of[d]] if d in axis_of else 0 for d in dimensions)
            ]
        axes = [axis_of[d] for d in dimensions if d in axis_of]
        block = block.transpose([axes.index(a) for a in ("time", "lat", "lon") if a in axes])
        return block if self.has_time else block[np.newaxis]

    def _neighbours(
        self, axis: str, points: FloatArray, is_smooth: bool
    ) -> tuple[NDArray[np.intp], FloatArray]:
        """Return the two cells around each point on an axis, and their weights; 0 off the grid."""
        centres = np.asarray(self._dataset[self._dimension[axis]][:], float)
        if axis == "lon":
            centres = np.unwrap(centres, period=360)
        order = np.argsort(centres)
        centres = centres[order]
        # A single cell is taken to be as wide as a coarse model's.
        step = float(np.median(np.diff(centres))) if len(centres) > 1 else 3.0
        if axis == "lon":
            if abs(np.ptp(centres) + step - 360) < step / 100:
                centres, order = np.append(centres, centres[0] + 360), np.append(order, order[0])
            west = centres[0] - (0 if np.ptp(centres) > 360 - step / 100 else step / 2)
            points = (points - west) % 360 + west
        place = np.interp(points, centres, np.arange(len(centres)))
        below = place.astype(np.intp)
        share = place - below if is_smooth else np.round(place - below)
        nearest = centres[np.round(place).astype(np.intp)]
        between = (points >= centres[0]) & (points <= centres[-1])
        # Cells cut from far apart in a larger grid do not cover what lies between them.
        covered = (between | (np.abs(points - nearest) <= step / 2)) & (
            np.abs(points - nearest) <= 5
        )
        cells = order[np.stack([below, np.minimum(below + 1, len(centres) - 1)])]
        return cells, np.stack([1 - share, share]) * covered


def _axis_of(coordinate: Any) -> str | None:
    if coordinate is None or coordinate.ndim != 1:
        return None
    units = str(getattr(coordinate, "units", "")).lower()
    if " since " in units:
        return "time"
    said = {coordinate.name.lower(), units, getattr(coordinate, "standard_name", "")}
    return next((axis for axis, names in _AXES.items() if said & set(names)), None)


# NDVI and irrigation, as GeoTIFF, NetCDF or ESRI ASCII grid

GridKind = Literal["scenario", "ndvi_raster", "irrigation_map"]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NDVI = re.compile(r"ndvi|植被指数", re.IGNORECASE)
_IRRIGATION = re.compile(r"irrig|gmia|(?<![a-z])aei(?![a-z])|灌溉", re.IGNORECASE)
_YEAR = r"(?<!\d)((?:19|20)\d\d)"
_DAY_OF_YEAR = re.compile(_YEAR + r"(\d{3})(?!\d)")
_DAY = re.compile(_YEAR + r"[-_.年]?(\d\d)[-_.月]?(\d\d)(?!\d)")
_MONTH = re.compile(_YEAR + r"(?:[-_.年](\d\d?)|(\d\d))(?!\d)")
_NDVI_INTEGER_SCALE = 10_000
_FILLS = (-3000, -9999, -32768, 32767)


def grid_format(head: bytes) -> str | None:
    """Return "netcdf" or the GDAL driver that the file's first bytes call for."""
    if head.startswith(_NETCDF):
        return "netcdf"
    if head.startswith(_TIFF):
        return "GTiff"
    return "AAIGrid" if re.match(rb"\s*ncols\s", head, re.IGNORECASE) else None


def grid_kind(path: Path, name: str) -> GridKind:
    """Say what a grid holds, by its variables or band descriptions, else by its name."""
    if _format_of(path) == "netcdf":
        with _open_netcdf(path) as dataset:
            if set(_MODEL_VARIABLES) & set(dataset.variables):
                return "scenario"
            labels = " ".join(_label(variable) for variable in dataset.variables.values())
    else:
        with _open_image(path) as image:
            labels = " ".join(map(str, [*image.descriptions, *image.tags().values()]))
    for text in (labels, Path(name).name):
        if _NDVI.search(text):
            return "ndvi_raster"
        if _IRRIGATION.search(text):
            return "irrigation_map"
    raise DroughtOpsError(
        "this grid does not say what it holds. Climate models need a variable "
        f"{', '.join(_MODEL_VARIABLES)}; else give --kind ndvi_raster or --kind irrigation_map"
    )


def read_ndvi(
    path: Path, name: str, lon: FloatArray, lat: FloatArray
) -> tuple[list[date], FloatArray]:
    """Return the dates, and NDVI with a row for each and a column for each point."""
    if _format_of(path) == "netcdf":
        with _open_netcdf(path) as dataset:
            field = _field(dataset, _NDVI)
            values = _all_steps(field, lon, lat)
            days = [_plain_date(t) for t in field.times()] if field.has_time else [_date_in(name)]
    else:
        with _open_image(path) as image:
            values = _sample(image, lon, lat)
            days = [_date_in(text or "") for text in image.descriptions]
            if image.count == 1 and days[0] is None:
                days = [_date_in(name)]
            if image.dtypes[0] == "uint8" and image.scales[0] == 1:
                raise DroughtOpsError("its NDVI is in bytes with no scale; convert it to -1 to 1")
    known = [day for day in days if day is not None]
    if len(set(known)) < len(days):
        raise DroughtOpsError(
            "each layer needs a date of its own, in the band's description or, for one layer, "
            "in the file's name: 2019-07-12, 201907 or A2019193"
        )
    return known, as_ndvi(values)[0]


def as_ndvi(values: FloatArray) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Return NDVI from itself or from ten thousand times it, NaN if out of range; and the fills."""
    # MODIS fills with -3000, which a converted file often no longer declares.
    is_fill = np.isnan(values) | np.isin(values, _FILLS)
    usual = np.median(np.abs(values[~is_fill])) if not is_fill.all() else 0
    if 1 < usual <= 255:
        raise DroughtOpsError(
            f"its NDVI is about {usual:.0f}; give it from -1 to 1, or times 10000"
        )
    ndvi = values / _NDVI_INTEGER_SCALE if usual > 1 else values
    return np.where(~is_fill & (np.abs(ndvi) <= 1), ndvi, np.nan), is_fill


def read_irrigation_degree(path: Path, name: str, lon: FloatArray, lat: FloatArray) -> FloatArray:
    """Return the irrigated share of each point's cell, from 0 to 1."""
    if _format_of(path) == "netcdf":
        with _open_netcdf(path) as dataset:
            field = _field(dataset, _IRRIGATION)
            layers, units = _all_steps(field, lon, lat), field.units
    else:
        with _open_image(path) as image:
            layers, units = _sample(image, lon, lat), image.units[0] or ""
    if len(layers) != 1:
        raise DroughtOpsError(f"it has {len(layers)} layers; a map of irrigation has one")
    values = np.where(layers[0] >= 0, layers[0], np.nan)
    words = set(re.findall(r"[a-z]+|%", f"{units} {Path(name).name}".lower()))
    if words & {"ha", "hectares"} or (values > 100).any():
        raise DroughtOpsError(
            "its values are not shares of a cell; use the map in percent (gmia_v5_aei_pct), "
            "not the one in hectares"
        )
    is_percent = words & {"%", "pct", "percent", "percentage"} or (values > 1).any()
    return values / 100 if is_percent else values


def _format_of(path: Path) -> str | None:
    with path.open("rb") as file:
        return grid_format(file.read(16))


def _label(variable: Any) -> str:
    return f"{variable.name} {getattr(variable, 'long_name', '')}"


def _field(dataset: Any, wanted: re.Pattern[str]) -> _GridVariable:
    bounds = {getattr(variable, "bounds", None) for variable in dataset.variables.values()}
    grids = [v for v in dataset.variables.values() if v.ndim >= 2 and v.name not in bounds]
    for found in (
        [v for v in grids if wanted.fullmatch(v.name)],
        [v for v in grids if wanted.search(v.name)],
        [v for v in grids if wanted.search(_label(v))],
        grids,
    ):
        if len(found) == 1:
            return _GridVariable(dataset, found[0].name)
    names = ", ".join(v.name for v in grids) or "none"
    raise DroughtOpsError(f"it is not clear which variable to read; it has {names}")


def _all_steps(field: _GridVariable, lon: FloatArray, lat: FloatArray) -> FloatArray:
    values = np.full((len(field.times()) if field.has_time else 1, len(lon)), np.nan)
    for steps, sampled in field.at_points(lon, lat, is_smooth=False):
        values[steps] = sampled
    return values


@contextmanager
def _open_image(path: Path) -> Iterator[Any]:
    rasterio = raster_library("rasterio")
    if (driver := _format_of(path)) is None:
        raise DroughtOpsError("it is not GeoTIFF, NetCDF or an ESRI ASCII grid")
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver=driver) as image:
                yield image
    except rasterio.errors.NotGeoreferencedWarning:
        raise DroughtOpsError("the image has no position on the Earth") from None
    except rasterio.errors.RasterioError:
        raise DroughtOpsError("the raster is damaged or cut short") from None


def _sample(image: Any, lon: FloatArray, lat: FloatArray) -> FloatArray:
    west, south, east, north = image.bounds
    if image.crs is not None and not image.crs.is_geographic:
        from pyproj import Transformer

        x, y = Transformer.from_crs(4326, image.crs.to_wkt(), always_xy=True).transform(lon, lat)
    elif max(abs(south), abs(north)) > 91:
        raise DroughtOpsError("its coordinates are not degrees, and it names no projection")
    else:
        x, y = (lon - west) % 360 + west, lat
    inside = (x >= west) & (x < east) & (y > min(south, north)) & (y < max(south, north))
    values = np.full((image.count, len(lon)), np.nan)
    # From north to south, as the file is laid out.
    places = sorted(np.flatnonzero(inside), key=lambda place: -y[place])
    cells = image.sample([(x[place], y[place]) for place in places], masked=True)
    for place, cell in zip(places, cells, strict=True):
        values[:, place] = np.ma.filled(cell.astype(float), np.nan) * image.scales + image.offsets
    return values


def _plain_date(time: Any) -> date | None:
    return date(time.year, time.month, min(time.day, 28 if time.month == 2 else 31))


def _date_in(text: str) -> date | None:
    text = Path(text).name
    with suppress(ValueError):
        if (found := _DAY_OF_YEAR.search(text)) and 1 <= int(found[2]) <= 366:
            return date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        if found := _DAY.search(text):
            return date(*map(int, found.groups()))
        if found := _MONTH.search(text):
            return date(int(found[1]), int(found[2] or found[3]), 1)
    return None


# CMIP5 and CMIP6 files, as monthly means

_WATER = ("pr", "prsn")
_TEMPERATURES = ("tas", "tasmax", "tasmin")
_MODEL_VARIABLES = (*_WATER, *_TEMPERATURES)
_MM_A_DAY = {
    "kgm-2s-1": 86400.0,
    "kg/m2/s": 86400.0,
    "mms-1": 86400.0,
    "mm/s": 86400.0,
    "ms-1": 86400e3,
    "m/s": 86400e3,
    **{f"{mm}{per}": 1.0 for mm in ("mm", "kgm-2") for per in ("/day", "/d", "day-1", "d-1")},
}
_KELVIN = ("k", "kelvin", "degk")
_CELSIUS = ("c", "°c", "degc", "degreec", "degreesc", "celsius", "degreecelsius", "degreescelsius")
_PLAUSIBLE = {"mm/day": (-0.01, 300.0), "degC": (-95.0, 65.0)}
_WHOLE_MONTH = 0.9
_FILE_NAME = re.compile(r"[^_]+_[^_]+_(?P<model>[^_]+)_(?P<scenario>[^_]+)_(?P<member>r\d+i[^_.]+)")


@dataclass(frozen=True)
class ModelSeries:
    """`values` has a row for each point and a column for each month from `first_month`."""

    model: str
    scenario: str
    member: str
    variable: str
    calendar: str
    file_units: str
    units: str
    first_month: np.datetime64
    values: FloatArray


def read_model_file(path: Path, name: str, lon: FloatArray, lat: FloatArray) -> list[ModelSeries]:
    """Return each known variable, interpolated bilinearly. A point off the grid has NaN."""
    with _open_netcdf(path) as dataset:
        variables = [variable for variable in _MODEL_VARIABLES if variable in dataset.variables]
        if not variables:
            raise DroughtOpsError(f"it holds none of the variables {', '.join(_MODEL_VARIABLES)}")
        run = _run_of(dataset, name)
        return [_series(run, _GridVariable(dataset, variable), lon, lat) for variable in variables]


def _run_of(dataset: Any, name: str) -> tuple[str, str, str]:
    given = {key: str(dataset.getncattr(key)).strip() for key in dataset.ncattrs()}
    named = match.groupdict() if (match := _FILE_NAME.match(Path(name).name)) else {}
    model = given.get("source_id") or given.get("model_id") or named.get("model")
    scenario = given.get("experiment_id") or named.get("scenario")
    if not model or not scenario:
        raise DroughtOpsError(
            "it does not say which model and scenario it holds; give it the attributes source_id "
            "and experiment_id, or a name such as pr_Amon_MODEL_ssp245_r1i1p1f1.nc"
        )
    member = given.get("variant_label") or named.get("member")
    if not member:
        numbers = ("realization", "initialization_method", "physics_version")
        member = "r{}i{}p{}".format(*(given.get(key, "1") for key in numbers))
    return model, scenario.lower(), member


def _series(
    run: tuple[str, str, str], field: _GridVariable, lon: FloatArray, lat: FloatArray
) -> ModelSeries:
    times = field.times()
    month = np.array([12 * (t.year - 1970) + t.month - 1 for t in times])
    first = int(month.min())
    total = np.zeros((int(month.max()) - first + 1, len(lon)))
    count = np.zeros(total.shape)
    for steps, values in field.at_points(lon, lat, is_smooth=True):
        np.add.at(total, month[steps] - first, np.nan_to_num(values))
        np.add.at(count, month[steps] - first, np.isfinite(values))

    step_days = float(np.median([d.total_seconds() for d in np.diff(times)] or [2592e3])) / 86400
    if not 0 < step_days < 32:
        raise DroughtOpsError(f"its times are {step_days:g} days apart; give months or days")
    days = np.full(len(total), 30.0)
    days[month - first] = [t.daysinmonth for t in times]
    needed = _WHOLE_MONTH * days / step_days if step_days < 27 else np.ones(len(days))
    means = (total / np.where(count >= needed[:, np.newaxis], count, np.nan)).T

    units, means = _converted(field, means, days)
    low, high = _PLAUSIBLE[units]
    if (wrong := means[(means < low) | (means > high)]).size:
        raise DroughtOpsError(
            f"{field.name} in {field.units!r} comes to {wrong[0]:.4g} {units} over a month, "
            "which cannot be; check its units attribute"
        )
    if units == "mm/day":
        means = np.maximum(means, 0)
    month_one = np.datetime64(first, "M")
    return ModelSeries(*run, field.name, times[0].calendar, field.units, units, month_one, means)


def _converted(field: _GridVariable, means: FloatArray, days: FloatArray) -> tuple[str, FloatArray]:
    unit = re.sub(r"[\s_^*.]", "", field.units.lower())
    if field.name in _WATER:
        if unit in _MM_A_DAY:
            return "mm/day", means * _MM_A_DAY[unit]
        if unit in ("mm/month", "mm/mon", "mmmonth-1"):
            return "mm/day", means / days
    elif unit in _KELVIN + _CELSIUS:
        return "degC", means - (273.15 if unit in _KELVIN else 0)
    known = "kg m-2 s-1, mm/day or mm/month" if field.name in _WATER else "K or degC"
    raise DroughtOpsError(f"{field.name} has the units {field.units!r}; give {known}")
