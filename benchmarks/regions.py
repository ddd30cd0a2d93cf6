"""The regions against people's tracings: overlap, volumes, rescans, and a hippocampus shrunk on purpose.

python -m benchmarks.regions OASIS OUTPUT [--shrink SCAN ...]
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from benchmarks.scoring import Run
from benchmarks.tables import figures, table
from mrflow.algorithms import adopt_mask, dice, fit_structures, label_regions, segment_anatomical
from mrflow.algorithms.anatomy.labels import NUCLEI, codes_of
from mrflow.algorithms.numerics.grid import bounding_box
from mrflow.algorithms.types import Mask, Spacing, Volume
from mrflow.io import load_atlas
from mrflow.io.images.nifti import load, load_voxels

_SIDES = ("left", "right")
_PARTS = {name: (name,) for name in NUCLEI} | {
    "lateral_ventricle": ("lateral_ventricle", "inferior_horn", "choroid")
}
_DEEP = 6
_UNSCORED = 255
_LOSS = 0.2


def shrink(image: Volume, structure: Mask, *, fill: float | None = None) -> tuple[Volume, float]:
    """Shrink a structure by about a fifth; return the image, and the share of its volume that was lost.

    Its surroundings follow it without changing their own volume. With `fill` they stay, and the gap gets
    that intensity.
    """
    box = bounding_box(structure, 16)
    inside = structure[box].astype(float)
    waves = np.array(np.meshgrid(*(2 * np.pi * fft.fftfreq(n) for n in inside.shape), indexing="ij"))
    potential = fft.fftn(ndimage.gaussian_filter(inside, 0.7)) / np.maximum(np.square(waves).sum(0), 1e-9)
    outwards = np.array([fft.ifftn(-1j * wave * potential).real for wave in waves])
    outwards *= ndimage.gaussian_filter(np.pad(np.ones(np.subtract(inside.shape, 12)), 6), 2, mode="constant")
    strength = _LOSS
    for _ in range(4):
        points = np.indices(inside.shape) + strength * outwards
        left = ndimage.map_coordinates(inside, points, order=1)
        lost = 1 - left.sum() / inside.sum()
        strength *= _LOSS / lost
    moved, result = ndimage.map_coordinates(image[box], points, mode="nearest"), image.copy()
    if fill is not None:
        gap = np.maximum(inside - left, 0)
        moved = image[box] + gap * (fill - image[box])
    result[box] = moved
    return result, float(lost)


def left_hippocampus_ml(image: Volume, mask: Mask, spacing: Spacing) -> float:
    """The volume from a corrected image, with everything after the denoising done anew."""
    given = {"spacing": spacing, "atlas": load_atlas()}
    given["fit"] = adopt_mask(image, mask=mask, **given).fit
    structures = fit_structures(image, mask, **given)
    tissues = segment_anatomical(image, mask, structures=structures, **given)
    return label_regions(tissues, structures=structures, **given).volumes["volume_hippocampus_left_ml"]


def _file(folder: Path, scan: str, ending: str) -> Path:
    return next(folder.rglob(f"sub-{scan}_{ending}.nii.gz"))


def _traced(run: Run, scan: str) -> NDArray:
    return load_voxels(_file(run.dataset / "derivatives" / "truth", scan, "desc-regions_dseg"))


def loss_found(run: Run, scan: str) -> list[float]:
    """The share of the left hippocampus's loss that is found, when tissue and when CSF takes its place."""
    corrected, traced = load(_file(run.output, scan, "desc-preproc_T1w")), _traced(run, scan)
    image, mask = corrected.data, load_voxels(_file(run.output, scan, "desc-brain_mask")) > 0
    hippocampus = np.isin(traced, codes_of("hippocampus", side="left"))
    before, shares = left_hippocampus_ml(image, mask, corrected.spacing), []
    for fill in (None, np.percentile(image[np.isin(traced, codes_of("lateral_ventricle"))], 25)):
        shrunk, lost = shrink(image, hippocampus, fill=fill)
        shares.append((1 - left_hippocampus_ml(shrunk, mask, corrected.spacing) / before) / lost)
    return shares


def _measure(run: Run, scan: str) -> NDArray:
    """Dice, found volume and traced volume of each structure and side."""
    found, traced = load(_file(run.output, scan, "desc-regions_dseg")), _traced(run, scan)
    scored = (traced != _UNSCORED) & ((traced > 0) | (found.data > 0))
    labels, traced, qc = found.data[scored], traced[scored], run.qc(scan)
    rows = []
    for name, parts in _PARTS.items():
        for side in _SIDES:
            ours, theirs = (np.isin(each, codes_of(*parts, side=side)) for each in (labels, traced))
            volume = qc[f"volume_{name}_{side}_ml"] or np.nan
            rows.append((dice(ours, theirs), volume, theirs.sum() * np.prod(found.spacing) / 1000))
    return np.reshape(rows, (len(_PARTS), len(_SIDES), 3))


def accuracy(run: Run) -> str:
    """A table with a row a structure, and the mean Dice of the six large deep ones."""
    scans = run.scans
    overlap, found, traced = np.moveaxis([_measure(run, scan) for scan in scans], -1, 0)
    visits = [(n, scans.index(s.replace("ses-1", "ses-2"))) for n, s in enumerate(scans) if "ses-1" in s]
    gaps = np.mean([200 * abs(found[a] - found[b]) / (found[a] + found[b]) for a, b in visits], (0, 2))
    rows = [
        (
            name.replace("_", " "),
            figures(overlap[:, n].mean(), 2),
            figures(np.mean(found[:, n] / traced[:, n]), 2),
            figures(np.corrcoef(np.log([found[:, n].sum(1), traced[:, n].sum(1)]))[0, 1], 2),
            figures(gaps[n], 1),
        )
        for n, name in enumerate(_PARTS)
    ]
    header = ("structure", "Dice", "ratio to traced volume", "correlation", "rescan difference, %")
    deep = overlap[:, :_DEEP].mean((1, 2))
    return f"{table(header, rows)}\n\nMean deep Dice {deep.mean():.3f}; lowest scan {deep.min():.3f}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--shrink", nargs="*", default=("1000", "1006", "1113", "1125"), metavar="SCAN")
    options = parser.parse_args()
    run = Run(options.dataset, options.output).execute()
    print(accuracy(run), end="\n\n")
    rows = [(scan, *(figures(share, 2) for share in loss_found(run, scan))) for scan in options.shrink]
    print(table(("scan", "loss found, tissue follows", "loss found, CSF fills the gap"), rows))


if __name__ == "__main__":
    main()
