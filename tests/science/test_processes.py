"""Regional processes, against a plain reading of the rule."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drought_ops.science._regional import (
    ProcessRule,
    find_processes,
    latest_rests,
    process_grade,
    process_grade_breaks,
)

RULE = ProcessRule(-0.5, -1.0, 15, 5, 30)
SERIES = st.lists(
    st.tuples(
        st.sampled_from([0.8, 0.0, -0.49, -0.5, -0.7, -1.0, -2.2, math.nan]),
        st.sampled_from([1, 2, 4, 5, 7, 14, 15, 30, 31]),
    ),
    max_size=14,
).map(lambda spells: np.array([value for value, days in spells for _ in range(days)], float))


def plainly(values):
    """Write the days as letters, and read the rule off the text."""
    text = "".join("?" if math.isnan(v) else "d" if v <= -0.5 else "w" for v in values)
    found, day = [], 0
    while (first := text.find("d", day)) >= 0:
        ends = [re.compile(end).search(text, first) for end in (r"(w\?*){4}w", r"\?{31}")]
        day = min((end.end() for end in ends if end), default=len(text))
        last = text.rfind("d", first, day)
        known = [v for v in values[first : last + 1] if not math.isnan(v)]
        if "d" * 15 in text[first:day].replace("?", "") and min(known) <= -1:
            sums = np.cumsum([0, *known])
            best = max(
                math.sqrt(n) * -((sums[n:] - sums[:-n]) / n).min() for n in range(1, len(sums))
            )
            found.append((first, last, day - 1 if any(ends) else -1, pytest.approx(best)))
    return found


def found_in(values):
    return [(p.first, p.last, p.closed, p.intensity) for p in find_processes(values, -values, RULE)]


def test_the_worked_example_takes_its_intensity_from_the_middle_twenty_days():
    values = np.repeat([-0.5, -2, -0.5], [10, 20, 30])
    (process,) = find_processes(values, np.arange(60.0), RULE)
    assert process == (0, 59, 14, -1, 0, pytest.approx(8.944, abs=5e-4), 59)


@settings(max_examples=300)
@given(SERIES)
def test_processes_match_a_plain_reading(values):
    assert found_in(values) == plainly(values)


@given(SERIES, st.data())
def test_a_search_resumed_at_a_rest_finds_what_a_whole_one_does(values, data):
    cut = data.draw(st.integers(0, len(values)))
    before = np.array([data.draw(st.integers(0, len(values) - cut))])
    (rest,) = latest_rests(values[None, cut:], before, RULE)
    if rest >= 0:
        at, whole = cut + rest, found_in(values)
        assert all(0 <= closed < at for first, _, closed, _ in whole if first < at)
        resumed = [(first + at, last + at, size) for first, last, _, size in found_in(values[at:])]
        assert resumed == [(first, last, size) for first, last, _, size in whole if first >= at]


@given(st.lists(st.integers(1, 30), min_size=1, max_size=40), st.integers(0, 31))
def test_a_grade_is_the_percentile_among_ended_processes(ended, intensity):
    percentile = 100 * sum(other <= intensity for other in ended) / len(ended)
    expected = 1 if percentile <= 50 else 2 if percentile <= 80 else 3 if percentile <= 95 else 4
    assert process_grade(intensity, process_grade_breaks(ended, (50, 80, 95))) == expected
