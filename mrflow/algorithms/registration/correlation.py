"""Local correlation of a scan with the moved template, and the Gauss-Newton terms that raise it.

Both images are standardised in a window that sees only the template's brain and a thin rim. That makes
the measure blind to the coil, and keeps scalp and neck out of it. Sums are pooled over cells of
2 x 2 x 2 voxels, on which the affine and the deformable steps both work.
"""

from dataclasses import dataclass

import numpy as np

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Volume

# The sigma of the Gaussian window in which the images are standardised.
_WINDOW_CELLS = 1.5
# Contrast below this share of the local mean is not stretched: it is noise, or the inside of a tissue.
_FLAT = 0.05
# The same for regions whose mean is 0, in units of an image of order 1.
_LEAST_VARIANCE = 1e-4
_TINY_WEIGHT = 1e-6


@dataclass(frozen=True)
class Match:
    """How well the images agree, and in each cell what shift of the template would improve that."""

    similarity: float
    """The weighted mean of the local correlation."""
    weight: Volume
    """The sum of the weights in each cell."""
    force: Volume
    """The right-hand side of the cell's normal equations, an axis a channel."""
    hessian: Volume
    """Their matrix, the Gauss-Newton Hessian: xx, yy, zz, xy, xz, yz."""


def cells_of(grid: Grid) -> Grid:
    """The grid of the cells."""
    return Grid(
        tuple(o + h / 2 for o, h in zip(grid.origin, grid.spacing, strict=True)),
        tuple(2 * h for h in grid.spacing),
        tuple(n // 2 for n in grid.shape),
    )


@kernel
def _pool_moments(start: int, stop: int, scan: Volume, moved: Volume, weight: Volume, out: Volume) -> None:
    for i in range(2 * start, 2 * stop):
        for j in range(scan.shape[1]):
            for k in range(scan.shape[2]):
                w = weight[i, j, k]
                if w > 0:
                    f, m, a, b, c = scan[i, j, k], moved[i, j, k], i >> 1, j >> 1, k >> 1
                    out[0, a, b, c] += w
                    out[1, a, b, c] += w * f
                    out[2, a, b, c] += w * m
                    out[3, a, b, c] += w * f * f
                    out[4, a, b, c] += w * m * m
                    out[5, a, b, c] += w * f * m


@kernel
def _pool_normal_equations(
    start: int, stop: int, scan: Volume, moved: Volume, weight: Volume, local: Volume, out: Volume
) -> None:
    for i in range(max(2 * start, 1), min(2 * stop, len(scan) - 1)):
        for j in range(1, scan.shape[1] - 1):
            for k in range(1, scan.shape[2] - 1):
                w = weight[i, j, k]
                if w > 0:
                    a, b, c = i >> 1, j >> 1, k >> 1
                    residual = local[0, a, b, c] * scan[i, j, k] - local[1, a, b, c] * moved[i, j, k]
                    residual = w * (residual - local[2, a, b, c])
                    x = local[3, a, b, c] * (moved[i + 1, j, k] - moved[i - 1, j, k])
                    y = local[3, a, b, c] * (moved[i, j + 1, k] - moved[i, j - 1, k])
                    z = local[3, a, b, c] * (moved[i, j, k + 1] - moved[i, j, k - 1])
                    out[0, a, b, c] += residual * x
                    out[1, a, b, c] += residual * y
                    out[2, a, b, c] += residual * z
                    out[3, a, b, c] += w * x * x
                    out[4, a, b, c] += w * y * y
                    out[5, a, b, c] += w * z * z
                    out[6, a, b, c] += w * x * y
                    out[7, a, b, c] += w * x * z
                    out[8, a, b, c] += w * y * z


def match(scan: Volume, moved: Volume, weight: Volume, grid: Grid) -> Match:
    """Compare two images by their local correlation.

    Parameters
    ----------
    scan, moved
        The fixed image and the resampled moving image, with values of order 1.
    weight
        How much each voxel counts; 0 leaves it out.
    grid
        Their grid, with cubic voxels and an even number of them an axis.

    Returns
    -------
    Match
        The similarity, and the normal equations of each cell.
    """
    cells = cells_of(grid)
    sums = np.zeros((6, *cells.shape), np.float32)
    run_slabs(_pool_moments, cells.shape[0], scan, moved, weight, sums)
    window = blur(sums, _WINDOW_CELLS * cells.spacing[0], cells.spacing)
    f, m, ff, mm, fm = window[1:] / np.maximum(window[0], _TINY_WEIGHT)
    scan_scale = 1 / np.sqrt(np.maximum(ff - (1 - _FLAT**2) * f * f, _LEAST_VARIANCE))
    moved_scale = 1 / np.sqrt(np.maximum(mm - (1 - _FLAT**2) * m * m, _LEAST_VARIANCE))
    correlation = (fm - f * m) * scan_scale * moved_scale
    slope = np.maximum(correlation, 0) * moved_scale
    local = np.stack([scan_scale, slope, scan_scale * f - slope * m, moved_scale / (2 * grid.spacing[0])])
    terms = np.zeros((9, *cells.shape), np.float32)
    run_slabs(_pool_normal_equations, cells.shape[0], scan, moved, weight, local, terms)
    similarity = float((correlation * sums[0]).sum() / max(sums[0].sum(), _TINY_WEIGHT))
    return Match(similarity, sums[0], terms[:3], terms[3:])
