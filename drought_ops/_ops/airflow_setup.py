"""Airflow's folder, configuration and own tables."""

import os
import subprocess
import sys
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

from sqlalchemy import URL

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._files import resource_dir
from drought_ops._settings import Settings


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


def trim_airflow_tables(settings: Settings) -> str:
    """Delete the records of runs whose logs are gone too, and return Airflow's account of it.

    Airflow gives a task no way into its database, so `scheduler` and Compose name that in
    `airflow_database_url`. Without it, the Airflow is someone else's, and is left alone.
    """
    from drought_ops._pipeline.maintenance import LOG_DAYS
    from drought_ops._store.db.connection import parse_url

    if settings.airflow_database_url is None:
        return "airflow_database_url is not set, so Airflow's tables are left alone."
    url = parse_url(settings.airflow_database_url, "airflow_database_url")
    before = _clock.now() - timedelta(days=LOG_DAYS)
    options = ["--skip-archive", "--yes", "--error-on-cleanup-failure"]
    options += ["--clean-before-timestamp", before.isoformat()]
    done = subprocess.run(
        [sys.executable, "-m", "airflow", "db", "clean", *options],
        env=os.environ | variables(database_options(url)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise DroughtOpsError(f"`airflow db clean` failed:\n{done.stdout[-2000:].strip()}")
    return done.stdout
