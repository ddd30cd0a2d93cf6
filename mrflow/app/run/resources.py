"""The CPUs and memory that this process may use, and what a scan needs."""

import ctypes
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mrflow.errors import InputError
from mrflow.io.derivatives.naming import Target
from mrflow.io.images.header import read_header, volume_shape

_MB, _GB = 2**20, 2**30
# The default methods peak well under this line (benchmarks/scaling.py), and the hungriest near it.
_BASE_GB = 0.4
_BYTES_PER_VOXEL = 50
# Spaces and atlases are done one after another, so any number of them adds this once.
_REGISTRATION_GB = 0.25
# Freed memory is kept up to this much. More would add to the peak of the steps that only map files.
_KEPT_MB = 128
# Options of mallopt, from malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def estimate_memory_gb(path: Path, targets: Sequence[Target] = ()) -> float:
    """The memory that processing a scan takes, from its header and those of its spaces and atlases."""
    grids = {path, *(target.files.template.image for target in targets)}
    grids.update(target.files.reference for target in targets if target.per == "space")
    voxels = max(map(_count_voxels, grids))
    return _BASE_GB + _REGISTRATION_GB * bool(targets) + voxels * _BYTES_PER_VOXEL / _GB


def _count_voxels(path: Path) -> int:
    with suppress(InputError):
        return math.prod(volume_shape(read_header(path)))
    return 0


def available_cpus(root: Path = Path("/")) -> int:
    """The CPUs that affinity, cgroup quotas and Slurm leave to this process."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups(root, "cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits + _from_environment("SLURM_CPUS_PER_TASK"))


def available_memory_gb(root: Path = Path("/")) -> float:
    """The memory that is free, within the limits of cgroups and Slurm."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [
        1024 * int(line.split()[1]) for line in _lines(root / "proc/meminfo") if "MemAvailable" in line
    ]
    for folder in _cgroups(root, "memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    cpus = [*_from_environment("SLURM_CPUS_PER_TASK"), *_from_environment("SLURM_CPUS_ON_NODE"), 1][0]
    limits += [_MB * mb for mb in _from_environment("SLURM_MEM_PER_NODE")]
    limits += [_MB * mb * cpus for mb in _from_environment("SLURM_MEM_PER_CPU")]
    return min(limits) / _GB


def default_threads() -> int:
    """The most threads for one scan. Past eight, memory is what the kernels wait for."""
    return min(_from_environment("OMP_NUM_THREADS"), default=8)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in version 1 or 2."""
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(place.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / part for part in (group, *group.parents))


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text().splitlines()
    return []


def _numbers(path: Path) -> list[int]:
    """Leaves out ``max`` and -1, which stand for no limit."""
    return [int(word) for line in _lines(path) for word in line.split() if word.isdecimal()]


def _from_environment(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdecimal() and int(value) else []


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones. Fresh pages cost more than much of the arithmetic."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_MAX, 0)
        mallopt(_ARENA_MAX, 1)
        mallopt(_TRIM_THRESHOLD, _KEPT_MB * _MB)
