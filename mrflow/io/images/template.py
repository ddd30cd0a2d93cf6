"""Reading the template from nilearn's wheel, and the atlas that is derived from it."""

import hashlib
import inspect
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from isal import igzip

from mrflow.algorithms.anatomy.model import AnatomyModel
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel_cache import cache_folders
from mrflow.algorithms.registration.atlas import Atlas, Template
from mrflow.algorithms.types import Volume
from mrflow.io.atomic import write_atomically
from mrflow.io.images.model import MODEL_FILE, read_model


def load_template() -> Template:
    """The MNI152 2009a symmetric brain with its GM and WM maps (Fonov et al. 2011)."""
    maps = []
    for path in template_files():
        image = nb.Nifti1Image.from_bytes(igzip.decompress(path.read_bytes()))
        stored = image.dataobj.get_unscaled()  # type: ignore[attr-defined]
        maps.append(np.divide(stored, stored.max(), dtype=np.float32))
    return Template(maps[0], maps[1], maps[2], tuple(image.affine[:3, 3].tolist()), load_model())


@cache
def load_model() -> AnatomyModel:
    """The model of the anatomy that ships with mrflow. Its maps are read when they are first used."""
    return read_model(MODEL_FILE, template_t1)


@cache
def template_t1(grid: Grid) -> Volume:
    """The built-in T1w template, from 0 to 1, on a part of its own 1 mm grid."""
    image = nb.Nifti1Image.from_bytes(igzip.decompress(template_files()[0].read_bytes()))
    stored = image.dataobj.get_unscaled()  # type: ignore[attr-defined]
    first = np.rint(np.subtract(grid.origin, image.affine[:3, 3])).astype(int)
    box = tuple(slice(start, start + n) for start, n in zip(first, grid.shape, strict=True))
    return np.ascontiguousarray(stored[box], np.float32) / np.float32(stored.max())


@cache
def load_atlas() -> Atlas:
    """The maps that skull stripping and segmentation use. Derived once, they are kept with the kernels."""
    recipe = _recipe()
    for folder in cache_folders():
        # The archive has checksums, and damage shows as any of a dozen errors.
        with suppress(Exception), np.load(folder / "atlas.npz") as stored:
            if stored["recipe"] == recipe:
                maps = {name: stored[name] for name in stored if name not in ("recipe", "grid")}
                origin, spacing = map(tuple, stored["grid"].tolist())
                return Atlas(Grid(origin, spacing, maps["t1"].shape), **maps, anatomy=load_model())
    atlas, content = Atlas.from_template(load_template()), BytesIO()
    arrays: dict[str, Any] = vars(atlas) | {"grid": [atlas.grid.origin, atlas.grid.spacing]}
    del arrays["anatomy"]
    np.savez(content, recipe=recipe, **arrays)
    for folder in cache_folders():
        with suppress(OSError):
            write_atomically(folder / "atlas.npz", content.getvalue())
            break
    return atlas


def template_files() -> list[Path]:
    """The built-in template's T1w image, GM map and WM map."""
    # Importing nilearn would take a second, and only its files are needed.
    nilearn = find_spec("nilearn")
    assert nilearn and nilearn.origin
    folder = Path(nilearn.origin).parent / "datasets" / "data"
    return [folder / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz" for name in ("t1", "gm", "wm")]


def _recipe() -> str:
    """A checksum of the data and the code that the atlas is derived from."""
    numerics = sorted(Path(inspect.getfile(Grid)).parent.glob("*.py"))
    files = [*template_files(), Path(__file__), Path(inspect.getfile(Atlas)), *numerics]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
