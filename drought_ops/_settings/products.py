"""Settings of what is made from the indices: risk, outlooks, alerts, regions and bulletins."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator
from pydantic_settings import NoDecode

from drought_ops._settings.event_indices import EVENT_INDICES

Kind = Literal["daily", "weekly", "season"]
Format = Literal["html", "pdf", "docx", "xlsx", "json"]


class RiskSettings(BaseModel):
    risk_model: Literal["best", "paper"] = Field(
        default="best",
        description="`best` chooses each distribution by its fit. `paper` forces the model of "
        "Zhang et al. (2022): exponential durations on a continuous scale, gamma "
        "severities, Clayton's copula and no truncation.",
    )
    risk_bootstrap_samples: int = Field(
        default=200, ge=50, le=5000, description="The number of samples behind each interval."
    )


class OutlookSettings(BaseModel):
    forecast_members_days: int = Field(
        default=30,
        ge=7,
        le=36500,
        description="Days for which an issue keeps all its members in the database. After that it "
        "keeps its first, and the others are in the archived file alone.",
    )
    forecast_stale_days: int = Field(
        default=3,
        ge=0,
        le=45,
        description="An issue more than this many days before the data day is stale, and the "
        "outlook uses climatology.",
    )
    forecast_half_trust_days: float = Field(
        default=7,
        gt=0,
        allow_inf_nan=False,
        description="The lead at which a forecast and climatology weigh the same.",
    )
    outlook_kept_days: int = Field(
        default=400,
        ge=60,
        le=36500,
        description="Nightly upkeep removes outlooks and irrigation advice that are more than this "
        "many days older than the latest indices. Their scores stay in `forecast_skill`.",
    )
    irrigation_turn_mm: float = Field(
        default=60,
        ge=10,
        le=400,
        description="The most water that advice asks of one turn on dry land.",
    )
    outlook_alert_probability: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Alert when a station's chance of reaching severe within a week is at least "
        "this, such as 0.6. Unset, no such alert is raised.",
    )


class Recipient(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: SecretStr = Field(
        description="An Apprise address: `mailto://`, `mailtos://`, `wecombot://KEY`, "
        "`dingtalk://SECRET@TOKEN`, or `json://host/path` and `jsons://` for a "
        "webhook."
    )
    language: Literal["zh", "en"] | None = Field(
        default=None, description="`zh` or `en`. Default: the setting `language`."
    )
    provinces: tuple[str, ...] = Field(
        default=(),
        description="Only droughts of stations and regions in these, written `河北`, `Hebei` "
        "or `130000`. Default: all.",
    )
    min_grade: int = Field(
        default=1,
        ge=1,
        le=4,
        description="Only events of this grade or worse, from 1 for light to 4 for extreme.",
    )
    indices: tuple[str, ...] = Field(
        default=(),
        description='Only events of these indices, such as `["root_zone", "mci"]`. Default: '
        "`root_zone`, and the others only at a station that has no root-zone index. With "
        "`grade_method` `m_pdsi`: all but `root_zone`.",
    )
    topics: frozenset[Literal["events", "regions", "operations"]] = Field(
        default=frozenset({"events", "operations"}),
        description="Which alerts to send. `events`: the droughts of regions and of stations. "
        "`regions`: those of regions alone. `operations`: the monitor's own failures.",
    )
    levels: tuple[str, ...] = Field(
        default=(),
        description='Only regions of these levels, such as `["prefecture"]`. Default: the '
        "regions that lie in no larger loaded one.",
    )

    @field_validator("url")
    @classmethod
    def _has_scheme(cls, url: SecretStr) -> SecretStr:
        if "://" not in url.get_secret_value():
            raise ValueError("must be an Apprise address, such as wecombot://KEY")
        return url

    @field_validator("indices")
    @classmethod
    def _are_indices(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in names if name not in EVENT_INDICES]:
            raise ValueError(f"{unknown[0]} is not one of {', '.join(EVENT_INDICES)}")
        return names


class AlertSettings(BaseModel):
    recipients: dict[str, Recipient] = Field(
        default={}, description="Who receives alerts, each as `[recipients.NAME]`."
    )


class RegionSettings(BaseModel):
    region_reach_km: float = Field(
        default=100.0,
        ge=1,
        le=1000,
        description="How far a station speaks for the land, in area shares and grids.",
    )
    grid_step_deg: float = Field(
        default=0.05, ge=0.005, le=5, description="The size of a grid cell."
    )
    process_dry_threshold: float = Field(
        default=-0.5,
        ge=-5,
        lt=0,
        description="A region's day is dry when its mean index is at or below this. Like the "
        "other settings of regional processes, it is unconfirmed against QX/T 597-2021.",
    )
    process_must_reach: float = Field(
        default=-1.0, ge=-5, lt=0, description="A process holds a day at or below this."
    )
    process_dry_days: int = Field(
        default=15, ge=1, le=365, description="A process holds this many dry days in a row."
    )
    process_end_days: int = Field(
        default=5,
        ge=1,
        le=60,
        description="This many days in a row that are not dry end a process.",
    )
    process_longest_gap_days: int = Field(
        default=30, ge=0, le=365, description="More days in a row without data end a process."
    )
    process_least_coverage_pct: float = Field(
        default=50.0,
        gt=0,
        le=100,
        description="With data for less of a region than this, a day is neither dry nor wet.",
    )
    process_grade_percentiles: tuple[float, float, float] = Field(
        default=(50.0, 80.0, 95.0),
        description="The percentiles of a region's ended processes at which grades 1, 2 and 3 end.",
    )
    patch_least_area_km2: float = Field(
        default=10_000.0,
        ge=0,
        description="A patch of drought with less land, or cropland, than this is not tracked.",
    )
    patch_least_stations: int = Field(
        default=3, ge=1, description="A patch of fewer stations than this is not tracked."
    )

    @field_validator("process_grade_percentiles")
    @classmethod
    def _percentiles_rise(cls, given: tuple[float, float, float]) -> tuple[float, float, float]:
        if not 0 < given[0] < given[1] < given[2] < 100:
            raise ValueError("the three must rise, and lie between 0 and 100")
        return given


class BulletinSettings(BaseModel):
    bureau_name: str | None = Field(
        default=None, description="Your bureau's name, printed above a bulletin's title."
    )
    bureau_name_en: str | None = Field(default=None, description="The same for English bulletins.")
    bureau_logo: Path | None = Field(
        default=None,
        description="A PNG or JPEG. A relative path starts at the home folder; keep it in "
        "`templates/`, which backups hold.",
    )
    map_approval_number: str | None = Field(
        default=None,
        description="The 审图号 to print on every map. Without it, every map is marked for "
        "internal use.",
    )
    bulletin_region: str | None = Field(
        default=None,
        description="Limits bulletins to a province (`河北`, `Hebei`) or to a loaded region, by "
        "name or id. A region with no station takes those whose cells reach it. "
        "`--region` overrides it.",
    )
    bulletin_formats: Annotated[tuple[Format, ...], NoDecode, Field(min_length=1)] = Field(
        default=("html", "json"),
        description="The files to write, out of `html`, `pdf`, `docx`, `xlsx` and `json`.",
    )

    @field_validator("bulletin_region", mode="before")
    @classmethod
    def _code_as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("bulletin_formats", mode="before")
    @classmethod
    def _split_formats(cls, given: Any) -> Any:
        return given.replace(",", " ").split() if isinstance(given, str) else given
