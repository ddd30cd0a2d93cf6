"""Total-variation denoising, with its weight set by the noise level."""

import numpy as np

from mrflow.algorithms.denoise.level import noise_map, remove_rician_floor, typical_voxel
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.numerics.tv import solve_rof
from mrflow.algorithms.types import Count, Mask, NonNegative, Spacing, Volume


def denoise_tv(
    image: Volume,
    *,
    sigma: float,
    spacing: Spacing,
    field: Volume | None = None,
    mask: Mask | None = None,
    strength: NonNegative = 0.8,
    restore: NonNegative = 0.8,
    iterations: Count = 6,
    rician: bool = True,
) -> Volume:
    """Denoise by total variation, with a weight in proportion to the local noise level.

    Parameters
    ----------
    image
        A 2-D or 3-D magnitude image.
    sigma
        The noise level, before any bias correction.
    spacing
        The voxel size. Only its proportions matter.
    field
        The bias field that `image` was divided by. The noise, and so the weight, is ``sigma / field``.
    mask
        The brain. If much of it is negative the image is no magnitude, and has no floor to remove.
    strength
        The weight over the noise level. More is smoother.
    restore
        Blur what was removed by a Gaussian of this many voxels, and add it back. That returns the contrast
        and the gentle slopes that total variation takes from thin cortex. 0 is plain total variation.
    iterations
        Steps of the solver. A greater strength needs more.
    rician
        Remove the floor that Rician noise adds to dark voxels.

    References
    ----------
    Rudin, Osher and Fatemi (1992), Nonlinear total variation based noise removal algorithms.
    Osadebey, Bouguila and Arnold (2014), Optimal selection of regularization parameter in total variation
    method for reducing noise in magnetic resonance images of the brain.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (32, 32, 32)).astype(np.float32)
    >>> bool(denoise_tv(noisy, sigma=5.0, spacing=(1.0, 1.0, 1.0)).std() < 2)
    True
    """
    noise = noise_map(image.shape, sigma, field)
    if sigma == 0:
        return image.astype(np.float32)
    unit = typical_voxel(spacing)
    if strength:
        # The strength goes into the spacing, so that one array serves as both weight and noise level.
        scaled = tuple(h / unit / strength for h in spacing)
        result = solve_rof(image, noise, spacing=scaled, iterations=iterations)
        if restore:
            result += blur(image - result, restore * unit, spacing)
    else:
        result = np.array(image, np.float32, order="C")
    return remove_rician_floor(result, noise, mask) if rician else result
