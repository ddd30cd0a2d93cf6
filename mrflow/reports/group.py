"""The group level: one table of all scans, and a page that says which to look at."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from mrflow.algorithms.quality.catalogue import MEASURES, REGIONAL_VOLUMES, SECTIONS, VOLUMES
from mrflow.algorithms.quality.verdict import limits_on
from mrflow.io.derivatives.naming import ScanOutputs, find_results
from mrflow.reports.outliers import (
    FEWEST_SCANS,
    MOTION,
    OUTLYING,
    Standing,
    compare_scans,
    explain,
    release_of,
)
from mrflow.reports.page import data_uri, write_page
from mrflow.reports.participants import People, as_numbers, read_participants
from mrflow.reports.ratings import Rating
from mrflow.reports.records import STATUSES, missing, read_result
from mrflow.reports.review import VIEWS, gather_pictures
from mrflow.reports.structures import STRUCTURE_COLOURS
from mrflow.reports.table import write_table

Records = dict[str, dict[str, Any]]
_IN_TABLE = ("volume_gm_ml", "volume_wm_ml", "volume_csf_ml", *MOTION, "ringing")
# More values than this do not sort scans into groups.
_MOST_GROUPS = 40


class GroupSummary(NamedTuple):
    """The page, how many scans are pass, warn, fail and missing, and what the user should be told."""

    report: Path
    counts: dict[str, int]
    warnings: list[str]


class _Row(NamedTuple):
    scan: ScanOutputs
    record: dict[str, Any]
    standing: Standing

    @property
    def rank(self) -> tuple:
        status = STATUSES.index(self.record["status"])
        return status, -len(self.record["warnings"]), self.standing.rank, self.scan.name

    @property
    def comparison(self) -> str:
        return " ".join(explain(self.record, self.standing, self.scan.contrast))

    @property
    def link(self) -> str | None:
        report = self.scan.report
        return f"{quote(report.name)}#{quote(self.scan.name)}" if report.exists() else None

    @property
    def thumbnail(self) -> str | None:
        if self.record["status"] == "missing":
            return None
        try:
            return data_uri(self.scan.figure("thumbnail.webp").read_bytes(), "webp")
        except OSError:
            return None


def write_group_report(
    root: Path,
    contrast: str = "T1w",
    *,
    expected: Iterable[str] = (),
    participants: Path | None = None,
    ratings: Mapping[str, Rating] | None = None,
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
        The dataset's ``participants.tsv``, whose columns the plots use.
    ratings
        From `read_ratings`. They join the table, and the page's review starts from them.

    Returns
    -------
    GroupSummary
        The page, the count of each status, and the notes that the page shows.
    """
    records = {scan.name: read_result(scan) for scan in find_results(root, contrast=contrast)}
    results = {name: record for name, record in records.items() if record["status"] != "missing"}
    notes = [record["warnings"][0] for name, record in records.items() if name not in results]
    notes += [*_mixed_settings(results), *_mixed_masks(results)]
    for name in expected:
        if name.endswith(f"_{contrast}") and name not in records:
            records[name] = missing("Not processed yet.")
    scans = [ScanOutputs(root, name) for name in records]
    standings = compare_scans(list(records.values()))
    rows = sorted(map(_Row, scans, records.values(), standings), key=lambda row: row.rank)
    people: People = {}
    if participants and participants.exists():
        people, findings = read_participants(participants, {scan.subject for scan in scans})
        notes += findings

    report = root / f"group_{contrast}.html"
    write_table(report.with_suffix(".tsv"), results, ratings)
    counts = dict.fromkeys(STATUSES, 0) | Counter(record["status"] for record in records.values())
    pictures = gather_pictures([row.scan for row in rows], [row.record["status"] for row in rows])
    review = {
        "views": list(VIEWS.items()),
        "viewsOfScans": pictures.views,
        "checksums": [str(row.record.get("input_sha256"))[:8] for row in rows],
        "ratings": list((ratings or {}).items()),
    }
    write_page(
        report,
        "group.html",
        contrast=contrast,
        counts=counts,
        notes=notes,
        rows=rows,
        columns=[name for name in _IN_TABLE if any(row.record[name] is not None for row in rows)],
        data=_plot_data(rows, people, contrast) | review,
        pictures=pictures.embedded,
        structure_colours=STRUCTURE_COLOURS,
        outlying=OUTLYING,
        fewest=FEWEST_SCANS,
    )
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
    if len({release_of({"mrflow_version": version}) for version in seen["mrflow_version"]}) > 1:
        yield "Releases define some measures differently, so outliers are found within each release."


def _mixed_masks(records: Records) -> Iterator[str]:
    sources = Counter(str(r.get("mask_source")) for r in records.values() if r["status"] != "fail")
    if len(sources) > 1:
        tally = ", ".join(f"{count} {source}" for source, count in sources.most_common())
        yield (
            f"The brain masks have different sources ({tally}). CSF and brain volumes depend on how much "
            "of the outer CSF a mask takes in."
        )


def _plot_data(rows: list[_Row], people: People, contrast: str) -> dict:
    """What the page's plots need, in columns that follow the rows."""
    limits = limits_on({}, contrast)
    outliers = defaultdict(list)
    for index, row in enumerate(rows):
        for name in row.standing.outliers:
            outliers[name].append(index)
    measured = [{} if row.record["status"] == "fail" else row.record for row in rows]
    measures = {}
    for name, measure in MEASURES.items():
        values = [record.get(name) for record in measured]
        if any(value is not None for value in values):
            measures[name] = {
                **{
                    key: getattr(measure, key)
                    for key in ("title", "label", "description", "better", "is_share")
                },
                "values": [None if value is None else float(f"{value:.5g}") for value in values],
                "outliers": outliers[name],
                "limits": [limit.value for limit in limits.get(name, ())],
            }

    groups, numbers = [("Verdict", [row.record["status"] for row in rows])], []
    if len({release_of(row.record) for row in rows if row.record["status"] in ("pass", "warn")}) > 1:
        groups.append(("Release", [release_of(row.record) for row in rows]))
    subjects = [row.scan.subject for row in rows]
    for column, cells in people.items():
        labels = [cells.get(subject) or "n/a" for subject in subjects]
        if len(set(labels)) <= _MOST_GROUPS:
            groups.append((column, labels))
        if parsed := as_numbers(labels):
            numbers.append((column, parsed))
    return {
        "measures": measures,
        "sections": [(title, [n for n in names if n in measures]) for title, names in SECTIONS.items()],
        "volumes": [name for name in (*VOLUMES, *REGIONAL_VOLUMES) if name in measures],
        "groups": groups,
        "numbers": numbers,
    }
