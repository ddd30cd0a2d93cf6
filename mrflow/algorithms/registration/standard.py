"""Registering a brain to a standard template, in world coordinates."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.correlation import match
from mrflow.algorithms.registration.diffeomorphic import Level, register
from mrflow.algorithms.registration.fields import unfold
from mrflow.algorithms.registration.fit import TemplateFit, fit_template
from mrflow.algorithms.registration.resample import index_grid, resample, voxel_sizes
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Contrast, Mask, Volume
from mrflow.errors import MethodError, MrflowWarning

_SCHEDULE = (
    Level(3.0, 15, 6.0, 2.5, window_cells=1.0, momentum=0.5),
    Level(2.0, 15, 4.0, 1.8, window_cells=1.0, momentum=0.5),
    Level(1.0, 10, 3.0, 1.2, window_cells=1.0, momentum=0.5),
)
_TEMPLATE_MM = 1.0
# Empty room around both brains, in which their outlines are compared.
_MARGIN_MM = 6.0
# The field reaches this far beyond the brain's box, so that its inverse is known wherever the brain goes.
_FIELD_MARGIN_MM = 16.0
# In a T1w brain this percentile is white matter, which both images get as their unit.
_WHITE_PERCENTILE = 80
# Vessels, contrast agent and fat are cut off at this multiple of it.
_BRIGHTEST = 1.3
# GM, WM and CSF in a T1w template, as shares of white matter.
_T1W_LEVELS = np.array([0.75, 1.0, 0.25], np.float32)
# What the template's background, CSF, GM and WM look like in the other contrasts.
_APPEARANCE = {"T2w": (0, 2.0, 0.9, 0.6), "PDw": (0, 1.05, 1.0, 0.8), "FLAIR": (0, 0.2, 1.0, 0.8)}
# Tissue next to a lesion is seldom normal, and no tracing is exact.
_LESION_MARGIN_MM = 2.0
# A template whose brain has this Dice with the built-in one's is in MNI coordinates.
_SAME_PLACE_DICE = 0.9

# The similarity is taken on 2 mm voxels, away from the outline, which any two masks share.
_CHECK_MM, _CHECK_DEPTH_MM = 2.0, 6.0
_LEAST_SIMILARITY, _LEAST_OVERLAP = 0.6, 0.9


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
    fractions: Volume | None = None,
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
        GM, WM and CSF along the first axis. A scan that is not T1-weighted is registered by them.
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
    fit = fit or fit_template(image * mask, spacing=spacing, atlas=atlas, contrast=contrast)
    by_tissue = contrast != "T1w" and fractions is not None
    if by_tissue:
        image = np.einsum("t,t...->...", _T1W_LEVELS, fractions)
    moving = _scan_brain(image, mask, spacing, lesion)
    fixed = _template_brain(template, template_mask, template_affine)
    start = fit.affine @ _to_mni(fixed, atlas)
    if contrast != "T1w" and not by_tissue:
        fixed = _Brain(_as_contrast(fixed.image, contrast), fixed.mask, fixed.grid)
    found = register(
        fixed.image,
        moving.image,
        fixed_grid=fixed.grid,
        moving_grid=moving.grid,
        start=start,
        moving_weight=moving.weight,
        schedule=_SCHEDULE,
    )
    similarity, overlap = _check(found, fixed, moving)
    to_world = affine @ np.diag([*np.reciprocal(spacing), 1])
    field_of_view = _corners(template_affine, index_grid(template.shape).corners)
    displacement, grid = _extended(found, field_of_view)
    return Registration(Diffeomorphism(to_world @ start, displacement, grid), similarity, overlap)


def _corners(affine: NDArray, box: NDArray) -> NDArray:
    """The low and the high corner, in world coordinates, of what holds a box of indices."""
    centre = affine[:3, :3] @ box.mean(0) + affine[:3, 3]
    reach = np.abs(affine[:3, :3]) @ (box[1] - box[0]) / 2
    return np.array([centre - reach, centre + reach])


def _scaled(image: Volume, mask: Mask) -> Volume:
    every = (slice(None, None, 2),) * 3
    white = np.percentile(image[every][mask[every]], _WHITE_PERCENTILE) if mask[every].any() else 0
    if not white > 0:
        raise MethodError("There is no signal inside a brain mask. Check the scan's and the template's.")
    return np.clip(image * np.float32(1 / white), 0, _BRIGHTEST) * mask


def _template_brain(template: Volume, mask: Mask, affine: NDArray) -> _Brain:
    """The template's brain on 1 mm voxels along the world's axes. Those that are so already are kept."""
    box = bounding_box(mask, round(_MARGIN_MM / min(voxel_sizes(affine))))
    low, high = _corners(affine, index_grid(mask.shape)[box].corners)
    shape = tuple(2 * round(length / (2 * _TEMPLATE_MM)) for length in high - low)
    grid = Grid(tuple((low + _TEMPLATE_MM / 2).tolist()), (_TEMPLATE_MM,) * 3, shape)
    both = np.stack([_scaled(template[box], mask[box]), mask[box]])
    image, inside = resample(both, affine @ index_grid(mask.shape)[box].affine, grid.affine, shape)
    return _Brain(image, inside, grid)


def _scan_brain(image: Volume, mask: Mask, spacing: tuple[float, ...], lesion: Mask | None) -> _Brain:
    """The scan's brain with a margin. A lesion has no weight, nor has what the field of view cuts off."""
    box = bounding_box(mask)
    margins = [(round(_MARGIN_MM / h) + 1,) * 2 for h in spacing]
    origin = tuple((part.start - n) * h for part, (n, _), h in zip(box, margins, spacing, strict=True))
    brain = crop(mask, box)
    healthy = brain if lesion is None else brain & ~lesion[box]
    scaled, weight = np.pad(_scaled(image[box], healthy), margins), None
    is_cut = [(part.start == 0, part.stop == n) for part, n in zip(box, mask.shape, strict=True)]
    if lesion is not None or np.any(is_cut):
        weight = np.pad(np.ones(brain.shape, np.float32), margins, constant_values=np.logical_not(is_cut))
    if lesion is not None:
        weight *= ~dilate(np.pad(lesion[box], margins), _LESION_MARGIN_MM, spacing)
    return _Brain(
        scaled, np.pad(brain, margins).astype(np.float32), Grid(origin, spacing, scaled.shape), weight
    )


