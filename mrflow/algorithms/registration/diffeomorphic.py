"""Greedy diffeomorphic registration by local correlation.

Each iteration takes a damped Gauss-Newton step, smooths it, composes the mapping with it and smooths the
result (Vercauteren et al. 2009; Avants et al. 2008). The field lives on cells of 2 x 2 x 2 voxels.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.correlation import WINDOW_CELLS, cells_of, match
from mrflow.algorithms.registration.fields import compose, unfold
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Volume


class Level(NamedTuple):
    """One resolution of a registration."""

    voxel_mm: float
    iterations: int
    update_sigma_mm: float
    """Smooths each step, like the viscosity of a fluid."""
    field_sigma_mm: float
    """Smooths the whole field after each step, like the elasticity of a solid."""
    window_cells: float = WINDOW_CELLS
    """The sigma of the correlation's window."""
    momentum: float = 0.0
    """The share of each step that is added to the next."""
    damping: float = 0.15
    """A share of the Hessian's mean trace, which keeps regions without edges from following noise."""


SCHEDULE = (Level(3.0, 20, 6.0, 2.0), Level(2.0, 20, 4.0, 1.5), Level(1.0, 10, 2.0, 0.8))
"""From an affine start to 1 mm."""

# A third of the Hessian's trace stands for the Hessian.
_GAIN = 3.0


def _step(equations: Volume, cells: Grid, level: Level, previous: Volume | None) -> Volume:
    """The smoothed step from the force and the Hessian's trace: at most half a cell along each axis."""
    trace = equations[3]
    damping = level.damping * trace.sum() / max(np.count_nonzero(trace), 1) + 1e-9
    pooled = blur(equations, level.update_sigma_mm, cells.spacing)
    step = pooled[:3]
    step *= _GAIN / (pooled[3] + np.float32(damping))
    if level.momentum and previous is not None:
        step += np.float32(level.momentum) * previous
    return np.clip(step, -level.voxel_mm, level.voxel_mm, out=step)


def _advance(displacement: Volume, step: Volume, cells: Grid, level: Level) -> Volume:
    # Composing, not adding, keeps the map from folding where ventricles must grow severalfold.
    return blur(compose(displacement, step, cells), level.field_sigma_mm, cells.spacing)


def descend(equations: Callable[[Volume], Volume], displacement: Volume, grid: Grid, level: Level) -> Volume:
    """Run the iterations of one level.

    Parameters
    ----------
    equations
        Given the displacement on `grid`, returns the force and the Hessian's trace in each cell.
    displacement
        The start, on the cells of `grid`.
    grid, level
        The grid that the images are compared on, and the settings.

    Returns
    -------
    ndarray
        The improved displacement, on the cells.
    """
    cells, step = cells_of(grid), None
    for _ in range(level.iterations):
        step = _step(equations(regrid(displacement, cells, grid)), cells, level, step)
        displacement = _advance(displacement, step, cells, level)
    return displacement


def _channels(image: NDArray) -> NDArray:
    return image.reshape(-1, *image.shape[-3:])


def _equations(fixed: Volume, moved: Volume, weight: Volume, grid: Grid, level: Level) -> Volume:
    first, *others = (
        match(one, other, weight, grid, window_cells=level.window_cells, trace_only=True).equations
        for one, other in zip(fixed, moved, strict=True)
    )
    return sum(others, first)


def _weight_on(weight: NDArray | None, source: Grid, target: Grid) -> Volume:
    return np.ones(target.shape, np.float32) if weight is None else regrid(weight, source, target)


def coarsened(image: NDArray, grid: Grid, voxel_mm: float) -> tuple[Volume, Grid]:
    """An image with the detail that a level can use. Voxels near the level's size are kept as they are."""
    if min(grid.spacing) > 0.8 * voxel_mm:
        return np.ascontiguousarray(image, np.float32), grid
    coarse = Grid.spanning(grid.corners, voxel_mm)
    return regrid(image, grid, coarse), coarse


