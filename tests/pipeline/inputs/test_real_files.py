"""Real files, against what their publishers and a plain reading of them give."""

import pandas as pd
import pytest

from drought_ops._pipeline.inputs.ingest import ingest

pytestmark = pytest.mark.slow


def test_station_lists(monitor, reference, ask):
    (official,) = ingest(monitor, [reference / "stations/national_stations_2016.xls"]).files
    assert (official.added, official.refused) == (2423, 0)
    assert ask("SELECT lat, lon FROM drought.station WHERE lat < 0 ORDER BY station_id") == [
        pytest.approx((-62.2167, -58.9667), abs=1e-4),
        pytest.approx((-69.3667, 76.3667), abs=1e-4),
    ]
    decimal, sites = ingest(
        monitor, [reference / "stations/stations_decimal.csv", reference / "stations/sites.csv"]
    ).files
    assert decimal.added + decimal.changed + decimal.unchanged == 2455
    assert sites.changed == 3
    assert ask("SELECT lat, lon FROM drought.station WHERE station_id = '50136'") == [
        (52.97, 122.52)
    ]


def test_native_months_and_the_network_of_1951(monitor, reference, ask):
    files = ingest(
        monitor, [*reference.glob("weather/SURF*"), reference / "weather/network_1951.csv"]
    ).files
    assert not any(file.refusal for file in files)
    table = pd.read_csv(reference / "weather/network_1951.csv").iloc[:, 5:]
    with_values = len(table.filter(regex="^(?!QC)").dropna(how="all"))
    assert ask(
        """SELECT extract(year FROM date), count(DISTINCT station_id), count(*)
           FROM drought.weather_daily GROUP BY 1 ORDER BY 1"""
    ) == [(1951, 148, with_values), (2014, 808, 24240), (2017, 193, 5983)]
    assert ask(
        "SELECT count(*) FROM drought.weather_daily WHERE is_trace AND date > "
        "'2017-01-01'::date - 1"
    ) == [(373,)]
    first = """SELECT lon, elevation_m FROM drought.station_position
               WHERE station_id = '50527' ORDER BY first_date"""
    assert ask(first)[0] == (119.75, 676.6)


def test_beijing_wuhan_and_harbin(monitor, reference, ask):
    paths = [
        *sorted(reference.glob("weather/rawfile_*.csv")),
        reference / "weather/CHM00050953.dly",
    ]
    beijing, wuhan, _ = ingest(monitor, paths).files
    assert (beijing.added, beijing.refused, wuhan.added, wuhan.refused) == (25293, 0, 25293, 0)
    totals = dict(
        ask("""SELECT extract(year FROM date)::int, sum(precip_mm) FROM drought.weather_daily
               WHERE station_id = '54511' GROUP BY 1""")
    )
    assert [totals[year] for year in (1959, 1965, 2006)] == pytest.approx([1406.0, 261.8, 318.0])
    assert sum(totals[year] for year in range(1981, 2011)) / 30 == pytest.approx(532.1, abs=0.05)
    harbin = """SELECT tmax_c, tmin_c FROM drought.weather_daily
                WHERE station_id = '50953' AND date = '1951-01-01'"""
    assert ask(harbin) == [(-23.8, -33.1)]


def test_precipitation_alone_needs_its_units(monitor, reference, ask):
    path = reference / "weather/northeast_precip_1951_1979.csv.gz"
    assert "--units" in ingest(monitor, [path]).files[0].refusal
    ingest(monitor, [path], units="tenths")
    total = pytest.approx(pd.read_csv(path)["prcp20_20"].sum() / 10)
    assert ask("SELECT count(DISTINCT station_id), sum(precip_mm) FROM drought.weather_daily") == [
        (52, total)
    ]


def test_an_hourly_download(monitor, reference, ask):
    path = reference / "weather/hubei_data.xlsx"
    ingest(monitor, [path])
    assert ask("SELECT min(date)::text, max(date)::text, count(*) FROM drought.weather_daily") == [
        ("2018-03-17", "2018-03-21", 72 * 5)
    ]
    day = pd.read_excel(path, engine="calamine", nrows=37).iloc[13:]
    assert ask(
        """SELECT precip_mm, tmax_c, tmean_c FROM drought.weather_daily
           WHERE station_id = '57249' AND date = '2018-03-17'"""
    ) == [pytest.approx((day["PRE_1h"].sum(), day["TEM_Max"].max(), day["TEM"].mean()), abs=0.051)]


def test_ismn_files(monitor, reference, ask):
    assert not ingest(monitor, [reference / "soil"]).refused_files
    assert ask("SELECT DISTINCT station_id, depth_cm FROM drought.soil_moisture ORDER BY 1") == [
        ("COSMOS-ARM-1", 19),
        ("MAQU-CST_01", 5),
        ("SMOSMANIA-NARBONNE", 5),
    ]
    first_day = next(reference.glob("soil/SMOSMANIA*")).read_text().splitlines()[:12]
    mean = sum(float(line.split()[-3]) for line in first_day) / 12
    assert ask("SELECT vwc_pct FROM drought.soil_moisture WHERE date = '2007-01-01'") == [
        (pytest.approx(100 * mean, abs=0.006),)
    ]
    assert ask("TABLE drought.station") == []
