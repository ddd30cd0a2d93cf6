"""What is expected at each point of the brain's surface, from its place in MNI space.

Coordinates are in mm. A pair of numbers is a soft threshold for `ramp`: outside the region, then inside it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import sample_points
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.strip.surface import Surface

# The brain rests on the skull's base, so CSF deepens as the surface turns to face upward.
_CSF_AT_BASE_MM, _MORE_CSF_AT_VERTEX_MM, _CSF_IN_CISTERNS_MM = 0.3, 3.5, 8
_FACING_UP = (0.0, 0.7)
# The basal cisterns: an ellipsoid that leans forward with the clivus, by so many mm of y for each of z.
_CISTERN_RADII_MM, _CISTERN_Y, _CISTERN_Z, _CLIVUS_SLOPE = (24, 34, 40), -7, -45, 0.55
_IN_CISTERNS = (1.1, 0.8)
# The vault lies above the posterior fossa's floor, and far from a left-right axis through the thalami.
_VAULT_Z, _VAULT_AXIS_Y, _VAULT_RADIUS_MM = (-35.0, -25.0), -18, (50, 60)
# The superior sagittal sinus follows the vault's midline, and narrows towards the forehead.
_SAGITTAL_SINUS_X, _SAGITTAL_SINUS_Y = (8.0, 2.0), (60.0, 0.0)
# The transverse sinuses run from the midline at this height, and descend as they go outward.
_TRANSVERSE_SINUS_Z, _TRANSVERSE_SINUS_SLOPE = -18, 0.22
_TRANSVERSE_SINUS_HALF_WIDTH_MM, _TRANSVERSE_SINUS_Y = (9.0, 3.0), (-35.0, -45.0)
_CORD_X, _CORD_Z = (14.0, 10.0), (-66.0, -70.0)


class Landmarks(NamedTuple):
    """One value for each point of a surface."""

    csf_depth: NDArray
    """How far CSF usually reaches beyond the cortex, in mm."""
    sinus: NDArray
    """From 0 to 1: whether a venous sinus lies there."""
    cord: NDArray
    """From 0 to 1: whether the surface crosses the spinal cord there."""


def find_landmarks(surface: Surface, fit: TemplateFit) -> Landmarks:
    """Look up the anatomy at each point of the brain's surface.

    Parameters
    ----------
    surface
        The fitted template's surface, in the scan.
    fit
        The template's fit to that scan.

    Returns
    -------
    The usual depth of CSF, and the places where the image shows no edge to follow.
    """
    to_mni = np.linalg.inv(fit.affine)
    displaced = surface.points + sample_points(fit.displacement, fit.grid, surface.points)
    x, y, z = to_mni[:3, :3] @ displaced + to_mni[:3, 3:]
    x = np.abs(x)
    normals = fit.affine[:3, :3].T @ surface.normals
    upward = normals[2] / np.maximum(np.linalg.norm(normals, axis=0), 1e-6)
    cord = ramp(z, *_CORD_Z) * ramp(x, *_CORD_X)
    return Landmarks(_usual_csf_depth(x, y, z, upward), _on_sinus(x, y, z), cord)


def _usual_csf_depth(x: NDArray, y: NDArray, z: NDArray, upward: NDArray) -> NDArray:
    over_cortex = _CSF_AT_BASE_MM + _MORE_CSF_AT_VERTEX_MM * ramp(upward, *_FACING_UP)
    from_centre = (x, y - _CISTERN_Y - _CLIVUS_SLOPE * z, z - _CISTERN_Z)
    radius = np.sqrt(sum((d / r) ** 2 for d, r in zip(from_centre, _CISTERN_RADII_MM, strict=True)))
    return np.maximum(over_cortex, _CSF_IN_CISTERNS_MM * ramp(radius, *_IN_CISTERNS))


def _on_sinus(x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    vault = ramp(z, *_VAULT_Z) * ramp(np.hypot(y - _VAULT_AXIS_Y, z), *_VAULT_RADIUS_MM)
    sagittal = ramp(x, *_SAGITTAL_SINUS_X) * vault * ramp(y, *_SAGITTAL_SINUS_Y)
    from_transverse = np.abs(z - _TRANSVERSE_SINUS_Z + _TRANSVERSE_SINUS_SLOPE * x)
    transverse = ramp(from_transverse, *_TRANSVERSE_SINUS_HALF_WIDTH_MM) * ramp(y, *_TRANSVERSE_SINUS_Y)
    return np.maximum(sagittal, transverse)
