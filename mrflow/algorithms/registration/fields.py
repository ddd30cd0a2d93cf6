"""Displacement fields: composition, inverse and Jacobian.

A field has its three components on the first axis, in mm, and maps x to x + displacement(x). Between its
voxels it is interpolated linearly, as ITK does.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, lean_kernel, run_slabs
from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import apply_separable, blur
from mrflow.algorithms.types import Mask, Volume

# No tissue shrinks to less than this share of its volume; below it the inverse is ill-conditioned.
_LEAST_JACOBIAN = 0.05
_UNFOLDING_ROUNDS = 100
_INVERSE_TOLERANCE_MM = 0.005
_NEWTON_STEPS = 40


def compose(outer: Volume, inner: Volume, grid: Grid) -> Volume:
    """The field that moves a point by `inner` and then by `outer`."""
    composed = warp(outer, grid, grid, np.eye(4), inner)
    composed += inner
    return composed


@lean_kernel
def _determinant(a: tuple, b: tuple, c: tuple) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@kernel
def _corner_determinants(
    start: int, stop: int, field: Volume, spacing: Volume, least: bool, out: Volume
) -> None:
    # A voxel is a corner of eight cells, each with one-sided differences of its own. The mean of their
    # determinants is that of central differences; a linearly interpolated field folds where one is negative.
    nx, ny, nz = out.shape
    edges = np.zeros((3, 2, 3, nz), np.float32)
    for i in range(start, stop):
        for j in range(ny):
            for side in range(2):
                a, b = min(max(i - side, 0), nx - 2), min(max(j - side, 0), ny - 2)
                for n in range(3):
                    values, (x, y, z) = field[n], edges[:, side, n]
                    for k in range(nz):
                        x[k] = (values[a + 1, j, k] - values[a, j, k]) / spacing[0] + np.float32(n == 0)
                        y[k] = (values[i, b + 1, k] - values[i, b, k]) / spacing[1] + np.float32(n == 1)
                        c = min(max(k - side, 0), nz - 2)
                        z[k] = (values[i, j, c + 1] - values[i, j, c]) / spacing[2] + np.float32(n == 2)
            row = out[i, j]
            row.fill(np.inf if least else 0)
            for corner in range(8):
                u, v, w = edges[0, corner & 1], edges[1, (corner >> 1) & 1], edges[2, corner >> 2]
                for k in range(nz):
                    value = _determinant(
                        (u[0, k], u[1, k], u[2, k]), (v[0, k], v[1, k], v[2, k]), (w[0, k], w[1, k], w[2, k])
                    )
                    row[k] = min(row[k], value) if least else row[k] + value * np.float32(1 / 8)


def jacobian_determinant(displacement: Volume, grid: Grid, *, least: bool = False) -> Volume:
    """The ratio of a small volume after the mapping to the volume before.

    Parameters
    ----------
    displacement, grid
        The field and its grid.
    least
        Give the least of the eight one-sided estimates at each voxel, which shows every fold, instead of
        the estimate from central differences.

    Returns
    -------
    ndarray
        The determinant on `grid`.
    """
    out, spacing = np.empty(grid.shape, np.float32), np.array(grid.spacing, np.float32)
    run_slabs(_corner_determinants, len(out), np.ascontiguousarray(displacement), spacing, least, out)
    return out


def unfold(displacement: Volume, grid: Grid, least_jacobian: float = _LEAST_JACOBIAN) -> Volume:
    """Smooth a field where it folds or nearly does, until it does so nowhere."""
    displacement = displacement.copy()
    for done in range(_UNFOLDING_ROUNDS):
        folded = jacobian_determinant(displacement, grid, least=True) < least_jacobian
        if not folded.any():
            break
        # The patch grows, since a wide fold cannot be undone with its border held still.
        patch = blur(grow(folded, 1 + done // 4), 0.7 * grid.spacing[0], grid.spacing)
        displacement += patch * (blur(displacement, grid.spacing[0], grid.spacing) - displacement)
    return displacement


@lean_kernel
def _locate(position: float, length: int) -> tuple[Any, Any, Any]:
    # The voxel before a position, the rest of the way, and 0 if it is off the grid, where edges continue.
    zero, one, at = np.float32(0), np.float32(1), np.float32(position)
    first = np.int32(min(max(at, zero), np.float32(length - 2)))
    return first, min(max(at - np.float32(first), zero), one), one if zero <= at <= length - 1 else zero


@lean_kernel
def _linearise(field: Volume, n: int, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any, Any]:
    # The three slopes and the value of component n, at a point that `_locate` has placed along each axis.
    i, j, k, u, v, w = np.uint32(x[0]), np.uint32(y[0]), np.uint32(z[0]), x[1], y[1], z[1]
    i1, j1, k1 = i + np.uint32(1), j + np.uint32(1), k + np.uint32(1)
    da, db = field[n, i, j, k1] - field[n, i, j, k], field[n, i, j1, k1] - field[n, i, j1, k]
    dc, dd = field[n, i1, j, k1] - field[n, i1, j, k], field[n, i1, j1, k1] - field[n, i1, j1, k]
    a, b = field[n, i, j, k] + w * da, field[n, i, j1, k] + w * db
    c, d = field[n, i1, j, k] + w * dc, field[n, i1, j1, k] + w * dd
    near, far = a + v * (b - a), c + v * (d - c)
    rise_near, rise_far = da + v * (db - da), dc + v * (dd - dc)
    return (
        (far - near) * x[2],
        (b - a + u * (d - c - b + a)) * y[2],
        (rise_near + u * (rise_far - rise_near)) * z[2],
        near + u * (far - near),
    )


@lean_kernel
def _mapping_at(field: Volume, px: float, py: float, pz: float) -> tuple[Any, Any, Any, Any]:
    # The three columns of the mapping's Jacobian at a point, and the displacement there.
    x, y, z = _locate(px, field.shape[1]), _locate(py, field.shape[2]), _locate(pz, field.shape[3])
    p, q, r = _linearise(field, 0, x, y, z), _linearise(field, 1, x, y, z), _linearise(field, 2, x, y, z)
    one = np.float32(1)
    return (p[0] + one, q[0], r[0]), (p[1], q[1] + one, r[1]), (p[2], q[2], r[2] + one), (p[3], q[3], r[3])


@lean_kernel
def _pointwise_determinants(
    start: int, stop: int, field: Volume, to_index: Volume, where: Mask, out: Volume
) -> None:
    m = to_index
    for i in range(start, stop):
        for j in range(out.shape[1]):
            x, y, z = (
                m[0, 0] * i + m[0, 1] * j + m[0, 3],
                m[1, 0] * i + m[1, 1] * j + m[1, 3],
                m[2, 0] * i + m[2, 1] * j + m[2, 3],
            )
            for k in range(out.shape[2]):
                if where[i, j, k]:
                    a, b, c, _ = _mapping_at(field, x + m[0, 2] * k, y + m[1, 2] * k, z + m[2, 2] * k)
                    out[i, j, k] = _determinant(a, b, c)


def sample_jacobian(displacement: Volume, grid: Grid, affine: NDArray, where: Mask) -> Volume:
    """The exact Jacobian determinant of the interpolated field. Differences would blur it, and lose volume.

    Parameters
    ----------
    displacement, grid
        The field and its grid.
    affine, where
        A grid of points: the matrix from their indices to positions, and which of them are wanted.

    Returns
    -------
    ndarray
        The determinant at those points, and 0 at the others.
    """
    in_voxels = displacement / np.array(grid.spacing, np.float32).reshape(3, 1, 1, 1)
    out, to_index = (
        np.zeros(where.shape, np.float32),
        (np.linalg.inv(grid.affine) @ affine).astype(np.float32),
    )
    run_slabs(_pointwise_determinants, len(out), in_voxels, to_index, where, out)
    return out


@kernel
def _solve_points(
    start: int, stop: int, field: Volume, to_index: Volume, tolerance: float, out: Volume
) -> None:
    # Newton's method for point + field(point) = goal, in voxels. A step that does not help is halved, and
    # each voxel starts from its neighbour's answer.
    goal, point, best, step = np.zeros((4, 3), np.float32)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(out.shape[3]):
                for n, index in enumerate((i, j, k)):
                    goal[n] = to_index[n, n] * index + to_index[n, 3]
                    point[n] = goal[n] + (out[n, i, j, k - 1] if k else 0)
                least = np.inf
                for _ in range(_NEWTON_STEPS):
                    a, b, c, shift = _mapping_at(field, point[0], point[1], point[2])
                    miss = (
                        goal[0] - point[0] - shift[0],
                        goal[1] - point[1] - shift[1],
                        goal[2] - point[2] - shift[2],
                    )
                    error = miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2
                    if error < least:
                        scale = 1 / max(_determinant(a, b, c), 1e-3)
                        step[0] = _determinant(miss, b, c) * scale
                        step[1] = _determinant(a, miss, c) * scale
                        step[2] = _determinant(a, b, miss) * scale
                        least, best[0], best[1], best[2] = error, point[0], point[1], point[2]
                        if error < tolerance**2:
                            break
                    else:
                        for n in range(3):
                            step[n] *= 0.5
                    for n in range(3):
                        point[n] = best[n] + step[n]
                for n in range(3):
                    out[n, i, j, k] = best[n] - goal[n]


def invert(displacement: Volume, grid: Grid, target: Grid | None = None) -> Volume:
    """The field that undoes one that does not fold.

    Parameters
    ----------
    displacement, grid
        The field and its grid.
    target
        Where the inverse is wanted, if not on `grid`.

    Returns
    -------
    ndarray
        The inverse on `target`, exact to 0.005 mm at its voxels.
    """
    target = target or grid
    spacing = np.array(grid.spacing, np.float32).reshape(3, 1, 1, 1)
    to_index = (np.linalg.inv(grid.affine) @ target.affine).astype(np.float32)
    out = np.empty((3, *target.shape), np.float32)
    tolerance = _INVERSE_TOLERANCE_MM / max(grid.spacing)
    run_slabs(_solve_points, target.shape[0], displacement / spacing, to_index, tolerance, out)
    out *= spacing
    return out


def fit_linear_spline(values: Volume, grid: Grid) -> Volume:
    """Adjust a smooth field's values so that linear interpolation errs as much to one side as to the other.

    A chord misses its curve by a twelfth of the second difference on average. Where the adjustment would
    fold the field, it is left out.
    """
    matrices: list[NDArray | None] = [None]
    for length in values.shape[1:]:
        matrix = np.eye(length)
        matrix[1:-1] -= np.diff(np.eye(length), 2, axis=0) / 12
        matrices.append(matrix)
    fitted = apply_separable(values, matrices)
    folded = jacobian_determinant(fitted, grid) <= 0
    if folded.any():
        np.copyto(fitted, values, where=grow(folded))
    return fitted
