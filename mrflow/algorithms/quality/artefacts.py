"""Signs of motion, of a brain that is cut, of a field that is left, and of a denoiser that took too much."""

from collections.abc import Sequence

import numpy as np

from mrflow.algorithms.numerics.morphology import grow, grow_within
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.quality.mriqc import MAD_TO_SD, ratio
from mrflow.algorithms.quality.regions import nonzero, zero_fill
from mrflow.algorithms.types import Mask, Spacing, Volume

FEWEST_VOXELS = 50
"""A region smaller than this is not measured."""
_SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))
# About the width of a gyrus, so what this blur removes is the contrast between the tissues.
_DETAIL_MM = 4.0
# Over longer distances white matter has a pattern of its own.
_LONGEST_LAG_MM = 5.0
# Wider than gyri and most lesions, and narrower than a coil's field.
_SHADING_MM = 12.0
_SHADING_PERCENTILES = (5, 95)
# The variance of a - 2 b + c, for white noise of variance 1.
_SECOND_DIFFERENCE_GAIN = 6
_MM2_PER_CM2 = 100
# In voxels of about 2 mm: where the skull lies outside the brain, and half its greatest thickness.
_SKULL_REACH, _SKULL_HALF_WIDTH = 3, 2
# A scan with signal in less of the skull's place than this was stripped.
_LEAST_SKULL_SHARE = 0.5
# Intensities that count as tissue: from this far from GM towards CSF, to this share of the range beyond WM.
_TOWARDS_CSF, _BEYOND_WM = 1 / 3, 1 / 5


def ghosting(image: Volume, head: Mask, air: Mask, *, signal: float) -> float | None:
    """How much brighter the air is in line with the head than elsewhere, as a share of `signal`.

    Motion copies the head along the phase-encoding axes. The result is the median of the air in line with
    the head along the worst axis, less that of air which ghosts do not reach: what is in line with it
    along no axis or, if brighter, along the best one. The second keeps noise that grows towards the head
    from counting.

    Parameters
    ----------
    image
        The scan before bias correction.
    head, air
        The head, and the air around it without any zero fill.
    signal
        The brain's median intensity.

    Returns
    -------
    float or None
        None without enough air.

    Examples
    --------
    >>> image = np.ones((40, 40), np.float32)
    >>> head = np.pad(np.ones((10, 10), bool), 15)
    >>> image[15:25] += 5
    >>> ghosting(image, head, ~head, signal=100)
    0.05
    """
    in_line = [head.any(axis, keepdims=True) & air for axis in range(head.ndim)]
    clear = image[air & ~np.logical_or.reduce(in_line)]
    levels = [float(np.median(image[part])) for part in in_line if np.count_nonzero(part) >= FEWEST_VOXELS]
    if clear.size < FEWEST_VOXELS or not levels:
        return None
    unreached = max(float(np.median(clear)), min(levels) if len(levels) == head.ndim else 0)
    return ratio(max(max(levels) - unreached, 0), signal)


def air_roughness(image: Volume, air: Mask, white: Mask) -> float | None:
    """The ratio of the mean step between neighbours in the air to that in white matter.

    Noise of a magnitude image is no stronger in the air than in tissue. A curve that brightens the dark
    values stretches it there.

    Parameters
    ----------
    image
        The scan before bias correction.
    air, white
        The air without any zero fill, and pure white matter.

    Returns
    -------
    float or None
        None if either region is too small.

    Examples
    --------
    >>> image = np.tile(np.float32([[0, 1], [50, 54]]), 60)
    >>> air_roughness(image, image < 9, image > 9)
    0.25
    """
    steps = np.abs(np.diff(image))
    in_air, in_white = (steps[region[..., 1:] & region[..., :-1]] for region in (air, white))
    return ratio(in_air.mean(), in_white.mean()) if min(in_air.size, in_white.size) >= FEWEST_VOXELS else None


def ripple(image: Volume, flat: Mask, *, spacing: Spacing, sigma: float) -> float | None:
    """The unevenness of a region that should be flat, beyond what noise explains, in the image's units.

    Second differences cancel slopes and keep ripples. They are taken over one voxel and over two, and
    scaled so that white noise gives its own standard deviation. The result is the larger of their two
    robust spreads, as a root mean square over the axes, with the noise taken off in quadrature. The noise
    is `sigma` or, if more, the finest spread along the quietest axis: interpolation by the scanner hides
    noise from `sigma`.

    Parameters
    ----------
    image, flat
        The corrected scan, and the region: deep white matter.
    spacing
        The voxel size in mm.
    sigma
        The standard deviation of the noise in `image`.

    Returns
    -------
    float or None
        A standard deviation; None if the region is too small.

    Examples
    --------
    >>> slope = np.indices((20, 20), np.float32).sum(0)
    >>> ripple(slope, np.ones((20, 20), bool), spacing=(2.0, 2.0), sigma=0)
    0.0
    """
    fine, wide = (
        [
            variance
            for axis, step in enumerate(spacing)
            if lag == 1 or lag * step <= _LONGEST_LAG_MM
            if (variance := _curvature_variance(image, flat, axis, lag)) is not None
        ]
        for lag in (1, 2)
    )
    if not fine:
        return None
    total = max(np.mean(variances) for variances in (fine, wide) if variances)
    return float(np.sqrt(max(total - max(sigma**2, min(fine)), 0)))


def _curvature_variance(image: Volume, flat: Mask, axis: int, lag: int) -> float | None:
    values, inside = np.moveaxis(image, axis, 0), np.moveaxis(flat, axis, 0)
    before, middle, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    used = inside[before] & inside[middle] & inside[after]
    if np.count_nonzero(used) < FEWEST_VOXELS:
        return None
    curvatures = values[before][used] - 2 * values[middle][used] + values[after][used]
    return (MAD_TO_SD * float(np.median(np.abs(curvatures)))) ** 2 / _SECOND_DIFFERENCE_GAIN


