"""Where WM borders on CSF. Their partial volume has the intensity of GM, and would give a false grey rim."""

import numpy as np

from mrflow.algorithms.numerics.morphology import distance_to, erode, local_maximum, local_minimum
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.types import Spacing, Volume

# The brainstem's rim lies within this distance of CSF, whose intensity is under these shares of GM's.
_STEM_RIM_MM, _CSF_OF_GM = 2.0, (0.6, 0.3)
# A ventricle is CSF of more than this half width, which no sulcus has, at more than this depth.
_WIDE_CSF_MM, _VENTRICLE_DEPTH_MM = 3.0, 14
# Distances from a ventricle's core between which its rim fades in: the half width, and 3 to 5 mm of wall.
_RIM_MM = (_WIDE_CSF_MM + 5, _WIDE_CSF_MM + 3)
# A rim has pure WM within this distance, and the template expects some WM there; the caudate's has neither.
_TO_PURE_WM_MM, _SOME_WM = 2.5, (0.2, 0.4)


def white_beside_csf(image: Volume, grey: float, priors: Priors, spacing: Spacing) -> Volume:
    """Find where a grey intensity means WM mixed with CSF: around the ventricles and the brainstem.

    Parameters
    ----------
    image
        Intensities with CSF at 0 and WM at 1.
    grey
        GM's level on that scale.
    priors, spacing
        The priors on the image's grid, and its voxel size in mm.

    Returns
    -------
    A map from 0, where there may be GM, to 1.
    """
    darkest = local_minimum(image, _STEM_RIM_MM, spacing)
    stem_rim = priors.brainstem * ramp(darkest, *(share * grey for share in _CSF_OF_GM))

    # Ventricles can outgrow the fitted template's, so they are also sought in the image.
    cores = erode(image < grey / 2, _WIDE_CSF_MM, spacing) & (priors.depth > _VENTRICLE_DEPTH_MM)
    beside_ventricle = ramp(distance_to(cores, spacing, _RIM_MM[0]), *_RIM_MM)
    brightest = local_maximum(image, max(_TO_PURE_WM_MM, *spacing), spacing)
    half_white, mostly_white = (1 + grey) / 2, (3 + grey) / 4
    ventricle_rim = beside_ventricle * ramp(brightest, half_white, mostly_white) * ramp(priors.wm, *_SOME_WM)
    return np.max([priors.without_grey, stem_rim, ventricle_rim], axis=0) * (1 - priors.nuclei)
