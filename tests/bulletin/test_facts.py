"""A bulletin's figures, against the analysts' views and the real record."""

from datetime import date, timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drought_ops._bulletin.common import finished_week
from drought_ops._errors import DroughtOpsError, UsageError
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.publish import publish
from tests.bulletins import DAY, facts_of, lead_of, page_of, select, text_of


@pytest.fixture(scope="module")
def network(copy_of):
    with copy_of() as monitor:
        yield monitor


@pytest.fixture(scope="module")
def weekly(network):
    return facts_of(network)


@given(st.dates(date(1950, 1, 1), date(2100, 1, 1)))
def test_the_finished_week_is_the_last_whole_one_of_the_52(day):
    def week(each):
        return each.year, min((each.timetuple().tm_yday - 1) // 7 + 1, 52)

    first, last = finished_week(day)
    one = timedelta(days=1)
    assert week(first - one) != week(first) == week(last) != week(last + one)
    assert last <= day
    assert week(last + one) == week(day + one)


def test_grades_are_those_of_the_day_the_week_before_and_the_year_before(network, weekly):
    for key, day in (
        ("grade", DAY),
        ("previous_grade", date(2020, 8, 4)),
        ("year_ago_grade", date(2019, 8, 11)),
    ):
        sql = "SELECT station_id, grade FROM drought.index_daily WHERE date = %(day)s"
        assert {s["station_id"]: s[key] for s in weekly["stations"]} == dict(
            select(network, sql, day=day)
        )
    ((serious,),) = select(network, "SELECT count(*) FROM drought.station_status WHERE grade >= 2")
    assert weekly["summary"]["moderate"] == serious > 0
    assert weekly["history"][-1]["by_grade"] == weekly["summary"]["by_grade"]
    assert weekly["history"][-2]["by_grade"] == weekly["summary"]["previous_by_grade"]


def test_areas_are_those_of_region_status(network, weekly):
    sql = """SELECT region_id, sum(area_pct), sum(area_km2) FROM drought.region_status
             WHERE date = %(day)s AND grade >= 2 AND level = %(level)s GROUP BY 1"""
    assert [level["level"] for level in weekly["areas"]["levels"]] == ["province", "prefecture"]
    for level in weekly["areas"]["levels"]:
        expected = select(network, sql, day=DAY, level=level["level"])
        shares = {region_id: pct for region_id, pct, _ in expected}
        for region in level["regions"]:
            assert sum(region["area_pct"]) == pytest.approx(100, abs=0.3)
            assert region["moderate_pct"] == pytest.approx(shares[region["id"]], abs=0.051)
        # The whole is one level's sum, and never that of two.
        whole = weekly["areas"]["whole"]["moderate_km2"]
        counted = {region["id"] for region in level["regions"] if region["is_in_whole"]}
        expected = [row for row in expected if row[0] in counted]
        assert whole == pytest.approx(sum(km2 for *_, km2 in expected), rel=0.01)


def test_precipitation_is_the_observed_sum_against_the_baseline(network, weekly):
    sql = """SELECT sum(precip_mm) FILTER (WHERE date > '2020-07-12') / 8,
                    sum(precip_mm) FILTER (WHERE date < '2020-01-01') / 8 / 21
             FROM drought.weather_daily WHERE to_char(date, 'MM-DD') BETWEEN '07-13' AND '08-11'"""
    ((observed, normal),) = select(network, sql)
    month = weekly["precipitation"]["last_30d"]
    assert month["precip_mm"] == pytest.approx(float(observed), abs=0.06)
    assert month["normal_mm"] == pytest.approx(float(normal), rel=0.1)  # Normals are smoothed.
    assert month["anomaly_pct"] < -50


def test_ongoing_events_have_the_return_periods_of_the_view(network, weekly):
    sql = """SELECT station_id, index_name, return_period_years FROM drought.event
             WHERE status = 'ongoing' AND index_name = 'root_zone'"""
    expected = {(station, index): years for station, index, years in select(network, sql)}
    ongoing = [event for event in weekly["events"]["list"] if event["status"] == "ongoing"]
    found = {(e["station_id"], e["index_name"]): e["return_period_years"] for e in ongoing}
    assert len(found) > 3
    assert found == pytest.approx(expected, abs=0.06)


def test_each_event_is_new_in_one_week_and_ended_in_one(network):
    sql = """SELECT max(start_date) FROM drought.event WHERE index_name = 'root_zone'
             AND duration_days <= 28 AND start_date < '2020-05-01'"""
    ((start,),) = select(network, sql)
    days = [start + timedelta(weeks=week) for week in range(-1, 7)]
    weeks = [facts_of(network, day)["events"]["list"] for day in days]
    seen = [{(e["station_id"], e["index_name"], e["start_date"]): e for e in w} for w in weeks]
    for before, now in pairwise(seen):
        for key, event in now.items():
            if event["change"] == "new":
                assert key not in before
            elif key in before:
                assert before[key]["change"] != "ended"
                if event["status"] == "ongoing":
                    is_worse = event["grade"] > before[key]["grade"]
                    assert event["change"] == ("worsened" if is_worse else "continuing")
    assert {"new", "ended"} <= {event["change"] for week in weeks for event in week}


@pytest.mark.parametrize("name", ["河北", "河北省", "hebei", "130000"])
def test_a_region_limits_the_stations_and_the_areas(network, name):
    facts = facts_of(network, kind="daily", region=name)
    own = select(network, "SELECT station_id FROM drought.station WHERE province = '河北'")
    assert {(s["station_id"],) for s in facts["stations"]} == set(own)
    (level,) = facts["areas"]["levels"]
    assert {region["id"][:2] for region in level["regions"]} == {"13"}
    assert (level["level"], facts["number"], facts["revision"]) == ("prefecture", 1, 1)


def test_a_region_with_no_station_of_its_own_takes_those_that_reach_it(network):
    sql = """SELECT region_id, array_agg(station_id ORDER BY station_id)
             FROM drought.region r JOIN drought.region_weight USING (region_id)
             WHERE NOT EXISTS (SELECT FROM drought.station s WHERE ST_DWithin(s.geom, r.geom, 0.1))
               AND level = 'prefecture' GROUP BY 1 ORDER BY 1"""
    publish(network, DAY, "daily", ["json"])
    region_id, serving = select(network, sql)[0]
    facts = facts_of(network, kind="daily", region=region_id)
    assert [station["station_id"] for station in facts["stations"]] == serving


def test_an_unknown_region_is_refused(network):
    with pytest.raises(UsageError, match="No region is called Atlantis"):
        publish(network, DAY, region="Atlantis")


def test_the_season_report_keeps_a_harvested_field_s_grade(network):
    facts = facts_of(network, date(2019, 9, 30), "season")
    sql = """SELECT station_id, season_grade FROM drought.station_status_on('2019-09-21')
             WHERE crop = 'spring_maize'"""
    expected = dict(select(network, sql))
    found = {s["station_id"]: s["season_grade"] for s in facts["stations"]}
    assert expected
    assert expected.items() <= found.items()
    assert max(event["end_date"] for event in facts["year_events"]) <= "2019-09-30"


def test_by_m_pdsi_january_s_drought_on_bare_fields_is_called_meteorological(copy_of):
    sql = """SELECT max(date) FROM drought.index_daily
             WHERE extract(month FROM date) = 1 AND basis = 'mci' AND grade >= 1"""
    with copy_of(grade_method="m_pdsi") as monitor:
        update(monitor, DAY)
        ((day,),) = select(monitor, sql)
        (path,) = publish(monitor, day, "weekly", ["html"]).paths
        events = facts_of(monitor)["events"]["list"]
        sql = """SELECT station_id, index_name FROM drought.event JOIN drought_store.site
                 USING (station_id) WHERE status = 'ongoing' AND index_name = season_index"""
        ongoing = {(e["station_id"], e["index_name"]) for e in events if e["status"] == "ongoing"}
        assert ongoing == set(select(monitor, sql)) != set()
    assert "仅为气象干旱，不代表作物受旱" in text_of(path)
    assert "本期没有展望" in text_of(path)


@pytest.mark.parametrize("kind", ["daily", "weekly", "season"])
def test_a_day_without_data_is_never_called_free_of_drought(network, kind):
    (path,) = publish(network, date(2021, 3, 1), kind, ["html"], "en").paths
    assert "No data does not mean no drought" in page_of(path).body.text_content()
    assert facts_of(network, date(2021, 3, 1), kind)["summary"]["by_grade"] == [0, 0, 0, 0, 0, 8]


def test_a_region_without_stations_has_no_data(network):
    (path,) = publish(network, DAY, "weekly", ["html"], region="海南").paths
    assert lead_of(path) == "8月11日无可用监测资料，无法评定干旱等级。"


def test_a_database_with_no_station_gives_a_bulletin_of_no_data(monitor):
    (path,) = publish(monitor, DAY, "weekly", ["html"], "en").paths
    assert lead_of(path) == "There is no data for 11 August, so drought cannot be graded."


@pytest.mark.slow
def test_beijing_in_august_1999(new_monitor, reference):
    with new_monitor(baseline="1981-2010") as monitor:
        ingest(monitor, [reference / "stations/sites.csv", reference / "weather/rawfile_54511.csv"])
        with pytest.raises(DroughtOpsError, match="The indices do not reach 1999-08-12"):
            publish(monitor, date(1999, 8, 12))
        update(monitor, date(2000, 12, 31))
        (path,) = publish(monitor, date(1999, 8, 12), "weekly", ["html"]).paths
        facts = facts_of(monitor, date(1999, 8, 12))

    # The summer of 1999 was among the three driest of the record.
    assert lead_of(path).startswith("截至8月12日，北京站为重旱")
    rows = [row.text_content().split() for row in page_of(path).xpath("(//tbody)[1]/tr")]
    assert {row[0]: row[2] for row in rows} == {
        "北京": "重旱",
        "武汉": "无数据",
        "哈尔滨": "无数据",
    }
    (event,) = facts["events"]["list"]
    assert (event["end_date"], event["status"]) == ("1999-08-12", "ongoing")
    assert event["index_name"] == "root_zone"
    assert facts["irrigation"]["rain_fed"]["index"] < facts["irrigation"]["irrigated"]["index"]
    assert facts["areas"] is None
