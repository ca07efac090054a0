"""Whatever the order of arrival, the database ends where one computation from scratch does."""

import itertools
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest

from drought_ops._errors import DroughtOpsError
from drought_ops._pipeline.indices import compute as compute_module
from drought_ops._pipeline.indices import update as update_step
from drought_ops._pipeline.inputs.withdraw import withdraw
from drought_ops._pipeline.verify import verify
from drought_ops._store.db.connection import execute
from tests.stations import (
    BASELINE,
    compute,
    everything,
    load,
    query,
    site,
    view,
    weather,
    with_settings,
)

pytestmark = pytest.mark.slow

SITES = [
    site("A", 38.0, 115.0, cropping="wheat_maize", irrigation_schedule="haihe_west"),
    site("B", 38.3, 115.2, cropping="spring_maize"),
    site("C", 38.1, 115.6, cropping="none"),
    site("D", 45.0, 126.0, cropping="spring_maize"),  # out of everyone's reach
]
RECORD = pd.concat(
    [weather(s["station_id"], last="2014-12-31", seed=i) for i, s in enumerate(SITES)]
)
HISTORY, LATER = RECORD[RECORD.date < "2011"], RECORD[RECORD.date >= "2011"]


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


def from_scratch(new_monitor, monitor, files):
    """Load the same files into an empty database, and compute once."""
    through = query(monitor, "SELECT covered_through FROM drought.monitor").iloc[0, 0]
    with new_monitor(baseline=BASELINE) as other:
        load(other, SITES, HISTORY, *(pd.read_csv(path) for path in files))
        compute(other, through)
        return everything(other)


def test_a_season_day_by_day_with_a_late_day_and_a_corrected_day(new_monitor, fitted):
    season = LATER[LATER.date.between("2011-05-10", "2011-09-25")]
    late = (season.date == "2011-06-20") & (season.station_id == "B")
    files = load(fitted, LATER[LATER.date < "2011-05-10"])
    for day, rows in season[~late].groupby("date"):
        files += load(fitted, rows)
        if day == pd.Timestamp("2011-07-04"):
            assert view(fitted, "index_daily", "B").is_estimated["2011-06-20"]
            files += load(fitted, season[late])
        if day == pd.Timestamp("2011-08-15"):
            files += load(fitted, season[season.date == "2011-07-09"].assign(precip_mm=61.5))
        compute(fitted)
    assert not view(fitted, "index_daily", "B").is_estimated["2011-06-20"]
    assert everything(fitted) == from_scratch(new_monitor, fitted, files)


def test_new_year_in_short_steps_equals_a_rebuild(fitted):
    """The year resumes from its state, with the old year's weekly grade, sums and readings."""
    monitor = with_settings(fitted, grade_method="m_pdsi")
    reading = {"station_id": "C", "date": "2011-12-29", "depth_cm": 10, "relative_pct": 35.0}
    load(monitor, LATER[LATER.date < "2011-12-28"], [reading])
    compute(monitor)
    days = pd.to_datetime(["2011-12-27", "2011-12-31", "2012-01-01", "2012-01-03", "2012-01-07"])
    for before, day in itertools.pairwise([*days, *pd.date_range("2012-01-29", "2012-02-01")]):
        load(monitor, LATER[(LATER.date > before) & (LATER.date <= day)])
        compute(monitor)
    assert verify(monitor).differences == []
    stepwise = everything(monitor)
    with monitor.db.begin() as conn:
        execute(
            conn, "UPDATE drought_store.ledger SET settings_digest = '' WHERE product = 'events'"
        )
    compute(monitor, rebuild=True)
    assert everything(monitor) == stepwise


