"""Take the files that have been dropped into the inbox."""

import shutil
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import psutil

from drought_ops._feeds.unpack import files_under
from drought_ops._files import write_atomically
from drought_ops._pipeline.ingest import Ingested, ingest
from drought_ops._pipeline.monitor import Monitor
from drought_ops._store.connection import lock

_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".download", ".uploading")

_State = tuple[int, int]


def take_inbox(monitor: Monitor) -> Ingested:
    """Load each finished file and remove it, or move it to rejected/ with the reason beside it."""
    inbox = monitor.settings.home / "inbox"
    inbox.mkdir(parents=True, exist_ok=True)
    with monitor.db.begin() as conn:
        lock(conn, "inbox")
        present = files_under([inbox])
        ready = _finished(present, monitor.settings.inbox_quiet_seconds)
        # Oldest first, so that a correction follows what it corrects.
        result = ingest(monitor, sorted(ready, key=lambda path: (ready[path][0], path)))
        reasons = defaultdict(list)
        for file in result.refused_files:
            reasons[file.path].append(f"{file.name}: {file.refusal}\n")
        for path, state in ready.items():
            if _state(path) != state:  # Written to after all; it is taken again next time.
                continue
            if path in reasons:
                _reject(path, monitor.settings.home / "rejected", "".join(reasons[path]))
            else:
                path.unlink()
    return replace(result, unfinished=[path for path in present if path.exists()])


def _finished(paths: list[Path], quiet_seconds: float) -> dict[Path, _State]:
    """Wait until the newest file has had time to go quiet, and return those that did."""
    named = (path for path in paths if not path.name.lower().endswith(_UNFINISHED))
    states = {path: state for path in named if (state := _state(path))}
    if not states:
        return {}
    newest = max(modified for modified, _ in states.values()) / 1e9
    time.sleep(min(max(newest + quiet_seconds - time.time(), 0), quiet_seconds))
    busy = _open_for_writing()
    return {p: s for p, s in states.items() if _state(p) == s and str(p.resolve()) not in busy}


def _state(path: Path) -> _State | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def _open_for_writing() -> set[str]:
    """A stalled upload is quiet too. Only this user's processes can be seen, unless we are root."""
    paths = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            paths |= {
                file.path for file in process.open_files() if getattr(file, "mode", "r") != "r"
            }
    return paths


def _reject(path: Path, folder: Path, reason: str) -> None:
    stem, suffix = path.stem[:60], path.suffix[:10]
    names = (folder / f"{stem}{f'.{n}' if n else ''}{suffix}" for n in count())
    target = next(name for name in names if not name.exists())
    write_atomically(target.with_name(f"{target.name}.reason.txt"), reason.encode())
    shutil.move(path, target)
