"""Tables 1 to 3 of Azzouz 2021: the threshold, Dice and the coefficient of variation, on BrainWeb."""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.brainweb import CSF, GM, WHITE_MATTER, WM, BrainWeb, field_error, tissue_dice
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.bias.hypersurface import estimate_field_hypersurface
from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.measures import coefficient_of_variation
from mrflow.algorithms.segment.em_parts import segment_em_parts
from mrflow.algorithms.types import Labels, Spacing, Volume

PUBLISHED: dict[str, Any] = {
    "controls": "voxel",
    "reference": "voxel",
    "keep_certain": True,
    "passes": 1,
    "voxel_size": 0.0,
    "partial_volume": False,
}
"""The settings of `estimate_field_hypersurface` that are nearest to the paper."""

# For each field and noise level: WM, GM and CSF, before and after correction.
_DICE = {
    (0.3, 0.03): ((0.908, 0.871, 0.815), (0.939, 0.920, 0.867)),
    (0.3, 0.05): ((0.884, 0.842, 0.808), (0.926, 0.906, 0.847)),
    (0.4, 0.03): ((0.895, 0.871, 0.796), (0.929, 0.920, 0.842)),
    (0.4, 0.05): ((0.877, 0.842, 0.789), (0.925, 0.906, 0.828)),
    (0.7, 0.03): ((0.873, 0.864, 0.771), (0.915, 0.908, 0.836)),
    (0.7, 0.05): ((0.852, 0.851, 0.742), (0.909, 0.896, 0.812)),
}
# CSF, GM and WM. The paper does not give the noise level of this table.
_VARIATION = {0.2: (0.193, 0.073, 0.028), 0.4: (0.195, 0.075, 0.031), 0.7: (0.203, 0.079, 0.039)}
_VARIATION_NOISE = 0.03
# The Dice of GM for each threshold, as a mean over the paper's six training scans.
_THRESHOLDS = {
    0.5: 0.84, 0.55: 0.85, 0.6: 0.87, 0.65: 0.91,
    0.7: 0.91, 0.75: 0.92, 0.8: 0.92, 0.85: 0.9, 0.9: 0.9, 0.95: 0.84,
}  # fmt: skip
_TRAINING = list(product((0.01, 0.03, 0.05), (0.2, 0.6)))
_HALF = np.s_[::2, ::2, ::2]


class _Scores(NamedTuple):
    dice: list[float]
    variation: list[float]
    field_error: float


def _variation(brainweb: BrainWeb, image: Volume) -> list[float]:
    return [coefficient_of_variation(image, brainweb.labels == tissue) for tissue in (CSF, GM, WM)]


def _dice(image: Volume, true: Labels, spacing: Spacing, *, published: bool) -> list[float]:
    classes = segment_em_parts(image, true > 0, spacing=spacing, partial_volume=not published)
    return tissue_dice(name_tissues(classes).labels, true, (WM, GM, CSF))


def _measure(brainweb: BrainWeb, span: float, noise: float) -> list[_Scores]:
    """Uncorrected and corrected: with the published settings, and then with the defaults and denoising."""
    scan, true, mask = brainweb.scan(noise, span), brainweb.field(span), brainweb.mask
    estimate = partial(estimate_field_hypersurface, scan, mask, spacing=brainweb.spacing)

    def score(field: Volume, *, published: bool) -> _Scores:
        image = scan / field
        if not published:
            image = denoise_tv(image, sigma=noise * WHITE_MATTER, spacing=brainweb.spacing, field=field)
        dice = _dice(image, brainweb.labels, brainweb.spacing, published=published)
        return _Scores(dice, _variation(brainweb, image), field_error(field, true, mask))

    flat = np.ones_like(scan)
    return [
        *(score(field, published=True) for field in (flat, estimate(**PUBLISHED))),
        *(score(field, published=False) for field in (flat, estimate())),
    ]


def _thresholds(brainweb: BrainWeb) -> str:
    true, spacing = brainweb.labels[_HALF], tuple(2 * h for h in brainweb.spacing)
    uncorrected, corrected = [], []
    for noise, span in _TRAINING:
        scan = brainweb.scan(noise, span)[_HALF]
        estimate = partial(estimate_field_hypersurface, scan, true > 0, spacing=spacing, **PUBLISHED)
        images = [scan, *(scan / estimate(threshold=threshold) for threshold in _THRESHOLDS)]
        first, *others = (_dice(image, true, spacing, published=True)[1] for image in images)
        uncorrected.append(first)
        corrected.append(others)
    rows: list[list[Any]] = [
        ["published", "n/a", *(figures(value, 2) for value in _THRESHOLDS.values())],
        ["measured", np.mean(uncorrected), *np.mean(corrected, 0)],
    ]
    return table(["threshold", "uncorrected", *(f"{threshold:g}" for threshold in _THRESHOLDS)], rows)


def tables(brainweb: BrainWeb) -> str:
    """The three tables, published beside measured, and the field's error, which the paper does not give."""
    conditions = dict.fromkeys([*_DICE, *((span, _VARIATION_NOISE) for span in _VARIATION)])
    scores = {condition: _measure(brainweb, *condition) for condition in conditions}
    published: list[list[Any]] = []
    defaults: list[list[Any]] = []
    for condition, printed in _DICE.items():
        name, (raw, plain, denoised, default) = ", ".join(map(percent, condition)), scores[condition]
        errors = figures([raw.field_error, plain.field_error], 1)
        published.append([name, *printed, raw.dice, plain.dice, errors])
        defaults.append([name, denoised.dice, default.dice, figures(default.field_error, 1)])
    variation: list[list[Any]] = [
        [percent(span), values, *(s.variation for s in scores[span, _VARIATION_NOISE][1::2])]
        for span, values in _VARIATION.items()
    ]
    header = ["published, uncorrected", "published, corrected", "uncorrected", "corrected"]
    return "\n\n".join(
        [
            "### Table 1: the Dice of GM by the threshold, on every second voxel",
            _thresholds(brainweb),
            "### Table 2: Dice WM / GM / CSF with the published settings",
            table(["field, noise", *header, "field error, %, before / after"], published),
            "### The same with mrflow's defaults and denoising",
            table(["field, noise", *header[2:], "field error, %"], defaults),
            f"### Table 3: coefficient of variation CSF / GM / WM, at {percent(_VARIATION_NOISE)} noise",
            table(["field", "published", "published settings", "defaults, denoised"], variation),
            f"The image without noise or field has {figures(_variation(brainweb, brainweb.t1))}.",
        ]
    )
