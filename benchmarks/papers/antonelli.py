"""Antonelli 2025: Table 3, the 36 problems of Figure 6, and the fields against the truth."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.brainweb import CSF, GM, WHITE_MATTER, WM, BrainWeb, field_error, tissue_dice
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.joint.result import Segmentation, name_tissues
from mrflow.algorithms.segment.mico import segment_mico
from mrflow.algorithms.segment.segmic2t import segment_segmic2t
from mrflow.algorithms.segment.tvmico import segment_tvmico
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.types import Volume

# With the published settings.
SEGMENTERS: dict[str, partial[Segmentation]] = {
    "MICO": partial(segment_mico, tail=0.0, samples=0),
    "TVMICO": partial(segment_tvmico, tail=0.0),
    "SegMIC2T": partial(segment_segmic2t, scale=1.0, epsilon=1e-13, tail=0.0),
}
PUBLISHED_FIELD: dict[str, Any] = {
    "scale": 1.0,
    "epsilon": 1e-13,
    "rho": 10.0,
    "iterations": 30,
    "restarts": 0,
    "rough_start": False,
    "tail": 0.0,
    "samples": 0,
}
# Dice of CSF, GM and WM, for each method of SEGMENTERS.
TABLE_3 = {
    (0.05, 0.0): [(0.908, 0.838, 0.913), (0.918, 0.917, 0.962), (0.926, 0.916, 0.969)],
    (0.07, 0.2): [(0.859, 0.755, 0.861), (0.904, 0.906, 0.955), (0.916, 0.891, 0.949)],
    (0.09, 0.4): [(0.782, 0.677, 0.806), (0.862, 0.889, 0.947), (0.908, 0.877, 0.945)],
}
_SEEDS = 5


def slice_dice(
    brainweb: BrainWeb, field: Volume, method: str, number: int, noise: float, seed: int
) -> NDArray:
    """Dice of CSF, GM and WM on one slice, which is counted from 1 as in the paper."""
    plane = np.s_[..., number - 1]
    true = brainweb.labels[plane]
    image = add_rician_noise(brainweb.t1[plane] * field[plane], sigma=noise * WHITE_MATTER, seed=seed)
    found = name_tissues(SEGMENTERS[method](image, true > 0, spacing=(1.0, 1.0)))
    return np.array(tissue_dice(found.labels, true, (CSF, GM, WM)))


def _table_3(brainweb: BrainWeb) -> str:
    rows: list[list[Any]] = []
    for (noise, span), published in TABLE_3.items():
        field = brainweb.field(span)
        for method, theirs in zip(SEGMENTERS, published, strict=True):
            ours = [slice_dice(brainweb, field, method, 91, noise, seed) for seed in range(_SEEDS)]
            rows.append([f"{percent(noise)}, {percent(span)}", method, theirs, np.mean(ours, 0)])
    return table(["noise, field", "method", "published CSF / GM / WM", "measured"], rows)


def _all_problems(brainweb: BrainWeb) -> str:
    problems = list(product(map(brainweb.field, (0.0, 0.2, 0.4)), (0.05, 0.07, 0.09), (60, 64, 91, 100)))
    rows: list[list[Any]] = []
    for method in SEGMENTERS:
        ours = [slice_dice(brainweb, field, method, k, noise, seed=k) for field, noise, k in problems]
        rows.append([method, np.mean(ours, 0), np.min(ours, 0)])
    return table(["method", "mean CSF / GM / WM", "worst"], rows)


def _fields(brainweb: BrainWeb) -> str:
    methods: dict[str, Callable] = {
        "no correction": lambda image, mask, spacing: np.ones_like(image),
        "SegMIC2T, published settings": partial(estimate_field_segmic2t, **PUBLISHED_FIELD),
        "SegMIC2T, defaults": estimate_field_segmic2t,
        "MICO, defaults": estimate_field_mico,
    }
    rows: list[list[Any]] = []
    for noise, span in TABLE_3:
        image = brainweb.scan(noise, span)
        fields = (method(image, brainweb.mask, spacing=brainweb.spacing) for method in methods.values())
        errors = [figures(field_error(field, brainweb.field(span), brainweb.mask), 1) for field in fields]
        rows.append([f"{percent(noise)}, {percent(span)}", *errors])
    return table(["noise, field", *methods], rows)


def tables(brainweb: BrainWeb) -> str:
    """The three tables, as Markdown."""
    return "\n\n".join(
        [
            f"Table 3: Dice on slice 91 with the published settings, averaged over {_SEEDS} draws of noise.",
            _table_3(brainweb),
            "Dice on the 36 problems of Figure 6 (four slices, three noise levels, three fields).",
            _all_problems(brainweb),
            "The field's error in percent, on the whole volume. The paper does not measure it.",
            _fields(brainweb),
        ]
    )
