"""A caller's daily weather, a DataFrame or an xarray Dataset, as (cell, day) arrays and back.

A cell is one place: all of a DataFrame, or one point of a Dataset's dimensions other than time.
A large grid is read a few cells at a time, so that memory holds little more than the result.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops.science._arrays import FloatArray
from drought_ops.science._calendar import Days, Window
from drought_ops.science._public.inputs import Labelled, Range, warn
from drought_ops.science._public.labels import dates_in, is_a, numbers, places

CellLabels = dict[str, list[Any]]  # By dimension, in the order in which cells are counted.

TEMPERATURE = Range(-95, 65, "°C")
NEEDED = ("precip_mm", "tmax_c", "tmin_c")
ELEMENTS = {
    "precip_mm": Range(0, 2000, "mm a day"),
    **dict.fromkeys(("tmax_c", "tmin_c", "tmean_c"), TEMPERATURE),
    "rh_pct": Range(0, 100, "percent"),
    "wind_ms": Range(0, 75, "m/s"),
    "sunshine_h": Range(0, 24, "hours"),
    "radiation_mj_m2": Range(0, 50, "MJ/m² a day"),
    "vapour_hpa": Range(0, 100, "hPa"),
    "pressure_hpa": Range(300, 1100, "hPa"),
}
_IRRIGATION = Range(0, 1000, "mm a day")
_PACKING_ERROR = 0.02  # A packed grid has rain of -1e-7, and humidity of 100.01.
_DAYS_TO_SEE_RAIN = 365
_CELL_DAYS_AT_ONCE = 200_000  # They take about 150 MB to grade.


class DailyWeather:
    def __init__(self, weather: Any, cells: CellLabels | None = None) -> None:
        """Check the weather's form. With `cells`, it must have exactly those."""
        self._is_grid = is_a(weather, "xarray", "Dataset")
        if not (self._is_grid or is_a(weather, "pandas", "DataFrame")):
            raise ValueError(
                f"weather must be a DataFrame by date or an xarray Dataset, "
                f"not {type(weather).__name__}"
            )
        if lacking := [name for name in NEEDED if name not in weather]:
            raise ValueError(f"weather has no {lacking[0]}; it needs {', '.join(NEEDED)}")
        if "solar_mj" in weather and "radiation_mj_m2" not in weather:  # As `reference_et` has it.
            weather = weather.assign(radiation_mj_m2=weather["solar_mj"])
        self._weather, self._lead = weather, weather["precip_mm"]
        self._time, labels = self._time_labels()
        if not len(labels):
            raise ValueError("weather holds no day")
        if not (dates := dates_in(labels, "weather")):
            raise ValueError("weather has no dates: give it a date index, or a column named date")
        places(dates, "day", int(dates.year.min()), "weather", is_series=True)  # Are they days?
        self._days = dates.days
        self.span = Window(self._days.min().item(), self._days.max().item())

        own = [dim for dim in self._lead.dims if dim != self._time] if self._is_grid else []
        self._dims = list(cells) if cells is not None and set(cells) == set(own) else own
        self.cells = {dim: _plain(self._lead[dim].values) for dim in self._dims}
        if cells is not None and not _same_cells(self.cells, cells):
            raise ValueError(
                f"weather is for {describe(self.cells)}, and the fit for {describe(cells)}; "
                "they must be the same places, in the same order"
            )
        self._shape = tuple(map(len, self.cells.values()))
        self.count = int(np.prod(self._shape))
        self.elements_read: set[str] = set()  # Those that have had a value.
        self._most_rain_mm, self._excess_c = np.nan, 0.0
        self._slabs: dict[str, tuple[slice, NDArray[Any]]] = {}

    def per_cell(self, value: Any, name: str) -> NDArray[Any]:
        """Return one value for each cell, from one for all, a DataArray or an array like them."""
        if is_a(value, "pandas", "Series") and len(self._dims) == 1:
            value = value.rename_axis(self._dims[0]).to_xarray()
        if is_a(value, "xarray", "DataArray"):
            if extra := [dim for dim in value.dims if dim not in self._dims]:
                raise ValueError(f"{name} has the dimension {extra[0]!r}, and must be by place")
            cells = self._lead.isel({self._time: 0}, drop=True) if self._is_grid else value
            try:
                for dim, labels in value.indexes.items():
                    own = cells.indexes[dim]  # Either may have been kept in single precision.
                    near = {"method": "nearest", "tolerance": 1e-4} if own.dtype.kind == "f" else {}
                    value = value.sel({dim: own}, **near) if not labels.equals(own) else value
                    value = value.assign_coords({dim: own})
                value = value.broadcast_like(cells).transpose(*self._dims).values
            except (KeyError, ValueError):
                raise ValueError(f"{name} lacks some of weather's places") from None
        values = np.asarray(value)
        if values.shape not in ((), self._shape):
            raise ValueError(
                f"{name} must be one value, a DataArray, or have shape {self._shape}, "
                f"not {values.shape}"
            )
        return np.broadcast_to(values, self._shape).ravel()

    def chunks(self, days: int) -> Iterator[slice]:
        size = max(_CELL_DAYS_AT_ONCE // days, 1)
        return (slice(a, min(a + size, self.count)) for a in range(0, self.count, size))

    def read(self, rows: slice, span: Days) -> dict[str, FloatArray]:
        """Return each element and `irrigation_mm` on the days of a span; NaN where not given."""
        place = span.place(self._days)
        is_wanted, found = (place >= 0) & (place < len(span.days)), {}
        for name, limits in (ELEMENTS | {"irrigation_mm": _IRRIGATION}).items():
            found[name] = np.full((rows.stop - rows.start, len(span.days)), np.nan)
            if name in self._weather:
                values = self._values(name, rows)[:, is_wanted]
                within = values.clip(limits.low, limits.high)
                limits.check(np.where(abs(values - within) < _PACKING_ERROR, within, values), name)
                found[name][:, place[is_wanted]] = within
                if name in ELEMENTS and not np.isnan(values).all():
                    self.elements_read.add(name)
        self._most_rain_mm = np.fmax.reduce(found["precip_mm"], None, initial=self._most_rain_mm)
        self._excess_c += np.nansum(found["tmax_c"] - found["tmin_c"])
        return found

    def warn_of_slips(self) -> None:
        """Warn of what the values that were read suggest, although each is possible."""
        if 0 < self._most_rain_mm < 1 and len(self._days) >= _DAYS_TO_SEE_RAIN:
            warn("precip_mm never reaches 1; it must be in mm a day, not in m or kg/m² a second")
        if self._excess_c < 0:
            warn("tmax_c is mostly below tmin_c; they may be swapped")

    def has(self, name: str) -> bool:
        return name in self._weather

    def empty(self, dtype: Any) -> NDArray[Any]:
        """Return room for a result, by cell and the caller's own day."""
        return np.empty((self.count, len(self._days)), dtype)

    def own_days(self, values: NDArray[Any], span: Days) -> NDArray[Any]:
        """Pick the caller's days, in their order, from (cell, day of the span)."""
        return np.asarray(values[:, span.place(self._days)])

    def labelled(self, values: NDArray[Any], name: str) -> Labelled:
        """Return a result as a Series or a DataArray like the caller's precipitation."""
        if not self._is_grid:
            return sys.modules["pandas"].Series(values[0], self._lead.index, name=name)
        array = type(self._lead)(
            values.reshape(*self._shape, -1), self._lead.coords, (*self._dims, self._time), name
        )
        return array.transpose(*self._lead.dims)

    def _time_labels(self) -> tuple[str, Any]:
        if not self._is_grid:
            if "date" in self._weather:
                return "date", sys.modules["pandas"].Index(self._weather["date"])
            return "date", self._lead.index
        indexes = {
            dim: self._lead.indexes[dim] for dim in self._lead.dims if dim in self._lead.indexes
        }
        dated = [
            dim for dim, labels in indexes.items() if len(labels) and hasattr(labels[0], "year")
        ]
        if len(dated) != 1:
            raise ValueError("weather must have exactly one dimension with decoded dates")
        return dated[0], indexes[dated[0]]

    def _values(self, name: str, rows: slice) -> FloatArray:
        given = self._weather[name]
        if not self._is_grid:
            return numbers(given, name)[None]
        if extra := [dim for dim in given.dims if dim not in self._lead.dims]:
            raise ValueError(f"{name} has the dimension {extra[0]!r}, which precip_mm lacks")
        # A variable in a file is read in slabs of its outermost dimension, and each slab once.
        outer = next((dim for dim in self._dims if self._lead.sizes[dim] > 1), None)
        across = self.count // self._lead.sizes[outer] if outer else self.count
        slab = slice(rows.start // across, -(-rows.stop // across))
        if name not in self._slabs or self._slabs[name][0] != slab:
            sizes = {dim: self._lead.sizes[dim] for dim in (*self._dims, self._time)}
            if outer:
                given = given.isel({outer: slab}, missing_dims="ignore")
                sizes[outer] = slab.stop - slab.start
            by_cell = given.variable.set_dims(sizes).values.reshape(-1, len(self._days))
            self._slabs[name] = slab, by_cell
        first = slab.start * across
        return numbers(self._slabs[name][1][rows.start - first : rows.stop - first], name)


def _same_cells(one: CellLabels, other: CellLabels) -> bool:
    """Compare labels, allowing for coordinates that were kept in single precision."""

    def same(a: NDArray[Any], b: NDArray[Any]) -> bool:
        if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
            return np.allclose(a, b, rtol=2e-7, atol=1e-7)
        return np.array_equal(a, b)

    return list(one) == list(other) and all(same(np.array(one[d]), np.array(other[d])) for d in one)


def describe(cells: CellLabels) -> str:
    along = (f"{len(at)} {dim} from {at[0]} to {at[-1]}" for dim, at in cells.items() if at)
    return " by ".join(along) or "one place"


def _plain(labels: NDArray[Any]) -> list[Any]:
    """Return labels as numbers or text, which a saved fit can hold."""
    return list(labels.tolist() if labels.dtype.kind in "iuf" else map(str, labels))
