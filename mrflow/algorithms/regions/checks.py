"""The volumes that mrflow reports, and the warnings for structures that are cut off or implausible."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mrflow.algorithms.anatomy.labels import NUCLEI, VENTRICLES
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.regions.structures import Structures
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.registration.transform import apply_affine
from mrflow.algorithms.types import Mask
from mrflow.errors import MrflowWarning

_SIDES = ("left", "right")
_PAIRED = {
    "cerebral_cortex": ("cerebral_cortex",),
    "cerebral_wm": ("cerebral_wm",),
    "cerebellum": ("cerebellar_cortex", "cerebellar_wm"),
    "lateral_ventricle": ("lateral_ventricle", "inferior_horn", "choroid"),
    **{name: (name,) for name in NUCLEI},
}
# The share of a structure that may lie beyond the field of view, and beyond the mask. A mask may be tight.
_MOST_CUT, _MOST_MASKED = 0.02, 0.25
# The ratio of a structure's volume to the model's in a head of the same size. Dementia can halve a
# hippocampus, and a young child has half as much cortex again as the model's adults.
_USUAL, _POSSIBLE = (0.5, 1.7), (0.2, 2.5)
# The ratio of the smaller side to the larger. Healthy pairs differ by a tenth, and the accumbens by more.
_LEAST_SYMMETRY = 0.65
# Beyond this the small structures are a few slices thick, and their volumes owe much to the priors.
_THICKEST_MM = 2.9


class _Reported(NamedTuple):
    name: str
    parts: tuple[str, ...]
    sides: tuple[str, ...]

    @property
    def key(self) -> str:
        return "_".join(["volume", self.name, *(self.sides if len(self.sides) == 1 else ()), "ml"])

    @property
    def title(self) -> str:
        name = self.name.replace("_wm", " white matter").replace("_", " ")
        return f"{self.sides[0]} {name}" if len(self.sides) == 1 else name


_REPORTED = (
    _Reported("ventricles", VENTRICLES, _SIDES),
    _Reported("brainstem", ("brainstem",), _SIDES),
    *(_Reported(name, parts, (side,)) for name, parts in _PAIRED.items() for side in _SIDES),
)


def _warn(faults: list[str], sentence: str) -> None:
    if faults:
        warnings.warn(sentence.format(", ".join(faults)), MrflowWarning, stacklevel=4)


def _model_ml(region: _Reported, atlas: Atlas) -> float:
    """A region's volume in the template."""
    priors = atlas.model.deep if region.name in NUCLEI else atlas.model.head
    return float(priors.of(*region.parts).sum() * np.prod(priors.grid.spacing) / 1000 * len(region.sides) / 2)


def _unseen(mask: Mask, native: Grid, atlas: Atlas, fit: TemplateFit) -> tuple[Mask, Mask]:
    """Which voxels of the atlas lie beyond the scan's field of view, and which beyond its mask."""
    points = np.stack(np.meshgrid(*(axis.astype(np.float32) for axis in atlas.grid.axes), indexing="ij"))
    # The deformable fit would squeeze what is missing into what is left.
    indices = np.rint(apply_affine(np.linalg.inv(native.affine) @ fit.affine, points)).astype(np.int32)
    nearest = tuple(np.clip(index, 0, n - 1) for index, n in zip(indices, native.shape, strict=True))
    return (indices != nearest).any(0), ~mask[nearest]


def checked_volumes(
    found: Mapping[tuple[str, str], float],
    mask: Mask,
    native: Grid,
    atlas: Atlas,
    fit: TemplateFit,
    structures: Structures,
) -> dict[str, float | None]:
    """Sum the volumes of structures and sides into the QC file's keys, and warn of doubtful ones."""
    cut, masked = _unseen(mask, native, atlas, fit)
    head_size = abs(np.linalg.det(fit.affine))
    middle = atlas.grid.shape[0] // 2
    halves = {("left",): slice(middle), ("right",): slice(middle, None), _SIDES: slice(None)}
    volumes: dict[str, float | None] = {}
    incomplete, impossible, unusual = [], [], []
    for region in _REPORTED:
        half = halves[region.sides]
        prior = atlas.model.prior(*region.parts)[half]
        volume, size = sum(found[part, side] for part in region.parts for side in region.sides), prior.sum()
        # Ventricles vary tenfold among healthy people.
        ratio = 1.0 if region.parts[0] in VENTRICLES else volume / (_model_ml(region, atlas) * head_size)
        volumes[region.key] = None
        if prior[cut[half]].sum() > _MOST_CUT * size or prior[masked[half]].sum() > _MOST_MASKED * size:
            incomplete.append(region.title)
        elif not _POSSIBLE[0] < ratio < _POSSIBLE[1]:
            impossible.append(f"{region.title} ({volume:.2f} mL)")
        elif structures.from_image or region.name not in NUCLEI:
            volumes[region.key] = volume
            if not _USUAL[0] < ratio < _USUAL[1]:
                unusual.append(f"{region.title} ({volume:.2f} mL)")
    look = "Look at the outlines in the report."
    _warn(incomplete, "No volume is given for structures that the field of view or the mask cuts off: {}.")
    _warn(impossible, "No volume is given for structures of an implausible size: {}. " + look)
    _warn(unusual, "Some structures have an unusual size for this head: {}. " + look)
    _warn(_lopsided(volumes), "Left and right differ by more than a third in: {}. " + look)
    _warn_of_image(structures, max(native.spacing))
    lesion = [volume for (name, _), volume in found.items() if name == "lesion"]
    return volumes | {"volume_lesion_ml": sum(lesion) if lesion else None}


def _lopsided(volumes: Mapping[str, float | None]) -> list[str]:
    titles = []
    for name in _PAIRED:
        left, right = (volumes[f"volume_{name}_{side}_ml"] for side in _SIDES)
        varies = name in ("lateral_ventricle", "accumbens")
        if left and right and not varies and min(left, right) < _LEAST_SYMMETRY * max(left, right):
            titles.append(_Reported(name, (), _SIDES).title)
    return titles


def _warn_of_image(structures: Structures, slice_mm: float) -> None:
    if not structures.from_image:
        text = "The deep structures have no volumes, as the image does not show T1w contrast around them."
    elif slice_mm > _THICKEST_MM:
        text = f"The slices are {slice_mm:.1f} mm thick, so the deep structures' volumes are rough."
    else:
        return
    warnings.warn(text, MrflowWarning, stacklevel=4)
