"""Training the network of `mrflow.algorithms.regions.network`. Only this file needs PyTorch."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import Conv3d, ConvTranspose3d, ModuleDict

from mrflow.algorithms.anatomy.labels import NUCLEI
from mrflow.algorithms.regions.network import CLASSES, LAYERS, LEAST_PRIOR, evidence
from mrflow.algorithms.types import Volume
from training.simulation import simulate

STEPS = 15_000
_PATCH, _BATCH = np.array([32, 32, 32]), 2
# Simulating costs as much as a step, so patches come from a pool in which one image is replaced at a time.
_POOL, _STEPS_AN_IMAGE = 24, 5
_RATE, _SMALL_RATE, _MOMENTUM, _DECAY, _WARM_UP = 0.012, 0.004, 0.9, 0.02, 40
# A nucleus that barely enters a patch adds little to the Dice.
_DICE_WEIGHT, _FEW_VOXELS = 1.0, 500


def _layers() -> ModuleDict:
    kinds = {
        "point": lambda *channels: Conv3d(*channels, 1),
        "cube": lambda *channels: Conv3d(*channels, 3, padding=1),
        "down": lambda *channels: Conv3d(*channels, 2, stride=2),
        "up": lambda *channels: ConvTranspose3d(*channels, 2, stride=2),
    }
    layers = ModuleDict({name: kinds[kind](*channels) for name, (kind, *channels) in LAYERS.items()})
    return layers.to(memory_format=torch.channels_last_3d)


def _batches(
    maps: Sequence[NDArray], priors: Volume, rng: np.random.Generator
) -> Iterator[list[torch.Tensor]]:
    """Patches of image, priors and truth, centred on each nucleus, and most often on the hippocampus."""
    centres = [
        np.argwhere(priors[CLASSES.index(name)] > 0.1)
        for name in (*NUCLEI, "hippocampus", "hippocampus", "lateral_ventricle")
    ]
    pool: list[tuple[Volume, Volume]] = []
    while True:
        pool = [*pool[-_POOL + 1 :], simulate(maps[rng.integers(len(maps))], priors, rng)]
        for _ in range(_STEPS_AN_IMAGE):
            patches = []
            for _ in range(_BATCH):
                image, truth = pool[rng.integers(len(pool))]
                centre = rng.choice(centres[rng.integers(len(centres))]) + rng.integers(-6, 7, 3)
                first = np.clip(centre - _PATCH // 2, 0, image.shape - _PATCH)
                box = (slice(None), *map(slice, first, first + _PATCH))
                patches.append((image[None][box], priors[box], truth[box]))
            parts = (torch.from_numpy(np.stack(part)) for part in zip(*patches, strict=True))
            yield [part.contiguous(memory_format=torch.channels_last_3d) for part in parts]


def _loss(logits: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    """Cross-entropy, counted most near the nuclei, and their Dice, which weighs small and large alike."""
    logits, truth = (part.permute(0, 2, 3, 4, 1).reshape(-1, len(CLASSES)) for part in (logits, truth))
    logs = logits.log_softmax(1)
    found = logs[:, : len(NUCLEI)].exp()
    near = (truth[:, : len(NUCLEI)] + found.detach()).sum(1).clip(max=0.2)
    entropy = -((truth * logs).sum(1) * (0.25 + 3.75 * near)).mean()
    true = truth[:, : len(NUCLEI)]
    misfit = (found - true).square().sum(0) / ((found.square() + true.square()).sum(0) + _FEW_VOXELS)
    return entropy + _DICE_WEIGHT * misfit.mean()


def _orthogonal(matrix: torch.Tensor) -> torch.Tensor:
    """Bring all singular values near 1, by Newton-Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def train(maps: Sequence[NDArray], priors: Volume, steps: int = STEPS) -> Iterator[dict[str, Volume]]:
    """Train on images simulated from maps, and yield the weights after each tenth of the steps.

    The inner layers take orthogonalised steps (Muon; Jordan et al. 2024), and the others Adam's.
    """
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    layers = _layers()
    inner = {layers[name].weight: 0.0 for name in LAYERS if name not in ("image", "priors", "logits")}
    adam = torch.optim.Adam([p for p in layers.parameters() if p not in inner], betas=(0.9, 0.98))
    losses = []
    for step, (image, prior, truth) in zip(
        range(1, steps + 1), _batches(maps, priors, np.random.default_rng(0)), strict=False
    ):
        pace = min(step / _WARM_UP, 1.0, 0.01 + 1.4 * (1 - step / steps))
        loss = _loss(
            evidence(image, prior, lambda name, x: layers[name](x)) + (prior + LEAST_PRIOR).log(), truth
        )
        layers.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = _SMALL_RATE * pace
        adam.step()
        with torch.no_grad():
            for weight in inner:
                inner[weight] = _MOMENTUM * inner[weight] + weight.grad
                update = _orthogonal((weight.grad + _MOMENTUM * inner[weight]).reshape(len(weight), -1))
                weight -= _RATE * pace * (update.reshape(weight.shape) + _DECAY * weight)
        losses.append(loss.item())
        if step % (steps // 10) == 0:
            logging.info("step %d: loss %.4f", step, np.mean(losses[-steps // 10 :]))
            yield {
                name.removesuffix(".weight").replace(".", "_"): values.contiguous().numpy().copy()
                for name, values in layers.state_dict().items()
            }
