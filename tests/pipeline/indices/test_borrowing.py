"""Young stations and rain gauges are graded on a neighbour's climatology."""

import itertools
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks import borrowing
from drought_ops._cli.explain import print_explanation
from drought_ops._pipeline.indices import borrowing as lending
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.products.digests import write_digest
from drought_ops._pipeline.products.explain import explain
from drought_ops._pipeline.products.export import interpolate
from drought_ops._pipeline.products.outlook import update_outlook
from drought_ops._pipeline.products.publish import publish
from drought_ops._pipeline.products.risk import assess_block
from drought_ops._pipeline.refit import refit
from drought_ops._pipeline.status import read_status
from drought_ops._pipeline.verify import verify
from drought_ops._store.db.connection import execute
from drought_ops._store.products.alerts import read_waiting
from drought_ops._store.products.exports import count_borrowed
from tests.bulletins import text_of
from tests.stations import BASELINE, compute, everything, load, query, site, view, weather

pytestmark = pytest.mark.slow

MAIZE = {"cropping": "spring_maize"}
SITES = [
    site("OLD", 38.0, 115.0, **MAIZE),
    site("SPARE", 38.5, 115.0, **MAIZE),
    site("TWIN", 38.01, 115.0, **MAIZE),  # OLD's own rain, and nothing else
    site("HILL", 38.1, 115.0, elevation_m=1050, **MAIZE),
    site("WET", 38.0, 115.2, cropping="wheat_maize", irrigation_schedule="auto"),
    site("ALONE", 45.0, 126.0, **MAIZE),
]
RAIN = ["station_id", "date", "precip_mm"]
LAST = "2014-12-31"


def wet(first):
    table = weather("WET", first, LAST)[[*RAIN, "tmax_c", "tmin_c"]]
    return table.assign(precip_mm=(1.4 * table.precip_mm).round(1), tmax_c=table.tmax_c + 2)


RECORD = pd.concat(
    [
        weather("OLD", last=LAST),
        weather("SPARE", last=LAST, seed=1),
        weather("TWIN", "2011-06-10", LAST)[RAIN],
        weather("HILL", "2012-12-20", LAST)[RAIN],
        wet("2008-01-01"),
        weather("ALONE", "2011-01-01", LAST),
    ]
)
HISTORY, LATER = RECORD[RECORD.date < "2013"], RECORD[RECORD.date >= "2013"]


@pytest.fixture(scope="module")
def original(new_monitor):
    with new_monitor(baseline=BASELINE) as monitor:
        load(monitor, SITES, HISTORY)
        compute(monitor)
        yield monitor


@pytest.fixture
def fitted(new_monitor, original):
    with new_monitor(original) as monitor:
        yield monitor


def stale(monitor):
    with monitor.db.begin() as conn:
        return {fit.station_id: fit.causes for fit in stale_fits(conn, monitor.settings)}


def first_lenders(monitor):
    found = query(monitor, "SELECT * FROM drought.station_lender WHERE rank = 1")
    return found.set_index("station_id")


def test_a_gauge_with_its_lenders_rain_has_its_lenders_index_from_the_first_day(original):
    twin = view(original, "index_daily", "TWIN")
    old = view(original, "index_daily", "OLD").loc[twin.index]
    np.testing.assert_allclose(twin.et0_mm, old.et0_mm, rtol=1e-5)
    np.testing.assert_allclose(twin.root_zone_index, old.root_zone_index, atol=0.3)
    assert old.root_zone_index.iloc[0] < -1  # A start from the usual state would miss that.
    assert (twin.grade == old.grade).mean() > 0.95
    assert set(twin.temperature_source) == {"neighbours"}
    assert twin.is_grade_estimated.all()
    assert twin.mci.isna().all()


def test_lent_weather_is_adjusted_on_shared_days_and_for_height(original):
    found = first_lenders(original)
    assert found.lender_id.to_dict() == dict.fromkeys(("TWIN", "HILL", "WET"), "OLD")
    assert 1.3 < found.rain_ratio["WET"] < 1.4
    assert found.temperature_offset_c["WET"] == pytest.approx(1, abs=0.02)
    assert found.temperature_offset_c["HILL"] == pytest.approx(-6.5)
    hill = view(original, "index_daily", "HILL").et0_mm
    assert hill.sum() < view(original, "index_daily", "OLD").et0_mm[hill.index].sum()


def assert_marked(monitor, *views):
    for name in views:
        found = query(monitor, f"SELECT * FROM drought.{name}")
        assert {"TWIN", "OLD"} <= set(found.station_id), name
        is_borrowed = found.station_id.isin(["TWIN", "HILL", "WET"])
        is_borrowed &= found.get("index_name", "root_zone") == "root_zone"
        assert found.is_borrowed.equals(is_borrowed), name