def shading(image: Volume, flat: Mask, *, spacing: Spacing) -> float | None:
    """How far the level of a region that should be flat drifts across it, in the image's units.

    It is the 95th less the 5th percentile of the region's local mean, which averages out noise and ripple.

    Parameters
    ----------
    image, flat
        The corrected scan, and the region: deep white matter.
    spacing
        The voxel size in mm.

    Returns
    -------
    float or None
        None if the region is too small.

    Examples
    --------
    >>> image = np.repeat(np.float32([100, 0, 130]), 100)[:, None]
    >>> round(shading(image, image > 0, spacing=(2.0, 2.0)))
    30
    """
    if np.count_nonzero(flat) < FEWEST_VOXELS:
        return None
    total, weight = (blur(values, _SHADING_MM, spacing)[flat] for values in (image * flat, flat))
    return float(np.ptp(np.percentile(total / weight, _SHADING_PERCENTILES)))


def structure_removed(before: Volume, after: Volume, mask: Mask, *, spacing: Spacing) -> float | None:
    """The share of the anatomy's local contrast that went with the noise.

    Detail is an image less its 4 mm blur. What was removed is projected on the detail that remains, so
    noise, which does not follow the anatomy, counts for nothing.

    Parameters
    ----------
    before, after
        The scan before and after denoising.
    mask
        The brain.
    spacing
        The voxel size in mm.

    Returns
    -------
    float or None
        From 0 to 1; None if no detail remains.

    Examples
    --------
    >>> stripes = np.tile(np.float32([0, 8]), (20, 10))
    >>> round(structure_removed(stripes, 0.75 * stripes, stripes >= 0, spacing=(1.0, 1.0)), 3)
    0.25
    """
    old, new = ((image - blur(image, _DETAIL_MM, spacing))[mask].astype(float) for image in (before, after))
    kept = ratio((new * new).sum(), (old * new).sum())
    return None if kept is None else max(1 - kept, 0.0)


def edge_contact(tissue: Mask, *, spacing: Spacing) -> dict[str, float]:
    """The area in cm² of tissue on each face of a grid whose axes run right, anterior and superior.

    Parameters
    ----------
    tissue
        Grey and white matter.
    spacing
        The voxel size in mm.

    Returns
    -------
    dict
        The areas, under ``left``, ``right``, ``back``, ``front``, ``bottom`` and ``top``.

    Examples
    --------
    >>> edge_contact(np.ones((10, 20, 5), bool), spacing=(2.0, 2.0, 2.0))["top"]
    8.0
    """
    return {
        side: float(np.moveaxis(tissue, axis, 0)[index].sum() * np.prod(spacing))
        / spacing[axis]
        / _MM2_PER_CM2
        for axis, sides in enumerate(_SIDES)
        for index, side in zip((0, -1), sides, strict=True)
    }


def fill_contact(image: Volume, tissue: Mask, *, spacing: Spacing) -> float | None:
    """The area in cm² where tissue meets zero fill, as defacing leaves it.

    Parameters
    ----------
    image, tissue
        The scan and its grey and white matter, at about 2 mm.
    spacing
        The voxel size in mm.

    Returns
    -------
    float or None
        None for a stripped scan, where all of the brain's surface meets zeros.
    """
    skull, filled = grow(tissue, _SKULL_REACH) & ~grow(tissue), nonzero(image)
    if np.count_nonzero(filled[skull]) <= _LEAST_SKULL_SHARE * np.count_nonzero(skull):
        return None
    # Some scanners zero the skull, so only fill that is thicker than a skull counts.
    fill, tissue = zero_fill(image, steps=_SKULL_HALF_WIDTH), tissue & filled
    # The projections of a plane on the three axes add in quadrature, however it is slanted.
    squared = 0.0
    for axis, step in enumerate(spacing):
        a, b = np.moveaxis(tissue, axis, 0), np.moveaxis(fill, axis, 0)
        faces = np.count_nonzero(a[1:] & b[:-1]) + np.count_nonzero(a[:-1] & b[1:])
        squared += (faces * np.prod(spacing) / step) ** 2
    return float(np.sqrt(squared)) / _MM2_PER_CM2


def like_tissue(image: Volume, means: Sequence[float]) -> Mask:
    """The voxels with the intensity of grey or white matter, given that of pure GM, WM and CSF."""
    gm, wm, csf = means
    low, high = sorted((gm + (csf - gm) * _TOWARDS_CSF, wm + (wm - csf) * _BEYOND_WM))
    return (image > low) & (image < high)


def tissue_cut(image: Volume, mask: Mask, tissue: Mask, *, means: Sequence[float]) -> float | None:
    """The share of the mask's surface where tissue goes on outside it.

    Parameters
    ----------
    image
        The corrected, denoised scan.
    mask, tissue
        The brain mask, and the grey and white matter in it.
    means
        The intensities of pure GM, WM and CSF.

    Returns
    -------
    float or None
        None if the mask has no surface.

    Examples
    --------
    >>> image, mask = np.float32([[100, 100, 100, 30, 30]]), np.array([[False, True, True, True, False]])
    >>> tissue_cut(image, mask, mask & (image > 50), means=(100, 150, 30))
    0.5
    """
    anywhere = np.ones_like(mask)
    surface, beside = (grow_within(m, anywhere, 0.0, (1.0,) * m.ndim) & ~mask for m in (mask, tissue))
    cut = beside & like_tissue(image, means)
    return ratio(int(np.count_nonzero(cut)), int(np.count_nonzero(surface)))
