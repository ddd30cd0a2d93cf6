"""The default segmentation: a partial-volume model of the intensities, told the anatomy by the template.

Intensities are put on a scale where CSF is 0 and white matter 1, whatever the contrast. A voxel is a
mixture of the two tissues whose levels it lies between. The template never decides between CSF and
tissue by itself: it says where to measure the levels, and which mixtures can occur where.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid, uncrop
from mrflow.algorithms.numerics.kernel import run_slabs
from mrflow.algorithms.numerics.morphology import (
    distance_to,
    erode,
    grow_within,
    local_maximum,
    local_minimum,
)
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration import regions
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.segment.levels import drift, pure_levels
from mrflow.algorithms.segment.unmix import unmix_planes
from mrflow.algorithms.types import Box, Contrast, Mask, Spacing, Volume
from mrflow.errors import MethodError, MrflowWarning, UnusableScanError

_SAMPLE_MM = 2.0
# Half the width of CSF that is wider than a sulcus.
_WIDE_CSF_MM = 3.0
# Grey matter's place on the scale, below which CSF looks like it; and the most that tissue reaches.
_LEAST_GREY, _MOST_TISSUE = 0.15, 1.35
# Half the thickness of a membrane or a vessel, and how far cortex may lie from its own core, in mm.
_THIN_MM, _REGROW_MM = 1.5, 3.0
_SURROUND_MM = 2.0


class _Anatomy(NamedTuple):
    """The template's maps in the scan."""

    gm: Volume
    wm: Volume
    csf: Volume
    outline: Volume
    nuclei: Volume
    stem: Volume
    cerebellum: Volume
    without_grey: Volume
    near_white: Volume


def segment_anatomical(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    atlas: Atlas,
    fit: TemplateFit,
    contrast: Contrast = "T1w",
    deep_grey: bool = True,
    remove_membranes: bool = True,
) -> Segmentation:
    """Find the fractions of GM, WM and CSF, in that order.

    Parameters
    ----------
    image
        A bias-corrected, denoised 3-D image, with axes that run right, anterior and superior.
    mask
        The brain, with or without the CSF around it.
    spacing
        Voxel size in mm.
    atlas, fit
        The template, and its fit to this image.
    contrast
        The image's BIDS suffix. FLAIR is refused.
    deep_grey
        Count the tissue of thalamus, putamen and pallidum as GM, however bright it is.
    remove_membranes
        Count dura and vessels with CSF.

    References
    ----------
    Fonov et al. (2011), for the template.

    Examples
    --------
    >>> from mrflow.algorithms import adopt_mask, dice, make_phantom
    >>> from mrflow.io import load_atlas, load_template
    >>> head, atlas = make_phantom(load_template(), spacing=3.0), load_atlas()
    >>> fit = adopt_mask(head.image, mask=head.mask, spacing=head.spacing, atlas=atlas).fit
    >>> found = segment_anatomical(head.clean, head.mask, spacing=head.spacing, atlas=atlas, fit=fit)
    >>> dice(found.labels == 2, head.labels == 2) > 0.9
    True
    """
    if contrast == "FLAIR":
        raise MethodError("FLAIR shows too little between grey and white matter to segment. Use a T1w scan.")
    box = bounding_box(mask, 1)
    values, inside, grid = crop(image, box), crop(mask, box), Grid.of(image.shape, spacing)[box]
    if min(grid.shape) < 5:
        raise UnusableScanError("The brain mask is only a few voxels thick. Check the image and the mask.")
    every = tuple(slice(1, -1, max(1, round(_SAMPLE_MM / h))) for h in spacing)
    coarse = grid[every]
    anatomy = _carry(atlas, fit, coarse)
    flatness = _flatness(values, inside, every, spacing)
    cortex = anatomy.gm * (anatomy.gm > 0.5) * (anatomy.nuclei + anatomy.without_grey < 0.1) * inside[every]
    means = pure_levels(
        values[every],
        flatness,
        grey=cortex,
        white=inside[every] & (anatomy.wm > 0.8),
        fluid=inside[every] & (anatomy.csf > 0.5) & (anatomy.outline < -12),
    )
    scaled, grey = _scale(values, means, anatomy.csf, coarse, grid)

    sample = scaled[every]
    grey_level, white_level = _local_levels(sample, grey, flatness, cortex, anatomy, coarse.spacing)
    no_grey = _white_beside_csf(sample, grey, anatomy, coarse.spacing)
    grey_fine = regrid(grey_level, coarse, grid)
    if remove_membranes:
        ceiling = regrid(_ceiling(anatomy, (grey_level + white_level) / 2), coarse, grid)
        solid = regrid(anatomy.gm + anatomy.wm, coarse, grid)
        scaled *= _brain_tissue(inside & (2 * scaled > grey_fine), scaled < ceiling, solid, spacing)
        del ceiling, solid

    shares = (sample / grey_level * inside[every], (sample - grey_level) / (white_level - grey_level))
    around = blur(np.clip(shares, 0, 1), _SURROUND_MM, coarse.spacing)
    nuclei = anatomy.nuclei * np.float32(deep_grey)
    maps = [regrid(m, coarse, grid) for m in (white_level, *around, no_grey, nuclei)]
    fractions, labels = np.zeros((3, *grid.shape), np.float32), np.zeros(grid.shape, np.uint8)
    run_slabs(unmix_planes, len(scaled), scaled, inside, grey_fine, *maps, fractions, labels)
    del maps, scaled, grey_fine
    return Segmentation(uncrop(labels, box, image.shape), uncrop(fractions, box, image.shape), means)


