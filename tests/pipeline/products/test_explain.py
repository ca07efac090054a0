"""What `explain` says of the root-zone grade, against the views that an analyst would check."""

from datetime import date

import pandas as pd
import pytest

from drought_ops._cli.explain import print_explanation
from drought_ops._pipeline.products.explain import explain
from tests.stations import BASELINE, compute, load, query, site, view, weather

GAP = pd.date_range("2012-07-10", "2012-07-16")


@pytest.fixture(scope="module")
def fields(new_monitor):
    """The same weather on each, too far apart to fill each other's gaps."""
    sites = [
        site("MAIZE", 38, cropping="spring_maize"),
        site("WHEAT", 34, cropping="wheat_maize", irrigation_schedule="haihe_west"),
        site("RICE", 30, cropping="single_rice"),
    ]
    tables = [weather(one["station_id"]) for one in sites]
    with new_monitor(baseline=BASELINE) as monitor:
        load(monitor, sites, pd.concat(table[~table.date.isin(GAP)] for table in tables))
        compute(monitor)
        yield monitor


@pytest.fixture(scope="module")
def days(fields):
    return {name: view(fields, "index_daily", name) for name in ("MAIZE", "WHEAT")}


@pytest.fixture
def said(fields, capsys):
    def run(station, day):
        print_explanation(explain(fields, station, day))
        return " ".join(capsys.readouterr().out.split())

    return run


@pytest.mark.parametrize(
    ("station", "day"), [("RICE", "2011-08-20"), ("WHEAT", "2011-05-20"), ("MAIZE", "2012-09-15")]
)
def test_the_budgets_add_up_also_across_a_gap(fields, station, day):
    recent, season = explain(fields, station, date.fromisoformat(day)).budgets
    for one in (recent, season):
        came_mm = one.precip_mm + one.irrigation_mm + one.correction_mm
        went_mm = one.eta_mm + one.runoff_mm + one.drainage_mm
        assert came_mm - went_mm == pytest.approx(one.stored_change_mm, abs=0.01)
    assert (season.missing_days > 0) == day.startswith("2012")
    assert (season.irrigation_mm > 0) == (station != "MAIZE")
    observed = weather(station).set_index("date")["precip_mm"]
    assert recent.precip_mm == pytest.approx(observed[:day].tail(30).sum(), abs=0.01)


def test_a_seasons_rank_is_its_place_among_the_baselines(fields):
    sql = """SELECT end_date, deficit_pct FROM drought.season
             WHERE station_id = 'MAIZE' AND year BETWEEN 1991 AND 2010 ORDER BY 2 DESC"""
    seasons = query(fields, sql)
    for place, grade in ((0, 4), (3, 2)):
        found = explain(fields, "MAIZE", seasons["end_date"][place])
        assert (found.season_rank.drier, found.season_rank.seasons) == (place, 19)
        assert (found.season_grade, found.season_rank.is_too_small) == (grade, False)


@pytest.mark.parametrize(
    ("station", "when", "words"),
    [
        ("MAIZE", "grade == 3 and held_by.isna()", ["both unusual and felt", "Grade: severe"]),
        ("MAIZE", "held_by == 'moist'", ["index alone would give", "holds too much water"]),
        ("MAIZE", "held_by == 'frost'", ["Basis: dormant", "Grade: none", "by MCI"]),
        ("WHEAT", "held_by == 'rainfed'", ["no worse without irrigation"]),
        ("WHEAT", "grade == 0 and rainfed_grade == 2", ["same field would be: moderate"]),
        ("WHEAT", "grade.isna()", ["Grade: no data", "Reason: "]),
    ],
)
def test_each_cause_of_a_grade_is_put_in_words(days, said, station, when, words):
    text = said(station, days[station].query(when)["date"].iloc[-1])
    assert [one for one in words if one not in text] == []


def test_a_paddy_says_that_its_supply_is_not_observed(said):
    text = said("RICE", date(2011, 8, 20))
    assert "The supply itself is not observed" in text
    assert "top 50 cm" not in text


def test_the_event_is_shown_as_it_stood_on_the_day(fields):
    sql = """SELECT * FROM drought.event WHERE station_id = 'MAIZE' AND index_name = 'root_zone'
             ORDER BY severity DESC"""
    worst = query(fields, sql).iloc[0]
    found = vars(explain(fields, "MAIZE", worst.end_date))
    event = found["ongoing_event"]
    assert (event["event_id"], event["grade"], event["status"]) == (worst.event_id, 4, "ongoing")
    assert found["grade"] == sum(found["value"] <= at for at in found["thresholds"].values())


def test_another_method_is_explained_by_its_own_indices(fields, new_monitor, capsys):
    with new_monitor(fields, grade_method="m_pdsi") as monitor:
        compute(monitor)
        print_explanation(explain(monitor, "WHEAT", date(2011, 5, 20)))
    text = " ".join(capsys.readouterr().out.split())
    words = ["Basis: m_pdsi_scaled", "rainfed_m_pdsi_scaled", "the worst m_pdsi_scaled event"]
    assert [one for one in (*words, "20 years, 1991-2010") if one not in text] == []
    assert "Without irrigation the same field" not in text
