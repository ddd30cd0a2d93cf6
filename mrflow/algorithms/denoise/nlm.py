"""Non-local means by scikit-image, with its weights set by the noise level."""

import numpy as np

from mrflow.algorithms.denoise.level import noise_map, remove_rician_floor
from mrflow.algorithms.denoise.slabs import filter_in_slabs
from mrflow.algorithms.types import Count, Mask, Positive, Spacing, Volume

# Slices this many times thicker than the finest voxel side share too little anatomy to be compared.
_THICK = 2.0


def denoise_nlm(
    image: Volume,
    *,
    sigma: float,
    spacing: Spacing,
    field: Volume | None = None,
    mask: Mask | None = None,
    strength: Positive = 0.6,
    patch_radius: Count = 2,
    search_radius: Count = 2,
    rician: bool = True,
) -> Volume:
    """Denoise by averaging each voxel with those nearby whose surroundings look alike.

    Parameters
    ----------
    image
        A 2-D or 3-D magnitude image.
    sigma
        The noise level, before any bias correction.
    spacing
        The voxel size. Slices at least twice as thick as the finest side are denoised one by one.
    field
        The bias field that `image` was divided by. Patches are compared without it, where the noise is even.
    mask
        The brain. If much of it is negative the image is no magnitude, and has no floor to remove.
    strength
        The difference between two patches (h), in noise levels, over which their weight falls. More is
        smoother.
    patch_radius
        The radius of a patch, in voxels.
    search_radius
        How far to look for similar patches, in voxels. The time grows with its cube.
    rician
        Remove the floor that Rician noise adds to dark voxels.

    Returns
    -------
    Volume
        The whole image, in its own units.

    References
    ----------
    Buades, Coll and Morel (2005), A non-local algorithm for image denoising.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (16, 16, 16)).astype(np.float32)
    >>> bool(denoise_nlm(noisy, sigma=5.0, spacing=(1.0, 1.0, 1.0)).std() < 2)
    True
    """
    from skimage.restoration import denoise_nl_means

    noise = noise_map(image.shape, sigma, field)
    if sigma == 0:
        return image.astype(np.float32)
    thickest = int(np.argmax(spacing))
    by_slice = image.ndim == 3 and spacing[thickest] >= _THICK * min(spacing)

    def average(even: Volume) -> Volume:
        found = denoise_nl_means(even, 2 * patch_radius + 1, search_radius, h=strength, sigma=1.0)
        return found.reshape(even.shape)

    def smooth(slab: slice) -> Volume:
        even = np.divide(image[slab], noise[slab], dtype=np.float32)
        if by_slice:
            return np.stack([average(plane) for plane in np.moveaxis(even, thickest, 0)], thickest)
        return average(even)

    # A voxel is averaged with every patch that covers it.
    result = filter_in_slabs(smooth, image.shape, search_radius + patch_radius, threads=True)
    result *= noise
    return remove_rician_floor(result, noise, mask) if rician else result
