"""Displacement fields: composition, inverse and Jacobian.

A field has its three components on the first axis, in mm, and maps x to x + displacement(x). Between its
voxels it is interpolated linearly, as ITK does.
"""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import apply_separable, blur
from mrflow.algorithms.types import Volume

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


@kernel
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


@kernel
def _linearise(field: Volume, point: Volume, out: Volume) -> None:
    # Row n of `out` gets the slopes and the value of component n at a point; edges continue.
    nx, ny, nz = field.shape[1:]
    x, y, z = point[0], point[1], point[2]
    i, j, k = int(min(max(x, 0), nx - 2)), int(min(max(y, 0), ny - 2)), int(min(max(z, 0), nz - 2))
    u, v, w = min(max(x - i, 0), 1), min(max(y - j, 0), 1), min(max(z - k, 0), 1)
    for n in range(3):
        da, db = field[n, i, j, k + 1] - field[n, i, j, k], field[n, i, j + 1, k + 1] - field[n, i, j + 1, k]
        dc = field[n, i + 1, j, k + 1] - field[n, i + 1, j, k]
        dd = field[n, i + 1, j + 1, k + 1] - field[n, i + 1, j + 1, k]
        a, b = field[n, i, j, k] + w * da, field[n, i, j + 1, k] + w * db
        c, d = field[n, i + 1, j, k] + w * dc, field[n, i + 1, j + 1, k] + w * dd
        near, far = a + v * (b - a), c + v * (d - c)
        out[n, 0] = (far - near) * (0 <= x <= nx - 1)
        out[n, 1] = ((1 - u) * (b - a) + u * (d - c)) * (0 <= y <= ny - 1)
        out[n, 2] = ((1 - u) * (da + v * (db - da)) + u * (dc + v * (dd - dc))) * (0 <= z <= nz - 1)
        out[n, 3] = near + u * (far - near)


@kernel
def _pointwise_determinants(start: int, stop: int, field: Volume, to_index: Volume, out: Volume) -> None:
    point, at, one = np.empty(3, np.float32), np.empty((3, 4), np.float32), np.float32(1)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                for n in range(3):
                    point[n] = to_index[n, 0] * i + to_index[n, 1] * j + to_index[n, 2] * k + to_index[n, 3]
                _linearise(field, point, at)
                out[i, j, k] = _determinant(
                    (at[0, 0] + one, at[1, 0], at[2, 0]),
                    (at[0, 1], at[1, 1] + one, at[2, 1]),
                    (at[0, 2], at[1, 2], at[2, 2] + one),
                )


def sample_jacobian(displacement: Volume, grid: Grid, affine: NDArray, shape: tuple[int, ...]) -> Volume:
    """The exact Jacobian determinant of the interpolated field. Differences would blur it, and lose volume.

    Parameters
    ----------
    displacement, grid
        The field and its grid.
    affine, shape
        The points: the matrix from their indices to positions, and their number along each axis.

    Returns
    -------
    ndarray
        The determinant at the points.
    """
    in_voxels = displacement / np.array(grid.spacing, np.float32).reshape(3, 1, 1, 1)
    out, to_index = np.empty(shape, np.float32), (np.linalg.inv(grid.affine) @ affine).astype(np.float32)
    run_slabs(_pointwise_determinants, len(out), in_voxels, to_index, out)
    return out


@kernel
def _solve_points(
    start: int, stop: int, field: Volume, to_index: Volume, tolerance: float, out: Volume
) -> None:
    # Newton's method for point + field(point) = goal, in voxels. A step that does not help is halved, and
    # each voxel starts from its neighbour's answer.
    goal, point, best, step = np.zeros((4, 3), np.float32)
    at = np.empty((3, 4), np.float32)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(out.shape[3]):
                for n, index in enumerate((i, j, k)):
                    goal[n] = to_index[n, n] * index + to_index[n, 3]
                    point[n] = goal[n] + (out[n, i, j, k - 1] if k else 0)
                least = np.inf
                for _ in range(_NEWTON_STEPS):
                    _linearise(field, point, at)
                    miss = (
                        goal[0] - point[0] - at[0, 3],
                        goal[1] - point[1] - at[1, 3],
                        goal[2] - point[2] - at[2, 3],
                    )
                    error = miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2
                    if error < least:
                        one = np.float32(1)
                        a = (at[0, 0] + one, at[1, 0], at[2, 0])
                        b = (at[0, 1], at[1, 1] + one, at[2, 1])
                        c = (at[0, 2], at[1, 2], at[2, 2] + one)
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
