"""Finding a standard space's files: the built-in template, or one in the user's TemplateFlow folder.

Nothing is downloaded. TemplateFlow lists files that are not fetched yet as empty files or dead links.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrflow.errors import InputError, SetupError
from mrflow.io.images.formats import image_files
from mrflow.io.images.header import FileGrid, open_image, read_grid
from mrflow.io.images.template import template_files
from mrflow.io.text import read_json
from mrflow.io.wording import suggest

BUILT_IN = "MNI152NLin2009aSym"
"""The space of nilearn's template, which needs no TemplateFlow folder."""
IMAGE_ENDINGS = (".nii.gz", ".nii")

_BUILT_IN_RESOLUTIONS_MM = (1, 2)
_LABEL = re.compile(r"[A-Za-z0-9]+")
_BRAIN_MASKS = ({"desc": "brain"}, {"label": "brain"})
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class TemplateFiles:
    """What a scan is registered to. It is the same for every resolution of a space.

    Attributes
    ----------
    name
        The space's label, with any cohort after a plus sign.
    image, mask
        The T1-weighted template, with or without a skull, and its brain mask if it has one.
    checksum
        Of their contents.
    """

    name: str
    image: Path
    mask: Path | None
    checksum: str


@dataclass(frozen=True)
class Space:
    """A template, and the grid on which results are written.

    Attributes
    ----------
    resolution
        The label of the ``res-`` entity as it was given, or None.
    reference, stride
        The grid has every `stride`-th voxel of this image.
    checksum
        Of the template and the grid.
    """

    template: TemplateFiles
    resolution: str | None
    reference: Path
    stride: int
    checksum: str

    @property
    def name(self) -> str:
        """The label of the ``space-`` entity."""
        return self.template.name

    @property
    def label(self) -> str:
        """What follows ``space-`` in a file's name."""
        return self.name + (f"_res-{self.resolution}" if self.resolution else "")


def templateflow_home() -> Path:
    """The user's TemplateFlow folder, which need not exist."""
    folder = os.environ.get("TEMPLATEFLOW_HOME") or "~/.cache/templateflow"
    # pathlib would raise for a user without a home, as in a container.
    return Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111


def find_space(text: str) -> Space:
    """Find and check the files of a standard space.

    Parameters
    ----------
    text
        ``SPACE[:cohort-C][:res-N]``. N is TemplateFlow's index, and for the built-in template 1 or 2 mm.

    Returns
    -------
    Space
        Its files. A `SetupError` says how to fetch any that is missing.

    Examples
    --------
    >>> find_space("MNI152NLin2009aSym:res-2").label
    'MNI152NLin2009aSym_res-2'
    """
    name, options = parse_name(text, ("res", "cohort"), "MNI152NLin2009cAsym:res-2")
    cohort, resolution = options.get("cohort"), options.get("res")
    if resolution and not resolution.isdigit():
        raise SetupError(f"The resolution in {text!r} must be one of the template's numbers, as in res-2.")
    template = find_template(name, cohort)
    reference, stride = template.image, 1
    if resolution and name == BUILT_IN:
        stride = int(resolution)
        if stride not in _BUILT_IN_RESOLUTIONS_MM:
            raise SetupError(f"The built-in template has res-1 and res-2, in mm, and not res-{resolution}.")
    elif resolution:
        images = _images(name, cohort)
        if (key := str(int(resolution))) not in images:
            listed = ", ".join(f"res-{number}" for number in images if number) or "no res- entity"
            raise SetupError(
                f"The template {name} has no T1w image at res-{resolution} in {templateflow_home()}, only "
                f"with {listed}. If TemplateFlow has one: {how_to_fetch(name, cohort=cohort, res=key)}"
            )
        reference = images[key]
    checksum = checksum_files([reference], template.checksum, str(stride))
    return Space(template, resolution, reference, stride, checksum)


def find_spaces(texts: Iterable[str]) -> list[Space]:
    """`find_space` of each value of ``--output-spaces``, without repeats."""
    return list({space.label: space for space in map(find_space, texts)}.values())


