"""Folders and archives, as the plain files in them.

Members are written under names of our own making, so none can land outside the scratch folder.
"""

import gzip
import lzma
import os
import re
import tarfile
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import pyarrow as pa

from drought_ops._feeds.files.sheets import is_workbook
from drought_ops._feeds.files.source import (
    MEGABYTE,
    Options,
    RefusedFileError,
    Source,
    month_in_name,
    printable,
)
from drought_ops._settings import Settings

T = TypeVar("T")

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_LEVEL = 1  # On V3.0 files the next five levels are slower, and no smaller.
DEEPEST_NESTING = 4
MOST_MEMBERS = 100_000
_GREATEST_RATIO = 500  # Real weather packs 5 to 30 times.
_CHUNK = 1 << 20
_LITTER = re.compile(r"(^|/)(\.[^/.][^/]*|~\$[^/]*|__MACOSX/.*|thumbs\.db|desktop\.ini)$", re.I)
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True)
class Unpacked:
    """A plain file, or why there is none. An unpacked one lasts until the next is asked for."""

    name: str
    origin: Path
    path: Path | None
    refusal: str | None = None


def is_litter(name: str) -> bool:
    return _LITTER.search(name) is not None


def files_under(paths: Iterable[Path]) -> list[Path]:
    found = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        inside = []
        for folder, folders, names in os.walk(path):
            folders[:] = [name for name in folders if not is_litter(name) and name != "__MACOSX"]
            inside += [Path(folder, name) for name in names if not is_litter(name)]
        found += sorted(inside)
    return found


def by_month(items: Sequence[T], name_of: Callable[[T], str]) -> list[T]:
    """Bring a month's V3.0 files together, so that each row is written once and not eight times."""
    months = ((month_in_name(name_of(item)) or "", item) for item in items)
    runs = groupby(months, lambda pair: bool(pair[0]))  # Other files keep their places.
    return [item for _, run in runs for _, item in sorted(run, key=lambda pair: pair[0])]


def unpacked(path: Path, settings: Settings, scratch: Path) -> Iterator[Unpacked]:
    """Yield the file itself, or each file in it if it is an archive."""
    name = _decoded(os.fsencode(path.name))
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "there is no such file"
        yield Unpacked(name, path, None, cause)
        return
    try:
        yield from _Unpacker(path, settings, scratch).walk(path, name, 0)
    except RefusedFileError as error:
        yield Unpacked(name, path, None, str(error))
    except OSError as error:
        yield Unpacked(name, path, None, f"it cannot be read: {error.strerror}")


def zstd_frame(content: bytes) -> bytes:
    """Compress to a standard frame, which `zstd -d` opens. Frames may follow each other."""
    return cast(bytes, pa.Codec("zstd", _ZSTD_LEVEL).compress(content, asbytes=True))


def open_zstd(path: Path) -> IO[bytes]:
    """Open a file for reading. A damaged one raises OSError, with no `errno`."""
    return cast(IO[bytes], pa.CompressedInputStream(path.open("rb"), "zstd"))


