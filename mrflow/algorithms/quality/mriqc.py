"""MRIQC's measures of anatomical images (Esteban et al. 2017). Each is None where it is undefined."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAD_TO_SD = 1.4826
"""The ratio of a Gaussian's standard deviation to its median absolute deviation."""


class Summary(NamedTuple):
    """The intensities of one region. `mad` is scaled to a standard deviation."""

    median: float
    mad: float
    sd: float


def summarise(values: NDArray) -> Summary:
    """Summarise a region's intensities.

    Examples
    --------
    >>> summarise(np.array([1.0, 2.0, 3.0]))
    Summary(median=2.0, mad=1.4826, sd=1.0)
    """
    values = np.asarray(values, np.float64)
    median = float(np.median(values))
    return Summary(median, MAD_TO_SD * float(np.median(np.abs(values - median))), float(values.std(ddof=1)))


def summarise_weighted(values: NDArray, weights: NDArray) -> Summary:
    """Summarise a tissue as MRIQC 24 does.

    The median and the standard deviation are weighted by the tissue's probability. The MAD is taken about
    that median, in the voxels with over half of the largest probability.

    Parameters
    ----------
    values
        The intensities, in ascending order, so that several tissues can share the sorting.
    weights
        The tissue's probability at each.

    Returns
    -------
    Summary

    Examples
    --------
    >>> summarise_weighted(np.array([1.0, 2.0, 3.0, 9.0]), np.array([1.0, 1.0, 1.0, 0.0]))
    Summary(median=2.0, mad=1.4826, sd=1.0)
    """
    values, running = np.asarray(values, np.float64), np.cumsum(weights, dtype=np.float64)
    count = running[-1]
    median = float(values[np.searchsorted(running, count / 2)])
    mean = (weights * values).sum() / count
    variance = (weights * (values - mean) ** 2).sum() / (count - 1)
    mad = np.median(np.abs(values[weights > weights.max() / 2] - median))
    return Summary(median, MAD_TO_SD * float(mad), float(np.sqrt(variance)))


def ratio(above: float, below: float) -> float | None:
    """The quotient, or None if the divisor is not positive."""
    return float(above / below) if below > 0 else None


def cjv(gm: Summary, wm: Summary) -> float | None:
    """The coefficient of joint variation, ``(MAD_wm + MAD_gm) / |m_wm - m_gm|``. Lower is better.

    Examples
    --------
    >>> cjv(Summary(100, 6, 6), Summary(150, 4, 4))
    0.2
    """
    return ratio(wm.mad + gm.mad, abs(wm.median - gm.median))


def cnr(gm: Summary, wm: Summary, *, sd_air: float) -> float | None:
    """The contrast-to-noise ratio, ``|m_wm - m_gm| / sqrt(sd_air**2 + sd_wm**2 + sd_gm**2)``.

    Examples
    --------
    >>> cnr(Summary(100, 6, 6), Summary(135, 3, 3), sd_air=2)
    5.0
    """
    return ratio(abs(wm.median - gm.median), np.sqrt(sd_air**2 + wm.sd**2 + gm.sd**2))


def snr(tissue: Summary) -> float | None:
    """The signal-to-noise ratio within a tissue, ``m / sd``.

    Examples
    --------
    >>> snr(Summary(150, 5, 6))
    25.0
    """
    return ratio(tissue.median, tissue.sd)


def fber(head: NDArray, air: NDArray) -> float | None:
    """The foreground-to-background energy ratio, ``median(head**2) / median(air**2)``.

    Examples
    --------
    >>> fber(np.array([30.0]), np.array([3.0]))
    100.0
    """
    if not (head.size and air.size):
        return None
    return ratio(float(np.median(np.abs(head))) ** 2, float(np.median(np.abs(air))) ** 2)


def efc(values: NDArray, *, count: int | None = None) -> float | None:
    """The entropy focus criterion: the entropy of ``x / sqrt(sum(x**2))``, as a share of its maximum.

    It is 0 when one voxel holds all the energy and 1 for a constant image. Ghosts and blurring raise it.

    Parameters
    ----------
    values
        The image without its zero fill, or an even sample of it.
    count
        How many voxels a sample stands for.

    References
    ----------
    Atkinson et al. (1997), Automatic correction of motion artifacts in magnetic resonance images using an
    entropy focus criterion.

    Examples
    --------
    >>> efc(np.ones(16))
    1.0
    """
    count = count or values.size
    if count < 2 or not values.any():
        return None
    scaled = np.abs(values) / np.abs(values).max()
    scaled /= np.sqrt(np.square(scaled).mean(dtype=np.float64))
    # With x scaled to a mean square of 1 the sums become means, which a sample estimates.
    entropy = (scaled * np.log(np.maximum(scaled, 1e-20))).mean(dtype=np.float64)
    return float(scaled.mean(dtype=np.float64) - 2 * entropy / np.log(count))


def wm2max(wm: Summary, image: NDArray) -> float | None:
    """The ratio of white matter's median to the image's 99.95th percentile. Bright fat lowers it.

    Examples
    --------
    >>> wm2max(Summary(150, 5, 5), np.full(10, 200.0))
    0.75
    """
    return ratio(wm.median, float(np.percentile(image, 99.95)))


def inu_range(field: NDArray) -> float:
    """The difference between the 95th and 5th percentiles of the bias field in the brain.

    Examples
    --------
    >>> round(inu_range(np.linspace(0.5, 1.5, 101)), 3)
    0.9
    """
    low, high = np.percentile(field, [5, 95])
    return float(high - low)
