"""Synthetic drought events from a known model, drawn without the code that fits it."""

import numpy as np
from scipy import stats

from drought_ops.science._distributions import Copula, Marginal
from drought_ops.science._joint_model import JointModel

TRUE_EVENTS_PER_YEAR = 1.3
TRUE_MODEL = JointModel(
    Marginal("gamma", np.array([1.5, 28.0]), 130.5),
    Marginal("gamma", np.array([0.7, 20.0])),
    Copula("clayton", 5.0),
    1.0,
)


def draw_events(rng, n):
    """Return durations in whole days, and severities. Clayton's copula is a gamma frailty."""
    u, v = (1 + rng.exponential(size=(2, n)) / rng.gamma(1 / 5, size=n)) ** (-1 / 5)
    duration = stats.gamma(1.5, scale=28)
    days = np.maximum(np.rint(duration.ppf(u * duration.cdf(130.5))), 1)
    return days, stats.gamma(0.7, scale=20).ppf(v)


def draw_record(rng, n_years):
    """Return each event's year, from 0, its duration and its severity."""
    years = np.repeat(np.arange(n_years), rng.binomial(3, TRUE_EVENTS_PER_YEAR / 3, n_years))
    return years, *draw_events(rng, len(years))


def grade_by_table(days, severity):
    """Zhang et al. 2022, table 1."""
    long, middling = days > 30, days > 5
    cells = [long & (severity > 30), long & (severity > 15), long | middling & (severity > 7.5)]
    return np.select(cells, [4, 3, 2], 1)
