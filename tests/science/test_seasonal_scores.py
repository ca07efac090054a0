"""Normal scores by time of year, and grades by rarity."""

import numpy as np
import pytest
from scipy import stats

from drought_ops.science import _rarity
from drought_ops.science import _rarity as scores

SLOT = np.arange(60 * 365) % 365
EVERY_DAY = np.ones((1, len(SLOT)), bool)


def test_scores_are_those_of_the_seasons_own_distribution():
    scale = 20 + 8 * np.sin(2 * np.pi * SLOT / 365)
    values = np.random.default_rng(0).gamma(4, scale)[None]
    fit = scores.fit_quantiles(values, EVERY_DAY, SLOT, least_spread=0.1)
    found = scores.score(values, fit, SLOT)
    expected = stats.norm.ppf(stats.gamma.cdf(values, 4, scale=scale))
    assert np.abs(found - expected).mean() < 0.05
    assert (found <= -2).mean() == pytest.approx(0.0228, abs=0.004)
    inside = np.abs(found) < 4
    np.testing.assert_allclose(scores.value_at(found, fit, SLOT)[inside], values[inside])


def test_a_soil_that_is_always_dry_is_never_unusually_dry():
    values = np.random.default_rng(0).uniform(0, 0.01, (1, len(SLOT)))
    fit = scores.fit_quantiles(values, EVERY_DAY, SLOT, least_spread=1.0)
    assert np.abs(scores.score(values, fit, SLOT)).max() < 0.1


def test_seasons_are_graded_by_their_rank_unless_the_deficit_is_trifling():
    year, slot = np.arange(60 * 365) // 365, SLOT[None]
    for unit_pct, counts in ((1.0, [40, 8, 6, 3, 3]), (0.01, [60])):
        deficit_pct = unit_pct * (20.0 + year)[None]
        breaks = _rarity.fit_season_breaks(deficit_pct, EVERY_DAY, year, slot)
        grades = _rarity.season_grade(deficit_pct, 5 * deficit_pct, breaks, slot)[0, 200::365]
        assert np.bincount(grades.astype(int)).tolist() == counts


def test_event_breaks_leave_as_many_events_above_as_their_return_period_allows():
    severities = np.random.default_rng(0).uniform(100, 500, 70)
    breaks = _rarity.event_breaks(severities, 40, (2, 5, 20))
    assert (severities[:, None] > breaks).sum(axis=0).tolist() == [20, 8, 2]
    assert _rarity.event_breaks(np.array([12.0]), 40, (2, 5, 20)).tolist() == [15, 30, 60]
