"""Registering a brain to a standard template, in world coordinates."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid
from mrflow.algorithms.numerics.kmeans import kmeans
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.correlation import match
from mrflow.algorithms.registration.diffeomorphic import Level, coarsened, register
from mrflow.algorithms.registration.fields import unfold
from mrflow.algorithms.registration.fit import TemplateFit, fit_template, refine_in_mask
from mrflow.algorithms.registration.resample import mapped_corners, resample, voxel_sizes
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine, index_grid
from mrflow.algorithms.types import Contrast, Mask, Volume
from mrflow.errors import MethodError, MrflowWarning

INVERSE_MM = 1.5
"""The voxel size of the inverse field. On the forward field's 2 mm it would miss narrow sulci by 0.5 mm."""

# Gyri are found best with a narrow window and little smoothing, after a smooth fit of lobes and ventricles.
_FINE: dict[str, Any] = {"window_cells": 1.0, "momentum": 0.3, "damping": 1.0}
_SCHEDULE = (
    Level(2.0, 12, 2.5, 1.5, **_FINE),
    Level(1.4, 12, 1.8, 1.0, **_FINE),
    Level(1.0, 6, 1.5, 0.8, **_FINE),
)
# No tissue is squeezed to less than this share of its volume, which keeps the inverse exact.
_LEAST_JACOBIAN = 0.1
_TEMPLATE_MM = 1.0
# Empty room around both brains, in which their outlines are compared.
_MARGIN_MM = 6.0
# The field reaches this far beyond the brain's box, so that its inverse is known wherever the brain goes.
_FIELD_MARGIN_MM = 16.0
# In a T1w brain this percentile is pure white matter, which every image gets as its unit.
_WHITE_PERCENTILE = 90
# Vessels, contrast agent and fat are cut off at this multiple of it.
_BRIGHTEST = 1.25
# CSF is about this share of GM in a T1w image. What is darker, or outside the mask, is raised to that level,
# so that it matters little how much CSF a mask takes in.
_CSF_TO_GM = 0.4
# GM, WM and CSF in each contrast, as shares of the brightest.
_LEVELS = {
    "T1w": (0.75, 1.0, 0.3),
    "T2w": (0.45, 0.3, 1.0),
    "PDw": (0.95, 0.75, 1.0),
    "FLAIR": (1.0, 0.8, 0.2),
}
# Tissue next to a lesion is seldom normal, and no tracing is exact.
_LESION_MARGIN_MM = 2.0
_FILL_SIGMA_MM = 3.0
# The starting warp is dropped where under 70 % of a 6 mm neighbourhood is healthy, and kept from 95 %.
_BRIDGE_SIGMA_MM, _TRUSTED_SHARES = 6.0, (0.7, 0.95)
# A template whose brain has this Dice with the built-in one's is in MNI coordinates.
_SAME_PLACE_DICE = 0.9

# The similarity is taken on 2 mm voxels, away from the outline, which any two masks share.
_CHECK_MM, _CHECK_DEPTH_MM = 2.0, 6.0
# Real heads reach a similarity of 0.76 to 0.87; one that starts 20 degrees off 0.68, and back to front 0.60.
_LEAST_SIMILARITY = 0.72
# Against a template in another contrast's intensities, a real FLAIR reaches 0.63 and a wrong image 0.37.
_LEAST_SIMILARITY_ACROSS_CONTRASTS = 0.5
# The CSF around a shrunken brain lowers the overlap.
_LEAST_OVERLAP = 0.85


@dataclass(frozen=True)
class Registration:
    """A brain's registration to a template.

    Attributes
    ----------
    transform
        The mapping from the template's world coordinates to the scan's, with its inverse.
    similarity
        The mean local correlation of the two brains away from their outlines: 0 for none, 1 for perfect.
    overlap
        The Dice coefficient of the two brain masks, within the scan's field of view.
    """

    transform: Diffeomorphism
    similarity: float
    overlap: float


