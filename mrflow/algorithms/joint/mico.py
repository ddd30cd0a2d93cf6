"""Multiplicative intrinsic component optimisation (MICO), a baseline of Antonelli 2025."""

import numpy as np

from mrflow.algorithms.joint.multiplicative import MultiplicativeModel
from mrflow.algorithms.numerics.kmeans import kmeans, nearest_centre
from mrflow.algorithms.types import Volume


def misfits(model: MultiplicativeModel) -> Volume:
    """Half of each class's squared error at each sample. MICO's energy weights them by the memberships."""
    errors = model.values - model.field * model.means.astype(np.float32)[:, None]
    return np.divide(np.square(errors), 2)


def assign_classes(model: MultiplicativeModel) -> None:
    """Give each sample wholly to the class that fits it best."""
    nearest = nearest_centre(model.values / model.field, model.means)
    model.memberships = (nearest == np.arange(3, dtype=np.uint8)[:, None]).astype(np.float32)


def fit_means_and_field(model: MultiplicativeModel) -> None:
    """Minimise MICO's energy in the means, and then in the field. An empty class keeps its mean."""
    total, weight = (
        np.array([(member * product).sum() for member in model.memberships], np.float64)
        for product in (model.field * model.values, model.field**2)
    )
    model.means = np.divide(total, weight, out=model.means.copy(), where=weight > 0)
    means = model.means.astype(np.float32)
    model.fit_field(means**2 @ model.memberships, model.values * (means @ model.memberships))


def run_mico(model: MultiplicativeModel, iterations: int) -> None:
    """Start the means by k-means, and minimise in memberships, means and field in turn."""
    model.means = kmeans(model.values / model.field, 3)
    assign_classes(model)
    for _ in range(iterations):
        fit_means_and_field(model)
        assign_classes(model)
