"""Algorithm 1 of Keeling 2010."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import keeling
from mrflow.algorithms.bias.surface_coil import estimate_field_surface_coil
from mrflow.algorithms.measures import d2
from mrflow.algorithms.simulate import add_kspace_noise, surface_coil
from mrflow.errors import MrflowWarning, UnusableScanError

# The paper's problem at half its size: nu goes with the fourth power of the side.
HALVED = replace(keeling.PUBLISHED, nu=100 / 16)
TRUE = keeling.phantom()[::2, ::2]


def test_a_piecewise_constant_image_without_noise_comes_back_almost_exactly():
    found = keeling.errors(TRUE, HALVED, noise=0)
    assert max(found.image[0], found.sensitivity[0]) < 0.01
    assert not found.diverged


def test_total_variation_improves_a_noisy_brain_whose_sensitivity_is_found_either_way(phantom):
    true = (phantom.clean * phantom.mask)[:, 6:-6, 40] / 150
    plain, smooth = (keeling.errors(true, replace(HALVED, mu=mu), noise=0.1) for mu in (0, 1e-3))
    assert smooth.inside < 0.8 * plain.inside
    assert (
        max(smooth.sensitivity[0], plain.sensitivity[0])
        < d2(true > 0, surface_coil(true.shape) * (true > 0)) / 3
    )


def test_the_brightest_point_has_a_sensitivity_of_one():
    data = TRUE * surface_coil(TRUE.shape)
    found = replace(HALVED, mu=0, tolerance=0.05).run(data, (1.0, 1.0))
    assert found.sensitivity[data == data.max()].mean() == pytest.approx(1)
    assert found.sensitivity[TRUE > 0].min() < 0.5


def test_the_background_is_masked_even_if_its_noise_is_negative():
    masked = HALVED.mask_data(add_kspace_noise(TRUE, level=0.02))
    assert masked.min() == 0
    assert (masked[TRUE == 0] == 0).mean() > 0.5
    assert masked[TRUE > 0].all()


def test_a_negative_brain_is_refused():
    image = np.linspace(-100, 1, 900, dtype=np.float32).reshape(30, 30)
    with pytest.raises(UnusableScanError, match="zero or negative"):
        estimate_field_surface_coil(image, image < 2, spacing=(2.0, 2.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_that_noise_has_taken_over_warns(phantom, seed):
    true = (phantom.clean * phantom.mask)[:, 6:-6, 40] / 150
    data = add_kspace_noise(true * surface_coil(true.shape), level=0.2, seed=seed)
    with pytest.warns(MrflowWarning, match="diverged"):
        found = replace(HALVED, mu=0, node_spacing=3.0).run(data, (1.0, 1.0))
    assert d2(found.image, true) > d2(data, true)


@pytest.mark.parametrize("index", [34, 40, 46])
def test_a_sound_loop_does_not_warn_of_divergence(phantom, index):
    true = (phantom.clean * phantom.mask)[:, 6:-6, index] / 150
    found = keeling.errors(true, replace(HALVED, mu=0, node_spacing=3.0), noise=0)
    assert found.sensitivity[0] < 0.05 and not found.diverged


def test_a_field_that_has_not_settled_warns(phantom):
    image = phantom.image * surface_coil(phantom.image.shape)
    with pytest.warns(MrflowWarning, match="raise `iterations`"):
        estimate_field_surface_coil(image, phantom.mask, spacing=phantom.spacing, iterations=1)
