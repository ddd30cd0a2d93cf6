"""The intensities of the pure tissues: for the whole brain, and as they drift from place to place."""

import warnings

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import bounding_box
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.quality.mriqc import summarise
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.types import Box, Mask, Spacing, Volume
from mrflow.errors import MrflowWarning, UnusableScanError

# The priors above which a voxel is a sample of cortex, of WM and of CSF; and below which a region is absent.
_LIKELY_GM, _LIKELY_WM, _LIKELY_CSF, _ABSENT = 0.5, 0.8, 0.3, 0.1
# CSF is sampled in the ventricles, as a mask may leave out what lies around the brain. Narrow ones are
# mostly mixed with tissue, so the search starts at a low quantile, counted from the side away from WM. Each
# round takes a quantile of what lies within a share of the way from there to GM.
_FIRST_CSF_QUANTILE, _CSF_QUANTILE, _CSF_WINDOW, _CSF_ROUNDS = 0.03, 0.25, 1 / 3, 3
_FEWEST_VOXELS = 20
# The window that finds a histogram's mode, as a share of the contrast between GM and WM.
_MODE_WIDTH, _MEAN_SHIFT_STEPS = 0.18, 12
# Modes that keep less than this share of the medians' contrast have merged.
_MERGED = 0.5
# The contrast between GM and WM, in spreads of WM, under which a scan gets a warning.
_LEAST_CONTRAST = 3

# Gaussian widths over which levels are followed. WM is the most plentiful, so it needs the least.
_GM_SIGMA_MM, _WM_SIGMA_MM, _CEREBELLAR_SIGMA_MM = 6.0, 4.0, 9.0
# Windows of intensity, as shares of the contrast. The cerebellum can be far off, so it starts wide.
_LOCAL_WIDTH, _CEREBELLAR_WIDTHS = 0.3, (1.0, 0.5)
# The priors above which the model names a tissue there.
_CEREBELLAR_GM, _CEREBELLAR_WM = 0.6, 0.7
# The brightest tenth of the stem is its tracts. Between these intensities, the coil rather than their
# anatomy comes to explain why they are darker than other WM.
_TRACT_QUANTILE, _DIMMED_TRACTS = 0.9, (0.9, 0.8)
# Where a place has under this share of the usual number of pure voxels, the brain's own level prevails.
_SPARSE = 0.2
# The local contrast is at least this share of the brain's, so that unmixing never divides by nothing.
_LEAST_LOCAL_CONTRAST = 0.3


def purity_weights(image: Volume, mask: Mask, samples: Box, spacing: Spacing) -> Volume:
    """At the sampled voxels: near 1 inside a tissue, near 0 on an edge, and 0 outside the mask."""
    inside = mask[samples]
    squared_gradient = np.zeros(inside.shape, np.float32)
    unit = np.abs(image[samples]).max() or np.float32(1)
    for axis, step in enumerate(spacing):
        after, before = (
            image[(*samples[:axis], slice(start, stop, samples[axis].step), *samples[axis + 1 :])]
            for start, stop in ((2, None), (0, -2))
        )
        squared_gradient += np.square((after - before) / (unit * np.float32(step)))
    usual = np.median(squared_gradient[inside]) if inside.any() else 0
    return np.divide(inside, np.square(1 + squared_gradient / np.float32(usual + 1e-8)), dtype=np.float32)


def _cortex(priors: Priors) -> Volume:
    return priors.cortex * (priors.cortex > _LIKELY_GM)


def global_levels(image: Volume, purity: Volume, priors: Priors) -> NDArray:
    """Measure each pure tissue where the model expects it.

    Parameters
    ----------
    image, purity, priors
        Intensities, their `purity_weights` and the priors, on one grid.

    Returns
    -------
    The intensities of GM, WM and CSF.
    """
    inside, cortex = purity > 0, _cortex(priors)
    grey, white = inside & (cortex > 0), inside & (priors.wm > _LIKELY_WM)
    fluid = inside & (priors.ventricles > _LIKELY_CSF)
    if min(np.count_nonzero(place) for place in (grey, white, fluid)) < _FEWEST_VOXELS:
        raise UnusableScanError(
            "The brain mask leaves out the cortex, the white matter or the ventricles. Check the mask."
        )
    samples = [(image[grey], (purity * cortex)[grey]), (image[white], purity[white])]
    levels = np.array([np.median(values) for values, _ in samples])
    if levels[0] == levels[1]:
        raise UnusableScanError("Grey and white matter have the same intensity. Check that this is a scan.")
    for _ in range(2):
        width = _MODE_WIDTH * np.ptp(levels)
        modes = np.array(
            [_nearest_mode(*sample, level, width) for sample, level in zip(samples, levels, strict=True)]
        )
        # Without a mode of its own one tissue slides onto the other's; its median then serves better.
        if (modes[1] - modes[0]) / (levels[1] - levels[0]) < _MERGED:
            break
        levels = modes
    _warn_if_alike(levels, image[white])
    return np.array([*levels, _csf_level(image[fluid], purity[fluid], *levels)], np.float64)


