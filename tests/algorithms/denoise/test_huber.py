"""The image step of Keeling 2010."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize

from mrflow.algorithms.denoise.huber import HuberProblem, restore_image
from mrflow.errors import UnusableScanError

GRIDS = [((20, 16), (1.0, 1.5)), ((8, 9, 7), (2.0, 1.0, 1.5))]


def make_problem(shape, spacing):
    position = np.indices(shape)
    sensitivity = (0.4 + 0.6 * position[0] / shape[0]).astype(np.float32)
    data = sensitivity * (0.3 + 0.5 * (position[1] > 4)) + np.random.default_rng(0).normal(0, 0.03, shape)
    return HuberProblem(data.astype(np.float32), sensitivity, spacing, mu=0.02, kappa=1e-5, epsilon=1e-2)


def cost(image, problem):
    """Equation 2.1 and its gradient, in plain NumPy."""
    u, s = image.reshape(problem.data.shape), problem.sensitivity.astype(float)
    slopes = [np.diff(u, axis=a, append=u.take([-1], a)) / h for a, h in enumerate(problem.spacing)]
    length, knee = np.linalg.norm(slopes, axis=0), problem.epsilon
    huber = np.where(length < knee, length**2 / (2 * knee), length - knee / 2)
    value = ((s * u - problem.data) ** 2 / 2 + problem.kappa * u**2 / 2 + problem.mu * huber).sum()
    derivative = s * (s * u - problem.data) + problem.kappa * u
    for axis, h in enumerate(problem.spacing):
        derivative -= problem.mu * np.diff(slopes[axis] / np.maximum(length, knee), axis=axis, prepend=0) / h
    return value, derivative.ravel()


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_newton_descends_to_the_minimiser_faster_than_linearly(shape, spacing):
    problem = make_problem(shape, spacing)
    start = problem.without_variation()
    options = {"ftol": 1e-16, "gtol": 1e-10}
    best = minimize(cost, start.ravel().astype(float), (problem,), "L-BFGS-B", jac=True, options=options).x
    images = [start, *islice(problem.newton_steps(start, reduction=1e-4), 10)]
    assert np.diff([cost(image.astype(float), problem)[0] for image in images]).max() < 1e-9
    errors = np.array([np.abs(image.ravel() - best).max() for image in images])
    assert errors[-1] < 1e-6
    rates = (errors[1:] / errors[:-1])[errors[:-1] > 1e-5]
    assert rates.min() < 0.05 < rates[0]


def test_the_start_does_not_matter():
    problem = make_problem(*GRIDS[0])
    starts = problem.without_variation(), np.random.default_rng(1).random(problem.data.shape, np.float32)
    first, second = (problem.solve(start, 1e-6) for start in starts)
    np.testing.assert_allclose(first, second, atol=1e-4)
    assert np.abs(cost(first.astype(float), problem)[1]).max() < 1e-4


def test_restoring_removes_noise_in_any_units():
    problem = make_problem(*GRIDS[0])
    data, field, mask = problem.data, problem.sensitivity, np.ones(problem.data.shape, bool)
    clean = 0.3 + 0.5 * (np.indices(data.shape)[1] > 4)
    restored = restore_image(data, mask, field=field, spacing=problem.spacing, mu=0.02)
    assert np.abs(restored - clean).mean() < np.abs(data / field - clean).mean() / 2
    scaled = restore_image(data * 1024, mask, field=field * 4, spacing=problem.spacing, mu=0.02)
    np.testing.assert_allclose(scaled / 256, restored, atol=1e-4)


def test_an_empty_brain_is_refused():
    zeros = np.zeros((8, 8), np.float32)
    with pytest.raises(UnusableScanError, match="no signal"):
        restore_image(zeros, zeros == 0, field=zeros + 1, spacing=(1.0, 1.0))
