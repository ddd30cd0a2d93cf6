"""The simulator and the phantom have the properties that other tests take as the truth."""

import numpy as np
import pytest
from scipy import ndimage

from mrflow.algorithms import simulate
from mrflow.algorithms.phantom import make_phantom
from mrflow.io.images.template import load_template


@pytest.mark.parametrize("signal", [0, 3, 30])
def test_rician_noise_has_the_rician_second_moment(signal):
    noisy = simulate.add_rician_noise(np.full((400, 400), signal, np.float32), sigma=3)
    assert np.mean(noisy**2) - signal**2 == pytest.approx(18, rel=0.08)


def test_kspace_noise_is_the_papers_equation():
    image = np.random.default_rng(1).random((16, 16), np.float32)
    transform = np.fft.fft2(image)
    transform += 0.1 / 16 * np.linalg.norm(transform) * np.random.default_rng(4).standard_normal((16, 16))
    noisy = simulate.add_kspace_noise(image, level=0.1, seed=4)
    np.testing.assert_allclose(noisy, np.fft.ifft2(transform).real, atol=1e-5)


def test_field_has_its_span_in_the_mask_and_is_positive_outside():
    mask = np.zeros((40, 40, 40), bool)
    mask[15:25, 15:25, 15:25] = True
    field = simulate.smooth_field(mask.shape, span=1.0, mask=mask)
    assert (field[mask].min(), field[mask].max()) == pytest.approx((0.5, 1.5))
    assert field.min() > 0
    with pytest.raises(ValueError, match="span"):
        simulate.smooth_field(mask.shape, span=2.0)


def test_coil_follows_its_formula():
    assert simulate.surface_coil((1, 1, 1), centre=(0.5, 0.5, 1.5), falloff=3).item() == pytest.approx(1 / 8)


def test_phantom_is_consistent_with_its_truth(phantom):
    np.testing.assert_allclose(phantom.fractions.sum(0), phantom.mask, atol=1e-5)
    assert 1200 < phantom.mask.sum() * 27 / 1000 < 1700
    inner = ndimage.binary_erosion(phantom.mask, iterations=2)
    mixed = np.tensordot([105, 150, 40], phantom.fractions, 1)
    np.testing.assert_allclose(phantom.clean[inner], mixed[inner], atol=0.1)
    assert (phantom.image - phantom.clean * phantom.field)[inner].std() == pytest.approx(4.5, rel=0.03)


def test_phantom_keeps_its_anatomy_on_another_grid_and_contrast(phantom):
    thick = make_phantom(load_template(), spacing=(3.0, 3.0, 6.0), contrast="T2w")
    np.testing.assert_allclose(
        2 * thick.fractions[:2].sum((1, 2, 3)), phantom.fractions[:2].sum((1, 2, 3)), 0.02
    )
    gm, wm, csf = (np.median(thick.clean[thick.labels == label]) for label in (1, 2, 3))
    assert wm < gm < csf
