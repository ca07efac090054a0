"""Settings that shape the indices and events."""

import re
from typing import Annotated, Any

from pydantic import Field, field_validator
from pydantic_settings import NoDecode

from drought_ops._settings import grade_methods
from drought_ops._settings.croppings import CropSettings
from drought_ops._settings.event_indices import EVENT_INDICES, EventRule
from drought_ops.science import _published
from drought_ops.science._crops import PROVINCE, IrrigationStage, over_defaults

MIN_BASELINE_YEARS = 20
AUTO = "auto"  # The schedule that waters on demand, unless config.toml has one of that name.

_Positive = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Four = tuple[_Positive, _Positive, _Positive, _Positive]
_Monthly = Annotated[tuple[_Positive, ...], Field(min_length=12, max_length=12)]


class IndexSettings(CropSettings):
    baseline: Annotated[tuple[int, int], NoDecode] = Field(
        default=(1991, 2020),
        description='The first and last year that define what is normal, such as `"1991-2020"`.',
    )
    grade_method: grade_methods.MethodName = Field(
        default=grade_methods.DEFAULT_METHOD.name,
        description=f"What gives a station its grade: {grade_methods.describe_methods()}.",
    )
    monthly_uses_corrected_precip: bool = Field(
        default=False,
        description="Monthly indices use gauge-corrected precipitation, as He et al. do.",
    )
    irr_pdsi_k_floor: bool = Field(
        default=True,
        description="Keeps the weight K′ of `irr_pdsi` at 0.5 or more. `false` gives eq. 18 as "
        "printed.",
    )

    wetting_rain_mm: _Positive = Field(
        default=_published.WETTING_RAIN_MM,
        description="The gauge's wetting loss on a day of rain. *Unconfirmed.*",
    )
    wetting_snow_mm: _Positive = Field(
        default=_published.WETTING_SNOW_MM, description="The same for snow. *Unconfirmed.*"
    )
    wetting_mixed_mm: _Positive = Field(
        default=_published.WETTING_MIXED_MM,
        description="The same for rain and snow mixed. *Unconfirmed.*",
    )
    gauge_wind_height_m: float = Field(
        default=10.0,
        ge=0.5,
        le=100,
        description="The height of the wind in the gauge's catch ratio. *Unconfirmed.*",
    )

    cwdi_weights: tuple[_Positive, _Positive, _Positive, _Positive, _Positive] = Field(
        default=_published.CWDI_WEIGHTS,
        description="The weights of CWDI's five ten-day deficits, newest first. *Unconfirmed.*",
    )
    cwdi_breaks: _Four = Field(
        default=_published.CWDI_BREAKS,
        description="The CWDI anomalies at which light to extreme drought start. *Unconfirmed.*",
    )
    cwdi_critical_breaks: _Four = Field(
        default=_published.CWDI_CRITICAL_BREAKS,
        description="The same in a crop's water-critical stage. *Unconfirmed.*",
    )
    rsm_seedling_factor: float = Field(
        default=_published.RSM_SEEDLING_FACTOR,
        ge=0.5,
        le=2,
        description="The factor on relative soil moisture in the first stage.",
    )
    rsm_critical_factor: float = Field(
        default=_published.RSM_CRITICAL_FACTOR,
        ge=0.5,
        le=2,
        description="The same in the water-critical stage.",
    )
    mci_weights_north: _Four = Field(
        default=_published.MCI_WEIGHTS_NORTH,
        description="MCI's weights a, b, c and d in the north and west. *Unconfirmed.*",
    )
    mci_weights_south: _Four = Field(
        default=_published.MCI_WEIGHTS_SOUTH, description="The same in the south. *Unconfirmed.*"
    )
    mci_ka: dict[str, _Monthly] = Field(
        default={},
        validate_default=True,
        description="MCI's seasonal factor: twelve monthly values for each province, by its "
        "short Chinese name. By default it is 0 in winter in the far north and west, and "
        "1 elsewhere. *Unconfirmed.*",
    )

    schedules: dict[str, tuple[IrrigationStage, ...]] = Field(
        default={},
        validate_default=True,
        description="Irrigation schedules, each a list of `[[schedules.NAME]]`, for the site "
        "table to name. One with the name of a shipped schedule replaces it.",
    )
    event_rules: dict[str, EventRule] = Field(
        default={},
        validate_default=True,
        description="How each index makes events, as `[event_rules.INDEX]`. An entry overrides "
        "only the keys that it gives. Lengths count the index's own steps: days, "
        "weeks or months. MCI's shipped breaks are *unconfirmed*.",
    )

    @property
    def method(self) -> grade_methods.GradeMethod:
        return grade_methods.GRADE_METHODS[self.grade_method]

    def is_on_demand(self, schedule: str | None) -> bool:
        return schedule == AUTO and AUTO not in self.schedules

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
            if not PROVINCE.fullmatch(province):
                raise ValueError(f"give {province} by its short Chinese name, such as 河北")
        return {**_published.MCI_KA, **table}

    @field_validator("schedules", mode="before")
    @classmethod
    def _with_shipped_schedules(cls, given: Any) -> Any:
        return over_defaults(_published.SCHEDULES, given)

    @field_validator("event_rules", mode="before")
    @classmethod
    def _with_shipped_rules(cls, given: Any) -> Any:
        if isinstance(given, dict) and (unknown := given.keys() - EVENT_INDICES):
            raise ValueError(f"{min(unknown)} is none of {', '.join(EVENT_INDICES)}")
        return over_defaults({n: i.rule.model_dump() for n, i in EVENT_INDICES.items()}, given)
