import numpy as np
import pandas as pd
import pytest

from drought_ops.science import pdsi, sc_pdsi
from drought_ops.science._arrays import by_period
from drought_ops.science._palmer import (
    departure,
    fit_climate,
    palmer_weight,
    rescale,
    self_calibrate,
    wells_weight,
)
from drought_ops.science._spells import PALMER_FACTORS, follow_spells, open_since
from drought_ops.science._water_balance import full_bucket, water_balance

PERIOD = {"awc_mm": 200, "first_year": 1981, "baseline": (1981, 2010)}
both = pytest.mark.parametrize("index", [pdsi, sc_pdsi])


def climate(stations=(), years=40, seed=0):
    season = 1 - np.cos(2 * np.pi * (np.arange(12 * years) + 0.5) / 12)
    rain = np.random.default_rng(seed).gamma(2, 2 + 22 * season, (*stations, 12 * years))
    return rain, np.broadcast_to(10 + 60 * season, rain.shape).copy()


@pytest.fixture(scope="module")
def divisions(reference):
    folder = reference / "reference/palmer_nclimdiv"
    about = pd.read_csv(folder / "divisions.csv", dtype={"division": str})
    tables = [pd.read_csv(folder / f"div_{name}.csv") for name in about.division]
    columns = {name: np.stack([table[name] for table in tables]) for name in tables[0]}
    given = {"awc_mm": about.awc_in * 25.4, "first_year": 1895, "baseline": (1931, 1990)}
    return columns, (columns["precip_in"] * 25.4, columns["pet_in"] * 25.4), given


def test_pdsi_equals_noaas_program(divisions):
    expected, series, given = divisions
    found = pdsi(*series, **given)
    np.testing.assert_allclose(found.z, expected["ci_zindex"], atol=1e-4, rtol=0)
    # At the record's end the port undoes its last backtracking, which NOAA's own series keeps.
    differs = np.abs(found.index - expected["ci_pdsi"]) > 1e-4
    assert not differs[:, :-8].any()
    assert differs.sum() == 10
    assert np.median(np.abs(found.index - expected["noaa_pdsi"])[differs]) < 0.02
    error = np.abs(found.index - expected["noaa_pdsi"])
    assert round(np.median(error), 3) <= 0.012
    assert round((error <= 0.05).mean(), 2) >= 0.87


