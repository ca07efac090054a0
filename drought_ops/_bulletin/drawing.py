"""The look of every figure, the way from a figure to an image, and a bulletin's charts.

A chart's legend is text on the page.
"""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from drought_ops._bulletin.common import MODERATE, Row
from drought_ops._bulletin.templating import Words, data_address

INK = "#1F2933"
MUTED = "#66717E"
RULE = "#D9DEE4"
BLUE = "#2B6CA3"
BROWN = "#A8642A"
GREEN = "#3C8D5A"
PALE_BLUE = "#A5CDE6"
PAST = "#8E99A6"
RED = "#B3201B"
CURVES = ("#6FAAD3", "#2B72B0", "#0B3C6F")

FONT_ADVICE = (
    "No Chinese font is installed. On Debian or Ubuntu: sudo apt-get install fonts-noto-cjk. "
    "On Fedora or RHEL: sudo dnf install google-noto-sans-cjk-ttc-fonts."
)

_DPI = 200
_HALF = (3.3, 2.5)
_PERIODS_YEARS = (1, 2, 5, 10, 20, 50)
_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans SC",
    "Source Han Sans SC",
    "Source Han Sans CN",
    "PingFang SC",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "SimHei",
    "WenQuanYi Micro Hei",
    "WenQuanYi Zen Hei",
    "Noto Sans CJK JP",  # The only face of the Noto collection that matplotlib before 3.11 sees.
    "Droid Sans Fallback",
    "Arial Unicode MS",
)
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "svg.fonttype": "none",
    "svg.hashsalt": "drought-ops",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=[BLUE, BROWN, GREEN, "#7A5BA6", MUTED]),
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "hatch.linewidth": 0.4,
    "figure.constrained_layout.use": True,
}

_log = logging.getLogger(__name__)


@cache
def chinese_font() -> str | None:
    """Return the family of the best Chinese font installed."""
    manager = font_manager.fontManager
    if not set(_FONTS) & set(manager.get_font_names()):
        # matplotlib's cached list does not notice a font that was installed after it was made.
        manager.ttflist[:] = font_manager.FontManager().ttflist
    installed = set(manager.get_font_names())
    found = next((name for name in _FONTS if name in installed), None)
    if found is None:
        _log.warning(
            "%s Until then, figures rely on the fonts of the reader's browser.", FONT_ADVICE
        )
    return found


@contextmanager
def new_figure(width_in: float = 7.0, height_in: float = 3.0) -> Iterator[Figure]:
    """Yield an empty figure in the house style. Draw it and `embed` it inside the block."""
    font = chinese_font()
    families: dict[Any, Any] = {"font.family": [font, "DejaVu Sans"] if font else ["sans-serif"]}
    with matplotlib.rc_context(_STYLE | families), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield FigureCanvasAgg(Figure((width_in, height_in), _DPI, facecolor="white")).figure


def embed(figure: Figure) -> str:
    """Return a figure as a `data:` address: a PNG, or without a Chinese font an SVG with text."""
    stream = io.BytesIO()
    if chinese_font() is None:
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
        return data_address("image/svg+xml", stream.getvalue())
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    _with_palette(Image.frombuffer("RGBA", size, pixels)).save(stream, "png", dpi=(_DPI, _DPI))
    return data_address("image/png", stream.getvalue())


