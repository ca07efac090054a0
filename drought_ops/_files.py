"""Where the shipped DAGs, SQL and templates are, and writing files whole or not at all."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from drought_ops._errors import DroughtOpsError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FULL_BYTES = 64 << 10
_PACKAGE = Path(__file__).resolve().parent


def resource_dir(name: Literal["dags", "sql", "templates"]) -> Path:
    """Return a shipped folder: inside the package in a wheel, beside it in a clone."""
    packaged = _PACKAGE / "_data" / name
    return packaged if packaged.is_dir() else _PACKAGE.parent / name


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name the place if a disk fills. A failed `open` names its file, but a failed write none."""
    try:
        yield
    except DroughtOpsError:
        raise
    except Exception as error:
        code = error.errno if isinstance(error, OSError) else None
        if code in NO_ROOM and getattr(error, "filename", None):
            raise
        # Libraries also write to the temporary folder, and some report in words of their own.
        full = next(filter(_is_full, (path, Path(tempfile.gettempdir()))), None)
        if code not in NO_ROOM and (code or not full):
            raise
        code = code or errno.ENOSPC
        raise OSError(code, os.strerror(code), str(full or path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same ending, and rename it into place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        with writing_to(path):
            yield partial
            with partial.open("rb") as written:
                os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes, mode: int = 0o666) -> None:
    with replacing(path) as partial:
        partial.touch(mode)
        partial.write_bytes(content)


def _is_full(path: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(path if path.is_dir() else path.parent).free < _FULL_BYTES
    return False
