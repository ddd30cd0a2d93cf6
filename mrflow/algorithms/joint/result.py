"""What every segmentation returns, and how its classes get their tissue names."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.types import Contrast, Labels, Mask, Volume

# The brightness rank of GM, WM and CSF.
_USUAL_RANKS = {"T1w": (1, 2, 0), "T2w": (1, 0, 2), "PDw": (1, 0, 2), "FLAIR": (2, 1, 0)}


@dataclass(frozen=True)
class Segmentation:
    """Classes in a mask. Methods that see only intensities order them from dark to bright.

    Attributes
    ----------
    labels
        0 outside the mask, and the class's position plus one inside.
    fractions
        One image a class, stacked on the first axis. They sum to 1 in the mask and are 0 outside.
    means
        The intensity of each pure class.
    lesion
        The share of each voxel that is white-matter lesion, or None if the method does not look for lesions.
    """

    labels: Labels
    fractions: Volume
    means: NDArray[np.float64]
    lesion: Volume | None = None


def name_tissues(
    classes: Segmentation, *, priors: Volume | None = None, contrast: Contrast = "T1w"
) -> Segmentation:
    """Reorder three classes to GM, WM, CSF: by their overlap with `priors`, or else by brightness."""
    if priors is None:
        order = np.argsort(classes.means)[list(_USUAL_RANKS[contrast])]
    else:
        found, expected = (a.reshape(3, -1)[:, ::7] for a in (classes.fractions, priors))
        overlap = np.einsum("ti,ci->tc", expected, found, dtype=np.float64)
        order = np.array(max(permutations(range(3)), key=lambda p: overlap[range(3), p].sum()))
    if list(order) == [0, 1, 2]:
        return classes
    renamed = np.concatenate([[0], np.argsort(order) + 1]).astype(np.uint8)
    return replace(
        classes,
        labels=renamed[classes.labels],
        fractions=classes.fractions[order],
        means=classes.means[order],
    )


def add_tracing(tissues: Segmentation, lesion: Mask) -> Segmentation:
    """Take traced lesions as given: they become WM, in place. The classes must be GM, WM and CSF."""
    tissues.fractions[:, lesion], tissues.labels[lesion] = [[0], [1], [0]], 2
    return replace(tissues, lesion=lesion.astype(np.float32))
