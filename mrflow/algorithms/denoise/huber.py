"""The image step of Keeling 2010: Huber total variation under a known sensitivity, by semismooth Newton."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mrflow.algorithms.denoise.level import noise_map, remove_rician_floor, typical_voxel
from mrflow.algorithms.denoise.slabs import filter_in_slabs
from mrflow.algorithms.numerics.conjugate import inner, solve_conjugate
from mrflow.algorithms.numerics.grid import as_3d, bounding_box, crop, uncrop
from mrflow.algorithms.numerics.kernel import kernel, run_slabs
from mrflow.algorithms.numerics.tv import divergence, gradient
from mrflow.algorithms.types import Mask, Positive, Spacing, Volume
from mrflow.errors import UnusableScanError

_BRIGHTEST = 0.999
_MOST_STEPS = 30
_MOST_CONJUGATE_ITERATIONS = 200
# Beyond this many voxels, total variation with a weight near the noise level has next to no influence.
_REACH = 6


@kernel
def _linear_flux(
    start: int,
    stop: int,
    change: Volume,
    reach: Volume,
    diffusivity: Volume,
    normal: Volume,
    dual: Volume,
    out: Volume,
) -> None:
    # out = diffusivity * g - normal * (dual . g) - dual * (normal . g), where g is the gradient of `change`.
    planes, rows, columns = change.shape
    along = np.zeros(columns, np.float32)
    for i in range(start, stop):
        for j in range(rows):
            here, above, after = (
                change[i, j],
                change[min(i + 1, planes - 1), j],
                change[i, min(j + 1, rows - 1)],
            )
            for k in range(columns - 1):
                along[k] = reach[2] * (here[k + 1] - here[k])
            nx, ny, nz = normal[0, i, j], normal[1, i, j], normal[2, i, j]
            px, py, pz = dual[0, i, j], dual[1, i, j], dual[2, i, j]
            for k in range(columns):
                x, y, z = reach[0] * (above[k] - here[k]), reach[1] * (after[k] - here[k]), along[k]
                on_dual, on_normal = px[k] * x + py[k] * y + pz[k] * z, nx[k] * x + ny[k] * y + nz[k] * z
                out[0, i, j, k] = diffusivity[i, j, k] * x - nx[k] * on_dual - px[k] * on_normal
                out[1, i, j, k] = diffusivity[i, j, k] * y - ny[k] * on_dual - py[k] * on_normal
                out[2, i, j, k] = diffusivity[i, j, k] * z - nz[k] * on_dual - pz[k] * on_normal


def _length(vectors: Volume) -> Volume:
    return np.sqrt(np.einsum("a...,a...->...", vectors, vectors))


def has_settled(change: Volume, image: Volume, tolerance: float) -> bool:
    """The paper's stopping rule: the change is at most `tolerance` times the image, in the 2-norm."""
    return inner(change, change) <= tolerance**2 * inner(image, image)


@dataclass(frozen=True)
class HuberProblem:
    """The part of the paper's cost (equation 2.1) that depends on the image."""

    data: Volume
    sensitivity: Volume
    spacing: Spacing
    mu: float
    kappa: float
    epsilon: float

    def without_variation(self) -> Volume:
        """The minimiser for mu = 0."""
        return self.sensitivity * self.data / (self.kappa + self.sensitivity**2)

    def newton_steps(self, start: Volume, *, reduction: float = 0.05) -> Iterator[Volume]:
        """The iterates from `start`, without end; each linear solve cuts its residual by `reduction`."""
        image, spacing = as_3d(start, self.spacing)
        dual = np.zeros((3, *image.shape), np.float32)
        while True:
            change, dual = self._newton_step(image, dual, spacing, reduction)
            image = image + change
            yield image.reshape(start.shape)

    def solve(self, start: Volume, tolerance: float) -> Volume:
        """Take Newton steps until one changes the image by at most the share `tolerance`."""
        image = start
        for better in islice(self.newton_steps(start), _MOST_STEPS):
            change, image = better - image, better
            if has_settled(change, start, tolerance):
                break
        return image

    def _newton_step(
        self, image: Volume, dual: Volume, spacing: Spacing, reduction: float
    ) -> tuple[Volume, Volume]:
        """The change of the image (equation 4.7), and the next dual (4.9) cut to a length of mu (4.8)."""
        slope = gradient(image, spacing)
        length = np.maximum(_length(slope), self.epsilon)
        diffusivity = self.mu / length
        normal = slope * ((length > self.epsilon) / (2 * length**2))
        flux = np.multiply(slope, diffusivity, out=slope)
        mass = (self.kappa + self.sensitivity**2).reshape(image.shape)
        reach = np.array([1 / h for h in spacing], np.float32)
        linear = np.empty_like(flux)

        def linear_flux(change: Volume) -> Volume:
            run_slabs(_linear_flux, len(change), change, reach, diffusivity, normal, dual, linear)
            return linear

        stencil = sum(2 / h**2 for h, n in zip(spacing, image.shape, strict=True) if n > 1)
        diagonal = mass + stencil * diffusivity
        change = solve_conjugate(
            lambda v: mass * v - divergence(linear_flux(v), spacing),
            self.sensitivity * self.data - mass * image + divergence(flux, spacing),
            lambda residual: residual / diagonal,
            reduction=reduction,
            iterations=_MOST_CONJUGATE_ITERATIONS,
        )
        flux += linear_flux(change)
        flux *= self.mu / np.maximum(_length(flux), self.mu)
        return change, flux


