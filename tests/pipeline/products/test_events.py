"""An event's life, driven by rain on a maize field whose demand is a steady 4 mm or so a day."""

from datetime import date

import pandas as pd
import pytest

from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.products import event_driver
from drought_ops._pipeline.products.events import events_as_of
from tests.stations import compute, everything, load, query, site, weather, with_settings

KC_ONE = {"spring_maize": {"kc": {"05-15": 1.0}}}


def days(first, last, **rain):
    table = weather("F", f"2011-{first}", f"2011-{last}")
    table = table.assign(tmax_c=28.5, tmin_c=16.5, rh_pct=65, wind_ms=1.5, sunshine_h=6.5)
    return table.assign(precip_mm=[rain.get(f"on{day:%m%d}", 0.0) for day in table.date])


@pytest.fixture
def field(new_monitor):
    """It starts with 24 mm, which lasts to 19 May."""
    with new_monitor(crops=KC_ONE) as monitor:
        load(monitor, [site("F", cropping="spring_maize")], days("05-01", "05-18"))
        compute(monitor)
        yield monitor


def feed(monitor, table):
    [path] = load(monitor, table)
    compute(monitor)
    return path


def live(monitor):
    sql = "SELECT event_id, grade, status FROM drought.event ORDER BY start_date"
    return query(monitor, sql).to_numpy().tolist()


def history(monitor):
    sql = """SELECT event_id, change FROM drought.event_history
             WHERE change <> 'revision' ORDER BY change_id"""
    return query(monitor, sql).to_numpy().tolist()


def alerts(monitor):
    sql = "SELECT kind, grade FROM drought_store.alert ORDER BY alert_id"
    return query(monitor, sql).to_numpy().tolist()


def test_an_event_keeps_its_id_through_onset_worsening_and_end(field):
    feed(field, days("05-19", "05-25"))
    [[event_id, grade, status]] = live(field)
    assert (grade, status) == (1, "ongoing")
    feed(field, days("05-26", "06-10"))
    feed(field, days("06-11", "06-19", on0611=300.0))
    assert live(field) == [[event_id, 2, "ongoing"]]
    feed(field, days("06-20", "06-20"))
    compute(field, rebuild=True)
    assert live(field) == [[event_id, 2, "ended"]]
    assert history(field) == [[event_id, change] for change in ("onset", "grade", "end")]
    assert alerts(field) == [["onset", 1], ["worsening", 2], ["ending", 2]]


def test_a_reopened_event_is_announced_again_and_so_is_its_end(field):
    feed(field, days("05-19", "05-25"))
    feed(field, days("05-26", "06-05", on0526=150.0))
    feed(field, days("05-26", "05-26", on0526=40.0))
    feed(field, days("06-06", "06-20", on0606=300.0))
    assert alerts(field) == [["onset", 1], ["ending", 1], ["onset", 1], ["ending", 1]]


def test_an_announced_event_is_withdrawn_aloud_whatever_the_cause(field):
    feed(field, days("05-19", "05-25"))
    feed(field, [{"station_id": "F", "date": "2011-05-01", "amount_mm": 40.5}])
    assert alerts(field) == [["onset", 1], ["withdrawal", 1]]


def test_a_long_catch_up_announces_todays_drought(field, monkeypatch):
    monkeypatch.setattr(event_driver, "today", lambda: date(2011, 9, 11))
    feed(field, days("05-19", "09-10"))
    assert alerts(field) == [["onset", 4]]


def test_a_mistaken_date_is_given_up_by_the_next_update(field):
    feed(field, days("05-19", "05-25"))
    before = everything(field)
    compute(field, "2012-05-25")
    compute(field)
    assert everything(field) == before


def test_harvest_ends_it(field):
    feed(field, days("05-19", "09-30"))
    event = query(field, "SELECT * FROM drought.event").iloc[0]
    assert (event.end_date, event.ended_by, event.grade) == (date(2011, 9, 21), "harvest", 4)


def test_a_correction_splits_an_event_and_its_withdrawal_merges_it(field):
    feed(field, days("05-19", "07-10"))
    [[first, _, _]] = live(field)
    storm = feed(field, days("06-01", "06-01", on0601=160.0))
    [[kept, _, kept_status], [second, _, second_status]] = live(field)
    assert (kept, kept_status, second_status) == (first, "ended", "ongoing")
    withdraw(field, storm)
    compute(field)
    assert live(field) == [[first, 4, "ongoing"]]
    gone = query(
        field, "SELECT event_id, merged_into FROM drought.event_history WHERE status = 'merged'"
    )
    assert gone.to_numpy().tolist() == [[second, first]]
    assert [first, "reopening"] in history(field)
    assert alerts(field) == [["onset", 4]]


def test_a_correction_withdraws_an_event_but_the_past_belief_stays(field):
    feed(field, days("05-19", "05-30"))
    [[event_id, _, _]] = live(field)
    then = query(field, "SELECT now()").iloc[0, 0]
    feed(field, days("05-16", "05-16", on0516=90.0))
    assert live(field) == []
    assert history(field) == [[event_id, "onset"], [event_id, "withdrawal"]]
    assert alerts(field) == [["onset", 1], ["withdrawal", 1]]
    sql = "SELECT event_id FROM drought.events_known_at(coalesce(%(at)s, now()))"
    assert query(field, sql, at=then).event_id.tolist() == [event_id]
    assert query(field, sql, at=None).empty


def test_loading_history_sends_no_alerts(field):
    load(
        field,
        [site("NEW", 30, cropping="spring_maize")],
        days("05-01", "09-10").assign(station_id="NEW"),
    )
    feed(field, days("05-19", "09-10"))
    feed(field, weather("F", "2005-01-01", "2010-12-31"))
    assert len(live(field)) > 5
    assert alerts(field) == []


def test_new_rules_regrade_in_silence(field):
    feed(field, days("05-19", "05-30"))
    compute(with_settings(field, event_rules={"cwdi_wp": {"severity_breaks": [0.5, 15, 30]}}))
    assert [grade for _, grade, _ in live(field)] == [2]
    assert alerts(field) == [["onset", 1]]


def test_a_past_day_shows_the_events_as_they_stood(field):
    feed(field, days("05-19", "06-05"))
    then = events_as_of(field, date(2011, 6, 5))
    feed(field, days("06-06", "09-30"))
    assert then.status.tolist() == ["ongoing"]
    pd.testing.assert_frame_equal(events_as_of(field, date(2011, 6, 5)), then)
    assert events_as_of(field, date(2011, 5, 18)).empty
