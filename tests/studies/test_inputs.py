"""The studies' inputs through `ingest`."""

import zipfile
from datetime import date

import numpy as np
import pytest

from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.storage import resample
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._store.db.connection import rows
from drought_ops._store.products.studies import stations_in
from tests.feeds.formats.test_grids import CMIP, write_netcdf, write_tiff

SITES = """station_id,province,lat,lon,irrigation_degree
54511,北京,39.85,116.35,
54161,吉林,39.95,116.05,0.1
"""


@pytest.fixture
def load(monitor, tmp_path):
    def run(text, encoding="utf-8", **options):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding=encoding)
        return ingest(monitor, [path], **options).files[0]

    return run


@pytest.fixture
def query(monitor):
    def run(sql):
        with monitor.db.begin() as conn:
            return [tuple(row) for row in rows(conn, sql)]

    return run


def test_yields_come_to_kg_per_hectare_from_any_unit(load, query):
    units = {
        "yield_kg_ha": "6750",
        "Yield (kg/ha)": '"6,750"',
        "yield": "6750",
        "yield_t_ha": "6.75",
        "yield_kg_mu": "450",
        "单产(千克/亩)": "450",
        "单产 公斤/公顷": "6750",
        "产量（kg/hm²）": "6750",
        "单产(吨/公顷)": "6.75",
        "亩产(斤)": "900",
        "亩产（公斤）": "450",
    }
    for year, (header, amount) in enumerate(units.items(), 2001):
        report = load(f"站号,作物,年份,{header}\n54511,玉米,{year},{amount}\n", "gb18030")
        assert (report.kind, report.refusal) == ("yields", None), header
    found = query("SELECT station_id, crop, yield_kg_ha FROM drought.crop_yield")
    assert found == [("54511", "maize", 6750)] * len(units)


def test_a_table_that_could_be_misread_is_refused(load):
    causes = {
        "站号,作物,年,单产\n54511,玉米,2001,450\n": "does not give its unit",
        "省份,作物,年,产量(万吨)\n河北,玉米,2001,1059\n": "Not understood: 产量",
        "station_id,year,yield_kg_ha\n54511,2001,6000\n": "names the crop",
        "station_id,year,month,grade\n54511,2001,7,5\n": "may count from 1",
        "station_id,date,ndvi\n54511,2001-07-01,180\n": "times 10000",
        "station_id,start_date,end_date,grade\n54511,01/02/2001,03/04/2001,1\n": "--date-order",
    }
    for text, cause in causes.items():
        assert cause in load(text).refusal


def test_bad_rows_are_refused_by_line_and_the_rest_kept(load, query):
    report = load(
        "province,county,crop,year,yield_kg_ha\n"
        "河 北,,冬小麦,2018/2019,6000\n"
        "河北,栾城区,甘蔗,2019年,0\n"
        "河北,,wheat,2017,\n"
        "河北,,wheat,2016,6.1\n"
        "河北,,wheat,2999,6000\n"
        ",,wheat,2015,6000\n"
    )
    assert [line.split(":")[0] for line in report.first_refused] == ["line 5", "line 6", "line 7"]
    assert query("SELECT region, crop, year, yield_kg_ha FROM drought.crop_yield ORDER BY 4") == [
        ("栾城区", "甘蔗", 2019, 0),
        ("河北", "winter_wheat", 2019, 6000),
    ]


def test_withdrawing_a_correction_brings_back_what_it_replaced(monitor, load, query):
    load("station_id,crop,year,yield_kg_ha\n54511,maize,2001,6000\n")
    correction = load("station_id,crop,year,yield_kg_ha\n54511,corn,2001,6500\n")
    assert (correction.changed, query("SELECT yield_kg_ha FROM drought.crop_yield")) == (
        1,
        [(6500,)],
    )
    withdraw(monitor, str(correction.file_id))
    assert query("SELECT yield_kg_ha FROM drought.crop_yield") == [(6000,)]


def test_the_real_yields_load_as_they_are(monitor, reference, query):
    (report,) = ingest(monitor, [reference / "yields/province_yields.csv"]).files
    assert (report.added, report.refused) == (246, 0)
    sql = """SELECT yield_kg_ha FROM drought.crop_yield
             WHERE (region, crop, year) = ('河北', 'wheat', 2002)"""
    assert query(sql) == [(343.2 * 15,)]


def test_ndvi_by_day_or_month_and_in_either_scale(load, query):
    load("station_id,date,ndvi\n54511,2001-07-12,0.5\n54511,2001-08,0.5\n54511,A2001244,0.5\n")
    report = load("区站号,年,月,NDVI\n54511,2002,1,5000\n54511,2002,2,-3000\n54511,2002,13,5000\n")
    assert (report.added, report.refused) == (1, 1)
    days = [date(2001, 7, 12), date(2001, 8, 1), date(2001, 9, 1), date(2002, 1, 1)]
    assert query("SELECT date, ndvi FROM drought.ndvi ORDER BY 1") == [(day, 0.5) for day in days]


