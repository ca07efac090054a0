import os
import stat
import zipfile
from datetime import date, timedelta

import pytest

from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline import chain, maintenance
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.monitor import open_monitor
from drought_ops._pipeline.verify import verify
from drought_ops._settings import load_settings
from drought_ops._store import server
from drought_ops._store.connection import execute
from tests.ops.support import query, views, write_config


def files(home):
    folders = [home / name for name in ("archive", "bulletins", "rejected", "templates")]
    paths = [home / "config.toml", *(path for folder in folders for path in folder.rglob("*"))]
    return {path.relative_to(home): path.read_bytes() for path in paths if path.is_file()}


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_stem("new"), "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return path.with_stem("new")


@pytest.fixture
def small_backup(new_monitor, tmp_path):
    with new_monitor() as source:
        add_station(source, "saved")
        (source.settings.home / "config.toml").write_text(
            'language = "en"\ndatabase_url = "postgresql://old-server/db"\n'
        )
        return back_up(source, tmp_path / "small.zip").path


def add_station(monitor, name):
    with monitor.db.begin() as conn:
        execute(conn, "INSERT INTO drought_store.station (station_id) VALUES (%(id)s)", id=name)
    (monitor.settings.home / "archive").mkdir()
    (monitor.settings.home / "archive" / name).write_text(name)


def stations(monitor):
    return query(monitor, "SELECT station_id FROM drought_store.station")


def test_a_restore_into_an_empty_home_gives_identical_views_and_files(bureau, duty, cli, tmp_path):
    source, home = bureau.monitor, tmp_path / "home"
    write_config(source.settings.home, duty)
    bureau.drop()
    (source.settings.home / "inbox/不明.txt").write_text("no data at all")
    chain.run(source, None)
    backup = tmp_path / "备份 1.zip"
    assert cli(source, "db", "backup", backup).returncode == 0
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    try:
        done = cli(source, "db", "restore", backup, HOME=home, DATABASE_URL="")
        assert done.returncode == 0, done.stderr
        assert files(home) == files(source.settings.home)
        assert {path.parts[0] for path in files(home)} >= {"archive", "bulletins", "rejected"}
        with open_monitor(load_settings()) as restored:
            assert views(restored) == views(source)
            bureau.network.write_day(bureau.day + timedelta(1), home / "inbox")
            assert not chain.run(restored, None).failures
            assert not verify(restored).differences
    finally:
        server.stop(home)


def test_data_is_replaced_only_when_told_and_its_files_are_kept(monitor, small_backup):
    home = monitor.settings.home
    add_station(monitor, "present")
    (home / "config.toml").write_text('database_url = "postgresql://new-server/db"\n')
    with pytest.raises(DroughtOpsError, match=r"database already holds data.*--overwrite"):
        restore(monitor, small_backup)
    assert stations(monitor) == [("present",)]
    done = restore(monitor, small_backup, overwrite=True)
    assert stations(monitor) == [("saved",)]
    assert [path.name for path in (home / "archive").iterdir()] == ["saved"]
    assert (done.replaced_files_in / "archive/present").read_text() == "present"
    config = (home / "config.toml").read_text()
    assert config == 'database_url = "postgresql://new-server/db"\nlanguage = "en"\n'


@pytest.mark.parametrize("name", ["bulletins/2020.html", "config.toml"])
def test_files_alone_count_as_data(monitor, small_backup, name):
    (monitor.settings.home / "bulletins").mkdir()
    (monitor.settings.home / name).write_text("workers = 3")
    with pytest.raises(DroughtOpsError, match="already holds data"):
        restore(monitor, small_backup)
    assert not stations(monitor)


def test_a_damaged_or_newer_backup_changes_nothing(monitor, small_backup, tmp_path):
    def refused(path, why):
        with pytest.raises(DroughtOpsError, match=why):
            restore(monitor, path, overwrite=True)
        assert (stations(monitor), files(monitor.settings.home)) == before

    add_station(monitor, "present")
    before = stations(monitor), files(monitor.settings.home)
    content, broken = bytearray(small_backup.read_bytes()), tmp_path / "broken.zip"
    broken.write_bytes(content[:-100])
    refused(broken, "not a whole backup")
    content[len(content) // 2] ^= 1
    broken.write_bytes(content)
    refused(broken, "damaged")
    refused(rewritten(small_backup, "database.dump", lambda dump: dump[:-40]), "failed")
    newer = rewritten(
        small_backup, "manifest.json", lambda m: m.replace(b'"schema": ', b'"schema": 9')
    )
    refused(newer, "newer drought-ops")


def test_a_backup_never_replaces_another_kind_of_file(monitor, tmp_path):
    (tmp_path / "sites.csv").write_text("precious")
    for path in (tmp_path / "sites.csv", tmp_path, monitor.settings.home / "archive/b.zip"):
        with pytest.raises(UsageError):
            back_up(monitor, path)
    assert (tmp_path / "sites.csv").read_text() == "precious"


def test_retention_keeps_the_newest_and_removes_nothing_after_a_failure(new_monitor, tmp_path):
    old = [f"nightly-2020-01-0{day}.zip" for day in (1, 2, 3)]
    for name in [*old, "by hand.zip"]:
        (tmp_path / name).touch()
    with new_monitor(backup_dir=tmp_path, backups_kept=2) as monitor:
        loop = monitor.settings.home / "archive/loop"
        loop.parent.mkdir()
        loop.symlink_to(tmp_path / "unmounted")
        with pytest.raises(OSError, match="loop"):
            maintenance.nightly_backup(monitor)
        assert len(list(tmp_path.iterdir())) == 4
        loop.unlink()
        made = maintenance.nightly_backup(monitor).path
    assert {path.name for path in tmp_path.iterdir()} == {old[-1], made.name, "by hand.zip"}


@pytest.mark.parametrize(("stations", "size"), [(2400, 50), (7, 3), (2, 50), (0, 50)])
def test_the_rotating_sample_comes_round(stations, size):
    keys, nights = list(range(stations)), range(-(-stations // size) or 1)
    samples = [
        maintenance.rotating_sample(keys, size, date(2024, 1, 1) + timedelta(n)) for n in nights
    ]
    assert {key for sample in samples for key in sample} == set(keys)
    assert {len(set(sample)) for sample in samples} == {min(size, stations)}


def test_the_nightly_check_finds_a_changed_value(bureau):
    with bureau.monitor.db.begin() as conn:
        execute(conn, "UPDATE drought_store.index_daily SET et0_mm = 40 WHERE date = '2005-06-01'")
    with pytest.raises(DroughtOpsError, match="update --rebuild"):
        maintenance.verify_sample(bureau.monitor)


def test_only_old_logs_of_our_own_tasks_are_removed(tmp_path):
    ages = {"drought_daily/run_id=1": 0, "drought_daily/run_id=2": None, "other/run_id=1": 0}
    for name, written in ages.items():
        log = tmp_path / f"dag_id={name}/attempt=1.log"
        log.parent.mkdir(parents=True)
        log.touch()
        os.utime(log, None if written is None else (written, written))
    maintenance.remove_old_logs(tmp_path)
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*")}
    assert left == {"dag_id=drought_daily/run_id=2", "dag_id=other/run_id=1"}
