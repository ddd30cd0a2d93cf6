"""Linear registration of a person's visits to a reference that lies in the middle of them all.

In each iteration every visit takes a Gauss-Newton step towards the mean of the others, and the steps' mean
is taken out. So no visit is favoured, and their order does not matter (compare Reuter et al. 2012).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.longitudinal.bias import bias_differences
from mrflow.algorithms.longitudinal.visit import Visit
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import distance_to, open_grey
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.affine import affine_step
from mrflow.algorithms.registration.correlation import match
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.types import Volume

# Voxel size in mm, and the most iterations.
_BRAIN_LEVELS = ((8.0, 20), (4.0, 12))
_CORTEX_LEVELS = ((2.0, 5),)
_SKULL_LEVELS = ((3.0, 6), (1.5, 6))
BRAIN_FIELD_SIGMA_MM = 12.0
"""The smoothness of the difference in bias field. A more flexible one would absorb a ventricle's growth."""
# At the scalp, next to the coil, it is much steeper.
_SKULL_FIELD_SIGMA_MM = 5.0
_CONVERGED_VOXELS = 0.005
# Images are kept 1.5 times finer than the level and blurred by half its voxel, which prevents aliasing.
_OVERSAMPLING, _SIGMA_VOXELS = 1.5, 0.5
# The skull's weight rises and falls at these distances from the brain mask, clear of the cortex.
_SKULL_FROM_MM, _SKULL_TO_MM = (4.0, 6.0), (13.0, 11.0)
# It falls to a tenth near the air, as skin moves with body weight and cushions. Air is darker than this
# share of white matter, and wider than bone, which a closing of this reach fills.
_FROM_AIR_MM, _SKIN_WEIGHT, _AIR_LEVEL, _BONE_REACH_MM = (4.0, 7.0), 0.1, 0.25, 4.0
_MASK_VOXEL_MM = 2.0
# Voxels count in full this far inside the field of view.
_VIEW_EDGE_MM = (1.0, 4.0)
# The brain's weight rises at this depth in its mask. A stripped scan's outline was drawn, not imaged, and
# any two brains agree at theirs.
_BRAIN_DEPTH_MM = (5.0, 9.0)
# For the last level it falls again at this depth. Widening ventricles would pass for a larger brain, and
# at a stripped scan's outline no later step can see the error.
_CORTEX_TO_MM = (14.0, 10.0)
_LIKENESS_VOXEL_MM = 2.0


class _Weighted(NamedTuple):
    visit: Visit
    weight: Volume
    weight_grid: Grid


def register_brains(visits: Sequence[Visit]) -> list[NDArray]:
    """Register the visits' brains affinely.

    Parameters
    ----------
    visits
        Two or more.

    Returns
    -------
    list of ndarray
        For each visit, the 4 x 4 matrix from the reference to its grid, in mm. The reference has the
        brain's centre at its origin, and the visits' mean pose and size.
    """
    centres, pitches = zip(*(_pose(*_coarse_mask(visit)) for visit in visits), strict=True)
    matrices = [np.eye(4) for _ in visits]
    for matrix, centre, pitch in zip(matrices, centres, pitches, strict=True):
        matrix[:3, :3], matrix[:3, 3] = rotation((pitch - np.mean(pitches), 0, 0)), centre
    corners = reference_corners(visits, matrices, 0.0)
    for part, levels in ((_inner_brain, _BRAIN_LEVELS), (_outer_brain, _CORTEX_LEVELS)):
        heads = [_Weighted(visit, *part(visit)) for visit in visits]
        matrices = _register(heads, matrices, levels, BRAIN_FIELD_SIGMA_MM, corners)
    return matrices


def register_skulls(visits: Sequence[Visit], matrices: Sequence[NDArray]) -> list[NDArray]:
    """Register the visits' skulls affinely. A skull keeps its size, so any scaling is the scanner's.

    Parameters
    ----------
    visits, matrices
        Visits that are not stripped, and the result of `register_brains`.

    Returns
    -------
    list of ndarray
        The matrices, changed to fit the skull.
    """
    heads = [_Weighted(visit, *_skull(visit)) for visit in visits]
    return _register(
        heads,
        matrices,
        _SKULL_LEVELS,
        _SKULL_FIELD_SIGMA_MM,
        reference_corners(visits, matrices, _SKULL_TO_MM[0]),
    )


def likeness_to_first(visits: Sequence[Visit], matrices: Sequence[NDArray]) -> list[float]:
    """The local correlation of each registered brain with the first: near 1 only if their folds agree."""
    grid = Grid.spanning(reference_corners(visits, matrices, 0.0), _LIKENESS_VOXEL_MM)
    images, weights = [], []
    for visit, matrix in zip(visits, matrices, strict=True):
        images.append(warp(*_smoothed(visit.image, visit.grid, _LIKENESS_VOXEL_MM), grid, matrix))
        weights.append(warp(*_inner_brain(visit), grid, matrix))

    def similarity(one: int, other: int, weight: Volume) -> float:
        return match(images[one], images[other], weight, grid, trace_only=True).similarity

    # The correlation leaves flat tissue out, so an image's with itself is under 1, by its contrast.
    return [
        similarity(0, n, both) / max(similarity(0, 0, both) * similarity(n, n, both), 1e-12) ** 0.5
        for n, both in enumerate(weights[0] * weight for weight in weights)
    ]


