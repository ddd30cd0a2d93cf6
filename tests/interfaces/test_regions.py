"""The interfaces of the regions, on files."""

import nibabel as nb
import numpy as np
import pytest

from mrflow.interfaces import AnatomicalSegment, AtlasRegions, FitStructures
from mrflow.io.images.fit import save_fit


def test_regions_lie_on_the_scan_and_on_the_right_side(phantom, processed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Stored from right to left, as many scanners do.
    for name, array in (("image", phantom.clean), ("mask", phantom.mask.astype("uint8"))):
        nb.save(nb.Nifti1Image(array, phantom.affine).slicer[::-1], f"{name}.nii")
    given = {"in_file": "image.nii", "fit_file": save_fit(processed.fit, tmp_path)}
    structures = FitStructures(**given, mask_file="mask.nii").run().outputs.structures_file
    tissues = AnatomicalSegment(**given, mask_file="mask.nii").run().outputs
    files = {"dseg_file": tissues.dseg_file, "probseg_files": tissues.probseg_files}
    found = AtlasRegions(**given, **files, structures_file=structures).run().outputs

    image = nb.load(found.regions_file)
    labels = np.asarray(image.dataobj)
    np.testing.assert_array_equal(labels > 0, phantom.mask[::-1])
    left, right = (nb.affines.apply_affine(image.affine, np.argwhere(labels == code)) for code in (12, 51))
    assert left[:, 0].max() < 0 < right[:, 0].min()
    assert found.volumes["volume_putamen_left_ml"] == pytest.approx(len(left) * 0.027, rel=0.2)
    assert any("3.0 mm thick" in warning for warning in found.warnings)
