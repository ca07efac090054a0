"""One small network, worked up once; tests that change it take a copy."""

import shutil
import uuid
from contextlib import contextmanager
from datetime import date

import pytest
from sqlalchemy import make_url

from drought_ops._bulletin.letterhead import basemap
from drought_ops._demo.weather import DrySpell
from drought_ops._pipeline.events import detect_events
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._pipeline.outlook import update_outlook
from drought_ops._pipeline.regions import load_china
from drought_ops._pipeline.risk import assess_risk
from drought_ops._pipeline.update import update
from drought_ops._settings import Settings
from drought_ops._store import journal
from tests.bulletins import DAY
from tests.conftest import _administer
from tests.synthetic import load_network

DROUGHT = [DrySpell(38.5, 115.8, 300, date(2020, 6, 1), date(2020, 9, 1), 1.0)]


@pytest.fixture(scope="session")
def worked_up(new_monitor):
    """Eight stations on the Haihe plain, in drought on the last day of a week."""
    with new_monitor(baseline="1999-2019") as monitor:
        network = load_network(
            monitor, 8, date(1999, 1, 1), DAY, area="haihe", gaps=False, dry_spells=DROUGHT
        )
        with monitor.db.begin() as conn:
            journal.label_synthetic(conn)
        load_china(monitor, ["province", "prefecture"], ["北京", "天津", "河北"])
        with monitor.db.begin() as conn:
            basemap(conn)  # Reads the packaged provinces once, for every copy.
        update(monitor, DAY)
        detect_events(monitor)
        assess_risk(monitor)
        update_outlook(monitor, DAY)
        yield monitor, network


@pytest.fixture(scope="session")
def copy_of(worked_up, server_url, tmp_path_factory):
    """`with copy_of(**settings) as monitor` gives a copy of that network's monitor."""
    source, _ = worked_up

    @contextmanager
    def make(**settings):
        name, home = f"test_{uuid.uuid4().hex}", tmp_path_factory.mktemp("home")
        url = make_url(source.settings.database_url.get_secret_value())
        source.db.dispose()
        _administer(server_url, f"CREATE DATABASE {name} TEMPLATE {url.database}")
        shutil.copytree(source.settings.home, home, dirs_exist_ok=True)
        given = {"home": home, "database_url": url.set(database=name).render_as_string()}
        try:
            with open_monitor(
                Settings(**given, baseline="1999-2019", workers=1, **settings)
            ) as made:
                yield made
        finally:
            _administer(server_url, f"DROP DATABASE {name} WITH (FORCE)")

    return make


@pytest.fixture
def bureau(copy_of):
    with copy_of() as monitor:
        yield monitor
