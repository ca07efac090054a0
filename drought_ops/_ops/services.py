"""Long-running child processes: started, watched, and stopped with all that they started.

Run as a program, this module is the guard: a process that outlives a killed `scheduler` just long
enough to end what that had started. It reads a pipe, which the system closes however the writer
ends. Each line lists the sessions of the services that run.
"""

import ctypes
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_GRACE_S = 20
_LOG_BYTES = 20_000_000
_PR_SET_PDEATHSIG = 1
_STEADY_S = 60
_LONGEST_WAIT_S = 60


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
        return _members(self.process.pid)

    def send(self, number: signal.Signals) -> None:
        _send(self.members(), number)


class Supervised:
    """A service that is started again whenever it ends, more slowly while it keeps ending."""

    def __init__(self, launch: Callable[[], Service]) -> None:
        self.service: Service | None = None
        self.ends_in_a_row = 0
        self.wait_s = 0
        self._launch = launch
        self._ended_at = 0.0

    def is_due(self) -> bool:
        return self.service is None and time.monotonic() - self._ended_at >= self.wait_s

    def start(self) -> None:
        self.service = self._launch()

    def reap(self) -> Service | None:
        """Return the service if it has just ended, with all that it left behind ended too."""
        ended = self.service
        if ended is None or ended.is_alive():
            return None
        was_steady = time.monotonic() - ended.started_at >= _STEADY_S
        stop([ended])
        self.service, self._ended_at = None, time.monotonic()
        self.ends_in_a_row = 1 if was_steady else self.ends_in_a_row + 1
        self.wait_s = min(2 ** (self.ends_in_a_row - 1), _LONGEST_WAIT_S)
        return ended


def stop(services: Sequence[Service]) -> None:
    end_sessions([service.process.pid for service in services])
    for service in services:
        service.process.wait()


def end_sessions(sessions: Sequence[int]) -> None:
    """End these sessions' processes. Every step can be killed, so none is waited for long."""
    for session in sessions:
        _send(_members(session), signal.SIGTERM)
    deadline = time.monotonic() + _GRACE_S
    while left := {session: found for session in sessions if (found := _members(session))}:
        for session, found in left.items():
            has_leader = any(process.pid == session for process in found)
            if time.monotonic() > deadline or not has_leader:
                _send(found, signal.SIGKILL)
        time.sleep(0.1)


@contextmanager
def guarded(
    lock_path: Path, own_server: Callable[[], Path | None]
) -> Iterator[Callable[[Iterable[int]], None]]:
    """Yield a function that tells the guard which sessions to end.

    `own_server` gives the home whose private server is ours to stop, if any. It is asked once the
    guard of an earlier scheduler has finished, since that one may still be stopping the server.
    """
    with lock_path.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        home = own_server()
        guard = subprocess.Popen(
            [sys.executable, "-m", __name__, *([str(home)] if home else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            pass_fds=[lock.fileno()],
            start_new_session=True,
        )

    def tell(sessions: Iterable[int]) -> None:
        assert guard.stdin
        with suppress(BrokenPipeError):
            guard.stdin.write(f"{' '.join(map(str, sessions))}\n".encode())

    with guard:
        try:
            yield tell
        finally:
            _stop_server(home)
            guard.kill()


def _members(session: int) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == session and process.status() != "zombie":
                found.append(process)
    return found


def _send(processes: Sequence[psutil.Process], number: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop_server(home: Path | None) -> None:
    if home:
        from drought_ops._store.db import server

        server.stop(home)


if __name__ == "__main__":
    latest = ""
    for line in sys.stdin:
        latest = line
    end_sessions([int(session) for session in latest.split()])
    _stop_server(Path(sys.argv[1]) if sys.argv[1:] else None)
