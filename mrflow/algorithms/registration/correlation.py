"""Local correlation of a fixed with a moved image, and the Gauss-Newton terms that raise it.

Both images are standardised in a window that sees only the voxels that have weight. That makes
the measure blind to the coil, and keeps scalp and neck out of it. Sums are pooled over cells of
2 x 2 x 2 voxels, on which the affine and the deformable steps both work.
"""

from dataclasses import dataclass

import numpy as np

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, lean_kernel, run_slabs
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Volume

WINDOW_CELLS = 1.5
"""The usual sigma of the window: wide enough to hold an edge when the images are still far apart."""
# Contrast below this share of the local mean is not stretched: it is noise, or the inside of a tissue.
_FLAT = 0.05
# The same for regions whose mean is 0, in units of an image of order 1.
_LEAST_VARIANCE = 1e-4
_TINY_WEIGHT = 1e-6


@dataclass(frozen=True)
class Match:
    """How well the images agree, and in each cell what shift of the moved image would improve that."""

    similarity: float
    """The weighted mean of the local correlation."""
    weight: Volume
    """The sum of the weights in each cell."""
    equations: Volume
    """Each cell's normal equations: `force`, then `hessian`."""

    @property
    def force(self) -> Volume:
        """The right-hand side, an axis a channel."""
        return self.equations[:3]

    @property
    def hessian(self) -> Volume:
        """The Gauss-Newton Hessian as xx, yy, zz, xy, xz, yz; or its trace alone."""
        return self.equations[3:]


