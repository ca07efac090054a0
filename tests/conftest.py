"""A real PostGIS server for the whole run, and a fresh database for each test that asks."""

import os
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store.db import server
from drought_ops._store.db.connection import connect
from drought_ops._store.db.migrations import migrate
from tests.worked_up import bureau, copy_of, worked_up  # noqa: F401

REPOSITORY = Path(__file__).parent.parent

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
hypothesis_settings.load_profile("seeded")

# A developer's own home and database must never be touched.
for name in [name for name in os.environ if name.startswith(("DROUGHT_OPS_", "AIRFLOW"))]:
    if name != "DROUGHT_OPS_REFERENCE_DATA":
        del os.environ[name]


# The longest go first, so that the workers end together. In the quick tier, `ops` is compiling the
# indices while the other worker starts, so that one is first given work that needs none.
_FIRST = (
    "ops",
    "release",
    "demo",
    "pipeline/inputs",
    "bulletin",
    "pipeline/indices/test_incremental.py",
    "pipeline/indices/test_borrowing.py",
    "pipeline/products/outlook",
    "studies",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep on one worker the tests that share costly fixtures: those of a file or of the above."""
    places = {}
    for item in items:
        path = item.path.relative_to(REPOSITORY / "tests").as_posix()
        path = "bulletin" if path.startswith("web/") else path  # They share a network.
        group = next((name for name in _FIRST if path.startswith(name)), path)
        item.add_marker(pytest.mark.xdist_group(group))
        places[item] = (*_FIRST, group).index(group)
    items.sort(key=places.get)


@pytest.fixture(autouse=True)
def _own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("DROUGHT_OPS_HOME", str(tmp_path / "home"))


@pytest.fixture(scope="session")
def reference():
    """The folder of real station files and other programs' results."""
    folder = Path(os.environ.get("DROUGHT_OPS_REFERENCE_DATA", REPOSITORY.parent / "shared/data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("no reference data: set DROUGHT_OPS_REFERENCE_DATA to its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    """The address of a migrated database, which serves as the template and must stay unused."""
    home = tmp_path_factory.mktemp("server")
    url = server.start(home)
    try:
        _administer(url, "ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()")
        engine = connect(url)
        migrate(engine)
        engine.dispose()
        yield url
    finally:
        server.stop(home)


@pytest.fixture(scope="session")
def new_monitor(server_url, tmp_path_factory):
    """`with new_monitor(**settings) as monitor` gives a new home and database.

    With another monitor as the first argument, they are copies of that one's.
    """

    @contextmanager
    def make(source=None, /, **settings):
        name, template = f"test_{uuid.uuid4().hex}", server_url.database
        home = tmp_path_factory.mktemp("家 home" if source else "home")
        if source:
            shutil.copytree(source.settings.home, home, dirs_exist_ok=True)
            source.db.dispose()
            template = source.db.url.database
            settings = {"baseline": source.settings.baseline} | settings
        _administer(server_url, f"CREATE DATABASE {name} TEMPLATE {template}")
        given = {
            "home": home,
            "database_url": server_url.set(database=name).render_as_string(),
            "workers": 1,
        }
        try:
            with open_monitor(Settings(**given | settings)) as monitor:
                yield monitor
        finally:
            _administer(server_url, f"DROP DATABASE {name} WITH (FORCE)")

    return make


@pytest.fixture
def monitor(new_monitor):
    with new_monitor() as made:
        yield made


@pytest.fixture(scope="session")
def cli():
    """`cli(monitor, "status", BASELINE="1981-2010")` runs the command on a monitor's data."""

    def run(monitor, *arguments, **variables):
        given = {
            "HOME": monitor.settings.home,
            "DATABASE_URL": monitor.settings.database_url.get_secret_value(),
            "BASELINE": "{}-{}".format(*monitor.settings.baseline),
        }
        environment = {f"DROUGHT_OPS_{k}": str(v) for k, v in (given | variables).items()}
        command = [sys.executable, "-m", "drought_ops", *map(str, arguments)]
        return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)

    return run


def _administer(url, *statements):
    engine = connect(url.set(database="postgres"))
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as conn:
        for statement in statements:
            conn.exec_driver_sql(statement)
    engine.dispose()