def find_template(name: str, cohort: str | None = None) -> TemplateFiles:
    """The files to register to: those of the resolution that is nearest to 1 mm."""
    if name == BUILT_IN and not cohort:
        image = template_files()[0]
        return TemplateFiles(name, image, None, checksum_files([image]))
    images, sizes = _images(name, cohort), _voxel_sizes(name)
    resolution = min(images, key=lambda key: (abs(sizes.get(key, float("inf")) - 1), len(key), key))
    masks = [_by_resolution(name, cohort, "mask", kind) for kind in _BRAIN_MASKS]
    mask = next((found[resolution] for found in masks if resolution in found), None)
    image = images[resolution]
    checksum = checksum_files([image, mask] if mask else [image])
    if mask and not read_grid(mask).matches(read_grid(image)):
        raise SetupError(f"The template's mask {mask} is not on the grid of {image.name}. Resample it.")
    return TemplateFiles(f"{name}+{cohort}" if cohort else name, image, mask, checksum)


def output_grid(space: Space) -> FileGrid:
    """The grid that a space's images are written on."""
    grid = read_grid(space.reference)
    if space.name != BUILT_IN:
        return grid
    # nilearn's file runs along the world's axes, but does not say that they are MNI's.
    affine = grid.affine @ np.diag([*[space.stride] * 3, 1])
    shape = tuple(len(range(0, n, space.stride)) for n in grid.shape)
    header = grid.header.copy()
    header.set_data_shape(shape)
    header.set_qform(affine, code="mni")
    header.set_sform(affine, code="mni")
    header.set_xyzt_units("mm")
    return FileGrid(header, grid.orientation, shape, (float(space.stride),) * 3, affine)


def parse_name(text: str, keys: Sequence[str], example: str) -> tuple[str, dict[str, str]]:
    """Split ``NAME:key-value:key-value``, in which each of `keys` may occur once."""
    name, *parts = text.split(":")
    options = dict(part.partition("-")[::2] for part in parts)
    if len(options) < len(parts) or not all(map(_LABEL.fullmatch, (name, *options.values()))):
        raise SetupError(f"{text!r} is not a name such as {example}. Separate several names by spaces.")
    if unknown := sorted(options.keys() - set(keys)):
        raise SetupError(f"{text!r} has the unknown part {unknown[0]!r}. Use {' or '.join(keys)}.")
    return name, options


def entities_of(path: Path) -> dict[str, str]:
    """The key-value pairs in a file's name. A resolution loses its leading zeros."""
    pairs = (part.partition("-") for part in path.name.split(".")[0].split("_"))
    found = {key: value for key, _, value in pairs if value}
    if found.get("res", "").isdecimal():
        found["res"] = str(int(found["res"]))
    return found


def list_files(template: str, suffix: str, endings: Sequence[str] = IMAGE_ENDINGS) -> list[Path]:
    """The files of a template, or with ``*`` of all, whether they are fetched or not."""
    folders = [f for level in ("", "/cohort-*") for f in templateflow_home().glob(f"tpl-{template}{level}")]
    # The whole folder is listed, because a pattern without a wildcard would miss a dead link.
    paths = sorted(path for folder in folders for path in folder.glob("tpl-*"))
    return [path for ending in endings for path in paths if path.name.endswith(f"_{suffix}{ending}")]


def is_fetched(path: Path) -> bool:
    """Whether a file has content."""
    return path.is_file() and path.stat().st_size > 0


def require_fetched(path: Path) -> None:
    """Refuse a placeholder, and say how to fetch its content."""
    if is_fetched(path):
        return
    state = "is empty" if path.is_file() else "is a dead link" if path.is_symlink() else "is not a file"
    entities = entities_of(path)
    if "tpl" not in entities or not path.is_relative_to(templateflow_home()):
        raise SetupError(f"{path} {state}. Copy it again, or in a DataLad dataset run `datalad get` on it.")
    wanted = {key: entities.get(key) for key in ("cohort", "atlas")}
    advice = how_to_fetch(entities["tpl"], res=None if wanted["atlas"] else entities.get("res"), **wanted)
    raise SetupError(f"{path} {state}: its content has not been fetched. {advice}")


