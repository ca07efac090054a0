from decimal import Decimal, localcontext

import numpy as np
import pydrght.copulas
import pytest
from scipy import stats

from drought_ops.science._distributions import (
    COPULAS,
    _copula_log_likelihood,
    _points,
    copula_cdf,
    fit_copulas,
    kendall_tau,
    refit_copulas,
    squared_distances,
)

# Theta at a Kendall's tau of 0.3, 0.8 and 0.95.
THETAS = {
    "clayton": (0.857, 8, 38),
    "frank": (2.92, 18.2, 78.3),
    "gumbel": (1.43, 5, 20),
    "galambos": (0.70, 4.28, 19.3),
    "plackett": (3.99, 115, 2300),
}
KNOWN = [
    (family, theta, tau)
    for family, thetas in THETAS.items()
    for theta, tau in zip(thetas, (0.3, 0.8, 0.95), strict=True)
] + [("frank", -18.2, -0.8), ("plackett", 1 / 115, -0.8)]
POINTS = [(0.02, 0.021), (0.3, 0.32), (0.5, 0.5), (0.7, 0.31), (0.1, 0.9), (0.98, 0.985)]


def copula_log_density(family, theta, u, v):
    points = _points(np.array([u]), np.array([v]), np.ones(1))
    return _copula_log_likelihood(COPULAS.index(family), float(theta), points)


def textbook_cdf(family, t, u, v):
    """Nelsen's formulas as printed, for decimals with enough digits that nothing cancels."""
    x, y = -u.ln(), -v.ln()
    if family == "clayton":
        return (u**-t + v**-t - 1) ** (-1 / t)
    if family == "frank":
        return -(1 + ((-t * u).exp() - 1) * ((-t * v).exp() - 1) / ((-t).exp() - 1)).ln() / t
    if family == "gumbel":
        return (-((x**t + y**t) ** (1 / t))).exp()
    if family == "galambos":
        return u * v * ((x**-t + y**-t) ** (-1 / t)).exp()
    s = 1 + (t - 1) * (u + v)
    return (s - (s * s - 4 * t * (t - 1) * u * v).sqrt()) / (2 * (t - 1))


def sample(family, theta, n, seed=1):
    """Invert the conditional distribution, dC/du, by bisection."""
    u, w = np.random.default_rng(seed).uniform(1e-5, 1 - 1e-5, (2, n))
    v = np.full(n, 0.5)
    for halving in range(2, 26):
        rise = copula_cdf(family, theta, u + 1e-7, v) - copula_cdf(family, theta, u - 1e-7, v)
        v += np.where(rise / 2e-7 < w, 1, -1) / 2**halving
    return u, v


@pytest.mark.parametrize(("family", "theta", "tau"), KNOWN)
def test_distribution_and_density_agree_with_the_textbook_formula(family, theta, tau):
    with localcontext(prec=110):
        t, h = Decimal(theta), Decimal("1e-15")
        for point in POINTS:
            u, v = map(Decimal, point)
            corners = [textbook_cdf(family, t, u + i, v + j) for i in (-h, h) for j in (-h, h)]
            density = (corners[0] - corners[1] - corners[2] + corners[3]) / (4 * h * h)
            assert copula_cdf(family, theta, *point) == pytest.approx(float(corners[0]), abs=1e-12)
            found = copula_log_density(family, theta, *point)
            assert found == pytest.approx(float(density.ln()), abs=1e-7)


@pytest.mark.parametrize(("family", "theta", "tau"), KNOWN)
def test_a_known_parameter_is_recovered(family, theta, tau):
    u, v = sample(family, theta, 3000)
    assert stats.kendalltau(u, v).statistic == pytest.approx(tau, abs=0.03)
    (fit,) = fit_copulas(u, v, [family])
    assert fit.theta == pytest.approx(theta, rel=0.12)
    assert not fit.is_at_bound


@pytest.mark.parametrize("family", COPULAS)
def test_fits_agree_with_pydrght(family):
    first, second = sample("frank", 8, 60)
    first = np.ceil(first * 25)  # Durations have ties.
    ranks = stats.rankdata([first, second], axis=1).T / 61
    with np.errstate(all="ignore"):
        peer = getattr(pydrght.copulas, f"{family.title()}Copula")().fit(ranks)
    (fit,) = fit_copulas(first, second, [family])
    assert fit.theta == pytest.approx(peer.theta, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(np.log(peer.pdf(ranks)).sum(), abs=1e-4)
    empirical = [np.all(ranks <= point, axis=1).mean() for point in ranks]
    expected = ((peer.cdf(ranks) - empirical) ** 2).sum()
    assert squared_distances([fit], first, second) == [pytest.approx(expected, rel=1e-3)]


@pytest.mark.parametrize("theta", [-9, -1, 0.5, 3, 40])
def test_the_search_finds_the_highest_point_of_a_grid(theta):
    grids = {
        "clayton": np.geomspace(1e-4, 200, 60),
        "frank": np.sinh(np.linspace(-6.6, 6.6, 60)),
        "gumbel": np.geomspace(1, 100, 60),
        "galambos": np.geomspace(0.05, 100, 60),
        "plackett": np.geomspace(1e-5, 1e5, 60),
    }
    for seed in range(3):
        first, second = sample("frank", theta, 12, seed)
        ranks = stats.rankdata([first, second], axis=1).T / 13
        for fit in fit_copulas(first, second):
            grid = grids[fit.family]
            best = max(sum(copula_log_density(fit.family, t, *p) for p in ranks) for t in grid)
            assert fit.log_likelihood > best - 2e-3


def test_perfect_dependence_is_finite_and_flagged():
    values = np.arange(1.0, 41)
    for fit in fit_copulas(values, values) + fit_copulas(values, -values):
        assert np.isfinite([fit.theta, fit.log_likelihood]).all()
        assert fit.is_at_bound


def test_only_frank_and_plackett_follow_negative_dependence():
    fits = fit_copulas(*sample("frank", -6, 80))
    assert [fit.family for fit in fits if not fit.is_at_bound] == ["frank", "plackett"]


@pytest.mark.parametrize("family", COPULAS)
def test_a_weighted_refit_equals_a_fit_of_the_repeated_pairs(family):
    first, second = sample("gumbel", 3, 40)
    first = np.ceil(first * 15)
    counts = np.random.default_rng(2).poisson(1, (5, 40))
    expected = [fit_copulas(first.repeat(c), second.repeat(c), [family])[0] for c in counts]
    (fit,) = fit_copulas(first, second, [family])
    ((found, aic),) = refit_copulas([fit], first, second, counts.astype(float))
    assert found.theta == pytest.approx([one.theta for one in expected], rel=0.01)
    assert aic == pytest.approx([one.aic for one in expected], abs=0.01)


@pytest.mark.parametrize("family", COPULAS)
def test_edges_are_exact_and_missing_stays_missing(family):
    found = copula_cdf(family, 3, [0, 1, 0.4, 1, np.nan], [0.3, 0.3, 1, 1, 0.3])
    np.testing.assert_allclose(found, [0, 0.3, 0.4, 1, np.nan], atol=1e-15)


def test_kendall_tau_allows_for_ties():
    first, second = np.ceil(np.array(sample("clayton", 2, 50)) * 8)
    assert kendall_tau(first, second) == pytest.approx(stats.kendalltau(first, second).statistic)
