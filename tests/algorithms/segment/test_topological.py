"""Algorithm 2 of Keeling 2010."""

import numpy as np
import pytest

from benchmarks.brainweb import tissue_dice
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.joint.topological import Subdomains, find_levels
from mrflow.algorithms.numerics.kmeans import kmeans
from mrflow.algorithms.segment.topological import segment_topological
from mrflow.errors import MethodError


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("levels", [3, 5])
def test_the_cost_falls_until_no_derivative_is_negative(seed, levels):
    values, counts = np.linspace(0, 1, 100), np.random.default_rng(seed).integers(1, 50, 100)
    parts = Subdomains(values, counts, levels, 0.5)
    costs = []
    for _ in range(1000):
        costs.append((counts * (values - parts.greys[parts.owners]) ** 2).sum())
        if not parts.sweep():
            break
    assert np.diff(costs).max() < 0
    np.testing.assert_array_equal(parts.owners, np.abs(values - parts.greys[:, None]).argmin(0))
    assert len(np.unique(parts.owners)) == levels


@pytest.mark.parametrize("greys", [(0, 1), (0, 1, 2), (0, 1, 9), (0, 8, 9), (0, 1, 2, 3, 4), (0, 1, 4, 7, 8)])
def test_a_piecewise_constant_image_is_found_exactly_even_if_symmetric(greys):
    values = np.repeat(np.float32(greys), 10)
    labels, found = find_levels(values, len(greys), gamma=0.5, tolerance=1e-3, tail=0)
    np.testing.assert_allclose(found[labels], values, atol=0.01)


@pytest.mark.parametrize("gamma", [0.0, 0.5, 0.9])
def test_a_brain_gets_the_best_levels_that_there_are(phantom, gamma):
    values = (phantom.image / phantom.field)[phantom.mask]
    greys = find_levels(values, 3, gamma=gamma, tolerance=1e-3, tail=1e-3)[1]
    np.testing.assert_allclose(greys, kmeans(values, 3), atol=1)


def test_the_tissues_are_found_in_any_units_and_despite_vessels(phantom):
    image = (phantom.image / phantom.field - 500) * np.float32(1e-6)
    image.ravel()[::997] = 1
    tissues = name_tissues(segment_topological(image, phantom.mask, spacing=phantom.spacing))
    assert min(tissue_dice(tissues.labels, phantom.labels)) > 0.88


def test_two_intensities_are_refused():
    image = np.tile(np.float32([1, 2]), (8, 8))
    with pytest.raises(MethodError, match="three tissues"):
        segment_topological(image, image > 0, spacing=(1.0, 1.0))


def test_a_restart_escapes_the_minimum_that_joins_two_near_tissues_as_in_a_t2w():
    random = np.random.default_rng(0)
    pure = [random.normal(mean, 4, n) for mean, n in ((73, 7000), (105, 8000), (235, 1800))]
    image = np.concatenate([*pure, random.uniform(105, 235, 4200)]).astype(np.float32).reshape(3, -1)

    def tissues(restart):
        labels = segment_topological(image, image > 0, spacing=(1.0, 1.0), restart=restart).labels
        return np.median(labels[:2], axis=1).tolist()

    assert tissues(restart=False) == [1, 1]
    assert tissues(restart=True) == [1, 2]
