"""Each example runs as an analyst on a computed network. Answers are worked out again in pandas."""

from datetime import date, timedelta

import pandas as pd
import pyproj
import pytest
from shapely import box

from drought_ops._demo.generator import DrySpell
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.regions import load_regions, update_regions
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.regional import track_regional
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._store.db.connection import execute, frame
from tests.conftest import REPOSITORY
from tests.regions import write_geojson
from tests.synthetic import load_network

EXAMPLES = {path.name[:2]: path for path in (REPOSITORY / "sql/examples").glob("*.sql")}
DAY = date(2011, 8, 12)


@pytest.fixture(scope="module")
def world(new_monitor, tmp_path_factory):
    """Five stations in Hebei, in a drought, and one that has no weather."""
    folder = tmp_path_factory.mktemp("examples")
    spell = DrySpell(38.5, 115.3, 110, date(2011, 4, 1), DAY, 1.5)
    with new_monitor(baseline=(1991, 2010)) as monitor:
        network = load_network(monitor, 5, last=DAY, area="haihe", dry_spells=[spell])
        (folder / "sites.csv").write_text(
            "station_id,name,lat,lon,cropping\n"
            "SY005,模拟05,37.85,115.8667,spring_maize\nSY999,new,38.9,115.5,none\n",
            encoding="utf-8",
        )
        ingest(monitor, [folder / "sites.csv"])
        # A small county around each station, and a province of the first and third county.
        sites = network.stations.set_index("station_id")
        plots = {i: box(s.lon, s.lat, s.lon + 0.1, s.lat + 0.1) for i, s in sites.iterrows()}
        features = [({"name": name, "level": "county"}, plot) for name, plot in plots.items()]
        features.append(({"name": "P", "level": "province"}, plots["SY001"] | plots["SY003"]))
        load_regions(monitor, write_geojson(folder / "regions.geojson", *features))
        for step in (update, detect_events, assess_risk, update_outlook, update_regions):
            step(monitor)
        track_regional(monitor)
        with monitor.db.begin() as conn:
            # Today's grades run from extreme to none, so that every threshold matters.
            sql = """UPDATE drought_store.index_daily SET grade = 5 - station_key
                     WHERE date = %(day)s"""
            execute(conn, sql, day=DAY)
            execute(conn, "SET LOCAL ROLE drought_analyst")
            yield conn, network


@pytest.fixture
def answer(world, request):
    """The rows of the example whose number is in the test's name."""
    sql = EXAMPLES[request.node.name.split("_")[1]].read_text(encoding="utf-8")
    found = frame(world[0], sql.replace("%", "%%"))
    assert len(found)
    return found


@pytest.fixture
def view(world):
    return lambda name, where="true": frame(world[0], f"SELECT * FROM drought.{name} WHERE {where}")


@pytest.fixture
def on(view):
    return lambda day: view("index_daily", f"date = '{day}'").set_index("station_id")


@pytest.fixture
def area_km2(view):
    return view("region").set_index("name")["area_km2"]


def test_every_example_has_a_test_and_a_line_in_the_manual():
    tested = {name.split("_")[1] for name in globals() if name.startswith("test_")}
    assert set(EXAMPLES) <= tested
    manual = (REPOSITORY / "docs/sql.md").read_text(encoding="utf-8")
    assert [path.stem for path in EXAMPLES.values() if path.stem not in manual] == []


def test_01_counties(answer, on):
    assert set(answer["name"]) == set(on(DAY).query("grade >= 3").index)
    assert len(answer) == 2
    assert (answer["severe_or_worse_pct"] == 100).all()


def test_02_provinces(answer, on, area_km2):
    weights = area_km2[["SY001", "SY003"]] / area_km2["P"]
    expected = [
        100 * (weights * (on(DAY - timedelta(ago))["grade"] >= 2)).sum() for ago in (0, 7, 365)
    ]
    assert list(answer.iloc[0, 1:4]) == pytest.approx(expected, abs=0.06)
    assert answer["no_data_pct"][0] == [0, 0, 0]


def test_03_near_a_point(answer, view, on):
    line = pyproj.Geod(ellps="WGS84").line_length
    km = {
        s.station_id: line([115.47, s.lon], [38.87, s.lat]) / 1000
        for s in view("station").itertuples()
    }
    near = {
        station: round(km[station], 1) for station in sorted(km, key=km.get) if km[station] < 100
    }
    assert list(zip(answer["station_id"], answer["km"], strict=True)) == list(near.items())
    assert list(near) == ["SY999", "SY001", "SY002"]
    assert list(answer["grade"][1:]) == list(on(DAY)["grade"][["SY001", "SY002"]])


