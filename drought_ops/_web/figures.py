"""The pages' figures: the map's layers with their legends, and the charts.

A chart is SVG paths in a box of 100 by 100. The page stretches the box and sets the labels around
it, so they stay legible on a phone.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, Literal

from drought_ops._bulletin.templating import Words, number
from drought_ops._store.products.web import PageRow

MapLayer = Literal[
    "grade",
    "change",
    "outlook",
    "root_zone_index",
    "mci",
    "cwdi_wp",
    "m_pdsi_scaled",
    "sc_pdsi",
    "spei_3",
]
# Classes for drawing only: the legend gives their numbers, and does not call them grades.
_LIMITS = {
    **dict.fromkeys(("root_zone_index", "mci", "spei_3"), (-0.5, -1.0, -1.5, -2.0)),
    **dict.fromkeys(("m_pdsi_scaled", "sc_pdsi"), (-1.0, -2.0, -3.0, -4.0)),
    "cwdi_wp": (0.2, 0.4, 0.6, 0.8),
}
_BETTER = ("#2166AC", "#92C5DE")
_TICKS = 4


def legend(layer: str, t: Words, colours: dict[int | None, str]) -> dict[str, Any]:
    """Return a layer's legend. A value's class is the number of `limits` that it has reached."""
    fills, marks, sizes = [colours[g] for g in range(5)], ["", *"1234"], [0, 1, 2, 3, 4]
    if layer in _LIMITS:
        limits = _LIMITS[layer]
        before, reached = "<≥" if limits[0] < limits[-1] else ">≤"
        labels = [f"{before} {number(limits[0], 1)}"]
        labels += [f"{reached} {number(limit, 1)}" for limit in limits]
    elif layer == "change":
        limits, labels = (-1.5, -0.5, 0.5, 1.5), [t(f"change.{n}") for n in range(5)]
        fills = [*_BETTER, "#FFFFFF", colours[2], colours[4]]
        marks, sizes = ["−", "−", "", "+", "+"], [4, 2, 0, 2, 4]
    else:
        limits, labels = (0.5, 1.5, 2.5, 3.5), [t.grade(g) for g in range(5)]
    no_data = (t.grade(None), colours[None], "×", 0)
    classes = [*zip(labels, fills, marks, sizes, strict=True), no_data]
    keys = ("label", "fill", "mark", "size")
    return {"limits": limits, "classes": [dict(zip(keys, c, strict=True)) for c in classes]}


def season_chart(facts: PageRow) -> PageRow | None:
    """Draw soil water in its normal band, and the water that came. A null day is a gap."""
    days, first = facts["days"], facts["first"]
    if not days:
        return None
    last = facts["forecast"][-1]["date"] if facts["forecast"] else facts["day"]
    normal = [row for row in facts["normal"] if row["date"] <= last]
    count = (last - first).days + 1

    def x(row: PageRow) -> float:
        return float(100 * ((row["date"] - first).days + 0.5) / count)

    soil_top = _top([d["root_zone_mm"] for d in days] + [n["mm"][2] for n in normal])
    rain_top = _top(
        d.get(key) for d in days + facts["forecast"] for key in ("precip_mm", "irrigation_mm")
    )

    def bars(rows: Sequence[PageRow], key: str) -> str:
        width = 80 / count
        return "".join(
            f"M{x(r) - width / 2:.2f} 100v{-100 * r[key] / rain_top:.2f}h{width:.2f}V100z"
            for r in rows
            if r[key]
        )

    band = [(x(n), n["mm"][2]) for n in normal] + [(x(n), n["mm"][0]) for n in reversed(normal)]
    measured = [d for d in days if d["rsm_pct"] is not None]
    return {
        "dates": [
            first + timedelta(days=round(n * (count - 1) / _TICKS)) for n in range(_TICKS + 1)
        ],
        "soil_top": soil_top,
        "rain_top": rain_top,
        "band": _line(band, soil_top),
        "median": _line([(x(n), n["mm"][1]) for n in normal], soil_top),
        "soil": _line([(x(d), d["root_zone_mm"]) for d in days], soil_top),
        "readings": "".join(f"M{x(d):.2f} {100 - min(d['rsm_pct'], 100):.2f}h0" for d in measured),
        "rain": bars(days, "precip_mm"),
        "irrigation": bars(days, "irrigation_mm"),
        "forecast": bars(facts["forecast"], "precip_mm"),
    }


def years_chart(months: Sequence[PageRow]) -> PageRow | None:
    """Draw each month's mean share at each grade or worse, and its share without a grade."""
    if not months:
        return None
    first = months[0]["date"].year
    span = _TICKS * math.ceil((months[-1]["date"].year + 1 - first) / _TICKS)
    width = 100 / (12 * span)

    def x(day: date) -> float:
        return float(width * (12 * (day.year - first) + day.month - 1))

    known = {m["date"]: m["graded_pct"] for m in months}
    every = [date(first + n // 12, n % 12 + 1, 1) for n in range(12 * span)]
    return {
        "years": [first + n * span // _TICKS for n in range(_TICKS + 1)],
        "grades": [
            "".join(
                f"M{x(m['date']):.2f} 100v{-m['pct'][grade]:.1f}h{width:.3f}V100z"
                for m in months
                if m["pct"][grade]
            )
            for grade in range(4)
        ],
        "no_data": "".join(
            f"M{x(day):.2f} 0v{100 - known.get(day, 0):.1f}h{width:.3f}V0z"
            for day in every
            if day <= months[-1]["date"]
        ),
    }


def _top(values: Iterable[float | None]) -> int:
    """Return an axis's end, with a round number at each of its ticks."""
    most = max((v for v in values if v), default=0)
    step = _TICKS * (5 if most <= 120 else 25)
    return step * max(1, math.ceil(most / step))


def _line(points: Iterable[tuple[float, float | None]], top: float) -> str:
    path, pen = [], "M"
    for x, value in points:
        if value is not None:
            path.append(f"{pen}{x:.2f} {100 - 100 * value / top:.2f}")
        pen = "M" if value is None else "L"
    return "".join(path)
