"""Airflow on this machine: its API server, DAG processor and scheduler, kept running."""

import base64
import fcntl
import http.client
import json
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import URL

from drought_ops._errors import DroughtOpsError
from drought_ops._files import write_atomically
from drought_ops._ops import services
from drought_ops._ops.airflow_setup import airflow_home, environment, variables
from drought_ops._ops.services import Service
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store import roles, server
from drought_ops._store.connection import parse_url

_HOST = "127.0.0.1"
_START_S = 600
_STEADY_S = 60  # A service that ends sooner would only end again.
_COMMANDS = {
    "migrate": ["db", "migrate"],
    "api-server": ["api-server"],
    "dag-processor": ["dag-processor"],
    "scheduler": ["scheduler", "--skip-serve-logs"],  # The log server takes every interface.
}


class _StopError(Exception):
    """A signal asked for the stop."""


def serve(settings: Settings, port: int | None, say: Callable[[str], None]) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. A private server that this started stops with it."""
    folder = airflow_home(settings.home)
    with _alone(folder), _stop_signals() as stopping, _own_server(settings):
        port = _free_port(settings.scheduler_port if port is None else port)
        airflow = _Airflow(settings, _environment(settings, folder, port), port, stopping)
        try:
            say(f"Starting Airflow. Its logs are in {folder / 'logs'}")
            airflow.start()
            say(f"Airflow runs at http://{_HOST}:{port}; Ctrl-C stops it.")
            say(f"Log in as admin, with the password in {folder / 'passwords.json'}")
            airflow.watch(say)
        except _StopError:
            pass
        finally:
            airflow.stop()


class _Airflow:
    def __init__(
        self, settings: Settings, variables: dict[str, str], port: int, stopping: threading.Event
    ) -> None:
        self._settings = settings
        self._variables = variables
        self._port = port
        self._stopping = stopping
        self._running: dict[str, Service] = {}

    def start(self) -> None:
        migration = self._launch("migrate")
        while migration.is_alive():
            self._pause(0.1)
        if migration.process.returncode:
            raise DroughtOpsError(f"Airflow could not set its database up; see {migration.log}")
        del self._running["migrate"]
        self._launch("dag-processor")
        self._launch_api()
        self._launch("scheduler")

    def watch(self, say: Callable[[str], None]) -> None:
        """Start again whatever ends. If that cannot work, end, so that it is noticed."""
        while True:
            self._pause(1)
            if self._settings.database_url is None and not server.is_running(self._settings.home):
                say("The private database had stopped; starting it again.")
                server.start(self._settings.home)
            for name, service in list(self._running.items()):
                service.rotate_log()
                if service.is_alive():
                    continue
                if time.monotonic() - service.started_at < _STEADY_S:
                    raise DroughtOpsError(f"Airflow's {name} ended at once; see {service.log}")
                say(f"Airflow's {name} ended; starting it again. See {service.log}")
                services.stop([service])
                self._launch(name)

    def stop(self) -> None:
        # Tasks report their end to the API, so it goes last.
        api = self._running.pop("api-server", None)
        services.stop(list(self._running.values()))
        services.stop([api] if api else [])

    def _launch(self, name: str) -> Service:
        command = [sys.executable, "-m", "airflow", *_COMMANDS[name]]
        log = airflow_home(self._settings.home) / "logs" / f"{name}.log"
        self._running[name] = Service(command, self._variables, log)
        return self._running[name]

    def _launch_api(self) -> None:
        """A task that starts before the API answers fails."""
        api = self._launch("api-server")
        while not _answers(self._port):
            if not api.is_alive() or time.monotonic() - api.started_at > _START_S:
                raise DroughtOpsError(f"Airflow's API server did not start; see {api.log}")
            self._pause(0.2)

    def _pause(self, seconds: float) -> None:
        time.sleep(seconds)
        if self._stopping.is_set():
            raise _StopError


def _environment(settings: Settings, folder: Path, port: int) -> dict[str, str]:
    keys = _secrets(folder)
    metadata = _metadata_database(settings)
    tunable = {
        "core.parallelism": max(2, settings.workers),
        "dag_processor.parsing_processes": 1,
        "dag_processor.min_file_process_interval": 120,
        "core.dagbag_import_timeout": 120,
        "dag_processor.dag_file_processor_timeout": 180,
    }
    fixed = {
        "core.executor": "LocalExecutor",
        "core.execution_api_server_url": f"http://{_HOST}:{port}/execution/",
        "core.auth_manager": (
            "airflow.api_fastapi.auth.managers.simple.simple_auth_manager.SimpleAuthManager"
        ),
        "core.simple_auth_manager_users": "admin:admin",
        "core.simple_auth_manager_all_admins": False,
        "core.simple_auth_manager_passwords_file": folder / "passwords.json",
        "core.fernet_key": keys["fernet_key"],
        "api.secret_key": keys["api_secret_key"],
        "api_auth.jwt_secret": keys["jwt_secret"],
        "api.host": _HOST,
        "api.port": port,
        "api.base_url": f"http://{_HOST}:{port}",
        "scheduler.enable_health_check": False,
        "database.sql_alchemy_conn": _with_driver(metadata, "psycopg2"),
        # Unlike asyncpg, this driver knows every option of libpq, such as sslmode.
        "database.sql_alchemy_conn_async": _with_driver(metadata, "psycopg_async"),
    }
    direct = ",".join(filter(None, [os.environ.get("no_proxy"), os.environ.get("NO_PROXY"), _HOST]))
    ours = {"DROUGHT_OPS_HOME": str(settings.home), "no_proxy": direct, "NO_PROXY": direct}
    return {**variables(tunable), **os.environ, **environment(folder, fixed), **ours}


def _with_driver(url: URL, driver: str) -> str:
    return url.set(drivername=f"postgresql+{driver}").render_as_string(hide_password=False)


def _metadata_database(settings: Settings) -> URL:
    with open_monitor(settings) as monitor:
        url = monitor.db.url
    if settings.airflow_database_url:
        return parse_url(settings.airflow_database_url, "airflow_database_url")
    name = f"{url.database or url.username}_airflow"
    with roles.administering(url) as conn:
        roles.ensure_database(conn, name)
    return url.set(database=name)


def _secrets(folder: Path) -> dict[str, str]:
    """Return the keys, made once: the Fernet key opens the connections that Airflow stores."""
    fresh = {
        "passwords.json": {"admin": secrets.token_urlsafe(18)},
        "secrets.json": {
            "fernet_key": base64.urlsafe_b64encode(secrets.token_bytes(32)).decode(),
            "api_secret_key": secrets.token_hex(32),
            "jwt_secret": secrets.token_hex(64),
        },
    }
    for name, content in fresh.items():
        if not (folder / name).exists():
            write_atomically(folder / name, json.dumps(content).encode() + b"\n", 0o600)
    keys: dict[str, str] = json.loads((folder / "secrets.json").read_bytes())
    return keys


def _free_port(port: int) -> int:
    try:
        with socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise DroughtOpsError(f"Port {port}: {cause}. Choose another with --port.") from None


def _answers(port: int) -> bool:
    with (
        suppress(OSError, http.client.HTTPException),
        closing(http.client.HTTPConnection(_HOST, port, timeout=5)) as api,
    ):
        api.request("GET", "/execution/health")
        return api.getresponse().status == http.client.OK
    return False


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    with (folder / "scheduler.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DroughtOpsError(f"A scheduler already runs for {folder.parent}") from None
        yield


@contextmanager
def _stop_signals() -> Iterator[threading.Event]:
    stopping = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it, on purpose.
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: stopping.set()) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _own_server(settings: Settings) -> Iterator[None]:
    is_ours = settings.database_url is None and not server.is_running(settings.home)
    try:
        yield
    finally:
        if is_ours:
            server.stop(settings.home)
