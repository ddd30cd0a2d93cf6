"""The steps of the multiaffine ADMM, and what Antonelli 2025 proves about them."""

import numpy as np
import pytest
from scipy.optimize import minimize

from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.joint.segmic2t import MultiaffineADMM, mix_classes
from mrflow.algorithms.simulate import add_rician_noise, surface_coil


def admm(phantom, *, epsilon, rho):
    model = MultiplicativeModel(phantom.image[..., 38], phantom.mask[..., 38], (1.0, 1.0), degree=3, tail=0)
    return MultiaffineADMM(model, scale=1.0, mu=1e-2, epsilon=epsilon, rho=rho)


def residual(solver):
    return (solver.model.field * solver.corrected + solver.leftover - solver.cartoon).astype(float)


def objective(solver):
    leftover = solver.leftover.astype(float)
    return (leftover**2 + solver.stiffness * (leftover - solver.texture) ** 2).sum() / 2


def lagrangian(solver):
    return objective(solver) + solver.rho * residual(solver) @ (solver.multiplier + residual(solver) / 2)


@pytest.mark.parametrize("value", [0.1, 0.3, 0.5, 0.8, 1.2])
def test_closed_form_memberships_solve_the_quadratic_programme(value):
    means = np.array([0.3, 0.7, 0.9])
    found = mix_classes(np.float32([value]), means)[:, 0]
    simplex = {"bounds": [(0, 1)] * 3, "constraints": {"type": "eq", "fun": lambda u: u.sum() - 1}}
    best = minimize(lambda u: (u @ means - value) ** 2, np.full(3, 1 / 3), tol=1e-12, **simplex)
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert found @ means == pytest.approx(best.x @ means, abs=1e-4)


def test_the_weight_is_the_inverse_texture_between_its_bounds(phantom):
    solver = admm(phantom, epsilon=0.02, rho=10)
    gamma = np.clip(1 / np.where(solver.texture == 0, 1e-9, solver.texture), 0.02, 50)
    assert np.unique(gamma).size > 10
    np.testing.assert_allclose(solver.stiffness, 1e-2 * gamma, rtol=1e-5)


def test_the_multiplier_is_minus_the_gradient_of_the_objective(phantom):
    """Equation 24."""
    solver = admm(phantom, epsilon=0.01, rho=10)
    solver.run(3, restarts=0)
    gradient = solver.leftover + solver.stiffness * (solver.leftover - solver.texture)
    assert np.abs(gradient).max() > 0.01
    np.testing.assert_allclose(10 * solver.multiplier, -gradient, atol=1e-5)


@pytest.mark.parametrize(("epsilon", "rho"), [(0.1, 4.0), (0.1, 10.0), (0.01, 16.0)])
def test_the_lagrangian_falls_where_lemma_2_holds(phantom, epsilon, rho):
    assert rho > 4 * (1 + 1e-2 / epsilon) ** 2 - 1 - 1e-2 * epsilon
    solver, history = admm(phantom, epsilon=epsilon, rho=rho), []
    for _ in range(60):
        solver.step()
        history.append(lagrangian(solver))
    assert np.diff(history).max() < 1e-5 * history[0]
    assert history[-1] < 0.7 * history[0]


@pytest.mark.parametrize(("epsilon", "rho"), [(0.1, 4.0), (1e-13, 10.0)], ids=["theorem 4", "published"])
def test_the_residual_vanishes(phantom, epsilon, rho):
    solver = admm(phantom, epsilon=epsilon, rho=rho)
    solver.step()
    first = np.linalg.norm(residual(solver))
    solver.run(300, restarts=0)
    assert np.linalg.norm(residual(solver)) < first / 100


def test_restarts_find_the_field_that_one_run_misses(phantom):
    def error(**options):
        field = estimate_field_segmic2t(phantom.image, phantom.mask, spacing=phantom.spacing, **options)
        return (field / phantom.field)[phantom.mask].std()

    assert error() < error(restarts=0, iterations=30) / 2


def test_a_surface_coil_is_mostly_removed(phantom):
    coil = surface_coil(phantom.mask.shape)
    coil /= np.median(coil[phantom.mask])
    image = add_rician_noise(phantom.clean * coil, sigma=phantom.sigma)
    found, start = (
        (estimate_field_segmic2t(image, phantom.mask, spacing=phantom.spacing, **options) / coil)[
            phantom.mask
        ]
        for options in ({}, {"iterations": 0})
    )
    assert found.std() < min(coil[phantom.mask].std() / 5, 0.95 * start.std())


def test_restarts_do_not_run_away_when_the_contrast_is_weak(phantom):
    clean = np.einsum("t,t...->...", np.float32([130, 150, 70]), phantom.fractions)
    image = add_rician_noise(clean, sigma=8)
    field = estimate_field_segmic2t(image, phantom.mask, spacing=phantom.spacing, restarts=200, samples=8000)
    assert field[phantom.mask].std() < 0.04
