"""The root zone run on from a day. Given the weather that came, it must give the stored grades."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from drought_ops._pipeline.indices import borrowing
from drought_ops._pipeline.indices.block import read_block
from drought_ops._pipeline.indices.state import LAYOUT
from drought_ops._pipeline.indices.update import update
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.ensembles import Baseline, FieldsAhead, Member
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._store.db.connection import frame
from drought_ops._store.indices.fits import read_parameters
from drought_ops._store.inputs.sites import read_sites
from drought_ops._store.products.outlooks import CACHED_DAY, SHARES, stations_on
from drought_ops.science._calendar import Window


def ask(monitor, sql, **params):
    with monitor.db.begin() as conn:
        return frame(conn, sql, **params)


def begun(conn, day):
    return [site for site in read_sites(conn) if site.first_date <= day]


def what_came(conn, monitor, day, days):
    sites, span = begun(conn, day), Window(day + timedelta(1), day + timedelta(days))
    block = read_block(conn, monitor.settings, sites, span, [span.last_day] * len(sites))
    fit, _ = read_parameters(conn, [site.station_key for site in sites], borrowing.SHAPES)
    weather = borrowing.with_lent_weather(conn, block, fit).weather
    return Member(weather.precip_mm, weather.et0_mm, weather.temperature_c)


def fields_on(conn, monitor, day):
    first_year = stations_on(conn, day, LAYOUT)[0].first_year
    return FieldsAhead.read(conn, monitor.settings, begun(conn, day), day, first_year)


@pytest.mark.parametrize(
    ("day", "days"),
    [
        *((day, 30) for day in ("2019-07-25", "2011-04-20", "2011-12-31", "2004-02-10")),
        ("2013-01-02", 9),
        ("2019-09-30", 3),
        ("2019-10-01", 2),
    ],
)
def test_the_weather_that_came_gives_the_grades_that_came(wuhan, day, days):
    day = date.fromisoformat(day)
    with wuhan.db.begin() as conn:
        [found] = fields_on(conn, wuhan, day).graded([what_came(conn, wuhan, day, days)], days)
    stored = ask(
        wuhan,
        """SELECT grade, graded_index, irrigation_mm FROM drought_store.index_daily
           WHERE date BETWEEN %(day)s + 1 AND %(day)s + %(days)s ORDER BY station_key, date""",
        day=day,
        days=days,
    )
    assert found.grade.ravel().tolist() == stored["grade"].tolist()
    for name in ("graded_index", "irrigation_mm"):
        assert getattr(found, name).ravel() == pytest.approx(stored[name], abs=1e-4)


def test_the_weather_that_came_gives_the_seasons_grade(wuhan):
    seen = set()
    for day in (date(2019, 7, 5), date(2001, 7, 20), date(2010, 12, 1), date(2013, 8, 1)):
        with wuhan.db.begin() as conn:
            start = fields_on(conn, wuhan, day)
            came = what_came(conn, wuhan, day, int(start.days_to_maturity.max()))
        ended = ask(
            wuhan,
            """SELECT grade FROM drought.season JOIN drought_store.station USING (station_id)
               WHERE %(day)s BETWEEN start_date AND end_date ORDER BY station_key""",
            day=day,
        )["grade"].tolist()
        assert start.season_grades([came])[start.days_to_maturity > 0, 0].tolist() == ended
        seen |= set(ended)
    assert len(seen) >= 3


def test_a_soil_readings_correction_goes_on_fading(wuhan, new_monitor, tmp_path):
    day = date(2019, 7, 25)
    probe = ask(
        wuhan,
        """SELECT station_id, date,
                  30 + 2 * root_zone_index + 4 * (date > '2019-07-01')::int AS vwc_pct
           FROM drought.index_daily WHERE station_id = '57494'
             AND date BETWEEN '2018-01-02' AND '2019-07-25'
             AND extract(day FROM date)::int %% 5 = 0""",
    )
    pd.concat([probe.assign(depth_cm=cm) for cm in (10, 30, 50)]).to_csv(
        tmp_path / "soil.csv", index=False
    )
    with new_monitor(wuhan) as monitor:
        assert not ingest(monitor, [tmp_path / "soil.csv"]).refused_files
        update(monitor, None)
        with monitor.db.begin() as conn:
            [found] = fields_on(conn, monitor, day).graded([what_came(conn, monitor, day, 30)], 30)
        sql = """SELECT graded_index FROM drought_store.index_daily
                 WHERE date - %(day)s BETWEEN 1 AND 30 ORDER BY station_key, date"""
        corrected, plain = (ask(one, sql, day=day)["graded_index"] for one in (monitor, wuhan))
    assert (corrected - plain).max() > 0.3
    assert found.graded_index.ravel() == pytest.approx(corrected, abs=1e-4)


def test_a_member_is_a_baseline_year_that_goes_on_into_the_next_and_is_never_the_days_own(wuhan):
    update_outlook(wuhan, date(2010, 12, 1))
    with wuhan.db.begin() as conn:
        keys = [site.station_key for site in begun(conn, date(2002, 12, 1))]
        baseline = Baseline.read(conn, keys, date(2010, 12, 1), 80)
        came = what_came(conn, wuhan, date(2002, 12, 1), 80)
    assert np.allclose(list(baseline.members(80))[2002 - 1998], came, atol=0.006)
    assert np.flatnonzero(~baseline.is_other_year[:, 0]).tolist() == [2010 - 1998]


def test_a_year_that_lacks_a_day_is_no_member():
    """Cached, such a day has no rain and no ET0."""
    weather = np.zeros((4, 1, 30), CACHED_DAY)
    weather["is_from_normals"][0, 0, :2] = weather["is_from_normals"][1, 0, :3] = True
    weather["is_missing"][2, 0, 19] = weather["is_missing"][3, 0, 20] = True
    usable = Baseline(weather, np.ones((4, 1), bool)).is_usable(np.array([20]))
    assert usable.tolist() == [[True, False, False, True]]


def test_every_standing_crop_has_an_outlook_that_ends_in_certainty(wuhan):
    def outlook(day):
        update_outlook(wuhan, day)
        sql = "SELECT * FROM drought.season_outlook WHERE date = %(day)s"
        return ask(wuhan, sql, day=day).set_index("station_id")

    july = outlook(date(2019, 7, 20))
    seasons = ask(
        wuhan, "SELECT * FROM drought.season WHERE '2019-07-20' BETWEEN start_date AND end_date"
    ).set_index("station_id")
    assert sorted(july.index) == sorted(seasons.index)
    seasons = seasons[seasons["status"] == "ended"]
    assert july.loc[seasons.index, "maturity_date"].tolist() == seasons["end_date"].tolist()
    assert set(july["n_years"]) == {20}
    assert july[list(SHARES)].sum(axis=1).tolist() == pytest.approx([1] * 5)
    early = outlook(date(2011, 5, 20))
    assert early.loc["10002", "p_none"] > early.loc["57494", "p_none"]
    for station_id, season in seasons.iterrows():
        last = outlook(season["end_date"]).loc[station_id]
        assert (last[SHARES[season["grade"]]], last["deficit_pct"]) == (1, season["deficit_pct"])
    winter = outlook(date(2010, 12, 1))
    assert winter[["crop", "n_years"]].to_dict("index") == {
        "10003": {"crop": "winter_wheat", "n_years": 19}
    }
