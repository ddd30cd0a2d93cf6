"""The default segmentation: a partial-volume model of the intensities, told the anatomy by the template.

Intensities are put on a scale where CSF is 0 and white matter 1, whatever the contrast. A voxel is a
mixture of the two tissues whose levels it lies between. The template never decides between CSF and
tissue by itself: it says where to measure the levels, and which mixtures can occur where.
"""

import warnings

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.joint.result import Segmentation, add_tracing
from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, regrid, uncrop
from mrflow.algorithms.numerics.kernel import run_slabs
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.segment.levels import global_levels, local_levels, purity_weights
from mrflow.algorithms.segment.membranes import brain_tissue, brightest_tissue
from mrflow.algorithms.segment.priors import resample_priors
from mrflow.algorithms.segment.rims import white_beside_csf
from mrflow.algorithms.segment.unmix import unmix_planes
from mrflow.algorithms.types import Contrast, Mask, Spacing, Volume
from mrflow.errors import MethodError, MrflowWarning, UnusableScanError

# Levels and priors are smooth, so they are computed on voxels about this far apart.
_SAMPLE_MM = 2.0
_FEWEST_SLICES = 5
# GM's place on the scale from CSF (0) to WM (1), below which CSF looks like it.
_LEAST_GREY = 0.15
# CSF priors between which the template turns CSF into tissue, in a scan that does not show CSF.
_CSF_TO_TISSUE = (0.7, 0.3)
# The Gaussian width of the surroundings against which fractions are sharpened: about a sulcus with its banks.
_SURROUND_MM = 2.0


def segment_anatomical(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    atlas: Atlas,
    fit: TemplateFit,
    contrast: Contrast = "T1w",
    lesion: Mask | None = None,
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
    lesion
        A tracing of the lesions. Within the mask it is taken as given: it counts as WM, and has no part in
        the tissues' levels.
    deep_grey
        Count the tissue of thalamus, putamen and pallidum as GM, however bright it is.
    remove_membranes
        Count dura and vessels with CSF.

    Returns
    -------
    The labels, fractions and pure intensities of GM, WM and CSF.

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
    if min(grid.shape) < _FEWEST_SLICES:
        raise UnusableScanError("The brain mask is only a few voxels thick. Check the image and the mask.")
    samples = tuple(slice(1, -1, max(1, round(_SAMPLE_MM / h))) for h in spacing)
    coarse = grid[samples]
    priors = resample_priors(atlas, fit, coarse)

    traced = None if lesion is None else crop(lesion, box) & inside
    purity = purity_weights(values, inside if traced is None else inside & ~traced, samples, spacing)
    means = global_levels(values[samples], purity, priors)
    scaled, grey = _normalise(values, means, priors.csf, coarse, grid)
    if traced is not None:
        scaled[traced] = 1
    sampled = scaled[samples]
    grey_level, white_level = local_levels(sampled, grey, purity, priors, coarse.spacing)
    no_grey = white_beside_csf(sampled, grey, priors, coarse.spacing)

    grey_fine = regrid(grey_level, coarse, grid)
    if remove_membranes:
        limit = brightest_tissue(priors, (grey_level + white_level) / 2)
        plausible = scaled < regrid(limit, coarse, grid)
        solid = inside & (2 * scaled > grey_fine)
        scaled *= brain_tissue(solid, plausible, regrid(priors.gm + priors.wm, coarse, grid), spacing)

    tissue_share = sampled / grey_level * inside[samples]
    wm_share = (sampled - grey_level) / (white_level - grey_level)
    around = blur(np.clip((tissue_share, wm_share), 0, 1), _SURROUND_MM, coarse.spacing)
    nuclei = priors.nuclei * np.float32(deep_grey)
    maps = [regrid(m, coarse, grid) for m in (white_level, *around, no_grey, nuclei)]
    fractions, labels = np.zeros((3, *grid.shape), np.float32), np.zeros(grid.shape, np.uint8)
    run_slabs(unmix_planes, len(scaled), scaled, inside, grey_fine, *maps, fractions, labels)
    del maps, scaled, grey_fine
    found = Segmentation(uncrop(labels, box, image.shape), uncrop(fractions, box, image.shape), means)
    return found if lesion is None else add_tracing(found, lesion & mask)


def _normalise(
    values: Volume, means: NDArray, csf_prior: Volume, coarse: Grid, grid: Grid
) -> tuple[Volume, float]:
    """The image with CSF at 0 and WM at 1, and GM's level between them."""
    grey, white, csf = means
    grey_level = float((grey - csf) / (white - csf or np.inf))
    if _LEAST_GREY < grey_level < 1:
        return (values - np.float32(csf)) / np.float32(white - csf), grey_level
    warnings.warn(
        "CSF cannot be told from grey matter by its intensity, so the template alone placed it. Do not use "
        "the GM and CSF volumes; segment a T1w scan instead.",
        MrflowWarning,
        stacklevel=3,
    )
    # GM is put halfway, and no intensity counts as less than GM.
    tissue = np.maximum(0.5 + (values - np.float32(grey)) / np.float32(2 * (white - grey)), np.float32(0.5))
    return tissue * regrid(ramp(csf_prior, *_CSF_TO_TISSUE), coarse, grid), 0.5
