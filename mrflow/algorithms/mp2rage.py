"""Darkening the air and bone of an MP2RAGE uniform image, where its ratio of two signals is pure noise."""

import warnings

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.separable import blur, coarsen, resize
from mrflow.algorithms.types import Mask, Spacing, Volume
from mrflow.errors import MrflowWarning

# The receive field changes little over the blur, and is estimated on voxels of this size.
_FIELD_BLUR_MM, _FIELD_VOXEL_MM = 15.0, 4.0
# The second inversion as a share of that of the tissue nearby. Bone is under the first. Grey and white
# matter are about 1, and stay over the second where they share a voxel with CSF.
_BONE_SHARE, _TISSUE_SHARE = 0.15, 0.4
# Signal counts from this many standard deviations above the air's median, and fully from twice as many.
_NOISE_DEVIATIONS = 3.0
_SD_PER_MAD = 1.4826
_SAMPLE_SIZE = 400_000
# A uniform image runs from -0.5 to 0.5, and CSF is near its lower end.
_SIGNED_SHARE = 0.5
# More zeros than this are a background that was cleared, and not values that happen to be 0.
_CLEARED_SHARE = 0.01
# Shares of the uniform image's range: CSF is below the first, and grey and white matter between the others.
_CSF_BELOW, _TISSUE_BETWEEN = 0.1, (0.25, 0.75)
# Noisy air averages half the range, and is mostly over the first share of it. A head's tissues that are
# so bright fill less than the second share of even a tight field of view.
_DARK_AIR_SHARE, _HEAD_SHARE = 0.25, 0.55
# Air and bone keep this share of the range. At 0 the skull would pass for a region that defacing blanked.
_LEAST_CEILING = 0.005
_TINY = 1e-6


def suppress_background(uniform: Volume, inversion: Volume | None = None, *, spacing: Spacing) -> Volume:
    """Make a uniform image look like a T1-weighted scan: not negative, and dark where there is no signal.

    Each voxel gets a ceiling: near 0 where the second inversion holds only noise, or far less signal than
    the tissue nearby, and the image's maximum in tissue. Unlike a product with the inversion, or the
    ratio of O'Brien et al. (2014), this brings no receive field into the brain and leaves CSF as it is.

    Parameters
    ----------
    uniform
        The uniform image (Marques et al. 2010), on any scale: from 0 up, or centred on 0.
    inversion
        The magnitude of the second inversion, on the same grid. Without it the background stays.
    spacing
        The voxel size in mm.

    Returns
    -------
    Volume
        A new array in the units of `uniform`, or `uniform` itself if there is nothing to change.
    """
    uniform = _from_zero(uniform)
    if inversion is None:
        cause, remedy = "The MP2RAGE scan has no second inversion", "Supply its inv-2 image"
    else:
        tissue = _local_level(inversion, spacing)
        weight = _weigh_signal(inversion, tissue, measured=uniform != 0)
        kept = _sample(weight) > 0
        if not _is_first_inversion(_sample(uniform)[kept], _sample(inversion)[kept] / _sample(tissue)[kept]):
            return _cap(uniform, weight)
        cause = "The image given as MP2RAGE's second inversion looks like the first, with CSF bright"
        remedy = "Check that inv-1 and inv-2 are not swapped"
    if _has_bright_air(uniform):
        warnings.warn(
            f"{cause}, so the noise in the air and the skull was not suppressed. The brain mask may then be "
            f"tight, and the volumes of grey matter and CSF low. {remedy}.",
            MrflowWarning,
            stacklevel=2,
        )
    return uniform


def _from_zero(uniform: Volume) -> Volume:
    values = _sample(uniform)
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [0.01, 99.99]) if values.size else (0, 0)
    if not -low > _SIGNED_SHARE * high > 0:
        return uniform
    shifted = np.maximum(uniform + np.float32(max(-low, high)), 0)
    if np.mean(values == 0) > _CLEARED_SHARE:
        shifted[uniform == 0] = 0
    return shifted


def _local_level(inversion: Volume, spacing: Spacing) -> Volume:
    """The signal of the tissue nearby: a mean weighted by the signal, so that air counts for little."""
    coarse, voxel = coarsen(inversion, spacing, _FIELD_VOXEL_MM)
    scale = coarse.max()
    coarse = coarse / scale + np.float32(_TINY)
    level = blur(coarse**2, _FIELD_BLUR_MM, voxel) / blur(coarse, _FIELD_BLUR_MM, voxel)
    return resize(level * scale, inversion.shape)


def _weigh_signal(inversion: Volume, tissue: Volume, *, measured: Mask) -> Volume:
    values = _sample(inversion)[_sample(measured)].astype(float)
    air = values[values * values.sum() < _BONE_SHARE * np.square(values).sum()]
    floor = np.median(air) if air.size else 0.0
    margin = _NOISE_DEVIATIONS * _SD_PER_MAD * np.median(np.abs(air - floor)) if air.size else 0.0
    dark = np.maximum(_BONE_SHARE * tissue, np.float32(floor + margin))
    width = np.maximum(_TISSUE_SHARE * tissue - dark, np.float32(max(margin, _TINY * tissue.max())))
    weight = np.subtract(inversion, dark, out=dark)
    weight /= width
    return np.clip(weight, 0, 1, out=weight)


def _cap(uniform: Volume, weight: Volume) -> Volume:
    top, values = np.nanmax(uniform), _sample(uniform)
    # One of the image's own grey levels if it has one so dark, which keeps those evenly spaced.
    least = values[values <= _LEAST_CEILING * top].max(initial=0) or _LEAST_CEILING * top
    ceiling = np.maximum(np.multiply(weight, top, out=weight), least, out=weight)
    return np.minimum(uniform, ceiling, out=ceiling)


def _is_first_inversion(uniform: Volume, signal: Volume) -> bool:
    """Brain tissue is near its null at the first inversion, and outshines CSF at the second."""
    top = np.nanmax(uniform, initial=0)
    csf = signal[uniform < _CSF_BELOW * top]
    brain = signal[(uniform > _TISSUE_BETWEEN[0] * top) & (uniform < _TISSUE_BETWEEN[1] * top)]
    return bool(csf.size and brain.size and np.median(csf) > np.median(brain))


def _has_bright_air(uniform: Volume) -> bool:
    values = np.nan_to_num(_sample(uniform))
    return bool(np.mean(values > _DARK_AIR_SHARE * values.max()) > _HEAD_SHARE)


def _sample(volume: NDArray) -> NDArray:
    step = max(1, round((volume.size / _SAMPLE_SIZE) ** (1 / 3)))
    return volume[::step, ::step, ::step]
