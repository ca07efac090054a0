import numpy as np
import pytest
from scipy import optimize, stats

from drought_ops.science._distributions import (
    DURATION_FAMILIES,
    SEVERITY_FAMILIES,
    fit_marginal,
    refit_marginal,
)

SCIPY = {
    "gamma": lambda a, b: stats.gamma(a, scale=b),
    "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "weibull": lambda a, b: stats.weibull_min(a, scale=b),
    "exponential": lambda a, b: stats.expon(scale=a),
    "normal": stats.norm,
    "poisson": lambda a, b: stats.poisson(a),
}


def log_likelihood(family, parameters, values, limit):
    peer = SCIPY[family](*parameters)
    each = peer.logpmf(values) if family == "poisson" else peer.logpdf(values)
    return (each - (peer.logcdf(limit) if limit else 0)).sum()


@pytest.fixture
def days():
    drawn = np.ceil(np.random.default_rng(3).gamma(2, 22, 90))
    return drawn[drawn <= 100]


@pytest.mark.parametrize("limit", [None, 100.5])
@pytest.mark.parametrize("family", DURATION_FAMILIES)
def test_scipy_finds_no_higher_likelihood(family, limit, days):
    fit = fit_marginal(family, days, limit=limit)
    found = fit.marginal.parameters
    assert fit.log_likelihood == pytest.approx(log_likelihood(family, found, days, limit))
    search = optimize.minimize(
        lambda z: -log_likelihood(family, found * np.exp(z), days, limit),
        [0.0, 0.0],
        method="L-BFGS-B",
        bounds=[(-0.5, 0.5)] * 2,
    )
    assert -search.fun < fit.log_likelihood + 1e-4
    assert not fit.is_at_bound
    peer, x = SCIPY[family](*found), np.array([3.5, 40.5, 99.5])
    assert fit.marginal.cdf(x) == pytest.approx(peer.cdf(x) / peer.cdf(limit or np.inf))


@pytest.mark.parametrize("family", SEVERITY_FAMILIES)
def test_the_ks_test_agrees_with_scipy(family):
    values = np.random.default_rng(4).gamma(1.5, 8, 60)
    fit = fit_marginal(family, values)
    peer = stats.kstest(values, SCIPY[family](*fit.marginal.parameters).cdf)
    assert fit.ks_statistic == pytest.approx(peer.statistic)
    assert fit.ks_p_value == pytest.approx(peer.pvalue, abs=0.02)


def test_ties_do_not_fail_the_ks_test_of_whole_numbers():
    months = np.maximum(np.rint(np.random.default_rng(5).gamma(5, 0.6, 400)), 1)
    assert fit_marginal("gamma", months, is_whole=True).passes_ks
    assert not fit_marginal("gamma", months).passes_ks


def test_a_truncated_fit_recovers_what_a_plain_one_misses():
    drawn = np.random.default_rng(6).gamma(2, 40, 6000)
    kept = drawn[drawn < 130]
    assert fit_marginal("gamma", kept, limit=130).marginal.parameters == pytest.approx([2, 40], 0.1)
    assert fit_marginal("gamma", kept).marginal.parameters[1] < 25


@pytest.mark.parametrize("family", DURATION_FAMILIES)
def test_durations_crowded_at_the_limit_give_a_finite_fit(family):
    fit = fit_marginal(family, np.array([130.0] * 25 + [129.0] * 2), limit=130.5, is_whole=True)
    assert np.isfinite([fit.aic, fit.ks_statistic, *fit.marginal.parameters]).all()
    assert fit.marginal.cdf([0, 130.5, 500]).tolist() == [0, 1, 1]


def test_a_scale_that_runs_away_stops_at_its_bound():
    short_or_long = np.append(np.arange(2.0, 30), np.arange(95.0, 130))
    fit = fit_marginal("gamma", short_or_long, limit=130.5)
    assert fit.is_at_bound
    assert np.prod(fit.marginal.parameters) == pytest.approx(4 * 130.5)


@pytest.mark.parametrize("limit", [None, 100.5])
@pytest.mark.parametrize("family", DURATION_FAMILIES)
def test_a_weighted_refit_equals_a_fit_of_the_repeated_values(family, limit, days):
    counts = np.random.default_rng(7).poisson(1, (4, len(days)))
    expected = [fit_marginal(family, days.repeat(c), limit=limit) for c in counts]
    found, aic = refit_marginal(fit_marginal(family, days, limit=limit).marginal, days, counts)
    assert found.cdf(30) == pytest.approx([one.marginal.cdf(30).item() for one in expected], 1e-3)
    assert aic == pytest.approx([one.aic for one in expected])
