"""A bulletin's maps, and the base map in an equal-area projection that they are drawn on.

Their legends are text on the page, which a phone can reflow.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from drought_ops._bulletin.common import GRADES, METEOROLOGICAL, Row, method_of
from drought_ops._bulletin.drawing import INK, MUTED, embed, new_figure
from drought_ops._bulletin.templating import Words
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

_NAMED_STATIONS = 12
_MARKED_STATIONS = 400
_FAR = 1e9
_HALF_IN = 3.3
_PANEL_IN = 2.45
_CELL_PIXELS = 560
# Corners are rounded over this part of the stations' spacing. A lone cell loses under 5% to it.
_ROUNDING = 0.11
_ROUNDING_PIXELS = (0.7, 6.0)


@dataclass(frozen=True)
class ColourScale:
    """Colours, and the values at which each gives way to the next."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]


CHANGE = ColourScale(
    (-1.5, -0.5, 0.5, 1.5), ("#2F7FB8", "#A5CDE6", "#F3EFDF", "#EDB08A", "#B5502A")
)
ANOMALY = ColourScale(
    (-80, -50, -25, 25, 50, 100),
    ("#8C510A", "#C99546", "#EDD9A6", "#F3EFDF", "#BFE3DC", "#62B6AA", "#17766D"),
)
PROBABILITY = ColourScale(
    (5, 10, 20, 30, 50), ("#F1EDF7", "#DED7EC", "#BDB1DA", "#9886C2", "#7259A8", "#4A2C82")
)
CHANCE = ColourScale((10, 30, 50, 70, 90), PROBABILITY.colours)
PERIOD = ColourScale(
    (2, 3, 5, 10, 20), ("#1B4F86", "#3579B5", "#62A1CE", "#97C2E0", "#C4DCEE", "#E6F0F8")
)


class Cells:
    """The land that each station stands for, on a raster: the same cells that area shares count.

    Each pixel of a box belongs to its nearest station within reach. Lengths are in metres.
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike, box: Sequence[float], reach_m: float, across: int
    ) -> None:
        x0, y0, x1, y1 = box
        step = (x1 - x0) / across
        self.x, self.y = np.arange(x0, x1 + step, step), np.arange(y0, y1 + step, step)
        spots = np.column_stack([x, y])
        tree = KDTree(spots)
        pixels = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        self._nearest = tree.query(pixels, distance_upper_bound=reach_m)[1]
        spacing = np.median(tree.query(spots, k=[2])[0]) if len(spots) else 0.0
        self._sigma = np.clip(_ROUNDING * min(spacing, reach_m) / step, *_ROUNDING_PIXELS)

    def share(self, is_chosen: ArrayLike) -> NDArray[np.float32]:
        """Return a field that passes one half at the edge of the chosen stations' land."""
        chosen = np.append(is_chosen, False).astype(np.float32)
        return np.asarray(gaussian_filter(chosen[self._nearest], self._sigma, mode="nearest"))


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
        """Frame the map. Without a region of its own, it is of those whose ids are `within`."""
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

    def interpolate(
        self, stations: list[Row], values: Sequence[Any], step_deg: float, cells: tuple[int, int]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float32]]:
        """Return x, y and an inverse-distance grid, with between two numbers of cells across."""
        x0, y0, x1, y1 = self.box
        edge = shapely.get_coordinates(shapely.segmentize(shapely.box(*self.box), (x1 - x0) / 20))
        edge_lon, edge_lat = self.project(*edge.T, inverse=True)
        span_deg = max(x1 - x0, y1 - y0) / 1e5
        step = float(np.clip(step_deg, span_deg / cells[1], span_deg / cells[0]))
        grid_lon = cell_centres(edge_lon.min(), edge_lon.max(), step)
        grid_lat = cell_centres(edge_lat.min(), edge_lat.max(), step)
        (lon, lat), known = _positions(stations), np.array(values, float)
        grid = inverse_distance_grid(lat, lon, known, grid_lat, grid_lon, reach_km=self._reach_km)
        x, y = self.project(*np.meshgrid(grid_lon, grid_lat))
        return x, y, grid

    def fill(
        self, axes: Axes, x: Any, y: Any, grid: Any, levels: Sequence[float], **look: Any
    ) -> None:
        if np.isfinite(grid).any():
            bands = axes.contourf(x, y, grid, levels, zorder=1, antialiased=False, **look)
            bands.set_clip_path(self._land, axes.transData)

    def cover(self, axes: Axes, cells: Cells, is_chosen: ArrayLike, colour: str) -> None:
        """Colour the land of the chosen stations. An edge keeps like colours apart in grey."""
        share = cells.share(is_chosen)
        if share.max() > 0.5:
            area = axes.contourf(cells.x, cells.y, share, (0.5, 2), colors=[colour], zorder=1)
            area.set(edgecolor=INK, linewidth=0.25)
            area.set_clip_path(self._land, axes.transData)

    def finish(self, axes: Axes, *, is_large: bool) -> None:
        """Draw borders over the colours, and on a large map the names and a scale."""
        if self._divisions:
            inner = _path([shape for _, shape in self._divisions], self.box)
            lines = PathPatch(inner, fill=False, edgecolor=MUTED, linewidth=0.3, zorder=2)
            axes.add_artist(lines).set_clip_path(self._land, axes.transData)
        self._outline(axes, self._borders, 0.45 if is_large else 0.3)
        if self._area:
            edge = PathPatch(self._land, fill=False, edgecolor=INK, linewidth=0.8, zorder=3)
            axes.add_artist(edge)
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
        """Add the inset of the South China Sea, which a map of the whole country must show."""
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
        middle, end = x + 500 * km, x + 1000 * km
        axes.plot([x, x, end, end], [tick, y, y, tick], color=INK, linewidth=0.7)
        axes.text(middle, tick, f"{km} km", size=7, ha="center", va="bottom", path_effects=HALO)

    def _flat(self, shape: Any) -> Any:
        return shapely.transform(shape, self.project, interleaved=False)


