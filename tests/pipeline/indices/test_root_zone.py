"""How the real steps feed the grade and store it. Its rules are tested in `tests/science`."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks import grades, truth
from drought_ops import science
from drought_ops._pipeline.verify import verify
from drought_ops._store.inputs import observations
from tests.stations import BASELINE, compute, load, query, site, view, weather

LAST = "2013-07-15"  # It ends a week.
SITES = [
    site("MAIZE", 30, cropping="spring_maize", province="黑龙江"),
    site("WATERED", 32, cropping="wheat_maize", irrigation_schedule="haihe_west"),
    site("DRY", 34, cropping="wheat_maize"),
    site("AUTO", 36, cropping="wheat_maize", irrigation_schedule="auto"),
    site("GRASS", 38, cropping="none"),
]


def weather_of(first="1990-01-01", last=LAST):
    return pd.concat([weather(s["station_id"], first, last) for s in SITES])


@pytest.fixture(scope="module")
def original(new_monitor):
    with new_monitor(baseline=BASELINE) as monitor:
        load(monitor, [one | {"lat": 38.0, "lon": 3 * one["lat"]} for one in SITES], weather_of())
        compute(monitor)
        yield monitor


@pytest.fixture(scope="module")
def days(original):
    return {s["station_id"]: view(original, "index_daily", s["station_id"]) for s in SITES}


@pytest.fixture
def fields(new_monitor, original):
    with new_monitor(original) as monitor:
        yield monitor


def readings(station_id, index, depths_cm=(10, 20, 40)):
    """A probe with an offset of its own, which follows an index."""
    return pd.concat(
        pd.DataFrame({"station_id": station_id, "date": index.index, "depth_cm": cm}).assign(
            vwc_pct=(11 + cm / 10 + 1.5 * index.to_numpy(float)).round(2)
        )
        for cm in depths_cm
    )


def assert_closes(days):
    gain_mm = days.precip_mm + days.irrigation_mm + days.correction_mm
    lost_mm = days.eta_mm + days.runoff_mm + days.drainage_mm
    np.testing.assert_allclose((gain_mm - lost_mm)[1:], days.stored_mm.diff()[1:], atol=1e-3)


def test_the_stored_budget_closes_and_the_grade_follows_from_the_stored_index(days):
    for one in days.values():
        assert_closes(one)
        assert (one.grade == np.floor(-2 * one.graded_index).clip(0, 4)).all()
        milder = one.grade < np.floor(-2 * one.root_zone_index).clip(0, 4)
        assert (one.held_by.notna() == milder).all()
        assert one.grade.diff().max() == 1


def test_the_public_function_gives_the_stored_balance(days):
    grass = days["GRASS"]
    given = weather("GRASS", last=LAST).set_index("date")
    found = science.root_zone_balance(
        grass.precip_mm, grass.et0_mm, temperature_c=(given.tmax_c + given.tmin_c) / 2
    )
    np.testing.assert_allclose(found.root_zone_mm["2000":], grass.root_zone_mm["2000":], atol=0.01)


def test_frozen_days_have_their_own_basis(days):
    frozen = days["MAIZE"][days["MAIZE"].basis == "dormant"]
    assert set(frozen.index.month) <= {12, 1, 2, 3}
    assert set(frozen.graded_index) == set(frozen.grade) == {0}


def test_the_far_norths_winter_has_no_meteorological_drought(days):
    winter = {n: days[n].mci_grade[days[n].index.month == 1].max() for n in ("MAIZE", "GRASS")}
    assert winter["MAIZE"] == 0 < winter["GRASS"]


def test_a_watered_field_has_few_extreme_events(original):
    extreme = query(
        original,
        """SELECT count(*) FROM drought.event WHERE station_id = 'WATERED' AND grade = 4
           AND index_name = 'root_zone' AND start_date BETWEEN '1991-01-01' AND '2010-12-31'""",
    )
    assert extreme.iloc[0, 0] <= 2


def test_the_papers_indices_see_watering_on_demand(original, days):
    weekly_mm = view(original, "index_weekly", "AUTO").irrigation_mm["2005":"2005"].sum()
    assert weekly_mm == pytest.approx(days["AUTO"].irrigation_mm["2005":"2005"].sum(), abs=0.01)
    assert weekly_mm > 200


def test_a_record_changes_nothing_before_its_date_and_only_its_own_season(fields, days):
    sql = """SELECT event_id, start_date FROM drought.event
             WHERE index_name = 'cwdi_wp' AND extract(year FROM start_date) <> 2011 ORDER BY 1"""
    events, weeks = query(fields, sql), view(fields, "index_weekly", "WATERED")
    records = [("WATERED", "2012-04-20"), ("MAIZE", "2011-07-10")]
    load(fields, [{"station_id": s, "date": day, "amount_mm": 55.0} for s, day in records])
    compute(fields)
    for station, day in records:
        now, before = view(fields, "index_daily", station), pd.Timestamp(day) - pd.Timedelta(1, "D")
        pd.testing.assert_frame_equal(now[:before], days[station][:before])
        assert now.irrigation_mm[day] == 55
    pd.testing.assert_frame_equal(
        view(fields, "index_weekly", "WATERED")[:"2012-04-08"], weeks[:"2012-04-08"]
    )
    wheat = view(fields, "index_daily", "WATERED").irrigation_mm
    assert wheat["2012-04-21":"2012-06-10"].sum() == 0 < wheat["2012-06-11":"2012-12-31"].sum()
    assert len(events) > 10
    pd.testing.assert_frame_equal(query(fields, sql), events)
    seasons = query(fields, "SELECT * FROM drought.season WHERE station_id = 'MAIZE'")
    assert seasons.year[seasons.is_irrigated].tolist() == [2011]
    assert query(fields, "SELECT * FROM drought.station WHERE station_id = 'MAIZE'").is_rain_fed[0]


def test_readings_correct_later_days_without_a_jump_and_bad_probes_are_listed(fields, days):
    before = days["MAIZE"]
    felt = before.root_zone_index["2006":"2011-07-01"][::5].copy()
    felt.iloc[-1] -= 1.5
    last = felt.index[-1]
    stuck = readings("GRASS", felt * 0, [20])
    load(fields, readings("MAIZE", felt), stuck)
    compute(fields)
    now = view(fields, "index_daily", "MAIZE")
    assert not now.is_corrected[
        :"2006-10-01"
    ].any()  # An offset of -10% is never taken for drought.
    moved = now.root_zone_index - before.root_zone_index
    assert moved[: last - pd.Timedelta(1, "D")].abs().mean() < 0.1
    assert moved[last] < -0.7
    assert moved[last] < moved[last:].iloc[10] < moved[last:].iloc[30] < 0
    assert (moved["2012":] == 0).all()
    assert now.grade.diff().max() == 1
    assert set(now.basis) == {"root_zone", "dormant"}
    assert (now.rainfed_grade == now.grade).all()
    assert_closes(now)
    assert now.rsm_grade.isna().all()
    assert "field capacity is a default" in now.null_reason[last]
    listed = query(fields, "SELECT station_id, status FROM drought.soil_probe WHERE is_set_aside")
    assert listed.to_numpy().tolist() == [["GRASS", "stuck"]]

    for day in pd.date_range("2013-07-16", "2013-07-19"):
        load(fields, weather_of(day, day), readings("MAIZE", pd.Series(-1.0, [day])))
        compute(fields)
    assert view(fields, "index_daily", "MAIZE").is_corrected.iloc[-1]
    assert verify(fields).differences == []


def test_an_ordinary_day_reads_only_its_year(fields, monkeypatch):
    firsts, read = [], observations.read_weather

    def spy(conn, elements, keys, first, last):
        firsts.append(first)
        return read(conn, elements, keys, first, last)

    load(fields, weather_of("2013-07-16", "2013-07-18"))
    monkeypatch.setattr(observations, "read_weather", spy)
    compute(fields)
    assert firsts == [date(2012, 12, 12)]  # Soil readings stand for some days.
    assert view(fields, "index_daily", "MAIZE").grade.notna()["2013-07-18"]


def test_seasons_span_new_year_and_leap_days(original, days):
    seasons = query(original, "SELECT * FROM drought.season WHERE station_id = 'DRY'")
    wheat = seasons[seasons.crop == "winter_wheat"].set_index("year").sort_index()
    assert wheat.index.tolist() == list(range(1990, 2014))
    assert wheat.loc[2012, ["start_date", "end_date"]].tolist() == [
        date(2011, 10, 5),
        date(2012, 6, 10),
    ]
    assert wheat.grade.loc[1991:2010].value_counts().sort_index().tolist() == [14, 2, 2, 1, 1]
    assert wheat.null_reason[1990] == "a day of the season is missing"
    [ongoing] = seasons[seasons.status == "ongoing"].itertuples()
    assert (ongoing.crop, str(ongoing.end_date)) == ("summer_maize", LAST)
    status = query(original, "SELECT * FROM drought.station_status WHERE station_id = 'DRY'")
    assert status.season_grade[0] == ongoing.grade


@pytest.mark.parametrize("last", ["2014-05-14", "2013-12-31"])
def test_data_that_end_just_before_sowing_or_new_year_carry_on(fields, last):
    for first, until in (
        ("2013-07-16", last),
        *[(pd.Timestamp(last) + pd.Timedelta(n, "D"),) * 2 for n in (1, 2)],
    ):
        load(fields, weather_of(first, until))
        compute(fields)
        assert query(fields, "SELECT grade FROM drought.station_status").grade.notna().all()
    assert verify(fields).differences == []


@pytest.mark.slow
@pytest.mark.parametrize(("scores", "folder"), [(truth, "truth"), (grades, ".")])
def test_the_grade_meets_its_targets_on_real_records(new_monitor, reference, scores, folder):
    with new_monitor(baseline=scores.BASELINE) as monitor:
        rows = [row for row in scores.scored(monitor, reference / folder) if row.checks]
    assert len(rows) >= 4
    assert [row for row in rows if row.result != "met"] == []
