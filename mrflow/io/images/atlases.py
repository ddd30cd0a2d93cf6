"""Finding and reading an atlas: a label image in a template's space, and the names of its parcels."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrflow.errors import InputError, SetupError
from mrflow.io.images.formats import is_image_path
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import load_voxels
from mrflow.io.images.templateflow import (
    TemplateFiles,
    checksum_files,
    entities_of,
    find_template,
    how_to_fetch,
    is_fetched,
    list_files,
    parse_name,
    require_fetched,
    templateflow_home,
)
from mrflow.io.text import read_table
from mrflow.io.wording import explain_unreadable, list_some, suggest

_LARGEST_LABEL = 2**16 - 1
# A label image that was stored with a scale factor is whole to within this.
_ROUNDING = 0.01
# fMRIPrep's template comes first, since a scan may be registered to it anyway.
_USUAL_TEMPLATE = "MNI152NLin2009cAsym"
# Atlases that TemplateFlow keeps under another template.
_HOME_TEMPLATES = {"CerebrA": "MNI152NLin2009cSym"}
# TemplateFlow misspells this atlas in the name of its table.
_TABLE_SPELLINGS = {"CerebA": "CerebrA"}
_INDEX_COLUMNS, _NAME_COLUMNS = ("index", "label", "id"), ("name", "label")
_NO_NAME = ("", "n/a")
# The entities that tell one version of an atlas from another.
_VARIANTS = ("seg", "scale", "desc", "cohort")
_BACKGROUND = re.compile(r"background|unknown|none|n/a|clear label|\?*", re.IGNORECASE)
_IMAGE_ENDING = re.compile(r"\.(nii|nii\.gz|mgz|mgh|img|hdr)$", re.IGNORECASE)


@dataclass(frozen=True)
class AtlasFiles:
    """An atlas that was found and checked.

    Attributes
    ----------
    name
        The label of the ``atlas-`` entity, with any ``desc-`` after a plus sign.
    template
        The space that it was drawn in.
    image, table
        Its labels, and the file that names them.
    parcels
        The label and the name of each parcel in the image, in the labels' order. No two have the same name.
    checksum
        Of all these.
    """

    name: str
    template: TemplateFiles
    image: Path
    table: Path
    parcels: tuple[tuple[int, str], ...]
    checksum: str


def find_atlas(text: str) -> AtlasFiles:
    """Find and check an atlas, its table and its template.

    Parameters
    ----------
    text
        ``NAME[:desc-D][:tpl-T][:res-N]`` of an atlas in the TemplateFlow folder, or the path of a label image
        with a ``tpl-`` or ``space-`` entity.

    Returns
    -------
    AtlasFiles
        The atlas. A `SetupError` says what is missing or wrong.
    """
    image = Path(text).absolute() if is_image_path(text) else _in_templateflow(text)
    entities = entities_of(image)
    if not image.exists() and not image.is_symlink():
        raise SetupError(explain_unreadable(image, FileNotFoundError()))
    space, _, cohort = (entities.get("space") or entities.get("tpl", "")).partition("+")
    if not re.fullmatch("[A-Za-z0-9]+", space):
        raise SetupError(
            f"The name of the atlas {image} does not say which space it is in. Add a tpl- or space- entity, "
            f"as in tpl-{_USUAL_TEMPLATE}_atlas-Mine_dseg.nii.gz."
        )
    require_fetched(image)
    template, table = find_template(space, cohort or entities.get("cohort")), _find_table(image)
    try:
        present = np.flatnonzero(np.bincount(load_atlas_labels(image)[0].ravel())[1:]) + 1
        parcels = _name_parcels(table, image, present.tolist())
    except InputError as error:
        raise SetupError(str(error)) from error
    checksum = checksum_files([image], template.checksum, repr(parcels))
    return AtlasFiles(_atlas_name(image), template, image, table, parcels, checksum)


def find_atlases(texts: Iterable[str]) -> list[AtlasFiles]:
    """`find_atlas` of each value of ``--atlases``, without repeats."""
    found: dict[str, AtlasFiles] = {}
    for atlas in map(find_atlas, texts):
        first = found.setdefault(atlas.name, atlas)
        if first.checksum != atlas.checksum:
            raise SetupError(
                f"The atlases {first.image} and {atlas.image} would both be written as atlas-{atlas.name}. "
                "Leave one out, or give it another atlas- entity."
            )
    return list(found.values())


def load_atlas_labels(path: Path) -> tuple[NDArray[np.uint16], NDArray[np.float64]]:
    """A label image in RAS order, and the matrix from its voxel indices to world coordinates."""
    values = np.nan_to_num(load_voxels(path))
    labels = np.rint(values)
    if np.abs(values - labels).max() > _ROUNDING:
        raise InputError(
            f"The atlas {path} has values that are not whole numbers. Give a label image, and resample it "
            "only by nearest neighbour."
        )
    if labels.min() < 0 or not 0 < labels.max() <= _LARGEST_LABEL:
        raise InputError(
            f"The atlas {path} has values from {labels.min():.0f} to {labels.max():.0f}. Number its parcels "
            f"from 1 to at most {_LARGEST_LABEL:,}, with 0 for the background."
        )
    return labels.astype(np.uint16), read_grid(path).affine


def _in_templateflow(text: str) -> Path:
    """The label image of this name: a fetched one, in the usual template, at the first resolution."""
    name, options = parse_name(
        text, ("desc", "tpl", "cohort", "res", "scale", "seg"), "Schaefer2018:desc-100Parcels7Networks"
    )
    wanted = entities_of(Path("_".join(map("-".join, options.items()))))
    listed = {path: entities_of(path) for path in list_files("*", "dseg")}
    versions = [path for path, entities in listed.items() if entities.get("atlas") == name]
    if not versions:
        known = {entities["atlas"] for entities in listed.values() if "atlas" in entities}
        raise SetupError(
            f"There is no atlas {name} in {templateflow_home()}.{suggest(name, known)} Give the path of a "
            f"label image, or fetch the atlas for the template that has it: "
            + how_to_fetch(options.get("tpl", _HOME_TEMPLATES.get(name, _USUAL_TEMPLATE)), atlas=name)
        )

    def variant(path: Path, keys: Iterable[str]) -> str:
        return name + "".join(f":{key}-{listed[path][key]}" for key in keys if key in listed[path])

    fitting = [path for path in versions if wanted.items() <= listed[path].items()]
    kinds = {variant(path, _VARIANTS) for path in fitting}
    if len(kinds) > 1 and (plain := [path for path in fitting if variant(path, _VARIANTS) == name]):
        fitting = plain
    elif len(kinds) != 1:
        choices = kinds or {variant(path, dict.fromkeys([*_VARIANTS, *wanted])) for path in versions}
        problem = "stands for several atlases" if kinds else f"is not in {templateflow_home()}"
        raise SetupError(f"{text} {problem}. Name one of {list_some(sorted(choices), 8)}.")
    return min(fitting, key=lambda path: (not is_fetched(path), listed[path]["tpl"] != _USUAL_TEMPLATE))


def _atlas_name(image: Path) -> str:
    entities = entities_of(image)
    parts = [entities[key] for key in ("atlas", "seg", "scale", "desc") if key in entities]
    words = [word for word in _IMAGE_ENDING.sub("", image.name).split("_") if "-" not in word]
    cleaned = (re.sub("[^A-Za-z0-9]", "", part) for part in parts or [w for w in words if w != "dseg"])
    if not (name := "+".join(filter(None, cleaned))):
        raise SetupError(f"The file {image} does not name its atlas. Add an entity such as _atlas-Mine.")
    return name


def _find_table(image: Path) -> Path:
    """The table beside the image with most of its entities; in TemplateFlow, else another template's."""
    own = image.with_name(_IMAGE_ENDING.sub("", image.name) + ".tsv")
    ours, fitting = entities_of(image), [own] if own.exists() or own.is_symlink() else []
    tables = [path for path in sorted(image.parent.glob("*dseg.tsv")) if not path.name.startswith(".")]
    if image.is_relative_to(templateflow_home()) and "atlas" in ours:
        tables += list_files("*", "dseg", (".tsv",))

    def closeness(path: Path) -> tuple[bool, int]:
        return path.parent == image.parent, len(entities_of(path))

    for path in sorted(tables, key=closeness, reverse=True):
        theirs = {k: _TABLE_SPELLINGS.get(v, v) for k, v in entities_of(path).items() if k != "res"}
        if path.parent != image.parent:
            theirs.pop("tpl", None)
        if theirs.items() <= ours.items() and _identity(path) == _identity(image):
            fitting.append(path)
    if not fitting:
        raise SetupError(
            f"The atlas {image} has no table of names. Write {own}, with the columns index and name."
        )
    require_fetched(fitting[0])
    return fitting[0]


