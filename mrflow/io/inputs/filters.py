"""The ``--bids-filter-file`` of sMRIPrep and fMRIPrep."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, get_args

from mrflow.algorithms.types import Contrast
from mrflow.errors import SetupError
from mrflow.io.text import read_json
from mrflow.io.wording import suggest

Filter = dict[str, list[str | None]]
"""The values that each entity may have. None stands for its absence, and ``*`` for any value."""

_CONTRASTS = {contrast.lower(): contrast for contrast in (*get_args(Contrast), "UNIT1")}
# A lab keeps one file for all its pipelines.
_FOR_OTHER_TOOLS = ("asl", "bold", "dwi", "fmap", "mask", "pet", "roi", "sbref")
_SHORT_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "rec": "reconstruction",
    "ce": "ceagent",
}
_PREFIXES = {"subject": "sub-", "session": "ses-", "extension": "."}
_NUMBERED = ("run", "echo", "chunk")
_QUERIES: dict[str, list[str | None]] = {
    "<Query.NONE": [None],
    "<Query.ANY": ["*"],
    "<Query.REQUIRED": ["*"],
    "<Query.OPTIONAL": [None, "*"],
}


def read_filters(path: Path, entities: Collection[str]) -> dict[str, Filter]:
    """The filter of each contrast that has one. `entities` are the names that pybids knows."""
    filters: dict[str, Filter] = {}
    for key, query in read_json(path).items():
        kind = key.strip().lower()
        if kind in _FOR_OTHER_TOOLS:
            continue
        if kind not in _CONTRASTS or not isinstance(query, dict):
            raise SetupError(
                f"{path} has the entry {key!r}. Each entry must be one of {', '.join(_CONTRASTS)} with its "
                'entities in braces, as in {"t1w": {"acquisition": "mprage"}}.'
            )
        for name, values in query.items():
            entity = _SHORT_NAMES.get(name) or name
            if entity not in entities:
                raise SetupError(
                    f"{path} names {name!r}, which is not a BIDS entity.{suggest(name, entities)}"
                )
            filters.setdefault(_CONTRASTS[kind], {})[entity] = _allowed(path, entity, values)
    return filters


def passes(entities: Mapping[str, Any], query: Filter) -> bool:
    """Whether a file's entities have the values that a filter allows."""
    return all(
        "*" in allowed or _plain(entity, entities[entity]) in allowed
        if entity in entities
        else None in allowed
        for entity, allowed in query.items()
    )


def _allowed(path: Path, entity: str, values: Any) -> list[str | None]:
    allowed: list[str | None] = []
    for value in values if isinstance(values, list) else [values]:
        if value is None:
            allowed.append(None)
        elif type(value) in (str, int):
            allowed += _QUERIES.get(str(value).partition(":")[0], [_plain(entity, value)])
        else:
            raise SetupError(f"{path} gives {value!r} for {entity}. Give a label, a list of them, or null.")
    return allowed


def _plain(entity: str, value: Any) -> str:
    text = str(value).strip().removeprefix(_PREFIXES.get(entity, ""))
    return str(int(text)) if entity in _NUMBERED and text.isdecimal() else text
