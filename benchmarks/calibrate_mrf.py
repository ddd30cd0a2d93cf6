"""Fit the law E = a * sigma**b + c of `--noise mrf` on phantom heads, and print its constants.

The phantom has the MNI152 template's anatomy, so BrainWeb stays unseen and serves as the check.
"""

import argparse
from collections.abc import Sequence
from itertools import product
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from mrflow.algorithms.noise.mrf import Cliques, Law, clique_energy, grey_level
from mrflow.algorithms.phantom import make_phantom
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.types import Contrast
from mrflow.io.images.template import load_template

# Shares of the brightest tissue.
NOISE_LEVELS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15)


def fit_law(sigmas: ArrayLike, energies: ArrayLike) -> Law:
    """The constants with the least relative error in the energy."""
    sigma, energy = np.asarray(sigmas), np.asarray(energies)
    fit = least_squares(lambda p: (p[0] * sigma ** p[1] + p[2]) / energy - 1, [1, 1, 0.1], bounds=(0, np.inf))
    return Law(*(round(float(value), 4) for value in fit.x))


def calibrate(spacing: float, contrasts: Sequence[Contrast]) -> dict[tuple[Cliques, bool], Law]:
    """A law for each choice of cliques and background, on the paper's scale from 0 to 255."""
    template = load_template()
    sigmas: list[float] = []
    energies: dict[tuple[Cliques, bool], list[float]] = {
        choice: [] for choice in product(get_args(Cliques), (False, True))
    }
    for seed, contrast in enumerate(contrasts):
        head = make_phantom(template, spacing=spacing, contrast=contrast, noise=1.0, seed=seed)
        for share in NOISE_LEVELS:
            image = add_rician_noise(head.clean * head.field, sigma=share * head.sigma, seed=len(sigmas))
            level = grey_level(image, head.mask)
            sigmas.append(share * head.sigma / level)
            for (cliques, background), values in energies.items():
                energy = clique_energy(
                    image, head.mask, spacing=head.spacing, cliques=cliques, background=background
                )
                values.append(energy / level)
    return {choice: fit_law(sigmas, values) for choice, values in energies.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the entries of `mrflow.algorithms.noise.mrf.CALIBRATION`."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibrate_mrf", description=__doc__)
    parser.add_argument("--spacing", type=float, default=1.0, help="the voxel size in mm (default: 1)")
    contrasts = get_args(Contrast)
    parser.add_argument("--contrasts", nargs="+", choices=contrasts, default=contrasts, help="default: all")
    options = parser.parse_args(arguments)
    for (cliques, background), law in calibrate(options.spacing, options.contrasts).items():
        print(f'("{cliques}", {background}): {law},')


if __name__ == "__main__":
    main()
