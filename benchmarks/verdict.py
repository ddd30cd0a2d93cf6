"""How many bad scans the verdict catches, and how many good ones it flags.

    python -m benchmarks.verdict HEAD.nii.gz ... [--other T2W.nii.gz ...]
    python -m benchmarks.verdict HEAD.nii.gz ... --inputs

Each head is a sound T1w. It is processed as it is, then damaged in known steps, then made unusual but left
sound. How bad a damaged scan is, is settled without the verdict, by how far its volumes moved.

With --inputs, the heads get the faults of `bad_inputs` instead. The rule for those is that the volumes stay
within 3 %, or a warning names the cause.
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

from benchmarks.bad_inputs import FAULTS
from benchmarks.damage import DAMAGE, Case
from benchmarks.hard_heads import CASES, Head
from benchmarks.tables import table
from mrflow.app.commands.scan import main as process_scan
from mrflow.interfaces.conform import Conform
from mrflow.io.derivatives.naming import find_results
from mrflow.io.images.nifti import load, load_voxels
from mrflow.reports.page import show

HARMFUL, HARMLESS = 0.05, 0.02
"""Changes of the GM or the WM volume that grade the damage."""
TOLERATED = 0.03
"""The change that a bad input may cause without being named."""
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


def _save(case: Case, voxels: np.ndarray, path: Path) -> str:
    stored = voxels.astype(np.float32) if voxels.dtype.kind == "f" else voxels
    image = nb.Nifti1Image(stored, None)
    image.set_sform(np.diag([*case.spacing, 1]), case.space_code)
    image.header.set_zooms(case.spacing)
    nb.save(image, path)
    return str(path)


def first_warnings(case: Case) -> list[str]:
    """What the first step says. Any of it reaches the QC file, so the rest need not run to know that."""
    with tempfile.TemporaryDirectory() as name:
        return Conform(in_file=_save(case, case.image, Path(name, "head.nii"))).run(cwd=name).outputs.warnings


def process(case: Case) -> tuple[dict[str, Any], np.ndarray | None]:
    """Run ``mrflow-scan``, and return the QC record and any labels."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arguments = [_save(case, case.image, folder / "head.nii"), str(folder / "out"), "-m", case.contrast]
        if case.mask is not None:
            arguments += ["--mask", _save(case, case.mask.astype(np.uint8), folder / "mask.nii")]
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


class Trial(NamedTuple):
    """One bad input. `change` is NaN if the cause was named at once, or no volumes came out."""

    fault: str
    size: float
    is_named: bool
    change: float

    @property
    def is_missed(self) -> bool:
        """Whether the rule is broken. So it is by a failure that gives another cause."""
        return not (self.is_named or self.change <= TOLERATED)


def try_inputs(path: Path) -> Iterator[Trial]:
    """Every bad input on one head."""
    scan = load(path)
    before, labels = process(Case(scan.data, scan.spacing))
    if labels is None:
        raise SystemExit(f"{path} is not a sound head: {before['warnings'][0]}")
    head = Head(scan.data, labels, scan.spacing)
    for name, fault in FAULTS.items():
        for size in fault.sizes:
            case, change = fault.apply(head, size), np.nan
            if fault.cause not in (said := " ".join(first_warnings(case))):
                record = process(case)[0]
                said, change = " ".join(record["warnings"]), volume_change(record, before)
            trial = Trial(name, size, fault.cause in said, change)
            print(path.name, name, size, f"{change:.1%}", trial.is_missed, said, sep=" | ", file=sys.stderr)
            yield trial


def summarise_inputs(trials: list[Trial]) -> str:
    """A table by fault, with the three planes of slices in one row."""
    groups = defaultdict(list)
    for trial in trials:
        groups[trial.fault[max(trial.fault.find("slices"), 0) :]].append(trial)
    rows = []
    for name, group in groups.items():
        sizes = ", ".join(f"{size:g}" for size in sorted({trial.size for trial in group}))
        named, missed = sum(t.is_named for t in group), [t for t in group if t.is_missed]
        moved = ", ".join("failed" if np.isnan(t.change) else f"{t.change:.1%}" for t in missed)
        counts = [
            str(named),
            str(len(group) - named - len(missed)),
            f"{len(missed)} ({moved})" if missed else "0",
        ]
        rows.append([name, f"{sizes} {FAULTS[group[0].fault].units}".strip(), *counts])
    return table(["fault", "sizes", "cause named", f"unnamed, within {TOLERATED:.0%}", "missed"], rows)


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
    parser.add_argument("--inputs", action="store_true", help="try faults of conversion and processing")
    args = parser.parse_args()
    if args.inputs:
        print(summarise_inputs([trial for path in args.heads for trial in try_inputs(path)]))
        return
    outcomes = []
    for path in [*args.heads, *args.other]:
        for outcome in try_head(path) if path in args.heads else [try_other_contrast(path)]:
            verdict = outcome.record["status"], *outcome.record["warnings"]
            print(path.name, outcome.step, outcome.truth, *verdict, sep=" | ", file=sys.stderr)
            outcomes.append(outcome)
    print(summarise(outcomes))


if __name__ == "__main__":
    main()
