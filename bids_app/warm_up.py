"""Compile the kernels of every method into the image, by running each on a phantom head."""

import sys
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import nibabel as nb

from mrflow.algorithms.phantom import make_phantom
from mrflow.app.commands.scan import main
from mrflow.io.images.template import load_template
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
        if main([str(path), str(Path(folder) / "out"), *options]):
            sys.exit(f"The {spacing} mm phantom failed with {' '.join(options) or 'the default methods'}.")


if __name__ == "__main__":
    # Fine scans are subsampled, and stripped ones fitted, by other kernels than a coarse head is.
    run_phantom([], spacing=1.0)
    run_phantom([], spacing=3.0, stripped=True)
    for options in other_methods():
        run_phantom(options, spacing=3.0)
