"""Airflow's configuration, as environment variables."""

from collections.abc import Mapping
from pathlib import Path

from sqlalchemy import URL

from drought_ops._files import resource_dir


def airflow_home(home: Path) -> Path:
    """Return Airflow's folder, which holds secrets and so is closed to other users."""
    folder = home / "airflow"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def variables(options: Mapping[str, object]) -> dict[str, str]:
    """Turn `section.option` names into Airflow's variables."""
    return {f"AIRFLOW__{k.replace('.', '__').upper()}": str(v) for k, v in options.items()}


def database_options(url: URL) -> dict[str, object]:
    """Return the options that lead Airflow to its own database."""

    def through(driver: str) -> str:
        return url.set(drivername=f"postgresql+{driver}").render_as_string(hide_password=False)

    return {
        "database.sql_alchemy_conn": through("psycopg2"),
        # Unlike asyncpg, this driver knows every option of libpq, such as sslmode.
        "database.sql_alchemy_conn_async": through("psycopg_async"),
    }


def environment(folder: Path, options: dict[str, object]) -> dict[str, str]:
    """Return the variables that put Airflow at home in `folder`, and on the project's DAGs."""
    ours = {
        "core.dags_folder": resource_dir("dags"),
        "core.load_examples": False,
        "core.default_timezone": "Asia/Shanghai",
        "logging.colored_console_log": False,
        "logging.base_log_folder": folder / "logs",
    }
    places = {"AIRFLOW_HOME": str(folder), "AIRFLOW_CONFIG": str(folder / "airflow.cfg")}
    return places | variables(ours | options)
