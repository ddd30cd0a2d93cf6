"""Slices that were lost, repeated, blanked or put out of order, found in the image alone.

Anatomy changes little from one slice to the next, and about as much as between the slices nearby. A fault
in the stack breaks that across the whole head at once, which no anatomical border does.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.types import Spacing, Volume

# Slices are compared at pixels this far apart, in square tiles of this many pixels a side.
_PIXEL_MM, _TILE = 4.0, 6
# A tile lies in the head if its mean is above this share of the head's.
_HEAD_LEVEL = 0.4
# A slice with less of the largest cross-section runs along the scalp or the skull, which do change abruptly.
_LEAST_SECTION = 0.35
_FEWEST_TILES = 6
_FEWEST_SLICES = 12
# A seam is a step this far towards what skipping one slice gives in the same scan, and at least this many
# times the steps nearby. The fissure between the hemispheres comes closest in a sound scan.
_SEAM_SHARE, _LEAST_SEAM = 0.85, 1.35
# From this thickness one slice holds over 2 % of the brain, and the share is lower.
_THICK_MM, _THICK_SEAM_SHARE = 1.5, 0.6
# The least seam between a wide section and a narrow one.
_LEAST_OUTER_SEAM = 2.0
# Noise alone keeps two slices further apart than this share of the usual step.
_REPEAT_STEP = 0.2
# Slices of a straight neck are alike too, so a repeat is also under this share of the step beside it.
_REPEAT_SHARE = 0.3
# The standard deviation of a blank slice, and of the slices that frame it, as shares of the largest.
_BLANK_SPREAD, _FRAME_SPREAD = 0.1, 0.3
# Padding holds rounding errors at most, up to this share.
_PADDING_SPREAD = 1e-3
# A slice is out of place if one of its neighbours is this many times as unlike it as its true neighbour.
_MISPLACED_STEP = 2.0
# No head narrows from one slice to the next between these shares of its largest section, at this thickness.
_SUDDEN_SECTIONS, _THICKEST_SUDDEN_MM = (0.4, 0.1), 2.5
# The two ends of a stack continue each other if they are no more than this many usual steps apart.
_JOINED_STEPS = 1.5
# They must also be closer than slices further in, by this share; slices of bright noise are all alike.
_JOINED_SHARE = 0.8

Kind = Literal["blank", "repeated", "seam", "disordered", "wrapped"]

_MOST_PLACES_NAMED = 4
_PLANES = ("sagittal", "coronal", "axial")
_SENTENCES = {
    "blank": "Blank slices lie within the head: {plane} slices {where} were lost or are out of order.",
    "repeated": "Slices are repeated: {plane} slices {where} are the same.",
    "seam": "Slices are missing or out of order: the anatomy jumps between {plane} slices {where}.",
    "disordered": "The {plane} slices are out of order: slices that continue each other lie apart.",
    "wrapped": "The {plane} slices are out of order or wrapped around: the last continues in the first.",
}
_ADVICE = " The volumes may be wrong. Check that the series is complete, and convert it again."


class SliceFault(NamedTuple):
    """One kind of fault along one axis.

    Attributes
    ----------
    kind
        ``blank`` slices; ``repeated`` ones; a ``seam``, where slices are lost or out of order; a stack that
        is ``disordered``; or one that is ``wrapped`` around, so that its two ends belong together.
    axis
        The axis along which the slices are stacked.
    places
        Pairs of slice indices: the first and last of a blank run, two equal slices, or the sides of a seam.
    """

    kind: Kind
    axis: int
    places: tuple[tuple[int, int], ...] = ()


def find_slice_faults(image: Volume, *, spacing: Spacing) -> list[SliceFault]:
    """Look for faults in the stack of slices along each axis.

    Parameters
    ----------
    image
        A 3-D magnitude image of a head or a brain.
    spacing
        The voxel size in mm.

    Returns
    -------
    list of SliceFault
        At most one for each axis. Empty for a sound scan.

    Examples
    --------
    >>> from mrflow.algorithms import make_phantom
    >>> from mrflow.io import load_template
    >>> head = make_phantom(load_template(), spacing=3.0)
    >>> find_slice_faults(np.delete(head.image, [40, 41], axis=2), spacing=head.spacing)
    [SliceFault(kind='seam', axis=2, places=((39, 40),))]
    """
    faults = (_fault_along(_tiles(image, spacing, axis), axis, step) for axis, step in enumerate(spacing))
    return [fault for fault in faults if fault]


def _tiles(image: Volume, spacing: Spacing, axis: int) -> Volume:
    """The sampled image as (slice, pixel of a tile, tile), with a largest value of 1."""
    every = [slice(None, None, max(1, round(_PIXEL_MM / step))) for step in spacing]
    every[axis] = slice(None)
    stack = np.moveaxis(image[tuple(every)], axis, 0)
    count, rows, columns = len(stack), stack.shape[1] // _TILE, stack.shape[2] // _TILE
    tiled = stack[:, : rows * _TILE, : columns * _TILE].reshape(count, rows, _TILE, columns, _TILE)
    tiles = np.array(tiled.transpose(0, 2, 4, 1, 3), np.float32, order="C")
    tiles /= tiles.max(initial=0) or 1
    return tiles.reshape(count, _TILE**2, rows * columns)


def _fault_along(tiles: Volume, axis: int, thickness: float) -> SliceFault | None:
    if len(tiles) < _FEWEST_SLICES or tiles.shape[2] < _FEWEST_TILES or tiles.min() == tiles.max():
        return None
    means = tiles.mean(1)
    in_head = means > _HEAD_LEVEL * means[means >= means.mean()].mean()
    used = in_head.any(0)
    tiles, in_head = np.compress(used, tiles, axis=2), in_head[:, used]
    rows, section = tiles.reshape(len(tiles), -1), in_head.sum(1)
    wide = section >= max(_FEWEST_TILES, _LEAST_SECTION * section.max())
    if wide.sum() < _FEWEST_SLICES // 2:
        return None
    distances, spread = _distances(rows), rows.std(1)
    # A slice's true neighbours are the two most like it, wherever in the stack they lie.
    others = np.where(np.eye(len(rows), dtype=bool) | ~wide, np.inf, distances)
    reach = np.partition(others, 1, axis=1)[:, 1]
    usual = np.percentile(reach[wide], 75)

    if repeats := _repeats(distances, wide, usual):
        return SliceFault("repeated", axis, repeats)
    if _is_interleaved(distances, wide) or _is_shuffled(distances, wide, np.minimum(reach, usual)):
        return SliceFault("disordered", axis)
    ends, further_in = distances[0, -1], distances[2, -3]
    if wide[0] and wide[-1] and ends < min(_JOINED_STEPS * usual, _JOINED_SHARE * further_in):
        return SliceFault("wrapped", axis)
    if blank := _blank_runs(spread):
        return SliceFault("blank", axis, blank)
    share = _THICK_SEAM_SHARE if thickness >= _THICK_MM else _SEAM_SHARE
    seams = _seams(tiles, in_head, wide, share) or _sudden_ends(section, spread, thickness)
    return SliceFault("seam", axis, seams) if seams else None


def _repeats(distances: NDArray, wide: NDArray, usual: float) -> tuple[tuple[int, int], ...]:
    """The pairs of slices of which one is a copy of the other."""
    steps = np.pad(distances.diagonal(1), 1)
    beside = np.maximum(steps[:-1, None], steps[1:])
    is_equal = distances <= np.minimum(_REPEAT_STEP * usual, _REPEAT_SHARE * beside)
    equal = np.triu(is_equal & (beside > _REPEAT_STEP * usual), 1) & wide & wide[:, None]
    # A head that is its own mirror image has equal slices too, but in the opposite order.
    mirrored = np.roll(equal, (1, -1), (0, 1)) | np.roll(equal, (-1, 1), (0, 1))
    in_order = np.roll(equal, (1, 1), (0, 1)) | np.roll(equal, (-1, -1), (0, 1))
    return tuple((int(a), int(b)) for a, b in np.argwhere(equal & (in_order | ~mirrored)))


def _blank_runs(spread: NDArray) -> tuple[tuple[int, int], ...]:
    """Runs of featureless slices with anatomy right before and after them."""
    blank, framing = spread < _BLANK_SPREAD * spread.max(), spread > _FRAME_SPREAD * spread.max()
    edges = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2)
    return tuple(
        (int(start), int(stop) - 1)
        for start, stop in edges
        if start > 0 and stop < len(spread) and (framing[start - 1] or framing[stop])
        if framing[:start].any() and framing[stop:].any()
    )


def _distances(rows: Volume) -> NDArray:
    """The Euclidean distance between every two slices."""
    products = rows @ rows.T
    squares = products.diagonal()
    return np.sqrt(np.maximum(squares + squares[:, None] - 2 * products, 0))


def _is_interleaved(distances: NDArray, wide: NDArray) -> bool:
    """Whether slices some fixed number apart are more alike than neighbours are."""
    typical = {}
    for lag in range(1, len(wide)):
        pairs = wide[lag:] & wide[:-lag]
        if pairs.sum() >= wide.sum() / 4:
            typical[lag] = distances.diagonal(lag)[pairs].mean()
    return 1 in typical and min(typical.values()) < typical[1]


def _is_shuffled(distances: NDArray, wide: NDArray, reach: NDArray) -> bool:
    """Whether two slices that lie apart, each beside a break, continue each other."""
    steps = np.pad(distances.diagonal(1), 1)
    at_break = wide & (np.maximum(steps[:-1], steps[1:]) > _MISPLACED_STEP * reach.max())
    # The two sides of a blank run continue each other as well, with no wide slice between them.
    rank = np.cumsum(wide)
    apart = rank - rank[:, None] > 1
    return bool((apart & at_break & at_break[:, None] & (distances <= np.minimum.outer(reach, reach))).any())


def _seams(tiles: Volume, in_head: NDArray, wide: NDArray, share: float) -> tuple[tuple[int, int], ...]:
    """Where most tiles change by much more than they do between the slices nearby."""
    steps = np.abs(tiles[1:] - tiles[:-1]).mean(1)
    padded = np.pad(steps, ((2, 2), (0, 0)), mode="reflect")
    # The lesser of two on each side, since a misplaced slice makes two seams in a row.
    nearby = np.maximum(np.minimum(padded[:-4], padded[1:-3]), np.minimum(padded[3:-1], padded[4:]))
    valid = in_head[1:] & in_head[:-1] & (nearby > 0)
    places = np.flatnonzero((wide[1:] | wide[:-1]) & (valid.sum(1) >= _FEWEST_TILES))
    places = places[(places > 0) & (places < len(steps) - 1)]
    if not places.size:
        return ()
    ratios = np.array([np.median(steps[n, valid[n]] / nearby[n, valid[n]]) for n in places])
    some = places[::4]
    skips = np.abs(tiles[some + 2] - tiles[some]).mean(1)
    skipping_one = np.median(skips[valid[some]] / nearby[some][valid[some]])
    inner = max(_LEAST_SEAM, 1 + share * (skipping_one - 1))
    limit = np.where(wide[places] & wide[places + 1], inner, _LEAST_OUTER_SEAM)
    return tuple((int(n), int(n) + 1) for n in places[ratios > limit])


def _sudden_ends(section: NDArray, spread: NDArray, thickness: float) -> tuple[tuple[int, int], ...]:
    """Where the head gives way to air at once. Padding does that too, but holds no noise."""
    if thickness > _THICKEST_SUDDEN_MM:
        return ()
    upper, lower = np.multiply(_SUDDEN_SECTIONS, section.max())
    head, air = section > upper, (section < lower) & (spread > _PADDING_SPREAD * spread.max())
    ends = np.flatnonzero(head[:-2] & air[1:-1] & air[2:])
    starts = np.flatnonzero(air[:-2] & air[1:-1] & head[2:]) + 1
    return tuple((int(n), int(n) + 1) for n in (*starts, *ends))


def describe_slice_fault(fault: SliceFault, *, length: int, flipped: bool) -> str:
    """Say what is wrong, with the slices numbered as the file stores them.

    Parameters
    ----------
    fault
        A fault in an image whose axes run right, anterior and superior.
    length
        The number of slices along the fault's axis.
    flipped
        Whether the file stores them in the opposite order.

    Returns
    -------
    str
        A sentence.

    Examples
    --------
    >>> describe_slice_fault(SliceFault("blank", 2, ((3, 5),)), length=10, flipped=True)[:58]
    'Blank slices lie within the head: axial slices 4 to 6 (cou'
    """
    places = sorted(sorted(length - 1 - n if flipped else n for n in pair) for pair in fault.places)
    word = "to" if fault.kind == "blank" else "and"
    named = ", ".join(f"{a} {word} {b}" if a != b else str(a) for a, b in places[:_MOST_PLACES_NAMED])
    more = len(places) - _MOST_PLACES_NAMED
    where = f"{named}{f' and {more} more' if more > 0 else ''} (counted from 0)"
    return _SENTENCES[fault.kind].format(plane=_PLANES[fault.axis], where=where) + _ADVICE
