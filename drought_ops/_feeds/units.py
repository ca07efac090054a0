"""Whether a weather table is in tenths or in physical units."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from drought_ops._feeds.blocks import MISSING_CODES, Block
from drought_ops._feeds.headers import Header, squeeze
from drought_ops._feeds.source import RefusedFileError
from drought_ops._feeds.tables import Table
from drought_ops._records import ELEMENTS

_OWN_UNITS = {
    "precip": ("mm", "毫米", "mm/d", "mm/day"),
    "pan": ("mm", "毫米"),
    "temperature": ("°c", "c", "摄氏度", "度", "degc", "oc"),
    "ground": ("°c", "c", "摄氏度", "度", "degc", "oc"),
    "pressure": ("hpa", "百帕", "mb", "mbar"),
    "vapour": ("hpa", "百帕", "mb", "mbar"),
    "wind": ("m/s", "米/秒", "ms-1", "m·s-1"),
    "sunshine": ("h", "小时", "时", "hours", "hour", "hr"),
}
# As a factor and an offset to our unit.
_OTHER_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "precip": {
        "cm": (10, 0),
        "in": (25.4, 0),
        "inch": (25.4, 0),
        "inches": (25.4, 0),
        "m": (1000, 0),
    },
    "temperature": {"°f": (5 / 9, -160 / 9), "f": (5 / 9, -160 / 9), "k": (1, -273.15)},
    "pressure": {"kpa": (10, 0), "pa": (0.01, 0), "mmhg": (1.33322, 0)},
    "vapour": {"kpa": (10, 0), "pa": (0.01, 0)},
    "wind": {
        "km/h": (1 / 3.6, 0),
        "kt": (0.514444, 0),
        "knots": (0.514444, 0),
        "mph": (0.44704, 0),
    },
    "sunshine": {"min": (1 / 60, 0), "分钟": (1 / 60, 0)},
}
_ADVICE = "say which with --units tenths or --units physical"
_ENOUGH = 200


def conversion(element: str, header: Header) -> tuple[float, float] | None:
    """Return the factor and offset for a column whose header names a foreign unit."""
    return _OTHER_UNITS.get(ELEMENTS[element].quantity, {}).get(header.unit)


def units_of(table: Table, elements: Mapping[str, str], *, is_service: bool) -> dict[str, bool]:
    """Return, for each field of `elements`, whether it is in tenths."""
    scaled = {f: e for f, e in elements.items() if ELEMENTS[e].quantity in _OWN_UNITS}
    converted = {f for f, e in scaled.items() if conversion(e, table.header(f))}
    scaled = {f: e for f, e in scaled.items() if f not in converted}
    stated = {f: _stated(e, table.header(f)) for f, e in scaled.items()}
    if given := table.source.options.units:
        decided, why = dict.fromkeys(scaled, given == "tenths"), "as told"
    else:
        seen = _evidence(table, scaled)
        shown = _shown_by_values(seen)
        said = {unit for unit in stated.values() if unit is not None}
        if len(said) == 1 and shown not in (None, *said) and seen["values"] > 10:
            raise RefusedFileError(f"the headers and the values disagree on the units; {_ADVICE}")
        rest, why = shown, "from the values"
        if len(said) == 1 and (shown is None or None not in stated.values()):
            rest, why = next(iter(said)), "from the headers"
        elif shown is None and bool(seen["tenths codes"]) != bool(seen["physical codes"]):
            rest, why = bool(seen["tenths codes"]), "from the codes"
        elif shown is None and (is_service or not seen["values"] or None not in stated.values()):
            rest, why = False, "from the headers"
        if rest is None or (len(said) == 2 and None in stated.values()):
            raise RefusedFileError(
                f"the values may be in tenths (125 for 12.5) or in physical units; {_ADVICE}"
            )
        decided = {field: rest if unit is None else unit for field, unit in stated.items()}
    names = sorted({"tenths" if tenths else "physical" for tenths in decided.values()})
    notes = [f"{' and '.join(names) or 'physical'}, {why}"]
    notes += [f"{table.header(field).text} converted" for field in sorted(converted)]
    table.source.understood["units"] = "; ".join(notes)
    return dict.fromkeys(elements, False) | decided


def _stated(element: str, header: Header) -> bool | None:
    own = _OWN_UNITS[ELEMENTS[element].quantity]
    if header.unit.startswith("0.1"):
        return True
    if header.unit in own or header.name == squeeze(ELEMENTS[element].label):
        return False
    return None


def _evidence(table: Table, elements: Mapping[str, str]) -> Counter[str]:
    seen: Counter[str] = Counter()
    for block in table.blocks(quietly=True):
        for field, element in elements.items():
            _count(block, field, element, seen)
        if seen["values"] >= _ENOUGH and _shown_by_values(seen) is not None:
            break
    return seen


def _count(block: Block, field: str, element: str, seen: Counter[str]) -> None:
    _, quantity, lowest, highest = ELEMENTS[element]
    raw = block.numbers(field, row=False, coded=True)
    seen["tenths codes"] += int(((raw >= 30000) & (raw <= 32766)).sum())
    seen["physical codes"] += int((raw >= 999000).sum())
    raw = raw[(np.abs(raw) < 20000) & (raw != 0) & ~np.isin(raw, MISSING_CODES)]
    seen["values"] += len(raw)
    seen["fractions"] += int((np.abs(raw - np.rint(raw)) > 1e-3).sum())
    if quantity != "precip":
        as_physical = (raw >= lowest) & (raw <= highest)
        as_tenths = (raw >= lowest * 10) & (raw <= highest * 10)
        seen["telling"] += len(raw)
        seen["only tenths"] += int((as_tenths & ~as_physical).sum())
        seen["only physical"] += int((as_physical & ~as_tenths).sum())


def _shown_by_values(seen: Counter[str]) -> bool | None:
    """Shares, not single values, decide: a typing error must not rescale a file."""
    physical = (
        seen["fractions"] > 0.1 * seen["values"] or seen["only physical"] > 0.05 * seen["telling"]
    )
    tenths = seen["only tenths"] > 0.25 * seen["telling"]
    if physical:
        return False
    return True if tenths else None