def restore_image(
    image: Volume,
    mask: Mask,
    *,
    field: Volume,
    spacing: Spacing,
    mu: Positive = 1e-3,
    kappa: Positive = 1e-5,
    epsilon: Positive = 1e-3,
    tolerance: Positive = 1e-3,
) -> Volume:
    """Remove a known field and the noise together, smoothing most where the field is weakest.

    Parameters
    ----------
    image
        The uncorrected scan, 2-D or 3-D.
    mask
        The brain.
    field
        The bias field.
    spacing
        The voxel size in mm.
    mu
        The weight of the total variation, in mm, where the brightest point and its field are 1.
    kappa
        The weight of the image's square, which keeps it finite where the field vanishes.
    epsilon
        The slope, as a share of the brightest point a mm, below which the variation counts quadratically.
    tolerance
        Stop when a Newton step changes the image by less than this share.

    Returns
    -------
    Volume
        The brain in the units of ``image / field``, and 0 outside it.

    References
    ----------
    Keeling, Hintermüller, Knoll, Kraft and Laurain (2010), A total variation based approach to correcting
    surface coil magnetic resonance images.

    Examples
    --------
    >>> field = np.tile(np.linspace(0.5, 1.5, 32, dtype=np.float32), (32, 1))
    >>> noisy = 100 * field + np.random.default_rng(0).normal(0, 2, field.shape).astype(np.float32)
    >>> clean = restore_image(noisy, field > 0, field=field, spacing=(1.0, 1.0), mu=0.02)
    >>> round(float(clean.mean())), bool(clean.std() < 0.5)
    (100, True)
    """
    box = bounding_box(mask, margin=1)
    data, sensitivity, inside = np.where(mask[box], image[box], 0), crop(field, box), mask[box]
    top = np.quantile(data[inside], _BRIGHTEST, method="lower")
    if not top > 0:
        raise UnusableScanError(
            "There is no signal in the brain mask. Check the image and any supplied mask."
        )
    gain = sensitivity[data >= top].mean()
    problem = HuberProblem(data / top, sensitivity / gain, spacing, mu, kappa, epsilon)
    return uncrop(
        problem.solve(problem.without_variation(), tolerance) * inside * (top / gain), box, mask.shape
    )


def denoise_huber(
    image: Volume,
    *,
    sigma: float,
    spacing: Spacing,
    field: Volume | None = None,
    mask: Mask | None = None,
    strength: Positive = 0.55,
    knee: Positive = 0.4,
    tolerance: Positive = 0.05,
    rician: bool = True,
) -> Volume:
    """Denoise by Huber total variation, with a weight in proportion to the noise level.

    The misfit is taken in the scanner's units, so smoothing is strongest where the field is weakest.

    Parameters
    ----------
    image
        A 2-D or 3-D magnitude image.
    sigma
        The noise level, before any bias correction.
    spacing
        The voxel size. Only its proportions matter.
    field
        The bias field that `image` was divided by, with a median near 1 in the brain.
    mask
        The brain. If much of it is negative the image is no magnitude, and has no floor to remove.
    strength
        The weight of the total variation (mu), in noise levels. More is smoother.
    knee
        The slope (epsilon), in noise levels a voxel, below which the variation counts quadratically.
    tolerance
        Stop when the root mean square of a Newton step is below this many noise levels.
    rician
        Remove the floor that Rician noise adds to dark voxels.

    Returns
    -------
    Volume
        The whole image, in its own units.

    References
    ----------
    Keeling, Hintermüller, Knoll, Kraft and Laurain (2010), A total variation based approach to correcting
    surface coil magnetic resonance images.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (24, 24, 24)).astype(np.float32)
    >>> bool(denoise_huber(noisy, sigma=5.0, spacing=(1.0, 1.0, 1.0)).std() < 2)
    True
    """
    noise = noise_map(image.shape, sigma, field)
    if sigma == 0:
        return image.astype(np.float32)
    proportions = tuple(h / typical_voxel(spacing) for h in spacing)

    def smooth(slab: slice) -> Volume:
        # In units of the noise level. The field is positive, so the paper's kappa is not needed.
        data, sensitivity = (np.divide(a, noise[slab], dtype=np.float32) for a in (image[slab], sigma))
        problem = HuberProblem(data, sensitivity, proportions, mu=strength, kappa=0.0, epsilon=knee)
        result = problem.without_variation()
        for better in islice(problem.newton_steps(result), _MOST_STEPS):
            change, result = (better - result) * sensitivity, better
            if inner(change, change) <= tolerance**2 * change.size:
                break
        return result * np.float32(sigma)

    result = filter_in_slabs(smooth, image.shape, _REACH)
    return remove_rician_floor(result, noise, mask) if rician else result
