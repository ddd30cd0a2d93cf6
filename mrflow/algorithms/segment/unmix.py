"""Sharing each voxel between the tissues whose levels it lies between."""

import numpy as np

from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.types import Box, Labels, Mask, Volume

# A voxel this close to a pure level, as a share of the way to the next, is pure: the rest is noise.
_PURE = 0.12
# The scanner's blur and the denoiser's fill narrow sulci and dim thin blades of white matter. Pushing a
# fraction away from that of its surroundings undoes this; less so for WM, whose contrast is the noisier.
_SHARPEN_CSF, _SHARPEN_WM = 0.35, 0.1
# The Gaussian width of those surroundings: about a sulcus with its banks.
_SURROUND_MM = 2.0
# How far a certain prior moves the border between GM and WM, as a share of their contrast. It is less than
# `_PURE`, so it changes no voxel of pure tissue.
_PRIOR_WEIGHT = 0.05


def unmix(image: Volume, mask: Mask, grey: Volume, white: Volume, priors: Priors) -> tuple[Volume, Volume]:
    """Find how much of each voxel is tissue rather than CSF, and how much is WM.

    Parameters
    ----------
    image, mask
        Intensities with CSF at 0 and WM at 1, and the brain.
    grey, white
        The intensities of pure GM and WM, at the priors' samples.
    priors
        The anatomy.

    Returns
    -------
    The fraction of GM and WM together, and that of WM alone. Both are 0 outside the mask.
    """
    sampled, inside = image[priors.samples], mask[priors.samples]

    def fraction(low: Volume, high: Volume, sharpening: float, lean: Volume | float) -> Volume:
        # Every step is linear in the intensity, so only a slope and an intercept are needed at each voxel.
        plain = np.clip((sampled - low) / (high - low), 0, 1) * inside
        slope = (1 + sharpening) / (high - low)
        intercept = lean - low * slope - sharpening * blur(plain, _SURROUND_MM, priors.coarse.spacing)
        result = priors.interpolate(slope)
        result *= image
        result += priors.interpolate(intercept)
        return snap_to_pure(result)

    tissue = fraction(np.zeros_like(grey), grey, _SHARPEN_CSF, 0.0)
    tissue *= mask
    wm = fraction(grey, white, _SHARPEN_WM, _PRIOR_WEIGHT * (priors.wm - priors.cortex))
    return tissue, np.minimum(wm, tissue, out=wm)


def snap_to_pure(share: Volume) -> Volume:
    """Turn a place between two levels into a fraction, in place: what is nearly 0 or 1 becomes so."""
    share -= np.float32(_PURE)
    share *= np.float32(1 / (1 - 2 * _PURE))
    return np.clip(share, 0, 1, out=share)


@kernel
def _fill_planes(
    start: int, stop: int, tissue: Volume, wm: Volume, mask: Mask, fractions: Volume, labels: Labels
) -> None:
    for i in range(start, stop):
        for j in range(mask.shape[1]):
            for k in range(mask.shape[2]):
                if mask[i, j, k]:
                    white = wm[i, j, k]
                    grey, csf = tissue[i, j, k] - white, np.float32(1) - tissue[i, j, k]
                    fractions[0, i, j, k], fractions[1, i, j, k], fractions[2, i, j, k] = grey, white, csf
                    labels[i, j, k] = 1 if grey >= max(white, csf) else 2 if white >= csf else 3


def three_tissues(
    tissue: Volume, wm: Volume, mask: Mask, box: Box, shape: tuple[int, ...]
) -> tuple[Labels, Volume]:
    """The labels and the fractions of GM, WM and CSF on the whole grid, from what `unmix` gave in a box."""
    fractions, labels = np.zeros((3, *shape), np.float32), np.zeros(shape, np.uint8)
    run_slabs(_fill_planes, len(mask), tissue, wm, mask, fractions[:, *box], labels[box])
    return labels, fractions