def _csf_level(values: Volume, weights: Volume, grey: float, white: float) -> float:
    sign = np.sign(white - grey)
    order = np.argsort(sign * values, kind="stable")
    rising, total = sign * values[order], np.cumsum(weights[order], dtype=np.float64)
    level = rising[int(_FIRST_CSF_QUANTILE * len(rising))]
    for _ in range(_CSF_ROUNDS):
        last = np.searchsorted(rising, level + _CSF_WINDOW * abs(sign * grey - level), side="right") - 1
        level = rising[np.searchsorted(total, _CSF_QUANTILE * total[last])]
    return float(sign * level)


def local_levels(image: Volume, grey: float, purity: Volume, priors: Priors) -> tuple[Volume, Volume]:
    """Follow the levels of pure GM and WM from place to place.

    Parameters
    ----------
    image
        Intensities with CSF at 0 and WM at 1.
    grey
        GM's level on that scale, over the whole brain.
    purity, priors
        The `purity_weights` and the priors, at the same samples.

    Returns
    -------
    The levels of GM and of WM around each voxel.
    """
    contrast, spacing = 1 - grey, priors.coarse.spacing
    shift = _cerebellar_shift(image, grey, purity, priors) + _stem_shift(image, purity, priors)

    def follow(level: float, place: Mask, sigma: float) -> Volume:
        start = np.float32(level) + shift
        return start + _local_offset(image - start, purity * place, _LOCAL_WIDTH * contrast, sigma, spacing)

    grey_level = np.maximum(follow(grey, _cortex(priors) > 0, _GM_SIGMA_MM), np.float32(grey / 2))
    white_level = follow(1.0, priors.nuclei < _ABSENT, _WM_SIGMA_MM)
    return grey_level, np.maximum(white_level, grey_level + np.float32(_LEAST_LOCAL_CONTRAST * contrast))


def _cerebellar_shift(image: Volume, grey: float, purity: Volume, priors: Priors) -> Volume:
    """What the bias correction left in the cerebellum.

    At the edge of the coil, its cortex can be as bright as WM, or its WM as dark as cortex. Its layout varies
    little between people, so there the model may name the tissue.
    """
    folia, tracts = priors.cerebellar_gm > _CEREBELLAR_GM, priors.cerebellar_wm > _CEREBELLAR_WM
    shift, cerebellum = np.zeros_like(image), priors.cerebellar_gm + priors.cerebellar_wm
    if not cerebellum.any():
        return shift
    box, spacing = bounding_box(cerebellum > 0), priors.coarse.spacing
    offsets = image[box] - np.where(tracts[box], np.float32(1), np.float32(grey))
    weights = purity[box] * (folia | tracts)[box] * (image[box] > grey / 2)
    for width in _CEREBELLAR_WIDTHS:
        left = offsets - shift[box]
        shift[box] += _local_offset(left, weights, width * (1 - grey), _CEREBELLAR_SIGMA_MM, spacing)
    return shift * cerebellum


def _stem_shift(image: Volume, purity: Volume, priors: Priors) -> Volume:
    """What the bias correction left in the stem: how much darker its tracts are than other WM."""
    values = image[(priors.stem > _LIKELY_WM) & (purity > 0)]
    tracts = np.quantile(values, _TRACT_QUANTILE) if values.size >= _FEWEST_VOXELS else 1
    return priors.stem * np.float32((tracts - 1) * np.interp(tracts, _DIMMED_TRACTS[::-1], (1, 0)))


def _warn_if_alike(levels: NDArray, white: Volume) -> None:
    white_spread = summarise(white).mad
    if np.ptp(levels) < _LEAST_CONTRAST * white_spread:
        warnings.warn(
            "Grey and white matter cannot be told apart reliably: they differ by "
            f"{np.ptp(levels) / white_spread:.1f} times the spread within white matter, where "
            f"{_LEAST_CONTRAST} is needed. Poor contrast, lesions, or noise or a field that was not removed "
            "can do this. Look at the tissue outlines before you use the GM and WM volumes.",
            MrflowWarning,
            stacklevel=4,
        )


def _nearest_mode(values: Volume, weights: Volume, level: np.float32, width: float) -> np.float32:
    """The nearest peak of the weighted histogram, by mean shift."""
    for _ in range(_MEAN_SHIFT_STEPS):
        near = weights * _gaussian(values - level, width)
        level = (near * values).sum() / near.sum()
    return level


def _gaussian(offsets: Volume, width: float) -> Volume:
    # The cap keeps the result a normal number: subnormal ones are slow.
    return np.exp(np.float32(-0.5) * np.minimum(np.square(offsets / np.float32(width)), 60))


def _local_offset(offsets: Volume, weights: Volume, width: float, sigma: float, spacing: Spacing) -> Volume:
    """One step of mean shift at each voxel: the mean, over `sigma` mm, of the offsets within `width` of 0."""
    near = weights * _gaussian(offsets, width)
    total, count = blur(np.stack([near * offsets, near]), sigma, spacing)
    usual = near.sum() / max(np.count_nonzero(weights), 1)
    return total / (count + np.float32(_SPARSE * usual + 1e-9))
