"""The papers' measures of a result against the truth. One that is undefined for its input is NaN."""

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.types import Labels, Mask, Volume


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else float("nan")


def _paired(found: NDArray, true: NDArray, kind: type) -> tuple[NDArray, NDArray]:
    if found.shape != true.shape:
        raise ValueError(f"The result's shape {found.shape} is not the truth's, {true.shape}.")
    return found.astype(kind).ravel(), true.astype(kind).ravel()


def _overlap(found: Mask, true: Mask) -> tuple[int, int, int]:
    """The voxels in both masks, in the first and in the second."""
    found, true = _paired(found, true, bool)
    return int(np.count_nonzero(found & true)), int(np.count_nonzero(found)), int(np.count_nonzero(true))


def dice(found: Mask, true: Mask) -> float:
    """Dice's overlap of two masks, 2 TP / (2 TP + FP + FN).

    Examples
    --------
    >>> dice(np.array([1, 1, 1, 0]), np.array([1, 0, 0, 0]))
    0.5
    """
    both, first, second = _overlap(found, true)
    return _ratio(2 * both, first + second)


def jaccard(found: Mask, true: Mask) -> float:
    """Jaccard's overlap of two masks, TP / (TP + FP + FN).

    Examples
    --------
    >>> jaccard(np.array([1, 1, 0, 0]), np.array([1, 0, 0, 0]))
    0.5
    """
    both, first, second = _overlap(found, true)
    return _ratio(both, first + second - both)


def sensitivity(found: Mask, true: Mask) -> float:
    """The share of the true mask that was found, TP / (TP + FN).

    Examples
    --------
    >>> sensitivity(np.array([1, 0, 0, 0]), np.array([1, 1, 0, 0]))
    0.5
    """
    both, _, second = _overlap(found, true)
    return _ratio(both, second)


def specificity(found: Mask, true: Mask) -> float:
    """The share of the true mask's outside that was left out, TN / (TN + FP).

    Examples
    --------
    >>> specificity(np.array([1, 1, 1, 0]), np.array([1, 1, 0, 0]))
    0.5
    """
    return sensitivity(found == 0, true == 0)


def _contingency(found: Labels, true: Labels) -> NDArray[np.float64]:
    """How many voxels have each pair of labels; no row or column is empty."""
    from skimage import metrics

    counts = metrics.contingency_table(*_paired(found, true, np.intp)).toarray()
    return counts[counts.any(1)][:, counts.any(0)].astype(np.float64)


def rand_index(found: Labels, true: Labels) -> float:
    """The share of voxel pairs that two labellings both join or both part (Rand 1971); 1 is best.

    Examples
    --------
    >>> rand_index(np.array([1, 1, 2, 2]), np.array([2, 2, 1, 1]))
    1.0
    """
    counts = _contingency(found, true)
    disagreeing = (counts.sum(0) ** 2).sum() + (counts.sum(1) ** 2).sum() - 2 * (counts**2).sum()
    return 1 - _ratio(disagreeing, found.size * (found.size - 1))


def global_consistency_error(found: Labels, true: Labels) -> float:
    """How far either labelling is from being a refinement of the other (Martin et al. 2001); 0 is best.

    Examples
    --------
    >>> global_consistency_error(np.array([1, 1, 0, 0]), np.array([1, 2, 0, 0]))
    0.0
    """
    counts = _contingency(found, true)
    consistent = max((counts**2 / counts.sum(axis, keepdims=True)).sum() for axis in (0, 1))
    return float(1 - consistent / found.size)


def variation_of_information(found: Labels, true: Labels) -> float:
    """The sum of two labellings' conditional entropies, in bits (Meila 2007); 0 is best.

    Examples
    --------
    >>> variation_of_information(np.array([1, 1, 0, 0]), np.array([1, 0, 1, 0]))
    2.0
    """
    from skimage import metrics

    return float(metrics.variation_of_information(*_paired(found, true, np.intp)).sum())


def coefficient_of_variation(image: Volume, mask: Mask | None = None) -> float:
    """The standard deviation of an image over its mean, in one tissue's mask or else everywhere.

    Examples
    --------
    >>> coefficient_of_variation(np.array([1.0, 3.0]))
    0.5
    """
    values = image if mask is None else image[mask]
    if not values.size:
        return float("nan")
    return _ratio(float(values.std(dtype=np.float64)), float(values.mean(dtype=np.float64)))


def mean_squared_error(found: Volume, true: Volume) -> float:
    """The mean of the squared difference of two images.

    Examples
    --------
    >>> mean_squared_error(np.array([1.0, 3.0]), np.array([1.0, 1.0]))
    2.0
    """
    from skimage import metrics

    return float(metrics.mean_squared_error(*_paired(found, true, np.float64)))


def _scaled_error(found: Volume, true: Volume) -> NDArray[np.float64]:
    first, second = _paired(found, true, np.float64)
    return first * _ratio((first * second).sum(), (first**2).sum()) - second


def d2(found: Volume, true: Volume) -> float:
    """The root mean square error once `found` is scaled to fit `true` (Keeling 2010, equation 5.3).

    Examples
    --------
    >>> d2(np.array([2.0, 4.0]), np.array([1.0, 2.0]))
    0.0
    """
    return float(np.sqrt(np.mean(_scaled_error(found, true) ** 2)))


def d_infinity(found: Volume, true: Volume) -> float:
    """The largest error after the same scaling as in `d2`.

    Examples
    --------
    >>> d_infinity(np.array([5.0, 5.0]), np.array([1.0, 3.0]))
    1.0
    """
    return float(np.abs(_scaled_error(found, true)).max())
