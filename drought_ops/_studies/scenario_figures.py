"""The figures of the scenario report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from drought_ops._bulletin.drawing import MUTED, embed, new_figure
from drought_ops._bulletin.words import Words
from drought_ops._feeds.china_boundaries import read_china, simplified
from drought_ops._studies.figures import Frames, legend_below, panels
from drought_ops._studies.scenario import WORSE

_MARGIN_DEG = 1.5


def borders(provinces: Sequence[Any], maritime_line: Any) -> list[Any]:
    """Return the lines of the provinces given, or without any, of the packaged ones."""
    if not provinces:
        china = read_china(["province"])
        provinces = [simplified(region.shape, 0.03) for region in china.regions]
        maritime_line = china.maritime_line
    lines = shapely.get_parts([*shapely.boundary(provinces), maritime_line])
    return [shapely.get_coordinates(line) for line in lines]


def draw(t: Words, frames: Frames, stations: pd.DataFrame, lines: list[Any]) -> dict[str, Any]:
    drawn: dict[str, Any] = {"maps": {}}
    for name, drawer in (("change", _changes), ("yearly", _yearly)):
        with new_figure() as figure:
            drawer(figure, t, frames)
            drawn[name] = embed(figure)
    changes = frames["map"].join(stations[["lon", "lat"]], on="station_id")
    limit = max(float(changes["change_pct"].abs().quantile(0.98)), 5)
    for scenario, part in changes.groupby("scenario"):
        with new_figure() as figure:
            _maps(figure, t, part, lines, limit)
            drawn["maps"][scenario] = embed(figure)
    return drawn


def _colours(frames: Frames) -> dict[str, str]:
    return {
        name: f"C{i}" for i, name in enumerate(sorted(set(frames["scenario_yearly"]["scenario"])))
    }


def _changes(figure: Figure, t: Words, frames: Frames) -> None:
    change, colours = frames["scenario_change"], _colours(frames)
    periods = sorted(set(change["period"]))
    seasons = change[change["drought_class"] == WORSE].groupby("season")
    width = 0.8 / len(colours)
    for axes, (season, part) in zip(
        panels(figure, seasons.ngroups, 2, 1.9, sharey=True), seasons, strict=True
    ):
        for shift, (scenario, colour) in enumerate(colours.items()):
            own = part[part["scenario"] == scenario]
            places = own["period"].map(periods.index) + width * (shift + 0.5) - 0.4
            axes.bar(places, own["change_pct"], width, color=colour, label=scenario)
            axes.vlines(places, own["change_min_pct"], own["change_max_pct"], color="black", lw=0.9)
        axes.axhline(0, color=MUTED, lw=0.6)
        axes.set_xticks(range(len(periods)), periods)
        axes.set(title=t.term(str(season), "term"), ylabel=t("axis.points"))
    legend_below(figure)


def _yearly(figure: Figure, t: Words, frames: Frames) -> None:
    seasons, colours = frames["scenario_yearly"].groupby("season"), _colours(frames)
    for axes, (season, part) in zip(
        panels(figure, seasons.ngroups, 2, 1.9, sharey=True), seasons, strict=True
    ):
        for scenario, own in part.groupby("scenario"):
            colour = colours[str(scenario)]
            axes.fill_between(
                own["year"], own["speii_min"], own["speii_max"], color=colour, alpha=0.18, lw=0
            )
            axes.plot(own["year"], own["speii"], color=colour, lw=0.4)
            axes.plot(own["year"], own["speii_smoothed"], color=colour, label=scenario, zorder=3)
        axes.axhline(0, color=MUTED, lw=0.6)
        axes.set(title=t.term(str(season), "term"), ylabel="SPEII-6")
    legend_below(figure)


def _maps(figure: Figure, t: Words, changes: pd.DataFrame, lines: list[Any], limit: float) -> None:
    seasons, periods = (sorted(set(changes[name])) for name in ("season", "period"))
    west, south = changes[["lon", "lat"]].min() - _MARGIN_DEG
    east, north = changes[["lon", "lat"]].max() + _MARGIN_DEG
    if east - west > 40:
        south = 3  # A map of the whole country shows the South China Sea.
    aspect = 1 / np.cos(np.radians((south + north) / 2))
    height_in = min(6.2 / len(periods) * aspect * (north - south) / (east - west), 3)
    figure.set_figheight((height_in + 0.08) * len(seasons) + 0.8)
    grid = figure.subplots(len(seasons), len(periods), squeeze=False)
    size = np.clip(700 / changes["station_id"].nunique(), 1.5, 30)
    for (row, column), axes in np.ndenumerate(grid):
        own = changes[(changes["season"] == seasons[row]) & (changes["period"] == periods[column])]
        axes.add_collection(LineCollection(lines, colors="#AAB2BB", linewidths=0.35, zorder=1))
        dots = axes.scatter(
            own["lon"],
            own["lat"],
            size,
            own["change_pct"],
            cmap="BrBG_r",
            vmin=-limit,
            vmax=limit,
            edgecolors=MUTED,
            linewidths=size / 60,
            zorder=2,
        )
        axes.set(xlim=(west, east), ylim=(south, north), aspect=aspect, xticks=[], yticks=[])
        axes.spines[:].set(visible=True, color="#D9DEE4")
        axes.set_title(periods[column] if row == 0 else "")
        axes.set_ylabel(t.term(seasons[row], "term") if column == 0 else "")
    figure.colorbar(
        dots,
        ax=grid,
        location="bottom",
        shrink=0.5,
        aspect=35,
        pad=0.02,
        extend="both",
        label=t("axis.points"),
    )
