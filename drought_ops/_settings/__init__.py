"""Settings: `config.toml` in the home folder, each key overridden by `DROUGHT_OPS_<KEY>`."""

import os
import tomllib
from pathlib import Path
from typing import Any, Literal

import platformdirs
from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from drought_ops._errors import UsageError
from drought_ops._settings.alerts import AlertSettings
from drought_ops._settings.bulletin import BulletinSettings
from drought_ops._settings.indices import IndexSettings
from drought_ops._settings.inputs import InputSettings
from drought_ops._settings.operations import OperationSettings
from drought_ops._settings.regions import RegionSettings
from drought_ops._settings.risk import RiskSettings

_PREFIX = "DROUGHT_OPS_"


class Settings(
    IndexSettings,
    InputSettings,
    RiskSettings,
    AlertSettings,
    RegionSettings,
    BulletinSettings,
    OperationSettings,
    BaseSettings,
):
    """Exactly the values given. `load_settings` is what reads the file and the environment."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, extra="forbid", frozen=True
    )

    home: Path
    database_url: SecretStr | None = None
    language: Literal["zh", "en"] = "zh"
    workers: int = Field(default=min(os.cpu_count() or 1, 4), ge=1)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return (init_settings,)


def default_home() -> Path:
    given = os.environ.get(f"{_PREFIX}HOME")
    return (Path(given) if given else platformdirs.user_data_path("drought-ops")).expanduser()


def load_settings() -> Settings:
    home = default_home().absolute()
    config = home / "config.toml"
    try:
        environment = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise UsageError(f"A {_PREFIX} variable does not hold valid JSON: {error}") from None
    try:
        return Settings(**{**_read_config(config), **environment, "home": home})
    except ValidationError as error:
        # Pydantic's own message quotes the input, which may be a secret.
        problems = []
        for problem in error.errors():
            key = ".".join(str(part) for part in problem["loc"])
            name = key.split(".")[0]
            place = f"{_PREFIX}{name.upper()}" if name in environment else f"{config}: {key}"
            unknown = problem["type"] == "extra_forbidden"
            cause = "no such setting" if unknown else problem["msg"].removeprefix("Value error, ")
            problems.append(f"{place.removesuffix(': ')}: {cause}")
        raise UsageError("\n".join(problems)) from None


def _read_config(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return {}
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise UsageError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}") from None
