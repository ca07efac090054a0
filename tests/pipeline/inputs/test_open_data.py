"""Gridded weather and forecasts, fetched from a stand-in and labelled wherever they show."""

import json
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest

from drought_ops._errors import DroughtOpsError
from drought_ops._ops.tasks import perform
from drought_ops._pipeline import chain
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.fetch import fetch_forecast, fetch_gridded, wait_seconds
from drought_ops._pipeline.inputs.inbox import take_inbox
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.products.export import export_view
from drought_ops._pipeline.products.publish import publish
from drought_ops._store.db.connection import execute
from drought_ops._store.products.exports import Selection
from tests.bulletins import text_of
from tests.input_files import write
from tests.open_data import stand_in, weather
from tests.ops.support import STEP
from tests.town_forecasts import town_forecast

pytestmark = pytest.mark.slow

DAY = date(2019, 8, 20)
PLACES = "station_id,lat,lon,province,wind_height_m\nA,38.0,114.4,河北,2\nB,38.2,114.5,河北,\n"
GAUGE = "station_id,date,precip_mm\n{},2019-08-18,1.5\n{},2019-08-20,2.5\n"
SPANS = "SELECT station_id, grid_source, last_date FROM drought.station ORDER BY 1"
ISSUES = (
    """SELECT station_id, max(issued)::text FROM drought.forecast_daily GROUP BY 1 ORDER BY 1"""
)


@pytest.fixture
def service():
    with stand_in() as server:
        yield server


@pytest.fixture
def monitor(new_monitor, service):
    with new_monitor(inbox_quiet_seconds=0, **service.settings) as made:
        yield changed(made, baseline=(2019, 2038))  # So that a history is short.


def changed(monitor, **settings):
    return replace(monitor, settings=monitor.settings.model_copy(update=settings))


@pytest.mark.parametrize(("source", "start"), [("power", "20190518"), ("open-meteo", "2019-08-06")])
def test_history_is_loaded_kept_current_and_withdrawn(monitor, service, load, ask, source, start):
    load("places.csv", PLACES)
    load("gauge.csv", GAUGE.format("B", "B"))
    service.through = date(2019, 8, 15)
    first = fetch_gridded(monitor, source, DAY)
    assert (first.stations, first.skipped, first.last_day) == (1, 1, service.through)
    assert ask(SPANS) == [("A", source, service.through), ("B", None, DAY)]
    place = ask("SELECT lat, wind_height_m FROM drought.station WHERE station_id = 'A'")
    assert place == [(38.0, 10)]
    service.through = date.max
    fetch_gridded(monitor, source, DAY)
    assert start in service.asked[-1].values()
    stored = """SELECT precip_mm, tmax_c, tmin_c, rh_pct, wind_ms, radiation_mj_m2
                FROM drought.weather_daily WHERE station_id = 'A' ORDER BY date"""
    expected = list(map(tuple, weather(pd.date_range("2019-01-01", DAY)).T))
    assert ask(stored) == expected
    withdraw(monitor, first.files[0].name)
    fetch_gridded(monitor, source, DAY)
    assert ask(stored) == expected

    assert "withdraw gridded:A" in load("a.csv", GAUGE.format("A", "A")).refusal
    withdraw(monitor, "gridded:A")
    assert load("a.csv", GAUGE.format("A", "A")).added == 2
    assert ask(SPANS) == [("A", None, DAY), ("B", None, DAY)]


def test_sources_are_never_spliced(monitor, load, ask):
    load("places.csv", PLACES)
    load("gauge.csv", GAUGE.format("B", "B"))
    fetch_gridded(monitor, "power", DAY)
    assert fetch_gridded(monitor, "open-meteo", DAY).skipped == 2
    saved = "YEAR,DOY,PRECTOTCORR\n2019,231,9.5\n"
    assert "a gauge's record" in load("saved.csv", saved, station="B").refusal
    mixed = load("mixed.csv", "station_id,date,precip_mm\nA,2019-08-21,7.5\nB,2019-08-17,0.5\n")
    assert (mixed.added, mixed.refused) == (1, 1)
    update(monitor, DAY)
    gap = "SELECT precip_mm FROM drought.index_daily WHERE station_id = 'B' AND date = '2019-08-19'"
    assert ask(gap) == [(None,)]


