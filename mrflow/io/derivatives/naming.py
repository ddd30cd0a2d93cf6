"""Where a scan's results go. These names are a contract with labs' scripts."""

import re
from dataclasses import dataclass
from glob import escape
from pathlib import Path

FORMAT_VERSION = 1
"""The version of the output names and formats, recorded in each QC file."""
IMAGE_NAME = re.compile(r"(.+?)\.nii(\.gz)?", re.IGNORECASE)
LABEL = re.compile(r"[A-Za-z0-9+]+")
# As in algorithms.types, which --help must not import.
FRACTIONS = ("GM", "WM", "CSF")


@dataclass(frozen=True)
class ScanOutputs:
    """The paths of one scan's results.

    Attributes
    ----------
    root
        The output folder.
    name
        The scan's BIDS name without its extension, such as ``sub-01_ses-a_run-1_T1w``.
    """

    root: Path
    name: str

    @classmethod
    def from_qc_file(cls, root: Path, qc_file: Path) -> "ScanOutputs":
        """The scan that a QC file belongs to."""
        source, _, suffix = qc_file.stem.rpartition("_desc-qc_")
        return cls(root, f"{source}_{suffix}")

    @property
    def subject(self) -> str:
        """The subject's label, without ``sub-``."""
        return self.name.split("_")[0].removeprefix("sub-")

    @property
    def contrast(self) -> str:
        """The BIDS suffix."""
        return self.name.rpartition("_")[2]

    @property
    def folder(self) -> Path:
        """The ``anat`` folder."""
        sessions = [entity for entity in self.name.split("_") if entity.startswith("ses-")]
        return self.root.joinpath(f"sub-{self.subject}", *sessions[:1], "anat")

    @property
    def qc_file(self) -> Path:
        """The QC file. It is written last, and vouches for the others."""
        return self.folder / f"{self._source}_desc-qc_{self.contrast}.json"

    @property
    def images(self) -> dict[str, Path]:
        """``preproc``, ``field`` and ``mask``; but for FLAIR, also ``dseg``, ``GM``, ``WM`` and ``CSF``."""
        space = "" if self.contrast == "T1w" else f"space-{self.contrast}_"
        endings = {
            "preproc": f"desc-preproc_{self.contrast}",
            "field": f"desc-biasfield_{self.contrast}",
            "mask": f"{space}desc-brain_mask",
        }
        if self.contrast != "FLAIR":
            endings["dseg"] = f"{space}dseg"
            endings |= {tissue: f"{space}label-{tissue}_probseg" for tissue in FRACTIONS}
        folder = self.folder
        return {kind: folder / f"{self._source}_{ending}.nii.gz" for kind, ending in endings.items()}

    def figure(self, file_name: str) -> Path:
        """Where the figure that the workflow called `file_name` is kept."""
        return self.root / f"sub-{self.subject}" / "figures" / f"{self.name}_{file_name}"

    def figures(self) -> dict[str, Path]:
        """The figures that exist, by the names that the workflow gave them."""
        paths = sorted(self.figure("").parent.glob(f"{escape(self.name)}_*"))
        return {path.name.removeprefix(f"{self.name}_"): path for path in paths}

    @property
    def report(self) -> Path:
        """The subject's report."""
        return report_path(self.root, self.subject)

    @property
    def crash_file(self) -> Path:
        """The traceback of a failure."""
        return self.root / "logs" / f"{self.name}_crash.txt"

    @property
    def ledger_file(self) -> Path:
        """The sizes and times by which a later run knows, without reading them, that no file has changed."""
        return self.root / "logs" / "state" / f"{self.name}.json"

    @property
    def lock_file(self) -> Path:
        """Locked while any of the subject's results are replaced."""
        return self.root / "logs" / "state" / f"sub-{self.subject}.lock"

    @property
    def _source(self) -> str:
        return self.name.rpartition("_")[0]


def report_path(root: Path, subject: str) -> Path:
    """A subject's report."""
    return root / f"sub-{subject}.html"


def sidecar_path(image: Path) -> Path:
    """The JSON file beside a NIfTI file."""
    return image.with_name(f"{image_stem(image)}.json")


def image_stem(image: Path) -> str:
    """A file's name without ``.nii`` or ``.nii.gz``."""
    found = IMAGE_NAME.fullmatch(image.name)
    return found[1] if found else image.stem


def find_results(root: Path, subject: str = "*", contrast: str = "*") -> list[ScanOutputs]:
    """The scans that have a QC file under `root`, by name."""
    patterns = (f"sub-{subject}/{level}anat/sub-*_desc-qc_{contrast}.json" for level in ("", "ses-*/"))
    scans = (ScanOutputs.from_qc_file(root, path) for pattern in patterns for path in root.glob(pattern))
    return sorted(scans, key=lambda scan: scan.name)
