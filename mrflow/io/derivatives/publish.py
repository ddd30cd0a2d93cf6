"""Replacing a scan's results, so that a reader or a later run never takes a mixture for a whole."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mrflow.io.atomic import copy_atomically, remove_partials, write_json
from mrflow.io.derivatives.ledger import Fingerprint, edited_images, measure_files, read_record
from mrflow.io.derivatives.naming import TARGET_PREFIXES, OutputFile, ScanOutputs, sidecar_path

_TARGET_KEYS = (*TARGET_PREFIXES, "registration_")


class Result(NamedTuple):
    """A finished file in the work folder, with its place in the output folder and its sidecar."""

    source: Path
    file: OutputFile
    sidecar: dict[str, Any]


def replace_results(
    outputs: ScanOutputs,
    record: dict[str, Any],
    fingerprint: Fingerprint,
    *,
    results: Sequence[Result],
    figures: Sequence[Path],
) -> None:
    """Swap whatever a scan has for these files with their sidecars, figures and QC record.

    Hold `ScanOutputs.lock_file`. The QC file goes first and comes back last, so it vouches for the rest.
    The subject's report is removed, for the caller to write again.
    """
    _withdraw(outputs)
    sizes = _copy(outputs, results, figures)
    if results:
        sizes["outputs"] |= measure_files(outputs, outputs.figures().values())
        write_json(outputs.ledger_file, {"inputs": fingerprint.stamps} | sizes)
    write_json(outputs.qc_file, record)


def add_results(
    outputs: ScanOutputs, record: dict[str, Any], *, results: Sequence[Result], figures: Sequence[Path]
) -> None:
    """Add the files of further spaces and atlases to a finished scan, whose own files are not touched.

    Hold `ScanOutputs.lock_file`. The QC file keeps its values, and gains the new keys and warnings last.
    """
    clear_leftovers(outputs)
    outputs.report.unlink(missing_ok=True)
    earlier = read_record(outputs.qc_file)
    targets = {result.file.target for result in results if result.file.target}
    _set_aside(outputs, edited_images(outputs, targets))
    outputs.crash_file.unlink(missing_ok=True)
    new_figures = [figure for figure in figures if figure.name.startswith(TARGET_PREFIXES)]
    sizes = _copy(outputs, [result for result in results if result.file.target], new_figures)
    ledger = read_record(outputs.ledger_file) | sizes
    if "outputs" in ledger:
        ledger["outputs"] |= measure_files(outputs, (outputs.figure(figure.name) for figure in new_figures))
    write_json(outputs.ledger_file, ledger)
    # What was said of a template that has changed since no longer holds.
    names = tuple(f"{target.name}: " for target in targets)
    kept = [sentence for sentence in earlier["warnings"] if not sentence.startswith(names)]
    warnings = list(dict.fromkeys([*kept, *record["warnings"]]))
    added = {
        key: value for key, value in record.items() if key not in earlier or key.startswith(_TARGET_KEYS)
    }
    write_json(
        outputs.qc_file, earlier | added | {"status": "warn" if warnings else "pass", "warnings": warnings}
    )


def _copy(outputs: ScanOutputs, results: Sequence[Result], figures: Sequence[Path]) -> dict[str, Any]:
    """Put files in place, and return their entries for the ledger."""
    sizes: dict[str, Any] = {}
    described = set()
    for source, file, sidecar in results:
        copy_atomically(source, file.path)
        # A label image and its table of names share a sidecar, which is the image's.
        if (beside := sidecar_path(file.path)) not in described:
            write_json(beside, sidecar)
            described.add(beside)
        # Two resolutions share their transforms, whose sidecars are the same for both.
        sizes.setdefault(file.target.entities if file.target else "outputs", {}).update(
            measure_files(outputs, (file.path, beside))
        )
    for figure in figures:
        copy_atomically(figure, outputs.figure(figure.name))
    return sizes


def clear_leftovers(outputs: ScanOutputs) -> None:
    """Remove the partial files of a run that was killed while it wrote. Hold `ScanOutputs.lock_file`."""
    # Such a run leaves no report. Only then are the folders listed, which may hold 100,000 subjects.
    if outputs.folder.exists() and not outputs.report.exists():
        for path in (outputs.qc_file, outputs.figure(""), outputs.ledger_file):
            remove_partials(path.parent, f"sub-{outputs.subject}_")
        remove_partials(outputs.root, outputs.report.name)


def _set_aside(outputs: ScanOutputs, edited: Sequence[Path]) -> None:
    """Someone may have spent an hour correcting that mask."""
    for path in edited:
        kept = outputs.root / "logs" / "edited" / f"{time.strftime('%Y%m%d-%H%M%S')}_{path.name}"
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, kept)


def _withdraw(outputs: ScanOutputs) -> None:
    clear_leftovers(outputs)
    for path in (outputs.qc_file, outputs.report):
        path.unlink(missing_ok=True)
    _set_aside(outputs, edited_images(outputs))
    files = [*outputs.images.values(), *outputs.existing_files()]
    for path in (
        outputs.ledger_file,
        outputs.crash_file,
        *map(sidecar_path, files),
        *files,
        *outputs.figures().values(),
    ):
        path.unlink(missing_ok=True)
