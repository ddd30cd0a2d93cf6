"""Telling, from names and descriptions, an image that a pipeline made from one that a scanner made."""

import re
from contextlib import suppress
from pathlib import Path

from mrflow.errors import InputError
from mrflow.io.text import read_json

# Labels of space- under which a head keeps its size and shape.
_OWN_SPACES = {
    *("orig", "native", "anat", "individual", "subject", "scanner", "session", "fsnative", "acpc"),
    *("t1w", "t2w", "pdw", "flair", "unit1"),
}
_ADVICE = "Volumes may differ from those of the scan as it left the scanner; prefer that."


def template_space(name: str) -> str | None:
    """The standard space that a file's name says it is in."""
    found = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9+]+)", name)
    return found[1] if found and found[1].lower() not in _OWN_SPACES else None


def without_derived_entities(name: str) -> str:
    """A BIDS name without the entities that the results' names add themselves."""
    return re.sub(r"_(desc|space|label)-[^_]+", "", name)


def is_derivative_dataset(root: Path) -> bool:
    """Whether the dataset's description says so."""
    with suppress(InputError):
        kind = read_json(root / "dataset_description.json").get("DatasetType")
        return str(kind).strip().lower() == "derivative"
    return False


def warn_of_preparation(name: str, *, in_derivative: bool = False) -> tuple[str, ...]:
    """The warning, if any, for a scan with this file name."""
    if space := template_space(name):
        return (
            f"{name} is in the template space {space} by its name, so the volumes are not the person's. "
            "Give the scan as it left the scanner.",
        )
    if found := re.search(r"_(desc-[A-Za-z0-9+]+)", name):
        return (f"{name} is a derivative by its name ({found[1]}): it was already processed. {_ADVICE}",)
    if in_derivative:
        return (f"{name} is in a derivative dataset, so it may have been resampled or corrected. {_ADVICE}",)
    return ()
