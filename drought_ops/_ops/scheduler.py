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
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from sqlalchemy import URL

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._files import write_atomically
from drought_ops._ops import services
from drought_ops._ops.airflow_setup import airflow_home, database_options, environment, variables
from drought_ops._ops.config_watch import ConfigWatch
from drought_ops._ops.services import Service, Supervised, guarded
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._settings import Settings
from drought_ops._store.db import roles, server
from drought_ops._store.db.connection import parse_url

_HOST = "127.0.0.1"
_START_S = 600
_ENDS_TOLD = 3
_PARTS = ("dag-processor", "api-server", "scheduler")
_COMMANDS = {
    "migrate": ["db", "migrate"],
    "scheduler": ["scheduler", "--skip-serve-logs"],  # The log server takes every interface.
}


class _StopError(Exception):
    """A signal asked for the stop."""


def serve(port: int | None, say: Callable[[str], None]) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. A private server that this started stops with it."""
    config = ConfigWatch(say)
    settings = config.settings
    folder = airflow_home(settings.home)
    with (
        _alone(folder),
        guarded(folder / "guard.lock", lambda: _own_server(settings)) as guard,
        _stop_signals() as stopping,
    ):
        port = _free_port(settings.scheduler_port if port is None else port)
        airflow = _Airflow(config, _environment(settings, folder, port), port, guard, say)

        def keep_up_until(is_done: Callable[[], bool], pause_s: float) -> None:
            while not is_done():
                time.sleep(pause_s)
                if stopping.is_set():
                    raise _StopError
                _keep_database_up(settings, say)
                config.check()
                airflow.tend()

        try:
            say(f"Starting Airflow. Its logs are in {folder / 'logs'}")
            airflow.migrate()
            keep_up_until(airflow.is_up, 0.2)
            say(f"Airflow runs at http://{_HOST}:{port}; Ctrl-C stops it.")
            say(f"Log in as admin, with the password in {folder / 'passwords.json'}")
            keep_up_until(lambda: False, 1)
        except _StopError:
            pass
        finally:
            airflow.stop()


@dataclass(repr=False)  # The variables hold secrets.
class _Airflow:
    _config: ConfigWatch
    _variables: dict[str, str]
    _port: int
    _guard: Callable[[Iterable[int]], None]
    _say: Callable[[str], None]
    _migration: Service | None = None

    def __post_init__(self) -> None:
        self._parts = {name: Supervised(partial(self._launch, name)) for name in _PARTS}

    def migrate(self) -> None:
        self._migration = self._launch("migrate")
        self._tell_guard()

    def is_up(self) -> bool:
        return all(part.service for part in self._parts.values())

    def tend(self) -> None:
        """Once the tables are set up, start whatever part is not running."""
        if self._migration:
            if self._migration.is_alive():
                return
            if self._migration.process.returncode:
                log = self._migration.log
                raise DroughtOpsError(f"Airflow could not set its database up; see {log}")
            self._migration = None
        for name, part in self._parts.items():
            if ended := part.reap():
                self._tell_guard()
                self._report(name, part, ended.log)
            if part.is_due() and (name != "scheduler" or self._api_answers()):
                part.start()
                self._tell_guard()
            if part.service:
                part.service.rotate_log()

    def stop(self) -> None:
        # Tasks report their end to the API, so it goes last.
        api = self._parts["api-server"].service
        services.stop([service for service in self._running() if service is not api])
        services.stop([api] if api else [])

    def _running(self) -> list[Service]:
        every = [self._migration, *(part.service for part in self._parts.values())]
        return [service for service in every if service]

    def _tell_guard(self) -> None:
        self._guard(service.process.pid for service in self._running())

    def _launch(self, name: str) -> Service:
        command = [sys.executable, "-m", "airflow", *_COMMANDS.get(name, [name])]
        log = airflow_home(self._config.settings.home) / "logs" / f"{name}.log"
        return Service(command, self._variables, log)

    def _api_answers(self) -> bool:
        """Tell whether the API answers, without which a task fails. One that hangs is ended."""
        api = self._parts["api-server"].service
        if api and _answers(self._port):
            return True
        if api and time.monotonic() - api.started_at > _START_S:
            services.stop([api])
        return False

    def _report(self, name: str, part: Supervised, log: Path) -> None:
        self._say(f"Airflow's {name} ended; starting it again in {part.wait_s} s. See {log}")
        if part.ends_in_a_row >= _ENDS_TOLD:
            from drought_ops._pipeline.products.alerts import report_failure

            message = f"Airflow's {name} keeps ending, so the DAGs may not run. See {log}"
            report_failure(self._config.settings, f"part:{name}:{_clock.today()}", message)


def _keep_database_up(settings: Settings, say: Callable[[str], None]) -> None:
    if settings.database_url is None and not server.is_running(settings.home):
        say("The private database had stopped; starting it again.")
        server.start(settings.home)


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
        **database_options(metadata),
    }
    direct = ",".join(filter(None, [os.environ.get("no_proxy"), os.environ.get("NO_PROXY"), _HOST]))
    ours = {
        "DROUGHT_OPS_HOME": str(settings.home),
        "DROUGHT_OPS_AIRFLOW_DATABASE_URL": metadata.render_as_string(hide_password=False),
        "no_proxy": direct,
        "NO_PROXY": direct,
    }
    return {**variables(tunable), **os.environ, **environment(folder, fixed), **ours}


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


def _own_server(settings: Settings) -> Path | None:
    is_ours = settings.database_url is None and not server.is_running(settings.home)
    return settings.home if is_ours else None
