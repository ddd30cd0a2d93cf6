"""Turning stored values into magnitudes: finite, not negative and without spikes."""

import warnings

import numpy as np

from mrflow.algorithms.quality.intensities import sample_of
from mrflow.algorithms.types import Volume
from mrflow.errors import MrflowWarning

# Vessels with contrast agent reach about three times the 99.9th percentile.
_SPIKE_FACTOR = 5
# Noise around zero stays well under this share of the bright tissue; a subtracted mean does not.
_OFFSET_SHARE = 0.1
_GATHERED_OFFSET_SHARE = 0.02


def replace_non_finite(data: Volume, name: str) -> tuple[np.float32, np.float32]:
    """Set NaN and infinity to 0 in place, with a warning. Returns the least and the greatest value."""
    low, high = data.min(), data.max()
    if np.isfinite(low) and np.isfinite(high):
        return low, high
    bad = ~np.isfinite(data)
    data[bad] = 0
    _warn(f"{name} has {np.count_nonzero(bad):,} NaN or infinite voxels; they were set to 0.")
    return data.min(), data.max()


def clean_intensities(data: Volume, name: str) -> None:
    """Mend an image in place, with a warning for each change that could matter. No rule has a unit."""
    low, high = replace_non_finite(data, name)
    if low < 0 and low < high:
        _remove_negatives(data, name, low)
        high = data.max()
    sample = _sample(data)
    if sample.size and high > 0:
        bright = np.percentile(sample, 99.9, method="lower")
        if high > _SPIKE_FACTOR * bright:
            spikes = data > _SPIKE_FACTOR * bright
            data[spikes] = bright
            _warn(
                f"{name} has {np.count_nonzero(spikes):,} voxels over {_SPIKE_FACTOR} times as bright as its "
                "99.9th percentile; these spikes were set to that percentile."
            )


def _remove_negatives(data: Volume, name: str, low: np.float32) -> None:
    sample = _sample(data)
    others = sample[sample > low]
    if others.size:
        floor, bright = np.percentile(others, [0.1, 99])
        is_padding = floor - low > 0.25 * (bright - floor)
        values = others if is_padding else sample
        negative = values[values < 0]
        if negative.size > 0.05 * values.size and _is_offset(negative, bright):
            offset = -np.float32(np.percentile(values, 0.1))
            # Many zeros are a background that was left out of the shift; a few are tissue.
            has_background = np.count_nonzero(data) < 0.9 * data.size
            np.add(data, offset, out=data, where=data != 0 if has_background else True)
            _warn(
                f"{name} is not a magnitude image: it seems to be signed, centred or standardised, so "
                f"{offset:.4g} was added to it. Prefer the scan as it left the scanner."
            )
    np.maximum(data, 0, out=data)


def _is_offset(negative: Volume, bright: float) -> bool:
    deepest, typical = -np.percentile(negative, [5, 50])
    # Noise thins out away from zero, while air that was shifted gathers at one level.
    share = _GATHERED_OFFSET_SHARE if typical > 0.75 * deepest else _OFFSET_SHARE
    return bool(typical > share * bright)


def _sample(data: Volume) -> Volume:
    sample = sample_of(data)
    return sample[sample != 0]


def _warn(sentence: str) -> None:
    warnings.warn(sentence, MrflowWarning, stacklevel=3)
