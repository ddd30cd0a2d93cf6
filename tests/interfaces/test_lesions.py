"""A tracing of lesions is taken as given, whether or not a method knows of lesions."""

import nibabel as nb
import numpy as np
import pytest

from mrflow import interfaces
from mrflow.io import load


@pytest.fixture(scope="module")
def traced(phantom):
    """Most of the right side's WM."""
    lesion = phantom.fractions[1] > 0.9
    lesion[: len(lesion) // 2] = False
    return lesion


@pytest.fixture
def run(phantom, phantom_files, traced, tmp_path):
    def run(name, level):
        folder = tmp_path / str(level)
        folder.mkdir()
        for stem, array in {"image": np.where(traced, level, phantom.image), "traced": traced}.items():
            nb.save(nb.Nifti1Image(array.astype(np.float32), phantom.affine), folder / f"{stem}.nii")
        files = {"in_file": folder / "image.nii", "lesion_file": folder / "traced.nii"}
        return getattr(interfaces, name)(mask_file=phantom_files["mask"], **files).run(cwd=folder).outputs

    return run


@pytest.mark.parametrize("name", ["AdaptiveField", "MICOField"])
def test_traced_voxels_do_not_bend_the_field(run, phantom, name):
    dim, bright = (load(run(name, level).field_file).data for level in (130, 160))
    assert np.log(dim / bright)[phantom.mask].std() < 0.005


@pytest.mark.parametrize("name", ["AnatomicalSegment", "TopologicalSegment"])
def test_traced_voxels_are_white_matter_and_leave_the_levels_alone(run, phantom, traced, name):
    dark, dim = (run(name, level) for level in (90, 135))
    np.testing.assert_allclose(dark.means, dim.means, atol=2)
    assert np.array_equal(load(dark.lesion_file).data, traced)
    assert np.all(load(dark.dseg_file).data[traced] == 2)
    fractions = np.stack([load(path).data for path in dark.probseg_files])
    assert np.all(fractions[1, traced] == 1)
    np.testing.assert_allclose(fractions.sum(0), phantom.mask, atol=1e-5)
