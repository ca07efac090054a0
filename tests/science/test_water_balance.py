import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drought_ops.science._water_balance import Plan, full_bucket, irrigate, water_balance


def weeks(most):
    return arrays(float, (1, 52), elements=st.floats(0, most))


def irrigation(precip, pet, stages, total=np.nan, is_over=True, awc=200.0):
    plan = Plan(
        np.array([[[stage[0] for stage in stages]]], float),
        np.array([[[*stage[1], 0, 0][:3] for stage in stages]], float),
        np.array([[stage[2] for stage in stages]], float),
    )
    return irrigate(
        np.broadcast_to(precip, (1, 52)).astype(float),
        np.broadcast_to(pet, (1, 52)).astype(float),
        full_bucket(np.array([awc]), 52),
        plan,
        wilting_mm=np.array([120.0]),
        recorded_mm=np.full((1, 52), np.nan),
        total_mm=np.array([[total]], float),
        is_year_over=np.array([[is_over]]),
    )


def given_in(water):
    return {int(week): pytest.approx(water[0, week]) for week in np.flatnonzero(water[0])}


@given(weeks(300), weeks(80), st.floats(10, 400))
def test_water_is_conserved_and_no_term_is_negative(precip, pet, awc):
    stages = [((5, 30), (75, 60), 0.7)]
    supply = precip + irrigation(precip, pet, stages, awc=awc)
    balance = water_balance(supply, pet, full_bucket(np.array([awc]), 52))
    stored = balance.top + balance.under
    gained = np.diff(stored, prepend=awc)
    np.testing.assert_allclose(supply, balance.et + balance.runoff + gained, atol=1e-9)
    assert min(term.min() for term in balance) >= 0
    assert stored.max() <= awc + 1e-9
    assert (balance.et <= pet).all()


def test_two_weeks_by_hand():
    balance = water_balance(
        np.array([[10.0, 100]]), np.array([[55.4, 20]]), full_bucket(np.array([200.0]), 2)
    )
    # The top layer gives its 25.4 mm, and the one under it 20 x 174.6 / 200.
    np.testing.assert_allclose(balance.loss, [[42.86, 0]])
    np.testing.assert_allclose(balance.et, [[52.86, 20]])
    np.testing.assert_allclose(balance.runoff, [[0, 80 - 42.86]])


def test_one_irrigation_a_week_earlier_stage_first_and_no_more_turns():
    stages = [((20, 25), (30, 20), 0.9), ((20, 25), (10,), 0.9)]
    assert given_in(irrigation(0, 30, stages)) == {20: 30, 21: 20, 22: 10}


def test_a_moist_soil_is_not_irrigated_and_the_amount_stops_at_the_deficit():
    pet = np.where(np.arange(52) == 0, 20, 0)  # leaves 300 of 320 mm
    assert given_in(irrigation(0, pet, [((1, 1), (75,), 0.93)])) == {}
    assert given_in(irrigation(np.roll(pet, 1) / 4, pet, [((1, 1), (75,), 0.94)])) == {1: 15}


@pytest.mark.parametrize(
    ("total", "is_over", "last"), [(40, True, 10), (90, True, 60), (90, False, 20)]
)
def test_the_annual_total(total, is_over, last):
    water = irrigation(0, 30, [((20, 25), (30, 20), 0.9)], total, is_over)
    assert given_in(water) == {20: 30, 21: last}
