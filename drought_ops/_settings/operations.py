"""Settings of running the monitor: the DAGs, backups, `status` and the web monitor."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, SecretStr, field_validator
from pydantic_settings import NoDecode


class OperationSettings(BaseModel):
    daily_schedule: str = Field(
        default="30 8 * * *", description="The cron line of `drought_daily`, in Beijing time."
    )
    risk_schedule: str = Field(default="0 3 1 * *", description="That of `drought_risk`.")
    maintenance_schedule: str = Field(
        default="0 2 * * *", description="That of `drought_maintenance`."
    )
    retry_delay_s: int = Field(default=120, ge=0, description="The wait between a task's tries.")
    scheduler_port: int = Field(
        default=8080,
        ge=0,
        le=65535,
        description="The port of Airflow's web page. `--port` overrides it.",
    )
    airflow_database_url: SecretStr | None = Field(
        default=None,
        description="Another database for Airflow's tables, which maintenance trims. Default: one "
        "beside the monitor's.",
    )
    stale_after_days: int = Field(
        default=2,
        ge=1,
        description="The age of data beyond which `status` exits 1, and a feed counts as silent.",
    )
    backup_dir: Path = Field(
        default=Path("backups"),
        description="The folder of nightly backups. A relative path starts at the home folder.",
    )
    backups_kept: int = Field(
        default=7, ge=0, description="How many nightly backups are kept. 0 makes none."
    )
    restore_trial_days: int = Field(
        default=30,
        ge=0,
        le=36_500,
        description="The days between trial restores of the latest nightly backup. 0 makes none.",
    )
    verify_stations: int = Field(
        default=50, ge=0, description="How many stations are recomputed each night as a check."
    )

    @field_validator("daily_schedule", "risk_schedule", "maintenance_schedule")
    @classmethod
    def _is_cron(cls, schedule: str) -> str:
        from croniter import CroniterBadDateError, croniter

        if len(schedule.split()) != 5 or not croniter.is_valid(schedule):
            raise ValueError('must be a cron line of five fields, such as "30 8 * * *"')
        try:
            croniter(schedule).get_next()
        except CroniterBadDateError:
            raise ValueError("names a day that never comes") from None
        return schedule


class WebSettings(BaseModel):
    web_public: bool = Field(
        default=False,
        description="`true` lets anyone who reaches `serve` read it. Writing always needs a login.",
    )
    web_hosts: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(),
        description="The names or addresses, without a port, by which browsers reach `serve`. "
        "Loopback is always allowed.",
    )
    web_https: bool = Field(
        default=False,
        description="Set it behind a proxy with TLS, so that the login cookie is never sent "
        "unencrypted.",
    )
    web_query_limit_seconds: float = Field(
        default=15, ge=0.001, description="The time after which a reader's query is stopped."
    )

    @field_validator("web_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, given: Any) -> Any:
        return given.replace(",", " ").split() if isinstance(given, str) else given
