"""The diffeomorphic registration recovers known deformations."""

import numpy as np
import pytest

from mrflow.algorithms import dice
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import get_threads, set_threads
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.diffeomorphic import register, register_symmetric
from mrflow.algorithms.registration.fields import jacobian_determinant

GRID = Grid((-23.5,) * 3, (1.0,) * 3, (48,) * 3)
GRIDS = {"fixed_grid": GRID, "moving_grid": GRID}
POINTS = np.stack(np.meshgrid(*GRID.axes, indexing="ij")).astype(np.float32)
RADIUS = np.linalg.norm(POINTS, axis=0)
NOISE = blur(np.random.default_rng(0).normal(size=GRID.shape), 2.0, GRID.spacing)
TEXTURE = 0.7 + 0.3 * np.tanh(NOISE / NOISE.std())
SHIFTS = 2.5 * np.sin(np.roll(POINTS, 1, 0) / 9)
DEFORMED = warp(TEXTURE, GRID, GRID, np.eye(4), SHIFTS)


def error_mm(mapping, where=RADIUS < 18):
    return np.linalg.norm(mapping.map_points(POINTS) - POINTS - SHIFTS, axis=0)[where].mean()


def test_a_known_warp_is_found_whatever_the_brightness():
    assert np.linalg.norm(SHIFTS, axis=0)[RADIUS < 18].mean() > 2
    assert error_mm(register(DEFORMED, TEXTURE * np.exp(POINTS[0] / 60) * 2, **GRIDS)) < 0.3


def test_a_cavity_grows_fivefold_without_a_fold():
    small, large = (np.clip(RADIUS - radius + 0.5, 0.2, 1).astype(np.float32) for radius in (7, 12))
    found = register(small, large, **GRIDS)
    assert dice(found.to_fixed(large, GRID.affine, GRID) < 0.6, small < 0.6) > 0.9
    assert jacobian_determinant(found.displacement, found.grid, least=True).min() > 0


def test_what_has_no_weight_does_not_pull():
    lesion = RADIUS < 7
    damaged = np.where(lesion, np.roll(TEXTURE, 3, 0), TEXTURE)
    masked = register(DEFORMED, damaged, **GRIDS, moving_weight=(RADIUS > 9).astype(np.float32))
    assert error_mm(masked, lesion) < 0.5 * error_mm(register(DEFORMED, damaged, **GRIDS), lesion)


def test_threads_do_not_change_the_result():
    before, fields = get_threads(), []
    for count in (1, 3):
        set_threads(count)
        fields.append(register(DEFORMED, TEXTURE, **GRIDS).inverse_displacement)
    set_threads(before)
    np.testing.assert_array_equal(*fields)


def test_the_symmetric_registration_favours_neither_image():
    to_first, to_second = register_symmetric(DEFORMED, TEXTURE, grid=GRID)
    found = to_second.map_points(to_first.unmap_points(POINTS))
    assert np.linalg.norm(found - POINTS - SHIFTS, axis=0)[RADIUS < 18].mean() == pytest.approx(0, abs=0.3)
    swapped = register_symmetric(TEXTURE, DEFORMED, grid=GRID)
    np.testing.assert_array_equal(swapped[1].displacement, to_first.displacement)
