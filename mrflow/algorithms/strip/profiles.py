"""Locating the brain's edge in intensity profiles that run outward through it, one profile a row.

Intensities are relative to the brain's local mean, and lengths are in mm. A pair of numbers is a soft
threshold for `ramp`: the value at which a criterion is not met at all, and the one at which it is met fully.
"""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.types import Volume

_STEP_MM, _FINE_STEP_MM = 0.75, 0.5
DEPTHS = np.arange(-12.0, 13.0, _STEP_MM, dtype=np.float32)
"""Where the profiles are sampled, in mm; 0 is the current surface, and outward is positive."""
FINE_DEPTHS = np.arange(-1.5, 4.0, _FINE_STEP_MM, dtype=np.float32)
"""Where those of `distance_through_cortex` are sampled."""

# Typical intensities in a T1w. The brain's mean, of grey and white matter, is 1.
_CORTEX, _FAT = 0.85, 1.2

# The cost of a candidate minimum is its intensity plus two penalties. One beyond a ridge is the skull's outer
# table; and the right one is expected just outside the template's surface.
_RIDGE_PENALTY = 3
_DISTANCE_PENALTY_PER_MM2, _EXPECTED_MINIMUM_MM = 0.003, 2.5
# The edge is where this share of the fall from brain to the minimum remains.
_EDGE_LEVEL = 0.2
# Fat lies within this distance of the minimum, and a fall smaller than the first contrast may be noise.
_FAT_WITHIN_MM = 7
_CLEAR_CONTRAST = (0.08, 0.3)

# CSF ends where the profile rises to dura, or sinks to bone (as a share of CSF's intensity).
_NO_RISE_TO_DURA, _BRIGHTER_THAN_BONE = (0.22, 0.08), (0.65, 0.95)
# The blur from cortex to bone passes for this much CSF.
_BLUR_MM = 2.2
_MOST_EXTRA_CSF_MM = 5
# The scalp is sought from this depth, clear of the cortex's own blur. The skull lies inside it.
_SCALP_FROM_MM, _THINNEST_SKULL_MM = 1.5, 1.8
_DARKER_THAN_SCALP = (_CORTEX + 0.1, _CORTEX - 0.1)

# A gyrus is brighter than half-way to CSF, give or take this much; it only darkens outward, and is not fat.
_CORTEX_TOLERANCE = 0.07
_NO_RISE_IN_CORTEX, _DARKER_THAN_FAT = (0.15, 0.05), (1.5, 1.3)
# Tissue that fills the profile to within this share of its last sample has no end in sight: it is muscle.
_LAST_SAMPLE_SHARE = 0.6


def _rise(profiles: Volume) -> Volume:
    """How far each sample lies above the lowest one before it."""
    return profiles - np.minimum.accumulate(profiles, 1)


def _run_length(passable: Volume, step: float) -> Volume:
    """How far each row goes before it is first blocked; shares between 0 and 1 block in part."""
    return np.float32(step) * np.minimum.accumulate(passable, 1).sum(1)


def find_brain_edge(profiles: Volume, offset: NDArray) -> tuple[NDArray, NDArray]:
    """Find where each profile has nearly fallen to its first minimum, of CSF and bone.

    Parameters
    ----------
    profiles
        Intensities at `DEPTHS`.
    offset
        How far the surface has already moved from the template's, in mm.

    Returns
    -------
    depth
        The edge's distance from the current surface, in mm.
    confidence
        From 0, where the profile has no clear minimum, to 1.
    """
    rows, samples = np.arange(len(profiles)), np.arange(len(DEPTHS))
    ridges = np.maximum.accumulate(_rise(profiles), 1)
    from_expected = offset[:, None] + DEPTHS - _EXPECTED_MINIMUM_MM
    cost = profiles + _RIDGE_PENALTY * ridges + _DISTANCE_PENALTY_PER_MM2 * from_expected**2
    minimum = cost.argmin(1)
    floor, past_minimum = profiles[rows, minimum], DEPTHS - DEPTHS[minimum][:, None]
    inside = past_minimum <= 0
    fall = np.minimum((profiles * inside).max(1), 1) - floor

    # The last crossing of the edge's level, interpolated between two samples.
    excess = profiles - (floor + _EDGE_LEVEL * fall)[:, None]
    last = ((excess > 0) * inside * samples).max(1).clip(max=len(DEPTHS) - 2)
    share = excess[rows, last] / np.maximum(excess[rows, last] - excess[rows, last + 1], 1e-6)
    depth = DEPTHS[last] + _STEP_MM * share.clip(0, 1)

    # Thick slices can blur the minimum away, but fat just beyond it still marks the place.
    fat = (profiles * (~inside & (past_minimum < _FAT_WITHIN_MM))).max(1) - _FAT
    return depth, ramp(np.maximum(fall, fat), *_CLEAR_CONTRAST)


def distance_through_csf(profiles: Volume, csf: float, usual_depth: NDArray) -> NDArray:
    """Measure how far beyond the surface each profile stays at the intensity of CSF.

    Parameters
    ----------
    profiles
        Intensities at `DEPTHS`.
    csf
        The intensity of CSF.
    usual_depth
        How far CSF usually reaches at each point, in mm.

    Returns
    -------
    The distance to dura or bone, in mm.
    """
    outer = profiles[:, DEPTHS >= 0]
    is_csf = ramp(_rise(outer), *_NO_RISE_TO_DURA) * ramp(outer / max(csf, 1e-3), *_BRIGHTER_THAN_BONE)
    length = _run_length(is_csf[:, 1:], _STEP_MM)
    # More than the usual depth is believed only when it is too much for blur, as over an atrophied brain.
    extra = np.clip(length - usual_depth - _BLUR_MM, 0, _MOST_EXTRA_CSF_MM)
    length = np.minimum(length, usual_depth) + extra
    is_dark = ramp(profiles[:, DEPTHS >= _SCALP_FROM_MM], *_DARKER_THAN_SCALP)
    to_scalp = _SCALP_FROM_MM + _run_length(is_dark, _STEP_MM)
    return np.clip(to_scalp - _THINNEST_SKULL_MM, 0, length)


def distance_through_cortex(profiles: Volume, csf: float) -> NDArray:
    """Measure how far the surface must move to clear a gyrus that it cuts.

    Parameters
    ----------
    profiles
        Intensities at `FINE_DEPTHS`.
    csf
        The intensity of CSF.

    Returns
    -------
    The distance in mm; 0 where the tissue does not end within the profile.
    """
    half_way = (csf + _CORTEX) / 2
    is_cortex = (
        ramp(profiles, half_way - _CORTEX_TOLERANCE, half_way + _CORTEX_TOLERANCE)
        * ramp(_rise(profiles), *_NO_RISE_IN_CORTEX)
        * ramp(profiles, *_DARKER_THAN_FAT)
    )
    length = _run_length(is_cortex, _FINE_STEP_MM)
    ends = length < _FINE_STEP_MM * (len(FINE_DEPTHS) - _LAST_SAMPLE_SHARE)
    return np.maximum(FINE_DEPTHS[0] + length + _FINE_STEP_MM, 0) * ends
