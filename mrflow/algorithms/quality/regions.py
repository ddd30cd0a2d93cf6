"""The regions around the brain: zero fill, head and air."""

import numpy as np

from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Mask, Spacing, Volume

# Where the head starts, between the level of the air and that of the brain.
_SKIN_LEVEL = 0.3
# Enough to even out noise, and little enough to keep the scalp.
_SKIN_BLUR_MM = 2.0
# Even a tight field of view has this much air outside the brain.
_AIR_PERCENTILE = 10
# Of the mean intensity: far above rounding errors, and below any noise.
_ROUNDING_SHARE = 1e-3


def nonzero(image: Volume) -> Mask:
    """The voxels that hold more than the rounding errors which resampling leaves in place of zeros."""
    size = np.abs(image)
    return size > _ROUNDING_SHARE * size.mean()


def zero_fill(image: Volume, steps: int = 1) -> Mask:
    """Solid blocks of zeros, as defacing, padding and stripping leave. Noise gives only scattered ones.

    Parameters
    ----------
    image
        The scan.
    steps
        A block is more than twice this many voxels wide.

    Returns
    -------
    ndarray of bool
    """
    return grow(~grow(nonzero(image), steps), steps)


def find_head(image: Volume, brain: Mask, fill: Mask, *, spacing: Spacing) -> Mask:
    """The head with its skull and cavities: what has tissue on both sides along at least two axes.

    Parameters
    ----------
    image
        The corrected scan.
    brain, fill
        The brain mask, and the result of `zero_fill`.
    spacing
        The voxel size in mm.

    Returns
    -------
    ndarray of bool
    """
    smooth = blur(image, _SKIN_BLUR_MM, spacing)
    sparse = (slice(None, None, 2),) * image.ndim
    outside = smooth[sparse][~(brain | fill)[sparse]]
    air = np.percentile(outside, _AIR_PERCENTILE) if outside.size else 0.0
    tissue = brain | (smooth > air + _SKIN_LEVEL * (np.median(image[brain]) - air))
    return enclosed_by(tissue, axes=2)


def enclosed_by(tissue: Mask, *, axes: int) -> Mask:
    """The voxels that have tissue on both sides along at least so many axes."""
    enclosed = np.zeros(tissue.shape, np.uint8)
    for axis, length in enumerate(tissue.shape):
        first = tissue.argmax(axis, keepdims=True).astype(np.int16)
        end = (length - np.flip(tissue, axis).argmax(axis, keepdims=True)) * tissue.any(axis, keepdims=True)
        index = np.arange(length, dtype=np.int16).reshape(
            [-1 if a == axis else 1 for a in range(tissue.ndim)]
        )
        enclosed += (index >= first) & (index < end.astype(np.int16))
    return enclosed >= axes
