"""T1w images of a hemisphere, simulated from completed label maps with random anatomy, contrast and quality.

Intensities are on a scale where CSF is 0 and white matter 1. Ranges are wider than real scans'.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.labels import NUCLEI, VENTRICLES
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import distance_to, erode
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.regions import network
from mrflow.algorithms.regions.structures import standardise, tissue_levels
from mrflow.algorithms.types import Volume
from training.deep import GRID, frequencies
from training.label_maps import CLASSES

DEEP = Grid((-44.0, -48.0, -38.0), (1.0, 1.0, 1.0), (89, 80, 72))
"""Both of the network's views."""
VIEW = DEEP[: network.HEMISPHERE_VOXELS, :, :]
_SOURCE = GRID[:58, :, :]
_MM = GRID.spacing

_MERGED = {
    "choroid": "lateral_ventricle",
    "cerebellar_wm": "cerebral_wm",
    "cerebellar_cortex": "cerebral_cortex",
}
TARGETS = np.array(
    [
        network.CLASSES.index(n if (n := _MERGED.get(name, name)) in network.CLASSES else "csf")
        for name in CLASSES
    ],
    np.uint8,
)
"""The network's class for each class of the maps."""

# Each structure's place from cortex (0) to white matter (1).
_BRIGHTNESS = {
    "cerebral_cortex": (-0.2, 0.1),
    "cerebellar_cortex": (-0.1, 0.3),
    "hippocampus": (-0.1, 0.15),
    "amygdala": (-0.1, 0.15),
    "caudate": (0.0, 0.4),
    "accumbens": (-0.05, 0.3),
    "putamen": (0.2, 0.6),
    "pallidum": (0.6, 1.0),
    "thalamus": (0.2, 0.65),
    "ventral_dc": (0.6, 1.0),
    "brainstem": (0.55, 0.95),
    "cerebellar_wm": (0.8, 1.0),
    "cerebral_wm": (1.0, 1.0),
}
_GREY = (0.42, 0.72)
_FLUID = ("lateral_ventricle", "inferior_horn", "third_ventricle", "csf")
_ATROPHIED_SHARE, _THINNED_SHARE = 0.45, 0.2
# Scans are aligned less closely than label maps.
_PRIOR_BLUR_MM = 0.6


def deep_priors(maps: Sequence[NDArray[np.uint8]]) -> Volume:
    """The probability of each of the network's classes on `DEEP`."""
    shares = frequencies(maps)
    merged = np.stack([shares[n == TARGETS].sum(0) for n in range(len(network.CLASSES))])
    return regrid(blur(merged, _PRIOR_BLUR_MM, _MM), GRID, DEEP)


def _noise(rng: np.random.Generator, scale_mm: float, grid: Grid = _SOURCE, channels: int = 1) -> Volume:
    """A smooth random field of unit variance, whose features are about `scale_mm` wide."""
    coarse = Grid.spanning(grid.corners + np.array([[-scale_mm], [scale_mm]]), scale_mm)
    field = regrid(rng.standard_normal((channels, *coarse.shape), np.float32), coarse, grid)
    return field.squeeze() * np.float32(1.8)


def _is(classes: NDArray, *names: str) -> NDArray[np.bool_]:
    return np.array([name in names for name in CLASSES]).take(classes)


def _near(mask: NDArray, sigma_mm: float) -> Volume:
    return blur(mask, sigma_mm, _MM)


def _widen_capsule(classes: NDArray, voxels: int) -> NDArray:
    """Move the insula outwards. The program that labelled the whole heads left no room for the claustrum."""
    x, _, z = np.meshgrid(*_SOURCE.axes, indexing="ij", sparse=True)
    inner = np.roll(
        np.where(_is(classes, *NUCLEI, *VENTRICLES), CLASSES.index("cerebral_wm"), classes), -voxels, 0
    )
    return np.where((x < -22) & (z > -12) & ~_is(classes, *NUCLEI, *VENTRICLES), inner, classes).astype(
        np.uint8
    )


def _atrophy(classes: NDArray, rng: np.random.Generator) -> NDArray:
    """Widen the CSF spaces, above all around the hippocampus, by more than a registration takes back."""
    classes, patchy = classes.copy(), _noise(rng, 12.0)
    for name, most_mm in zip(_FLUID, (1.2, 2.6, 1.2, 1.2), strict=True):
        reach = rng.uniform(0, most_mm) * (1 + 0.35 * patchy)
        # The septum and the fornix stay, between the ventricles.
        kept = _is(classes, *_FLUID, "choroid") | (
            _is(classes, "cerebral_wm") & (_SOURCE.axes[0] > -4)[:, None, None]
        )
        classes[(distance_to(classes == CLASSES.index(name), _MM, 4.0) < np.minimum(reach, 3.9)) & ~kept] = (
            CLASSES.index(name)
        )
    return classes


