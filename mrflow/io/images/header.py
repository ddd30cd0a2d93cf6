"""What a header says about an image, checked before any voxel is read."""

import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from isal import igzip, isal_zlib
from nibabel.orientations import inv_ornt_aff, io_orientation
from numpy.typing import NDArray

from mrflow.algorithms.types import Spacing
from mrflow.errors import InputError, MrflowWarning
from mrflow.io.images import legacy
from mrflow.io.images.formats import explain_foreign, image_files
from mrflow.io.wording import explain_unreadable

MAX_VOXELS = 1_500_000_000
"""A 256 mm cube at 0.25 mm has 1.07 billion."""
MAX_LENGTH = 32_767
FIELD_OF_VIEW_MM = (20.0, 2000.0)
"""What the longest side of a scan can measure."""
_MAX_OFFSET = 2**31
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_HEADERS = ((nb.Nifti1Header, 344, b"1"), (nb.Nifti2Header, 4, b"2"))


@dataclass(frozen=True)
class FileGrid:
    """A file's voxel grid, and how it turns into one whose axes run right, anterior and superior (RAS).

    Attributes
    ----------
    header
        The file's own header, or for MGH and Analyze a NIfTI header that says the same.
    orientation
        For each stored axis, the RAS axis that it follows and its direction, as nibabel gives them.
    shape, spacing, affine
        The RAS grid, in mm.
    """

    header: Any
    orientation: NDArray
    shape: tuple[int, ...]
    spacing: Spacing
    affine: NDArray[np.float64]

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The lengths of the file's three axes."""
        return tuple(self.shape[int(axis)] for axis in self.orientation[:, 0])

    def describe(self) -> str:
        """The shape and the voxel size, in words."""
        return "{} x {} x {} voxels of {:.3g} x {:.3g} x {:.3g} mm".format(*self.shape, *self.spacing)

    def matches(self, other: "FileGrid") -> bool:
        """Whether both have the same voxels in the same places, whatever order they store them in."""
        corners = np.array([[0, 0, 0], *np.diag(self.shape)])
        apart = nb.affines.apply_affine(self.affine, corners) - nb.affines.apply_affine(other.affine, corners)
        return self.shape == other.shape and bool(np.abs(apart).max() < 0.1 * min(self.spacing))


@contextmanager
def open_image(path: Path) -> Iterator[Any]:
    """Open a file for reading, through gzip if its first bytes say so, whatever its name."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe, not a file.")
        with path.open("rb") as file:
            compressed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            if compressed:
                with igzip.IGzipFile(fileobj=file, mode="rb") as stream:
                    yield stream
            else:
                yield file
    except EOFError as error:
        raise InputError(f"{path} is truncated: it ends too early. Copy or convert it again.") from error
    except (igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:  # type: ignore[misc]
        raise InputError(f"{path} is damaged: it does not decompress. Copy or convert it again.") from error
    except OSError as error:
        raise InputError(explain_unreadable(path, error)) from error


def read_header(path: Path) -> Any:
    """The header, as NIfTI's, of an image that holds one volume within the limits."""
    header_file, *others = image_files(path)
    with open_image(header_file) as file:
        start = file.read(nb.Nifti2Header.sizeof_hdr)
    if not start:
        raise InputError(f"{header_file} is empty. Copy or convert it again.")
    try:
        with np.errstate(all="ignore"):
            header = _parse(header_file, start, others)
        header.get_data_dtype(), header.get_data_shape(), header.get_slope_inter()
    except (KeyError, ValueError, OverflowError, nb.spatialimages.HeaderDataError) as error:
        raise InputError(f"{header_file} has a damaged header ({error}). Convert it again.") from error
    shape = volume_shape(header)
    size = " x ".join(map(str, shape))
    volumes = math.prod(int(n) for n in header.get_data_shape()[3:])
    if min(*shape, volumes) < 1:
        raise InputError(f"{path} has a damaged header, with an axis of no length. Convert it again.")
    if header.get_data_offset() > _MAX_OFFSET:
        raise InputError(f"{path} has a damaged header, which misplaces the voxels. Convert it again.")
    if math.prod(shape) > MAX_VOXELS or max(shape) > MAX_LENGTH:
        raise InputError(
            f"{path} is too large: its header claims {size} voxels, and the limit is {MAX_VOXELS:,} voxels "
            f"with {MAX_LENGTH:,} on an axis. Check the header, or resample the image."
        )
    if volumes > 1:
        raise InputError(
            f"{path} is a 4-D series of {volumes} volumes, not one 3-D image. Pick one, or average them."
        )
    if header.get_data_dtype().kind not in "iufc":
        raise InputError(f"{path} holds colours or bits, not intensities. Convert it again, in grey levels.")
    return header


