"""Settings of what comes in: files, the inbox, the CMA service, Open-Meteo and NASA POWER."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field, SecretStr, field_validator
from pydantic_settings import NoDecode

GridSource = Literal["open-meteo", "power"]
ForecastSource = Literal["open-meteo", "open-meteo-ensemble"]


def _plain_address(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s?#]*)?", url):
        raise ValueError("write it as http://host:port, without a user, password or query")
    return url


_Address = Annotated[str, AfterValidator(_plain_address)]


class InputSettings(BaseModel):
    column_names: dict[str, str] = Field(
        default={}, description="Your files' headers, and the columns that they mean."
    )
    soil_tie_km: float = Field(
        default=30.0,
        ge=0,
        le=200,
        description="How far a soil site may be from its weather station. It applies from the "
        "next load.",
    )
    inbox_quiet_seconds: float = Field(
        default=5.0,
        ge=0,
        le=3600,
        description="How long a file in the inbox must have been unchanged before it is taken.",
    )
    inbox_unended_seconds: float | None = Field(
        default=None,
        ge=0,
        description="The same for text with no final line end, whose writer may have paused. "
        "Default: 360 times `inbox_quiet_seconds`, which is half an hour.",
    )
    max_file_mb: int = Field(default=8_000, ge=1, description="The largest file that is read.")
    max_unpacked_mb: int = Field(
        default=64_000, ge=1, description="The most that one archive may unpack to."
    )

    cma_url: _Address | None = Field(
        default=None,
        description="The address of the CMA service. With it set, `run` fetches first.",
    )
    cma_service: Literal["cmadaas", "cimiss"] = Field(
        default="cmadaas", description="`cmadaas` or `cimiss`."
    )
    cma_user: str | None = Field(default=None, description="Your user name at the service.")
    cma_password: SecretStr | None = Field(
        default=None, description="Your password at the service."
    )
    cma_stations: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(), description="The stations to fetch. Default: the known stations."
    )
    cma_admin_codes: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(),
        description="Areas to fetch instead. With no stations known or named, the whole country"
        " is fetched.",
    )
    cma_station_levels: Annotated[tuple[str, ...], NoDecode] = Field(
        default=("011", "012", "013"),
        description="The levels of station that a fetch by area takes. The default is the national "
        "stations; `all` adds the regional automatic ones.",
    )
    cma_soil: bool = Field(default=True, description="Whether to fetch soil moisture too.")
    cma_soil_stations: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(), description="Where to fetch soil moisture. Default: the same stations."
    )
    cma_trailing_days: int = Field(
        default=7, ge=1, le=366, description="The recent days that each fetch reads again."
    )
    cma_catch_up_days: int = Field(
        default=366,
        ge=1,
        description="How far the first fetch reaches back to join the weather already loaded.",
    )
    cma_timeout_seconds: float = Field(
        default=120.0, gt=0, description="How long to wait for each request."
    )
    cma_retries: int = Field(
        default=4, ge=0, le=10, description="How often a failed request is tried again."
    )
    cma_backoff_seconds: float = Field(
        default=2.0, ge=0, description="The wait before the first retry. It doubles each time."
    )

    @field_validator("cma_stations", "cma_soil_stations", "cma_admin_codes", mode="before")
    @classmethod
    def _split_ids(cls, given: Any) -> Any:
        if isinstance(given, str | int):
            return re.findall(r"\w+", str(given))
        return [str(item) for item in given] if isinstance(given, list) else given

    @field_validator("cma_station_levels", mode="before")
    @classmethod
    def _are_levels(cls, given: Any) -> Any:
        levels = [level.zfill(3) for level in re.findall(r"\w+", str(given).lower())]
        if not all(re.fullmatch(r"\d{3}|all", level) for level in levels):
            raise ValueError("write codes such as 011, or all")
        return levels


class ServiceSettings(BaseModel):
    """Open-Meteo and NASA POWER. Neither is called unless it is asked for."""

    gridded_source: GridSource | None = Field(
        default=None,
        description="`power` or `open-meteo`. With it set, `run` keeps that source's stations "
        "current.",
    )
    forecast_source: ForecastSource | None = Field(
        default=None,
        description="`open-meteo` or `open-meteo-ensemble`. With it set, `run` fetches a forecast.",
    )
    open_meteo_forecast_model: str | None = Field(
        default=None, description="The model of a single forecast. Default: the service's choice."
    )
    open_meteo_ensemble_model: str = Field(
        default="ecmwf_ifs025_ensemble", description="The model of an ensemble forecast."
    )
    open_meteo_forecast_url: _Address = Field(
        default="https://api.open-meteo.com", description="The address of single forecasts."
    )
    open_meteo_ensemble_url: _Address = Field(
        default="https://ensemble-api.open-meteo.com", description="The address of ensembles."
    )
    open_meteo_archive_url: _Address = Field(
        default="https://archive-api.open-meteo.com", description="The address of past weather."
    )
    power_url: _Address = Field(
        default="https://power.larc.nasa.gov", description="The address of NASA POWER."
    )
    open_meteo_calls_per_minute: int = Field(
        default=600, ge=1, description="Open-Meteo's limit for a minute, as it counts calls."
    )
    open_meteo_calls_per_hour: int = Field(default=5_000, ge=1, description="The same for an hour.")
    open_meteo_calls_per_day: int = Field(default=10_000, ge=1, description="The same for a day.")
    power_calls_per_minute: int = Field(
        default=30, ge=1, description="The most requests to NASA POWER in a minute."
    )
    service_timeout_seconds: float = Field(
        default=120.0, gt=0, description="How long to wait for a reply of either service."
    )
    service_retries: int = Field(
        default=2, ge=0, le=10, description="How often a failed request to either is tried again."
    )
    service_backoff_seconds: float = Field(
        default=2.0, ge=0, description="The wait before the first retry. It doubles each time."
    )
