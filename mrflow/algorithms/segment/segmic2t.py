"""SegMIC2T: cartoon-texture split, multiaffine ADMM and k-means (Antonelli 2025)."""

from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.joint.segmic2t import Epsilon, MultiaffineADMM
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.numerics.kmeans import kmeans, nearest_centre
from mrflow.algorithms.types import Count, Mask, NonNegative, Positive, Spacing, Volume


def segment_segmic2t(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    scale: Positive = 0.8,
    degree: Degree = 3,
    mu: NonNegative = 1e-2,
    epsilon: Epsilon = 0.1,
    rho: Positive = 10.0,
    iterations: Count = 30,
    tail: Tail = 1e-3,
) -> Segmentation:
    """Remove noise and field by SegMIC2T's multiaffine ADMM, and cluster what is left by k-means.

    Parameters
    ----------
    image
        A 2-D or 3-D image. One run of the ADMM does not remove a strong field, so correct that first.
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
        Steps of the ADMM.
    tail
        The share of brightest voxels that are clipped.

    References
    ----------
    Antonelli, De Simone and Viola (2025), A three-step framework for noisy image segmentation in brain MRI.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.tile(np.float32([40, 100, 150]).repeat(4), (8, 3))
    >>> segment_segmic2t(image, image > 0, spacing=(1.0, 1.0)).labels[0, 1:12:4]
    array([1, 2, 3], dtype=uint8)
    """
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail)
    solver = MultiaffineADMM(model, scale=scale, mu=mu, epsilon=epsilon, rho=rho)
    solver.run(iterations, restarts=0)
    return model.segmentation(nearest_centre(solver.corrected, kmeans(solver.corrected, 3, tail=tail)))
