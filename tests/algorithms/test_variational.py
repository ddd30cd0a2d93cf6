"""What all methods of Antonelli 2025 and Moreno 2014 owe their callers."""

import numpy as np
import pytest

from benchmarks.brainweb import field_error, tissue_dice
from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.numerics import kernel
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


def result(method, image, mask, spacing=PLANE):
    found = method(image, mask, spacing=spacing)
    return found if method in FIELDS else found.fractions


@pytest.mark.parametrize("method", FIELDS)
def test_half_of_the_field_or_more_is_removed(method, phantom):
    field = method(phantom.image, phantom.mask, spacing=phantom.spacing)
    assert field.dtype == np.float32 and field.min() > 0
    uncorrected = field_error(np.ones_like(field), phantom.field, phantom.mask)
    assert field_error(field, phantom.field, phantom.mask) < uncorrected / 2


@pytest.mark.parametrize("method", SEGMENTERS)
def test_tissues_are_found_in_a_volume(method, phantom):
    found = name_tissues(method(phantom.image / phantom.field, phantom.mask, spacing=phantom.spacing))
    assert min(tissue_dice(found.labels, phantom.labels)) > 0.88
    np.testing.assert_allclose(found.fractions.sum(0), phantom.mask, atol=1e-6)
    assert found.means[:2] == pytest.approx([105, 150], rel=0.05)


@pytest.mark.parametrize("method", [segment_convex, segment_segmic2t, segment_tvmico])
def test_the_regularised_methods_beat_mico_in_noise(method):
    true = np.digitize(np.hypot(*(np.indices((90, 90)) - 45)), [20, 35])
    image = add_rician_noise(np.float32([45, 110, 150])[true], sigma=13.5)
    ours, plain = (
        (m(image, true >= 0, spacing=PLANE).labels != true + 1).sum() for m in (method, segment_mico)
    )
    assert ours < 0.7 * plain


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_neither_the_unit_nor_the_head_around_the_mask_matters(method, plane):
    image, mask = plane
    usual = result(method, image, mask)
    for changed in (image * np.float32(1e-9), image * np.float32(1e9), image * mask):
        assert np.abs(result(method, changed, mask) - usual).mean() < 1e-3


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_flips_and_spikes_matter_little(method, phantom):
    image, mask, spacing = (phantom.image / phantom.field)[..., 30:44], phantom.mask[..., 30:44], (1.0,) * 3
    usual = result(method, image, mask, spacing)
    spiked = image.copy()
    spiked[30, 30:40:3, 6] *= 100
    flipped = np.flip(result(method, image[::-1], mask[::-1], spacing), -3)
    for changed in (flipped, result(method, spiked, mask, spacing)):
        assert np.abs(changed - usual)[..., mask].mean() < 0.01


@pytest.mark.parametrize("method", FIELDS + SEGMENTERS)
def test_threads_do_not_matter(method, phantom, monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(kernel, "_threads", threads)
        results.append(result(method, phantom.image[..., 37:40], phantom.mask[..., 37:40], phantom.spacing))
    assert np.array_equal(*results)


def test_convex_keeps_dark_fluid_out_of_the_background():
    # If the background took the 2s, the fluid's mean would rise to 40 and it would take the 65.
    image = np.tile(np.float32([0, 2, 40, 65, 100, 150]).repeat([20, 20, 20, 2, 40, 40]), (8, 1))
    found = segment_convex(image, image > 0, spacing=PLANE)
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
