"""Three-tissue Gaussian mixtures, fitted to many histograms at once (Azzouz 2021, equations 2 to 6)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

_ITERATIONS = 50
_TINY = 1e-12


class Mixtures(NamedTuple):
    """One mixture a histogram, in units of bins. Arrays are (histograms, components, 1).

    There are three pure tissues, from dark to bright. With five `shares`, the last two belong to voxels that
    hold two neighbouring tissues in any proportion (Santago and Gage 1993).
    """

    shares: NDArray[np.float64]
    means: NDArray[np.float64]
    deviations: NDArray[np.float64]

    def densities(self, bins: NDArray) -> NDArray[np.float64]:
        """Each component's share times its density (equation 2); never quite zero."""
        scores = (bins - self.means) / self.deviations
        densities = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * self.deviations)
        if self.shares.shape[1] > 3:
            mixed = np.abs(np.diff(ndtr(scores), axis=1)) / self._gaps()
            densities = np.concatenate([densities, mixed], 1)
        return self.shares * densities + np.finfo(float).tiny

    def posteriors(self, bins: NDArray) -> NDArray[np.float64]:
        """Each bin's probability of belonging to each component (equation 3)."""
        densities = self.densities(bins)
        return densities / densities.sum(1, keepdims=True)

    def improved(self, histograms: NDArray) -> "Mixtures":
        """One step of expectation maximisation (equations 4 to 6)."""
        bins = np.arange(histograms.shape[1])
        members = histograms[:, None] * self.posteriors(bins) + _TINY
        sizes = members.sum(2, keepdims=True)
        pure = members[:, :3] / sizes[:, :3]
        means = (pure * bins).sum(2, keepdims=True)
        # No tissue is narrower than a bin, or it would collapse onto a repeated value.
        deviations = np.sqrt((pure * (bins - means) ** 2).sum(2, keepdims=True)).clip(1)
        shares, order = sizes / sizes.sum(1, keepdims=True), means.argsort(1)
        shares[:, :3] = np.take_along_axis(shares, order, 1)
        return Mixtures(shares, *(np.take_along_axis(a, order, 1) for a in (means, deviations)))

    def certainties(self, bins: NDArray) -> NDArray[np.float64]:
        """Each bin's membership of each tissue: its posterior, or with mixed voxels its share."""
        if self.shares.shape[1] > 3:
            past = np.clip((bins - self.means[:, :2]) / self._gaps(), 0, 1)
            return -np.diff(past, axis=1, prepend=1, append=0)
        # A wide tissue would win again far beyond a narrow one, and call the brightest voxels grey.
        return self.posteriors(np.clip(bins, self.means[:, :1], self.means[:, 2:]))

    def _gaps(self) -> NDArray[np.float64]:
        return np.diff(self.means, axis=1).clip(1)


def first_mixtures(histograms: NDArray, *, partial_volume: bool) -> Mixtures:
    """Equal components, with a tissue near each end of each histogram and one at its mean."""
    below = histograms.cumsum(1) / histograms.sum(1, keepdims=True)
    low, high = ((below < share).sum(1)[:, None, None] for share in (0.02, 0.98))
    step = (high - low) / 12
    # In a T2w the middle of the range holds no pure tissue, and deep in the brain the median is white.
    mean = (1 - below).sum(1)[:, None, None]
    means = np.concatenate([low + step, np.clip(mean, low + 2 * step, high - 2 * step), high - step], 1)
    count = 5 if partial_volume else 3
    deviations = np.repeat(step, 3, axis=1).clip(1)
    return Mixtures(np.full((len(histograms), count, 1), 1 / count), means, deviations)


def classify_histograms(histograms: NDArray, *, partial_volume: bool) -> NDArray[np.float64]:
    """For histograms of shape (parts, bins), the certainties of shape (parts, 3, bins), dark to bright."""
    mixtures = first_mixtures(histograms, partial_volume=partial_volume)
    for _ in range(_ITERATIONS):
        mixtures = mixtures.improved(histograms)
    return mixtures.certainties(np.arange(histograms.shape[1]))
