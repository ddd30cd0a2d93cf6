"""Reading and writing the model of the anatomy that ships with mrflow."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.anatomy.model import CERTAIN, AnatomyModel, Priors
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.types import Volume
from mrflow.errors import SetupError

MODEL_FILE = Path(__file__).parents[2] / "data" / "anatomy.npz"


@lru_cache(1)
def _archive(path: Path, _changed_ns: int) -> Mapping[str, NDArray]:
    # In memory, since forked processes would share one position in an open file.
    return np.load(BytesIO(path.read_bytes()))


def _read(path: Path, key: str) -> NDArray:
    try:
        return _archive(path, path.stat().st_mtime_ns)[key]
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error) as error:
        raise SetupError(
            f"The model of the anatomy, {path}, cannot be read. Install mrflow again."
        ) from error


class _StoredArrays(Mapping[str, NDArray]):
    """The arrays of one part of the model, each unpacked when it is first used."""

    def __init__(self, path: Path, part: str) -> None:
        self._path, self._part = path, part
        self._maps: dict[str, NDArray | None] = dict.fromkeys(_read(path, f"{part}-names").tolist())

    def __getitem__(self, name: str) -> NDArray:
        found = self._maps[name]
        if found is None:
            found = self._maps[name] = _read(self._path, f"{self._part}.{name}")
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._maps)

    def __len__(self) -> int:
        return len(self._maps)


def read_model(path: Path, template: Callable[[Grid], Volume]) -> AnatomyModel:
    """The model of the anatomy. Its maps are read when they are first used.

    Parameters
    ----------
    path
        A file that ``training/fit_anatomy.py`` wrote.
    template
        Gives the T1w template on a grid.

    Returns
    -------
    AnatomyModel
    """
    head, deep = (
        Priors(Grid.from_rows(_read(path, f"{part}-grid")), _StoredArrays(path, part))
        for part in ("head", "deep")
    )
    return AnatomyModel(head, deep, _StoredArrays(path, "weights"), template)


def save_model(path: Path, weights: Mapping[str, Volume], **parts: tuple[Grid, Mapping[str, Volume]]) -> None:
    """Write the network's weights and the ``head`` and ``deep`` priors, each a grid and symmetric maps."""
    arrays: dict[str, NDArray] = {"weights-names": np.array(list(weights))}
    arrays |= {f"weights.{name}": values for name, values in weights.items()}
    for part, (grid, maps) in parts.items():
        arrays[f"{part}-grid"] = np.array([grid.origin, grid.spacing, grid.shape], float)
        arrays[f"{part}-names"] = np.array(list(maps))
        for name, values in maps.items():
            half = values[: (len(values) + 1) // 2]
            arrays[f"{part}.{name}"] = np.rint(np.clip(half, 0, 1) * CERTAIN).astype(np.uint8)
    # numpy's own writer would stamp the time, and equal models should be equal files.
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            entry = ZipInfo(f"{name}.npy")
            entry.compress_type = ZIP_DEFLATED
            with archive.open(entry, "w") as file:
                np.lib.format.write_array(file, array)
