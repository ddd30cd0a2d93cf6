"""A later visit with a known loss of volume, for benchmarks, tests and the demo."""

import numpy as np
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import distance_to
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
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
        Nothing moves that is further than this from the region, as it was or as it becomes.

    Returns
    -------
    ndarray
        The scan, interpolated by cubic splines. Its noise is the same: add noise for a true rescan.
    """
    grid, centre = Grid.of(image.shape, spacing), np.argwhere(region).mean(0) * spacing
    scale = (1 - loss) ** (-1 / 3)
    scaling = np.diag([scale, scale, scale, 1])
    scaling[:3, 3] = (1 - scale) * centre
    # The far ends of a long, thin region move out of its old place, and must be scaled in full there too.
    swept = region | (warp(region.astype(np.float32), grid, grid, scaling) > 0.5)
    growth = ramp(distance_to(swept, spacing, reach_mm), reach_mm, min(spacing)) * np.float32(scale - 1)
    positions = np.meshgrid(*grid.axes, indexing="ij", sparse=True)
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
