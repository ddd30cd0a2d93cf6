"""The priors of the whole head: each map is scanned in simulation, and fitted as a real scan would be."""

from collections.abc import Sequence

import numpy as np

from mrflow.algorithms.anatomy.labels import NUCLEI, VENTRICLES
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.registration.transform import apply_affine
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.algorithms.types import Volume
from training.label_maps import CLASSES, LabelMap, mirrored_mean, positions

# Usual intensities of a T1w scan, with white matter at 1.
T1W = {
    **dict.fromkeys(("cerebral_wm", "cerebellar_wm"), 1.0),
    **dict.fromkeys(("pallidum", "ventral_dc", "brainstem"), 0.92),
    **dict.fromkeys(("cerebral_cortex", "hippocampus", "amygdala"), 0.62),
    **dict.fromkeys(("caudate", "accumbens"), 0.7),
    **dict.fromkeys((*VENTRICLES, "csf"), 0.2),
    **{"thalamus": 0.82, "putamen": 0.78, "cerebellar_cortex": 0.66, "choroid": 0.45},
    **{"vein": 0.4, "skull": 0.18, "soft_tissue": 0.55, "skin": 0.9},
}
_BRAIN = (
    *("cerebral_wm", "cerebral_cortex", "cerebellar_wm", "cerebellar_cortex", "brainstem", "ventral_dc"),
    *NUCLEI,
    *VENTRICLES,
)
_POINT_SPREAD_MM = 0.6
# Like the skull strip's, the mask bridges the sulci and takes in a thin layer of CSF.
_SULCUS_MM, _CSF_RIM_MM = 6.0, 2.0
_INVERSION_STEPS = 12
# Twenty heads and their mirror images leave a map grainy.
_SMOOTHING_MM = 0.8


def fit_head(head: LabelMap, atlas: Atlas) -> TemplateFit:
    """Fit the template to a T1w image simulated from a map."""
    spacing = head.grid.spacing
    brain = head.paint(dict.fromkeys(_BRAIN, 1)) > 0
    closed = erode(dilate(brain, _SULCUS_MM + _CSF_RIM_MM, spacing), _SULCUS_MM, spacing)
    mask = closed & (brain | (head.classes == CLASSES.index("csf")))
    image = blur(head.paint(T1W), _POINT_SPREAD_MM, spacing)
    return adopt_mask(image, mask=mask, spacing=spacing, atlas=atlas).fit


def template_in_head(fit: TemplateFit, grid: Grid) -> Volume:
    """Where each point of a grid in MNI space lies in the head, by a damped fixed-point inversion."""
    placed = apply_affine(fit.affine, positions(grid))
    points = placed.copy()
    for _ in range(_INVERSION_STEPS):
        points += 0.6 * (placed - points - sample_points(fit.displacement, fit.grid, points))
    return points


def head_priors(heads: Sequence[LabelMap], fits: Sequence[TemplateFit], grid: Grid) -> Volume:
    """The share of heads that have each class at each point of the atlas's grid."""
    fine = Grid.spanning(grid.corners, 1.0)
    counts = np.zeros((len(CLASSES), np.prod(fine.shape)), np.uint8)
    for head, fit in zip(heads, fits, strict=True):
        points = regrid(template_in_head(fit, grid), grid, fine)
        counts[head.at(points).ravel(), np.arange(counts.shape[1])] += 1
    shares = [regrid(blur(c.reshape(fine.shape), _SMOOTHING_MM, fine.spacing), fine, grid) for c in counts]
    return mirrored_mean(np.stack(shares) / len(heads))
