"""The result of a registration: an affine and a displacement field, with their inverse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.sampling import sample_points, warp
from mrflow.algorithms.registration.fields import fit_linear_spline, invert, jacobian_determinant
from mrflow.algorithms.types import Volume


def apply_affine(matrix: NDArray, vectors: NDArray) -> Volume:
    """Map points by a 4 x 4 matrix, or vectors by a 3 x 3 one. Coordinates lie on the first axis."""
    mapped = np.einsum(
        "ab,b...->a...", matrix[:3, :3].astype(np.float32), vectors.astype(np.float32, copy=False)
    )
    if len(matrix) == 4:
        mapped += matrix[:3, 3].reshape(3, *[1] * (vectors.ndim - 1))
    return mapped


def index_grid(shape: tuple[int, ...]) -> Grid:
    """The grid whose positions are the voxel indices of an image, or of several along the first axis."""
    return Grid.of(shape[-3:], (1.0, 1.0, 1.0))


@dataclass(frozen=True)
class Diffeomorphism:
    """A smooth one-to-one mapping: x in the fixed space goes to ``affine @ (x + displacement(x))``.

    Attributes
    ----------
    affine
        A 4 x 4 matrix, from mm in the fixed space to mm in the moving space.
    displacement, grid
        The field in mm, with its components on the first axis, and its grid in the fixed space.
    inverse_mm
        The voxel size of the inverse field, if it is to be finer than `grid`.
    """

    affine: NDArray[np.float64]
    displacement: Volume
    grid: Grid
    inverse_mm: float | None = None

    @property
    def inverse_grid(self) -> Grid:
        """The grid of `inverse_displacement`."""
        return Grid.spanning(self.grid.corners, self.inverse_mm) if self.inverse_mm else self.grid

    @cached_property
    def inverse_displacement(self) -> Volume:
        """The field that follows the inverse of `affine` on the way to the fixed space."""
        return fit_linear_spline(invert(self.displacement, self.grid, self.inverse_grid), self.inverse_grid)

    def map_points(self, points: NDArray) -> Volume:
        """Where fixed points lie in the moving space. Coordinates are in mm, on the first axis."""
        return apply_affine(self.affine, points + sample_points(self.displacement, self.grid, points))

    def unmap_points(self, points: NDArray) -> Volume:
        """Where moving points lie in the fixed space. Coordinates are in mm, on the first axis."""
        points = apply_affine(np.linalg.inv(self.affine), points)
        return points + sample_points(self.inverse_displacement, self.inverse_grid, points)

    def to_fixed(self, images: NDArray, affine: NDArray, target: Grid) -> Volume:
        """Resample from the moving to the fixed space.

        Parameters
        ----------
        images
            An image, or several along the first axis.
        affine
            The matrix from their voxel indices to mm in the moving space.
        target
            A grid in the fixed space.

        Returns
        -------
        ndarray
            The images on `target`, linearly interpolated. Their edges continue beyond the field of view.
        """
        displacement = regrid(self.displacement, self.grid, target)
        return warp(
            images, index_grid(images.shape), target, np.linalg.inv(affine) @ self.affine, displacement
        )

    def to_moving(self, images: NDArray, source: Grid, affine: NDArray, shape: tuple[int, ...]) -> Volume:
        """Resample from the fixed to the moving space.

        Parameters
        ----------
        images, source
            An image, or several along the first axis, and their grid in the fixed space.
        affine, shape
            The target: the matrix from its voxel indices to mm in the moving space, and its shape.

        Returns
        -------
        ndarray
            The images on the target, linearly interpolated. Their edges continue beyond the field of view.
        """
        target, to_fixed = index_grid(shape), np.linalg.inv(self.affine) @ affine
        in_voxels = apply_affine(np.linalg.inv(to_fixed[:3, :3]), self.inverse_displacement)
        return warp(images, source, target, to_fixed, warp(in_voxels, self.inverse_grid, target, to_fixed))

    def jacobian(self, target: Grid) -> Volume:
        """The ratio of volume in the moving space to volume in the fixed space, on a grid in the latter."""
        determinant = jacobian_determinant(regrid(self.displacement, self.grid, target), target)
        determinant *= np.float32(np.linalg.det(self.affine))
        return determinant
