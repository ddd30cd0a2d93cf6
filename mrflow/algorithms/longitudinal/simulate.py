"""A later visit with a known loss of volume, for benchmarks, tests and the demo."""

import numpy as np
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import distance_to
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.types import Mask, Spacing, Volume


def simulate_loss(
    image: Volume, region: Mask, *, spacing: Spacing, loss: float, reach_mm: float = 4.0
) -> Volume:
    """Shrink a region evenly towards its centre. What lies around it stretches to fill the room.

    Parameters
    ----------
    image, spacing
        A scan, and its voxel size in mm.
    region
        What shrinks, such as the brain or one hippocampus.
    loss
        The share of its volume that it loses; a negative one is growth.
    reach_mm
        Nothing moves that is further than this from the region.

    Returns
    -------
    ndarray
        The scan, interpolated by cubic splines. Its noise is the same: add noise for a true rescan.
    """
    taper = ramp(distance_to(region, spacing, reach_mm), reach_mm, min(spacing))
    centre = np.argwhere(region).mean(0) * spacing
    positions = np.meshgrid(*Grid.of(image.shape, spacing).axes, indexing="ij", sparse=True)
    growth = taper * np.float32((1 - loss) ** (-1 / 3) - 1)
    displacement = np.stack(
        [growth * (x - c).astype(np.float32) for x, c in zip(positions, centre, strict=True)]
    )
    return displace(image, displacement, spacing)


def displace(image: Volume, displacement: Volume, spacing: Spacing) -> Volume:
    """The image at each voxel's position plus a displacement in mm, by cubic splines."""
    moves, moved = displacement.any(0), image.copy()
    indices = np.argwhere(moves) + displacement[:, moves].T / spacing
    moved[moves] = ndimage.map_coordinates(image, indices.T, order=3, mode="nearest").clip(0)
    return moved
