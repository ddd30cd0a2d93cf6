"""Which files make up an image, and what a file is that mrflow does not read. Nothing heavy is imported."""

import os
import re
from pathlib import Path

_PAIR = re.compile(r"(.+)\.(hdr|img)(\.gz)?", re.IGNORECASE)
_SLICER = "Convert it to NIfTI with 3D Slicer or Convert3D (`c3d in out.nii.gz`)"
_DCM2NIIX = "Convert its folder to NIfTI with dcm2niix"
# What a file is, with the remedy; then patterns for its first bytes and for its name.
_FOREIGN: tuple[tuple[str, str, bytes | None, str | None], ...] = (
    ("a Git LFS pointer", "Fetch it with `git lfs pull`", rb"version https://git-lfs", None),
    ("a git-annex pointer", "Fetch it with `datalad get`", rb"/annex/objects/", None),
    ("a DICOM file", _DCM2NIIX, rb".{128}DICM", r"\.(dcm|ima)"),
    ("a Philips PAR/REC file", _DCM2NIIX, rb"# === DATA DESCRIPTION", r"\.(par|rec)"),
    ("an NRRD file", _SLICER, rb"NRRD", r"\.(nrrd|nhdr)"),
    ("a MetaImage file", _SLICER, rb"ObjectType|NDims", r"\.(mha|mhd)"),
    ("a MINC file", "Convert it to NIfTI with mnc2nii", rb"CDF[\x01\x02]", r"\.mnc"),
    ("an AFNI dataset", "Convert it with 3dAFNItoNIFTI", rb"\s*type\s*= \w+-attribute", r"\.(head|brik)"),
    ("an MRtrix image", "Convert it to NIfTI with mrconvert", rb"mrtrix image", r"\.(mif|mih)"),
    ("a Bruker image", "Convert its study to NIfTI with BrkRaw", None, r"^2dseq"),
    ("a BrainVoyager file", "Export it from there as NIfTI", None, r"\.(vmr|v16)"),
    ("a picture", "Give the 3-D scan", rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", None),
    ("an archive", "Unpack it", rb"PK\x03\x04|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar", None),
)


def is_image_path(text: str) -> bool:
    """Whether an option's value is an image's path, and not a name as in TemplateFlow."""
    return "/" in text or text.lower().endswith((".nii", ".gz", ".mgz", ".mgh", ".img", ".hdr"))


def image_files(path: Path) -> tuple[Path, ...]:
    """The files that an image is read from.

    That is the file itself; or, given either half of a pair, the header, the voxels, and the ``.mat`` file
    in which SPM keeps an Analyze image's position, if there is one.
    """
    if not (found := _PAIR.fullmatch(path.name)):
        return (path,)

    def beside(extension: str) -> Path:
        if extension == found[2].lower():
            return path
        names = (f"{found[1]}.{e}{gz}" for e in (extension, extension.upper()) for gz in ("", ".gz"))
        return next(
            filter(os.path.lexists, map(path.with_name, names)), path.with_name(f"{found[1]}.{extension}")
        )

    header, voxels, position = map(beside, ("hdr", "img", "mat"))
    if not os.path.lexists(header):
        return (path,)
    return (header, voxels, position) if os.path.lexists(position) else (header, voxels)


def explain_foreign(path: Path, start: bytes) -> str:
    """A sentence on what a file is, from its first bytes or else its name, and how to convert it."""
    name = path.name.lower().removesuffix(".gz")
    kinds = [kind for kind in _FOREIGN if kind[2] and re.match(kind[2], start, re.DOTALL)]
    kinds += [kind for kind in _FOREIGN if kind[3] and re.search(f"{kind[3]}$", name)]
    if kinds:
        return f"{path} is {kinds[0][0]}, not a NIfTI image. {kinds[0][1]}."
    if name.endswith(".img"):
        return f"{path} has no .hdr file beside it. Copy both files of the pair."
    return f"{path} is not a NIfTI image, nor MGH or Analyze, or is cut short. Copy or convert it again."
