"""Files that appear whole or not at all, and locks between runs."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# The kernel's own "not supported", which Cray's DVS lets through and Python has no name for.
_ENOTSUPP = 524
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, _ENOTSUPP)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace a file in one step, making its folder if need be. A file with this content is left alone."""
    # A file name that is not valid Unicode must not keep its own error message from being written.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with suppress(OSError):
        if path.stat().st_size == len(data) and path.read_bytes() == data:
            return
    with _replacing(path) as partial:
        partial.write_bytes(data)


def copy_atomically(source: Path, path: Path) -> None:
    """Replace a file in one step by a copy of another."""
    with _replacing(path) as partial:
        shutil.copyfile(source, partial)


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically."""
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def remove_partials(folder: Path, prefix: str) -> None:
    """Remove what killed writers left of the files whose names start so. Hold those files' lock."""
    for partial in folder.glob(".*.partial"):
        if partial.name.startswith(f".{prefix}"):
            partial.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for the lock that the file `path` stands for. It ends with its process, so is never stale."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        # DVS has only the second kind, and some file systems neither; files are still replaced in one step.
        for lock in (fcntl.flock, fcntl.lockf):
            try:
                lock(file, fcntl.LOCK_EX)
                break
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
        yield


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A hidden name of its own, under which `path` is written before it is put in place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
