"""The figures of the studies' reports."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drought_ops._bulletin.drawing import BLUE, BROWN, GREEN, INK, MUTED, embed, new_figure
from drought_ops._bulletin.maps import Atlas
from drought_ops._bulletin.templating import Words
from drought_ops._studies import skill, vegetation
from drought_ops._studies.scenario import WORSE
from drought_ops.science._study_statistics import SCALES

_StudyTables = Mapping[str, pd.DataFrame]

_YIELD_PANELS = 6
_SOIL_YEARS = 4
_COLOURS = dict(zip(vegetation.INDICES, (BLUE, BROWN, GREEN), strict=True))


def draw(t: Words, frames: _StudyTables) -> dict[str, str]:
    """Draw each figure whose table is there."""
    drawers = {
        "soil_example": _soil_water,
        "skill_rsm": _against_rsm,
        "skill_class": _classes,
        "skill_agreement": _agreement,
        "curves": _yield_curves,
        "points": _losses,
        "by_scale": _by_scale,
        "by_level": _by_level,
        "vegetation_gain_by_scale": _gain_by_scale,
    }
    return {name: _drawn(drawer, t, frames) for name, drawer in drawers.items() if name in frames}


def draw_scenarios(
    t: Words, frames: _StudyTables, stations: pd.DataFrame, atlas: Atlas
) -> dict[str, Any]:
    """Draw the scenario report's figures, with a set of maps for each scenario."""
    drawn = {"change": _drawn(_changes, t, frames), "yearly": _drawn(_yearly, t, frames)}
    changes = frames["map"].join(stations[["lon", "lat"]], on="station_id")
    limit = max(float(changes["change_pct"].abs().quantile(0.98)), 5)
    maps = {name: _drawn(_maps, t, own, atlas, limit) for name, own in changes.groupby("scenario")}
    return {"maps": maps, **drawn}


def _drawn(drawer: Callable[..., None], *given: Any) -> str:
    """Return a drawer's figure as an address, with one legend below for all that has a label."""
    with new_figure() as figure:
        drawer(figure, *given)
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            columns = min(len(entries), 5)
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        return embed(figure)


