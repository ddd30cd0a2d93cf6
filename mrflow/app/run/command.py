"""What ``mrflow`` and ``mrflow-scan`` share: their environment, and how they end."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from importlib import import_module
from typing import Any

import lazy_loader

from mrflow.app.run.processes import STOP_SIGNALS, ChildDiedError
from mrflow.errors import MrflowError


class _Stopped(BaseException):
    """A signal asked the run to end."""


def run_command(program: str, command: Callable[[], int]) -> int:
    """Return the command's exit status: 2 if it could not start, and 128 plus the signal that stopped it."""
    # A scan's threads are mrflow's own; BLAS would start one for each of the host's cores.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with _stopped_by_signals():
            return command()
    except (MrflowError, OSError) as error:
        say(f"{program}: {error}")
        return 2
    except ChildDiedError as error:
        say(f"{program}: a process {error}.")
        return 2
    except _Stopped as stop:
        say(f"{program}: stopped. Finished scans are kept, and the same command does the rest.")
        return 128 + stop.args[0]


def say(text: str, *, result: bool = False) -> None:
    """Print a note, or a result. A closed terminal or a log on a full disk does not stop the run."""
    with suppress(OSError):
        print(text, file=sys.stdout if result else sys.stderr, flush=True)


def announce_compiling() -> None:
    """Say so if no kernel is compiled yet. Call it before anything that would compile one."""
    from mrflow.algorithms.numerics.kernel_cache import will_compile

    if will_compile():
        say("mrflow is compiling its kernels for this machine, so this first run takes longer.")


@contextmanager
def importing() -> Iterator[None]:
    """For heavy imports. Their objects last as long as the process, so the garbage collector skips them."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_nipype() -> None:
    """Import Nipype without the ``nipype.cfg`` of the user's home or of the current folder."""
    os.environ["NIPYPE_CONFIG_DIR"] = os.devnull
    # SciPy names all of NumPy's parts, and so would load these, which nothing here uses.
    for part in ("f2py", "testing"):
        if f"numpy.{part}" not in sys.modules:
            setattr(import_module("numpy"), part, lazy_loader.load(f"numpy.{part}", suppress_warning=True))
    with chdir("/") if os.path.lexists("nipype.cfg") else nullcontext():
        import_module("nipype")


def import_pybids() -> None:
    """Import pybids without the user's home, which may not exist or not be readable."""
    home = os.environ.get("HOME")
    os.environ["HOME"] = os.devnull
    try:
        import_module("bids")
    finally:
        if home is None:
            del os.environ["HOME"]
        else:
            os.environ["HOME"] = home


@contextmanager
def _stopped_by_signals() -> Iterator[None]:
    def stop(number: int, _: Any) -> None:
        raise _Stopped(number)

    numbers = list(STOP_SIGNALS) if threading.current_thread() is threading.main_thread() else []
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    handlers = {n: signal.signal(n, stop) for n in numbers if not (n == signal.SIGHUP and under_nohup)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