def _thin_hippocampus(classes: NDArray, rng: np.random.Generator) -> NDArray:
    """Give a share of the hippocampus's surface to CSF, which leaves a gap narrower than a voxel."""
    hippocampus = _is(classes, "hippocampus")
    lost = rng.random(classes.shape, np.float32) < rng.uniform(0.1, 0.8) * (1 + 0.4 * _noise(rng, 10.0))
    rim = hippocampus & ~erode(hippocampus, 1.0, _MM)
    return np.where(rim & lost, np.uint8(CLASSES.index("inferior_horn")), classes)


def _paint(classes: NDArray, rng: np.random.Generator) -> Volume:
    """An image of a map, with what scans show and the maps do not."""
    u, grey = rng.uniform, rng.uniform(*_GREY)
    x, y, z = np.meshgrid(*(axis.astype(np.float32) for axis in _SOURCE.axes), indexing="ij", sparse=True)
    level = {name: u(*limits) for name, limits in _BRIGHTNESS.items()}
    tone = np.array([level.get(name, 0) for name in CLASSES], np.float32).take(classes)
    white, patchy, grainy = _is(classes, "cerebral_wm"), _noise(rng, 9.0), _noise(rng, 3.5)

    # Fibres brighten the thalamus towards the internal capsule, and the pallidum fades into it.
    to_capsule = _near((white & (z < 13) & (x < -9) & (y > -30)) | _is(classes, "ventral_dc"), u(2.5, 4.5))
    tone += _is(classes, "thalamus") * (u(0.7, 1.0) - tone) * ramp(to_capsule, 0.0, u(0.2, 0.5))
    # The striatum darkens towards the accumbens, with no border between its parts.
    striatum = _is(classes, "caudate", "putamen", "accumbens")
    smooth = _near(tone * striatum, 2.5) / (_near(striatum, 2.5) + 1e-4)
    tone += striatum * (smooth - tone + u(0, 0.2) * ramp(y, 5.0, -20.0) * (x < -20))
    # The hypothalamus and the basal forebrain are grey.
    hypothalamus = ramp(np.abs(x) + patchy, u(7, 12), 3.0) * ramp(y, -16.0, -8.0) * _is(classes, "ventral_dc")
    forebrain = white * ramp(z + patchy, u(-9, -4), -11.0) * ramp(z, -20.0, -15.0) * ramp(x, -30.0, -22.0)
    forebrain *= ramp(y, -8.0, -3.0) * ramp(y, 14.0, 8.0)
    tone += (u(0.0, 0.4) - tone) * np.maximum(hypothalamus, u(0.3, 1) * forebrain)
    # The claustrum is a sheet beside the putamen.
    putamen = _is(classes, "putamen")
    gap = distance_to(putamen, _MM, 7.0)
    sheet = np.exp(-np.square((gap - u(2.4, 3.8) - 0.3 * patchy) / u(0.7, 1.3))) * (gap > 1)
    beside = ramp(np.gradient(gap, axis=0), -0.3, -0.7) * ramp(z, u(10, 16), 4.0)
    tone -= white * sheet * beside * u(0.15, 0.75)
    # Grey bridges cross the anterior limb of the internal capsule.
    between = np.minimum(_near(putamen, 3.0), _near(_is(classes, "caudate"), 3.0))
    tone -= white * ramp(between, 0.02, 0.12) * ramp(grainy, -0.5, 1.5) * u(0, 0.6)
    # The back of the internal capsule is dim, and the anterior commissure bright.
    tone -= white * ramp(_near(_is(classes, "thalamus", "ventral_dc"), 4.0), 0.05, 0.3) * u(0, 0.3)
    off_course = np.square(y - u(0, 3) + 0.012 * x**2) + np.square(z + u(4, 6) + 0.008 * x**2)
    tone += np.exp(-off_course / u(2, 5)) * (u(1.0, 1.3) - tone) * u(0.3, 1)
    # Thin white matter beside the cortex is dim.
    tone -= white * _near(_is(classes, "cerebral_cortex", "hippocampus", "amygdala"), 2.5) * u(0, 0.7)
    # The striatum and the amygdala fade out beyond where a tracer draws them, above all into the forebrain.
    fading = _near(striatum, u(1.0, 1.8)) * (u(0.2, 1.3) + ramp(z, 0.0, -8.0) * u(0, 2.5))
    fading += _near(_is(classes, "amygdala"), u(1.5, 2.5)) * (u(0, 1.2) + ramp(z, -22.0, -15.0) * u(0, 3.5))
    tone += white * np.clip(fading * (1 + 0.3 * patchy), 0, 1) * np.minimum(level["accumbens"] - tone, 0)
    # The alveus covers the hippocampus, which has bright layers within.
    hippocampus = _is(classes, "hippocampus")
    roof = np.gradient(_near(hippocampus, 0.8), axis=2)
    tone += hippocampus * (ramp(roof, -0.1, -0.35) * u(0, 0.6) + ramp(grainy, 0.3, 2.0) * u(0, 0.4))
    tone += u(0.03, 0.12) * patchy + u(0.0, 0.08) * grainy * (1 + _is(classes, "ventral_dc", "brainstem"))

    tissue = _is(classes, *_BRIGHTNESS)
    image = tissue * (grey + (1 - grey) * tone)
    ventricle = _is(classes, "lateral_ventricle", "choroid")
    if rng.random() < _ATROPHIED_SHARE:
        # Dark caps on the ventricles, lesions, and perivascular spaces.
        caps = ramp(_near(ventricle, u(2.0, 4.5)) * (1 + 0.7 * patchy), 0.04, u(0.1, 0.3))
        caps *= ramp(np.maximum(z, -y - 25), 2.0, 12.0) * ramp(x, -8.0, -12.0) * u(0.3, 1)
        spots = ramp(_noise(rng, 6.0) - u(1.2, 2.8), 0.0, 0.5)
        image -= white * np.maximum(caps, spots) * (1 - grey) * u(0.6, 1.6)
        image *= 1 - ramp(grainy, 2.2, 3.2) * u(0, 0.7) * _is(classes, "putamen", "pallidum", "hippocampus")
    # The choroid plexus, and vessels in the cisterns, which contrast agent makes bright.
    bright = u(1, 2.5) if rng.random() < 0.15 else u(0.4, 1)
    plexus = _is(classes, "choroid") * ramp(grainy, -2.0, 0.5) + _is(classes, "inferior_horn") * ramp(
        patchy, -0.5, 1.5
    )
    vessels = _is(classes, "csf") * ramp(grainy, u(-0.5, 1.5), 2.5) + _is(classes, "vein")
    image += grey * bright * (plexus + u(0, 1) * vessels)
    # Slits of CSF are narrower in a scan than a tracer draws them.
    slits = _is(classes, "inferior_horn", "csf")
    image += slits * np.maximum(_near(image, 1.0) - image, 0) * u(0, 1.3)
    return image.astype(np.float32)


