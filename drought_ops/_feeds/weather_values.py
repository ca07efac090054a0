"""From a file's numbers to stored weather: CMA's codes, fill values, and tenths.

Every reader of weather ends in `add_element` for each element, and then `checked`. A table leaves
more open, so its reader first asks `units_of`, and reads through an `ElementReader`.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops import _records
from drought_ops._feeds.files import cells
from drought_ops._feeds.files.headers import Header, squeeze
from drought_ops._feeds.files.source import RefusedFileError, Source
from drought_ops._feeds.files.tables import RowBlock, Table
from drought_ops._feeds.files.units import IMPERIAL, SAME, TENTHS, UnitScale, scale_of
from drought_ops._records import ELEMENTS, NO_VALUE, Problem, WeatherRows, flag_bits, suspect_bit
from drought_ops.science._arrays import FloatArray

_FLAG_SUSPECT, FLAG_WRONG = 1, 2
_FLAGS_ABSENT = (7, 8)
_TRACE_CODES = (32700, cells.TRACE_CODE)
_UNSCALED = ("humidity", "direction")


def add_element(
    source: Source,
    rows: WeatherRows,
    element: str,
    raw: NDArray[Any],
    quality: NDArray[Any] | None = None,
    *,
    in_tenths: bool,
) -> list[Problem]:
    """Put an element into the rows, going by CMA's codes and quality flags.

    Impossible values are refused, and returned.
    """
    flags, before = rows.flags, len(source.problems)
    label, quantity, lowest, highest = ELEMENTS[element]
    scale = 1 if in_tenths and quantity not in _UNSCALED else 10
    plain = (raw >= lowest * 10 / scale) & (raw <= highest * 10 / scale)
    if quality is not None:
        plain &= (quality == 0) | (quality == 9)
    scaled = raw * scale
    tenths = np.where(plain, np.rint(scaled) if raw.dtype.kind == "f" else scaled, NO_VALUE)
    values = rows.values[element] = tenths.astype(np.int16)
    # Only the few values with a code, a flag or a fault take the long way.
    odd = np.flatnonzero(~plain & (raw == raw))
    if quality is not None:
        flags[odd[quality[odd] == FLAG_WRONG]] |= suspect_bit(element)
    odd = odd[raw[odd] != cells.MISSING_CODES[0]]
    if not len(odd):
        return []
    given = raw[odd].astype(float)
    amount, notes = _without_codes(element, given, scale)
    flag = np.zeros(len(odd)) if quality is None else quality[odd]
    # A trace or a dry day may come flagged 7, which then means that the phenomenon did not occur.
    absent = np.isnan(amount) | (
        np.isin(flag, _FLAGS_ABSENT) & ~((flag == 7) & (amount == 0) & (quantity == "precip"))
    )
    wrong = ~absent & (flag == FLAG_WRONG)
    impossible = ~absent & ~wrong & ((amount < lowest * 10) | (amount > highest * 10))
    for at in np.flatnonzero(wrong | impossible):
        cause = "is flagged as wrong" if wrong[at] else f"is outside {lowest:g} to {highest:g}"
        source.refuse(rows.line[odd[at]], f"{label} {amount[at] / 10:g} {cause}")
    kept = ~(absent | wrong | impossible)
    notes |= np.where(flag == _FLAG_SUSPECT, suspect_bit(element), 0).astype(np.int32)
    values[odd[kept]] = np.rint(amount[kept])
    flags[odd[kept]] |= notes[kept] & flag_bits(element)
    return source.problems[before:]


def checked(source: Source, rows: WeatherRows) -> WeatherRows:
    """Return the rows sorted by station and time, without repeats or tmin above tmax."""
    if line := source.doubted_line():
        for name, column in rows.values.items():
            rows.flags[(rows.line == line) & (column != NO_VALUE)] |= np.int32(suspect_bit(name))
    if "tmax" in rows.values and "tmin" in rows.values:
        high, low = rows.values["tmax"], rows.values["tmin"]
        for at in np.flatnonzero((low > high) & (high != NO_VALUE)):
            reason = f"tmin_c {low[at] / 10:g} is above tmax_c {high[at] / 10:g}"
            source.refuse(rows.line[at], reason)
            rows.drop("tmax", at)
            rows.drop("tmin", at)
    key = rows.time_keys()
    if (key[1:] > key[:-1]).all():
        return rows
    order = np.argsort(key, kind="stable")
    rows, key = rows.take(order), key[order]
    starts = np.flatnonzero(np.r_[True, key[1:] != key[:-1]])
    if len(starts) == len(key):
        return rows
    group = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(key)]))
    values, flags = {}, np.zeros(len(starts), np.int32)
    for name, column in rows.values.items():
        present = column != NO_VALUE
        last = np.maximum.reduceat(np.where(present, np.arange(len(key)), starts[group]), starts)
        values[name] = column[last]
        flags |= rows.flags[last] & flag_bits(name)
        is_wrong = np.logical_or.reduceat(rows.flagged_wrong(name), starts)
        flags[is_wrong & (values[name] == NO_VALUE)] |= suspect_bit(name)
        for at in np.flatnonzero(present & (column != values[name][group])):
            source.refuse(
                rows.line[at],
                f"{ELEMENTS[name].label} {column[at] / 10:g} gives way to another value for the "
                f"same station and time on line {rows.line[last[group[at]]]}",
            )
    return replace(rows.take(starts), values=values, flags=flags)


def _without_codes(
    element: str, raw: NDArray[np.float64], scale: int
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """Return tenths, NaN where missing, and the flag bits that the codes stand for."""
    quantity = ELEMENTS[element].quantity
    amount = np.where(np.isin(raw, cells.MISSING_CODES), np.nan, raw * scale)
    notes = np.zeros(len(raw), np.int32)

    def shift(low: float, high: float, base: float, note: int = 0, factor: int = scale) -> None:
        coded = (raw >= low) & (raw < high)
        amount[coded] = (raw[coded] - base) * factor
        notes[coded] = note

    bound = suspect_bit(element)  # The instrument's limit was passed, so the value is only a bound.
    if quantity == "precip":
        forms = _records.SNOW, _records.MIXED, _records.DEW
        for base, form in zip((30000, 31000, 32000), forms, strict=True):
            shift(base, min(base + 1000, 32700), base, form, 1)
        for base, form in zip((999600, 999700, 999800), forms, strict=True):
            shift(base, base + 100, base, form, 10)
        trace = np.isin(raw, _TRACE_CODES)
        amount[trace], notes[trace] = 0, _records.TRACE
    elif quantity == "direction":  # Larger codes are for several directions, or eight points.
        shift(999001, 999018, 999000)
        amount[amount > 170] = np.nan
    elif element == "rh_min":
        shift(300, 401, 300)
    elif quantity == "pan":
        amount[raw == 32700] = np.nan  # Frozen.
    if scale == 1:
        if quantity in ("pan", "wind"):
            shift(1000, 2000, 1000, bound)
        elif element in ("pressure_max", "pressure_min"):
            shift(24000, 31001, 20000)
        elif quantity == "ground":
            shift(10000, 11000, 10000, bound)
            shift(-10999, -9999.5, -10000, bound)
    return amount, notes


# Numbers that stand for "missing", other than CMA's codes

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 9999999)
_OTHERS = (888, 888.8, 8888, 8888.8, 88888, 6999, 7999, 9998, 32767, 32768, 65535, 3276.6, 3276.7)
FILLS = tuple(sign * value for value in (*_NINES, *_OTHERS) for sign in (1, -1))

# No gauge in mainland China has caught much over a metre in a day, and 888 mm is rarer than a fill.
_NEVER_RAIN_MM = 800
# How far a fill must lie outside all other values of its column, in our units.
_APART = {"temperature": 15, "ground": 25, "pressure": 30}
_PILED_UP = 5
_CODES = (*cells.MISSING_CODES, cells.TRACE_CODE)
_CMA_MISSING = (32766, 999999, 999998)


class ElementReader:
    """Reads a table's elements block by block, and remembers the fill values that it has met."""

    def __init__(self, elements: dict[str, str], in_tenths: dict[str, bool]) -> None:
        self.elements, self.in_tenths = elements, in_tenths
        self._fills: set[float] = set()
        self._taken: dict[str, set[float]] = {}
        self._is_coded = False

    def read(self, block: RowBlock) -> dict[str, FloatArray]:
        """Return each field in our unit or its tenths. Fill values are NaN; CMA's codes stay."""
        raw, scales, fills = {}, {}, {}
        for field, element in self.elements.items():
            is_rain = ELEMENTS[element].quantity == "precip"
            raw[field] = block.numbers(field, row=False, coded=True, trace=is_rain)
            raw[field][raw[field] == -99.9] = np.nan  # In tenths it would pass for a frost.
            own = TENTHS if self.in_tenths[field] else SAME
            scales[field] = conversion(element, block.table.header(field)) or own
            fills[field] = impossible_fills(raw[field], element, scales[field])
            self._is_coded |= bool(np.isin(raw[field], _CMA_MISSING).any())
        self._fills = self._fills.union(*fills.values())
        for field, element in self.elements.items():
            if block.source.trusts("fill"):
                fills[field] = set()
            elif not self._is_coded and f"flag:{field}" not in block.table:
                fills[field] |= _likely_fills(raw[field], element, scales[field], self._fills)
            if found := fills[field] - {*cells.MISSING_CODES}:
                raw[field] = np.where(np.isin(raw[field], list(found)), np.nan, raw[field])
                self._taken.setdefault(block.table.header(field).text, set()).update(found)
            raw[field] = self._converted(block, field, raw[field])
        if self._taken:
            columns = self._taken.items()
            taken = ", ".join(f"{one:g} in {name}" for name, own in columns for one in sorted(own))
            block.source.understood["missing"] = f"{taken} (--trust fill reads them as values)"
        return raw

    def _converted(self, block: RowBlock, field: str, raw: FloatArray) -> FloatArray:
        element = self.elements[field]
        if foreign := conversion(element, block.table.header(field)):
            # 32766 seconds of sunshine or joules are real, but rarer than the code.
            return np.where(np.isin(raw, _CODES), raw, raw * foreign[0] + foreign[1])
        if ELEMENTS[element].quantity != "humidity":
            return raw
        fraction = (raw > 0) & (raw < 1)
        if fraction.sum() > (raw > 1).sum():
            fraction |= raw == 1
        reason = "looks like a fraction; give percent, or (fraction) as its unit"
        block.refuse(fraction, reason, field, row=False)
        return np.where(fraction, np.nan, raw)


