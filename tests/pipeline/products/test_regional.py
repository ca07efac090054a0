"""Regional processes, from stations' indices to the views."""

import math

import numpy as np
import pytest
from shapely import box

from drought_ops._pipeline.inputs.regions import load_cropland, remove_regions
from drought_ops._pipeline.products import processes, regional
from drought_ops._pipeline.products.processes import standing_on
from drought_ops._pipeline.products.regional import verify_regional
from drought_ops._store.products.regional import read_area_history
from tests.areas import on, put, spells, track, wandering
from tests.regions import add_regions, in_degrees, query, write_geojson
from tests.stations import with_settings

WEST, EAST = (10, 20), (50, 20)  # Their cells are 30% and 70% of the plain.
REGIONS = {"plain": box(0, 0, 100, 40), "hills": box(-60, 0, 0, 40), "far": box(900, 0, 910, 10)}
LIVE = """SELECT start_date, end_date, intensity, peak_area_pct, status FROM drought.regional_event
          WHERE region_id = 'plain' AND index_name = 'root_zone' ORDER BY start_date"""


@pytest.fixture
def plain(monitor):
    add_regions(monitor, **REGIONS)
    return monitor


def everything(monitor):
    return [
        query(monitor, "SELECT to_jsonb(e) - 'event_id' FROM drought.regional_event e ORDER BY 1"),
        query(monitor, "SELECT * FROM drought.region_daily ORDER BY 1, 2"),
    ]


def history(monitor):
    sql = """SELECT change FROM drought.regional_event_history
             WHERE region_id = 'plain' AND index_name = 'root_zone' ORDER BY change_id"""
    return [change for (change,) in query(monitor, sql)]


def test_a_process_follows_the_area_weighted_mean(plain):
    put(plain, "W", WEST, spells((0, 80), (1, 20), (0, 20)))
    put(plain, "E", EAST, spells((0, 80), (-2, 20), (0, 20)))
    track(plain, 119)
    intensity = pytest.approx(math.sqrt(20) * (0.7 * 2 - 0.3), rel=1e-3)
    assert query(plain, LIVE) == [(on(80), on(99), intensity, pytest.approx(70, abs=0.1), "ended")]
    sql = """SELECT mci, root_zone, graded_pct, extreme_pct FROM drought.region_daily
             WHERE region_id = 'plain' AND date = %(day)s"""
    assert query(plain, sql, day=on(90))[0] == pytest.approx((-0.55, -1.1, 100, 70), rel=1e-3)
    assert query(plain, "SELECT region_id, index_name, grade FROM drought.regional_event") == [
        ("plain", "root_zone", None)
    ]
    with plain.db.begin() as conn:
        areas = read_area_history(conn, ["plain", "hills"], on(90))
    assert len(areas) == 91
    assert areas.extreme_pct.iloc[-1] == pytest.approx(100 * 2800 / 6400, rel=1e-3)


def test_days_with_too_little_data_are_neither_dry_nor_wet(plain):
    put(plain, "W", WEST, spells((-1, 10), (2, 10), (-1, 5), (2, 40)))
    put(plain, "E", EAST, spells((-1, 10), (np.nan, 10), (-1, 5), (np.nan, 40)))
    track(plain, 50)
    assert query(plain, LIVE) == [(on(0), on(24), pytest.approx(math.sqrt(15)), 100, "ongoing")]
    track(plain, 55)
    assert query(plain, "SELECT ended_by FROM drought.regional_event WHERE name = 'plain'") == [
        ("no_data",)
    ]


def test_corrections_revise_merge_and_withdraw_with_history(plain):
    put(plain, "W", WEST, spells((-1, 20), (0, 6), (-1, 20), (0, 30)))
    for day in (13, 15, 30, 75):
        track(plain, day)
    assert history(plain) == ["onset", "end", "onset", "end"]
    ids = "SELECT event_id FROM drought.regional_event WHERE name = 'plain' ORDER BY start_date"
    first, _ = query(plain, ids)
    put(plain, "W", WEST, [-1, -1], 22)
    track(plain, 75)
    assert query(plain, ids) == [first]
    add_regions(plain, plain=box(0, 0, 90, 40))
    track(plain, 75)
    assert (query(plain, ids), history(plain)[4:]) == ([first], ["revision", "merger"])
    remove_regions(plain, "county")
    track(plain, 75)
    assert (query(plain, ids), history(plain)[6:]) == ([], ["withdrawal"])


def test_a_new_station_changes_nothing_before_it(plain):
    put(plain, "W", WEST, spells((-1, 200)))
    track(plain, 199)
    put(plain, "E", EAST, spells((1, 100)), 100)
    track(plain, 199)
    assert [row[:2] for row in query(plain, LIVE)] == [(on(0), on(180))]  # Until 30 June.


