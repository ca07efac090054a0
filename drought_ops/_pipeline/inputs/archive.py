"""The archive: every file received, unchanged, under the hash of its content."""

import hashlib
import shutil
from pathlib import Path

from drought_ops._feeds.source import RefusedFileError
from drought_ops._files import replacing


def hash_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def archived_path(home: Path, sha256: str) -> Path:
    return home / "archive" / sha256[:2] / sha256


def keep(home: Path, path: Path) -> str:
    """Copy a file into the archive unless it is there, and return its hash."""
    before = path.stat()
    sha256 = hash_of(path)
    target = archived_path(home, sha256)
    if not target.exists() or target.stat().st_size != before.st_size:
        with replacing(target) as partial:
            shutil.copyfile(path, partial)
            after = path.stat()
            if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
                raise RefusedFileError("it changed while it was being read; try again")
    return sha256
