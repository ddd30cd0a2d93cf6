"""Run mrflow on brains that people traced, and print how its tissues and lesions agree with the tracings."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.brainweb import CSF, GM, WM
from benchmarks.scoring import Run
from benchmarks.tables import figures, table
from mrflow.algorithms import dice
from mrflow.algorithms.anatomy.labels import codes_of
from mrflow.io import load


def _lesion_ml(run: Run, scan: str) -> float:
    found = run.qc(scan).get("volume_lesion_ml")
    return np.nan if found is None else found


def tissue_table(run: Run) -> str:
    """Each scan's overlap and lesion volume; then the means, and the difference between visits."""
    scores = {scan: run.tissue_dice(scan)[:2] for scan in run.scans}
    rows: list[list] = [
        [f"`{scan}`", both, figures(_lesion_ml(run, scan), 1)] for scan, both in scores.items()
    ]
    rows.append(["mean", np.mean(list(scores.values()), 0), ""])
    visits = [(scan, scan.replace("ses-1", "ses-2")) for scan in scores if "ses-1" in scan]
    gaps = np.mean([run.disagreement(pair) for pair in visits], 0)
    summary = f"Two visits differ by {figures(gaps, 1)} % in GM / WM volume, on average."
    return f"{table(['scan', 'Dice GM / WM', 'lesion, mL'], rows)}\n\n{summary}"


def lesion_table(run: Run) -> str:
    """What became of the traced lesions, which mrflow was not given."""
    rows = []
    for scan in run.scans:
        labels, traced = run.images(scan, "dseg", "label-lesion_roi")
        regions = run.images(scan, "desc-regions_dseg", "label-lesion_roi")[0]
        shares = [100 * np.mean(labels[traced > 0] == tissue) for tissue in (GM, WM, CSF)]
        voxel_ml = np.prod(load(next(run.output.rglob(f"sub-{scan}_dseg.nii.gz"))).spacing) / 1000
        volumes = np.count_nonzero(traced) * voxel_ml, _lesion_ml(run, scan)
        overlap = dice(np.isin(regions, codes_of("lesion")), traced > 0)
        rows.append([f"`{scan}`", figures(shares, 0), figures(volumes, 1), figures(overlap, 2)])
    return table(["scan", "% of traced lesion that is GM / WM / CSF", "traced / found, mL", "Dice"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tissues", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets oasis and lesions")
    parser.add_argument("--keep", type=Path, help="keep mrflow's outputs here; those already here are reused")
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        print(tissue_table(Run(options.data / "oasis", folder / "oasis").execute()), end="\n\n")
        print(lesion_table(Run(options.data / "lesions", folder / "lesions").execute()))


if __name__ == "__main__":
    main()
