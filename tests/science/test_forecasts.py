"""Trust, the correction of rain, a forecast's ET0, and the rule of irrigation advice."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drought_ops.science import _outlook


@given(st.integers(15, 60), st.floats(1, 30))
def test_members_leave_the_forecast_for_good_as_trust_falls(members, half):
    leads = np.arange(1, 47)
    follows = _outlook.follows_forecast(members, leads, half)
    assert not (follows[:, 1:] & ~follows[:, :-1]).any()
    assert follows.mean(axis=0) == pytest.approx(0.5 ** (leads / half) ** 2, abs=4 / members)


def test_matching_undoes_a_drizzle_and_a_factor_and_keeps_a_storm():
    rng = np.random.default_rng(1)
    came = rng.gamma(1, 8, 4000) * (rng.random(4000) < 0.3)
    said = 2 * came + rng.uniform(0.1, 0.2, 4000)
    came[0] = np.nan
    quantiles = _outlook.fit_rain_quantiles(said, came)
    found = _outlook.matched_rain(np.array([0, 0.15, 20.15, np.nan, 300]), quantiles)
    assert found[:4] == pytest.approx([0, 0, 10, np.nan], abs=0.1, nan_ok=True)
    assert 250 < found[4] < 300


def test_et0_is_the_normal_times_the_ratio_of_hargreaves():
    # (32.2 + 17.8) sqrt(16) over (22.2 + 17.8) sqrt(9) is 200 / 120.
    assert _outlook.scaled_et0(3.0, 32.2, 16.0, 22.2, 9.0) == pytest.approx(5)
    assert _outlook.scaled_et0(0.2, -30.0, 9.0, -20.0, 9.0) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("onsets", "rain_mm", "days_left", "most_mm", "expected"),
    [
        ((2, 4, 9), 0, 99, 100, (4, 70)),
        ((2, 4, 9), 0, 99, 60, (4, 60)),
        ((0, 0, 0), 8, 99, 60, (0, 36)),
        ((0, 0, 0), 18, 99, 60, (0, 0)),
        ((2, 99, 99), 0, 99, 60, (np.inf, 0)),
        ((2, 4, 9), 0, 9, 60, (4, 25)),
        ((2, 4, 9), 0, 3, 60, (np.inf, 0)),
    ],
)
def test_advice_for_a_crop_that_uses_5_mm_a_day_with_70_readily_available(
    onsets, rain_mm, days_left, most_mm, expected
):
    since = np.arange(31) - np.array([*onsets, 0])[:, None, None]
    need_mm, ones = np.where(since >= 0, 70.0 + 5 * since, 0), np.ones(since.shape)
    is_used, left = np.array([[True]] * 3 + [[False]]), np.array([days_left])
    found = _outlook.dry_land_advice(need_mm, rain_mm * ones, 5 * ones, is_used, left, most_mm)
    assert (found.day[0], found.amount_mm[0]) == expected


def test_a_paddy_needs_the_mean_of_the_coming_week():
    refill_mm = np.zeros((3, 1, 31))
    refill_mm[0, 0, [2, 7]] = refill_mm[1, 0, [5, 8]] = 30
    found = _outlook.paddy_advice(refill_mm, np.ones((3, 1), bool), np.array([50]))
    assert (found.day[0], found.amount_mm[0]) == (5, 30)
