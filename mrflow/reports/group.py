"""The group level: one table of all scans, and a page that says which to look at."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from mrflow.algorithms.quality.catalogue import MEASURES, SECTIONS
from mrflow.algorithms.quality.verdict import limits_on
from mrflow.errors import InputError
from mrflow.io.atomic import write_atomically
from mrflow.io.derivatives.naming import ScanOutputs, find_results
from mrflow.io.text import read_table
from mrflow.reports.outliers import FEWEST_SCANS, OUTLYING, outlier_scores
from mrflow.reports.page import data_uri, render
from mrflow.reports.records import STATUSES, missing, read_result
from mrflow.reports.table import write_table

Records = dict[str, dict[str, Any]]
_IN_TABLE = ("volume_gm_ml", "volume_wm_ml", "volume_csf_ml", "cjv", "cnr", "noise_ratio", "ringing")
# More values than this do not sort scans into groups.
_MOST_GROUPS = 40


class GroupSummary(NamedTuple):
    """The page, how many scans are pass, warn, fail and missing, and what the user should be told."""

    report: Path
    counts: dict[str, int]
    warnings: list[str]


def write_group_report(
    root: Path, contrast: str = "T1w", *, expected: Iterable[str] = (), participants: Path | None = None
) -> GroupSummary:
    """Write ``group_<contrast>.tsv``, ``.json`` and ``.html`` from the QC files in an output folder.

    Parameters
    ----------
    root
        The output folder.
    contrast
        The scans' BIDS suffix.
    expected
        The names of the input scans, such as ``sub-01_T1w``. The page lists those that have no result.
    participants
        The dataset's ``participants.tsv``, whose columns colour the plots.
    """
    records = {scan.name: read_result(scan) for scan in find_results(root, contrast=contrast)}
    results = {name: record for name, record in records.items() if record["status"] != "missing"}
    notes = [record["warnings"][0] for name, record in records.items() if name not in results]
    notes += [*_mixed_settings(results), *_mixed_masks(results)]
    for name in expected:
        if name.endswith(f"_{contrast}") and name not in records:
            records[name] = missing("Not processed yet.")
    try:
        people = _read_participants(participants) if participants and participants.exists() else {}
    except InputError as error:
        people = {}
        notes.append(f"{error} The plots cannot be coloured by its columns.")

    report = root / f"group_{contrast}.html"
    write_table(report.with_suffix(".tsv"), results)
    counts = dict.fromkeys(STATUSES, 0) | Counter(record["status"] for record in records.values())
    rows = _rows(root, records)
    page = render(
        "group.html",
        contrast=contrast,
        counts=counts,
        notes=notes,
        rows=rows,
        columns=[name for name in _IN_TABLE if any(row["record"][name] is not None for row in rows)],
        data=_plot_data(rows, people, contrast),
        outlying=OUTLYING,
        fewest=FEWEST_SCANS,
    )
    write_atomically(report, page)
    return GroupSummary(report, counts, notes)


def _mixed_settings(records: Records) -> Iterator[str]:
    seen: dict[str, Counter[str]] = defaultdict(Counter)
    for record in records.values():
        if record["status"] != "fail":
            for key, value in record.items():
                if key.startswith("settings.") or key == "mrflow_version":
                    seen[key.removeprefix("settings.")][str(value)] += 1
    differences = [
        f"{key} is " + " and ".join(f"{value} in {count}" for value, count in values.most_common())
        for key, values in seen.items()
        if len(values) > 1
    ]
    if differences:
        yield (
            "The scans were processed with different settings, so their measures may not be comparable: "
            f"{'; '.join(differences)}. Run the participant level again with one set of settings."
        )


def _mixed_masks(records: Records) -> Iterator[str]:
    sources = Counter(str(r.get("mask_source")) for r in records.values() if r["status"] != "fail")
    if len(sources) > 1:
        tally = ", ".join(f"{count} {source}" for source, count in sources.most_common())
        yield (
            f"The brain masks have different sources ({tally}). CSF and brain volumes depend on how much "
            "of the outer CSF a mask takes in."
        )


def _read_participants(path: Path) -> dict[str, dict[str, str]]:
    """Each column of the table, as its values by the subjects' labels."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    for row in read_table(path):
        if "participant_id" not in row:
            raise InputError(f"{path} has no column participant_id.")
        subject = row.pop("participant_id").removeprefix("sub-")
        for column, value in row.items():
            columns[column][subject] = value
    return columns


def _rows(root: Path, records: Records) -> list[dict[str, Any]]:
    """One entry a scan, worst first. Failed scans are no part of what is normal for the group."""
    values = np.full((len(records), len(MEASURES)), np.nan)
    for row, record in zip(values, records.values(), strict=True):
        if record["status"] != "fail":
            row[:] = [np.nan if record[name] is None else record[name] for name in MEASURES]
    scores = np.transpose([outlier_scores(v, m) for v, m in zip(values.T, MEASURES.values(), strict=True)])
    rows = []
    for (name, record), own in zip(records.items(), scores.tolist(), strict=True):
        scan = ScanOutputs(root, name)
        outliers = [measure for measure, score in zip(MEASURES, own, strict=True) if score > OUTLYING]
        rows.append(
            {
                "name": name,
                "subject": scan.subject,
                "record": record,
                "outliers": outliers,
                "link": f"{quote(scan.report.name)}#{quote(name)}" if scan.report.exists() else None,
                "thumbnail": None if record["status"] == "missing" else _thumbnail(scan),
                "rank": (STATUSES.index(record["status"]), -len(record["warnings"]), -max(own), name),
            }
        )
    return sorted(rows, key=lambda row: row["rank"])


def _thumbnail(scan: ScanOutputs) -> str | None:
    try:
        return data_uri(scan.figure("thumbnail.webp").read_bytes(), "webp")
    except OSError:
        return None


def _plot_data(rows: list[dict[str, Any]], people: dict[str, dict[str, str]], contrast: str) -> dict:
    """What the page's script needs, in columns that follow the rows."""
    limits = limits_on({}, contrast)
    measures = {}
    for name, measure in MEASURES.items():
        values = [None if row["record"]["status"] == "fail" else row["record"][name] for row in rows]
        measures[name] = {
            key: getattr(measure, key) for key in ("label", "description", "better", "is_share")
        }
        measures[name] |= {
            "values": [None if value is None else float(f"{value:.5g}") for value in values],
            "outliers": [index for index, row in enumerate(rows) if name in row["outliers"]],
            "limits": [limit.value for limit in limits.get(name, ())],
        }
    groups = [("Verdict", [row["record"]["status"] for row in rows])]
    for column, cells in people.items():
        labels = [cells.get(row["subject"]) or "n/a" for row in rows]
        if len(set(labels)) <= _MOST_GROUPS:
            groups.append((column, labels))
    return {"measures": measures, "sections": SECTIONS, "groups": groups}
