"""The demo's synthetic heads, as a BIDS dataset."""

import gzip
from pathlib import Path

import nibabel as nb

from mrflow.algorithms.longitudinal.simulate import simulate_loss
from mrflow.algorithms.phantom import Phantom, make_phantom
from mrflow.algorithms.simulate import add_rician_noise, smooth_field
from mrflow.algorithms.types import Volume
from mrflow.errors import SetupError
from mrflow.io.atomic import write_atomically, write_json
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.images.template import load_template

_DESCRIPTION = {"Name": "mrflow demo", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
_README = "Synthetic heads, made by mrflow-demo from the MNI152 2009a template (Fonov et al. 2011).\n"
_SPACING_MM = 2.0
# Each subject's noise level as a share of white matter, and the range of its field.
_SUBJECTS = {"01": (0.03, 0.2), "02": (0.04, 0.4), "03": (0.05, 0.6)}
# Made up, so that the group report has something to plot against.
_AGES = {"01": 25, "02": 40, "03": 70, "04": 55}
_SECOND_FIELD_SPAN = 0.2
CHANGE_PERCENT = -2.0
"""How much the brain of subject 04 changes between the two visits."""


def write_dataset(folder: Path) -> dict[str, Phantom]:
    """Write the dataset, the same each time, and return the heads of one visit by their BIDS names."""
    description = folder / "dataset_description.json"
    if folder.exists() and any(folder.iterdir()) and read_record(description) != _DESCRIPTION:
        raise SetupError(f"{folder} holds files that the demo did not make. Choose another output folder.")
    try:
        write_json(description, _DESCRIPTION)
    except OSError as error:
        raise SetupError(f"The folder {folder} cannot be written: {error.strerror}.") from error
    write_atomically(folder / "README", _README)
    ages = "".join(f"sub-{subject}\t{age}\n" for subject, age in _AGES.items())
    write_atomically(folder / "participants.tsv", f"participant_id\tage\n{ages}")
    template, heads = load_template(), {}
    for seed, (subject, (noise, span)) in enumerate(_SUBJECTS.items()):
        head = make_phantom(template, spacing=_SPACING_MM, noise=noise, field_span=span, seed=seed)
        _write_scan(folder, name := f"sub-{subject}_T1w", head.image, head)
        heads[name] = head

    head = make_phantom(template, spacing=_SPACING_MM, seed=len(heads))
    _write_scan(folder, "sub-04_ses-1_T1w", head.image, head)
    _write_scan(folder, "sub-04_ses-2_T1w", _second_visit(head), head)
    return heads


def _second_visit(head: Phantom) -> Volume:
    """The same head with a smaller brain, another field and new noise."""
    shrunk = simulate_loss(head.clean, head.mask, spacing=head.spacing, loss=-CHANGE_PERCENT / 100)
    field = smooth_field(head.mask.shape, span=_SECOND_FIELD_SPAN, mask=head.mask, seed=0)
    return add_rician_noise(shrunk * field, sigma=head.sigma, seed=0)


def _write_scan(folder: Path, name: str, voxels: Volume, head: Phantom) -> None:
    image = nb.Nifti1Image(voxels, head.affine)
    image.set_qform(head.affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    packed = gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
    write_atomically(ScanOutputs(folder, name).folder / f"{name}.nii.gz", packed)
