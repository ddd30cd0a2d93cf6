"""Expectation maximisation on random sub-volumes, merged by a vote (Azzouz 2021, algorithm 1)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrflow.algorithms.joint.mixture import classify_histograms
from mrflow.algorithms.numerics.binning import bin_values
from mrflow.algorithms.types import Box, Labels, Mask, Spacing, Volume
from mrflow.errors import MethodError

_BINS = 256
_TAIL = 0.002
# A class with less than this share of a part's voxels counts as absent from it.
_LEAST_SHARE = 0.02
_MOST_DRAWS = 5


class Vote(NamedTuple):
    """The merged labelling."""

    labels: Labels
    certainty: Volume
    """The mean membership of each voxel's label, over the parts that hold the voxel."""
    unvoted: float
    """The share of the mask that no part holds, where one mixture for the whole mask decides."""


def _random_parts(mask: Mask, spacing: Spacing, size: float, seed: int) -> Iterator[Box]:
    """Cubes around random voxels of the mask, without end."""
    random, inside = np.random.default_rng(seed), np.flatnonzero(mask)
    reach = [round(size / (2 * h)) for h in spacing]
    while True:
        centre = np.unravel_index(random.choice(inside), mask.shape)
        yield tuple(slice(max(c - r, 0), c + r + 1) for c, r in zip(centre, reach, strict=True))


def vote_by_parts(
    image: Volume,
    mask: Mask,
    spacing: Spacing,
    *,
    parts: int,
    part_size: float,
    partial_volume: bool,
    seed: int,
) -> Vote:
    """Classify random sub-volumes until `parts` of them hold all three classes, and count their votes."""
    bins = np.full(mask.shape, _BINS, np.uint16)
    bins[mask] = bin_values(image[mask], _BINS, tail=_TAIL)[0]
    # Three votes and three certainties a voxel.
    tally = np.zeros((*mask.shape, 6), np.float32)
    drawn, missing = _random_parts(mask, spacing, part_size, seed), parts

    def ballots(boxes: list[Box]) -> Iterator[tuple[Box, Volume, bool]]:
        histograms = np.array([np.bincount(bins[box].ravel(), minlength=_BINS)[:_BINS] for box in boxes])
        for box, counts, memberships in zip(
            boxes, histograms, classify_histograms(histograms, partial_volume=partial_volume), strict=True
        ):
            winners = memberships.argmax(0) == np.arange(3)[:, None]
            table = np.zeros((_BINS + 1, 6), np.float32)
            table[:_BINS] = np.concatenate([winners, memberships]).T
            yield box, table, (winners * counts).sum(1).min() >= _LEAST_SHARE * counts.sum()

    for _ in range(_MOST_DRAWS):
        for box, table, complete in ballots([next(drawn) for _ in range(missing)]):
            if complete:
                tally[box] += table.take(bins[box], 0)
                missing -= 1
        if not missing:
            break
    if missing == parts:
        raise MethodError(
            f"No sub-volume of {part_size:g} mm holds three intensity classes, so EM by parts cannot apply. "
            "Check the image and the mask, raise `part_size`, or use --bias adaptive and "
            "--segment anatomical."
        )
    tally = tally[mask]
    unvoted = ~tally[:, :3].any(1)
    tally[unvoted] = next(ballots([(slice(None),)]))[1][bins[mask][unvoted]]
    votes = tally[:, :3].sum(1, keepdims=True)
    certainties = tally[:, 3:] / votes
    # Half a certainty is less than a vote, so it only settles ties.
    winners = (tally[:, :3] + certainties / 2).argmax(1)
    labels, certainty = np.zeros(mask.shape, np.uint8), np.zeros(mask.shape, np.float32)
    labels[mask], certainty[mask] = winners + 1, np.take_along_axis(certainties, winners[:, None], 1)[:, 0]
    return Vote(labels, certainty, float(unvoted.mean()))
