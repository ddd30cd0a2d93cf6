import numpy as np
import pytest

from mrflow.algorithms.joint.mico import misfits
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.joint.tvmico import interior, project_to_simplex, run_tvmico
from mrflow.algorithms.numerics.tv import total_variation


def test_projection_matches_a_search_for_the_shift():
    points = np.random.default_rng(0).normal(0.3, 1, (3, 500))
    shift = np.zeros(500)
    for step in 0.5 ** np.arange(-3, 30):
        shift += step * np.sign(np.maximum(points - shift, 0).sum(0) - 1)
    np.testing.assert_allclose(project_to_simplex(points), np.maximum(points - shift, 0), atol=1e-6)


def test_the_surface_of_the_mask_costs_nothing(phantom):
    surface = phantom.mask.astype(np.float32)
    assert total_variation(surface, phantom.spacing, interior(phantom.mask)) == 0
    assert interior(phantom.mask).sum() > 0.85 * phantom.mask.sum()


def test_the_energy_falls_to_a_minimum_that_the_penalty_does_not_move(phantom):
    def energy(iterations, penalty=5.0):
        model = MultiplicativeModel(
            phantom.image[..., 38], phantom.mask[..., 38], (1.0, 1.0), degree=0, tail=0
        )
        run_tvmico(model, smoothing=4e-3, penalty=penalty, iterations=iterations)
        images = np.zeros((3, *model.mask.shape), np.float32)
        images[:, model.mask] = model.memberships
        borders = sum(total_variation(image, model.spacing, interior(model.mask)) for image in images)
        return (misfits(model) * model.memberships).sum() + 4e-3 * borders

    assert energy(30) < energy(2) < energy(0)
    assert energy(30) == pytest.approx(energy(200, penalty=2.0), rel=5e-3)
