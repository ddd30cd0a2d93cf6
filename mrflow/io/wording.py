"""Parts of messages to the user."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path


def explain_unreadable(path: Path, error: OSError) -> str:
    """A sentence on why a file could not be opened."""
    if not isinstance(error, FileNotFoundError):
        return f"{path} cannot be read: {error.strerror or error}."
    if path.is_symlink():
        return f"{path} is a link to content that is not here. In a DataLad dataset, run `datalad get` on it."
    return f"{path} does not exist."


def suggest(word: str, known: Iterable[str]) -> str:
    """A question that names the near matches of a word, after a space; or nothing."""
    lowered = {name.lower(): name for name in sorted(known)}
    near = [lowered[name] for name in get_close_matches(word.lower(), lowered, n=5, cutoff=0.5)]
    return f" Did you mean {' or '.join(near)}?" if near else ""


def one_line(text: str) -> str:
    """Text with a single space for each run of spaces, line breaks and control characters."""
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()


def list_some(names: Sequence[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most:,} more" if names[most:] else "")
