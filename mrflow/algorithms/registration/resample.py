"""Moving a scan's images to a template's grid, in one interpolation and without aliasing.

Each of the template's voxels is the mean of samples about 1 mm apart. A scan that is finer than the samples
is smoothed to their resolution first.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, bounding_box
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import apply_separable, gaussian_matrix, resize
from mrflow.algorithms.registration.fields import sample_jacobian
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine, index_grid
from mrflow.algorithms.types import Box, Mask, Spacing, Volume

_SAMPLE_MM = 1.0
# A Gaussian of this sigma, in steps between samples, leaves a sixth of the finest detail that they can hold.
_SIGMA_PER_STEP = 0.6
# A narrower Gaussian, in voxels, gives its neighbours less than 1 % of the weight.
_LEAST_SIGMA = 0.33
# Samples are taken in slabs of about this many, which bounds the memory.
_SLAB_SAMPLES = 1 << 21
_BOX_MARGIN_NODES = 3


def voxel_sizes(affine: NDArray) -> Spacing:
    """The lengths in mm of a voxel's edges."""
    return tuple(np.linalg.norm(affine[:3, :3], axis=0).tolist())


def resample(
    images: Sequence[NDArray] | NDArray,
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
        Images on one grid, and the matrix from their voxel indices to world coordinates.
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
    sizes = np.array(voxel_sizes(target_affine))
    factors = np.maximum(np.floor(sizes / _SAMPLE_MM + 0.5), 1).astype(int)
    if modulated:
        # Two samples a voxel can fall in step with the field's 2 mm voxels, and miss a volume by 0.5 %.
        factors[factors == 2] = 3
    to_world = np.eye(4) if transform is None else transform.affine
    growth = abs(np.linalg.det(to_world))
    # The mean of more than two samples lets some of their finest detail through.
    resolution_mm = np.cbrt(np.prod(sizes / np.minimum(factors, 2)) * growth)
    source, grid = _band_limited(images, resolution_mm / np.array(voxel_sizes(affine)))
    to_source = np.linalg.inv(affine) @ to_world @ target_affine
    out = np.empty((len(images) + len(modulated), *shape), np.float32)
    if transform is not None:
        in_target_voxels = apply_affine(np.linalg.inv(target_affine[:3, :3]), transform.displacement)
    for planes, samples in _slabs(shape, factors.tolist()):
        shifts = None if transform is None else warp(in_target_voxels, transform.grid, samples, target_affine)
        moved = warp(source, grid, samples, to_source, shifts)
        if transform is not None and modulated:
            tissues = moved[list(modulated)]
            points = target_affine @ samples.affine, np.asarray(tissues.any(0))
            volume = sample_jacobian(transform.displacement, transform.grid, *points) * np.float32(growth)
            tissues *= volume
            out[len(images) :, planes] = resize(tissues, out[len(images) :, planes].shape)
        out[: len(images), planes] = resize(moved, out[: len(images), planes].shape)
    return out


def box_of_brain(
    mask: Mask, affine: NDArray, target_affine: NDArray, shape: tuple[int, ...], transform: Diffeomorphism
) -> Box:
    """The part of the target that a mask reaches, with a margin. The arguments are as for `resample`."""
    there = transform.to_fixed(np.pad(mask, (1, 2)), affine @ _padded(mask.shape).affine, transform.grid) > 0
    in_world = transform.grid[bounding_box(there, _BOX_MARGIN_NODES)].corners
    low, high = mapped_corners(np.linalg.inv(target_affine), in_world)
    return index_grid(shape).box_around(Grid.spanning([low, high], 1.0))


def mapped_corners(affine: NDArray, corners: NDArray) -> NDArray:
    """The low and the high corner of what holds a box after an affine mapping."""
    centre = affine[:3, :3] @ corners.mean(0) + affine[:3, 3]
    reach = np.abs(affine[:3, :3]) @ (corners[1] - corners[0]) / 2
    return np.array([centre - reach, centre + reach])


def _padded(shape: tuple[int, ...]) -> Grid:
    """The indices of an image with one more voxel before it and two after: `warp` stops short of the last."""
    return Grid((-1.0,) * 3, (1.0,) * 3, tuple(n + 3 for n in shape))


def _band_limited(images: Sequence[NDArray] | NDArray, steps: NDArray) -> tuple[Volume, Grid]:
    """The images without detail finer than `steps` voxels, inside a border of zeros."""
    sigmas = _SIGMA_PER_STEP * np.sqrt(np.maximum(steps**2 - 1, 0))
    matrices = [
        gaussian_matrix(length, sigma) if sigma > _LEAST_SIGMA else None
        for length, sigma in zip(images[0].shape, sigmas, strict=True)
    ]
    grid = _padded(images[0].shape)
    padded = np.zeros((len(images), *grid.shape), np.float32)
    for image, target in zip(images, padded, strict=True):
        target[1:-2, 1:-2, 1:-2] = apply_separable(image, matrices)
    return padded, grid


def _slabs(shape: tuple[int, ...], factors: list[int]) -> Iterator[tuple[slice, Grid]]:
    """Runs of planes, each with the samples that subdivide its voxels, in voxel indices."""
    spacing = tuple(1 / factor for factor in factors)
    fine = Grid(tuple((h - 1) / 2 for h in spacing), spacing, tuple(np.multiply(shape, factors).tolist()))
    count = max(1, _SLAB_SAMPLES * shape[0] // int(np.prod(fine.shape)))
    for first in range(0, shape[0], count):
        samples = fine[first * factors[0] : (first + count) * factors[0], :, :]
        yield slice(first, first + count), samples
