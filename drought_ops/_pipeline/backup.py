"""One zip file that holds the database, the archive, the bulletins and the config."""

import json
import re
import shutil
import tempfile
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._files import replacing, write_atomically
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._store import dump, migrations
from drought_ops._store.connection import lock
from drought_ops._store.roles import require_owner

_FORMAT = 1
_MANIFEST = "manifest.json"
_DUMP = "database.dump"
_CONFIG = "config.toml"
_FOLDERS = ("archive", "bulletins", "rejected", "templates")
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


def back_up(monitor: Monitor, path: Path) -> Backup:
    """Write a backup that only its owner can read: the config may hold passwords."""
    home = monitor.settings.home
    if path.is_dir():
        raise UsageError(f"{path} is a folder; name the file to write")
    if any(path.resolve().is_relative_to((home / name).resolve()) for name in _FOLDERS):
        raise UsageError(f"{path} lies in a folder that is itself backed up")
    if path.exists():
        try:
            _manifest(path)
        except DroughtOpsError:
            raise UsageError(f"{path} exists and is not a backup; name another file") from None
    with recorded(monitor, "backup"), replacing(path) as partial, monitor.db.begin() as guard:
        lock(guard, "bulletins")  # Issuing removes a draft's files.
        partial.touch(0o600)
        with zipfile.ZipFile(partial, "w", strict_timestamps=False) as out:
            manifest = {
                "format": _FORMAT,
                "program": version("drought-ops"),
                "schema": max(migrations.available()),
                "made_at": _clock.now().isoformat(timespec="seconds"),
            }
            out.writestr(_MANIFEST, json.dumps(manifest))
            # A file is in place before its row commits, so files read later cover the snapshot.
            with out.open(_DUMP, "w", force_zip64=True) as stream:
                dump.dump(monitor.db, stream)
            files = list(_files(home))
            for file in files:
                out.write(file, Path("home") / file.relative_to(home), zipfile.ZIP_DEFLATED, 1)
    return Backup(path, len(files), path.stat().st_size)


def restore(monitor: Monitor, path: Path, *, overwrite: bool = False) -> Restored:
    """Replace the database and the files. A damaged backup is found before anything changes."""
    home = monitor.settings.home
    manifest = _manifest(path)
    if manifest["format"] > _FORMAT or manifest["schema"] > max(migrations.available()):
        raise DroughtOpsError(f"{path} was made by a newer drought-ops. Upgrade first.")
    with monitor.db.begin() as conn:
        require_owner(conn, "restore")
        has_rows = dump.holds_data(conn)
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".restoring-", dir=home) as folder:
        staged = Path(folder) / "home"
        if has_rows and not overwrite:
            raise _refusal("The database")
        _unpack(path, Path(folder))
        _keep_addresses(home / _CONFIG, staged / _CONFIG)
        in_the_way = _in_the_way(home, staged)
        if in_the_way and not overwrite:
            raise _refusal(str(home / in_the_way[0]))
        files = len(list(_files(staged)))
        dump.load(monitor.db, Path(folder) / _DUMP)
        aside = _put_in_place(home, staged, in_the_way)
    migrations.migrate(monitor.db)
    return Restored(manifest["made_at"], files, aside)


def _refusal(what: str) -> DroughtOpsError:
    return DroughtOpsError(
        f"{what} already holds data, so nothing was restored. "
        "Restore into an empty home, or add --overwrite to replace it."
    )


def _files(home: Path) -> Iterator[Path]:
    if (home / _CONFIG).is_file():
        yield home / _CONFIG
    for name in _FOLDERS:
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


def _manifest(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as backup:
            manifest = json.loads(backup.read(_MANIFEST))
            backup.getinfo(_DUMP)
            return {key: manifest[key] for key in ("format", "schema", "made_at")}
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise DroughtOpsError(f"{path} is not a whole backup of drought-ops") from None


def _unpack(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as backup:
            backup.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DroughtOpsError(f"{path} is damaged, so nothing was restored: {error}") from None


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
    names = [name for name in _FOLDERS if any(_files_under(home / name))]
    own = tomllib.loads(_ADDRESSES.sub("", _text(home / _CONFIG)))
    if own and staged.joinpath(_CONFIG).exists():
        restored = tomllib.loads(_ADDRESSES.sub("", _text(staged / _CONFIG)))
        if own != restored:
            names.append(_CONFIG)
    return names


def _put_in_place(home: Path, staged: Path, in_the_way: list[str]) -> Path | None:
    """Move the folders' contents, not the folders, which may be mounts or links."""
    aside = None
    if in_the_way:
        prefix = f"replaced-{_clock.now():%Y%m%d-%H%M%S}-"
        aside = Path(tempfile.mkdtemp(prefix=prefix, dir=home))
        for name in in_the_way:
            _move(home / name, aside / name)
    for name in (*_FOLDERS, _CONFIG):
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
