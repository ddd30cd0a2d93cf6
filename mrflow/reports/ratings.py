"""A reviewer's ratings, as the group report saves them and as they come back from a spreadsheet."""

import re
from pathlib import Path
from typing import NamedTuple

from mrflow.errors import InputError
from mrflow.io.derivatives.naming import image_stem
from mrflow.io.text import read_table, read_text
from mrflow.io.wording import one_line, suggest

RATINGS = {
    "include": "The reviewer kept the scan.",
    "exclude": "The reviewer left the scan out.",
    "unsure": "The reviewer could not decide.",
}
# The apostrophe that keeps a spreadsheet from running a note as a formula is no part of the note.
_GUARD = re.compile(r"^'(?='*[=+\-@])")
_SWALLOWED_ROW = re.compile(r"\n(.*\t)?sub-\S+\t")


class Rating(NamedTuple):
    """What a reviewer said of a scan. Either part may be empty."""

    rating: str = ""
    note: str = ""


def read_ratings(path: Path) -> dict[str, Rating]:
    """Read a TSV file with the columns ``bids_name``, ``rating`` and, if there are notes, ``note``.

    Parameters
    ----------
    path
        The file. Other columns are ignored.

    Returns
    -------
    dict
        The ratings by the scans' names.

    Raises
    ------
    InputError
        If a rating is unknown, names no scan, or contradicts another.
    """
    ratings: dict[str, Rating] = {}
    rows = read_table(path)
    if not rows and "bids_name" not in read_text(path):
        raise InputError(f"{path} holds no ratings. Rate some scans in the group report, and save them.")
    for cells in rows:
        row = {re.sub(r"[\s-]+", "_", column.lower()): cell for column, cell in cells.items()}
        if absent := [column for column in ("bids_name", "rating") if column not in row]:
            raise InputError(
                f"{path} has no column {absent[0]}. Its first line must name bids_name, rating and note."
            )
        if any(_SWALLOWED_ROW.search(cell) for cell in row.values()):
            raise InputError(
                f"{path} has a stray quotation mark in the row of {row['bids_name']}. Remove it."
            )
        name, rating, note = (
            "" if cell.lower() == "n/a" else one_line(cell)
            for cell in (row["bids_name"], row["rating"], row.get("note", row.get("notes", "")))
        )
        own = Rating(rating.lower(), _GUARD.sub("", note))
        # Files that were joined end to end repeat the header.
        if not any(own) or name.lower() == "bids_name":
            continue
        if not name:
            raise InputError(f"{path} has a row with {rating or note!r} and no bids_name. Name its scan.")
        name = image_stem(Path(name))
        if own.rating and own.rating not in RATINGS:
            raise InputError(
                f"{path} rates {name} as {rating!r}, which is not include, exclude or unsure."
                + suggest(rating, RATINGS)
            )
        ratings[name] = _merge(path, name, ratings[name], own) if name in ratings else own
    return ratings


def _merge(path: Path, name: str, first: Rating, second: Rating) -> Rating:
    if first.rating and second.rating and first.rating != second.rating:
        raise InputError(f"{path} rates {name} as both {first.rating} and {second.rating}. Keep one row.")
    notes = dict.fromkeys(filter(None, (first.note, second.note)))
    return Rating(first.rating or second.rating, "; ".join(notes))
