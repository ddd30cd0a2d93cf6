"""The group's TSV file and its data dictionary."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mrflow.algorithms.quality.catalogue import MEASURES
from mrflow.io.atomic import write_atomically, write_json
from mrflow.io.wording import one_line
from mrflow.reports.ratings import RATINGS, Rating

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
_RATING_COLUMNS: dict[str, dict[str, Any]] = {
    "rating": {"Description": "The reviewer's decision, from --ratings.", "Levels": RATINGS},
    "note": {"Description": "The reviewer's note, from --ratings."},
}
_REGISTRATION = {
    "registration_similarity.": "The mean local correlation of the normalised scan with this template.",
    "registration_overlap.": "The Dice overlap of the normalised mask with this template's.",
}
# BIDS readers may take the dictionary for the images' sidecar, so only the released ones are written.
_WITH_A_DICTIONARY = ("group_T1w", "group_T2w", "group_PDw", "group_FLAIR")


def write_table(
    path: Path, records: Mapping[str, Mapping[str, Any]], ratings: Mapping[str, Rating] | None = None
) -> None:
    """Write the group's table, and a JSON file that describes its columns.

    Parameters
    ----------
    path
        The TSV file.
    records, ratings
        The QC records and any reviewer's ratings, by the scans' names.
    """
    columns = (
        _COLUMNS | _registration_columns(records.values()) | ({} if ratings is None else _RATING_COLUMNS)
    )
    rows = (
        {**record, "bids_name": name, "participant_id": name.split("_")[0]}
        | {"warnings": " ".join(record["warnings"])}
        | (ratings or {}).get(name, Rating())._asdict()
        for name, record in records.items()
    )
    write_tsv(path, list(columns), rows)
    if path.stem in _WITH_A_DICTIONARY:
        write_json(path.with_suffix(".json"), columns)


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


def _registration_columns(records: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The keys such as ``registration_overlap.<template>`` that any scan has."""
    keys = sorted({key for record in records for key in record if key.startswith(tuple(_REGISTRATION))})
    return {key: {"Description": _REGISTRATION[key[: key.index(".") + 1]]} for key in keys}


def _cell(value: Any) -> str:
    if value is None:
        return "n/a"
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else "n/a"
    text = one_line(str(value))
    # A spreadsheet would run such text as a formula.
    is_formula = isinstance(value, str) and text.startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text or "n/a"
