"""The correction step of SegMIC2T: a multiaffine ADMM on an image's cartoon (Antonelli 2025)."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.denoise.cartoon import split_cartoon_texture
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.types import Bounds, Volume

Epsilon = Annotated[float, Bounds(1e-20, 1.0)]
_FIRST_MEANS = (0.33, 0.66, 0.99)
# The shares of the corrected cartoon below the darkest and the brightest mean at a restart.
_RESTART_RANGE = (0.01, 0.9)


class MultiaffineADMM:
    """Equations 15 to 19: solve ``field * (means @ memberships) + leftover = cartoon`` for a small leftover.

    Attributes
    ----------
    corrected
        ``means @ memberships``, the image without field and noise.
    leftover
        The paper's v: the noise that is taken from the cartoon, drawn towards the texture.
    multiplier
        The constraint's multiplier over `rho`.
    """

    def __init__(
        self, model: MultiplicativeModel, *, scale: float, mu: float, epsilon: float, rho: float
    ) -> None:
        parts = split_cartoon_texture(
            ramp(model.image, 0, model.top), model.mask, spacing=model.spacing, scale=scale
        )
        self.model, self.rho = model, rho
        self.cartoon, self.texture = map(model.basis.sample, parts)
        gamma = np.where(self.texture < 0, epsilon, 1 / np.clip(self.texture, epsilon, 1 / epsilon))
        self.stiffness = mu * gamma
        self.restart(np.array(_FIRST_MEANS))

    def restart(self, means: NDArray[np.float64]) -> None:
        """Start from these means, keeping only the field."""
        self.model.means = means
        self.leftover: Volume = np.zeros_like(self.cartoon)
        self.multiplier: Volume = np.zeros_like(self.cartoon)

    def step(self, memberships: Volume | None = None) -> None:
        """Update memberships (unless given), means, field, leftover and multiplier, in that order."""
        model, target = self.model, self.cartoon - self.leftover - self.multiplier
        means = np.sort(model.means)
        if memberships is None:
            memberships = mix_classes(np.divide(target, model.field), means)
        model.memberships = memberships
        design = model.memberships * model.field
        misfit = target - means.astype(np.float32) @ design
        model.means = means + np.linalg.lstsq(design @ design.T, design @ misfit, rcond=1e-7)[0]
        self.corrected = model.means.astype(np.float32) @ model.memberships
        model.fit_field(self.corrected**2, self.corrected * target)
        excess = model.field * self.corrected - self.cartoon + self.multiplier
        self.leftover = (self.stiffness * self.texture - self.rho * excess) / (1 + self.rho + self.stiffness)
        self.multiplier = excess + self.leftover

    def run(self, iterations: int, restarts: int) -> None:
        """Iterate. A restart pulls the means back in, as only the voxels beyond them move the field."""
        for run in range(restarts + 1):
            if run:
                low, high = np.quantile(self.cartoon / self.model.field, _RESTART_RANGE).tolist()
                self.restart(np.linspace(low, high, 3))
            for _ in range(iterations):
                self.step()


def mix_classes(values: Volume, means: NDArray[np.float64]) -> Volume:
    """Memberships of three rising means that come nearest to each value, by mixing its two neighbours."""
    dark, bright = (
        ramp(values, means[1], end) if end != means[1] else np.zeros_like(values) for end in means[::2]
    )
    return np.stack([dark, 1 - dark - bright, bright])
