import numpy as np
import pytest

from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.joint.mico import assign_classes, fit_means_and_field, misfits, run_mico
from mrflow.algorithms.joint.multiplicative import MultiplicativeModel


def test_every_step_lowers_the_energy(phantom):
    model = MultiplicativeModel(phantom.image, phantom.mask, phantom.spacing, degree=3, tail=0)
    run_mico(model, 0)
    energies = []
    for step in [assign_classes, fit_means_and_field] * 10:
        step(model)
        energies.append((misfits(model) * model.memberships).sum(dtype=float))
    assert np.diff(energies).max() < 0
    assert energies[-1] < 0.9 * energies[0]


@pytest.mark.parametrize("shape", [(40, 50), (20, 24, 22)])
def test_an_image_that_follows_the_model_gives_back_its_field(shape):
    x, *_, z = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in shape), indexing="ij")
    field = 1 + 0.2 * x * z + 0.1 * z**3
    image = np.random.default_rng(0).choice(np.float32([40, 100, 150]), shape) * field
    found = estimate_field_mico(image, image > 0, spacing=(1.0,) * len(shape), tail=0)
    np.testing.assert_allclose(found, field / np.median(field), atol=1e-4)
