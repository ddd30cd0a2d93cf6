"""The middle of the brain at 1 mm: the traced maps in the template's space, completed from whole heads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from mrflow.algorithms.anatomy.labels import NUCLEI, VENTRICLES
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import dilate
from mrflow.algorithms.registration.diffeomorphic import Level, register
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Volume
from mrflow.io.images.template import template_t1
from training.groupwise import align, channels_of, place, target_centroids
from training.label_maps import CLASSES, LabelMap, mirrored_mean, one_hot, positions
from training.whole_head import T1W

GRID = Grid((-50.0, -54.0, -44.0), (1.0, 1.0, 1.0), (101, 92, 84))
"""A part of the template's own grid: the nuclei with a margin."""

# A part of the maps is enough to sharpen the target that all are then aligned with.
_FIRST_ROUND = 24
# Smooth, so that the borders that the template does not show keep their place among those that it does.
_TO_TEMPLATE = (Level(2.0, 30, 8.0, 4.0),)
# Thalamus and pallidum are nearly white at their edges. Painted darker, they would shrink to their cores.
_AT_EDGES = T1W | {"thalamus": 0.93, "pallidum": 0.95}
# A scan is aligned less closely than a map can be, so the maps keep a part of their own shape.
_ALIGNED_SHARE = 0.65
_TRACED = [CLASSES.index(name) for name in (*NUCLEI, *VENTRICLES, "brainstem", "ventral_dc")]
# The external capsule parts the putamen from the insula, down to about this height.
_CAPSULE_MM, _CAPSULE_FLOOR_MM = 2.5, -8.0


def frequencies(maps: Sequence[NDArray[np.uint8]]) -> Volume:
    """The share of maps on `GRID`, and of their mirror images, that have each class at each point."""
    counts = np.zeros((len(CLASSES), np.prod(GRID.shape)), np.uint8)
    for classes in maps:
        counts[classes.ravel(), np.arange(counts.shape[1])] += 1
    return mirrored_mean(counts.reshape(-1, *GRID.shape) / np.float32(len(maps)))


def _moved(maps: Sequence[LabelMap], mappings: Sequence[Diffeomorphism], points: Volume) -> list[NDArray]:
    return [subject.at(mapping.map_points(points)) for subject, mapping in zip(maps, mappings, strict=True)]


def _align_all(maps: Sequence[LabelMap], affines: Sequence[NDArray], mean: Volume) -> list[Diffeomorphism]:
    """Align maps with their mean, and take out what they all share, so that the mean keeps its shape."""
    target = channels_of(mean)
    found = [align(subject, affine, target, GRID) for subject, affine in zip(maps, affines, strict=False)]
    shared = np.mean([mapping.displacement for mapping in found], axis=0)
    return [replace(mapping, displacement=mapping.displacement - shared) for mapping in found]


def _mean_in_template(mean: Volume, head_priors: Volume) -> Volume:
    """Where each point of the template lies in the mean of the traced maps."""
    levels = np.array([_AT_EDGES.get(name, 0) for name in CLASSES], np.float32)
    around = head_priors.copy()
    around[_TRACED] = 0
    around[CLASSES.index("cerebral_wm")] += 0.02
    image = np.tensordot(levels, mean, 1) + mean[0] * np.tensordot(levels, around, 1) / around.sum(0)
    mapping = register(template_t1(GRID), image, fixed_grid=GRID, moving_grid=GRID, schedule=_TO_TEMPLATE)
    return mapping.map_points(positions(GRID))


def traced_in_template(maps: Sequence[LabelMap], head_priors: Volume, grid: Grid) -> list[NDArray[np.uint8]]:
    """Bring the traced maps to `GRID`. `head_priors`, on `grid`, give their rough place."""
    centres, points = target_centroids(head_priors, grid), positions(GRID)
    affines = [place(subject, centres) for subject in maps]
    still = np.zeros((3, 2, 2, 2), np.float32), Grid.of((2, 2, 2), GRID.spacing)
    mappings = [Diffeomorphism(affine, *still) for affine in affines]
    for group in (maps[:_FIRST_ROUND], maps):
        mappings = _align_all(group, affines, frequencies(_moved(maps[: len(mappings)], mappings, points)))
    mean = frequencies(_moved(maps, mappings, points))
    mappings = [replace(m, displacement=np.float32(_ALIGNED_SHARE) * m.displacement) for m in mappings]
    return _moved(maps, mappings, _mean_in_template(mean, regrid(head_priors, grid, GRID)))


def complete(traced: NDArray[np.uint8], head: LabelMap, centres: NDArray) -> NDArray[np.uint8]:
    """Give a traced map the white matter, cortex and CSF of a whole head that is registered to it."""
    mapping = align(head, place(head, centres), channels_of(one_hot(traced).astype(np.float32)), GRID)
    around = head.at(mapping.map_points(positions(GRID)))
    own = np.isin(around, _TRACED)
    choroid = around == CLASSES.index("choroid")
    around = around[tuple(distance_transform_edt(own, return_distances=False, return_indices=True))]
    capsule = dilate(traced == CLASSES.index("putamen"), _CAPSULE_MM, GRID.spacing)
    around[capsule & (GRID.axes[2] > _CAPSULE_FLOOR_MM)] = CLASSES.index("cerebral_wm")
    whole = np.where(traced > 0, traced, around)
    whole[choroid & (traced == CLASSES.index("lateral_ventricle"))] = CLASSES.index("choroid")
    return whole
