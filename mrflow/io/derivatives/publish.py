"""Replacing a scan's results, so that a reader or a later run never takes a mixture for a whole."""

import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrflow.io.atomic import copy_atomically, remove_partials, write_json
from mrflow.io.derivatives.ledger import Fingerprint, edited_images, make_ledger
from mrflow.io.derivatives.naming import ScanOutputs, sidecar_path

_DESCRIPTIONS = {
    "preproc": "The scan, bias-corrected and denoised.",
    "field": "The bias field: corrected = input / field.",
    "mask": "The brain with the CSF around it.",
    "dseg": "Tissue labels: 1 GM, 2 WM, 3 CSF.",
}
_LAST_STAGE = {"mask": "skull_strip", "field": "bias", "preproc": "denoise"}


def describe_image(
    kind: str, *, contrast: str, sources: list[str], settings: dict[str, Any], stripped: bool
) -> dict[str, Any]:
    """The sidecar of one of `ScanOutputs.images`, with the settings of the stages that led to it."""
    stages = list(settings)
    last = stages.index(_LAST_STAGE.get(kind, stages[-1]))
    sidecar: dict[str, Any] = {
        "Description": _DESCRIPTIONS.get(kind, f"The fraction of each voxel that is {kind}."),
        "Sources": sources,
    }
    if kind in ("preproc", "field"):
        sidecar["SkullStripped"] = stripped and kind == "preproc"
    elif contrast != "T1w":
        sidecar["SpatialReference"] = sources[0]
    if kind == "mask":
        sidecar["Type"] = "Brain"
    return sidecar | {"Methods": {stage: settings[stage] for stage in stages[: last + 1]}}


def replace_results(
    outputs: ScanOutputs,
    record: dict[str, Any],
    fingerprint: Fingerprint,
    *,
    images: Mapping[str, tuple[Path, dict[str, Any]]],
    figures: list[Path],
) -> None:
    """Swap whatever a scan has for these images with their sidecars, figures and QC record.

    Hold `ScanOutputs.lock_file`. The QC file goes first and comes back last, so it vouches for the rest.
    The subject's report is removed, for the caller to write again.
    """
    _withdraw(outputs)
    for kind, (file, sidecar) in images.items():
        copy_atomically(file, outputs.images[kind])
        write_json(sidecar_path(outputs.images[kind]), sidecar)
    for file in figures:
        copy_atomically(file, outputs.figure(file.name))
    if images:
        write_json(outputs.ledger_file, make_ledger(outputs, fingerprint))
    write_json(outputs.qc_file, record)


def clear_leftovers(outputs: ScanOutputs) -> None:
    """Remove the partial files of a run that was killed while it wrote. Hold `ScanOutputs.lock_file`."""
    # Such a run leaves no report. Only then are the folders listed, which may hold 100,000 subjects.
    if outputs.folder.exists() and not outputs.report.exists():
        for path in (outputs.qc_file, outputs.figure(""), outputs.ledger_file):
            remove_partials(path.parent, f"sub-{outputs.subject}_")
        remove_partials(outputs.root, outputs.report.name)


def _withdraw(outputs: ScanOutputs) -> None:
    clear_leftovers(outputs)
    images = list(outputs.images.values())
    for path in (outputs.qc_file, outputs.report):
        path.unlink(missing_ok=True)
    # Someone may have spent an hour correcting that mask.
    for path in edited_images(outputs):
        kept = outputs.root / "logs" / "edited" / f"{time.strftime('%Y%m%d-%H%M%S')}_{path.name}"
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, kept)
    files = [outputs.ledger_file, outputs.crash_file]
    for path in (*files, *images, *map(sidecar_path, images), *outputs.figures().values()):
        path.unlink(missing_ok=True)
