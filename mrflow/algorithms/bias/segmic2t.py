"""The bias field by SegMIC2T (Antonelli 2025)."""

from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.joint.segmic2t import Epsilon, MultiaffineADMM
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Count, Mask, Natural, NonNegative, Positive, Spacing, Volume


def estimate_field_segmic2t(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    scale: Positive = 0.8,
    degree: Degree = 3,
    mu: NonNegative = 1e-2,
    epsilon: Epsilon = 0.1,
    rho: Positive = 4.0,
    iterations: Count = 10,
    restarts: Natural = 60,
    rough_start: bool = True,
    tail: Tail = 1e-3,
    samples: Natural = 30_000,
) -> Volume:
    """Estimate the bias field by SegMIC2T's multiaffine ADMM.

    Parameters
    ----------
    image
        A 2-D or 3-D image.
    mask
        The brain.
    spacing
        The voxel size in mm.
    scale
        The blur of the cartoon-texture filter, in mm.
    degree
        The total degree of the field's Legendre polynomial.
    mu
        How strongly the leftover noise is drawn towards the texture.
    epsilon
        Keeps the weight of each voxel's texture between `epsilon` and its inverse.
    rho
        The penalty of the ADMM.
    iterations
        Steps of the ADMM from each start.
    restarts
        How often the ADMM starts again with the field that it has reached.
    rough_start
        Start the field from the image's quadratic trend, and not from 1.
    tail
        The share of brightest voxels that are clipped.
    samples
        About how many voxels are fitted, evenly spread; 0 is all.

    References
    ----------
    Antonelli, De Simone and Viola (2025), A three-step framework for noisy image segmentation in brain MRI.

    Examples
    --------
    >>> import numpy as np
    >>> tissues = np.tile(np.float32([40, 100, 150]).repeat(4), (48, 4))
    >>> slope = np.linspace(0.8, 1.2, 48, dtype=np.float32)[:, None]
    >>> field = estimate_field_segmic2t(tissues * slope, tissues > 0, spacing=(1.0, 1.0))
    >>> bool((field / slope).std() < 0.02)
    True
    """
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail, samples=samples)
    if rough_start:
        model.start_roughly()
    MultiaffineADMM(model, scale=scale, mu=mu, epsilon=epsilon, rho=rho).run(iterations, restarts)
    return model.finished_field()
