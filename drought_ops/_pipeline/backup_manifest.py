"""What a backup says that it holds, and unpacking it against that."""

import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path

from sqlalchemy import Engine

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.backup_pool import POOL, Pool, content_hash, is_intact
from drought_ops._pipeline.inputs import archive
from drought_ops._runtime import track
from drought_ops._store.db import dump, migrations

FORMAT = 2
MANIFEST = "manifest.json"
DUMP = "database.dump"
CONFIG = "config.toml"
FOLDERS = ("archive", "bulletins", "rejected", "templates")
_NAMED = 10


class NewerBackupError(DroughtOpsError):
    pass


@dataclass
class Manifest:
    """Format 1 has the first four. Files are named by their path in the home, with their hash."""

    format: int
    schema: int
    made_at: str
    program: str = ""
    dump_sha256: str = ""
    files: dict[str, str] = field(default_factory=dict)  # In the zip.
    pooled: dict[str, str] = field(default_factory=dict)  # In the pool beside it.
    lacking: list[str] = field(default_factory=list)  # What the home had already lost.


def member_of(name: str) -> str:
    """A refused file's name may be in GB18030, which a zip cannot hold."""
    return "home/" + name.encode(errors="backslashreplace").decode()


def read_manifest(path: Path) -> Manifest:
    try:
        with zipfile.ZipFile(path) as backup:
            said = json.loads(backup.read(MANIFEST))
            backup.getinfo(DUMP)
        if said["format"] > FORMAT or said["schema"] > max(migrations.available()):
            raise NewerBackupError(f"{path} was made by a newer drought-ops. Upgrade first.")
        names = [one.name for one in fields(Manifest)]
        manifest = Manifest(**{n: said[n] for n in (names if said["format"] > 1 else names[:3])})
        if all(_is_entry(*entry) for entry in (manifest.files | manifest.pooled).items()):
            return manifest
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError):
        pass
    raise DroughtOpsError(f"{path} is not a whole backup of drought-ops")


def _is_entry(name: str, sha256: str) -> bool:
    return _is_ours(name) and bool(re.fullmatch("[0-9a-f]{64}", sha256))


def _is_ours(name: str) -> bool:
    parts = name.split("/")
    return name == CONFIG or (parts[0] in FOLDERS and not {"", ".", ".."} & set(parts))


def unpack(
    engine: Engine, path: Path, manifest: Manifest, folder: Path, *, keep_files: bool = True
) -> list[str]:
    """Write the dump, and the sound files under `home`. Return what is missing or damaged."""
    pool, faults, held = Pool(path.resolve().parent / POOL), [], set()
    with _damage_refused(path), zipfile.ZipFile(path) as backup:
        dumped = Path(backup.extract(DUMP, folder))
        if manifest.dump_sha256 and archive.hash_of(dumped) != manifest.dump_sha256:
            raise zipfile.BadZipFile(f"{DUMP} does not match the manifest")
        files = manifest.files if manifest.format > 1 else _files_of_format_1(backup)
        for name, sha256 in track(list((files | manifest.pooled).items()), "Checking files"):
            target = folder / "home" / name
            target.parent.mkdir(parents=True, exist_ok=True)
            if name in files:
                fault = _extract(backup, name, sha256, target)
            else:
                fault = pool.get(name, sha256, target)
            faults += [f"{name} {fault}"] if fault else []
            held.add(sha256)
            if fault or not keep_files:
                target.unlink(missing_ok=True)
    if manifest.format == 1:
        for sha256, name in dump.archived_files(engine, dumped).items():
            if sha256 not in held:
                faults.append(f"archive/{sha256[:2]}/{sha256} ({name}) is missing")
    if faults and manifest.pooled and not pool.folder.is_dir():
        faults.insert(0, f"a nightly backup needs the folder {pool.folder}, which is missing")
    return faults


def listed(faults: list[str]) -> str:
    more = [f"and {len(faults) - _NAMED:,} more"] if len(faults) > _NAMED else []
    return "".join(f"\n  {line}" for line in faults[:_NAMED] + more)


def _files_of_format_1(backup: zipfile.ZipFile) -> dict[str, str]:
    """Only an archived file has a known hash. The zip's own checksums cover the others."""
    names = (name.removeprefix("home/") for name in backup.namelist())
    return {name: content_hash(name) or "" for name in names if _is_ours(name)}


def _extract(backup: zipfile.ZipFile, name: str, sha256: str, target: Path) -> str | None:
    try:
        with backup.open(member_of(name)) as packed, target.open("wb") as out:
            shutil.copyfileobj(packed, out)
    except KeyError:
        return "is missing"
    except (zipfile.BadZipFile, zlib.error, EOFError):
        return "is damaged"
    return "is damaged" if sha256 and not is_intact(name, target, sha256) else None


@contextmanager
def _damage_refused(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DroughtOpsError(f"{path} is damaged, so nothing was restored: {error}") from None
