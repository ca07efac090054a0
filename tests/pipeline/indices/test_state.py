"""A station's state is stored as one record, and read back as it was."""

from datetime import date

import numpy as np

from drought_ops._pipeline.indices.state import LAYOUT, same_state, starting_state, to_records
from drought_ops._store.indices.results import StationState


def stored(pdsi):
    start = starting_state(np.array([200.0]))
    papers = {name: values[:, None] for name, values in start.papers.items()}
    papers["pdsi"][:], papers["rainfed_soil_mm"][:] = pdsi, [11, 22]
    start.grade.running["correction"] = -0.25
    return StationState(1, 2000, date.max, LAYOUT, to_records([start.grade], papers).tobytes(), b"")


def test_a_stored_state_comes_back_beside_a_station_that_starts_afresh():
    grade, papers = starting_state(np.array([100.0, 200.0]), [None, stored(-2.5)])
    assert (papers["pdsi"].tolist(), papers["irr_pdsi"].tolist()) == ([0, -2.5], [0, 0])
    assert papers["rainfed_soil_mm"].tolist() == [[25.4, 74.6], [11, 22]]
    assert grade.of("correction").tolist() == [0, -0.25]


def test_states_are_the_same_but_for_their_last_digits():
    assert same_state(stored(-2.5), stored(-2.5 + 1e-9))
    assert not same_state(stored(-2.5), stored(-2.51))
    assert not same_state(stored(-2.5), stored(-2.5)._replace(settled_on=date(2000, 3, 31)))