class Charts:
    """The charts that a template can ask for. Each comes as the address of an image."""

    def __init__(self, facts: Row, words: Words) -> None:
        self._facts, self._words = facts, words

    def history(self, width_in: float = _HALF[0], height_in: float = _HALF[1]) -> str:
        """Draw stations by grade over time, the worst at the bottom; for one station, its grade."""
        days = self._facts["history"]
        counts = np.array([day["by_grade"] for day in days])
        colours = [grade["colour"] for grade in self._facts["grades"]]
        width = 1.0 if self._facts["kind"] == "daily" else 0.82
        with new_figure(width_in, height_in) as figure:
            axes = figure.subplots()
            if self._facts["summary"]["stations"] == 1:
                own = counts.argmax(axis=1)
                heights = np.where(own < 5, own + 1, 0.25)
                axes.bar(range(len(days)), heights, width, color=[colours[grade] for grade in own])
                axes.set_yticks(range(1, 6), [self._words.grade(grade) for grade in range(5)])
            else:
                below = np.zeros(len(days))
                for place in (4, 3, 2, 1, 0, 5):
                    axes.bar(range(len(days)), counts[:, place], width, below, color=colours[place])
                    below += counts[:, place]
                axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
                axes.set(ylabel=self._words("axis.stations"), ylim=(0, max(below.max(), 1)))
            self._date_ticks(axes, [day["date"] for day in days])
            return embed(figure)

    def irrigation(self) -> str:
        weeks = self._facts["irrigation"]["weeks"]
        with new_figure(5.2, 2.5) as figure:
            axes, water = figure.subplots(2, sharex=True, height_ratios=(3, 1))
            axes.axhline(0, color=MUTED, linewidth=0.6)
            axes.axhline(-2, color=self._facts["grades"][2]["colour"], linewidth=0.8, linestyle=":")
            axes.plot(_column(weeks, "rain_fed"), color=BROWN, linestyle="--")
            axes.plot(_column(weeks, "irrigated"), color=BLUE)
            axes.set_ylabel(self._words("axis.index"))
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
            water.bar(range(len(weeks)), _column(weeks, "irrigation_mm"), 0.7, color=PALE_BLUE)
            water.set(ylabel=self._words("axis.irrigation"), ylim=(0, max(10, water.get_ylim()[1])))
            self._date_ticks(water, [week["week_end"] for week in weeks])
            figure.align_ylabels()
            return embed(figure)

    def precipitation(self) -> str:
        days = self._facts["precipitation"]["daily"]
        daily, normal = _column(days, "precip_mm"), _column(days, "normal_mm")
        with new_figure(*_HALF) as figure:
            axes = figure.subplots()
            axes.bar(range(len(days)), daily, 0.75, color=PALE_BLUE)
            for values, colour, style in ((normal, MUTED, "--"), (daily, BLUE, "-")):
                total = np.where(np.isnan(values), np.nan, np.nancumsum(values))
                axes.plot(total, color=colour, linestyle=style)
            axes.set(ylabel=self._words("axis.precipitation"), ylim=(0, max(1, axes.get_ylim()[1])))
            self._date_ticks(axes, [day["date"] for day in days])
            return embed(figure)

    def record(self) -> str:
        """Draw each year's share at moderate, severe and extreme, naming this and the worst."""
        record = self._facts["record"]
        years = _column(record["list"], "year")
        with new_figure(6.6, 2.0) as figure:
            axes = figure.subplots()
            for grade, key in enumerate(("moderate_pct", "severe_pct", "extreme_pct"), MODERATE):
                colour = self._facts["grades"][grade]["colour"]
                axes.bar(years, _column(record["list"], key), 0.8, color=colour)
            heights = {year["year"]: year["moderate_pct"] for year in record["list"]}
            now = record["list"][-1]["year"]
            axes.bar(now, heights[now], 0.8, fill=False, edgecolor=INK, linewidth=1.1)
            axes.set_xlim(years[0] - 1.5, now + 1.5)
            axes.set_ylim(0, max(5, 1.18 * max(heights.values())))
            axes.set_yticks([tick for tick in axes.get_yticks()[:-1] if tick <= 100])
            axes.set_ylabel(self._words("axis.share", of=record["of"]))
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=(1, 2, 5, 10)))
            named: list[int] = []
            for year in (now, *record["worst_years"]):
                if all(abs(year - other) > len(years) / 20 for other in named):
                    named.append(year)
                    look: Any = {"weight": "bold" if year == now else "normal", "size": 7.5}
                    shift: Any = {"xytext": (0, 2), "textcoords": "offset points", "ha": "center"}
                    axes.annotate(str(year), (year, heights[year]), **look, **shift)
            return embed(figure)

    def years(self, part: Row) -> str:
        years = part["years"]["list"]
        this_year = int(self._facts["date"][:4])
        with new_figure(*_HALF) as figure:
            axes = figure.subplots()
            colours = [RED if year["year"] == this_year else PAST for year in years]
            axes.bar(_column(years, "year"), _column(years, "severity"), 0.75, color=colours)
            axes.xaxis.set_major_locator(
                MaxNLocator(6, integer=True, steps=(1, 2, 5, 10), min_n_ticks=1)
            )
            axes.set(ylabel=self._words("axis.severity_per_station"), ylim=(0, None))
            return embed(figure)

    def joint(self, example: Row) -> str:
        """Draw lines of equal return period over duration and severity, and the events."""
        per_year = np.array(example["both_exceeded"]) * example["n_events"] / example["n_years"]
        periods = [years for years in _PERIODS_YEARS if years <= example["n_years"]]
        names = {1 / years: self._words("axis.years", n=years) for years in reversed(periods)}
        with new_figure(*_HALF) as figure:
            axes = figure.subplots()
            grid = example["duration_days"], example["severity"], per_year
            lines = axes.contour(*grid, list(names), colors=BLUE, linewidths=0.9)
            for level, pieces in zip(lines.levels, lines.allsegs, strict=True):
                points = np.concatenate([np.empty((0, 2)), *pieces])
                if len(points):
                    x, y = points[points[:, 0].argmin()]
                    shift: Any = {"xytext": (2, 1.5), "textcoords": "offset points"}
                    axes.annotate(names[level], (x, y), size=7, color=BLUE, **shift)
            for is_this_year, colour, size in ((False, INK, 5), (True, RED, 26)):
                own = [e for e in example["events"] if e["is_this_year"] == is_this_year]
                days, severity = _column(own, "duration_days"), _column(own, "severity")
                axes.scatter(days, severity, size, colour, linewidths=0, zorder=3)
            axes.set(xlabel=self._words("axis.duration"), ylabel=self._words("axis.severity"))
            axes.set_xlim(left=0)
            axes.grid(False)
            return embed(figure)

    def conditional(self, example: Row, of: str) -> str:
        """Draw the chances of "severity" given a duration, or of "duration" given a severity."""
        along, curves = {
            "severity": (example["severity"], example["severity_given_days"]),
            "duration": (example["duration_days"], example["days_given_severity"]),
        }[of]
        with new_figure(_HALF[0], 2.1) as figure:
            axes = figure.subplots()
            for curve, colour in zip(curves, CURVES, strict=False):
                axes.plot(along, 100 * np.array(curve["probability"], float), color=colour)
            axes.set(xlabel=self._words(f"axis.{of}"), xlim=(0, along[-1]), ylim=(0, 101))
            axes.set_ylabel(self._words("axis.probability"))
            return embed(figure)

    def _date_ticks(self, axes: Axes, days: Sequence[str]) -> None:
        is_wide = axes.figure.bbox.width > 3 * axes.figure.dpi
        places = range(len(days) - 1, -1, -max(1, round(len(days) / (4.3 if is_wide else 2.2))))
        axes.set_xticks(places, [self._words.day(days[place], "axis") for place in places])
        axes.set_xlim(-0.7, len(days) - 0.3)


def _column(rows: Sequence[Row], key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def _with_palette(image: Image.Image) -> Image.Image:
    """Keep the 256 commonest colours, for a third of the size. Pillow's own ways tint them."""
    counted: Any = image.getcolors(image.width * image.height)
    colours = np.array([rgba[:3] for _, rgba in sorted(counted, reverse=True)], np.int32)
    palette = colours[:256]
    nearest = np.zeros(1 << 24, np.uint8)
    distances = (palette**2).sum(axis=1) - 2 * colours @ palette.T
    nearest[colours @ (1, 1 << 8, 1 << 16)] = distances.argmin(axis=1)
    result = Image.fromarray(nearest[np.asarray(image).view("<u4")[..., 0] & 0xFFFFFF])
    result.putpalette(palette.astype(np.uint8).tobytes())
    return result
