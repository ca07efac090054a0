"""A small bureau on the eve of a drought, copied afresh for each test."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from drought_ops._bulletin.letterhead import basemap
from drought_ops._demo.generator import DrySpell
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.monitor import Monitor
from drought_ops._pipeline.products.alerts import send_alerts
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db.connection import execute, scalar
from tests.ops.support import BASELINE
from tests.synthetic import Network, load_network

_WET_UNTIL, _DRY_UNTIL = date(2020, 5, 15), date(2020, 8, 20)


@dataclass(frozen=True)
class Bureau:
    """`day` is the day after its data ends, on which a root-zone event begins."""

    monitor: Monitor
    network: Network
    day: date

    def drop(self, day=None) -> list[Path]:
        return self.network.write_day(day or self.day, self.monitor.settings.home / "inbox")


@pytest.fixture(scope="session")
def eve(new_monitor, tmp_path_factory):
    def advance(monitor, last):
        days = network.weather(_WET_UNTIL + timedelta(1), last)
        path = tmp_path_factory.mktemp("days") / "days.csv"
        days.to_csv(path, index=False)
        ingest(monitor, [path])
        update(monitor, last)
        detect_events(monitor)

    with new_monitor(baseline=BASELINE) as monitor:
        spell = DrySpell(38, 116, 1500, _WET_UNTIL, _DRY_UNTIL, 1.0)
        options = {"area": "haihe", "dry_spells": [spell]}
        network = load_network(monitor, 3, date(BASELINE[0] - 1, 1, 1), _WET_UNTIL, **options)
        update(monitor, None)
        with new_monitor(monitor) as ahead:
            advance(ahead, _DRY_UNTIL)
            with ahead.db.begin() as conn:
                onsets = """SELECT min(reached_on[1]) FROM drought_store.event
                            WHERE index_name = 'root_zone' AND start_date > %(d)s"""
                day = scalar(conn, onsets, d=_WET_UNTIL + timedelta(1))
        advance(monitor, day - timedelta(1))
        assess_risk(monitor)
        send_alerts(monitor)
        with monitor.db.begin() as conn:  # A recipient added later gets the last hours' alerts.
            execute(conn, "UPDATE drought_store.alert SET created_at = '2020-01-01'")
            basemap(conn)  # Reads the packaged provinces once, for every copy.
        yield Bureau(monitor, network, day)


@pytest.fixture
def new_bureau(eve, new_monitor, duty):
    @contextmanager
    def make(**settings):
        usual = {"recipients": duty.recipients, "inbox_quiet_seconds": 0}
        with new_monitor(eve.monitor, **usual | settings) as monitor:
            yield Bureau(monitor, eve.network, eve.day)

    return make


@pytest.fixture
def bureau(new_bureau):
    with new_bureau() as made:
        yield made


@dataclass
class Duty:
    recipients: dict
    messages: list[str]


@pytest.fixture
def duty():
    """The person on duty, as a web hook on loopback."""
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(
                json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"]
            )
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as hook:
        threading.Thread(target=hook.serve_forever, args=(0.02,), daemon=True).start()
        url = f"json://127.0.0.1:{hook.server_port}/"
        yield Duty({"duty": {"url": url, "language": "en"}}, messages)
        hook.shutdown()
