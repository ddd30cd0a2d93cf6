"""The noise estimators against known levels, and where they must refuse."""

from functools import partial

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage, stats

from mrflow.algorithms.noise.background import estimate_noise_background
from mrflow.algorithms.noise.mrf import clique_energy, estimate_noise_mrf
from mrflow.algorithms.noise.rician import rician_variance
from mrflow.algorithms.noise.wavelet import estimate_noise_wavelet
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.errors import MethodError, MrflowWarning, UnusableScanError

pytestmark = pytest.mark.filterwarnings("error")


def wavelet(image, mask, *, spacing):
    return estimate_noise_wavelet(image, mask)


IN_BRAIN = {"wavelet": wavelet, "mrf": estimate_noise_mrf}
IN_AIR = {"background": estimate_noise_background, "mrf-air": partial(estimate_noise_mrf, background=True)}


def each(estimators):
    return pytest.mark.parametrize("estimate", estimators.values(), ids=estimators)


def make_ball(ndim=3):
    """Shells of three tissues in air, with the mask and the spacing."""
    side = 80 if ndim == 3 else 640
    radius = np.linalg.norm(np.indices((side,) * ndim) / side - 0.5, axis=0)
    clean = np.select([radius < 0.2, radius < 0.28, radius < 0.32], [150, 105, 40]).astype(np.float32)
    return clean, clean > 0, (240 / side,) * ndim


CLEAN, MASK, SPACING = make_ball()
NOISY = add_rician_noise(CLEAN, sigma=6.0)


@each(IN_BRAIN | IN_AIR)
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("sigma", [1.5, 7.5, 13.5])
def test_level_is_within_a_tenth(estimate, ndim, sigma):
    clean, mask, spacing = make_ball(ndim)
    image = add_rician_noise(clean, sigma=sigma)
    assert estimate(image, mask, spacing=spacing) == pytest.approx(sigma, rel=0.1)


@each(IN_BRAIN | IN_AIR)
def test_level_of_a_head_with_a_field(estimate, phantom):
    found = estimate(phantom.image, phantom.mask, spacing=phantom.spacing)
    # Voxels of 3 mm leave little that is flat, so anatomy adds to the level.
    assert found == pytest.approx(phantom.sigma, rel=0.15)


@each(IN_BRAIN | IN_AIR)
def test_level_follows_rescaling_and_survives_flips(estimate):
    level = estimate(NOISY, MASK, spacing=SPACING)
    assert level == pytest.approx(6, rel=0.1)
    for scale in (2.0**-40, 2.0**30):
        assert estimate(NOISY * scale, MASK, spacing=SPACING) / scale == pytest.approx(level, rel=1e-3)
    assert estimate(NOISY[::-1].T, MASK[::-1].T, spacing=SPACING) == pytest.approx(level, rel=0.06)


@each(IN_BRAIN)
@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: image * MASK,
        np.rint,
        lambda image: np.minimum(image, 145),
        lambda image: np.where(CLEAN == 150, 150, image),
        lambda image: np.where(CLEAN == 150, np.linspace(140, 160, 80, dtype=np.float32), image),
        lambda image: image - 300,
        lambda image: (
            image * np.random.default_rng(0).choice(np.float32([1, 100]), image.shape, p=[0.999, 0.001])
        ),
    ],
    ids=["stripped", "integers", "clipped", "flattened", "painted", "negative", "spikes"],
)
def test_level_in_the_brain_survives(estimate, spoil):
    assert estimate(spoil(NOISY), MASK, spacing=SPACING) == pytest.approx(6, rel=0.1)


@each(IN_BRAIN)
def test_noise_free_image_has_a_small_positive_level(estimate):
    assert 0 < estimate(CLEAN, MASK, spacing=SPACING) < estimate(NOISY, MASK, spacing=SPACING) / 60


@each(IN_BRAIN | IN_AIR)
def test_empty_or_tiny_mask_is_refused(estimate):
    mask = np.zeros_like(MASK)
    with pytest.raises(UnusableScanError, match="mask is empty"):
        estimate(NOISY, mask, spacing=SPACING)
    mask[38:43, 38:43, 40] = True
    with pytest.raises(MethodError, match="too few voxels"):
        estimate(NOISY, mask, spacing=SPACING)


