"""Knowing whether a scan's results are whole, and come from today's inputs and settings."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrflow import __version__
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import FORMAT_VERSION, ScanOutputs, sidecar_path

_CHANGES = {
    "format_version": "mrflow's version changed",
    "mrflow_version": "mrflow's version changed",
    "settings_sha256": "the settings changed",
    "input_uri": "the image's name or place changed",
    "input_sha256": "the image changed",
    "sidecar_sha256": "the sidecar changed",
    "mask_sha256": "the supplied mask is new or changed",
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
    for role, path in {"input": job.source, "sidecar": job.sidecar, "mask": job.mask}.items():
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
    if _changed(outputs, ledger) or not (ledger or all(path.exists() for path in _expected(outputs))):
        changes["outputs"] = "an output is missing or was changed"
    return list(dict.fromkeys(changes.values()))


def is_of_another_image(job: Job) -> bool:
    """Whether the job would replace finished results that another image gave."""
    if not (record := finished_record(job.outputs)):
        return False
    keys = take_fingerprint(job, {}, read_record(job.outputs.ledger_file).get("inputs")).keys
    return record.get("input_sha256") != keys["input_sha256"]


def edited_images(outputs: ScanOutputs) -> list[Path]:
    """The images that are not of the size at which mrflow wrote them."""
    changed = _changed(outputs, read_record(outputs.ledger_file))
    return [path for path in outputs.images.values() if path in changed and path.exists()]


def make_ledger(outputs: ScanOutputs, fingerprint: Fingerprint) -> dict[str, Any]:
    """The content of `ScanOutputs.ledger_file`, for the files that are in place."""
    paths = [*_expected(outputs), *outputs.figures().values()]
    sizes = {str(path.relative_to(outputs.root)): _size(path) for path in paths}
    return {"inputs": fingerprint.stamps, "outputs": sizes}


def read_record(path: Path) -> dict[str, Any]:
    """A JSON file that mrflow wrote; empty if it is missing or damaged."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _stamp(path: Path, known: list[Any] | None) -> list[Any] | None:
    target = str(path.readlink()) if path.is_symlink() else ""
    if not path.is_file():
        # git-annex names a link after its content, so `datalad drop` changes nothing that was done.
        return known if known and "annex/objects" in target and known[0] == target else None
    status = path.stat()
    # Tools can put back a file's modification time, but not its time of change.
    stamp = [target, status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    if known and known[:-1] == stamp:
        return known
    with path.open("rb") as file:
        return [*stamp, hashlib.file_digest(file, "sha256").hexdigest()]


def _expected(outputs: ScanOutputs) -> list[Path]:
    return [path for image in outputs.images.values() for path in (image, sidecar_path(image))]


def _changed(outputs: ScanOutputs, ledger: dict[str, Any]) -> list[Path]:
    sizes = ledger.get("outputs", {}).items()
    return [outputs.root / place for place, size in sizes if _size(f"{outputs.root}/{place}") != size]


def _size(path: str | Path) -> int | None:
    try:
        return os.stat(path).st_size  # noqa: PTH116 (making a Path costs more than the call)
    except OSError:
        return None
