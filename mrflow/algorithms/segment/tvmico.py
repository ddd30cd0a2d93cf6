"""Segmentation by TVMICO, a baseline of Antonelli 2025."""

import numpy as np

from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.joint.tvmico import run_tvmico
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Count, Mask, Positive, Spacing, Volume


def segment_tvmico(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    smoothing: Positive = 1e-3,
    penalty: Positive = 5.0,
    degree: Degree = 3,
    iterations: Count = 30,
    tail: Tail = 1e-3,
) -> Segmentation:
    """Segment by MICO's model, with a cost on the area of the tissues' borders.

    Parameters
    ----------
    image
        A 2-D or 3-D image.
    mask
        The brain.
    spacing
        The voxel size in mm.
    smoothing
        The weight of the memberships' total variation (lambda), for an image scaled to [0, 1].
    penalty
        The penalty of the ADMM (gamma).
    degree
        The total degree of the field's Legendre polynomial.
    iterations
        Steps of the ADMM.
    tail
        The share of brightest voxels that are clipped.

    References
    ----------
    Antonelli, De Simone and Viola (2025), section 4.1, after Wali, Li and Zhang (2023), MRI bias field
    estimation and tissue segmentation using multiplicative intrinsic component optimization and its
    extensions.

    Examples
    --------
    >>> image = np.tile(np.float32([40, 100, 150]).repeat(2), (8, 3))
    >>> segment_tvmico(image, image > 0, spacing=(1.0, 1.0)).labels[0, :6]
    array([1, 1, 2, 2, 3, 3], dtype=uint8)
    """
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail)
    run_tvmico(model, smoothing=smoothing, penalty=penalty, iterations=iterations)
    return model.segmentation(model.memberships.argmax(0).astype(np.uint8))