def test_sc_pdsi_equals_the_nebraska_program(divisions):
    expected, series, given = divisions
    found = sc_pdsi(*series, **given)
    np.testing.assert_allclose(found.z, expected["wells_sczindex"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found.index, expected["wells_scpdsi"], atol=1e-4, rtol=0)


def test_cafec_ratios_of_the_divisions(reference, divisions):
    _, series, given = divisions
    folder = reference / "reference/palmer_nclimdiv"
    order = pd.read_csv(folder / "divisions.csv").division
    expected = pd.read_csv(folder / "cafec.csv", index_col=["division", "month"]).loc[order]
    year = 1895 + np.arange(series[0].shape[1]) // 12
    balance = water_balance(*series, full_bucket(given["awc_mm"].to_numpy().copy(), len(year)))
    found = fit_climate(balance, (year >= 1931) & (year <= 1990), 12).cafec
    np.testing.assert_allclose(found.reshape(-1, 4), expected, atol=1e-4)


@pytest.mark.parametrize("name", ["weekly_sc", "monthly_sc", "monthly_original"])
def test_the_nebraska_programs_example(reference, name):
    folder = reference / "reference/palmer_unl_weekly"
    table, cafec = (pd.read_csv(folder / f"{name}{end}.csv") for end in ("", "_cafec"))
    per_year, every = len(cafec), np.ones((1, len(table)), bool)
    series = (table[column].to_numpy()[None] * 25.4 for column in ("precip_in", "pet_in"))
    balance = water_balance(*series, full_bucket(np.array([12.18 * 25.4]), len(table)))
    fit = fit_climate(balance, every, per_year)
    np.testing.assert_allclose(fit.cafec[0], cafec.iloc[:, 1:], atol=1e-4)
    # That program counts the missing end of its last year as departures of 0. We leave it out.
    known_share = table.precip_in.notna().to_numpy().reshape(-1, per_year).mean(axis=0)
    fit = fit._replace(mean_departure_mm=fit.mean_departure_mm * known_share)
    weight = palmer_weight(fit) if name == "monthly_original" else wells_weight(fit)
    z, factors = departure(balance, fit.cafec) * by_period(weight, len(table)), [PALMER_FACTORS]
    if name != "monthly_original":
        factors, scales = self_calibrate(z, every, per_year, rescalings=1)
        z = rescale(z, scales)
    if name == "weekly_sc":
        np.testing.assert_allclose(factors[0], [0.132, 5.968, 0.159, 10.284], atol=5e-4)
    np.testing.assert_allclose(z[0], table.z, atol=0.0051)
    found = follow_spells(z, factors, wells=True, per_year=per_year).values
    np.testing.assert_allclose(found[0], table.pdsi, atol=0.0051)


@both
@pytest.mark.parametrize("month", [100, 400])
def test_a_missing_month_costs_only_itself(index, month):
    precip, pet = climate()
    whole = index(precip, pet, **PERIOD).index
    precip[month] = np.nan
    found = index(precip, pet, **PERIOD).index
    assert np.flatnonzero(np.isnan(found)).tolist() == [month]
    assert np.nanmedian(np.abs(found - whole)) < 0.1


@pytest.mark.parametrize("years", [1, 3, 5, 8])
def test_sc_pdsi_stays_sane_on_a_short_cold_record(years):
    precip, pet = climate((300,), years=years + 4, seed=years)
    pet = np.maximum(pet - 110, 0)
    found = sc_pdsi(precip / 5, pet, awc_mm=150, first_year=2000, baseline=(2000, 1999 + years))
    assert np.abs(found.index).max() <= 15
    assert np.median(np.abs(found.index[:, : 12 * years])) < 3


@both
def test_twelve_stations_and_a_constant_one_stay_apart(index):
    precip, pet = climate((12,))
    precip[3], pet[3] = 40, 40
    awc = np.linspace(100, 300, 12)
    found = index(precip, pet, **PERIOD | {"awc_mm": awc}).index
    np.testing.assert_allclose(found[3], 0, atol=1e-6)
    np.testing.assert_array_equal(
        found[7], index(precip[7], pet[7], **PERIOD | {"awc_mm": awc[7]}).index
    )


@both
def test_a_part_filled_last_year_and_the_callers_arrays(index):
    precip, pet = climate()
    precip.flags.writeable = False  # as pandas hands its arrays out
    short = index(precip[:-5], pet[:-5], **PERIOD)
    np.testing.assert_array_equal(short.z, index(precip, pet, **PERIOD).z[:-5])
    np.testing.assert_array_equal((precip, pet), climate())


@both
@pytest.mark.parametrize("awc", [0.2, 8, 20, 5000, np.nan])
def test_a_capacity_in_another_unit_is_refused(index, awc):
    with pytest.raises(ValueError, match="awc_mm must be in mm"):
        index(*climate(), **PERIOD | {"awc_mm": awc})


@pytest.mark.parametrize("wells", [False, True])
def test_only_open_values_are_ever_rewritten(wells):
    z = np.random.default_rng(3).normal(0, 2, (20, 240))
    z[:, ::17] = np.nan
    factors = np.tile(PALMER_FACTORS, (20, 1))
    final = follow_spells(z, factors, wells=wells, per_year=12).values
    rewritten = 0
    for end in range(1, 240, 7):
        early = follow_spells(z[:, :end], factors, wells=wells, per_year=12)
        changed = np.nan_to_num(early.values) != np.nan_to_num(final[:, :end])
        assert not (changed & (np.arange(end) < open_since(early)[:, -1:])).any()
        rewritten += changed.sum()
    assert rewritten > 100
