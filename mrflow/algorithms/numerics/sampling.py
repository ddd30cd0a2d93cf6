"""Trilinear sampling of images at mapped grid positions or at scattered points."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.types import Volume


@kernel
def _sample_planes(
    start: int, stop: int, source: Volume, matrix: Volume, shifts: Volume, out: Volume
) -> None:
    # The source index of out[:, i, j, k] is matrix @ (i, j, k, 1, *shifts[:, i, j, k]).
    length, zero = out.shape[3], np.float32(0)
    strides = (source.shape[2] * source.shape[3], source.shape[3], 1)
    down, across, one = np.uint32(strides[0]), np.uint32(strides[1]), np.uint32(1)
    flat = source.reshape(len(source), -1)
    part, corner = np.empty((3, length), np.float32), np.empty(length, np.uint32)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(length):
                corner[k] = 0
            for axis in range(3):
                row, at = matrix[axis], part[axis]
                first, step = row[0] * np.float32(i) + row[1] * np.float32(j) + row[3], row[2]
                for k in range(length):
                    at[k] = first + step * np.float32(np.int32(k))
                for s in range(len(shifts)):
                    scale, shift = row[4 + s], shifts[s, i, j]
                    for k in range(length):
                        at[k] += scale * shift[k]
                last, stride = np.float32(source.shape[axis + 1] - 1.001), np.int32(strides[axis])
                for k in range(length):
                    inside = at[k] if at[k] > zero else zero
                    inside = inside if inside < last else last
                    whole = np.int32(inside)
                    at[k] = inside - np.float32(whole)
                    corner[k] += whole * stride
            for channel in range(len(source)):
                v, target = flat[channel], out[channel, i, j]
                for k in range(length):
                    n, x, y, z = corner[k], part[0, k], part[1, k], part[2, k]
                    a = v[n] + z * (v[n + one] - v[n])
                    b = v[n + across] + z * (v[n + across + one] - v[n + across])
                    c = v[n + down] + z * (v[n + down + one] - v[n + down])
                    d = v[n + down + across] + z * (v[n + down + across + one] - v[n + down + across])
                    a += y * (b - a)
                    target[k] = a + x * (c + y * (d - c) - a)


def _sample(images: Volume, matrix: NDArray, shifts: Volume, shape: tuple[int, ...]) -> Volume:
    source = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-3:])
    if min(source.shape[1:]) < 2:
        raise ValueError(f"Trilinear sampling needs two voxels an axis, not {source.shape[1:]}.")
    out = np.empty((len(source), *shape), np.float32)
    run_slabs(_sample_planes, shape[0], source, np.ascontiguousarray(matrix, np.float32), shifts, out)
    return out.reshape(*images.shape[:-3], *shape)


def warp(
    images: Volume, source: Grid, target: Grid, affine: NDArray, displacement: Volume | None = None
) -> Volume:
    """The images at ``affine @ (position + displacement)`` for each target position; edges continue."""
    to_index = (np.linalg.inv(source.affine) @ affine)[:3]
    shifts = np.empty((0, 0, 0, 0), np.float32) if displacement is None else displacement
    return _sample(images, np.hstack([to_index @ target.affine, to_index[:, :3]]), shifts, target.shape)


def sample_points(images: Volume, source: Grid, points: NDArray) -> Volume:
    """The images at points in mm, whose three coordinates lie on the first axis; edges continue."""
    to_index = np.linalg.inv(source.affine)[:3]
    matrix = np.hstack([np.zeros((3, 3)), to_index[:, 3:], to_index[:, :3]])
    rows = np.ascontiguousarray(points, np.float32).reshape(3, -1, 1, points.shape[-1])
    return _sample(images, matrix, rows, rows.shape[1:]).reshape(*images.shape[:-3], *points.shape[1:])
