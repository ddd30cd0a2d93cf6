"""Telling the brain's tissue from dura, sinuses and vessels, which can have the same intensity."""

from mrflow.algorithms.numerics.flood import flood
from mrflow.algorithms.numerics.morphology import erode, grow_within
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.types import Mask, Volume

# On the scale from CSF (0) to WM (1): the most that noise and myelin make of tissue.
_BRIGHTEST_TISSUE = 1.35
# The prior of WM or a nucleus above which a place is too deep in the brain for a membrane or a large vessel.
_SURELY_WM = 0.8
# The prior of WM below which there is none.
_NO_WM = 0.01
# A patch that is apart from the WM is a vessel from this fraction of WM, and below it bright cortex.
_AS_BRIGHT_AS_WM = 0.9
# Half the thickness of a membrane or a vessel, and how far cortex may lie from its own core.
_THIN_MM, _REGROW_MM = 1.5, 3.0
# The prior of brain above which thick tissue is brain, and above which tissue of any thickness is.
_LIKELY_BRAIN, _SURELY_BRAIN = 0.4, 0.85


def clear_membranes(image: Volume, tissue: Volume, wm: Volume, priors: Priors) -> None:
    """Turn dura, sinuses and vessels into CSF.

    Parameters
    ----------
    image
        Intensities with CSF at 0 and WM at 1.
    tissue, wm
        The fractions from `unmix`. They are changed in place.
    priors
        The anatomy.
    """
    solid, white = tissue > 0.5, wm > 0.5
    apart = white & ~_white_matter(image, white, priors)
    brain = _brain(solid, solid & ~(apart & (wm > _AS_BRIGHT_AS_WM)), priors)
    tissue *= brain
    wm *= brain & ~apart


def _white_matter(image: Volume, white: Mask, priors: Priors) -> Mask:
    """The `white` voxels that are joined to deep WM. Cortex lies between it and the falx or a vessel."""
    deep = priors.where(priors.wm + priors.nuclei > _SURELY_WM)
    # The edge of a bright vessel passes through WM's intensity.
    vessels = grow_within(
        white & (image > _BRIGHTEST_TISSUE) & ~deep, white & ~deep, 0.0, priors.grid.spacing
    )
    possible = priors.wm + priors.nuclei + priors.ventricles > _NO_WM
    # The cerebellum's blades are too thin to stay joined, and finer than the model's.
    folia = priors.cerebellar_gm + priors.cerebellar_wm > _SURELY_WM
    white = white & ~vessels
    return flood([(white & (deep | priors.where(folia)), white & priors.where(possible))])[0]


def _brain(solid: Mask, plausible: Mask, priors: Priors) -> Mask:
    """Tissue that is thick or expected, what adjoins it, and the partly filled voxels at its edge."""
    spacing, prior = priors.grid.spacing, priors.tissue + priors.ventricles
    thick = erode(plausible, _THIN_MM, spacing)
    cores = (thick & priors.where(prior > _LIKELY_BRAIN)) | (plausible & priors.where(prior > _SURELY_BRAIN))
    return grow_within(grow_within(cores, plausible, _REGROW_MM, spacing), ~solid, 0.0, spacing)
