"""Train the network that finds the inner skull, on simulated intensity profiles. It needs no data.

    python -m training.skull_profiles

Each profile crosses white matter, cortex, CSF, dura, the skull's inner table, marrow, its outer table,
muscle, fat and air. Thicknesses are in mm, and intensities relative to the brain's mean. Their ranges are
wide on purpose, to cover every sequence, age and part of the head.
"""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from mrflow.algorithms.strip.layers import EDGE_DEPTHS, PROFILE_DEPTHS, profile_features
from mrflow.io.images.skull import MODEL_FILE

_HIDDEN_UNITS = (96, 64)
_PROFILES_A_ROUND = 100_000
# The learning rate of each round. Every round has new profiles, so nothing can be learned by heart.
_RATES = (3e-3,) * 6 + (1e-3,) * 3 + (3e-4,) * 2 + (1e-4,)


def simulate(count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Profiles, with the CSF's intensity as it would be estimated, the voxel size and the true edge."""

    def between(low: float | NDArray, high: float | NDArray) -> NDArray:
        return (low + (high - low) * rng.random((count, 1))).astype(np.float32)

    def usually(mean: float) -> NDArray:
        return rng.exponential(mean, (count, 1)).astype(np.float32)

    def sometimes(share: float) -> NDArray:
        return between(0, 1) < share

    edge = between(EDGE_DEPTHS[0] - 0.25, EDGE_DEPTHS[-1] + 0.25)
    voxel = np.where(sometimes(0.75), between(0.7, 1.5), between(1.5, 3.0))
    # The point spread, interpolation, and a patch that is not quite parallel to the skull.
    blur = np.hypot(voxel * between(0.35, 0.55), between(0.1, 0.7))

    def beyond(depth: NDArray | float) -> NDArray:
        return ndtr((PROFILE_DEPTHS - edge - depth) / blur)

    bright_csf = sometimes(0.15)
    csf = np.where(bright_csf, between(1.0, 3.0), between(0.05, 0.6))
    t1_weighted = ~bright_csf & sometimes(0.9)
    cortex = np.where(t1_weighted, between(0.6, 0.85) + 0.25 * csf, between(0.95, 1.25))
    white = np.where(t1_weighted, between(0.95, 1.3), between(0.75, 1.0))
    # Bone gives no signal, but noise and MP2RAGE's ratio can make it brighter than CSF.
    bone = between(0.03, 0.25) + sometimes(0.3) * usually(0.08)

    # A patch holds crowns of gyri, their shoulders, and sulci.
    gap = np.where(sometimes(0.85), usually(1.1) + usually(1.1), between(0, 10))
    shoulders = gap + usually(1.5)
    profile = np.zeros((count, len(PROFILE_DEPTHS)), np.float32)
    shares = rng.dirichlet((3, 2, 0.7, 0.5), count).astype(np.float32).T[..., None]
    for share, depth in zip(shares, (gap, shoulders, shoulders + usually(4), gap + usually(15)), strict=True):
        under_cortex = depth + between(2, 4) + usually(3)
        profile += share * (
            white + (cortex - white) * beyond(-under_cortex) + (csf - cortex) * beyond(-depth)
        )

    thickness = {
        "dura": sometimes(0.6) * (between(0.3, 1.2) + sometimes(0.25) * usually(1.5)),
        # Where it is thin, the chemical shift of the marrow's fat can hide it altogether.
        "inner table": sometimes(0.6) * (between(0.3, 2.5) + sometimes(0.3) * usually(5)),
        "marrow": sometimes(0.8) * (0.5 + usually(2.5)),
        "outer table": between(0.7, 3.0),
        "muscle": sometimes(0.6) * usually(4),
        "fat": between(2, 6) + usually(3),
    }
    marrow = np.where(sometimes(0.6), between(bone, 1.1), between(0.6, 2.2))
    levels = (csf, between(0.35, 0.95), bone, marrow, bone, between(0.4, 1.0), between(0.5, 2.8), bone)
    starts = np.cumsum([np.zeros_like(edge), *thickness.values()], 0)
    for start, inner, outer in zip(starts, levels[:-1], levels[1:], strict=True):
        profile += (outer - inner) * beyond(start)

    # What is left of the coil's gradient, which is steepest at the scalp.
    profile *= np.exp(between(-0.01, 0.025) * (PROFILE_DEPTHS - PROFILE_DEPTHS[0] / 2))
    # Vessels and unevenness are in proportion to the signal; noise is not.
    texture, noise = gaussian_filter1d(rng.standard_normal((2, *profile.shape), np.float32), 1.2)
    profile = profile * (1 + between(0.03, 0.2) * texture) + between(0.01, 0.05) * noise
    # Partial volume raises the estimate in small ventricles, and the bias field moves it either way.
    estimate = csf * between(0.85, 1.15) + between(-0.02, 0.04)
    return profile, estimate[:, 0], voxel[:, 0], edge[:, 0]


def main() -> None:
    """Train, and write the model into the package."""
    rng = np.random.default_rng(0)
    network = MLPClassifier(_HIDDEN_UNITS, batch_size=256, max_iter=2, warm_start=True, random_state=0)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for rate in _RATES:
        *inputs, edge = simulate(_PROFILES_A_ROUND, rng)
        nearest = np.abs(edge[:, None] - EDGE_DEPTHS).argmin(1)
        network.set_params(learning_rate_init=rate).fit(profile_features(*inputs), nearest)
    *inputs, edge = simulate(_PROFILES_A_ROUND // 10, rng)
    error = network.predict_proba(profile_features(*inputs)) @ EDGE_DEPTHS - edge
    print(f"Median error on new profiles: {np.median(np.abs(error)):.2f} mm")
    np.savez(MODEL_FILE, *network.coefs_, *network.intercepts_)


if __name__ == "__main__":
    main()
