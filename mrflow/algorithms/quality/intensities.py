"""Intensities that are not a plain magnitude: how to recognise each kind, and how to undo it."""

from typing import NamedTuple

import numpy as np

from mrflow.algorithms.numerics.grid import bounding_box
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.quality.regions import zero_fill
from mrflow.algorithms.types import Mask, Spacing, Volume

_SAMPLE_SIZE = 400_000
# Lines of voxels this far apart are searched for overflows.
_LINE_STRIDE = 4
# As shares of the range of values: where its top starts, its very top, and the bands that are compared.
_TOP, _VERY_TOP, _BAND = 0.9, 0.03, 0.25
# After an overflow the very top holds at least this share of the voxels in as wide a band below it.
_LEAST_TOP_SHARE = 0.2
_FEWEST_OVERFLOWS, _DARK_EXCESS = 20, 1.5
# The share of a type's range that is filled if a few values have wrapped, and if enough have to do harm.
_WRAPPED_RANGE, _FULL_RANGE = 0.8, 0.95
# A type may be used for fewer bits than it has.
_INTEGER_BITS, _TYPE_PERIODS = (*range(7, 17), 32), (2**8, 2**12, 2**16, 2**32)

# A grey level is in use if the sample holds it this often; a rarer one might be missed by chance.
_USUAL_COUNT = 5
_FEWEST_LEVELS = 32
# The levels in use must hold this share of the bright voxels, or the image has no grey levels to speak of.
_LEVELLED_SHARE = 0.7
# A power of 0.9 or 1.1 makes the steps differ by this factor over the range of a head.
_UNEVEN_STEPS = 1.2
# The steps are averaged over eighths of the levels, and up to these at the dark end, where curves bend most.
_DARK_STRETCHES = (4, 12, 28, 60)

# Air is a narrow peak: its noise is under this share of the way to bright tissue.
_AIR_SPREAD = 0.1
_LEAST_HEAD_SHARE = 0.05
# A field of view fills this share of its box even if tilted and padded; a head fills little over half.
_LEAST_BOX_SHARE = 0.68
# Of the lines that cross nearly all of an image, at least this share meet only air and a few stray voxels.
_FULL_LENGTH, _LEAST_AIR_LINES, _STRAY_SHARE = 0.9, 0.03, 0.05
# Signal lies below the air if it does by this many times the air's noise, and this share of bright tissue.
_BELOW_AIR_SIGMAS, _BELOW_AIR_SHARE = 4.0, 0.03
# The share of the head that must: more than ringing reaches, and less than the CSF of a young adult.
_LEAST_SIGNED_SHARE = 0.01
# Noise summed over 64 coils has a mean of 16 standard deviations. Air above that was raised, if its floor
# is over the first of these shares of bright tissue; over the second it was in any case.
_NOISE_FLOOR_SIGMAS, _OFFSET_SHARES = 16.0, (0.04, 0.15)
# CSF this far from the positive part of a signed brain still belongs to it; gaps in it are up to this wide.
_CSF_REACH_MM, _CSF_GAP_MM = 10.0, 10.0
# A voxel is surely CSF below this share of the darkest.
_SURE_CSF = 0.2
# Interpolation leaves a plateau uneven by this share of the range.
_PLATEAU_TOLERANCE = 0.005


def sample_of(image: Volume) -> Volume:
    """Some 400,000 voxels, evenly spread."""
    step = max(1, round((image.size / _SAMPLE_SIZE) ** (1 / 3)))
    return np.ascontiguousarray(image[::step, ::step, ::step])


def _neighbours(image: Volume) -> tuple[Volume, Volume]:
    """Pairs of adjacent values, without the extremes, which padding and clipping put side by side."""
    lines = image[::_LINE_STRIDE, ::_LINE_STRIDE]
    inner = (lines > lines.min()) & (lines < lines.max())
    pairs = inner[..., 1:] & inner[..., :-1]
    return lines[..., 1:][pairs], lines[..., :-1][pairs]


def _period(width: float, share: float) -> int:
    """The number of values of the integer type that this range fills to that share, or else 0."""
    return next((2**bits for bits in _INTEGER_BITS if share * 2**bits < width <= 2**bits), 0)


