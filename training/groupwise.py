"""Aligning label maps with each other: an affine fit of the centroids, then demons on the labels."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.transform import Diffeomorphism, apply_affine
from mrflow.algorithms.types import Volume
from training.label_maps import CLASSES, LabelMap, positions

# Classes share a channel where a T1w scan shows no border between them. Such a border is not aligned, so
# the priors keep the uncertainty that a fit to a scan will have.
CHANNELS = (
    ("lateral_ventricle", "choroid", "inferior_horn", "third_ventricle", "fourth_ventricle"),
    ("caudate", "putamen", "accumbens", "hippocampus", "amygdala"),
    ("thalamus", "pallidum"),
    ("ventral_dc", "brainstem"),
)
_PAIRED = ("thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala", "cerebellar_wm")
# Voxel size in mm and iterations. The sigmas that smooth each update and the displacement are in voxels.
_SCHEDULE = ((3.0, 15), (2.0, 10), (1.5, 6))
_UPDATE_SIGMA, _FIELD_SIGMA = 1.5, 0.8
_STEP, _DAMPING = 1.5, 0.02


def channels_of(priors: Volume) -> Volume:
    """Merge a channel a class into `CHANNELS`."""
    return np.stack([sum(priors[CLASSES.index(name)] for name in names) for names in CHANNELS])


def centroids(weights: dict[str, NDArray], grid: Grid) -> NDArray:
    """The centre of each paired structure on each side, as rows of homogeneous coordinates."""
    rows = []
    for name in _PAIRED:
        indices = np.argwhere(weights[name] > 0)
        points, mass = indices * grid.spacing + grid.origin, weights[name][tuple(indices.T)]
        right = points[:, 0] > np.average(points[:, 0], weights=mass)
        rows += [[*np.average(points[side], 0, mass[side]), 1] for side in (~right, right)]
    return np.array(rows)


def place(subject: LabelMap, target: NDArray) -> NDArray:
    """The affine matrix that best takes the target's centroids to a map's."""
    every = (slice(None, None, 2),) * 3
    classes = subject.classes[every]
    found = centroids({name: classes == CLASSES.index(name) for name in _PAIRED}, subject.grid[every])
    return np.linalg.lstsq(target, found)[0].T


def target_centroids(priors: Volume, grid: Grid) -> NDArray:
    """The centroids of priors, for `place`."""
    return centroids({name: priors[CLASSES.index(name)] for name in _PAIRED}, grid)


def align(subject: LabelMap, affine: NDArray, target: Volume, grid: Grid) -> Diffeomorphism:
    """Register an affinely placed map to channels on a grid in MNI space."""
    table = np.array([[name in names for name in CLASSES] for names in CHANNELS], np.float32)
    source = table[:, subject.at(apply_affine(affine, positions(grid)))]
    level, shifts = grid, None
    for step, iterations in _SCHEDULE:
        last, level = level, Grid.spanning(grid.corners, step)
        shifts = np.zeros((3, *level.shape), np.float32) if shifts is None else regrid(shifts, last, level)
        fixed, moving = (blur(regrid(c, grid, level), step / 2, level.spacing) for c in (target, source))
        for _ in range(iterations):
            moved = warp(moving, level, level, np.eye(4), shifts)
            slopes = np.stack(np.gradient(moved + fixed, axis=(1, 2, 3))) / np.float32(4)
            terms = [*np.einsum("ac...,c...->a...", slopes, fixed - moved), np.square(slopes).sum((0, 1))]
            pooled = blur(np.stack(terms), _UPDATE_SIGMA * step, level.spacing)
            update = step * np.clip(_STEP * pooled[:3] / (pooled[3] + np.float32(_DAMPING)), -0.5, 0.5)
            shifts = update + warp(shifts, level, level, np.eye(4), update)
            shifts = blur(shifts, _FIELD_SIGMA * step, level.spacing)
    return Diffeomorphism(affine, shifts, level)