@pytest.mark.parametrize("seed", [1, 2])
def test_any_order_of_arrival_equals_a_rebuild(new_monitor, seed):
    rng = np.random.default_rng(seed)
    places = {"W": WEST, "E": EAST, "H": (-40, 10), "N": (70, 35)}
    truth = dict(zip(places, wandering(rng, 560, 4), strict=True))
    truth["E"][200:240] = np.nan
    fields = ({}, in_degrees(box(-50, 0, 60, 30)))

    def crop(monitor):
        load_cropland(monitor, write_geojson(monitor.settings.home / "fields.geojson", fields))

    with new_monitor() as stepwise, new_monitor(process_end_days=4) as rebuilt:
        add_regions(stepwise, **REGIONS)
        day = 0
        for step, stop in enumerate([150, 151, 181, 182, 364, 365, 440, 455, 456, 500, 501, 560]):
            for name in "WE" if step < 5 else "WEH":
                start = 0 if (name, step) == ("H", 5) else day
                put(stepwise, name, places[name], truth[name][start:stop], start)
            name, start = rng.choice(["W", "E"]), int(rng.integers(max(stop - 120, 0), stop - 8))
            truth[name][start : start + 8] += rng.normal(0, 1.5)
            put(stepwise, name, places[name], truth[name][start : start + 8], start)
            if step == 3:
                crop(stepwise)
            if step == 6:
                stepwise = with_settings(stepwise, process_end_days=4)
            if step == 9:  # A station whose record comes late, and which then closes.
                put(stepwise, "N", places["N"], truth["N"][100:300], 100)
                track(stepwise, stop + 60)  # A mistaken date, later taken back.
            track(stepwise, stop - 1)
            assert verify_regional(stepwise, None) == []
            day = stop

        for name in "WEH":
            put(rebuilt, name, places[name], truth[name])
        put(rebuilt, "N", places["N"], truth["N"][100:300], 100)
        add_regions(rebuilt, **REGIONS)
        crop(rebuilt)
        track(rebuilt, 559)
        assert len(query(rebuilt, LIVE)) > 1
        assert everything(stepwise) == everything(rebuilt)


def test_a_killed_run_resumes_and_a_day_reads_only_recent_days(plain, monkeypatch):
    put(plain, "W", WEST, spells((0, 20), (-1, 20), (0, 600), (-1, 21)))

    def kill(*_):
        raise KeyboardInterrupt

    for module, name in ((regional.store, "finish_quarter"), (processes.ledger, "finish")):
        with monkeypatch.context() as patched:
            patched.setattr(module, name, kill)
            with pytest.raises(KeyboardInterrupt):
                track(plain, 659)
    assert track(plain, 659).quarters == 0
    assert history(plain) == ["end", "onset"]

    firsts, read_means = [], regional.store.read_means
    monkeypatch.setattr(
        regional.store, "read_means", lambda *given: firsts.append(given[2]) or read_means(*given)
    )
    assert track(plain, 660).quarters == 1
    assert (firsts, query(plain, LIVE)[-1][1]) == ([on(600)], on(660))


def test_verify_finds_what_was_tampered_with(plain):
    put(plain, "W", WEST, spells((-1, 20), (0, 10)))
    track(plain, 29)
    for table, change in (
        ("regional_event", "regional_event SET intensity = 1"),
        ("region_daily", "region_quarter SET shares = set_byte(shares, 0, 1)"),
    ):
        query(plain, f"UPDATE drought_store.{change} RETURNING 1")
        assert ("plain", table) in {(d.station_id, d.table) for d in verify_regional(plain, None)}
    put(plain, "W", WEST, spells((-1, 20), (0, 10)))  # As `update --rebuild` does.
    track(plain, 29)
    assert verify_regional(plain, None) == []


def test_rank_grade_likeness_and_rarity_now_and_on_a_past_day(plain):
    lengths = [20, 40, 30, 50, 25, 35, 60, 45, 22, 28, 33, 55]
    depths = [1.0, 1.2, 1.9, 1.4, 1.1, 1.5, 2.0, 1.3, 1.6, 1.05, 1.25, 1.7]
    parts = [s for n, d in zip(lengths, depths, strict=True) for s in ((-d, n), (0, 121 - n))]
    put(plain, "W", WEST, spells(*parts, (0, 121), (-1.45, 50)))
    last = 13 * 121 + 49
    track(plain, last)
    sizes = [math.sqrt(n) * d for n, d in zip([*lengths, 50], [*depths, 1.45], strict=True)]
    mine = "FROM drought.regional_event WHERE name = 'plain' AND index_name = 'root_zone'"
    found = query(
        plain, f"SELECT rank, grade, return_period_years, event_id {mine} ORDER BY start_date"
    )
    ranks, grades, periods, ids = zip(*found, strict=True)
    assert list(ranks) == [1 + sum(other > size for other in sizes) for size in sizes]
    percentiles = [100 * np.mean(np.array(sizes[:12]) <= size) for size in sizes]
    assert list(grades) == [1 + (p > 50) + (p > 80) + (p > 95) for p in percentiles]
    # Twelve processes in four years: the slightest comes three times a year, the worst once in all.
    assert (periods[0], periods[6]) == (pytest.approx(1 / 3, rel=0.15), 4)
    like = query(
        plain, "SELECT event_id FROM drought.similar_regional_events(%(id)s, 1)", id=ids[-1]
    )
    assert like == [(ids[7],)]  # 45 days at -1.3, from the same time of year.

    with plain.db.begin() as conn:
        now, then, before = (
            standing_on(conn, plain.settings, "plain", "root_zone", on(day))
            for day in (last, 6 * 121 + 19, -1)
        )
    assert [(p.rank, p.grade) for p in now.processes] == list(zip(ranks, grades, strict=True))
    assert (now.similar[0].event_id, now.return_period_years) == (ids[7], periods[-1])
    cut = then.processes[-1]
    assert (cut.event_id, cut.duration_days, cut.status, cut.rank) == (ids[6], 20, "ongoing", 3)
    assert (cut.intensity, then.record_start) == (pytest.approx(2 * math.sqrt(20)), on(0))
    assert before is None
