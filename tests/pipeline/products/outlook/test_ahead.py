"""Forecast outlooks, advice and their scores, in Wuhan's drought of 2019."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

from drought_ops._cli import app
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.inputs.regions import load_regions, update_regions
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.products.digests import write_digest
from drought_ops._pipeline.products.ensembles import Baseline, Ensemble
from drought_ops._pipeline.products.outlook import remove_old_outlooks, update_outlook
from drought_ops._pipeline.verify import verify
from drought_ops._settings.products import Recipient
from drought_ops._store.db import journal
from drought_ops._store.db.connection import execute, frame
from drought_ops._store.inputs.sites import read_sites
from drought_ops._store.products import alerts
from drought_ops.science import reference_et
from tests.regions import write_geojson

DAY = date(2019, 8, 20)
STATIONS = ("57494", "10002", "10003", "10004", "10005")


@pytest.fixture(scope="module")
def copy(wuhan, new_monitor):
    update_outlook(wuhan, DAY)
    with new_monitor(wuhan) as made:
        yield made


@pytest.fixture
def monitor(copy):
    with copy.db.begin() as conn:
        for table in (
            "forecast",
            "forecast_bias",
            "forecast_score",
            "station_outlook",
            "season_outlook",
            "irrigation_advice",
            "input_file",
        ):
            loaded = "WHERE kinds = '{forecast}'" if table == "input_file" else ""
            execute(conn, f"DELETE FROM drought_store.{table} {loaded}")
    return copy


def given(monitor, **settings):
    return replace(monitor, settings=monitor.settings.model_copy(update=settings))


def ask(monitor, sql):
    with monitor.db.begin() as conn:
        return frame(conn, sql)


def load(monitor, table, name="forecast"):
    path = monitor.settings.home / f"{name}.csv"
    table.to_csv(path, index=False)
    assert not ingest(monitor, [path]).refused_files
    return path


def issue(precip_mm, issued=DAY, days=10, stations=STATIONS, **more):
    dates = [issued + timedelta(lead) for lead in range(1, days + 1)]
    heat = {"tmax_c": 27.5, "tmin_c": 23.5} if precip_mm else {"tmax_c": 35.5, "tmin_c": 26.5}
    one = pd.DataFrame({"issued": issued, "date": dates, "precip_mm": precip_mm, **heat | more})
    return pd.concat([one.assign(station_id=name) for name in stations])


def outlook(monitor, day=DAY, view="station_outlook"):
    update_outlook(monitor, day)
    found = ask(monitor, f"SELECT * FROM drought.{view} WHERE date = '{day}'")
    return found.set_index("station_id")


def ensemble(monitor, day=DAY):
    with monitor.db.begin() as conn:
        sites = read_sites(conn)
        baseline = Baseline.read(conn, [site.station_key for site in sites], day, 30)
        found = Ensemble.read(conn, monitor.settings, sites, day, baseline)
    return found, [site.station_id for site in sites].index("57494")


def test_a_wet_forecast_lowers_the_grade_and_a_dry_one_does_not(monitor):
    observed = "SELECT * FROM drought.index_daily WHERE date > '2019-08-01' ORDER BY 1, 2"
    before, usual = ask(monitor, observed), outlook(monitor)
    assert set(usual["why_climatology"]) == {"there was no forecast"}
    load(monitor, issue(0.0), "dry")
    dry = outlook(monitor)
    path = load(monitor, issue(30.0), "wet")
    wet = outlook(monitor)
    assert set(wet["source"]) == {"forecast"}
    for name in ("57494", "10004", "10005"):  # Rain-fed, a paddy, and a gauge that borrows.
        assert usual.loc[name, "grade"] >= 2
        assert dry.loc[name, "expected_grade_7"] >= usual.loc[name, "grade"] - 0.25
        for lead in ("expected_grade_7", "expected_grade_14"):
            assert wet.loc[name, lead] + 0.5 < usual.loc[name, lead] <= dry.loc[name, lead]
        assert wet.loc[name, "p_relief_within_14"] > dry.loc[name, "p_relief_within_14"]
    sums = ask(
        monitor,
        """SELECT sum(probability) AS p, sum(probability * grade) AS mean
           FROM drought.forecast_outlook GROUP BY lead_days, station_id
           ORDER BY lead_days, station_id""",
    )
    assert sums["p"].tolist() == pytest.approx([1] * 15, abs=1e-12)
    assert sums["mean"][5:10].tolist() == pytest.approx(wet["expected_grade_14"].sort_index())
    assert not verify(monitor, [1]).differences
    pd.testing.assert_frame_equal(ask(monitor, observed), before)
    withdraw(monitor, path)
    pd.testing.assert_frame_equal(outlook(monitor).sort_index(), dry.sort_index())


def test_a_stale_or_a_later_forecast_is_not_used(monitor):
    usual = outlook(monitor).loc["57494"]
    load(monitor, pd.concat([issue(30.0, DAY + timedelta(days)) for days in (-4, 1)]))
    found = outlook(monitor).loc["57494"]
    assert (found["source"], found["expected_grade_7"]) == (
        "climatology",
        usual["expected_grade_7"],
    )
    assert "2019-08-16, was stale" in found["why_climatology"]
    patient = outlook(given(monitor, forecast_stale_days=4)).loc["57494"]
    assert patient["issued"] == date(2019, 8, 16)


def test_the_latest_day_of_a_late_feed_takes_a_later_issue_on_its_own_dates(monitor):
    last = date(2019, 10, 3)
    usual, row = ensemble(monitor, last)
    load(monitor, issue(30.0, last + timedelta(4)))
    found, _ = ensemble(monitor, last)
    assert found.weather[0, 0, row, :5].tolist() == [*usual.weather[0, 0, row, :4], 30]


def test_members_keep_their_days_and_a_gap_takes_the_baselines_weather(monitor):
    monitor = given(monitor, forecast_half_trust_days=1e6)
    usual, row = ensemble(monitor)
    table = pd.concat([issue(1.0, DAY - timedelta(1), 4, member=m) for m in range(45)])
    table["precip_mm"] = np.where(table.index == 2, np.nan, table["member"] + table.index / 10)
    load(monitor, table)
    found, _ = ensemble(monitor)
    rain_mm, usual_mm = found.weather[:, 0, row], usual.weather[:, 0, row]
    assert found.is_used.sum(axis=0).tolist() == [45] * 5
    assert rain_mm[:, [0, 2]] == pytest.approx(np.arange(45)[:, None] + [0.1, 0.3])
    assert (rain_mm[:40:2, [1, *range(3, 30)]] == usual_mm[:, [1, *range(3, 30)]]).all()


def test_a_whole_forecast_has_penmans_et0_with_its_wind_at_10_m(monitor):
    more = {"rh_pct": 60.0, "wind_ms": 4.0, "sunshine_h": 9.5}
    load(monitor, issue(0.0, days=1, **more))
    with monitor.db.begin() as conn:
        sites = [site._replace(wind_height_m=2) for site in read_sites(conn)]
        baseline = Baseline.read(conn, [site.station_key for site in sites], DAY, 30)
        found = Ensemble.read(conn, monitor.settings, sites, DAY, baseline)
    place = {"day_of_year": 233, "lat": 30.6, "elevation_m": 23.6, "wind_height_m": 10}
    expected = reference_et(tmax_c=35.5, tmin_c=26.5, **place, **more)
    assert found.weather[0, 1, :, 0] == pytest.approx(float(expected))


def test_rain_is_corrected_once_enough_issues_have_met_their_observations(monitor):
    came = ask(monitor, "SELECT * FROM drought.weather_daily WHERE station_id = '57494'")
    came = came.set_index("date")["precip_mm"]
    past = pd.concat([issue(1.0, DAY - timedelta(n), 1, STATIONS[:1]) for n in range(1, 61)])
    past["precip_mm"] = 3 * came[past["date"]].to_numpy()
    load(monitor, pd.concat([issue(30.0), past[1:]]))

    def first_day_mm():
        found, row = ensemble(monitor)
        return found.weather[0, 0, row, 0], found.is_corrected.sum()

    assert first_day_mm() == (30, 0)
    path = load(monitor, past[:1], "sixtieth")
    assert first_day_mm() == first_day_mm() == (pytest.approx(10), 1)
    withdraw(monitor, path)
    assert first_day_mm() == (30, 0)


def test_advice_names_the_day_that_stress_came_and_waits_for_likely_rain(monitor):
    stressed = ask(
        monitor,
        """SELECT date, irrigation_need_mm FROM drought.index_daily
           WHERE station_id = '57494' AND date > '2001-06-01' AND irrigation_need_mm > 0
           ORDER BY 1""",
    ).iloc[0]
    day = stressed["date"] - timedelta(6)
    came = ask(
        monitor,
        f"""SELECT station_id, date, precip_mm, tmax_c, tmin_c, rh_pct, wind_ms, sunshine_h
            FROM drought.weather_daily WHERE date - '{day}' BETWEEN 1 AND 30""",
    )
    load(monitor, came.assign(issued=day), "perfect")
    sure = given(monitor, forecast_half_trust_days=1e6, irrigation_turn_mm=400)
    found = outlook(sure, day, "irrigation_advice")
    assert found.loc["57494", "due_date"] == stressed["date"]
    refills = ask(
        monitor,
        f"""SELECT sum(irrigation_mm) AS mm FROM drought.index_daily
            WHERE station_id = '10004' AND date - '{day}' BETWEEN 1 AND 7""",
    )
    assert found.loc["10004", "amount_mm"] == pytest.approx(refills["mm"][0], abs=0.1)

    load(monitor, issue(0.0), "dry")
    dry = outlook(monitor, view="irrigation_advice")
    assert dry.loc["57494", "advice"] == "irrigate"
    wanted = ["advice", "stress_date", "due_date", "amount_mm", "amount_m3_mu"]
    assert dry.loc["10005", wanted].tolist() == ["irrigate", DAY, DAY + timedelta(1), 60, 40]
    load(monitor, issue(30.0), "wet")
    wet = outlook(monitor, view="irrigation_advice")
    assert wet.loc["10005", wanted].tolist() == ["wait for rain", DAY, None, 0, 0]
    assert wet.loc["10004", "amount_mm"] < dry.loc["10004", "amount_mm"]


def test_outlooks_are_scored_as_their_days_are_observed(monitor):
    for day in (date(2019, 7, 20), date(2019, 9, 20)):
        update_outlook(monitor, day)
    said = ask(
        monitor,
        """SELECT lead_days, sum(probability) FILTER (WHERE o.grade >= 2) AS p,
                  (i.grade >= 2)::int AS came, (t.grade >= 2)::int AS was
           FROM drought.forecast_outlook o
           JOIN drought.index_daily i ON (i.station_id, i.date) = (o.station_id, o.valid_date)
           JOIN drought.index_daily t ON (t.station_id, t.date) = (o.station_id, o.date)
           WHERE lead_days = 14 GROUP BY 1, 3, 4, o.station_id, o.date""",
    )
    skill = ask(monitor, "SELECT * FROM drought.forecast_skill").set_index("lead_days")
    assert skill["n_outlooks"].to_dict() == {7: 10, 14: 5, 30: 5}
    brier = ((said["p"] - said["came"]) ** 2).mean()
    assert skill.loc[14, "brier_score"] == pytest.approx(brier)
    no_change = (said["was"] != said["came"]).mean()
    assert skill.loc[14, "skill_over_no_change"] == pytest.approx(1 - brier / no_change)
    usual = ask(
        monitor,
        """SELECT avg((i.grade >= 2)::int)::float8 AS counted, max(climatology) AS kept
           FROM drought.forecast_verification v JOIN drought.index_daily i USING (station_id)
           WHERE station_id = '57494' AND lead_days = 14 AND i.date < '2018-01-01'
             AND to_char(i.date, 'MM-DD') BETWEEN '07-27' AND '08-10'""",
    )
    assert usual["kept"][0] == pytest.approx(usual["counted"][0], abs=1e-6)


def test_old_outlooks_go_and_their_scores_stay(monitor):
    old, recent = date(2019, 7, 20), date(2019, 8, 4)  # The indices end 60 days after the second.
    for day in (old, recent):
        update_outlook(monitor, day)
    skill = "SELECT * FROM drought.forecast_skill ORDER BY lead_days, source"
    before = ask(monitor, skill)
    assert list(before["n_outlooks"]) == [10, 10, 10]
    monitor = given(monitor, outlook_kept_days=60)
    for _ in range(2):
        remove_old_outlooks(monitor)
        for view in ("station_outlook", "season_outlook", "irrigation_advice"):
            assert min(ask(monitor, f"SELECT date FROM drought.{view}")["date"]) == recent
        pd.testing.assert_frame_equal(ask(monitor, skill), before)
        update_outlook(monitor, old)  # Made again, the day still counts once.
        pd.testing.assert_frame_equal(ask(monitor, skill), before)


def test_a_regions_expected_area_weighs_its_stations_chances(monitor):
    shape = ({"name": "Wuhan"}, shapely.box(114, 30.5, 116.5, 30.7))
    load_regions(monitor, write_geojson(monitor.settings.home / "r.geojson", shape), level="county")
    update_outlook(monitor, DAY)
    update_regions(monitor, DAY)
    found = ask(monitor, "SELECT * FROM drought.region_outlook ORDER BY lead_days, grade")
    expected = ask(
        monitor,
        """SELECT sum(area_pct * probability) AS pct
           FROM drought.forecast_outlook JOIN drought.region_weight USING (station_id)
           GROUP BY lead_days, grade ORDER BY lead_days, grade""",
    )
    assert found.dropna(subset="grade")["area_pct"].tolist() == pytest.approx(
        expected["pct"], abs=1e-3
    )
    assert found.groupby("lead_days")["area_pct"].sum().tolist() == pytest.approx([100] * 3)


def test_the_week_aheads_alert_is_off_until_set_and_comes_once(monitor, monkeypatch):
    first = ask(
        monitor,
        """SELECT min(date) - 3 AS day FROM drought.index_daily
           WHERE station_id = '57494' AND date > '2019-07-01' AND grade >= 3""",
    )["day"][0]
    load(monitor, issue(0.0, first))
    raised = "SELECT data_date FROM drought.alert WHERE kind = 'outlook' AND station_id = '57494'"
    watchful = given(monitor, outlook_alert_probability=0.6)
    update_outlook(watchful, first)  # A day of the past.
    monkeypatch.setattr(journal, "covered_through", lambda _: first)
    update_outlook(monitor, first)
    assert ask(monitor, raised).empty
    update_outlook(watchful, first)
    monkeypatch.setattr(journal, "covered_through", lambda _: first + timedelta(1))
    update_outlook(watchful, first + timedelta(1))
    assert ask(monitor, raised)["data_date"].tolist() == [first]
    wants = {"all": {}, "operator": {"topics": ["operations"]}, "extreme": {"min_grade": 4}}
    with monitor.db.begin() as conn:
        new = alerts.claim_new(conn, wants)
        for name, filters in wants.items():
            alerts.route(
                conn,
                new,
                name,
                Recipient(url="json://unused", **filters),
                [],
                monitor.settings.method,
            )
        waiting, *others = (alerts.read_waiting(conn, name) for name in wants)
    assert others == [[], []]
    title, body = write_digest(waiting, "en")
    assert title == f"Drought monitoring: {len(waiting)} likely to reach severe"
    assert "(57494, Hubei): a chance of " in body
    assert "（57494）：按天气预报推算" in write_digest(waiting, "zh")[1]


def test_the_commands_tell_of_it(monitor, monkeypatch):
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", monitor.settings.database_url.get_secret_value())
    monkeypatch.setenv("DROUGHT_OPS_BASELINE", "1998-2017")

    def run(line):
        said = (
            CliRunner().invoke(app, f"{line} --date {DAY}".split(), catch_exceptions=False).stdout
        )
        return " ".join(said.split())

    load(monitor, issue(0.0, stations=["10005"]))
    assert "climatology: there was no forecast" in run("outlook")
    assert [len(json.loads(run("outlook --json"))[key]) for key in ("ahead", "advice")] == [5, 5]
    said = run("explain 10005")
    assert "from the forecast of 2019-08-20 (its rain not yet corrected)" in said
    assert (
        "from a model: the crop is short of water now; give 60 mm (40 m3 a mu) on 2019-08" in said
    )
