"""The studies' statistics against SciPy, statsmodels, worked examples and planted relations."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from statsmodels.stats.inter_rater import cohens_kappa
from statsmodels.tools import eval_measures

from drought_ops.science import _study_statistics as statistics
from drought_ops.science._arrays import classify

YEARS = np.arange(1991, 2021)


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def persistent(rng, shape, memory):
    return signal.lfilter([1], [1, -memory], rng.normal(size=shape))


def index_scales(rng, months):
    rain = rng.normal(size=months + 11)
    return np.array([np.convolve(rain, np.ones(k))[11 : months + 11] for k in range(1, 13)])


def test_errors_agree_with_statsmodels_and_skip_gaps(rng):
    observed, modelled = rng.normal(100, 20, (2, 50))
    found = statistics.errors([*observed, np.nan, 5], [*modelled, 5, np.nan])
    assert found.n == 50
    assert found.rmse == pytest.approx(eval_measures.rmse(observed, modelled))
    assert found.bias == pytest.approx(eval_measures.bias(modelled, observed))
    assert statistics.errors([1, 2, 3], [1, 2, 4]).nse == pytest.approx(0.5)
    assert np.isnan(statistics.errors([0.1] * 3, [1, 2, 3]).nse)


def test_correlation_agrees_with_scipy(rng):
    x, y = rng.normal(size=40), rng.normal(size=(3, 40))
    y[1, :7] = np.nan
    found = statistics.correlation(x, y)
    for row, first in enumerate([0, 7, 0]):
        expected = stats.pearsonr(x[first:], y[row, first:])
        assert (found.r[row], found.p_value[row]) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("y", [[0.1] * 7, [np.nan] * 7])
def test_a_constant_or_empty_series_has_no_correlation(y):
    found = statistics.correlation(range(7), y, is_serial=True)
    assert np.isnan([found.r, found.p_value]).all()


def test_unrelated_persistent_series_pass_one_time_in_twenty(rng):
    x, y = persistent(rng, (2, 1000, 300), 0.85)
    x[:, np.arange(300) % 52 > 35] = np.nan
    assert np.mean(statistics.correlation(x, y).p_value < 0.05) > 0.3
    assert 0.02 < np.mean(statistics.correlation(x, y, is_serial=True).p_value < 0.05) < 0.08


def test_normality_agrees_with_scipy(rng):
    skewed = rng.gamma(2, size=2000)
    found = statistics.normality(skewed, spacing=27)
    assert found.skewness == pytest.approx(stats.skew(skewed))
    assert found.excess_kurtosis == pytest.approx(stats.kurtosis(skewed))
    assert found.p_value == pytest.approx(stats.shapiro(skewed[::27]).pvalue)
    assert (
        found.p_value < 0.05 < statistics.normality(persistent(rng, 2000, 0.9), spacing=27).p_value
    )
    assert np.isnan(statistics.normality(skewed[:100], spacing=27).p_value)


def test_shares_count_known_values_only():
    shares = statistics.shares_pct([[0, 0, 0, 2, np.nan], [np.nan] * 5], range(3))
    np.testing.assert_allclose(shares, [[75, 0, 25], [np.nan] * 3])


def test_grade_agreement_agrees_with_statsmodels(rng):
    recorded = rng.integers(0, 5, 200)
    computed = np.clip(recorded + rng.integers(-1, 3, 200), 0, 4)
    table = stats.contingency.crosstab(recorded, computed).count
    found = statistics.grade_agreement(recorded, computed)
    assert found.kappa == pytest.approx(cohens_kappa(table, wt="linear").kappa)
    small = statistics.grade_agreement([1, 2, 3, 4, 2], [1, 3, 1, 4, np.nan])
    assert (small.n, small.exact_pct, small.within_one_pct) == (4, 50, 75)


def test_profile_water_weighs_layers_by_thickness():
    readings = [[22, 32, 12], [np.nan, 32, np.nan], [5, 22, 22], [np.nan] * 3]
    water_mm = statistics.profile_water_mm([10, 20, 50], readings, wilting_point_pct=12)
    np.testing.assert_allclose(water_mm, [10 + 20, 200, 90, np.nan])


def test_stage_regression_agrees_with_statsmodels_and_recovers_its_coefficients(rng):
    sums = rng.normal(0, 8, (3, 30))
    harvest = 6000 + 50 * (YEARS - 2020) + [0, 60, 20] @ sums + rng.normal(0, 80, 30)
    found = statistics.stage_regression(YEARS, harvest, sums, fit_years=20)
    design = sm.add_constant(np.column_stack([YEARS - 2020, *sums]))
    whole, trend = sm.OLS(harvest, design).fit(), sm.OLS(harvest, design[:, :2]).fit()
    terms = [found.level_kg_ha, found.slope_kg_ha, *found.coefficients]
    np.testing.assert_allclose(terms, whole.params)
    np.testing.assert_allclose(found.coefficients, [0, 60, 20], atol=5)
    np.testing.assert_allclose(found.p_value, whole.compare_f_test(trend)[1], rtol=1e-6)
    for columns, test in ((5, found.test), (2, found.trend_test)):
        early = sm.OLS(harvest[:20], design[:20, :columns]).fit()
        later = early.predict(design[20:, :columns])
        assert test.rmse == pytest.approx(eval_measures.rmse(harvest[20:], later))


@pytest.mark.parametrize(("years", "fit_years"), [(13, 9), (13, 10)])
def test_more_terms_than_the_years_carry_are_refused(rng, years, fit_years):
    with pytest.raises(ValueError, match="3 stages need 10 years to fit and 4 to test"):
        statistics.stage_regression(
            YEARS[:years], rng.normal(size=years), rng.normal(size=(3, years)), fit_years=fit_years
        )


def test_a_perfect_trend_leaves_nothing_to_explain(rng):
    sums = rng.normal(size=(3, 30))
    assert np.isnan(statistics.stage_regression(YEARS, 3.3 * YEARS, sums, fit_years=20).p_value)


def test_moving_trend_is_the_mean_of_the_lines_that_cover_a_year(rng):
    harvest = rng.normal(5000, 400, 7)
    lines = [stats.linregress(YEARS[i : i + 5], harvest[i : i + 5]) for i in range(3)]
    trend = statistics.moving_trend_kg_ha(YEARS[:7], harvest)
    assert trend[0] == pytest.approx(lines[0].intercept + lines[0].slope * 1991)
    assert trend[3] == pytest.approx(np.mean([li.intercept + li.slope * 1994 for li in lines]))
    gappy = statistics.moving_trend_kg_ha([1, 2, 4, 5, 20], [10, 20, 40, 50, 7])
    np.testing.assert_allclose(gappy, [10, 20, 40, 50, np.nan])
    np.testing.assert_allclose(statistics.reduction_pct([4500, 5500], [5000, 5000]), [10, -10])


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(-9, 9)), min_size=1, max_size=11))
def test_optimal_segments_are_the_best_of_all_cuts(points):
    x, y = np.array(points).T

    def spread(breaks):
        parts = [y[np.searchsorted(breaks, x) == k] for k in range(3)]
        return sum(len(p) * p.var() for p in parts) if min(map(len, parts)) >= 2 else np.inf

    least = min(spread(cut) for cut in combinations(np.arange(8) + 0.5, 2))
    found = statistics.optimal_segments(x, y, classes=3, smallest=2)
    assert (spread(found.breaks) if found else np.inf) == pytest.approx(least)


def test_optimal_segments_recover_planted_thresholds(rng):
    severity = rng.uniform(0, 50, 300)
    loss = 8 * np.searchsorted([6, 18, 33], severity) + rng.normal(0, 2, 300)
    found = statistics.optimal_segments(severity, loss, classes=4, smallest=3)
    np.testing.assert_allclose(found.breaks, [6, 18, 33], atol=0.7)
    np.testing.assert_allclose(found.means, [0, 8, 16, 24], atol=1)


@pytest.mark.parametrize(("scale", "sign"), [(1, 1), (4, -1), (9, 1)])
def test_vegetation_response_recovers_a_planted_lag_under_a_seasonal_cycle(rng, scale, sign):
    index = index_scales(rng, 240)
    cycle = np.tile(0.4 - 0.3 * np.cos(np.arange(12) * np.pi / 6), 20)
    ndvi = cycle + sign * 0.04 * index[scale - 1] / scale**0.5 + rng.normal(0, 0.01, 240)
    anomaly = statistics.without_seasonal_cycle(ndvi)
    found = statistics.ndvi_response(anomaly, index)
    assert found.scale == scale
    assert found.r == pytest.approx(stats.pearsonr(anomaly, index[scale - 1]).statistic)
    assert sign * found.r > 0.9
    assert found.p_value < 1e-6


def test_vegetation_response_finds_none_in_noise(rng):
    trials = [
        statistics.ndvi_response(persistent(rng, 180, 0.6), index_scales(rng, 180))
        for _ in range(200)
    ]
    assert np.mean([trial.p_value < 0.05 for trial in trials]) <= 0.05


def test_four_years_of_ndvi_give_no_response(rng):
    anomaly = statistics.without_seasonal_cycle(rng.random(48))
    assert statistics.ndvi_response(anomaly, index_scales(rng, 48)) is None


def test_bias_correction_meets_the_normals_and_keeps_the_change(rng):
    model = np.tile(rng.gamma(3, 20, (2, 240)), 2)
    model[:, 240:] *= 0.8
    normals = rng.uniform(5, 150, (2, 12))
    scaled = statistics.scaled_to(model, normals, slice(0, 20)).reshape(2, 2, 20, 12)
    np.testing.assert_allclose(scaled.mean(axis=2), np.stack([normals, 0.8 * normals], axis=1))
    shifted = statistics.shifted_to(model, normals, slice(0, 20))
    np.testing.assert_allclose(shifted[:, :240].reshape(2, 20, 12).mean(axis=1), normals)
    np.testing.assert_allclose(shifted[:, 240:] - shifted[:, :240], -0.2 * model[:, :240])
    rainless = statistics.scaled_to(np.zeros(24), normals[0], slice(0, 2))
    np.testing.assert_allclose(rainless[:12], normals[0])


def test_temperature_demand_is_proportional_to_hargreaves():
    # FAO-56 eq. 52 with Ra = 16.55 mm a day, worked by hand.
    assert 0.0023 * 16.55 * statistics.temperature_demand(26.6, 14.8) == pytest.approx(
        5.03, abs=0.01
    )


def test_smoothing_agrees_with_scipy_and_keeps_gaps(rng):
    yearly = rng.normal(size=60)
    curve = statistics.smoothed([np.nan, *yearly])
    np.testing.assert_allclose(curve, [np.nan, *signal.savgol_filter(yearly, 21, 2)])


def test_trend_recovers_drying_and_finds_none_in_noise(rng):
    drying = -0.02 * np.arange(100) + rng.normal(0, 0.5, 100)
    found = statistics.linear_trend(drying)
    slope = sm.OLS(drying, sm.add_constant(np.arange(100))).fit().params[1]
    assert found.per_decade == pytest.approx(10 * slope)
    assert found.per_decade == pytest.approx(-0.2, abs=0.05)
    assert found.p_value < 1e-6
    passed = [
        statistics.linear_trend(row).p_value < 0.05 for row in persistent(rng, (400, 100), 0.4)
    ]
    assert np.mean(passed) < 0.09


@given(st.floats(-6, 6, width=32))
def test_classes_mirror_each_other_and_take_their_own_limits(value):
    classes = np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4])
    dry, wet, missing = classify([-abs(value), abs(value), np.nan], classes, classes)
    assert -dry == wet == max(limit for limit in classes if limit <= abs(value))
    assert np.isnan(missing)
    assert list(classify(classes, classes, classes)) == list(classes)
