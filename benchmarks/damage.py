"""Damage of known kinds and sizes, done to a head whose tissues are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from benchmarks.brainweb import GM, WM
from benchmarks.hard_heads import Head
from mrflow.algorithms.numerics.grid import bounding_box
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.types import Mask, Spacing, Volume


class Case(NamedTuple):
    """What mrflow is given."""

    image: Volume
    spacing: Spacing
    mask: Mask | None = None
    contrast: str = "T1w"
    space_code: int = 1
    """NIfTI's code for the header's coordinates; 1 is the scanner's."""


def noisy(head: Head, percent: float) -> Case:
    """Rician noise, in percent of white matter."""
    sigma = percent / 100 * np.median(head.image[head.labels == WM])
    return Case(add_rician_noise(head.image, sigma=sigma), head.spacing)


def moved(head: Head, size: float) -> Case:
    """The head nods by `size` degrees and slides by `size` mm, during three tenths of k-space.

    The slow phase encoding runs from back to front. The middle of k-space is spared, so the head stays put.
    """
    spectrum = fft.fft(head.image, axis=1)
    frequency = fft.fftfreq(head.image.shape[1], head.spacing[1])
    for sign, spells in ((1, [(0.04, 0.1), (-0.3, -0.21)]), (-1, [(-0.12, -0.06), (0.18, 0.27)])):
        pose = np.eye(4)
        pose[:3, :3] = rotation((sign * size, 0, 0))
        pose[:3, 3] = head.centre - pose[:3, :3] @ head.centre + sign * size * np.array([0, 0.8, 0.6])
        lines = np.any([(low < frequency) & (frequency < high) for low, high in spells], axis=0)
        spectrum[:, lines] = fft.fft(warp(head.image, head.grid, head.grid, pose), axis=1)[:, lines]
    return Case(np.abs(fft.ifft(spectrum, axis=1)), head.spacing)


def _below_top(head: Head, depth: float) -> int:
    return bounding_box(head.labels == GM)[2].stop - round(depth / head.spacing[2])


def cut(head: Head, depth: float) -> Case:
    """The field of view ends `depth` mm below the top of the cortex."""
    return Case(head.image[:, :, : _below_top(head, depth)], head.spacing)


def defaced(head: Head, depth: float) -> Case:
    """A slanted plane blanks the face, and the frontal lobes to `depth` mm."""
    _, y, z = np.ix_(*head.grid.axes)
    forward = np.broadcast_to(0.94 * y - 0.34 * z, head.image.shape)
    return Case(head.image * (forward < forward[head.labels == GM].max() - depth), head.spacing)


def faded(head: Head, percent: float) -> Case:
    """White matter loses this share of its lead over grey."""
    lead = (head.level(WM) - head.level(GM)) * blur(head.labels == WM, 0.6, head.spacing)
    return Case(np.maximum(head.image - percent / 100 * lead, 0).astype(np.float32), head.spacing)


def mask_shifted(head: Head, shift: float) -> Case:
    """A supplied mask that lies `shift` mm too far forward."""
    return Case(head.image, head.spacing, np.roll(head.mask, round(shift / head.spacing[1]), 1))


def mask_shrunk(head: Head, depth: float) -> Case:
    """A supplied mask that is `depth` mm too tight."""
    return Case(head.image, head.spacing, erode(head.mask, depth, head.spacing))


def mask_grown(head: Head, depth: float) -> Case:
    """A supplied mask that is `depth` mm too wide."""
    return Case(head.image, head.spacing, dilate(head.mask, depth, head.spacing))


def mask_topless(head: Head, depth: float) -> Case:
    """A supplied mask without the top `depth` mm of the brain."""
    return Case(
        head.image, head.spacing, head.mask & (np.arange(head.mask.shape[2]) < _below_top(head, depth))
    )


class Damage(NamedTuple):
    """A kind of damage, the measure that should notice it, and its sizes."""

    apply: Callable[[Head, float], Case]
    measure: str
    units: str
    sizes: tuple[float, ...]


DAMAGE = {
    "noise": Damage(noisy, "noise_ratio", "%", (3, 12)),
    "motion": Damage(moved, "ringing", "mm and degrees", (0.5, 2, 5)),
    "top cut off": Damage(cut, "edge_contact_cm2", "mm", (10, 30)),
    "defacing": Damage(defaced, "defaced_contact_cm2", "mm", (-5, 12)),
    "contrast lost": Damage(faded, "tissue_separation", "%", (100,)),
    "mask shifted": Damage(mask_shifted, "mask_missed", "mm", (10,)),
    "mask too tight": Damage(mask_shrunk, "mask_cut", "mm", (2, 3, 6)),
    "mask too wide": Damage(mask_grown, "mask_excess", "mm", (2, 10)),
    "mask without top": Damage(mask_topless, "mask_missed", "mm", (20,)),
}
