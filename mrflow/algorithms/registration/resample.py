"""Moving a scan's images to a template's grid, in one interpolation and without aliasing.

Each of the template's voxels is the mean of samples about 1 mm apart. A scan that is finer than the samples
is smoothed to their resolution first.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import apply_separable, gaussian_matrix, resize
from mrflow.algorithms.registration.fields import jacobian_determinant
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine
from mrflow.algorithms.types import Spacing, Volume

_SAMPLE_MM = 1.0
_FWHM_PER_SIGMA = 2.355
# A narrower Gaussian, in voxels, gives its neighbours less than 1 % of the weight.
_LEAST_SIGMA = 0.33
# Samples are taken in slabs of about this many, which bounds the memory.
_SLAB_SAMPLES = 1 << 20


def index_grid(shape: Sequence[int]) -> Grid:
    """The grid whose positions are the voxel indices of an image, or of several along the first axis."""
    return Grid.of(tuple(shape[-3:]), (1.0, 1.0, 1.0))


def voxel_sizes(affine: NDArray) -> Spacing:
    """The lengths in mm of a voxel's edges."""
    return tuple(np.linalg.norm(affine[:3, :3], axis=0).tolist())


def resample(
    images: Volume,
    affine: NDArray,
    target_affine: NDArray,
    shape: tuple[int, ...],
    transform: Diffeomorphism | None = None,
    *,
    modulated: Sequence[int] = (),
) -> Volume:
    """Resample images to another grid, through a registration or in the same space.

    Parameters
    ----------
    images, affine
        Images along the first axis, and the matrix from their voxel indices to world coordinates.
    target_affine, shape
        The grid to resample to.
    transform
        The mapping from the target's world coordinates to the images'.
    modulated
        The images to give a second time, multiplied by the Jacobian determinant so that they keep their sum
        in mL.

    Returns
    -------
    ndarray
        The images and then the modulated ones. They are zero beyond the field of view.
    """
    factors = [max(1, round(size / _SAMPLE_MM)) for size in voxel_sizes(target_affine)]
    to_source = np.linalg.inv(affine) @ (np.eye(4) if transform is None else transform.affine)
    step_mm = np.prod(np.divide(voxel_sizes(target_affine), factors)) * abs(np.linalg.det(affine @ to_source))
    source, grid = _band_limited(images, np.cbrt(step_mm) / np.array(voxel_sizes(affine)))
    out = np.empty((len(images) + len(modulated), *shape), np.float32)
    for planes, samples in _slabs(shape, factors):
        shifts, volume = None, np.float32(1)
        if transform is not None:
            shifts, volume = _deformation(transform, target_affine, samples, bool(modulated))
        moved = warp(source, grid, samples, to_source @ target_affine, shifts)
        if modulated:
            moved = np.concatenate([moved, moved[list(modulated)] * volume])
        out[:, planes] = resize(moved, out[:, planes].shape)
    return out


def _band_limited(images: Volume, steps: NDArray) -> tuple[Volume, Grid]:
    """The images without detail finer than `steps` voxels, inside a border of zeros."""
    sigmas = np.sqrt(np.maximum(steps**2 - 1, 0)) / _FWHM_PER_SIGMA
    matrices = [
        gaussian_matrix(length, sigma) if sigma > _LEAST_SIGMA else None
        for length, sigma in zip(images.shape[1:], sigmas, strict=True)
    ]
    padded = np.pad(apply_separable(images, [None, *matrices]), [(0, 0), *[(1, 1)] * 3])
    return padded, Grid((-1.0,) * 3, (1.0,) * 3, padded.shape[1:])


def _slabs(shape: tuple[int, ...], factors: list[int]) -> Iterator[tuple[slice, Grid]]:
    """Runs of planes, each with the samples that subdivide its voxels, in voxel indices."""
    spacing = tuple(1 / factor for factor in factors)
    fine = Grid(tuple((h - 1) / 2 for h in spacing), spacing, tuple(np.multiply(shape, factors).tolist()))
    count = max(1, _SLAB_SAMPLES * shape[0] // int(np.prod(fine.shape)))
    for first in range(0, shape[0], count):
        samples = fine[first * factors[0] : (first + count) * factors[0], :, :]
        yield slice(first, first + count), samples


def _deformation(
    transform: Diffeomorphism, affine: NDArray, samples: Grid, with_volume: bool
) -> tuple[Volume, Volume]:
    """The displacement at the samples in the target's voxel indices, and the change of volume there."""
    wider = Grid(
        tuple(np.subtract(samples.origin, samples.spacing)), samples.spacing, tuple(np.add(samples.shape, 2))
    )
    grid = wider if with_volume else samples
    shifts = warp(transform.displacement, transform.grid, grid, affine)
    shifts = apply_affine(np.linalg.inv(affine[:3, :3]), shifts)
    if not with_volume:
        return shifts, np.ones((), np.float32)
    volume = jacobian_determinant(shifts, grid)[1:-1, 1:-1, 1:-1] * np.float32(
        abs(np.linalg.det(transform.affine))
    )
    return np.ascontiguousarray(shifts[:, 1:-1, 1:-1, 1:-1]), volume
