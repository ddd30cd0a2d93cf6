"""What the template expects at each place of a scan, for the default segmentation."""

from typing import NamedTuple

import numpy as np

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.registration import regions
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Volume


class Priors(NamedTuple):
    """Maps on a grid in the scan. All but `depth` run from 0 to 1.

    Attributes
    ----------
    gm, wm, csf
        The template's tissue probabilities.
    depth
        The distance in mm below the brain's smoothed surface.
    nuclei, brainstem, cerebellum
        Where these are. The nuclei are thalamus, putamen and pallidum.
    without_grey
        Where there is no GM: around the ventricles, and in deep WM.
    near_white
        Where there can be WM at all.
    """

    gm: Volume
    wm: Volume
    csf: Volume
    depth: Volume
    nuclei: Volume
    brainstem: Volume
    cerebellum: Volume
    without_grey: Volume
    near_white: Volume


def resample_priors(atlas: Atlas, fit: TemplateFit, grid: Grid) -> Priors:
    """Bring the priors from the template's space to a grid in the scan."""
    derived = (
        regions.deep_nuclei,
        regions.brainstem,
        regions.cerebellum,
        regions.without_grey,
        regions.near_white,
    )
    maps = [atlas.gm, atlas.wm, atlas.csf, -atlas.outline, *(region(atlas) for region in derived)]
    return Priors(*fit.resample(np.stack(maps), atlas, grid))