@dataclass(frozen=True)
class _Brain:
    image: Volume
    mask: Volume
    grid: Grid
    weight: Volume | None = None
    grey: Volume | None = None


def register_to_template(
    image: Volume,
    mask: Mask,
    *,
    affine: NDArray,
    template: Volume,
    template_mask: Mask,
    template_affine: NDArray,
    atlas: Atlas,
    contrast: Contrast = "T1w",
    fit: TemplateFit | None = None,
    fractions: Sequence[Volume] | Volume | None = None,
    lesion: Mask | None = None,
) -> Registration:
    """Register a brain to a T1-weighted template: an affine fit, then a diffeomorphic one down to 1 mm.

    Parameters
    ----------
    image, mask
        The bias-corrected scan and its brain, with axes that run right, anterior and superior.
    affine
        The matrix from their voxel indices to world coordinates in mm.
    template, template_mask, template_affine
        The same for the template, which may have a skull.
    atlas
        The built-in template's maps, from `mrflow.io.load_atlas`. They give the first alignment.
    contrast
        The scan's weighting.
    fit
        The skull strip's fit of `atlas`. Without it, one is made.
    fractions
        The maps of GM, WM and CSF. They improve the fit of the cortex, and a scan that is not
        T1-weighted is registered by them alone.
    lesion
        Voxels to leave out. The warp inside them follows the tissue around.

    Returns
    -------
    Registration
        The transform, which does not fold, and how well it fits. A poor fit gives a `MrflowWarning`.

    References
    ----------
    Avants et al. (2008), for local correlation; Vercauteren et al. (2009), for composing smoothed steps;
    Brett et al. (2001), for leaving out lesions.
    """
    spacing = voxel_sizes(affine)
    if fit is None:
        where: dict[str, Any] = {"spacing": spacing, "atlas": atlas, "contrast": contrast}
        fit = refine_in_mask(fit_template(image * mask, **where), image, mask, **where)
    if fractions is not None and contrast != "T1w":
        gm, wm, csf = _LEVELS["T1w"]
        image, contrast = gm * fractions[0] + wm * fractions[1] + csf * fractions[2], "T1w"
    moving = _scan_brain(image, mask, spacing, lesion, None if fractions is None else fractions[0])
    fixed = _template_brain(template, template_mask, template_affine)
    start = _from_template(fit.diffeomorphism(atlas), fixed, atlas)
    model = _t1w_channels(fixed) if contrast == "T1w" else _as_contrast(fixed, contrast)
    channels = _t1w_channels(moving) if contrast == "T1w" else moving.image[None]
    if moving.weight is not None:
        # Coarse levels would see the edge of a hole.
        channels = _filled(channels, moving.weight, moving.grid, _FILL_SIGMA_MM)
        start = _bridged(start, moving.weight, moving.grid)
    found = register(
        model,
        channels,
        fixed_grid=fixed.grid,
        moving_grid=moving.grid,
        start=start,
        moving_weight=moving.weight,
        schedule=_SCHEDULE,
    )
    similarity, overlap = _check(found, fixed, moving, contrast)
    to_world = affine @ np.diag([*np.reciprocal(spacing), 1]) @ found.affine
    field = _extended(found, mapped_corners(template_affine, index_grid(template.shape).corners))
    return Registration(Diffeomorphism(to_world, *field, INVERSE_MM), similarity, overlap)


def _scaled(image: Volume, mask: Mask) -> Volume:
    every = (slice(None, None, 2),) * 3
    white = np.percentile(image[every][mask[every]], _WHITE_PERCENTILE) if mask[every].any() else 0
    if not white > 0:
        raise MethodError("There is no signal inside a brain mask. Check the scan's and the template's.")
    return np.clip(image * np.float32(1 / white), 0, _BRIGHTEST) * mask


