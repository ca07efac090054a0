"""Settings: `config.toml` in the home folder, each key overridden by `DROUGHT_OPS_<KEY>`."""

import os
import tomllib
from pathlib import Path
from typing import Any, Literal

import platformdirs
from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from drought_ops._errors import UsageError
from drought_ops._settings import indices, inputs, operations, products

_PREFIX = "DROUGHT_OPS_"


class Settings(
    indices.IndexSettings,
    inputs.InputSettings,
    inputs.ServiceSettings,
    products.RiskSettings,
    products.OutlookSettings,
    products.AlertSettings,
    products.RegionSettings,
    products.BulletinSettings,
    operations.OperationSettings,
    operations.WebSettings,
    BaseSettings,
):
    """Exactly the values given. `load_settings` is what reads the file and the environment."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, extra="forbid", frozen=True
    )

    home: Path = Field(
        description="The folder for `config.toml`, `inbox/`, `archive/`, `rejected/`, "
        "`bulletins/` and the private database. Only `DROUGHT_OPS_HOME` sets it. "
        "Default: the platform's user data folder."
    )
    database_url: SecretStr | None = Field(
        default=None,
        description="The address of a PostGIS server. Unset, a private server runs under the "
        "home folder.",
    )
    language: Literal["zh", "en"] = Field(
        default="zh",
        description="`zh` or `en`, for bulletins, reports and alerts. Station names, and region"
        " names without an English form, stay as they were loaded.",
    )
    workers: int = Field(
        default_factory=lambda: min(os.cpu_count() or 1, 4),
        ge=1,
        description="Processes for large jobs; small ones use up to 3 threads. Default: the "
        "cores, up to 4.",
    )

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> tuple[Any, ...]:
        return (sources["init_settings"],)


def default_home() -> Path:
    given = os.environ.get(f"{_PREFIX}HOME")
    return (Path(given) if given else platformdirs.user_data_path("drought-ops")).expanduser()


def load_settings() -> Settings:
    home = default_home().absolute()
    return parse_settings(home, read_config(home))


def read_config(home: Path) -> bytes:
    try:
        return (home / "config.toml").read_bytes()
    except FileNotFoundError:
        return b""


def parse_settings(home: Path, content: bytes) -> Settings:
    """Return the settings of a `config.toml` with this content, under today's variables."""
    config = home / "config.toml"
    try:
        environment = EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise UsageError(f"A {_PREFIX} variable does not hold valid JSON: {error}") from None
    try:
        return Settings(**{**_parse_toml(config, content), **environment, "home": home})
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


def _parse_toml(path: Path, content: bytes) -> dict[str, Any]:
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise UsageError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}") from None
