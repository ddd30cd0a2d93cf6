"""Finding each person's visits: the scan that stands for each, their order, and what differs between them."""

import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from mrflow.algorithms.quality.verdict import limits_on
from mrflow.errors import InputError
from mrflow.io.derivatives.change import Person, Session, change_file, checksum_results
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import read_record
from mrflow.io.derivatives.naming import ScanOutputs, find_results, sidecar_path
from mrflow.io.text import read_json, read_table
from mrflow.stages import contrast_of

_SECONDS_A_YEAR = 365.25 * 24 * 3600
_CUT_OFF = ("template_coverage", "edge_contact_cm2", "defaced_contact_cm2")
_PROTOCOL_KEYS = (
    *("Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "MagneticFieldStrength"),
    *("ReceiveCoilName", "RepetitionTime", "EchoTime", "InversionTime", "FlipAngle"),
    "NonlinearGradientCorrection",
)
# A scanner moves the echo time a little with the tilt of the slices.
_PROTOCOL_TOLERANCE = 0.05


class _Scan(NamedTuple):
    name: str
    source: Path
    record: dict[str, Any]

    @property
    def session(self) -> str:
        return found[1] if (found := re.search("_ses-([^_]+)", self.name)) else ""

    @property
    def protocol(self) -> str:
        """The entities that name a way of scanning, with the suffix."""
        return re.sub("(sub|ses|run)-[^_]+_", "", self.name)

    @property
    def is_finished(self) -> bool:
        return self.record.get("status") in ("pass", "warn")

    @property
    def warnings(self) -> list[str]:
        """Without those of a registration, which begin with its template's name and may be added later."""
        templates = (key.partition(".")[2] for key in self.record if key.startswith("registration_"))
        prefixes = tuple(f"{template}: " for template in templates)
        return [text for text in map(str, self.record.get("warnings") or ()) if not text.startswith(prefixes)]


def find_people(jobs: Iterable[Job], bids_dir: Path) -> list[Person]:
    """The subjects of these jobs that have T1-weighted scans in several sessions, or had.

    Parameters
    ----------
    jobs
        A run's scans. Sessions that the run leaves out count too, if the output folder has their results.
    bids_dir
        The dataset.

    Returns
    -------
    list of Person
        As the output folder stands now.
    """
    by_subject = defaultdict(list)
    for job in jobs:
        if contrast_of(job.outputs.contrast) == "T1w" and "_ses-" in job.outputs.name:
            by_subject[job.outputs.subject].append(job)
    read, people = cache(read_table), []
    for subject, own in by_subject.items():
        root, folder = own[0].outputs.root, bids_dir / f"sub-{subject}"
        scans = _choose_runs(_candidates(own, bids_dir))
        if len(scans) > 1 or change_file(root, subject).exists():
            column, times, notes = _visit_times(folder, [scan.session for scan in scans], read)
            scans.sort(key=lambda scan: (times.get(scan.session, 0), _natural(scan.session)))
            dates = times if column == "acq_time" else {}
            people.append(Person(folder, root, tuple(_sessions(scans, dates, notes)), column))
    return people


def _natural(text: str) -> tuple[list[str | int], str]:
    """A key that sorts ``2`` before ``10``."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split("([0-9]+)", text.lower()))], text


def _candidates(jobs: list[Job], bids_dir: Path) -> list[_Scan]:
    scans = [_Scan(job.outputs.name, job.source, read_record(job.outputs.qc_file)) for job in jobs]
    selected = {scan.session for scan in scans}
    earlier: Iterable[ScanOutputs] = find_results(jobs[0].outputs.root, jobs[0].outputs.subject)
    for outputs in (outputs for outputs in earlier if contrast_of(outputs.contrast) == "T1w"):
        record = read_record(outputs.qc_file)
        scan = _Scan(outputs.name, bids_dir / str(record.get("source_file")), record)
        # A scan that was taken out of the dataset leaves its results behind.
        if scan.session and scan.session not in selected and os.path.lexists(scan.source):
            scans.append(scan)
    return scans


def _choose_runs(scans: list[_Scan]) -> list[_Scan]:
    """A scan for each session: finished, of the commonest protocol, without a warning, of the lowest CJV."""
    sessions_with = Counter(
        p for p, _ in {(scan.protocol, scan.session) for scan in scans if scan.is_finished}
    )

    def rank(scan: _Scan) -> tuple:
        protocol, cjv = scan.protocol, scan.record.get("cjv")
        quality = scan.record.get("status") != "pass", cjv if isinstance(cjv, float) else math.inf
        return (
            not scan.is_finished,
            -sessions_with[protocol],
            _natural(protocol),
            quality,
            _natural(scan.name),
        )

    chosen: dict[str, _Scan] = {}
    for scan in sorted(scans, key=rank):
        chosen.setdefault(scan.session, scan)
    return list(chosen.values())


def _visit_times(
    folder: Path, sessions: list[str], read: Callable[[Path], list[dict[str, str]]]
) -> tuple[str, dict[str, float], list[str]]:
    """The column that orders the visits, each session's value in it, and why a better one could not."""
    path = folder / f"{folder.name}_sessions.tsv"
    path = path if os.path.lexists(path) else folder.parent / "sessions.tsv"
    try:
        table = read(path) if os.path.lexists(path) else []
    except InputError as error:
        return "label", {}, [f"The visits are in the order of their labels. {error}"]
    own = (folder.name, folder.name.removeprefix("sub-"))
    rows = [row for row in table if row.get("participant_id", own[0]) in own or path.parent == folder]
    faults: list[str] = []
    for column, parse in (("acq_time", _date_in_years), ("age", _age)):
        if any(row.get(column, "").lower() not in ("", "n/a") for row in rows):
            times = {session: _value_of(session, rows, column, parse) for session in sessions}
            known = {session: time for session, time in times.items() if time is not None}
            if lacking := [f"ses-{session}" for session in sorted(times.keys() - known.keys())]:
                faults.append(f"{path.name} has no single valid {column} for {', '.join(lacking)}")
                continue
            return (
                column,
                known,
                [f"{fault}, so the visits are in the order of {column}." for fault in faults],
            )
    return "label", {}, [f"{fault}, so the visits are in the order of their labels." for fault in faults]


def _value_of(
    session: str, rows: list[dict[str, str]], column: str, parse: Callable[[str], float]
) -> float | None:
    labels = [row.get("session_id", "").removeprefix("ses-") for row in rows]
    if session not in labels:
        # A spreadsheet turns 01 into 1.
        session, labels = session.lstrip("0"), [label.lstrip("0") for label in labels]
    with suppress(ValueError, OverflowError):
        values = {parse(row[column]) for row, label in zip(rows, labels, strict=True) if label == session}
        if len(values) == 1 and math.isfinite(value := values.pop()):
            return value
    return None


def _date_in_years(text: str) -> float:
    date = datetime.fromisoformat(text)
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp() / _SECONDS_A_YEAR


def _age(text: str) -> float:
    return float(text.replace(",", "."))


def _sessions(scans: list[_Scan], dates: dict[str, float], notes: list[str]) -> Iterator[Session]:
    baseline = next((scan for scan in scans if scan.is_finished), scans[0])
    for scan in scans:
        years = round(dates[scan.session] - dates[baseline.session], 6) if dates else None
        warnings = []
        if not scan.is_finished:
            warnings.append("This visit's scan failed or was not processed, so no change is given.")
        elif scan is not baseline:
            warnings += [*notes, *_differences(baseline, scan)]
            if baseline is not scans[0]:
                warnings.append(f"The first visit, {scans[0].name}, failed, so the baseline is a later one.")
        yield Session(scan.name, checksum_results(scan.record), years, tuple(warnings))


def _differences(baseline: _Scan, scan: _Scan) -> Iterator[str]:
    for which, one in (("the baseline", baseline), ("this visit", scan)):
        limits = limits_on({key: one.record.get(key) for key in _CUT_OFF}, "T1w")
        if any(limit.is_broken for key in _CUT_OFF for limit in limits.get(key, ())):
            yield f"The brain is cut off in {which}, so only the part that all visits show is compared."
        if one.warnings:
            yield f"The scan of {which} has warnings of its own. {' '.join(one.warnings)}"
    before, after = _settings(baseline), _settings(scan)
    if changed := [key for key in before if key in after and not _agree(before[key], after[key])]:
        listed = "; ".join(f"{key} is {after[key]}, not {before[key]}" for key in changed)
        yield f"The protocol or scanner is not the baseline's ({listed}). That can look like change."
    if baseline.record.get("settings_sha256") != scan.record.get("settings_sha256"):
        yield "The baseline and this visit were processed with other settings. Process all sessions together."


def _settings(scan: _Scan) -> dict[str, Any]:
    sidecar: dict[str, Any] = {}
    # The scan's own QC file tells of a sidecar that cannot be read.
    with suppress(InputError):
        sidecar = read_json(sidecar_path(scan.source))
    return {"name": scan.protocol} | {key: sidecar[key] for key in _PROTOCOL_KEYS if key in sidecar}


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=_PROTOCOL_TOLERANCE)
    return str(one).casefold() == str(other).casefold()
