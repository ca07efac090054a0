"""The indices that make events, and the bases of a grade, as `indices.toml` declares them."""

import tomllib
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from drought_ops.science._crops import Declared
from drought_ops.science._published import EVENT_RULES

_STEPS = {
    "index_daily": ("day", 1.0),
    "index_weekly": ("week", 365.25 / 52),
    "index_monthly": ("month", 365.25 / 12),
}


class EventRule(Declared):
    threshold: float = Field(description="The value at which a step counts as dry.")
    minor_steps: int = Field(
        default=0, ge=0, description="A run no longer than this is minor, and starts no event."
    )
    minor_severity: float | None = Field(
        default=None,
        ge=0,
        description="If given, a minor run must also be no more severe than this.",
    )
    minor_runs_extend: bool = Field(
        default=False,
        description="A minor run may extend an event that has begun. Otherwise it is dropped.",
    )
    must_reach: float | None = Field(
        default=None, description="If given, a run counts only once it reaches this value."
    )
    end_steps: int = Field(
        ge=1,
        description="So many steps without drought end an event. Runs closer than that are pooled.",
    )
    longest_gap_steps: int = Field(ge=0, description="A longer gap in the data ends an event.")
    peak_breaks: tuple[float, float, float, float] | None = Field(
        default=None,
        description="The peak values at which light to extreme start. Give this, or the next two.",
    )
    duration_breaks_days: tuple[float, float] | None = Field(
        default=None, description="The two durations that part short, middling and long events."
    )
    severity_breaks: tuple[float, float, float] | None = Field(
        default=None,
        description="The severities above which a middling event is moderate, a long one "
        "severe, and a long one extreme.",
    )
    rarity_years: tuple[float, float, float] | None = Field(
        default=None,
        description="An event is moderate, severe or extreme when the station's baseline had one "
        "so severe only once in so many years.",
    )

    @model_validator(mode="after")
    def _grades_one_way(self) -> Self:
        table = (self.duration_breaks_days, self.severity_breaks)
        ways = [bool(way) for way in (self.peak_breaks, self.rarity_years, any(table))]
        if sum(ways) != 1 or any(table) != all(table):
            raise ValueError("give peak_breaks, or rarity_years, or duration and severity breaks")
        if self.rarity_years and [1, *self.rarity_years] != sorted([1, *self.rarity_years]):
            raise ValueError("rarity_years must rise from 1 or more")
        if self.peak_breaks and list(self.peak_breaks) != sorted(self.peak_breaks, reverse=True):
            raise ValueError("peak_breaks must fall from light to extreme")
        if (days := self.duration_breaks_days) and list(days) != sorted(days):
            raise ValueError("duration_breaks_days must rise")
        if self.severity_breaks and self.severity_breaks[1] > self.severity_breaks[2]:
            raise ValueError("the last of severity_breaks must not be below the second")
        return self


class EventIndex(Declared):
    """The top of `indices.toml` explains the fields. Users can change `rule` alone."""

    table: Literal["index_daily", "index_weekly", "index_monthly"]
    column: str
    dry_side: Literal["below", "above"]
    is_within_season: bool = False
    stations: Literal["all", "named_by_crop"] = "all"
    leads: Literal["cropland", "other_land"] | None = None
    symbol: str
    name_zh: str
    name_en: str
    drought_zh: str
    drought_en: str
    rule: EventRule

    @property
    def step(self) -> str:
        return _STEPS[self.table][0]

    @property
    def step_days(self) -> float:
        return _STEPS[self.table][1]

    @model_validator(mode="after")
    def _is_graded_on_its_dry_side(self) -> Self:
        if (self.dry_side == "below") != (self.rule.severity_breaks is None):
            raise ValueError("severity_breaks grade an index that is dry above its threshold")
        return self


class Basis(Declared):
    code: int
    name_zh: str
    name_en: str


_DECLARED: dict[str, Any] = tomllib.loads(
    Path(__file__).with_name("indices.toml").read_text("utf-8")
)
EVENT_INDICES = {
    name: EventIndex(**{"rule": EVENT_RULES.get(name), **entry})
    for name, entry in _DECLARED["indices"].items()
}
BASES = {name: Basis(**entry) for name, entry in _DECLARED["bases"].items()}
LEADING: dict[str, str] = {
    index.leads: name for name, index in EVENT_INDICES.items() if index.leads
}
