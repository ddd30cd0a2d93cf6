"""What all methods of Antonelli 2025 and Moreno 2014 owe their callers."""

import numpy as np
import pytest

from benchmarks.brainweb import field_error, tissue_dice
from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.denoise.cartoon import split_cartoon_texture
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.numerics import kernel
from mrflow.algorithms.numerics.kmeans import kmeans, nearest_centre
from mrflow.algorithms.segment.convex import segment_convex
from mrflow.algorithms.segment.mico import segment_mico
from mrflow.algorithms.segment.segmic2t import segment_segmic2t
from mrflow.algorithms.segment.tvmico import segment_tvmico
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.errors import MethodError, UnusableScanError

FIELDS = [estimate_field_mico, estimate_field_segmic2t]
SEGMENTERS = [segment_convex, segment_mico, segment_segmic2t, segment_tvmico]
PLANE = (1.0, 1.0)


@pytest.fixture(scope="module")
def plane(phantom):
    return (phantom.image / phantom.field)[..., 38], phantom.mask[..., 38]


def problem(method, depth=()):
    """Tissues and their scan, spoilt by what the method's own step is for: noise, or a cubic field."""
    x, y, *_ = np.indices((72, 72, *depth))
    true = (x // 9 + y // 12) % 3
    field = np.float32(1 + 0.2 * ((x / 35.5 - 1) ** 3 - (y / 35.5 - 1) ** 3))
    field, sigma = (np.ones_like(field), 13.0) if method in (segment_convex, segment_tvmico) else (field, 3.0)
    return add_rician_noise(np.float32([45, 110, 150])[true] * field, sigma=sigma), x + y > 10, true, field


def solve(method, image, mask, true, field):
    """The method's result, once it has proved better than the start that its solver was given."""
    spacing = (1.0,) * image.ndim
    found = method(image, mask, spacing=spacing)
    if method in FIELDS:
        start = estimate_field_segmic2t(image, mask, spacing=spacing, iterations=0)
        assert field_error(found, field, mask) < field_error(start, field, mask) / 2
        return found
    start, share = image, 0.7
    if method is segment_segmic2t:
        # One run of the ADMM removes only a little of a field.
        start, share = split_cartoon_texture(image, mask, spacing=spacing, scale=0.8)[0], 0.95
    clustered = nearest_centre(start, kmeans(start[mask], 3))
    assert (found.labels != true + 1)[mask].sum() < share * (clustered != true)[mask].sum()
    return found.fractions


@pytest.mark.parametrize("method", FIELDS)
def test_more_of_a_heads_field_is_removed_than_by_its_trend(method, phantom):
    field = method(phantom.image, phantom.mask, spacing=phantom.spacing)
    assert field.dtype == np.float32 and field.min() > 0
    trend = estimate_field_segmic2t(phantom.image, phantom.mask, spacing=phantom.spacing, iterations=0)
    errors = [field_error(f, phantom.field, phantom.mask) for f in (field, np.ones_like(field), trend)]
    assert errors[0] < min(errors[1] / 2, errors[2])


@pytest.mark.parametrize("method", SEGMENTERS)
def test_tissues_are_found_in_a_volume(method, phantom):
    _, mask, *_ = volume = problem(method, (4,))
    np.testing.assert_allclose(solve(method, *volume).sum(0), mask, atol=1e-6)
    found = name_tissues(method(phantom.image / phantom.field, phantom.mask, spacing=phantom.spacing))
    assert min(tissue_dice(found.labels, phantom.labels)) > 0.88
    assert found.means[:2] == pytest.approx([105, 150], rel=0.05)


def test_the_cartoon_filter_makes_segmic2t_beat_mico_in_noise():
    image, mask, true, _ = problem(segment_convex)
    ours, plain = (
        (m(image, mask, spacing=PLANE).labels != true + 1)[mask].sum()
        for m in (segment_segmic2t, segment_mico)
    )
    assert ours < 0.7 * plain


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_neither_the_unit_nor_the_head_around_the_mask_matters(method):
    image, mask, *truth = problem(method)
    usual = solve(method, image, mask, *truth)
    for changed in (image * np.float32(1e-9), image * np.float32(1e9), image * mask):
        assert np.abs(solve(method, changed, mask, *truth) - usual).mean() < 1e-3


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_flips_and_spikes_matter_little(method):
    image, mask, *truth = volume = problem(method, (4,))
    usual = solve(method, *volume)
    spiked = image.copy()
    spiked[30, 30:40:3, 2] *= 100
    flipped = np.flip(solve(method, *(array[::-1] for array in volume)), -3)
    for changed in (flipped, solve(method, spiked, mask, *truth)):
        assert np.abs(changed - usual)[..., mask].mean() < 0.01


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_threads_do_not_matter(method, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(kernel, "_threads", threads)
        results.append(solve(method, *problem(method, (3,))))
    assert np.array_equal(*results)


def test_convex_keeps_dark_fluid_out_of_the_background():
    # If the background took the 2s, the fluid's mean would rise to 40 and it would take the 65.
    image = np.tile(np.float32([0, 2, 40, 65, 100, 150]).repeat([20, 20, 20, 2, 40, 40]), (8, 1))
    image[4, 80] = 126  # Just nearer to the brightest tissue, but alone.
    found = segment_convex(image, image > 0, spacing=PLANE)
    assert found.labels[4, 80] == 2
    assert list(found.labels[0, [10, 30, 50, 60, 80, 120]]) == [0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_an_empty_mask_and_a_constant_image_are_refused(method, plane):
    image, mask = plane
    with pytest.raises(UnusableScanError, match="empty"):
        method(image, mask & False, spacing=PLANE)
    with pytest.raises(UnusableScanError, match="one intensity"):
        method(np.ones_like(image), mask, spacing=PLANE)


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS[1:])
def test_a_multiplicative_model_refuses_a_negative_brain(method, plane):
    with pytest.raises(MethodError, match="positive intensities"):
        method(plane[0] - 145, plane[1], spacing=PLANE)