def _misregistration(classes: NDArray, rng: np.random.Generator) -> Volume:
    """A random displacement on `VIEW`, in which the hippocampus and amygdala also shrink or grow."""
    shifts = rng.uniform(0.2, 0.8) * _noise(rng, 20.0, VIEW, 3) + rng.uniform(0.1, 0.5) * _noise(
        rng, 8.0, VIEW, 3
    )
    cells = _SOURCE[::2, ::2, ::2]
    sizes = {
        "hippocampus": rng.normal(-0.1, 0.65),
        "amygdala": rng.normal(0, 0.3),
        "caudate": rng.normal(0, 0.25),
    }
    swelling = np.array([sizes.get(name, 0) for name in CLASSES], np.float32)[classes[::2, ::2, ::2]]
    outwards = np.stack(np.gradient(blur(swelling, 3.5, cells.spacing)))
    return (shifts + 8 * regrid(outwards, cells, VIEW)).astype(np.float32)


def _scan(image: Volume, rng: np.random.Generator) -> Volume:
    """Blur or sharpen, often more along one axis, and add a field and noise."""
    widths = np.full(3, rng.uniform(0.35, 0.85))
    if rng.random() < 0.3:
        widths[rng.integers(3)] += rng.exponential(0.45)
    image = blur(image, 1.0, tuple(1 / widths))
    image *= 1 + rng.uniform(0, 0.035) * _noise(rng, 35.0, VIEW)
    noise = blur(rng.standard_normal(VIEW.shape, np.float32), rng.uniform(0.4, 0.9), _MM)
    return image + noise * np.float32(rng.uniform(0.0, 0.2) ** 2 / noise.std())


def simulate(whole: NDArray[np.uint8], priors: Volume, rng: np.random.Generator) -> tuple[Volume, Volume]:
    """A standardised image on `VIEW` of one side of a map, and the true share of each class."""
    while True:
        classes = np.ascontiguousarray(whole[:: rng.choice((1, -1))][: _SOURCE.shape[0]])
        classes = _widen_capsule(classes, rng.integers(4))
        if rng.random() < _ATROPHIED_SHARE:
            classes = _atrophy(classes, rng)
        if rng.random() < _THINNED_SHARE:
            classes = _thin_hippocampus(classes, rng)
        shares = TARGETS.take(classes) == np.arange(len(network.CLASSES), dtype=np.uint8)[:, None, None, None]
        maps = np.concatenate([_paint(classes, rng)[None], shares], dtype=np.float32)
        moved = warp(maps, _SOURCE, VIEW, np.eye(4), _misregistration(classes, rng))
        image = _scan(moved[0], rng)
        if levels := tissue_levels(image, priors):
            return standardise(image, levels), moved[1:]
