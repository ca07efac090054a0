"""What every part of a bulletin's facts shares: counting, rounding, and the days compared."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

from drought_ops._settings.grade_methods import FIRST_METHOD, GRADE_METHODS, GradeMethod
from drought_ops.science._calendar import week_start

Row = dict[str, Any]  # A part of the facts. Its keys are released, as JSON and to templates.

GRADES = (0, 1, 2, 3, 4)
MODERATE = 2
METEOROLOGICAL = "mci"


def method_of(facts: Row) -> GradeMethod:
    """Return the method of a bulletin's grades. The oldest frozen facts name none."""
    return GRADE_METHODS[facts.get("grade_method", FIRST_METHOD.name)]


def by_grade(grades: Iterable[int | None]) -> list[int]:
    """Count grades 0 to 4, then no data: the order of every such list in the facts."""
    counts = Counter(grades)
    return [counts[grade] for grade in (*GRADES, None)]


def at_least(row: Mapping[str, Any], grade: int, key: str = "grade") -> bool:
    return row[key] is not None and row[key] >= grade


def rounded(value: float | None, decimals: int = 1) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(float(value), decimals) + 0.0


def mean(values: Iterable[float | None], decimals: int = 1) -> float | None:
    known = [value for value in values if value is not None]
    return rounded(math.fsum(known) / len(known), decimals) if known else None


def iso(day: Any) -> str:
    """Write a date or a timestamp as YYYY-MM-DD."""
    return date.isoformat(day)


def grouped(stations: Iterable[Row], key: str = "place") -> dict[str | None, list[Row]]:
    groups = defaultdict(list)
    for station in stations:
        groups[station[key]].append(station)
    return groups


def main_places(stations: Iterable[Row]) -> list[str]:
    """Return the places that hold these stations, those with the most first."""
    counts = Counter(station["place"] for station in stations if station["place"])
    return [place for place, _ in counts.most_common()]


def week_of(day: date) -> tuple[date, date]:
    """Return the first and last day of one of the year's 52 fixed weeks."""
    first = week_start(day)
    is_last = (first + timedelta(days=13)).year > day.year
    return first, date(day.year, 12, 31) if is_last else first + timedelta(days=6)


def finished_week(day: date) -> tuple[date, date]:
    """Return the latest week that is over when a day ends."""
    first_unfinished, _ = week_of(day + timedelta(days=1))
    return week_of(first_unfinished - timedelta(days=1))


def year_before(day: date) -> date:
    return in_year(day, day.year - 1)


def in_year(day: date, year: int) -> date:
    return date(year, day.month, min(day.day, 28) if day.month == 2 else day.day)
