"""Pictures of a person's aligned visits, and of where they changed."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from mrflow.algorithms.longitudinal.change import Change
from mrflow.algorithms.longitudinal.reference import Reference
from mrflow.algorithms.numerics.grid import bounding_box, regrid
from mrflow.algorithms.numerics.separable import blur
from mrflow.reports.pictures import jpeg
from mrflow.reports.slices import Sheet

MAP_LIMIT_PERCENT, MAP_SIGMA_MM = 10, 5
"""The change at which the map's colours are full, and the smoothing without which it shows only noise."""
MAP_COLOURS = {"loss": "#1a85ff", "growth": "#e69f00"}
_WHITE = 1.25
_MOST_OPACITY = 0.85
# With more visits, each gets one row of slices, which keeps the report small.
_MOST_VISITS_IN_TWO_ROWS = 6


def draw_change(reference: Reference, change: Change) -> dict[str, bytes]:
    """Draw each visit after rigid alignment, and each later one's change from the first.

    Parameters
    ----------
    reference, change
        The aligned visits, and what was measured on them.

    Returns
    -------
    dict
        The files ``visit-N.jpg`` and ``map-N.jpg`` by name. The baseline's N is 1, and it has no map.
    """
    count, grid, brain = len(reference.images), reference.grid, reference.tissues.max(0) > 0
    region = np.array([(part.start, part.stop) for part in bounding_box(brain)]).T * grid.spacing
    layout = Sheet.two_rows if count <= _MOST_VISITS_IN_TWO_ROWS else Sheet.three_planes
    sheet = layout(region, grid.spacing)
    inside = sheet.region(sheet.planes(brain))
    sizes = blur(change.jacobians, MAP_SIGMA_MM, change.grid.spacing)
    figures = {}
    for n in range(count):
        anatomy = sheet.marked(sheet.grey(sheet.planes(reference.rigidly_aligned(n)), 0, _WHITE))
        figures[f"visit-{n + 1}.jpg"] = jpeg(anatomy)
        if n:
            percent = regrid(100 * (sizes[n] / sizes[0] - 1), change.grid, grid)
            share = sheet.grey(sheet.planes(percent), -MAP_LIMIT_PERCENT, MAP_LIMIT_PERCENT) / 127.5 - 1
            figures[f"map-{n + 1}.jpg"] = jpeg(_tinted(anatomy, share * inside))
    return figures


def _tinted(anatomy: Image.Image, share: NDArray) -> Image.Image:
    """The colour of loss over negative shares, and of growth over positive ones."""
    picture = anatomy.convert("RGB")
    for sign, colour in zip((-1, 1), MAP_COLOURS.values(), strict=True):
        opacity = (255 * _MOST_OPACITY * np.maximum(sign * share, 0)).astype(np.uint8)
        picture.paste(ImageColor.getrgb(colour), mask=Image.fromarray(opacity))
    return picture
