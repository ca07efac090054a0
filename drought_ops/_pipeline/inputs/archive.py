"""The archive: every file received, under the hash of its content.

A copy is HASH.zst, or plain HASH if the file came compressed or was stored by the first release.
"""

import fcntl
import hashlib
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from drought_ops._errors import DroughtOpsError
from drought_ops._feeds.files.source import RefusedFileError
from drought_ops._feeds.files.unpack import ZSTD_MAGIC, open_zstd, zstd_frame
from drought_ops._files import writing_to
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._runtime import track
from drought_ops._store.db.connection import lock

_SCRATCH = ".reading-"
_ABANDONED_SECONDS = 2 * 86_400
_CHUNK = 1 << 21
_ENDING = ".zst"
_NAME = re.compile(r"([0-9a-f]{64})(\.zst)?")
# These are compressed already, or are grids, which are sampled where they lie.
_STAY_PLAIN = (
    *(b"PK\3\4", b"PK\5\6", b"\x1f\x8b", ZSTD_MAGIC, b"\xfd7zXZ", b"PAR1"),
    *(b"\x89HDF", b"CDF\1", b"CDF\2", b"CDF\5", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
)


class LostCopyError(DroughtOpsError):
    """An archived file is gone or damaged."""


@dataclass
class Compressed:
    files: int = 0
    saved_bytes: int = 0
    damaged: list[str] = field(default_factory=list)


def hash_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def hash_in_name(path: Path) -> str | None:
    """Return the hash that an archived copy is named for, and None for any other file."""
    named = _NAME.fullmatch(path.name)
    return named[1] if named else None


def archived_path(home: Path, sha256: str) -> Path:
    """Return the copy in whichever form it has. To read it, use `plain_copy`."""
    plain = _plain_path(home, sha256)
    packed = plain.with_suffix(_ENDING)
    return packed if packed.exists() else plain


def is_sound(copy: Path, sha256: str, out: IO[bytes] | None = None) -> bool:
    """Tell whether a copy in either form holds this content, which goes to `out` meanwhile."""
    digest = hashlib.sha256()
    try:
        with open_zstd(copy) if copy.suffix == _ENDING else copy.open("rb") as stream:
            while chunk := stream.read(_CHUNK):
                digest.update(chunk)
                if out:
                    out.write(chunk)
    except FileNotFoundError:
        return False
    except OSError as error:
        if error.errno:  # A full disk, say, and no fault of the copy.
            raise
        return False
    return digest.hexdigest() == sha256


@contextmanager
def plain_copy(home: Path, sha256: str) -> Iterator[Path]:
    """Yield the file as it was received, checked against its hash, or raise LostCopyError."""
    plain = _plain_path(home, sha256)
    try:
        is_in_place = _stays_plain(plain) and is_sound(plain, sha256)
    except FileNotFoundError:
        is_in_place = False
    if is_in_place:
        yield plain
        return
    with scratch_folder(home) as scratch:
        # In this order, since `_compress` makes the second before it removes the first.
        for copy in (plain, plain.with_suffix(_ENDING)):
            with (scratch / sha256).open("wb") as out:
                if is_sound(copy, sha256, out):
                    break
        else:
            copy = archived_path(home, sha256)
            raise LostCopyError(f"{copy} is {'damaged' if copy.exists() else 'gone'}")
        yield scratch / sha256


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """Yield a folder in the home, since the system's may be held in memory.

    It is locked while in use, so one without a lock was left by a killed run, and is removed.
    """
    home.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with _locked(home, fcntl.LOCK_EX):  # So that none is seen between its making and its lock.
            for left in home.glob(f"{_SCRATCH}*"):
                with suppress(OSError), _locked(left, fcntl.LOCK_EX | fcntl.LOCK_NB) as is_free:
                    if is_free or left.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                        shutil.rmtree(left)
            folder = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=home))
            stack.enter_context(_locked(folder, fcntl.LOCK_EX))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with writing_to(folder):
            yield folder


