"""The field of Azzouz 2021."""

import numpy as np
import pytest
from scipy.interpolate import lagrange

from benchmarks.papers.azzouz import PUBLISHED
from mrflow.algorithms.bias.hypersurface import (
    estimate_field_hypersurface,
    fit_hypersurface,
    lagrange_matrix,
    sample_field,
)
from mrflow.algorithms.measures import coefficient_of_variation
from mrflow.algorithms.simulate import smooth_field
from mrflow.errors import MethodError, MrflowWarning


def test_each_patch_is_the_lagrange_polynomial_of_the_nearest_nodes():
    heights = np.random.default_rng(0).random(7)
    for first, positions in ((0, np.linspace(0, 2, 9)), (2, np.linspace(3, 4, 5)), (3, np.linspace(4, 6, 9))):
        expected = lagrange(np.arange(first, first + 4), heights[first : first + 4])(positions)
        np.testing.assert_allclose(lagrange_matrix(7, positions, 3) @ heights, expected, atol=1e-9)


def test_the_surface_through_the_most_certain_voxels_restores_a_cubic():
    x, y, z = np.indices((21, 16, 16)) / 20
    true = (x**3 - x * y * z + y**2 * z).astype(np.float32)
    certainty = np.full_like(true, 0.8)
    certainty[::5, ::5, ::5] = 1
    values = np.where(certainty == 1, true, 9)
    surface = fit_hypersurface(values, certainty, (2.0,) * 3, control_spacing=10, degree=3, controls="voxel")
    np.testing.assert_allclose(surface, true, atol=1e-5)


def test_a_voxel_is_compared_with_its_own_tissue_alone():
    """Equations 7 and 8."""
    image = np.float32([[10, 20, 60, 500, 700]])
    labels, certainty = np.uint8([[1, 1, 1, 3, 3]]), np.float32([[0.9, 1, 0.7, 1, 0.9]])
    logarithm, precision = sample_field(image, labels, certainty, threshold=0.775, reference="voxel")
    np.testing.assert_allclose(np.exp(logarithm), [[15 / 30, 1, 1, 1, 1]], rtol=1e-5)
    assert (precision > 0).tolist() == [[True, True, False, True, True]]


@pytest.mark.parametrize("options", [PUBLISHED, {}], ids=["published", "defaults"])
def test_correcting_a_strong_field_lowers_the_variation_of_grey_and_white_matter(phantom, options):
    true = smooth_field(phantom.mask.shape, span=0.7, mask=phantom.mask)
    image = phantom.image / phantom.field * true
    field = estimate_field_hypersurface(image, phantom.mask, spacing=phantom.spacing, **options)
    for tissue in (phantom.labels == 1, phantom.labels == 2):
        assert coefficient_of_variation(image / field, tissue) < 0.85 * coefficient_of_variation(
            image, tissue
        )
    # The certain voxels' own values would lower it too, so the surface is held to the truth without them.
    surface = estimate_field_hypersurface(
        image, phantom.mask, spacing=phantom.spacing, **options | {"keep_certain": False}
    )
    assert np.corrcoef(surface[phantom.mask], true[phantom.mask])[0, 1] > 0.7


def test_a_threshold_that_no_voxel_passes_is_refused(phantom):
    with pytest.raises(MethodError, match="Lower `threshold`"):
        estimate_field_hypersurface(
            phantom.image, phantom.mask, spacing=phantom.spacing, threshold=1, parts=5
        )


def test_a_field_that_has_not_settled_warns(phantom):
    image = phantom.image * np.geomspace(1, 30, phantom.image.shape[2], dtype=np.float32)
    with pytest.warns(MrflowWarning, match="raise `passes`"):
        estimate_field_hypersurface(image, phantom.mask, spacing=phantom.spacing, passes=2, parts=50)