def _panels(figure: Figure, count: int, columns: int, height_in: float, **shared: Any) -> list[Any]:
    columns = min(count, columns)
    lines = -(-count // columns)
    figure.set_figheight(height_in * lines + 0.4)
    axes = list(figure.subplots(lines, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _season_panels(
    figure: Figure, t: Words, table: pd.DataFrame, height_in: float = 1.9, *, sharey: bool = True
) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Yield a titled panel for each season of a table, with the season's rows."""
    seasons = table.groupby("season")
    panels = _panels(figure, seasons.ngroups, 2, height_in, sharey=sharey)
    for axes, (season, part) in zip(panels, seasons, strict=True):
        axes.set_title(t.term(str(season), "term"))
        yield axes, part


def _soil_water(figure: Figure, t: Words, frames: _StudyTables) -> None:
    pairs = frames["soil_example"]
    pairs = pairs[pairs["date"].dt.year > pairs["date"].dt.year.max() - _SOIL_YEARS]
    axes = figure.subplots()
    # A line is broken where readings stop for more than a month, as in winter.
    for _, run in pairs.groupby((pairs["date"].diff() > pd.Timedelta(days=35)).cumsum()):
        for (model, column), colour in zip(skill.MODELS.items(), (BLUE, BROWN), strict=True):
            if model == "without_irrigation" or pairs["is_irrigated"].any():
                axes.plot(run["date"], run[column], color=colour, label=t.term(model, "term"))
    axes.plot(pairs["date"], pairs["measured_mm"], "o", color=INK, ms=2.5, label=t("axis.measured"))
    axes.set(title=pairs["station_id"].iloc[0], ylabel=t("axis.soil_water"), ylim=(0, None))


def _against_rsm(figure: Figure, t: Words, frames: _StudyTables) -> None:
    axes = figure.subplots()
    by_index = dict(iter(frames["skill_rsm"].groupby("index_name", sort=False)["r"]))
    for place, (name, r) in enumerate(by_index.items()):
        turned = -r if name in skill.DEFICITS else r
        spread = place + np.linspace(-0.2, 0.2, len(r) + 2)[1:-1]
        axes.plot(spread, turned, "o", color=BLUE, ms=3, alpha=0.5)
        axes.hlines(turned.median(), place - 0.3, place + 0.3, color=INK, zorder=3)
    axes.axhline(0, color=MUTED, lw=0.6)
    axes.set_xticks(range(len(by_index)), map(str, by_index), rotation=30, ha="right")
    axes.set(ylabel=t("axis.r"), ylim=(None, 1))


def _classes(figure: Figure, t: Words, frames: _StudyTables) -> None:
    shares = frames["skill_class"].pivot_table("frequency_pct", "index_name", "class", sort=False)
    by_index = {str(name): row for name, row in shares.iterrows()}
    if "skill_palmer_class" in frames:
        for name, own in frames["skill_palmer_class"].groupby("index_name"):
            by_index[str(name)] = own.groupby("class")["frequency_pct"].mean()
    if "skill_rsm_class" in frames:
        by_index["RSM"] = frames["skill_rsm_class"].groupby("class")["frequency_pct"].mean()
    panels = _panels(figure, len(by_index), 3, 1.4, sharey=True)
    for axes, (name, row) in zip(panels, by_index.items(), strict=True):
        places = np.arange(len(row))
        axes.bar(places, row, color=[(BROWN, MUTED, BLUE)[int(np.sign(c)) + 1] for c in row.index])
        axes.set_xticks(places, [f"{c:g}" if c % 1 == 0 else "" for c in row.index])
        axes.set(title=name)
    figure.supylabel("%", color=MUTED, size="medium")
    figure.supxlabel(t("axis.class"), color=MUTED, size="medium")


def _agreement(figure: Figure, t: Words, frames: _StudyTables) -> None:
    pairs = frames["skill_record"]
    names = [n for n in ("grade", "m_pdsi_scaled", "pdsi") if n in set(pairs["index_name"])]
    names = names or [pairs["index_name"].iloc[0]]
    grades = [t.grade(grade) for grade in range(5)]
    for axes, name in zip(_panels(figure, len(names), 3, 2.3, sharey=True), names, strict=True):
        own = pairs[pairs["index_name"] == name]
        counts = np.histogram2d(own["grade"], own["recorded_grade"], np.arange(6))[0].astype(int)
        seen, darkest = np.ma.masked_equal(counts, 0), 1.6 * counts.max()
        axes.imshow(seen, aspect="auto", cmap="Blues", origin="lower", vmin=0, vmax=darkest)
        for (computed, recorded), count in np.ndenumerate(counts):
            weight = "bold" if computed == recorded else "normal"
            axes.text(recorded, computed, count or "", ha="center", va="center", weight=weight)
        axes.grid(False)
        axes.set_xticks(range(5), grades, rotation=30 * (t.language == "en"))
        axes.set_yticks(range(5), grades)
        axes.set(title=t.term(name, "term"), xlabel=t("axis.recorded"))
    figure.axes[0].set_ylabel(t("axis.computed"))


def _yield_curves(figure: Figure, t: Words, frames: _StudyTables) -> None:
    best = frames["best"]
    best = best.iloc[np.unique(np.linspace(0, len(best) - 1, _YIELD_PANELS).round().astype(int))]
    curves = frames["curves"].groupby(["station_id", "crop", "index_name"])
    for axes, (_, model) in zip(_panels(figure, len(best), 2, 2.0), best.iterrows(), strict=True):
        station_id, crop, index_name = model[["station_id", "crop", "index_name"]]
        curve = curves.get_group((station_id, crop, index_name))
        curve = curve.set_index("year").reindex(range(model["first_year"], model["last_year"] + 1))
        test = (model["test_from"] - 0.5, model["last_year"] + 0.5)
        axes.axvspan(*test, color=MUTED, alpha=0.12, lw=0, label=t("axis.test_years"))
        axes.plot(curve["trend"].dropna(), "--", color=MUTED, lw=1, label=t("axis.trend"))
        axes.plot(curve["model"], color=BLUE, label=t("axis.model"))
        axes.plot(curve["observed"], "o", color=INK, ms=2.5, label=t("axis.observed"))
        axes.set(title=f"{station_id}  {t.term(crop, 'term')}  {index_name}", ylabel="kg/ha")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _losses(figure: Figure, t: Words, frames: _StudyTables) -> None:
    groups = frames["points"].groupby(["crop", "index_name"])
    every = iter(_panels(figure, 2 * groups.ngroups, 2, 1.8, sharey="row"))
    limits = frames.get("yield_threshold")
    for (crop, index_name), points in groups:
        for measure in ("duration_days", "severity"):
            axes = next(every)
            axes.plot(points[measure], points["reduction_pct"], "o", color=BROWN, ms=2.5, alpha=0.6)
            axes.set_xlabel(t.term(measure, "term"))
            if measure == "duration_days":
                axes.set_title(f"{t.term(str(crop), 'term')}  {index_name}")
                axes.set_ylabel(t("column.reduction_pct"))
            if limits is not None and index_name == "cwdi_wp":
                for limit in limits.loc[limits["measure"] == measure, "upper_break"].dropna():
                    axes.axvline(limit, color=INK, lw=0.8, ls="--", label=t("axis.threshold"))


def _label_scales(axes: Any, t: Words, ylabel: str) -> None:
    axes.axhline(0, color=MUTED, lw=0.6)
    axes.set(xticks=SCALES, xlabel=t("axis.scale"), ylabel=t(ylabel))


def _by_scale(figure: Figure, t: Words, frames: _StudyTables) -> None:
    for axes, lines in _season_panels(figure, t, frames["by_scale"]):
        for name, r in lines.droplevel("season").iterrows():
            axes.plot(r.index, r, "o-", ms=2.5, color=_COLOURS[str(name)], label=name)
        _label_scales(axes, t, "axis.r")


def _by_level(figure: Figure, t: Words, frames: _StudyTables) -> None:
    for axes, part in _season_panels(figure, t, frames["by_level"], 1.8, sharey=False):
        for shift, (name, colour) in enumerate(_COLOURS.items()):
            own = part[part["index_name"] == name].set_index("irrigation_level")
            degree = own["response_degree"].reindex(vegetation.LEVELS).fillna(0)
            axes.bar(np.arange(5) + 0.26 * (shift - 1), degree, 0.26, color=colour, label=name)
        axes.set_xticks(range(5), vegetation.LEVELS)
        axes.set(ylim=(0, 1), ylabel=t("column.response_degree"))


def _gain_by_scale(figure: Figure, t: Words, frames: _StudyTables) -> None:
    colours = dict(zip(vegetation.LEVELS, (MUTED, BROWN, GREEN, BLUE, INK), strict=True))
    for axes, part in _season_panels(figure, t, frames["vegetation_gain_by_scale"]):
        for level, own in part.groupby("irrigation_level"):
            scales, colour = own["scale"].astype(int), colours[str(level)]
            axes.fill_between(
                scales, own["gain_q1"], own["gain_q3"], color=colour, alpha=0.15, lw=0
            )
            axes.plot(scales, own["gain_median"], "o-", ms=2.5, color=colour, label=level)
        _label_scales(axes, t, "axis.gain")


def _scenario_colours(frames: _StudyTables) -> dict[str, str]:
    names = sorted(set(frames["scenario_yearly"]["scenario"]))
    return {name: f"C{i}" for i, name in enumerate(names)}


def _changes(figure: Figure, t: Words, frames: _StudyTables) -> None:
    change, colours = frames["scenario_change"], _scenario_colours(frames)
    periods = sorted(set(change["period"]))
    width = 0.8 / len(colours)
    for axes, part in _season_panels(figure, t, change[change["drought_class"] == WORSE]):
        for shift, (scenario, colour) in enumerate(colours.items()):
            own = part[part["scenario"] == scenario]
            places = own["period"].map(periods.index) + width * (shift + 0.5) - 0.4
            axes.bar(places, own["change_pct"], width, color=colour, label=scenario)
            axes.vlines(places, own["change_min_pct"], own["change_max_pct"], color="black", lw=0.9)
        axes.axhline(0, color=MUTED, lw=0.6)
        axes.set_xticks(range(len(periods)), periods)
        axes.set_ylabel(t("axis.points"))


def _yearly(figure: Figure, t: Words, frames: _StudyTables) -> None:
    colours = _scenario_colours(frames)
    for axes, part in _season_panels(figure, t, frames["scenario_yearly"]):
        for scenario, own in part.groupby("scenario"):
            colour = colours[str(scenario)]
            axes.fill_between(
                own["year"], own["speii_min"], own["speii_max"], color=colour, alpha=0.18, lw=0
            )
            axes.plot(own["year"], own["speii"], color=colour, lw=0.4)
            axes.plot(own["year"], own["speii_smoothed"], color=colour, label=scenario, zorder=3)
        axes.axhline(0, color=MUTED, lw=0.6)
        axes.set_ylabel("SPEII-6")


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