def test_a_failed_or_partial_history_stores_nothing_and_is_resumed(monitor, service, load, ask):
    load("places.csv", PLACES)
    for faults, message in [
        ([429], "rate limit"),
        ([503] * 3, "HTTP status 503"),
        ([lambda _: ""] * 2, "empty"),
        ([lambda text: text[:-5]] * 2, "cut off"),
        ([lambda text: text[: text.index("2019,100,")]] * 2, "partial"),
    ]:
        service.faults = faults
        with pytest.raises(DroughtOpsError, match=message):
            fetch_gridded(monitor, "power", DAY)
        assert (service.faults, ask("TABLE drought.weather_daily")) == ([], [])
    service.faults = [400, 503]
    with pytest.raises(DroughtOpsError, match=r"carries on with 1.\nA: .*400: Try again later"):
        fetch_gridded(monitor, "power", DAY)
    fetch_gridded(monitor, "power", DAY)
    assert [query["start"] for query in service.asked[-2:]] == ["20190523", "20190101"]


def test_the_limits_hold_across_runs(monitor, service, load):
    """232 days of 6 variables count as 0.6 x 232 / 14 = 9.9 calls."""
    load("places.csv", PLACES)
    tight = changed(monitor, open_meteo_calls_per_hour=15)
    for _ in range(2):
        pulled = fetch_gridded(tight, "open-meteo", DAY)
        assert (pulled.stations, pulled.remaining) == (1, 1)
        assert "in 60 minutes" in pulled.paused
    assert {query["models"] for query in service.asked} == {"era5"}
    with monitor.db.begin() as conn:
        execute(conn, "UPDATE drought_store.service_call SET made_at = made_at - interval '1 h'")
    assert fetch_gridded(tight, "open-meteo", DAY).remaining == 0


def test_the_wait_ends_when_enough_calls_have_aged():
    recent = [(10, 300), (50, 200), (1000, 4400)]
    assert wait_seconds(recent, {60: 600}, 100) == 0
    assert wait_seconds(recent, {60: 600}, 101) == 10
    assert wait_seconds(recent, {60: 600}, 301) == 50
    assert wait_seconds(recent, {60: 600, 3600: 5000}, 101) == 2600


def test_a_forecast_has_our_days_and_no_rain_past_its_horizon(monitor, service, load, ask):
    load(
        "places.csv",
        "station_id,lat,lon\n" + "".join(f"S{n},{30 + n / 8},114\n" for n in range(60)),
    )
    service.horizon = {30.0: 7}
    assert fetch_forecast(monitor, "open-meteo").stations == 60
    assert [query["latitude"].count(",") + 1 for query in service.asked] == [50, 10]
    own = """SELECT precip_mm, tmax_c, tmin_c, rh_pct, wind_ms, radiation_mj_m2
             FROM drought.forecast_daily
             WHERE station_id = 'S0' AND issued = '2019-08-20' ORDER BY date"""
    assert ask(own) == list(map(tuple, weather(pd.date_range("2019-08-21", periods=7)).T))
    assert ask("TABLE drought.weather_daily") == []


def test_a_bad_reply_keeps_the_last_good_forecast(monitor, service, load, ask):
    load("places.csv", PLACES)
    fetch_forecast(monitor, "open-meteo-ensemble")
    members = (
        "SELECT count(DISTINCT member), max(precip_mm) - min(precip_mm) FROM drought.forecast_daily"
    )
    assert ask(f"{members} WHERE date = '2019-08-21'") == [(51, pytest.approx(50))]
    service.today += timedelta(1)
    for faults, horizon, message in [
        ([429], 15, "rate limit"),
        ([500] * 3, 15, "status 500"),
        ([lambda text: text[:900]], 15, "cut off"),
        ([lambda text: json.dumps(json.loads(text)[0])], 15, "1 places, and not 2"),
        ([lambda text: text.replace("39600", "0")], 15, "not China's"),
        ([], 0, "empty or partial"),
        ([], 2, "empty or partial"),
    ]:
        service.faults, service.horizon = faults, {38.0: horizon, 38.2: horizon}
        with pytest.raises(DroughtOpsError, match=f"(?s)2 of 2 stations, which keep.*{message}"):
            fetch_forecast(monitor, "open-meteo")
    service.horizon = {38.0: 0}
    with pytest.raises(DroughtOpsError, match="1 of 2"):
        fetch_forecast(monitor, "open-meteo")
    assert ask(ISSUES) == [("A", "2019-08-20"), ("B", "2019-08-21")]


