"""Total-variation denoising against known clean images, and the claims of Osadebey 2014."""

from functools import partial

import numpy as np
import pytest

from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.measures import mean_squared_error
from mrflow.algorithms.noise.mrf import estimate_noise_mrf
from mrflow.algorithms.numerics.tv import solve_rof
from mrflow.algorithms.simulate import add_rician_noise

CUBIC = (1.0, 1.0, 1.0)
plain_rof = partial(denoise_tv, strength=1.0, restore=0.0, iterations=100, rician=False)


def noisy_constant(value, sigma, shape=(32, 32, 32)):
    return add_rician_noise(np.full(shape, value, np.float32), sigma=sigma)


def flatten(image, **options):
    """Denoise an image that holds only noise, and see that some of it has gone."""
    result = denoise_tv(image, **options)
    assert result.std() < 0.8 * image.std()
    return result


def test_published_settings_solve_rof_with_the_noise_level_as_weight():
    image = noisy_constant(100, 5, (24, 24))
    expected = solve_rof(image, 5.0, spacing=(1.0, 1.0), iterations=100)
    np.testing.assert_allclose(plain_rof(image, sigma=5.0, spacing=(0.8, 0.8)), expected, atol=1e-3)


def test_computed_weight_is_near_the_best_of_a_sweep(phantom):
    # The paper's slices have 1 mm pixels and much air.
    clean, mask = (
        np.pad(np.kron(a[..., 40], np.ones((3, 3), a.dtype)), 20) for a in (phantom.clean, phantom.mask)
    )
    noisy = add_rician_noise(clean, sigma=0.1 * clean.max())
    sigma = estimate_noise_mrf(noisy, mask, spacing=(1.0, 1.0))
    errors = {
        multiple: mean_squared_error(
            plain_rof(noisy, sigma=sigma, spacing=(1.0, 1.0), strength=multiple), clean
        )
        for multiple in (0.1, 0.4, 0.7, 1.0, 1.3, 1.6, 1.9)
    }
    assert errors[1.0] < 1.05 * min(errors.values())
    assert errors[1.0] < min(errors[0.1], errors[1.9], 0.8 * mean_squared_error(noisy, clean))


def test_default_beats_the_noisy_head_and_plain_total_variation(phantom):
    image = add_rician_noise(phantom.clean * phantom.field, sigma=10.0) / phantom.field
    options = {"sigma": 10.0, "spacing": phantom.spacing, "field": phantom.field}
    noisy, plain, default = (
        mean_squared_error(result[phantom.mask], phantom.clean[phantom.mask])
        for result in (image, plain_rof(image, **options, strength=0.4), denoise_tv(image, **options))
    )
    assert default < plain < 0.8 * noisy


def test_thin_sheet_keeps_more_of_its_contrast():
    clean = np.full((21, 40, 40), 40, np.float32)
    clean[9:12] = 100
    image = add_rician_noise(clean, sigma=10)
    plain, default = (
        100 - denoise_tv(image, sigma=10, spacing=CUBIC, restore=r)[9:12].mean() for r in (0, 0.8)
    )
    assert abs(default) < 0.6 * plain


def test_slope_is_not_turned_into_terraces():
    image = add_rician_noise(100 + np.indices((48, 48), np.float32)[0] / 2, sigma=5)
    plain, default = (
        np.mean(np.abs(np.diff(run(image, sigma=5, spacing=(1.0, 1.0)), axis=0)) < 0.05)
        for run in (plain_rof, denoise_tv)
    )
    assert default < 0.1 < 0.3 < plain


@pytest.mark.parametrize("signal", [15, 30, 100])
def test_rician_floor_is_removed(signal):
    image = noisy_constant(signal, 10)
    floor = image.mean() - signal
    assert abs(flatten(image, sigma=10, spacing=CUBIC).mean() - signal) < floor / 4


def test_image_that_is_no_magnitude_keeps_its_negative_values():
    image = noisy_constant(100, 5) - 200
    result = flatten(image, sigma=5, spacing=CUBIC, mask=np.ones(image.shape, bool))
    assert result.mean() == pytest.approx(-100, abs=0.3)


def test_weight_follows_the_field():
    field = np.ones((64, 32, 32), np.float32)
    field[32:] = 0.25
    image = add_rician_noise(200 * field, sigma=4) / field
    result = denoise_tv(image, sigma=4, spacing=CUBIC, field=field)
    near, far = (result[part].std() / image[part].std() for part in (slice(24), slice(40, None)))
    assert far == pytest.approx(near, rel=0.1)
    assert near < 0.35


def test_thick_slices_are_hardly_mixed():
    image = np.zeros((16, 16, 8), np.float32) + np.float32([100, 120] * 4)
    thin, thick = (
        np.abs(denoise_tv(image, sigma=5, spacing=(1.0, 1.0, h), rician=False) - image).mean()
        for h in (1.0, 6.0)
    )
    assert thick < thin / 5


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**30])
def test_units_of_intensity_and_length_do_not_matter(scale):
    image = noisy_constant(20, 5, (12, 14, 16))
    expected = flatten(image, sigma=5, spacing=(1.0, 1.0, 2.0))
    result = denoise_tv(image * scale, sigma=5 * scale, spacing=(3.0, 3.0, 6.0))
    np.testing.assert_allclose(result / scale, expected, atol=0.02)


def test_axis_order_does_not_matter_and_the_input_is_kept():
    image = noisy_constant(100, 5, (12, 14, 16))
    before = image.copy()
    expected = flatten(image, sigma=5, spacing=(1.0, 1.5, 2.0))
    np.testing.assert_allclose(denoise_tv(image.T, sigma=5, spacing=(2.0, 1.5, 1.0)).T, expected, atol=1e-2)
    denoise_tv(image, sigma=5, spacing=CUBIC, strength=0)
    np.testing.assert_array_equal(image, before)


def test_transposed_field_is_read_in_the_images_order():
    image, field = noisy_constant(30, 5, (12, 14, 16)), 0.5 + noisy_constant(0, 1, (12, 14, 16))
    expected = flatten(image, sigma=5, spacing=CUBIC, field=field)
    np.testing.assert_allclose(
        denoise_tv(image.T, sigma=5, spacing=CUBIC, field=field.T).T, expected, atol=1e-2
    )


def test_no_noise_changes_nothing_and_a_bad_level_is_refused():
    image = noisy_constant(100, 5, (8, 8))
    np.testing.assert_array_equal(denoise_tv(image, sigma=0, spacing=(1.0, 1.0)), image)
    flatten(image, sigma=5, spacing=(1.0, 1.0))
    for sigma in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="sigma"):
            denoise_tv(image, sigma=sigma, spacing=(1.0, 1.0))
