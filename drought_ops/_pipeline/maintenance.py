"""Nightly upkeep: backups, a rolling check of stored values, partitions, logs and feeds."""

import time
from contextlib import suppress
from datetime import date
from pathlib import Path

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.backup import Backup, LostFilesError, back_up
from drought_ops._pipeline.backup_manifest import NewerBackupError, read_manifest
from drought_ops._pipeline.backup_pool import POOL, Pool
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.monitor import Monitor, recorded
from drought_ops._pipeline.products.alerts import check_feeds, send_alerts
from drought_ops._pipeline.verify import verify
from drought_ops._settings import Settings
from drought_ops._store import ledger
from drought_ops._store.db.connection import lock
from drought_ops._store.indices import rows as index_rows

_DAY_S = 86_400
LOG_DAYS = 90
_NIGHTLY = "nightly-????-??-??.zip"


def nightly_backup(monitor: Monitor) -> Backup | None:
    """Write today's backup, and only then remove the oldest. Other files are left alone."""
    settings = monitor.settings
    archive.remove_leftovers(settings.home)
    if not settings.backups_kept:
        return None
    folder = _backup_folder(settings)
    path, pool = folder / f"nightly-{_clock.today()}.zip", Pool(folder / POOL)
    with monitor.db.begin() as conn:
        lock(conn, "backup")
        for partial in folder.glob(".partial-*.zip"):  # A killed backup is as large as a whole one.
            _remove_if_older(partial, _DAY_S)
        try:
            made = back_up(monitor, path, pool)
        except LostFilesError:  # Or the folder would grow for as long as the file is lost.
            _prune(settings, path, pool)
            raise
        _prune(settings, path, pool)
    return made


def nightly_backups(settings: Settings) -> list[Path]:
    """Return them newest first."""
    return sorted(_backup_folder(settings).glob(_NIGHTLY), reverse=True)


def _backup_folder(settings: Settings) -> Path:
    return settings.home / settings.backup_dir.expanduser()


def _prune(settings: Settings, made: Path, pool: Pool) -> None:
    others = [path for path in nightly_backups(settings) if path != made]
    for old in others[settings.backups_kept - 1 :]:
        old.unlink()
    needed = set(read_manifest(made).pooled.values())
    # A night that somebody has renamed, to keep it, needs its files too.
    for path in (path for path in made.parent.iterdir() if path.is_file()):
        try:
            needed |= set(read_manifest(path).pooled.values())
        except NewerBackupError:  # There is no telling what it needs.
            return
        except PermissionError:  # Another user's file is none of our nights, unless so named.
            if path.name.startswith("nightly"):
                raise
        except (DroughtOpsError, FileNotFoundError):
            continue
    pool.prune(needed)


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
    """Each day's sample starts where that of the day before ended."""
    start = day.toordinal() * size
    return sorted(keys[(start + step) % len(keys)] for step in range(min(size, len(keys))))


def make_partitions_ahead(monitor: Monitor) -> None:
    year = _clock.today().year
    with recorded(monitor, "partitions"), monitor.db.begin() as conn:
        index_rows.ensure_partitions(conn, year, year + 1)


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


def _remove_if_older(path: Path, age_s: float) -> None:
    with suppress(FileNotFoundError):
        if time.time() - path.stat().st_mtime > age_s:
            path.unlink()
