import hashlib
import json
import os
import random
import shutil
import stat
import zipfile
from datetime import date, timedelta

import pytest

from drought_ops import _clock
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline import chain, maintenance
from drought_ops._pipeline.backup import back_up, restore
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.archive import compress_archive
from drought_ops._pipeline.inputs.inbox import take_inbox
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.monitor import Monitor, open_monitor
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.review import review
from drought_ops._pipeline.status import read_status
from drought_ops._settings import load_settings
from drought_ops._store.db import roles, scratch, server
from drought_ops._store.db.connection import connect, execute
from drought_ops._store.products import web
from tests.input_files import unzstd, write
from tests.kills import CHANGES, FORKS, kill_until_done
from tests.ops.support import query, views, write_config

pytestmark = pytest.mark.slow


def files(home):
    folders = [home / name for name in ("archive", "bulletins", "rejected", "templates")]
    paths = [home / "config.toml", *(path for folder in folders for path in folder.rglob("*"))]
    return {path.relative_to(home): path.read_bytes() for path in paths if path.is_file()}


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_stem("new"), "w") as new:
        for member in old.namelist():
            if content := change(old.read(member)) if member == name else old.read(member):
                new.writestr(member, content)
    return path.with_stem("new")


def as_format_1(path, target):
    """Its manifest listed no files. tests/release restores one that the release itself wrote."""
    old = json.dumps({"format": 1, "program": "0.1", "schema": 1, "made_at": "2020-01-01"})
    return rewritten(shutil.copyfile(path, target), "manifest.json", lambda _: old).replace(target)


@pytest.fixture(scope="module")
def small_backup(new_monitor, tmp_path_factory):
    with new_monitor() as source:
        add_station(source, "saved")
        (source.settings.home / "config.toml").write_text(
            'language = "en"\ndatabase_url = "postgresql://old-server/db"\n'
        )
        return back_up(source, tmp_path_factory.mktemp("small") / "small.zip").path


def add_station(monitor, name):
    with monitor.db.begin() as conn:
        execute(conn, "INSERT INTO drought_store.station (station_id) VALUES (%(id)s)", id=name)
    (monitor.settings.home / "archive").mkdir()
    (monitor.settings.home / "archive" / name).write_text(name)


def stations(monitor):
    return query(monitor, "SELECT station_id FROM drought_store.station")


def add_what_people_wrote(monitor, day, folder):
    review(monitor, "SY001", 3, "田间调查", "值班员")
    forecast = "station_id,issued,date,precip_mm,tmax_c,tmin_c\n"
    forecast += f"SY001,{day},{day + timedelta(1)},2,30,20\n"
    ingest(monitor, [write(folder, "forecast.csv", forecast)])
    publish(monitor, day, "daily", ["html"], words={"advice": "浇水"})
    with monitor.db.begin() as conn:
        web.save_user(conn, web.User("值班员", "reviewer", "hash"))


def test_a_restore_into_an_empty_home_gives_identical_views_and_files(bureau, duty, cli, tmp_path):
    source, home = bureau.monitor, tmp_path / "home"
    write_config(source.settings.home, duty)
    bureau.drop()
    (source.settings.home / "inbox/不明.txt").write_text("no data at all")
    chain.run(source, None)
    add_what_people_wrote(source, bureau.day, tmp_path)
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
            for table in ("review", "web_user", "forecast", "bulletin"):
                sql = f"SELECT t::text FROM drought_store.{table} t ORDER BY 1"
                assert query(restored, sql) == query(source, sql) != []
            assert "浇水" in str(query(restored, "SELECT facts FROM drought_store.bulletin"))
            bureau.network.write_day(bureau.day + timedelta(1), home / "inbox")
            assert not take_inbox(restored).refused_files
            update(restored, None)
            detect_events(restored)
            assert len(maintenance.verify_sample(restored)) == 3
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


def test_other_peoples_views_are_named_and_saved_when_they_go(monitor, small_backup):
    with monitor.db.begin() as conn:
        execute(
            conn,
            """CREATE SCHEMA "分析"; CREATE VIEW "分析".apart AS SELECT 1;
               CREATE VIEW "分析".ids AS SELECT grade FROM drought.grade;
               CREATE MATERIALIZED VIEW counted AS SELECT count(*) FROM "分析".ids""",
        )
    done = restore(monitor, small_backup, overwrite=True)
    assert done.dropped == ['"分析".ids', "counted"]
    with monitor.db.begin() as conn:
        execute(conn, done.dropped_sql.read_text("utf-8"))
    assert query(monitor, "SELECT * FROM counted") == [(6,)]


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
    cut = rewritten(small_backup, "database.dump", lambda dump: dump[:-40])
    refused(cut, "database.dump does not match")
    refused(as_format_1(cut, tmp_path / "old.zip"), "pg_restore failed")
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


