"""The look of every figure, a Chinese font for it, and the way from a figure to an image."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from drought_ops._bulletin.templating import data_address

INK = "#1F2933"
MUTED = "#66717E"
RULE = "#D9DEE4"
BLUE = "#2B6CA3"
BROWN = "#A8642A"
GREEN = "#3C8D5A"

FONT_ADVICE = (
    "No Chinese font is installed. On Debian or Ubuntu: sudo apt-get install fonts-noto-cjk. "
    "On Fedora or RHEL: sudo dnf install google-noto-sans-cjk-ttc-fonts."
)

_DPI = 200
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
