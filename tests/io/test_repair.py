"""Intensities that are no plain magnitude, as the first step of the pipeline meets them."""

import nibabel as nb
import numpy as np
import pytest

from mrflow.interfaces.conform import Conform
from mrflow.io.images.nifti import load, load_voxels


@pytest.fixture(scope="module")
def head(phantom):
    """Integers as a scanner writes them, with white matter at about 300."""
    return np.rint(2 * phantom.image)


@pytest.fixture
def conform(phantom, tmp_path):
    def run(voxels, *, code=1, scaling=None, flip=1):
        image = nb.Nifti1Image(voxels.astype(np.float32) if voxels.dtype.kind == "f" else voxels, None)
        image.set_sform(phantom.affine @ np.diag([1, 1, flip, 1]), code)
        image.header.set_zooms(phantom.spacing)
        if scaling:
            image.header.set_slope_inter(*scaling)
        nb.save(image, tmp_path / "scan.nii")
        outputs = Conform(in_file=tmp_path / "scan.nii").run(cwd=tmp_path).outputs
        return np.array(load_voxels(outputs.out_file)), " ".join(outputs.warnings)

    return run


def with_shoulders(phantom):
    x, _, z = np.indices(phantom.mask.shape)
    return (phantom.clean > 5) | (np.abs(x - 32) < 32 - 3 * z)


SOUND = {
    "as scanned": lambda x, p: x,
    "rescaled and rounded": lambda x, p: np.rint(1.37 * x).astype(np.int16),
    "8 bits, fat saturated": lambda x, p: np.minimum(0.7 * x, 255).astype(np.uint8),
    "few grey levels": lambda x, p: np.ceil(x / 25),
    "half precision": lambda x, p: (x / 7 / p.field).astype(np.float16),
    "sharp edges in 8 bits": lambda x, p: np.rint(
        np.where(p.clean > 120, 220, 12) + 5 * np.random.default_rng(0).normal(size=x.shape)
    ).clip(0, 255),
    "corrected": lambda x, p: x / p.field,
    "stripped": lambda x, p: x * p.mask,
    "even scalp in zeroed air": lambda x, p: np.where(p.mask, x, 200 * (p.clean > 5)),
    "the same, down to the shoulders": lambda x, p: np.where(p.mask, x, 200 * with_shoulders(p)),
    "noise summed over 32 coils": lambda x, p: np.sqrt(
        x**2 + 16 * np.random.default_rng(0).chisquare(64, x.shape)
    ),
    "bright noise in the air": lambda x, p: np.where(
        p.clean > 5, x, np.random.default_rng(0).integers(0, 450, x.shape)
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_scan_is_left_alone(conform, head, phantom, name):
    given = SOUND[name](head, phantom)
    image, said = conform(given)
    assert said == ""
    assert np.array_equal(image, given.astype(np.float32))


@pytest.mark.parametrize(("meant", "read"), [("u2", "i2"), ("u1", "i1")])
@pytest.mark.parametrize("fullness", [0.56, 0.99])
@pytest.mark.parametrize("slope", [1, 0.25])
def test_unsigned_values_read_as_signed_are_restored(conform, head, meant, read, fullness, slope):
    values = (head * (fullness * np.iinfo(meant).max / head.max())).astype(meant)
    image, said = conform(values.view(read), scaling=(slope, 0))
    assert "overflow" in said
    assert "cannot" not in said
    assert np.array_equal(image, slope * values)


def test_negative_noise_read_as_unsigned_is_restored(conform, head):
    values = (head - 8).astype(np.int16)
    image, said = conform(values.view(np.uint16))
    assert "overflow" in said
    assert np.array_equal(image, np.maximum(values, 0))


@pytest.mark.parametrize("period", [256, 4096])
@pytest.mark.parametrize("percentile", [50, 97])
def test_an_overflow_that_lost_values_is_named(conform, head, phantom, period, percentile):
    scaled = np.rint(head * period / np.percentile(head[phantom.mask], percentile))
    assert "overflow that cannot be undone" in conform(scaled % period)[1]


CURVES = {
    "gamma 0.4": lambda x: x**0.4,
    "gamma 0.85": lambda x: x**0.85,
    "gamma 1.2": lambda x: x**1.2,
    "gamma 3": lambda x: x**3,
    "logarithm": np.log1p,
    "sigmoid": lambda x: np.tanh((x - 200) / 150) + 1,
    "equalised": lambda x: np.searchsorted(np.sort(x.ravel()), x) / x.size,
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_is_undone(conform, head, phantom, name):
    image, said = conform(CURVES[name](head.astype(float)))
    assert "The curve was undone" in said
    assert np.abs(image - head)[phantom.mask].max() <= 1


def test_a_curve_that_merged_levels_is_named(conform, head):
    values = np.rint(600 * (head / 600) ** 0.6).astype(np.int16)
    said = conform(values)[1]
    assert "non-linear curve" in said
    assert "undone" not in said


@pytest.mark.parametrize("offset", [90, 2048, 32000])
@pytest.mark.parametrize("padding", [0, 10])
def test_an_offset_is_subtracted(conform, head, offset, padding):
    image, said = conform(np.pad(head + offset, padding))
    assert "offset" in said
    assert np.abs(image - np.pad(head, padding)).max() <= 2


@pytest.mark.parametrize(("drop", "offset"), [(130, 0), (170, 2048), (130, -1000)])
def test_a_signed_scan_gets_its_csf_back(conform, head, phantom, drop, offset):
    noise = np.random.default_rng(0).normal(0, 4, head.shape)
    image, said = conform(np.where(phantom.mask, head - drop, 1.2 * phantom.clean) + noise + offset)
    assert "signed" in said
    gm, wm, csf = (np.median((image - head)[phantom.labels == label]) for label in (1, 2, 3))
    assert (gm, csf) == pytest.approx((wm, wm), abs=3)
    assert -50 < wm <= 0
    assert image[phantom.clean == 0].mean() < 4


def test_clipping_that_may_hide_the_brain_is_named_at_once(conform, head):
    assert "saturated" in conform(np.minimum(head, 120))[1]
    assert "cut off from below" in conform(np.maximum(head - 260, 0))[1]


@pytest.mark.parametrize(("code", "is_named"), [(1, False), (2, False), (3, True), (4, True)])
def test_a_header_in_a_templates_coordinates_is_named(conform, head, code, is_named):
    assert ("template's space" in conform(head, code=code)[1]) == is_named


@pytest.mark.parametrize("flip", [1, -1])
def test_slices_are_numbered_as_the_file_stores_them(conform, head, flip):
    assert "between axial slices 39 and 40 " in conform(np.delete(head, [40, 41], 2), flip=flip)[1]


def test_a_field_is_not_taken_for_a_scan_with_an_offset(phantom, tmp_path):
    field = np.where(phantom.mask, 1 + phantom.field, np.float32(1))
    nb.save(nb.Nifti1Image(field, phantom.affine), tmp_path / "field.nii")
    assert np.array_equal(load(tmp_path / "field.nii").data, field)