def test_every_view_marks_what_is_borrowed(original):
    assert_marked(original, "index_daily WHERE date > '2012-06-01'", "station_status", "season")
    assert_marked(original, "event", "event_history", "events_known_at(now())", "flash_drought")


def test_outlooks_are_marked_as_borrowed(fitted):
    update_outlook(fitted, date(2012, 8, 1))
    assert_marked(fitted, "station_outlook", "forecast_outlook", "forecast_verification")
    assert_marked(fitted, "season_outlook", "irrigation_advice")


def test_explain_names_the_lender(original, capsys):
    print_explanation(explain(original, "HILL"))
    text = " ".join(capsys.readouterr().out.split())
    assert "(borrowed climatology)" in text
    assert "borrowed from OLD, 11 km away and 1000 m lower" in text
    print_explanation(explain(original, "OLD"))
    assert "borrow" not in capsys.readouterr().out


def test_explain_says_that_a_season_is_ranked_by_the_lender(original, capsys):
    print_explanation(explain(original, "TWIN", date(2012, 8, 1)))
    text = " ".join(capsys.readouterr().out.split())
    assert "ranked by the lender's baseline" in text
    assert "other baseline seasons" not in text


def test_the_bulletin_marks_the_borrowers(fitted):
    page, book = publish(fitted, date(2012, 12, 31), "daily", ["html", "xlsx"], "en").paths
    assert "borrowedat3stationswithashortrecord(†)" in text_of(page)
    assert "Borrowedclimatology(†)" in text_of(page)
    table = pd.read_excel(book, "Stations", header=1, index_col=0, engine="openpyxl")
    assert set(table.index[table["Borrowed climatology"] == "yes"]) == {"TWIN", "HILL", "WET"}


def test_an_alert_says_that_its_event_is_borrowed(fitted):
    with fitted.db.begin() as conn:
        execute(
            conn,
            """INSERT INTO drought_store.recipient (recipient) VALUES ('duty');
               WITH made AS (
                   INSERT INTO drought_store.alert
                       (once_key, kind, data_date, station_key, event_id, grade)
                   SELECT DISTINCT ON (station_key) event_id, 'onset', end_date, station_key,
                          event_id, grade
                   FROM drought_store.event WHERE index_name = 'root_zone' RETURNING alert_id)
               INSERT INTO drought_store.alert_delivery SELECT alert_id, 'duty' FROM made""",
        )
        waiting = read_waiting(conn, "duty")
    assert_marked(fitted, "alert WHERE kind = 'onset'")
    for language, mark in (("en", "neighbour's"), ("zh", "借用邻站")):
        lines = write_digest(waiting, language)[1].splitlines()
        for name in ("TWIN", "OLD"):
            assert [mark in line for line in lines if name in line] == [name == "TWIN"]


def test_a_grid_shows_where_values_are_borrowed(original):
    with original.db.begin() as conn:
        day = date(2012, 12, 31)
        grid = interpolate(conn, original.settings, day, "is_borrowed", (114.9, 37.9, 115.3, 38.6))
        assert count_borrowed(conn, day) == 3
    assert grid.values[0, -1] > 0.5 > grid.values[-1, 0]


def test_three_years_of_rain_follow_a_real_stations_own_index(new_monitor, reference):
    with new_monitor(baseline=borrowing.TRUTH_BASELINE) as monitor:
        rows = list(borrowing.pairs(monitor, reference / "truth", [2022]))
    assert [row.result for row in rows] == ["met"] * 4


def test_without_a_neighbour_the_grade_is_null_with_the_reason(original):
    status = query(original, "SELECT * FROM drought.station_status WHERE grade IS NULL")
    assert status.station_id.tolist() == ["ALONE"]
    assert "no neighbour to borrow from" in status.null_reason[0]
    counts = read_status(original).coverage
    assert (counts.own_fit, counts.borrowed_fit, counts.without_fit) == (2, 3, 1)


def test_borrowed_events_get_no_return_periods(fitted):
    sql = "SELECT station_key FROM drought_store.station WHERE station_id = 'WET'"
    assess_block(fitted, query(fitted, sql).station_key.tolist())
    tried = query(fitted, "SELECT * FROM drought.risk_status WHERE index_name = 'root_zone'")
    assert "borrowed" in tried.reason[0]
    assert not tried.has_model[0]


def test_a_station_takes_the_first_lender_to_come_within_reach(fitted):
    load(fitted, [site("SPARE", 45.3, 126.0)])
    compute(fitted)
    assert first_lenders(fitted).lender_id["ALONE"] == "SPARE"
    assert view(fitted, "index_daily", "ALONE").grade.notna().all()
    assert stale(fitted)["TWIN"] == ["lender SPARE has moved"]
    assert "ALONE" not in stale(fitted)


