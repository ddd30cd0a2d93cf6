"""Storing the fitted structures between nodes."""

from pathlib import Path

import numpy as np

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.regions.structures import Structures
from mrflow.algorithms.registration.transform import Diffeomorphism


def save_structures(structures: Structures, folder: str | Path) -> str:
    """Write the structures as ``folder/structures.npz``."""
    path, mapping = Path(folder) / "structures.npz", structures.mapping
    np.savez(
        path,
        affine=mapping.affine,
        displacement=mapping.displacement,
        memberships=structures.memberships,
        grids=[(grid.origin, grid.spacing, grid.shape) for grid in (mapping.grid, structures.grid)],
        from_image=structures.from_image,
    )
    return str(path)


def load_structures(path: str | Path) -> Structures:
    """Read what `save_structures` wrote."""
    with np.load(path) as stored:
        cells, grid = map(Grid.from_rows, stored["grids"])
        mapping = Diffeomorphism(stored["affine"], stored["displacement"], cells)
        return Structures(mapping, stored["memberships"], grid, bool(stored["from_image"]))
