"""Regional labels and volumes: the tissues, divided by the fitted model of the anatomy."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.labels import NUCLEI, codes_of
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.grid import Grid, bounding_box, uncrop
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.regions.checks import checked_volumes
from mrflow.algorithms.regions.compartments import CSF_SPACES, TISSUE_PARTS, divide, follow_ventricles
from mrflow.algorithms.regions.structures import Structures
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Box, Labels, Mask, Spacing, Volume
from mrflow.errors import MethodError

_GM, _WM, _CSF = 1, 2, 3
_ALL: Box = (slice(None),) * 3
# What the GM and the WM of each part of the brain are called.
_NAMES = {
    "cerebrum": ("cerebral_cortex", "cerebral_wm"),
    "cerebellum": ("cerebellar_cortex", "cerebellar_wm"),
    "brainstem": ("brainstem", "brainstem"),
    "ventral_dc": ("ventral_dc", "ventral_dc"),
}
# A prior's edge is as wide as its place is uncertain; a border between regions is about a voxel wide.
# So a region has no part in a voxel where its chance is below this share of the likeliest's.
_LEAST_ODDS = 0.5
# Likewise for the nuclei: the faint chances all around an unclear border would add up to a shell.
_NUCLEUS_EDGE = (0.15, 0.85)


@dataclass(frozen=True)
class Regions:
    """The regions of one brain.

    Attributes
    ----------
    labels
        FreeSurfer's codes, as listed in `mrflow.algorithms.anatomy.labels.LABELS`; 0 outside the mask.
    volumes
        Volumes in mL under their keys in the QC file. None for what could not be measured.
    """

    labels: Labels
    volumes: dict[str, float | None]


@kernel
def _share_out(
    start: int,
    stop: int,
    chances: Volume,
    fraction: Volume,
    right: Mask,
    best: Labels,
    sums: NDArray[np.float64],
) -> None:
    # Divide each voxel's fraction among the regions, and sum it by plane, region and side.
    for i in range(start, stop):
        for j in range(fraction.shape[1]):
            for k in range(fraction.shape[2]):
                if not fraction[i, j, k] > 0:
                    continue
                top = 0
                for n in range(1, len(chances)):
                    top = n if chances[n, i, j, k] > chances[top, i, j, k] else top
                best[i, j, k], floor, total = top, _LEAST_ODDS * chances[top, i, j, k], 0.0
                for n in range(len(chances)):
                    total += max(chances[n, i, j, k] - floor, 0.0)
                side, scale = int(right[i, j, k]), fraction[i, j, k] / total
                for n in range(len(chances)):
                    sums[i, n, side] += scale * max(chances[n, i, j, k] - floor, 0.0)


class _Tally:
    """Collects each structure's labels and volume, a side at a time."""

    def __init__(self, right: Mask, voxel_ml: float) -> None:
        self.labels = np.zeros(right.shape, np.uint8)
        self.volumes: dict[tuple[str, str], float] = defaultdict(float)
        self._right, self._voxel_ml = right, voxel_ml

    def divide(self, names: Sequence[str], chances: Volume, fraction: Volume, labelled: Mask) -> None:
        """Share a tissue among regions by their chances, and give its labelled voxels to the likeliest."""
        best, sums = np.zeros(fraction.shape, np.uint8), np.zeros((len(fraction), len(names), 2))
        run_slabs(_share_out, len(fraction), chances, fraction, self._right, best, sums)
        for name, voxels in zip(names, sums.sum(0), strict=True):
            self._add(name, *voxels)
        codes = np.array([(codes_of(name)[0], codes_of(name)[-1]) for name in names], np.uint8)
        self.labels[labelled] = codes.take(2 * best[labelled] + self._right[labelled])

    def count(self, name: str, share: Volume, box: Box = _ALL) -> None:
        present = share > 0
        self._add(name, *np.bincount(self._right[box][present], share[present], minlength=2))

    def label(self, name: str, where: Mask, box: Box = _ALL) -> None:
        codes = codes_of(name)
        self.labels[box][where] = np.where(self._right[box][where], codes[-1], codes[0])

    def _add(self, name: str, left: float, right: float) -> None:
        self.volumes[name, "left"] += float(left) * self._voxel_ml
        self.volumes[name, "right"] += float(right) * self._voxel_ml