def has_overflowed(stored: Volume) -> bool:
    """Whether values past the largest of an integer type came round to its smallest.

    The values then fill the type's range to its very top. Beside the brightest voxels, the darkest values
    are much more common than those in the middle, which is the reverse of any natural edge.

    Parameters
    ----------
    stored
        The values of a file, before its slope and intercept.

    Examples
    --------
    >>> slope = np.indices((40, 40, 400), np.float32).sum(0) * 7
    >>> has_overflowed(slope), has_overflowed(slope % 256)
    (False, True)
    """
    a, b = _neighbours(stored)
    if not (a.size and np.ptp(a)):
        return False
    low, width = a.min(), np.ptp(a)
    # A natural range thins out towards its top.
    below, top = np.histogram(a, low + width * (1 - _VERY_TOP * np.array([2, 1, 0])))[0]
    if not _period(float(width), _FULL_RANGE) or top < _LEAST_TOP_SHARE * below:
        return False
    beside = (np.concatenate([a[b > low + _TOP * width], b[a > low + _TOP * width]]) - low) / width
    dark, middle, *_, bright = np.histogram(beside, np.arange(0, 1 + _BAND, _BAND))[0]
    # Spikes have dark neighbours too, but no bright ones.
    return bool(min(dark, bright) > _FEWEST_OVERFLOWS and dark > _DARK_EXCESS * middle + _FEWEST_OVERFLOWS)


def with_other_sign(stored: Volume) -> Volume | None:
    """Integers read as unsigned in place of signed, or the reverse, if that makes the image smoother.

    Parameters
    ----------
    stored
        The values of a file, before its slope and intercept.

    Returns
    -------
    ndarray or None
        None if the values are right as they are.

    Examples
    --------
    >>> slope = np.arange(20)[:, None, None] + np.arange(0, 230, 7)
    >>> np.array_equal(with_other_sign(slope.astype(np.int8).astype(np.float32)), slope)
    True
    """
    low, high = float(stored.min()), float(stored.max())
    period = _period(high - low, _WRAPPED_RANGE)
    # Negative noise always includes -1, which an unsigned type reads as its very largest value.
    if period not in _TYPE_PERIODS or (low >= 0 and high < period - 1):
        return None

    def swap(values: Volume) -> Volume:
        if low < 0:
            return np.where(values < 0, values + period, values)
        return np.where(values >= period / 2, values - period, values)

    a, b = _neighbours(stored)
    before, after = (np.square(steps, dtype=float).sum() for steps in (a - b, swap(a) - swap(b)))
    return swap(stored) if after < before else None


class Curve(NamedTuple):
    """A non-linear mapping of the intensities.

    Attributes
    ----------
    unevenness
        The ratio of the widest steps between grey levels to the narrowest.
    is_reversible
        False if rounding has merged levels since.
    """

    unevenness: float
    is_reversible: bool


def find_curve(image: Volume) -> Curve | None:
    """Recognise a gamma curve, a logarithm or an equalised histogram by the spacing of the grey levels.

    A scanner writes integers, so its levels are evenly spaced, also after any linear scaling.

    Returns
    -------
    Curve or None
        None if the levels are even, or if resampling or a correction has left none.

    Examples
    --------
    >>> image = np.random.default_rng(0).integers(0, 500, (40, 40, 40)).astype(np.float32)
    >>> find_curve(1.7 * image + 3), find_curve(np.sqrt(image)).is_reversible
    (None, True)
    """
    sample = sample_of(image)
    levels, counts = np.unique(sample, return_counts=True)
    # The extremes may be padding, or all that was clipped.
    levels, counts = levels[1:-1].astype(float), counts[1:-1]
    runs = np.flatnonzero(np.diff(counts >= _USUAL_COUNT, prepend=False, append=False)).reshape(-1, 2)
    if not len(runs):
        return None
    bright = np.cumsum(counts * (levels > sample.mean()))
    start, stop = runs[np.argmax(bright[runs[:, 1] - 1] - bright[runs[:, 0]])]
    if stop - start < _FEWEST_LEVELS or bright[stop - 1] - bright[start] < _LEVELLED_SHARE * bright[-1]:
        return None
    levels = levels[start:stop]
    steps = np.diff(levels)
    unit = steps.min()
    with np.errstate(over="ignore"):
        # Half precision has wider steps at higher values by itself.
        if np.array_equal(levels, levels.astype(np.float16)) and (np.any(levels % 1) or levels[-1] > 2**11):
            return None
    eighths = np.linspace(0, len(steps), 9).astype(int)
    marks = np.unique([*eighths, *(n for n in _DARK_STRETCHES if n < eighths[1] / 2)])
    spans, lengths = np.diff(levels[marks]), np.diff(marks)
    # Rounding may have moved a stretch's ends by one step between them.
    if ((spans - unit) / lengths).max() < _UNEVEN_STEPS * ((spans + unit) / lengths).min():
        return None
    widths = spans / lengths
    # Where levels fill every value that the file can hold, several may have become one.
    has_merged = np.mean(steps < 1.001 * unit) > 1 / len(eighths)
    return Curve(float(widths.max() / widths.min()), not has_merged)


def with_even_levels(image: Volume) -> Volume:
    """Undo a reversible `Curve`: number the grey levels from 0, as the scanner had.

    Examples
    --------
    >>> with_even_levels(np.float32([0, 1, 9, 4]))
    array([0., 1., 3., 2.], dtype=float32)
    """
    levels = np.unique(image)
    return np.stack([np.searchsorted(levels, plane).astype(np.float32) for plane in image])