def _identity(path: Path) -> str | list[str]:
    """A file's atlas; without that entity, all in its name but the space."""
    if atlas := entities_of(path).get("atlas"):
        return _TABLE_SPELLINGS.get(atlas, atlas)
    return [
        part for part in path.name.split(".")[0].split("_") if not part.startswith(("tpl-", "space-", "res-"))
    ]


def _read_names(table: Path) -> dict[int, str]:
    rows = [{column.lower(): cell for column, cell in row.items()} for row in read_table(table)]
    columns = rows[0] if rows else {}
    index = next((column for column in _INDEX_COLUMNS if column in columns), None)
    name = next((column for column in _NAME_COLUMNS if column in columns and column != index), None)
    if not index or not name:
        raise InputError(f"{table} needs a first line with the columns index and name, and a line a parcel.")
    repeats = Counter(row[name] for row in rows)
    names: dict[int, str] = {}
    for row in rows:
        # Spreadsheets may write 17 as 17.0 or 17,0.
        if not (whole := re.fullmatch(r"([0-9]{1,9})([.,]0*)?", row[index])):
            raise InputError(f"{table} has the index {row[index]!r}, which is not a whole number from 0 up.")
        label, text = int(whole[1]), " ".join(row[name].split())
        side = row.get("hemi") or row.get("hemisphere") or ""
        if repeats[row[name]] > 1 and side not in _NO_NAME and text not in _NO_NAME:
            text = " ".join([text, *side.split()])
        if names.setdefault(label, text) != text:
            raise InputError(
                f"{table} names the index {label} twice: {names[label]!r} and {text!r}. Keep one."
            )
    return names


def _name_parcels(table: Path, image: Path, present: list[int]) -> tuple[tuple[int, str], ...]:
    names = _read_names(table)
    # FSL's tables count the parcels from 0, and its images from 1.
    if not _BACKGROUND.fullmatch(names.get(0, "")) and max(names) + 1 == len(names) == present[-1]:
        names = {label + 1: name for label, name in names.items()}
    if unnamed := [label for label in present if names.get(label, "") in _NO_NAME]:
        raise InputError(
            f"{table} has no name for the labels {list_some(unnamed)} of {image.name}. Add them."
        )
    repeats = Counter(names[label] for label in present)
    return tuple((n, names[n] if repeats[names[n]] == 1 else f"{names[n]} ({n})") for n in present)