def _template_brain(template: Volume, mask: Mask, affine: NDArray) -> _Brain:
    """The template's brain on 1 mm voxels along the world's axes. Those that are so already are kept."""
    box = bounding_box(mask, round(_MARGIN_MM / min(voxel_sizes(affine))))
    low, high = mapped_corners(affine, index_grid(mask.shape)[box].corners)
    shape = tuple(2 * round(length / (2 * _TEMPLATE_MM)) for length in high - low)
    grid = Grid(tuple((low + _TEMPLATE_MM / 2).tolist()), (_TEMPLATE_MM,) * 3, shape)
    both = [_scaled(template[box], mask[box]), mask[box]]
    image, inside = resample(both, affine @ index_grid(mask.shape)[box].affine, grid.affine, shape)
    return _Brain(image, inside, grid)


def _scan_brain(
    image: Volume, mask: Mask, spacing: tuple[float, ...], lesion: Mask | None, grey: Volume | None
) -> _Brain:
    """The scan's brain with a margin. A lesion has no weight, nor has what the field of view cuts off."""
    box = bounding_box(mask)
    margins = [(round(_MARGIN_MM / h) + 1,) * 2 for h in spacing]
    origin = tuple((part.start - n) * h for part, (n, _), h in zip(box, margins, spacing, strict=True))
    brain = crop(mask, box)
    grid = Grid(origin, spacing, tuple(n + sum(both) for n, both in zip(brain.shape, margins, strict=True)))

    def working(values: NDArray, **padding: Any) -> tuple[Volume, Grid]:
        return coarsened(np.pad(values, margins, **padding), grid, _TEMPLATE_MM)

    healthy, weight = brain if lesion is None else brain & ~lesion[box], None
    is_cut = [(part.start == 0, part.stop == n) for part, n in zip(box, mask.shape, strict=True)]
    if lesion is not None or np.any(is_cut):
        used = np.ones_like(brain)
        if lesion is not None:
            used = ~dilate(lesion[box], max(_LESION_MARGIN_MM, *spacing), spacing)
        weight = working(used, constant_values=np.logical_not(is_cut))[0]
    scaled, kept = working(_scaled(image[box], healthy))
    return _Brain(scaled, working(brain)[0], kept, weight, None if grey is None else working(grey[box])[0])


def _from_template(fit: Diffeomorphism, template: _Brain, atlas: Atlas) -> Diffeomorphism:
    """The built-in template's fit, as a start from the coordinates of another, which need not be MNI's."""
    every = (slice(None, None, 2),) * 3
    built_in = regrid(atlas.outline, atlas.grid, template.grid[every]) < 0
    if _dice(built_in, template.mask[every] > 0.5) >= _SAME_PLACE_DICE:
        return fit
    from_mni = fit_template(template.image, spacing=template.grid.spacing, atlas=atlas).affine
    from_mni[:3, 3] += template.grid.origin
    to_mni, grid = np.linalg.inv(from_mni), Grid.spanning(template.grid.corners, fit.grid.spacing[0])
    displacement = apply_affine(from_mni[:3, :3], warp(fit.displacement, fit.grid, grid, to_mni))
    return Diffeomorphism(fit.affine @ to_mni, displacement, grid)


def _t1w_levels(image: Volume) -> tuple[float, float, float]:
    """CSF, GM and WM in a scaled T1w brain."""
    sample = image[::2, ::2, ::2]
    grey = float(kmeans(sample[sample > 0], 3)[1])
    return _CSF_TO_GM * grey, grey, 1.0


def _t1w_channels(brain: _Brain) -> Volume:
    """The image and its grey matter. The second weighs the cortex's inner edge as much as its outer one."""
    csf, gm, wm = _t1w_levels(brain.image)
    grey = brain.grey
    if grey is None:
        grey = np.minimum(ramp(brain.image, csf, gm), ramp(brain.image, wm, gm))
    return np.stack([np.maximum(brain.image, csf), grey], dtype=np.float32)


