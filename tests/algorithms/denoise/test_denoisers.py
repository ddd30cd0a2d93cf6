"""What every denoiser owes the pipeline, and what sets each apart."""

import numpy as np
import pytest
from skimage.restoration import denoise_nl_means

from mrflow.algorithms.denoise.cartoon import split_cartoon_texture
from mrflow.algorithms.denoise.huber import HuberProblem, denoise_huber
from mrflow.algorithms.denoise.nlm import denoise_nlm
from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.joint.restore import cartoon_scale, denoise_segmic2t
from mrflow.algorithms.numerics import kernel
from mrflow.algorithms.simulate import add_rician_noise

CUBIC, SIGMA = (1.0, 1.0, 1.0), 9.0
# Tubes of three tissues in a scalp, on enough planes for two slabs.
RING = np.digitize(np.hypot(*(np.indices((60, 60, 6))[:2] - 29.5)), [10, 17, 23])
CLEAN, MASK = np.float32([150, 100, 40, 200])[RING], RING < 3
CORE = (np.abs(np.indices(RING.shape)[:2] - 29.5) < 6).all(0)
FIELD = np.broadcast_to(np.linspace(0.7, 1.3, 60, dtype=np.float32)[:, None, None], RING.shape).copy()
SCAN = add_rician_noise(CLEAN * FIELD, sigma=SIGMA)
CORRECTED = SCAN / FIELD

every = pytest.mark.parametrize("method", [denoise_tv, denoise_huber, denoise_nlm, denoise_segmic2t])


def call(method, image=CORRECTED, **options):
    return method(image, **{"sigma": SIGMA, "spacing": CUBIC, "field": FIELD, "mask": MASK} | options)


def run(method, image=CORRECTED, **options):
    """The result, once it has proved smoother than the image."""
    found = call(method, image, **options)
    before, after = (np.median(np.abs(np.diff(a[24:36, 24:36], axis=1))) for a in (image, found))
    assert after < 0.7 * before
    return found


@every
def test_noise_is_removed_from_the_brain_and_the_head_around_it(method):
    found = run(method)
    assert found.dtype == np.float32
    for part in (MASK, ~MASK):
        assert np.linalg.norm((found - CLEAN)[part]) < 0.7 * np.linalg.norm((CORRECTED - CLEAN)[part])


@every
def test_a_field_that_was_not_corrected_is_left_in(method):
    found = run(method, SCAN, field=None)
    for side in (np.s_[:27], np.s_[33:]):
        white = CORE[side]
        assert found[side][white].mean() == pytest.approx((CLEAN * FIELD)[side][white].mean(), rel=0.02)


@every
def test_the_weight_follows_the_noise_level(method):
    assert run(method)[CORE].std() < 0.7 * call(method, sigma=SIGMA / 10)[CORE].std()
    np.testing.assert_array_equal(call(method, sigma=0.0), CORRECTED)
    with pytest.raises(ValueError, match="sigma"):
        call(method, sigma=np.nan)


@every
def test_the_rician_floor_is_removed(method):
    lowered = (run(method, rician=False) - run(method))[RING == 2].mean()
    assert lowered == pytest.approx(SIGMA**2 / (2 * 40), rel=0.3)


@every
def test_units_layout_and_threads_do_not_matter(method, monkeypatch):
    before = CORRECTED.copy()
    monkeypatch.setattr(kernel, "_threads", 1)
    usual = run(method)
    for scale in (2.0**-30, 2.0**30):
        np.testing.assert_allclose(run(method, before * scale, sigma=SIGMA * scale) / scale, usual, atol=0.05)
    np.testing.assert_allclose(run(method, np.asfortranarray(before)), usual, atol=0.05)
    monkeypatch.setattr(kernel, "_threads", 3)
    np.testing.assert_array_equal(run(method), usual)
    np.testing.assert_array_equal(CORRECTED, before)


@every
def test_thick_slices_are_hardly_mixed(method):
    stripes = CLEAN + np.float32([0, 12] * 3)
    found = run(method, add_rician_noise(stripes, sigma=SIGMA), field=None, spacing=(1.0, 1.0, 5.0))
    assert (found[..., 1::2] - found[..., ::2])[~MASK[..., ::2]].mean() > 9


def test_huber_in_slabs_is_the_minimiser_of_the_whole_image():
    problem = HuberProblem(SCAN, FIELD, CUBIC, mu=0.5 * SIGMA, kappa=0.0, epsilon=0.3 * SIGMA)
    found = run(denoise_huber, strength=0.5, knee=0.3, tolerance=1e-3, rician=False)
    np.testing.assert_allclose(found, problem.solve(CORRECTED, 1e-5), atol=0.02 * SIGMA)


def test_nlm_in_slabs_is_scikit_images_on_the_scan_with_its_even_noise():
    expected = denoise_nl_means(SCAN, 5, 2, h=0.6 * SIGMA, sigma=SIGMA) / FIELD
    np.testing.assert_allclose(run(denoise_nlm, strength=0.6, rician=False), expected, atol=0.02 * SIGMA)


def test_the_admm_removes_noise_that_the_cartoon_keeps_beyond_the_outer_classes():
    scale = cartoon_scale(SIGMA / 150, CUBIC)
    cartoon = split_cartoon_texture(CORRECTED, MASK, spacing=CUBIC, scale=scale)[0]
    assert run(denoise_segmic2t, limit=99.0, rician=False)[RING == 2].std() < 0.9 * cartoon[RING == 2].std()


@every
def test_a_bright_lesion_and_a_narrow_sulcus_keep_their_contrast(method):
    image, lesion, sulcus = CORRECTED.copy(), np.s_[29:31, 29:31, 2:4], np.s_[34, 26:34]
    image[lesion] += 150
    image[sulcus] -= 110
    found = run(method, image)
    assert found[lesion].mean() > 270 and found[sulcus].mean() < 65
