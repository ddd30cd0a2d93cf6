"""The bias field by MICO, a baseline of Antonelli 2025."""

from mrflow.algorithms.joint.mico import run_mico
from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Count, Mask, Natural, Spacing, Volume


def estimate_field_mico(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    degree: Degree = 3,
    iterations: Count = 50,
    tail: Tail = 1e-3,
    samples: Natural = 70_000,
) -> Volume:
    """Estimate the bias field as the polynomial that brings the image nearest to three intensities.

    Parameters
    ----------
    image
        A 2-D or 3-D image.
    mask
        The brain.
    spacing
        The voxel size in mm.
    degree
        The total degree of the field's Legendre polynomial.
    iterations
        Rounds of means, field and memberships.
    tail
        The share of brightest voxels that are clipped.
    samples
        About how many voxels are fitted, evenly spread; 0 is all.

    References
    ----------
    Li, Gore and Davatzikos (2014), Multiplicative intrinsic component optimization (MICO) for MRI bias field
    estimation and tissue segmentation.

    Examples
    --------
    >>> import numpy as np
    >>> tissues = np.tile(np.float32([40, 100, 150]), (30, 10))
    >>> slope = np.linspace(0.9, 1.1, 30, dtype=np.float32)[:, None]
    >>> field = estimate_field_mico(tissues * slope, tissues > 0, spacing=(1.0, 1.0))
    >>> bool(np.allclose(field, slope, atol=0.01))
    True
    """
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail, samples=samples)
    run_mico(model, iterations)
    return model.finished_field()
