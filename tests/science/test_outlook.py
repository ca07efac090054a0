import numpy as np
import pytest

from drought_ops.science._crop_water import effective_precip
from drought_ops.science._outlook import continued_seasons, rain_needed, season_grades
from drought_ops.science._runs import Rule

RULE = Rule(0.0, 10, 30, 5, 0.1, duration_breaks_days=(5, 30), severity_breaks=(7.5, 15, 30))


def test_each_season_is_graded_alone_by_its_worst_event():
    seasons = np.zeros((5, 80))
    seasons[0, 60:] = 0.3  # 20 days and 6.0, which must not run on into the next row.
    seasons[1, :20] = 0.3
    seasons[2, :3] = 0.01
    seasons[3, :10], seasons[3, 30:70] = 0.2, 0.5
    seasons[4] = 0.4
    assert season_grades(seasons, RULE).tolist() == [1, 1, 0, 3, 4]


def test_a_season_goes_on_from_todays_sums():
    rain_mm, crop_et_mm = np.array([[0.0, 0.0], [0.0, 90.0]]), np.full((2, 2), 10.0)
    seasons = continued_seasons(np.array([0.1, 0.25]), 30.0, 40.0, rain_mm, crop_et_mm)
    np.testing.assert_allclose(seasons, [[0.1, 0.25, 0.4, 0.5], [0.1, 0.25, 0.4, 0]])


@pytest.mark.parametrize(("deficit_mm", "days_left"), [(40, 60), (40, 3), (500, 60), (90, 1)])
def test_the_rain_needed_just_ends_the_deficit(deficit_mm, days_left):
    crop_et_mm = np.repeat([[4.0], [6.0]], days_left, axis=1)
    days = min(days_left, 10)
    falls = np.full(days, rain_needed(deficit_mm, crop_et_mm) / days)
    assert effective_precip(falls).sum() == pytest.approx(deficit_mm + 5 * days)


def test_rain_needed_at_the_edges():
    assert rain_needed(-3, np.ones((2, 20))) == 0
    assert np.isnan(rain_needed(3, np.ones((2, 0))))
    assert rain_needed(0.5, np.ones((2, 1))) > 5  # A smaller fall does the crop no good.
