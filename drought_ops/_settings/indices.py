"""Settings that shape the indices and events."""

import re
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationInfo, field_validator, model_validator
from pydantic_settings import NoDecode

from drought_ops._settings.agronomy import (
    CropCalendar,
    CropName,
    EventRule,
    IndexName,
    IrrigationStage,
    day_slot,
    over_defaults,
)

MIN_BASELINE_YEARS = 20

_Positive = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Four = tuple[_Positive, _Positive, _Positive, _Positive]
_Monthly = Annotated[tuple[_Positive, ...], Field(min_length=12, max_length=12)]


class IndexSettings(BaseModel):
    baseline: Annotated[tuple[int, int], NoDecode] = (1991, 2020)
    monthly_uses_corrected_precip: bool = False
    irr_pdsi_k_floor: bool = True

    wetting_rain_mm: _Positive = 0.23
    wetting_snow_mm: _Positive = 0.30
    wetting_mixed_mm: _Positive = 0.29
    gauge_wind_height_m: float = Field(default=10.0, ge=0.5, le=100)

    cwdi_weights: tuple[_Positive, _Positive, _Positive, _Positive, _Positive] = (
        0.30,
        0.25,
        0.20,
        0.15,
        0.10,
    )
    cwdi_breaks: _Four = (40, 55, 70, 85)
    cwdi_critical_breaks: _Four = (35, 50, 65, 80)
    mci_weights_north: _Four = (0.3, 0.5, 0.3, 0.2)
    mci_weights_south: _Four = (0.5, 0.6, 0.2, 0.1)
    mci_ka: dict[str, _Monthly] = {}

    crops: dict[CropName, CropCalendar] = Field(default={}, validate_default=True)
    schedules: dict[str, tuple[IrrigationStage, ...]] = Field(default={}, validate_default=True)
    event_rules: dict[IndexName, EventRule] = Field(default={}, validate_default=True)

    @field_validator("baseline", mode="before")
    @classmethod
    def _split_years(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if not (years := re.fullmatch(r"\s*(\d{4})\s*[-–]\s*(\d{4})\s*", given)):
            raise ValueError("write the first and last year, such as 1991-2020")
        return years.groups()

    @field_validator("baseline")
    @classmethod
    def _long_enough(cls, years: tuple[int, int]) -> tuple[int, int]:
        if years[1] - years[0] + 1 < MIN_BASELINE_YEARS or years[0] < 1800 or years[1] > 2200:
            raise ValueError(f"give at least {MIN_BASELINE_YEARS} years, such as 1991-2020")
        return years

    @field_validator("cwdi_breaks", "cwdi_critical_breaks")
    @classmethod
    def _rising(cls, breaks: tuple[float, ...]) -> tuple[float, ...]:
        if list(breaks) != sorted(breaks):
            raise ValueError("the breaks must rise from light to extreme")
        return breaks

    @field_validator("mci_ka")
    @classmethod
    def _by_short_name(cls, table: dict[str, _Monthly]) -> dict[str, _Monthly]:
        for province in table:
            if not re.fullmatch(r"[\u4e00-\u9fff]{2}|内蒙古|黑龙江", province):
                raise ValueError(f"give {province} by its short Chinese name, such as 河北")
        return table

    @field_validator("crops", "schedules", "event_rules", mode="before")
    @classmethod
    def _with_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        return over_defaults(str(info.field_name), given)

    @model_validator(mode="after")
    def _crops_take_turns(self) -> Self:
        wheat, maize = self.crops["winter_wheat"], self.crops["summer_maize"]
        days = (wheat.maturity, maize.emergence, maize.maturity, wheat.emergence)
        ages = [(day_slot(day) - day_slot(wheat.maturity)) % 365 for day in days]
        if ages != sorted(set(ages)):
            raise ValueError("crops: summer_maize must fit between two crops of winter_wheat")
        return self
