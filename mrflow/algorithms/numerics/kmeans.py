"""K-means of intensities. In one dimension the best clustering can be found exactly, with no start."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.binning import bin_values
from mrflow.algorithms.types import Labels, Volume
from mrflow.errors import UnusableScanError

_BINS = 512


def kmeans(values: Volume, classes: int, *, tail: float = 1e-3) -> NDArray[np.float64]:
    """The rising centres with the least sum of squared distances, by dynamic programming on a histogram.

    The share `tail` at either end is clipped, so that a few wild values cannot take a class.
    scikit-image's multi-Otsu thresholds solve the same problem, but take 60 times as long for four classes.

    Examples
    --------
    >>> kmeans(np.array([0, 2, 50, 52, 100, 102], np.float32), 3, tail=0).round()
    array([  1.,  51., 101.])
    """
    bins, levels = bin_values(values, _BINS, tail=tail)
    counts = np.bincount(bins.ravel(), minlength=_BINS)
    levels, counts = levels[counts > 0], counts[counts > 0]
    if len(levels) < classes:
        raise UnusableScanError(
            f"The image has fewer than {classes} intensities in the brain mask. Check the image and the mask."
        )
    # Entry (a, b) describes a class made of the levels from a up to, but not including, b.
    running = (np.append(0, np.cumsum(a)) for a in (counts, counts * (levels - levels[0])))
    size, total = (a[None] - a[:, None] for a in running)
    explained = np.where(size > 0, total**2 / np.maximum(size, 1), -np.inf)
    best, starts = explained[0], []
    for _ in range(classes - 1):
        options = best[:, None] + explained
        best = options.max(0)
        starts.append(options.argmax(0))
    edges = [len(levels)]
    for start in reversed(starts):
        edges.insert(0, start[edges[0]])
    spans = ([0, *edges[:-1]], edges)
    return levels[0] + total[spans] / size[spans]


def nearest_centre(values: Volume, centres: NDArray) -> Labels:
    """The position of the centre that is nearest to each value."""
    order = np.argsort(centres).astype(np.uint8)
    return order[np.searchsorted((centres[order][1:] + centres[order][:-1]) / 2, values)]
