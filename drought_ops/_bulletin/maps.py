"""A bulletin's maps. Their legends are text on the page, which a phone can reflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from drought_ops._bulletin.atlas import Atlas, label
from drought_ops._bulletin.cells import Cells
from drought_ops._bulletin.drawing import INK, embed, new_figure
from drought_ops._bulletin.facts.common import GRADES, METEOROLOGICAL, Row, method_of
from drought_ops._bulletin.words import Words

_NAMED_STATIONS = 12
_MARKED_STATIONS = 400
_FAR = 1e9
_HALF_IN = 3.3
_PANEL_IN = 2.45
_CELL_PIXELS = 560


@dataclass(frozen=True)
class Scale:
    """Colours, and the values at which each gives way to the next."""

    breaks: tuple[float, ...]
    colours: tuple[str, ...]


CHANGE = Scale((-1.5, -0.5, 0.5, 1.5), ("#2F7FB8", "#A5CDE6", "#F3EFDF", "#EDB08A", "#B5502A"))
ANOMALY = Scale(
    (-80, -50, -25, 25, 50, 100),
    ("#8C510A", "#C99546", "#EDD9A6", "#F3EFDF", "#BFE3DC", "#62B6AA", "#17766D"),
)
PROBABILITY = Scale(
    (5, 10, 20, 30, 50), ("#F1EDF7", "#DED7EC", "#BDB1DA", "#9886C2", "#7259A8", "#4A2C82")
)
CHANCE = Scale((10, 30, 50, 70, 90), PROBABILITY.colours)
PERIOD = Scale(
    (2, 3, 5, 10, 20), ("#1B4F86", "#3579B5", "#62A1CE", "#97C2E0", "#C4DCEE", "#E6F0F8")
)


class Maps:
    def __init__(self, facts: Row, basemap: Mapping[str, Any], words: Words) -> None:
        self._facts, self._basemap, self._words = facts, basemap, words
        *colours, self._no_data = (grade["colour"] for grade in facts["grades"])
        self._grades = Scale(tuple(grade + 0.5 for grade in GRADES[:-1]), tuple(colours))
        self._stations = facts["stations"]
        self._is_by_cells = method_of(facts).maps_by_nearest_station
        self._whole = self._atlas(self._stations)

    def grades(self, width_in: float) -> str:
        """The grade now, hatched where drought is only meteorological."""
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
                _, _, share = self._spread(atlas, network, bases, cells)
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
        """The chance of moderate or worse, so many days on."""
        part = self._facts["forecast"]
        found = part["neighbours"] | {
            r["station_id"]: r["moderate_pct"] for r in part["by_station"]
        }
        chances = {key: row[part["lead_days"].index(lead_days)] for key, row in found.items()}
        return self._small(self._network(), lambda s: chances.get(s["station_id"]), CHANCE)

    def precipitation(self) -> str:
        own = [station for station in self._stations if station["is_in_service"]]
        return self._small(own, lambda s: s["anomaly_30d_pct"], ANOMALY, is_graded=False)

    def risk(self, part: Row, key: str) -> str:
        """One panel for each grade, of `probability_pct` or `return_period_years`."""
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
        value: Any,
        scale: Scale,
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
        lon, lat = ([station[key] for station in stations] for key in ("lon", "lat"))
        reach_km, within = self._facts["reach_km"], self._regions() if self._is_by_cells else []
        return Atlas(self._basemap, lon, lat, reach_km, self._words.named, within)

    def _regions(self) -> list[str]:
        """Return the regions that the table of shares counts, or else the stations' places."""
        if areas := self._facts.get("areas"):
            return list(areas["region_ids"])
        return sorted({s["place"] or "" for s in self._stations if s["is_in_service"]})

    @cached_property
    def _cells(self) -> Cells:
        lon, lat = (np.array([s[key] for s in self._network()], float) for key in ("lon", "lat"))
        x, y = self._whole.project(lon, lat)
        return Cells(x, y, self._whole.box, 1000 * self._facts["reach_km"], _CELL_PIXELS)

    def _cover(self, axes: Axes, values: Sequence[Any], scale: Scale) -> None:
        """Give each station's cell its class, every class over the one below it."""
        self._whole.begin(axes, self._no_data, is_hatched=True)
        numbers = np.array(values, float)
        for least, colour in zip((-_FAR, *scale.breaks), scale.colours, strict=True):
            self._whole.cover(axes, self._cells, numbers >= least, colour, 0.25)

    def _spread(
        self, atlas: Atlas, stations: list[Row], values: Sequence[Any], cells: tuple[int, int]
    ) -> tuple[Any, Any, Any]:
        lon, lat = ([station[key] for station in stations] for key in ("lon", "lat"))
        return atlas.spread(lon, lat, np.array(values, float), self._facts["grid_step_deg"], cells)

    def _shade(
        self,
        axes: Axes,
        atlas: Atlas,
        stations: list[Row],
        values: Sequence[Any],
        scale: Scale,
        cells: tuple[int, int],
    ) -> tuple[Any, Any, Any]:
        atlas.begin(axes, self._no_data, is_hatched=self._is_by_cells)
        x, y, grid = self._spread(atlas, stations, values, cells)
        # A value on a break belongs to the class above, whatever the grid's rounding makes of it.
        levels = (-_FAR, *(value - 1e-3 for value in scale.breaks), _FAR)
        atlas.fill(axes, x, y, grid, levels, colors=scale.colours)
        return x, y, grid

    def _mark(
        self,
        axes: Axes,
        atlas: Atlas,
        values: Sequence[Any],
        scale: Scale,
        zoom: float,
        stations: list[Row] | None = None,
    ) -> None:
        """Draw stations as dots, borrowers as triangles, and those without data as crosses.

        A dense network has only the crosses.
        """
        stations = stations or self._stations
        x, y = atlas.project(
            *(np.array([s[key] for s in stations], float) for key in ("lon", "lat"))
        )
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
