"""Crop calendars, irrigation schedules and event rules: data that users can override."""

import re
import tomllib
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

CropName = Literal["spring_maize", "winter_wheat", "summer_maize"]
StageName = Literal[
    "tillering", "overwintering", "greening", "jointing", "heading", "tasseling", "filling"
]
IndexName = Literal["cwdi_wp", "m_pdsi_scaled", "mci", "spei_3"]
CROPS_OF: dict[str, tuple[CropName, ...]] = {
    "spring_maize": ("spring_maize",),
    "wheat_maize": ("winter_wheat", "summer_maize"),
    "none": (),
}
# An observed stage date further from the calendar's belongs to another crop.
LARGEST_SHIFT_DAYS = 60


def day_slot(month_day: str) -> int:
    """Return the day of a 365-day year, from 0, for "MM-DD"."""
    return date.fromisoformat(f"2001-{month_day}").timetuple().tm_yday - 1


def _checked_month_day(text: str) -> str:
    if not re.fullmatch(r"\d\d-\d\d", text):
        raise ValueError('write a day as "MM-DD", such as "05-15"')
    day_slot(text)
    return text


MonthDay = Annotated[str, AfterValidator(_checked_month_day)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class CropCalendar(_Table):
    emergence: MonthDay
    maturity: MonthDay
    stages: dict[StageName, MonthDay]
    kc: dict[MonthDay, Annotated[float, Field(gt=0, le=2)]] = Field(min_length=1)
    kc_is_stepped: bool = False
    shallow_until: MonthDay
    critical: tuple[MonthDay, MonthDay]

    def age_days(self, month_day: str) -> int:
        """Return the days from emergence to a date; negative for one shortly before it."""
        age = (day_slot(month_day) - day_slot(self.emergence)) % 365
        length = (day_slot(self.maturity) - day_slot(self.emergence)) % 365
        return age if age <= (length + 365) // 2 else age - 365

    @model_validator(mode="after")
    def _has_a_season(self) -> Self:
        if not 30 <= self.age_days(self.maturity) <= 300:
            raise ValueError("maturity must come 30 to 300 days after emergence")
        return self


class IrrigationStage(_Table):
    stage: str
    window: tuple[MonthDay, MonthDay]
    quotas_mm: tuple[Annotated[float, Field(gt=0, le=300)], ...] = Field(min_length=1, max_length=8)
    threshold: float = Field(gt=0, le=1)

    @model_validator(mode="after")
    def _stays_in_one_year(self) -> Self:
        if self.window[0] > self.window[1]:
            raise ValueError("a window ends in the year that it starts; split it at 31 December")
        return self


class EventRule(_Table):
    threshold: float
    minor_steps: int = Field(default=0, ge=0)
    minor_severity: float | None = Field(default=None, ge=0)
    minor_runs_extend: bool = False
    must_reach: float | None = None
    end_steps: int = Field(ge=1)
    longest_gap_steps: int = Field(ge=0)
    peak_breaks: tuple[float, float, float, float] | None = None
    duration_breaks_days: tuple[float, float] | None = None
    severity_breaks: tuple[float, float, float] | None = None

    @model_validator(mode="after")
    def _grades_one_way(self) -> Self:
        table = (self.duration_breaks_days, self.severity_breaks)
        if not (all(table) if self.peak_breaks is None else not any(table)):
            raise ValueError("cwdi_wp takes duration and severity breaks; the others peak_breaks")
        if self.peak_breaks and list(self.peak_breaks) != sorted(self.peak_breaks, reverse=True):
            raise ValueError("peak_breaks must fall from light to extreme")
        if self.duration_breaks_days and list(self.duration_breaks_days) != sorted(
            self.duration_breaks_days
        ):
            raise ValueError("duration_breaks_days must rise")
        if self.severity_breaks and self.severity_breaks[1] > self.severity_breaks[2]:
            raise ValueError("the last of severity_breaks must not be below the second")
        return self


@cache
def _defaults() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def over_defaults(section: str, given: Any) -> Any:
    """Lay a user's entries over the defaults, key by key where an entry is a table."""
    if not isinstance(given, dict):
        return given
    merged = dict(_defaults()[section])
    for name, entry in given.items():
        both_tables = isinstance(entry, dict) and isinstance(merged.get(name), dict)
        merged[name] = {**merged[name], **entry} if both_tables else entry
    return merged
