"""The one-shot service of docker-compose.yml: roles, databases, both schemas and the web login.

It runs at every `docker compose up`, so it also upgrades, and applies changed database passwords.
"""

import os
import subprocess
import sys

from sqlalchemy import make_url

from drought_ops._store.db import migrations, roles, scratch
from drought_ops._store.db.connection import opened

_DATABASE = "drought_ops"
_LOGINS = {
    "drought_owner": "OWNER_PASSWORD",
    "drought_pipeline": "PIPELINE_PASSWORD",
    "drought_analyst": "ANALYST_PASSWORD",
    "airflow": "AIRFLOW_DB_PASSWORD",
}


def _prepare_databases() -> None:
    admin = make_url(os.environ["ADMIN_DATABASE_URL"])
    with roles.administering(admin) as conn:
        for role, variable in _LOGINS.items():
            roles.ensure_login(conn, role, os.environ[variable])
        roles.follow_server(conn)
        roles.ensure_database(conn, "airflow", "airflow")
        roles.ensure_database(conn, _DATABASE, "drought_owner")
        roles.admit(conn, _DATABASE, "drought_pipeline")
        roles.admit(conn, _DATABASE, "drought_analyst")
        roles.ensure_database(conn, scratch.name_beside(_DATABASE), "drought_pipeline")
    for name in (_DATABASE, scratch.name_beside(_DATABASE)):
        with roles.administering(admin.set(database=name)) as conn:
            migrations.require_postgis(conn)
            roles.follow_server(conn)
    with roles.administering(admin.set(database="airflow")) as conn:
        roles.follow_server(conn)
    password = os.environ["OWNER_PASSWORD"]
    with opened(admin.set(username="drought_owner", password=password, database=_DATABASE)) as db:
        migrations.migrate(db)


def _prepare_airflow() -> None:
    airflow = [sys.executable, "-m", "airflow"]
    subprocess.run([*airflow, "db", "migrate"], check=True)
    user = ["--username=admin", "--role=Admin", "--email=admin@localhost"]
    names = ["--firstname=Drought", "--lastname=Operator"]
    # With no terminal, the password is read from standard input, twice. An existing user is kept.
    subprocess.run(
        [*airflow, "users", "create", *user, *names],
        input=f"{os.environ['WEB_PASSWORD']}\n" * 2,
        text=True,
        start_new_session=True,
        check=True,
    )


if __name__ == "__main__":
    _prepare_databases()
    _prepare_airflow()
