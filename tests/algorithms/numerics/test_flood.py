"""Region growing and the resampling of masks, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from mrflow.algorithms.numerics.flood import flood
from mrflow.algorithms.numerics.grid import Grid, regrid_mask


@pytest.mark.parametrize("seed", range(3))
def test_one_region_fills_what_is_joined_to_its_seeds(seed):
    noise = np.random.default_rng(seed).random((9, 14, 11))
    seeds, allowed = noise < 0.01, noise < 0.35
    assert np.array_equal(flood([(seeds, allowed)])[0], ndimage.binary_propagation(seeds, mask=allowed))


def test_two_regions_meet_halfway_and_the_first_wins_a_tie():
    first, second = np.zeros((2, 8, 9, 10), bool)
    first[1, 2, 3] = second[6, 7, 7] = True
    to_first, to_second = (ndimage.distance_transform_cdt(~seeds, "taxicab") for seeds in (first, second))
    found = flood([(first, np.ones_like(first)), (second, np.ones_like(first))])
    assert np.array_equal(found, [to_first <= to_second, to_first > to_second])


def test_a_mask_is_resampled_to_its_nearest_voxel():
    fine = Grid.of((11, 12, 13), (1.0, 0.7, 3.0))
    coarse = fine[slice(1, -1, 2), slice(1, -1, 3), slice(1, -1, 1)]
    mask = np.random.default_rng(0).random(coarse.shape) < 0.5
    matrix = np.linalg.inv(coarse.affine) @ fine.affine
    expected = ndimage.affine_transform(mask, matrix, output_shape=fine.shape, order=0, mode="nearest")
    assert np.array_equal(regrid_mask(mask, coarse, fine), expected)
