import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drought_ops._settings import Settings
from drought_ops.science._runs import ENDINGS, Rule, find_runs

RULES = {name: Rule(**rule.model_dump()) for name, rule in Settings(home=".").event_rules.items()}
GAP = np.nan


def series(*parts):
    return np.concatenate([np.full(steps, float(value)) for steps, value in parts])


def events(index, *parts, **options):
    runs = find_runs(series(*parts), RULES[index], **options)
    found = zip(runs.first, runs.last, runs.grade, runs.ending, strict=True)
    return [(first, last, grade, ENDINGS[ending]) for first, last, grade, ending in found]


@pytest.mark.parametrize(
    ("days", "severity", "grade"),
    [
        (5, 0.1, None),
        (5, 0.11, 1),
        (1, 0.11, 1),
        (5, 5, 1),
        (6, 0.06, 1),
        (15, 7.5, 1),
        (15, 7.51, 2),
        (30, 7.5, 1),
        (30, 29, 2),
        (31, 0.31, 2),
        (60, 15, 2),
        (60, 15.01, 3),
        (60, 30, 3),
        (60, 30.01, 4),
        (67, 30.2, 4),
    ],
)
def test_each_boundary_of_the_grade_table(days, severity, grade):
    found = events("cwdi_wp", (days, severity / days), (10, 0))
    assert found == ([(0, days - 1, grade, "relief")] if grade else [])


def test_a_nine_day_gap_pools_and_a_ten_day_gap_does_not():
    pooled = find_runs(series((8, 0.5), (9, 0), (2, 0.25)), RULES["cwdi_wp"])
    assert (pooled.first.tolist(), pooled.last.tolist(), pooled.severity.tolist()) == (
        [0],
        [18],
        [4.5],
    )
    assert events("cwdi_wp", (8, 0.5), (10, 0), (2, 0.25)) == [
        (0, 7, 1, "relief"),
        (18, 19, 1, None),
    ]


def test_minor_runs_are_dropped_before_pooling():
    found = events("cwdi_wp", (8, 0.5), (4, 0), (2, 0.01), (4, 0), (8, 0.5))
    assert found == [(0, 7, 1, "relief"), (18, 25, 1, None)]


def test_days_without_data_are_not_wet_days():
    assert events("cwdi_wp", (8, 0.1), (5, 0), (12, GAP), (4, 0)) == [(0, 7, 1, None)]
    assert events("cwdi_wp", (8, 0.1), (12, GAP), (4, 0.1)) == [(0, 23, 1, None)]
    assert events("cwdi_wp", (8, 0.1), (31, GAP)) == [(0, 7, 1, "no_data")]


def test_harvest_ends_an_event():
    found = events("cwdi_wp", (8, 0.5), (3, GAP), (8, 0.5), is_harvest=np.arange(19) == 7)
    assert found == [(0, 7, 1, "harvest"), (11, 18, 1, None)]


def test_weekly_rules():
    assert events("m_pdsi_scaled", (1, -3), (2, 0)) == []
    found = events("m_pdsi_scaled", (2, -1), (1, 0), (2, -3), (2, -0.99), (2, -4))
    assert found == [(0, 4, 3, "relief"), (7, 8, 4, None)]


def test_mci_takes_ten_days_to_begin_and_to_end():
    assert events("mci", (9, -2), (1, 0), (9, -2)) == []
    assert events("mci", (10, -0.5), (9, 0), (1, -1.5), (9, 0)) == [(0, 19, 3, None)]
    assert events("mci", (10, -0.5), (10, 0), (1, -1.5)) == [(0, 9, 1, "relief")]


def test_spei_must_reach_minus_one_and_is_not_pooled():
    found = events("spei_3", (4, -0.9), (1, 0), (1, -0.5), (1, -1), (1, 0), (1, -2))
    assert found == [(5, 6, 2, "relief"), (8, 8, 4, None)]


@pytest.mark.parametrize("index", RULES)
@given(
    st.lists(
        st.tuples(st.integers(1, 14), st.sampled_from([0, 0, 0.01, 0.6, 1.2, GAP])), min_size=1
    )
)
def test_any_resting_point_resumes_to_the_same_events(index, parts):
    values = series(*parts) * (1 if index == "cwdi_wp" else -1)
    whole = find_runs(values, RULES[index])
    assert (whole.last[:-1] < whole.first[1:]).all()
    for step in np.flatnonzero(whole.at_rest)[::5]:
        rest, later = find_runs(values[step:], RULES[index]), whole.first >= step
        assert (rest.first + step).tolist() == whole.first[later].tolist()
        assert rest.severity.tolist() == whole.severity[later].tolist()
