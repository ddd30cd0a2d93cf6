"""The intracranial volume, from the inner surface of the skull and dura in the image.

The fitted template's surface is moved along its normals. At each point `SkullModel` gives the probability
of each depth for the CSF's outer edge; neighbours pool their evidence, and anatomy gives a weak prior.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.strip.boundary import local_brain_mean, one_solid_piece
from mrflow.algorithms.strip.landmarks import find_landmarks
from mrflow.algorithms.strip.layers import EDGE_DEPTHS, PROFILE_DEPTHS, SkullModel
from mrflow.algorithms.strip.surface import Surface
from mrflow.algorithms.strip.template import is_stripped
from mrflow.algorithms.types import Spacing, Volume
from mrflow.errors import MrflowWarning

# Voxel sizes for the distance map and for the brain's local mean, and their room around the brain.
_DISTANCE_VOXEL_MM, _MEAN_VOXEL_MM, _MARGIN_MM = 2.0, 4.0, 14.0
# Deeper than this the darkest voxels, at this percentile, are the ventricles' CSF.
_DEEP_MM, _CSF_PERCENTILE = -12, 0.5
# Passes of `Surface.smooth`: for the profiles, and for the evidence in each round from coarse to fine.
_PROFILE_PASSES, _ROUND_PASSES = 1, (4, 2, 2)
# No single profile may rule a depth out, and a patch is worth about two independent profiles.
_LEAST_PROBABILITY, _PROFILES_A_PATCH = 0.003, 2
# The prior on the edge's distance from the template's surface. Half the CSF's usual depth adds to both.
_PRIOR_MEAN_MM, _PRIOR_SD_MM = 1.0, 2.0
# A point counts only if the field of view reaches this far beyond it.
_IN_VIEW_MM = 2.0
# Shares of the cavity beyond the field of view, where only the template says how far it reaches.
_CUT_FOR_WARNING, _CUT_FOR_NO_VALUE = 0.002, 0.01
# Slices thicker than this merge CSF, bone and marrow; the network is not trained beyond it.
_THICKEST_MM = 3.0


@dataclass(frozen=True)
class Cavity:
    """The inside of the skull, as a signed distance in mm (negative inside) on a grid in the scan."""

    distance: Volume
    grid: Grid

    def volume_ml(self, within: Grid | None = None) -> float:
        """The volume of the whole, or of the part in a grid's field of view."""
        step = self.grid.spacing[0]
        inside = ramp(self.distance, step, -step)
        if within:
            for axis, (centres, low, high) in enumerate(zip(self.grid.axes, *within.corners, strict=True)):
                in_view = np.clip(np.minimum(centres - low, high - centres) / step + 0.5, 0, 1)
                inside = inside * np.expand_dims(in_view, tuple(a for a in range(3) if a != axis))
        return float(inside.sum(dtype=np.float64) * step**3 / 1000)


def intracranial_volume(
    image: Volume, *, spacing: Spacing, fit: TemplateFit, atlas: Atlas, model: SkullModel
) -> float | None:
    """Measure the brain and all the CSF around it, down to the foramen magnum.

    Parameters
    ----------
    image, spacing
        A bias-corrected head, with axes that run right, anterior and superior, and its voxel size in mm.
    fit, atlas
        The template's fit to the head, and its maps.
    model
        From `mrflow.io.images.skull.load_skull_model`.

    Returns
    -------
    float or None
        The volume in mL. A stripped scan has none; nor, with a warning, has a skull that is cut off.
    """
    if is_stripped(image, spacing, fit, atlas):
        return None
    cavity = find_cranial_cavity(image, spacing=spacing, fit=fit, atlas=atlas, model=model)
    volume = cavity.volume_ml()
    cut = 1 - cavity.volume_ml(Grid.of(image.shape, spacing)) / volume
    if cut > _CUT_FOR_WARNING:
        outcome = "is not given" if cut > _CUT_FOR_NO_VALUE else "takes that part from the template"
        _warn(f"About {cut:.1%} of the skull's cavity is outside the image, so its volume {outcome}.")
    if cut > _CUT_FOR_NO_VALUE:
        return None
    if max(spacing) > _THICKEST_MM:
        _warn(f"Slices of {max(spacing):.1f} mm blur the inner skull, so the intracranial volume is rough.")
    return volume


def _warn(message: str) -> None:
    warnings.warn(message, MrflowWarning, stacklevel=3)


def find_cranial_cavity(
    image: Volume, *, spacing: Spacing, fit: TemplateFit, atlas: Atlas, model: SkullModel
) -> Cavity:
    """Move the fitted template's surface to the outer edge of the CSF.

    Parameters
    ----------
    image, spacing, fit, atlas, model
        As for `intracranial_volume`.

    Returns
    -------
    Cavity
        One solid piece. Beyond the field of view, and across the venous sinuses, it is interpolated.
    """
    native = Grid.of(image.shape, spacing)
    brain = atlas.brain_points @ fit.affine[:3, :3].T + fit.affine[:3, 3]
    corners = [brain.min(0) - _MARGIN_MM, brain.max(0) + _MARGIN_MM]
    grid, coarse = (Grid.spanning(corners, step) for step in (_DISTANCE_VOXEL_MM, _MEAN_VOXEL_MM))
    template, head = fit.resample(atlas.outline, atlas, grid), regrid(image, native, grid)
    local_mean = local_brain_mean(head, template, grid, coarse)
    relative = head / regrid(local_mean, coarse, grid)
    csf = float(np.percentile(relative[template < _DEEP_MM], _CSF_PERCENTILE))

    distance = template
    for passes in _ROUND_PASSES:
        surface = Surface(distance, grid)
        csf_depth, sinus, cord = find_landmarks(surface, fit)
        usable = surface.in_view(native, _IN_VIEW_MM) * (1 - sinus) * (1 - cord)
        plateau = sample_points(local_mean, coarse, surface.points)[:, None]
        profiles = surface.smooth(surface.profiles(image, native, PROFILE_DEPTHS) / plateau, _PROFILE_PASSES)
        voxel_mm = np.linalg.norm(surface.normals.T * spacing, axis=1)
        evidence = np.log(model.edge_probabilities(profiles, csf, voxel_mm) + _LEAST_PROBABILITY)
        evidence = _PROFILES_A_PATCH * surface.smooth(evidence * usable[:, None], passes)
        moved = sample_points(template, grid, surface.points)
        edge, variance = _posterior(evidence, moved, csf_depth)
        # What is smoothed is the distance from the template's surface, which keeps the shape of the base.
        target = surface.smooth_robustly(moved + edge, usable / (1 + variance), passes)
        distance = distance - surface.extend((target - surface.smooth(moved, 1)) * (1 - cord), grid)
    return Cavity(one_solid_piece(distance), grid)


def _posterior(evidence: NDArray, moved: NDArray, csf_depth: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and variance of the edge's depth, for a surface `moved` mm outside the template's."""
    usual = csf_depth[:, None] / 2
    surprise = (moved[:, None] + EDGE_DEPTHS - _PRIOR_MEAN_MM - usual) / (_PRIOR_SD_MM + usual)
    log_posterior = evidence - surprise**2 / 2
    posterior = np.exp(log_posterior - log_posterior.max(1, keepdims=True))
    posterior /= posterior.sum(1, keepdims=True)
    mean = posterior @ EDGE_DEPTHS
    return mean, posterior @ EDGE_DEPTHS**2 - mean**2