def keep(home: Path, path: Path, for_reader: Path | None = None) -> str:
    """Copy a file into the archive unless it is there, and return its hash. `flush` must follow.

    If the copy is compressed, the same bytes also go to `for_reader` as they are.
    """
    before, is_plain = path.stat(), _stays_plain(path)
    with _partial(home / "archive") as partial:
        sha256 = _write(path, partial, is_plain=is_plain, for_reader=for_reader)
        after = path.stat()
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise RefusedFileError("it changed while it was being read; try again")
        # A power cut before the flush can leave a copy with the right name and the wrong content.
        if not is_sound(archived_path(home, sha256), sha256):
            plain = _plain_path(home, sha256)
            plain.parent.mkdir(exist_ok=True)
            partial.replace(plain if is_plain else plain.with_suffix(_ENDING))
    return sha256


def adopt(home: Path, copy: Path) -> None:
    """Take a compressed copy from another archive as it is. `flush` must follow."""
    target = _plain_path(home, copy.stem).with_suffix(_ENDING)
    with _partial(home / "archive") as partial:
        shutil.copyfile(copy, partial)
        target.parent.mkdir(exist_ok=True)
        partial.replace(target)


def flush(home: Path, hashes: Iterable[str]) -> None:
    """Get copies onto the disk before the database refers to them. It is quicker many at once."""
    paths = {archived_path(home, sha256) for sha256 in hashes}
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync_copy, paths))
        list(pool.map(_sync, {path.parent for path in paths}))


def compress_archive(monitor: Monitor) -> Compressed:
    """Compress the plain files that the first release left. A damaged one is only reported."""
    home, done = monitor.settings.home, Compressed()
    with recorded(monitor, "_compress"):
        remove_leftovers(home)
        copies = (home / "archive").glob("??/*")
        plain = sorted(path.name for path in copies if hash_in_name(path) == path.name)
        for sha256 in track(plain, "Compressing"):
            with monitor.db.begin() as conn:
                lock(conn, "archive")  # A backup must find the files that it has listed.
                try:
                    saved = _compress(home, sha256)
                except LostCopyError:
                    done.damaged.append(str(archived_path(home, sha256)))
                    continue
            if saved is not None:
                done.files += 1
                done.saved_bytes += saved
    return done


def remove_leftovers(home: Path) -> None:
    """Remove what killed runs left half written."""
    for pattern in ("archive/.partial-*", "archive/??/.partial-*", ".held-*"):
        for path in home.glob(pattern):
            with suppress(FileNotFoundError):
                if path.stat().st_ctime < time.time() - _ABANDONED_SECONDS:
                    path.unlink()


def _compress(home: Path, sha256: str) -> int | None:
    """Replace a plain copy by a compressed one. Return the bytes saved, or None if it stays."""
    plain = _plain_path(home, sha256)
    packed = plain.with_suffix(_ENDING)
    if not plain.exists() or (not packed.exists() and _stays_plain(plain)):
        return None
    saved = plain.stat().st_size
    if not is_sound(packed, sha256):
        with _partial(home / "archive") as partial:
            _write(plain, partial, is_plain=False)
            if not is_sound(partial, sha256):
                raise LostCopyError(f"{plain} is damaged")
            _sync(partial)
            partial.replace(packed)
        saved -= packed.stat().st_size
    for path in (packed, packed.parent):
        _sync(path)
    plain.unlink()
    return saved


def _plain_path(home: Path, sha256: str) -> Path:
    return home / "archive" / sha256[:2] / sha256


def _stays_plain(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(8)
    return not head or head.startswith(_STAY_PLAIN)


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[bool]:
    """Yield False on a file system that has no locks. One that is taken raises BlockingIOError."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, how)
            is_locked = True
        except BlockingIOError:
            raise
        except OSError:
            is_locked = False
        yield is_locked
    finally:
        os.close(descriptor)


@contextmanager
def _partial(folder: Path) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".partial-{uuid.uuid4().hex}{_ENDING}"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def _write(path: Path, target: Path, *, is_plain: bool, for_reader: Path | None = None) -> str:
    """Read once, so that the hash and the copies agree whatever happens to the file."""
    digest = hashlib.sha256()
    with path.open("rb") as stream, target.open("wb") as out, ExitStack() as stack:
        same = stack.enter_context(for_reader.open("wb")) if for_reader and not is_plain else None
        while chunk := stream.read(_CHUNK):
            digest.update(chunk)
            out.write(chunk if is_plain else zstd_frame(chunk))
            if same:
                same.write(chunk)
    return digest.hexdigest()


def _sync_copy(path: Path) -> None:
    try:
        _sync(path)
    except FileNotFoundError:  # It has been compressed meanwhile.
        _sync(path.with_suffix(_ENDING))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
