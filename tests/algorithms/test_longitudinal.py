"""Change between visits, on phantoms with a known loss."""

from dataclasses import replace

import numpy as np
import pytest

from mrflow.algorithms import make_phantom
from mrflow.algorithms.longitudinal.align import align_visits
from mrflow.algorithms.longitudinal.bias import bias_differences
from mrflow.algorithms.longitudinal.change import measure_change
from mrflow.algorithms.longitudinal.reference import nearest_voxels
from mrflow.algorithms.longitudinal.simulate import displace, simulate_loss
from mrflow.algorithms.longitudinal.visit import Visit
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import dilate
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.simulate import add_rician_noise, smooth_field
from mrflow.errors import UnusableScanError
from mrflow.io import load_template

SPACING = (2.5,) * 3
VENTRICLE = 4


@pytest.fixture(scope="module")
def head():
    return make_phantom(load_template(), spacing=SPACING)


@pytest.fixture(scope="module")
def ball(head):
    """A region of 30 mm radius around the ventricles."""
    offsets = np.indices(head.mask.shape).T - np.argwhere(head.mask).mean(0) - (0, 0, 4)
    return np.linalg.norm(offsets, axis=-1).T * SPACING[0] < 30


@pytest.fixture(scope="module")
def scan(head, ball):
    """A function that scans the head, or a changed image of it, with noise and a field of its own."""

    def acquire(seed, clean=head.clean, *, angles=(0, 0, 0), size=1.0, outline=None):
        images = np.stack([clean, head.mask, *head.fractions, ball], dtype=np.float32)
        grid, pose = Grid.of(clean.shape, SPACING), np.eye(4)
        pose[:3, :3] = rotation(np.add(angles, 2 * seed)) / size
        pose[:3, 3] = (np.eye(3) - pose[:3, :3]) @ grid.corners.mean(0) + 0.7
        image, mask, *fractions, region = warp(images, grid, grid, pose)
        mask = mask > 0.5 if outline is None else dilate(mask > 0.5, outline, SPACING)
        field = smooth_field(mask.shape, span=0.2, mask=mask, seed=seed)
        image = add_rician_noise(image * field, sigma=1.5, seed=seed) * (1 if outline is None else mask)
        tissues = (np.argmax(fractions, 0) + 1) * mask
        stripped = outline is not None
        return Visit.of(image, tissues, VENTRICLE * (region > 0.5), spacing=SPACING, is_stripped=stripped)

    return acquire


@pytest.fixture(scope="module")
def visits(head, ball, scan):
    """A baseline, the brain 3 % smaller, and the same with the ball 6 % larger."""
    smaller = simulate_loss(head.clean, head.mask, spacing=SPACING, loss=0.03, reach_mm=3)
    swollen = simulate_loss(smaller, dilate(ball, 5, SPACING), spacing=SPACING, loss=-0.06, reach_mm=12)
    return scan(1), scan(2, smaller), scan(3, swollen)


def measure(*visits):
    reference, comparisons = align_visits(visits)
    change = measure_change(reference)
    return [change.percent(n) for n in range(len(reference.images))], comparisons


@pytest.fixture(scope="module")
def pair(visits):
    return measure(*visits[:2])


def test_an_even_loss_inside_the_skull_is_found(pair):
    (_, change), (_, comparison) = pair
    assert change["brain"] == pytest.approx(-3, abs=0.3)
    assert comparison.scale_drift_percent == pytest.approx(0, abs=0.25)
    assert comparison.warnings == []
    assert "hippocampus" not in change


def test_swapping_the_visits_gives_the_inverse(visits, pair):
    (_, back), _ = measure(visits[1], visits[0])
    for name, forth in pair[0][1].items():
        assert (1 + forth / 100) * (1 + back[name] / 100) == pytest.approx(1, abs=2e-5)


def test_a_local_change_is_found_and_three_visits_add_up(visits, pair):
    (_, second, third), _ = measure(*visits)
    (_, last_step), _ = measure(*visits[1:])
    # The ball ends in featureless white matter, where no method sees all of it. An affine alone finds 0.3.
    assert last_step["ventricles"] == pytest.approx(6, rel=0.25)
    for name, first_step in pair[0][1].items():
        assert second[name] == pytest.approx(first_step, abs=0.15)
        both = (1 + first_step / 100) * (1 + last_step[name] / 100)
        assert third[name] == pytest.approx(100 * (both - 1), abs=0.15)


def test_a_scanners_drift_and_a_turned_head_are_no_change(scan, visits):
    (_, change), (_, comparison) = measure(visits[0], scan(2, angles=(22, -8, 8), size=1.01))
    assert change["brain"] == pytest.approx(0, abs=0.25)
    assert comparison.scale_drift_percent == pytest.approx(3.03, abs=0.25)
    assert ["skull's volume differs" in warning for warning in comparison.warnings] == [True]


