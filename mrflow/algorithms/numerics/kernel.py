"""Compiling voxel loops, and spreading them over threads.

Kernels release the GIL and are threaded from Python, a slab of the first axis to a thread. That compiles
several times faster than numba's ``parallel=True``, is safe to fork, and cannot reorder a sum: a kernel
that reduces writes one partial result a plane, so the answer is the same for any number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

from mrflow.algorithms.numerics.kernel_cache import KernelCache

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Every fast-math licence but the assumption that no value is NaN or infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_threads: int | None = None
# Holds `threads` in a job of `map_threads`.
_job = threading.local()


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a voxel loop on first use, and keep the machine code on disk."""
    return _compiled(function, _nrt=True)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that makes no arrays, and so need not count references to each row that it looks at."""
    return _compiled(function, _nrt=False)


def set_threads(count: int) -> None:
    """Set how many threads the kernels of this process use."""
    global _threads
    _threads = max(1, count)


def get_threads() -> int:
    """The count given to `set_threads`, or else ``OMP_NUM_THREADS``, or else the CPUs of this process."""
    if _threads:
        return _threads
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="mrflow")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_slabs(loop: Callable[..., Any], planes: int, *arguments: Any) -> None:
    """Call ``loop(start, stop, *arguments)`` on slabs that together cover ``range(planes)``."""
    threads = get_threads()
    slabs = max(1, min(getattr(_job, "threads", threads), planes))
    edges = [planes * n // slabs for n in range(slabs + 1)]
    others = [_pool(threads - 1).submit(loop, edges[n], edges[n + 1], *arguments) for n in range(1, slabs)]
    loop(edges[0], edges[1], *arguments)
    for other in others:
        other.result()


def map_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Map independent jobs that release the GIL over the allowed threads, keeping their order.

    The kernels of each job get its share of the threads.
    """
    items, threads = list(items), getattr(_job, "threads", get_threads())
    workers = min(threads, len(items))
    if workers <= 1:
        return [function(item) for item in items]
    share = (_job, "threads", threads // workers)
    with ThreadPoolExecutor(workers, initializer=setattr, initargs=share) as pool:
        return list(pool.map(function, items))