def _carry(atlas: Atlas, fit: TemplateFit, grid: Grid) -> _Anatomy:
    derived = (
        regions.deep_nuclei,
        regions.brainstem,
        regions.cerebellum,
        regions.without_grey,
        regions.near_white,
    )
    maps = [atlas.gm, atlas.wm, atlas.csf, atlas.outline, *(region(atlas) for region in derived)]
    return _Anatomy(*fit.carry(np.stack(maps), atlas, grid))


def _flatness(values: Volume, inside: Mask, every: Box, spacing: Spacing) -> NDArray:
    """At the sampled voxels: near 1 inside a tissue, near 0 on a border, and 0 outside the mask."""
    steepness = np.zeros(inside[every].shape, np.float32)
    unit = np.abs(values[every]).max() or np.float32(1)
    for axis, step in enumerate(spacing):
        after, before = (
            values[(*every[:axis], slice(start, stop, every[axis].step), *every[axis + 1 :])]
            for start, stop in ((2, None), (0, -2))
        )
        steepness += np.square((after - before) / (unit * np.float32(step)))
    usual = np.median(steepness[inside[every]]) if inside[every].any() else 0
    return inside[every] / np.square(1 + steepness / np.float32(usual + 1e-8))


def _scale(
    values: Volume, means: NDArray, csf_prior: Volume, coarse: Grid, grid: Grid
) -> tuple[Volume, float]:
    """The image with CSF at 0 and white matter at 1, and grey matter's place between them."""
    grey, white, csf = means
    if _LEAST_GREY < (grey - csf) / (white - csf or np.inf) < 1:
        return (values - np.float32(csf)) / np.float32(white - csf), float((grey - csf) / (white - csf))
    warnings.warn(
        "CSF cannot be told from grey matter by its intensity, so the template alone placed it. Do not use "
        "the GM and CSF volumes; segment a T1w scan instead.",
        MrflowWarning,
        stacklevel=3,
    )
    tissue = np.maximum(0.5 + (values - np.float32(grey)) / np.float32(2 * (white - grey)), np.float32(0.5))
    return tissue * regrid(ramp(csf_prior, 0.7, 0.3), coarse, grid), 0.5


def _local_levels(
    sample: Volume, grey: float, flatness: Volume, cortex: Volume, anatomy: _Anatomy, spacing: Spacing
) -> tuple[Volume, Volume]:
    """The levels of pure grey and white matter around each voxel."""
    gap, shift = 1 - grey, np.zeros_like(sample)
    # At the edge of the coil, cerebellar cortex can be as bright as white matter and the brainstem as dark
    # as cortex. Their layout varies little between people, so there the template may name the tissue.
    folia = anatomy.cerebellum * (anatomy.gm > 0.6) * (1 - anatomy.stem)
    tracts = np.maximum(anatomy.stem * (anatomy.wm > 0.4), anatomy.cerebellum * (anatomy.wm > 0.7))
    offsets = sample - np.where(tracts > folia, np.float32(1), np.float32(grey))
    known = flatness * (folia + tracts) * (2 * sample > grey)
    for width in (1.0, 0.5):
        shift += drift(offsets - shift, known, width=width * gap, reach=9.0, spacing=spacing)
    shift *= np.maximum(anatomy.cerebellum, anatomy.stem)

    levels = []
    for level, place, reach in ((grey, cortex > 0, 6.0), (1.0, anatomy.nuclei < 0.1, 4.0)):
        start = np.float32(level) + shift
        levels.append(
            start + drift(sample - start, flatness * place, width=0.35 * gap, reach=reach, spacing=spacing)
        )
    grey_level = np.maximum(levels[0], np.float32(grey / 2))
    return grey_level, np.maximum(levels[1], grey_level + np.float32(0.3 * gap))


def _white_beside_csf(sample: Volume, grey: float, anatomy: _Anatomy, spacing: Spacing) -> Volume:
    """Where a grey intensity means WM mixed with CSF: around the ventricles and the brainstem."""
    stem_rim = anatomy.stem * ramp(local_minimum(sample, 2.0, spacing), 0.6 * grey, 0.3 * grey)
    # Ventricles can outgrow the fitted template's, so wide, deep CSF is also sought in the image.
    wide = erode(2 * sample < grey, _WIDE_CSF_MM, spacing) & (anatomy.outline < -14)
    beside = ramp(distance_to(wide, spacing, 8.0), _WIDE_CSF_MM + 5, _WIDE_CSF_MM + 3)
    white_near = ramp(local_maximum(sample, max(2.5, *spacing), spacing), (1 + grey) / 2, (3 + grey) / 4)
    ventricle_rim = beside * white_near * ramp(anatomy.wm, 0.2, 0.4)
    return np.max([anatomy.without_grey, stem_rim, ventricle_rim], axis=0) * (1 - anatomy.nuclei)


def _ceiling(anatomy: _Anatomy, border: Volume) -> Volume:
    """The most that brain tissue can be on the scale: beyond it lie vessels, fat and dura."""
    can_be_white = np.maximum(anatomy.near_white, ramp(anatomy.nuclei + anatomy.without_grey, 0.0, 0.1))
    surely_tissue = np.maximum(ramp(anatomy.wm, 0.7, 0.9), anatomy.nuclei)
    return border + can_be_white * (np.float32(_MOST_TISSUE) - border) + 10 * surely_tissue


def _brain_tissue(solid_looking: Mask, plausible: Mask, expected: Volume, spacing: Spacing) -> Mask:
    """Tissue that is thick or expected, what adjoins it, and the partly filled voxels at its edge."""
    tissue = solid_looking & plausible
    cores = tissue & ((erode(tissue, _THIN_MM, spacing) & (expected > 0.4)) | (expected > 0.85))
    brain = grow_within(cores, tissue, _REGROW_MM, spacing)
    return grow_within(brain, ~solid_looking, 0.0, spacing)
