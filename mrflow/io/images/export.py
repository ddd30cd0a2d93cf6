"""Writing results as ``.nii.gz`` files on the input's own grid. The same values give the same bytes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from mrflow.io.images.header import FileGrid
from mrflow.io.images.nifti import header_bytes, header_like, to_stored
from mrflow.stages import Storage

_FRACTION_STEPS = 2**15
_GZIP_WINDOW = 16 + isal_zlib.MAX_WBITS
_CHUNK_BYTES = 1 << 20
_SHORT_START_BYTES = 16


def export_image(array: NDArray, grid: FileGrid, path: Path, *, storage: Storage) -> None:
    """Write a RAS array with the shape and transforms of the file that `grid` came from."""
    dtype, slope, convert = _STORAGE[storage]
    if convert is None and array.dtype not in (bool, dtype):
        lowest, highest = array.min(), array.max()
        if not 0 <= lowest <= highest <= np.iinfo(dtype).max:
            raise ValueError(f"Labels from {lowest} to {highest} do not fit the storage {storage!r}.")
    header = header_like(grid, dtype)
    header.set_slope_inter(slope, 0)
    start_of_file = header_bytes(header)
    voxels = to_stored(array, grid, dtype, convert).reshape(-1).view(np.uint8).data
    # One gzip member, because some viewers read only the first.
    packer = isal_zlib.compressobj(1, isal_zlib.DEFLATED, _GZIP_WINDOW)
    with path.open("wb") as file:
        # ISA-L's fast loop hashes its own memory address when it meets a stream's first byte, which
        # changes about one file in 500. A flushed start, too short for that loop, takes the byte first.
        file.write(packer.compress(start_of_file[:_SHORT_START_BYTES]))
        file.write(packer.flush(isal_zlib.Z_SYNC_FLUSH))
        file.write(packer.compress(start_of_file[_SHORT_START_BYTES:]))
        for start in range(0, len(voxels), _CHUNK_BYTES):
            file.write(packer.compress(voxels[start : start + _CHUNK_BYTES]))
        file.write(packer.flush())


def _rounder(dropped_bits: int) -> Callable[[NDArray], NDArray]:
    """Rounds away the last bits of a float32, which are noise that gzip cannot compress."""

    def round_plane(plane: NDArray) -> NDArray:
        bits = plane.astype(np.float32, copy=False).view(np.uint32)
        bits += np.uint32(1 << (dropped_bits - 1))
        bits &= np.uint32(2**32 - 2**dropped_bits)
        return bits.view(np.float32)

    return round_plane


def _to_steps(plane: NDArray) -> NDArray:
    plane *= _FRACTION_STEPS
    return np.rint(plane, out=plane).clip(0, _FRACTION_STEPS, out=plane)


_STORAGE: dict[str, tuple[Any, float, Callable[[NDArray], NDArray] | None]] = {
    "intensity": (np.float32, 1, _rounder(8)),
    # Within 0.05 %, a tenth of the best estimate's error. Runs of equal values then compress well.
    "field": (np.float32, 1, _rounder(13)),
    "fraction": (np.uint16, 1 / _FRACTION_STEPS, _to_steps),
    "map": (np.float32, 1, _rounder(8)),
    "labels": (np.uint8, 1, None),
    "labels16": (np.uint16, 1, None),
}
