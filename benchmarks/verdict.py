"""How many bad scans the verdict catches, and how many good ones it flags.

    python -m benchmarks.verdict HEAD.nii.gz ... [--other T2W.nii.gz ...]

Each head is a sound T1w. It is processed as it is, then damaged in known steps, then made unusual but left
sound. How bad a damaged scan is, is settled without the verdict, by how far its volumes moved.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nb
import numpy as np

from benchmarks.damage import DAMAGE, Case
from benchmarks.hard_heads import CASES, Head
from benchmarks.tables import table
from mrflow.app.commands.scan import main as process_scan
from mrflow.io.derivatives.naming import find_results
from mrflow.io.images.nifti import load, load_voxels
from mrflow.reports.page import show

HARMFUL, HARMLESS = 0.05, 0.02
"""Changes of the GM or the WM volume that grade the damage."""
SOUND = "sound"
SLIGHT = f"damaged, volumes moved under {HARMLESS:.0%}"
MODERATE = f"damaged, volumes moved {HARMLESS:.0%} to {HARMFUL:.0%}"
BAD = f"bad: volumes moved over {HARMFUL:.0%}, or the wrong contrast"
FAILED = "damaged, and failed without volumes"
_UNUSUAL = ("atrophy, huge ventricles", "contrast agent", "pitched 30 degrees up")


class Outcome(NamedTuple):
    """One run. `truth` is one of the five grades; `before` is the record of the undamaged head."""

    step: str
    truth: str
    measure: str
    record: dict[str, Any]
    before: dict[str, Any]


def process(case: Case) -> tuple[dict[str, Any], np.ndarray | None]:
    """Run ``mrflow-scan``, and return the QC record and any labels."""
    with tempfile.TemporaryDirectory() as name:
        folder, affine = Path(name), np.diag([*case.spacing, 1])
        arguments = [str(folder / "head.nii"), str(folder / "out"), "-m", case.contrast]
        nb.save(nb.Nifti1Image(case.image.astype(np.float32), affine), arguments[0])
        if case.mask is not None:
            arguments += ["--mask", str(folder / "mask.nii")]
            nb.save(nb.Nifti1Image(case.mask.astype(np.uint8), affine), arguments[-1])
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            process_scan(arguments)
        (outputs,) = find_results(folder / "out")
        dseg = outputs.images.get("dseg")
        labels = load_voxels(dseg).astype(np.uint8) if dseg and dseg.exists() else None
        return json.loads(outputs.qc_file.read_text()), labels


def volume_change(record: dict[str, Any], before: dict[str, Any]) -> float:
    """The larger relative change of the GM and WM volumes; NaN without volumes."""
    names = ("volume_gm_ml", "volume_wm_ml")
    return float(np.max([abs((record.get(n) or np.nan) / (before.get(n) or np.nan) - 1) for n in names]))


def grade(change: float) -> str:
    """How bad the damage was. Without volumes nobody can tell, so a failure does not count as a catch."""
    if np.isnan(change):
        return FAILED
    return SLIGHT if change < HARMLESS else MODERATE if change <= HARMFUL else BAD


def try_head(path: Path) -> Iterator[Outcome]:
    """Every step on one head."""
    scan = load(path)
    before, labels = process(Case(scan.data, scan.spacing))
    yield Outcome("as scanned", SOUND, "ringing", before, before)
    if labels is None:
        return
    head = Head(scan.data, labels, scan.spacing)
    for name in _UNUSUAL:
        unusual = CASES[name](head)
        yield Outcome(name, SOUND, "ringing", process(Case(unusual.image, unusual.spacing))[0], {})
    for name, damage in DAMAGE.items():
        for size in damage.sizes:
            record = process(damage.apply(head, size))[0]
            truth = grade(volume_change(record, before))
            yield Outcome(f"{name}, {size:g} {damage.units}", truth, damage.measure, record, before)
    record = process(Case(scan.data, scan.spacing, contrast="T2w"))[0]
    yield Outcome("T1w named T2w", BAD, "tissue_contrast", record, before)


def try_other_contrast(path: Path) -> Outcome:
    """A T2w, PDw or FLAIR scan under the name of a T1w."""
    scan = load(path)
    record = process(Case(scan.data, scan.spacing))[0]
    return Outcome("other contrast named T1w", BAD, "tissue_contrast", record, {})


def summarise(outcomes: list[Outcome]) -> str:
    """A table by step, and one by truth. Values are medians over the heads."""
    steps, truths = defaultdict(list), defaultdict(list)
    for outcome in outcomes:
        steps[outcome.step].append(outcome)
        truths[outcome.truth].append(outcome)

    def flagged(group: list[Outcome]) -> str:
        return f"{sum(outcome.record['status'] != 'pass' for outcome in group)} of {len(group)}"

    def median(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None and not np.isnan(value)]
        return float(np.median(known)) if known else None

    rows = []
    for step, group in steps.items():
        measure = group[0].measure
        before = show(median([outcome.before.get(measure) for outcome in group]), measure)
        after = show(median([outcome.record[measure] for outcome in group]), measure)
        change = median([volume_change(outcome.record, outcome.before) for outcome in group])
        rows.append(
            [step, f"`{measure}`", before, after, f"{change:.1%}" if change else "n/a", flagged(group)]
        )
    by_step = table(["step", "measure", "before", "after", "volumes moved", "flagged"], rows)
    grades = [BAD, MODERATE, SLIGHT, SOUND] + [FAILED] * (FAILED in truths)
    by_truth = table(["scans", "flagged"], [[truth, flagged(truths[truth])] for truth in grades])
    return f"{by_step}\n\n{by_truth}"


def main() -> None:
    """Print the tables, and each scan's verdict on the error stream as it comes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("heads", nargs="+", type=Path, help="sound T1w scans")
    parser.add_argument("--other", nargs="+", type=Path, default=[], help="scans of other contrasts")
    args = parser.parse_args()
    outcomes = []
    for path in [*args.heads, *args.other]:
        for outcome in try_head(path) if path in args.heads else [try_other_contrast(path)]:
            verdict = outcome.record["status"], *outcome.record["warnings"]
            print(path.name, outcome.step, outcome.truth, *verdict, sep=" | ", file=sys.stderr)
            outcomes.append(outcome)
    print(summarise(outcomes))


if __name__ == "__main__":
    main()
