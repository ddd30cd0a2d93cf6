"""The demo's synthetic heads: writing them as a BIDS dataset, and scoring their results."""

import gzip
from collections.abc import Mapping
from pathlib import Path

import nibabel as nb
import numpy as np

from mrflow.algorithms.measures import coefficient_of_variation, dice
from mrflow.algorithms.phantom import Phantom, make_phantom
from mrflow.errors import SetupError
from mrflow.io.atomic import write_atomically, write_json
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.images.nifti import load_mask, load_voxels
from mrflow.io.images.template import load_template

_DESCRIPTION = {"Name": "mrflow demo", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
_README = "Synthetic heads, made by mrflow-demo from the MNI152 2009a template (Fonov et al. 2011).\n"
_SPACING_MM = 2.0
# Each subject's noise level as a share of white matter, and the range of its field.
_SUBJECTS = {"01": (0.03, 0.2), "02": (0.04, 0.4), "03": (0.05, 0.6)}


def write_dataset(folder: Path) -> dict[str, Phantom]:
    """Write the dataset, the same each time, and return its heads by their BIDS names."""
    description = folder / "dataset_description.json"
    if folder.exists() and any(folder.iterdir()) and read_record(description) != _DESCRIPTION:
        raise SetupError(f"{folder} holds files that the demo did not make. Choose another output folder.")
    try:
        write_json(description, _DESCRIPTION)
    except OSError as error:
        raise SetupError(f"The folder {folder} cannot be written: {error.strerror}.") from error
    write_atomically(folder / "README", _README)
    template, heads = load_template(), {}
    for seed, (subject, (noise, span)) in enumerate(_SUBJECTS.items()):
        name = f"sub-{subject}_T1w"
        head = make_phantom(template, spacing=_SPACING_MM, noise=noise, field_span=span, seed=seed)
        image = nb.Nifti1Image(head.image, head.affine)
        image.set_qform(head.affine, code="scanner")
        image.header.set_xyzt_units("mm", "sec")
        packed = gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
        write_atomically(folder / f"sub-{subject}" / "anat" / f"{name}.nii.gz", packed)
        heads[name] = head
    return heads


def compare_with_truth(scans: Mapping[ScanOutputs, Phantom]) -> str:
    """A table of text, with a row a measure and a column a subject."""
    columns = [_measure(outputs, head) for outputs, head in scans.items()]
    rows = [["", *(f"sub-{outputs.subject}" for outputs in scans)]]
    rows += [[name, *(column[name] for column in columns)] for name in columns[0]]
    return "\n".join(f"  {name:30}" + "".join(f"{cell:>14}" for cell in cells) for name, *cells in rows)


def _measure(outputs: ScanOutputs, head: Phantom) -> dict[str, str]:
    record, images = read_record(outputs.qc_file), outputs.images
    labels, field = load_voxels(images["dseg"]), load_voxels(images["field"])
    volumes = head.fractions.sum((1, 2, 3), dtype=np.float64) * np.prod(head.spacing) / 1000
    left, before = (coefficient_of_variation(f / head.field, head.mask) for f in (field, np.float32(1)))
    return {
        "Dice of the brain mask": f"{dice(load_mask(images['mask']), head.mask):.3f}",
        "Dice of grey matter": f"{dice(labels == 1, head.labels == 1):.3f}",
        "Dice of white matter": f"{dice(labels == 2, head.labels == 2):.3f}",
        "Grey matter, ml (true)": f"{record['volume_gm_ml']:.0f} ({volumes[0]:.0f})",
        "White matter, ml (true)": f"{record['volume_wm_ml']:.0f} ({volumes[1]:.0f})",
        "Noise level (true)": f"{record['noise_sigma']:.1f} ({head.sigma:.1f})",
        "Field error, % (uncorrected)": f"{100 * left:.1f} ({100 * before:.1f})",
    }
