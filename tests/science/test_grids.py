import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drought_ops.science._geography import (
    cell_centres,
    gcj02_from_wgs84,
    inverse_distance_grid,
    wgs84_from_gcj02,
)


def along_meridian(values, latitudes, reach_km=100):
    """Stations at 40.0 and 40.3 degrees north."""
    grid = inverse_distance_grid(
        [40, 40.3], [116, 116], values, latitudes, [116], reach_km=reach_km
    )
    return grid[:, 0]


def test_weights_are_inverse_squares_and_exact_at_a_station():
    # A third of the way along, the weights are 4 to 1.
    assert along_meridian([10, 0], [40, 40.1, 40.15, 40.3]) == pytest.approx(
        [10, 8, 5, 0], abs=1e-4
    )


def test_a_station_counts_only_within_reach():
    # A degree of latitude is 111.2 km.
    np.testing.assert_array_equal(along_meridian([10, 0], [39.11, 39.09]), [10, np.nan])


def test_a_station_without_a_value_blanks_its_own_ground_only():
    np.testing.assert_array_equal(along_meridian([10, np.nan], [40.14, 40.16]), [10, np.nan])
    assert np.isnan(inverse_distance_grid([], [], [], [40], [116], reach_km=100)).all()


def test_cells_cover_the_span_on_a_fixed_lattice():
    assert cell_centres(116.02, 116.15, 0.05) == pytest.approx([116.025, 116.075, 116.125])
    assert cell_centres(0.3, 0.3, 0.1) == pytest.approx([0.35])


@given(st.lists(st.tuples(*[st.floats(39, 41)] * 3), min_size=1, max_size=20))
def test_a_grid_stays_within_its_stations_values(stations):
    lat, lon, values = np.array(stations).T
    axis = cell_centres(39, 41, 0.25)
    grid = inverse_distance_grid(lat, lon, values, axis, axis, reach_km=400)
    assert values.min() - 1e-4 <= grid.min() <= grid.max() <= values.max() + 1e-4


def test_the_shift_matches_the_example_of_the_coordtransform_library():
    shifted = gcj02_from_wgs84(np.array([[116.404, 39.915]]))
    assert shifted[0] == pytest.approx([116.41024449916938, 39.91640428150164], abs=1e-9)


@given(st.floats(73, 135), st.floats(3, 54))
def test_the_shift_is_undone_to_a_decimetre(lon, lat):
    point = np.array([[lon, lat]])
    assert wgs84_from_gcj02(gcj02_from_wgs84(point)) == pytest.approx(point, abs=1e-6)
