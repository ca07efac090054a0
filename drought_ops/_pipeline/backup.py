"""Backups: one zip file that holds the database, the archive, the bulletins and the config.

Its manifest lists each file with its hash, and a restore checks all of them before it changes
anything. A nightly backup leaves the folders that grow to a pool beside it, which the nights share.
"""

import hashlib
import json
import re
import shutil
import tempfile
import tomllib
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from pathlib import Path

from sqlalchemy import Engine

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import replacing, write_atomically
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._runtime import track
from drought_ops._settings import parse_settings, read_config
from drought_ops._store.db import declarations, dump, migrations
from drought_ops._store.db.connection import lock
from drought_ops._store.db.roles import require_owner
from drought_ops._store.inputs import input_files

POOL = "nightly-files"
FORMAT = 2
MANIFEST = "manifest.json"
DUMP = "database.dump"
CONFIG = "config.toml"
FOLDERS = ("archive", "bulletins", "rejected", "templates")
_NAMED = 10
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError)
_POOLED = ("archive/", "bulletins/", "rejected/")
# These say where one installation's servers are, and must not follow a backup to another.
_ADDRESSES = re.compile(r"""(?m)^[ \t]*["']?(?:airflow_)?database_url["']?[ \t]*=.*\n?""")


@dataclass(frozen=True)
class Pool:
    """The files that the nightly backups share, each stored once under the hash of its content.

    It is laid out as a home's archive is, so it compresses in the same way.
    """

    folder: Path

    def sound_copy(self, sha256: str) -> Path | None:
        copy = archive.archived_path(self.folder, sha256)
        return copy if archive.is_sound(copy, sha256) else None

    def put(self, name: str, path: Path) -> str:
        """Store a file unless a sound copy is there, and return its hash. `flush` must follow."""
        sha256 = _content_hash(name) or archive.hash_of(path)
        if self.sound_copy(sha256):
            return sha256
        self.folder.mkdir(mode=0o700, exist_ok=True)
        if _content_hash(name) and path.name != sha256:
            archive.adopt(self.folder, path)
            return sha256
        try:
            return archive.keep(self.folder, path)
        except DroughtOpsError as error:
            raise DroughtOpsError(f"{path}: {error}") from None

    def flush(self, hashes: Collection[str]) -> None:
        archive.flush(self.folder, hashes)

    def get(self, name: str, sha256: str, target: Path) -> str | None:
        """Write a file in the form that its name calls for, or return what is wrong with it."""
        copy = archive.archived_path(self.folder, sha256)
        if not copy.exists():
            return f"is missing: there is no {copy}"
        if _content_hash(name) and target.name != sha256:
            is_sound = archive.is_sound(shutil.copyfile(copy, target), sha256)
        else:
            with target.open("wb") as out:
                is_sound = archive.is_sound(copy, sha256, out)
        return None if is_sound else f"is damaged in {copy}"

    def prune(self, needed: Collection[str]) -> None:
        """Remove the files that are not needed. No backup may be under way."""
        for path in list(self.folder.glob("archive/??/*")):
            if (sha256 := archive.hash_in_name(path)) and sha256 not in needed:
                path.unlink()
        for path in list(self.folder.glob("archive/.partial-*")):
            path.unlink()


class NewerBackupError(DroughtOpsError):
    """A later release made the backup."""


@dataclass
class Manifest:
    """What a backup says that it holds: files by their path in the home, with their hash.

    Format 1 has the first four fields.
    """

    format: int
    schema: int
    made_at: str
    program: str = ""
    dump_sha256: str = ""
    files: dict[str, str] = field(default_factory=dict)  # In the zip.
    pooled: dict[str, str] = field(default_factory=dict)  # In the pool beside it.
    lacking: list[str] = field(default_factory=list)  # What the home had already lost.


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
                lost = _note_lost_files(home, known, damaged, pool, manifest)
                if pool:
                    pool.flush(manifest.pooled.values())
                out.writestr(MANIFEST, json.dumps(asdict(manifest)))
        if lost:
            raise LostFilesError(
                f"{path} was written, but the archive has lost files. Ingest each original "
                f"again, or copy it back from a backup:{listed(lost)}"
            )
    return Backup(path, len(manifest.files) + len(manifest.pooled), path.stat().st_size)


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
        # The crops are those of the restored config. The next command tells of a mistake in it.
        with suppress(UsageError):
            declarations.adopt(monitor.db, parse_settings(home, read_config(home)))
    dropped, dropped_sql = _save_dropped_definitions(monitor, before)
    return Restored(manifest.made_at, files, aside, dropped, dropped_sql, missing)


