"""Tables 1 and 2 of Keeling 2010: a brain and a phantom of 128 x 128 pixels under a surface coil."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from benchmarks.brainweb import BrainWeb
from benchmarks.tables import figures, table
from mrflow.algorithms.bias.surface_coil import Alternation
from mrflow.algorithms.measures import d2, d_infinity
from mrflow.algorithms.simulate import add_kspace_noise, surface_coil
from mrflow.algorithms.types import Volume
from mrflow.errors import MrflowWarning

PUBLISHED = Alternation(
    nu=100.0,
    mu=1e-4,
    kappa=1e-5,
    epsilon=1e-3,
    levels=5,
    gamma=0.5,
    tolerance=1e-3,
    iterations=200,
    logarithmic=False,
    pin_background=False,
    tail=0.0,
    node_spacing=0.0,
)
"""The paper's settings, for pixels of size 1."""

_SHAPE = (128, 128)
_SLICES = (70, 90, 110)
# The noise level and mu of each row.
_CONDITIONS = {"no noise": (0.0, 1e-4), "10 % noise": (0.1, 1e-3), "10 % noise, no TV": (0.1, 0.0)}
# d2 and d-infinity of the image, and then of the sensitivity.
_BRAIN = ((0.029, 0.27, 0.011, 0.069), (0.050, 0.49, 0.013, 0.064), (0.052, 0.96, 0.010, 0.064))
_PHANTOM = ((0.0027, 0.034, 0.0023, 0.018), (0.11, 0.72, 0.083, 0.39), (0.11, 0.55, 0.084, 0.39))


class Errors(NamedTuple):
    """How far one run ends from the truth."""

    image: tuple[float, float]
    """d2 and d-infinity."""
    inside: float
    """The image's d2 over its support alone, without the air."""
    sensitivity: tuple[float, float]
    """d2 and d-infinity, with the sensitivity set to zero in the air, as in the paper."""
    diverged: bool
    """Whether the loop warned that it had."""


def errors(true: Volume, loop: Alternation, noise: float, seed: int = 0) -> Errors:
    """Corrupt an image as the paper does, and measure the image and the sensitivity that come back."""
    coil, support = surface_coil(true.shape), true > 0
    with warnings.catch_warnings(record=True, action="always", category=MrflowWarning) as caught:
        found = loop.run(add_kspace_noise(true * coil, level=noise, seed=seed), (1.0, 1.0))
    pairs = ((found.image, true), (found.sensitivity * support, coil * support))
    image, sensitivity = ((d2(*pair), d_infinity(*pair)) for pair in pairs)
    diverged = any("diverged" in str(warning.message) for warning in caught)
    return Errors(image, d2(found.image[support], true[support]), sensitivity, diverged)


def phantom() -> Volume:
    """The Shepp-Logan phantom, piecewise constant."""
    return resize(shepp_logan_phantom().T[:, ::-1], _SHAPE, order=0, anti_aliasing=False).astype(np.float32)


def _slice(volume: Volume, index: int) -> Volume:
    plane = volume[..., index]
    margin = (plane.shape[1] - plane.shape[0]) // 2
    plane = resize(np.pad(plane, ((margin, margin), (0, 0))), _SHAPE, anti_aliasing=False)
    return (plane / plane.max()).astype(np.float32)


def _table(images: list[Volume], published: tuple[tuple[float, ...], ...], digits: int) -> str:
    rows = []
    for n, (name, (noise, mu)) in enumerate(_CONDITIONS.items()):
        runs = [errors(image, replace(PUBLISHED, mu=mu), noise, seed) for seed, image in enumerate(images)]
        *measured, diverged = (np.mean(values, 0) for values in zip(*runs, strict=True))
        printed = (published[n][:2], published[n][2:]) if published else ()
        cells = (figures(cell, digits) for cell in (*printed, *measured))
        rows.append([name, *cells, f"{diverged * len(runs):.0f} of {len(runs)}"])
    header = ["image, published", "sensitivity, published"] if published else []
    return table(["condition", *header, "image", "its d2 without air", "sensitivity", "diverged"], rows)


def tables(brainweb: BrainWeb) -> str:
    """Both tables, published beside measured, and the brain again as a T1w."""
    t2, t1 = ([_slice(v, index) for index in _SLICES] for v in (brainweb.t2, brainweb.t1 * brainweb.mask))
    return "\n\n".join(
        [
            "Each pair is d2 / d-infinity with the published settings.",
            f"### Table 1: brain (mean of {len(_SLICES)} axial slices of BrainWeb's T2w)",
            _table(t2, _BRAIN, 3),
            "### The same slices of the T1w",
            _table(t1, (), 3),
            "### Table 2: phantom (Shepp-Logan)",
            _table([phantom()], _PHANTOM, 4),
        ]
    )
