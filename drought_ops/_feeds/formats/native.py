"""SURF_CLI_CHN_MUL_DAY V3.0: one file of right-aligned integers per element and month."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drought_ops._feeds.files import cells
from drought_ops._feeds.files.positions import from_ddmm, from_decimetres, stays
from drought_ops._feeds.files.source import LONGEST_LINE, RefusedFileError, Source, month_in_name
from drought_ops._feeds.weather_values import add_element, checked
from drought_ops._records import WeatherRows
from drought_ops.science._arrays import kernel

GROUPS = {
    "PRE": ("precip_night", "precip_day", "precip"),
    "TEM": ("tmean", "tmax", "tmin"),
    "PRS": ("pressure", "pressure_max", "pressure_min"),
    "RHU": ("rh", "rh_min"),
    "WIN": ("wind", "wind_max", "wind_max_direction", "gust", "gust_direction"),
    "SSD": ("sunshine",),
    "EVP": ("pan_small", "pan_large"),
    "GST": ("ground_mean", "ground_max", "ground_min"),
}
_KEY_WIDTHS = (5, 5, 6, 7, 5, 3, 3)
_NAME = re.compile(rf"(?<![A-Z])({'|'.join(GROUPS)})(?![A-Z])")
_GAP = r"[ \t,;]+"
_LINE = re.compile(
    rf"[ \t]*\w{{5}}{_GAP}\d{{3,4}}{_GAP}\d{{4,5}}{_GAP}-?\d+{_GAP}\d{{4}}"
    rf"((?:{_GAP}-?\d+){{4,12}})\s*"
)
_BLOCK_BYTES = 1 << 24


def element_in_name(name: str) -> str | None:
    found = _NAME.findall(re.split(r"[/\\]", name.upper())[-1])
    return found[0] if len(set(found)) == 1 else None


def is_native(source: Source) -> bool:
    lines = [line for line in source.head_text(2000).splitlines() if line.strip()][:10]
    # The same numbers under a header are a table, whose columns say what they are.
    has_header = any(len(re.findall(r"[^\W\d]+", line)) > 7 for line in lines)
    if source.options.columns or (has_header and not month_in_name(source.name)):
        return False
    return any(_LINE.fullmatch(line) or _is_touching(line) for line in lines)


def read_native(source: Source) -> Iterator[WeatherRows]:
    told = source.options.element if source.options.element in GROUPS else None
    group = told or element_in_name(source.name) or _element_by_content(source)
    elements = GROUPS[group]
    source.understood |= {"element": group, "units": "tenths"}
    widths = np.array(_KEY_WIDTHS + (7,) * len(elements) + (2,) * len(elements))
    first = 1
    for content in _byte_blocks(source):
        fields, lines, bad, count, longest = _parse_lines(np.frombuffer(content, np.uint8), widths)
        if longest > LONGEST_LINE:
            raise RefusedFileError(
                f"a line is longer than the limit of {LONGEST_LINE:,} characters"
            )
        source.refuse_each(bad + first, f"it is not the {len(widths)} integers of a {group} line")
        yield _rows(source, elements, fields, lines + first)
        first += count


@cache
def _station_id(number: int) -> str:
    return np.base_repr(number, 36).zfill(_KEY_WIDTHS[0])


def _is_touching(line: str) -> bool:
    """Tell a line of fixed widths whose numbers have no space between them."""
    return len(line.rstrip()) in (43, 52, 61, 79) and bool(
        re.fullmatch(r"\w{5}[ \d-]{18} \d{4}[ \d-]+", line)
    )


def _byte_blocks(source: Source) -> Iterator[bytes]:
    if not source.head.isascii() or b"\0" in source.head:
        for _, lines in source.line_blocks():
            yield "\n".join([*lines, ""]).encode("ascii", "replace")
        return
    with source.path.open("rb") as stream:
        size = min(source.path.stat().st_size + 1, _BLOCK_BYTES)
        rest = b""
        while len(chunk := stream.read(size)) == size:
            end = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1) or size
            yield rest + chunk[:end]
            rest = chunk[end:]
        yield rest + chunk


def _element_by_content(source: Source) -> str:
    """Tell the element from the values, as four of the eight allow."""
    found = (_LINE.fullmatch(line) for line in source.head_text().splitlines()[:500])
    rows = [[int(n) for n in re.findall(r"-?\d+", line[1])[2:]] for line in found if line]
    width = int(np.median([len(row) for row in rows])) if rows else 0
    if width in (2, 10):
        return "SSD" if width == 2 else "WIN"
    if width == 6:
        values = np.array([row[:3] for row in rows if len(row) == 6])
        values = values[(values < 30000).all(axis=1)]
        if len(values) and (values[:, 0] > 4000).mean() > 0.9:
            return "PRS"
        if len(values) and (values[:, 0] + values[:, 1] == values[:, 2]).mean() > 0.9:
            return "PRE"
    raise RefusedFileError(
        "it is a V3.0 file, but neither its name nor its values tell the element; give it with "
        f"--element ({', '.join(GROUPS)})"
    )


def _rows(
    source: Source, elements: tuple[str, ...], fields: NDArray[Any], lines: NDArray[np.int64]
) -> WeatherRows:
    date = cells.calendar_days(fields[4], fields[5], fields[6])
    no_day = np.isnat(date), "year, month and day make no day of the calendar"
    ok = source.refuse_faulty(lines, [no_day, *cells.date_faults(date, source.today)])
    if not ok.all():
        fields, lines, date = fields[:, ok], lines[ok], date[ok]
    starts, coded = stays(fields[0], date, fields[1], fields[2], fields[3])
    numbers, stay_station = np.unique(coded.station, return_inverse=True)
    positions = coded._replace(
        station=stay_station,
        lat=from_ddmm(coded.lat, 90),
        lon=from_ddmm(coded.lon, 180),
        elevation_m=from_decimetres(coded.elevation_m),
    )
    ids = list(map(_station_id, numbers.tolist()))
    station = np.repeat(stay_station, np.diff(np.r_[starts, len(date)]))
    rows = WeatherRows.blank(ids, station, date, lines, positions=positions)
    for at, name in enumerate(elements, len(_KEY_WIDTHS)):
        add_element(source, rows, name, fields[at], fields[at + len(elements)], in_tenths=True)
    return checked(source, rows)


# Lines of integers are parsed by compiled code: the national history is some 17 GB of them.

_ID_LENGTH = 5
_LF, _CR, _SPACE, _MINUS, _ZERO, _A = 10, 13, 32, 45, 48, 97
_MOST_DIGITS = 8
_SHARED_FIELDS, _SHARED_BYTES = 6, 31


def _parse_lines(
    content: NDArray[np.uint8], widths: NDArray[np.int64]
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.int64], int, int]:
    """Read lines of a station id and integers, in fixed widths or else with separators.

    Return the fields by column, the lines (from 0) that they come from, the lines that could not
    be read, the number of lines, and the length of the longest.
    """
    most = len(content) // (2 * len(widths)) + 1
    fields = np.empty((len(widths), most), np.int32)
    lines = np.empty(most, np.int64)
    bad = np.empty(len(content) // 2 + 1, np.int32)
    good, faulty, count, longest = _parse(content, widths, fields, lines, bad)
    return fields[:, :good], lines[:good], bad[:faulty].astype(np.int64), count, longest


@kernel
def _parse(content: Any, widths: Any, fields: Any, lines: Any, bad: Any) -> tuple[int, ...]:
    size, length = len(content), widths.sum()
    start = good = faulty = count = longest = 0
    before = -1
    while start < size:
        end = start + length
        ends_there = end == size or (end < size and (content[end] == _LF or content[end] == _CR))
        if ends_there and _by_width(content, start, before, widths, fields, good):
            found, before = len(widths), start
        else:
            before = -1
            end = start
            while end < size and content[end] != _LF and content[end] != _CR:
                end += 1
            longest = max(longest, end - start)
            found = _by_separator(content, start, end, fields, good)
            padded = end - start > length and (content[start + length : end] == _SPACE).all()
            if (
                padded
                and found != len(widths)
                and _by_width(content, start, -1, widths, fields, good)
            ):
                found = len(widths)
        if found == len(widths):
            lines[good] = count
            good += 1
        elif found:
            bad[faulty] = count
            faulty += 1
        count += 1
        start = end + (
            2 if end + 1 < size and content[end] == _CR and content[end + 1] == _LF else 1
        )
    return good, faulty, count, longest


@kernel
def _by_width(content: Any, start: int, before: int, widths: Any, fields: Any, row: int) -> bool:
    """Read a line of fixed widths, and tell whether it is one.

    `before` is where the previous row starts, or -1. Up to the month it is mostly the same.
    """
    at, one = np.uint64(start), np.uint64(1)  # An unsigned index is not checked for its sign.
    differs = before < 0
    if not differs:
        for offset in range(_SHARED_BYTES):
            differs |= content[np.uint64(start + offset)] != content[np.uint64(before + offset)]
    if differs:
        fields[0, row] = _station(content, start)
        if fields[0, row] < 0:
            return False
    else:
        for column in range(_SHARED_FIELDS):
            fields[column, row] = fields[column, row - 1]
    at += np.uint64(_ID_LENGTH if differs else _SHARED_BYTES)
    for column in range(1 if differs else _SHARED_FIELDS, len(widths)):
        stop = at + np.uint64(widths[column])
        while at + one < stop and content[at] == _SPACE:
            at += one
        negative = content[at] == _MINUS and at + one < stop
        at += np.uint64(negative)
        value = 0
        while at < stop:
            digit = int(np.int64(content[at])) - _ZERO
            if digit < 0 or digit > 9:
                return False
            value = value * 10 + digit
            at += one
        fields[column, row] = -value if negative else value
    return True


@kernel
def _by_separator(content: Any, start: int, end: int, fields: Any, row: int) -> int:
    """Return how many integers the line has, or -1 if it has anything else."""
    while start < end and content[start] in (_SPACE, 9, 44, 59, 26, 0):
        start += 1
    if start == end:
        return 0
    if end - start <= _ID_LENGTH or _station(content, start + 1) >= 0:
        return -1
    fields[0, row] = _station(content, start)
    found, digits, value, sign = 1, 0, 0, 1
    for at in range(start + _ID_LENGTH, end + 1):
        byte = int(np.int64(content[at])) if at < end else _SPACE
        if _ZERO <= byte <= _ZERO + 9 and digits < _MOST_DIGITS:
            value, digits = value * 10 + byte - _ZERO, digits + 1
        elif byte == _MINUS and not digits and sign == 1:
            sign = -1
        elif byte in (_SPACE, 9, 44, 59, 26, 0) and (digits or sign == 1):
            if digits:
                if found == len(fields):
                    return -1
                fields[found, row] = sign * value
                found, digits, value, sign = found + 1, 0, 0, 1
        else:
            return -1
    return found if fields[0, row] >= 0 else -1


@kernel
def _station(content: Any, start: int) -> int:
    """Return an id such as 54511 or A1234 as a number in base 36, or -1."""
    value = 0
    for at in range(start, start + _ID_LENGTH):
        byte = int(np.int64(content[at]))
        if _ZERO <= byte <= _ZERO + 9:
            value = value * 36 + byte - _ZERO
        elif _A <= byte | 32 <= _A + 25:
            value = value * 36 + (byte | 32) - _A + 10
        else:
            return -1
    return value
