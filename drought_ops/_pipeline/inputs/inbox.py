"""Take the files that have been dropped into the inbox."""

import shutil
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path

import psutil

from drought_ops._clock import BEIJING
from drought_ops._feeds.files.source import Options, Source
from drought_ops._feeds.files.unpack import files_under
from drought_ops._files import write_atomically
from drought_ops._pipeline.inputs.ingest import FileReport, Ingested, ingest
from drought_ops._pipeline.monitor import Monitor
from drought_ops._settings import Settings
from drought_ops._store.db.connection import lock
from drought_ops._store.inputs import input_files

_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".download", ".uploading")

_FileState = tuple[int, int]  # When it was last written, in nanoseconds, and its size.


def take_inbox(monitor: Monitor) -> Ingested:
    """Load each finished file and remove it, or move it to rejected/ with the reason beside it."""
    inbox = monitor.settings.home / "inbox"
    inbox.mkdir(parents=True, exist_ok=True)
    with monitor.db.begin() as conn:
        lock(conn, "inbox")
        present = files_under([inbox])
        ready = _finished(present, monitor.settings.inbox_quiet_seconds)
        unended = {path for path in ready if _is_unended(monitor.settings, path)}
        for path in unended:
            if time.time() - ready[path][0] / 1e9 < _unended_seconds(monitor.settings):
                del ready[path]
        # Oldest first, so that a correction follows what it corrects.
        ordered = sorted(ready, key=lambda path: (ready[path][0], path))
        runs = [(flag, list(paths)) for flag, paths in groupby(ordered, unended.__contains__)]
        loaded = [ingest(monitor, paths, is_unended=flag) for flag, paths in runs or [(False, [])]]
        result = replace(loaded[-1], files=[file for one in loaded for file in one.files])
        for file in (file for file in result.files if file.path in unended):
            file.understood.setdefault("last line", "it has no line end, and may be cut short")
        reasons = defaultdict(list)
        for file in result.refused_files:
            _explain_if_rest(monitor, file)
            reasons[file.path].append(f"{file.name}: {file.refusal}\n")
        for path, state in ready.items():
            if _state(path) != state:  # Written to after all; it is taken again next time.
                continue
            if path in reasons:
                _reject(path, monitor.settings.home / "rejected", "".join(reasons[path]))
            else:
                path.unlink()
    return replace(result, unfinished=[path for path in present if path.exists()])


def _is_unended(settings: Settings, path: Path) -> bool:
    try:
        return path.is_file() and Source(path, path.name, Options(), settings).is_unended()
    except OSError:
        return False


def _unended_seconds(settings: Settings) -> float:
    given = settings.inbox_unended_seconds
    return 360 * settings.inbox_quiet_seconds if given is None else given


def _explain_if_rest(monitor: Monitor, file: FileReport) -> None:
    """Reword the refusal of a file that is the rest of one taken too early.

    A writer that appends after its file was taken makes a new one, with no header.
    """
    with monitor.db.begin() as conn:
        start = None if file.kind or file.is_repeat else input_files.last_named(conn, file.name)
        if start and (start.options.get("is_unended") or "no header" in (file.refusal or "")):
            file.refusal = (
                f"it has no header, and is probably the rest of file {start.file_key}. That had "
                f"this name, and was taken on {start.received_at.astimezone(BEIJING):%F at %H:%M} "
                "while its writer had paused, so its last row may be cut short. Send the whole "
                "file again, which corrects it, and write under a name that ends in .part"
            )
            input_files.finish(conn, file.file_id, (0, 0, 0, file.refused), file.refusal)


def _finished(paths: list[Path], quiet_seconds: float) -> dict[Path, _FileState]:
    """Wait until the newest file has had time to go quiet, and return those that did."""
    named = (path for path in paths if not path.name.lower().endswith(_UNFINISHED))
    states = {path: state for path in named if (state := _state(path))}
    if not states:
        return {}
    newest = max(modified for modified, _ in states.values()) / 1e9
    time.sleep(min(max(newest + quiet_seconds - time.time(), 0), quiet_seconds))
    busy = _open_for_writing()
    return {p: s for p, s in states.items() if _state(p) == s and str(p.resolve()) not in busy}


def _state(path: Path) -> _FileState | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def _open_for_writing() -> set[str]:
    """Return the files that a process has open for writing: a stalled upload is quiet too.

    Only this user's processes can be seen, unless we are root.
    """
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
