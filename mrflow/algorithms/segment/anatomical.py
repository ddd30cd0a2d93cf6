"""The default segmentation: a partial-volume model of the intensities, guided by the model of the anatomy.

Intensities are put on a scale where CSF is 0 and white matter 1, whatever the contrast. A voxel is a
mixture of the two tissues whose levels it lies between. The anatomy never turns CSF into tissue
by itself: it says where to measure the levels, and which mixtures can occur where.
"""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.labels import NUCLEI
from mrflow.algorithms.joint.result import Segmentation, add_tracing
from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop, uncrop
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.regions.structures import Structures
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.segment.lesions import clear_white_matter
from mrflow.algorithms.segment.levels import global_levels, local_levels, purity_weights
from mrflow.algorithms.segment.membranes import clear_membranes
from mrflow.algorithms.segment.priors import Priors, resample_priors
from mrflow.algorithms.segment.unmix import three_tissues, unmix
from mrflow.algorithms.types import Contrast, Mask, Spacing, Volume
from mrflow.errors import MethodError, MrflowWarning, UnusableScanError

_FEWEST_SLICES = 5
# GM's place on the scale from CSF (0) to WM (1), below which CSF looks like it.
_LEAST_GREY = 0.15
# CSF priors between which the template turns CSF into tissue, in a scan that does not show CSF.
_CSF_TO_TISSUE = (0.7, 0.3)
# Without fitted structures, the priors between which tissue turns into a nucleus.
_NUCLEUS_PRIORS = (0.3, 0.7)
# From this share of a nucleus, a grey intensity may be GM.
_SOME_NUCLEUS = 0.25


def segment_anatomical(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    atlas: Atlas,
    fit: TemplateFit,
    contrast: Contrast = "T1w",
    lesion: Mask | None = None,
    structures: Structures | None = None,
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
        The template with the model of the anatomy, and its fit to this image.
    contrast
        The image's BIDS suffix. FLAIR is refused.
    lesion
        A tracing of the lesions. Within the mask it is taken as given: it counts as WM, has no part in
        the tissues' levels, and is returned in place of the lesions that would be found.
    structures
        From `fit_structures`: where this brain's deep grey structures are. Without it they have the shape
        that the model expects.
    deep_grey
        Count the tissue of the deep grey structures as GM, however bright it is.
    remove_membranes
        Count dura and vessels with CSF.

    Returns
    -------
    Segmentation
        The labels, fractions and pure intensities of GM, WM and CSF. Dark lesions in the WM count as WM,
        and in a T1w image their fraction is returned too.

    References
    ----------
    Fonov et al. (2011), for the template; Billot et al. (2023), for the label maps behind the model.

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
    values, inside, grid = image[box], crop(mask, box), Grid.of(image.shape, spacing)[box]
    if min(grid.shape) < _FEWEST_SLICES:
        raise UnusableScanError("The brain mask is only a few voxels thick. Check the image and the mask.")
    priors = resample_priors(atlas, fit, grid)

    healthy = inside if lesion is None else inside & ~lesion[box]
    purity = purity_weights(values, healthy, priors.samples, spacing)
    means = global_levels(values[priors.samples], purity, priors)
    scaled, grey = _normalise(values, means, priors)
    if lesion is not None:
        scaled[lesion[box]] = 1
    tissue, wm = unmix(scaled, inside, *local_levels(scaled[priors.samples], grey, purity, priors), priors)

    if remove_membranes:
        clear_membranes(scaled, tissue, wm, priors)
    nuclei = _expected_nuclei(priors) if structures is None else structures.share(*NUCLEI, target=grid)
    lesions = clear_white_matter(scaled, inside, tissue, wm, nuclei > _SOME_NUCLEUS, priors)
    if deep_grey:
        np.clip(np.subtract(tissue, nuclei, out=nuclei), 0, wm, out=wm)
        np.minimum(lesions, wm, out=lesions)

    # The whole grid's maps are this step's peak of memory.
    del scaled, nuclei, priors, purity
    found = Segmentation(*three_tissues(tissue, wm, inside, box, image.shape), means)
    del tissue, wm
    if lesion is not None:
        return add_tracing(found, lesion & mask)
    return replace(found, lesion=uncrop(lesions, box, image.shape)) if contrast == "T1w" else found


def _expected_nuclei(priors: Priors) -> Volume:
    """The share of each voxel that belongs to a deep grey structure."""
    return priors.interpolate(ramp(priors.nuclei / np.maximum(priors.tissue, 0.5), *_NUCLEUS_PRIORS))


def _normalise(values: Volume, means: NDArray, priors: Priors) -> tuple[Volume, float]:
    """The image with CSF at 0 and WM at 1, and GM's level between them."""
    grey, white, csf = means
    grey_level = float((grey - csf) / (white - csf or np.inf))
    if _LEAST_GREY < grey_level < 1:
        scaled = values - np.float32(csf)
        scaled /= np.float32(white - csf)
        return scaled, grey_level
    warnings.warn(
        "CSF cannot be told from grey matter by its intensity, so the template alone placed it. Do not use "
        "the GM and CSF volumes; segment a T1w scan instead.",
        MrflowWarning,
        stacklevel=3,
    )
    # GM is put halfway, and no intensity counts as less than GM.
    tissue = np.maximum(0.5 + (values - np.float32(grey)) / np.float32(2 * (white - grey)), np.float32(0.5))
    return tissue * priors.interpolate(ramp(1 - priors.tissue, *_CSF_TO_TISSUE)), 0.5
