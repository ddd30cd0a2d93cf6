"""Keeping compiled kernels on disk.

numba's own cache does not serve here. It ignores a folder that it cannot write, fails when there is none,
misses a change to a kernel that another module's kernel inlines, and keeps an index that two processes can
leave pointing at each other's code. It also loads the whole compiler before it reads a file.

Here a compiled kernel is one file, named after all that went into it and never changed once in place.
"""

import hashlib
import os
import pickle
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

import mrflow

_PORTABLE_FOLDER = os.environ.get("MRFLOW_PORTABLE_KERNELS")
_X86_64_V3 = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _target_common_cpu() -> None:
    """Compile for any CPU with AVX2, so that an image's kernels serve on other machines than its builder."""
    features = llvm.get_host_cpu_features()
    if config.CPU_NAME is None and all(features.get(name) for name in _X86_64_V3):
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
        config.reload_config()


if _PORTABLE_FOLDER:
    _target_common_cpu()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _is_private(folder: Path) -> bool:
    """Make the folder, and check that nobody else could have put code in it."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077


def _roots() -> Iterator[Path]:
    if _PORTABLE_FOLDER:
        yield Path(_PORTABLE_FOLDER)
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR) / "mrflow"
    else:
        yield Path(__file__).parent / "__pycache__"
        with suppress(RuntimeError):  # The user has no home.
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mrflow"
    if hasattr(os, "getuid"):
        temporary = Path(os.environ.get("TMPDIR") or "/tmp") / f"mrflow-kernels-{os.getuid()}"
        if _is_private(temporary):
            yield temporary


def cache_folders() -> Iterator[Path]:
    """Where the kernels for these versions and this CPU may be. The first that is writable gets new ones."""
    build = _digest(
        (sys.implementation.cache_tag, numba.__version__, llvm.llvm_version_info, np.__version__),
        cpu_target.target_context.codegen().magic_tuple(),
        (config.BOUNDSCHECK, config.OPT, config.LOOP_VECTORIZE),
    )
    return (root / f"kernels-{mrflow.__version__}-{build}" for root in _roots())


def will_compile() -> bool:
    """Whether no kernel is stored yet for this version and this CPU, so that the next scan takes longer."""
    for folder in cache_folders():
        with suppress(OSError):
            if any(folder.glob("*.kernel")):
                return False
    return True


def _names_in(code: CodeType) -> list[str]:
    nested = [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names_in(inner)]
    return [*code.co_names, *nested]


def _describe(value: Any, names: list[str], seen: set[int]) -> Any:
    """What the compiler reads of a value, through every kernel and constant that it refers to.

    `names` are those that the referring function uses, and so may look up in a module.
    """
    # A kernel keeps its source under the first name, and an intrinsic under the second.
    function = (
        None if isinstance(value, ModuleType) else getattr(value, "py_func", getattr(value, "_defn", None))
    )
    if isinstance(function, FunctionType):
        if id(function) in seen:
            return function.__qualname__
        names, scope = _names_in(function.__code__), function.__globals__
        frozen = [scope.get(name) for name in names] + [c.cell_contents for c in function.__closure__ or ()]
        parts = (function.__code__, function.__defaults__, getattr(value, "targetoptions", None), frozen)
        return _describe(parts, names, seen | {id(function)})
    if isinstance(value, ModuleType) and id(value) not in seen:
        return value.__name__, _describe([vars(value).get(n) for n in names], names, seen | {id(value)})
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, names, seen)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return _describe(sorted(value.items()), names, seen)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_describe(item, names, seen) for item in value]
    # The repr of a library's function holds its address, which differs from run to run.
    return getattr(value, "__name__", None) or repr(value), getattr(value, "_fields", ())


class KernelCache(NullCache):
    """The store of one numba dispatcher. A file that is missing, unreadable or damaged means compiling."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def _file_name(self, signature: Any) -> str:
        function = self._dispatcher.py_func
        arguments = [(str(kind), getattr(kind, "fields", ())) for kind in signature]
        key = _digest(function.__module__, arguments, _describe(self._dispatcher, [], set()))
        return f"{function.__name__}-{key}.kernel"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        name = self._file_name(signature)
        for folder in cache_folders():
            try:
                stored = (folder / name).read_bytes()
            except OSError:
                continue
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                # Finished code needs only numba's allocator, and not the compiler's tables.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        target_context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # It holds addresses that are only good in this process.
            return
        *code, environments = compiled._reduce()
        # Loading an environment imports its module, and with some scipy.linalg. Most are declared but unused.
        assembly = compiled.library.get_llvm_str()
        needed = [environment for environment in environments if assembly.count(environment.env_name) > 1]
        name, content = self._file_name(signature), dumps((*code, needed))
        for folder in cache_folders():
            draft = folder / f"{uuid.uuid4().hex}.draft"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()
