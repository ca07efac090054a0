"""Paddies and the other croppings on the long records of Zhangshu, Wuhan and Beijing."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks import paddy
from drought_ops._cli.explain import print_explanation
from drought_ops._pipeline.indices.block import read_block
from drought_ops._pipeline.inputs.ingest import ingest
from drought_ops._pipeline.products.explain import explain
from drought_ops._pipeline.products.risk import assess_risk
from drought_ops._pipeline.verify import verify
from drought_ops._settings.croppings import CropSettings
from drought_ops._store.inputs.sites import read_sites
from drought_ops.science import _root_zone as balance
from drought_ops.science._calendar import Years
from drought_ops.science._seasons import crop_days
from tests.stations import compute, load, query, site, view

pytestmark = pytest.mark.slow

YEARS = Years(1951, 2019)


@pytest.fixture(scope="module")
def scored(new_monitor, reference):
    with new_monitor(baseline=paddy.BASELINE, risk_bootstrap_samples=50) as monitor:
        yield monitor, list(paddy.scored(monitor, reference))


@pytest.fixture(scope="module")
def rice(scored):
    return scored[0]


@pytest.fixture(scope="module")
def zhangshu(rice):
    return view(rice, "index_daily", "58608")


@pytest.fixture(scope="module")
def block(new_monitor, reference):
    """Wuhan's and Beijing's weather, with the few gaps closed."""
    with new_monitor() as monitor:
        load(monitor, paddy.SITES[1:], [site("54511", 39.8, 116.47, province="北京")])
        ingest(monitor, [reference / f"weather/rawfile_{n}.csv" for n in (57494, 54511)])
        with monitor.db.begin() as conn:
            found = read_block(
                conn, monitor.settings, read_sites(conn), YEARS, [YEARS.bounds[1]] * 2
            )
    names = ("precip_mm", "et0_mm", "temperature_c")
    return replace(found, **{n: np.nan_to_num(getattr(found, n)) for n in names})


def run(block, cropping, recorded_irrigation_mm=None):
    provinces = [one.province for one in block.sites]
    crops = crop_days(block.settings, YEARS, [cropping] * 2, None, provinces)
    if recorded_irrigation_mm is not None:
        block = replace(block, records=block.records._replace(given_mm=recorded_irrigation_mm))
    fields = replace(block, crops=crops).fields
    start = balance.first_state(fields.soil, fields.soil.capacity_mm)
    given = fields.cover, fields.soil, fields.watering, balance.unsteered(crops.crop.shape)
    return crops, balance.run_balance(block.weather.forcing(), *given, start)[0]


def imbalance_mm(block, days):
    gain = block.precip_mm + days.irrigation_mm - days.eta_mm - days.runoff_mm - days.drainage_mm
    return np.abs(gain[:, 1:] - np.diff(days.stored_mm)).max()


def test_known_droughts_show_and_warnings_are_rare(scored):
    assert [row.checks for row in scored[1] if not all(row.checks.values())] == []
    assert len(scored[1]) == 5


@pytest.mark.parametrize("cropping", CropSettings().croppings)
def test_every_cropping_closes_its_balance_and_loses_no_season(block, cropping):
    crops, days = run(block, cropping)
    assert imbalance_mm(block, days) < 1e-9
    assert min(mm.min() for mm in (days.eta_mm, days.runoff_mm, days.root_zone_mm)) > -1e-9
    grown = block.settings.crops_of(cropping, "湖北")
    assert crops.is_mature.sum(axis=1).tolist() == [69 * len(grown)] * 2
    goes_on = (crops.season_day[:, :-1] > 0) & ~crops.is_mature[:, :-1]
    assert (np.diff(crops.season_day)[goes_on] == 1).all()


def test_soaking_a_field_takes_80_to_150_mm(block):
    crops, days = run(block, "single_rice")
    is_dry_start = (crops.season_day == 1) & (block.precip_mm == 0)
    # The first day's water also covers that day's ET and percolation.
    soaking_mm = (days.irrigation_mm - days.eta_mm - 2)[is_dry_start]
    assert 80 < np.percentile(soaking_mm, 5) < np.percentile(soaking_mm, 95) < 150


def test_records_replace_the_refills_and_are_counted_once(block):
    _, simulated = run(block, "double_rice")
    _, same = run(block, "double_rice", recorded_irrigation_mm=simulated.irrigation_mm)
    np.testing.assert_allclose(same.stored_mm, simulated.stored_mm)
    crops, half = run(block, "double_rice", recorded_irrigation_mm=simulated.irrigation_mm / 2)
    np.testing.assert_array_equal(half.irrigation_mm, simulated.irrigation_mm / 2)
    assert imbalance_mm(block, half) < 1e-9
    flooded = crops.bund_mm > 0
    assert half.eta_mm[flooded].sum() < simulated.eta_mm[flooded].sum()
    np.testing.assert_allclose(simulated.eta_mm[flooded], (crops.kc * block.et0_mm)[flooded])


def test_wheat_after_rice_starts_on_the_paddys_water(block):
    """At Beijing, where summer rain seldom fills the soil."""
    october = pd.DatetimeIndex(YEARS.days).strftime("%m-%d") == "10-05"
    after_rice, after_maize = (
        run(block, cropping)[1].stored_mm[1, october] for cropping in ("rice_wheat", "wheat_maize")
    )
    assert after_rice.mean() > after_maize.mean() + 100


def test_planned_drainage_is_no_drought(zhangshu):
    day = zhangshu.index.strftime("%m-%d")
    # Late tillering, and from the early crop's ripening to the late one's transplanting.
    is_drained = ((day >= "05-25") & (day <= "05-30")) | ((day >= "07-13") & (day <= "07-25"))
    drained = zhangshu[is_drained].dropna(subset="grade")
    assert set(drained["basis"]) == {"paddy"}
    assert not drained[["irrigation_mm", "irrigation_need_mm", "water_stress"]].any(axis=None)
    assert zhangshu["grade"].astype(float).diff()[is_drained].max() == 0
    assert (zhangshu.loc["1978-07-10":"1978-08-10", "grade"] >= 2).all()


def test_a_paddy_has_events_a_risk_model_and_graded_seasons(rice):
    assess_risk(rice)
    sql = """SELECT grade, return_period_years FROM drought.event WHERE index_name = 'root_zone'
             AND start_date <= '1978-09-01' AND end_date >= '1978-09-01'"""
    events = query(rice, sql)
    assert len(events) == 2
    assert (events >= [3, 5]).all(axis=None)
    sql = "SELECT grade FROM drought.season WHERE year = 1978 AND crop <> 'early_rice'"
    assert query(rice, sql)["grade"].min() >= 3


@pytest.mark.parametrize("day", ["1978-07-23", "1978-09-10"])
def test_explain_speaks_of_the_paddy_also_between_two_crops(rice, day, capsys):
    print_explanation(explain(rice, "58608", date.fromisoformat(day)))
    said = capsys.readouterr().out
    assert "Basis: paddy" in said
    assert "supply itself is not observed" in said


def test_a_record_and_a_late_transplanting_give_what_a_rebuild_gives(rice, new_monitor, zhangshu):
    dates = {"emergence": "2016-06-28", "移栽期": "2016-08-02"}
    with new_monitor(rice) as monitor:
        load(
            monitor,
            [{"station_id": "58608", "date": "2016-08-20", "amount_mm": 55}],
            [
                {"station_id": "58608", "crop": "晚稻", "stage": stage, "date": day}
                for stage, day in dates.items()
            ],
        )
        compute(monitor)
        days = view(monitor, "index_daily", "58608")
        assert not verify(monitor).differences
    assert days.loc["2016-08-02", "season_day"] == 1
    assert set(days.loc["2016-07-21":"2016-08-01", "basis"]) == {"paddy"}
    assert days.loc["2016-08-20":"2016-10-26", "irrigation_mm"].sum() == 55