def load_rain(monitor, rain):
    """Return the name of the file's archived copy."""
    content = f"station_id,date,precip_mm\n54511,2019-08-01,{rain}\n".encode()
    ingest(monitor, [write(monitor.settings.home / "in", f"rain{rain}.csv", content)])
    sha256 = hashlib.sha256(content).hexdigest()
    return f"archive/{sha256[:2]}/{sha256}.zst"


def night(monitor, day):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clock, "today", lambda: date(2024, 1, day))
        return maintenance.nightly_backup(monitor).path


def pooled(monitor):
    return sorted(monitor.settings.home.glob("backups/nightly-files/archive/*/*"))


def states(monitor):
    return {run.step: run.state for run in read_status(monitor).steps}


def test_a_backup_that_lacks_a_file_is_refused_by_its_name(new_monitor, monitor, tmp_path):
    with new_monitor() as source:
        name, bulletin = load_rain(source, 1), "bulletins/2020/issued.html"
        write(source.settings.home, bulletin, "issued")
        whole = back_up(source, tmp_path / "whole.zip").path
    old = as_format_1(whole, tmp_path / "old.zip")
    for path, member, change, said in [
        (whole, name, lambda _: None, f"{name} is missing"),
        (whole, name, lambda b: b[:-3] + b"9\n\n", f"{name} is damaged"),
        (whole, bulletin, lambda _: None, f"{bulletin} is missing"),
        (whole, bulletin, lambda _: b"changed", f"{bulletin} is damaged"),
        (old, name, lambda b: b[:-3], f"{name} is damaged"),
        (old, name, lambda _: None, rf"{name[:-4]} \(rain1.csv\) is missing"),
    ]:
        faulty = rewritten(path, f"home/{member}", change)
        with pytest.raises(DroughtOpsError, match=said):
            restore(monitor, faulty, overwrite=True)
        assert (stations(monitor), files(monitor.settings.home)) == ([], {})
    (missing,) = restore(monitor, faulty, allow_missing=True).missing
    assert "rain1.csv" in missing
    assert (stations(monitor), list(map(str, files(monitor.settings.home)))) == (
        [("54511",)],
        [bulletin],
    )


def test_a_home_that_has_lost_a_file_is_backed_up_and_told_so(monitor, tmp_path):
    home, name = monitor.settings.home, load_rain(monitor, 1)
    night(monitor, 1)
    (home / name).unlink()
    with pytest.raises(DroughtOpsError, match=rf"was written.*\n  {name[:-4]} \(rain1.csv\)"):
        back_up(monitor, tmp_path / "b.zip")
    with pytest.raises(DroughtOpsError, match=r"rain1.csv.*when the backup was made"):
        restore(monitor, tmp_path / "b.zip", overwrite=True)
    # The pool's copy is now the last one, and outlives the night that brought it.
    one_kept = Monitor(monitor.settings.model_copy(update={"backups_kept": 1}), monitor.db)
    with pytest.raises(DroughtOpsError, match="still has it"):
        night(one_kept, 2)
    (latest,) = home.glob("backups/*.zip")
    assert not restore(monitor, latest, overwrite=True).missing
    (home / name).unlink()
    withdraw(monitor, "rain1.csv")
    assert back_up(monitor, tmp_path / "b.zip").files == 0


def test_nights_share_their_files_and_each_kept_one_restores(new_monitor, monitor):
    with new_monitor(backups_kept=3) as source:
        home, wanted = source.settings.home, {}
        plain = (home / load_rain(source, 1)).with_suffix("")
        plain.write_bytes(unzstd(plain.with_suffix(".zst")))
        plain.with_suffix(".zst").unlink()
        write(home, "bulletins/issued.html", "issued")
        write(home, "bulletins/draft.html", "draft 0")
        write(home, "config.toml", "workers = 1")
        old = back_up(source, home / "backups/nightly-2023-12-31.zip").path
        wanted[as_format_1(old, home / "old.zip").replace(old)] = files(home)
        write(home, os.fsdecode("rejected/不明".encode("gb18030")), "refused")
        for day in (1, 2):
            write(home, "bulletins/draft.html", f"draft {day}")
            wanted[night(source, day)] = files(home)
            compress_archive(source)
        assert len(pooled(source)) == 5  # The rain, issued and refused once, and two drafts.
        for path, content in wanted.items():
            restore(monitor, path, overwrite=True)
            assert files(monitor.settings.home) == content
        renamed = (home / "backups/nightly-2024-01-01.zip").rename(home / "backups/year's end")
        for day in (3, 4, 5):
            write(home, "bulletins/draft.html", f"draft {day}")
            night(source, day)
    kept = {path.name for path in (home / "backups").iterdir()} - {"nightly-files", renamed.name}
    assert kept == {f"nightly-2024-01-0{day}.zip" for day in (3, 4, 5)}
    drafts = {content for path in pooled(source) if b"draft" in (content := unzstd(path))}
    assert drafts == {b"draft 1", b"draft 3", b"draft 4", b"draft 5"}
    with pytest.raises(DroughtOpsError, match=r"needs the folder .*nightly-files"):
        restore(monitor, renamed.rename(home / "alone.zip"), overwrite=True)