def test_nothing_calls_out_unless_configured_and_one_failure_stops_no_other(
    monitor, service, load, ask
):
    load("places.csv", PLACES)
    chain.run(monitor)
    perform(STEP["fetch"], chain.ChainRun(monitor, DAY))
    assert service.asked == []
    both = changed(monitor, gridded_source="power", forecast_source="open-meteo")
    service.faults = [429]
    with pytest.raises(DroughtOpsError, match="forecast"):
        perform(STEP["fetch"], chain.ChainRun(both, DAY))
    assert ask(SPANS) == [("A", "power", DAY), ("B", "power", DAY)]
    load("more.csv", "station_id,lat,lon\nC,39,115\nD,40,116\n")
    load("gauge.csv", GAUGE.format("C", "C"))
    perform(STEP["fetch"], chain.ChainRun(both, DAY))
    assert ask(SPANS)[3] == ("D", None, None)  # Among gauges, it may be waiting for its own files.


def test_from_a_list_of_places_to_a_labelled_bulletin(monitor, service, load, ask, cli, tmp_path):
    load("places.csv", PLACES)
    given = {"gridded_source": "power", "forecast_source": "open-meteo", "language": "en"}
    monitor, service.faults = changed(monitor, baseline=(1999, 2018), **given), [429]
    ran = chain.run(monitor, DAY)
    assert ["rate limit" in failure for failure in ran.failures] == [True]
    graded = "SELECT grid_source FROM drought.station_status WHERE grade IS NOT NULL"
    assert ask(graded) == [("power",)] * 2
    page = next(path for one in ran.bulletins for path in one.paths if path.suffix == ".html")
    assert "2ofthe2stations.Source:NASAPOWER" in text_of(page)
    assert "GRIDDED WEATHER, not a gauge's. Source: NASA" in cli(monitor, "explain", "A").stdout


def test_an_export_carries_the_credit(monitor, load, tmp_path):
    load("gauge.csv", GAUGE.format("B", "B"))
    load("saved.csv", "YEAR,DOY,PRECTOTCORR\n2019,231,9.5\n", station="A")
    export_view(monitor, "weather_daily", tmp_path / "out.csv", Selection())
    credits = pd.read_csv(tmp_path / "out.csv")["grid_credit"].fillna("").tolist()
    assert credits == ["NASA POWER (power.larc.nasa.gov), CC BY 4.0", "", ""]


def test_a_town_forecast_comes_through_the_inbox_and_its_correction_wins(monitor, load, ask):
    rain = "SELECT issued::text, date::text, precip_mm FROM drought.forecast_daily"
    write(monitor.settings.home / "inbox", "spcc.TXT", town_forecast({24: {15: 9}}, "SPCC"))
    assert take_inbox(monitor).files[0].kind == "town_forecast"
    load("scmoc.TXT", town_forecast({24: {15: 3}}))
    assert ask(rain) == [("2019-07-01", "2019-07-02", 9)]
    withdraw(monitor, "spcc.TXT")
    assert ask(rain) == [("2019-07-01", "2019-07-02", 3)]


def test_a_bulletin_names_its_gridded_stations(monitor, load):
    load("places.csv", PLACES)
    load("gauge.csv", GAUGE.format("B", "B"))
    fetch_gridded(monitor, "power", DAY)
    update(monitor, DAY)
    (page,) = publish(monitor, DAY, "daily", ["html"]).paths
    assert "2个站点中有1个（A）使用格点资料，并非台站实测。来源：NASAPOWER" in text_of(page)


def test_the_command_fetches_from_the_address_in_the_settings(monitor, service, load, cli):
    load("places.csv", PLACES)
    addresses = {name.upper(): value for name, value in service.settings.items()}
    assert cli(monitor, "fetch", "--forecast", "--date", "2020-01-01", **addresses).returncode == 2
    done = cli(monitor, "fetch", "--forecast", **addresses)
    assert "a forecast through 2019-09-04 from open-meteo. Stations: 2." in done.stdout
