"""Segmentation by MICO, a baseline of Antonelli 2025."""

from mrflow.algorithms.joint.mico import run_mico
from mrflow.algorithms.joint.multiplicative import Degree, MultiplicativeModel
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.numerics.kmeans import nearest_centre
from mrflow.algorithms.types import Count, Mask, Natural, Spacing, Volume


def segment_mico(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    degree: Degree = 3,
    iterations: Count = 30,
    tail: Tail = 1e-3,
    samples: Natural = 250_000,
) -> Segmentation:
    """Give each voxel the nearest of three intensities, which are fitted together with a polynomial field.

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
        About how many voxels the means and the field are fitted to, evenly spread; 0 is all.

    References
    ----------
    Li, Gore and Davatzikos (2014), Multiplicative intrinsic component optimization (MICO) for MRI bias field
    estimation and tissue segmentation.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.tile(np.float32([40, 100, 150]).repeat(2), (8, 3))
    >>> segment_mico(image, image > 0, spacing=(1.0, 1.0)).labels[0, :6]
    array([1, 1, 2, 2, 3, 3], dtype=uint8)
    """
    model = MultiplicativeModel(image, mask, spacing, degree=degree, tail=tail, samples=samples)
    run_mico(model, iterations)
    corrected = (model.image / model.field_in_box())[model.mask]
    return model.segmentation(nearest_centre(corrected, model.means * model.top))