def label_regions(
    tissues: Segmentation, *, spacing: Spacing, atlas: Atlas, fit: TemplateFit, structures: Structures
) -> Regions:
    """Label the brain's structures, and sum their volumes from soft memberships.

    The deep grey structures are those of `structures`, but for what the tissues show to be CSF or lesion.
    Every other voxel keeps its tissue, and the model says which region's it is. A structure that is cut off
    or implausible gets a `MrflowWarning`, and None for a volume that cannot be right.

    Parameters
    ----------
    tissues
        GM, WM and CSF, in that order, from any method.
    spacing
        Voxel size in mm.
    atlas, fit
        The template with the model of the anatomy, and its fit to the scan.
    structures
        The result of `fit_structures` for the scan.

    Returns
    -------
    Regions
        The labels, and the volumes in mL.
    """
    if len(tissues.fractions) != 3:
        raise MethodError(
            f"Regions need GM, WM and CSF, and the segmentation has {len(tissues.fractions)} classes."
        )
    shape = tissues.labels.shape
    brain, native = bounding_box(tissues.labels > 0), Grid.of(shape, spacing)
    grid, tissue = native[brain], tissues.labels[brain]
    grey, white, csf = (fraction[brain].astype(np.float32) for fraction in tissues.fractions)
    lesion = None if tissues.lesion is None else tissues.lesion[brain]
    across = np.broadcast_to(atlas.grid.axes[0].astype(np.float32)[:, None, None], atlas.grid.shape)
    tally = _Tally(fit.resample(across, atlas, grid) > 0, float(np.prod(spacing)) / 1000)

    chances = divide(CSF_SPACES, structures, atlas, fit, grid)
    follow_ventricles(dict(zip(CSF_SPACES, chances, strict=True)), csf, structures, grid)
    tally.divide([*CSF_SPACES], chances, csf, tissue == _CSF)
    del chances, csf
    middle = structures.box(grid)
    deep = _deep_shares(
        structures, grid[middle], grey[middle], white[middle], None if lesion is None else lesion[middle]
    )
    # They are grey matter; a method that goes by intensity alone has called some of them white.
    taken = sum(deep.values())
    white[middle] = np.maximum(white[middle] - np.maximum(taken - grey[middle], 0), 0)
    grey[middle] = np.maximum(grey[middle] - taken, 0)
    chances = divide(TISSUE_PARTS, structures, atlas, fit, grid)
    tally.divide([_NAMES[part][0] for part in TISSUE_PARTS], chances, grey, tissue == _GM)
    tally.divide([_NAMES[part][1] for part in TISSUE_PARTS], chances, white, tissue == _WM)
    _add_deep(tally, deep, tissue[middle], middle)
    if lesion is not None:
        tally.count("lesion", lesion)
        tally.label("lesion", (lesion > 0.5) & (tissue > 0))
    volumes = checked_volumes(tally.volumes, tissues.labels > 0, native, atlas, fit, structures)
    return Regions(uncrop(tally.labels, brain, shape), volumes)


def _likeliest(shares: dict[str, Volume]) -> Labels:
    """The position of the largest share in each voxel, without the copy that stacking them would take."""
    first, *others = shares.values()
    best, top = np.zeros(first.shape, np.uint8), first.copy()
    for index, share in enumerate(others, 1):
        best[share > top] = index
        np.maximum(top, share, out=top)
    return best


def _deep_shares(
    structures: Structures, grid: Grid, grey: Volume, white: Volume, lesion: Volume | None
) -> dict[str, Volume]:
    """The share of each nucleus, and of the choroid plexus, which is the grey tissue inside a ventricle."""
    maps = [*map(structures.of, NUCLEI), structures.of("lateral_ventricle", "inferior_horn")]
    *nuclei, ventricle = structures.to_scan(np.stack(maps), grid)
    solid = grey + white if lesion is None else np.maximum(grey + white - lesion, 0)
    total = reduce(np.add, nuclei) + np.float32(1e-6)
    kept = np.minimum(ramp(total, *_NUCLEUS_EDGE), solid) / total
    plexus = np.clip(ventricle - (1 - grey - white), 0, grey) * (grey + white > 0)
    return {name: share * kept for name, share in zip(NUCLEI, nuclei, strict=True)} | {"choroid": plexus}


def _add_deep(tally: _Tally, deep: dict[str, Volume], tissue: Labels, box: Box) -> None:
    best, inside = _likeliest(deep), (sum(deep.values()) > 0.5) & np.isin(tissue, (_GM, _WM))
    for index, (name, share) in enumerate(deep.items()):
        tally.count(name, share, box)
        tally.label(name, inside & (best == index), box)