@each(IN_BRAIN)
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_values_that_are_not_finite_are_refused(estimate, value):
    with pytest.raises(ValueError, match="NaN or infinite"):
        estimate(np.where(CLEAN == 40, value, NOISY), MASK, spacing=SPACING)


def test_wavelet_allows_for_correlated_noise():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(CLEAN.shape), (0.6, 0.5, 0))
    image = (CLEAN + 4 * noise / noise.std()).astype(np.float32)
    assert estimate_noise_wavelet(image, MASK) == pytest.approx(4, rel=0.1)
    assert estimate_noise_wavelet(image, MASK, correlated=False) < 3


def test_wavelet_allows_for_weak_signal():
    image = add_rician_noise(np.full((80, 80, 80), 15, np.float32), sigma=10)
    assert image.std() < 8.6
    assert estimate_noise_wavelet(image, image > 0) == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("signal", [0.0, 1.0, 2.5, 10.0])
def test_rician_variance_matches_scipy(signal):
    mean, variance = stats.rice.stats(signal)
    assert rician_variance(mean) == pytest.approx(variance, rel=1e-3)


def test_air_is_found_beside_defacing_and_a_ghost():
    ghost = 0.1 * np.roll(CLEAN, 40, axis=1)
    image = add_rician_noise(CLEAN + ghost, sigma=6.0)
    image[:14] = 0
    assert estimate_noise_background(image, MASK, spacing=SPACING) == pytest.approx(6, rel=0.03)


def with_air(air):
    return np.where(MASK, NOISY, air).astype(np.float32)


@each(IN_AIR)
@pytest.mark.parametrize(
    ("air", "cause"),
    [
        (0, "air is zero"),
        (NOISY + 140, "too little dark air"),
        (np.hypot(NOISY, np.hypot(NOISY[::-1], NOISY[:, ::-1])), "not Rayleigh"),
        (NOISY / 5, "scaled or filtered"),
    ],
    ids=["zeroed", "bright", "coils", "suppressed"],
)
def test_unusable_air_is_refused_with_another_method(estimate, air, cause):
    with pytest.raises(MethodError, match=f"{cause}.*--noise wavelet"):
        estimate(with_air(air), MASK, spacing=SPACING)


def test_air_that_disagrees_with_the_brain_warns():
    with pytest.warns(MrflowWarning, match="in the air but"):
        assert estimate_noise_background(with_air(NOISY / 2), MASK, spacing=SPACING) == pytest.approx(3, 0.03)


def test_clique_energy_of_a_ramp_leaves_out_thick_slices():
    ramp = np.tensordot([1, 3, 50], np.indices((4, 4, 4)), 1).astype(np.float32)
    energy = partial(clique_energy, ramp, ramp >= 0, cliques="all", background=False)
    assert energy(spacing=(1, 1, 1)) == 18
    assert energy(spacing=(1, 1, 5)) == 2


def test_all_cliques_warn_where_anatomy_swamps_the_noise(phantom):
    with pytest.warns(MrflowWarning, match="flattest"):
        level = estimate_noise_mrf(phantom.image, phantom.mask, spacing=phantom.spacing, cliques="all")
    assert level > 1.5 * phantom.sigma


def test_given_constants_replace_the_calibrated_law():
    energy = clique_energy(NOISY, MASK, spacing=SPACING, cliques="flat", background=False)
    assert estimate_noise_mrf(NOISY, MASK, spacing=SPACING, a=2.0) == pytest.approx(energy / 2)
    with pytest.raises(MethodError, match="--noise wavelet"):
        estimate_noise_mrf(NOISY, MASK, spacing=SPACING, a=-1.67, b=-0.6764, c=1.053)


@each(IN_BRAIN | IN_AIR)
def test_brainweb_with_five_percent_noise(estimate, shared_data):
    stem = "sub-n5rf40/anat/sub-n5rf40"
    image, mask = (
        nb.load(shared_data / "brainweb" / name).get_fdata(dtype=np.float32)
        for name in (f"{stem}_T1w.nii.gz", f"derivatives/masks/{stem}_desc-brain_mask.nii.gz")
    )
    assert estimate(image, mask > 0, spacing=(1.0, 1.0, 1.0)) == pytest.approx(7.5, rel=0.03)
