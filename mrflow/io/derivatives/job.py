"""One scan to process: what goes in, and where its results go."""

from dataclasses import dataclass
from pathlib import Path

from mrflow.io.derivatives.naming import ScanOutputs, Target, sidecar_path


@dataclass(frozen=True)
class Job:
    """A scan, with the other files that belong to it.

    Attributes
    ----------
    mask, lesion
        A brain mask and a lesion mask that were supplied.
    inversion
        The second inversion of an MP2RAGE scan.
    source_uri, mask_uri, lesion_uri, inversion_uri
        The files' BIDS URIs.
    targets
        The output spaces and atlases that are asked for.
    warnings
        What finding the scan had to say about it.
    """

    source: Path
    outputs: ScanOutputs
    source_uri: str
    mask: Path | None = None
    mask_uri: str | None = None
    warnings: tuple[str, ...] = ()
    lesion: Path | None = None
    lesion_uri: str | None = None
    inversion: Path | None = None
    inversion_uri: str | None = None
    targets: tuple[Target, ...] = ()

    @property
    def sidecar(self) -> Path:
        """The JSON file beside the scan, which need not exist."""
        return sidecar_path(self.source)
