import numpy as np
import pandas as pd
import pytest

from drought_ops import science
from drought_ops._pipeline.indices.staleness import stale_fits
from drought_ops._pipeline.indices.update import plan
from drought_ops._pipeline.refit import refit
from drought_ops._pipeline.verify import verify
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
    site(
        "WHEAT", 34, cropping="wheat_maize", irrigation_schedule="haihe_west", irrigation_degree=0.8
    ),
    site("BARE", 38, cropping="none", irrigation_degree=0),
]
EVERY = [
    "spi",
    "spei",
    "speii",
    "palmer_monthly",
    "palmer_weekly",
    "palmer_irrigated",
    "cwdi",
    "mci",
    "root_zone",
]


@pytest.fixture(scope="module")
def untouched(new_monitor):
    with new_monitor(baseline=BASELINE) as monitor:
        load(monitor, SITES, weather("WHEAT"), weather("BARE", seed=1))
        compute(monitor)
        yield monitor


@pytest.fixture
def fitted(new_monitor, untouched):
    with new_monitor(untouched) as monitor:
        yield monitor


def stale(monitor):
    """Return each station's stale parts, and the stations whose indices are out of date."""
    with monitor.db.begin() as conn:
        parts = {fit.station_id: fit.parts for fit in stale_fits(conn, monitor.settings)}
        return parts, sorted(job.site.station_id for job in plan(conn, monitor.settings)[0])


@pytest.mark.parametrize(
    ("changes", "parts", "recomputed"),
    [
        ({"language": "en"}, {}, []),
        ({"baseline": (1990, 2009)}, {"WHEAT": EVERY, "BARE": EVERY}, []),
        ({"monthly_uses_corrected_precip": True}, dict.fromkeys(("WHEAT", "BARE"), EVERY[:4]), []),
        ({"wetting_rain_mm": 0.2}, {}, ["BARE", "WHEAT"]),
        ({"crops": {"spring_maize": {"maturity": "09-25"}}}, {}, []),
        (
            {"crops": {"summer_maize": {"maturity": "09-28"}}},
            {"WHEAT": ["speii", "cwdi", "root_zone"]},
            ["WHEAT"],
        ),
        (
            {"schedules": {"haihe_west": []}},
            {"WHEAT": ["palmer_irrigated", "root_zone"]},
            ["WHEAT"],
        ),
    ],
)
def test_a_setting_marks_exactly_what_is_stale(untouched, changes, parts, recomputed):
    assert stale(with_settings(untouched, **changes)) == (parts, recomputed)


def test_a_new_soil_marks_one_station_until_it_is_refitted(fitted):
    load(fitted, [site("BARE", 38, soil_texture="sand")])
    assert stale(fitted) == ({"BARE": [*EVERY[3:6], "root_zone"]}, ["BARE"])
    compute(fitted)
    assert stale(fitted) == ({"BARE": [*EVERY[3:6], "root_zone"]}, [])
    assert verify(fitted).differences == []
    assert refit(fitted, only_stale=True).stations == 1
    assert stale(fitted) == ({}, [])
    versions = query(
        fitted,
        "SELECT DISTINCT station_id, version, is_current FROM drought.calibration ORDER BY 1, 2",
    )
    assert versions.to_numpy().tolist() == [
        ["BARE", 1, False],
        ["BARE", 2, True],
        ["WHEAT", 1, True],
    ]


def test_only_data_up_to_the_baselines_end_makes_a_fit_stale(fitted, cli):
    load(fitted, weather("BARE", "2011-07-01", "2011-07-31").assign(precip_mm=9.5))
    assert stale(fitted)[0] == {}
    before = everything(fitted)["index_weekly"]
    load(fitted, weather("BARE", "2010-07-01", "2010-07-31").assign(precip_mm=9.5))
    assert stale(fitted)[0] == {"BARE": EVERY}
    assert "stale (BARE: weather changed from 2010-07-0" in cli(fitted, "update").stderr
    assert everything(fitted)["index_weekly"][1] == before[1]
    assert query(fitted, "SELECT max(version) FROM drought.calibration").iloc[0, 0] == 1


def test_a_refit_on_the_same_data_makes_no_version(untouched):
    before = everything(untouched)
    refit(untouched)
    assert query(untouched, "SELECT max(version) FROM drought.calibration").iloc[0, 0] == 1
    assert everything(untouched) == before


def test_a_fit_reads_the_whole_baseline_whatever_the_date(new_monitor, untouched):
    with new_monitor(baseline=BASELINE) as monitor:
        load(monitor, SITES, weather("WHEAT"), weather("BARE", seed=1))
        compute(monitor, "1995-06-30")
        assert view(monitor, "index_daily", "BARE").index[-1] == pd.Timestamp("1995-06-30")
        compute(monitor)
        assert everything(monitor) == everything(untouched)


def test_a_short_record_has_a_reason_and_is_fitted_once_its_history_comes(new_monitor):
    sql = "SELECT years_used, reason FROM drought.calibration WHERE is_current AND part = 'spei'"
    record = weather("BARE", "1985-01-01")
    with new_monitor(baseline=(1986, 2010)) as monitor:
        load(monitor, SITES, record[record.date == "2012-12-31"])
        compute(monitor)
        assert view(monitor, "index_daily", "BARE").et0_mm.notna().tolist() == [True]
        load(monitor, record[record.date >= "1992"])
        compute(monitor)
        assert query(monitor, sql).reason[0].startswith("19 usable years")
        load(monitor, record[(record.date < "1992") & ~record.date.between("1988-06", "1988-08")])
        compute(monitor)
        assert query(monitor, sql).years_used[0] == [1986, 1987, *range(1989, 2011)]


def test_corrected_precipitation_counts_from_the_refit_on(fitted):
    corrected = with_settings(fitted, monthly_uses_corrected_precip=True)
    days = view(fitted, "index_daily", "BARE")
    for step, column in ((compute, "precip_mm"), (refit, "precip_corrected_mm")):
        step(corrected)
        used = view(fitted, "palmer_monthly", "BARE").precip_mm
        np.testing.assert_allclose(used, days[column].resample("MS").sum(), rtol=1e-5)


def test_speii_by_its_definition(untouched):
    bare = view(untouched, "index_monthly", "BARE")
    pd.testing.assert_series_equal(bare.speii, bare.spei, check_names=False)
    days = view(untouched, "index_daily", "WHEAT")
    balance = (days.precip_mm - days.kc.fillna(1) * days.et0_mm).resample("MS").sum()
    expected = science.spei(
        balance.where(balance > 0, 0.2 * balance), scale=6, first_year=1990, baseline=BASELINE
    )
    stored = view(untouched, "index_monthly", "WHEAT").query("scale == 6").speii
    np.testing.assert_allclose(stored, expected, atol=1e-3)


def test_the_stored_water_balance_closes_every_week(untouched):
    weeks = view(untouched, "index_weekly", "WHEAT")
    gained = np.diff(weeks.soil_water_mm, prepend=200)
    supply = weeks.precip_mm + weeks.irrigation_mm
    np.testing.assert_allclose(supply, weeks.et_mm + weeks.runoff_mm + gained, atol=1e-3)
    np.testing.assert_allclose(weeks.recharge_mm - weeks.loss_mm, gained, atol=1e-3)
