"""The default bias field: Antonelli's multiplicative tissue model, on a spline that the data stiffen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

from mrflow.algorithms.anatomy.labels import NUCLEI
from mrflow.algorithms.bias.pure_tissue import PureTissue
from mrflow.algorithms.joint.field import finish_field
from mrflow.algorithms.numerics.grid import Grid, bounding_box, regrid, uncrop
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.numerics.spline import Spline
from mrflow.algorithms.registration.atlas import Atlas
from mrflow.algorithms.registration.correlation import cells_of
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Count, Mask, NonNegative, Positive, Spacing, Volume
from mrflow.errors import UnusableScanError

_SAMPLE_MM = 2.0
_FEWEST_SAMPLES = 1000
# Powers of ten of the stiffnesses that are tried, from nearly a quadratic to nearly a free spline.
_CANDIDATES = np.arange(1.0, -4.0, -1.0)
# Expectation maximisation creeps; a longer step gets there in fewer iterations.
_OVERSHOOT = 1.5
_FIRST_STIFFNESS, _CHOOSING_STEPS = 0.01, (3, 6)
# The deep structures are left out with a margin: their prior is blurred, and counts fully from a low value.
_CENTRAL_SIGMA_MM, _CENTRAL_PRIORS = 3.0, (0.1, 0.3)

_Equations = tuple[NDArray, NDArray]


class _Smoother:
    """Weighted spline fits to values at some voxels of a grid."""

    def __init__(self, grid: Grid, used: Mask, knot_mm: float) -> None:
        self._grid, self._used, self._cells = grid, used, cells_of(grid)
        self._cell = np.ravel_multi_index(tuple(index // 2 for index in np.nonzero(used)), self._cells.shape)
        self.spline = Spline(self._cells, knot_mm)
        # Third differences leave a quadratic free, and a coil's logarithm is close to one. The small
        # first-order term only keeps the field level where there are no data.
        self._penalty = self._band(self.spline.roughness(3)) + 1e-3 * self._band(self.spline.roughness(1))
        self._penalty[:, 0] += 1e-6

    def _band(self, matrix: NDArray) -> NDArray:
        """Each row from its diagonal on, as far as a cubic spline couples knots: three along each axis."""
        width = 3 * (self.spline.shape[2] * (self.spline.shape[1] + 1) + 1) + 1
        return sliding_window_view(np.append(matrix, np.zeros(width - 1)), width)[:: len(matrix) + 1]

    def equations(self, weights: NDArray, weighted_values: NDArray) -> _Equations:
        size, shape = int(np.prod(self._cells.shape)), self._cells.shape
        pooled = [np.bincount(self._cell, v, size).reshape(shape) for v in (weights, weighted_values)]
        return self.spline.gram(pooled[0]), self.spline.project(pooled[1])

    def solve(self, equations: _Equations, stiffness: float) -> NDArray:
        gram, right = equations
        band = stiffness * np.trace(gram) / len(gram) * self._penalty
        band += self._band(gram)
        # The Gram matrix was summed in single precision, which can leave it a hair short of definite.
        band[:, 0] *= 1 + 1e-5
        return solveh_banded(band.T, right, overwrite_ab=True, lower=True, check_finite=False)

    def values(self, coefficients: NDArray) -> Volume:
        return self.spline.evaluate(coefficients, self._grid)[self._used]


def estimate_field_adaptive(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    atlas: Atlas,
    fit: TemplateFit,
    lesion: Mask | None = None,
    knot_mm: Positive = 30.0,
    stiffness: NonNegative = 0.0,
    iterations: Count = 10,
) -> Volume:
    """Estimate the field from voxels of pure grey and white matter, as flexibly as the data support.

    A coil scales both tissues alike, and anatomy does not. So the stiffness is that at which a field
    fitted to one tissue best predicts the other.

    Parameters
    ----------
    image
        A 3-D image of any contrast, with axes that run right, anterior and superior.
    mask
        The brain.
    spacing
        Voxel size in mm.
    atlas, fit
        The template, and its fit to this image.
    lesion
        A tracing of the lesions, which then have no part in the fit.
    knot_mm
        The distance between the spline's knots, which bounds the field's detail.
    stiffness
        The weight of the field's roughness, usually from 0.001 to 10. At 0 the data choose.
    iterations
        Rounds of classifying the voxels and fitting the field.

    Returns
    -------
    The field over the whole image, with a median of 1 in the mask.

    References
    ----------
    Antonelli et al. (2025), for the model.

    Examples
    --------
    >>> from mrflow.algorithms import adopt_mask, make_phantom
    >>> from mrflow.io import load_atlas, load_template
    >>> head, atlas = make_phantom(load_template(), spacing=3.0), load_atlas()
    >>> fit = adopt_mask(head.image, mask=head.mask, spacing=head.spacing, atlas=atlas).fit
    >>> field = estimate_field_adaptive(head.image, head.mask, spacing=head.spacing, atlas=atlas, fit=fit)
    >>> float(np.log(field / head.field)[head.mask].std()) < 0.02
    True
    """
    native, box = Grid.of(image.shape, spacing), bounding_box(mask)
    grid = Grid.spanning(native[box].corners, _SAMPLE_MM)
    healthy = mask[box] if lesion is None else mask[box] & ~lesion[box]
    values, inside = (regrid(array, native[box], grid) for array in (image[box], healthy))
    *maps, central = fit.resample(np.stack([atlas.gm, atlas.wm, atlas.csf, _central(atlas)]), atlas, grid)
    used = (inside > 0.95) & (values > 0) & (maps[0] + maps[1] > 0.3)
    if np.count_nonzero(used) < _FEWEST_SAMPLES:
        raise UnusableScanError(
            "The brain mask holds too little brain to estimate a bias field. Check the image and the mask."
        )
    unit = np.median(values[used])
    logarithm = np.log(np.maximum(values / unit, np.float32(1e-3)))
    seen, priors = logarithm[used], np.stack([prior[used] for prior in maps])
    priors /= priors.sum(0)
    smoother = _Smoother(grid, used, knot_mm)

    coefficients = _match_template(smoother, seen, priors)
    field = smoother.values(coefficients)
    flatness = _flatness(logarithm - smoother.spline.evaluate(coefficients, grid), used)
    tissues = PureTissue(seen - field, priors, trust=flatness * (1 - central[used]))
    chosen = stiffness or _FIRST_STIFFNESS
    for step in range(iterations):
        corrected = seen - field
        weights = tissues.update(corrected)
        residuals = corrected - tissues.means[:, None]
        if not stiffness and step in _CHOOSING_STEPS:
            chosen = _cross_validate(smoother, weights, field + residuals)
        targets = weights * (field + np.float32(_OVERSHOOT) * residuals)
        coefficients = smoother.solve(smoother.equations(weights.sum(0), targets.sum(0)), chosen)
        field = smoother.values(coefficients)
    in_box = np.exp(smoother.spline.evaluate(coefficients, native[box]))
    return finish_field(uncrop(in_box, box, image.shape), mask, spacing=spacing)


def _central(atlas: Atlas) -> Volume:
    """The deep nuclei and the brainstem, whose intensities belong to neither tissue."""
    prior = atlas.model.prior(*NUCLEI, "ventral_dc", "brainstem")
    return ramp(blur(prior, _CENTRAL_SIGMA_MM, atlas.grid.spacing), *_CENTRAL_PRIORS)


def _match_template(smoother: _Smoother, seen: Volume, priors: Volume) -> NDArray:
    """A first, stiff field: the image over the template's tissues. It needs no histogram to have peaks."""
    field, weights = np.zeros_like(seen), np.ones_like(seen)
    for _ in range(3):
        weighted = priors * weights
        gram = np.einsum("an,bn->ab", weighted, priors, dtype=np.float64)
        right = np.einsum("an,n->a", weighted, np.exp(seen - field), dtype=np.float64)
        means = np.linalg.lstsq(gram, right)[0].astype(np.float32)
        ratio = seen - np.log(np.maximum(np.einsum("a,an->n", means, priors), 0.05 * means.max()))
        error = ratio - field
        weights = 1 / (1 + (error / (2 * np.median(np.abs(error[::7])) + np.float32(1e-6))) ** 2)
        solid = weights * (1 - priors[2])
        coefficients = smoother.solve(smoother.equations(solid, solid * ratio), 0.1)
        field = smoother.values(coefficients)
    return coefficients


def _flatness(logarithm: Volume, used: Mask) -> NDArray:
    """Near 1 inside a tissue, and near 0 on a border, where voxels are mixtures."""
    steepness = np.sum([np.gradient(logarithm, axis=axis)[used] ** 2 for axis in range(3)], axis=0)
    return 1 / (1 + steepness / (np.median(steepness) + np.float32(1e-8))) ** 2


def _cross_validate(smoother: _Smoother, weights: Volume, targets: Volume) -> float:
    """The stiffness at which each tissue's field best predicts the other's."""
    tissues = [smoother.equations(w, w * t) for w, t in zip(weights, targets, strict=True)]
    errors = np.full(len(_CANDIDATES), np.sum(weights * targets**2, dtype=np.float64))
    for n, power in enumerate(_CANDIDATES):
        for fitted, (gram, right) in (tissues, tissues[::-1]):
            coefficients = smoother.solve(fitted, 10**power)
            errors[n] += coefficients @ (gram @ coefficients - 2 * right)
    # A soft minimum, so that two scans of one head do not fall on either side of a tie.
    support = np.exp(-(errors / errors.min() - 1) / 0.02)
    return float(10 ** np.average(_CANDIDATES, weights=support))
