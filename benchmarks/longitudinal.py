"""Change between visits: on real rescans, and with known losses simulated on the second scan of a pair.

    python -m benchmarks.longitudinal DATA WORK

DATA holds the `oasis` and `heads` datasets. Every scan, simulated or not, goes through the whole default
pipeline. Results in WORK are used again, so empty it after changing the code.
"""

import argparse
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import table
from mrflow.algorithms.longitudinal.align import align_visits
from mrflow.algorithms.longitudinal.change import REGIONS, measure_change
from mrflow.algorithms.longitudinal.simulate import displace, simulate_loss
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Volume
from mrflow.interfaces.longitudinal import load_visit
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.images.export import export_image
from mrflow.io.images.nifti import Scan, load, load_voxels

PAIRS = {
    "1003": ("oasis", "*_ses-1_T1w.nii.gz", "*_ses-2_T1w.nii.gz"),
    "1018": ("oasis", "*_ses-1_T1w.nii.gz", "*_ses-2_T1w.nii.gz"),
    "retest": ("heads", "*_ses-1_T1w.nii.gz", "*_ses-2_T1w.nii.gz"),
    "prescan": ("heads", "*_rec-raw_T1w.nii.gz", "*_rec-norm_T1w.nii.gz"),
}
SHOWN = ("brain", "ventricles", "hippocampus")
_SURFACE_SIGMA_MM, _CENTRE_SIGMA_MM = 2.0, 3.0

Simulation = Callable[[Scan, dict[str, Path], float], Volume]


def _even(scan: Scan, results: dict[str, Path], loss: float) -> Volume:
    return simulate_loss(scan.data, load_voxels(results["mask"]) > 0, spacing=scan.spacing, loss=loss)


def _hippocampus(scan: Scan, results: dict[str, Path], loss: float) -> Volume:
    image, regions = scan.data, load_voxels(results["regions"])
    for code in REGIONS["hippocampus"]:
        image = simulate_loss(image, regions == code, spacing=scan.spacing, loss=loss)
    return image


def _ventricles(scan: Scan, results: dict[str, Path], loss: float) -> Volume:
    region = np.isin(load_voxels(results["regions"]), REGIONS["ventricles"])
    return simulate_loss(scan.data, region, spacing=scan.spacing, loss=loss, reach_mm=8.0)


def _displaced(scan: Scan, results: dict[str, Path], field: Volume, loss: float) -> Volume:
    """The scan, displaced by the multiple of a field that takes `loss` from its GM and WM."""
    brain = load_voxels(results["GM"]) + load_voxels(results["WM"])
    grid, length = Grid.of(brain.shape, scan.spacing), 1.0
    for _ in range(3):
        left = warp(brain, grid, grid, np.eye(4), np.float32(length) * field)
        length *= loss / (1 - left.sum(dtype=float) / brain.sum(dtype=float))
    return displace(scan.data, np.float32(length) * field, scan.spacing)


def _surface(scan: Scan, results: dict[str, Path], loss: float) -> Volume:
    """Every border of the brain with CSF moves inward, so the sulci widen and the brain keeps its outline."""
    brain = np.isin(load_voxels(results["dseg"]), (1, 2))
    outward = -np.array(np.gradient(blur(brain, _SURFACE_SIGMA_MM, scan.spacing), *scan.spacing))
    return _displaced(scan, results, outward, loss)


def _centre(scan: Scan, results: dict[str, Path], loss: float) -> Volume:
    """The ventricles' walls recede, and the tissue next to them takes the whole loss."""
    ventricles = np.isin(load_voxels(results["regions"]), REGIONS["ventricles"])
    inward = np.array(np.gradient(blur(ventricles, _CENTRE_SIGMA_MM, scan.spacing), *scan.spacing))
    return _displaced(scan, results, inward, loss)


