"""What the denoisers share: the local noise level, and the floor that Rician noise leaves."""

import numpy as np

from mrflow.algorithms.noise.rician import rician_variance
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.types import Mask, Spacing, Volume

# With a greater share of negative voxels in the brain, the image is no magnitude.
_MOST_NEGATIVE = 0.01
# The floor's table runs over the squared mean, in units of the noise variance.
_TABLE_STEP = np.float32(np.pi / 32)
_TABLE_LENGTH = 1024


@kernel
def _remove_floor(start: int, stop: int, image: Volume, noise: Volume, floors: Volume) -> None:
    end = np.float32(floors.size - 1)
    for i in range(start, stop):
        for k in range(image.shape[1]):
            ratio = max(image[i, k], np.float32(0)) / noise[i, k]
            square = ratio * ratio
            position = square / _TABLE_STEP
            floor = floors[int(position if position < end else end)]
            image[i, k] = noise[i, k] * np.sqrt(max(square - floor, np.float32(0)))


def noise_map(shape: tuple[int, ...], sigma: float, field: Volume | None) -> Volume:
    """The noise level at each voxel of an image that was divided by `field`."""
    if not 0 <= sigma < np.inf:
        raise ValueError(f"sigma must be a finite number of at least 0, not {sigma}.")
    noise = np.full(shape, sigma, np.float32)
    if field is not None:
        noise /= field
    return noise


def typical_voxel(spacing: Spacing) -> float:
    """The length in mm that smooths a voxel's noise as much on any grid; the finest axes count most."""
    return float(np.mean(np.square(np.reciprocal(np.array(spacing, float)))) ** -0.5)


def remove_rician_floor(smooth: Volume, noise: Volume, mask: Mask | None) -> Volume:
    """Turn a mean magnitude into the signal, overwriting it, unless much of the mask is negative."""
    if mask is not None and np.count_nonzero(mask & (smooth < 0)) > _MOST_NEGATIVE * np.count_nonzero(mask):
        return smooth
    smooth = np.ascontiguousarray(smooth, np.float32)
    # signal**2 = mean**2 - (2 - variance).
    floors = (2 - rician_variance(np.sqrt(np.arange(_TABLE_LENGTH) * _TABLE_STEP))).astype(np.float32)
    run_slabs(_remove_floor, len(smooth), *(a.reshape(len(smooth), -1) for a in (smooth, noise)), floors)
    return smooth
