"""However a file stores an image, the algorithms see the same array, and results return to its grid."""

import gzip
import itertools
import os
import tracemalloc
import warnings

import nibabel as nb
import numpy as np
import pytest

from mrflow.errors import InputError, MrflowError, MrflowWarning
from mrflow.interfaces.conform import Conform, ConformMask
from mrflow.io.images.export import export_image
from mrflow.io.images.nifti import load, load_mask

pytestmark = pytest.mark.filterwarnings("error::mrflow.errors.MrflowWarning")

SPACING = (2.0, 3.0, 4.0)
AFFINE = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.2, -0.1, 0.3) * SPACING, [-20, -30, 10])
HEAD = np.pad(np.random.default_rng(0).integers(40, 120, (14, 16, 18)), 4).astype(np.int16)
ORIENTATIONS = [
    np.column_stack([order, signs])
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]


def nifti(data=HEAD, affine=AFFINE, *, kind=nb.Nifti1Image, qform=1, sform=1, units="mm"):
    image = kind(data, affine, dtype=data.dtype)
    image.set_qform(affine if qform else None, qform)
    image.set_sform(affine if sform else None, sform)
    image.header.set_xyzt_units(units)
    return image


def patched(image=None, **fields):
    """The bytes of a file with header fields that nibabel would mend or refuse."""
    content = (image or nifti()).to_bytes()
    header = nb.Nifti1Header(content[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    return header.binaryblock + content[348:]


def in_units(factor, units):
    return nifti(affine=np.diag([factor, factor, factor, 1]) @ AFFINE, units=units)


def with_extension():
    image = nifti()
    image.header.extensions.append(nb.nifti1.Nifti1Extension("comment", b"x" * 100))
    return image


@pytest.fixture
def save(tmp_path):
    def write(content, name="scan.nii.gz"):
        path = tmp_path / name
        path.write_bytes(content) if isinstance(content, bytes) else nb.save(content, path)
        return path

    return write


ORDINARY = {
    **{kind: nifti(HEAD.astype(kind)) for kind in ("uint8", "int8", "uint16", "int32", "int64", "f4", "f8")},
    "complex": nifti((HEAD * np.exp(0.7j)).astype(np.complex64)),
    "nifti2": nifti(kind=nb.Nifti2Image),
    "big-endian": nb.Nifti1Image(HEAD, AFFINE, nifti().header.as_byteswapped(">")),
    "trailing axes": nifti(HEAD[..., None, None]),
    "slope and intercept": patched(nifti(2 * HEAD - 10), scl_slope=0.5, scl_inter=5),
    "negative slope": patched(nifti(-HEAD), scl_slope=-1, scl_inter=0),
    "zero slope": patched(scl_slope=0),
    "zero offset": patched(vox_offset=0),
    "extension": with_extension(),
    "qform only": nifti(sform=0),
    "sform only": nifti(qform=0),
    "metres": in_units(1e-3, "meter"),
    "microns": in_units(1e3, "micron"),
    "no unit": nifti(units="unknown"),
    "not compressed": nifti().to_bytes(),
    "two gzip members": gzip.compress(nifti().to_bytes()[:999]) + gzip.compress(nifti().to_bytes()[999:]),
    "negative air": nifti(np.where(HEAD, HEAD, -np.random.default_rng(1).uniform(0, 2, HEAD.shape))),
    "negative padding": nifti(np.where(HEAD, HEAD, np.int16(-1024))),
}


@pytest.mark.parametrize("variant", ORDINARY)
def test_storage_does_not_change_the_scan(save, variant):
    scan = load(save(ORDINARY[variant]))
    np.testing.assert_allclose(scan.data, HEAD, atol=1e-4)
    np.testing.assert_allclose(scan.spacing, SPACING, rtol=1e-5)
    np.testing.assert_allclose(scan.grid.affine, AFFINE, atol=1e-4)


@pytest.mark.parametrize("variant", ORDINARY)
def test_results_have_the_files_own_affine_and_unit(save, tmp_path, variant):
    scan = load(save(ORDINARY[variant]))
    export_image(scan.data, scan.grid, tmp_path / "out.nii.gz", storage="intensity")
    given, written = ORDINARY[variant], nb.load(tmp_path / "out.nii.gz")
    given = nifti() if isinstance(given, bytes) else given
    np.testing.assert_allclose(written.affine, given.affine, rtol=1e-5, atol=1e-6)
    assert written.header.get_xyzt_units() == given.header.get_xyzt_units()
    np.testing.assert_allclose(written.get_fdata(), HEAD, atol=1e-2)


def test_every_axis_order_and_flip_reads_alike_and_writes_back(save, tmp_path):
    for orientation in ORIENTATIONS:
        stored = nifti().as_reoriented(orientation)
        scan = load(save(stored))
        assert np.array_equal(scan.data, HEAD) and scan.data.flags.c_contiguous
        assert scan.spacing == pytest.approx(SPACING)
        between_nodes = load(scan.conformed().save_like(scan.data, tmp_path, "conformed"))
        export_image(between_nodes.data, scan.grid, tmp_path / "out.nii.gz", storage="labels")
        written = nb.load(tmp_path / "out.nii.gz")
        assert np.array_equal(written.dataobj, stored.dataobj)
        np.testing.assert_allclose(written.affine, stored.affine, atol=1e-4)


def test_a_work_file_is_a_true_nifti_of_the_same_head(save, tmp_path):
    scan = load(save(nifti()))
    seen = nb.as_closest_canonical(nb.load(scan.conformed().save_like(scan.data, tmp_path, "conformed")))
    assert np.array_equal(seen.dataobj, HEAD)
    np.testing.assert_allclose(seen.affine, AFFINE, atol=1e-4)


@pytest.mark.parametrize(
    ("storage", "error"), [("intensity", 2**-16), ("field", 2**-11), ("fraction", 2**-16)]
)
def test_export_loses_no_more_than_the_docs_say(save, tmp_path, storage, error):
    values = np.random.default_rng(0).uniform(0.5, 1, HEAD.shape).astype(np.float32)
    kept = values.copy()
    export_image(values, load(save(nifti())).grid, tmp_path / "out.nii.gz", storage=storage)
    assert np.abs(nb.load(tmp_path / "out.nii.gz").get_fdata() - kept).max() <= error
    assert np.array_equal(values, kept)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
@pytest.mark.parametrize("planes", [[], [0], [-1], [3, 40, 41], list(range(64))])
def test_runs_of_zeros_are_read_back_wherever_they_lie(save, tmp_path, planes, dtype):
    scan = load(save(nifti(np.ones((64, 64, 63), np.float32)))).conformed()
    values = np.zeros(scan.data.shape, dtype)
    values[planes] = 7
    assert np.array_equal(load(scan.save_like(values, tmp_path, "sparse")).data, values)


def test_text_in_the_header_is_not_passed_on(save, tmp_path):
    scan = load(save(patched(descrip=b"Jane Doe", aux_file=b"Jane Doe", db_name=b"Jane Doe")))
    export_image(scan.data, scan.grid, tmp_path / "out.nii.gz", storage="intensity")
    assert b"Jane" not in gzip.decompress((tmp_path / "out.nii.gz").read_bytes())


MENDED = {
    "disagree": patched(qoffset_x=50),
    "sform of .* not valid": patched(srow_x=0),
    "millimetres were assumed": nifti(units="meter"),
    "has 7,?\\d* NaN": nifti(
        np.where((HEAD > 0) | (np.arange(HEAD.size).reshape(HEAD.shape) > 6), HEAD, np.nan)
    ),
    "NaN or infinite": nifti(np.where(HEAD, HEAD, -np.inf)),
}


@pytest.mark.parametrize("warning", MENDED)
def test_what_is_mended_is_said(save, warning):
    with pytest.warns(MrflowWarning, match=warning):
        scan = load(save(MENDED[warning]))
    assert np.array_equal(scan.data, HEAD)
    np.testing.assert_allclose(scan.grid.affine, AFFINE, atol=1e-4)


def test_no_transform_is_a_guess(save):
    with pytest.warns(MrflowWarning, match="a guess"):
        assert load(save(nifti(qform=0, sform=0))).spacing == pytest.approx(SPACING)


def test_a_sheared_voxel_keeps_its_volume(save):
    sheared = AFFINE @ nb.affines.from_matvec(np.array([[1, 0, 0], [0, 1, 0.5], [0, 0, 1]]))
    with pytest.warns(MrflowWarning, match="sheared"):
        assert np.prod(load(save(nifti(affine=sheared, qform=0))).spacing) == pytest.approx(24, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_spikes_are_levelled_at_any_scale(save, scale):
    data = HEAD * scale
    data[10, 10, 10:12] *= 100
    with pytest.warns(MrflowWarning, match="has 2 voxels"):
        assert load(save(nifti(data))).data.max() <= 120 * scale


@pytest.mark.parametrize(
    "normalise", [lambda x: (x - x.mean()) / x.std(), lambda x: 2 * x / x.max() - 1, lambda x: x - 12]
)
def test_a_shifted_image_gets_its_zero_back(save, phantom, normalise):
    with pytest.warns(MrflowWarning, match="not a magnitude image"):
        data = load(save(nifti(normalise(phantom.clean), phantom.affine))).data
    np.testing.assert_allclose(data / data.max(), phantom.clean / phantom.clean.max(), atol=0.01)


def test_noise_around_zero_is_no_shift(save, phantom):
    noisy = phantom.clean + np.random.default_rng(0).normal(0, 10, phantom.clean.shape).astype(np.float32)
    assert np.array_equal(load(save(nifti(noisy, phantom.affine))).data, np.maximum(noisy, 0))


PACKED = gzip.compress(nifti().to_bytes())
BROKEN = {
    "is empty": b"",
    "is truncated": PACKED[: len(PACKED) // 2],
    "ends too early": nifti().to_bytes()[:-10],
    "does not decompress": PACKED[:-8] + bytes(4) + PACKED[-4:],
    "git lfs pull": b"version https://git-lfs.github.com/spec/v1\n",
    "datalad get": b"/annex/objects/MD5E-s1--0.nii.gz\n",
    "not a NIfTI image": bytes(128) + b"DICM" + bytes(999),
    "damaged header": patched(datatype=999),
    "no length": patched(dim=[3, 22, 0, 26, 1, 1, 1, 1]),
    "no valid voxel size": patched(nifti(qform=0), srow_x=np.nan),
    "colours": nifti(np.zeros(HEAD.shape, [(channel, "u1") for channel in "RGB"])),
    "series of 3": nifti(np.stack([HEAD] * 3, -1)),
    "single 2-D slice": nifti(HEAD[:, :, 10]),
    "constant": nifti(0 * HEAD + 7),
    "which no head does": in_units(1e-3, "mm"),
    "too large for single": nifti(HEAD * 1e60),
    "Rescale it": nifti(HEAD * 1e-20),
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_file_is_refused_by_name_and_cause(save, tmp_path, cause):
    path = save(BROKEN[cause])
    with pytest.raises(MrflowError, match=cause) as refusal:
        Conform(in_file=path).run(cwd=tmp_path)
    assert str(path) in str(refusal.value)


@pytest.mark.parametrize(
    ("make", "cause"),
    [(lambda p: p.symlink_to("absent"), "datalad get"), (os.mkfifo, "pipe"), (os.mkdir, "folder")],
)
def test_what_is_no_file_is_refused(tmp_path, make, cause):
    make(tmp_path / "scan.nii.gz")
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "scan.nii.gz")


def test_a_huge_header_is_refused_before_memory_is_taken(save):
    path = save(patched(dim=[3, 1200, 1200, 1200, 1, 1, 1, 1]))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit is 1,500,000,000"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_damage_to_a_header_never_gives_a_traceback(save):
    warnings.simplefilter("ignore")
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        content = np.frombuffer(nifti().to_bytes(), np.uint8).copy()
        content[rng.choice(np.r_[40:56, 70:124, 252:328], 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        try:
            scan = load(save(content.tobytes()))
        except MrflowError:
            refused += 1
        else:
            assert np.isfinite(scan.data).all() and np.isfinite(scan.spacing).all()
    assert 0 < refused < 400


@pytest.mark.parametrize("level", [1, 255, 0.5])
def test_a_binary_mask_may_have_any_level(save, level):
    assert np.array_equal(load_mask(save(nifti((HEAD > 0) * float(level)))), HEAD > 0)


@pytest.mark.parametrize(("data", "expected"), [(HEAD / 119, HEAD >= 60), (HEAD // 40, HEAD > 0)])
def test_probabilities_and_labels_become_masks(save, data, expected):
    with pytest.warns(MrflowWarning, match="not binary"):
        assert np.array_equal(load_mask(save(nifti(data))), expected)


def test_a_supplied_mask_may_have_another_axis_order(save, tmp_path):
    scan = Conform(in_file=save(nifti())).run(cwd=tmp_path).outputs.out_file
    mask = save(nifti((HEAD > 80).astype("u1")).as_reoriented(ORIENTATIONS[29]), "given.nii")
    conformed = ConformMask(in_file=mask, reference_file=scan).run(cwd=tmp_path).outputs.out_file
    assert np.array_equal(load_mask(conformed), HEAD > 80)


WRONG_MASKS = {
    "elsewhere in space": nifti(HEAD.clip(0, 1), nb.affines.from_matvec(np.eye(3), [2, 0, 0]) @ AFFINE),
    "has 21 x 24 x 26": nifti(HEAD[1:].clip(0, 1)),
    "is empty": nifti(0 * HEAD),
    "whole image": nifti(0 * HEAD + 1),
}


@pytest.mark.parametrize("cause", WRONG_MASKS)
def test_a_mask_that_does_not_fit_is_refused(save, tmp_path, cause):
    scan = Conform(in_file=save(nifti())).run(cwd=tmp_path).outputs.out_file
    with pytest.raises(InputError, match=cause):
        ConformMask(in_file=save(WRONG_MASKS[cause], "given.nii"), reference_file=scan).run(cwd=tmp_path)
