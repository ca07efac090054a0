"""Patches, against scipy's labelling of a lattice."""

import numpy as np
import pytest
from scipy import ndimage

from drought_ops.science._regional import label_patches, link_patches, neighbouring_cells


@pytest.mark.parametrize("shape", [(9, 13), (1, 8), (1, 1), (2, 2)])
def test_patches_on_a_lattice_are_those_of_ndimage(shape):
    rng = np.random.default_rng(0)
    points = np.indices(shape).reshape(2, -1).T * [25.0, 30.0] + [900, 4100]
    points += rng.uniform(-5e-5, 5e-5, points.shape)  # As positions are rounded.
    is_dry = rng.random((40, *shape)) < np.linspace(0, 1, 40)[:, None, None]
    given = is_dry.reshape(40, -1), neighbouring_cells(points, 100), np.ones(len(points))
    every, large = (label_patches(*given, least_area=least, least_stations=1) for least in (0, 3))
    for day, found, kept in zip(is_dry, every, large, strict=True):
        expected = ndimage.label(day)[0].ravel()
        assert list(found) == list(expected - 1)
        assert list(kept >= 0) == list((expected > 0) & (np.bincount(expected)[expected] >= 3))


def test_cells_must_meet_within_reach_and_stations_on_one_spot_are_neighbours():
    pairs = neighbouring_cells(np.array([[0, 0], [150, 0], [400, 0], [400, 0.0]]), 100)
    assert sorted(map(sorted, pairs.tolist())) == [[0, 1], [2, 3]]


def test_the_larger_part_keeps_the_identity():
    whole, parts = np.array([0, 0, 0, 0, -1]), np.array([0, -1, 1, 1, 2])
    assert link_patches(whole, parts, np.ones(5)) == [(-1, [0]), (0, [0]), (-1, [])]
    assert link_patches(parts, whole, np.ones(5)) == [(1, [1, 0])]
    assert link_patches(parts, whole, np.array([5.0, 1, 1, 1, 1])) == [(0, [0, 1])]
