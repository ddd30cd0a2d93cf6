"""The model that MICO, TVMICO and SegMIC2T share: a polynomial field times three tissue intensities."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.joint.field import finish_field
from mrflow.algorithms.joint.fractions import from_labels
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.numerics.grid import bounding_box, crop, uncrop
from mrflow.algorithms.numerics.legendre import Legendre
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.types import Bounds, Labels, Mask, Spacing, Volume
from mrflow.errors import MethodError, UnusableScanError

Degree = Annotated[int, Bounds(0, 8)]
# A polynomial may cross zero in a corner of the mask. The field starts at 1.
_LEAST_FIELD = np.float32(0.02)


class MultiplicativeModel:
    """The unknowns of ``values = field * (means @ memberships)``, as vectors over samples of a mask.

    Parameters
    ----------
    image, mask, spacing
        A 2-D or 3-D image, the brain, and the voxel size.
    degree
        Of the field's polynomial.
    tail
        The share of brightest voxels that are clipped when the image is scaled to [0, 1].
    samples
        About how many voxels to use, evenly spread; 0 is all.

    Attributes
    ----------
    image, mask
        Cropped to the mask's `box`.
    values
        The samples of the image, scaled so that the intensity `top` is 1.
    """

    means: NDArray[np.float64]
    memberships: Volume

    def __init__(
        self, image: Volume, mask: Mask, spacing: Spacing, *, degree: int, tail: float, samples: int = 0
    ) -> None:
        self.box = bounding_box(mask)
        self.image, self.mask, self.spacing = crop(image, self.box), crop(mask, self.box), spacing
        self._whole_mask = mask
        gap = (np.count_nonzero(self.mask) * np.prod(spacing) / samples) ** (1 / mask.ndim) if samples else 0
        self._strides = tuple(max(1, round(gap / h)) for h in spacing)
        self.basis = Legendre(self.mask, degree, self._strides)
        values = self.basis.sample(self.image)
        low, middle, self.top = np.quantile(values, [tail, 0.5, 1 - tail]).tolist()
        if not low < self.top:
            raise UnusableScanError(
                "The image has one intensity throughout the brain mask. Check the image and the mask."
            )
        if middle <= 0:
            raise MethodError(
                "Half of the brain or more is zero or negative, and this method needs positive intensities. "
                "Check the mask, and use the image as it came from the scanner."
            )
        self.values = ramp(values, 0, self.top)
        self.field = np.ones_like(self.values)
        self._coefficients = np.eye(len(self.basis))[0]

    def fit_field(self, weights: Volume, weighted_values: Volume) -> None:
        """Set the field by weighted least squares."""
        # Solving for the change keeps float32's rounding in proportion to the change.
        residual = weighted_values - weights * self.basis.evaluate(self._coefficients)
        self._coefficients = self._coefficients + self.basis.fit(weights, residual)
        self.field = np.maximum(self.basis.evaluate(self._coefficients), _LEAST_FIELD)

    def start_roughly(self) -> None:
        """Set the field to the image's own trend: a quadratic in the logarithm that discounts dark voxels."""
        quadratic = Legendre(self.mask, 2, self._strides)
        logarithm = np.log(np.maximum(self.values, np.median(self.values) / 100))
        weights = np.ones_like(logarithm)
        for _ in range(4):
            trend = quadratic.evaluate(quadratic.fit(weights, weights * logarithm))
            weights = np.exp(2 * np.minimum(logarithm - trend, 0))
        field = np.exp(trend)
        self.fit_field(np.ones_like(field), field / field.mean())

    def field_in_box(self) -> Volume:
        """The field at every voxel of the mask's box."""
        return np.maximum(self.basis.on_grid(self._coefficients), _LEAST_FIELD)

    def finished_field(self) -> Volume:
        """The field of the whole image."""
        field = uncrop(self.field_in_box(), self.box, self._whole_mask.shape)
        return finish_field(field, self._whole_mask, spacing=self.spacing)

    def segmentation(self, classes: Labels) -> Segmentation:
        """The result for the whole image, from a class (0, 1 or 2) for every voxel of the mask."""
        labels = np.zeros(self.mask.shape, np.uint8)
        labels[self.mask] = classes + 1
        field = self.field_in_box() / np.median(self.field)
        whole = (uncrop(a, self.box, self._whole_mask.shape) for a in (self.image / field, self.mask, labels))
        return from_labels(*whole)
