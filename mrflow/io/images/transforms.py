"""Registrations as ITK composite transforms in HDF5, as ANTs writes them and fMRIPrep reads them.

ITK's axes run left, posterior and superior (LPS), and a composite applies its last transform first. The file
that resamples a scan into a template maps points the other way, from the template to the scan.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.registration.standard import INVERSE_MM
from mrflow.algorithms.registration.transform import Diffeomorphism
from mrflow.algorithms.types import Volume
from mrflow.errors import InputError

_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SIGNS = np.array([-1, -1, 1], np.float32)
_COMPOSITE, _AFFINE, _FIELD = (
    f"{kind}Transform_float_3_3" for kind in ("Composite", "Affine", "DisplacementField")
)

_Part = tuple[str, NDArray, NDArray]
"""A transform's type, its fixed parameters and its parameters."""


def save_transforms(transform: Diffeomorphism, forward: Path, inverse: Path) -> None:
    """Write both directions of a mapping from a template's world coordinates to a scan's.

    The same mapping gives the same bytes.

    Parameters
    ----------
    transform
        The mapping, in RAS mm.
    forward, inverse
        The files that resample the scan into the template, and the template into the scan.
    """
    _write(forward, _affine_part(transform.affine), _field_part(transform.displacement, transform.grid))
    field = _field_part(transform.inverse_displacement, transform.inverse_grid)
    _write(inverse, field, _affine_part(np.linalg.inv(transform.affine)))


def load_transform(forward: str | Path) -> Diffeomorphism:
    """Read the forward file that `save_transforms` wrote."""
    import h5py

    refusal = f"{forward} is not a transform from a scan to a template as mrflow writes it."
    try:
        with h5py.File(forward, locking=False) as file:
            _, affine, field = parts = list(file["TransformGroup"].values())
            kinds = [part["TransformType"].asstr()[0] for part in parts]
            centre, entries = affine["TransformFixedParameters"][:], affine["TransformParameters"][:]
            geometry, vectors = field["TransformFixedParameters"][:], field["TransformParameters"][:]
    except (OSError, KeyError, ValueError) as error:
        raise InputError(refusal) from error
    if kinds != [_COMPOSITE, _AFFINE, _FIELD] or centre.any() or (geometry[9:] != _LPS[:3, :3].ravel()).any():
        raise InputError(refusal)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = entries[:9].reshape(3, 3), entries[9:]
    shape = tuple(int(n) for n in geometry[:3])
    grid = Grid(tuple((geometry[3:6] * _SIGNS).tolist()), tuple(geometry[6:9].tolist()), shape)
    displacement = np.ascontiguousarray((vectors.reshape(*shape[::-1], 3) * _SIGNS).T)
    return Diffeomorphism(_LPS @ matrix @ _LPS, displacement, grid, INVERSE_MM)


def _affine_part(matrix: NDArray) -> _Part:
    lps = _LPS @ matrix @ _LPS
    return _AFFINE, np.zeros(3), np.concatenate([lps[:3, :3].ravel(), lps[:3, 3]])


def _field_part(displacement: Volume, grid: Grid) -> _Part:
    geometry = np.concatenate([grid.shape, grid.origin * _SIGNS, grid.spacing, _LPS[:3, :3].ravel()])
    # A vector's components vary fastest, and then the first axis.
    vectors = np.empty((*grid.shape[::-1], 3), np.float32)
    map_threads(lambda n: np.multiply(displacement[n].T, _SIGNS[n], out=vectors[..., n]), range(3))
    return _FIELD, geometry, vectors.ravel()


def _write(path: Path, *parts: _Part) -> None:
    import h5py

    text = h5py.string_dtype("ascii")
    # Cluster file systems may refuse HDF5's lock, and times would make each file different.
    with h5py.File(path, "w", locking=False) as file:
        for number, (kind, fixed, parameters) in enumerate([(_COMPOSITE, None, None), *parts]):
            group = file.create_group(f"TransformGroup/{number}")
            group.create_dataset("TransformType", data=[kind], dtype=text, track_times=False)
            if number:
                group.create_dataset("TransformFixedParameters", data=fixed, dtype="f8", track_times=False)
                group.create_dataset("TransformParameters", data=parameters, dtype="f4", track_times=False)
