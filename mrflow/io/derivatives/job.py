"""One scan to process: what goes in, and where its results go."""

from dataclasses import dataclass
from pathlib import Path

from mrflow.io.derivatives.naming import ScanOutputs, sidecar_path


@dataclass(frozen=True)
class Job:
    """A scan, with the mask that was supplied for it, if any.

    Attributes
    ----------
    source_uri, mask_uri
        The BIDS URIs of `source` and `mask`.
    warnings
        What finding the scan had to say about it.
    """

    source: Path
    outputs: ScanOutputs
    source_uri: str
    mask: Path | None = None
    mask_uri: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def sidecar(self) -> Path:
        """The JSON file beside the scan, which need not exist."""
        return sidecar_path(self.source)