def test_recorded_droughts_by_days_months_or_years(load, query):
    report = load(
        "站号,地区,开始日期,结束日期,干旱等级\n"
        "54511,北京,2000/1/15,2000年2月,重旱\n"
        ",河北省,2001-06-01,2001-06-20,Mild\n"
        "54511,,2002-06-01,2002-05-01,1\n"
        "54511,,2003-06-01,2003-07-01,-1\n"
    )
    assert (report.kind, report.refused) == ("recorded_droughts", 2)
    load("station_id,year,grade\n54511,2004,0\n")
    assert query("SELECT * FROM drought.recorded_drought ORDER BY start_date") == [
        ("54511", None, date(2000, 1, 15), date(2000, 2, 29), 3),
        (None, "河北省", date(2001, 6, 1), date(2001, 6, 20), 1),
        ("54511", None, date(2004, 1, 1), date(2004, 12, 31), 0),
    ]


def test_a_province_is_known_by_any_of_its_names_and_not_by_a_citys(monitor, load):
    load(SITES)
    names = {"吉林": ["54161"], "吉林省": ["54161"], "jilin": ["54161"], "220000": ["54161"]}
    with monitor.db.begin() as conn:
        for name, expected in (names | {"北京市": ["54511"], "吉林市": [], "(": []}).items():
            assert list(stations_in(conn, name)) == expected, name


def test_a_map_gives_the_irrigation_degree_where_the_site_table_has_none(
    monitor, load, query, tmp_path
):
    path = write_tiff(tmp_path / "gmia_aei_pct.tif", np.full((1, 5, 5), 65, "float32"))
    assert "site table first" in ingest(monitor, [path]).files[0].refusal
    load(SITES)
    (report,) = ingest(monitor, [path]).files
    sql = "SELECT irrigation_degree FROM drought.station ORDER BY station_id"
    assert query(sql) == [(0.1,), (0.65,)]
    withdraw(monitor, str(report.file_id))
    assert query(sql) == [(0.1,), (0,)]


def test_grids_reach_stations_added_later_and_never_the_weather(monitor, load, query, tmp_path):
    paths = [
        write_netcdf(tmp_path / CMIP, "pr", "mm/day", lambda day, *_: day, days=[15, 45]),
        write_tiff(tmp_path / "ndvi_201907.tif", np.full((1, 5, 5), 0.5, "float32")),
    ]
    reports = ingest(monitor, paths).files
    assert {(r.kind, r.refusal) for r in reports} == {("scenario", None), ("ndvi_raster", None)}
    load(SITES)
    with monitor.db.begin() as conn:
        assert not resample(conn, monitor.settings, "scenario")
        assert not resample(conn, monitor.settings, "ndvi_raster")
    ingest(monitor, paths)
    sql = "SELECT month, value FROM drought.scenario_monthly WHERE station_id = '54511'"
    assert query(sql) == [(date(2001, 1, 1), 15), (date(2001, 2, 1), 45)]
    assert query("SELECT date, ndvi FROM drought.ndvi") == [(date(2019, 7, 1), 0.5)] * 2
    assert query("SELECT * FROM drought.weather_daily") == []
    for report in reports:
        withdraw(monitor, str(report.file_id))
    assert query("SELECT 1 FROM drought.scenario_series UNION SELECT 1 FROM drought.ndvi") == []


def test_a_dry_run_samples_a_grid_inside_an_archive(monitor, load, query, tmp_path):
    load(SITES)
    with zipfile.ZipFile(tmp_path / "models.zip", "w") as archive:
        archive.write(
            write_netcdf(tmp_path / CMIP, "pr", "mm/day", lambda d, *_: d, days=[15]), CMIP
        )
    (report,) = ingest(monitor, [tmp_path / "models.zip"], dry_run=True).files
    assert (report.added, report.refusal) == (2, None)
    assert query("SELECT * FROM drought.scenario_series") == []


def test_the_real_model_files_load_with_their_dates_and_units(monitor, reference, query):
    assert not ingest(monitor, [reference / "scenarios"]).refused_files
    sql = """SELECT model, calendar, units, first_month::text, last_month::text
             FROM drought.scenario_series"""
    assert sorted(query(sql)) == [
        ("CanESM2", "noleap", "degC", "2006-12-01", "2007-11-01"),
        ("CanESM5", "noleap", "mm/day", "1991-01-01", "2010-12-01"),
        ("HadGEM2-ES", "360_day", "degC", "2005-12-01", "2030-11-01"),
    ]
