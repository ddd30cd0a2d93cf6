"""What every skull strip returns, and the template fit that each needs whatever made its mask."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit, fit_template, refine_in_mask
from mrflow.algorithms.types import Contrast, Mask, Spacing, Volume
from mrflow.errors import MrflowWarning, UnusableScanError

# Heads reach a similarity of 0.55 to 0.8; noise, or an object that is no head, about 0.25.
_GOOD_FIT, _DOUBTFUL_FIT, _NO_FIT = 0.5, 0.42, 0.32
# Thinner than any brain, on any axis.
_LEAST_EXTENT_MM = 50.0
# Scalp, face and neck hold about as much signal as the brain.
_MOST_SIGNAL_OUTSIDE_IF_STRIPPED = 0.05


@dataclass(frozen=True)
class BrainExtraction:
    """A brain mask, the template fitted inside it, and the name of what made the mask."""

    mask: Mask
    fit: TemplateFit
    method: str


def is_empty_outside(image: Volume, mask: NDArray) -> bool:
    """Whether next to none of an image's signal lies where a mask or a label image is 0."""
    image, outside = image[::4, ::4, ::4], mask[::4, ::4, ::4] == 0
    total = image.sum(dtype=np.float64)
    return bool(image.sum(where=outside, dtype=np.float64) < _MOST_SIGNAL_OUTSIDE_IF_STRIPPED * total)


def locate_brain(image: Volume, *, spacing: Spacing, atlas: Atlas, contrast: Contrast) -> TemplateFit:
    """Fit the template, try again from other starts if it fits badly, and refuse what is no brain.

    Parameters
    ----------
    image, spacing, atlas, contrast
        As for `strip_template`.

    Returns
    -------
    TemplateFit
        The best fit to the whole head.
    """
    if image.ndim != 3:
        raise UnusableScanError(f"Finding the brain takes a 3-D image, and this one has {image.ndim} axes.")
    extent = min(n * h for n, h in zip(image.shape, spacing, strict=True))
    if extent < _LEAST_EXTENT_MM:
        raise UnusableScanError(
            f"The image is only {extent:.0f} mm thick, too little to hold a brain. "
            "Use a scan of the whole head, and check the voxel size in its header."
        )
    fit = fit_template(image, spacing=spacing, atlas=atlas, contrast=contrast)
    if fit.similarity < _GOOD_FIT:
        again = fit_template(image, spacing=spacing, atlas=atlas, contrast=contrast, wide=True)
        fit = max(fit, again, key=lambda candidate: candidate.similarity)
    advice = f"Check that it is a {contrast} scan of a human head, with the right orientation in its header."
    if not fit.similarity >= _DOUBTFUL_FIT:
        other: Contrast = "T2w" if contrast in ("T1w", "FLAIR") else "T1w"
        if fit_template(image, spacing=spacing, atlas=atlas, contrast=other).similarity >= _GOOD_FIT:
            advice = f"It looks like a {other} scan, not {contrast}: check its suffix, or the option -m."
    if not fit.similarity >= _NO_FIT:
        raise UnusableScanError(
            f"No brain was found: the template matches the image nowhere (similarity {fit.similarity:.2f}). "
            + advice
        )
    if fit.similarity < _DOUBTFUL_FIT:
        warnings.warn(
            f"The template fits poorly from every start (similarity {fit.similarity:.2f}), so the mask and "
            f"the tissue labels may be wrong. {advice}",
            MrflowWarning,
            stacklevel=2,
        )
    return fit


def adopt_mask(
    image: Volume, *, mask: Mask, spacing: Spacing, atlas: Atlas, contrast: Contrast = "T1w"
) -> BrainExtraction:
    """Keep a mask made elsewhere as it is, and fit the template for the later stages.

    Parameters
    ----------
    image, spacing, atlas, contrast
        As for `strip_template`.
    mask
        The brain, on the image's grid.

    Returns
    -------
    BrainExtraction
        The same mask, and the template fitted inside it.
    """
    if mask.shape != image.shape or not mask.any():
        raise UnusableScanError("The brain mask is empty or not on the image's grid. Supply one that is.")
    # The whole image is fitted first, so that the template is a second opinion on the mask.
    try:
        fit = locate_brain(image, spacing=spacing, atlas=atlas, contrast=contrast)
    except UnusableScanError:
        fit = locate_brain(image * mask, spacing=spacing, atlas=atlas, contrast=contrast)
    fit = refine_in_mask(fit, image, mask, spacing=spacing, atlas=atlas, contrast=contrast)
    return BrainExtraction(mask, fit, "supplied")