def impossible_fills(raw: NDArray[np.float64], element: str, scale: UnitScale) -> set[float]:
    """Return the fill values in a column that cannot be weather."""
    _, quantity, lowest, highest = ELEMENTS[element]
    if quantity == "precip":
        highest = _NEVER_RAIN_MM
    return {
        value
        for value in np.unique(raw[np.isin(raw, FILLS)]).tolist()
        if not lowest <= value * scale[0] + scale[1] <= highest
        or (value == 99.99 and quantity == "precip")
    }


def _likely_fills(
    raw: NDArray[np.float64], element: str, scale: UnitScale, in_file: set[float]
) -> set[float]:
    """Return the fill values that could be weather, such as 99.9 mm or 999.9 hPa, but are not.

    They are known by filling other columns of the file, by lying far from all other values, or by
    being much more common than the values near them.
    """
    quantity, is_candidate = ELEMENTS[element].quantity, np.isin(raw, FILLS)
    if not is_candidate.any():
        return set()
    others = raw[~is_candidate & (np.abs(raw) < 20_000)]
    found = set()
    for value, count in zip(*np.unique(raw[is_candidate], return_counts=True), strict=True):
        if quantity == "humidity":  # Fog does pile up at 99%.
            if value in in_file and value != 99:
                found.add(value)
            continue
        gaps = np.abs(others - value) * scale[0]
        near = others[gaps <= max(0.1 * abs(value) * scale[0], 1)]
        commonest = np.unique(near, return_counts=True)[1].max(initial=0)
        is_apart = len(others) and gaps.min() > _APART.get(quantity, np.inf)
        fewest = 2 if quantity == "precip" else _PILED_UP
        is_piled = count >= fewest and count > _PILED_UP * commonest and len(others)
        if value in in_file or is_apart or is_piled:
            found.add(value)
    return {float(value) for value in found}


