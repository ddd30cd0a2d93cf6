"""Rank the methods of each stage on BrainWeb and on real heads, changing one flag at a time."""

import argparse
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.scoring import PAIRS, Run
from benchmarks.tables import figures, table
from mrflow.stages import STAGES

_STAGES = ("bias", "denoise", "segment")
_HEADER = [
    "method",
    "`n5rf40` Dice GM / WM / CSF",
    "`n3coil` Dice GM / WM",
    "field error, %, `n5rf40` / `n3coil`",
    "FreeSurfer Dice GM / WM",
    "worst % volume difference, visits / prescan",
    "seconds",
]


class Result(NamedTuple):
    """A row of the table, and the mean of its GM and WM Dice values, by which it is ranked."""

    cells: list
    merit: float


def measure(data: Path, folder: Path, *flags: str) -> Result:
    """Run one choice of methods. BrainWeb gets its true masks, and the heads get mrflow's."""
    brainweb, heads = Run(data / "brainweb", folder / "brainweb"), Run(data / "heads", folder / "heads")
    given = (*flags, "-d", brainweb.dataset / "derivatives" / "masks", "--participant-label")
    brainweb.execute(*given, "n3coil")
    started = time.perf_counter()
    brainweb.execute(*given, "n5rf40")
    seconds = time.perf_counter() - started
    heads.execute(*flags, "--participant-label", "conformed", *PAIRS)
    mild, coil, real = (
        brainweb.tissue_dice("n5rf40"),
        brainweb.tissue_dice("n3coil")[:2],
        heads.tissue_dice("conformed")[:2],
    )
    fields = figures([brainweb.field_error(scan) for scan in ("n5rf40", "n3coil")], 1)
    repeats = figures([np.max(heads.disagreement(pair)) for pair in PAIRS], 1)
    shutil.rmtree(folder)
    merit = float(np.nan_to_num([*mild[:2], *coil, *real]).mean())
    return Result([mild, coil, fields, real, repeats, f"{seconds:.0f}"], merit)


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a table a stage, best method first."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ranking", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets brainweb and heads")
    parser.add_argument("--stages", nargs="+", choices=_STAGES, default=_STAGES)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        default = measure(options.data, folder)
        for stage in options.stages:
            results = {
                name: default
                if name == STAGES[stage].default
                else measure(options.data, folder, f"--{stage}", name)
                for name in STAGES[stage].methods
            }
            ranked = sorted(results.items(), key=lambda item: -item[1].merit)
            rows = [[f"`--{stage} {name}`", *result.cells] for name, result in ranked]
            print(table(_HEADER, rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
