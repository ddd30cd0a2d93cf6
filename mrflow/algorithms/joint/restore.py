"""The image that SegMIC2T's correction step restores (Antonelli 2025, algorithm 1, steps 1 and 2)."""

import numpy as np

from mrflow.algorithms.denoise.cartoon import split_cartoon_texture
from mrflow.algorithms.denoise.level import noise_map, remove_rician_floor
from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.joint.segmic2t import Epsilon, MultiaffineADMM
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Count, Mask, NonNegative, Positive, Spacing, Volume

# The quantile of the brain that stands for its brightest tissue.
_BRIGHT_TISSUE = 0.9
# Gives the blur of least error on a 1 mm BrainWeb T1w with 2 % to 9 % noise.
_BANDWIDTH = 1.75


def cartoon_scale(relative_noise: float, spacing: Spacing) -> float:
    """The blur in mm, by the rule for a kernel's bandwidth, which balances bias against the noise left."""
    return _BANDWIDTH * float(relative_noise**2 * np.prod(spacing)) ** (1 / (len(spacing) + 4))


def denoise_segmic2t(
    image: Volume,
    *,
    mask: Mask,
    sigma: float,
    spacing: Spacing,
    field: Volume | None = None,
    strength: Positive = 1.0,
    limit: Positive = 2.0,
    degree: Degree = 3,
    mu: NonNegative = 1e-2,
    epsilon: Epsilon = 0.1,
    rho: Positive = 10.0,
    iterations: Count = 30,
    tail: Tail = 1e-3,
    rician: bool = True,
) -> Volume:
    """Denoise by SegMIC2T's cartoon filter, and in the brain by its multiaffine ADMM too.

    The model's own field is multiplied back in, so only noise is removed. For the paper's denoised and
    debiased image, first divide by `estimate_field_segmic2t`.

    Parameters
    ----------
    image
        A 2-D or 3-D magnitude image.
    mask
        The brain.
    sigma
        The noise level, before any bias correction.
    spacing
        The voxel size in mm.
    field
        The bias field that `image` was divided by.
    strength
        Multiplies the cartoon filter's blur, which is set by the noise level. More is smoother.
    limit
        The most that a voxel may change, in noise levels. Without it the filter takes narrow sulci for
        texture, and the ADMM flattens what is darker or brighter than its classes, such as a lesion.
    degree
        The total degree of the Legendre polynomial by which the classes' intensities may vary.
    mu
        How strongly the leftover noise is drawn towards the texture.
    epsilon
        Keeps the weight of each voxel's texture between `epsilon` and its inverse.
    rho
        The penalty of the ADMM.
    iterations
        Steps of the ADMM.
    tail
        The share of the brain's brightest voxels that do not set the scale.
    rician
        Remove the floor that Rician noise adds to dark voxels.

    Returns
    -------
    Volume
        The whole image, in its own units.

    References
    ----------
    Antonelli, De Simone and Viola (2025), A three-step framework for noisy image segmentation in brain MRI.

    Examples
    --------
    >>> clean = np.tile(np.float32([40, 100, 150]).repeat(16), (48, 1))
    >>> noisy = np.random.default_rng(0).normal(clean, 9).astype(np.float32)
    >>> found = denoise_segmic2t(noisy, mask=clean > 0, sigma=9.0, spacing=(1.0, 1.0))
    >>> bool((found - clean).std() < 6)
    True
    """
    noise = noise_map(image.shape, sigma, field)
    if sigma == 0:
        return image.astype(np.float32)
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail)
    bright = np.quantile(model.values, _BRIGHT_TISSUE) * model.top
    scale = strength * cartoon_scale(float(np.median(noise[mask]) / bright), spacing)
    solver = MultiaffineADMM(model, scale=scale, mu=mu, epsilon=epsilon, rho=rho)
    solver.run(iterations, restarts=0)
    brain = model.top * model.field * solver.corrected
    del model, solver  # They take as much memory as the filter does.
    result = split_cartoon_texture(image, spacing=spacing, scale=scale)[0]
    result[mask] = brain
    np.clip(result, image - limit * noise, image + limit * noise, out=result)
    return remove_rician_floor(result, noise, mask) if rician else result
