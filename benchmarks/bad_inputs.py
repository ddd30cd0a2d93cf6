"""Faults of conversion and earlier processing, from mild to severe, done to a head whose mask is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.brainweb import GM, WM
from benchmarks.damage import Case
from benchmarks.hard_heads import Head
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.registration.fit import fit_template
from mrflow.io.images.template import load_atlas

_MNI_GRID = Grid((-96.0, -132.0, -78.0), (2.0, 2.0, 2.0), (97, 115, 97))
_ALIGNED_CODE, _MNI_CODE = 2, 4


def _percentile(head: Head, percent: float) -> float:
    return float(np.percentile(head.image[head.mask], percent))


def _white(head: Head) -> float:
    return float(np.median(head.image[head.labels == WM]))


def signed(head: Head, percent: float, offset: float = 0) -> Case:
    """The brain lowered by that share of grey matter, with Gaussian noise; then all raised by `offset`."""
    drop = percent / 100 * np.median(head.image[head.labels == GM])
    noise = np.random.default_rng(0).normal(0, _white(head) / 60, head.image.shape)
    image = np.where(head.mask, head.image - drop, 0.6 * head.image) + noise + offset * _white(head)
    return Case(image, head.spacing)


def raised(head: Head, percent: float) -> Case:
    """That share of white matter added to every voxel."""
    return Case(head.image + percent / 100 * _white(head), head.spacing)


def saturated(head: Head, percent: float) -> Case:
    """That share of the brain clipped at the top."""
    return Case(np.minimum(head.image, _percentile(head, 100 - percent)), head.spacing)


def thresholded(head: Head, percent: float) -> Case:
    """That share of the brain, and all as dark, set to zero."""
    return Case(head.image * (head.image > _percentile(head, percent)), head.spacing)


def lowered(head: Head, percent: float) -> Case:
    """The image lowered until that share of the brain is at zero, as a display window does."""
    return Case(np.maximum(head.image - _percentile(head, percent), 0), head.spacing)


def overflowed(head: Head, percent: float, dtype: type) -> Case:
    """The image scaled until that share of the brain is too bright for an integer type, and cast to it."""
    scaled = head.image * (np.iinfo(dtype).max / _percentile(head, 100 - percent))
    return Case(scaled.astype(np.int64).astype(dtype), head.spacing)


def curved(head: Head, power: float, levels: int | None = None) -> Case:
    """A gamma curve, stored as floats or rounded to so many levels."""
    image = (head.image / head.image.max()) ** power
    return Case(np.rint(image * (levels - 1)).astype(np.int16) if levels else image, head.spacing)


def curved_after_correction(head: Head, power: float) -> Case:
    """A gamma curve on an image that has no grey levels left, as after a bias correction."""
    field = np.linspace(0.98, 1.02, head.image.shape[2])
    return curved(replace(head, image=head.image * field), power)


def equalised(head: Head, percent: float) -> Case:
    """The image moved that far towards one whose histogram is flat."""
    values = np.sort(head.image[head.image > head.image.mean() / 2][::7])
    flat = np.interp(head.image, values, np.linspace(0, 1, values.size))
    return Case(percent / 100 * flat + (1 - percent / 100) * head.image / values[-1], head.spacing)


def _run_of_slices(head: Head, depth: float, axis: int) -> NDArray:
    """So many mm of slices, from where two fifths of the brain lie before them."""
    areas = head.mask.sum(tuple(a for a in range(3) if a != axis)).cumsum()
    start = np.searchsorted(areas, 0.4 * areas[-1])
    return np.arange(start, start + max(1, round(depth / head.spacing[axis])))


def slices_lost(head: Head, depth: float, axis: int) -> Case:
    """A run of slices is missing."""
    return Case(np.delete(head.image, _run_of_slices(head, depth, axis), axis), head.spacing)


def slices_repeated(head: Head, depth: float, axis: int) -> Case:
    """A run of slices is there twice."""
    run = _run_of_slices(head, depth, axis)
    order = np.insert(np.arange(head.image.shape[axis]), run[0], run)
    return Case(head.image.take(order, axis), head.spacing)


def slices_blank(head: Head, depth: float, axis: int) -> Case:
    """A run of slices holds zeros."""
    image = head.image.copy()
    np.moveaxis(image, axis, 0)[_run_of_slices(head, depth, axis)] = 0
    return Case(image, head.spacing)


def slices_shuffled(head: Head, depth: float, axis: int) -> Case:
    """A run of slices has its odd ones before its even ones."""
    run, order = _run_of_slices(head, depth, axis), np.arange(head.image.shape[axis])
    order[run] = np.concatenate([run[1::2], run[::2]])
    return Case(head.image.take(order, axis), head.spacing)


def enlarged(head: Head, percent: float) -> Case:
    """Only the header is changed: larger voxels, in MNI coordinates."""
    return Case(head.image, tuple(h * (1 + percent / 100) for h in head.spacing), space_code=_MNI_CODE)


def normalised(head: Head, voxel_mm: float) -> Case:
    """Resampled into MNI space by an affine fit, under a header that does not say so."""
    affine = fit_template(head.image, spacing=head.spacing, atlas=load_atlas()).affine
    grid = Grid.spanning(_MNI_GRID.corners, voxel_mm)
    return Case(warp(head.image, head.grid, grid, affine), grid.spacing, space_code=_ALIGNED_CODE)


class Fault(NamedTuple):
    """A kind of bad input, its sizes, and words of the sentence that names it."""

    apply: Callable[[Head, float], Case]
    units: str
    sizes: tuple[float, ...]
    cause: str


_OF_BRAIN = "% of the brain"
_SLICE_FAULTS = {
    "lost": (slices_lost, (1, 2, 30), "missing"),
    "repeated": (slices_repeated, (1, 10), "repeated"),
    "blank": (slices_blank, (1, 10), "Blank"),
    "out of order": (slices_shuffled, (40,), "out of order"),
}
FAULTS = {
    "signed": Fault(signed, "% of GM", (25, 70), "signed"),
    "signed, with an offset": Fault(partial(signed, offset=7), "% of GM", (70,), "signed"),
    "offset": Fault(raised, "% of WM", (8, 25, 500), "offset"),
    "saturated": Fault(saturated, _OF_BRAIN, (2.5, 8, 90), "saturated"),
    "thresholded": Fault(thresholded, _OF_BRAIN, (5, 80), "cut off from below"),
    "lowered and clipped at zero": Fault(lowered, _OF_BRAIN, (1, 3, 80), "cut off from below"),
    "overflow of int16": Fault(partial(overflowed, dtype=np.int16), _OF_BRAIN, (0.1, 3, 50), "overflow"),
    "overflow of uint8": Fault(partial(overflowed, dtype=np.uint8), _OF_BRAIN, (0.1, 3, 50), "overflow"),
    "gamma": Fault(curved, "", (0.3, 0.8, 1.25, 3), "curve"),
    "gamma, then 12 bits": Fault(partial(curved, levels=4096), "", (0.3, 0.8, 1.25, 3), "curve"),
    "gamma, then 8 bits": Fault(partial(curved, levels=256), "", (0.5, 2), "curve"),
    "gamma, after a correction": Fault(curved_after_correction, "", (0.5, 1.7, 3), "curve"),
    "histogram equalised": Fault(equalised, "%", (30, 100), "curve"),
    **{
        f"{plane} slices {name}": Fault(partial(apply, axis=axis), "mm", sizes, cause)
        for name, (apply, sizes, cause) in _SLICE_FAULTS.items()
        for axis, plane in enumerate(("sagittal", "coronal", "axial"))
    },
    "MNI coordinates in the header": Fault(enlarged, "% larger", (3,), "template's space"),
    "resampled to MNI space": Fault(normalised, "mm voxels", (2,), "template's space"),
}