# Whether a table is in tenths or in physical units

# The quantities that CMA writes in tenths.
_SCALED = ("precip", "pan", "temperature", "ground", "pressure", "vapour", "wind", "sunshine")
_TENTHS_ADVICE = "say which with --units tenths or --units physical"
_OR_IMPERIAL = (
    "say which with --units physical (mm, °C, m/s), --units tenths (of those) or --units imperial "
    "(inches, °F, mph), or give a column its unit with --map"
)
_ENOUGH_VALUES = 200


def conversion(element: str, header: Header) -> UnitScale | None:
    """Return the factor and offset for a column whose header names a foreign unit."""
    quantity = ELEMENTS[element].quantity
    scale = scale_of(quantity, header.unit)
    return None if scale == SAME or (scale == TENTHS and quantity in _SCALED) else scale


def units_of(table: Table, elements: Mapping[str, str], *, is_service: bool) -> dict[str, bool]:
    """Return, for each field of `elements`, whether it is in tenths."""
    converted = {f for f, e in elements.items() if conversion(e, table.header(f))}
    scaled = {
        f: e for f, e in elements.items() if ELEMENTS[e].quantity in _SCALED and f not in converted
    }
    stated = {f: _stated_tenths(e, table.header(f)) for f, e in scaled.items()}
    if given := table.source.options.units:
        decided, why = dict.fromkeys(scaled, given == "tenths"), "as told"
    else:
        seen = _evidence(table, scaled)
        shown = _shown_by_values(seen)
        said = {unit for unit in stated.values() if unit is not None}
        if len(said) == 1 and shown not in (None, *said) and seen["values"] > 10:
            raise RefusedFileError(
                f"the headers and the values disagree on the units; {_TENTHS_ADVICE}"
            )
        rest, why = shown, "from the values"
        if len(said) == 1 and (shown is None or None not in stated.values()):
            rest, why = next(iter(said)), "from the headers"
        elif shown is None and bool(seen["tenths codes"]) != bool(seen["physical codes"]):
            rest, why = bool(seen["tenths codes"]), "from the codes"
        elif shown is None and (is_service or not seen["values"] or None not in stated.values()):
            rest, why = False, "from the headers"
        unsaid = [field for field, unit in stated.items() if unit is None]
        if unsaid and not is_service and _may_be_imperial(table, elements, unsaid, seen):
            names = ", ".join(table.header(field).text for field in unsaid)
            raise RefusedFileError(f"{names} may be in metric or imperial units; {_OR_IMPERIAL}")
        if rest is None or (len(said) == 2 and unsaid):
            raise RefusedFileError(
                f"the values may be in tenths (125 for 12.5) or in physical units; {_TENTHS_ADVICE}"
            )
        decided = {field: rest if unit is None else unit for field, unit in stated.items()}
    names = " and ".join(sorted({"tenths" if one else "physical" for one in decided.values()}))
    notes = [f"{names or 'physical'}, {why}"] if decided or not converted else []
    notes += [f"{table.header(f).text} from {table.header(f).unit}" for f in sorted(converted)]
    table.source.understood["units"] = "; ".join(notes)
    return dict.fromkeys(elements, False) | decided


