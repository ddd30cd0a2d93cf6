"""Bringing a person's visits together, and saying which of them cannot be compared with the first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrflow.algorithms.longitudinal.linear import likeness_to_first, register_brains
from mrflow.algorithms.longitudinal.reference import Reference, build_reference
from mrflow.algorithms.longitudinal.visit import Visit

# Rescans have a likeness over 0.98, a mirrored brain about 0.7, and two people about 0.55.
_OTHER_PERSON_BELOW, _POOR_BELOW = 0.75, 0.92
_MOST_VOXEL_DIFFERENCE = 0.03
# The ratio of GM to WM repeats within 0.01 on one protocol, and differs by 0.1 between common ones.
_MOST_CONTRAST_DIFFERENCE = 0.04
# Scanners drift by a few tenths of a percent in volume.
_MOST_DRIFT_PERCENT = 2.0


class Comparison(NamedTuple):
    """How a visit compares with the first.

    Attributes
    ----------
    is_measured
        Whether it is in the reference. Another person's brain is not.
    likeness
        The local correlation of the two brains after an affine registration, from 0 to 1.
    scale_drift_percent
        The change in the skull's volume, which is taken out of every other change; None without a skull.
    """

    is_measured: bool
    likeness: float
    scale_drift_percent: float | None
    warnings: list[str]


def align_visits(visits: Sequence[Visit]) -> tuple[Reference | None, list[Comparison]]:
    """Register a person's visits to a reference that favours none of them.

    Parameters
    ----------
    visits
        Two or more, the baseline first.

    Returns
    -------
    reference : Reference or None
        The visits that show the baseline's brain, in order; None if no later one does.
    comparisons : list of Comparison
        One for each of `visits`.
    """
    matrices = register_brains(visits)
    likeness = likeness_to_first(visits, matrices)
    kept = [n for n, value in enumerate(likeness) if not n or value >= _OTHER_PERSON_BELOW]
    reference, drifts = None, {}
    if len(kept) > 1:
        same = [visits[n] for n in kept]
        reference = build_reference(same, matrices if len(same) == len(visits) else register_brains(same))
        if reference.drifts is not None:
            drifts = dict(
                zip(kept, (100 * (reference.drifts / reference.drifts[0] - 1)).tolist(), strict=True)
            )
    comparisons = [
        Comparison(
            n in kept, value, drifts.get(n), _warnings(visits[0], visit, value, drifts.get(n)) if n else []
        )
        for n, (visit, value) in enumerate(zip(visits, likeness, strict=True))
    ]
    return reference, comparisons


def _warnings(first: Visit, visit: Visit, likeness: float, drift: float | None) -> list[str]:
    found = []
    if not likeness >= _OTHER_PERSON_BELOW:
        found.append(
            f"This brain does not match the baseline's (likeness {likeness:.2f}), so no change is given. "
            "They may be two different people under one label: check the labels, and for a mirrored image."
        )
    elif likeness < _POOR_BELOW:
        found.append(
            f"This brain matches the baseline's poorly (likeness {likeness:.2f}). Flip between them in the "
            "report, and look for motion, distortion or a large lesion."
        )
    # The same voxels in another plane are another protocol too.
    if not np.allclose(visit.grid.spacing, first.grid.spacing, rtol=_MOST_VOXEL_DIFFERENCE, atol=0):
        sizes = [" x ".join(f"{h:.3g}" for h in one.grid.spacing) for one in (visit, first)]
        found.append(
            f"The voxel size is {sizes[0]} mm, and the baseline's {sizes[1]} mm. The difference in sharpness "
            "can look like change."
        )
    if abs(visit.grey_level - first.grey_level) > _MOST_CONTRAST_DIFFERENCE:
        found.append(
            f"The contrast suggests another protocol: the ratio of GM to WM is {visit.grey_level:.2f}, and "
            f"the baseline's {first.grey_level:.2f}. That can look like change."
        )
    if visit.is_stripped != first.is_stripped:
        found.append("Only one of the two scans is skull-stripped, so the scanner's drift was not taken out.")
    elif drift is None and likeness >= _OTHER_PERSON_BELOW and not visit.is_stripped:
        found.append("Another visit's scan is skull-stripped, so the scanner's drift was not taken out.")
    if drift is not None and abs(drift) > _MOST_DRIFT_PERCENT:
        found.append(
            f"The skull's volume differs from the baseline's by {drift:+.1f} %, which was taken out as the "
            "scanner's drift. Check the voxel sizes; in a child it is growth, to be added back."
        )
    return found
