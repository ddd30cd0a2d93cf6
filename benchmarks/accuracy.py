"""Run mrflow on BrainWeb and on real heads, and print its accuracy beside the peers' recorded figures."""

import argparse
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.scoring import PAIRS, Run
from benchmarks.tables import figures, table

_PEERS = tomllib.loads(Path(__file__).with_name("peer_accuracy.toml").read_text())


def brainweb_table(given: Run, own: Run) -> str:
    """mrflow in the true mask with the ANTs chain in brackets, and then in its own mask."""
    rows = []
    for scan in given.scans:
        ants, found = _PEERS["ants"]["brainweb"][scan], given.tissue_dice(scan)
        rows.append([
            f"`{scan}`",
            f"{figures(found)} ({figures(ants['dice'])})",
            f"{np.mean(found):.3f} ({np.mean(ants['dice']):.3f})",
            f"{given.field_error(scan):.2f} ({ants['field']:.2f})",
            f"{given.image_error(scan):.2f} ({ants['error']:.2f})",
            own.tissue_dice(scan)[:2],
        ])  # fmt: skip
    header = ["scan", "Dice GM / WM / CSF", "mean Dice", "field error, %", "image error", "own mask: GM / WM"]
    return table(header, rows)


def heads_table(own: Run) -> str:
    """Masks, the head that FreeSurfer labelled, and the heads that were scanned twice."""
    masks, ants, robex = [own.mask_dice(scan) for scan in own.scans], _PEERS["ants"], _PEERS["robex"]
    rows: list[list] = [
        [
            f"mask Dice of {len(masks)} scans, mean / worst",
            [np.mean(masks), min(masks)],
            f"ROBEX {figures([robex['mean'], robex['worst']])}",
        ],
        [
            "Dice against FreeSurfer, GM / WM",
            own.tissue_dice("conformed")[:2],
            f"ANTs {figures(ants['conformed'])}",
        ],
        [
            "% of thalamus / caudate / putamen that is GM",
            figures(own.grey_nuclei(), 0),
            f"ANTs {figures(ants['nuclei'], 0)}",
        ],
    ]
    for pair, name in zip(PAIRS, ("two visits", "with and without the scanner's correction"), strict=True):
        found = figures(own.disagreement(pair), 1)
        rows.append([f"% difference of GM / WM volume, {name}", found, f"ANTs {figures(ants[pair], 1)}"])
    return table(["measure", "mrflow", "peer"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets brainweb and heads")
    parser.add_argument("--keep", type=Path, help="keep mrflow's outputs here; those already here are reused")
    options = parser.parse_args(arguments)
    brainweb, heads = options.data / "brainweb", options.data / "heads"
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        given = Run(brainweb, folder / "brainweb-given").execute("-d", brainweb / "derivatives" / "masks")
        print(brainweb_table(given, Run(brainweb, folder / "brainweb").execute()), end="\n\n")
        print(heads_table(Run(heads, folder / "heads").execute()))


if __name__ == "__main__":
    main()