def volume_shape(header: Any) -> tuple[int, ...]:
    """The lengths of the first three axes."""
    return (*(int(n) for n in header.get_data_shape()), 1, 1)[:3]


def read_grid(path: Path) -> FileGrid:
    """A file's grid. A doubtful geometry gives a warning."""
    header = read_header(path)
    stored_shape = volume_shape(header)
    affine = _choose_affine(path, header)
    affine[:3] *= _mm_per_unit(path, header, max(nb.affines.voxel_sizes(affine) * stored_shape))
    orientation = io_orientation(affine)
    affine = affine @ inv_ornt_aff(orientation, stored_shape)
    spacing = nb.affines.voxel_sizes(affine)
    squareness = abs(np.linalg.det(affine[:3, :3])) / spacing.prod()
    if squareness < 0.999:
        _warn(f"{path.name} has a sheared grid: volumes allow for it, but distances are approximate.")
        spacing[spacing.argmax()] *= squareness
    shape = tuple(stored_shape[axis] for axis in np.argsort(orientation[:, 0]))
    return FileGrid(header, orientation, shape, round_spacing(spacing), affine)


def round_spacing(spacing: Any) -> Spacing:
    """Drop the digits that only depend on how a header stored the voxel size."""
    return tuple(float(f"{size:.6g}") for size in spacing)


def _parse(path: Path, start: bytes, others: list[Path]) -> Any:
    """`others` are the further files of a pair."""
    for kind, position, version in _HEADERS:
        magic = (b"ni" if others else b"n+") + version
        if start[position : position + 3] == magic and len(start) >= kind.sizeof_hdr:
            header = kind(start[: kind.sizeof_hdr], check=False)
            # Some writers leave the offset at 0, which in one file NIfTI reads as the end of the header.
            header.set_data_offset(max(header.get_data_offset(), 0 if others else kind.single_vox_offset))
            return header
    if others and legacy.is_analyze(start):
        if start[344:347] == b"n+1":
            raise InputError(
                f"{path} is marked as a whole NIfTI file. Rename it to .nii, or convert it again."
            )
        return legacy.from_analyze(start, others[1] if others[1:] else None)
    if legacy.is_mgh(path, start):
        return legacy.from_mgh(start)
    raise InputError(explain_foreign(path, start))


def _choose_affine(path: Path, header: Any) -> NDArray[np.float64]:
    if header["descrip"].item() == legacy.UNPLACED:
        _warn(
            f"{path.name} does not record its orientation, as Analyze files never do, so left and right are "
            "unknown and may be swapped. Prefer a NIfTI file converted from the DICOM."
        )
    sform = header.get_sform() if header["sform_code"] else None
    qform = _qform(header) if header["qform_code"] else None
    if sform is None and qform is None and _is_usable(guess := header.get_base_affine()):
        _warn(f"{path.name} has neither an sform nor a qform, so its orientation and sides are a guess.")
        return guess
    if sform is not None and _is_usable(sform):
        if qform is not None and _is_usable(qform):
            tolerance = np.array([0.01, 0.01, 0.01, 0.5]) * nb.affines.voxel_sizes(sform).max()
            if (np.abs(sform - qform) > tolerance).any():
                _warn(f"The sform and the qform of {path.name} disagree; the sform was used.")
        elif not np.allclose(nb.affines.voxel_sizes(sform), np.abs(header["pixdim"][1:4]), 0.01, 0):
            _warn(f"The sform and the voxel sizes of {path.name} disagree; the sform was used.")
        return sform
    if qform is not None and _is_usable(qform):
        if sform is not None:
            _warn(f"The sform of {path.name} is not valid; the qform was used.")
            header["sform_code"] = 0
        return qform
    raise InputError(f"{path} has no valid voxel size or orientation in its header. Convert it again.")


def _qform(header: Any) -> NDArray[np.float64]:
    header = header.copy()
    header["pixdim"][:4] = [-1 if header["pixdim"][0] < 0 else 1, *np.abs(header["pixdim"][1:4])]
    try:
        return header.get_qform()
    except ValueError:
        return np.full((4, 4), np.nan)


def _is_usable(affine: NDArray) -> bool:
    if not np.isfinite(affine).all():
        return False
    return bool(abs(np.linalg.det(affine[:3, :3])) > 0.1 * nb.affines.voxel_sizes(affine).prod())


def _mm_per_unit(path: Path, header: Any, longest_side: float) -> float:
    factor = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    low, high = FIELD_OF_VIEW_MM
    if low <= longest_side <= high and not low <= longest_side * factor <= high:
        _warn(f"The spatial unit in the header of {path.name} cannot be right; millimetres were assumed.")
        return 1.0
    return factor


def _warn(sentence: str) -> None:
    warnings.warn(sentence, MrflowWarning, stacklevel=3)
