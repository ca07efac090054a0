"""A base map in an equal-area projection, and station values drawn on it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyproj
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray

from drought_ops._bulletin.cells import Cells
from drought_ops._bulletin.drawing import INK, MUTED
from drought_ops.science._geography import cell_centres, inverse_distance_grid

OUTSIDE = "#F7F7F5"
HALO = [patheffects.withStroke(linewidth=1.8, foreground="white", alpha=0.85)]

_SEA = "white"
_CHINA = (73.5, 17.6, 135.1, 53.6)
# With room in the east, so that the inset covers neither Taiwan nor the islands beyond it.
_COUNTRY_M: tuple[float, ...] = (-2720e3, 1770e3, 2880e3, 6000e3)
_INSET_HEIGHT = 0.23
_SOUTH_SEA = (105.5, 2.5, 122.8, 24.0)
_NATIONAL_DEG = (30, 20)
_LEAST_SPAN_M = 520e3
_WIDTHS = (1.3, 1.6)  # The least and the most width per height.


class Atlas:
    """The view of one bulletin: its region if it has one, else its stations."""

    def __init__(
        self,
        basemap: Mapping[str, Any],
        lon: ArrayLike,
        lat: ArrayLike,
        reach_km: float,
        name_of: Callable[[Mapping[str, Any]], str],
        within: Collection[str] = (),
    ) -> None:
        """Without a region of its own, the map is of the regions whose ids are `within`."""
        self._reach_km, self._name_of = reach_km, name_of
        area = basemap["area"] and shapely.from_wkt(basemap["area"])
        known = {p["id"]: p["shape"] for key in ("provinces", "divisions") for p in basemap[key]}
        self._within = set(within) if not area and known.keys() >= set(within) else set()
        if self._within:
            shapes = shapely.from_wkt([known[key] for key in within])
            area = shapely.multipolygons(shapely.get_parts(shapes))
        points = shapely.multipoints(np.column_stack([lon, lat]))
        west, south, east, north = _CHINA if (area or points).is_empty else (area or points).bounds
        self.is_national = east - west > _NATIONAL_DEG[0] and north - south > _NATIONAL_DEG[1]
        centre = 105 if self.is_national else (west + east) / 2
        self.project: Any = pyproj.Proj(proj="aea", lat_1=25, lat_2=47, lon_0=centre, datum="WGS84")

        self._provinces, self._divisions = (
            [(place, self._flat(shapely.from_wkt(place["shape"]))) for place in basemap[key]]
            for key in ("provinces", "divisions")
        )
        self._maritime = self._flat(shapely.from_wkt(basemap["maritime"]))
        self._area = area and self._flat(area)
        if self.is_national:
            self.box = _COUNTRY_M
        elif area:
            x0, y0, x1, y1 = self._area.bounds
            self.box = _framed((x0, y0, x1, y1), 0.05 * max(x1 - x0, y1 - y0), 0)
        else:
            self.box = _framed(self._flat(points).bounds, 1200 * reach_km, _LEAST_SPAN_M)
        x0, y0, x1, y1 = self.box
        self.width_per_height = (x1 - x0) / (y1 - y0)
        self._borders = _path([shape for _, shape in self._provinces], self.box)
        self._land = _path([self._area], self.box) if area else self._borders

    def begin(self, axes: Axes, no_data: str, *, is_hatched: bool = False) -> None:
        """Lay the land, all of it as no data until something is drawn on it."""
        _frame(axes, self.box)
        axes.add_artist(PathPatch(self._borders, facecolor=OUTSIDE, linewidth=0, zorder=0))
        hatch: Any = {"hatch": "/////", "edgecolor": MUTED} if is_hatched else {}
        axes.add_artist(PathPatch(self._land, facecolor=no_data, linewidth=0, zorder=0, **hatch))

    def spread(
        self,
        lon: ArrayLike,
        lat: ArrayLike,
        values: ArrayLike,
        step_deg: float,
        cells: tuple[int, int],
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float32]]:
        """Return x, y and an inverse-distance grid, with between two numbers of cells across."""
        x0, y0, x1, y1 = self.box
        edge = shapely.get_coordinates(shapely.segmentize(shapely.box(*self.box), (x1 - x0) / 20))
        edge_lon, edge_lat = self.project(*edge.T, inverse=True)
        span_deg = max(x1 - x0, y1 - y0) / 1e5
        step = float(np.clip(step_deg, span_deg / cells[1], span_deg / cells[0]))
        grid_lon = cell_centres(edge_lon.min(), edge_lon.max(), step)
        grid_lat = cell_centres(edge_lat.min(), edge_lat.max(), step)
        grid = inverse_distance_grid(lat, lon, values, grid_lat, grid_lon, reach_km=self._reach_km)
        x, y = self.project(*np.meshgrid(grid_lon, grid_lat))
        return x, y, grid

    def fill(
        self, axes: Axes, x: Any, y: Any, grid: Any, levels: Sequence[float], **look: Any
    ) -> None:
        if np.isfinite(grid).any():
            bands = axes.contourf(x, y, grid, levels, zorder=1, antialiased=False, **look)
            bands.set_clip_path(self._land, axes.transData)

    def cover(
        self, axes: Axes, cells: Cells, is_chosen: ArrayLike, colour: str, edge: float
    ) -> None:
        """Colour the land of the chosen stations. An edge keeps like colours apart in grey."""
        share = cells.share(is_chosen)
        if share.max() > 0.5:
            area = axes.contourf(cells.x, cells.y, share, (0.5, 2), colors=[colour], zorder=1)
            area.set(edgecolor=INK, linewidth=edge)
            area.set_clip_path(self._land, axes.transData)

    def finish(self, axes: Axes, *, is_large: bool) -> None:
        """Draw borders over the colours, and on a large map the names and a scale."""
        if self._divisions:
            inner = _path([shape for _, shape in self._divisions], self.box)
            lines = PathPatch(inner, fill=False, edgecolor=MUTED, linewidth=0.3, zorder=2)
            axes.add_artist(lines).set_clip_path(self._land, axes.transData)
        self._outline(axes, self._borders, 0.45 if is_large else 0.3)
        if self._area:
            axes.add_artist(
                PathPatch(self._land, fill=False, edgecolor=INK, linewidth=0.8, zorder=3)
            )
        if self.is_national:
            self._south_sea(axes)
        if is_large:
            self._names(axes)
            self._scale(axes)
        _frame(axes, self.box)

    def _outline(self, axes: Axes, borders: Path, width: float) -> None:
        colour = "#9AA3AD" if self._area else "#4B5561"
        axes.add_artist(PathPatch(borders, fill=False, edgecolor=colour, linewidth=width, zorder=2))
        for dash in shapely.get_parts(self._maritime):
            axes.plot(*shapely.get_coordinates(dash).T, color="#4B5561", linewidth=2 * width)

    def _south_sea(self, axes: Axes) -> None:
        """A map of the whole country must show the islands of the South China Sea."""
        box = self._flat(shapely.box(*_SOUTH_SEA)).bounds
        width = _INSET_HEIGHT * (box[2] - box[0]) / (box[3] - box[1]) / self.width_per_height
        inset = axes.inset_axes((0.993 - width, 0.008, width, _INSET_HEIGHT), zorder=6)
        land = _path([shape for _, shape in self._provinces], box)
        inset.add_artist(PathPatch(land, facecolor=OUTSIDE, linewidth=0))
        self._outline(inset, land, 0.35)
        _frame(inset, box)

    def _names(self, axes: Axes) -> None:
        view = shapely.box(*self.box)
        places = [p for p in self._provinces if not self._within or p[0]["id"] in self._within]
        places = [] if len(self._within) == 1 else places
        if self._area and self._divisions:
            shapely.prepare(self._area)
            places = [
                p for p in self._divisions if self._area.intersects(p[1].representative_point())
            ]
        labels = []
        for place, shape in places if len(places) <= 40 else ():
            rough = shapely.simplify(shape, view.length / 1000, preserve_topology=False)
            seen = shapely.make_valid(shapely.clip_by_rect(rough, *self.box))
            if seen.area > view.area * (0.0012 if self.is_national else 0.004):
                main = max(shapely.get_parts(seen), key=lambda part: part.area)
                circle = shapely.maximum_inscribed_circle(main, view.length / 2000)
                labels.append((circle.length, circle.coords[0], self._name_of(place)))
        for _, (x, y), name in sorted(labels, reverse=True):
            label(axes, x, y, name, size=6.5 if self.is_national else 7.5, color="#39434E")

    def _scale(self, axes: Axes) -> None:
        x0, y0, x1, y1 = self.box
        lengths_km = [base * 10**power for power in range(4) for base in (1, 2, 5)]
        km = max((k for k in lengths_km if 1000 * k < (x1 - x0) / 6), default=1)
        left = 0.03 * (x1 - x0) if self.is_national else 0.96 * (x1 - x0) - 1000 * km
        x, y = x0 + left, y0 + 0.035 * (y1 - y0)
        tick = y + 0.01 * (y1 - y0)
        axes.plot(
            [x, x, x + 1000 * km, x + 1000 * km], [tick, y, y, tick], color=INK, linewidth=0.7
        )
        axes.text(
            x + 500 * km, tick, f"{km} km", size=7, ha="center", va="bottom", path_effects=HALO
        )

    def _flat(self, shape: Any) -> Any:
        return shapely.transform(shape, self.project, interleaved=False)


def label(axes: Axes, x: float, y: float, text: str, *, rise_pt: float = 0, **look: Any) -> bool:
    """Write a name on a map, unless it would cover another or cross the frame. Tell if it did."""
    others = [other.get_window_extent() for other in axes.texts]
    added = axes.annotate(
        text,
        (x, y),
        (0, rise_pt),
        textcoords="offset points",
        ha="center",
        va="center",
        path_effects=HALO,
        zorder=5,
        **look,
    )
    box = added.get_window_extent()
    is_inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
    if not is_inside or any(box.overlaps(other) for other in others):
        added.remove()
        return False
    return True


def _framed(bounds: Sequence[float], margin: float, least: float) -> tuple[float, ...]:
    x0, y0, x1, y1 = bounds
    width, height = x1 - x0 + 2 * margin, max(y1 - y0 + 2 * margin, least)
    width, height = max(width, _WIDTHS[0] * height), max(height, width / _WIDTHS[1])
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


def _frame(axes: Axes, box: Sequence[float]) -> None:
    axes.set(xlim=box[0::2], ylim=box[1::2], xticks=[], yticks=[], facecolor=_SEA)
    for spine in axes.spines.values():
        spine.set(visible=True, color="#AEB5BD", linewidth=0.6, zorder=7)


def _path(shapes: list[Any], box: Sequence[float]) -> Path:
    """Return the polygons that reach into a box, with holes wound against their outer rings."""
    parts = shapely.get_parts(shapes)
    parts = parts[shapely.intersects(shapely.envelope(parts), shapely.box(*box))]
    rings = shapely.get_rings(shapely.orient_polygons(parts))
    points, owners = shapely.get_coordinates(rings, return_index=True)
    if not len(points):
        return Path([(0, 0)])
    return Path(points, np.where(np.diff(owners, prepend=-1), Path.MOVETO, Path.LINETO))
