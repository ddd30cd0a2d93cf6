"""The ``DatasetLinks`` of the output folder, which say where the datasets that BIDS URIs name are."""

import os
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

_MOUNTS = Path("/proc/self/mountinfo")


def link_to(folder: Path, output_dir: Path) -> str:
    """A URI of `folder`: relative to the output folder if the two are likely to be moved together.

    That is when they share more than the root. Folders that a container mounts apart are looked up in the
    file system that they come from, so that the link holds outside the container.
    """
    target, start = (Path(os.path.realpath(path)) for path in (folder, output_dir))
    if _share_a_folder(target, start):
        return _relative(target, start)
    (device, target), (own_device, start) = _before_mounting(target), _before_mounting(start)
    if device == own_device and _share_a_folder(target, start):
        return _relative(target, start)
    return folder.as_uri()


def _share_a_folder(one: Path, other: Path) -> bool:
    return len(one.parts) > 1 and one.parts[:2] == other.parts[:2]


def _relative(target: Path, start: Path) -> str:
    return quote(os.fsencode(os.path.relpath(target, start)))


def _before_mounting(path: Path) -> tuple[bytes, Path]:
    """The device that holds a path, and the path within that device's file system."""
    found, depth = (b"", path), 0
    with suppress(OSError):
        for line in _MOUNTS.read_bytes().splitlines():
            device, *places = line.split(b" ")[2:5]
            root, point = (Path(os.fsdecode(re.sub(rb"\\([0-7]{3})", _unescape, p))) for p in places)
            # A later mount hides an earlier one at the same place.
            if path.is_relative_to(point) and len(point.parts) >= depth:
                found, depth = (device, root / path.relative_to(point)), len(point.parts)
    return found


def _unescape(octal: re.Match[bytes]) -> bytes:
    return bytes([int(octal[1], 8)])
