"""One zip file that holds the database, the archive, the bulletins and the config.

A nightly one leaves the folders that grow to a pool beside it, which the nights share.
"""

import hashlib
import json
import re
import shutil
import tempfile
import tomllib
import zipfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import replacing, write_atomically
from drought_ops._pipeline.backup_manifest import (
    CONFIG,
    DUMP,
    FOLDERS,
    FORMAT,
    MANIFEST,
    Manifest,
    NewerBackupError,
    listed,
    member_of,
    read_manifest,
    unpack,
)
from drought_ops._pipeline.backup_pool import Pool, content_hash
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._runtime import track
from drought_ops._store.db import declarations, dump, migrations
from drought_ops._store.db.connection import lock
from drought_ops._store.db.roles import require_owner
from drought_ops._store.inputs import input_files

_POOLED = ("archive/", "bulletins/", "rejected/")
# These say where one installation's servers are, and must not follow a backup to another.
_ADDRESSES = re.compile(r"""(?m)^[ \t]*["']?(?:airflow_)?database_url["']?[ \t]*=.*\n?""")


@dataclass(frozen=True)
class Backup:
    path: Path
    files: int
    size_bytes: int


@dataclass(frozen=True)
class Restored:
    made_at: str
    files: int
    replaced_files_in: Path | None
    dropped: list[str]  # Other people's views and functions that rested on the replaced schema.
    dropped_sql: Path | None
    missing: list[str]


class LostFilesError(DroughtOpsError):
    """The backup was written, but the home has lost archived files."""


def back_up(monitor: Monitor, path: Path, pool: Pool | None = None) -> Backup:
    """Write a backup that only its owner can read: the config may hold passwords."""
    home = monitor.settings.home
    if path.is_dir():
        raise UsageError(f"{path} is a folder; name the file to write")
    if any(path.resolve().is_relative_to((home / name).resolve()) for name in FOLDERS):
        raise UsageError(f"{path} lies in a folder that is itself backed up")
    if path.exists():
        try:
            read_manifest(path)
        except NewerBackupError:
            pass
        except DroughtOpsError:
            raise UsageError(f"{path} exists and is not a backup; name another file") from None
    made_at = _clock.now().isoformat(timespec="seconds")
    manifest = Manifest(FORMAT, max(migrations.available()), made_at, version("drought-ops"))
    with recorded(monitor, "backup"):
        with replacing(path) as partial, monitor.db.begin() as guard:
            lock(guard, "bulletins")  # Issuing removes a draft's files.
            lock(guard, "archive", shared=True)  # And compressing removes plain ones.
            partial.touch(0o600)
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
                with out.open(zipfile.ZipInfo(DUMP), "w", force_zip64=True) as stream:
                    manifest.dump_sha256 = dump.dump(monitor.db, stream)
                # A file is in place before its row commits, so those found later cover both.
                known = input_files.archived(guard)
                damaged = _add_files(home, out, pool, manifest)
                lost = _note_the_lost(home, known, damaged, pool, manifest)
                if pool:
                    pool.flush(manifest.pooled.values())
                out.writestr(MANIFEST, json.dumps(asdict(manifest)))
        if lost:
            raise LostFilesError(
                f"{path} was written, but the archive has lost files. Ingest each original "
                f"again, or copy it back from a backup:{listed(lost)}"
            )
    return Backup(path, len(manifest.files) + len(manifest.pooled), path.stat().st_size)


def _add_files(home: Path, out: zipfile.ZipFile, pool: Pool | None, manifest: Manifest) -> set[str]:
    """Return the hashes of the archived files that were left out as damaged."""
    damaged = set()
    for file in track(list(_files(home)), "Backing up"):
        name = file.relative_to(home).as_posix()
        if (sha256 := content_hash(name)) and not archive.is_sound(file, sha256):
            damaged.add(sha256)
        elif pool and name.startswith(_POOLED):
            manifest.pooled[name] = pool.put(name, file)
        else:
            written = _write(out, file, member_of(name))
            manifest.files[name] = sha256 or written
    return damaged


def _write(out: zipfile.ZipFile, file: Path, member: str) -> str:
    digest = hashlib.sha256()
    stored = zipfile.ZipInfo(member) if member.endswith(".zst") else member  # Not deflated again.
    with file.open("rb") as stream, out.open(stored, "w", force_zip64=True) as packed:
        while chunk := stream.read(1 << 20):
            digest.update(chunk)
            packed.write(chunk)
    return digest.hexdigest()


