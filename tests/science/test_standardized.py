import numpy as np
import pandas as pd
import pytest
from scipy import special

from drought_ops.science import spei, spi
from drought_ops.science._arrays import rolling_sum
from drought_ops.science._standardized import irrigated_balance, logistic_score

PERIOD = {"first_year": 1981, "baseline": (1981, 2010)}
both = pytest.mark.parametrize("index", [spi, spei])


def rain(stations=None, years=40, seed=0):
    shape = (years * 12,) if stations is None else (stations, years * 12)
    return np.random.default_rng(seed).gamma(2, 25, shape)


def assert_matches_r(found, expected):
    comparable = np.abs(expected) < 4
    assert comparable.mean() > 0.6
    np.testing.assert_allclose(found[comparable], expected[comparable], atol=1e-8, rtol=0)
    beyond = np.abs(expected) >= 4
    np.testing.assert_array_equal(found[beyond], 4 * np.sign(expected[beyond]))


@pytest.mark.parametrize("scale", [1, 12])
def test_spei_equals_r(reference, scale):
    balance, expected = (
        pd.read_csv(reference / f"reference/r_spei/{name}.csv")
        for name in ("balance", f"balance_spei_{scale}")
    )
    years = (1900, balance.year.max())
    found = spei(balance.iloc[:, 2:].T, scale=scale, first_year=1900, baseline=years)
    assert_matches_r(found, expected.iloc[:, 2:].to_numpy().T)
    assert np.isfinite(found[:, scale - 1 :]).all()
    if scale == 1:
        valencia_june_2003 = found[3, (2003 - 1900) * 12 + 5]
        assert valencia_june_2003 == -4


@pytest.mark.parametrize(
    ("column", "scale", "baseline"),
    [
        ("spei_1", 1, (1980, 2011)),
        ("spei_12", 12, (1980, 2011)),
        ("spei_12_ref_1989_2004", 12, (1989, 2004)),
        ("spei_12_ref_from_1989", 12, (1989, 2011)),
        ("spi_1", 1, (1980, 2011)),
        ("spi_12", 12, (1980, 2011)),
        ("spi_12_ref_1989_2004", 12, (1989, 2004)),
    ],
)
def test_wichita_equals_r(reference, column, scale, baseline):
    table = pd.read_csv(reference / "reference/r_spei/wichita.csv")
    index, series = (spi, table.prcp) if column.startswith("spi") else (spei, table.balance)
    expected = table[column].copy()
    if column == "spi_1":
        expected[table.month.isin([1, 2, 11])] = np.nan  # R mishandles these months' zeros.
    found = index(series, scale=scale, first_year=1980, baseline=baseline)
    assert_matches_r(found, expected.to_numpy())


def test_wichita_with_a_baseline_that_ends_in_january(reference):
    table = pd.read_csv(reference / "reference/r_spei/wichita.csv")
    january, others = (
        spei(table.balance, scale=12, first_year=1980, baseline=(1980, end)) for end in (1989, 1988)
    )
    found = np.where(table.month == 1, january, others)
    assert_matches_r(found, table.spei_12_ref_to_1989_01.to_numpy())


def test_logistic_scores_are_the_normal_quantile():
    logit = np.linspace(-10.3, 10.3, 20001)[None]
    scores = logistic_score(logit, np.array([[[0.0, 1.0, 0.0]]]))
    np.testing.assert_allclose(scores, special.ndtri(special.expit(logit)), atol=2e-11, rtol=0)


@both
def test_baseline_is_standard_normal(index):
    found = index(rain(200), scale=3, **PERIOD)[:, 2:360]
    assert (found.mean(), found.std()) == pytest.approx((0, 1), abs=0.03)


@both
@pytest.mark.parametrize("month", [100, 400])
def test_a_missing_month_costs_exactly_its_sums(index, month):
    series = rain()
    series[month] = np.nan
    missing = np.flatnonzero(np.isnan(index(series, scale=6, **PERIOD)))
    assert missing.tolist() == [*range(5), *range(month, month + 6)]


@both
def test_the_driest_month_on_record_is_finite(index):
    series = rain() + 500
    series[400] = 0
    assert index(series, scale=1, **PERIOD)[400] == -4


def test_a_month_that_is_always_dry_is_null():
    series = rain()
    series[:360:12] = 0
    found = spi(series, scale=1, **PERIOD)
    assert np.isnan(found[::12]).all()
    assert np.isfinite(found[1::12]).all()


def test_a_zero_scores_in_the_middle_of_its_mass():
    series = rain()
    series[: 18 * 12 : 12] = 0  # 18 of 30 Januaries
    assert spi(series, scale=1, **PERIOD)[0] == pytest.approx(special.ndtri(0.3))
    assert spi(series, scale=1, zeros="upper", **PERIOD)[0] == pytest.approx(special.ndtri(0.6))


def test_sums_of_zeros_are_exactly_zero():
    series = np.array([[0.1, 1e6, 0.7, 0.3, 0, 0, 0, 0]])
    assert rolling_sum(series, 3)[0, -2:].tolist() == [0, 0]


@both
def test_years_after_the_baseline_change_nothing(index):
    series = rain()
    series[:120:12] = series[360:] = 0
    np.testing.assert_array_equal(
        index(series, scale=1, **PERIOD)[:360], index(series[:360], scale=1, **PERIOD)
    )


def test_spei_ignores_a_shift():
    np.testing.assert_allclose(
        spei(rain() - 2000, scale=3, **PERIOD), spei(rain(), scale=3, **PERIOD), atol=1e-9
    )


@both
def test_a_constant_station_spoils_only_itself(index):
    block = rain(12)
    block[4] = 33.3
    found = index(block, scale=3, **PERIOD)
    assert np.isnan(found[4]).all()
    np.testing.assert_array_equal(found[5], index(block[5], scale=3, **PERIOD))


@both
def test_a_part_filled_last_year_spoils_nothing(index):
    period = {"first_year": 1981, "baseline": (1981, 2020)}
    padded = rain()
    padded[-7:] = np.nan
    found = index(padded[:-7], scale=1, **period)
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(found, index(padded, scale=1, **period)[:-7])


@both
def test_the_baseline_is_used_and_never_widened(index):
    series = rain()
    series[360:] *= 3
    assert index(series, scale=12, **PERIOD)[372:].min() > 2
    with pytest.raises(ValueError, match="1971-2000 is not within the record, 1981-2020"):
        index(series, scale=1, first_year=1981, baseline=(1971, 2000))


@both
def test_the_callers_array_is_left_alone(index):
    block = rain(6).reshape(2, 3, -1)
    assert index(block, scale=2, **PERIOD).shape == block.shape
    np.testing.assert_array_equal(block.reshape(6, -1), rain(6))


@both
@pytest.mark.parametrize("scale", [0, 1.5])
def test_a_wrong_scale_is_refused(index, scale):
    with pytest.raises(ValueError, match="scale"):
        index(rain(), scale=scale, **PERIOD)


def test_a_missing_value_code_is_refused():
    with pytest.raises(ValueError, match="negative"):
        spi(np.append(rain(), -9999), scale=1, **PERIOD)


def test_irrigation_meets_its_share_of_a_deficit_only():
    balance = irrigated_balance(np.array([20.0, 150]), np.array([120.0, 100]), np.array(0.8))
    np.testing.assert_allclose(balance, [-20, 50])
