"""Settings of the bulletins: whose they are, what they cover, and the files that they make."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, field_validator
from pydantic_settings import NoDecode

Kind = Literal["daily", "weekly", "season"]
Format = Literal["html", "pdf", "docx", "xlsx", "json"]


class BulletinSettings(BaseModel):
    bureau_name: str | None = None
    bureau_name_en: str | None = None
    bureau_logo: Path | None = None
    map_approval_number: str | None = None
    bulletin_region: str | None = None
    bulletin_formats: Annotated[tuple[Format, ...], NoDecode, Field(min_length=1)] = (
        "html",
        "json",
    )

    @field_validator("bulletin_region", mode="before")
    @classmethod
    def _code_as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("bulletin_formats", mode="before")
    @classmethod
    def _split_formats(cls, given: Any) -> Any:
        return given.replace(",", " ").split() if isinstance(given, str) else given
