"""The model of the anatomy: how likely each structure is at each point of the built-in template."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.types import Volume

CERTAIN = 255
"""The stored value of a probability of 1."""


@dataclass(frozen=True)
class Priors:
    """Probability maps on a grid in MNI space that is symmetric about the midline.

    Attributes
    ----------
    halves
        Each class's map, up to and including the midline, in steps of 1 / `CERTAIN`.
    """

    grid: Grid
    halves: Mapping[str, NDArray[np.uint8]]

    def of(self, *names: str) -> Volume:
        """The probability of any of these classes, on both sides."""
        half = np.sum([self.halves[name] for name in names], axis=0, dtype=np.float32)
        half = np.minimum(half / np.float32(CERTAIN), np.float32(1))
        return np.concatenate([half, half[: self.grid.shape[0] // 2][::-1]])


@dataclass(frozen=True)
class AnatomyModel:
    """What ``training/fit_anatomy.py`` estimated from label maps.

    Attributes
    ----------
    head
        The whole head at 2 mm, on the atlas's grid. Its classes are the structures of `labels.LABELS` but
        ``lesion``, with ``vein`` and ``skull``. They are as wide as the skull strip's template fit is
        uncertain.
    deep
        The middle of the brain at 1 mm.
    weights
        The parameters of the network that refines `deep` in a T1w scan.
    template
        Gives the T1w template on a part of its own 1 mm grid.
    """

    head: Priors
    deep: Priors
    weights: Mapping[str, Volume]
    template: Callable[[Grid], Volume]

    def prior(self, *names: str) -> Volume:
        """The probability of any of these classes on the atlas's grid, on both sides."""
        return self.head.of(*names)
