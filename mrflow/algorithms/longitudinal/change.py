"""Change of volume, from the Jacobian determinant of a symmetric non-linear registration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.labels import VENTRICLES, codes_of
from mrflow.algorithms.longitudinal.reference import Reference, nearest_voxels
from mrflow.algorithms.longitudinal.visit import GM, WM
from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.registration.diffeomorphic import Level, register_symmetric
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Volume

REGIONS = {
    "ventricles": codes_of(*VENTRICLES),
    "hippocampus": codes_of("hippocampus"),
    "hippocampus_left": codes_of("hippocampus", side="left"),
    "hippocampus_right": codes_of("hippocampus", side="right"),
    "thalamus": codes_of("thalamus"),
}
"""The codes of what is measured besides the brain, which is GM and WM."""
MEASURED = ("brain", *REGIONS)

# Only the steps are smoothed, never the field: that would spread a small region's change over its
# neighbours. The first level's voxels are twice the reference's, and the second's the reference's own.
_COARSE = Level(2.0, 6, update_sigma_mm=4.0, field_sigma_mm=0.0, momentum=0.5)
_FINE = Level(1.0, 16, update_sigma_mm=2.5, field_sigma_mm=0.0, window_cells=1.0, momentum=0.7, damping=0.6)
_MARGIN_VOXELS = 3
# Blur would show the registration what has no weight, such as the skull or a stripped scan's outline. So
# the visits' differences fade out below this weight.
_ALIKE_BELOW = 0.3


@dataclass(frozen=True)
class Change:
    """The visits' sizes, in regions that they share.

    Attributes
    ----------
    volumes
        For each of `MEASURED` that is labelled, its mL at each visit. Only their ratios are precise.
    jacobians, grid
        For each visit, the ratio of its local volume to the reference's, on a coarse grid in the reference.
    """

    volumes: dict[str, list[float]]
    jacobians: Volume
    grid: Grid

    def percent(self, visit: int) -> dict[str, float]:
        """Each region's change from the first visit to this one."""
        return {name: 100 * (sizes[visit] / sizes[0] - 1) for name, sizes in self.volumes.items()}


def measure_change(reference: Reference) -> Change:
    """Register each visit to the mean of the others, and integrate the Jacobian over each region.

    Parameters
    ----------
    reference
        From `build_reference`.

    Returns
    -------
    Change
        It does not depend on the order of the visits.
    """
    box = bounding_box(reference.tissues.max(0) > 0, _MARGIN_VOXELS)
    # An even number of voxels an axis is the registration's own grid, so nothing is interpolated again.
    box = tuple(slice(part.start, part.stop - (part.stop - part.start) % 2) for part in box)
    grid = reference.grid[box]
    images, weight = crop(reference.images, box), crop(reference.weight, box)
    mean = images.mean(0)
    fields = _register(mean + (images - mean) * ramp(weight, 0.0, _ALIKE_BELOW), weight, grid)
    mappings = [Diffeomorphism(s, *field) for s, field in zip(reference.stretches, fields, strict=True)]
    votes = _shared_regions(reference, mappings, grid)
    inside = {name: np.flatnonzero(count) for name, count in votes.items() if count.any()}
    volumes: dict[str, list[float]] = {name: [] for name in inside}
    ml_per_vote = np.prod(grid.spacing) / 1000 / len(mappings)
    for mapping in mappings:
        jacobian = mapping.jacobian(grid)
        for name, voxels in inside.items():
            total = (jacobian.take(voxels) * votes[name].take(voxels)).sum(dtype=np.float64)
            volumes[name].append(float(total * ml_per_vote))
    cells = mappings[0].grid
    return Change(volumes, np.stack([mapping.jacobian(cells) for mapping in mappings]), cells)


def _shared_regions(reference: Reference, mappings: list[Diffeomorphism], grid: Grid) -> dict[str, NDArray]:
    """For each region, how many visits have it at each voxel once they are registered."""
    votes = {name: np.zeros(grid.shape, np.uint16) for name in MEASURED}
    for mapping, tissues, regions in zip(mappings, reference.tissues, reference.regions, strict=True):
        displacement = regrid(mapping.displacement, mapping.grid, grid)
        nearest = nearest_voxels(reference.grid, grid, np.eye(4), displacement)
        tissues, regions = tissues.take(nearest), regions.take(nearest)
        votes["brain"] += (tissues == GM) | (tissues == WM)
        for name, codes in REGIONS.items():
            votes[name] += np.isin(np.arange(256), codes)[regions]
    return votes


def _register(images: Volume, weight: Volume, grid: Grid) -> list[tuple[Volume, Grid]]:
    """The displacement from the mean of all the visits to each, with its grid."""
    count = len(images)
    schedule = [level._replace(voxel_mm=level.voxel_mm * grid.spacing[0]) for level in (_COARSE, _FINE)]
    if count == 2:
        both = register_symmetric(images[0], images[1], grid=grid, weight=weight, schedule=schedule)
        return [(half.displacement, half.grid) for half in both]
    total, fields = images.sum(0), []
    for image in images:
        others = (total - image) / np.float32(count - 1)
        half, _ = register_symmetric(image, others, grid=grid, weight=weight, schedule=schedule)
        # The mean of all lies one part in `count` of the way from the others' mean to this visit.
        fields.append((half.displacement * np.float32(2 * (count - 1) / count), half.grid))
    return fields
