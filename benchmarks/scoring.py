"""Running the mrflow command on a dataset, and scoring what it wrote against ``derivatives/truth``."""

import json
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from numpy.typing import NDArray

from benchmarks.brainweb import GM, field_error, tissue_dice
from mrflow.algorithms import d2, dice

MRFLOW = Path(sysconfig.get_path("scripts")) / "mrflow"
PAIRS = {"retest": ("retest_ses-1", "retest_ses-2"), "prescan": ("prescan_rec-raw", "prescan_rec-norm")}
"""Pairs of scans of one head."""
# FreeSurfer's codes for the left and the right.
_NUCLEI = {"thalamus": (10, 49), "caudate": (11, 50), "putamen": (12, 51)}
_UNSCORED = 255


def read(path: Path) -> NDArray:
    """An image as it is stored."""
    return np.squeeze(nb.Nifti1Image.load(path).get_fdata(dtype=np.float32))


@dataclass(frozen=True)
class Run:
    """A dataset and mrflow's results for it. A scan is named as in ``retest_ses-1``."""

    dataset: Path
    output: Path

    def execute(self, *options: Any) -> "Run":
        """Run the participant level. A scan that fails is no error here: its scores are NaN or 0."""
        command = [MRFLOW, self.dataset, self.output, "participant", *options]
        status = subprocess.run([str(word) for word in command], stdout=sys.stderr, check=False).returncode
        if status not in (0, 1):
            raise SystemExit(f"mrflow ended with status {status} on {self.dataset}.")
        return self

    @property
    def scans(self) -> list[str]:
        found = self.output.glob("sub-*/**/*_desc-qc_T1w.json")
        return sorted(path.name.removeprefix("sub-").removesuffix("_desc-qc_T1w.json") for path in found)

    def images(self, scan: str, ending: str, true_ending: str | None = None) -> tuple[NDArray, NDArray]:
        """A result, which is NaN if it is missing, and its reference. Their names end alike by default."""
        truth = self.dataset / "derivatives" / "truth"
        reference = next(truth.rglob(f"sub-{scan}_{true_ending or ending}.nii.gz"))
        result = self.output / reference.parent.relative_to(truth) / f"sub-{scan}_{ending}.nii.gz"
        true = read(reference)
        return read(result) if result.exists() else np.full_like(true, np.nan), true

    def qc(self, scan: str) -> dict[str, Any]:
        return json.loads(next(self.output.rglob(f"sub-{scan}_desc-qc_T1w.json")).read_text())

    def mask_dice(self, scan: str) -> float:
        found, true = self.images(scan, "desc-brain_mask")
        return dice(found > 0, true > 0)

    def tissue_dice(self, scan: str) -> list[float]:
        """GM, WM and CSF."""
        found, true = self.images(scan, "dseg")
        scored = true != _UNSCORED
        return [np.nan] * 3 if np.isnan(found).any() else tissue_dice(found[scored], true[scored])

    def field_error(self, scan: str) -> float:
        found, true = self.images(scan, "desc-biasfield_T1w")
        return field_error(found, true, true > 0)

    def image_error(self, scan: str) -> float:
        """The root mean square error in the brain, after the best scaling."""
        found, true = self.images(scan, "desc-preproc_T1w")
        return d2(found[true > 0], true[true > 0])

    def grey_nuclei(self) -> list[float]:
        """The percent of thalamus, caudate and putamen that is GM, in the head that FreeSurfer labelled."""
        labels = self.images("conformed", "dseg")[0]
        regions = read(self.dataset / "sourcedata" / "conformed_aseg.nii.gz")
        return [100 * float(np.mean(labels[np.isin(regions, codes)] == GM)) for codes in _NUCLEI.values()]

    def disagreement(self, pair: str | tuple[str, str]) -> list[float]:
        """The difference of two scans' GM and of their WM volumes, in percent of the mean."""
        first, second = (
            np.array([self.qc(scan).get(f"volume_{tissue}_ml") for tissue in ("gm", "wm")], float)
            for scan in (PAIRS[pair] if isinstance(pair, str) else pair)
        )
        return list(200 * np.abs(first - second) / (first + second))
