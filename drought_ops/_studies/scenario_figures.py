"""The figures of the scenario report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drought_ops._bulletin.atlas import Atlas
from drought_ops._bulletin.drawing import MUTED, embed, new_figure
from drought_ops._bulletin.words import Words
from drought_ops._studies.figures import Frames, legend_below, panels
from drought_ops._studies.scenario import WORSE


def draw(t: Words, frames: Frames, stations: pd.DataFrame, atlas: Atlas) -> dict[str, Any]:
    drawn: dict[str, Any] = {"maps": {}}
    for name, drawer in (("change", _changes), ("yearly", _yearly)):
        with new_figure() as figure:
            drawer(figure, t, frames)
            drawn[name] = embed(figure)
    changes = frames["map"].join(stations[["lon", "lat"]], on="station_id")
    limit = max(float(changes["change_pct"].abs().quantile(0.98)), 5)
    for scenario, part in changes.groupby("scenario"):
        with new_figure() as figure:
            _maps(figure, t, part, atlas, limit)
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


def _maps(figure: Figure, t: Words, changes: pd.DataFrame, atlas: Atlas, limit: float) -> None:
    seasons, periods = (sorted(set(changes[name])) for name in ("season", "period"))
    height_in = min(6.6 / len(periods) / atlas.width_per_height, 3)
    figure.set_figheight((height_in + 0.06) * len(seasons) + 0.8)
    grid = figure.subplots(len(seasons), len(periods), squeeze=False)
    size = np.clip(700 / changes["station_id"].nunique(), 1.5, 30)
    look = {"cmap": "BrBG_r", "vmin": -limit, "vmax": limit, "edgecolors": MUTED, "zorder": 4}
    for (row, column), axes in np.ndenumerate(grid):
        own = changes[(changes["season"] == seasons[row]) & (changes["period"] == periods[column])]
        x, y = atlas.project(own["lon"].to_numpy(), own["lat"].to_numpy())
        dots = axes.scatter(x, y, size, own["change_pct"], linewidths=size / 60, **look)
        atlas.finish(axes, is_large=False)
        axes.set(aspect=1, title=periods[column] if row == 0 else "")
        axes.set_ylabel(t.term(seasons[row], "term") if column == 0 else "")
    place: dict[str, Any] = {"location": "bottom", "shrink": 0.5, "aspect": 35, "pad": 0.02}
    figure.colorbar(dots, ax=grid, extend="both", label=t("axis.points"), **place)
