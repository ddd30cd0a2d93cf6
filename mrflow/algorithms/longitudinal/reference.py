"""A person's visits on one grid, with the differences that are not anatomy taken out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.longitudinal.bias import bias_differences
from mrflow.algorithms.longitudinal.linear import (
    BRAIN_FIELD_SIGMA_MM,
    in_view,
    reference_corners,
    register_skulls,
)
from mrflow.algorithms.longitudinal.visit import GM, WM, Visit
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import distance_to, grow_within
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import apply_separable, blur
from mrflow.algorithms.registration.transform import apply_affine
from mrflow.algorithms.types import Labels, Volume

# The reference's voxel is this share of the coarsest visit's, but no finer than the limit. Its margin
# shows the skull.
_VOXEL_SHARE, _FINEST_MM, _MARGIN_MM = 0.8, 1.0, 12.0
# Scans are first interpolated to this share of the reference's voxel by a windowed sinc of three lobes.
# Trilinear sampling alone would blur each visit by a different amount, which looks like change.
_FINE_SHARE, _LOBES = 0.7, 3
# A slight blur, so that differences between neighbouring voxels are true gradients.
_SIGMA_VOXELS = 0.5
# In a stripped scan the weight rises at this depth under the outline.
_OUTLINE_VOXELS = (1.6, 2.9)
# Resampling a stripped scan leaves a fringe in its mask: up to this wide, and under this share of WM.
_FRINGE_MM, _FRINGE_LEVEL = 6.0, 0.1
# The weight ends at the border of GM and WM, as dura and bone stay behind when the brain shrinks: soft
# thresholds of the visits' union, blurred by this sigma.
_BRAIN_SIGMA_MM, _IN_BRAIN = 1.0, (0.3, 0.6)
# This deep in the mask CSF counts too, so that the ventricles' walls are seen from both sides.
_DEEP_MM = (4.0, 7.0)


@dataclass(frozen=True)
class Reference:
    """The visits, affinely registered by their brains, along the first axis of each array.

    Attributes
    ----------
    images, tissues, regions
        As in `Visit`. The images share one bias field. Regions are 0 unless every visit has them.
    weight
        From 0 to 1: where every visit shows the brain.
    stretches
        The 4 x 4 matrices that give each brain its own shape and size back, without the drift.
    drifts
        The volume of each visit's skull, as a share of their mean; None if a visit has no skull.
    """

    images: Volume
    tissues: Labels
    regions: Labels
    weight: Volume
    grid: Grid
    stretches: NDArray
    drifts: NDArray | None

    def rigidly_aligned(self, visit: int) -> Volume:
        """A visit's image with its brain at its own size, so that flipping shows the change."""
        return warp(self.images[visit], self.grid, self.grid, np.linalg.inv(self.stretches[visit]))


def build_reference(visits: Sequence[Visit], matrices: Sequence[NDArray]) -> Reference:
    """Resample the visits once, remove their difference in bias field, and measure the scanner's drift.

    Parameters
    ----------
    visits, matrices
        Two or more visits of one person, and the result of `register_brains`.

    Returns
    -------
    Reference
        On cubic voxels of 1 mm, or more for coarse scans.
    """
    voxel_mm = max(_FINEST_MM, *(_VOXEL_SHARE * np.cbrt(np.prod(v.grid.spacing)) for v in visits))
    grid = Grid.spanning(reference_corners(visits, matrices, _MARGIN_MM), voxel_mm)
    images = np.empty((len(visits), *grid.shape), np.float32)
    tissues, regions = np.zeros((2, *images.shape), np.uint8)
    weight = np.ones(grid.shape, np.float32)
    for n, (visit, matrix) in enumerate(zip(visits, matrices, strict=True)):
        images[n] = warp(*_upsampled(visit, _FINE_SHARE * voxel_mm), grid, matrix)
        images[n] = blur(images[n], _SIGMA_VOXELS * voxel_mm, grid.spacing)
        nearest = nearest_voxels(visit.grid, grid, matrix)
        tissues[n] = visit.tissues.take(nearest)
        if visit.regions is not None and all(other.regions is not None for other in visits):
            regions[n] = visit.regions.take(nearest)
        np.minimum(weight, warp(_shown(visit), visit.grid, grid, matrix), out=weight)
    for image, field in zip(
        images, bias_differences(images, weight, grid, BRAIN_FIELD_SIGMA_MM), strict=True
    ):
        image /= field

    stretches, drifts = np.array([_stretch(matrix) for matrix in matrices]), None
    if not any(visit.is_stripped for visit in visits):
        drifts = np.linalg.det(register_skulls(visits, matrices))
        drifts /= drifts.mean()
        stretches[:, :3, :3] /= np.cbrt(drifts)[:, None, None]
    weight *= _brain_weight(tissues, grid)
    return Reference(images, tissues, regions, weight, grid, stretches, drifts)


def nearest_voxels(
    source: Grid, target: Grid, matrix: NDArray, displacement: Volume | None = None
) -> NDArray:
    """As `warp`, for labels: the flat index of the source's voxel at each of the target's."""
    to_index = (np.linalg.inv(source.affine) @ matrix).astype(np.float32)
    x, y, z = np.ix_(*(axis.astype(np.float32) for axis in target.axes))
    shifts = np.zeros(3) if displacement is None else apply_affine(to_index[:3, :3], displacement)
    flat = np.zeros(target.shape, np.int32)
    for row, shift, length in zip(to_index, shifts, source.shape, strict=False):
        index = row[0] * x + row[1] * y + (row[2] * z + row[3] + np.float32(0.5))
        index += shift
        flat *= length
        flat += index.clip(0, length - 1, out=index).astype(np.int32)
    return flat


def _upsampled(visit: Visit, voxel_mm: float) -> tuple[Volume, Grid]:
    fine, matrices = Grid.spanning(visit.grid.corners, voxel_mm), []
    for old, new, step in zip(visit.grid.axes, fine.axes, visit.grid.spacing, strict=True):
        offset = np.subtract.outer(np.clip(new, old[0], old[-1]), old) / max(step, voxel_mm)
        weights = np.sinc(offset) * np.sinc(offset / _LOBES) * (np.abs(offset) < _LOBES)
        matrices.append(weights / weights.sum(1, keepdims=True))
    return apply_separable(visit.image, matrices), fine


def _shown(visit: Visit) -> Volume:
    """Where a visit shows anatomy. A stripped scan's outline was drawn, and is not the brain's edge."""
    shown = in_view(visit.grid, visit.grid)
    if visit.is_stripped:
        spacing = visit.grid.spacing
        outside = grow_within(visit.tissues == 0, visit.image < _FRINGE_LEVEL, _FRINGE_MM, spacing)
        depths = np.multiply(_OUTLINE_VOXELS, max(_FINEST_MM, np.cbrt(np.prod(spacing))))
        shown *= ramp(distance_to(outside, spacing, depths[1]), *depths)
    return shown


def _brain_weight(tissues: Labels, grid: Grid) -> Volume:
    brain = blur(((tissues == GM) | (tissues == WM)).any(0), _BRAIN_SIGMA_MM, grid.spacing)
    depth = distance_to(tissues.min(0) == 0, grid.spacing, _DEEP_MM[1])
    return np.maximum(ramp(brain, *_IN_BRAIN), ramp(depth, *_DEEP_MM))


def _stretch(matrix: NDArray) -> NDArray:
    """What is left of an affine matrix without its rotation and shift."""
    _, lengths, axes = np.linalg.svd(matrix[:3, :3])
    stretch = np.eye(4)
    stretch[:3, :3] = axes.T * lengths @ axes
    return stretch
