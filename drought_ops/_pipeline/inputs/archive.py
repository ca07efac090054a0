"""The archive: every file received, unchanged, under the hash of its content."""

import hashlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from drought_ops._feeds.source import RefusedFileError

_SCRATCH = ".reading-"
_ABANDONED_SECONDS = 2 * 86_400


def hash_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def archived_path(home: Path, sha256: str) -> Path:
    return home / "archive" / sha256[:2] / sha256


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """Yield a folder in the home: the system's may be held in memory. Killed runs leave theirs."""
    home.mkdir(parents=True, exist_ok=True)
    for left in home.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if left.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                shutil.rmtree(left)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=home) as name:
        yield Path(name)


def keep(home: Path, path: Path) -> str:
    """Copy a file into the archive unless it is there, and return its hash. `flush` must follow."""
    before = path.stat()
    sha256 = hash_of(path)
    target = archived_path(home, sha256)
    # A power cut before the flush can leave a copy with the right name and the wrong content.
    if not target.exists() or hash_of(target) != sha256:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".partial-{uuid.uuid4().hex}")
        try:
            shutil.copyfile(path, partial)
            after = path.stat()
            if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
                raise RefusedFileError("it changed while it was being read; try again")
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    return sha256


def flush(home: Path, hashes: Iterable[str]) -> None:
    """Get copies onto the disk before the database refers to them. It is quicker many at once."""
    paths = {archived_path(home, sha256) for sha256 in hashes}
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync, paths | {path.parent for path in paths}))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
