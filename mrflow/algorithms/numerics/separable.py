"""Linear operators that act on one axis at a time: blurring, changing the grid, expanding a basis."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.kernel import kernel, lean_kernel, run_slabs
from mrflow.algorithms.types import Spacing, Volume

# A filter that reaches further, in voxels, is quicker on transposed planes.
_LONGEST_REACH = 8
_CACHED_TAPS = 4096

_Band = NDArray[np.int64]


@lean_kernel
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


@lean_kernel
def _combine_rows(source: Volume, matrix: Volume, band: _Band, out: Volume) -> None:
    for j in range(len(out)):
        _weigh_rows(source, matrix[j], band[j, 0], band[j, 1], out[j])


@lean_kernel
def _combine_columns(source: Volume, matrix: Volume, band: _Band, turned: Volume, out: Volume) -> None:
    # The plane is transposed, so that the inner loop runs over contiguous memory and vectorises.
    total = turned[-1]
    for j in range(len(source)):
        for m in range(source.shape[1]):
            turned[m, j] = source[j, m]
    for k in range(out.shape[1]):
        _weigh_rows(turned, matrix[k], band[k, 0], band[k, 1], total)
        for j in range(len(source)):
            out[j, k] = total[j]


@lean_kernel
def _filter_columns(source: Volume, taps: Volume, padded: Volume, out: Volume) -> None:
    # Several rows are filtered as one, since no tap reaches from one into the next.
    length, middle = taps.shape[1], padded[len(taps) // 2 :]
    for first in range(0, source.size, length):
        run, total = source[first : first + length], out[first : first + length]
        for k in range(run.size):
            middle[k] = run[k]
        for k in range(total.size):
            total[k] = taps[0, k] * padded[k]
        for t in range(1, len(taps), 2):
            u, v, a, b = taps[t], taps[t + 1], padded[t:], padded[t + 1 :]
            for k in range(total.size):
                total[k] += u[k] * a[k] + v[k] * b[k]


@kernel
def _apply_to_planes(
    start: int, stop: int, source: Volume, matrices: tuple, bands: tuple, taps: Volume, out: Volume
) -> None:
    # Each plane passes through all three axes while it is in the cache, and no whole image lies between.
    (x, y, z), (x_band, y_band, z_band) = matrices, bands
    rows, columns = y.shape[1], z.shape[1]
    flat = np.empty(rows * columns, np.float32)
    plane = flat.reshape(rows, columns)
    # The last axis is the slow one, so it goes while the plane has the fewest rows.
    grows = len(y) > rows
    half = np.empty((rows, len(z)) if grows else (len(y), columns), np.float32)
    turned, padded = np.empty((columns + 1, len(half)), np.float32), np.empty(sum(taps.shape), np.float32)
    for n in range(start, stop):
        channel, i = n // len(x), n % len(x)
        _weigh_rows(source[channel], x[i], x_band[i, 0], x_band[i, 1], flat)
        if not grows:
            _combine_rows(plane, y, y_band, half)
        before, after = (plane, half) if grows else (half, out[channel, i])
        if len(taps):
            padded.fill(0)
            _filter_columns(before.reshape(-1), taps, padded, after.reshape(-1))
        else:
            _combine_columns(before, z, z_band, turned, after)
        if grows:
            _combine_rows(half, y, y_band, out[channel, i])


def _band(matrix: Volume) -> _Band:
    """The first column that each row uses, and the one after its last."""
    used = matrix != 0
    return np.stack([used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)], 1)


def _taps(matrix: Volume, band: _Band) -> Volume:
    """The diagonals of a narrow square matrix, repeated for as many rows as the CPU's nearest cache holds."""
    rows = np.arange(len(matrix))
    reach = int(np.abs(band - rows[:, None] - (0, 1)).max())
    if len(matrix) != matrix.shape[1] or reach > _LONGEST_REACH:
        return np.empty((0, 0), np.float32)
    diagonals = np.pad(matrix, ((0, 0), (reach, reach)))[rows, rows + np.arange(2 * reach + 1)[:, None]]
    return np.tile(diagonals, max(1, _CACHED_TAPS // diagonals.size))


def apply_separable(image: NDArray, matrices: Sequence[NDArray | None]) -> Volume:
    """Multiply each axis by its (new length x old length) matrix; None leaves the axis alone.

    Only the last three axes can have one.
    """
    source = np.ascontiguousarray(image, np.float32)
    given = [None] * 3 + [*matrices] + [None] * (source.ndim - len(matrices))
    if any(matrix is not None for matrix in given[:-3]):
        raise ValueError("Only the last three axes of an image can be multiplied by matrices.")
    if all(matrix is None for matrix in given):
        return source
    lengths = (1, 1, *source.shape)[-3:]
    x, y, z = (
        np.eye(length, dtype=np.float32) if matrix is None else np.ascontiguousarray(matrix, np.float32)
        for length, matrix in zip(lengths, given[-3:], strict=True)
    )
    planes, bands = source.reshape(-1, lengths[0], lengths[1] * lengths[2]), (_band(x), _band(y), _band(z))
    out = np.empty((len(planes), len(x), len(y), len(z)), np.float32)
    run_slabs(_apply_to_planes, len(planes) * len(x), planes, (x, y, z), bands, _taps(z, bands[2]), out)
    return out.reshape((*source.shape[:-3], *out.shape[1:])[-source.ndim :])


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
