"""Resampling keeps positions and volumes, and does not alias."""

import numpy as np
import pytest
from nibabel.affines import from_matvec

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.registration import resample as module
from mrflow.algorithms.registration.parcels import find_cut_off, fit_parcels
from mrflow.algorithms.registration.resample import resample
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine

GRID = Grid((-40.0,) * 3, (2.0,) * 3, (41,) * 3)
IDENTITY = Diffeomorphism(np.eye(4), np.zeros((3, *GRID.shape), np.float32), GRID)


def cube(mm, side_mm, angles=(0, 0, 0)):
    """The affine, the shape and the voxels' positions of a cube around the origin."""
    shape, matrix = (round(side_mm / mm),) * 3, rotation(angles) * mm
    affine = from_matvec(matrix, -matrix @ (np.array(shape) - 1) / 2)
    return affine, shape, apply_affine(affine, np.indices(shape))


WARP = Diffeomorphism(
    from_matvec(rotation((5, 10, -15)) * 0.9, (1, -2, 1)), 3 * np.sin(cube(2, 82)[2] / 7), GRID
)


@pytest.mark.parametrize(("source_mm", "target_mm"), [(1, 2), (1, 3), (0.5, 1), (0.5, 2), (0.7, 2)])
def test_stripes_too_fine_for_the_target_vanish(source_mm, target_mm):
    affine, shape, _ = cube(source_mm, 36)
    stripes = np.indices(shape, np.float32)[:1] % 2
    (moved,) = resample(stripes, affine, *cube(target_mm, 24, (0, 0, 3))[:2], IDENTITY)
    assert np.abs(moved - 0.5).max() < 0.08


@pytest.mark.parametrize(("source_mm", "target_mm"), [(1, 1), (0.7, 2), (3, 1), (1, 2.5)])
def test_positions_and_volumes_are_kept(source_mm, target_mm, monkeypatch):
    monkeypatch.setattr(module, "_SLAB_SAMPLES", 20_000)
    affine, _, points = cube(source_mm, 66, (20, 0, 10))
    ball = np.linalg.norm(points, axis=0) < 9
    target, shape, there = cube(target_mm, 30, (0, 15, 0))
    *position, plain, modulated = resample(
        np.stack([*points, ball]), affine, target, shape, WARP, modulated=[3]
    )
    np.testing.assert_allclose(position, WARP.map_points(there), atol=0.05)
    native = ball.sum() * source_mm**3
    assert modulated.sum() * target_mm**3 == pytest.approx(native, rel=0.003)
    assert plain.sum() * target_mm**3 < 0.8 * native


def test_nothing_is_invented_beyond_the_field_of_view():
    affine, shape, _ = cube(1, 10)
    (moved,) = resample(np.ones((1, *shape), np.float32), affine, *cube(1, 20)[:2])
    assert moved.sum() == pytest.approx(1000, rel=1e-4) and moved[:5].max() < 1e-3


def test_a_parcel_spreads_to_grey_matter_nearby_but_not_to_another_part_of_the_brain():
    affine, _, (x, _, z) = cube(1, 30)
    labels = ((z > 0) * np.where(x < 0, 1035, 2) * (np.abs(x) > 2)).astype(np.uint16)
    options = {"affine": affine, "transform": IDENTITY, "labels": labels, "labels_affine": affine}
    grey, cortex = z < 10, np.where(x < 1, 3, 42)

    found = fit_parcels(grey, **options)
    assert not found[~grey | (z < -4)].any()
    np.testing.assert_array_equal(found[grey & (z > -3)], np.where(x < 0, 1035, 2)[grey & (z > -3)])
    found = fit_parcels(grey, **options, regions=np.where(z < -1, 8, cortex))
    assert not found[z < -1].any()
    np.testing.assert_array_equal(found[grey & (z > -1)], np.where(x < 1, 1035, 2)[grey & (z > -1)])


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("width", "expected"), [(5, set()), (12, {1, 2})])
def test_parcels_next_to_a_cut_are_lost_although_the_warp_keeps_them_inside(axis, direction, width, expected):
    affine, shape, _ = cube(2, 60)
    labels = np.zeros(shape, np.uint16)
    planes = np.moveaxis(labels, axis, 0)[::direction, 8 : 8 + width, 8 : 8 + width]
    planes[:3], planes[3:8], planes[8:20] = 1, 2, 3
    assert (
        find_cut_off(labels, affine=affine, transform=IDENTITY, labels=labels, labels_affine=affine)
        == expected
    )
