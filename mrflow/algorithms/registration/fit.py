"""Fitting the template to one scan: coarsely to the whole head, then closely inside a mask."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.numerics.morphology import local_maximum, open_grey
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.affine import TemplateLevel, brain_grid, refine_affine
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.correlation import cells_of
from mrflow.algorithms.registration.diffeomorphic import Level, descend
from mrflow.algorithms.registration.fields import invert, unfold
from mrflow.algorithms.registration.search import (
    BRAIN_CENTRE,
    BRIGHTEST_BRAIN,
    normalise_locally,
    starting_poses,
)
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine
from mrflow.algorithms.types import Contrast, Mask, Spacing, Volume

# The scan is averaged to this voxel size first; the atlas has no finer detail.
_HEAD_MM = 2.0
# Room around the brain: after the rough placement, and after the affine fit.
_ROUGH_MARGIN_MM, _MARGIN_MM = 20.0, 14.0

# The rough placement works on 4 mm voxels, after an opening that removes scalp up to 8 mm thick.
_PLACEMENT_MM, _SCALP_OPENING_MM = 4.0, 4.0
_POSES_TRIED, _WIDE_POSES_TRIED = 3, 12
# From outside the template can lock onto the scalp, and from inside onto the white matter's edge.
_START_SIZES = (0.9, 1.03)
# The affine fits in turn: voxel size in mm, and iterations.
_ROUGH_AFFINE, _MIDDLE_AFFINE, _FINE_AFFINE = (7.0, 10), (4.5, 10), (3.5, 5)

# With the scalp in view the warp must be very smooth, or it leaks into fat; inside a mask it may follow
# ventricles and gyri.
_HEAD_SCHEDULE = (Level(4.5, 8, 10.5, 7.0), Level(3.0, 4, 7.5, 5.0))
_MASKED_SCHEDULE = (Level(4.0, 10, 8.0, 3.5), Level(2.5, 8, 5.0, 2.5))
# How far beyond the template's brain the images are compared. A fit that is too small must see a mask's edge.
_HEAD_RIM_MM, _MASKED_RIM_MM = 2.0, 8.0
# A little darker than the template's surroundings, a mask's edge draws the fit without outshining the cortex.
_OUTSIDE_MASK = np.float32(2 / 3)
# The similarity leaves out the brain's edge, which any round object has.
_SIMILARITY_MM, _SIMILARITY_RIM_MM = 3.0, -7.0

# Brightness is matched in a window of 12 mm sigma on 6 mm voxels, from 4 to 9 mm below the brain's surface.
_GAIN_VOXEL_MM, _GAIN_SIGMA_MM, _GAIN_DEPTHS_MM = 6.0, 12.0, (-4.0, -9.0)
# In a T1w image, what is 1.25 to 1.6 times the template's white is fat, and loses up to 80 % of its signal.
_FAT_RATIOS, _FAT_DIMMING = (1.25, 1.6), np.float32(0.8)

# On a target finer than this, resampling at the atlas's voxel size and then axis by axis is much the cheaper.
_FINE_TARGET_MM = 1.6
# The brain's volume counts the 6 mm around its outline in part, as the displacement's grid is coarse.
_SOFT_EDGE_MM = 3.0


@dataclass(frozen=True)
class TemplateFit:
    """Where the template lies in a scan. A voxel's position in the scan is its index times the spacing.

    Attributes
    ----------
    affine
        The 4 x 4 matrix from MNI coordinates to positions in the scan, in mm.
    displacement, grid
        What to add to a position in the scan, in mm, before undoing `affine`; and where it is known.
    similarity
        The mean local correlation of the coarsely fitted template with the scan, away from the brain's
        edge (which any round object has): 0 for none, 1 for perfect.
    coverage
        The share of the template's brain that lies in the scan's field of view.
    """

    affine: NDArray[np.float64]
    displacement: Volume
    grid: Grid
    similarity: float
    coverage: float

    def resample(self, maps: Volume, atlas: Atlas, target: Grid) -> Volume:
        """Bring maps from the atlas to the scan.

        Parameters
        ----------
        maps
            A map on the atlas's grid, or several along the first axis.
        atlas
            The atlas that was fitted.
        target
            A grid in the scan.

        Returns
        -------
        ndarray
            The maps on `target`, linearly interpolated.
        """
        if np.prod(target.spacing) < _FINE_TARGET_MM**3:
            coarse = Grid.spanning(target.corners + np.array([[-_HEAD_MM], [_HEAD_MM]]), _HEAD_MM)
            return regrid(self.resample(maps, atlas, coarse), coarse, target)
        displacement = regrid(self.displacement, self.grid, target)
        return warp(maps, atlas.grid, target, np.linalg.inv(self.affine), displacement)

    carry = resample
    """Another name for `resample`."""

    def diffeomorphism(self, atlas: Atlas) -> Diffeomorphism:
        """The fit as a mapping from MNI coordinates to positions in the scan, to start a finer one from."""
        grid, to_mni = Grid.spanning(atlas.grid.corners, 2 * _HEAD_MM), np.linalg.inv(self.affine)
        in_scan = warp(unfold(self.displacement, self.grid), self.grid, grid, self.affine)
        return Diffeomorphism(self.affine, invert(apply_affine(to_mni[:3, :3], in_scan), grid), grid)

    def volume(self, atlas: Atlas) -> float:
        """The size of the fitted brain, in cubic mm."""
        inside = ramp(self.resample(atlas.outline, atlas, self.grid), _SOFT_EDGE_MM, -_SOFT_EDGE_MM)
        return float(inside.sum() * np.prod(self.grid.spacing))


def fit_template(
    image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w", wide: bool = False
) -> TemplateFit:
    """Fit the template to a head or a stripped brain: a search, an affine fit and a smooth warp.

    Parameters
    ----------
    image, spacing
        The scan, with axes that run right, anterior and superior, and its voxel size in mm.
    atlas
        The template's maps.
    contrast
        The scan's weighting.
    wide
        Try more starting poses: pitches up to 60 degrees, and rolls and yaws of 25.

    Returns
    -------
    TemplateFit
        The fit, however poor: check its `similarity`.
    """
    native = Grid.of(image.shape, spacing)
    grid = Grid.spanning(native.corners, _HEAD_MM)
    head = _scale_to_median(regrid(image, native, grid))
    template = atlas.appearance(contrast)

    placed = _place(head, grid, atlas, template, wide)
    near = brain_grid(atlas, placed, grid, _HEAD_MM, _ROUGH_MARGIN_MM)
    head = regrid(head, grid, near)
    level = TemplateLevel(atlas, template, _MIDDLE_AFFINE[0])

    def fit_from(size: float) -> tuple[NDArray, float]:
        start = _resized(placed, size)
        matched = _match_brightness(head, near, atlas, contrast, start)
        return refine_affine(matched, near, level, start, _MIDDLE_AFFINE[1])

    to_mni = _best(map_threads(fit_from, _START_SIZES))

    tight = brain_grid(atlas, to_mni, near, _HEAD_MM, _MARGIN_MM)
    scan = _match_brightness(regrid(head, near, tight), tight, atlas, contrast, to_mni)
    level = TemplateLevel(atlas, template, _FINE_AFFINE[0])
    affine = np.linalg.inv(refine_affine(scan, tight, level, to_mni, _FINE_AFFINE[1])[0])
    no_displacement = np.zeros((3, *cells_of(tight).shape), np.float32)
    fit = TemplateFit(affine, no_displacement, cells_of(tight), 0.0, _coverage(atlas, affine, native))
    fit = _deform(fit, scan, tight, atlas, template, _HEAD_SCHEDULE, _HEAD_RIM_MM)
    return replace(fit, similarity=_inner_similarity(fit, scan, tight, atlas, template))


def refine_in_mask(
    fit: TemplateFit, image: Volume, mask: Mask, *, spacing: Spacing, atlas: Atlas, contrast: Contrast
) -> TemplateFit:
    """Let the fit follow the anatomy closely, now that nothing but the brain can attract it.

    Parameters
    ----------
    fit
        The result of `fit_template`.
    image, spacing, atlas, contrast
        As for `fit_template`.
    mask
        The brain mask.

    Returns
    -------
    TemplateFit
        The same fit with a finer displacement.
    """
    native, to_mni = Grid.of(image.shape, spacing), np.linalg.inv(fit.affine)
    grid = brain_grid(atlas, to_mni, native, _HEAD_MM, _MARGIN_MM)
    box = native.box_around(grid)
    brain = _scale_to_median(regrid(image[box] * mask[box], native[box], grid))
    scan = _match_brightness(brain, grid, atlas, contrast, to_mni)
    template = atlas.appearance(contrast)
    surround = template[0, 0, 0]
    scan += surround * _OUTSIDE_MASK * (1 - regrid(mask[box], native[box], grid))
    return _deform(fit, scan, grid, atlas, template, _MASKED_SCHEDULE, _MASKED_RIM_MM)


def _scale_to_median(head: Volume) -> Volume:
    """Divide by the median of the voxels above the mean, which are tissue."""
    head = np.maximum(head, 0)
    sample = head[::2, ::2, ::2]
    return head / (np.median(sample[sample >= min(sample.mean(), sample.max())]) or np.float32(1))


def _best(fits: list[tuple[NDArray, float]]) -> NDArray:
    """The matrix with the highest similarity."""
    return max(fits, key=lambda fit: fit[1])[0]


def _place(head: Volume, grid: Grid, atlas: Atlas, template: Volume, wide: bool) -> NDArray:
    """The best of the starting poses after a rough affine fit of each, with thin scalp opened away."""
    coarse = Grid.spanning(grid.corners, _PLACEMENT_MM)
    image = normalise_locally(regrid(open_grey(head, _SCALP_OPENING_MM, grid.spacing), grid, coarse), coarse)
    template = open_grey(template, _SCALP_OPENING_MM, atlas.grid.spacing)
    level = TemplateLevel(atlas, template, _ROUGH_AFFINE[0])
    poses = starting_poses(image, coarse, atlas, template, wide=wide)
    poses = poses[: _WIDE_POSES_TRIED if wide else _POSES_TRIED]
    return _best(map_threads(lambda pose: refine_affine(image, coarse, level, pose, _ROUGH_AFFINE[1]), poses))


def _resized(to_mni: NDArray, factor: float) -> NDArray:
    """The pose with the template's brain `factor` times as long in the scan."""
    about_centre = np.diag([1 / factor] * 3 + [1.0])
    about_centre[:3, 3] = BRAIN_CENTRE * (1 - 1 / factor)
    return about_centre @ to_mni


