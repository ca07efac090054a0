"""ProbeReadings are judged against their own probe, and bad probes are set aside."""

import numpy as np
import pytest
from scipy.signal import lfilter

from drought_ops.science import _probes

DAYS = 6 * 365
SLOT = np.arange(DAYS) % 365
INDEX = lfilter([0.31], [1, -0.95], np.random.default_rng(3).standard_normal(DAYS))
FAULT = 4 * 365


def judged(value_pct, days=DAYS, every=1):
    probes, place = _probes.new_probes(1), np.arange(0, days, every)
    readings = _probes.ProbeReadings(place, np.zeros(len(place), int), value_pct[place])
    gaps = _probes.judge(probes, readings, INDEX, np.zeros(DAYS), SLOT, 0)
    return gaps, _probes.STATUSES[probes["status"][0]]


def faithful(offset_pct=20.0, spread_pct=3.0):
    return offset_pct + spread_pct * (INDEX + 0.7 * np.sin(2 * np.pi * SLOT / 365))


@pytest.mark.parametrize("every", [1, 10])
def test_offset_spread_and_season_are_learnt_first(every):
    wet, dry = (judged(faithful(*soil), every=every) for soil in ((35, 2), (15, 4)))
    np.testing.assert_allclose(wet[0], dry[0], atol=1e-5)
    assert wet[1] == "in use"
    assert np.isnan(wet[0][: 300 // every]).all()
    assert np.abs(wet[0][FAULT // every :]).mean() < 0.3


def test_an_unusually_dry_reading_pulls_the_index_down():
    value_pct = faithful()
    value_pct[FAULT] -= 3.0  # One standard score.
    assert judged(value_pct)[0][FAULT] - judged(faithful())[0][FAULT] == pytest.approx(
        -1.1, abs=0.4
    )


@pytest.mark.parametrize(
    ("status", "spoil", "within_days"),
    [
        ("stuck", lambda pct: np.full(len(pct), pct[0]), 60),
        ("jumped", lambda pct: pct - 16, 1),
        ("drifted", lambda pct: pct - 0.1 * np.arange(len(pct)), 250),
    ],
)
def test_a_bad_probe_is_set_aside(status, spoil, within_days):
    value_pct = faithful(30)
    value_pct[FAULT:] = spoil(value_pct[FAULT:])
    gaps, found = judged(value_pct, FAULT + within_days)
    assert (found, np.isnan(gaps[-1])) == (status, True)


def test_a_probe_that_was_replaced_is_learnt_again():
    value_pct = faithful(30)
    value_pct[2 * 365 :] -= 16
    gaps, status = judged(value_pct)
    assert status == "in use"
    assert np.abs(gaps[-365:]).mean() < 0.5


def test_one_shallow_reading_does_not_stand_for_the_profile():
    def correction(*depths_cm):
        day, gaps = np.zeros(len(depths_cm), int), np.full(len(depths_cm), -2.0)
        gap, coverage = _probes.profile_gaps(day, np.array(depths_cm), gaps, 200)
        return _probes.corrections(gap[None], coverage[None], np.zeros(1))[0]

    whole = correction(10, 20, 30, 40, 50)
    assert correction(10)[0] == pytest.approx(0.4 * whole[0])
    assert (np.diff(whole[:60]) > 0).all()
    assert whole[-1] == 0
