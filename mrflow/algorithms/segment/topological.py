"""Segmentation by descent along the topological derivative (Keeling 2010, algorithm 2)."""

import numpy as np

from mrflow.algorithms.joint.fractions import from_labels
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.joint.topological import find_levels
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Mask, Positive, Share, Spacing, Volume


def segment_topological(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    gamma: Share = 0.5,
    tolerance: Positive = 1e-3,
    tail: Tail = 0.005,
    restart: bool = True,
) -> Segmentation:
    """Three grey levels that no transfer of a voxel can improve.

    Parameters
    ----------
    image
        The scan, 2-D or 3-D, free of bias and best denoised: the method sees only intensities.
    mask
        The brain.
    spacing
        The voxel size in mm; the result does not depend on it.
    gamma
        A voxel changes level once its topological derivative is this share of the steepest.
    tolerance
        Stop when the derivatives' norm has fallen to this share of its largest value.
    tail
        Clip this share of the darkest and of the brightest voxels, so that vessels do not claim a level.
    restart
        Also descend from three levels of equal size, and keep the lower cost. The paper has one start.

    Returns
    -------
    Segmentation
        Three classes, from dark to bright.

    References
    ----------
    Keeling, Hintermüller, Knoll, Kraft and Laurain (2010), A total variation based approach to correcting
    surface coil magnetic resonance images.

    Examples
    --------
    >>> image = np.float32([[38, 42, 99], [101, 148, 152]])
    >>> segment_topological(image, image > 0, spacing=(1.0, 1.0)).labels.tolist()
    [[1, 1, 2], [2, 3, 3]]
    """
    labels = np.zeros(mask.shape, np.uint8)
    found, _ = find_levels(image[mask], 3, gamma=gamma, tolerance=tolerance, tail=tail, restart=restart)
    labels[mask] = found + 1
    return from_labels(image, mask, labels)
