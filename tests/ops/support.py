"""Checks that the tests of operations share."""

import json
import socket
import time

import httpx

from drought_ops._pipeline.chain import STEPS
from drought_ops._pipeline.verify import verify
from drought_ops._store.db.connection import rows

BASELINE = (1998, 2019)
STEP = {step.name: step for step in STEPS}


def query(monitor, sql, **params):
    with monitor.db.begin() as conn:
        return [tuple(row) for row in rows(conn, sql, **params)]


def views(monitor):
    """Return each analyst view's number of rows and a digest of them."""
    names = query(monitor, "SELECT viewname FROM pg_views WHERE schemaname = 'drought'")
    digest = 'SELECT count(*), sum(hashtextextended(v::text, 0)) FROM drought."{}" v'
    return {name: query(monitor, digest.format(name))[0] for (name,) in names}


def assert_day_done_once(monitor, day, duty):
    """The day has its indices, its event, one alert of it, and one brief."""
    assert not verify(monitor).differences
    assert query(
        monitor, "SELECT count(et0_mm) FROM drought.index_daily WHERE date = %(d)s", d=day
    ) == [(3,)]
    begun = query(
        monitor,
        "SELECT event_id FROM drought_store.event WHERE reached_on[1] = %(d)s ORDER BY 1",
        d=day,
    )
    told = query(
        monitor,
        "SELECT event_id FROM drought_store.alert "
        "WHERE kind = 'onset' AND data_date = %(d)s ORDER BY 1",
        d=day,
    )
    assert begun
    assert told == begun
    assert len([message for message in duty.messages if "SY00" in message]) == 1, duty.messages
    ((paths,),) = query(
        monitor, "SELECT paths FROM drought.bulletin WHERE kind = 'daily' AND date = %(d)s", d=day
    )
    assert paths
    assert all((monitor.settings.home / path).stat().st_size for path in paths)


def write_config(home, duty, **settings):
    given = {"baseline": "{}-{}".format(*BASELINE), "inbox_quiet_seconds": 0} | settings
    lines = [f"{key} = {json.dumps(value)}" for key, value in given.items()]
    lines += ["[recipients.duty]"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in duty.recipients["duty"].items()]
    (home / "config.toml").write_text("\n".join(lines) + "\n")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(what, found, seconds=400):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return result


def cma_at(port):
    login = {"cma_user": "bureau", "cma_password": "hush"}
    patience = {"cma_timeout_seconds": 0.2, "cma_retries": 1, "cma_backoff_seconds": 0}
    return {"cma_url": f"http://127.0.0.1:{port}"} | login | patience


class Web:
    """Airflow's REST API, logged in as admin."""

    def __init__(self, address, password):
        self.address = address
        assert self._ask("GET", "/api/v2/dags").status_code == 401
        assert (
            self._ask(
                "POST", "/auth/token", json={"username": "admin", "password": "admin"}
            ).status_code
            == 401
        )
        login = self._ask("POST", "/auth/token", json={"username": "admin", "password": password})
        self._headers = {"Authorization": f"Bearer {login.json()['access_token']}"}

    def __call__(self, path, body=None):
        method = "GET" if body is None else "POST"
        answer = self._ask(method, f"/api/v2/{path}", json=body, headers=self._headers)
        assert answer.is_success, answer.text
        return answer.json()

    def finished(self, dag_id, runs=1):
        """Wait for that many runs to end, and return their states."""

        def states():
            time.sleep(1)
            found = [
                run["state"]
                for run in self("dags/~/dagRuns")["dag_runs"]
                if run["dag_id"] == dag_id
            ]
            return len(found) >= runs and set(found) <= {"success", "failed"} and found

        return wait_for(dag_id, states)

    def _ask(self, method, path, **options):
        return httpx.request(method, self.address + path, trust_env=False, timeout=120, **options)
