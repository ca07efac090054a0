"""A day whose irrigation is unknown never counts as a day without any."""

from datetime import date

import pandas as pd
import pytest

from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.products.publish import publish
from tests.bulletins import facts_of, select, text_of
from tests.stations import load, site, weather

DAY = date(2011, 8, 12)


@pytest.fixture(scope="module")
def farms(new_monitor):
    """No station reports in the week to 14 June, of 2008 and of 2011, so it has no balance then."""
    sites = [
        site("RAINFED", 30, cropping="spring_maize"),
        site("RECORDED", 34, cropping="spring_maize"),
        site("SCHEDULED", 38, cropping="spring_maize", irrigation_schedule="haihe_north"),
    ]
    days = pd.concat(weather(one["station_id"], "1990-06-01", str(DAY)) for one in sites)
    when = pd.to_datetime(days["date"])
    is_gap = when.dt.year.isin([2008, 2011]) & when.dt.strftime("%m-%d").between("06-08", "06-14")
    water = {"station_id": "RECORDED", "date": ["2008-06-14", "2008-07-20"], "amount_mm": [60, 25]}
    with new_monitor(baseline=(1991, 2010), language="en") as monitor:
        load(monitor, sites, days[~is_gap], pd.DataFrame(water))
        update(monitor)
        yield monitor


def irrigation_mm(monitor, year):
    sql = "SELECT station_id, irrigation_mm FROM drought.season WHERE year = %(year)s"
    return dict(select(monitor, sql, year=year))


def test_a_season_counts_recorded_water_and_is_null_where_simulated_water_is_unknown(farms):
    sql = "SELECT count(irrigation_mm) FROM drought.index_daily WHERE date = '2008-06-14'"
    assert select(farms, sql) == [(0,)]
    assert irrigation_mm(farms, 2008) == {"RAINFED": 0, "RECORDED": 85, "SCHEDULED": None}
    assert irrigation_mm(farms, 2009)["SCHEDULED"] > 0


def test_a_season_that_began_before_the_record_has_unknown_irrigation(farms):
    assert irrigation_mm(farms, 1990) == {"RAINFED": 0, "RECORDED": 0, "SCHEDULED": None}


def test_a_bulletin_does_not_take_unknown_irrigation_for_none(farms):
    facts = facts_of(farms, DAY)
    assert facts["irrigation_effect"]["irrigation_mm"] is None
    assert facts["irrigation"]["irrigation_mm"] is None
    (page,) = publish(farms, DAY, "weekly", ["html"]).paths
    assert "receivedanunknownamountofirrigation" in text_of(page)