def test_twenty_years_bring_a_fit_of_its_own_at_the_next_calibration(fitted):
    load(fitted, wet("1990-01-01").query("date < '2008'"))
    compute(fitted)
    assert view(fitted, "index_daily", "WET").is_borrowed.all()
    assert "WET" in stale(fitted)
    refit(fitted, ["WET"])
    days = view(fitted, "index_daily", "WET")
    assert not days.is_borrowed.any()
    assert days.grade.notna().all()
    assert "WET" not in first_lenders(fitted).index


def test_new_days_shift_no_history_and_read_only_their_year(fitted, monkeypatch):
    before = view(fitted, "index_daily", "TWIN")
    load(fitted, LATER[LATER.date <= "2013-07-09"])
    compute(fitted)
    pd.testing.assert_frame_equal(view(fitted, "index_daily", "TWIN")[:"2012"], before)
    assert stale(fitted) == {}
    spans, real = [], lending._observed
    monkeypatch.setattr(lending, "_observed", lambda *a: spans.append(a[2]) or real(*a))
    load(fitted, LATER[LATER.date == "2013-07-10"])
    compute(fitted)
    assert [len(span.days) for span in spans] == [365]
    load(fitted, LATER[LATER.date > "2013-07-10"])
    assert stale(fitted)["HILL"] == ["its record has grown from 12 to 742 days"]


def test_when_lenders_close_the_next_stands_in_and_then_the_grade_is_null(fitted):
    closing = LATER.station_id.map({"OLD": "2013-03-01", "SPARE": "2013-08-01"}).fillna(
        "2013-10-01"
    )
    load(fitted, LATER[LATER.date < pd.to_datetime(closing)])
    compute(fitted)
    days = view(fitted, "index_daily", "TWIN")
    assert days.grade[:"2013-08-01"].notna().all()
    assert days.grade["2013-08-04":].isna().all()
    assert "grade: too many recent days rest on normals" in days.null_reason.iloc[-1]
    assert "lender OLD has stopped reporting" in stale(fitted)["TWIN"]


def test_a_refit_on_the_same_data_changes_nothing(fitted):
    before = everything(fitted)
    refit(fitted, ["TWIN", "WET"])
    assert query(fitted, "SELECT max(version) FROM drought.calibration").iloc[0, 0] == 1
    assert everything(fitted) == before


def random_change(rng):
    """Correct a lender, as early as a borrower's spin-up, or move it."""
    lender = rng.choice(["OLD", "OLD", "SPARE"])
    if rng.random() < 0.2:
        return [site(lender, rng.choice([38.2, 41.0]), elevation_m=rng.choice([50, 700]))]
    first = pd.Timestamp("2011-01-01") + pd.Timedelta(int(rng.integers(0, 1400)), "D")
    rows = weather(lender, first, first + pd.Timedelta(int(rng.choice([0, 40])), "D"), seed=9)
    return rows.assign(wind_ms=6.0)


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_arrival_ends_where_a_rebuild_does(fitted, seed):
    rng = np.random.default_rng(seed)
    later = LATER[(LATER.station_id != "ALONE") & (rng.random(len(LATER)) > 0.02)]
    pieces, files = [], []
    for _, rows in later.groupby("station_id"):
        cuts = [0, *np.sort(rng.choice(np.arange(1, len(rows)), 2, replace=False)), len(rows)]
        pieces += [(a + rng.normal(0, 150), rows.iloc[a:b]) for a, b in itertools.pairwise(cuts)]
    for _, piece in sorted(pieces, key=lambda item: item[0]):
        if rng.random() < 0.85:  # A piece that never comes may close a lender.
            files += load(fitted, piece)
        if rng.random() < 0.5:
            files += load(fitted, random_change(rng))
        if files and rng.random() < 0.25:
            withdraw(fitted, files.pop(rng.integers(len(files))))
        if rng.random() < 0.6:
            compute(fitted)
    compute(fitted)
    assert list(map(str, verify(fitted).differences)) == []


def test_a_correction_before_the_first_day_reaches_the_borrower(fitted):
    before = view(fitted, "index_daily", "TWIN").reserve_index
    [path] = load(fitted, weather("OLD", "2011-03-01", "2011-03-20").assign(precip_mm=9.5))
    compute(fitted)
    assert view(fitted, "index_daily", "TWIN").reserve_index.iloc[0] > before.iloc[0] + 0.5
    assert stale(fitted)["TWIN"][0].startswith("weather changed from 2011-03-0")
    withdraw(fitted, path)
    compute(fitted)
    pd.testing.assert_series_equal(view(fitted, "index_daily", "TWIN").reserve_index, before)
