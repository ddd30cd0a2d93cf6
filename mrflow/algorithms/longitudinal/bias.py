"""The difference in bias field between a person's visits (Lewis and Fox 2004)."""

from collections.abc import Sequence

import numpy as np

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Volume

_VOXEL_MM = 3.0
# On an edge the ratio shows movement, not the field. A voxel counts half at this relative slope.
_EDGE_PER_MM = 0.015
# Each round smooths what the last left, which restores the slope that smoothing flattens at the head's edge.
_ROUNDS = 4
# A logarithm of the ratio this far from the field is change or noise, and counts half.
_OUTLIER = 0.05


def bias_differences(
    images: Sequence[Volume] | Volume, weight: Volume, grid: Grid, sigma_mm: float
) -> list[Volume]:
    """The smooth ratio of each aligned image to the geometric mean of all.

    Parameters
    ----------
    images, grid
        The visits, and their grid.
    weight
        From 0 to 1: where they all show the head.
    sigma_mm
        How smooth the fields are.

    Returns
    -------
    list of ndarray
        The field to divide each image by.
    """
    weight = weight * _flatness(np.mean(images, 0), grid)
    coarse = Grid.spanning(grid.corners, max(_VOXEL_MM, grid.spacing[0]))
    logarithms = np.log(np.maximum([regrid(image * weight, grid, coarse) for image in images], 1e-6))
    mean = logarithms.mean(0)
    # A ratio's variance falls with the signal that it is taken from. Fat counts no more than white matter.
    precision = np.exp(np.minimum(mean, 0))
    fields = []
    for ratio in logarithms - mean:
        field, trust = np.zeros_like(ratio), precision
        for _ in range(_ROUNDS):
            total, count = blur(np.stack([trust * (ratio - field), trust]), sigma_mm, coarse.spacing)
            field += total / (count + np.float32(1e-6))
            trust = precision / (1 + ((ratio - field) / _OUTLIER) ** 2)
        fields.append(regrid(np.exp(field), coarse, grid))
    return fields


def _flatness(image: Volume, grid: Grid) -> Volume:
    slope_squared = sum(np.square(slope) for slope in np.gradient(image, *grid.spacing))
    tolerated = np.square(np.float32(_EDGE_PER_MM) * image)
    return tolerated / (tolerated + slope_squared + np.float32(1e-12))
