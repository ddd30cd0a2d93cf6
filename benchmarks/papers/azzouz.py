"""Tables 2 and 3 of Azzouz 2021: Dice and the coefficient of variation on whole BrainWeb volumes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.brainweb import CSF, GM, WHITE_MATTER, WM, BrainWeb, field_error, tissue_dice
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.bias.hypersurface import estimate_field_hypersurface
from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.measures import coefficient_of_variation
from mrflow.algorithms.segment.em_parts import segment_em_parts
from mrflow.algorithms.types import Volume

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


class _Scores(NamedTuple):
    dice: list[float]
    variation: list[float]
    field_error: float


def _variation(brainweb: BrainWeb, image: Volume) -> list[float]:
    return [coefficient_of_variation(image, brainweb.labels == tissue) for tissue in (CSF, GM, WM)]


def _measure(brainweb: BrainWeb, span: float, noise: float) -> list[_Scores]:
    """Without correction, with the published settings, and with mrflow's defaults and denoising."""
    scan, true, mask = brainweb.scan(noise, span), brainweb.field(span), brainweb.mask
    estimate = partial(estimate_field_hypersurface, scan, mask, spacing=brainweb.spacing)

    def score(field: Volume, *, published: bool) -> _Scores:
        image = scan / field
        if not published:
            image = denoise_tv(image, sigma=noise * WHITE_MATTER, spacing=brainweb.spacing, field=field)
        classes = segment_em_parts(image, mask, spacing=brainweb.spacing, partial_volume=not published)
        dice = tissue_dice(name_tissues(classes).labels, brainweb.labels, (WM, GM, CSF))
        return _Scores(dice, _variation(brainweb, image), field_error(field, true, mask))

    plain = [score(field, published=True) for field in (np.ones_like(scan), estimate(**PUBLISHED))]
    return [*plain, score(estimate(), published=False)]


def tables(brainweb: BrainWeb) -> str:
    """Both tables, published beside measured, and the field's error, which the paper does not give."""
    conditions = dict.fromkeys([*_DICE, *((span, _VARIATION_NOISE) for span in _VARIATION)])
    scores = {condition: _measure(brainweb, *condition) for condition in conditions}
    before: list[list[Any]] = []
    after: list[list[Any]] = []
    variation: list[list[Any]] = []
    for condition, printed in _DICE.items():
        name, (raw, plain, default) = ", ".join(map(percent, condition)), scores[condition]
        before.append([name, printed[0], raw.dice])
        errors = figures((s.field_error for s in scores[condition]), 1)
        after.append([name, printed[1], plain.dice, default.dice, errors])
    for span, values in _VARIATION.items():
        variation.append([percent(span), values, *(s.variation for s in scores[span, _VARIATION_NOISE][1:])])
    columns = ["published", "published settings", "defaults, denoised"]
    return "\n\n".join(
        [
            "### Table 2: Dice WM / GM / CSF before correction",
            table(["field, noise", *columns[:2]], before),
            "### Table 2: Dice WM / GM / CSF after correction",
            table(
                ["field, noise", *columns, "field error in %: none / published settings / defaults"], after
            ),
            f"### Table 3: coefficient of variation CSF / GM / WM, at {percent(_VARIATION_NOISE)} noise",
            table(["field", *columns], variation),
            f"The image without noise or field has {figures(_variation(brainweb, brainweb.t1))}.",
        ]
    )
