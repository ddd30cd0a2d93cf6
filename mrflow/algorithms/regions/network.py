"""A small U-Net (Ronneberger et al. 2015) that turns priors into memberships, given a T1w image.

It sees one hemisphere in the template's space, and was trained on images simulated from label maps (as in
Billot et al. 2023). Its logits are added to those of the priors, so it has only to learn what the image adds.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from mrflow.algorithms.anatomy.labels import NUCLEI
from mrflow.algorithms.numerics.kernel import lean_kernel, run_slabs
from mrflow.algorithms.types import Volume

CLASSES = (
    *NUCLEI,
    *("lateral_ventricle", "inferior_horn", "third_ventricle", "csf"),
    *("cerebral_wm", "cerebral_cortex", "ventral_dc", "brainstem"),
)
"""What the network tells apart. The little cerebellum in its view counts as cerebral cortex or WM."""
HEMISPHERE_VOXELS = 48
"""Its view from left to right, which ends just beyond the midline."""

Kind = Literal["point", "cube", "down", "up"]
LAYERS: dict[str, tuple[Kind, int, int]] = {
    "image": ("cube", 1, 16),
    "priors": ("point", len(CLASSES), 16),
    "to_2mm": ("down", 16, 24),
    "encode_2mm": ("cube", 24, 24),
    "to_4mm": ("down", 24, 48),
    "encode_4mm": ("cube", 48, 48),
    "decode_4mm": ("cube", 48, 48),
    "from_4mm": ("up", 48, 24),
    "decode_2mm": ("cube", 24, 24),
    "from_2mm": ("up", 24, 8),
    "skip": ("point", 16, 8),
    "decode_1mm": ("cube", 8, 16),
    "context": ("up", 24, 16),
    "logits": ("point", 16, len(CLASSES)),
}
"""Each layer's kind and its channels in and out. A cube has 3 voxels a side; down and up halve and double."""
LEAST_PRIOR = 0.002
"""Added to each prior, so that a clear image can overrule it."""


def evidence(image: Any, priors: Any, layer: Callable[[str, Any], Any]) -> Any:
    """What the network adds to each class's log prior. Training runs it on tensors, with its own `layer`."""
    fine = (layer("image", 2 * image - 1) + layer("priors", priors)).clip(min=0)
    middle = layer("to_2mm", fine).clip(min=0)
    middle = middle + layer("encode_2mm", middle).clip(min=0)
    coarse = layer("to_4mm", middle).clip(min=0)
    coarse = coarse + layer("decode_4mm", layer("encode_4mm", coarse).clip(min=0)).clip(min=0)
    middle = (middle + layer("from_4mm", coarse)).clip(min=0)
    middle = middle + layer("decode_2mm", middle).clip(min=0)
    fine = (layer("skip", fine) + layer("from_2mm", middle)).clip(min=0)
    return layer("logits", (layer("decode_1mm", fine) + layer("context", middle)).clip(min=0))


@lean_kernel
def _convolve_planes(start: int, stop: int, padded: Volume, weights: Volume, row: int, out: Volume) -> None:
    # Planes are flat, so that one long loop serves all their rows. Two outputs share each load.
    for plane in range(start, stop):
        for o in range(0, len(out), 2):
            first, second = out[o, plane], out[o + 1, plane]
            for c in range(len(padded)):
                for depth in range(3):
                    flat = padded[c, plane + depth]
                    a, b, d = flat, flat[row:], flat[2 * row :]
                    u0, u1, u2, u3, u4, u5, u6, u7, u8 = weights[o, c, depth]
                    v0, v1, v2, v3, v4, v5, v6, v7, v8 = weights[o + 1, c, depth]
                    for k in range(first.size - 2):
                        x0, x1, x2, x3, x4 = a[k], a[k + 1], a[k + 2], b[k], b[k + 1]
                        x5, x6, x7, x8 = b[k + 2], d[k], d[k + 1], d[k + 2]
                        first[k] += (u0 * x0 + u1 * x1 + u2 * x2 + u3 * x3 + u4 * x4) + (
                            u5 * x5 + u6 * x6 + u7 * x7 + u8 * x8
                        )
                        second[k] += (v0 * x0 + v1 * x1 + v2 * x2 + v3 * x3 + v4 * x4) + (
                            v5 * x5 + v6 * x6 + v7 * x7 + v8 * x8
                        )


