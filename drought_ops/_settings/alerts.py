"""Who receives alerts."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator


class Recipient(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: SecretStr
    language: Literal["zh", "en"] | None = None
    provinces: tuple[str, ...] = ()
    min_grade: int = Field(default=1, ge=1, le=4)
    topics: frozenset[Literal["events", "operations"]] = frozenset({"events", "operations"})

    @field_validator("url")
    @classmethod
    def _has_scheme(cls, url: SecretStr) -> SecretStr:
        if "://" not in url.get_secret_value():
            raise ValueError("must be an Apprise address, such as wecombot://KEY")
        return url


class AlertSettings(BaseModel):
    recipients: dict[str, Recipient] = {}
