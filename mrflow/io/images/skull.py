"""Reading the network that finds the inner skull."""

from functools import cache
from pathlib import Path

import numpy as np

from mrflow.algorithms.strip.layers import SkullModel

MODEL_FILE = Path(__file__).parents[2] / "data" / "skull.npz"


@cache
def load_skull_model() -> SkullModel:
    """The shipped network. Its file holds each layer's weights, and then each layer's biases."""
    with np.load(MODEL_FILE) as stored:
        arrays = tuple(stored.values())
    return SkullModel(arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :])