def cells_of(grid: Grid) -> Grid:
    """The grid of the cells."""
    return Grid(
        tuple(o + h / 2 for o, h in zip(grid.origin, grid.spacing, strict=True)),
        tuple(2 * h for h in grid.spacing),
        tuple(n // 2 for n in grid.shape),
    )


@lean_kernel
def _add_pairs(rows: Volume, out: Volume, a: int, b: int) -> None:
    for channel in range(len(out)):
        row, target = rows[channel], out[channel, a, b]
        for c in range(target.size):
            target[c] = row[2 * c] + row[2 * c + 1]


@kernel
def _pool_moments(start: int, stop: int, fixed: Volume, moved: Volume, weight: Volume, out: Volume) -> None:
    # The four rows of voxels in a row of cells are summed first, in loops that vectorise.
    rows = np.empty((6, fixed.shape[2]), np.float32)
    for a in range(start, stop):
        for b in range(out.shape[2]):
            rows.fill(0)
            for corner in range(4):
                i, j = 2 * a + corner // 2, 2 * b + corner % 2
                w, f, m = weight[i, j], fixed[i, j], moved[i, j]
                for k in range(w.size):
                    rows[0, k] += w[k]
                    rows[1, k] += w[k] * f[k]
                    rows[2, k] += w[k] * m[k]
                for k in range(w.size):
                    rows[3, k] += w[k] * f[k] * f[k]
                    rows[4, k] += w[k] * m[k] * m[k]
                    rows[5, k] += w[k] * f[k] * m[k]
            _add_pairs(rows, out, a, b)


@kernel
def _standardise(start: int, stop: int, window: Volume, voxel_mm: float, local: Volume) -> None:
    # Per cell: the residual is local[0] * fixed - local[1] * moved - local[2], local[3] turns a central
    # difference into a standardised gradient, and local[4] is the correlation.
    kept, least, zero = np.float32(1 - _FLAT**2), np.float32(_LEAST_VARIANCE), np.float32(0)
    one, per_mm = np.float32(1), np.float32(0.5 / voxel_mm)
    for a in range(start, stop):
        for b in range(window.shape[2]):
            for c in range(window.shape[3]):
                mean = one / max(window[0, a, b, c], np.float32(_TINY_WEIGHT))
                f, m = window[1, a, b, c] * mean, window[2, a, b, c] * mean
                fixed_scale = one / np.sqrt(max(window[3, a, b, c] * mean - kept * f * f, least))
                moved_scale = one / np.sqrt(max(window[4, a, b, c] * mean - kept * m * m, least))
                correlation = (window[5, a, b, c] * mean - f * m) * fixed_scale * moved_scale
                slope = max(correlation, zero) * moved_scale
                local[0, a, b, c] = fixed_scale
                local[1, a, b, c] = slope
                local[2, a, b, c] = fixed_scale * f - slope * m
                local[3, a, b, c] = moved_scale * per_mm
                local[4, a, b, c] = correlation


@kernel
def _pool_normal_equations(
    start: int, stop: int, fixed: Volume, moved: Volume, weight: Volume, local: Volume, out: Volume
) -> None:
    length = fixed.shape[2]
    rows, spread = np.empty((len(out), length), np.float32), np.empty((4, length), np.float32)
    x, y, z, residual = np.zeros((4, length), np.float32)
    for a in range(start, stop):
        for b in range(out.shape[2]):
            rows.fill(0)
            for n in range(4):
                for c in range(out.shape[3]):
                    spread[n, 2 * c] = spread[n, 2 * c + 1] = local[n, a, b, c]
            for corner in range(4):
                i, j = 2 * a + corner // 2, 2 * b + corner % 2
                if not (0 < i < len(fixed) - 1 and 0 < j < fixed.shape[1] - 1):
                    continue
                w, f, m = weight[i, j], fixed[i, j], moved[i, j]
                for k in range(length):
                    residual[k] = w[k] * (spread[0, k] * f[k] - spread[1, k] * m[k] - spread[2, k])
                for k in range(1, length - 1):
                    x[k] = spread[3, k] * (moved[i + 1, j, k] - moved[i - 1, j, k])
                    y[k] = spread[3, k] * (moved[i, j + 1, k] - moved[i, j - 1, k])
                    z[k] = spread[3, k] * (m[k + 1] - m[k - 1])
                for k in range(length):
                    rows[0, k] += residual[k] * x[k]
                    rows[1, k] += residual[k] * y[k]
                    rows[2, k] += residual[k] * z[k]
                if len(out) == 4:
                    for k in range(length):
                        rows[3, k] += w[k] * (x[k] * x[k] + y[k] * y[k] + z[k] * z[k])
                    continue
                for n, (u, v) in enumerate(((x, x), (y, y), (z, z), (x, y), (x, z), (y, z))):
                    for k in range(length):
                        rows[3 + n, k] += w[k] * u[k] * v[k]
            _add_pairs(rows, out, a, b)


def match(
    fixed: Volume,
    moved: Volume,
    weight: Volume,
    grid: Grid,
    *,
    window_cells: float = WINDOW_CELLS,
    trace_only: bool = False,
) -> Match:
    """Compare two images by their local correlation.

    Parameters
    ----------
    fixed, moved
        The fixed image and the resampled moving image, with values of order 1.
    weight
        How much each voxel counts; 0 leaves it out.
    grid
        Their grid, with cubic voxels and an even number of them an axis.
    window_cells
        The sigma of the Gaussian window in which the images are standardised.
    trace_only
        Give only the trace of each Hessian, which is all that a deformable step needs.

    Returns
    -------
    Match
        The similarity, and the normal equations of each cell.
    """
    cells = cells_of(grid)
    planes = cells.shape[0]
    sums, local = np.empty((6, *cells.shape), np.float32), np.empty((5, *cells.shape), np.float32)
    run_slabs(_pool_moments, planes, fixed, moved, weight, sums)
    window = blur(sums, window_cells * cells.spacing[0], cells.spacing)
    run_slabs(_standardise, planes, window, grid.spacing[0], local)
    terms = np.empty((4 if trace_only else 9, *cells.shape), np.float32)
    run_slabs(_pool_normal_equations, planes, fixed, moved, weight, local, terms)
    similarity = float((local[4] * sums[0]).sum() / max(sums[0].sum(), _TINY_WEIGHT))
    return Match(similarity, sums[0], terms)
