"""The SQL arithmetic against SciPy's and against the Python model's, out to the bounds."""

import itertools

import numpy as np
import pytest

from drought_ops._store.connection import scalar
from drought_ops.science._copulas import copula_cdf
from drought_ops.science._marginals import Marginal

MARGINALS = {
    "gamma": [(0.04, 900), (0.7, 20), (9, 3), (2500, 0.05)],
    "lognormal": [(2, 1.4), (6.2, 0.05), (-2, 5)],
    "weibull": [(0.2, 3), (1.3, 40), (50, 500)],
    "exponential": [(0.5, 0), (520, 0)],
    "normal": [(40, 30), (300, 6), (0.5, 0.01)],
    "poisson": [(1.2, 0), (45, 0), (500, 0)],
}
THETAS = {
    "clayton": [1e-4, 5, 200],
    "frank": [-400, -3, 0, 1e-4, 16, 400],
    "gumbel": [1, 4, 100],
    "galambos": [0.05, 3, 100],
    "plackett": [1e-5, 0.3, 1, 90, 1e5],
}


def test_distributions_agree_even_in_the_far_lower_tail(monitor):
    x = [0, 1e-9, 0.1, 0.5, 1.5, 7.5, 30.5, 40, 124, 130.5, 300, 480.5, 1e4, 1e9]
    sql = """SELECT array_agg(drought_store.marginal_cdf(%(family)s, %(p)s::float8[], x))
             FROM unnest(%(x)s::float8[]) x"""
    with monitor.db.begin() as conn:
        for family, cases in MARGINALS.items():
            for parameters in cases:
                found = scalar(conn, sql, family=family, p=list(parameters), x=x)
                expected = Marginal(family, np.array(parameters, float)).cdf(x)
                np.testing.assert_allclose(found, expected, 1e-7, 1e-200, err_msg=family)


@pytest.mark.parametrize("family", THETAS)
def test_copulas_agree(monitor, family):
    levels = [0, 1e-260, 1e-12, 1e-3, 0.3, 0.31, 0.7, 0.999, 1 - 1e-12, 1]
    u, v = map(list, zip(*itertools.product(levels, levels), strict=True))
    sql = """SELECT array_agg(drought_store.copula_cdf(%(family)s, %(theta)s, u, v))
             FROM unnest(%(u)s::float8[], %(v)s::float8[]) p (u, v)"""
    with monitor.db.begin() as conn:
        for theta in THETAS[family]:
            found = scalar(conn, sql, family=family, theta=theta, u=u, v=v)
            np.testing.assert_allclose(found, copula_cdf(family, theta, u, v), atol=1e-7)
