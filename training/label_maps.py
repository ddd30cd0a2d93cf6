"""Reading the two sets of label maps into the model's classes."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, bounding_box

# Each class's codes in the whole-head maps (Billot et al. 2023). Lesions count as white matter.
HEAD_CODES = {
    "cerebral_wm": (2, 41, 25, 57),
    "cerebral_cortex": (3, 42),
    "lateral_ventricle": (4, 43),
    "inferior_horn": (5, 44, 137, 164),
    "choroid": (136, 163),
    "third_ventricle": (14,),
    "fourth_ventricle": (15,),
    "csf": (24, 72),
    "cerebellar_wm": (7, 46),
    "cerebellar_cortex": (8, 47),
    "brainstem": (16,),
    "ventral_dc": (28, 60, 85),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51, 30, 62),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "vein": (514,),
    "skull": (515, 516),
    "soft_tissue": (506, 507, 508, 509, 512, 530),
    "skin": (511,),
}
# And in the traced maps (Rushmore et al. 2022), whose ventricles take in the choroid plexus.
TRACED_CODES = {
    "lateral_ventricle": (1, 2),
    "inferior_horn": (18, 19),
    "third_ventricle": (4,),
    "fourth_ventricle": (5,),
    "csf": (3, 6),
    "cerebellar_wm": (31, 32),
    "cerebellar_cortex": (29, 30),
    "brainstem": (15,),
    "ventral_dc": (24, 25, 26, 27, 28),
    "thalamus": (16, 17),
    "caudate": (9, 10),
    "putamen": (11, 12),
    "pallidum": (13, 14),
    "hippocampus": (20, 21),
    "amygdala": (22, 23),
    "accumbens": (7, 8),
}
CLASSES = ("unlabelled", *HEAD_CODES)
_MARGIN_VOXELS = 8


@dataclass(frozen=True)
class LabelMap:
    """One person's anatomy, as positions in `CLASSES`, with axes that run right, anterior and superior."""

    name: str
    classes: NDArray[np.uint8]
    grid: Grid

    def paint(self, values: dict[str, float]) -> NDArray[np.float32]:
        """An image with a value for each of some classes, and 0 elsewhere."""
        return np.array([values.get(name, 0) for name in CLASSES], np.float32)[self.classes]

    def at(self, points: NDArray) -> NDArray[np.uint8]:
        """The class nearest to each position; the three coordinates lie on the first axis."""
        axes = zip(points, self.grid.origin, self.grid.spacing, self.grid.shape, strict=True)
        return self.classes[tuple(np.clip(np.rint((p - o) / h), 0, n - 1).astype(int) for p, o, h, n in axes)]


def read_label_map(path: Path, codes: dict[str, tuple[int, ...]]) -> LabelMap:
    """Read a map, cropped to what is labelled."""
    image = nb.as_closest_canonical(nb.load(path))
    stored = np.asarray(image.dataobj).astype(np.int16)
    table = np.zeros(max(stored.max(), *map(max, codes.values())) + 1, np.uint8)
    for name, members in codes.items():
        table[list(members)] = CLASSES.index(name)
    classes = table[stored]
    classes = np.ascontiguousarray(classes[bounding_box(classes > 0, _MARGIN_VOXELS)])
    spacing = tuple(float(h) for h in image.header.get_zooms())
    return LabelMap(path.name.split(".")[0], classes, Grid.of(classes.shape, spacing))


def one_hot(classes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """A channel for each of `CLASSES`."""
    return classes == np.arange(len(CLASSES), dtype=np.uint8).reshape(-1, *(1,) * classes.ndim)


def positions(grid: Grid) -> NDArray[np.float32]:
    """The coordinates of every voxel, an axis a channel."""
    return np.stack(np.meshgrid(*grid.axes, indexing="ij")).astype(np.float32)


def mirrored_mean(maps: NDArray) -> NDArray:
    """The mean of maps and their mirror images, on a grid that is symmetric about the midline."""
    return (maps + maps[..., ::-1, :, :]) / 2
