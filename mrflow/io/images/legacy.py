"""The NIfTI header that says what an MGH or Analyze header says, so that all are read alike."""

from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype
from numpy.typing import NDArray

from mrflow.errors import InputError

UNPLACED = b"no position"
"""The `descrip` of a header whose file does not say where it lies, or which side is left."""
_NIFTI1_LONGEST = 32_767


def is_mgh(path: Path, start: bytes) -> bool:
    """Whether a file has the name and the first bytes of FreeSurfer's format."""
    named = path.name.lower().endswith((".mgz", ".mgh", ".mgh.gz"))
    return named and start.startswith(b"\0\0\0\1") and len(start) >= DATA_OFFSET


def is_analyze(start: bytes) -> bool:
    """Whether a header that lacks NIfTI's mark begins with Analyze's length, in either byte order."""
    size = nb.AnalyzeHeader.sizeof_hdr
    return len(start) >= size and start[:4] in (size.to_bytes(4, "little"), size.to_bytes(4, "big"))


def from_mgh(start: bytes) -> Any:
    """The header of an MGH file that begins so."""
    mgh = MGHHeader(start[: header_dtype.itemsize], check=False)
    header = _nifti(mgh, mgh.get_affine(), ">")
    header.set_data_offset(DATA_OFFSET)
    if not np.frombuffer(start, header_dtype, 1)["goodRASFlag"][0]:
        header["descrip"] = UNPLACED
    return header


def from_analyze(start: bytes, position_file: Path | None) -> Any:
    """The header of an Analyze pair, with SPM's scale, origin and ``.mat`` file, as nibabel takes them."""
    analyze = nb.Spm2AnalyzeHeader(start[: nb.AnalyzeHeader.sizeof_hdr], check=False)
    analyze["pixdim"] = np.abs(analyze["pixdim"])
    affine = _read_position(position_file) if position_file else analyze.get_best_affine()
    header = _nifti(analyze, affine, analyze.endianness)
    header.set_data_offset(max(0, analyze.get_data_offset()))
    header.set_slope_inter(*analyze.get_slope_inter())
    header["descrip"] = UNPLACED
    return header


def _nifti(source: Any, affine: NDArray, endianness: str) -> Any:
    shape = source.get_data_shape()
    header = (nb.Nifti1Header if max(shape) <= _NIFTI1_LONGEST else nb.Nifti2Header)(endianness=endianness)
    header.set_data_shape(shape)
    header.set_data_dtype(source.get_data_dtype())
    header.set_xyzt_units("mm")
    header.set_sform(affine, code="scanner")
    header["pixdim"][1:4] = nb.affines.voxel_sizes(affine)
    return header


def _read_position(path: Path) -> NDArray:
    from scipy.io import loadmat

    try:
        content = loadmat(path, variable_names=("mat", "M"))
        # SPM99 wrote only M, which leaves out the flip from left to right.
        matrix = content["mat"] if "mat" in content else np.diag([-1, 1, 1, 1]) @ content["M"]
        # MATLAB counts voxels from 1.
        return np.atleast_3d(matrix)[..., 0].reshape(4, 4) @ nb.affines.from_matvec(np.eye(3), np.ones(3))
    except Exception as error:  # SciPy raises errors of many kinds for a damaged file.
        raise InputError(f"{path} does not hold SPM's position of the image. Move it elsewhere.") from error