def _filled(channels: Volume, weight: Volume, grid: Grid, sigma_mm: float) -> Volume:
    """Replace what has no weight by the mean nearby."""
    coarse = Grid.spanning(grid.corners, sigma_mm)
    sums = regrid(np.concatenate([channels * weight, weight[None]]), grid, coarse)
    # Deep in a large hole, only the small share of the whole image's mean is left.
    sums = blur(sums, sigma_mm, coarse.spacing) + 1e-3 * sums.mean((1, 2, 3), keepdims=True)
    return channels * weight + (1 - weight) * regrid(sums[:-1] / sums[-1], coarse, grid)


def _bridged(start: Diffeomorphism, weight: Volume, grid: Grid) -> Diffeomorphism:
    """The skull strip's warp, which has seen any lesion, interpolated across it from farther away."""
    seen = warp(weight, grid, start.grid, start.affine, start.displacement)
    trusted = ramp(blur(seen, _BRIDGE_SIGMA_MM, start.grid.spacing), *_TRUSTED_SHARES)
    return replace(start, displacement=_filled(start.displacement, trusted, start.grid, _BRIDGE_SIGMA_MM))


def _as_contrast(template: _Brain, contrast: Contrast) -> Volume:
    gm, wm, csf = _LEVELS[contrast]
    return np.interp(template.image, [0, *_t1w_levels(template.image)], [0, csf, gm, wm]).astype(np.float32)


def _dice(one: NDArray, other: NDArray) -> float:
    return float(2 * np.count_nonzero(one & other) / max(int(one.sum() + other.sum()), 1))


def _check(found: Diffeomorphism, fixed: _Brain, moving: _Brain, contrast: Contrast) -> tuple[float, float]:
    """The similarity and the overlap, with a warning if either is that of a failed registration."""
    grid, coarse = (Grid.spanning(brain.grid.corners, _CHECK_MM) for brain in (fixed, moving))
    maps = [moving.image, moving.mask, moving.weight]
    stack = np.stack(
        [np.ones(coarse.shape, np.float32) if m is None else regrid(m, moving.grid, coarse) for m in maps]
    )
    image, mask, weight = warp(
        stack, coarse, grid, found.affine, regrid(found.displacement, found.grid, grid)
    )
    brain, seen = regrid(fixed.mask, fixed.grid, grid) > 0.5, weight > 0.5
    weight *= erode(brain, _CHECK_DEPTH_MM, grid.spacing)
    expected = fixed.image if contrast == "T1w" else _as_contrast(fixed, contrast)
    similarity = match(regrid(expected, fixed.grid, grid), image, weight, grid, trace_only=True).similarity
    overlap = _dice(brain & seen, (mask > 0.5) & seen)
    least = _LEAST_SIMILARITY if contrast == "T1w" else _LEAST_SIMILARITY_ACROSS_CONTRASTS
    if not (similarity >= least and overlap >= _LEAST_OVERLAP):
        warnings.warn(
            f"The registration may have failed: the similarity to the template is {similarity:.2f} and the "
            f"overlap of the brain masks {overlap:.2f}, where at least {least} and "
            f"{_LEAST_OVERLAP} are expected. Look at the scan in standard space, and at its brain mask.",
            MrflowWarning,
            stacklevel=3,
        )
    return similarity, overlap


def _extended(found: Diffeomorphism, field_of_view: NDArray) -> tuple[Volume, Grid]:
    """The field continued over the template's whole grid: ITK takes it to be zero beyond its own."""
    grid = found.grid
    low = np.minimum(field_of_view[0] - grid.spacing, grid.corners[0] - _FIELD_MARGIN_MM)
    high = np.maximum(field_of_view[1] + grid.spacing, grid.corners[1] + _FIELD_MARGIN_MM)
    added = np.ceil(np.array([grid.corners[0] - low, high - grid.corners[1]]) / grid.spacing).astype(int)
    displacement = np.pad(found.displacement, [(0, 0), *added.T], mode="edge")
    grid = Grid(tuple((grid.origin - added[0] * grid.spacing).tolist()), grid.spacing, displacement.shape[1:])
    return unfold(displacement, grid, _LEAST_JACOBIAN), grid
