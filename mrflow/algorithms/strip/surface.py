"""A closed surface as points with normals and neighbours, to be moved along those normals."""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Volume
from mrflow.errors import UnusableScanError

_POINT_MM = 3.0
# Cells this near the surface, as a share of their size, hold a point: just over a half leaves no gaps.
_LAYER_HALF_WIDTH = 0.55
# An adult's brain has about 9000 points.
_FEWEST_POINTS = 100
# A value this far from its neighbours' counts half. With no weight nearby, a weak prior of 1 mm decides.
_OUTLIER_MM, _PRIOR_WEIGHT, _PRIOR_MM = 2.0, 0.02, 1.0
# Values leave the surface by a narrow Gaussian, and by a faint wide one where that does not reach.
_NEAR_SIGMA_MM, _FAR_SIGMA_MM, _FAR_WEIGHT = 0.7 * _POINT_MM, 2.5 * _POINT_MM, 0.01


class Surface:
    """The zero level of a signed distance (negative inside), with a point about every 3 mm.

    Attributes
    ----------
    points, normals
        Positions in mm and outward unit vectors, with the three coordinates on the first axis.
    """

    def __init__(self, distance: Volume, grid: Grid) -> None:
        self.grid = Grid.spanning(grid.corners, _POINT_MM)
        coarse = regrid(distance, grid, self.grid)
        smooth = blur(coarse, _POINT_MM, self.grid.spacing)
        self._cells = np.nonzero(np.abs(coarse) < _LAYER_HALF_WIDTH * _POINT_MM)
        if len(self._cells[0]) < _FEWEST_POINTS:
            raise UnusableScanError("No brain was found in the image. Check that it shows a whole head.")
        normals = np.stack([np.gradient(smooth, axis=axis)[self._cells] for axis in range(3)])
        self.normals = normals / np.maximum(np.linalg.norm(normals, axis=0), 1e-6)
        centres = np.stack([axis[index] for axis, index in zip(self.grid.axes, self._cells, strict=True)])
        self.points = (centres - coarse[self._cells] * self.normals).astype(np.float32)

        numbers = np.full(np.add(self.grid.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1, 1:-1][self._cells] = np.arange(len(self._cells[0]))
        x, y, z = self._cells
        around = np.stack([numbers[x + i, y + j, z + k] for i, j, k in product(range(3), repeat=3)], 1)
        counts = np.count_nonzero(around >= 0, axis=1)
        weights = np.repeat(1 / counts, counts).astype(np.float32)
        self._mean_of_neighbours = sparse.csr_array((weights, around[around >= 0], np.r_[0, counts.cumsum()]))

    def at(self, offsets: NDArray | float) -> Volume:
        """Positions along the normals, for offsets in mm that broadcast to (points, depths)."""
        return self.points[..., None] + self.normals[..., None] * np.asarray(offsets, np.float32)

    def in_view(self, grid: Grid, offset: float) -> NDArray[np.bool_]:
        """Whether each point, moved outward by `offset` mm, lies in the grid's field of view."""
        low, high = grid.corners[:, :, None]
        moved = self.at(offset)[..., 0]
        return ((moved > low) & (moved < high)).all(0)

    def profiles(self, image: Volume, grid: Grid, offsets: NDArray) -> Volume:
        """The image along each normal, a row a point."""
        return sample_points(image, grid, self.at(offsets))

    def smooth(self, values: NDArray, passes: int) -> Volume:
        """Average along the surface. The width grows as 2.3 mm times the square root of `passes`."""
        rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
        for _ in range(passes):
            rows = self._mean_of_neighbours @ rows
        return rows.reshape(values.shape)

    def smooth_robustly(self, offsets: NDArray, confidence: NDArray, passes: int) -> NDArray:
        """A weighted local mean of offsets in mm, reweighted twice so that outliers count little."""
        weight = confidence
        for width in (2 * passes, passes, passes):
            total, count = self.smooth(np.stack([weight * offsets, weight], 1), width).T
            mean = (total + _PRIOR_WEIGHT * _PRIOR_MM) / (count + _PRIOR_WEIGHT)
            weight = confidence / (1 + ((offsets - mean) / _OUTLIER_MM) ** 2)
        return mean

    def extend(self, values: NDArray, grid: Grid) -> Volume:
        """Extend the points' values into the space around the surface, as an image on `grid`."""
        sums = np.zeros((2, *self.grid.shape), np.float32)
        sums[0][self._cells], sums[1][self._cells] = values, 1
        near, far = (blur(sums, sigma, self.grid.spacing) for sigma in (_NEAR_SIGMA_MM, _FAR_SIGMA_MM))
        total, weight = near + np.float32(_FAR_WEIGHT) * far
        return regrid(total / np.maximum(weight, 1e-9), self.grid, grid)
