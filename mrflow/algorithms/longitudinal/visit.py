"""One visit's scan, as the longitudinal step takes it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, bounding_box, crop
from mrflow.algorithms.types import Labels, Spacing, Volume
from mrflow.errors import UnusableScanError

GM, WM = 1, 2
# Room around the brain mask for skull, scalp and some air.
_HEAD_MARGIN_MM = 22.0


@dataclass(frozen=True)
class Visit:
    """A head on a grid whose axes run right, anterior and superior.

    Attributes
    ----------
    image
        Bias-corrected, with white matter at 1.
    tissues, regions
        1 GM, 2 WM and 3 CSF inside the brain mask; and FreeSurfer's codes, if the regions were labelled.
    is_stripped
        Whether the image is empty outside the mask.
    """

    image: Volume
    tissues: Labels
    regions: Labels | None
    grid: Grid
    is_stripped: bool

    @classmethod
    def of(
        cls, image: Volume, tissues: NDArray, regions: NDArray | None, *, spacing: Spacing, is_stripped: bool
    ) -> "Visit":
        """Crop a scan's results to the skull, and scale its intensities."""
        box = bounding_box(tissues > 0, round(_HEAD_MARGIN_MM / min(spacing)))
        image, tissues = crop(image, box), crop(tissues, box).astype(np.uint8)
        return cls(
            image / np.float32(_level(image, tissues, WM)),
            tissues,
            None if regions is None else crop(regions, box).astype(np.uint8),
            Grid.of(image.shape, spacing),
            is_stripped,
        )

    @property
    def grey_level(self) -> float:
        """The ratio of GM's intensity to WM's."""
        return _level(self.image, self.tissues, GM)


def _level(image: Volume, tissues: Labels, label: int) -> float:
    values = image[::2, ::2, ::2][tissues[::2, ::2, ::2] == label]
    if not values.any():
        raise UnusableScanError("A visit's labels hold no grey or no white matter. Look at its report.")
    return float(np.median(values))
