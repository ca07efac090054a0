"""Nightly upkeep: backups, trial restores, a rolling check of stored values, partitions, logs."""

import shutil
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from sqlalchemy import Engine

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline import backup
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.products.alerts import check_feeds, send_alerts
from drought_ops._pipeline.verify import verify
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db import declarations, dump, migrations, scratch
from drought_ops._store.db.connection import lock
from drought_ops._store.indices import results
from drought_ops._store.products.status import last_runs

_DAY_S = 86_400
LOG_DAYS = 90
_NIGHTLY = "nightly-????-??-??.zip"
CHECK, TRIAL = "backup_check", "restore_trial"
_TRIAL_STATIONS = 3
_GB = 10**9
_MOST_UNSEEN_BYTES = 2 * _GB  # On a server whose disk we cannot see, unless its owner asks.


@dataclass(frozen=True)
class Trial:
    path: Path
    why_not_restored: str | None  # Its files and its dump were then only read through.


def nightly_backup(monitor: Monitor) -> backup.Backup | None:
    """Write today's backup, and only then remove the oldest. Other files are left alone."""
    settings = monitor.settings
    archive.remove_leftovers(settings.home)
    if not settings.backups_kept:
        return None
    folder = _backup_folder(settings)
    path, pool = folder / f"nightly-{_clock.today()}.zip", backup.Pool(folder / backup.POOL)
    with monitor.db.begin() as conn:
        lock(conn, "backup")
        for partial in folder.glob(".partial-*.zip"):  # A killed backup is as large as a whole one.
            _remove_if_older(partial, _DAY_S)
        try:
            made = backup.back_up(monitor, path, pool)
        except backup.LostFilesError:  # Or the folder would grow while the file is lost.
            _prune(settings, path, pool)
            raise
        _prune(settings, path, pool)
    return made


def nightly_backups(settings: Settings) -> list[Path]:
    """Return the nightly backups, newest first."""
    return sorted(_backup_folder(settings).glob(_NIGHTLY), reverse=True)


def trial_if_due(monitor: Monitor) -> Trial | None:
    """Restore the latest nightly backup into a scratch database, to learn that it can be done.

    A trial that failed or was killed is due again.
    """
    days = monitor.settings.restore_trial_days
    with monitor.db.begin() as guard:
        lock(guard, "backup")
        runs = {run.step: run for run in last_runs(guard) if run.step in (CHECK, TRIAL)}
        last = max(runs.values(), key=lambda run: run.started_at, default=None)
        # Half a day less, so that a night that starts a minute earlier counts.
        since = _clock.now() - timedelta(days - 0.5)
        is_recent = last is not None and last.state == "ok" and last.started_at > since
        backups = nightly_backups(monitor.settings)
        if is_recent or not (days and monitor.settings.backups_kept and backups):
            return None
        return _run_trial(monitor, backups[0])


def verify_sample(monitor: Monitor) -> list[int]:
    """Verify today's share of the network, and return its station keys."""
    with monitor.db.begin() as conn:
        keys = [key for key, entry in ledger.read(conn, "indices").items() if entry.done_through]
    sample = rotating_sample(keys, monitor.settings.verify_stations, _clock.today())
    if sample and (differences := verify(monitor, sample, skip_pending=True).differences):
        raise DroughtOpsError(
            f"Stored values differ from a recomputation, as in {differences[0]}. "
            "`drought-ops verify` lists them, and `drought-ops update --rebuild` mends them."
        )
    return sample


def rotating_sample(keys: list[int], size: int, day: date) -> list[int]:
    """Return a day's sample of keys, which starts where that of the day before ended."""
    start = day.toordinal() * size
    return sorted(keys[(start + step) % len(keys)] for step in range(min(size, len(keys))))


def make_partitions_ahead(monitor: Monitor) -> None:
    year = _clock.today().year
    with recorded(monitor, "partitions"), monitor.db.begin() as conn:
        results.ensure_partitions(conn, year, year + 1)


def check_freshness(monitor: Monitor) -> list[str]:
    """Alert for feeds that have fallen silent, and return them."""
    with recorded(monitor, "freshness"):
        silent = check_feeds(monitor)
    send_alerts(monitor)
    return silent


