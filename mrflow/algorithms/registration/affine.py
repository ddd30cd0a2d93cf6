"""Gauss-Newton steps that move the template affinely onto a scan."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.correlation import Match, cells_of, match
from mrflow.algorithms.types import Volume

# Where each entry of a symmetric 3 x 3 matrix lies in `Match.hessian`.
_SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
# The template is kept 1.5 times finer than the scan, and blurred by 0.3 of the scan's voxel to match it.
_OVERSAMPLING, _TEMPLATE_SIGMA_VOXELS = 1.5, 0.3

_AFFINE_PARAMETERS = 12
_AFFINE_MARGIN_MM = 16.0
# Positions are divided by about the brain's radius, so that all 12 parameters are shifts in mm.
_RADIUS_MM = 50
# Levenberg's damping, as a share of the Hessian's trace.
_AFFINE_DAMPING = 2e-3
# Gauss-Newton undershoots when much of the residual is anatomy that no affine explains.
_AFFINE_GAIN = 2.0
_CONVERGED_VOXELS = 0.02
# A newborn's brain and a very large adult's, along any axis, as shares of the template's.
_SMALLEST, _LARGEST = 0.55, 1.2


def brain_grid(atlas: Atlas, to_mni: NDArray, within: Grid, voxel_mm: float, margin_mm: float) -> Grid:
    """A grid around the affinely placed brain, cut to the scan's field of view."""
    matrix = np.linalg.inv(to_mni)
    positions = atlas.brain_points @ matrix[:3, :3].T + matrix[:3, 3]
    corners = [positions.min(0) - margin_mm, positions.max(0) + margin_mm]
    return Grid.spanning(np.clip(corners, *within.corners), voxel_mm)


class TemplateLevel:
    """The template at one voxel size, to be compared with a scan up to `rim_mm` outside the brain."""

    def __init__(self, atlas: Atlas, template: Volume, voxel_mm: float, rim_mm: float = 2.0) -> None:
        self.voxel_mm, self.atlas = voxel_mm, atlas
        self.grid = Grid.spanning(atlas.grid.corners, max(atlas.grid.spacing[0], voxel_mm / _OVERSAMPLING))
        template, outline = regrid(np.stack([template, atlas.outline]), atlas.grid, self.grid)
        template = blur(template, _TEMPLATE_SIGMA_VOXELS * voxel_mm, self.grid.spacing)
        self.image_and_weight = np.stack([template, ramp(outline, rim_mm + voxel_mm / 2, rim_mm)])

    def compare(self, scan: Volume, grid: Grid, to_mni: NDArray, displacement: Volume | None = None) -> Match:
        """Match the moved template with a scan on a grid of this level's voxel size.

        With a displacement, the match has only what a deformable step needs.
        """
        moved, weight = warp(self.image_and_weight, self.grid, grid, to_mni, displacement)
        return match(scan, moved, weight, grid, trace_only=displacement is not None)


def refine_affine(
    image: Volume, source: Grid, level: TemplateLevel, to_mni: NDArray, iterations: int
) -> tuple[NDArray, float]:
    """Improve an affine fit.

    Parameters
    ----------
    image, source
        The scan and its grid.
    level
        The template, at the voxel size to work at.
    to_mni
        The start: a 4 x 4 matrix from positions in the scan to MNI coordinates.
    iterations
        The most steps to take.

    Returns
    -------
    to_mni : ndarray
        The improved matrix.
    similarity : float
        The local correlation, with parts of the brain outside the field of view counted as half.
    """
    grid = brain_grid(level.atlas, to_mni, source, level.voxel_mm, _AFFINE_MARGIN_MM)
    scan = regrid(image, source, grid)
    for _ in range(iterations):
        found = level.compare(scan, grid, to_mni)
        if np.count_nonzero(found.weight > 0) < _AFFINE_PARAMETERS:
            return to_mni, 0.0
        step, shift_mm = affine_step(found, grid, _AFFINE_GAIN)
        to_mni = _limit_size(to_mni @ (np.eye(4) + step), grid.corners.mean(0))
        if shift_mm < _CONVERGED_VOXELS * level.voxel_mm:
            break
    seen = found.weight.sum() * level.voxel_mm**3 * np.linalg.det(to_mni)
    share = seen / (level.image_and_weight[1].sum() * np.prod(level.grid.spacing))
    return to_mni, found.similarity * (1 + min(float(share), 1.0)) / 2


def affine_step(found: Match, grid: Grid, gain: float) -> tuple[NDArray, float]:
    """Solve the cells' equations together for an affine change of the moved image.

    Parameters
    ----------
    found, grid
        A match with full Hessians, and the grid that it was made on.
    gain
        The multiple of the Gauss-Newton step to take.

    Returns
    -------
    step : ndarray
        The moved image's 4 x 4 matrix is to be multiplied, from the right, by the identity plus this.
    shift_mm : float
        The most that one parameter moves a point of the brain.
    """
    used, centre, cells = found.weight > 0, grid.corners.mean(0), cells_of(grid)
    offsets = (np.argwhere(used) * cells.spacing + cells.origin - centre).T / _RADIUS_MM
    design = np.vstack([offsets, np.ones(np.count_nonzero(used))])
    blocks = np.einsum("sn,abn->sab", found.hessian[:, used], design[:, None] * design)
    hessian = blocks[_SYMMETRIC].transpose(0, 2, 1, 3).reshape(_AFFINE_PARAMETERS, _AFFINE_PARAMETERS)
    force = np.einsum("sn,an->sa", found.force[:, used], design).ravel()
    hessian += (_AFFINE_DAMPING * np.trace(hessian) + 1e-9) * np.eye(_AFFINE_PARAMETERS)
    change, step = gain * np.linalg.solve(hessian, force).reshape(3, 4), np.zeros((4, 4))
    step[:3, :3] = change[:, :3] / _RADIUS_MM
    step[:3, 3] = change[:, 3] - step[:3, :3] @ centre
    return step, float(np.abs(change).max())


def _limit_size(to_mni: NDArray, centre: NDArray) -> NDArray:
    """Keep each axis within the sizes that brains have, without moving the centre."""
    left, stretch, right = np.linalg.svd(to_mni[:3, :3])
    bounded = to_mni.copy()
    bounded[:3, :3] = left * np.clip(stretch, 1 / _LARGEST, 1 / _SMALLEST) @ right
    bounded[:3, 3] += (to_mni - bounded)[:3, :3] @ centre
    return bounded