def _match_brightness(head: Volume, grid: Grid, atlas: Atlas, contrast: Contrast, to_mni: NDArray) -> Volume:
    """Give the brain the template's brightness everywhere, and darken what is too bright to be brain."""
    coarse = Grid.spanning(grid.corners, _GAIN_VOXEL_MM)
    maps = np.stack([atlas.appearance(contrast), atlas.outline])
    template, outline = warp(maps, atlas.grid, coarse, to_mni)
    inside = ramp(outline, *_GAIN_DEPTHS_MM) + np.float32(1e-6)
    both = np.stack([regrid(head, grid, coarse), template])
    seen, expected = blur(both * inside, _GAIN_SIGMA_MM, coarse.spacing)
    gain = expected / (seen + 1e-3 * expected)
    matched = head * regrid(gain, coarse, grid)
    if contrast == "T1w":
        near_fat = ramp(local_maximum(matched, _HEAD_MM, grid.spacing), *_FAT_RATIOS)
        matched *= 1 - _FAT_DIMMING * near_fat
    return np.minimum(matched, np.float32(BRIGHTEST_BRAIN))


def _deform(
    fit: TemplateFit,
    scan: Volume,
    grid: Grid,
    atlas: Atlas,
    template: Volume,
    schedule: tuple[Level, ...],
    rim_mm: float,
) -> TemplateFit:
    displacement, cells, to_mni = fit.displacement, fit.grid, np.linalg.inv(fit.affine)
    for level in schedule:
        working = Grid.spanning(grid.corners, level.voxel_mm)
        displacement, cells = regrid(displacement, cells, cells_of(working)), cells_of(working)
        moving = TemplateLevel(atlas, template, level.voxel_mm, rim_mm)
        equations = partial(_equations, moving, regrid(scan, grid, working), working, to_mni)
        displacement = descend(equations, displacement, working, level)
    return replace(fit, displacement=displacement, grid=cells)


def _equations(
    moving: TemplateLevel, scan: Volume, grid: Grid, to_mni: NDArray, displacement: Volume
) -> Volume:
    return moving.compare(scan, grid, to_mni, displacement).equations


def _inner_similarity(fit: TemplateFit, scan: Volume, grid: Grid, atlas: Atlas, template: Volume) -> float:
    working = Grid.spanning(grid.corners, _SIMILARITY_MM)
    level = TemplateLevel(atlas, template, _SIMILARITY_MM, _SIMILARITY_RIM_MM)
    displacement = regrid(fit.displacement, fit.grid, working)
    found = level.compare(regrid(scan, grid, working), working, np.linalg.inv(fit.affine), displacement)
    return found.similarity


def _coverage(atlas: Atlas, affine: NDArray, native: Grid) -> float:
    positions = atlas.brain_points @ affine[:3, :3].T + affine[:3, 3]
    low, high = native.corners
    return float(((positions >= low) & (positions <= high)).all(1).mean())