def _stated_tenths(element: str, header: Header) -> bool | None:
    if header.unit:
        return scale_of(ELEMENTS[element].quantity, header.unit) == TENTHS
    return False if header.name == squeeze(ELEMENTS[element].label) else None


def _may_be_imperial(
    table: Table, elements: Mapping[str, str], unsaid: list[str], seen: Counter[str]
) -> bool:
    """Tell whether another column says inches or °F, or the values look American."""
    for field, element in elements.items():
        quantity = ELEMENTS[element].quantity
        is_telling = quantity in ("precip", "temperature")
        if is_telling and table.scale(field) == scale_of(quantity, IMPERIAL[quantity]):
            return any(ELEMENTS[elements[other]].quantity in IMPERIAL for other in unsaid)
    is_english = all(re.fullmatch(r"(?!V\d)[ -~]+", table.header(f).text) for f in unsaid)
    if not is_english or seen["tenths codes"] or seen["physical codes"]:
        return False
    heat = [f for f in unsaid if ELEMENTS[elements[f]].quantity == "temperature"]
    if not heat or not seen["temperatures"] or seen["not °F"]:
        return False
    # NOAA writes inches to two decimals and °F to none.
    is_like_noaa = bool(seen["hundredths"]) and not seen["fractional temperatures"]
    return is_like_noaa or (seen["hot"] > 0.25 * seen["temperatures"] and not seen["pressures"])


