"""Compile the kernels of every method into the image, by running each on a phantom head."""

import sys
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import nibabel as nb
from scipy import ndimage

from mrflow.algorithms.phantom import make_phantom
from mrflow.app.commands import cli, scan
from mrflow.io.images.template import load_template
from mrflow.io.images.templateflow import BUILT_IN
from mrflow.stages import STAGES

# These need a stripped scan or an extra, and have no kernels of their own.
_LEFT_OUT = {("skull_strip", "none"), ("skull_strip", "deepbet")}


def other_methods() -> Iterator[list[str]]:
    """The fewest lists of options that together choose every method but the defaults."""
    stages = [
        [
            f"--{stage.replace('_', '-')}={name}"
            for name in STAGES[stage].methods
            if name != STAGES[stage].default and (stage, name) not in _LEFT_OUT
        ]
        for stage in STAGES
    ]
    return (list(filter(None, options)) for options in zip_longest(*stages))


def run_phantom(options: list[str], *, spacing: float, stripped: bool = False) -> None:
    """Process a phantom, and end the build if that fails."""
    phantom = make_phantom(load_template(), spacing=spacing)
    image = nb.Nifti1Image(phantom.image * phantom.mask if stripped else phantom.image, phantom.affine)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sub-phantom_T1w.nii"
        nb.save(image, path)
        if scan.main([str(path), str(Path(folder) / "out"), *options]):
            sys.exit(f"The {spacing} mm phantom failed with {' '.join(options) or 'the default methods'}.")


def run_study(folder: Path) -> None:
    """Process two visits with every further result: a lesion mask, a T2w, a space, an atlas and change."""
    for session, contrast, noise in (("1", "T1w", 0.02), ("2", "T1w", 0.03), ("2", "T2w", 0.03)):
        phantom = make_phantom(load_template(), spacing=3.0, contrast=contrast, noise=noise)
        anat = folder / "data" / "sub-phantom" / f"ses-{session}" / "anat"
        anat.mkdir(parents=True, exist_ok=True)
        nb.save(
            nb.Nifti1Image(phantom.image, phantom.affine), anat / f"sub-phantom_ses-{session}_{contrast}.nii"
        )
    lesion = ndimage.binary_erosion(phantom.labels == 2, iterations=2).astype("uint8")
    nb.save(nb.Nifti1Image(lesion, phantom.affine), anat / "sub-phantom_ses-2_label-lesion_roi.nii")
    atlas = folder / f"tpl-{BUILT_IN}_atlas-Brain_dseg.nii"
    nb.save(nb.Nifti1Image(phantom.mask.astype("uint8"), phantom.affine), atlas)
    atlas.with_suffix(".tsv").write_text("index\tname\n1\tbrain\n")
    options = f"--skip-bids-validation -m T1w T2w --longitudinal --output-spaces {BUILT_IN}:res-2 --atlases"
    if cli.main([str(folder / "data"), str(folder / "out"), "participant", *options.split(), str(atlas)]):
        sys.exit("The phantom study failed.")


if __name__ == "__main__":
    # Fine scans are subsampled, and stripped ones fitted, by other kernels than a coarse head is.
    run_phantom([], spacing=1.0)
    run_phantom([], spacing=3.0, stripped=True)
    for options in other_methods():
        run_phantom(options, spacing=3.0)
    with tempfile.TemporaryDirectory() as study:
        run_study(Path(study))
