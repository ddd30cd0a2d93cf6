"""Estimating a coil's sensitivity and the image in turn (Keeling 2010, algorithm 1)."""

import warnings
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from mrflow.algorithms.bias.working import WorkingBrain, restore_field
from mrflow.algorithms.denoise.huber import HuberProblem, has_settled
from mrflow.algorithms.joint.topological import find_levels
from mrflow.algorithms.numerics.biharmonic import BiharmonicFit
from mrflow.algorithms.numerics.binning import Tail
from mrflow.algorithms.types import Bounds, Count, Labels, Mask, NonNegative, Positive, Share, Spacing, Volume
from mrflow.errors import MrflowWarning, UnusableScanError

_LEAST_SENSITIVITY = 0.005
# Voxels that flip between levels can keep the change above the tolerance; one this many times larger matters.
_UNSETTLED = 10
# Tissues lie all over the brain, so each level's median sensitivity is over half that of the level with most
# signal. A level made of noise that was divided by a vanishing sensitivity has a far lower one.
_LEAST_SENSITIVITY_RATIO = 0.3


class Reconstruction(NamedTuple):
    """The two factors of the data."""

    image: Volume
    sensitivity: Volume


@dataclass(frozen=True)
class Alternation:
    """The outer loop. Its settings are those of `estimate_field_surface_coil`."""

    nu: float
    mu: float
    kappa: float
    epsilon: float
    levels: int
    gamma: float
    tolerance: float
    iterations: int
    logarithmic: bool
    pin_background: bool
    tail: float
    node_spacing: float

    def _segment(self, values: Volume, levels: int) -> tuple[Labels, Volume]:
        return find_levels(values, levels, gamma=self.gamma, tolerance=self.tolerance, tail=self.tail)

    def mask_data(self, data: Volume) -> Volume:
        """Zero the background among three times the usual levels, and scale the brightest point to 1."""
        labels, greys = self._segment(data.ravel(), 3 * self.levels)
        # The paper zeroes the darkest level. With negative values that is only the low tail of the noise.
        data = data * (labels.reshape(data.shape) > np.abs(greys).argmin())
        if not data.any():
            raise UnusableScanError(
                "Almost all of the brain is zero or negative, so it shows no coil. Check the image and the "
                "brain mask, or use --bias none."
            )
        return data / np.quantile(data[data != 0], 1 - self.tail, method="lower")

    def _cartoon(self, image: Volume, support: Mask, levels: int) -> Volume:
        domain = support if self.pin_background else np.ones_like(support)
        labels, greys = self._segment(image[domain], levels - self.pin_background)
        cartoon = np.zeros_like(image)
        cartoon[domain] = greys[labels]
        return cartoon

    def _has_diverged(self, image: Volume, sensitivity: Volume, support: Mask) -> bool:
        """Whether a grey level lies only where the sensitivity is low. The loop can come to rest there."""
        greys, seen = self._cartoon(image, support, self.levels)[support], sensitivity[support]
        levels = [greys == grey for grey in np.unique(greys)]
        signal = image[support] * seen
        main = max(levels, key=lambda level: signal[level].sum())
        least = _LEAST_SENSITIVITY_RATIO * np.median(seen[main])
        return any(np.median(seen[level]) < least for level in levels)

    def run(self, data: Volume, spacing: Spacing) -> Reconstruction:
        """Iterate to rest without total variation, and then with it unless `mu` is 0."""
        data = self.mask_data(data)
        support, brightest = data != 0, data >= 1
        fit = BiharmonicFit(data.shape, spacing, stiffness=self.nu, node_spacing=self.node_spacing)
        image, sensitivity, taken = data, np.ones_like(data), 0
        for phase in range(2 if self.mu else 1):
            for _ in range(self.iterations):
                levels = min(2 + taken, self.levels)
                taken += 1
                cartoon = self._cartoon(image, support, levels)
                if self.logarithmic:
                    # One Gauss-Newton step for the logarithm, about the last sensitivity.
                    sensitivity = np.exp(
                        fit(cartoon, cartoon * (np.log(sensitivity) - 1) + data / sensitivity)
                    )
                else:
                    sensitivity = fit(cartoon, data)
                sensitivity = np.maximum(sensitivity / sensitivity[brightest].mean(), _LEAST_SENSITIVITY)
                problem = HuberProblem(data, sensitivity, spacing, self.mu, self.kappa, self.epsilon)
                better = problem.solve(image, self.tolerance) if phase else problem.without_variation()
                change, image = better - image, better
                if levels == self.levels and has_settled(change, image, self.tolerance):
                    break
        if self._has_diverged(image, sensitivity, support):
            warnings.warn(
                "The surface-coil field diverged: where it is weakest, amplified noise has taken the place "
                "of a tissue. Raise `mu` or `nu` under [bias.surface-coil], or use --bias adaptive.",
                MrflowWarning,
                stacklevel=2,
            )
        elif not has_settled(change, image, _UNSETTLED * self.tolerance):
            warnings.warn(
                f"The surface-coil field was still changing after {taken} iterations. Look at the "
                "field, and raise `iterations` under [bias.surface-coil] or use --bias adaptive.",
                MrflowWarning,
                stacklevel=2,
            )
        return Reconstruction(image, sensitivity)


