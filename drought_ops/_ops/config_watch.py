"""The settings of unattended work: `config.toml`, or while that has an error, its last good copy.

A watch remembers each good version, and tells the operator of an error. `scheduler` looks between
its other checks; under Compose, this module is a service. The copy is of the file alone, so a
secret given in a variable is never written down.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import write_atomically
from drought_ops._ops.airflow_setup import airflow_home
from drought_ops._settings import Settings, default_home, parse_settings, read_config

_COPY = "airflow/last-good-config.toml"
_RETRY_S = 600


@dataclass(frozen=True, repr=False)
class SettingsInForce:
    """The settings in force, the text that they came from, and what is wrong with the file."""

    settings: Settings
    content: bytes
    fault: str | None = None


class ConfigWatch:
    """Watches `config.toml`. Its `settings` are always the last good ones."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._config = default_home() / "config.toml"
        self._seen = self._judged = self._version()
        self._fault: str | None = None
        self._untold: tuple[str, str] | None = None
        self._tell_at = 0.0
        self.settings: Settings
        self._judge()

    def check(self) -> None:
        """Look again. A version counts when it is seen twice, so not while it is being saved."""
        before, self._seen = self._seen, self._version()
        if before == self._seen != self._judged:
            self._judged = self._seen
            try:
                self._judge()
            except UsageError as error:  # The copy is gone too, but its recipients are known.
                self._note(str(error), "so no DAG can run")
        if self._untold and time.monotonic() >= self._tell_at:
            from drought_ops._pipeline.products.alerts import report_failure

            self._tell_at = time.monotonic() + _RETRY_S
            if not report_failure(self.settings, *self._untold).failed:
                self._untold = None

    def _judge(self) -> None:
        in_force = settings_in_force()
        self.settings = in_force.settings
        if in_force.fault:
            self._note(in_force.fault, "so the DAGs go on with the last good ones")
            return
        if self._fault:
            self._say(f"{self._config} is mended, and in force again.")
        self._fault = self._untold = None
        try:
            _keep_copy(in_force)
        except OSError as error:
            self._say(f"Cannot keep a copy of {self._config} in airflow/: {error.strerror}")

    def _note(self, fault: str, effect: str) -> None:
        if fault != self._fault:
            message = f"The settings have an error, {effect}. {fault}"
            self._say(message)
            # The key outlasts a restart, yet the same slip made next year is told again.
            self._fault, self._untold = fault, (f"settings:{self._judged}", message)
            self._tell_at = 0

    def _version(self) -> tuple[int, int, int] | None:
        try:
            found = self._config.stat()
        except OSError:
            return None
        return found.st_ino, found.st_size, found.st_ctime_ns


def settings_in_force() -> SettingsInForce:
    """Read the settings. The file's error is raised only if there is no good copy to go by."""
    home = default_home().absolute()
    try:
        content = read_config(home)
        return SettingsInForce(parse_settings(home, content), content)
    except Exception as error:  # Whatever it is, it must not take the DAGs away.
        fault = _describe(home / "config.toml", error)
    with suppress(OSError, DroughtOpsError):
        content = (home / _COPY).read_bytes()
        return SettingsInForce(parse_settings(home, content), content, fault)
    raise UsageError(fault)


def _keep_copy(good: SettingsInForce) -> None:
    """Keep the copy, for its owner alone, since it may hold passwords."""
    home = good.settings.home
    airflow_home(home)
    with suppress(FileNotFoundError):
        if (home / _COPY).read_bytes() == good.content:
            return
    write_atomically(home / _COPY, good.content, 0o600)


def _describe(config: Path, error: Exception) -> str:
    if isinstance(error, DroughtOpsError):
        return str(error)
    # An unforeseen error's own text may quote a secret.
    cause = error.strerror if isinstance(error, OSError) else type(error).__name__
    return f"{config}: cannot be read ({cause})"


def _main(arguments: list[str]) -> str | None:
    """Watch for ever. With `--check`, which is Compose's health check, return any fault."""
    try:
        if arguments == ["--check"]:
            return settings_in_force().fault
        watch = ConfigWatch(lambda line: print(line, flush=True))
    except UsageError as error:
        return str(error)
    while True:
        watch.check()
        time.sleep(1)


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1:]))