def random_change(rng, arrived):
    """Return a table of one of the kinds that can change an index."""
    station = rng.choice(list("ABCD"))
    first = pd.Timestamp("2011-01-01") + pd.Timedelta(int(rng.integers(0, 1400)), "D")
    days = pd.date_range(first, periods=int(rng.choice([1, 3, 12, 45])))
    kind = rng.choice(["correction", "correction", "soil", "stage", "irrigation", "total"])
    if kind == "correction":
        rows = LATER[(LATER.station_id == station) & LATER.date.isin(days)]
        return rows.assign(precip_mm=rng.choice([0.0, 18.5]), tmax_c=rows.tmax_c.round() + 1.5)
    own = {"station_id": station}
    return {
        "soil": [own | {"date": d, "depth_cm": 10, "vwc_pct": rng.uniform(9, 30)} for d in days],
        "stage": [
            {"station_id": "B", "crop": "spring_maize", "stage": "maturity"}
            | {"date": date(first.year, 9, int(rng.integers(5, 30)))}
        ],
        "irrigation": [{"station_id": "A", "date": first, "amount_mm": 60.0 + arrived}],
        "total": [{"station_id": "A", "year": first.year, "total_mm": rng.choice([150, 520])}],
    }[kind]


@pytest.mark.parametrize("seed", range(4))
def test_random_arrivals_corrections_withdrawals_and_gaps(new_monitor, fitted, seed):
    rng = np.random.default_rng(seed)
    later = LATER.copy()
    later.loc[rng.random(len(later)) < 0.02, "precip_mm"] = np.nan
    later.loc[rng.random(len(later)) < 0.02, "tmin_c"] = np.nan
    # Pieces of unequal length, roughly in order; some never come, which leaves long gaps.
    pieces = []
    for _, rows in later.groupby("station_id"):
        cuts = [0, *np.sort(rng.choice(np.arange(1, len(rows)), 7, replace=False)), len(rows)]
        pieces += [(a + rng.normal(0, 250), rows.iloc[a:b]) for a, b in itertools.pairwise(cuts)]
    files = []
    for _, piece in sorted(pieces, key=lambda item: item[0]):
        if rng.random() < 0.85:
            files += load(fitted, piece)
        if rng.random() < 0.4:
            files += load(fitted, random_change(rng, len(files)))
        if files and rng.random() < 0.2:
            withdraw(fitted, files.pop(rng.integers(max(len(files) - 4, 0), len(files))))
        if rng.random() < 0.8:
            compute(fitted, min(piece.date.max(), piece.date.min() + pd.Timedelta(200, "D")))
            if rng.random() < 0.3:
                assert verify(fitted).differences == []
    compute(fitted)
    assert verify(fitted).differences == []
    assert everything(fitted) == from_scratch(new_monitor, fitted, files)


def test_a_station_that_appears_moves_and_goes_changes_its_neighbours_gaps(fitted):
    gap = (LATER.station_id == "D") & (LATER.date == "2011-07-01")
    load(fitted, LATER[~gap & (LATER.date < "2012")])
    newcomer = weather("E", "2011-06-01", "2011-07-31").assign(precip_mm=12.5)

    def filled():
        compute(fitted)
        assert verify(fitted).differences == []
        return view(fitted, "index_daily", "D").precip_source["2011-07-01"]

    load(fitted, newcomer)
    assert filled() == "normal"
    [placed] = load(fitted, [site("E", 45.2, 126.0)])
    assert filled() == "neighbours"
    [moved] = load(fitted, [site("E", 47.0, 126.0)])
    assert filled() == "normal"
    withdraw(fitted, moved)
    assert filled() == "neighbours"
    withdraw(fitted, placed)
    assert filled() == "normal"
    assert view(fitted, "index_daily", "E").empty


def test_new_days_change_provisional_values_only(fitted):
    before = {name: view(fitted, name, "B") for name in ("index_weekly", "palmer_monthly")}
    days = view(fitted, "index_daily", "B")
    load(fitted, LATER)
    compute(fitted)
    pd.testing.assert_frame_equal(view(fitted, "index_daily", "B")[:"2010"], days)
    for name, old in before.items():
        new = view(fitted, name, "B")[:"2010"]
        pd.testing.assert_frame_equal(new[~old.is_provisional], old[~old.is_provisional])
        assert not new.is_provisional.any()


