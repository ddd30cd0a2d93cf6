"""Segmentation by globally convex four-phase active contours (Moreno 2014)."""

import numpy as np

from mrflow.algorithms.joint.fractions import from_labels
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.numerics.grid import bounding_box, crop, uncrop
from mrflow.algorithms.numerics.kmeans import kmeans
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.segment.four_phase import FourPhases
from mrflow.algorithms.types import Count, Mask, NonNegative, Positive, Spacing, Volume

# The scale on which the paper's weight and theta are given.
_WHITE = 255


def segment_convex(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    weight: Positive = 0.005,
    theta: Positive = 0.1,
    iterations: Count = 40,
    means_every: Count = 10,
    dual_steps: Count = 1,
    tolerance: NonNegative = 1e-2,
    tail: Tail = 1e-3,
) -> Segmentation:
    """Segment into the background and three tissues, as the four phases of two relaxed indicator functions.

    Parameters
    ----------
    image
        A 2-D or 3-D image without a bias field.
    mask
        The brain.
    spacing
        The voxel size in mm.
    weight
        The misfit's weight (lambda), for an image scaled to [0, 255]. Less gives smoother borders.
    theta
        How far each function's smooth copy may differ from its bounded copy. Also the step on the misfit.
    iterations
        Updates of each function.
    means_every
        The iterations between updates of the phases' intensities.
    dual_steps
        The most steps of Chambolle's dual iteration in one update.
    tolerance
        The dual iteration stops when it moves less than this everywhere.
    tail
        The share of darkest and of brightest voxels that are clipped.

    References
    ----------
    Moreno, Prasath, Proenca and Palaniappan (2014), Fast and globally convex multiphase active contours for
    brain MRI segmentation.

    Examples
    --------
    >>> image = np.tile(np.float32([0, 40, 100, 150]).repeat(2), (8, 1))
    >>> segment_convex(image, image > 0, spacing=(1.0, 1.0)).labels[0]
    array([0, 0, 1, 1, 2, 2, 3, 3], dtype=uint8)
    """
    box = bounding_box(mask, margin=1)
    brain, inside = crop(image, box), crop(mask, box)
    values = brain[inside]
    centres = kmeans(values, 3, tail=tail)
    low, high = np.quantile(values, [tail, 1 - tail]).tolist()
    black = min(low, 0.0)
    means = _WHITE * (centres - black) / (high - black)
    # The background mirrors the darkest tissue about black, so that it takes no dark voxels from the brain.
    scaled = np.where(inside, _WHITE * ramp(brain, black, high), np.float32(-means[0]))
    solver = FourPhases(scaled, np.append(-means[0], means), spacing=spacing, weight=weight, theta=theta)
    phases = solver.run(
        iterations=iterations, means_every=means_every, dual_steps=dual_steps, tolerance=tolerance
    )
    return from_labels(image, mask, uncrop(np.maximum(phases, 1), box, mask.shape))
