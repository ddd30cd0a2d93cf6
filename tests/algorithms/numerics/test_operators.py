"""The shared numerics against SciPy's, and against cases with a known answer."""

import numpy as np
import pytest
from scipy import ndimage

from mrflow.algorithms.numerics import morphology
from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid, uncrop
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import sample_points, warp
from mrflow.algorithms.numerics.separable import apply_separable, blur, coarsen, resize
from mrflow.algorithms.numerics.spline import Spline
from mrflow.errors import UnusableScanError

SPACING = (1.0, 1.5, 2.5)
SHAPE = (21, 18, 13)


@pytest.fixture
def image():
    return np.random.default_rng(0).normal(size=SHAPE).astype(np.float32)


def plane(grid):
    x, y, z = np.ix_(*grid.axes)
    return (1 + 0.5 * x - 0.25 * y + 0.125 * z).astype(np.float32)


@pytest.mark.parametrize("lengths", [(5, 7, 3), (30, 18, 20), (21, 40, 2)])
def test_separable_matrices_equal_einsum(image, lengths):
    rng = np.random.default_rng(1)
    matrices = [rng.normal(size=(new, old)) for new, old in zip(lengths, SHAPE, strict=True)]
    expected = np.einsum("ai,bj,ck,ijk->abc", *matrices, image, optimize=True)
    np.testing.assert_allclose(apply_separable(image, matrices), expected, atol=1e-3)


def test_blur_equals_scipy_with_renormalised_edges(image):
    def gaussian(values):
        return ndimage.gaussian_filter(values, 2.0 / np.array(SPACING), mode="constant", truncate=3.0)

    expected = gaussian(image) / gaussian(np.ones_like(image))
    np.testing.assert_allclose(blur(image, 2.0, SPACING), expected, atol=1e-5)


@pytest.mark.parametrize("reach", [0, 1, 4, 8, 9])
@pytest.mark.parametrize("shape", [(3, 40, 61), (2, 3, 700), (5, 7, 2), (30,)])
def test_a_banded_matrix_on_the_last_axis_equals_its_product(shape, reach):
    rng = np.random.default_rng(reach)
    values = rng.normal(size=shape).astype(np.float32)
    matrix = np.triu(np.tril(rng.normal(size=(shape[-1],) * 2), reach), -reach)
    found = apply_separable(values, [None] * (len(shape) - 1) + [matrix])
    np.testing.assert_allclose(found, values @ matrix.T, atol=2e-5)


def test_shrinking_takes_cell_means_and_never_refines(image):
    expected = image.reshape(7, 3, 9, 2, 13).mean((1, 3))
    np.testing.assert_allclose(resize(image, (7, 9, 13)), expected, atol=1e-5)
    assert coarsen(image, (1.0, 1.5, 4.0), 3.0)[1] == (3.0, 3.0, 4.0)


@pytest.mark.parametrize("order", ["C", "F"])
def test_regridding_keeps_a_plane(order):
    source, target = Grid.of(SHAPE, SPACING), Grid((3.2, 4.1, 5.3), (0.7, 0.9, 1.1), (15, 14, 13))
    found = regrid(np.asarray(plane(source), order=order), source, target)
    np.testing.assert_allclose(found, plane(target), atol=1e-4)


@pytest.mark.parametrize("shape", [(6, 9), (7, 6, 9), (2, 3, 7, 6, 9)])
@pytest.mark.parametrize("axes", [(-1,), (-2,), (-2, -1)])
def test_axes_without_a_matrix_are_left_alone(shape, axes):
    rng = np.random.default_rng(3)
    expected, matrices = rng.normal(size=shape), [None] * len(shape)
    values = expected.copy()
    for axis in axes:
        matrices[axis] = rng.normal(size=(8, shape[axis]))
        expected = np.moveaxis(np.tensordot(matrices[axis], expected, (1, axis)), 0, axis)
    np.testing.assert_allclose(apply_separable(values, matrices), expected, atol=1e-4)


