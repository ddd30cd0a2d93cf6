"""The demo's results beside their truth."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mrflow.algorithms.anatomy.labels import NUCLEI, VENTRICLES
from mrflow.algorithms.measures import coefficient_of_variation, dice
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.phantom import Phantom
from mrflow.algorithms.types import Volume
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import ScanOutputs, Target
from mrflow.io.images.nifti import load_mask, load_voxels
from mrflow.io.images.template import load_atlas
from mrflow.io.images.transforms import load_transform
from mrflow.io.text import read_table
from mrflow.stages import STAGES

_CEREBELLUM = ("cerebellar_cortex", "cerebellar_wm")
_LATERAL_VENTRICLE = ("lateral_ventricle", "inferior_horn", "choroid")
_SOLID = (*NUCLEI, *_CEREBELLUM, "cerebral_cortex", "cerebral_wm", "brainstem", "ventral_dc")


def compare_scans(scans: Mapping[ScanOutputs, Phantom]) -> str:
    """A table of text, with a row a measure and a column a subject."""
    columns = [_tissues(outputs, head) | _regions(outputs, head) for outputs, head in scans.items()]
    rows = [["", *(f"sub-{outputs.subject}" for outputs in scans)]]
    rows += [[name, *(column[name] for column in columns)] for name in columns[0]]
    return "\n".join(f"  {name:30}" + "".join(f"{cell:>14}" for cell in cells) for name, *cells in rows)


def compare_normalised(outputs: ScanOutputs, head: Phantom, target: Target) -> str:
    """Lines on how far the registration puts the brain's voxels from where the template gave them."""
    files = outputs.files((STAGES["registration"], STAGES["resampling"]), target)
    paths = {file.output.field: file.path for file in files}
    voxels = np.argwhere(np.isin(head.labels, (1, 2)))
    indices = np.vstack([voxels.T, np.ones(len(voxels))])
    in_scan, true = (head.affine @ indices)[:3], (np.asarray(head.to_mni) @ indices)[:3]
    found = load_transform(paths["forward_file"]).unmap_points(in_scan)
    after, before = (np.linalg.norm(points - true, axis=0).mean() for points in (found, in_scan))
    return (
        f"  Normalised sub-{outputs.subject}: {after:.1f} mm from its true place on average "
        f"(unregistered: {before:.1f} mm)\n    {paths['preproc_file']}"
    )


def compare_change(table: Path, true_percent: float) -> str:
    """A line on the one pair of visits in the table of changes."""
    (row,) = read_table(table)
    found = float(row["change_brain_percent"])
    return f"  Change of the brain in {row['bids_name']}, % (true): {found:.2f} ({true_percent:.2f})"


def _tissues(outputs: ScanOutputs, head: Phantom) -> dict[str, str]:
    record, images = read_record(outputs.qc_file), outputs.images
    labels, field = load_voxels(images["dseg"]), load_voxels(images["field"])
    volumes = head.fractions.sum((1, 2, 3), dtype=np.float64) * np.prod(head.spacing) / 1000
    left, before = (coefficient_of_variation(f / head.field, head.mask) for f in (field, np.float32(1)))
    return {
        "Dice of the brain mask": f"{dice(load_mask(images['mask']), head.mask):.3f}",
        "Noise level (true)": f"{record['noise_sigma']:.1f} ({head.sigma:.1f})",
        "Field error, % (uncorrected)": f"{100 * left:.1f} ({100 * before:.1f})",
        "Dice of grey matter": f"{dice(labels == 1, head.labels == 1):.3f}",
        "Dice of white matter": f"{dice(labels == 2, head.labels == 2):.3f}",
        "Grey matter, ml (true)": f"{record['volume_gm_ml']:.0f} ({volumes[0]:.0f})",
        "White matter, ml (true)": f"{record['volume_wm_ml']:.0f} ({volumes[1]:.0f})",
    }


def _regions(outputs: ScanOutputs, head: Phantom) -> dict[str, str]:
    """The template has no labels, so the truth is the model's, placed by the head's known pose."""
    record, model = read_record(outputs.qc_file), load_atlas().model
    grey, white, csf = head.fractions

    def place(image: Volume, grid: Grid) -> Volume:
        return warp(image, grid, Grid.of(grey.shape, (1.0, 1.0, 1.0)), np.asarray(head.to_mni))

    def share(classes: Sequence[str], of: Sequence[str]) -> Volume:
        ratio = np.divide(model.prior(*classes), np.maximum(model.prior(*of), 1e-6), dtype=np.float32)
        return place(ratio, model.head.grid)

    truths = {
        "lateral_ventricle": csf * share(_LATERAL_VENTRICLE, of=(*VENTRICLES, "csf")),
        "cerebellum": (grey + white) * share(_CEREBELLUM, of=_SOLID),
        **{name: place(model.deep.of(name), model.deep.grid) for name in ("thalamus", "hippocampus")},
    }
    cells = {}
    for name, truth in truths.items():
        sides = [record[f"volume_{name}_{side}_ml"] for side in ("left", "right")]
        found = "n/a" if None in sides else f"{sum(sides):.1f}"
        title = name.replace("_", " ").capitalize()
        cells[f"{title}, ml (true)"] = f"{found} ({truth.sum() * np.prod(head.spacing) / 1000:.1f})"
    return cells