def _evidence(table: Table, elements: Mapping[str, str]) -> Counter[str]:
    seen: Counter[str] = Counter()
    for block in table.blocks(quietly=True):
        for field, element in elements.items():
            _count_evidence(block, field, element, seen)
        if seen["values"] >= _ENOUGH_VALUES and _shown_by_values(seen) is not None:
            break
    return seen


def _count_evidence(block: RowBlock, field: str, element: str, seen: Counter[str]) -> None:
    _, quantity, lowest, highest = ELEMENTS[element]
    raw = block.numbers(field, row=False, coded=True)
    seen["tenths codes"] += int(((raw >= 30000) & (raw <= 32766)).sum())
    seen["physical codes"] += int(((raw >= 999000) & (raw < 1e6)).sum())
    raw = raw[(np.abs(raw) < 20000) & (raw != 0) & ~np.isin(raw, cells.MISSING_CODES)]
    seen["values"] += len(raw)
    raw = raw[~np.isin(raw, FILLS)]
    if quantity == "precip":
        seen["hundredths"] += int((np.abs(raw * 10 - np.rint(raw * 10)) > 1e-3).sum())
    elif quantity == "pressure":
        seen["pressures"] += int((raw > 4000).sum())
    elif quantity == "temperature":
        seen["temperatures"] += len(raw)
        seen["fractional temperatures"] += int((raw % 1 > 0).sum())
        seen["hot"] += int((raw > highest).sum())
        seen["not °F"] += int(((raw < -60) | (raw > 125)).sum())
    seen["fractions"] += int((np.abs(raw - np.rint(raw)) > 1e-3).sum())
    if quantity != "precip":
        as_physical = (raw >= lowest) & (raw <= highest)
        as_tenths = (raw >= lowest * 10) & (raw <= highest * 10)
        seen["telling"] += len(raw)
        seen["only tenths"] += int((as_tenths & ~as_physical).sum())
        seen["only physical"] += int((as_physical & ~as_tenths).sum())


def _shown_by_values(seen: Counter[str]) -> bool | None:
    """Return whether the values are in tenths, or None if they do not show it.

    Shares, not single values, decide: a typing error must not rescale a file.
    """
    if seen["fractions"] > 0.1 * seen["values"] or seen["only physical"] > 0.05 * seen["telling"]:
        return False
    return True if seen["only tenths"] > 0.25 * seen["telling"] else None
