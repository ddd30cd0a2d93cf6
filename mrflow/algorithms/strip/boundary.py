"""Finding the brain's outer boundary in the image, starting from the fitted template's surface.

Along a normal, and averaged over a patch wider than a sulcus, every head shows the same profile: a plateau
of brain, a fall to a dark minimum (CSF, dura, the skull's inner table), and a rise to marrow or scalp.
The end of the fall is the envelope of the cortex. Where CSF is dark the surface then moves on through
it, until the image rises to dura or sinks to bone, and it clears every gyrus that stands above the envelope.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid, regrid, uncrop
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.strip.landmarks import find_landmarks
from mrflow.algorithms.strip.profiles import (
    DEPTHS,
    FINE_DEPTHS,
    distance_through_cortex,
    distance_through_csf,
    find_brain_edge,
)
from mrflow.algorithms.strip.surface import Surface
from mrflow.algorithms.types import Contrast, Mask, Volume

# Voxel sizes for the distance map, which is smooth, and for the brain's local mean, which is smoother.
_DISTANCE_VOXEL_MM, _MEAN_VOXEL_MM = 2.0, 4.0
# The local mean is taken in a layer under the cortex: its outer and inner limits, as soft thresholds.
_LAYER_OUTER_MM, _LAYER_INNER_MM, _MEAN_SIGMA_MM = (-3.0, -5.0), (-14.0, -10.0), 8.0
# Deeper than this the darkest voxels, at this percentile, are the ventricles' CSF.
_DEEP_MM, _CSF_PERCENTILE = -12, 1.0
# Profiles are capped, relative to the local mean. Bright CSF then looks like brain, so the fall is to bone.
_CAP_FOR_DARK_CSF, _CAP_FOR_BRIGHT_CSF = 1.6, 0.8
# A point counts only if the field of view reaches this far beyond it.
_IN_VIEW_MM = 2.0
# Passes of `Surface.smooth`: for a patch wider than a sulcus, for each round of the search from coarse to
# fine, for the depth of CSF, and for single gyri.
_PATCH_PASSES, _SEARCH_PASSES, _CSF_PASSES, _GYRUS_PASSES = 2, (12, 6, 3), 3, 1
# A sinus looks like cortex, so the surface is interpolated across it and then lowered by this much.
_SINUS_DIP_MM = 1
# The template's distance map saturates at 16 mm, where no offset may reach it.
_MOST_OFFSET_MM = 12
# Coarse grids can end this far short of the field of view. Where that cuts the brain, the mask must reach it.
_SHORTFALL_MM = 4.0


def find_brain_mask(image: Volume, native: Grid, fit: TemplateFit, atlas: Atlas, contrast: Contrast) -> Mask:
    """Move the fitted template's surface to the outer edge of the brain and its CSF.

    Parameters
    ----------
    image, native
        A whole head, and its grid.
    fit, atlas
        The template's fit to the head, and its maps.
    contrast
        The image's BIDS suffix, which says whether CSF is dark.

    Returns
    -------
    The brain with the CSF around it, as one piece without cavities.
    """
    grid, coarse = (Grid.spanning(fit.grid.corners, step) for step in (_DISTANCE_VOXEL_MM, _MEAN_VOXEL_MM))
    distance, head = fit.carry(atlas.outline, atlas, grid), regrid(image, native, grid)
    surface = Surface(distance, grid)
    csf_depth, sinus, cord = find_landmarks(surface, fit)
    local_mean = local_brain_mean(head, distance, grid, coarse)
    plateau = sample_points(local_mean, coarse, surface.points)[:, None]
    dark_csf = contrast in ("T1w", "FLAIR")
    usable = surface.in_view(native, _IN_VIEW_MM) * (1 - sinus) * (1 - cord)
    offset = np.zeros(len(plateau), np.float32)

    def profiles(depths: NDArray) -> Volume:
        return surface.profiles(image, native, offset[:, None] + depths) / plateau

    def patch_profiles() -> Volume:
        cap = _CAP_FOR_DARK_CSF if dark_csf else _CAP_FOR_BRIGHT_CSF
        return surface.smooth(np.minimum(profiles(DEPTHS), cap), _PATCH_PASSES)

    for passes in _SEARCH_PASSES:
        edge, confidence = find_brain_edge(patch_profiles(), offset)
        offset = surface.smooth_robustly(offset + edge, confidence * usable, passes)
    if dark_csf:
        relative = head / regrid(local_mean, coarse, grid)
        csf = float(np.percentile(relative[distance < _DEEP_MM], _CSF_PERCENTILE))
        past_csf = surface.smooth(distance_through_csf(patch_profiles(), csf, csf_depth), _CSF_PASSES)
        past_gyri = distance_through_cortex(profiles(FINE_DEPTHS), csf) * (1 - sinus)
        # The root mean square favours the gyri that stand out furthest.
        offset += np.maximum(past_csf, np.sqrt(surface.smooth(past_gyri**2, _GYRUS_PASSES)))
    moved = distance - surface.extend(offset * (1 - cord) - _SINUS_DIP_MM * sinus, grid)
    solid = one_solid_piece(np.maximum(moved, distance - _MOST_OFFSET_MM))
    box = native.box_around(Grid.spanning(grid.corners + np.array([[-_SHORTFALL_MM], [_SHORTFALL_MM]]), 1.0))
    return uncrop(regrid(solid, grid, native[box]) < 0, box, native.shape)


def local_brain_mean(head: Volume, distance: Volume, grid: Grid, coarse: Grid) -> Volume:
    """The mean intensity of the nearby brain, on the coarse grid. Dividing by it removes the bias field."""
    layer = ramp(distance, *_LAYER_OUTER_MM) * ramp(distance, *_LAYER_INNER_MM) + np.float32(1e-6)
    sums = regrid(np.stack([head * layer, layer]), grid, coarse)
    total, weight = blur(sums, _MEAN_SIGMA_MM, coarse.spacing)
    return np.maximum(total / weight, 1e-3 * total.sum() / weight.sum())


def one_solid_piece(distance: Volume) -> Volume:
    """Remove the islands from a signed distance map, and then its cavities, in place."""
    for sign in (1, -1):
        pieces, count = ndimage.label(np.pad(distance, 1, constant_values=1) * sign < 0)
        if count > 1:
            largest = np.bincount(pieces.ravel())[1:].argmax() + 1
            stray = (pieces > 0) & (pieces != largest)
            distance[stray[1:-1, 1:-1, 1:-1]] = sign
    return distance
