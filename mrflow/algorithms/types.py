"""Types that all algorithms share."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.stages import TISSUES as TISSUES

Volume = NDArray[np.float32]
"""A 2-D or 3-D image."""
Mask = NDArray[np.bool_]
Labels = NDArray[np.uint8]
Spacing = tuple[float, ...]
"""Voxel size in mm, one value an axis."""
Box = tuple[slice, ...]
Contrast = Literal["T1w", "T2w", "PDw", "FLAIR"]


class Bounds(NamedTuple):
    """The allowed values of a parameter, which interfaces and ``--config`` enforce."""

    low: float
    high: float | None = None
    exclude_low: bool = False


Positive = Annotated[float, Bounds(0.0, exclude_low=True)]
NonNegative = Annotated[float, Bounds(0.0)]
Share = Annotated[float, Bounds(0.0, 1.0)]
Count = Annotated[int, Bounds(1)]
Natural = Annotated[int, Bounds(0)]
