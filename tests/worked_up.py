"""One small network, worked up once; tests that change it take a copy."""

from datetime import date
from functools import partial

import pytest

from drought_ops._bulletin.letterhead import basemap
from drought_ops._demo.generator import DrySpell
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.regions import load_china
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db import journal
from tests.bulletins import DAY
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
def copy_of(worked_up, new_monitor):
    """`with copy_of(**settings) as monitor` gives a copy of that network's monitor."""
    return partial(new_monitor, worked_up[0])


@pytest.fixture
def bureau(copy_of):
    with copy_of() as monitor:
        yield monitor