def _note_the_lost(
    home: Path,
    known: dict[str, tuple[str, bool]],
    damaged: set[str],
    pool: Pool | None,
    manifest: Manifest,
) -> list[str]:
    """Describe what the archive has lost. The pool's copy may be the last, so it is held on to."""
    held, lost = {*manifest.files.values(), *manifest.pooled.values()}, []
    for sha256 in sorted((known.keys() | damaged) - held):
        name, is_in_use = known.get(sha256, ("a file", False))
        place = archive.archived_path(home, sha256).relative_to(home)
        fault = f"{place} ({name}) is {'damaged' if sha256 in damaged else 'missing'}"
        if pool and (copy := pool.sound_copy(sha256)):
            manifest.pooled[copy.relative_to(pool.folder).as_posix()] = sha256
            fault += f"; this backup still has it, as {copy}"
        elif is_in_use:
            manifest.lacking.append(f"{fault}, as it was when the backup was made")
        if is_in_use or sha256 in damaged:
            lost.append(fault)
    return lost


def restore(
    monitor: Monitor, path: Path, *, overwrite: bool = False, allow_missing: bool = False
) -> Restored:
    """Replace the database and the files. A damaged backup is found before anything changes."""
    home = monitor.settings.home
    manifest = read_manifest(path)
    with monitor.db.begin() as conn:
        require_owner(conn, "restore")
        has_rows, before = dump.holds_data(conn), dump.read_definitions(conn)
    if has_rows and not overwrite:
        raise _refusal("The database")
    with archive.scratch_folder(home) as folder:
        staged = folder / "home"
        missing = unpack(monitor.db, path, manifest, folder) + manifest.lacking
        if missing and not allow_missing:
            raise DroughtOpsError(
                f"{path} is not whole, so nothing was restored:{listed(missing)}\n"
                "Use another backup, or add --allow-missing to restore without these files."
            )
        _keep_addresses(home / CONFIG, staged / CONFIG)
        in_the_way = _in_the_way(home, staged)
        if in_the_way and not overwrite:
            raise _refusal(str(home / in_the_way[0]))
        files = len(list(_files(staged)))
        dump.load(monitor.db, folder / DUMP)
        aside = _put_in_place(home, staged, in_the_way)
    if migrations.migrate(monitor.db):
        declarations.adopt(monitor.db, monitor.settings)
    return Restored(manifest.made_at, files, aside, *_save_the_dropped(monitor, before), missing)


def _save_the_dropped(monitor: Monitor, before: dict[str, str]) -> tuple[list[str], Path | None]:
    with monitor.db.begin() as conn:
        left = dump.read_definitions(conn)
    dropped = [name for name in before if name not in left]
    if not dropped:
        return [], None
    path = monitor.settings.home / f"dropped-{_clock.now():%Y%m%d-%H%M%S}.sql"
    write_atomically(path, "".join(f"{before[name]}\n\n" for name in dropped).encode())
    return dropped, path


def _refusal(what: str) -> DroughtOpsError:
    return DroughtOpsError(
        f"{what} already holds data, so nothing was restored. "
        "Restore into an empty home, or add --overwrite to replace it."
    )


def _files(home: Path) -> Iterator[Path]:
    if (home / CONFIG).is_file():
        yield home / CONFIG
    for name in FOLDERS:
        yield from _files_under(home / name)


def _files_under(folder: Path) -> Iterator[Path]:
    """Unlike a glob, this fails on a folder that it cannot read, and leaves no silent hole."""
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name.startswith(".partial-"):
            continue
        if path.is_dir():
            yield from _files_under(path)
        else:
            yield path


def _text(config: Path) -> str:
    content = config.read_bytes() if config.exists() else b""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _keep_addresses(current: Path, staged: Path) -> None:
    """Make the restored config name the database that was restored into."""
    ours = _ADDRESSES.findall(_text(current))
    if _ADDRESSES.findall(_text(staged)) != ours:
        addresses = "".join(line.rstrip("\n") + "\n" for line in ours)
        write_atomically(staged, (addresses + _ADDRESSES.sub("", _text(staged))).encode())
    if staged.exists():
        staged.chmod(0o600)


def _in_the_way(home: Path, staged: Path) -> list[str]:
    names = [name for name in FOLDERS if any(_files_under(home / name))]
    own = tomllib.loads(_ADDRESSES.sub("", _text(home / CONFIG)))
    if own and staged.joinpath(CONFIG).exists():
        restored = tomllib.loads(_ADDRESSES.sub("", _text(staged / CONFIG)))
        if own != restored:
            names.append(CONFIG)
    return names


def _put_in_place(home: Path, staged: Path, in_the_way: list[str]) -> Path | None:
    """Move the folders' contents, not the folders, which may be mounts or links."""
    aside = None
    if in_the_way:
        prefix = f"replaced-{_clock.now():%Y%m%d-%H%M%S}-"
        aside = Path(tempfile.mkdtemp(prefix=prefix, dir=home))
        for name in in_the_way:
            _move(home / name, aside / name)
    for name in (*FOLDERS, CONFIG):
        if (staged / name).exists():
            _move(staged / name, home / name)
    return aside


def _move(source: Path, target: Path) -> None:
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for child in list(source.iterdir()):
            _move(child, target / child.name)
    else:
        shutil.move(source, target)
