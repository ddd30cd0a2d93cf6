"""The bias field as a Lagrange hyper-surface through the most certain voxels (Azzouz 2021)."""

import warnings
from itertools import product
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from mrflow.algorithms.bias.working import WorkingBrain, restore_field
from mrflow.algorithms.joint.vote import vote_by_parts
from mrflow.algorithms.numerics.separable import apply_separable
from mrflow.algorithms.types import (
    Bounds,
    Count,
    Labels,
    Mask,
    Natural,
    NonNegative,
    Positive,
    Share,
    Spacing,
    Volume,
)
from mrflow.errors import MethodError, MrflowWarning

Sampling = Literal["pooled", "voxel"]

# Certainties saturate, so all within this of the highest tie for the reference voxel.
_TIE = 0.01
# No tissue's ratios are trusted to better than 1 %.
_LEAST_VARIANCE = 1e-4
# Holds back the slope around a control point whose voxels do not spread along some axis.
_SLOPE_RIDGE = 0.01
_LEAST_SUPPORT = 1e-6
# Changes of the field in one pass: small enough to stop, and too large to be the last.
_SETTLED, _UNSETTLED = 0.003, 0.03


def lagrange_matrix(nodes: int, positions: NDArray, degree: int) -> NDArray[np.float64]:
    """Weights that interpolate from nodes at 0, 1, 2..., each cell by the `degree` + 1 nodes nearest it."""
    degree = min(degree, nodes - 1)
    first = np.clip(np.floor(positions).astype(int) - (degree - 1) // 2, 0, nodes - 1 - degree)
    matrix = np.zeros((len(positions), nodes))
    for k in range(degree + 1):
        others = np.delete(np.arange(degree + 1), k)
        matrix[np.arange(len(positions)), first + k] = np.prod(
            ((positions - first)[:, None] - others) / (k - others), axis=1
        )
    return matrix


def sample_field(
    image: Volume, labels: Labels, certainty: Volume, *, threshold: float, reference: Sampling
) -> tuple[Volume, Volume]:
    """The field's logarithm at the certain voxels (equations 7 and 8), and its precision, 0 elsewhere."""
    neighbours = [np.abs(np.subtract.outer(range(n), range(n))) <= 1 for n in image.shape]
    logarithm, precision = np.zeros((2, *image.shape), np.float32)
    for label in (1, 2, 3):
        tissue = labels == label
        totals = apply_separable(image * tissue, neighbours)
        certain = tissue & (certainty > threshold) & (totals > 0)
        if not certain.any():
            continue
        local = np.log(totals[certain] / apply_separable(tissue, neighbours)[certain])
        if reference == "pooled":
            level = local.mean()
        else:
            best = local[certainty[certain] >= certainty[certain].max() - _TIE]
            level = np.quantile(best, 0.5, method="nearest")
        logarithm[certain] = local - level
        precision[certain] = 1 / (local.var() + _LEAST_VARIANCE)
    if not precision.any():
        raise MethodError(
            f"No voxel's tissue is more certain than {threshold}, so the hyper-surface has no control "
            "points. Lower `threshold` under [bias.hypersurface], or use --bias adaptive."
        )
    return logarithm, precision


def _pool_controls(values: Volume, weights: Volume, positions: list[NDArray]) -> tuple[NDArray, Mask]:
    """Each control point's value from a plane fitted to the voxels around it, and whether it has any."""
    offsets = [p - np.arange(round(p[-1]) + 1)[:, None] for p in positions]
    windows = [np.exp(-2 * offset**2) * (np.abs(offset) < 3) for offset in offsets]
    powers = np.eye(values.ndim + 1, dtype=int)[:, 1:]

    def moment(image: Volume, power: NDArray) -> NDArray:
        return apply_separable(image, [w * o**p for w, o, p in zip(windows, offsets, power, strict=True)])

    gram = np.stack([moment(weights, a + b) for a, b in product(powers, powers)], -1, dtype=float)
    gram = gram.reshape(*gram.shape[:-1], len(powers), len(powers))
    target = np.stack([moment(weights * values, a) for a in powers], -1)[..., None]
    support = gram[..., :1, :1]
    known = support[..., 0, 0] > _LEAST_SUPPORT * support.max()
    gram = gram + _SLOPE_RIDGE * support * np.diag(powers.sum(1))
    controls = np.zeros(known.shape)
    controls[known] = np.linalg.solve(gram[known], target[known])[:, 0, 0]
    return controls, known


def _pick_controls(values: Volume, certainty: Volume, positions: list[NDArray]) -> tuple[NDArray, Mask]:
    """Each control point's value from the most certain voxel in its cell, and whether it has one."""
    nearest = [np.rint(p).astype(int) for p in positions]
    shape = [n[-1] + 1 for n in nearest]
    cells = np.asarray(np.ravel_multi_index(np.ix_(*nearest), shape))
    controls, best = np.zeros((2, np.prod(shape)), np.float32)
    np.maximum.at(best, cells, certainty)
    chosen = (certainty == best[cells]) & (certainty > 0)
    controls[cells[chosen]] = values[chosen]
    return controls.reshape(shape), best.reshape(shape) > 0


def fit_hypersurface(
    values: Volume,
    weights: Volume,
    spacing: Spacing,
    *,
    control_spacing: float,
    degree: int,
    controls: Sampling,
) -> Volume:
    """Interpolate between control points on a regular grid (equation 9), set from the weighted voxels."""
    positions = [
        np.linspace(0, min(np.ceil((n - 1) * h / control_spacing), n - 1), n)
        for n, h in zip(values.shape, spacing, strict=True)
    ]
    heights, known = (_pool_controls if controls == "pooled" else _pick_controls)(values, weights, positions)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    matrices = [lagrange_matrix(n, p, degree) for n, p in zip(known.shape, positions, strict=True)]
    return apply_separable(heights[tuple(nearest)], matrices)


def estimate_field_hypersurface(
    image: Volume,
    mask: Mask,
    *,
    spacing: Spacing,
    threshold: Share = 0.775,
    control_spacing: Positive = 25.0,
    degree: Annotated[int, Bounds(1, 5)] = 3,
    controls: Sampling = "pooled",
    reference: Sampling = "pooled",
    keep_certain: bool = False,
    passes: Count = 10,
    voxel_size: NonNegative = 2.0,
    parts: Count = 200,
    part_size: Positive = 50.0,
    partial_volume: bool = True,
    seed: Natural = 0,
) -> Volume:
    """Estimate the bias field from the voxels whose tissue is certain, and interpolate between them.

    A voxel's field is the mean of its neighbours of the same tissue over that tissue's reference intensity.

    Parameters
    ----------
    image
        The scan, 2-D or 3-D.
    mask
        The brain.
    spacing
        The voxel size in mm.
    threshold
        Only voxels whose certainty is above this give the field.
    control_spacing
        The greatest distance between control points, in mm.
    degree
        The degree of the Lagrange patches along each axis.
    controls
        A control point takes its value from all certain voxels around it (pooled), or from the most certain
        one (voxel, as published).
    reference
        A tissue's reference intensity is that of all its certain voxels (pooled), or of the most certain one
        (voxel, as published).
    keep_certain
        Keep each certain voxel's own ratio, as published. The field then holds noise and anatomy.
    passes
        The most times to label the corrected image and fit again, until the field changes by under 0.3 %.
        The paper does it once.
    voxel_size
        Use only voxels about this far apart, in mm; 0 is all of them.
    parts
        How many sub-volumes vote.
    part_size
        The side of a sub-volume in mm.
    partial_volume
        Add two components to each mixture for the voxels that hold two tissues. The paper has none.
    seed
        Picks the sub-volumes.

    Returns
    -------
    Volume
        The field, positive everywhere and with a median of 1 in the mask.

    References
    ----------
    Azzouz and Mazouzi (2021), A hyper-surface-based modeling and correction of bias field in MR images.

    Examples
    --------
    >>> stripes = np.tile(np.repeat(np.float32([40, 100, 150]), 4), (96, 8))
    >>> true = np.linspace(0.8, 1.2, 96, dtype=np.float32)[:, None]
    >>> field = estimate_field_hypersurface(stripes * true, stripes > 0, spacing=(2.0, 2.0))
    >>> bool(np.abs(field / true - 1).max() < 0.02)
    True
    """
    brain = WorkingBrain.of(image, mask, spacing, voxel_size, average=False)
    logarithm = np.zeros_like(brain.image)
    for _ in range(passes):
        corrected = np.divide(brain.image, np.exp(logarithm), dtype=np.float32)
        labels, certainty, _ = vote_by_parts(
            corrected,
            brain.mask,
            brain.spacing,
            parts=parts,
            part_size=part_size,
            partial_volume=partial_volume,
            seed=seed,
        )
        ratios, precision = sample_field(
            corrected, labels, certainty, threshold=threshold, reference=reference
        )
        # The whole field is fitted afresh: a sum of corrections would grow rougher with every pass.
        ratios += logarithm
        surface = fit_hypersurface(
            ratios,
            precision if controls == "pooled" else certainty * (precision > 0),
            brain.spacing,
            control_spacing=control_spacing,
            degree=degree,
            controls=controls,
        )
        previous, logarithm = logarithm, np.where(precision > 0, ratios, surface) if keep_certain else surface
        change = (logarithm - previous)[brain.mask].std()
        if change < _SETTLED:
            break
    if passes > 1 and change > _UNSETTLED:
        warnings.warn(
            f"The hyper-surface field still changed by {change:.0%} in the last of {passes} passes. Look at "
            "the field, and raise `passes` under [bias.hypersurface] or use --bias adaptive.",
            MrflowWarning,
            stacklevel=2,
        )
    return restore_field(np.exp(logarithm), mask, spacing)
