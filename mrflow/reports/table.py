"""The group's TSV file and its data dictionary."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mrflow.algorithms.quality.catalogue import MEASURES
from mrflow.io.atomic import write_atomically, write_json

_LEVELS = {
    "pass": "Nothing was found wrong.",
    "warn": "All outputs exist, and there is a reason to look at them.",
    "fail": "The scan could not be processed, or is not a usable brain.",
}
_COLUMNS: dict[str, dict[str, Any]] = {
    "bids_name": {"Description": "The scan's file name without its extension."},
    "participant_id": {"Description": "The subject, as in participants.tsv."},
    "status": {"Description": "The verdict.", "Levels": _LEVELS},
    **{
        name: {"LongName": m.title, "Description": m.description} | ({"Units": m.units} if m.units else {})
        for name, m in MEASURES.items()
    },
    "mask_source": {"Description": "What made the mask: template, deepbet, stripped, none or supplied."},
    "mrflow_version": {"Description": "The release that processed the scan."},
    "warnings": {"Description": "The reasons for the verdict."},
}


def write_table(path: Path, records: Mapping[str, Mapping[str, Any]]) -> None:
    """Write QC records, keyed by the scans' names, as a TSV file with a JSON file beside it."""
    rows = (
        {**record, "bids_name": name, "participant_id": name.split("_")[0]}
        | {"warnings": " ".join(record["warnings"])}
        for name, record in records.items()
    )
    write_tsv(path, list(_COLUMNS), rows)
    write_json(path.with_suffix(".json"), _COLUMNS)


def write_tsv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table in which what is missing is ``n/a``, and text stays text in a spreadsheet.

    Parameters
    ----------
    path
        The file, which is replaced atomically.
    columns
        The keys of `rows` to write, in order.
    rows
        Numbers, text or None by column.
    """
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_atomically(path, text.getvalue())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else "n/a"
    text = "" if value is None else " ".join(str(value).split())
    # A spreadsheet would run such text as a formula.
    is_formula = isinstance(value, str) and text.startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text or "n/a"
