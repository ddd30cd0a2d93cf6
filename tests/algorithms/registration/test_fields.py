"""Displacement fields and the mapping built on them, against analytic answers."""

import numpy as np
import pytest

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.fields import (
    compose,
    fit_linear_spline,
    invert,
    jacobian_determinant,
    unfold,
)
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine

GRID = Grid((-30.0, -24.0, -33.0), (2.0, 1.5, 3.0), (31, 33, 23))
POINTS = np.stack(np.meshgrid(*GRID.axes, indexing="ij")).astype(np.float32)
INNER = np.s_[..., 6:-6, 6:-6, 6:-6]


def random_field(seed, largest_mm):
    field = blur(np.random.default_rng(seed).normal(size=POINTS.shape), 6.0, GRID.spacing)
    return field * np.float32(largest_mm / np.abs(field).max())


def test_linear_fields_compose_and_invert_as_their_matrices():
    first, second = np.eye(3) + np.random.default_rng(0).normal(0, 0.06, (2, 3, 3))

    def field(matrix):
        return apply_affine(matrix, POINTS) - POINTS

    composed = compose(field(second), field(first), GRID)
    np.testing.assert_allclose(composed[INNER], field(second @ first)[INNER], atol=1e-3)
    np.testing.assert_allclose(
        invert(field(first), GRID)[INNER], field(np.linalg.inv(first))[INNER], atol=0.01
    )
    for least in (False, True):
        found = jacobian_determinant(field(first), GRID, least=least)
        np.testing.assert_allclose(found, np.linalg.det(first), rtol=1e-4)


def test_a_fold_between_two_voxels_is_seen_and_undone_where_it_is():
    field = np.zeros_like(POINTS)
    field[0, 15, 16, 11] = 3.0
    assert jacobian_determinant(field, GRID).min() > 0 > jacobian_determinant(field, GRID, least=True).min()
    field[1, 3, 3, 3] = 0.5
    mended = unfold(field, GRID)
    assert jacobian_determinant(mended, GRID, least=True).min() > 0
    np.testing.assert_array_equal(mended[:, :8], field[:, :8])


@pytest.mark.parametrize("seed", range(3))
def test_a_badly_folded_field_becomes_invertible(seed):
    field = random_field(seed, 30.0)
    assert jacobian_determinant(field, GRID).min() < 0
    field = unfold(field, GRID)
    assert jacobian_determinant(field, GRID, least=True).min() > 0
    assert np.abs(compose(field, invert(field, GRID), GRID))[INNER].max() < 0.01


def test_a_fitted_field_interpolates_without_bias_and_does_not_fold():
    parabola = POINTS**2 / 200
    fitted = fit_linear_spline(parabola, GRID)[0, 10:12, 5, 5]
    low, high = GRID.axes[0][10:12]
    assert fitted.mean() == pytest.approx((high**3 - low**3) / (3 * 200 * (high - low)), abs=1e-4)
    # A steep slope that ends abruptly, beside which the adjustment overshoots.
    steep = np.zeros_like(POINTS)
    steep[0] = 20 * (POINTS[0] > 0) - 0.9 * POINTS[0]
    assert jacobian_determinant(steep, GRID).min() > 0
    assert jacobian_determinant(fit_linear_spline(steep, GRID), GRID).min() > 0


def test_points_images_and_volumes_move_alike():
    affine = np.eye(4)
    affine[:3] = np.c_[rotation((10, -20, 5)) * (1.1, 0.9, 1.2), (4, -3, 2)]
    mapping = Diffeomorphism(affine, random_field(0, 5.0), GRID)
    there = mapping.map_points(POINTS)
    np.testing.assert_allclose(mapping.unmap_points(there)[INNER], POINTS[INNER], atol=0.2)

    wide = Grid((-60.0,) * 3, (4.0,) * 3, (31,) * 3)
    positions = np.stack(np.meshgrid(*wide.axes, indexing="ij")).astype(np.float32)
    np.testing.assert_allclose(mapping.to_fixed(positions, wide.affine, GRID), there, atol=0.01)
    back = mapping.to_moving(positions, wide, GRID.affine, GRID.shape)
    np.testing.assert_allclose(back, mapping.unmap_points(POINTS), atol=0.01)

    slopes = np.stack(np.gradient(there, *GRID.spacing, axis=(1, 2, 3)))
    np.testing.assert_allclose(mapping.jacobian(GRID), np.linalg.det(slopes.T).T, atol=1e-3)
