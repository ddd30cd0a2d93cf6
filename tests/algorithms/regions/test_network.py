"""The network's layers against plain references, and its weights against its table."""

import numpy as np
import pytest
from scipy import ndimage

from mrflow.algorithms.numerics.kernel import get_threads, set_threads
from mrflow.algorithms.regions.network import CLASSES, LAYERS, apply_layer, memberships
from mrflow.io.images.template import load_model


def reference(kind, features, weights):
    if kind == "cube":
        return [
            sum(ndimage.correlate(f, w, mode="constant") for f, w in zip(features, each, strict=True))
            for each in weights
        ]
    if kind == "up":
        return sum(np.kron(f[None], w) for f, w in zip(features, weights, strict=True))
    step = weights.shape[-1]
    return sum(
        np.tensordot(weights[:, :, i, j, k], features[:, i::step, j::step, k::step], 1)
        for i, j, k in np.ndindex(step, step, step)
    )


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("cube", (4, 3, 3, 3, 3)),
        ("point", (4, 3, 1, 1, 1)),
        ("down", (4, 3, 2, 2, 2)),
        ("up", (3, 4, 2, 2, 2)),
    ],
)
def test_a_layer_is_its_definition(kind, shape):
    rng = np.random.default_rng(0)
    features, weights, bias = (rng.standard_normal(s, np.float32) for s in ((3, 4, 6, 10), shape, 4))
    expected = reference(kind, features, weights) + bias[:, None, None, None]
    np.testing.assert_allclose(apply_layer(kind, features, weights, bias), expected, atol=1e-4)


def test_the_shipped_model_has_every_layer_and_class():
    model = load_model()
    assert tuple(model.deep.halves) == CLASSES
    for name, (kind, before, after) in LAYERS.items():
        assert model.weights[name].shape[:2] == ((before, after) if kind == "up" else (after, before))
    np.testing.assert_allclose(sum(model.deep.of(name) for name in CLASSES), 1, atol=0.02)


def test_memberships_sum_to_one_and_do_not_depend_on_threads():
    rng, before, results = np.random.default_rng(1), get_threads(), []
    image = rng.random((12, 8, 16), np.float32)
    priors = np.moveaxis(rng.dirichlet(np.ones(len(CLASSES)), image.shape), -1, 0).astype(np.float32)
    try:
        for threads in (1, 3):
            set_threads(threads)
            results.append(memberships(image, priors, load_model().weights))
    finally:
        set_threads(before)
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(results[0].sum(0), 1, atol=1e-5)
