"""Where a scan's results go. These names are a contract with labs' scripts."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from glob import escape
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mrflow.stages import SUFFIXES, Output, Stage, outputs_for, stages_for

FORMAT_VERSION = 1
"""The version of the output names and formats, recorded in each QC file."""
IMAGE_NAME = re.compile(r"(.+?)\.nii(\.gz)?", re.IGNORECASE)
LABEL = re.compile(r"[A-Za-z0-9+]+")
TARGET_PREFIXES = ("space-", "atlas-")
"""How the figures' names and the checksums' keys of a space or an atlas begin."""
_TARGET = re.compile(r"_(space|to|from|atlas)-([^_]+)(?:_res-([^_]+))?")
_EXTENSIONS = {"table": ".tsv", "transform": ".h5"}


@dataclass(frozen=True)
class Target:
    """An output space or an atlas, for which some stages run once more.

    Attributes
    ----------
    name, resolution
        The labels of its ``space-`` or ``atlas-`` entity, and of ``res-`` if it has one.
    checksum
        Of its files.
    files
        Where it lies, as its stages' interfaces take it.
    """

    per: Literal["space", "atlas"]
    name: str
    resolution: str | None = None
    checksum: str = ""
    files: Any = field(default=None, compare=False)

    @property
    def entities(self) -> str:
        """Its part of a file's name, such as ``space-MNI152NLin2009cAsym_res-2``."""
        return f"{self.per}-{self.name}" + (f"_res-{self.resolution}" if self.resolution else "")


class OutputFile(NamedTuple):
    """One file of a declared output."""

    path: Path
    stage: Stage
    output: Output
    tissue: str | None
    target: Target | None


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

    def files(self, stages: Iterable[Stage], target: Target | None = None) -> Iterator[OutputFile]:
        """The files that these stages write, for the scan itself or for a space or an atlas."""
        # Masks and labels have suffixes of their own, so a second contrast's need an entity to stand apart.
        other = "" if self.contrast == "T1w" else self.contrast
        braces = {
            "suffix": self.contrast,
            "other": other,
            "native": other and f"space-{other}_",
            "desc": other and f"desc-{other}_",
        } | ({"target": target.entities, "name": target.name} if target else {})
        folder = self.folder
        for stage in stages:
            for output in outputs_for(stage, self.contrast):
                for tissue in output.tissues or (None,):
                    ending = output.name.format(tissue=tissue, **braces)
                    path = folder / f"{self._source}_{ending}{_EXTENSIONS.get(output.storage, '.nii.gz')}"
                    yield OutputFile(path, stage, output, tissue, target)

    @property
    def images(self) -> dict[str, Path]:
        """The images that this contrast can have on its own grid: ``preproc``, ``mask``, ``GM`` and so on."""
        files = self.files(stages_for(self.contrast))
        return {file.output.kind(file.tissue): file.path for file in files if file.output.grid}

    def existing_files(self) -> list[Path]:
        """The scan's declared outputs that are in the folder, whatever the settings that made them."""
        paths = [file.path for file in self.files(stages_for(self.contrast))]
        names = [path.name for path in self.folder.glob(f"{escape(self._source)}_*")]
        for entities in {found for name in names for found in _TARGET.findall(name)}:
            per, name, resolution = entities
            if name not in SUFFIXES:
                target = Target("atlas" if per == "atlas" else "space", name, resolution)
                paths += [file.path for file in self.files(stages_for(self.contrast, target.per), target)]
        return [path for path in dict.fromkeys(paths) if path.name in names]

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
    """The JSON file beside an image, a table or a transform."""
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
