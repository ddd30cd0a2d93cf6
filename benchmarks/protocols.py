"""Scan BrainWeb's head models on simulated protocols, and print how far mrflow's volumes are from the truth.

The models (Aubert-Broche et al. 2006) are label images at 0.5 mm, with skull, dura and vessels.
"""

import argparse
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np
from scipy import signal

from benchmarks.brainweb import WM
from benchmarks.scoring import Run
from benchmarks.tables import figures, table
from mrflow.algorithms.numerics.grid import Grid, regrid_mask
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.simulate import add_rician_noise, smooth_field
from mrflow.algorithms.types import Labels, Spacing, Volume

CLASSES = ("air", "csf", "gm", "wm", "fat", "muscle", "skin", "skull", "vessel", "fascia", "dura", "marrow")
"""What the models' codes mean."""
# The models have the template's size, which is larger than most heads.
_ADULT_SCALE = 0.91
_FIELD_SPAN = 0.3
# A vessel is intracranial if it lies in a gap of brain and CSF that is at most twice this wide.
_VESSEL_MM = 1.5


class Protocol(NamedTuple):
    """The intensity of each of `CLASSES`, the voxel size in mm, and the noise. White matter is 1."""

    intensities: tuple[float, ...]
    spacing: Spacing
    noise: float


_MPRAGE = (0, 0.14, 0.6, 1, 1.7, 0.45, 0.55, 0.06, 0.4, 1, 0.45, 0.8)
_ENHANCED = (0, 0.14, 0.6, 1, 1.7, 0.5, 0.65, 0.06, 2, 1, 1.2, 0.8)
_SPGR = (0, 0.38, 0.8, 1, 1.9, 0.65, 0.75, 0.1, 0.9, 1.2, 0.65, 1.1)
_MP2RAGE = (0, 0.06, 0.5, 1, 1.3, 0.55, 0.6, 0.15, 0.3, 1, 0.55, 0.9)
PROTOCOLS = {
    "mprage": Protocol(_MPRAGE, (1, 1, 1), 0.035),
    "fine": Protocol(_MPRAGE, (0.8, 0.8, 0.8), 0.06),
    "coarse": Protocol(_MPRAGE, (1.4, 1.4, 1.4), 0.025),
    "spgr": Protocol(_SPGR, (1.3, 0.94, 0.94), 0.03),
    "mp2rage": Protocol(_MP2RAGE, (1, 1, 1), 0.05),
    "gadolinium": Protocol(_ENHANCED, (1, 1, 1), 0.035),
}


def _any_of(labels: Labels, *names: str) -> np.ndarray:
    return np.isin(CLASSES, names)[labels]


def true_volumes(labels: Labels, spacing: Spacing) -> list[float]:
    """GM, WM and the intracranial volume, in mL."""
    soft = _any_of(labels, "csf", "gm", "wm")
    closed = erode(dilate(soft, _VESSEL_MM, spacing), _VESSEL_MM, spacing)
    parts = _any_of(labels, "gm"), _any_of(labels, "wm"), soft | (closed & _any_of(labels, "vessel"))
    return [np.count_nonzero(part) * float(np.prod(spacing)) / 1000 for part in parts]


def scan(labels: Labels, spacing: Spacing, protocol: Protocol, seed: int) -> tuple[Volume, Grid]:
    """An image and its grid. Like a scanner's it is cut off in k-space, so its edges ring."""
    image, extent = np.array(protocol.intensities, np.float32)[labels], np.multiply(labels.shape, spacing)
    for axis in reversed(range(3)):
        image = signal.resample(image, round(extent[axis] / protocol.spacing[axis]), axis=axis)
    image *= smooth_field(image.shape, span=_FIELD_SPAN, seed=seed)
    grid = Grid.of(image.shape, tuple((extent / image.shape).tolist()))
    return add_rician_noise(image, sigma=protocol.noise, seed=seed), grid


def write_head(dataset: Path, name: str, labels: Labels, spacing: Spacing) -> None:
    """A session for each protocol, with a mask of the vessels and the dura as its reference."""
    membranes = _any_of(labels, "vessel", "dura")
    for seed, (session, protocol) in enumerate(PROTOCOLS.items()):
        image, grid = scan(labels, spacing, protocol, seed)
        mask = regrid_mask(membranes, Grid.of(labels.shape, spacing), grid).astype(np.uint8)
        stem = f"sub-{name}/ses-{session}/anat/sub-{name}_ses-{session}"
        for path, array in (
            (dataset / f"{stem}_T1w.nii", image),
            (dataset / f"derivatives/truth/{stem}_label-membrane_mask.nii.gz", mask),
        ):
            path.parent.mkdir(parents=True, exist_ok=True)
            nifti = nb.Nifti1Image(array, grid.affine)
            nifti.header.set_xyzt_units("mm")
            nb.save(nifti, path)
    (dataset / "dataset_description.json").write_text(json.dumps({"Name": "Models", "BIDSVersion": "1.10.0"}))


def protocol_table(run: Run, truth: dict[str, list[float]]) -> str:
    """A row a protocol. Each cell has a figure for each head."""
    rows = []
    for session in PROTOCOLS:
        heads = []
        for name, true in truth.items():
            qc = run.qc(f"{name}_ses-{session}")
            found = np.array([qc.get(f"volume_{part}_ml") for part in ("gm", "wm", "intracranial")], float)
            labels, membranes = run.images(f"{name}_ses-{session}", "dseg", "label-membrane_mask")
            heads.append([*100 * (found / true - 1), 100 * np.mean(labels[membranes > 0] == WM)])
        rows.append([f"`{session}`", *(figures(column, 1) for column in np.transpose(heads))])
    errors = [f"{part} error, %" for part in ("GM", "WM", "intracranial")]
    return table(["protocol", *errors, "% of vessels and dura that is WM"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.protocols", description=__doc__)
    parser.add_argument("models", type=Path, nargs="+", help="crisp models, such as subject04_crisp_v.mnc.gz")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the scans and the outputs")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        folder, truth = options.keep or Path(scratch), {}
        run = Run(folder / "protocols", folder / "protocols-output")
        for number, path in enumerate(options.models, 1):
            model = nb.as_closest_canonical(nb.Nifti1Image.from_image(nb.load(path)))
            labels = np.rint(model.get_fdata(caching="unchanged", dtype=np.float32)).astype(np.uint8, "C")
            spacing = tuple(_ADULT_SCALE * float(h) for h in model.header.get_zooms())
            write_head(run.dataset, str(number), labels, spacing)
            truth[str(number)] = true_volumes(labels, spacing)
        print(protocol_table(run.execute(), truth))


if __name__ == "__main__":
    main()