def reference_corners(visits: Sequence[Visit], matrices: Sequence[NDArray], margin_mm: float) -> NDArray:
    """The low and high corner of a box in the reference that holds every visit's brain."""
    points = []
    for visit, matrix in zip(visits, matrices, strict=True):
        every = tuple(slice(None, None, max(1, int(_MASK_VOXEL_MM / h))) for h in visit.grid.spacing)
        inside = np.argwhere(visit.tissues[every]) * visit.grid[every].spacing
        points.append((inside - matrix[:3, 3]) @ np.linalg.inv(matrix[:3, :3]).T)
    return np.array([np.vstack(points).min(0) - margin_mm, np.vstack(points).max(0) + margin_mm])


def in_view(scan: Grid, grid: Grid) -> Volume:
    """On `grid`, 1 inside a scan's field of view and 0 at its edge, beyond which sampling repeats voxels."""
    x, y, z = (
        ramp(np.minimum(axis - low, high - axis), *_VIEW_EDGE_MM)
        for axis, low, high in zip(grid.axes, *scan.corners, strict=True)
    )
    return x[:, None, None] * y[:, None] * z


def _coarse_mask(visit: Visit) -> tuple[Volume, Grid]:
    grid = Grid.spanning(visit.grid.corners, _MASK_VOXEL_MM)
    return regrid(visit.tissues > 0, visit.grid, grid) * in_view(visit.grid, grid), grid


def _inner_brain(visit: Visit) -> tuple[Volume, Grid]:
    mask, grid = _coarse_mask(visit)
    return ramp(distance_to(mask < 0.5, grid.spacing, _BRAIN_DEPTH_MM[1]), *_BRAIN_DEPTH_MM), grid


def _outer_brain(visit: Visit) -> tuple[Volume, Grid]:
    mask, grid = _coarse_mask(visit)
    depth = distance_to(mask < 0.5, grid.spacing, _CORTEX_TO_MM[0])
    return ramp(depth, *_BRAIN_DEPTH_MM) * ramp(depth, *_CORTEX_TO_MM), grid


def _skull(visit: Visit) -> tuple[Volume, Grid]:
    mask, grid = _coarse_mask(visit)
    from_brain = distance_to(mask > 0.5, grid.spacing, _SKULL_TO_MM[0] + 2) - _MASK_VOXEL_MM / 2
    closed = -open_grey(-regrid(visit.image, visit.grid, grid), _BONE_REACH_MM, grid.spacing)
    from_air = distance_to(closed < _AIR_LEVEL, grid.spacing, _FROM_AIR_MM[1])
    weight = ramp(from_brain, *_SKULL_FROM_MM) * ramp(from_brain, *_SKULL_TO_MM) * in_view(visit.grid, grid)
    return weight * np.maximum(ramp(from_air, *_FROM_AIR_MM), np.float32(_SKIN_WEIGHT)), grid


def _pose(mask: Volume, grid: Grid) -> tuple[NDArray, float]:
    """The mask's centre, and the pitch of its long axis in degrees: the angle that varies most."""
    points = np.argwhere(mask > 0.5) * grid.spacing + grid.origin
    (yy, yz), (_, zz) = np.cov(points[:, 1:].T)
    return points.mean(0), float(np.degrees(np.arctan2(2 * yz, yy - zz) / 2))


def _smoothed(image: Volume, grid: Grid, voxel_mm: float) -> tuple[Volume, Grid]:
    if voxel_mm / _OVERSAMPLING > max(grid.spacing):
        coarse = Grid.spanning(grid.corners, voxel_mm / _OVERSAMPLING)
        image, grid = regrid(image, grid, coarse), coarse
    return blur(image, _SIGMA_VOXELS * voxel_mm, grid.spacing), grid


def _register(
    heads: Sequence[_Weighted],
    start: Sequence[NDArray],
    levels: Sequence[tuple[float, int]],
    field_sigma_mm: float,
    corners: NDArray,
) -> list[NDArray]:
    matrices, count = list(start), len(heads)
    for voxel_mm, iterations in levels:
        grid = Grid.spanning(corners, voxel_mm)
        images = [_smoothed(head.visit.image, head.visit.grid, voxel_mm) for head in heads]
        # One weight for all, or an outline that differs between visits would pass for anatomy.
        weight = np.min(
            [warp(h.weight, h.weight_grid, grid, m) for h, m in zip(heads, matrices, strict=True)], 0
        )
        shown = weight if any(head.visit.is_stripped for head in heads) else np.ones_like(weight)
        for _ in range(iterations):
            moved = [warp(*image, grid, matrix) for image, matrix in zip(images, matrices, strict=True)]
            fields = bias_differences(moved, shown, grid, field_sigma_mm)
            moved = [image / field for image, field in zip(moved, fields, strict=True)]
            total = np.sum(moved, 0)
            found = (match((total - one) / np.float32(count - 1), one, weight, grid) for one in moved)
            solved = [affine_step(one, grid, (count - 1) / count) for one in found]
            steps = np.array([step for step, _ in solved])
            steps -= steps.mean(0)
            matrices = [matrix @ (np.eye(4) + step) for matrix, step in zip(matrices, steps, strict=True)]
            if max(shift_mm for _, shift_mm in solved) < _CONVERGED_VOXELS * voxel_mm:
                break
    return matrices
