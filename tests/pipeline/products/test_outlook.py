"""The outlook, through the real steps, at a station whose years are all alike until 1 July.

From that day its outlook must be the share of each grade among the other years' own seasons.
"""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from drought_ops._cli import app
from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.events import detect_events
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._store.db import journal
from drought_ops._store.db.connection import execute, rows, scalar

SITES = """station_id,lat,lon,elevation_m,cropping,irrigation_schedule
10001,45,125,150,spring_maize,
10002,41,120,150,spring_maize,haihe_north
10003,48,130,150,spring_maize,
10004,43,113,150,spring_maize,
"""


def weather(station_id, first_year):
    days = pd.date_range(f"{first_year}-01-01", "2021-09-30")
    rng = np.random.default_rng(1)
    late = rng.gamma(1, 14, len(days)) * (rng.random(len(days)) < (days.year * 7 % 10) / 16)
    is_early = days.month * 100 + days.day <= 701
    precip_mm = np.where(is_early, 8 * (days.day % 3 == 0), late).round(1)
    return pd.DataFrame(
        {"station_id": station_id, "date": days, "precip_mm": precip_mm, "tmax_c": 27, "tmin_c": 16}
    )


@pytest.fixture(scope="module")
def network(new_monitor, tmp_path_factory):
    """10002 is irrigated, 10003 has a short record, and 10004 lacks the Junes of 2005 and 2021."""
    folder = tmp_path_factory.mktemp("outlook")
    (folder / "sites.csv").write_text(SITES)
    gappy = weather("10004", 2000)
    gappy = gappy[~gappy["date"].dt.strftime("%Y-%m").isin(["2005-06", "2021-06"])]
    records = [weather("10001", 2000), weather("10002", 2021), weather("10003", 2015), gappy]
    pd.concat(records).to_csv(folder / "weather.csv", index=False)
    with new_monitor(baseline=(2000, 2020)) as monitor:
        assert not ingest(monitor, [folder]).refused_files
        update(monitor, None)
        detect_events(monitor)
        yield monitor


def outlook(monitor, day):
    update_outlook(monitor, day)
    with monitor.db.begin() as conn:
        found = rows(conn, "SELECT * FROM drought.outlook WHERE date = %(day)s", day=day)
    return {row.station_id: row for row in found}


def shares(row):
    return [row.p_none, row.p_light, row.p_moderate, row.p_severe, row.p_extreme]


def season_grades(monitor):
    sql = """SELECT extract(year FROM start_date)::int, max(grade) FROM drought.event
             WHERE station_id = '10001' AND index_name = 'cwdi_wp' GROUP BY 1"""
    with monitor.db.begin() as conn:
        return dict.fromkeys(range(2000, 2022), 0) | dict(rows(conn, sql))


@pytest.mark.parametrize("year", [2021, 2008, 2000])
def test_the_outlook_is_how_the_other_baseline_years_ended(network, year):
    others = [g for y, g in season_grades(network).items() if y not in (year, 2021)]
    assert len(set(others)) >= 4
    found = outlook(network, date(year, 7, 1))["10001"]
    assert shares(found) == pytest.approx(np.bincount(others, minlength=5) / len(others))
    assert (found.n_years, found.maturity_date) == (len(others), date(year, 9, 21))
    assert (found.deficit_mm, found.rain_needed_mm, found.season_grade) == (0, 0, 0)
    assert found.basis == "climatology, not a forecast"


def test_a_deficit_asks_for_rain_and_maturity_is_certain(network):
    found = outlook(network, date(2010, 8, 10))["10001"]  # No rain falls after 1 July 2010.
    sql = """SELECT sum(kc * et0_mm) FROM drought.index_daily
             WHERE station_id = '10001' AND date BETWEEN '2010-08-11' AND '2010-08-20'"""
    with network.db.begin() as conn:
        ((demand_mm,),) = rows(conn, sql)
    assert found.deficit_mm > 50
    assert found.rain_needed_mm == pytest.approx((found.deficit_mm + demand_mm) / 0.9, rel=0.01)
    assert sum(shares(found)[: found.season_grade]) == 0
    last = outlook(network, date(2010, 9, 21))["10001"]
    assert shares(last) == list(np.eye(5)[season_grades(network)[2010]])
    assert last.rain_needed_mm is None


