"""Long-running child processes: started, watched, and stopped with all that they started."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

_GRACE_S = 20
_LOG_BYTES = 20_000_000
_PR_SET_PDEATHSIG = 1


class Service:
    """A command in a session of its own, which is how its descendants are found."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str], log: Path) -> None:
        self.log = log
        self.started_at = time.monotonic()
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as out:
            self.process = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_end_with_parent,
            )

    def is_alive(self) -> bool:
        return self.process.poll() is None

    def rotate_log(self) -> None:
        with suppress(FileNotFoundError):
            if self.log.stat().st_size > _LOG_BYTES:
                shutil.copyfile(self.log, self.log.with_suffix(".old.log"))
                os.truncate(self.log, 0)

    def members(self) -> list[psutil.Process]:
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self.process.pid and process.status() != "zombie":
                    found.append(process)
        return found

    def send(self, number: signal.Signals) -> None:
        for process in self.members():
            with suppress(psutil.Error):
                process.send_signal(number)


def stop(services: Sequence[Service]) -> None:
    """Ask, then insist. Every step can be killed, so a task that lingers is not waited for."""
    for service in services:
        service.send(signal.SIGTERM)
    deadline = time.monotonic() + _GRACE_S
    while any(service.members() for service in services):
        for service in services:
            if time.monotonic() > deadline or not service.is_alive():
                service.send(signal.SIGKILL)
        time.sleep(0.1)
    for service in services:
        service.process.wait()


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
