"""Where a person's change between visits is kept, and knowing whether it is whole and current."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mrflow import __version__
from mrflow.io.atomic import copy_atomically, remove_partials, write_json
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import TARGET_PREFIXES, ScanOutputs, report_path


class Session(NamedTuple):
    """The scan that stands for one visit.

    Attributes
    ----------
    results
        From `checksum_results`; None if the scan has no results.
    years
        The time since the baseline, if the visits have dates.
    warnings
        What its QC file and its sidecar have against comparing it with the baseline.
    """

    name: str
    results: str | None
    years: float | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Person:
    """A subject's visits, in order.

    Attributes
    ----------
    source, root
        The subject's folder in the dataset, and the output folder.
    ordered_by
        ``acq_time``, ``age`` or ``label``.
    """

    source: Path
    root: Path
    sessions: tuple[Session, ...]
    ordered_by: str

    @property
    def subject(self) -> str:
        """The label, without ``sub-``."""
        return self.source.name.removeprefix("sub-")

    @property
    def name(self) -> str:
        """What messages, the work folder and the crash file call this step."""
        return f"sub-{self.subject}_change"

    @property
    def finished(self) -> list[ScanOutputs]:
        """The scans that have results. The first is the baseline."""
        return [ScanOutputs(self.root, session.name) for session in self.sessions if session.results]

    @property
    def baseline(self) -> str:
        """The scan that change is measured from."""
        return (self.finished or self.sessions)[0].name

    @property
    def lock_file(self) -> Path:
        """Locked while any of the subject's results are replaced."""
        return ScanOutputs(self.root, self.baseline).lock_file

    @property
    def crash_file(self) -> Path:
        """The traceback of a failure."""
        return ScanOutputs(self.root, self.name).crash_file

    @property
    def checksum(self) -> str:
        """Of all that decides the person's change."""
        return _checksum([__version__, self.ordered_by, self.sessions])


def change_file(root: Path, subject: str) -> Path:
    """A person's record. It is written last, and vouches for the figures."""
    # No image has the suffix "change", so pybids takes this for no image's sidecar.
    return root / f"sub-{subject}" / f"sub-{subject}_desc-qc_change.json"


def change_figure(root: Path, subject: str, file_name: str) -> Path:
    """Where the figure that the workflow called `file_name` is kept."""
    return ScanOutputs(root, f"sub-{subject}_change").figure(file_name)


def subjects_with_change(root: Path) -> list[str]:
    """The subjects that have a record, by label."""
    return sorted(path.parent.name.removeprefix("sub-") for path in root.glob("sub-*/*_desc-qc_change.json"))


def checksum_results(qc_record: dict[str, Any]) -> str | None:
    """A checksum of what a scan's results were made from; None if it has no results."""
    if qc_record.get("status") not in ("pass", "warn"):
        return None
    keys = (key for key in qc_record if key.endswith(("_sha256", "_version")))
    # The checksums of spaces and atlases are added to a QC file later, and decide nothing here.
    return _checksum({key: qc_record[key] for key in keys if not key.startswith(TARGET_PREFIXES)})


def current_change(person: Person) -> dict[str, Any] | None:
    """The person's record, if the step did not fail and nothing has changed or gone missing since."""
    record = read_record(change_file(person.root, person.subject))
    if record.get("visits_sha256") != person.checksum or record.get("status") not in ("pass", "warn"):
        return None
    figures = (change_figure(person.root, person.subject, name) for name in record.get("figures", ()))
    return record if all(figure.exists() for figure in figures) else None


def describe_change(person: Person, measured: Sequence[dict[str, Any]], failure: str = "") -> dict[str, Any]:
    """A person's record.

    Parameters
    ----------
    person
        The visits.
    measured
        The measures and ``warnings`` of each of ``person.finished``; or nothing, if none was compared.
    failure
        Why the step failed, if it did.
    """
    found = {scan.name: values for scan, values in zip(person.finished, measured, strict=False)}
    visits = []
    for session in person.sessions:
        values = found.get(session.name, {})
        warnings = [*filter(None, [failure]), *session.warnings, *values.get("warnings", ())]
        status = "fail" if failure else "warn" if warnings else "pass"
        about = {
            "bids_name": session.name,
            "results_sha256": session.results,
            "interval_years": session.years,
        }
        visits.append(about | values | {"status": status, "warnings": warnings})
    return {
        "status": "fail" if failure else "warn" if any(visit["warnings"] for visit in visits) else "pass",
        "baseline": person.baseline,
        "ordered_by": person.ordered_by,
        "visits": visits,
        "mrflow_version": __version__,
        "visits_sha256": person.checksum,
    }


def replace_change(person: Person, record: dict[str, Any], figures: Sequence[Path]) -> None:
    """Swap a person's record and figures for these. Hold `Person.lock_file`.

    The record goes first and comes back last. The subject's report is removed, for the caller to write again.
    """
    root, subject = person.root, person.subject
    path, prefix = change_file(root, subject), change_figure(root, subject, "")
    for old in (path, report_path(root, subject), person.crash_file, *prefix.parent.glob(f"{prefix.name}*")):
        old.unlink(missing_ok=True)
    for stem in (path, prefix):
        remove_partials(stem.parent, stem.name)
    for figure in figures:
        copy_atomically(figure, change_figure(root, subject, figure.name))
    write_json(path, record | {"figures": [figure.name for figure in figures]})


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