def _to_mni(template: _Brain, atlas: Atlas) -> NDArray:
    """The affine from a template's coordinates to the built-in template's, well enough to start from."""
    grid = template.grid
    ours, theirs = (
        regrid(atlas.outline, atlas.grid, grid[::2, ::2, ::2]) < 0,
        template.mask[::2, ::2, ::2] > 0.5,
    )
    if _dice(ours, theirs) >= _SAME_PLACE_DICE:
        return np.eye(4)
    from_mni = fit_template(template.image, spacing=grid.spacing, atlas=atlas).affine
    from_mni[:3, 3] += grid.origin
    return np.linalg.inv(from_mni)


def _as_contrast(template: Volume, contrast: Contrast) -> Volume:
    return np.interp(template, [0, *np.sort(_T1W_LEVELS)], _APPEARANCE[contrast]).astype(np.float32)


def _dice(one: NDArray, other: NDArray) -> float:
    return float(2 * np.count_nonzero(one & other) / max(np.count_nonzero(one) + np.count_nonzero(other), 1))


def _check(found: Diffeomorphism, fixed: _Brain, moving: _Brain) -> tuple[float, float]:
    """The similarity and the overlap, with a warning if either is that of a failed registration."""
    grid, coarse = (Grid.spanning(brain.grid.corners, _CHECK_MM) for brain in (fixed, moving))
    maps = [moving.image, moving.mask, moving.weight]
    stack = np.stack([np.ones(coarse.shape) if m is None else regrid(m, moving.grid, coarse) for m in maps])
    image, mask, weight = warp(
        stack, coarse, grid, found.affine, regrid(found.displacement, found.grid, grid)
    )
    brain, seen = regrid(fixed.mask, fixed.grid, grid) > 0.5, weight > 0.5
    weight *= erode(brain, _CHECK_DEPTH_MM, grid.spacing)
    similarity = match(regrid(fixed.image, fixed.grid, grid), image, weight, grid, trace_only=True).similarity
    overlap = _dice(brain & seen, (mask > 0.5) & seen)
    if not (similarity >= _LEAST_SIMILARITY and overlap >= _LEAST_OVERLAP):
        warnings.warn(
            f"The registration may have failed: the similarity to the template is {similarity:.2f} and the "
            f"overlap of the brain masks {overlap:.2f}, where at least {_LEAST_SIMILARITY} and "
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
    return unfold(displacement, grid), grid
