"""The steps that estimate the model of the anatomy, on a map made from the model itself."""

import numpy as np
import pytest

from mrflow.algorithms import dice
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.regions import network
from mrflow.io import load_atlas
from training.deep import GRID
from training.groupwise import align, channels_of
from training.label_maps import CLASSES, LabelMap, one_hot, positions
from training.simulation import deep_priors, simulate


@pytest.fixture(scope="module")
def classes():
    deep = load_atlas().model.deep
    likeliest = regrid(np.stack([deep.of(name) for name in network.CLASSES]), deep.grid, GRID).argmax(0)
    return np.array([CLASSES.index(name) for name in network.CLASSES], np.uint8)[likeliest]


def test_a_displaced_map_is_brought_back(classes):
    displaced = LabelMap("a", classes, Grid(tuple(np.add(GRID.origin, (3, -2, 2))), GRID.spacing, GRID.shape))
    mapping = align(displaced, np.eye(4), channels_of(one_hot(classes).astype(np.float32)), GRID)
    before, after = (displaced.at(p) for p in (positions(GRID), mapping.map_points(positions(GRID))))
    caudate = CLASSES.index("caudate")
    assert dice(before == caudate, classes == caudate) < 0.75
    assert dice(after == caudate, classes == caudate) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_image_shows_its_truth(classes, seed):
    priors = deep_priors([classes])[:, : network.HEMISPHERE_VOXELS]
    image, truth = simulate(classes, priors, np.random.default_rng(seed))
    np.testing.assert_allclose(truth.sum(0), 1, atol=1e-4)
    fluid, grey, white = (
        np.median(image[truth[network.CLASSES.index(name)] > 0.9])
        for name in ("lateral_ventricle", "hippocampus", "cerebral_wm")
    )
    assert (fluid, grey, white) == pytest.approx((0, 0.5, 1), abs=0.2)