def test_no_outlook_has_a_reason(network):
    found = outlook(network, date(2021, 7, 1))
    assert sorted(found) == ["10001", "10003", "10004"]
    assert (found["10003"].p_none, found["10003"].n_years) == (None, 6)
    assert "too few baseline years" in found["10003"].null_reason
    assert (found["10004"].p_none, found["10004"].n_years) == (None, 20)
    assert "cwdi_wp is missing" in found["10004"].null_reason
    assert outlook(network, date(2021, 9, 22)) == outlook(network, date(2021, 5, 14)) == {}


def test_the_kept_weather_is_gathered_once_for_each_fit(network):
    def writers():
        first = outlook(network, date(2021, 8, 1))
        with network.db.begin() as conn:
            return first, rows(conn, "SELECT xmin::text FROM drought_store.baseline_weather")

    before = writers()
    assert writers() == before
    with network.db.begin() as conn:
        execute(conn, "UPDATE drought_store.calibration SET version = version + 1")
    after = writers()
    assert after[0] == before[0]
    assert after[1] != before[1]


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE drought_store.baseline_weather SET weather = 'x' WHERE station_key = {}",
        """UPDATE drought_store.calibration SET version = version + 1, parameters = 'x'
           WHERE station_key = {}""",
    ],
    ids=["its cached weather", "its fit"],
)
def test_one_bad_station_stops_no_other_outlook_or_alert(network, new_monitor, monkeypatch, damage):
    with network.db.begin() as conn:
        sql = """SELECT min(date) - 2 FROM drought.index_daily WHERE station_id = '10001'
                 AND date > '2010-07-01' AND graded_index <= -1.5"""
        day = scalar(conn, sql)
    sound = outlook(network, day)
    monkeypatch.setattr(journal, "covered_through", lambda _: day)
    with new_monitor(network, outlook_alert_probability=0.01) as monitor:
        with monitor.db.begin() as conn:
            bad = "(SELECT station_key FROM drought_store.station WHERE station_id = '10004')"
            execute(conn, f"DELETE FROM drought_store.outlook; {damage.format(bad)}")
        with pytest.raises(
            DroughtOpsError, match=r"for 1 station\(s\); the rest are done.\n10004: "
        ):
            update_outlook(monitor, day)
        with monitor.db.begin() as conn:
            assert rows(conn, "SELECT * FROM drought.outlook") == [sound["10001"]]
            alerted = rows(conn, "SELECT station_id FROM drought.alert WHERE kind = 'outlook'")
    assert ("10001",) in alerted


def test_the_commands_report(network, monkeypatch):
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", network.settings.database_url.get_secret_value())
    monkeypatch.setenv("DROUGHT_OPS_BASELINE", "2000-2020")

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout

    assert "Climatology, not a forecast" in run("outlook --date 2021-07-01")
    said = json.loads(run("outlook --date 2021-07-01 --json"))
    assert said["stations"][0]["n_years"] == 21
    assert [(row["n_years"], (row["null_reason"] or "")[:11]) for row in said["seasons"]] == [
        (21, ""),
        (0, "too few bas"),
        (6, "too few bas"),
        (21, "the season "),
    ]
    assert "No station has rain-fed spring maize in season" in run("outlook")
    with pytest.raises(DroughtOpsError, match="Indices do not reach 2022-07-01"):
        run("outlook --date 2022-07-01")
    assert json.loads(run("risk --json"))["stations"] == 4
    assert run("risk --only-due") == "No station is due.\n"


def test_an_observed_maturity_moves_the_seasons_end(network, tmp_path):
    (tmp_path / "stages.csv").write_text(
        "station_id,crop,stage,date\n10001,spring_maize,maturity,2021-09-28\n"
    )
    assert not ingest(network, [tmp_path / "stages.csv"]).refused_files
    update(network, None)
    found = outlook(network, date(2021, 9, 24))["10001"]
    assert (found.maturity_date, found.n_years) == (date(2021, 9, 28), 21)
