"""Antonelli 2025: Table 3, Figure 6, what each step adds, and the fields against the truth."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.brainweb import CSF, GM, WHITE_MATTER, WM, BrainWeb, field_error
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.joint.result import Segmentation, name_tissues
from mrflow.algorithms.joint.segmic2t import MultiaffineADMM
from mrflow.algorithms.measures import dice, jaccard, sensitivity, specificity
from mrflow.algorithms.numerics.kmeans import kmeans, nearest_centre
from mrflow.algorithms.segment.mico import segment_mico
from mrflow.algorithms.segment.segmic2t import segment_segmic2t
from mrflow.algorithms.segment.tvmico import segment_tvmico
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.types import Labels, Volume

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
MEASURES = {"Dice": dice, "Jaccard": jaccard, "sensitivity": sensitivity, "specificity": specificity}
# For each method of SEGMENTERS and each of MEASURES: CSF, GM and WM, in thousandths.
_PRINTED = {
    (0.05, 0.0): [
        [(908, 838, 913), (831, 721, 841), (913, 833, 906), (992, 965, 975)],
        [(918, 917, 962), (848, 846, 926), (914, 923, 965), (994, 980, 987)],
        [(926, 916, 969), (862, 844, 939), (924, 918, 960), (994, 980, 993)],
    ],
    (0.07, 0.2): [
        [(859, 755, 861), (753, 606, 756), (875, 753, 847), (987, 946, 962)],
        [(904, 906, 955), (825, 828, 914), (902, 912, 960), (992, 978, 984)],
        [(916, 891, 949), (844, 803, 904), (924, 907, 926), (992, 971, 992)],
    ],
    (0.09, 0.4): [
        [(782, 677, 806), (642, 511, 675), (822, 691, 766), (977, 922, 957)],
        [(862, 889, 947), (758, 801, 899), (862, 894, 953), (989, 974, 981)],
        [(908, 877, 945), (832, 781, 896), (909, 864, 946), (992, 976, 982)],
    ],
}
TABLE_3 = {case: dict(zip(SEGMENTERS, np.divide(rows, 1000), strict=True)) for case, rows in _PRINTED.items()}
_SEEDS = 5
# The multiple of the stated noise at which MICO, which does not denoise, has its published Dice.
_NOISIER = 1.55
_SPANS = (0.0, 0.2, 0.4)
_PLANE = (1.0, 1.0)


class Problem(NamedTuple):
    """A noisy slice with its truth."""

    image: Volume
    labels: Labels
    field: Volume

    @classmethod
    def of(cls, brainweb: BrainWeb, field: Volume, number: int, noise: float, seed: int) -> "Problem":
        """The slice's number is counted from 1, as in the paper."""
        plane = np.s_[..., number - 1]
        image = add_rician_noise(brainweb.t1[plane] * field[plane], sigma=noise * WHITE_MATTER, seed=seed)
        return cls(image, brainweb.labels[plane], field[plane])

    def scores(self, classes: Segmentation) -> NDArray:
        """Each of MEASURES for CSF, GM and WM. The background counts towards the specificity."""
        found = name_tissues(classes).labels
        return np.array([[f(found == n, self.labels == n) for n in (CSF, GM, WM)] for f in MEASURES.values()])

    def solve(self, method: str) -> NDArray:
        """The scores of one of SEGMENTERS."""
        return self.scores(SEGMENTERS[method](self.image, self.labels > 0, spacing=_PLANE))

    def solve_in_part(
        self, *, iterations: int = 30, mu: float = 1e-2, hard_start: bool = False
    ) -> tuple[NDArray, float]:
        """SegMIC2T's Dice and its field's error, with a step left out or changed."""
        mask = self.labels > 0
        model = MultiplicativeModel(self.image, mask, _PLANE, degree=3, tail=0.0)
        solver = MultiaffineADMM(model, scale=1.0, mu=mu, epsilon=1e-13, rho=10.0)
        if hard_start:
            classes = np.digitize(solver.cartoon, model.means[:2])
            solver.step(np.equal.outer(range(3), classes).astype(np.float32))
        solver.run(iterations - hard_start, restarts=0)
        image = solver.corrected if iterations else solver.cartoon
        found = model.segmentation(nearest_centre(image, kmeans(image, 3, tail=0.0)))
        return self.scores(found)[0], field_error(model.finished_field(), self.field, mask)


def _table_3(brainweb: BrainWeb) -> str:
    overlaps: list[list[Any]] = []
    others: list[list[Any]] = []
    for (noise, span), published in TABLE_3.items():
        field, case = brainweb.field(span), f"{percent(noise)}, {percent(span)}"
        stated, noisier = (
            [Problem.of(brainweb, field, 91, level, seed) for seed in range(_SEEDS)]
            for level in (noise, _NOISIER * noise)
        )
        for method, theirs in published.items():
            ours, worse = (np.mean([p.solve(method) for p in draws], 0) for draws in (stated, noisier))
            overlaps.append([case, method, theirs[0], ours[0], worse[0]])
            others.append([case, method, *(both[n] for n in (1, 2, 3) for both in (theirs, ours))])
    header = [word for name in list(MEASURES)[1:] for word in (f"{name}, published", "measured")]
    return "\n\n".join(
        [
            table(
                ["noise, field", "method", "published", "measured", f"at {_NOISIER} times the noise"],
                overlaps,
            ),
            table(["noise, field", "method", *header], others),
        ]
    )


def _methods(problems: list[Problem]) -> str:
    rows = [[method, *np.mean([p.solve(method) for p in problems], 0)] for method in SEGMENTERS]
    return table(["method", *MEASURES], rows)


def _steps(problems: list[Problem]) -> str:
    variants: dict[str, dict[str, Any]] = {
        "cartoon filter and k-means alone": {"iterations": 0},
        "with the ADMM, but no texture term": {"mu": 0.0},
        "the whole method": {},
        "the whole method, from hard memberships": {"hard_start": True},
    }
    rows: list[list[Any]] = []
    for name, options in variants.items():
        overlaps, errors = map(np.array, zip(*(p.solve_in_part(**options) for p in problems), strict=True))
        by_span = overlaps.reshape(len(_SPANS), -1, 3).mean(1)
        rows.append([name, by_span[0], by_span[-1], figures(errors.reshape(len(_SPANS), -1).mean(1), 1)])
    return table(["steps", "Dice, no field", "Dice, 40 % field", "field error, %, at 0 / 20 / 40 %"], rows)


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
    """The tables, as Markdown."""
    cases = product(map(brainweb.field, _SPANS), (0.05, 0.07, 0.09), (60, 64, 91, 100))
    problems = [Problem.of(brainweb, field, number, noise, seed=number) for field, noise, number in cases]
    return "\n\n".join(
        [
            f"Table 3: the four measures of CSF / GM / WM on slice 91, over {_SEEDS} draws of noise.",
            _table_3(brainweb),
            "Figure 6: means over 36 problems (four slices, three noise levels, three fields).",
            _methods(problems),
            "What each step of SegMIC2T adds, on the same problems.",
            _steps(problems),
            "The field's error in percent, on the whole volume.",
            _fields(brainweb),
        ]
    )
