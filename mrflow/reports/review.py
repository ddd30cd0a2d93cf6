"""The pictures that a reviewer steps through in the group report."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.reports.page import data_uri

VIEWS = {
    "Overview": ("overview.webp", "overview-outlines.png"),
    "Tissues": ("brain.jpg", "outlines.png"),
    "Mask": ("head.jpg", "mask.png"),
    "Regions": ("regions.jpg", "regions-outlines.png"),
    "As read": ("preview.jpg",),
}
"""Each view's picture, and the outlines to lay over it."""
FIRST_VIEWS_BYTES = 32_000_000
"""The page holds each scan's first view up to this size, which a browser reads in a fraction of a second."""
ALL_VIEWS_BYTES = 8_000_000
"""It holds the other views too while it is small enough to send by mail."""


class Pictures(NamedTuple):
    """What the review can show."""

    views: list[list[int]]
    """For each scan, the positions in `VIEWS` of the views that it has."""
    embedded: dict[str, str]
    """The pictures in the page, by ``<scan's position>-<figure>``. The rest are read from their folders."""


def gather_pictures(scans: Sequence[ScanOutputs], statuses: Sequence[str]) -> Pictures:
    """Find the scans' views, and embed as many as the page has room for.

    Parameters
    ----------
    scans
        Worst first: that is the order in which they get room.
    statuses
        Their verdicts. A failed scan shows no labels.

    Returns
    -------
    Pictures
        The views, and the embedded pictures as data URIs.
    """
    files = list(VIEWS.values())
    views = [_views_of(scan, status) for scan, status in zip(scans, statuses, strict=True)]
    embedded: dict[str, str] = {}
    size = 0
    for part, room in ((slice(1), FIRST_VIEWS_BYTES), (slice(1, None), ALL_VIEWS_BYTES)):
        for index, (scan, own) in enumerate(zip(scans, views, strict=True)):
            if size >= room:
                break
            for name in (name for view in own[part] for name in files[view]):
                with suppress(OSError):
                    uri = data_uri(scan.figure(name).read_bytes(), name.rpartition(".")[2])
                    embedded[f"{index}-{name}"] = uri
                    size += len(uri)
    return Pictures(views, embedded)


def _views_of(scan: ScanOutputs, status: str) -> list[int]:
    shown = {"missing": (), "fail": ("Mask", "As read")}.get(
        status, ("Overview", "Tissues", "Mask", "Regions")
    )
    return [
        position
        for position, (title, files) in enumerate(VIEWS.items())
        if title in shown and scan.figure(files[0]).exists()
    ]
