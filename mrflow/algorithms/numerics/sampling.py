"""Trilinear sampling of images at mapped grid positions or at scattered points."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import kernel, lean_kernel, run_slabs
from mrflow.algorithms.numerics.trilinear import LANES, interpolate_lanes
from mrflow.algorithms.types import Volume


@lean_kernel
def _locate_row(
    i: int, j: int, shape: tuple, matrix: Volume, shifts: Volume, length: int, corner: NDArray, part: Volume
) -> None:
    # Each sample lies beyond the voxel at the flat index `corner`, by `part` of a voxel along each axis.
    zero, strides = np.float32(0), (shape[1] * shape[2], shape[2], 1)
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
        last, stride = np.float32(shape[axis] - 1.001), np.int32(strides[axis])
        for k in range(length):
            inside = at[k] if at[k] > zero else zero
            inside = inside if inside < last else last
            whole = np.int32(inside)
            at[k] = inside - np.float32(whole)
            corner[k] += whole * stride


@lean_kernel
def _sample_plane(
    i: int, source: Volume, matrix: Volume, shifts: Volume, corner: NDArray, part: Volume, out: Volume
) -> None:
    shape, length = source.shape[1:], out.shape[3]
    x, y, z, found = part[0], part[1], part[2], part[3]
    for j in range(out.shape[2]):
        _locate_row(i, j, shape, matrix, shifts, length, corner, part)
        for channel in range(len(source)):
            voxels, target = source[channel], out[channel, i, j]
            for k in range(0, length, LANES):
                interpolate_lanes(voxels, shape[1] * shape[2], shape[2], corner, x, y, z, found, k)  # type: ignore[call-arg]
            for k in range(length):
                target[k] = found[k]


@kernel
def _sample_planes(
    start: int, stop: int, source: Volume, matrix: Volume, shifts: Volume, out: Volume
) -> None:
    # The source index of out[:, i, j, k] is matrix @ (i, j, k, 1, *shifts[:, i, j, k]).
    # Rows are padded to whole vectors, with samples at the first voxel.
    padded = (out.shape[3] + LANES - 1) // LANES * LANES
    corner, part = np.zeros(padded, np.uint32), np.zeros((4, padded), np.float32)
    for i in range(start, stop):
        _sample_plane(i, source, matrix, shifts, corner, part, out)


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
