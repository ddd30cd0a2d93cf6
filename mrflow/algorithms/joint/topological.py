"""Grey levels by descent along the topological derivative (Keeling 2010, algorithm 2)."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.binning import bin_values
from mrflow.algorithms.types import Labels, Volume

_BINS = 1024
_MOST_SWEEPS = 2000


class Subdomains:
    """A histogram's bins shared out among grey levels.

    The paper's start splits off the worst-fitted bins in turn. An `even` one gives each level as many voxels.
    """

    def __init__(self, values: NDArray, counts: NDArray, levels: int, gamma: float, *, even: bool = False):
        self._values, self._counts, self._gamma = values, counts, gamma
        below = (counts.cumsum() - counts / 2) / counts.sum()
        self.owners = (below * levels if even else np.zeros(len(values))).astype(np.uint8)
        self.greys = np.zeros(levels)
        self._update_greys()
        if even:
            return
        for new in range(1, levels):
            for old in range(new):
                members = np.flatnonzero(self.owners == old)
                misfit = (values[members] - self.greys[old]) ** 2
                self._transfer(members, -misfit, np.full(len(members), new))

    def cost(self) -> float:
        """The summed squared difference between the values and their grey levels."""
        return float((self._counts * (self._values - self.greys[self.owners]) ** 2).sum())

    def _update_greys(self) -> None:
        self._sizes = np.bincount(self.owners, self._counts, len(self.greys))
        totals = np.bincount(self.owners, self._counts * self._values, len(self.greys))
        self.greys = totals / np.maximum(self._sizes, 1)

    def _transfer(self, members: NDArray, derivative: NDArray, targets: NDArray) -> None:
        """Move the members whose derivative is within gamma of the steepest (equation 3.6)."""
        steepest = derivative.min(initial=0)
        moving = (derivative < self._gamma * steepest) | ((derivative == steepest) & (steepest < 0))
        if len(members) and moving.all() and not self._sizes[targets].any():
            # Moving all into an empty subdomain would only rename them, for ever: split them instead.
            moving = self._values[members] > self.greys[self.owners[members]]
        self.owners[members[moving]] = targets[moving]
        self._update_greys()

    def sweep(self) -> float:
        """Transfer out of each subdomain in turn; return the summed norms of the negative derivatives."""
        norm = 0.0
        for level in range(len(self.greys)):
            members = np.flatnonzero(self.owners == level)
            # Equation 3.5: an empty subdomain would fit a new member exactly.
            costs = (self.greys[:, None] - self._values[members]) ** 2 * (self._sizes[:, None] > 0)
            derivatives = np.minimum(costs - costs[level], 0)
            norm += np.sqrt((self._counts[members] * derivatives**2).sum(1)).sum()
            self._transfer(members, derivatives.min(0), derivatives.argmin(0))
        return norm

    def descend(self, tolerance: float) -> None:
        """Sweep until the derivatives' norm is at most the share `tolerance` of the largest that it was."""
        # The start is often near a saddle, with equal greys, where the norm is small before it grows.
        largest = 0.0
        for _ in range(_MOST_SWEEPS):
            norm = self.sweep()
            largest = max(largest, norm)
            if norm <= tolerance * largest:
                break


def find_levels(
    values: Volume, levels: int, *, gamma: float, tolerance: float, tail: float, restart: bool = False
) -> tuple[Labels, Volume]:
    """Each value's level, counted from 0 for the darkest, and the grey of each level that is not empty."""
    bins, centres = bin_values(values, _BINS, tail=tail)
    counts = np.bincount(bins, minlength=_BINS)
    used = np.flatnonzero(counts)
    starts = (False, True) if restart else (False,)
    tries = [Subdomains(used / (_BINS - 1), counts[used], levels, gamma, even=even) for even in starts]
    for parts in tries:
        parts.descend(tolerance)
    parts = min(tries, key=Subdomains.cost)
    kept = np.unique(parts.owners)
    kept = kept[np.argsort(parts.greys[kept])]
    ranks, table = np.zeros(levels, np.uint8), np.zeros(_BINS, np.uint8)
    ranks[kept] = range(len(kept))
    table[used] = ranks[parts.owners]
    return table[bins], (centres[0] + np.ptp(centres) * parts.greys[kept]).astype(np.float32)