def remove_old_logs(folder: Path) -> None:
    """Remove the old logs of this project's tasks and of their parsing, and no other DAG's."""
    # By the day's own name: through the link `latest`, its folder could not be removed.
    for pattern in ("dag_id=drought_*/**/*.log", "dag_processor/????-??-??/*/drought_*.py.log"):
        for log in list(folder.glob(pattern)):
            _remove_if_older(log, LOG_DAYS * _DAY_S)
            with suppress(OSError):  # It stops at the first folder that still holds a file.
                for parent in log.relative_to(folder).parents[:-1]:
                    (folder / parent).rmdir()


def _backup_folder(settings: Settings) -> Path:
    return settings.home / settings.backup_dir.expanduser()


def _prune(settings: Settings, made: Path, pool: backup.Pool) -> None:
    others = [path for path in nightly_backups(settings) if path != made]
    for old in others[settings.backups_kept - 1 :]:
        old.unlink()
    needed = set(backup.read_manifest(made).pooled.values())
    # A night that somebody has renamed, to keep it, needs its files too.
    for path in (path for path in made.parent.iterdir() if path.is_file()):
        try:
            needed |= set(backup.read_manifest(path).pooled.values())
        except backup.NewerBackupError:  # There is no telling what it needs.
            return
        except PermissionError:  # Another user's file is none of our nights, unless so named.
            if path.name.startswith("nightly"):
                raise
        except (DroughtOpsError, FileNotFoundError):
            continue
    pool.prune(needed)


def _remove_if_older(path: Path, age_s: float) -> None:
    with suppress(FileNotFoundError):
        if time.time() - path.stat().st_mtime > age_s:
            path.unlink()


def _run_trial(monitor: Monitor, path: Path) -> Trial:
    with archive.scratch_folder(monitor.settings.home) as folder:
        with recorded(monitor, CHECK):
            scratch.empty(monitor.db)  # What a killed trial left.
            _check_files(monitor, path, folder)
            if why_not := _obstacle(monitor) or scratch.prepare(monitor.db):
                dump.read_through(monitor.db, folder / backup.DUMP)
                return Trial(path, why_not)
        with recorded(monitor, TRIAL), scratch.opened(monitor.db) as engine:
            try:
                _restore_and_verify(monitor, engine, folder / backup.DUMP)
            except DroughtOpsError as error:
                raise DroughtOpsError(f"The trial restore of {path} failed: {error}") from None
    return Trial(path, None)


def _check_files(monitor: Monitor, path: Path, folder: Path) -> None:
    manifest = backup.read_manifest(path)
    with zipfile.ZipFile(path) as zipped:
        if (size := zipped.getinfo(backup.DUMP).file_size) * 1.2 > shutil.disk_usage(folder).free:
            raise DroughtOpsError(
                f"{monitor.settings.home} has no room for the {size / _GB:.1f} GB that it takes "
                f"to check {path}"
            )
    if faults := backup.unpack(monitor.db, path, manifest, folder, keep_files=False):
        raise DroughtOpsError(f"{path} could not be restored whole:{backup.listed(faults)}")


def _obstacle(monitor: Monitor) -> str | None:
    """Return why a trial might fill the disk under the real database, if it might."""
    home, is_private = monitor.settings.home, monitor.settings.database_url is None
    size = scratch.size_bytes(monitor.db)
    needed = 1.2 * size + min(size, 4 * _GB)  # The second is for the server's write-ahead log.
    if shutil.disk_usage(home / "postgres" if is_private else home).free < needed:
        return f"it needs {needed / _GB:.1f} GB free on the disk of {home}"
    if not is_private and size > _MOST_UNSEEN_BYTES and not scratch.exists(monitor.db):
        return f"the server's free space is unknown. {scratch.instructions(monitor.db)}"
    return None


def _restore_and_verify(monitor: Monitor, engine: Engine, dumped: Path) -> None:
    dump.load(engine, dumped, is_scratch=True)
    # Other worker processes would connect to the real database.
    changes = {"workers": 1, "verify_stations": _TRIAL_STATIONS}
    restored = Monitor(monitor.settings.model_copy(update=changes), engine)
    migrations.migrate(engine)
    declarations.adopt(engine, restored.settings)
    verify_sample(restored)