def test_the_outline_of_a_stripped_scan_is_no_change(scan):
    (_, change), (_, comparison) = measure(scan(1, outline=0), scan(2, outline=3, size=0.99))
    assert change["brain"] == pytest.approx(-2.97, abs=0.3)
    assert comparison.scale_drift_percent is None


@pytest.mark.parametrize("loss", [-0.15, 0.15])
def test_a_change_deep_in_a_stripped_brain_does_not_move_its_outline(head, ball, scan, loss):
    changed = simulate_loss(head.clean, ball, spacing=SPACING, loss=loss, reach_mm=12)
    reference, _ = align_visits([scan(1, outline=0), scan(2, changed, outline=0)])
    first, second = np.linalg.det(reference.stretches)
    assert second / first == pytest.approx(1, abs=0.002)


def test_another_person_is_left_out_and_changes_nothing(head, scan, visits, pair):
    folds = blur(np.random.default_rng(0).standard_normal((3, *head.mask.shape)), 8, SPACING)
    stranger = scan(3, displace(head.clean, 6 * folds / folds.std(), SPACING))
    changes, comparisons = measure(visits[0], stranger, visits[1])
    assert [comparison.is_measured for comparison in comparisons] == [True, False, True]
    assert "two different people" in comparisons[1].warnings[0]
    assert changes == pair[0]
    assert align_visits([visits[0], stranger])[0] is None


def test_other_voxels_contrast_and_stripping_are_named(scan, visits):
    other = scan(2, outline=3)
    grid = Grid.of(other.image[::2].shape, (5.0, 2.5, 2.5))
    other = replace(other, image=other.image[::2] ** 1.5, tissues=other.tissues[::2], regions=None, grid=grid)
    reference, (_, comparison) = align_visits([visits[0], other])
    for cause in ("voxel size is 5 x 2.5 x 2.5", "another protocol", "skull-stripped"):
        assert cause in " ".join(comparison.warnings)
    assert not reference.regions.any()


def test_one_stripped_visit_is_named_for_every_change_that_keeps_its_drift(scan, visits):
    _, (_, *later) = align_visits([*visits[:2], scan(3, outline=3)])
    assert all("drift was not taken out" in " ".join(comparison.warnings) for comparison in later)


def test_the_difference_in_bias_field_is_shared_out(head):
    fields = bias_differences(
        [head.clean, 3 * head.clean * head.field], head.mask, Grid.of(head.mask.shape, SPACING), 12.0
    )
    np.testing.assert_allclose((fields[1] / fields[0] / head.field)[head.mask], 3, rtol=0.02)
    np.testing.assert_allclose((fields[0] * fields[1])[head.mask], 1, rtol=1e-3)


def test_nearest_voxels_are_those_that_warp_interpolates_around():
    rng = np.random.default_rng(0)
    source, target = Grid((1.0, -2.0, 0.0), (1.0, 2.0, 1.5), (9, 8, 7)), Grid.of((6, 6, 6), (2.0,) * 3)
    matrix, shifts = np.eye(4), rng.uniform(-1, 1, (3, *target.shape)).astype(np.float32)
    matrix[:3, :3] = rotation((10, 20, -5))
    found = np.unravel_index(nearest_voxels(source, target, matrix, shifts), source.shape)
    exact = warp(np.indices(source.shape, np.float32), source, target, matrix, shifts)
    assert np.abs(found - exact).max() <= 0.5


def test_a_simulated_loss_has_its_size(ball):
    soft = blur(ball, 2, SPACING)
    shrunk = simulate_loss(soft, dilate(ball, 7, SPACING), spacing=SPACING, loss=0.05)
    assert shrunk.sum() / soft.sum() == pytest.approx(0.95, abs=0.002)


def test_labels_without_white_matter_are_refused(head):
    with pytest.raises(UnusableScanError, match="no white matter"):
        Visit.of(head.image, head.mask.astype(np.uint8), None, spacing=SPACING, is_stripped=False)


@pytest.mark.parametrize("loss", [-0.2, -0.03, 0.03, 0.2])
@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (1.5, 1.2, 1.5)])
def test_a_simulated_loss_has_its_size_in_thin_parts_far_from_the_centre(loss, spacing):
    horns = np.zeros((110, 40, 30), bool)
    horns[14:17, 12:28, 10:20] = horns[-17:-14, 12:28, 10:20] = True
    soft = blur(horns, spacing[0], spacing)
    changed = simulate_loss(soft, soft > 0.03, spacing=spacing, loss=loss, reach_mm=8)
    assert 1 - changed.sum() / soft.sum() == pytest.approx(loss, rel=0.05)
