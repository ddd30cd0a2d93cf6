"""Fixtures that all layers' tests share."""

import json
import os
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from mrflow.algorithms.phantom import make_phantom
from mrflow.algorithms.quality.assess import ProcessedScan
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.io.images.template import load_atlas, load_template


@pytest.fixture(scope="session")
def shared_data():
    """The folder that holds the `brainweb` and `heads` datasets; the test is skipped without it."""
    folder = os.environ.get("MRFLOW_TEST_DATA")
    if not folder:
        pytest.skip("MRFLOW_TEST_DATA does not name a folder of scans")
    if not Path(folder).is_dir():
        pytest.fail(f"MRFLOW_TEST_DATA names {folder}, which is not a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def phantom():
    """A 3 mm T1w head with a 30 % field and 3 % noise. All tests share its arrays: copy before changing."""
    return make_phantom(load_template(), spacing=3.0)


@pytest.fixture(scope="session")
def processed(phantom):
    """The phantom as a perfect pipeline would leave it: its own truth, and the template fitted to it."""
    fit = adopt_mask(phantom.image, mask=phantom.mask, spacing=phantom.spacing, atlas=load_atlas()).fit
    images = phantom.image, phantom.field, phantom.image / phantom.field, phantom.clean, phantom.mask
    tissues = {"labels": phantom.labels, "fractions": phantom.fractions, "means": (105.0, 150.0, 40.0)}
    return ProcessedScan(*images, phantom.spacing, phantom.sigma, fit, **tissues)


@pytest.fixture(scope="session")
def phantom_files(phantom, tmp_path_factory):
    """The paths of the phantom's `image`, `mask` and `field` as NIfTI files."""
    folder = tmp_path_factory.mktemp("phantom")
    arrays = {"image": phantom.image, "mask": phantom.mask.astype("uint8"), "field": phantom.field}
    for name, array in arrays.items():
        nb.save(nb.Nifti1Image(array, phantom.affine), folder / f"{name}.nii")
    return {name: folder / f"{name}.nii" for name in arrays}


@pytest.fixture(scope="session")
def write_bids(phantom):
    """A function that writes the phantom as a BIDS dataset, once for each name, and returns the folder.

    ``write_bids(folder, "sub-01_T1w", "sub-02_ses-a_run-1_T1w")``; without names it writes ``sub-01_T1w``.
    """

    def write(folder, *names):
        folder.mkdir(parents=True, exist_ok=True)
        description = {"Name": "Phantom", "BIDSVersion": "1.10.0"}
        (folder / "dataset_description.json").write_text(json.dumps(description))
        image = nb.Nifti1Image(phantom.image, phantom.affine)
        image.set_qform(phantom.affine, code="scanner")
        image.header.set_xyzt_units("mm")
        for name in names or ("sub-01_T1w",):
            anat = folder.joinpath(*(e for e in name.split("_") if e.startswith(("sub-", "ses-"))), "anat")
            anat.mkdir(parents=True, exist_ok=True)
            nb.save(image, anat / f"{name}.nii.gz")
        return folder

    return write


@pytest.fixture(scope="session")
def head_tissues(phantom):
    """The phantom's shares of GM, WM, CSF, bone, fat and muscle, for simulating other sequences."""
    outside = phantom.clean * ~phantom.mask
    # Its bone is 15, its muscle 85 and its scalp 180.
    others = [(outside > low) & (outside <= high) for low, high in ((1, 40), (120, 999), (40, 120))]
    return np.stack([*phantom.fractions, *others], dtype=np.float32)