def _convolve(features: Volume, weights: Volume) -> Volume:
    """Correlate with 3 x 3 x 3 weights, with zeros beyond the edges."""
    channels, planes, rows, columns = features.shape
    padded = np.pad(features, ((0, 0), (1, 1), (1, 1), (1, 1))).reshape(channels, planes + 2, -1)
    out = np.zeros((len(weights), planes, rows * (columns + 2)), np.float32)
    run_slabs(_convolve_planes, planes, padded, weights.reshape(-1, channels, 3, 9), columns + 2, out)
    return out.reshape(-1, planes, rows, columns + 2)[..., :columns]


@lean_kernel
def _mix_planes(start: int, stop: int, features: Volume, weights: Volume, out: Volume) -> None:
    # Unlike a BLAS product, this rounds alike for any number of threads.
    for plane in range(start, stop):
        for o in range(len(out)):
            target = out[o, plane]
            # Four channels at a time, as storing the sum is what takes longest.
            grouped = len(features) // 4 * 4
            for c in range(0, grouped, 4):
                w0, w1, w2, w3 = weights[o, c], weights[o, c + 1], weights[o, c + 2], weights[o, c + 3]
                a, b = features[c, plane], features[c + 1, plane]
                d, e = features[c + 2, plane], features[c + 3, plane]
                for k in range(target.size):
                    target[k] += w0 * a[k] + w1 * b[k] + w2 * d[k] + w3 * e[k]
            for c in range(grouped, len(features)):
                weight, source = weights[o, c], features[c, plane]
                for k in range(target.size):
                    target[k] += weight * source[k]


def _mix(features: Volume, weights: Volume) -> Volume:
    """Multiply the channels of each voxel by a matrix."""
    flat = np.ascontiguousarray(features).reshape(*features.shape[:2], -1)
    out = np.zeros((len(weights), *flat.shape[1:]), np.float32)
    run_slabs(_mix_planes, flat.shape[1], flat, np.ascontiguousarray(weights), out)
    return out.reshape(-1, *features.shape[1:])


def apply_layer(kind: Kind, features: Volume, weights: Volume, bias: Volume) -> Volume:
    """One linear layer on channels of a 3-D image. The weights are laid out as PyTorch's."""
    channels, x, y, z = features.shape
    if kind == "cube":
        out = _convolve(features, weights)
    elif kind == "up":
        corners = _mix(features, weights.reshape(channels, -1).T).reshape(-1, 2, 2, 2, x, y, z)
        out = np.empty((len(corners), 2 * x, 2 * y, 2 * z), np.float32)
        for i, j, k in np.ndindex(2, 2, 2):
            out[:, i::2, j::2, k::2] = corners[:, i, j, k]
    else:
        if kind == "down":
            cells = features.reshape(channels, x // 2, 2, y // 2, 2, z // 2, 2)
            features = cells.transpose(0, 2, 4, 6, 1, 3, 5).reshape(-1, x // 2, y // 2, z // 2)
        out = _mix(features, weights.reshape(len(weights), -1))
    out += bias[:, None, None, None]
    return out


def memberships(image: Volume, priors: Volume, weights: Mapping[str, Volume]) -> Volume:
    """Run the network on a left hemisphere, or on the mirror image of a right one.

    Parameters
    ----------
    image
        The scan in the template's space, with CSF at 0, GM at 0.5 and WM at 1. Its sides are multiples of 4.
    priors
        The probability of each of `CLASSES`, on the same grid.
    weights
        Each layer's weights under its name, and its bias under ``<name>_bias``.

    Returns
    -------
    ndarray
        The share of each class in each voxel.
    """

    def layer(name: str, features: Volume) -> Volume:
        return apply_layer(LAYERS[name][0], features, weights[name], weights[f"{name}_bias"])

    odds = evidence(image[None], priors, layer)
    odds -= odds.max(0)
    np.exp(odds, out=odds)
    odds *= priors + np.float32(LEAST_PRIOR)
    odds /= odds.sum(0)
    return odds
