"""Numbers, station ids and dates, as people write them in a cell.

A function that parses one cell raises ValueError with the reason, which a reader reports.
"""

import math
import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

TRACE_CODE = 999990.0
MISSING_CODES = (32766, 32744, 999999, 999998, 99999, -9999, -999, -99.9, -999.9)

_BLANKS = re.compile(r"[-—/]*|na|#?n/a|nan|null|\\n|<na>|nat|缺[测失]?|无数据|missing")
_TRACES = frozenset(("t", "tr", "trace", "微量", "微"))
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '’])\d{3}(\1\d{3})*([.,]\d+)?")
_TIME = r"(?:[ t_]*(\d{1,2})(?:[:时](?:(\d\d)分?(?::?\d\d(?:\.\d+)?秒?)?)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"  # noqa: E501
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年 ] ?(\d\d?) ?[-/.月 ] ?(\d\d?)(?!\d) ?[日号]?" + _TIME)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?!\d)" + _TIME)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[ t_]?(\d\d):?(\d\d)?(?::?\d\d)?)?()(z)?(?:\.0+)?")
_NAMED_MONTH = [
    day + time
    for day in ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
    for time in ("", " %H:%M", " %H:%M:%S")
]
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")


def clean(cell: object) -> str:
    """Return a cell as trimmed text, with full-width characters made plain."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = cell.isoformat() if isinstance(cell, date) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_UNSEEN).replace("−", "-")
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):  # How exports keep Excel from altering a cell.
        text = text[2:-1]
    return text.strip("'").strip() if text.startswith("'") else text


def is_blank(text: str) -> bool:
    return _BLANKS.fullmatch(text.lower()) is not None


def comma_meaning(texts: list[str]) -> str | None:
    """Return what the other cells of a column show a comma to be, as in 1,013."""
    if any(
        "," in t and _NUMBER.fullmatch(t.replace(",", ".")) and not _EITHER_WAY.fullmatch(t)
        for t in texts
    ):
        return "decimal"
    return "thousands" if any("." in text for text in texts) else None


def number(text: str, comma: str | None = None, *, trace: bool = False) -> float:
    """Parse a number, NaN if blank. `comma` is as `comma_meaning` returns it."""
    text = text.lower().removesuffix("%").rstrip()
    if _NUMBER.fullmatch(text):
        return float(text)
    if is_blank(text):
        return math.nan
    if trace and text in _TRACES:
        return TRACE_CODE
    if _EITHER_WAY.fullmatch(text):
        if comma is None:
            raise ValueError(
                "may have a decimal comma or a thousands separator; save it with neither"
            )
        return float(text.replace(",", "." if comma == "decimal" else ""))
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != (grouped[3] or "x")[0]:
        text = text.replace(grouped[1], "")
    if _NUMBER.fullmatch(text := text.replace(",", ".")):
        return float(text)
    raise ValueError("is not a number")


def station_id(text: str) -> str:
    if is_blank(text):
        raise ValueError("is missing")
    if re.fullmatch(r"\d\.\d+E\+\d\d?", text.upper()):
        text = clean(float(text))
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text.upper())
    text = re.sub(r"^(\d\d)[, ](\d{3})$", r"\1\2", text)
    text = re.sub(r"^CHM000(\d{5})$", r"\1", text)
    if not re.fullmatch(r"[A-Z0-9][A-Z0-9_-]{0,59}", text) or text in ("INF", "INFINITY"):
        raise ValueError("is not a station id (letters, digits, - and _)")
    return text


def date_order(text: str) -> str | None:
    """For a date with the year last, return dmy, mdy or, if it reads both ways, either."""
    if not (found := _YEAR_LAST.fullmatch(text.lower())):
        return None
    first, second = int(found[1]), int(found[2])
    if first == second or min(first, second) > 12:
        return None
    return "dmy" if first > 12 else "mdy" if second > 12 else "either"


@lru_cache(maxsize=1 << 16)
def moment(text: str, order: str | None = None) -> datetime:
    """Return a date and time of day; it has a zone only if the text gives one."""
    text = text.lower()
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        year, month, day = found.groups()[:3]
    elif found := _YEAR_LAST.fullmatch(text):
        month, day, year = found.groups()[:3]
        if order != "mdy":
            month, day = day, month
    else:
        return _other_moment(text)
    hour, minute, half, zone = found.groups()[3:]
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    try:
        if hours > 24 or int(minute or 0) > 59:
            raise ValueError
        offset = "+00:00" if zone in ("z", "utc") else zone or ""
        start = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T00:00{offset}")
        return start + timedelta(hours=hours, minutes=int(minute or 0))
    except (ValueError, OverflowError):
        raise ValueError("is not a day of the calendar") from None


def is_date(text: str) -> bool:
    """Tell a written date. A spreadsheet's day number could as well be a station."""
    try:
        return len(text) >= 8 and not re.fullmatch(r"\d{5}\.\d+", text) and bool(moment(text))
    except ValueError:
        return bool(date_order(text))


def _other_moment(text: str) -> datetime:
    # Spreadsheets count days. Below 10000 the number is more likely a year.
    if re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(minutes=round(float(text) * 1440))
    for pattern in _NAMED_MONTH:
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), pattern)  # noqa: DTZ007
        except ValueError:
            continue
    raise ValueError("is missing" if is_blank(text) else "is not a date such as 2019-08-01")


# Columns of days

FIRST_YEAR = 1840
_MONTH_STARTS = np.arange("0001-01", "10000-02", dtype="M8[M]").astype("M8[D]").view(np.int64)


def calendar_days(year: NDArray[Any], month: Any, day: Any) -> NDArray[np.datetime64]:
    """Return the days of years, months and days of the month; NaT where these make none."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    at = np.where(valid, year * 12 + month - 13, 0)
    days = _MONTH_STARTS[at] + (day - 1)
    valid &= days < _MONTH_STARTS[at + 1]
    return np.where(valid, days, np.iinfo(np.int64).min).view("M8[D]")


def date_faults(
    days: NDArray[np.datetime64], today: date, subject: str = "the date "
) -> list[tuple[NDArray[np.bool_], str]]:
    """Return which days cannot have been observed, and why."""
    return [
        (days > np.datetime64(today), f"{subject}lies in the future"),
        (days < np.datetime64(f"{FIRST_YEAR}-01-01"), f"{subject}lies before {FIRST_YEAR}"),
    ]


def day_and_hour(utc: NDArray[np.datetime64]) -> tuple[NDArray[np.datetime64], NDArray[np.int16]]:
    """Return the day that ends at 20:00 Beijing time (12 UTC), and the hour in it from 0 to 23."""
    shifted = (utc + np.timedelta64(11 * 60 + 59, "m")).astype("M8[h]")
    return shifted.astype("M8[D]"), (shifted.view(np.int64) % 24).astype(np.int16)
