"""From a scan's files to transforms, normalised images and parcels, checked with SimpleITK."""

from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform
from scipy.spatial.transform import Rotation

from mrflow.algorithms import dice
from mrflow.interfaces import Normalize, Parcels, Register
from mrflow.interfaces.registration import load_template_brain
from mrflow.io import find_atlas, find_space, load_template, load_transform
from mrflow.io.images.fit import save_fit
from mrflow.io.images.transforms import save_transforms
from mrflow.io.text import read_table

SPACE = "MNI152NLin2009aSym"


def run(interface, folder, **inputs):
    folder.mkdir()
    return interface(**inputs).run(cwd=str(folder)).outputs


def voxels(path):
    return nb.load(path).get_fdata(dtype=np.float32)


def millilitres(path):
    return voxels(path).sum(dtype=float) * abs(np.linalg.det(nb.load(path).affine)) / 1000


def moved_by_itk(image, reference, transform):
    image = sitk.ReadImage(str(image), sitk.sitkFloat32)
    moved = sitk.Resample(image, sitk.ReadImage(str(reference)), sitk.ReadTransform(transform))
    return sitk.GetArrayFromImage(moved).T


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("standard")


@pytest.fixture(scope="module")
def scan(phantom, folder):
    """The phantom's files: oblique, far from the origin, and stored left-handed with swapped axes."""
    pose = np.eye(4)
    pose[:3] = np.c_[Rotation.from_euler("xyz", (14, -9, 20), degrees=True).as_matrix(), (40, -90, 60)]
    arrays = {"image": phantom.clean, "mask": phantom.mask.astype("uint8"), "dseg": phantom.labels}
    arrays |= dict(zip(("GM", "WM", "CSF"), phantom.fractions, strict=True))
    for name, array in arrays.items():
        image = nb.Nifti1Image(array, pose @ phantom.affine)
        turn = ornt_transform(io_orientation(image.affine), axcodes2ornt("PSR"))
        nb.save(image.as_reoriented(turn), folder / f"{name}.nii")
    files = {name: str(folder / f"{name}.nii") for name in arrays}
    return files | {"tissues": [files["GM"], files["WM"], files["CSF"]]}


@pytest.fixture(scope="module")
def registered(scan, processed, folder):
    files = {"in_file": scan["image"], "mask_file": scan["mask"], "fit_file": save_fit(processed.fit, folder)}
    return run(Register, folder / "register", template=find_space(SPACE).template, **files)


@pytest.fixture(scope="module")
def normalised(scan, registered, folder):
    files = {"in_file": scan["image"], "mask_file": scan["mask"], "probseg_files": scan["tissues"]}
    space = find_space(f"{SPACE}:res-2")
    return run(Normalize, folder / "normalize", forward_file=registered.forward_file, space=space, **files)


def test_the_scan_lands_on_the_template(registered, normalised):
    assert registered.warnings == normalised.warnings == []
    assert registered.measures["registration_similarity"] > 0.8
    template = load_template()
    assert dice(voxels(normalised.dseg_file) == 2, template.wm[::2, ::2, ::2] > 0.5) > 0.88
    assert dice(voxels(normalised.mask_file) > 0, template.t1[::2, ::2, ::2] > 0) > 0.92
    header = nb.load(normalised.preproc_file).header
    np.testing.assert_array_equal(header.get_qform()[:3], np.c_[2 * np.eye(3), template.origin])
    assert all(f"space-{SPACE}_res-2" in Path(file).name for file in normalised.figure_files)


def test_simpleitk_reproduces_the_normalised_image(scan, registered, normalised):
    ours = voxels(normalised.preproc_file)
    theirs = moved_by_itk(scan["image"], normalised.preproc_file, registered.forward_file)
    brain = voxels(normalised.mask_file) > 0
    assert np.abs(ours - theirs)[brain].mean() < 0.01 * ours[brain].mean()
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.99


def test_the_two_files_undo_each_other(registered, normalised):
    forward, inverse = map(sitk.ReadTransform, (registered.forward_file, registered.inverse_file))
    mask = nb.load(normalised.mask_file)
    points = nb.affines.apply_affine(mask.affine, np.argwhere(mask.get_fdata())[::50]) * (-1, -1, 1)
    back = [inverse.TransformPoint(forward.TransformPoint(point)) for point in points]
    assert np.percentile(np.linalg.norm(back - points, axis=1), 99) < 0.5


def test_modulated_maps_keep_the_native_volume(scan, normalised):
    for native, plain, modulated in zip(
        scan["tissues"], normalised.probseg_files, normalised.modulated_files, strict=False
    ):
        assert millilitres(modulated) == pytest.approx(millilitres(native), rel=0.005)
        assert millilitres(plain) > 1.1 * millilitres(native)


