"""Telling the brain's tissue from dura, sinuses and vessels, which can have the same intensity."""

import numpy as np

from mrflow.algorithms.numerics.morphology import erode, grow_within
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.types import Mask, Spacing, Volume

# On the scale from CSF (0) to WM (1): the most that noise and myelin make of tissue, and no limit at all.
_BRIGHTEST_TISSUE, _UNLIMITED = 1.35, 10
# WM priors between which a place becomes too deep in the brain for a membrane or a large vessel.
_SURELY_WM = (0.7, 0.9)
# Any trace of these priors allows WM's intensity.
_TRACE = (0.0, 0.1)
# Half the thickness of a membrane or a vessel, and how far cortex may lie from its own core.
_THIN_MM, _REGROW_MM = 1.5, 3.0
# The prior of GM plus WM above which thick tissue is brain, and above which tissue of any thickness is.
_LIKELY_BRAIN, _SURELY_BRAIN = 0.4, 0.85


def brightest_tissue(priors: Priors, grey_white_border: Volume) -> Volume:
    """The highest normalised intensity that brain can have at each place: above it lie vessels and fat."""
    can_be_white = np.maximum(priors.near_white, ramp(priors.nuclei + priors.without_grey, *_TRACE))
    surely_tissue = np.maximum(ramp(priors.wm, *_SURELY_WM), priors.nuclei)
    limit = grey_white_border + can_be_white * (np.float32(_BRIGHTEST_TISSUE) - grey_white_border)
    return limit + _UNLIMITED * surely_tissue


def brain_tissue(solid: Mask, plausible: Mask, prior: Volume, spacing: Spacing) -> Mask:
    """Find the voxels that hold GM or WM.

    Parameters
    ----------
    solid
        The voxels that look more like tissue than like CSF.
    plausible
        Those that are not too bright for their place.
    prior
        The probability of GM or WM.
    spacing
        Voxel size in mm.

    Returns
    -------
    Tissue that is thick or expected, what adjoins it, and the partly filled voxels at its edge.
    """
    tissue = solid & plausible
    thick = erode(tissue, _THIN_MM, spacing)
    cores = tissue & ((thick & (prior > _LIKELY_BRAIN)) | (prior > _SURELY_BRAIN))
    brain = grow_within(cores, tissue, _REGROW_MM, spacing)
    return grow_within(brain, ~solid, 0.0, spacing)
