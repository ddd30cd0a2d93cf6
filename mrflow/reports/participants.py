"""Matching the rows of ``participants.tsv`` to subjects, also after a spreadsheet has changed the labels."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from mrflow.errors import InputError
from mrflow.io.text import read_table
from mrflow.io.wording import list_some

People = dict[str, dict[str, str]]
"""Each column of the table, as its cells by the subjects' labels."""

_MISSING = ("", "n/a", "na", "nan")
# BIDS writes the highest ages as 89+. A comma before three digits may separate thousands, and is not read.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*|,\d\d?)?|\.\d+)(?:e[+-]?\d\d?)?)\+?", re.IGNORECASE | re.ASCII)


def read_participants(path: Path, subjects: Collection[str]) -> tuple[People, list[str]]:
    """Read a dataset's table of participants. What is wrong with it never stops the report.

    Parameters
    ----------
    path
        The table, beside the dataset's subject folders.
    subjects
        The labels of the subjects in the report, without ``sub-``.

    Returns
    -------
    people : dict
        Each column, as its cells by the subjects' labels.
    notes : list of str
        What the user should be told.
    """
    try:
        rows = _rows_by_label(path)
    except InputError as error:
        return {}, [f"{error} The plots cannot use its columns."]
    everyone = {*subjects, *(folder.name.removeprefix("sub-") for folder in path.parent.glob("sub-*/"))}
    matches = _match(list(rows), everyone)
    people: People = defaultdict(dict)
    conflicts = []
    for label, subject in matches.items():
        for column in rows[label][0]:
            cells = {row[column] for row in rows[label]}
            if len(cells) > 1:
                conflicts.append(f"{column} of sub-{subject}")
            people[column][subject] = cells.pop() if len(cells) == 1 else "n/a"

    renamed = [f"{label} to sub-{subject}" for label, subject in matches.items() if label != subject]
    findings = {
        "has labels that differ from the subjects' in zeros or case. They were matched: {}": renamed,
        "has rows that match no subject, or more than one: {}": [
            x or "n/a" for x in rows if x not in matches
        ],
        "has no row for {}": [f"sub-{label}" for label in sorted({*subjects} - {*matches.values()})],
        "has rows that disagree, so the plots leave out {}": conflicts,
    }
    return people, [f"{path} {text.format(list_some(found))}." for text, found in findings.items() if found]


def as_numbers(cells: Sequence[str]) -> list[float | None] | None:
    """A column as numbers; None unless most of its values are numbers.

    Examples
    --------
    >>> as_numbers(["34,5", "89+", "n/a", "old"]), as_numbers(["F", "M"])
    ([34.5, 89.0, None, None], None)
    """
    found = [_NUMBER.fullmatch(cell) for cell in cells]
    if 2 * sum(map(bool, found)) <= sum(cell.lower() not in _MISSING for cell in cells):
        return None
    return [float(number[1].replace(",", ".")) if number else None for number in found]


def _rows_by_label(path: Path) -> dict[str, list[dict[str, str]]]:
    rows = defaultdict(list)
    for row in read_table(path):
        if "participant_id" not in row:
            raise InputError(f"{path} has no column participant_id.")
        rows[row.pop("participant_id").removeprefix("sub-")].append(row)
    return rows


def _match(labels: Sequence[str], subjects: Collection[str]) -> dict[str, str]:
    """Each label's subject: the one of that name, or the only one that it can stand for."""
    alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, names in enumerate((labels, subjects)):
        for name in names:
            alike[_plain(name)][side].append(name)
    unambiguous = {rows[0]: found[0] for rows, found in alike.values() if len(rows) == len(found) == 1}
    return unambiguous | {label: label for label in labels if label in subjects}


def _plain(label: str) -> str:
    """A label without what typing and spreadsheets change: the prefix, case, leading zeros and ``.0``."""
    return re.sub(r"^sub[-_]?|\.0+$|(?<!\d)0+(?=\d)", "", label.casefold())