# What is simulated, the region that has the known change, that change in percent, and the pair.
CASES: list[tuple[Simulation, str, float, str]] = [
    (_even, "brain", -0.5, "retest"),
    (_even, "brain", -3.0, "retest"),
    (_even, "brain", -1.0, "1018"),
    (_hippocampus, "hippocampus", -1.0, "1003"),
    (_hippocampus, "hippocampus", -3.0, "1018"),
    (_hippocampus, "hippocampus", -3.0, "retest"),
    (_ventricles, "ventricles", 3.0, "1003"),
    (_ventricles, "ventricles", 20.0, "retest"),
    (_surface, "brain", -1.0, "retest"),
    (_surface, "brain", -1.0, "1018"),
    (_centre, "brain", -0.5, "1018"),
    (_centre, "brain", -0.5, "retest"),
]


class _Study:
    def __init__(self, work: Path) -> None:
        self.bids, self.out = work / "bids", work / "out"

    def source(self, subject: str, session: str) -> Path:
        folder = self.bids / f"sub-{subject}" / f"ses-{session}" / "anat"
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"sub-{subject}_ses-{session}_T1w.nii.gz"

    def results(self, subject: str, session: str) -> dict[str, Path]:
        return ScanOutputs(self.out, f"sub-{subject}_ses-{session}_T1w").images

    def process(self) -> None:
        command = [sys.executable, "-m", "mrflow", str(self.bids), str(self.out), "participant"]
        subprocess.run(command, check=True, stdout=sys.stderr)

    def change(self, subject: str, *sessions: str) -> dict[str, float]:
        """The change from the first of these sessions to the last."""
        files = [self.results(subject, session) for session in sessions]
        reference, _ = align_visits([load_visit(f["preproc"], f["dseg"], f["regions"]) for f in files])
        assert reference
        return measure_change(reference).percent(-1)


def _logarithm(change: dict[str, float]) -> np.ndarray:
    """Changes that add up, in percent."""
    return 100 * np.log1p(np.array([change[name] for name in SHOWN]) / 100)


def main() -> None:
    """Print the manual's tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    args = parser.parse_args()
    study = _Study(args.work)
    for subject, (dataset, *patterns) in PAIRS.items():
        for session, pattern in zip("12", patterns, strict=True):
            found = next((args.data / dataset / f"sub-{subject}").rglob(pattern))
            shutil.copyfile(found, study.source(subject, session))
    shutil.copyfile(args.data / "oasis" / "dataset_description.json", study.bids / "dataset_description.json")
    study.process()
    for n, (simulate, _, percent, subject) in enumerate(CASES):
        if not (path := study.source(subject, f"case{n}")).exists():
            scan = load(study.source(subject, "2"))
            image = simulate(scan, study.results(subject, "2"), -percent / 100)
            export_image(image, scan.grid, path, storage="intensity")
    study.process()

    own = {}
    rescans: list[list[Any]] = []
    for subject in PAIRS:
        started = time.process_time()
        own[subject] = study.change(subject, "1", "2")
        rescans.append([subject, *(own[subject][name] for name in SHOWN), time.process_time() - started])
    rescans.append(["mean size", *np.abs([row[1:] for row in rescans]).mean(0)])
    print(table(["pair", *SHOWN, "CPU seconds"], rescans), flush=True)

    rows: list[list[Any]] = []
    changes = []
    for n, (simulate, region, percent, subject) in enumerate(CASES):
        changes.append(study.change(subject, "1", f"case{n}"))
        found = 100 * ((100 + changes[-1][region]) / (100 + own[subject][region]) - 1)
        rows.append([simulate.__name__.strip("_"), subject, percent, found, found / percent])
    print("", table(["simulated", "pair", "true %", "found %", "share"], rows), sep="\n", flush=True)

    first, whole = _logarithm(own["retest"]), _logarithm(changes[1])
    errors = {
        "there and back": first + _logarithm(study.change("retest", "2", "1")),
        "two steps against one": first + _logarithm(study.change("retest", "2", "case1")) - whole,
        "three visits against two": _logarithm(study.change("retest", "1", "2", "case1")) - whole,
    }
    print("", table(["retest", *SHOWN], [[name, *error] for name, error in errors.items()]), sep="\n")


if __name__ == "__main__":
    main()
