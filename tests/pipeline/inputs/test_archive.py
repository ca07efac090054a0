"""The archive's two forms, and the way from the plain one to the compressed one."""

import gzip
import hashlib
import json
import random
import shutil
import subprocess
from datetime import date

import pytest

from drought_ops._demo.files import write_native
from drought_ops._demo.generator import Generator
from drought_ops._demo.network import place_stations
from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.inputs.archive import compress_archive
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.reread import reread
from drought_ops._pipeline.inputs.withdraw import withdraw
from tests.input_files import unzstd, write
from tests.kills import CHANGES, FORKS, kill_until_done

RAIN = "SELECT precip_mm FROM drought.weather_daily"


def table(rain):
    return f"station_id,date,precip_mm\n54511,2019-08-01,{rain}\n".encode()


def name_of(content):
    return hashlib.sha256(content).hexdigest()


def copies(home):
    return sorted(home.glob("archive/*/*"))


def as_first_release(home):
    for path in home.glob("archive/*/*.zst"):
        path.with_suffix("").write_bytes(unzstd(path))
        path.unlink()


def test_native_files_take_under_50_bytes_a_station_day(tmp_path):
    stations = place_stations(100, "china")
    years = Generator(stations).years(date(2020, 7, 1), date(2020, 7, 31))
    for path in write_native(stations, years, tmp_path / "in"):
        archive.keep(tmp_path, path)
    assert len(copies(tmp_path)) == 6
    assert sum(path.stat().st_size for path in copies(tmp_path)) < 50 * 100 * 31


@pytest.mark.skipif(not shutil.which("zstd"), reason="zstd is not installed")
def test_the_zstd_program_opens_a_copy_of_several_frames(tmp_path):
    content = table(1) * 100_000
    archive.keep(tmp_path, write(tmp_path, "long.csv", content))
    opened = subprocess.run(["zstd", "-dc", *copies(tmp_path)], capture_output=True, check=True)
    assert opened.stdout == content


def test_a_compressed_file_stays_as_it_is(monitor, load):
    packed = gzip.compress(table(1))
    load("a.csv.gz", packed)
    assert compress_archive(monitor).files == 0
    found = {path.name: path.read_bytes() for path in copies(monitor.settings.home)}
    assert found.keys() == {name_of(packed), f"{name_of(table(1))}.zst"}
    assert found[name_of(packed)] == packed


@pytest.mark.parametrize("is_plain", [False, True])
def test_both_forms_are_read_again_and_ingested(monitor, load, ask, is_plain):
    home = monitor.settings.home
    load("a.csv", table(1))
    load("b.csv", table(2))
    if is_plain:
        as_first_release(home)
    before = copies(home)
    assert load("a.csv", table(1)).is_repeat
    assert copies(home) == before
    again = reread(monitor)
    assert (again.files_read, again.differences) == (2, [])
    withdraw(monitor, "b.csv")
    assert ask(RAIN) == [(1,)]
    ingest(monitor, [archive.archived_path(home, name_of(table(2)))])
    assert ask(RAIN) == [(2,)]


@pytest.mark.parametrize("damage", [lambda b: b[:-3], lambda b: b[:-3] + b"9\n\n", lambda b: b"no"])
def test_a_damaged_copy_is_never_replayed_and_a_new_ingest_mends_it(monitor, load, ask, damage):
    load("a.csv", table(1))
    (copy,) = copies(monitor.settings.home)
    load("b.csv", table(2))
    copy.write_bytes(damage(copy.read_bytes()))
    with pytest.raises(DroughtOpsError, match=rf"a\.csv .*{copy.name} is damaged"):
        withdraw(monitor, "b.csv")
    load("a.csv", table(1))
    withdraw(monitor, "b.csv")
    assert ask(RAIN) == [(1,)]


def test_the_command_compresses_old_files_and_leaves_a_damaged_one(monitor, load, cli):
    home = monitor.settings.home
    load("a.csv", table(1) + b"\n" * 1000)
    load("b.csv", table(2))
    as_first_release(home)
    damaged = archive.archived_path(home, name_of(table(2)))
    damaged.write_bytes(table(3))
    done = cli(monitor, "db", "compress-archive", "--json")
    assert (done.returncode, damaged.name in done.stderr) == (1, True)
    (packed,) = set(copies(home)) - {damaged}
    assert (unzstd(packed), damaged.read_bytes()) == (table(1) + b"\n" * 1000, table(3))
    saved = len(table(1)) + 1000 - packed.stat().st_size
    assert json.loads(done.stdout) == {"files": 1, "saved_bytes": saved, "damaged": [str(damaged)]}


@FORKS
def test_sigkill_while_archiving_and_compressing(monitor, ask, tmp_path):
    home, chance, events = monitor.settings.home, random.Random(19), (*CHANGES, "open")
    contents = {name_of(table(n)): table(n) for n in range(8)}
    paths = [write(tmp_path, f"{n}.csv", table(n)) for n in range(8)]

    def held():
        """Whatever bears a final name is whole."""
        found = [(p.stem, unzstd(p) if p.suffix else p.read_bytes()) for p in copies(home)]
        assert all(contents[name] == content for name, content in found)
        return dict(found)

    def all_are_held():
        assert held() == contents

    assert kill_until_done(monitor, lambda m: ingest(m, paths), chance, held, events) > 3
    assert ask(RAIN) == [(7,)]
    assert ask("SELECT status, count(*) FROM drought.input_file GROUP BY 1") == [("loaded", 8)]
    as_first_release(home)
    assert kill_until_done(monitor, compress_archive, chance, all_are_held, events) > 3
    all_are_held()
    assert [path.suffix for path in copies(home)] == [".zst"] * 8