def estimate_field_surface_coil(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    nu: Positive = 5e3,
    mu: NonNegative = 1e-3,
    kappa: Positive = 1e-5,
    epsilon: Positive = 1e-3,
    levels: Annotated[int, Bounds(2, 50)] = 5,
    gamma: Share = 0.5,
    tolerance: Positive = 1e-3,
    iterations: Count = 40,
    logarithmic: bool = True,
    pin_background: bool = True,
    tail: Tail = 0.001,
    voxel_size: NonNegative = 2.0,
    node_spacing: NonNegative = 10.0,
) -> Volume:
    """Estimate the bias field as a smooth sensitivity that turns a few grey levels into the data.

    Parameters
    ----------
    image
        The scan, 2-D or 3-D.
    mask
        The brain; the rest counts as background.
    spacing
        The voxel size in mm.
    nu
        The weight of the sensitivity's second derivatives, in mm to the fourth. More is smoother.
    mu
        The weight of the image's total variation, in mm. At 0 the second phase is left out.
    kappa
        The weight of the image's square, which keeps it finite where the sensitivity vanishes.
    epsilon
        The slope, as a share of the brightest point a mm, below which the variation counts quadratically.
    levels
        The number of grey levels, with the background.
    gamma
        A voxel changes level once its topological derivative is this share of the steepest.
    tolerance
        Each loop ends when its relative change is below this.
    iterations
        The most outer iterations in each of the two phases.
    logarithmic
        Penalise the sensitivity's logarithm. The paper penalises the sensitivity itself.
    pin_background
        Give the background a level of its own, at zero. In the paper dim tissue may share it.
    tail
        The share of voxels that stands for the brightest point; 0 is the paper's single voxel.
    voxel_size
        Work on voxels of about this size in mm; 0 is the image's own.
    node_spacing
        Solve for the sensitivity on nodes this far apart in mm; 0 is on every voxel.

    Returns
    -------
    Volume
        The field, positive everywhere and with a median of 1 in the mask.

    References
    ----------
    Keeling, Hintermüller, Knoll, Kraft and Laurain (2010), A total variation based approach to correcting
    surface coil magnetic resonance images.

    Examples
    --------
    >>> stripes = np.tile(np.repeat(np.float32([0, 40, 100, 150]), 3), (96, 8))
    >>> true = np.geomspace(0.5, 2, 96, dtype=np.float32)[:, None]
    >>> field = estimate_field_surface_coil(stripes * true, stripes > 0, spacing=(2.0, 2.0))
    >>> bool((field / true)[stripes > 0].std() < 0.02)
    True
    """
    brain = WorkingBrain.of(image, mask, spacing, voxel_size, average=True)
    loop = Alternation(
        nu=nu,
        mu=mu,
        kappa=kappa,
        epsilon=epsilon,
        levels=levels,
        gamma=gamma,
        tolerance=tolerance,
        iterations=iterations,
        logarithmic=logarithmic,
        pin_background=pin_background,
        tail=tail,
        node_spacing=node_spacing,
    )
    return restore_field(loop.run(brain.image, brain.spacing).sensitivity, mask, spacing)
