"""The template, and the 2 mm maps that mrflow derives from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.model import AnatomyModel
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import dilate, erode, signed_distance
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.types import Contrast, Volume
from mrflow.errors import MethodError

# Typical intensities of GM, WM, CSF and what lies just outside the brain. The fit uses local
# correlation, so only their order and rough proportions matter.
_TISSUE_INTENSITIES = {
    "T2w": (0.45, 0.3, 1.0, 0.1),
    "PDw": (0.95, 0.75, 1.0, 0.15),
    "FLAIR": (0.95, 0.75, 0.15, 0.15),
}
# The template is stripped. In a T1w head the CSF and bone around the brain are dim, not black.
_T1W_SURROUND = 0.3
# The brain with about 15 mm around it, in MNI coordinates.
_CORNERS_MM = ((-88, -124, -86), (88, 88, 98))
_VOXEL_MM = 2.0
# The outline bridges sulci and fissures up to twice this width.
_CLOSING_RADIUS_MM = 6.0
_OUTLINE_RANGE_MM = 16.0
# CSF fades out over this distance beyond the outline.
_OUTER_CSF_MM = 2.0
_POINT_STRIDE = 3

_Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Template:
    """The MNI152 2009a brain on a 1 mm grid, with values from 0 to 1."""

    t1: Volume
    gm: Volume
    wm: Volume
    origin: _Triple
    """The MNI coordinates of the first voxel."""
    anatomy: AnatomyModel | None = None
    """The model of the anatomy that was estimated in this template's space."""


@dataclass(frozen=True)
class Atlas:
    """Maps in MNI space.

    Attributes
    ----------
    t1, gm, wm, csf
        The template and its tissue probabilities.
    outline
        The distance in mm to the brain's smoothed surface, negative inside.
    """

    grid: Grid
    t1: Volume
    gm: Volume
    wm: Volume
    csf: Volume
    outline: Volume
    anatomy: AnatomyModel | None = None

    @property
    def model(self) -> AnatomyModel:
        """The model of the anatomy, for the methods that cannot do without."""
        if self.anatomy is None:
            raise MethodError(
                "This atlas has no model of the anatomy. Use the one that load_atlas() returns."
            )
        return self.anatomy

    @classmethod
    def from_template(cls, template: Template) -> "Atlas":
        """Derive the maps from the 1 mm template."""
        source = Grid(template.origin, (1.0, 1.0, 1.0), template.t1.shape)
        grid = Grid.spanning(_CORNERS_MM, _VOXEL_MM)
        maps = (template.t1, template.gm, template.wm, template.t1 > 0)
        t1, gm, wm, brain = (regrid(values, source, grid) for values in maps)
        # The template ends in the brainstem, which resampling would continue downwards.
        for values in (t1, gm, wm, brain):
            values[:, :, grid.axes[2] < template.origin[2] - 1] = 0
        closed = dilate(brain > 0.5, _CLOSING_RADIUS_MM, grid.spacing)
        closed = erode(closed, _CLOSING_RADIUS_MM, grid.spacing)
        outline = blur(signed_distance(closed, grid.spacing, _OUTLINE_RANGE_MM), _VOXEL_MM, grid.spacing)
        csf = np.maximum(np.maximum(brain, ramp(outline, _OUTER_CSF_MM, 0.0)) - gm - wm, 0)
        return cls(grid, t1 + np.float32(_T1W_SURROUND) * (1 - brain), gm, wm, csf, outline, template.anatomy)

    def appearance(self, contrast: Contrast) -> Volume:
        """The brain as a scan of this contrast would show it."""
        if contrast == "T1w":
            return self.t1
        gm, wm, csf, outside = (np.float32(level) for level in _TISSUE_INTENSITIES[contrast])
        return outside + (gm - outside) * self.gm + (wm - outside) * self.wm + (csf - outside) * self.csf

    @cached_property
    def brain_points(self) -> NDArray[np.float64]:
        """MNI coordinates that fill the brain evenly, a row a point."""
        every = (slice(None, None, _POINT_STRIDE),) * 3
        return np.argwhere(self.outline[every] < 0) * self.grid[every].spacing + self.grid.origin
