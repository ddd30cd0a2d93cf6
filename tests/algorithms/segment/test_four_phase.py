"""The kernels of the four-phase model, and what Moreno 2014 claims for it."""

from itertools import product

import numpy as np
import pytest

from benchmarks.papers.moreno import starts
from mrflow.algorithms.numerics.tv import divergence, gradient, solve_rof, total_variation
from mrflow.algorithms.segment.four_phase import PHASES, FourPhases

MEANS = np.array([0.0, 60.0, 140.0, 210.0])
PUBLISHED = {"weight": 1.0, "theta": 1e-3}
SMOOTH = {"weight": 0.005, "theta": 0.1}
RUN = {"iterations": 100, "means_every": 10, "dual_steps": 5, "tolerance": 1e-2}


def rings(shape, sigma):
    radius = np.linalg.norm(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"), axis=0)
    phases = np.digitize(-radius, [-0.95, -0.7, -0.4])
    return phases, np.random.default_rng(0).normal(MEANS[phases], sigma).astype(np.float32)


def energy(functions, image, means, weight):
    """Equation 15."""
    first, second = ((1 - f, f) for f in functions)
    misfit = sum(
        (first[a] * second[b] * (image - means[n]) ** 2).sum() for (a, b), n in np.ndenumerate(PHASES)
    )
    return weight * misfit + sum(total_variation(f, (1.0,) * f.ndim) for f in functions)


@pytest.mark.parametrize("spacing", [(1.0, 1.0), (1.0, 1.0, 1.0), (0.6, 2.0, 0.9)])
def test_kernels_match_the_equations_in_numpy(spacing):
    image = rings((9, 11, 13)[: len(spacing)], 20)[1]
    v = np.random.default_rng(1).random((2, *image.shape), np.float32)
    solver = FourPhases(image, MEANS, spacing=spacing, weight=1e-4, theta=0.3, start=v)
    dual, dt = np.zeros((2, image.ndim, *image.shape), np.float32), 1 / sum(4 / h**2 for h in spacing)
    errors = (image - MEANS.reshape(4, *[1] * image.ndim)) ** 2
    for _ in range(2):
        solver.step(3, 0.0)
        for j, f in enumerate((errors[PHASES], errors[PHASES.T])):
            for _ in range(3):
                ascent = dt * gradient(divergence(dual[j], spacing) - v[j] / 0.3, spacing)
                dual[j] = (dual[j] + ascent) / (1 + np.linalg.norm(ascent, axis=0))
            r = 1e-4 * ((f[1, 1] - f[0, 1]) * v[1 - j] + (f[1, 0] - f[0, 0]) * (1 - v[1 - j]))
            v[j] = np.clip(v[j] - 0.3 * divergence(dual[j], spacing) - 0.3 * r, 0, 1)
    assert ((v > 0) & (v < 1)).mean() > 0.2
    np.testing.assert_allclose(solver.v.reshape(v.shape), v, atol=1e-4)


@pytest.mark.parametrize("spacing", [(1.0, 1.0), (1.0, 1.0, 1.0), (0.5, 0.5, 0.5)])
def test_the_dual_iteration_solves_the_rof_problem(spacing):
    v = np.random.default_rng(0).random((2, *(10,) * len(spacing)), np.float32)
    solver = FourPhases(v[0], MEANS, spacing=spacing, weight=1.0, theta=0.05, start=v)
    solver.solve_dual(0, 5000, 1e-6)
    np.testing.assert_allclose(
        solver.u[0].squeeze(), solve_rof(v[0], 0.05, spacing=spacing, iterations=500), atol=3e-3
    )


@pytest.mark.parametrize("settings", [PUBLISHED, SMOOTH], ids=["published", "default"])
@pytest.mark.parametrize("shape", [(64, 64), (24, 24, 24)])
def test_with_good_first_means_any_first_functions_give_the_same_phases(shape, settings):
    true, image = rings(shape, 15)
    checks = np.indices(shape).sum(0) // 4 % 2
    starts = [np.random.default_rng(0).random((2, *shape)), [checks, 1 - checks]]
    starts += [[np.full(shape, a), np.full(shape, b)] for a, b in product((0, 1), repeat=2)]
    options = settings | {"spacing": (1.0,) * len(shape)}
    usual = FourPhases(image, MEANS, **options).run(**RUN)
    assert (usual == true).mean() > 0.97
    for start in starts:
        found = FourPhases(image, MEANS + np.array([15, -10, 20, -15]), start=start, **options).run(**RUN)
        assert (found == usual).mean() > 0.999


def test_with_first_means_from_the_first_functions_the_result_depends_on_them():
    """Equations 23 and 24: the energy is not convex in the means, and has worse minima to rest in."""
    true, image = rings((64, 64), 8)

    def rest(start):
        solver = FourPhases(image, MEANS, spacing=(1.0, 1.0), start=start, **PUBLISHED)
        solver.update_means()
        first = energy(solver.v[:, 0], image, solver.means, 1.0)
        phases = solver.run(**RUN | {"iterations": 300})
        last = energy(solver.v[:, 0], image, solver.means, 1.0)
        assert last < first
        return (solver.means.argsort().argsort()[phases] == true).mean(), last

    near = rest(np.roll([np.isin(true, PHASES[1]), np.isin(true, PHASES[:, 1])], 2, axis=1))
    worst = min(map(rest, starts(image.shape).values()))
    assert near[0] > 0.99
    assert worst[0] < 0.9 and worst[1] > 2 * near[1]


@pytest.mark.parametrize("means_every", [1, 10, 40])
def test_the_energy_falls_and_the_means_are_found(means_every):
    """Figure 4."""
    image = rings((64, 64), 8)[1]
    solver = FourPhases(image, np.array([30.0, 80, 120, 170]), spacing=(1.0, 1.0), **PUBLISHED)
    history = []
    for _ in range(5):
        history.append(energy(solver.v[:, 0], image, solver.means, 1.0))
        solver.run(**RUN | {"iterations": means_every + 1, "means_every": means_every})
    assert np.diff(history).max() < 1e-5 * history[-1]
    assert history[-1] < history[0] / 5
    assert solver.means == pytest.approx(MEANS, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_thresholding_gives_the_best_of_all_labellings(seed):
    """Theorem 2, on a line, where the discrete total variation obeys the coarea formula."""
    rng = np.random.default_rng(seed)
    image = rng.normal(MEANS[[[0, 1, 1, 2, 2, 2, 3]]], 25).astype(np.float32)
    codes = np.array([np.argwhere(phase == PHASES)[0] for phase in range(4)]).T
    every = np.array(list(product(range(4), repeat=image.size)))
    energies = 5e-4 * ((image - MEANS[every]) ** 2).sum(1) + np.abs(np.diff(codes[:, every])).sum((0, 2))
    start = rng.random((2, *image.shape))
    solver = FourPhases(image, MEANS, spacing=(1.0, 1.0), weight=5e-4, theta=0.01, start=start)
    found = solver.run(iterations=1500, means_every=1500, dual_steps=5, tolerance=0)
    assert np.array_equal(found[0], every[energies.argmin()])
