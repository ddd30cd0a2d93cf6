"""Partial-volume fractions for the methods that give each voxel one class."""

from itertools import pairwise

import numpy as np

from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.grid import bounding_box, crop, uncrop
from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.types import TISSUES, Labels, Mask, Volume
from mrflow.errors import MethodError

# Below a half, so that the largest fraction always agrees with the label.
_LARGEST_MINORITY = np.float32(0.49)
_FEWEST_PURE = 20


def from_labels(image: Volume, mask: Mask, labels: Labels) -> Segmentation:
    """Share each voxel between its class and the next brighter or darker one, by its intensity.

    Only a class that touches the voxel gets a share, so noise deep in a tissue does not count as mixture.

    Parameters
    ----------
    image
        A 2-D or 3-D image without a bias field.
    mask
        The brain.
    labels
        1, 2 or 3 in every voxel of the mask.

    Examples
    --------
    >>> image = np.array([[10, 10, 10, 20, 50, 50, 50, 90, 90]], np.float32)
    >>> labels = np.array([[1, 1, 1, 1, 2, 2, 2, 3, 3]], np.uint8)
    >>> from_labels(image, labels > 0, labels).fractions[:, 0, 3]
    array([0.75, 0.25, 0.  ], dtype=float32)
    """
    box = bounding_box(mask)
    values, inside = crop(image, box), crop(mask, box)
    labels = (crop(labels, box) * inside).astype(np.uint8)
    members = [labels == n + 1 for n in range(len(TISSUES))]
    if not all(member.any() for member in members):
        raise MethodError(
            "The segmentation found fewer than three tissues. Check the image and the brain mask, or try "
            "--segment anatomical."
        )
    means = np.array([_pure_intensity(values, member) for member in members])
    fractions = np.array(members, np.float32)
    touched = [grow(member) for member in members]
    for pair in pairwise(np.argsort(means)):
        if means[pair[0]] == means[pair[1]]:
            continue
        for own, other in (pair, pair[::-1]):
            border = members[own] & touched[other]
            share = np.minimum(ramp(values[border], means[own], means[other]), _LARGEST_MINORITY)
            fractions[own][border] -= share
            fractions[other][border] += share
    return Segmentation(uncrop(labels, box, mask.shape), uncrop(fractions, box, mask.shape), means)


def _pure_intensity(image: Volume, member: Mask) -> float:
    """The median of a class away from its border, or of all of it if it is too thin."""
    core = ~grow(~member)
    return float(np.median(image[core if np.count_nonzero(core) >= _FEWEST_PURE else member]))
