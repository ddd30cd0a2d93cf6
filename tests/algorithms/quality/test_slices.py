import numpy as np
import pytest

from mrflow.algorithms.phantom import make_phantom
from mrflow.algorithms.quality.slices import SliceFault, find_slice_faults
from mrflow.io.images.template import load_template

AXES = pytest.mark.parametrize("axis", range(3))


@pytest.fixture(scope="module")
def head():
    return make_phantom(load_template(), spacing=2.0, seed=1)


def faults(head, image):
    return find_slice_faults(image, spacing=head.spacing)


def along(head, axis, order):
    return [fault for fault in faults(head, head.image.take(order, axis)) if fault.axis == axis]


def test_sound_heads_have_no_fault(head):
    rng = np.random.default_rng(0)
    half = head.image[: len(head.image) // 2]
    noisy_air = np.where(head.clean > 5, head.image, rng.uniform(0, 200, head.image.shape).astype(np.float32))
    for image in (
        head.image * 1e-9,
        head.clean,
        head.image * head.mask,
        np.pad(head.image[:, :, 10:], 12),
        np.concatenate([half, half[-2::-1]]),
        noisy_air,
        np.zeros((20, 20, 20), np.float32),
        head.image[:3],
    ):
        assert faults(head, image) == []


@AXES
@pytest.mark.parametrize("count", [1, 3, 20])
def test_lost_slices_are_placed(head, axis, count):
    assert faults(head, np.delete(head.image, range(54, 54 + count), axis)) == [
        SliceFault("seam", axis, ((53, 54),))
    ]


def test_a_head_that_ends_in_air_lost_slices(head):
    image = np.concatenate([head.image[:, :, :70], head.image[:, :, -3:]], axis=2)
    assert SliceFault("seam", 2, ((69, 70),)) in faults(head, image)


@AXES
@pytest.mark.parametrize("count", [1, 6])
def test_repeated_slices_are_paired(head, axis, count):
    order = np.insert(np.arange(head.image.shape[axis]), 55, range(55, 55 + count))
    assert along(head, axis, order) == [
        SliceFault("repeated", axis, tuple((n, n + count) for n in range(55, 55 + count)))
    ]


@AXES
@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("noise", [0, 2])
def test_blank_slices_are_placed(head, axis, count, noise):
    image = head.image.copy()
    run = np.moveaxis(image, axis, 0)[55 : 55 + count]
    run[:] = np.random.default_rng(0).rayleigh(noise, run.shape)
    assert SliceFault("blank", axis, ((55, 54 + count),)) in faults(head, image)


@AXES
@pytest.mark.parametrize(
    ("reorder", "kind"),
    [
        (lambda n: np.r_[n[::2], n[1::2]], "disordered"),
        (lambda n: np.random.default_rng(0).permutation(n), "disordered"),
        (lambda n: np.r_[n[:25], n[45:65], n[25:45], n[65:]], "disordered"),
        (lambda n: np.roll(n, 45), "wrapped"),
    ],
)
def test_slices_out_of_order_are_found(head, axis, reorder, kind):
    assert along(head, axis, reorder(np.arange(head.image.shape[axis]))) == [SliceFault(kind, axis)]