class _Unpacker:
    def __init__(self, origin: Path, settings: Settings, scratch: Path) -> None:
        self.origin, self.settings, self.scratch = origin, settings, scratch
        by_ratio = max(origin.stat().st_size * _GREATEST_RATIO, 200 * MEGABYTE)
        self.allowance = self.bytes_left = min(settings.max_unpacked_mb * MEGABYTE, by_ratio)
        self.members = self.listed = 0

    def walk(self, path: Path, name: str, depth: int) -> Iterator[Unpacked]:
        source = Source(path, name, Options(), self.settings)
        head = source.head
        if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6") and not is_workbook(source):
            members = self._zip_members(path, name)
        elif head.startswith(b"\x1f\x8b"):
            members = iter([(name, partial(gzip.open, path))])
        elif head.startswith(ZSTD_MAGIC):
            members = iter([(name, partial(open_zstd, path))])
        elif head[257:262] == b"ustar":
            members = self._tar_members(path, name)
        else:
            refusal = None
            if head.startswith((b"Rar!", b"7z\xbc\xaf")):
                refusal = "rar and 7z are not read; unpack it, or use zip"
            elif path.stat().st_size > self.settings.max_file_mb * MEGABYTE:
                refusal = str(self._too_large())
            yield Unpacked(name, self.origin, None if refusal else path, refusal)
            return
        if depth == DEEPEST_NESTING:
            raise RefusedFileError(f"archives are nested more than {DEEPEST_NESTING} deep")
        before = self.members
        try:
            for inner, opener in members:
                yield from self._member(inner, opener, depth)
        except _DAMAGE as error:
            yield Unpacked(name, self.origin, None, f"the archive is damaged or cut off ({error})")
            return
        if self.members == before:
            yield Unpacked(name, self.origin, None, "the archive holds no files")

    def _member(self, name: str, opener: Callable[[], Any], depth: int) -> Iterator[Unpacked]:
        self.members += 1
        target = self.scratch / uuid.uuid4().hex
        try:
            try:
                with opener() as packed, target.open("wb") as plain:
                    while chunk := packed.read(_CHUNK):
                        self._spend(len(chunk))
                        if plain.tell() + len(chunk) > self.settings.max_file_mb * MEGABYTE:
                            raise self._too_large()
                        plain.write(chunk)
            except _DAMAGE as error:
                cause = "it has a password" if "password" in str(error) else str(error)
                yield Unpacked(name, self.origin, None, f"it cannot be unpacked: {cause}")
            else:
                yield from self.walk(target, name, depth + 1)
        finally:
            target.unlink(missing_ok=True)

    def _zip_members(self, path: Path, name: str) -> Iterator[tuple[str, Callable[[], Any]]]:
        with zipfile.ZipFile(path) as archive:
            parts = [p for p in archive.infolist() if not p.is_dir() and not is_litter(p.filename)]
            self._admit([part.file_size for part in parts])
            parts.sort(key=lambda part: part.filename)
            for part in by_month(parts, lambda part: part.filename):
                is_utf8 = part.flag_bits & 0x800 or not part.filename.isprintable()
                raw = part.filename.encode("utf-8" if is_utf8 else "cp437", "replace")
                yield f"{name}/{_decoded(raw)}", partial(archive.open, part)

    def _tar_members(self, path: Path, name: str) -> Iterator[tuple[str, Callable[[], Any]]]:
        with tarfile.open(path, "r:") as archive:
            files = (part for part in archive if part.isfile() and not is_litter(part.name))
            parts = list(islice(files, MOST_MEMBERS + 1))
            self._admit([part.size for part in parts])
            parts.sort(key=lambda part: part.name)
            for part in by_month(parts, lambda part: part.name):
                inner = f"{name}/{_decoded(os.fsencode(part.name))}"
                yield inner, partial(archive.extractfile, part)

    def _admit(self, sizes: Sequence[int]) -> None:
        """Hold an archive's listing to the limits, before any of it is unpacked."""
        self.listed += len(sizes)
        if self.listed > MOST_MEMBERS:
            raise RefusedFileError(
                f"it holds more than the limit of {MOST_MEMBERS:,} files; unpack or split it"
            )
        self._spend(sum(sizes), only_check=True)
        if max(sizes, default=0) > self.settings.max_file_mb * MEGABYTE:
            raise self._too_large()

    def _spend(self, size: int, *, only_check: bool = False) -> None:
        if size > self.bytes_left:
            raise RefusedFileError(
                f"it unpacks to more than the limit of {self.allowance // MEGABYTE:,} MB "
                f"(max_unpacked_mb, and at most {_GREATEST_RATIO} times its own size)"
            )
        if not only_check:
            self.bytes_left -= size

    def _too_large(self) -> RefusedFileError:
        return RefusedFileError(
            f"it is larger than the limit of {self.settings.max_file_mb:,} MB (max_file_mb)"
        )


def _decoded(name: bytes) -> str:
    """Decode a file's name. Those from Chinese Windows are in GB18030."""
    try:
        return printable(name.decode())
    except UnicodeDecodeError:
        return printable(name.decode("gb18030", "replace"))