class Maps:
    """The maps that a template can ask for. Each comes as the address of an image."""

    def __init__(self, facts: Row, basemap: Mapping[str, Any], words: Words) -> None:
        self._facts, self._basemap, self._words = facts, basemap, words
        *colours, self._no_data = (grade["colour"] for grade in facts["grades"])
        self._grades = ColourScale(tuple(grade + 0.5 for grade in GRADES[:-1]), tuple(colours))
        self._stations = facts["stations"]
        self._is_by_cells = method_of(facts).maps_by_nearest_station
        self._whole = self._atlas(self._stations)

    def grades(self, width_in: float) -> str:
        """Draw the grade now, hatched where drought is only meteorological."""
        network, atlas = self._network(), self._whole
        cells = (round(90 * width_in), round(1200 if width_in > 5 else 120 * width_in))
        with new_figure(width_in, width_in / atlas.width_per_height) as figure:
            figure.set_layout_engine("none")
            axes = figure.add_axes((0.002, 0.002, 0.996, 0.996))
            values = [station["grade"] for station in network]
            if self._is_by_cells:
                self._cover(axes, values, self._grades)
            else:
                x, y, grid = self._shade(axes, atlas, network, values, self._grades, cells)
            if not self._is_by_cells and self._facts["summary"]["meteorological_drought"]:
                bases = [s["basis"] and s["basis"] == METEOROLOGICAL for s in network]
                _, _, share = atlas.interpolate(network, bases, self._facts["grid_step_deg"], cells)
                hatched = np.minimum(share, grid)  # Both pass one half where the hatching belongs.
                atlas.fill(axes, x, y, hatched, (0.5, _FAR), colors="none", hatches=["/////"])
            self._mark(axes, atlas, [s["grade"] for s in self._stations], self._grades, 1.0)
            if len(self._stations) <= _NAMED_STATIONS:
                for station in self._stations:
                    spot: tuple[float, float] = atlas.project(station["lon"], station["lat"])
                    name = self._words.station(station)
                    for rise_pt in (10, -11):
                        if label(axes, *spot, name, rise_pt=rise_pt, size=8.5, weight="bold"):
                            break
            atlas.finish(axes, is_large=True)
            self._stamp(axes)
            return embed(figure)

    def change(self) -> str:
        def step(station: Row) -> int | None:
            now, then = station["grade"], station["previous_grade"]
            return None if now is None or then is None else now - then

        return self._small(self._network(), step, CHANGE)

    def season(self, width_in: float = _HALF_IN) -> str:
        return self._small(self._network(), lambda s: s["season_grade"], self._grades, width_in)

    def forecast(self, lead_days: int) -> str:
        """Draw the chance of moderate or worse, so many days on."""
        part = self._facts["forecast"]
        own = {row["station_id"]: row["moderate_pct"] for row in part["by_station"]}
        found = part["neighbours"] | own
        chances = {key: row[part["lead_days"].index(lead_days)] for key, row in found.items()}
        return self._small(self._network(), lambda s: chances.get(s["station_id"]), CHANCE)

    def precipitation(self) -> str:
        own = [station for station in self._stations if station["is_in_service"]]
        return self._small(own, lambda s: s["anomaly_30d_pct"], ANOMALY, is_graded=False)

    def risk(self, part: Row, key: str) -> str:
        """Draw a panel for each grade, of `probability_pct` or `return_period_years`."""
        found = {row["station_id"]: row[key] for row in part["by_station"]}
        members = [station for station in self._stations if station["station_id"] in found]
        others = [s for s in self._stations if s["station_id"] not in found and s["is_in_service"]]
        atlas = self._atlas(members)
        scale = PROBABILITY if key == "probability_pct" else PERIOD
        height_in = _PANEL_IN / atlas.width_per_height
        with new_figure(2 * _PANEL_IN + 0.2, 2 * height_in + 0.55) as figure:
            for place, axes in enumerate(figure.subplots(2, 2).flat):
                values = [found[station["station_id"]][place] for station in members]
                blanks = [None] * len(others)
                self._shade(axes, atlas, members + others, values + blanks, scale, (240, 300))
                if len(members) <= _NAMED_STATIONS:
                    self._mark(axes, atlas, values, scale, 0.6, members)
                atlas.finish(axes, is_large=False)
                self._stamp(axes)
                axes.set_title(self._words.grade(place + 1).capitalize(), pad=3)
            return embed(figure)

    def _small(
        self,
        network: list[Row],
        value: Callable[[Row], float | None],
        scale: ColourScale,
        width_in: float = _HALF_IN,
        *,
        is_graded: bool = True,
    ) -> str:
        atlas, is_large = self._whole, width_in > _HALF_IN
        with new_figure(width_in, width_in / atlas.width_per_height) as figure:
            figure.set_layout_engine("none")
            axes = figure.add_axes((0.003, 0.003, 0.994, 0.994))
            cells = (400, 700) if is_large else (300, 500)
            values = [value(station) for station in network]
            if self._is_by_cells and is_graded:
                self._cover(axes, values, scale)
            else:
                self._shade(axes, atlas, network, values, scale, cells)
            if len(self._stations) <= _NAMED_STATIONS:
                self._mark(axes, atlas, [value(s) for s in self._stations], scale, 0.7)
            atlas.finish(axes, is_large=is_large)
            self._stamp(axes)
            return embed(figure)

    def _network(self) -> list[Row]:
        """Return the stations that colour the land. One that is out of service hides nothing."""
        every = self._stations + self._facts["neighbours"]
        if self._is_by_cells and self._facts.get("areas"):
            return [station for station in every if station["has_cell"]]
        return [s for s in every if s["is_in_service"] or s["grade"] is not None]

    def _atlas(self, stations: list[Row]) -> Atlas:
        reach_km, within = self._facts["reach_km"], self._regions() if self._is_by_cells else []
        return Atlas(self._basemap, *_positions(stations), reach_km, self._words.named, within)

    def _regions(self) -> list[str]:
        """Return the regions that the table of shares counts, or else the stations' places."""
        if areas := self._facts.get("areas"):
            return list(areas["region_ids"])
        return sorted({s["place"] or "" for s in self._stations if s["is_in_service"]})

    @cached_property
    def _cells(self) -> Cells:
        x, y = self._whole.project(*_positions(self._network()))
        return Cells(x, y, self._whole.box, 1000 * self._facts["reach_km"], _CELL_PIXELS)

    def _cover(self, axes: Axes, values: Sequence[Any], scale: ColourScale) -> None:
        """Give each station's cell its class, every class over the one below it."""
        self._whole.begin(axes, self._no_data, is_hatched=True)
        numbers = np.array(values, float)
        for least, colour in zip((-_FAR, *scale.breaks), scale.colours, strict=True):
            self._whole.cover(axes, self._cells, numbers >= least, colour)

    def _shade(
        self,
        axes: Axes,
        atlas: Atlas,
        stations: list[Row],
        values: Sequence[Any],
        scale: ColourScale,
        cells: tuple[int, int],
    ) -> tuple[Any, Any, Any]:
        atlas.begin(axes, self._no_data, is_hatched=self._is_by_cells)
        x, y, grid = atlas.interpolate(stations, values, self._facts["grid_step_deg"], cells)
        # A value on a break belongs to the class above, whatever the grid's rounding makes of it.
        levels = (-_FAR, *(value - 1e-3 for value in scale.breaks), _FAR)
        atlas.fill(axes, x, y, grid, levels, colors=scale.colours)
        return x, y, grid

    def _mark(
        self,
        axes: Axes,
        atlas: Atlas,
        values: Sequence[Any],
        scale: ColourScale,
        zoom: float,
        stations: list[Row] | None = None,
    ) -> None:
        """Draw stations as dots, borrowers as triangles, and those without data as crosses.

        A dense network has only the crosses.
        """
        stations = stations or self._stations
        x, y = atlas.project(*_positions(stations))
        numbers = np.array(values, float)
        is_known = np.isfinite(numbers)
        size = zoom * float(np.clip(700 / max(len(stations), 1), 3, 34))
        if self._is_by_cells and len(stations) > _NAMED_STATIONS:
            size = min(size, 5.0)
        axes.scatter(x[~is_known], y[~is_known], size, INK, marker="x", linewidths=0.7, zorder=4)
        if len(stations) <= _MARKED_STATIONS:
            is_borrowed = np.array([bool(s.get("is_borrowed")) for s in stations], bool)
            for marker, area, own in (("o", size, ~is_borrowed), ("^", 2 * size, is_borrowed)):
                shown = is_known & own
                colours = [scale.colours[n] for n in np.digitize(numbers[shown], scale.breaks)]
                look: Any = {"marker": marker, "edgecolors": INK, "lw": 0.45, "zorder": 4}
                axes.scatter(x[shown], y[shown], area, colours, **look)

    def _stamp(self, axes: Axes) -> None:
        """Put the approval number, or the lack of one, on the image, which may be copied alone."""
        approval = self._facts["letterhead"]["map_approval_number"]
        text = self._words("map.stamp", approval=approval, synthetic=self._facts["is_synthetic"])
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.2}
        axes.annotate(
            text,
            (0, 1),
            (3, -3),
            xycoords="axes fraction",
            textcoords="offset points",
            va="top",
            size=7 if axes.bbox.width > 800 else 5.5,
            bbox=backing,
            zorder=8,
        ).set_in_layout(False)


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


def _positions(stations: list[Row]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    lon, lat = (np.array([station[key] for station in stations], float) for key in ("lon", "lat"))
    return lon, lat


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