def how_to_fetch(template: str, **entities: str | None) -> str:
    """Sentences with the command that fetches a template's files, or an atlas's."""
    query = "".join(
        f", resolution={int(value)}" if key == "res" and value.isdecimal() else f", {key}='{value}'"
        for key, value in entities.items()
        if value
    )
    suffixes = "'dseg'" if entities.get("atlas") else "['T1w', 'mask']"
    return (
        "mrflow downloads nothing. On a machine with internet access, run `pip install templateflow` and "
        f"""`python -c "from templateflow import api; api.get('{template}'{query}, suffix={suffixes})"`, """
        f"with TEMPLATEFLOW_HOME set to the folder that mrflow reads (now {templateflow_home()})."
    )


def checksum_files(images: Iterable[Path], *texts: str) -> str:
    """A checksum of some images and texts. Each image is read to its end, so damage shows before a run."""
    digest = hashlib.sha256("\0".join(texts).encode())
    for image in images:
        require_fetched(image)
        try:
            read_grid(image)
            for part in image_files(image)[:2]:
                with open_image(part) as file:
                    while chunk := file.read(_CHUNK_BYTES):
                        digest.update(chunk)
        except InputError as error:
            raise SetupError(str(error)) from error
    return digest.hexdigest()


def _by_resolution(name: str, cohort: str | None, suffix: str, kind: Mapping[str, str]) -> dict[str, Path]:
    wanted = {"tpl": name, **({"cohort": cohort} if cohort else {}), **kind}
    found: dict[str, Path] = {}
    for path in list_files(name, suffix):
        entities = entities_of(path)
        resolution = entities.pop("res", "")
        if entities == wanted:
            found.setdefault(resolution, path)
    return found


def _images(name: str, cohort: str | None) -> dict[str, Path]:
    """A template's T1w images by resolution; the whole head where there is a choice."""
    images = _by_resolution(name, cohort, "T1w", {"desc": "brain"}) | _by_resolution(name, cohort, "T1w", {})
    if images:
        return images
    home = templateflow_home()
    cohorts = sorted({entities_of(path).get("cohort", "") for path in list_files(name, "T1w")} - {""})
    if cohorts:
        example = f"{name}:cohort-{cohorts[0]}"
        raise SetupError(f"The template {name} has the cohorts {', '.join(cohorts)}. Name one: {example}.")
    if cohort and (name == BUILT_IN or list_files(name, "T1w")):
        raise SetupError(f"The template {name} has no cohorts. Leave out :cohort-{cohort}.")
    if name in ("T1w", "anat"):
        raise SetupError(f"Results in the scan's own space are always written. Leave out {name}.")
    known = {BUILT_IN, *(folder.name.removeprefix("tpl-") for folder in home.glob("tpl-*"))} - {name}
    # The MNI templates' names are alike, but one is no misspelling of another: each is a space of its own.
    hint = "" if re.fullmatch(r"MNI152NLin(6|2009[abc])(Sym|Asym)", name) else suggest(name, known)
    raise SetupError(
        f"There is no T1w image of the template {name} in {home}.{hint} " + how_to_fetch(name, cohort=cohort)
    )


def _voxel_sizes(name: str) -> dict[str, float]:
    """The voxel size in mm of each resolution that a template's description lists."""
    path = templateflow_home() / f"tpl-{name}" / "template_description.json"
    try:
        description = read_json(path) if is_fetched(path) else {}
        sizes = {
            str(int(key)): max(map(float, res["zooms"])) for key, res in description.get("res", {}).items()
        }
    except InputError as error:
        raise SetupError(str(error)) from error
    except (AttributeError, KeyError, TypeError, ValueError):
        sizes = {}
    species = str(description.get("Species", "Homo sapiens"))
    if not re.search("sapiens|human", species, re.IGNORECASE):
        raise SetupError(f"The template {name} is of the species {species}. mrflow is for human brains.")
    return sizes
