"""Region growing without a limit of distance, by one region or by several that compete."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.kernel import kernel
from mrflow.algorithms.numerics.morphology import grow
from mrflow.algorithms.types import Labels, Mask


@kernel
def _breadth_first(owners: Labels, open_to: Labels, strides: NDArray, queue: NDArray, end: int) -> None:
    head = 0
    while head < end:
        voxel = queue[head]
        head += 1
        for stride in strides:
            if open_to[voxel + stride] & owners[voxel] and not owners[voxel + stride]:
                owners[voxel + stride], queue[end] = owners[voxel], voxel + stride
                end += 1


def flood(regions: Sequence[tuple[Mask, Mask]]) -> list[Mask]:
    """Grow regions from face to face, all a voxel at a time, until they meet or can go no further.

    Parameters
    ----------
    regions
        For each of up to 8, its seeds and the voxels that it may enter. In a tie the earlier one wins.

    Returns
    -------
    Each region's voxels.
    """
    # A border that is open to none spares the kernel any test of bounds.
    owners, open_to = np.zeros((2, *(n + 2 for n in regions[0][0].shape)), np.uint8)
    inner, bits = (slice(1, -1),) * owners.ndim, [np.uint8(1 << n) for n in range(len(regions))]
    for bit, (seeds, allowed) in zip(bits, regions, strict=True):
        owners[inner] |= (seeds & (owners[inner] == 0)) * bit
        open_to[inner] |= allowed * bit
    # Only the seeds beside a free voxel have anything to do.
    open_to *= owners == 0
    edge = np.flatnonzero(grow(open_to > 0) & (owners > 0))
    starts = edge[np.argsort(owners.ravel()[edge], kind="stable")]
    queue = np.empty(len(starts) + np.count_nonzero(open_to), np.intp)
    queue[: len(starts)] = starts
    strides = np.outer((-1, 1), owners.strides).ravel()
    _breadth_first(owners.ravel(), open_to.ravel(), strides, queue, len(starts))
    return [owners[inner] == bit for bit in bits]
