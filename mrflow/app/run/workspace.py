"""The folder for a run's intermediate files."""

import fcntl
import hashlib
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mrflow.app.run.processes import signals_held
from mrflow.errors import SetupError

_OWNER = "owner.lock"


@contextmanager
def open_workspace(
    work_dir: Path | None, output_dir: Path, *, shared: bool, needed_gb: float
) -> Iterator[Path]:
    """The user's work folder, or else a temporary one that is removed afterwards.

    That is under the output folder if it has to be `shared` with other machines, or if the system's
    temporary folder cannot be written or lacks `needed_gb`.
    """
    system = Path(os.environ.get("TMPDIR") or "/tmp").absolute()
    has_system = _is_writable(system)
    with ExitStack() as stack:
        if work_dir:
            with suppress(OSError):
                work_dir.mkdir(parents=True, exist_ok=True)
            if not _is_writable(work_dir):
                raise SetupError(f"The work folder {work_dir} cannot be written. Choose another with -w.")
        else:
            fits = has_system and shutil.disk_usage(system).free > needed_gb * 2**30
            work_dir = stack.enter_context(_temporary(system if fits and not shared else output_dir / "logs"))
        if not has_system:
            stack.enter_context(_as_temporary_folder(work_dir))
        yield work_dir


def _is_writable(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


@contextmanager
def _temporary(parent: Path) -> Iterator[Path]:
    # On some cluster file systems a lock shows only on its own machine.
    prefix = f"mrflow-work-{hashlib.sha256(socket.gethostname().encode()).hexdigest()[:6]}-"
    for owner in parent.glob(f"{prefix}*/{_OWNER}"):
        _remove_if_abandoned(owner)
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    try:
        with (folder / "new.lock").open("wb") as lock:
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
                (folder / "new.lock").rename(folder / _OWNER)
            yield folder
    finally:
        with signals_held():
            shutil.rmtree(folder, ignore_errors=True)


def _remove_if_abandoned(owner: Path) -> None:
    """A run that was killed could not remove its folder, but its lock has lapsed."""
    with suppress(OSError), owner.open("r+b") as lock:
        if owner.parent.lstat().st_uid == os.getuid():
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(owner.parent)


@contextmanager
def _as_temporary_folder(folder: Path) -> Iterator[None]:
    """Send there what libraries and the kernel cache would put in the system's temporary folder."""
    before = os.environ.get("TMPDIR", "")
    os.environ["TMPDIR"], tempfile.tempdir = str(folder), None
    try:
        yield
    finally:
        os.environ["TMPDIR"], tempfile.tempdir = before, None
