"""What looks grey but lies in the white matter: lesions, and the rim where WM borders on CSF.

Intensity cannot tell these from cortex, so place and connection do. The cortex is one sheet, and is followed
inwards from where the model is sure of it. Lesions are followed outwards from deep WM. The two share out
what joins them, and what the cortex does not reach is WM.
"""

import numpy as np

from mrflow.algorithms.numerics.flood import flood
from mrflow.algorithms.numerics.morphology import grow, grow_within
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.segment.priors import Priors
from mrflow.algorithms.segment.unmix import snap_to_pure
from mrflow.algorithms.types import Mask, Volume

# On the scale from CSF (0) to WM (1), what is below this is fluid: a ventricle, a sulcus or a cavity.
_FLUID = 0.2
# How far the partial volume of fluid reaches into the tissue beside it.
_RIM_MM = 1.2
# The cortex is followed through voxels with less WM than this, so that a faint bridge does not count.
_PLAINLY_GREY = 0.2
# The prior above which a grey voxel is cortex, and that above which it is no lesion.
_SURELY_CORTEX, _MAYBE_CORTEX = 0.5, 0.35
# The model has few heads, so a sulcus can run deeper than in any: its prior is blurred by this width.
_DEEP_SULCUS_MM = 3.0
# Priors below which a class is absent, and unlikely; and above which it is likely, and certain.
_ABSENT, _UNLIKELY, _LIKELY, _CERTAIN = 0.02, 0.1, 0.4, 0.9
# The most that a heavy load of lesions raises the cortex's prior at which a lesion may start.
_MOST_LOAD = 0.13
# The stem is WM, but for parts that are mostly grey over this Gaussian width, as the hypothalamus is.
_STEM_GREY_MM = 3.0
_LESION_EDGE_MM = 2.0


def clear_white_matter(
    image: Volume, mask: Mask, tissue: Volume, wm: Volume, nuclei: Mask, priors: Priors
) -> Volume:
    """Turn GM that is neither cortex nor a nucleus into WM, and find the lesions in it.

    Parameters
    ----------
    image, mask
        Intensities with CSF at 0 and WM at 1, and the brain.
    tissue, wm
        The fractions from `unmix`. They are changed in place.
    nuclei
        Where the deep grey structures may be.
    priors
        The anatomy.

    Returns
    -------
    The fraction of each voxel that is lesion. It is part of `wm`.
    """
    spacing, dark = priors.grid.spacing, mask & (wm < 0.5)
    fluid = mask & (image < _FLUID)
    beside_fluid = grow(fluid, max(1, round(_RIM_MM / min(spacing))))
    cortex, cores = _share_out(dark, dark & ~beside_fluid & ~nuclei, tissue, wm, priors)
    grey = grow_within(cortex, mask & ~cores, 0.0, spacing) | nuclei
    lesions = grow_within(cores, mask & ~fluid & ~grey, 0.0, spacing)
    lesion = np.zeros(wm.shape, np.float32)
    lesion[lesions] = 1 - wm[lesions]
    tissue[lesions] = 1

    in_brain = priors.where(priors.tissue + priors.ventricles > 0.5)
    white = lesions | (mask & in_brain & ~grey & (dark | priors.where(priors.cortex < _UNLIKELY)))
    # Here a grey intensity is a mixture of WM and CSF.
    rim = white & ~lesions & (grow(mask & (tissue < 0.5)) | priors.where(priors.ventricles > 0.5))
    tissue[rim] = np.minimum(snap_to_pure(image[rim]), tissue[rim])
    np.copyto(wm, tissue, where=white)
    return lesion


def _share_out(dark: Mask, suspect: Mask, tissue: Volume, wm: Volume, priors: Priors) -> tuple[Mask, Mask]:
    """The cortex among the `dark` voxels, and the lesions among the `suspect` ones."""
    spacing, where = priors.grid.spacing, priors.where
    near_cortex = blur(priors.cortex, _DEEP_SULCUS_MM, priors.coarse.spacing)
    # The other structures have grey matter of their own, so lesions are sought in the cerebrum alone.
    others = 1 - priors.cerebral_wm - priors.cerebral_gm - priors.ventricles
    suspect = suspect & where((priors.cerebral_wm > _LIKELY) & (others < _UNLIKELY))
    # Noise, perivascular spaces and collapsed ventricles are under three voxels across.
    thick = ~grow_within(~suspect, suspect, 0.0, spacing)

    # The more of its deep WM is dark, the likelier it is that a dark voxel of this brain is a lesion.
    deep = (near_cortex < _UNLIKELY / 2) & (priors.cerebral_wm > _CERTAIN)
    load = float(suspect[priors.samples][deep].mean()) if deep.any() else 0.0
    lesion_seeds = thick & where(near_cortex < _ABSENT + min(load, _MOST_LOAD))
    lesion_room = suspect & where(priors.cortex < _MAYBE_CORTEX)

    stem_grey = _grey_of_stem(tissue, wm, priors)
    cortex_seeds = dark & where((priors.cortex > _SURELY_CORTEX) | stem_grey)
    possible = (near_cortex > np.maximum(priors.ventricles, _ABSENT)) & (priors.stem < 0.5)
    cortex_room = dark & (wm < _PLAINLY_GREY) & where(possible)
    lesions, cortex = flood([(lesion_seeds, lesion_room), (cortex_seeds, cortex_room)])
    cortex = grow_within(cortex, dark & ~lesions, 0.0, spacing)

    # What neither reached is an island, and a lesion too.
    left = suspect & ~cortex
    return cortex, grow_within(lesions | (left & thick), left, _LESION_EDGE_MM, spacing)


def _grey_of_stem(tissue: Volume, wm: Volume, priors: Priors) -> Mask:
    """The samples of the stem around which most tissue looks grey."""
    balance = (tissue[priors.samples] - 2 * wm[priors.samples]) * priors.stem
    stem = (priors.stem > _UNLIKELY) & (priors.stem + priors.cortex > 0.5)
    return stem & (blur(balance, _STEM_GREY_MM, priors.coarse.spacing) > 0)
