"""Distances, dilation and erosion."""

import numpy as np

from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.types import Mask, Spacing, Volume


@kernel
def _lower_envelope(start: int, stop: int, source: Volume, costs: Volume, out: Volume) -> None:
    # out[i, j] is the least of source[i, j + d] + costs[|d|]; rows are flattened to keep the loop long.
    rows, width = source.shape[1:]
    for i in range(start, stop):
        old, new = source[i].reshape(-1), out[i].reshape(-1)
        for n in range(new.size):
            new[n] = old[n]
        for d in range(1, min(costs.size, rows)):
            cost, shift = costs[d], d * width
            for target, origin in ((new[shift:], old[:-shift]), (new[:-shift], old[shift:])):
                for n in range(target.size):
                    offer = origin[n] + cost
                    target[n] = offer if offer < target[n] else target[n]


def _erode_grey(image: Volume, spacing: Spacing, reach: float, curvature: float) -> Volume:
    """The least of value + curvature * distance ** 2 within `reach` mm along each axis."""
    result = np.ascontiguousarray(image, np.float32)
    for axis, step in enumerate(spacing):
        costs = (curvature * (np.arange(int(reach / step) + 1) * step) ** 2).astype(np.float32)
        source = result.reshape(int(np.prod(image.shape[:axis])), image.shape[axis], -1)
        result = np.empty_like(source)
        run_slabs(_lower_envelope, len(source), source, costs, result)
    return result.reshape(image.shape)


def local_minimum(image: Volume, reach: float, spacing: Spacing) -> Volume:
    """The least value within `reach` mm along each axis."""
    return _erode_grey(image, spacing, reach, 0.0)


def local_maximum(image: Volume, reach: float, spacing: Spacing) -> Volume:
    """The greatest value within `reach` mm along each axis."""
    return -_erode_grey(-image, spacing, reach, 0.0)


def open_grey(image: Volume, reach: float, spacing: Spacing) -> Volume:
    """Lower bright structures thinner than twice `reach` to the level beside them."""
    return local_maximum(local_minimum(image, reach, spacing), reach, spacing)


def distance_to(mask: Mask, spacing: Spacing, limit: float) -> Volume:
    """The Euclidean distance in mm to the mask's nearest voxel, exact up to `limit` and `limit` beyond."""
    squared = _erode_grey(np.multiply(~mask, np.float32(limit**2)), spacing, limit, 1.0)
    return np.sqrt(squared, out=squared)


def dilate(mask: Mask, radius: float, spacing: Spacing) -> Mask:
    """The voxels within `radius` mm of the mask."""
    return distance_to(mask, spacing, radius + 0.01) <= radius + 1e-3


def erode(mask: Mask, radius: float, spacing: Spacing) -> Mask:
    """The voxels more than `radius` mm from the mask's outside. The grid's edge erodes nothing."""
    return ~dilate(~mask, radius, spacing)


def signed_distance(mask: Mask, spacing: Spacing, limit: float) -> Volume:
    """The distance in mm to the mask's surface, negative inside."""
    distance = distance_to(mask, spacing, limit) - distance_to(~mask, spacing, limit)
    return distance - np.sign(distance) * np.float32(min(spacing) / 2)


def grow_within(seeds: Mask, allowed: Mask, reach: float, spacing: Spacing) -> Mask:
    """Spread the seeds from face to face through allowed voxels, for about `reach` mm and at least a step."""
    steps = [max(1, round(reach / h)) for h in spacing]
    seeds = np.ascontiguousarray(seeds)
    for step in range(max(steps)):
        grown = seeds.copy()
        for axis in (axis for axis, count in enumerate(steps) if step < count):
            _add_neighbours(seeds, grown, axis)
        grown &= allowed
        grown |= seeds
        seeds = grown
    return seeds


def grow(mask: Mask, steps: int = 1) -> Mask:
    """Dilate by a cube that reaches `steps` voxels, whatever their size."""
    grown = mask.copy()
    for axis in list(range(mask.ndim)) * steps:
        _add_neighbours(grown.copy(), grown, axis)
    return grown


def _add_neighbours(mask: Mask, grown: Mask, axis: int) -> None:
    """Add to `grown` the voxels that are next to the mask along an axis. Both must be contiguous."""
    # Shifting the flat array is much the quicker along the last axis; what wraps round is put back.
    old, new, stride = mask.reshape(-1), grown.reshape(-1), int(np.prod(mask.shape[axis + 1 :]))
    planes = np.moveaxis(grown, axis, 0)
    for end, target, source in ((0, new[stride:], old[:-stride]), (-1, new[:-stride], old[stride:])):
        kept = planes[end].copy()
        target |= source
        planes[end] = kept
