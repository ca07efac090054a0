from pathlib import Path

from pydantic import BaseModel, Field, SecretStr, field_validator


class OperationSettings(BaseModel):
    """Settings of the DAGs, the scheduler, backups and `status`."""

    daily_schedule: str = "30 8 * * *"
    risk_schedule: str = "0 3 1 * *"
    maintenance_schedule: str = "0 2 * * *"
    retry_delay_s: int = Field(default=120, ge=0)
    scheduler_port: int = Field(default=8080, ge=0, le=65535)
    airflow_database_url: SecretStr | None = None
    stale_after_days: int = Field(default=2, ge=1)
    backup_dir: Path = Path("backups")
    backups_kept: int = Field(default=7, ge=0)
    verify_stations: int = Field(default=50, ge=0)

    @field_validator("daily_schedule", "risk_schedule", "maintenance_schedule")
    @classmethod
    def _is_cron(cls, schedule: str) -> str:
        from croniter import croniter

        if len(schedule.split()) != 5 or not croniter.is_valid(schedule):
            raise ValueError('must be a cron line of five fields, such as "30 8 * * *"')
        return schedule