def test_a_trial_finds_damage_in_the_pool_and_the_next_night_mends_it(monitor):
    name = load_rain(monitor, 1)
    night(monitor, 1)
    pooled(monitor)[0].write_bytes(b"rot")
    with pytest.raises(DroughtOpsError, match=f"{name} is damaged"):
        maintenance.trial_if_due(monitor)
    assert states(monitor)["backup_check"] == "failed"
    path = night(monitor, 2)
    assert maintenance.trial_if_due(monitor) == maintenance.Trial(path, None)
    assert maintenance.trial_if_due(monitor) is None
    with monitor.db.begin() as conn:
        execute(conn, "UPDATE drought_store.step_run SET started_at = now() - interval '30 days'")
    with pytest.MonkeyPatch.context() as patch:
        usage = shutil.disk_usage(path)._replace(free=10_000_000)
        patch.setattr(shutil, "disk_usage", lambda _: usage)
        assert "GB free" in maintenance.trial_if_due(monitor).why_not_restored


def test_a_trial_recomputes_stations_from_the_backup_and_leaves_nothing(bureau):
    monitor = bureau.monitor
    spoil = (
        "UPDATE drought_store.index_daily SET et0_mm = et0_mm + %(mm)s WHERE date = '2005-06-01'"
    )
    with monitor.db.begin() as conn:
        execute(conn, spoil, mm=1)
    night(monitor, 1)
    with monitor.db.begin() as conn:
        execute(conn, spoil, mm=-1)
    with pytest.raises(DroughtOpsError, match=r"trial restore of .*nightly-2024-01-01.* differ"):
        maintenance.trial_if_due(monitor)
    assert states(monitor)["restore_trial"] == "failed"
    assert not tables_in_scratch(monitor)
    assert not list(monitor.settings.home.glob(".reading-*"))


def tables_in_scratch(monitor):
    engine = connect(monitor.db.url.set(database=f"{monitor.db.url.database}_restore_trial"))
    try:
        sql = "SELECT tablename FROM pg_tables WHERE schemaname = 'drought_store'"
        return query(Monitor(monitor.settings, engine), sql)
    finally:
        engine.dispose()


def test_a_login_that_cannot_create_databases_reads_through_until_it_is_given_one(monitor, cli):
    load_rain(monitor, 1)
    role = f"robot_{monitor.db.url.database}"
    with monitor.db.begin() as conn:
        execute(conn, f"CREATE ROLE {role} LOGIN IN ROLE drought_pipeline")
    robot = Monitor(monitor.settings, connect(monitor.db.url.set(username=role)))
    night(robot, 1)
    why = maintenance.trial_if_due(robot).why_not_restored
    assert "never restored" in cli(monitor, "status").stdout
    with roles.administering(monitor.db.url) as conn:
        execute(conn, why[why.index("CREATE DATABASE") : why.index(";")])
        execute(conn, "DELETE FROM drought_store.step_run")
    with scratch.opened(monitor.db) as engine, engine.begin() as conn:
        execute(conn, "CREATE EXTENSION postgis")
    assert maintenance.trial_if_due(robot).why_not_restored is None
    assert states(robot)["restore_trial"] == "ok"
    robot.db.dispose()


@FORKS
def test_sigkill_in_a_night_its_pruning_and_its_trial(new_monitor, monitor, tmp_path_factory):
    chance, events = random.Random(19), (*CHANGES, "subprocess.Popen")
    with new_monitor(backups_kept=2) as source:
        home = source.settings.home
        for day in (1, 2, 3):
            load_rain(source, day)
            write(home, "bulletins/draft.html", f"draft {day}")
            if day < 3:
                night(source, day)

        def every_night_has_its_files():
            held = {hashlib.sha256(unzstd(path)).hexdigest() for path in pooled(source)}
            for path in home.glob("backups/nightly-*.zip"):
                with zipfile.ZipFile(path) as backup:
                    assert set(json.loads(backup.read("manifest.json"))["pooled"].values()) <= held

        for step in (lambda m: night(m, 3), maintenance.trial_if_due):
            assert kill_until_done(source, step, chance, every_night_has_its_files, events) > 3
        assert len(pooled(source)) == 5  # Three of rain, and the drafts of two nights.
        assert (states(source)["restore_trial"], tables_in_scratch(source)) == ("ok", [])
        assert query(source, "SELECT precip_mm FROM drought.weather_daily") == [(3,)]

    def again(monitor):
        restore(monitor, home / "backups/nightly-2024-01-03.zip", overwrite=True)

    assert kill_until_done(monitor, again, chance, events=events) > 3
    assert files(monitor.settings.home) == files(home)
    assert query(monitor, "SELECT precip_mm FROM drought.weather_daily") == [(3,)]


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
