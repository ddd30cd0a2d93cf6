"""Weighted smoothing by tensor-product cubic B-splines with a bending penalty."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.differences import derivatives, squared_difference
from mrflow.algorithms.numerics.gram import separable_gram
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.separable import apply_separable
from mrflow.algorithms.types import Volume


class Spline:
    """Functions on a 3-D grid's field of view, with a knot every `knot_mm`."""

    def __init__(self, grid: Grid, knot_mm: float) -> None:
        self._knot_mm = knot_mm
        counts = np.ceil(np.ptp(grid.corners, axis=0) / knot_mm).astype(int) + 3
        self._knots = [
            middle + knot_mm * (np.arange(n) - (n - 1) / 2)
            for middle, n in zip(grid.corners.mean(0), counts, strict=True)
        ]
        self.shape = tuple(counts.tolist())
        self._bases = self._bases_on(grid)

    def _bases_on(self, grid: Grid) -> list[NDArray]:
        bases = []
        for positions, knots in zip(grid.axes, self._knots, strict=True):
            t = np.abs(np.subtract.outer(np.clip(positions, knots[1], knots[-2]), knots)) / self._knot_mm
            bases.append((np.maximum(2 - t, 0) ** 3 - 4 * np.maximum(1 - t, 0) ** 3) / 6)
        return bases

    def roughness(self, order: int) -> NDArray:
        """The matrix of the summed squared differences of that order, alike in every direction."""
        first, others = [], []
        for repeats, orders in derivatives(len(self.shape), order):
            x, y, z = (squared_difference(n, 1.0, k) for n, k in zip(self.shape, orders, strict=True))
            first.append(repeats * x)
            others.append(np.kron(y, z))
        # One product sums the Kronecker products of all the terms.
        total = np.tensordot(np.array(first), np.array(others), (0, 0)).transpose(0, 2, 1, 3)
        return total.reshape(int(np.prod(self.shape)), -1)

    def gram(self, weights: NDArray) -> NDArray:
        """The matrix of the weighted least-squares fit."""
        return separable_gram(weights, self._bases)

    def project(self, weighted_values: NDArray) -> NDArray:
        """Its right-hand side."""
        return apply_separable(weighted_values, [basis.T for basis in self._bases]).ravel().astype(np.float64)

    def evaluate(self, coefficients: NDArray, grid: Grid) -> Volume:
        """The function's values on any grid; constant beyond the spline's own field of view."""
        return apply_separable(coefficients.reshape(self.shape), self._bases_on(grid))
