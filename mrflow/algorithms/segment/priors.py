"""What the model of the anatomy expects at each place of a scan, for the default segmentation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrflow.algorithms.anatomy.labels import VENTRICLES
from mrflow.algorithms.numerics.grid import Grid, regrid, regrid_mask
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Box, Mask, Volume

CENTRAL_NUCLEI = ("thalamus", "caudate", "putamen", "pallidum", "accumbens")
"""The grey structures that lie apart from the cortex, and are brighter than it in a T1w scan."""
STEM = ("brainstem", "ventral_dc")
"""The structures in which grey and white matter mingle."""

# Priors and levels are smooth, so they are computed on voxels about this far apart.
_SAMPLE_MM = 2.0


@dataclass(frozen=True)
class Priors:
    """Maps at some voxels of a scan. They are probabilities, and what they leave is CSF or no brain.

    Attributes
    ----------
    grid, samples
        The scan's grid, and which of its voxels the maps have.
    cerebral_gm, cerebral_wm, cerebellar_gm, cerebellar_wm
        Cortex and the WM under it. The hippocampus and the amygdala go with the cerebral cortex.
    nuclei, stem, ventricles
        The `CENTRAL_NUCLEI`, the `STEM`, and the ventricles with their choroid plexus.
    """

    grid: Grid
    samples: Box
    cerebral_gm: Volume
    cerebral_wm: Volume
    cerebellar_gm: Volume
    cerebellar_wm: Volume
    nuclei: Volume
    stem: Volume
    ventricles: Volume

    @cached_property
    def coarse(self) -> Grid:
        """The grid of the maps."""
        return self.grid[self.samples]

    @cached_property
    def cortex(self) -> Volume:
        """The probability of GM outside the nuclei."""
        return self.cerebral_gm + self.cerebellar_gm

    @cached_property
    def wm(self) -> Volume:
        """The probability of WM, with the stem."""
        return self.cerebral_wm + self.cerebellar_wm + self.stem

    @cached_property
    def tissue(self) -> Volume:
        """The probability of GM or WM."""
        return self.cortex + self.wm + self.nuclei

    def interpolate(self, values: Volume) -> Volume:
        """A map at every voxel of the scan, from one at the samples."""
        return regrid(values, self.coarse, self.grid)

    def where(self, condition: Mask) -> Mask:
        """The voxels of the scan whose nearest sample meets a condition."""
        return regrid_mask(condition, self.coarse, self.grid)


def resample_priors(atlas: Atlas, fit: TemplateFit, grid: Grid) -> Priors:
    """Bring the priors from the template's space to a grid in the scan."""
    classes = (
        ("cerebral_cortex", "hippocampus", "amygdala"),
        ("cerebral_wm",),
        ("cerebellar_cortex",),
        ("cerebellar_wm",),
        CENTRAL_NUCLEI,
        STEM,
        VENTRICLES,
    )
    maps = [atlas.model.prior(*names) for names in classes]
    samples = tuple(slice(1, -1, max(1, round(_SAMPLE_MM / h))) for h in grid.spacing)
    return Priors(grid, samples, *fit.resample(np.stack(maps), atlas, grid[samples]))
