"""Storing a fit of the template between nodes."""

from pathlib import Path
from typing import Any

import numpy as np

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.types import Spacing, Volume
from mrflow.io.images.template import load_atlas


def save_fit(fit: TemplateFit, folder: str | Path) -> str:
    """Write a fit as ``folder/fit.npz``."""
    path = Path(folder) / "fit.npz"
    arrays: dict[str, Any] = vars(fit) | {"grid": [fit.grid.origin, fit.grid.spacing]}
    np.savez(path, **arrays)
    return str(path)


def load_fit(path: str | Path) -> TemplateFit:
    """Read what `save_fit` wrote."""
    with np.load(path) as stored:
        fields = {name: value if value.ndim else value.item() for name, value in stored.items()}
    origin, spacing = map(tuple, fields.pop("grid").tolist())
    return TemplateFit(grid=Grid(origin, spacing, fields["displacement"].shape[1:]), **fields)


def load_priors(path: str | Path, shape: tuple[int, ...], spacing: Spacing) -> Volume:
    """The fitted template's GM, WM and CSF maps on a scan's grid."""
    atlas = load_atlas()
    return load_fit(path).resample(np.stack([atlas.gm, atlas.wm, atlas.csf]), atlas, Grid.of(shape, spacing))
