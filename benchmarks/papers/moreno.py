"""Moreno 2014: Tables 1 and 2 beside k-means, and the effect of the start, on stripped axial slices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.brainweb import CSF, GM, WM, BrainWeb, tissue_dice
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.measures import global_consistency_error, rand_index, variation_of_information
from mrflow.algorithms.numerics.kmeans import kmeans, nearest_centre
from mrflow.algorithms.segment.convex import segment_convex
from mrflow.algorithms.segment.four_phase import FourPhases
from mrflow.algorithms.types import Labels, Volume

# The four Dice values; then the Rand index, GCE and VI.
PUBLISHED = {
    (0.03, 0.0): ((0.944, 0.916, 0.870, 0.966), (0.946, 0.086, 0.569)),
    (0.03, 0.2): ((0.931, 0.907, 0.873, 0.968), (0.941, 0.097, 0.621)),
    (0.05, 0.0): ((0.912, 0.879, 0.830, 0.955), (0.922, 0.136, 0.828)),
    (0.05, 0.2): ((0.903, 0.871, 0.824, 0.954), (0.917, 0.142, 0.859)),
    (0.05, 0.4): ((0.872, 0.844, 0.807, 0.951), (0.906, 0.164, 0.950)),
}
MODEL: dict[str, Any] = {"weight": 1.0, "theta": 1e-3}
SCHEDULE: dict[str, Any] = {"iterations": 100, "means_every": 10, "dual_steps": 5, "tolerance": 1e-2}
_BY_BRIGHTNESS = np.array([0, CSF, GM, WM], np.uint8)
_PLANE = (1.0, 1.0)
_STARTED = 5


def cluster_slice(image: Volume) -> Labels:
    """Label a stripped slice by k-means, from which the solver starts."""
    return _BY_BRIGHTNESS[nearest_centre(image, kmeans(image, 4, tail=0))]


def segment_slice(image: Volume, start: Volume | None = None, *, means_from_start: bool = False) -> Labels:
    """Label a stripped slice with the published settings. The method is not told the mask."""
    solver = FourPhases(image, kmeans(image, 4, tail=0), spacing=_PLANE, start=start, **MODEL)
    if means_from_start:
        solver.update_means()
    phases = solver.run(**SCHEDULE)
    return _BY_BRIGHTNESS[solver.means.argsort().argsort()][phases]


def _segment_by_default(image: Volume) -> Labels:
    return _BY_BRIGHTNESS[segment_convex(image, image > 0, spacing=_PLANE).labels]


def starts(shape: tuple[int, ...]) -> dict[str, Volume]:
    """Pairs of functions that know nothing of the image."""
    position = np.indices(shape)
    middle = (np.reshape(shape, (-1, *[1] * len(shape))) - 1) / 2
    discs = [np.linalg.norm(position / middle - 1 + shift, axis=0) < 0.5 for shift in (-0.2, 0.2)]
    pairs = {
        "random": np.random.default_rng(0).random((2, *shape)),
        "stripes": position[:2] // 4 % 2,
        "two discs": discs,
    }
    return {name: np.array(pair, np.float32) for name, pair in pairs.items()}


def _starts_table(images: NDArray) -> str:
    usual = np.stack([segment_slice(image) for image in images])
    rows = []
    for name, start in starts(images.shape[1:]).items():
        cells = []
        for derived in (False, True):
            found = np.stack([segment_slice(image, start, means_from_start=derived) for image in images])
            agreement = 100 * (found == usual).mean((1, 2), where=images > 0)
            cells.append(f"{agreement.min():.1f} to {agreement.max():.1f}")
        rows.append([name, *cells])
    return table(["first functions", "first means from k-means", "first means from the functions"], rows)


def tables(brainweb: BrainWeb) -> str:
    """The tables, as Markdown."""
    labels = np.moveaxis(brainweb.labels, 2, 0)
    slices = [k for k, plane in enumerate(labels) if len(np.unique(plane)) == 4]
    true, order = labels[slices], tuple(_BY_BRIGHTNESS)
    methods = {"k-means": cluster_slice, "published weights": segment_slice, "default": _segment_by_default}
    measures = (rand_index, global_consistency_error, variation_of_information)
    overlaps: list[list[Any]] = []
    agreements: list[list[Any]] = []
    for (noise, span), (dice, others) in PUBLISHED.items():
        images = np.moveaxis(brainweb.scan(noise, span) * brainweb.mask, 2, 0)[slices]
        results = [np.stack([method(image) for image in images]) for method in methods.values()]
        pairs = [list(zip(found, true, strict=True)) for found in results]
        case = f"{percent(noise)}, {percent(span)}"
        means = (sorted(np.mean([tissue_dice(*pair, order) for pair in each], 0)) for each in pairs)
        changed = figures([100 * (found != results[0])[true > 0].mean() for found in results[1:]], 2)
        overlaps.append([case, sorted(dice), *means, sorted(tissue_dice(results[1], true, order)), changed])
        means = (np.mean([[f(*pair) for f in measures] for pair in each], 0) for each in pairs)
        agreements.append([case, others, *means])
    header = ["noise, field", "published", *methods]
    return "\n\n".join(
        [
            f"Table 1: the four phases' Dice in rising order, as means over the {len(slices)} slices that "
            "hold all four classes.",
            table([*header, "published weights, slices pooled", "% unlike k-means"], overlaps),
            "Table 2: the Rand index (1 is best) / GCE / VI (0 is best), on the same slices.",
            table(header, agreements),
            f"The percent of the brain labelled as from the usual start, on {_STARTED} slices.",
            _starts_table(images[np.linspace(0, len(images), _STARTED + 2)[1:-1].astype(int)]),
        ]
    )
