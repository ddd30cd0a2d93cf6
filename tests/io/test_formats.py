"""MGH, Analyze and two-file NIfTI, against nibabel's reading of them; and the formats that are only named."""

import gzip
import warnings

import nibabel as nb
import numpy as np
import pytest

from mrflow.errors import InputError, MrflowError, MrflowWarning
from mrflow.io.images.export import export_image
from mrflow.io.images.formats import image_files
from mrflow.io.images.nifti import load

HEAD = np.random.default_rng(0).integers(1, 200, (12, 14, 16)).astype(np.int16)
# Coronal slices, as FreeSurfer stores them, and a little oblique.
AFFINE = nb.affines.from_matvec(
    nb.eulerangles.euler2mat(0.1, 0.2, 0) @ [[-4, 0, 0], [0, 0, 5], [0, -6, 0]], [20, -30, 40]
)
IMAGES = {
    "a.mgz": lambda: nb.MGHImage(HEAD.astype(np.uint8), AFFINE),
    "a.mgh": lambda: nb.MGHImage(HEAD / np.float32(7), AFFINE),
    "pair.img": lambda: nb.Nifti1Pair(HEAD, AFFINE),
    "pair.hdr.gz": lambda: nb.Nifti2Pair(HEAD / 7, AFFINE, dtype="i2"),
    "PAIR.HDR": lambda: nb.Nifti1Pair(HEAD, AFFINE, nb.nifti1.Nifti1PairHeader(endianness=">")),
    "analyze.img": lambda: nb.AnalyzeImage(HEAD, AFFINE),
    "analyze.hdr": lambda: nb.AnalyzeImage(HEAD, AFFINE, nb.AnalyzeHeader(endianness=">")),
    "analyze-spm.img": lambda: nb.Spm2AnalyzeImage(HEAD / 7, AFFINE, dtype="i2"),
}


@pytest.mark.parametrize("name", IMAGES)
def test_it_reads_what_nibabel_reads_and_writes_nifti_on_that_grid(tmp_path, name):
    nb.save(IMAGES[name](), tmp_path / name)
    reference = nb.load(tmp_path / name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MrflowWarning)
        scan = load(tmp_path / name)
    said = [str(w.message) for w in caught if w.category is MrflowWarning]
    assert ["left and right are unknown" in text for text in said] == [True] * ("analyze" in name)
    export_image(scan.data, scan.grid, tmp_path / "out.nii.gz", storage="intensity")
    written = nb.load(tmp_path / "out.nii.gz")
    assert np.allclose(written.affine, reference.affine, atol=1e-4)
    assert np.allclose(written.get_fdata(), reference.get_fdata(), rtol=1e-4)
    assert np.allclose(scan.data, nb.as_closest_canonical(written).get_fdata(), rtol=1e-4)
    assert set(image_files(tmp_path / name)) == set(tmp_path.iterdir()) - {tmp_path / "out.nii.gz"}


@pytest.mark.filterwarnings("ignore:.*left and right")
@pytest.mark.parametrize("unplaced", ["scan", "mask"])
def test_a_mask_without_a_position_is_paired_voxel_by_voxel(tmp_path, unplaced):
    for role, data in {"scan": HEAD, "mask": (HEAD > 100).astype(np.uint8)}.items():
        kind = nb.AnalyzeImage if role == unplaced else nb.Nifti1Pair
        nb.save(kind(data, AFFINE), tmp_path / f"{role}.img")
    scan = load(tmp_path / "scan.img")
    scan = load(scan.conformed().save_like(scan.data, tmp_path, "conformed"))
    with pytest.warns(MrflowWarning, match="paired in the order stored"):
        assert np.array_equal(scan.read_mask(tmp_path / "mask.img", "mask"), scan.data > 100)
    nb.save(nb.AnalyzeImage(HEAD, AFFINE @ np.diag([2, 1, 1, 1])), tmp_path / "coarse.img")
    with pytest.raises(InputError, match="not on the scan's grid"):
        scan.read_mask(tmp_path / "coarse.img", "mask")


@pytest.mark.filterwarnings("ignore:.*left and right")
def test_a_mask_that_may_be_the_mirror_image_is_warned_of(tmp_path):
    nb.save(nb.AnalyzeImage(HEAD, AFFINE), tmp_path / "scan.img")
    guessed = nb.load(tmp_path / "scan.img").affine
    mask = nb.as_closest_canonical(nb.Nifti1Image((HEAD > 100).astype(np.uint8), guessed))
    nb.save(mask, tmp_path / "mask.nii")
    scan = load(tmp_path / "scan.img")
    with pytest.warns(MrflowWarning, match="may be mirrored"):
        assert np.array_equal(scan.read_mask(tmp_path / "mask.nii", "mask"), scan.data > 100)


@pytest.mark.parametrize(
    ("given", "damaged", "content", "cause"),
    [
        ("a.img", "a.hdr", None, r"a.img has no \.hdr file"),
        ("a.hdr", "a.img", None, "a.img does not exist"),
        ("a.hdr", "a.img", b"12", "a.img is truncated"),
        ("a.img", "a.hdr", b"", "a.hdr is empty"),
        ("a.img", "a.mat", b"12", "a.mat does not hold"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*left and right")
def test_the_damaged_file_of_a_pair_is_named(tmp_path, given, damaged, content, cause):
    nb.save(nb.AnalyzeImage(HEAD, AFFINE), tmp_path / "a.img")
    (tmp_path / damaged).unlink(missing_ok=True)
    if content is not None:
        (tmp_path / damaged).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / given)


@pytest.mark.parametrize(
    ("name", "fields"), [("a.mgh", np.r_[4:90]), ("analyze.hdr", np.r_[40:124, 253:263])]
)
@pytest.mark.filterwarnings("ignore")
def test_damage_to_a_header_never_gives_a_traceback(tmp_path, name, fields):
    nb.save(IMAGES[name](), tmp_path / name)
    sound, rng, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for _ in range(300):
        content = np.frombuffer(sound, np.uint8).copy()
        content[rng.choice(fields, 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        (tmp_path / name).write_bytes(content.tobytes())
        try:
            scan = load(tmp_path / name)
        except MrflowError:
            refused += 1
        else:
            assert np.isfinite(scan.data).all() and np.isfinite(scan.spacing).all()
    assert 0 < refused < 300


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("IM0001", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("a.REC", b"", "PAR/REC.*dcm2niix"),
        ("a.nii", b"NRRD0004", "NRRD.*c3d"),
        ("a.mha", b"ObjectType = Image", "MetaImage.*c3d"),
        ("a.mnc.gz", gzip.compress(b"CDF\x01", mtime=0), "MINC.*mnc2nii"),
        ("a.mnc", b"\x89HDF", "MINC.*mnc2nii"),
        ("a+orig.BRIK", b"", "AFNI.*3dAFNItoNIFTI"),
        ("a.mif", b"mrtrix image", "MRtrix.*mrconvert"),
        ("a.nii.gz", b"PK\x03\x04", "archive.*Unpack"),
    ],
)
def test_another_format_is_named_with_a_converter(tmp_path, name, start, advice):
    (tmp_path / name).write_bytes(start + bytes(600))
    with pytest.raises(InputError, match=advice):
        load(tmp_path / name)