@pytest.mark.parametrize("length", [1, 7, 8, 9, 33])
def test_rows_of_any_length_are_sampled_up_to_the_last_voxel(image, length):
    source = Grid.of(SHAPE, (1.0, 1.0, 1.0))
    points = np.random.default_rng(length).uniform(-5, 30, (3, 40, length))
    points[:, 0] = np.reshape(SHAPE, (3, 1)) - 1
    expected = ndimage.map_coordinates(image, points, order=1, mode="nearest")
    found = sample_points(np.stack([image, -image]), source, points)
    np.testing.assert_allclose(found, [expected, -expected], atol=0.02)


def test_pulling_equals_scipy(image):
    rng = np.random.default_rng(2)
    source, target = Grid.of(SHAPE, SPACING), Grid((-2.0, 1.0, 0.0), (2.0, 2.0, 2.0), (12, 11, 16))
    affine = np.eye(4)
    affine[:3] += 0.1 * rng.normal(size=(3, 4))
    shifts = rng.normal(size=(3, *target.shape)).astype(np.float32)
    points = np.einsum("ab,b...->a...", affine[:3, :3], np.meshgrid(*target.axes, indexing="ij") + shifts)
    points += affine[:3, 3, None, None, None]
    expected = ndimage.map_coordinates(image, (points.T / SPACING).T, order=1, mode="nearest")
    np.testing.assert_allclose(warp(image, source, target, affine, shifts), expected, atol=0.01)
    np.testing.assert_allclose(sample_points(image, source, points), expected, atol=0.01)


def test_distances_equal_scipy_up_to_the_limit(image):
    mask = image > 2.5
    exact = ndimage.distance_transform_edt(~mask, SPACING)
    np.testing.assert_allclose(morphology.distance_to(mask, SPACING, 4.0), np.minimum(exact, 4), atol=1e-4)
    assert np.array_equal(morphology.dilate(mask, 3.0, SPACING), exact <= 3)
    assert np.array_equal(morphology.erode(~mask, 3.0, SPACING), exact > 3)
    assert np.array_equal(morphology.signed_distance(mask, SPACING, 4.0) < 0, mask)


def test_grey_opening_equals_scipy(image):
    expected = ndimage.grey_opening(image, size=(7, 5, 3), mode="nearest")
    np.testing.assert_array_equal(morphology.open_grey(image, 3.0, SPACING), expected)


def test_growth_by_a_cube_equals_scipy(image):
    expected = ndimage.binary_dilation(image > 2.5, np.ones((5, 5, 5)))
    assert np.array_equal(morphology.grow(image > 2.5, 2), expected)


def test_growth_equals_scipy(image):
    seeds, allowed = image > 2.5, image > -0.3
    expected = ndimage.binary_dilation(seeds, iterations=3, mask=allowed)
    assert np.array_equal(morphology.grow_within(seeds, allowed, 6.0, (2.0, 2.0, 2.0)), expected)


def test_growth_reaches_as_far_on_every_axis():
    seeds = np.zeros((15, 15), bool)
    seeds[7, 7] = True
    grown = morphology.grow_within(seeds, np.ones_like(seeds), 6.0, (1.0, 3.0))
    assert bounding_box(grown) == (slice(1, 14), slice(5, 10))


def test_cropping_loses_nothing(image):
    mask = image > 2.8
    box = bounding_box(mask, 1)
    assert np.array_equal(uncrop(crop(image * mask, box), box, SHAPE), image * mask)
    with pytest.raises(UnusableScanError, match="empty"):
        bounding_box(np.zeros(SHAPE, bool))


def test_ramps_rise_and_fall():
    assert ramp(np.arange(5), 1, 3).tolist() == [0, 0, 0.5, 1, 1]
    assert ramp(np.arange(5), 3, 1).tolist() == [1, 1, 0.5, 0, 0]


def test_a_stiff_spline_still_fits_a_quadratic_through_holes(image):
    grid = Grid.of(SHAPE, SPACING)
    spline, values, weights = Spline(grid, 8.0), plane(grid) ** 2 / 100, image > 0
    matrix = spline.gram(weights) + 100 * spline.roughness(3)
    coefficients = np.linalg.solve(matrix, spline.project(weights * values))
    np.testing.assert_allclose(spline.evaluate(coefficients, grid), values, atol=1e-3)
