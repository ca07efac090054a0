"""Loading: precedence, history, stations, the archive and the command."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from drought_ops._feeds.files import source
from drought_ops._pipeline.inputs.ingest import Loader, ingest
from drought_ops._store.inputs.input_files import refused_files, waiting_stations
from tests.input_files import dly_line, hourly_table, native_line, native_name, unzstd, write

HEADER = "station_id,date,precip_mm,tmax_c\n"
RAIN = "SELECT precip_mm FROM drought.weather_daily ORDER BY date"
MARKS = "SELECT DISTINCT stale_from FROM drought_store.ledger WHERE product = 'indices'"


def counts(report):
    return report.added, report.changed, report.unchanged, report.refused


def test_a_months_element_files_make_one_row_and_place_the_station(monitor, tmp_path, ask):
    write(tmp_path, "in/" + native_name("PRE"), native_line(1, [0, 32700, 32700]))
    write(tmp_path, "in/" + native_name("TEM").lower(), native_line(1, [250, 312, 201]))
    ingest(monitor, [tmp_path / "in"])
    assert ask("SELECT precip_mm, is_trace, tmax_c FROM drought.weather_daily") == [(0, True, 31.2)]
    assert ask("SELECT lat, elevation_m, first_date FROM drought.station") == [
        (39.8, 31.3, date(2019, 8, 1))
    ]
    sources = "SELECT file_name FROM drought.weather_source WHERE element = 'precip_mm'"
    assert ask(sources) == [(native_name("PRE"),)]


def test_a_correction_keeps_the_old_value_and_a_gap_erases_nothing(load, ask):
    first = HEADER + "54511,2019-08-01,1,30\n54511,2019-08-02,2,31\n"
    assert counts(load("a.csv", first)) == (2, 0, 0, 0)
    ask("DELETE FROM drought_store.ledger RETURNING 1")
    second = HEADER + "54511,2019-08-01,1,\n54511,2019-08-02,5,\n54511,2019-08-03,-4,32\n"
    assert counts(load("b.csv", second)) == (1, 1, 1, 1)
    assert ask("SELECT precip_mm, tmax_c FROM drought.weather_daily ORDER BY date") == [
        (1, 30),
        (5, 31),
        (None, 32),
    ]
    history = "SELECT element, old_value, file_name, replaced_by FROM drought.weather_history"
    assert ask(history) == [("precip_mm", 2, "a.csv", "b.csv")]
    assert ask("SELECT file_name, line FROM drought.rejected_row") == [("b.csv", 4)]
    assert ask(MARKS) == [(date(2019, 8, 2),)]

    ask("DELETE FROM drought_store.ledger RETURNING 1")
    assert counts(load("a again.csv", first)) == (0, 0, 2, 0)
    assert counts(load("b.csv", second)) == (0, 0, 3, 1)
    assert ask(RAIN) == [(1,), (5,), (None,)]
    assert ask(MARKS) == []
    assert len(ask("TABLE drought.rejected_row")) == len(ask(history)) == 1


def test_ghcn_fills_gaps_and_never_overwrites_cma(load, ask):
    load("early.dly", dly_line("PRCP", [10, 20]))
    load("cma.csv", HEADER + "54511,2019-08-01,1,\n54511,2019-08-02,7,\n")
    load("late.dly", dly_line("PRCP", [90, 90, 90]))
    assert ask(RAIN) == [(1,), (7,), (9,)]


def test_hours_make_a_day_only_when_all_are_there(load, ask):
    day = "SELECT date, precip_mm, tmean_c, tmax_c, tmin_c FROM drought.weather_daily"
    assert load("a.csv", hourly_table("2019-07-31 00:00", "2019-07-31 23:00")).empty == 2
    load("b.csv", hourly_table("2019-08-01 00:00", "2019-08-01 11:00"))
    assert ask(day) == []
    load("c.csv", hourly_table("2019-08-01 12:00", "2019-08-01 12:00"))
    assert ask(day) == [(date(2019, 8, 1), 12, 11.5, 23.5, -0.5)]
    load("d.csv", hourly_table("2019-08-01 03:00", "2019-08-01 03:00", rain=10.5))
    assert ask(RAIN) == [(22,)]
    load("daily.csv", HEADER + "54511,2019-08-01,21.9,\n")
    load("e.csv", hourly_table("2019-08-01 03:00", "2019-08-01 03:00", rain=0))
    assert ask(RAIN) == [(21.9,)]


def test_one_missing_hour_voids_that_element_only(load, ask):
    load(
        "a.csv",
        hourly_table("2019-07-31 13:00", "2019-08-01 12:00").replace(",0.5,", ",999999,", 1),
    )
    assert ask("SELECT precip_mm, tmean_c FROM drought.weather_daily") == [(None, 11.5)]


def test_weather_waits_for_its_station(monitor, load, ask):
    load("a.csv", HEADER + "54511,2019-08-01,1,30\n")
    with monitor.db.begin() as conn:
        assert waiting_stations(conn) == ["54511"]
    assert ask("TABLE drought.station") == []
    load("sites.csv", "station_id,province,lat,lon\n54511,Hebei Province,39.8,116.47")
    assert ask("TABLE drought.waiting_station") == []
    assert ask(
        "SELECT province, cropping, 'cropping' = ANY(defaults), last_date FROM drought.station"
    ) == [("河北", "wheat_maize", True, date(2019, 8, 1))]


def test_moves_are_history_and_a_list_beats_weather_files(load, ask):
    moved = native_line(1, [5], month=(1997, 4)) + native_line(
        2, [5], place=(3954, 11628, 100540), month=(1997, 4)
    )
    load(native_name("SSD", "199704"), moved)
    load(native_name("SSD", "196001"), native_line(1, [5], month=(1960, 1)))
    assert ask("SELECT lat, elevation_m FROM drought.station") == [(39.9, 54)]
    assert ask("SELECT lat, first_date, last_date FROM drought.station_position ORDER BY 2") == [
        (39.8, date(1960, 1, 1), date(1997, 4, 1)),
        (39.9, date(1997, 4, 2), date(1997, 4, 2)),
    ]
    load(
        "list.csv",
        "station_id,lat,lon,valid_from\n54511,39.95,116.3,2005-01-01\n54511,39.7,116.3,1999-01-01",
    )
    load(native_name("SSD"), native_line(1, [5]))
    assert ask("SELECT lat FROM drought.station") == [(39.95,)]


def test_later_site_tables_add_to_earlier_ones(load, ask):
    load("a.csv", "station_id,lat,lon,irrigation_schedule\n54511,39.8,116.47,haihe_west")
    assert counts(load("b.csv", "station_id,soil_texture,irrigation_schedule\n54511,砂土,")) == (
        0,
        1,
        0,
        0,
    )
    assert "wilting point, 20%" in load("c.csv", "station_id,wilting_point_pct\n54511,20").refusal
    site = "SELECT lat, field_capacity_pct, wilting_point_pct, is_rain_fed FROM drought.station"
    assert ask(site) == [(39.8, 18, 6, False)]
    load("d.csv", "station_id,irrigation_schedule\n54511,none")
    assert ask(site) == [(39.8, 18, 6, True)]
    load("e.csv", "station_id,date,amount_mm\n54511,2019-04-03,60")
    assert ask(site) == [(39.8, 18, 6, False)]


def test_a_bad_file_costs_that_file_and_all_are_archived(monitor, tmp_path, ask, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_CHARACTERS", 200_000)
    monkeypatch.setattr("drought_ops._feeds.files.tables._BLOCK_CELLS", 4)
    padding = ("#" * 999 + "\n") * 250
    late_fault = f"site,date,rh_pct\n1,2019-08-01,50\n{padding}{'9' * 150_000}"
    contents = [late_fault, b"\1\2\3" * 99, HEADER + "54511,2019-08-01,1,30\n"]
    paths = [write(tmp_path, f"{n}.csv", content) for n, content in enumerate(contents)]
    result = ingest(monitor, [*paths, tmp_path / "absent.csv"])
    assert [file.name for file in result.refused_files] == ["0.csv", "1.csv", "absent.csv"]
    assert ask("SELECT station_id FROM drought.weather_daily") == [("54511",)]
    with monitor.db.begin() as conn:
        assert len(refused_files(conn)) == 3
    for path in paths:
        (copy,) = monitor.settings.home.rglob(hashlib.sha256(path.read_bytes()).hexdigest() + "*")
        assert unzstd(copy) == path.read_bytes()


def test_a_dry_run_reports_the_same_and_writes_nothing(monitor, tmp_path, ask):
    paths = [
        write(tmp_path, "a.csv", HEADER + "54511,2019-08-01,1,30\n54511,x,1,30"),
        write(tmp_path, "b.csv", HEADER + "54511,2019-08-01,2,30\n"),
    ]
    tried = ingest(monitor, paths, dry_run=True)
    for table in ("input_file", "station", "weather", "step_run"):
        assert ask(f"TABLE drought_store.{table}") == []
    assert list(monitor.settings.home.iterdir()) == []
    done = ingest(monitor, paths)
    assert [*map(counts, tried.files)] == [*map(counts, done.files)] == [(1, 0, 0, 1), (0, 1, 0, 0)]


def test_an_interrupted_load_and_two_at_once_end_like_one(monitor, tmp_path, ask, monkeypatch):
    monkeypatch.setattr("drought_ops._pipeline.inputs.ingest._BATCH_ROWS", 1)
    monkeypatch.setattr("drought_ops._feeds.files.tables._BLOCK_CELLS", 8)
    path = write(
        tmp_path, "a.csv", HEADER + "".join(f"54511,2019-08-0{d},{d},30\n" for d in range(1, 7))
    )
    write_batch, batches = Loader.write, []

    def interrupted(self, conn, batch):
        write_batch(self, conn, batch)
        batches.append(batch)
        if len(batches) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Loader, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ingest(monitor, [path])
    assert ask(RAIN) == [(1,), (2,)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: ingest(monitor, [path]), range(2)))
    assert ask(RAIN) == [(day,) for day in range(1, 7)]
    assert ask("SELECT status FROM drought.input_file") == [("loaded",)]


def test_the_commands(monitor, tmp_path, cli):
    good = write(tmp_path, "a.csv", "站号,日期,降水量\n54511,2019-08-01,1.5\n54511,2999-08-01,1.5")
    bad = write(tmp_path, "b.csv", "site,date,prcp\n54511,2019-08-02,15")
    done = cli(monitor, "ingest", good, bad)
    assert done.returncode == 1
    for said in (
        "1 added",
        "1 refused",
        "降水量 = precip_mm",
        "units: physical",
        "line 3",
        "Waiting",
    ):
        assert said in done.stdout
    assert done.stderr.startswith("b.csv was refused")
    done = cli(monitor, "ingest", bad, "--units", "tenths", "--json")
    assert (done.returncode, json.loads(done.stdout)["files"][0]["added"]) == (0, 1)
    assert "Withdrew b.csv" in cli(monitor, "withdraw", "b.csv").stdout
    assert cli(monitor, "ingest", good, "--kind", "poems").returncode == 2
