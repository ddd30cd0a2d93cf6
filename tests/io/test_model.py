"""Storing the model of the anatomy."""

import numpy as np
import pytest

from mrflow.algorithms.numerics.grid import Grid
from mrflow.errors import SetupError
from mrflow.io.images.model import MODEL_FILE, read_model, save_model
from mrflow.io.images.template import load_atlas, template_t1


@pytest.mark.parametrize("width", [6, 7])
def test_symmetric_maps_and_weights_come_back(tmp_path, width):
    rng = np.random.default_rng(0)
    values, weights = rng.random((width, 3, 4)), {"layer": rng.random(5, np.float32)}
    part = Grid((-3.0, 1.0, 2.0), (1.0, 2.0, 3.0), values.shape), {"csf": (values + values[::-1]) / 2}
    save_model(tmp_path / "model.npz", weights, head=part, deep=part)
    model = read_model(tmp_path / "model.npz", template_t1)
    assert model.deep.grid == part[0]
    np.testing.assert_allclose(model.prior("csf"), part[1]["csf"], atol=0.002)
    np.testing.assert_array_equal(model.weights["layer"], weights["layer"])


@pytest.mark.parametrize("length", [0, 100, 500_000])
def test_a_damaged_model_is_named(tmp_path, length):
    (tmp_path / "model.npz").write_bytes(MODEL_FILE.read_bytes()[:length])
    with pytest.raises(SetupError, match=r"model\.npz, cannot be read"):
        read_model(tmp_path / "model.npz", template_t1)


def test_the_priors_lie_on_the_template():
    atlas = load_atlas()
    assert atlas.model.head.grid == atlas.grid
    assert atlas.wm[atlas.model.prior("cerebral_wm") > 0.9].mean() > 0.9
    assert atlas.csf[atlas.model.prior("lateral_ventricle") > 0.9].mean() > 0.8