class Air(NamedTuple):
    """The air around a head.

    Attributes
    ----------
    offset
        What was added to the image; 0 if the air is no brighter than noise makes it.
    is_signed
        Whether part of the head lies well below it, as in a phase-sensitive inversion recovery.
    """

    offset: float
    is_signed: bool


def find_air(image: Volume) -> Air | None:
    """Measure the air, where lines through the image first meet something that is not padding.

    Returns
    -------
    Air or None
        None if there is no quiet air, as in a stripped scan or the uniform image of an MP2RAGE.
    """
    sample = sample_of(image)
    filled = sample != 0
    # A signed image may be padded with a value far below its own.
    if sample.min() < 0 and np.median(sample) > sample.min():
        filled &= sample > sample.min()
    outermost = np.concatenate([
        np.take_along_axis(values, inside.argmax(axis, keepdims=True), axis)[inside.any(axis, keepdims=True)]
        for axis in range(3)
        for values, inside in ((sample, filled), (np.flip(sample, axis), np.flip(filled, axis)))
    ])  # fmt: skip
    if not outermost.size:
        return None
    values = sample[filled]
    low, level, high = np.percentile(outermost, [16, 50, 84]).tolist()
    # The darker side, since a head that fills the field of view adds to the brighter.
    spread = min(level - low, high - level)
    head = values[values > level + max(_BELOW_AIR_SIGMAS * spread, 0.1 * (values.mean() - level))]
    if head.size < _LEAST_HEAD_SHARE * values.size:
        return None
    bright = float(np.percentile(head, 90))
    depth = max(_BELOW_AIR_SIGMAS * spread, _BELOW_AIR_SHARE * (bright - level))
    air = filled & (np.abs(sample - level) <= depth)
    if spread > _AIR_SPREAD * (bright - level) or not _is_open_space(air, filled):
        return None
    floor = float(np.percentile(sample[air], 0.1))
    height = floor / (bright - floor)
    # Rounding to few grey levels hides the noise.
    noise = max(spread, np.diff(np.unique(head)).min(initial=bright - level) / 2)
    is_raised = height > _OFFSET_SHARES[0 if level > _NOISE_FLOOR_SIGMAS * noise else 1]
    below = np.count_nonzero(values < (level if is_raised else min(level, 0)) - depth)
    if below > _LEAST_SIGNED_SHARE * head.size:
        return Air(level if abs(level) > spread else 0.0, is_signed=True)
    return Air(floor if is_raised else 0.0, is_signed=False)


def _is_open_space(air: Mask, filled: Mask) -> bool:
    """Whether it fills a box, and whole lines meet nothing else. In zeroed air, skin would pass for air."""
    scanned = ~zero_fill(filled.astype(np.float32))
    if scanned[bounding_box(scanned)].mean() < _LEAST_BOX_SHARE:
        return False
    is_open = []
    for axis in range(3):
        lengths = filled.sum(axis)
        long = lengths > _FULL_LENGTH * lengths.max()
        is_open.append(np.mean(air.sum(axis)[long] >= (1 - _STRAY_SHARE) * lengths[long]) >= _LEAST_AIR_LINES)
    # Lines cross an even neck from side to side, but none passes it from head to foot.
    return any(is_open) if scanned.all() else all(is_open)


def lift_brain(signed: Volume, brain: Mask, *, spacing: Spacing) -> Volume:
    """Make a signed image look like a magnitude image: the brain is raised until its darkest CSF is at zero.

    Air and bone give no signal and stay at zero. Raised with the rest, they would pass for grey matter.

    Parameters
    ----------
    signed
        The image, with its air at zero.
    brain
        A mask of the brain in the image's positive part. It may lack the cortex.
    spacing
        The voxel size in mm.

    Returns
    -------
    ndarray
        The new image, which has no negative values.
    """
    near = dilate(brain, _CSF_REACH_MM, spacing)
    depth = np.float32(max(-float(np.percentile(signed[near], 0.01)), 0.0))
    # Cortex may be as dark as bone, but the CSF around it is darker than both.
    inside = brain | (near & (signed < -_SURE_CSF * depth))
    inside = erode(dilate(inside, _CSF_GAP_MM / 2, spacing), _CSF_GAP_MM / 2, spacing)
    return np.maximum(signed + depth * inside, 0)


def at_limits(image: Volume) -> tuple[Mask, Mask]:
    """The voxels at the image's lowest value, and those at its highest.

    Examples
    --------
    >>> [int(part.sum()) for part in at_limits(np.float32([0, 3, 5, 9, 9]))]
    [1, 2]
    """
    low, high = image.min(), np.percentile(image, 99.95)
    return image <= low, image >= high - _PLATEAU_TOLERANCE * (high - low)
