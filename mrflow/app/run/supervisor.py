"""Running scans side by side, a process each, within the limits on CPUs and memory."""

import mmap
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Protocol, TypeVar

from mrflow.app.run.processes import Child, ChildDiedError, signals_held, wait_for_any
from mrflow.app.run.worker import Outcome


class _HasSource(Protocol):
    @property
    def source(self) -> Path: ...

    def __hash__(self) -> int: ...


_Job = TypeVar("_Job", bound=_HasSource)
_Given = TypeVar("_Given", contravariant=True)


class _Worker(Protocol[_Given]):
    """`Worker` for scans, or `ChangeWorker` for people."""

    def memory_gb(self, job: _Given, /) -> float: ...
    def process(self, job: _Given, threads: Callable[[], int], /) -> Outcome: ...
    def fail(self, job: _Given, cause: str, /) -> Outcome: ...
    def clean_up(self, job: _Given, /) -> None: ...


@dataclass(frozen=True)
class Limits:
    """The CPUs and memory of the whole run, and the most threads for one scan."""

    cpus: int
    threads: int
    memory_gb: float

    def admit(self, needs_gb: list[float]) -> bool:
        """Whether scans of these sizes may run at once. One alone always may."""
        return len(needs_gb) == 1 or (len(needs_gb) <= self.cpus and sum(needs_gb) <= self.memory_gb)

    def threads_for(self, scans: int) -> int:
        """Each scan's threads when so many run."""
        return max(1, min(self.threads, self.cpus // max(1, scans)))


def supervise(
    jobs: Iterable[_Job], worker: _Worker[_Job], limits: Limits
) -> Generator[tuple[_Job, Outcome], None, None]:
    """Yield each scan or person as it ends. Closing the generator kills those that still run."""
    waiting = deque(jobs)
    running: dict[Child, _Job] = {}
    need = cache(worker.memory_gb)
    # The children read this before each step, so the last scans take over the CPUs that fall idle.
    threads = memoryview(mmap.mmap(-1, 4)).cast("i")
    try:
        while waiting or running:
            starting: list[_Job] = []
            while waiting and limits.admit([need(j) for j in (*running.values(), *starting, waiting[0])]):
                starting.append(waiting.popleft())
            threads[0] = limits.threads_for(len(running) + len(starting))
            for job in starting:
                with signals_held():
                    running[Child(partial(worker.process, job, lambda: threads[0]))] = job
            for child in wait_for_any(running):
                job = running[child]
                try:
                    outcome = child.result()
                except ChildDiedError as error:
                    worker.clean_up(job)
                    outcome = worker.fail(job, f"{job.source} was not finished: its process {error}.")
                del running[child]
                worker.clean_up(job)
                yield job, outcome
    finally:
        with signals_held():
            for child in running:
                child.kill()
