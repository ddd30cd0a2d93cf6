"""Bring real scans into standard space, and print how well they overlap and how sound the transforms are.

The transforms are read by SimpleITK, as another program would read them.
"""

import argparse
import itertools
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import nibabel as nb
import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from benchmarks.scoring import Run
from benchmarks.tables import figures, table
from mrflow.algorithms.registration.fields import sample_jacobian
from mrflow.io import load_transform
from mrflow.io.images.templateflow import BUILT_IN

PEOPLE = {
    "tuned on": ("1000", "1001", "1002", "1113", "1119", "1125"),
    "others": ("1003", "1006", "1007", "1018"),
}
"""OASIS subjects: those on whom the registration's settings were chosen, and the rest."""

# FreeSurfer's codes, and from 100 Neuromorphometrics' cortical parcels. 255 is not scored.
_LABELS = {
    "all": range(1, 255),
    "cortical parcels": range(100, 208),
    "deep structures": (10, 11, 12, 13, 17, 18, 49, 50, 51, 52, 53, 54),
    "lateral ventricles": (4, 43),
}
# The 1 mm box that is scored, in ITK's left, posterior and superior coordinates.
_BOX_SHAPE, _BOX_ORIGIN = (145, 181, 151), (-72, -74, -68)
_POINTS = 20_000


def mean_overlap(labels: Sequence[NDArray]) -> list[float]:
    """The mean Dice of each group of labels, over all pairs of people who both have a label."""
    dices = []
    for one, other in itertools.combinations(labels, 2):
        counts = np.bincount((one.astype(np.int32) * 256 + other).ravel(), minlength=256**2).reshape(256, 256)
        ours, theirs = counts.sum(1), counts.sum(0)
        dices.append(2 * counts.diagonal() / np.where(ours * theirs, ours + theirs, np.nan))
    return [float(np.nanmean(np.array(dices)[:, codes])) for codes in _LABELS.values()]


def _traced_labels(run: Run, subject: str, space: str) -> NDArray:
    traced = min((run.dataset / "derivatives/truth" / f"sub-{subject}").rglob("*_desc-regions_dseg.nii.gz"))
    forward = min((run.output / f"sub-{subject}").rglob(f"*_from-T1w_to-{space}_*.h5"))
    box = sitk.Image(_BOX_SHAPE, sitk.sitkUInt8)
    box.SetOrigin(_BOX_ORIGIN)
    moved = sitk.Resample(sitk.ReadImage(traced), box, sitk.ReadTransform(forward), sitk.sitkNearestNeighbor)
    return sitk.GetArrayFromImage(moved)


def overlap_table(run: Run, space: str) -> str:
    """The overlap between people of the labels that were traced in their own scans."""
    rows = [
        [f"{len(subjects)} people, {name}", *mean_overlap([_traced_labels(run, s, space) for s in subjects])]
        for name, subjects in PEOPLE.items()
    ]
    return table(["mean Dice", *_LABELS], rows)


def round_trip_mm(mask: Path, there: sitk.Transform, back: sitk.Transform) -> float:
    """The 99th percentile of how far points in a mask end from where they started."""
    image, random = nb.Nifti1Image.load(mask), np.random.default_rng(0)
    voxels = random.choice(np.argwhere(np.squeeze(image.dataobj)), _POINTS) + random.uniform(
        -0.5, 0.5, (_POINTS, 3)
    )
    points = nb.affines.apply_affine(image.affine, voxels) * (-1, -1, 1)
    ends = [back.TransformPoint(there.TransformPoint(point)) for point in points]
    return float(np.percentile(np.linalg.norm(ends - points, axis=1), 99))


def _soundness(forward: Path, space: str) -> list:
    source, _, ending = forward.name.partition("_from-")
    contrast = ending.partition("_")[0]
    other = "" if contrast == "T1w" else contrast

    def beside(pattern: str) -> Path:
        return next(forward.parent.glob(f"{source}_{pattern}"))

    record = json.loads(beside(f"desc-qc_{contrast}.json").read_text())
    to_scan, to_template = map(sitk.ReadTransform, (forward, beside(f"from-{space}_to-{contrast}_*.h5")))
    native = beside(f"{other and f'space-{other}_'}desc-brain_mask.nii.gz")
    standard = beside(f"space-{space}_*desc-brain{other}_mask.nii.gz")
    transform, brain = load_transform(forward), nb.Nifti1Image.load(standard)
    jacobian = sample_jacobian(
        transform.displacement, transform.grid, brain.affine, np.ones(brain.shape, bool)
    )
    errors = []
    for tissue in ("GM", "WM") if contrast != "FLAIR" else ():
        image = nb.Nifti1Image.load(beside(f"space-{space}_*{tissue}_desc-modulated{other}_probseg.nii.gz"))
        ml = image.get_fdata().sum() * abs(np.linalg.det(image.affine)) / 1000
        errors.append(100 * (ml / record[f"volume_{tissue.lower()}_ml"] - 1))
    return [
        f"`{source.removeprefix('sub-')}` {contrast}",
        figures([record[f"registration_{key}.{space}"] for key in ("similarity", "overlap")], 2),
        figures(jacobian[brain.get_fdata() > 0].min() * np.linalg.det(transform.affine), 2),
        figures(
            [round_trip_mm(standard, to_scan, to_template), round_trip_mm(native, to_template, to_scan)], 2
        ),
        figures(errors or np.nan, 2),
    ]


def soundness_table(output: Path, space: str) -> str:
    """For each scan: the fit, the least Jacobian, the two round trips and the modulated volumes."""
    header = ["scan", "similarity / overlap", "least Jacobian", "round trip from template / scan, mm"]
    rows = [_soundness(forward, space) for forward in sorted(output.rglob(f"*_to-{space}_*.h5"))]
    return table([*header, "modulated GM / WM against native, %"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.registration", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets oasis and heads")
    parser.add_argument("--space", default=BUILT_IN, help=f"a template with a res-2 (default: {BUILT_IN})")
    parser.add_argument("--keep", type=Path, help="keep mrflow's outputs here; those already here are reused")
    options = parser.parse_args(arguments)
    spaces = ("--output-spaces", f"{options.space}:res-2")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        people = ("--participant-label", *itertools.chain(*PEOPLE.values()))
        oasis = Run(options.data / "oasis", folder / "oasis").execute(*spaces, *people)
        print(overlap_table(oasis, options.space), end="\n\n", flush=True)
        Run(options.data / "heads", folder / "heads").execute(*spaces, "-m", "T1w", "T2w", "FLAIR")
        print(soundness_table(folder, options.space))


if __name__ == "__main__":
    main()
