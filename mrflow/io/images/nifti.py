"""The one way to read a scan, and to write an image on its grid.

Any NIfTI, MGH or Analyze file is conformed as it is read: its axes are swapped and flipped to run right,
anterior and superior, and never resampled. `Scan.conformed` gives a grid that stores the array in that very
order, and files on it are mapped into memory instead of being read.
"""

import math
import mmap
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nb
import numpy as np
from nibabel.orientations import apply_orientation, axcodes2ornt, ornt2axcodes, ornt_transform
from numpy.typing import NDArray

from mrflow.algorithms.numerics.kernel import run_slabs
from mrflow.algorithms.types import Mask, Spacing, Volume
from mrflow.errors import InputError, MrflowWarning
from mrflow.io.images.formats import image_files
from mrflow.io.images.header import FileGrid, open_image, read_grid, read_header, round_spacing, volume_shape
from mrflow.io.images.intensity import clean_intensities
from mrflow.io.images.legacy import UNPLACED

_RAS = np.array([[0, 1], [1, 1], [2, 1]])
# NIfTI's first axis varies fastest, so a file with these axes holds a C-contiguous RAS array.
_CONFORMED = _RAS[::-1]
_REVERSE_AXES = np.eye(4)[[2, 1, 0, 3]]
_GEOMETRY = (
    *("dim", "dim_info", "pixdim", "xyzt_units", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
_HOLE_BYTES = 1 << 16
_CHUNK_BYTES = 1 << 20
SCANNER_CODE = 1


@dataclass(frozen=True)
class Scan:
    """An image as algorithms see it: float32, C-contiguous, axes running right, anterior and superior."""

    data: Volume
    grid: FileGrid

    @property
    def spacing(self) -> Spacing:
        """The voxel size in mm."""
        return self.grid.spacing

    def conformed(self) -> "Scan":
        """The same image, with a `save_like` that writes files which cost next to nothing to load."""
        header = nb.Nifti1Header()
        header.set_data_shape(self.grid.shape[::-1])
        code = "scanner" if space_code(self.grid) == SCANNER_CODE else "aligned"
        header.set_sform(self.grid.affine @ _REVERSE_AXES, code=code)
        header.set_zooms(self.spacing[::-1])
        header.set_xyzt_units("mm")
        header["intent_name"] = _mark(header)
        header["aux_file"] = _first_storage(self.grid)
        return Scan(self.data, replace(self.grid, header=header, orientation=_CONFORMED))

    def check_grid(self, path: str | Path, role: str) -> None:
        """Refuse a file, such as a mask, whose voxels are not this scan's. Their order may differ."""
        mapped = _map(Path(path))
        grid = mapped[1] if mapped else read_grid(Path(path))
        if not grid.matches(self.grid):
            theirs, ours = grid.describe(), self.grid.describe()
            difference = "lies elsewhere in space" if theirs == ours else f"has {theirs}, and the scan {ours}"
            raise InputError(f"The {role} {path} is not on the scan's grid: it {difference}. Resample it.")

    def read_mask(self, path: str | Path, role: str) -> Mask:
        """`load_mask` of a file on this scan's grid.

        If either came without a position, as from Analyze, their voxels are paired in the order stored.
        """
        path, storage = Path(path), _first_storage(self.grid)
        if storage.endswith("?") or read_header(path)["descrip"].item() == UNPLACED:
            grid = read_grid(path)
            # Undo the turn that the mask's header asks for, and make the scan's instead.
            steps = ornt_transform(_RAS, grid.orientation), axcodes2ornt(storage[:3])
            sizes = np.stack([grid.shape, grid.spacing], axis=1)
            for step in steps:
                sizes = sizes[np.argsort(step[:, 0])]
            ours = np.stack([self.grid.shape, self.spacing], axis=1)
            if not grid.matches(self.grid) and np.allclose(sizes, ours, rtol=1e-3, atol=0):
                warnings.warn(
                    f"The {role} {path.name} or its scan does not record its position, so their voxels were "
                    "paired in the order stored. Check the outline in the report.",
                    MrflowWarning,
                    stacklevel=2,
                )
                return np.ascontiguousarray(reduce(apply_orientation, steps, load_mask(path)))
            if grid.matches(self.grid) and "".join(ornt2axcodes(grid.orientation)) != storage[:3]:
                warnings.warn(
                    f"The {role} {path.name} is stored in another order than its scan, and one of them does "
                    "not record its position, so it may be mirrored. Check the outline in the report.",
                    MrflowWarning,
                    stacklevel=2,
                )
        self.check_grid(path, role)
        return load_mask(path)

    def save_like(self, array: NDArray, folder: str | Path, name: str) -> str:
        """Write an array of this scan's shape as ``folder/name.nii`` on the file's own grid."""
        dtype = np.uint8 if array.dtype in (np.bool_, np.uint8) else np.float32
        stored = to_stored(array.view(np.uint8) if array.dtype == bool else array, self.grid, dtype)
        header = header_like(self.grid, dtype)
        if _is_conformed(self.grid.header):
            header["intent_name"], header["aux_file"] = _mark(header), self.grid.header["aux_file"]
        path = Path(folder) / f"{name}.nii"
        # Overwriting in place would pull the pages from under an array that maps the old file.
        path.unlink(missing_ok=True)
        with path.open("wb") as file:
            file.write(header_bytes(header))
            _write_sparsely(file, stored)
        return str(path)


def _write_sparsely(file: BinaryIO, array: NDArray) -> None:
    """Leave holes for runs of zeros, which make up most of a tissue map and then cost no memory or time."""
    data = array.reshape(-1).view(np.uint8)
    whole = len(data) - len(data) % _HOLE_BYTES
    filled = np.append(data[:whole].view(np.uint64).reshape(-1, _HOLE_BYTES // 8).max(1) > 0, True)
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False)) * _HOLE_BYTES
    offset = file.tell()
    for start, stop in edges.reshape(-1, 2).tolist():
        file.seek(offset + start)
        file.write(data[start:stop].data)
    file.truncate(offset + len(data))


def load(path: str | Path) -> Scan:
    """Read NIfTI, MGH or Analyze as a magnitude image, with a `MrflowWarning` for what had to be mended."""
    path = Path(path)
    if mapped := _map(path):
        return Scan(mapped[0].astype(np.float32, copy=False), mapped[1])
    scan = read_scan(path)
    clean_intensities(scan.data, path.name)
    return scan


def load_mask(path: str | Path) -> Mask:
    """Read a mask, in the axis order that `load` gives. One that is not binary is made so, with a warning."""
    path = Path(path)
    if mapped := _map(path):
        return mapped[0] > (0 if mapped[0].dtype == np.uint8 else 0.5)
    data = read_scan(path).data
    inside = data[data > 0]
    if not inside.size or inside.min() == inside.max():
        return data > 0
    # Interpolated masks and probabilities gather at their maximum; labels and stripped images do not.
    top = inside.max()
    is_soft = top < 1.5 or (top > 50 and np.median(inside) > 0.9 * top)
    rule = "over half its maximum" if is_soft else "above 0"
    warnings.warn(
        f"The mask {path.name} is not binary; voxels {rule} were taken.", MrflowWarning, stacklevel=2
    )
    return data > (top / 2 if is_soft else 0)


def load_voxels(path: str | Path) -> NDArray:
    """A file's values in RAS order, unmended; a conformed file keeps its type."""
    mapped = _map(Path(path))
    return mapped[0] if mapped else read_scan(Path(path)).data


def to_stored(
    array: NDArray, grid: FileGrid, dtype: Any, convert: Callable[[NDArray], NDArray] | None = None
) -> NDArray:
    """A RAS array with its bytes in the order of the grid's file, after `convert` on each plane."""
    if array.shape != grid.shape:
        raise ValueError(f"An array of shape {array.shape} is not on a grid of shape {grid.shape}.")
    view = apply_orientation(array, ornt_transform(_RAS, grid.orientation)).T
    if convert is None and view.flags.c_contiguous:
        return view.astype(dtype, copy=False)
    return _rearrange(view, dtype, convert)


def space_code(grid: FileGrid) -> int:
    """NIfTI's code for the space that a file's coordinates are in: the sform's, or else the qform's."""
    return int(grid.header["sform_code"]) or int(grid.header["qform_code"])


def header_like(grid: FileGrid, dtype: Any) -> Any:
    """A header with a file's shape and transforms, and none of its text, which may name a person."""
    header = type(grid.header)()
    for key in _GEOMETRY:
        header[key] = grid.header[key]
    header.set_data_shape(grid.stored_shape)
    header.set_data_dtype(dtype)
    header.set_data_offset(header.single_vox_offset)
    header.set_slope_inter(1, 0)
    return header


def header_bytes(header: Any) -> bytes:
    """What a file holds before its voxels."""
    return header.binaryblock.ljust(header.get_data_offset(), b"\0")


def _mark(header: Any) -> bytes:
    # It depends on the geometry, so that it lapses if another tool keeps the text but reorients the file.
    return b"mrflow%08x" % zlib.crc32(header.get_sform().tobytes())


def _first_storage(grid: FileGrid) -> str:
    """The axes of the file that a scan first came from, such as ``LAS``, and ``?`` if they are a guess."""
    if _is_conformed(grid.header) and (codes := grid.header["aux_file"].item()):
        return codes.decode()
    return "".join(ornt2axcodes(grid.orientation)) + "?" * (grid.header["descrip"].item() == UNPLACED)


def _is_conformed(header: Any) -> bool:
    return header["intent_name"].item() == _mark(header)


def _map(path: Path) -> tuple[NDArray, FileGrid] | None:
    header = read_header(path)
    dtype, shape, offset = header.get_data_dtype(), volume_shape(header)[::-1], header.get_data_offset()
    is_plain = dtype in (np.float32, np.uint8) and header.get_slope_inter() == (1, 0)
    size = offset + math.prod(shape) * dtype.itemsize
    if not (_is_conformed(header) and is_plain and path.stat().st_size == size):
        return None
    with path.open("rb") as file:
        # Copy-on-write makes the array writable; numba would compile a read-only one separately.
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    spacing = round_spacing(header.get_zooms()[::-1])
    grid = FileGrid(header, _CONFORMED, shape, spacing, header.get_sform() @ _REVERSE_AXES)
    return np.frombuffer(pages, dtype, offset=offset).reshape(shape), grid


def read_scan(path: Path) -> Scan:
    """A file's values as float32 in RAS order, unmended."""
    grid = read_grid(path)
    stored = np.empty(grid.stored_shape[::-1], grid.header.get_data_dtype())
    buffer = stored.reshape(-1).view(np.uint8).data
    with open_image(image_files(path)[:2][-1]) as file:
        file.seek(grid.header.get_data_offset())
        for start in range(0, len(buffer), _CHUNK_BYTES):
            chunk = buffer[start : start + _CHUNK_BYTES]
            if file.readinto(chunk) < len(chunk):
                raise EOFError
        # gzip checks its checksum on reaching the end.
        file.read(_CHUNK_BYTES)
    slope, intercept = grid.header.get_slope_inter()

    def scale(plane: NDArray) -> NDArray:
        if slope is not None and (slope, intercept) != (1, 0):
            plane = plane * np.float64(slope) + intercept
        return np.abs(plane) if plane.dtype.kind == "c" else plane

    try:
        return Scan(_rearrange(apply_orientation(stored.T, grid.orientation), np.float32, scale), grid)
    except FloatingPointError as error:
        raise InputError(f"{path} has values too large for single precision. Rescale it.") from error


def _rearrange(view: NDArray, dtype: Any, convert: Callable[[NDArray], NDArray] | None) -> NDArray:
    """A C-contiguous copy, made plane by plane so that each transposition stays in the CPU's cache."""
    out = np.empty(view.shape, dtype)
    axis = 1 if np.abs(view.strides).argmin() == 0 else 0
    source, target = np.moveaxis(view, axis, 0), np.moveaxis(out, axis, 0)

    def copy_planes(start: int, stop: int) -> None:
        with np.errstate(over="raise", invalid="ignore"):
            for n in range(start, stop):
                plane = source[n].copy(order="K")
                target[n] = convert(plane) if convert else plane

    run_slabs(copy_planes, len(source))
    return out
