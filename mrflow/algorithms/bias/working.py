"""The brain on a coarser grid, where a smooth field costs less to find."""

from dataclasses import dataclass

import numpy as np

from mrflow.algorithms.joint.field import finish_field
from mrflow.algorithms.numerics.grid import bounding_box, crop, uncrop
from mrflow.algorithms.numerics.separable import coarsen, resize
from mrflow.algorithms.types import Mask, Spacing, Volume
from mrflow.errors import UnusableScanError


@dataclass(frozen=True)
class WorkingBrain:
    """The mask's bounding box, with the image set to zero outside the mask."""

    image: Volume
    mask: Mask
    spacing: Spacing

    @classmethod
    def of(
        cls, image: Volume, mask: Mask, spacing: Spacing, voxel_size: float, *, average: bool
    ) -> "WorkingBrain":
        """Make voxels of about `voxel_size` mm; 0 keeps them as they are.

        Each is the mean of the mask's voxels in it, or without `average` its middle one, which has more noise
        but mixes no tissues.
        """
        box = bounding_box(mask)
        size = max(voxel_size, min(spacing))
        brain = np.where(mask[box], image[box], 0)
        share, coarse = coarsen(crop(mask, box), spacing, size)
        if average:
            total = resize(brain, share.shape)
        else:
            sizes = zip(brain.shape, share.shape, strict=True)
            middles = np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sizes))
            total, share = brain[middles], mask[box][middles].astype(np.float32)
        inside = share >= 0.5
        if not (total[inside] > 0).any():
            raise UnusableScanError(
                "The brain mask holds no positive intensities. Check the image and any supplied mask."
            )
        return cls(np.divide(total * inside, share.clip(0.5), dtype=np.float32), inside, coarse)


def restore_field(field: Volume, mask: Mask, spacing: Spacing) -> Volume:
    """Turn a field on the grid of a `WorkingBrain` into the finished field of the whole image."""
    box = bounding_box(mask)
    return finish_field(uncrop(resize(field, mask[box].shape), box, mask.shape), mask, spacing=spacing)
