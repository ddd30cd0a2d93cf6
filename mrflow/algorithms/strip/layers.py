"""Locating the outer edge of the CSF in intensity profiles that run from the cortex through the skull.

CSF and bone are both dark in a T1w, and dura and the skull's inner table are thinner than a voxel, so no
threshold finds that edge on every protocol. A small neural network gives its probability at each depth. It
is trained only on simulated profiles, by ``training/skull_profiles.py``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.types import Volume

PROFILE_DEPTHS = np.arange(-10.0, 17.0, 0.6, dtype=np.float32)
"""Where the profiles are sampled, in mm; 0 is the current surface, and outward is positive."""
EDGE_DEPTHS = np.arange(-5.0, 11.1, 0.5, dtype=np.float32)
"""The candidate positions of the edge, on the same axis."""
# Fat and bright CSF are clipped at this multiple of the brain's intensity: more says nothing new.
_BRIGHTEST = 3.0


def profile_features(profiles: Volume, csf: NDArray | float, voxel_mm: NDArray | float) -> Volume:
    """The network's inputs, a row a profile. The square root spreads out the dark levels."""
    scan = [np.broadcast_to(value, len(profiles)) for value in (csf, voxel_mm)]
    return 3 * (np.sqrt(np.column_stack([profiles, *scan]).clip(0, _BRIGHTEST), dtype=np.float32) - 0.7)


@dataclass(frozen=True)
class SkullModel:
    """A multilayer perceptron with rectified linear units."""

    weights: tuple[Volume, ...]
    biases: tuple[Volume, ...]

    def edge_probabilities(self, profiles: Volume, csf: float, voxel_mm: NDArray) -> Volume:
        """Find where the CSF ends in each profile.

        Parameters
        ----------
        profiles
            Intensities at `PROFILE_DEPTHS`, relative to the brain's local mean, a row a profile.
        csf
            The intensity of CSF, on the same scale.
        voxel_mm
            The voxel's size along each profile.

        Returns
        -------
        For each profile, the probability of each of `EDGE_DEPTHS`.
        """
        values = profile_features(profiles, csf, voxel_mm)
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = np.maximum(values @ weights + biases, 0)
        scores = values @ self.weights[-1] + self.biases[-1]
        odds = np.exp(scores - scores.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)
