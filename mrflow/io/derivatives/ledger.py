"""Knowing whether a scan's results are whole, and come from today's inputs and settings."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrflow import __version__
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import FORMAT_VERSION, ScanOutputs, Target, sidecar_path
from mrflow.io.images.formats import image_files
from mrflow.io.text import MAX_MB
from mrflow.stages import stages_for, stages_run

_CHANGES = {
    "format_version": "mrflow's version changed",
    "mrflow_version": "mrflow's version changed",
    "settings_sha256": "the settings changed",
    "input_uri": "the image's name or place changed",
    "input_sha256": "the image changed",
    "sidecar_sha256": "the sidecar changed",
    "mask_sha256": "the supplied mask is new or changed",
    "lesion_sha256": "the lesion mask changed",
    "inversion_sha256": "the second inversion changed",
}


@dataclass(frozen=True)
class Fingerprint:
    """All that decides a scan's results.

    Attributes
    ----------
    keys
        Versions and checksums, as the QC file records them.
    stamps
        The size, times and checksum of each input, which spare a later run from reading it.
    """

    keys: dict[str, Any]
    stamps: dict[str, list[Any]]


def take_fingerprint(job: Job, settings: dict[str, Any], known: dict[str, Any] | None = None) -> Fingerprint:
    """Checksum the inputs whose stamps are not `known`. One that cannot be read has no checksum."""
    keys: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "mrflow_version": __version__,
        "settings_sha256": hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest(),
        "input_uri": job.source_uri,
    }
    stamps = {}
    files = {"input": job.source, "sidecar": job.sidecar, "mask": job.mask}
    for role, path in (files | {"lesion": job.lesion, "inversion": job.inversion}).items():
        keys[f"{role}_sha256"] = None
        with suppress(OSError):
            if path and (stamp := _stamp(path, (known or {}).get(role))):
                stamps[role], keys[f"{role}_sha256"] = stamp, stamp[-1]
    return Fingerprint(keys, stamps)


def finished_record(outputs: ScanOutputs) -> dict[str, Any] | None:
    """The scan's QC record, if it has one and did not fail."""
    record = read_record(outputs.qc_file)
    return record if record.get("status") in ("pass", "warn") else None


def current_record(job: Job, settings: dict[str, Any]) -> dict[str, Any] | None:
    """The scan's QC record, if it did not fail and nothing has changed or gone missing since."""
    record = finished_record(job.outputs)
    return record if record and not changes_since(record, job, settings) else None


def changes_since(record: dict[str, Any], job: Job, settings: dict[str, Any]) -> list[str]:
    """What has changed since a scan got this QC record, as clauses for the user."""
    outputs = job.outputs
    ledger = read_record(outputs.ledger_file)
    keys = take_fingerprint(job, settings, ledger.get("inputs")).keys
    changes = {key: _CHANGES[key] for key in keys if key not in record or record[key] != keys[key]}
    if "mask_sha256" in changes and not job.mask:
        changes["mask_sha256"] = "the mask that was supplied before is not given now (see --derivatives)"
    if "mrflow_version" in changes:
        # Another version had other keys, stages and outputs, which are no news to the user.
        return [changes["mrflow_version"]]
    if not _is_whole(
        outputs, ledger.get("outputs"), (file.path for file in outputs.files(stages_run(settings)))
    ):
        changes["outputs"] = "an output is missing or was changed"
    if not changes and (missing := _missing_targets(record, job, ledger)):
        return [f"{' and '.join(target.entities for target in missing)} must be added"]
    return list(dict.fromkeys(changes.values()))


def target_key(target: Target) -> str:
    """The key under which a QC record holds the checksum of a space or an atlas that is done."""
    return f"{target.entities}_sha256"


def missing_targets(job: Job, settings: dict[str, Any]) -> tuple[Target, ...] | None:
    """The job's spaces and atlases that are not done; None if the scan's own results are not current."""
    record = current_record(replace(job, targets=()), settings)
    return _missing_targets(record, job, read_record(job.outputs.ledger_file)) if record else None


def is_of_another_image(job: Job) -> bool:
    """Whether the job would replace finished results that another image gave."""
    if not (record := finished_record(job.outputs)):
        return False
    keys = take_fingerprint(job, {}, read_record(job.outputs.ledger_file).get("inputs")).keys
    return record.get("input_sha256") != keys["input_sha256"]


def edited_images(outputs: ScanOutputs, targets: Iterable[Target] | None = None) -> list[Path]:
    """The images that are not of the size at which mrflow wrote them: all, or those of these `targets`."""
    ledger = read_record(outputs.ledger_file)
    parts = ledger.keys() - {"inputs"} if targets is None else {target.entities for target in targets}
    changed = {path for part in parts for path in _changed(outputs, ledger.get(part, {}))}
    images = {path for path in changed if path.name.endswith(".nii.gz")}
    return sorted(images.intersection(outputs.existing_files())) if images else []


def measure_files(outputs: ScanOutputs, paths: Iterable[Path]) -> dict[str, int | None]:
    """The sizes of files as the ledger holds them, by their place in the output folder."""
    return {str(path.relative_to(outputs.root)): _size(path) for path in paths}


def read_record(path: Path) -> dict[str, Any]:
    """A JSON file that mrflow wrote; empty if it is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _stamp(path: Path, known: list[Any] | None) -> list[Any] | None:
    target = str(path.readlink()) if path.is_symlink() else ""
    if not path.is_file():
        # git-annex names a link after its content, so `datalad drop` changes nothing that was done.
        return known if known and "annex/objects" in target and known[0] == target else None
    files = image_files(path)
    stamp: list[Any] = [target]
    for status in map(os.stat, files):
        if path.suffix == ".json" and status.st_size > MAX_MB["JSON"] << 20:
            return None
        # Tools can put back a file's modification time, but not its time of change.
        stamp += [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    return known if known and known[:-1] == stamp else [*stamp, _checksum(files)]


def _checksum(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _missing_targets(record: dict[str, Any], job: Job, ledger: dict[str, Any]) -> tuple[Target, ...]:
    def is_done(target: Target) -> bool:
        files = job.outputs.files(stages_for(job.outputs.contrast, target.per), target)
        return record.get(target_key(target)) == target.checksum and _is_whole(
            job.outputs, ledger.get(target.entities), (file.path for file in files)
        )

    return tuple(target for target in job.targets if not is_done(target))


def _is_whole(outputs: ScanOutputs, sizes: dict[str, Any] | None, expected: Iterable[Path]) -> bool:
    if sizes is None:  # The ledger may be deleted between runs.
        return all(path.exists() and sidecar_path(path).exists() for path in expected)
    return not _changed(outputs, sizes)


def _changed(outputs: ScanOutputs, sizes: dict[str, Any]) -> list[Path]:
    return [outputs.root / place for place, size in sizes.items() if _size(f"{outputs.root}/{place}") != size]


def _size(path: str | Path) -> int | None:
    try:
        return os.stat(path).st_size  # noqa: PTH116 (making a Path costs more than the call)
    except OSError:
        return None
