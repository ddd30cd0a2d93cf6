"""The last step of every bias method: a field known in the brain becomes one for the whole head."""

import numpy as np
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid, bounding_box, regrid
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Mask, Spacing, Volume

_GRID_MM = 4.0


def finish_field(field: Volume, mask: Mask, *, spacing: Spacing) -> Volume:
    """Scale a field to a median of 1 in the mask, and continue it smoothly and boundedly outside.

    Values outside the mask are ignored: a polynomial is free to explode there.
    """
    native, box = Grid.of(mask.shape, spacing), bounding_box(mask, 1)
    inside = mask[box]
    values = np.where(inside, field[box], 0).astype(np.float32, copy=False)
    values /= np.median(values[inside], overwrite_input=True)
    np.maximum(values, np.float32(1e-2), out=values)

    coarse = Grid.spanning(native.corners, _GRID_MM)
    near = coarse.box_around(native[box])
    total, weight = np.zeros((2, *coarse.shape), np.float32)
    total[near], weight[near] = (regrid(a, native[box], coarse[near]) for a in (values * inside, inside))
    known = weight > 1e-3 * weight.max()
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    smooth = seed = np.log(total[tuple(nearest)] / weight[tuple(nearest)])
    for _ in range(8):
        smooth = np.where(known, seed, blur(smooth, _GRID_MM, coarse.spacing))
    whole = regrid(np.exp(smooth), coarse, native)
    np.copyto(whole[box], values, where=inside)
    return whole