def read_manifest(path: Path) -> Manifest:
    try:
        with zipfile.ZipFile(path) as backup:
            said = json.loads(backup.read(MANIFEST))
            backup.getinfo(DUMP)
        if said["format"] > FORMAT or said["schema"] > max(migrations.available()):
            raise NewerBackupError(f"{path} was made by a newer drought-ops. Upgrade first.")
        names = [one.name for one in fields(Manifest)]
        manifest = Manifest(**{n: said[n] for n in (names if said["format"] > 1 else names[:3])})
        entries = (manifest.files | manifest.pooled).items()
        if all(_is_ours(name) and re.fullmatch("[0-9a-f]{64}", sha256) for name, sha256 in entries):
            return manifest
    except (*_DAMAGE, KeyError, TypeError, ValueError):
        pass
    raise DroughtOpsError(f"{path} is not a whole backup of drought-ops")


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


def _content_hash(name: str) -> str | None:
    """Return the hash of an archived file from its path in the home, and None for other files."""
    return archive.hash_in_name(Path(name)) if name.startswith("archive/") else None


def _member_of(name: str) -> str:
    """Return a file's name in the zip, which cannot hold a refused file's name in GB18030."""
    return "home/" + name.encode(errors="backslashreplace").decode()


def _is_ours(name: str) -> bool:
    parts = name.split("/")
    return name == CONFIG or (parts[0] in FOLDERS and not {"", ".", ".."} & set(parts))


def _files_of_format_1(backup: zipfile.ZipFile) -> dict[str, str]:
    """List the files, with the hash of each archived one. The zip's checksums cover the rest."""
    names = (name.removeprefix("home/") for name in backup.namelist())
    return {name: _content_hash(name) or "" for name in names if _is_ours(name)}


def _extract(backup: zipfile.ZipFile, name: str, sha256: str, target: Path) -> str | None:
    try:
        with backup.open(_member_of(name)) as packed, target.open("wb") as out:
            shutil.copyfileobj(packed, out)
    except KeyError:
        return "is missing"
    except _DAMAGE:
        return "is damaged"
    if _content_hash(name):  # An archived file's hash is of its content, compressed or not.
        return None if archive.is_sound(target, sha256) else "is damaged"
    return "is damaged" if sha256 and archive.hash_of(target) != sha256 else None


@contextmanager
def _damage_refused(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise DroughtOpsError(f"{path} is damaged, so nothing was restored: {error}") from None


def _add_files(home: Path, out: zipfile.ZipFile, pool: Pool | None, manifest: Manifest) -> set[str]:
    """Return the hashes of the archived files that were left out as damaged."""
    damaged = set()
    for file in track(list(_files(home)), "Backing up"):
        name = file.relative_to(home).as_posix()
        if (sha256 := _content_hash(name)) and not archive.is_sound(file, sha256):
            damaged.add(sha256)
        elif pool and name.startswith(_POOLED):
            manifest.pooled[name] = pool.put(name, file)
        else:
            written = _write(out, file, _member_of(name))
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


def _note_lost_files(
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


def _save_dropped_definitions(
    monitor: Monitor, before: dict[str, str]
) -> tuple[list[str], Path | None]:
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
    """Yield a folder's files. Unlike a glob, this fails on a folder that it cannot read."""
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name.startswith(".partial-"):
            continue
        if path.is_dir():
            yield from _files_under(path)
        else:
            yield path


def _config_text(config: Path) -> str:
    content = config.read_bytes() if config.exists() else b""
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _keep_addresses(current: Path, staged: Path) -> None:
    """Make the restored config name the database that was restored into."""
    ours = _ADDRESSES.findall(_config_text(current))
    if _ADDRESSES.findall(_config_text(staged)) != ours:
        addresses = "".join(line.rstrip("\n") + "\n" for line in ours)
        write_atomically(staged, (addresses + _ADDRESSES.sub("", _config_text(staged))).encode())
    if staged.exists():
        staged.chmod(0o600)


def _in_the_way(home: Path, staged: Path) -> list[str]:
    names = [name for name in FOLDERS if any(_files_under(home / name))]
    own = tomllib.loads(_ADDRESSES.sub("", _config_text(home / CONFIG)))
    if own and staged.joinpath(CONFIG).exists():
        restored = tomllib.loads(_ADDRESSES.sub("", _config_text(staged / CONFIG)))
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