def test_the_same_transform_gives_the_same_bytes(registered, tmp_path):
    save_transforms(load_transform(registered.forward_file), tmp_path / "f.h5", tmp_path / "i.h5")
    assert (tmp_path / "f.h5").read_bytes() == Path(registered.forward_file).read_bytes()


def test_a_template_with_a_skull_and_no_mask_is_stripped(phantom, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    (tmp_path / "tpl-Study").mkdir()
    nb.save(nb.Nifti1Image(phantom.clean, phantom.affine), tmp_path / "tpl-Study/tpl-Study_T1w.nii.gz")
    assert dice(load_template_brain(find_space("Study").template)[1], phantom.mask) > 0.95


def test_parcels_share_out_the_grey_matter(scan, registered, tmp_path):
    template = load_template()
    affine = nb.affines.from_matvec(np.eye(3), template.origin)
    x = np.arange(len(template.gm))[:, None, None] + template.origin[0]
    labels = np.where(x < -20, 1035, 2).astype(np.int16) * (template.gm > 0.5)
    atlas = tmp_path / f"tpl-{SPACE}_atlas-Sides_dseg.nii"
    # Stored from right to left, as FSL's atlases are.
    nb.save(nb.Nifti1Image(labels, affine).as_reoriented([[0, -1], [1, 1], [2, 1]]), atlas)
    atlas.with_suffix(".tsv").write_text("index\tname\n1035\tfar left\n2\t=rest\n")
    files = {"source_file": scan["image"], "dseg_file": scan["dseg"], "probseg_files": scan["tissues"]}
    found = run(
        Parcels, tmp_path / "run", forward_file=registered.forward_file, atlas=find_atlas(str(atlas)), **files
    )

    parcels, grey = voxels(found.parcels_file), voxels(scan["dseg"]) == 1
    np.testing.assert_allclose(nb.load(found.parcels_file).affine, nb.load(scan["image"]).affine)
    assert not parcels[~grey].any() and (parcels[grey] > 0).mean() > 0.99
    by_itk = moved_by_itk(atlas, scan["image"], registered.inverse_file)
    assert (parcels[grey & (by_itk == 1035)] == 1035).mean() > 0.99
    rest, left = read_table(Path(found.morph_file))
    assert (rest["name"], left["index"], left["name"]) == ("'=rest", "1035", "far left")
    total = float(rest["volume_gm_ml"]) + float(left["volume_gm_ml"])
    assert total == pytest.approx(millilitres(scan["GM"]), rel=0.03)
    share = template.gm.sum(where=x < -20) / template.gm.sum()
    assert float(left["volume_gm_ml"]) / total == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(("axis", "side"), [(0, -1), (1, 1), (2, -1), (2, 1), (2, 0)])
def test_a_parcel_beyond_the_field_of_view_has_no_volume(scan, registered, tmp_path, axis, side):
    template = load_template()
    affine = nb.affines.from_matvec(np.eye(3), template.origin)
    along = np.indices(template.gm.shape)[axis] * (side or 1)
    middle = np.median(along[template.gm > 0.5])
    labels = ((along > middle + 35) + 2 * (along < middle - 35)) * (template.gm > 0.5)
    atlas = tmp_path / f"tpl-{SPACE}_atlas-Ends_dseg.nii"
    nb.save(nb.Nifti1Image(labels.astype(np.int16), affine), atlas)
    atlas.with_suffix(".tsv").write_text("index\tname\n1\tlost end\n2\tkept end\n")

    grey = np.nonzero(nb.as_closest_canonical(nb.load(scan["GM"])).get_fdata() > 0.5)[axis]
    low, high = np.percentile(grey, (10, 90)).astype(int)
    kept = (slice(None),) * axis + ({-1: slice(low, None), 0: slice(None), 1: slice(high)}[side],)
    image, dseg, *tissues = (tmp_path / f"{n}.nii" for n in range(5))
    for old, new in zip(
        (scan["image"], scan["dseg"], *scan["tissues"]), (image, dseg, *tissues), strict=True
    ):
        nb.save(nb.as_closest_canonical(nb.load(old)).slicer[kept], new)
    files = {"source_file": image, "dseg_file": dseg, "probseg_files": tissues}
    found = run(
        Parcels, tmp_path / "run", forward_file=registered.forward_file, atlas=find_atlas(str(atlas)), **files
    )
    lost, other = (row["volume_gm_ml"] for row in read_table(Path(found.morph_file)))
    assert (lost == "n/a") == bool(side) and float(other) > 10
    assert ["cuts off: lost end." in warning for warning in found.warnings] == [True] * bool(side)
