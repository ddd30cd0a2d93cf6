"""Hard heads, made from an ordinary T1w head whose mask and tissues are known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.brainweb import CSF, GM, WM
from mrflow.algorithms.numerics.grid import Grid, bounding_box
from mrflow.algorithms.numerics.morphology import dilate, distance_to, erode
from mrflow.algorithms.numerics.ramp import ramp
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur, resize
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.types import Labels, Mask, Spacing, Volume


@dataclass(frozen=True)
class Head:
    """A head whose axes run right, anterior and superior. Its labels are 0 outside the brain mask."""

    image: Volume
    labels: Labels
    spacing: Spacing

    @property
    def mask(self) -> Mask:
        return self.labels > 0

    @property
    def grid(self) -> Grid:
        return Grid.of(self.image.shape, self.spacing)

    @property
    def centre(self) -> np.ndarray:
        return self.grid[bounding_box(self.mask)].corners.mean(0)

    @property
    def ventricles(self) -> Mask:
        """CSF that is thick, deep and high."""
        fluid = self.labels == CSF
        x, _, z = np.ix_(*(axis - c for axis, c in zip(self.grid.axes, self.centre, strict=True)))
        deep = erode(self.mask, 30.0, self.spacing) & (z > 0) & (z < 32) & (np.abs(x) > 3) & (np.abs(x) < 30)
        return erode(fluid, max(1.5, min(self.spacing)), self.spacing) & deep

    def level(self, tissue: int) -> Volume:
        """A tissue's intensity at every voxel, with the head's own bias field."""
        white = self.labels == WM
        total, count = (blur(v, 20.0, self.spacing) for v in (self.image * white, white))
        field = (total + 1e-3 * total.sum() / count.sum()) / (count + 1e-3)
        place = self.ventricles if tissue == CSF else self.labels == tissue
        return field * np.median((self.image / field)[place])


def _paint(head: Head, share: Volume, level: Volume) -> Head:
    """Replace that share of each voxel with something that is neither grey nor white matter."""
    labels = np.where((share > 0.5) & head.mask, CSF, head.labels).astype(np.uint8)
    return replace(head, image=(head.image + share * (level - head.image)).astype(np.float32), labels=labels)


def atrophy(head: Head) -> Head:
    """The brain 3 % smaller in its skull, cortex 0.7 mm thinner, and ventricles 9 mm larger all round."""
    fluid, inner = head.level(CSF), erode(head.mask, 1.5, head.spacing)
    about = head.centre - (0, 0, 35)
    shrink = np.diag([1 / 0.97] * 3 + [1.0])
    shrink[:3, 3] = about * (1 - 1 / 0.97)
    brain = np.stack([np.where(inner, head.image, fluid), head.labels == GM, head.labels == WM])
    image, grey, white = warp(brain, head.grid, head.grid, shrink)
    labels = (np.argmax([grey, white, 1 - grey - white], 0) + 1) * head.mask
    head = Head(np.where(inner, image, head.image), labels.astype(np.uint8), head.spacing)
    head = _paint(
        head, (head.mask & ~inner & (head.image > fluid) & erode(head.mask, 1.0, head.spacing)), fluid
    )
    sulci = 0.7 * (dilate(head.labels == CSF, 1.0, head.spacing) & (head.labels == GM))
    ventricles = ramp(distance_to(head.ventricles, head.spacing, 12.0), 11.0, 10.0)
    return _paint(head, np.maximum(sulci, ventricles), fluid)


def contrast_agent(head: Head) -> Head:
    """Dura, and vessels in a tenth of the CSF, at 1.7 times the brightness of white matter."""
    dura = dilate(head.mask, 1.2, head.spacing) & ~head.mask
    pattern = blur(np.random.default_rng(0).normal(size=head.image.shape), 2.0, head.spacing)
    vessels = (head.labels == CSF) & (pattern > 1.3 * pattern.std())
    patchy = dura & (pattern > -0.5 * pattern.std())
    return _paint(head, 0.6 * blur(patchy, 0.4, head.spacing) + vessels, 1.7 * head.level(WM))


def bright_neck(head: Head) -> Head:
    """Four times the signal in the neck, fading out in the cerebellum."""
    above = head.grid.axes[2] - head.grid[bounding_box(head.mask)].corners[0, 2]
    return replace(head, image=(head.image * (1 + 3 / (1 + np.exp(above / 12)))).astype(np.float32))


def small(head: Head) -> Head:
    """The size of a one-year-old's head."""
    return replace(head, spacing=tuple(0.82 * h for h in head.spacing))


def _relabel(head: Head, move: Callable[[Volume], Volume]) -> Labels:
    tissues = np.stack([move(head.labels == label) for label in (GM, WM, CSF)])
    return ((tissues.argmax(0) + 1) * (tissues.sum(0) > 0.5)).astype(np.uint8)


def coarser(head: Head, spacing: Spacing) -> Head:
    """Larger voxels."""
    extent = np.multiply(head.image.shape, head.spacing)
    shape = np.round(extent / np.maximum(spacing, head.spacing)).astype(int)
    move = partial(resize, shape=tuple(shape))
    return Head(move(head.image), _relabel(head, move), tuple((extent / shape).tolist()))


def turned(head: Head, angles: tuple[float, float, float]) -> Head:
    """The head turned in the scanner by a pitch, a roll and a yaw, in degrees."""
    pose = np.eye(4)
    pose[:3, :3] = rotation(angles)
    pose[:3, 3] = head.centre - pose[:3, :3] @ head.centre
    padded = Grid(tuple(-h for h in head.spacing), head.spacing, tuple(n + 2 for n in head.image.shape))
    target = Grid.spanning(head.centre + np.array([[-100, -120, -130], [100, 120, 105]]), head.spacing[1])

    def move(volume: Volume) -> Volume:
        return warp(np.pad(volume, 1), padded, target, pose)

    return Head(move(head.image), _relabel(head, move), target.spacing)


CASES: dict[str, Callable[[Head], Head]] = {
    "atrophy, huge ventricles": atrophy,
    "contrast agent": contrast_agent,
    "bright neck": bright_neck,
    "small head": small,
    "2 mm voxels": partial(coarser, spacing=(2.0, 2.0, 2.0)),
    "5 mm axial slices": partial(coarser, spacing=(0.0, 0.0, 5.0)),
    "pitched 30 degrees up": partial(turned, angles=(-30, 0, 0)),
    "pitched 30 degrees down": partial(turned, angles=(30, 0, 0)),
    "rolled and turned 20 degrees": partial(turned, angles=(0, 20, 20)),
}