def register(
    fixed: NDArray,
    moving: NDArray,
    *,
    fixed_grid: Grid,
    moving_grid: Grid,
    start: Diffeomorphism | NDArray | None = None,
    weight: NDArray | None = None,
    moving_weight: NDArray | None = None,
    schedule: Sequence[Level] = SCHEDULE,
) -> Diffeomorphism:
    """Register two images of like contrast.

    Parameters
    ----------
    fixed, moving
        Images with values of order 1, or equally many channels of each along the first axis.
    fixed_grid, moving_grid
        Their grids. The fixed image's field of view is the domain of the result.
    start
        A mapping to improve, or a 4 x 4 matrix from fixed to moving positions. Its affine part is kept.
    weight, moving_weight
        How much each voxel of the fixed and of the moving image counts, from 0 to 1.
    schedule
        The levels, coarsest first.

    Returns
    -------
    Diffeomorphism
        The mapping from the fixed to the moving space. It does not fold.
    """
    if not isinstance(start, Diffeomorphism):
        whole = Grid(fixed_grid.origin, fixed_grid.spacing, (1, 1, 1))
        start = Diffeomorphism(
            np.eye(4) if start is None else start, np.zeros((3, 1, 1, 1), np.float32), whole
        )
    fixed, moving = _channels(fixed), _channels(moving)
    if moving_weight is not None:
        moving = np.concatenate([moving, moving_weight[None]], dtype=np.float32)
    for level in schedule:
        grid = Grid.spanning(fixed_grid.corners, level.voxel_mm)
        on_grid = (
            np.ascontiguousarray(fixed, np.float32) if grid == fixed_grid else regrid(fixed, fixed_grid, grid)
        )
        images = on_grid, _weight_on(weight, fixed_grid, grid)
        start = _register_level(*images, grid, *coarsened(moving, moving_grid, level.voxel_mm), start, level)
    return Diffeomorphism(start.affine, unfold(start.displacement, start.grid), start.grid)


def _register_level(
    fixed: Volume,
    weight: Volume,
    grid: Grid,
    moving: Volume,
    source: Grid,
    start: Diffeomorphism,
    level: Level,
) -> Diffeomorphism:
    """A channel of `moving` beyond those of `fixed` is its weight."""

    def equations(displacement: Volume) -> Volume:
        moved = warp(moving, source, grid, start.affine, displacement)
        both = weight * moved[-1] if len(moved) > len(fixed) else weight
        return _equations(fixed, moved[: len(fixed)], both, grid, level)

    cells = cells_of(grid)
    displacement = descend(equations, regrid(start.displacement, start.grid, cells), grid, level)
    return Diffeomorphism(start.affine, displacement, cells)


def register_symmetric(
    first: NDArray,
    second: NDArray,
    *,
    grid: Grid,
    weight: NDArray | None = None,
    schedule: Sequence[Level] = SCHEDULE,
) -> tuple[Diffeomorphism, Diffeomorphism]:
    """Move two images towards each other by equal and opposite steps, so that neither is favoured.

    Parameters
    ----------
    first, second
        Affinely aligned images with values of order 1, or channels of them along the first axis.
    grid
        The grid of both.
    weight
        How much each voxel of the half-way space counts, from 0 to 1.
    schedule
        The levels, coarsest first.

    Returns
    -------
    to_first, to_second : Diffeomorphism
        The mappings from the half-way space to each image. Swapping the images swaps them exactly.
    """
    fields, cells = [np.zeros((3, 1, 1, 1), np.float32)] * 2, Grid(grid.origin, grid.spacing, (1, 1, 1))
    for level in schedule:
        working, step = Grid.spanning(grid.corners, level.voxel_mm), None
        fields, cells = [regrid(field, cells, cells_of(working)) for field in fields], cells_of(working)
        images = [coarsened(_channels(image), grid, level.voxel_mm) for image in (first, second)]
        weights = _weight_on(weight, grid, working)
        for _ in range(level.iterations):
            one, other = (
                warp(image, source, working, np.eye(4), regrid(field, cells, working))
                for (image, source), field in zip(images, fields, strict=True)
            )
            on_first = _equations(other, one, weights, working, level)
            on_second = _equations(one, other, weights, working, level)
            on_second[:3] *= -1
            step = _step(on_first + on_second, cells, level, step)
            half = step * np.float32(0.5)
            fields = [_advance(fields[0], half, cells, level), _advance(fields[1], -half, cells, level)]
    to_first, to_second = (Diffeomorphism(np.eye(4), unfold(field, cells), cells) for field in fields)
    return to_first, to_second
