"""Skull stripping guided by the MNI152 template."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrflow.algorithms.numerics.grid import Grid, bounding_box, uncrop
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit, refine_in_mask
from mrflow.algorithms.strip.boundary import find_brain_mask
from mrflow.algorithms.strip.extraction import BrainExtraction, adopt_mask, locate_brain
from mrflow.algorithms.types import Contrast, Mask, Spacing, Volume

# A fit that grows by this factor inside the mask had stopped short of the cortex, and may have held the
# mask back. The mask is then found once more.
_REGROWTH, _MOST_ROUNDS = 1.25, 2
# Resampling a stripped scan leaves rounding errors where it had zeros: up to this share of its maximum.
_ZERO_SHARE = 1e-4
# Skull and scalp lie this far outside the brain. A stripped scan has signal in at most this share of them.
_SCALP_FROM_MM, _SCALP_TO_MM, _MOST_SCALP_IF_STRIPPED = 7, 12, 0.25
_SCALP_SAMPLE_MM = 3


def strip_template(
    image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w"
) -> BrainExtraction:
    """Fit the template to a head, then move its surface to the brain's boundary in the image.

    Parameters
    ----------
    image
        A 3-D head whose axes run right, anterior and superior.
    spacing
        Voxel size in mm.
    atlas
        The template's maps, from `mrflow.io.load_atlas`.
    contrast
        The image's BIDS suffix.

    Returns
    -------
    BrainExtraction
        The mask of the brain and the CSF around it, and the template fitted inside that mask.

    References
    ----------
    Fonov et al. (2011), for the template.

    Examples
    --------
    >>> from mrflow.algorithms import dice, make_phantom
    >>> from mrflow.io import load_atlas, load_template
    >>> head, atlas = make_phantom(load_template(), spacing=3.0), load_atlas()
    >>> dice(strip_template(head.image, spacing=head.spacing, atlas=atlas).mask, head.mask) > 0.95
    True
    """
    fit = locate_brain(image, spacing=spacing, atlas=atlas, contrast=contrast)
    return _strip(image, fit, spacing, atlas, contrast)


def strip_auto(
    image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w"
) -> BrainExtraction:
    """As `strip_template`, but a scan that is already stripped keeps its own outline.

    Parameters
    ----------
    image, spacing, atlas, contrast
        As for `strip_template`.

    Returns
    -------
    BrainExtraction
        Its method is ``"stripped"`` for such a scan, and otherwise ``"template"``.
    """
    fit = locate_brain(image, spacing=spacing, atlas=atlas, contrast=contrast)
    if not is_stripped(image, spacing, fit, atlas):
        return _strip(image, fit, spacing, atlas, contrast)
    mask = _foreground(image)
    fit = refine_in_mask(fit, image, mask, spacing=spacing, atlas=atlas, contrast=contrast)
    return BrainExtraction(mask, fit, "stripped")


def strip_none(
    image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w"
) -> BrainExtraction:
    """Take every non-zero voxel, and the cavities among them, as the brain.

    Parameters
    ----------
    image, spacing, atlas, contrast
        As for `strip_template`.

    Returns
    -------
    BrainExtraction
        That mask, and the template fitted inside it.
    """
    found = adopt_mask(image, mask=_foreground(image), spacing=spacing, atlas=atlas, contrast=contrast)
    return replace(found, method="none")


def _strip(
    image: Volume, fit: TemplateFit, spacing: Spacing, atlas: Atlas, contrast: Contrast
) -> BrainExtraction:
    for _ in range(_MOST_ROUNDS):
        mask = find_brain_mask(image, Grid.of(image.shape, spacing), fit, atlas, contrast)
        before, fit = fit, refine_in_mask(fit, image, mask, spacing=spacing, atlas=atlas, contrast=contrast)
        if fit.volume(atlas) < _REGROWTH * before.volume(atlas):
            break
    return BrainExtraction(mask, fit, "template")


def _zero_level(image: Volume) -> float:
    return _ZERO_SHARE * float(image[::4, ::4, ::4].max())


def _foreground(image: Volume) -> Mask:
    """The voxels with signal, and their cavities. One labelling is quicker than `binary_fill_holes`."""
    signal = image > _zero_level(image)
    box = bounding_box(signal)
    pieces = ndimage.label(np.pad(~signal[box], 1, constant_values=True))[0]
    return uncrop(pieces[1:-1, 1:-1, 1:-1] != pieces[0, 0, 0], box, image.shape)


def is_stripped(image: Volume, spacing: Spacing, fit: TemplateFit, atlas: Atlas) -> bool:
    """Whether the place of skull and scalp is empty. Zeroed air, or a defaced face, does not empty it."""
    every = tuple(slice(None, None, max(1, round(_SCALP_SAMPLE_MM / h))) for h in spacing)
    distance = fit.carry(atlas.outline, atlas, Grid.of(image.shape, spacing)[every])
    scalp = image[every][(distance > _SCALP_FROM_MM) & (distance < _SCALP_TO_MM)]
    return int(np.count_nonzero(scalp > _zero_level(image))) <= _MOST_SCALP_IF_STRIPPED * scalp.size