def test_04_rank(answer, view):
    seasons = view("season", "station_id = 'SY001'").dropna(subset="deficit_pct")
    seasons = seasons.sort_values("end_date", ascending=False)
    ranks = seasons.groupby("crop")["deficit_pct"].rank(method="min", ascending=False)
    assert list(answer["driest_rank"]) == list(ranks)
    assert (answer["year"][0], answer["status"][0], answer["of_years"][0]) == (2011, "ongoing", 21)


def test_05_last_30_days(answer, world):
    observed = world[1].weather(DAY - timedelta(29), DAY).query("station_id == 'SY001'")
    assert list(answer["date"]) == [DAY - timedelta(ago) for ago in range(29, -1, -1)]
    total_mm = observed["precip_mm"].sum() - answer["et0_mm"].sum()
    assert answer["running_balance_mm"].iloc[-1] == pytest.approx(total_mm, abs=0.06)


def test_05_has_no_balance_after_a_missing_day(world):
    conn, sql = world[0], EXAMPLES["05"].read_text(encoding="utf-8")
    with conn.begin_nested() as trial:
        gap = "RESET ROLE; UPDATE drought_store.index_daily SET et0_mm = NULL WHERE date = %(day)s"
        execute(conn, gap, day=DAY - timedelta(2))
        assert frame(conn, sql)["running_balance_mm"].isna().tolist() == [False] * 27 + [True] * 3
        trial.rollback()


def test_06_rarest(answer, view):
    ongoing = view("event").query("status == 'ongoing' and index_name == 'root_zone'")
    assert len(answer) == len(ongoing)
    years = ongoing["return_period_years"].dropna().sort_values(ascending=False)
    assert list(answer["return_period_years"][: len(years)]) == list(years)
    assert len(years) > 1


def test_07_without_rain(answer, world):
    weather = world[1].weather(DAY - timedelta(89), DAY).dropna(subset="precip_mm")
    expected = {
        station: int((days["precip_mm"][::-1] <= 5).cummin().sum())
        for station, days in weather.groupby("station_id")
    }
    found = answer.set_index("station_id")
    assert dict(found["dry_days"]) == expected | {"SY999": 0}
    assert found["unknown_days"]["SY999"] == 90


def test_08_stages(answer, on):
    expected = (on(DAY)["grade"] >= 2).groupby([on(DAY)["crop"], on(DAY)["stage"]]).sum()
    assert dict(answer.set_index(["crop", "stage"])["moderate_or_worse"]) == dict(expected)
    assert answer["stations"].sum() == 5


def test_09_irrigation(answer, on):
    irrigated = on(DAY).drop("SY005")
    found = answer.set_index("station_id")["grades_spared"]
    assert dict(found) == dict(irrigated["rainfed_grade"] - irrigated["grade"])
    assert found.iloc[0] == found.max() > found.min()


def test_10_worst(answer, view):
    events = view("event").query("station_id == 'SY001' and index_name == 'root_zone'")
    assert list(answer["start_date"]) == list(events.nlargest(5, "severity")["start_date"])


def test_11_what_if(answer, view):
    events = view("event").query("index_name == 'cwdi_wp' and status == 'ended'")
    counted_years = 20 / ((events["duration_days"] >= 10) & (events["severity"] >= 1)).sum()
    assert answer["return_period_years"][0] == pytest.approx(counted_years, rel=0.3)
    assert answer["return_period_years"].is_monotonic_increasing


def test_12_outlook(answer, view):
    outlook = view("season_outlook").set_index("station_id")
    milder = outlook[["p_none", "p_light", "p_moderate"]].sum(axis=1)
    found = answer.set_index("station_id")["severe_or_worse_pct"]
    assert dict(found) == pytest.approx(dict(100 - 100 * milder), abs=0.51)
    assert found.iloc[0] == found.max() > 0


def test_13_area_mean(answer, on, area_km2):
    weights = area_km2[["SY001", "SY003"]] / area_km2["P"]
    assert answer["root_zone_index"][0] == pytest.approx(
        (weights * on(DAY)["root_zone_index"]).sum(), abs=0.006
    )
    assert answer["covered_pct"][0] == 100


def test_14_no_grade(answer):
    assert list(answer["station_id"]) == ["SY999"]
    assert (answer["null_reason"][0], pd.isna(answer["last_weather"][0])) == ("no weather", True)


def test_15_worst_regional_droughts(answer, view):
    every = view("regional_event", "name = 'P' AND index_name = 'root_zone'")
    assert list(answer["start_date"]) == list(every.nlargest(3, "intensity")["start_date"])
    assert answer["return_period_years"].min() > 1
