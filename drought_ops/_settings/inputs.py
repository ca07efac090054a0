"""Settings of files, the inbox and the CMA service."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, SecretStr, field_validator
from pydantic_settings import NoDecode


class InputSettings(BaseModel):
    column_names: dict[str, str] = {}
    soil_tie_km: float = Field(default=30.0, ge=0, le=200)
    inbox_quiet_seconds: float = Field(default=5.0, ge=0, le=3600)
    max_file_mb: int = Field(default=8_000, ge=1)
    max_unpacked_mb: int = Field(default=64_000, ge=1)

    cma_url: str | None = None
    cma_service: Literal["cmadaas", "cimiss"] = "cmadaas"
    cma_user: str | None = None
    cma_password: SecretStr | None = None
    cma_stations: Annotated[tuple[str, ...], NoDecode] = ()
    cma_admin_codes: Annotated[tuple[str, ...], NoDecode] = ()
    cma_soil: bool = True
    cma_soil_stations: Annotated[tuple[str, ...], NoDecode] = ()
    cma_trailing_days: int = Field(default=7, ge=1, le=366)
    cma_catch_up_days: int = Field(default=366, ge=1)
    cma_timeout_seconds: float = Field(default=120.0, gt=0)
    cma_retries: int = Field(default=4, ge=0, le=10)
    cma_backoff_seconds: float = Field(default=2.0, ge=0)

    @field_validator("cma_stations", "cma_soil_stations", "cma_admin_codes", mode="before")
    @classmethod
    def _split_ids(cls, given: Any) -> Any:
        if isinstance(given, str | int):
            return re.findall(r"\w+", str(given))
        return [str(item) for item in given] if isinstance(given, list) else given

    @field_validator("cma_url")
    @classmethod
    def _is_plain_address(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s?#]*)?", url):
            raise ValueError("write it as http://host:port, without a user, password or query")
        return url
