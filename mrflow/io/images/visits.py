"""Storing a person's aligned visits, and their change, between nodes."""

from pathlib import Path
from typing import Any

import numpy as np

from mrflow.algorithms.longitudinal.change import Change
from mrflow.algorithms.longitudinal.reference import Reference
from mrflow.algorithms.numerics.grid import Grid


def save_reference(reference: Reference, folder: str | Path) -> str:
    """Write the aligned visits as ``folder/reference.npz``."""
    return _save(Path(folder, "reference.npz"), vars(reference))


def load_reference(path: str | Path) -> Reference:
    """Read what `save_reference` wrote."""
    fields: dict[str, Any] = {"drifts": None} | _load(path)
    return Reference(**fields)


def save_change(change: Change, folder: str | Path) -> str:
    """Write the volumes and the Jacobians as ``folder/change.npz``."""
    return _save(
        Path(folder, "change.npz"), {"jacobians": change.jacobians, "grid": change.grid, **change.volumes}
    )


def load_change(path: str | Path) -> Change:
    """Read what `save_change` wrote."""
    fields = _load(path)
    jacobians, grid = fields.pop("jacobians"), fields.pop("grid")
    return Change({name: sizes.tolist() for name, sizes in fields.items()}, jacobians, grid)


def _save(path: Path, fields: dict[str, Any]) -> str:
    grid = fields["grid"]
    arrays = fields | {"grid": [grid.origin, grid.spacing, grid.shape]}
    present: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    np.savez(path, **present)
    return str(path)


def _load(path: str | Path) -> dict[str, Any]:
    with np.load(path) as stored:
        fields = dict(stored)
    return fields | {"grid": Grid.from_rows(fields["grid"])}
