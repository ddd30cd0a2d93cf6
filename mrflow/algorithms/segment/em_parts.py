"""Segmentation by a vote among mixtures fitted to sub-volumes (Azzouz 2021)."""

import warnings

from mrflow.algorithms.joint.fractions import from_labels
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.joint.vote import vote_by_parts
from mrflow.algorithms.numerics.grid import bounding_box, crop, uncrop
from mrflow.algorithms.types import Count, Mask, Natural, Positive, Spacing, Volume
from mrflow.errors import MrflowWarning

_MOST_UNVOTED = 0.1


def segment_em_parts(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    parts: Count = 200,
    part_size: Positive = 60.0,
    partial_volume: bool = True,
    seed: Natural = 0,
) -> Segmentation:
    """Segment by a majority vote among Gaussian mixtures fitted to random sub-volumes.

    A bias field changes little within a sub-volume, so the labels withstand one that was left in the image.

    Parameters
    ----------
    image
        The scan, 2-D or 3-D.
    mask
        The brain.
    spacing
        The voxel size in mm.
    parts
        How many sub-volumes vote.
    part_size
        The side of a sub-volume in mm.
    partial_volume
        Add two components to each mixture for the voxels that hold two tissues. The paper has none.
    seed
        Picks the sub-volumes.

    Returns
    -------
    Segmentation
        Three classes, from dark to bright.

    References
    ----------
    Azzouz and Mazouzi (2021), A hyper-surface-based modeling and correction of bias field in MR images.

    Examples
    --------
    >>> import numpy as np
    >>> stripes = np.tile(np.float32([40, 100, 150]), (60, 20))
    >>> segment_em_parts(stripes, stripes > 0, spacing=(2.0, 2.0)).labels[0, :6].tolist()
    [1, 2, 3, 1, 2, 3]
    """
    box = bounding_box(mask)
    vote = vote_by_parts(
        crop(image, box),
        crop(mask, box),
        spacing,
        parts=parts,
        part_size=part_size,
        partial_volume=partial_volume,
        seed=seed,
    )
    if vote.unvoted > _MOST_UNVOTED:
        warnings.warn(
            f"{vote.unvoted:.0%} of the brain lies in no sub-volume with three classes, and was labelled by "
            "one mixture for the whole brain. Raise `parts` or `part_size` under [segment.em-parts].",
            MrflowWarning,
            stacklevel=2,
        )
    return from_labels(image, mask, uncrop(vote.labels, box, mask.shape))
