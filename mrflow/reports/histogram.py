"""The histogram of a brain with its fitted classes, as SVG."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.quality.assess import ProcessedScan
from mrflow.algorithms.types import TISSUES
from mrflow.reports.page import render

_BINS = 110
_WIDTH, _HEIGHT = 1000, 210


def draw_histogram(scan: ProcessedScan) -> str:
    """The intensities in the mask before and after preprocessing, and each tissue's part of the latter."""
    sample = scan.sample
    mask = np.ascontiguousarray(scan.mask[sample])
    before, after = scan.image[sample][mask], scan.denoised[sample][mask]
    top = 1.15 * max(float(np.percentile(after, 99.5)) if after.size else 0, *scan.means, 1e-30)
    # Bins that hold now two and now three of a scan's whole numbers would draw a comb.
    step = np.diff(np.unique(before[::8])).min(initial=top / 30)
    dither = (np.random.default_rng(0).random(before.size, np.float32) - 0.5) * step

    # One more bin at each end takes what is out of range.
    old, new = (
        ((v + dither) * (_BINS / top) + 1).clip(0, _BINS + 1).astype(np.intp) for v in (before, after)
    )

    def counts(bins: NDArray, weights: NDArray | None = None) -> NDArray:
        return np.bincount(bins, weights, _BINS + 2)[1:-1]

    curves = {"before": counts(old), "after": counts(new)}
    curves |= {t: counts(new, f[sample][mask]) for t, f in zip(TISSUES, scan.fractions, strict=False)}
    # The first bin of a stripped scan may hold a spike of zeros.
    tallest = max(1, *(curve[1:].max() for curve in curves.values()))
    x = (np.arange(_BINS) + 0.5) * _WIDTH / _BINS
    heights = {name: _HEIGHT * (1 - np.minimum(curve / tallest, 1)) for name, curve in curves.items()}
    return render(
        "histogram.svg",
        width=_WIDTH,
        height=_HEIGHT,
        curves={name: " ".join(map("{:.1f},{:.1f}".format, x, y)) for name, y in heights.items()},
        means={t: round(mean / top * _WIDTH, 1) for t, mean in zip(TISSUES, scan.means, strict=False)},
        ticks={f"{tick:g}": round(tick / top * _WIDTH, 1) for tick in _ticks(top)},
    )


def _ticks(top: float) -> NDArray:
    steps = 10 ** np.floor(np.log10(top / 8)) * np.array([1, 2, 5, 10])
    return np.arange(0, top, steps[steps >= top / 8 * 0.999][0])
