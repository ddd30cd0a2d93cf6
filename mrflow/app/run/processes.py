"""Child processes that can be killed at any moment, and that never outlive their parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# A dead child is noticed at once, unless a process of its own still holds its pipe.
_PATIENCE_SECONDS = 0.5


class ChildDiedError(Exception):
    """A child ended without a result. The message follows "its process"."""


class Child:
    """A function that runs in a forked process, which leads a process group of its own."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._pipe, sender = multiprocessing.Pipe(duplex=False)
        self._process = multiprocessing.get_context("fork").Process(target=_serve, args=(function, sender))
        with signals_held():
            self._process.start()
        sender.close()

    def has_ended(self) -> bool:
        """Whether `result` would return at once."""
        return self._pipe.poll() or not self._process.is_alive()

    def result(self) -> Any:
        """Wait, and return or raise what the function did."""
        try:
            wait_for_any([self])
            returned, raised = self._pipe.recv() if self._pipe.poll() else (None, EOFError())
        except (EOFError, OSError):
            returned, raised = None, EOFError()
        finally:
            self.kill()
        if isinstance(raised, EOFError):
            raise ChildDiedError(_describe_end(self._process.exitcode or 0))
        if raised:
            raise raised
        return returned

    def kill(self) -> None:
        """End the process and any that it started."""
        if self._pipe.closed:
            return
        with signals_held():
            self._process.kill()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # type: ignore[arg-type]
            self._process.join()
            self._pipe.close()


def wait_for_any(children: Iterable[Child]) -> list[Child]:
    """Wait until some of the children have ended, and return those."""
    children = list(children)
    while not (ended := [child for child in children if child.has_ended()]):
        connection.wait([child._pipe for child in children], _PATIENCE_SECONDS)
    return ended


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and the like until the block is through."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {number: signal.signal(number, lambda n, _: held.append(n)) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _serve(function: Callable[[], Any], pipe: connection.Connection) -> None:
    # In a group of its own, it leaves Ctrl-C to the parent.
    os.setpgid(0, 0)
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        pipe.send((function(), None))
    except Exception as error:
        pipe.send((None, error))


def _follow_parent() -> None:
    multiprocessing.parent_process().join()  # type: ignore[union-attr]
    os.killpg(0, signal.SIGKILL)


def _describe_end(status: int) -> str:
    if status == -signal.SIGKILL:
        return "was killed, most likely for lack of memory. Give it more, or lower --mem-gb or --nprocs"
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"
