"""Bounding boxes and voxel grids, and moving arrays between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrflow.algorithms.numerics.separable import apply_separable
from mrflow.algorithms.types import Box, Mask, Spacing, Volume
from mrflow.errors import UnusableScanError


def bounding_box(mask: Mask, margin: int = 0) -> Box:
    """The smallest box around a mask, widened by `margin` voxels where the grid allows."""
    box = []
    for axis, length in enumerate(mask.shape):
        used = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        if not used.size:
            raise UnusableScanError("The brain mask is empty. Check the image and any supplied mask.")
        box.append(slice(max(int(used[0]) - margin, 0), min(int(used[-1]) + 1 + margin, length)))
    return tuple(box)


def _on_last_axes(array: NDArray, box: Box) -> Box:
    return (slice(None),) * (array.ndim - len(box)) + box


def crop(array: NDArray, box: Box) -> NDArray:
    """The contents of a box on the last axes, contiguous as the kernels need them."""
    return np.ascontiguousarray(array[_on_last_axes(array, box)])


def uncrop(array: NDArray, box: Box, shape: tuple[int, ...]) -> NDArray:
    """Put a box's contents back on the whole grid, with zeros around."""
    whole = np.zeros((*array.shape[: array.ndim - len(shape)], *shape), array.dtype)
    whole[_on_last_axes(array, box)] = array
    return whole


def as_3d(array: NDArray, spacing: Spacing) -> tuple[NDArray, Spacing]:
    """View a 2-D array as one plane of a 3-D array, so that one kernel serves both."""
    return (array[None], (1.0, *spacing)) if array.ndim == 2 else (array, spacing)


@dataclass(frozen=True)
class Grid:
    """Voxel centres along the axes: ``origin + index * spacing``, in mm."""

    origin: tuple[float, ...]
    spacing: Spacing
    shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: Spacing) -> "Grid":
        """An image's own grid, which starts at zero."""
        return cls((0.0,) * len(shape), tuple(spacing), tuple(shape))

    @classmethod
    def from_rows(cls, rows: NDArray) -> "Grid":
        """The grid that was stored as an array of its origin, spacing and shape."""
        origin, spacing, shape = rows.tolist()
        return cls(tuple(origin), tuple(spacing), tuple(map(int, shape)))

    @classmethod
    def spanning(cls, corners: ArrayLike, step: float) -> "Grid":
        """Cubic voxels centred between two corners, an even number an axis so that they pair up."""
        low, high = np.asarray(corners, float)
        shape = 2 * np.maximum(np.round((high - low) / (2 * step)), 1).astype(int)
        origin = (low + high - (shape - 1) * step) / 2
        return cls(tuple(origin.tolist()), (float(step),) * len(shape), tuple(shape.tolist()))

    @property
    def corners(self) -> NDArray[np.float64]:
        """The low and the high corner of the field of view."""
        return self.origin + np.array([[-0.5] * len(self.shape), np.subtract(self.shape, 0.5)]) * self.spacing

    @property
    def affine(self) -> NDArray[np.float64]:
        """The matrix from indices to positions."""
        matrix = np.diag([*self.spacing, 1.0])
        matrix[:-1, -1] = self.origin
        return matrix

    @property
    def axes(self) -> list[NDArray[np.float64]]:
        """The positions along each axis."""
        return [o + h * np.arange(n) for o, h, n in zip(self.origin, self.spacing, self.shape, strict=True)]

    def box_around(self, other: "Grid") -> Box:
        """The voxels of this grid that another's field of view touches; at least one an axis."""
        low, high = (other.corners - self.origin) / self.spacing
        first = np.clip(np.floor(low), 0, np.subtract(self.shape, 1))
        last = np.clip(np.ceil(high), first, np.subtract(self.shape, 1))
        return tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))

    def __getitem__(self, box: Box) -> "Grid":
        kept = [axis[part] for axis, part in zip(self.axes, box, strict=True)]
        spacing = tuple(h * (part.step or 1) for h, part in zip(self.spacing, box, strict=True))
        return Grid(tuple(float(axis[0]) for axis in kept), spacing, tuple(map(len, kept)))


def regrid(image: NDArray, source: Grid, target: Grid) -> Volume:
    """Resample the last axes: linear interpolation, widened to an average when the target is coarser."""
    matrices: list[NDArray | None] = [None] * (image.ndim - len(source.shape))
    for old, new, old_step, new_step in zip(
        source.axes, target.axes, source.spacing, target.spacing, strict=True
    ):
        reach = max(old_step, (old_step + new_step) / 2)
        weights = np.maximum(0, 1 - np.abs(np.subtract.outer(np.clip(new, old[0], old[-1]), old)) / reach)
        matrices.append(weights / weights.sum(1, keepdims=True))
    if np.isfortran(image):
        return np.ascontiguousarray(apply_separable(image.T, matrices[::-1]).T)
    return apply_separable(image, matrices)


def regrid_mask(mask: Mask, source: Grid, target: Grid) -> Mask:
    """Give each voxel of `target` the value of the nearest one of `source`."""
    for axis in reversed(range(mask.ndim)):
        nearest = np.floor((target.axes[axis] - source.origin[axis]) / source.spacing[axis] + 0.5)
        mask = mask.take(nearest.astype(int), axis, mode="clip")
    return mask