def test_a_day_reads_a_few_years_and_not_the_record(fitted, monkeypatch):
    load(fitted, LATER[LATER.date == "2011-01-01"])
    windows, real = [], compute_module.read_block
    monkeypatch.setattr(
        compute_module, "read_block", lambda *given: windows.append(given[3]) or real(*given)
    )
    compute(fitted)
    # A Palmer spell that is still open reaches further back, and soil readings 20 days more.
    assert min(window.bounds[0] for window in windows) >= date(2005, 12, 12)
    windows.clear()
    compute(fitted)
    assert windows == []


def test_an_earlier_date_removes_nothing(fitted):
    before = everything(fitted)
    compute(fitted, "1999-08-31")
    assert everything(fitted) == before


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("index_daily", "UPDATE {} SET mci = mci + 0.01 WHERE date = '2005-06-01'"),
        ("index_daily", "DELETE FROM {} WHERE date = '2005-06-01'"),
        ("index_weekly", "UPDATE {} SET sc_pdsi = NULL WHERE week_start = '2005-01-01'"),
        ("index_monthly", "UPDATE {} SET speii[6] = 0 WHERE month = '2005-06-01'"),
        ("palmer_monthly", "UPDATE {} SET flags = 128 WHERE month = '2005-06-01'"),
        (
            "station_state",
            "UPDATE {} SET record = overlay(record PLACING 'abcdefgh' FROM 1) WHERE year = 2005",
        ),
        ("event", "UPDATE {} SET severity = severity + 1 WHERE start_date > '2005-01-01'"),
    ],
)
def test_verify_catches_a_change_by_hand_and_a_rebuild_mends_it(fitted, table, change):
    with fitted.db.begin() as conn:
        execute(conn, change.format(f"drought_store.{table}"))
    found = [d for d in verify(fitted).differences if d.table == table]
    assert {d.station_id for d in found} == set("ABCD")
    assert min(d.date.year for d in found) == 2005
    compute(fitted, rebuild=True)
    assert verify(fitted).differences == []


def test_verify_exits_1_and_names_the_value(fitted, cli):
    with fitted.db.begin() as conn:
        execute(conn, "UPDATE drought_store.index_daily SET et0_mm = 99 WHERE date = '2005-06-01'")
    done = cli(fitted, "verify", "--station", "B")
    assert done.returncode == 1
    assert "B index_daily.et0_mm on 2005-06-01: stored 99.0" in done.stdout


def test_one_bad_station_does_not_stop_the_others(fitted):
    stage = {"stage": "x", "window": ["07-01", "07-31"], "quotas_mm": [50], "threshold": 0.6}
    load(
        with_settings(fitted, schedules={"own": [stage]}),
        [site("B", 38.3, 115.2, irrigation_schedule="own")],
    )
    load(fitted, LATER[LATER.date == "2011-01-01"])
    with pytest.raises(DroughtOpsError, match=r"B: config\.toml has no schedule 'own'"):
        update_step.update(fitted)
    reached = query(fitted, "SELECT station_id FROM drought.index_daily WHERE date = '2011-01-01'")
    assert sorted(reached.station_id) == ["A", "C", "D"]


@pytest.mark.parametrize("processes_from", [99, 2], ids=["threads", "processes"])
def test_blocks_side_by_side_give_the_same(fitted, monkeypatch, processes_from):
    spread = partial(update_step.map_blocks, processes_from=processes_from)
    monkeypatch.setattr(update_step, "map_blocks", spread)
    before = everything(fitted)
    monkeypatch.setattr(update_step, "in_batches", lambda sized: [[item] for item, _ in sized])
    compute(with_settings(fitted, workers=2), rebuild=True)
    assert everything(fitted) == before
