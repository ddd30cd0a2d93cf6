"""MICO with total variation on the memberships (TVMICO), a baseline of Antonelli 2025."""

import numpy as np

from mrflow.algorithms.joint.mico import fit_means_and_field, misfits, run_mico
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.numerics.tv import solve_rof
from mrflow.algorithms.types import Mask, Volume

_ROF_ITERATIONS = 8


def project_to_simplex(points: Volume) -> Volume:
    """The nearest points whose three coordinates, on the first axis, are at least 0 and sum to 1."""
    excess = points.sum(0) - 1
    # The shifts that are right if one, two or all three coordinates stay positive; the largest holds.
    shift = np.maximum(np.maximum(points.max(0) - 1, (excess - points.min(0)) / 2), excess / 3)
    return np.maximum(points - shift, 0)


def interior(mask: Mask) -> Mask:
    """The voxels whose forward differences stay in the mask, so that its surface costs nothing."""
    result = mask.copy()
    for axis in range(mask.ndim):
        np.moveaxis(result, axis, 0)[:-1] &= np.moveaxis(mask, axis, 0)[1:]
    return result


def run_tvmico(model: MultiplicativeModel, *, smoothing: float, penalty: float, iterations: int) -> None:
    """Minimise ``misfit / smoothing + total variation`` by an ADMM with a smooth copy of the memberships."""
    run_mico(model, 0)
    smooth, multiplier = model.memberships.copy(), np.zeros_like(model.memberships)
    weight = np.divide(interior(model.mask), penalty, dtype=np.float32)
    image = np.zeros(model.mask.shape, np.float32)
    for _ in range(iterations):
        model.memberships = project_to_simplex(smooth + multiplier - misfits(model) / (smoothing * penalty))
        multiplier -= model.memberships
        for copy, rough in zip(smooth, -multiplier, strict=True):
            image[model.mask] = rough
            copy[:] = solve_rof(image, weight, spacing=model.spacing, iterations=_ROF_ITERATIONS)[model.mask]
        multiplier += smooth
        fit_means_and_field(model)
