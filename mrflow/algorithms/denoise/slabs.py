"""Running a local filter on overlapping slabs, so that its memory does not grow with the head."""

from collections.abc import Callable
from itertools import pairwise
from math import ceil

import numpy as np

from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.types import Volume

# Fixed, so that the result does not depend on the number of threads.
_MOST_PLANES = 48


def filter_in_slabs(
    smooth: Callable[[slice], Volume], shape: tuple[int, ...], reach: int, *, threads: bool = False
) -> Volume:
    """Join the results of `smooth` on slabs of the first axis, each widened by `reach` planes.

    `threads` runs several slabs at once, for a filter that has no threads of its own.
    """
    result, count = np.empty(shape, np.float32), ceil(shape[0] / _MOST_PLANES)

    def fill(ends: tuple[int, int]) -> None:
        start, stop = ends
        first = max(start - reach, 0)
        result[start:stop] = smooth(slice(first, stop + reach))[start - first : stop - first]

    slabs = list(pairwise(shape[0] * n // count for n in range(count + 1)))
    if threads:
        map_threads(fill, slabs)
    else:
        for slab in slabs:
            fill(slab)
    return result
