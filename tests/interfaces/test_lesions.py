"""What the field and the segmentation do with a tracing of lesions, and with fitted structures."""

from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest

from mrflow import interfaces
from mrflow.algorithms import adopt_mask
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.regions.structures import fit_structures
from mrflow.io import load, load_atlas
from mrflow.io.images.fit import save_fit
from mrflow.io.images.structures import save_structures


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
    assert not [sentence for sentence in dark.warnings if "lesion mask" in sentence]
    assert np.all(load(dark.dseg_file).data[traced] == 2)
    fractions = np.stack([load(path).data for path in dark.probseg_files])
    assert np.all(fractions[1, traced] == 1)
    np.testing.assert_allclose(fractions.sum(0), phantom.mask, atol=1e-5)


def test_a_tracing_that_the_mask_cuts_off_is_warned_of(phantom, phantom_files, traced, tmp_path):
    shifted = np.roll(traced, 8, axis=0)
    nb.save(nb.Nifti1Image(shifted.astype(np.uint8), phantom.affine), tmp_path / "traced.nii")
    files = {"in_file": phantom_files["image"], "mask_file": phantom_files["mask"]}
    segment = interfaces.TopologicalSegment(lesion_file=tmp_path / "traced.nii", **files)
    (warning,) = segment.run(cwd=tmp_path).outputs.warnings
    assert warning.startswith(f"{1 - phantom.mask[shifted].mean():.0%} of the lesion mask lies outside")


def test_the_default_segmentation_takes_fitted_structures_and_gives_lesions(phantom, phantom_files, tmp_path):
    atlas, grid = load_atlas(), Grid.of(phantom.mask.shape, phantom.spacing)
    place = {"spacing": phantom.spacing, "atlas": atlas}
    fit = adopt_mask(phantom.image, mask=phantom.mask, **place).fit
    raised = replace(fit, affine=fit.affine + np.outer([0, 0, 18, 0], [0, 0, 0, 1]))
    structures = fit_structures(phantom.image, phantom.mask, fit=raised, contrast="T2w", **place)
    files = {"fit_file": save_fit(fit, tmp_path), "structures_file": save_structures(structures, tmp_path)}
    segment = interfaces.AnatomicalSegment(
        in_file=phantom_files["image"], mask_file=phantom_files["mask"], **files
    )
    found = segment.run(cwd=tmp_path).outputs
    moved = (structures.share("putamen", target=grid) > 0.6) & (phantom.labels == 2)
    assert moved.sum() > 50
    assert np.mean(load(found.dseg_file).data[moved] == 1) > 0.95
    assert load(found.lesion_file).data.sum() < 0.01 * phantom.fractions[1].sum()
