"""Running scans side by side, a process each, within the limits on CPUs and memory."""

import mmap
from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import cache, partial

from mrflow.app.run.processes import Child, ChildDiedError, signals_held, wait_for_any
from mrflow.app.run.resources import estimate_memory_gb
from mrflow.app.run.worker import Outcome, Worker
from mrflow.io.derivatives.job import Job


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
    jobs: Iterable[Job], worker: Worker, limits: Limits
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each scan as it ends. Closing the generator kills those that still run."""
    waiting = deque(jobs)
    running: dict[Child, Job] = {}
    need = cache(estimate_memory_gb)
    # The children read this before each step, so the last scans take over the CPUs that fall idle.
    threads = memoryview(mmap.mmap(-1, 4)).cast("i")
    try:
        while waiting or running:
            starting: list[Job] = []
            while waiting and limits.admit(
                [need(j.source, j.targets) for j in (*running.values(), *starting, waiting[0])]
            ):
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
