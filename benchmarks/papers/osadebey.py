"""Osadebey 2014: the noise estimators, the sweep around the computed weight, and denoising in 3-D."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.brainweb import CSF, GM, WHITE_MATTER, WM, BrainWeb
from benchmarks.tables import figures, percent, table
from mrflow.algorithms.denoise.tv import denoise_tv
from mrflow.algorithms.measures import d2, mean_squared_error
from mrflow.algorithms.noise.background import estimate_noise_background
from mrflow.algorithms.noise.mrf import estimate_noise_mrf
from mrflow.algorithms.noise.wavelet import estimate_noise_wavelet
from mrflow.algorithms.numerics.grid import bounding_box, crop
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.types import Volume
from mrflow.errors import MethodError, MrflowWarning

NOISE_LEVELS = (0.01, 0.05, 0.09)
# The error left at each multiple of the computed weight, on the paper's two T2w slices.
PUBLISHED = {
    0.1: "over 0.90",
    0.4: "no figure",
    0.7: "0.75 / 0.70",
    1.0: "0.75 / 0.70",
    1.3: "0.80 / 0.75",
    1.6: "no figure",
    1.9: "over 0.85",
}
SLICES = range(45, 136, 3)
SLICE_SIDE = 256
ITERATIONS = (1, 2, 5, 10, 20, 40, 100)

plain_rof = partial(denoise_tv, restore=0, iterations=100, rician=False)


def tables(brainweb: BrainWeb) -> str:
    """The three tables, as Markdown."""
    return "\n\n".join(part(brainweb) for part in (_estimators, _sweep, _volumes))


def _or_nan(estimate: Callable[[], float]) -> float:
    try:
        with warnings.catch_warnings(action="ignore", category=MrflowWarning):
            return estimate()
    except MethodError:
        return float("nan")


def _estimators(brainweb: BrainWeb) -> str:
    mrf = partial(estimate_noise_mrf, spacing=brainweb.spacing)
    estimators: dict[str, Callable[..., float]] = {
        "`wavelet`": estimate_noise_wavelet,
        "`mrf`": mrf,
        "`background`": partial(estimate_noise_background, spacing=brainweb.spacing),
        "`mrf` with air": partial(mrf, background=True),
        "all cliques": partial(mrf, cliques="all"),
        "all cliques with air": partial(mrf, cliques="all", background=True),
    }
    field = brainweb.field(0.4)
    rows: list[list[str]] = []
    for name, clean in (("T1w", brainweb.t1), ("T2w", brainweb.t2), ("PDw", brainweb.pd)):
        brightest = max(float(np.median(clean[brainweb.labels == tissue])) for tissue in (GM, WM, CSF))
        for noise in NOISE_LEVELS:
            sigma = noise * brightest
            image = add_rician_noise(clean * field, sigma=sigma, seed=len(rows))
            found = [_or_nan(partial(estimate, image, brainweb.mask)) for estimate in estimators.values()]
            rows.append([f"{name}, {percent(noise)}", *(figures(level / sigma, 2) for level in found)])
    return (
        "### Ratio of estimated to true noise level\n\n"
        "Whole volumes with a 40 % field; noise is a share of the brightest tissue. n/a is a refusal.\n\n"
        + table(["image, noise", *estimators], rows)
    )


def _sweep(brainweb: BrainWeb) -> str:
    spacing = brainweb.spacing[:2]
    margins = [((SLICE_SIDE - n) // 2, (SLICE_SIDE - n + 1) // 2) for n in brainweb.t2.shape[:2]]
    left = np.empty((len(SLICES), len(PUBLISHED), len(ITERATIONS) + 1))
    levels = []
    for n, index in enumerate(SLICES):
        clean, mask = np.pad(brainweb.t2[..., index], margins), np.pad(brainweb.mask[..., index], margins)
        true = 0.1 * float(clean.max())
        noisy = add_rician_noise(clean, sigma=true, seed=index)
        sigma = estimate_noise_mrf(noisy, mask, spacing=spacing, cliques="all", background=True)
        levels.append(sigma / true)
        whole, brain = mean_squared_error(noisy, clean), mean_squared_error(noisy[mask], clean[mask])
        for m, multiple in enumerate(PUBLISHED):
            for k, count in enumerate(ITERATIONS):
                result = plain_rof(noisy, sigma=sigma, spacing=spacing, strength=multiple, iterations=count)
                left[n, m, k] = mean_squared_error(result, clean) / whole
            left[n, m, -1] = mean_squared_error(result[mask], clean[mask]) / brain
    rows = [
        [f"{multiple:g}", published, *(figures(share, 2) for share in shares)]
        for (multiple, published), shares in zip(PUBLISHED.items(), left.mean(0), strict=True)
    ]
    header = ["multiple of the weight", "published, 100", *map(str, ITERATIONS), "100, brain alone"]
    return (
        "### Mean squared error left, by weight and iteration\n\n"
        f"The mean of {len(SLICES)} T2w slices of {SLICE_SIDE} x {SLICE_SIDE} with noise at 10 % of the "
        f"maximum; the noisy slice's error is 1. The weight is computed from all cliques with air, and is "
        f"{min(levels):.2f} to {max(levels):.2f} of the true level.\n\n" + table(header, rows)
    )


def _volumes(brainweb: BrainWeb) -> str:
    box = bounding_box(brainweb.mask, margin=4)
    clean, mask, field = (crop(volume, box) for volume in (brainweb.t1, brainweb.mask, brainweb.field(0.4)))
    denoisers: dict[str, Callable[..., Volume]] = {
        "no denoising": partial(plain_rof, strength=0),
        "published settings": partial(plain_rof, strength=1),
        "plain ROF, 0.6 of the weight": partial(plain_rof, strength=0.6),
        "mrflow's default": partial(denoise_tv, field=field),
    }
    rows = []
    for noise in NOISE_LEVELS:
        image = add_rician_noise(clean * field, sigma=noise * WHITE_MATTER)
        sigma = estimate_noise_wavelet(image, mask)
        results = (run(image / field, sigma=sigma, spacing=brainweb.spacing) for run in denoisers.values())
        rows.append([percent(noise), *(figures(d2(result[mask], clean[mask]), 2) for result in results)])
    return (
        "### Error in 3-D\n\n"
        "Root mean square error in the brain after the best scaling, for the T1w divided by its true 40 % "
        "field. White matter is 150. The paper has no such figure.\n\n" + table(["noise", *denoisers], rows)
    )
