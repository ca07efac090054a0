"""A withdrawal ends where never loading the file would have."""

import random

import pytest

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.inputs import archive
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._store.db.connection import rows
from tests.input_files import dly_line, hourly_table, native_line, native_name, write

HEADER = "station_id,date,precip_mm\n"
VIEWS = (
    "weather_daily",
    "station",
    "waiting_station",
    "soil_moisture",
    "soil_site",
    "suspect_value",
)
STATE = [f"TABLE drought.{view}" for view in VIEWS] + [
    "SELECT station_id, lat, first_date, last_date FROM drought.station_position",
    "SELECT station_id, stage, date FROM drought.crop_stage",
    "SELECT station_id, date, amount_mm FROM drought.irrigation",
    "SELECT station_id, year, total_mm FROM drought.irrigation_total",
]


def state(monitor):
    with monitor.db.begin() as conn:
        return [sorted(map(str, rows(conn, sql))) for sql in STATE]


def random_file(rng, folder):
    """Few stations, days and values, so that files often repeat and correct one another."""
    station, value = rng.choice(["54511", "54511", "54512"]), rng.choice([1, 2])
    days = sorted(rng.sample(range(1, 5), 2))
    hours = rng.choice(
        [("07-31 13", "07-31 23"), ("08-01 00", "08-01 12"), ("07-31 13", "08-02 12")]
    )
    place = (rng.choice([3948, 3954]), 11628, 313)
    weather = [
        ("w.csv", HEADER + "".join(f"{station},2019-08-0{day},{value}\n" for day in days)),
        (
            "q.csv",
            f"{HEADER[:-1]},Q_precip_mm\n"
            + "".join(
                f"{station},2019-08-0{day},{value},{flag}\n"
                for day, flag in zip(days, (2, 0), strict=True)
            ),
        ),
        ("g.dly", dly_line("PRCP", [10 * value] * days[1], f"CHM000{station}")),
        ("h.csv", hourly_table(*(f"2019-{hour}:00" for hour in hours), value, station)),
        (
            native_name("PRE"),
            "".join(native_line(d, [0, 0, 10 * value], None, station, place) for d in days),
        ),
    ]
    others = [
        f"station_id,lat,lon,soil_texture\n"
        f"{station},39.{value + 6},116.5,{rng.choice(['', 'clay'])}",
        f"station_id,date,depth_cm,gravimetric_pct\n{station},2019-08-0{days[0]},10,1{value}",
        f"station_id,crop,stage,date\n{station},summer_maize,tasseling,2019-08-0{value}",
        f"station_id,date,amount_mm\n{station},2019-08-0{days[0]},6{value}",
        f"station_id,year,total_mm\n{station},2019,20{value}",
    ]
    name, content = rng.choice(weather * 3 + [("other.csv", other) for other in others])
    return write(folder, name, content + "\n" * int(folder.name))


@pytest.mark.parametrize("seed", range(4))
def test_any_files_withdrawn_leave_what_the_rest_would_give(new_monitor, tmp_path, seed):
    rng = random.Random(seed)
    paths = [random_file(rng, tmp_path / str(n)) for n in range(1, 15)]
    wrong = rng.sample(paths, 6)
    with new_monitor() as monitor, new_monitor() as clean:
        assert not ingest(monitor, paths).refused_files
        before = state(monitor)
        for path in wrong:
            withdraw(monitor, path)
        ingest(clean, [path for path in paths if path not in wrong])
        assert state(monitor) == state(clean) != before


def test_withdrawing_restores_marks_and_can_be_undone(monitor, load, ask):
    rain = "SELECT precip_mm FROM drought.weather_daily ORDER BY date"
    load("right.csv", "site,date,prcp\n54511,2019-08-02,15", units="tenths")
    wrong = HEADER + "54511,2019-08-02,9\n54511,2019-08-03,9"
    load("wrong.csv", wrong)
    ask("DELETE FROM drought_store.ledger RETURNING 1")
    withdraw(monitor, "wrong.csv")
    assert ask(rain) == [(1.5,)]
    assert ask("SELECT last_date::text FROM drought.waiting_station") == [("2019-08-02",)]
    assert ask("SELECT DISTINCT stale_from::text FROM drought_store.ledger") == [("2019-08-02",)]
    assert ask("SELECT old_value FROM drought.weather_history WHERE replaced_by IS NULL") == [
        (9,),
        (9,),
    ]
    with pytest.raises(DroughtOpsError, match="No loaded file"):
        withdraw(monitor, "wrong.csv")
    load("wrong.csv", wrong)
    assert ask(rain) == [(9,), (9,)]


def test_a_name_that_two_files_share_needs_the_number(monitor, load, ask):
    load("today.csv", HEADER + "54511,2019-08-01,1")
    second = load("today.csv", HEADER + "54511,2019-08-01,2")
    with pytest.raises(DroughtOpsError, match="Several files"):
        withdraw(monitor, "today.csv")
    withdraw(monitor, second.file_id)
    assert ask("SELECT precip_mm FROM drought.weather_daily") == [(1,)]


def test_nothing_changes_if_the_archive_lacks_a_file_to_replay(monitor, load):
    load("a.csv", HEADER + "54511,2019-08-01,1")
    load("b.csv", HEADER + "54511,2019-08-01,2")
    (monitor.settings.home / "archive").rename(monitor.settings.home / "moved")
    before = state(monitor)
    with pytest.raises(DroughtOpsError, match=r"a\.csv .* is gone"):
        withdraw(monitor, "b.csv")
    assert state(monitor) == before


def test_a_file_that_is_refused_when_replayed_is_named(monitor, load, ask, tmp_path, cli):
    old = load("a.csv", HEADER + "54511,2019-08-01,1")
    load("b.csv", HEADER + "54511,2019-08-01,2")
    # As if an earlier version had taken a file that no reader takes today.
    sha256 = archive.keep(monitor.settings.home, write(tmp_path, "odd", b"\1\2\3" * 99))
    ask(f"UPDATE drought_store.input_file SET sha256 = '{sha256}' WHERE file_key = 1 RETURNING 1")
    done = cli(monitor, "withdraw", "b.csv")
    assert done.returncode == 0, done.stderr
    assert f"Warning: a.csv (file {old.file_id}) covers the same" in done.stdout


def test_a_site_table_that_a_later_one_rests_on_stays(monitor, load):
    load("a.csv", "station_id,lat,lon\n54511,39.8,116.7")
    load("b.csv", "station_id,field_capacity_pct\n54511,45")
    load("c.csv", "station_id,wilting_point_pct\n54511,33")
    with pytest.raises(DroughtOpsError, match="wilting point of 54511"):
        withdraw(monitor, "b.csv")
