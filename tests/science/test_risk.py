import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from drought_ops.science._distributions import Marginal
from drought_ops.science._joint_model import (
    JointModel,
    NoModelError,
    draw_seasons,
    draw_totals,
    fit_risk,
    interval,
    refit,
    return_period_years,
)
from tests.drought_records import (
    TRUE_EVENTS_PER_YEAR,
    TRUE_MODEL,
    draw_events,
    draw_record,
    grade_by_table,
)

TABLE = (5, 30), (7.5, 15, 30)


def test_every_probability_matches_a_count_of_simulated_events():
    d, s = draw_events(np.random.default_rng(1), 400_000)
    close = {"abs": 0.003}  # One day's mass at these durations is 0.009 or more.
    for days, severity in [(1, 0), (5, 0.5), (30, 7.5), (31, 2), (30.4, 2), (50, 30), (131, 1)]:
        long, severe = d >= days, s >= severity
        both, either = (long & severe).mean(), (long | severe).mean()
        assert TRUE_MODEL.both_exceeded(days, severity) == pytest.approx(both, **close)
        assert TRUE_MODEL.either_exceeded(days, severity) == pytest.approx(either, **close)
        found = TRUE_MODEL.duration_at_most(days, given_severity=severity)
        assert found == pytest.approx((d <= days)[severe].mean(), abs=0.006)
        found = TRUE_MODEL.severity_at_most(severity, given_days=days)
        expected = (~severe)[long].mean() if long.any() else np.nan
        assert found == pytest.approx(expected, abs=0.006, nan_ok=True)
    shares = np.bincount(grade_by_table(d, s))[1:] / len(d)
    assert TRUE_MODEL.grade_probabilities(*TABLE) == pytest.approx(shares, **close)


def with_durations(family, parameters, step_days):
    duration = Marginal(family, np.array(parameters))
    return JointModel(duration, TRUE_MODEL.severity, TRUE_MODEL.copula, step_days)


def test_a_poisson_duration_includes_its_own_day():
    model = with_durations("poisson", [6.0, 0], 1.0)
    assert model.both_exceeded(6, 0) == pytest.approx(stats.poisson(6).sf(5))
    assert model.duration_cdf(6, or_equal=True) == pytest.approx(stats.poisson(6).cdf(6))


@pytest.mark.parametrize(
    ("step_days", "steps", "lengths"),
    [(365.25 / 12, 1, [28, 31]), (365.25 / 12, 3, [89, 92]), (365.25 / 52, 2, [14, 15, 16])],
)
def test_periods_of_uneven_length_are_the_same_duration(step_days, steps, lengths):
    model = with_durations("poisson", [3.0, 0], step_days)
    at_least = stats.poisson(3).sf(steps - 1) if steps > 1 else 1
    assert model.both_exceeded(lengths, 0) == pytest.approx(at_least)
    assert model.duration_cdf(lengths, or_equal=True) == pytest.approx(stats.poisson(3).cdf(steps))


def test_the_papers_model_is_its_equation_12():
    d, s = draw_events(np.random.default_rng(2), 80)
    model = fit_risk(d, s, longest_days=130, as_paper=True).model
    u, v = 1 - np.exp(-40 / d.mean()), stats.gamma(*stats.gamma.fit(s, floc=0)).cdf(12)
    theta = model.copula.theta
    joint = 1 - u - v + (u**-theta + v**-theta - 1) ** (-1 / theta)
    found = return_period_years(60, 80, model.both_exceeded(40, 12))
    assert found == pytest.approx(60 / (80 * joint))
    assert model.both_exceeded(140, 0) > 0


def test_the_choice_is_the_lowest_aic_among_those_that_pass():
    fit = fit_risk(*draw_events(np.random.default_rng(3), 600), longest_days=130)
    assert [len(part) for part in (fit.durations, fit.severities, fit.copulas)] == [6, 5, 5]
    assert (fit.model.severity.family, fit.model.copula.family) == ("gamma", "clayton")
    assert fit.warnings == []
    assert fit.model.both_exceeded(131, 0) == 0


def test_a_failed_ks_test_is_said():
    rng = np.random.default_rng(4)
    severity = np.repeat([1.0, 50.0], 50) + rng.uniform(0, 1, 100)
    fit = fit_risk(np.ceil(rng.gamma(3, 9, 100)), severity)
    assert fit.model.severity is min(fit.severities, key=lambda one: one.aic).marginal
    assert "the severity distribution fails the K-S test" in fit.warnings


@pytest.mark.parametrize(
    ("days", "severity", "reason"),
    [
        (np.arange(1.0, 10), np.arange(1.0, 10), "needs 10 ended events, and there are 9"),
        (np.full(12, 20.0), np.arange(1.0, 13), "all 12 events have the same duration"),
        (np.arange(1.0, 13), np.full(12, 2.0), "all 12 events have the same severity"),
        (np.arange(1.0, 13), np.arange(0.0, 12), "not a positive number"),
    ],
)
def test_events_that_carry_no_model_give_the_reason(days, severity, reason):
    with pytest.raises(NoModelError, match=reason):
        fit_risk(days, severity)


def test_perfect_and_negative_dependence_are_flagged():
    days = np.arange(3.0, 63, 3)
    assert "the copula's parameter is at its bound" in fit_risk(days, days / 3).warnings
    assert "longer events are less severe" in fit_risk(days, 100 / days).warnings


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 130), st.floats(0.01, 120)), min_size=10, max_size=25),
    st.sampled_from([None, 130]),
)
def test_any_events_give_a_reason_or_probabilities_that_never_rise(events, longest_days):
    days, severity = np.array(events).T.copy()
    try:
        fit = fit_risk(days, severity, longest_days=longest_days)
    except NoModelError:
        assert np.ptp(days) == 0 or np.ptp(severity) < 1e-6
        return
    grid = fit.model.both_exceeded(np.arange(0, 140, 3)[:, None], np.arange(0, 150, 2.5))
    assert grid[0, 0] == 1
    assert max(np.diff(grid, axis=0).max(), np.diff(grid, axis=1).max()) < 1e-12
    resampled = refit(fit, days, severity, draw_seasons(np.arange(len(days)) // 6, 20))
    assert resampled.grade_probabilities(*TABLE).sum(axis=1) == pytest.approx(1)


def test_a_years_events_are_drawn_together_and_quiet_years_count():
    years = np.array([1990, 1990, 1995])
    counts = draw_seasons(years, 20000)
    assert (counts[:, 0] == counts[:, 1]).all()
    assert (counts == draw_seasons(years, 20000)).all()
    # The events of 40 years drawn from a record of one with 2, one with 1 and 38 with none.
    totals = draw_totals(years, 40, counts)
    assert totals.mean() == pytest.approx(3, abs=0.05)
    assert totals.var() == pytest.approx(40 * np.var([2, 1] + [0] * 38), rel=0.08)


def test_the_interval_covers_the_truth_nine_times_in_ten():
    rng, hits = np.random.default_rng(5), []
    truth = 1 / (TRUE_EVENTS_PER_YEAR * TRUE_MODEL.both_exceeded(45, 15))
    for _ in range(120):
        years, days, severity = draw_record(rng, 50)
        counts = draw_seasons(years, 80)
        resampled = refit(fit_risk(days, severity, longest_days=130), days, severity, counts)
        totals = draw_totals(years, 50, counts)
        low, high = interval(return_period_years(50, totals, resampled.both_exceeded(45, 15)))
        hits.append(low <= truth <= high)
    assert 0.8 <= np.mean(hits) <= 0.96
