"""Linear operators that act on one axis at a time: blurring, changing the grid, expanding a basis."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.types import Spacing, Volume

# A filter that reaches further, in voxels, is quicker on transposed planes.
_LONGEST_REACH = 8
_CACHED_TAPS = 4096


@kernel
def _weigh_rows(rows: Volume, weights: Volume, first: int, stop: int, total: Volume) -> None:
    # Several rows a pass, since storing the sum costs more than adding to it.
    if (stop - first) % 2:
        for k in range(total.size):
            total[k] = weights[first] * rows[first, k]
        m = first + 1
    else:
        a, b = weights[first], weights[first + 1]
        for k in range(total.size):
            total[k] = a * rows[first, k] + b * rows[first + 1, k]
        m = first + 2
    while m + 4 <= stop:
        a, b, c, d = weights[m], weights[m + 1], weights[m + 2], weights[m + 3]
        for k in range(total.size):
            total[k] += a * rows[m, k] + b * rows[m + 1, k] + c * rows[m + 2, k] + d * rows[m + 3, k]
        m += 4
    if m < stop:
        a, b = weights[m], weights[m + 1]
        for k in range(total.size):
            total[k] += a * rows[m, k] + b * rows[m + 1, k]


@kernel
def _combine_rows(
    start: int, stop: int, source: Volume, matrix: Volume, band: NDArray[np.int64], out: Volume
) -> None:
    rows = out.shape[1]
    for n in range(start, stop):
        i, j = n // rows, n % rows
        _weigh_rows(source[i], matrix[j], band[j, 0], band[j, 1], out[i, j])


@kernel
def _combine_last_axis(
    start: int, stop: int, source: Volume, matrix: Volume, band: NDArray[np.int64], out: Volume
) -> None:
    # Each plane is transposed, so that the inner loop runs over contiguous memory and vectorises.
    rows = source.shape[1]
    turned = np.empty((source.shape[2], rows), np.float32)
    total = np.empty(rows, np.float32)
    for i in range(start, stop):
        for j in range(rows):
            for m in range(source.shape[2]):
                turned[m, j] = source[i, j, m]
        for k in range(out.shape[2]):
            _weigh_rows(turned, matrix[k], band[k, 0], band[k, 1], total)
            for j in range(rows):
                out[i, j, k] = total[j]


@kernel
def _filter_last_axis(start: int, stop: int, source: Volume, taps: Volume, out: Volume) -> None:
    # Several rows are filtered as one, since no tap reaches from one into the next.
    reach, length = len(taps) // 2, taps.shape[1]
    padded = np.zeros(length + 2 * reach, np.float32)
    middle = padded[reach:]
    for i in range(start, stop):
        for first in range(0, source.shape[1], length):
            run, total = source[i, first : first + length], out[i, first : first + length]
            for k in range(run.size):
                middle[k] = run[k]
            for k in range(total.size):
                total[k] = taps[0, k] * padded[k]
            for t in range(1, len(taps), 2):
                u, v, a, b = taps[t], taps[t + 1], padded[t:], padded[t + 1 :]
                for k in range(total.size):
                    total[k] += u[k] * a[k] + v[k] * b[k]


def _taps(matrix: Volume, reach: int) -> Volume:
    """The diagonals of a banded matrix, repeated for as many rows as the CPU's nearest cache holds."""
    rows = np.arange(len(matrix))
    diagonals = np.pad(matrix, ((0, 0), (reach, reach)))[rows, rows + np.arange(2 * reach + 1)[:, None]]
    return np.tile(diagonals, max(1, _CACHED_TAPS // diagonals.size))


def _apply_along(image: Volume, matrix: NDArray, axis: int) -> Volume:
    matrix = np.ascontiguousarray(matrix, np.float32)
    used = matrix != 0
    band = np.stack([used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)], 1)
    out = np.empty((*image.shape[:axis], len(matrix), *image.shape[axis + 1 :]), np.float32)
    if axis == image.ndim - 1:
        rows = image.shape[-2] if image.ndim > 1 else 1
        source, target = (a.reshape(-1, rows, a.shape[-1]) for a in (image, out))
        reach = int(np.abs(band - np.arange(len(band))[:, None] - (0, 1)).max())
        if source.shape == target.shape and reach <= _LONGEST_REACH:
            planes, filtered = (a.reshape(len(a), -1) for a in (source, target))
            run_slabs(_filter_last_axis, len(planes), planes, _taps(matrix, reach), filtered)
        else:
            run_slabs(_combine_last_axis, len(source), source, matrix, band, target)
    else:
        before = int(np.prod(image.shape[:axis]))
        source, target = (a.reshape(before, a.shape[axis], -1) for a in (image, out))
        run_slabs(_combine_rows, before * len(matrix), source, matrix, band, target)
    return out


def apply_separable(image: NDArray, matrices: Sequence[NDArray | None]) -> Volume:
    """Multiply each axis by its (new length x old length) matrix; None leaves the axis alone."""
    result = np.ascontiguousarray(image, np.float32)
    steps = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    # The last axis is the slow one, so it goes when the array is smallest.
    if steps and steps[-1][1].shape[0] > steps[-1][1].shape[1]:
        steps.reverse()
    for axis, matrix in steps:
        result = _apply_along(result, matrix, axis)
    return result


@lru_cache(64)
def gaussian_matrix(length: int, sigma: float) -> NDArray[np.float64]:
    """Gaussian weights, cut at three sigma (in voxels) and renormalised at the ends."""
    offset = np.subtract.outer(np.arange(length), np.arange(length))
    sigma = max(sigma, 1e-3)
    weights = np.exp(-0.5 * np.minimum((offset / sigma) ** 2, 100)) * (np.abs(offset) <= int(3 * sigma + 0.5))
    return weights / weights.sum(1, keepdims=True)


def linear_matrix(length: int, positions: NDArray) -> NDArray[np.float64]:
    """Weights that interpolate linearly at `positions` (in voxels), constant beyond the ends."""
    return np.maximum(0, 1 - np.abs(np.subtract.outer(np.clip(positions, 0, length - 1), np.arange(length))))


def blur(image: NDArray, sigma: float, spacing: Spacing) -> Volume:
    """Gaussian blur of the last axes, with `sigma` in mm."""
    channels = image.ndim - len(spacing)
    matrices = [gaussian_matrix(n, sigma / h) for n, h in zip(image.shape[channels:], spacing, strict=True)]
    return apply_separable(image, [None] * channels + matrices)


def resize(image: NDArray, shape: Sequence[int]) -> Volume:
    """Resample the same field of view to `shape`: cell means when shrinking, linear when growing."""
    matrices: list[NDArray | None] = []
    for old, new in zip(image.shape, shape, strict=True):
        step = old / new
        if new > old:
            matrices.append(linear_matrix(old, (np.arange(new) + 0.5) * step - 0.5))
        elif new < old:
            edges, cells = np.arange(new + 1)[:, None] * step, np.arange(old)
            overlap = np.minimum(edges[1:], cells + 1) - np.maximum(edges[:-1], cells)
            matrices.append(np.maximum(overlap, 0) / step)
        else:
            matrices.append(None)
    return apply_separable(image, matrices)


def coarsen(image: NDArray, spacing: Spacing, size: float) -> tuple[Volume, Spacing]:
    """Average to voxels of about `size` mm, never finer than they are; `resize` is the way back."""
    shape = [max(1, min(n, round(n * h / size))) for n, h in zip(image.shape, spacing, strict=True)]
    coarse = tuple(n * h / m for n, h, m in zip(image.shape, spacing, shape, strict=True))
    return resize(image, shape), coarse
