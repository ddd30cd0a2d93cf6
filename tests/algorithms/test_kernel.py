"""Threading of kernels, and their cache as fresh processes meet it."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core import config

from mrflow.algorithms.numerics import kernel as threading
from mrflow.algorithms.numerics import kernel_cache
from mrflow.algorithms.numerics.kernel import kernel, map_threads, run_slabs

SHARED = """
from mrflow.algorithms.numerics.kernel import kernel

@kernel
def scale(x):
    return 2 * x
"""

PROGRAM = """
import json, sys
import numpy as np
from mrflow.algorithms.numerics.kernel import kernel
from mrflow.algorithms.numerics.kernel_cache import will_compile
from shared import scale

@kernel
def total(values):
    return scale(values[np.argmax(values)]) + np.zeros(3).sum()

expected = will_compile()
value = total(np.arange(4, dtype=sys.argv[1]))
compiled = bool(total.stats.cache_misses)
print(json.dumps(dict(value=value, compiled=compiled, expected=expected, blas="scipy.linalg" in sys.modules)))
"""

FAILING_PROGRAM = """
import json
import numpy as np
from mrflow.algorithms.numerics.kernel import kernel

@kernel
def assign(target, source):
    target[:] = source

try:
    assign(np.zeros(3), np.zeros(4))
except ValueError as error:
    print(json.dumps(str(error)))
"""


@pytest.fixture
def run_program(tmp_path):
    (tmp_path / "shared.py").write_text(SHARED)
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(dtype="float32", **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)} | variables
        command = [sys.executable, "-B", tmp_path / "program.py", dtype]
        return json.loads(subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout)

    return run


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The only folder but the temporary one where this process keeps kernels."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path / "cache"


def call(function, *arguments):
    """Call a function as a kernel that this process has not met; return its value and whether it compiled."""
    fresh = kernel(function)
    return fresh(*arguments), bool(fresh.stats.cache_misses)


def successor(x):
    return x + 1


STEP, WEIGHTS = 1, np.array([1.0, 2.0])


def weighted_step(x):
    return x + STEP * WEIGHTS[1]


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("planes", [0, 1, 3, 17])
def test_slabs_cover_every_plane_once(monkeypatch, threads, planes):
    monkeypatch.setattr(threading, "_threads", threads)
    visited = []
    run_slabs(lambda start, stop, into: into.extend(range(start, stop)), planes, visited)
    assert sorted(visited) == list(range(planes))
    assert map_threads(successor, range(planes)) == list(range(1, planes + 1))


@pytest.mark.parametrize(("threads", "jobs", "slabs"), [(2, 2, 1), (2, 5, 1), (6, 2, 3), (4, 1, 4)])
def test_jobs_share_the_threads_among_their_kernels(monkeypatch, threads, jobs, slabs):
    def count_slabs(_):
        starts = []
        run_slabs(lambda start, stop: starts.append(start), 100)
        return len(starts)

    monkeypatch.setattr(threading, "_threads", threads)
    assert map_threads(count_slabs, range(jobs)) == [slabs] * jobs
    assert count_slabs(None) == threads


def test_second_process_loads_without_the_compiler_until_an_inlined_kernel_changes(run_program, tmp_path):
    first = run_program()
    assert (first["value"], first["compiled"], first["expected"]) == (6, True, True)
    assert run_program() == {"value": 6, "compiled": False, "expected": False, "blas": False}
    (tmp_path / "shared.py").write_text(SHARED.replace("2 * x", "3 * x"))
    assert run_program()["value"] == 9


def test_loaded_kernel_raises_the_same_error_as_a_compiled_one(run_program, tmp_path):
    (tmp_path / "program.py").write_text(FAILING_PROGRAM)
    message = run_program()
    assert "(4,)" in message
    assert run_program() == message


def test_processes_that_compile_at_once_all_leave_good_code(run_program):
    dtypes = ["float32", "int16"]
    with ThreadPoolExecutor(2) as pool:
        assert [result["value"] for result in pool.map(run_program, dtypes)] == [6, 6]
    assert [(r["value"], r["compiled"]) for r in map(run_program, dtypes)] == [(6, False), (6, False)]


def test_portable_kernels_are_used_and_another_cpu_compiles_its_own(run_program, tmp_path):
    portable = {"MRFLOW_PORTABLE_KERNELS": str(tmp_path / "image")}
    run_program(**portable)
    assert not (tmp_path / "cache").exists()
    assert not run_program(**portable)["compiled"]
    other = run_program(**portable, NUMBA_CPU_NAME="generic")
    assert (other["value"], other["compiled"], other["expected"]) == (6, True, True)


@pytest.mark.parametrize(
    ("name", "value", "expected"), [("STEP", 2, 4), ("WEIGHTS", np.array([1.0, 5.0]), 5)]
)
def test_changed_constant_leaves_no_stale_code(cache, monkeypatch, name, value, expected):
    assert [call(weighted_step, 0), call(weighted_step, 0)] == [(2, True), (2, False)]
    monkeypatch.setitem(globals(), name, value)
    assert call(weighted_step, 0) == (expected, True)


def test_new_version_compiles_again(cache, monkeypatch):
    call(successor, 1)
    assert not kernel_cache.will_compile()
    monkeypatch.setattr("mrflow.__version__", "99")
    assert kernel_cache.will_compile()
    assert call(successor, 1) == (2, True)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:999] + b[999:][::-1]])
def test_damaged_file_is_replaced(cache, damage):
    call(successor, 1)
    (stored,) = cache.rglob("*.kernel")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [call(successor, 1), call(successor, 1)] == [(2, True), (2, False)]


def test_unwritable_folder_falls_back_to_a_private_temporary_one(cache, tmp_path):
    cache.write_text("A file in the folder's place stops root too.")
    assert [call(successor, 1), call(successor, 1)] == [(2, True), (2, False)]
    (temporary,) = tmp_path.glob("mrflow-kernels-*")
    temporary.chmod(0o777)
    # Now there is nowhere to keep them.
    assert [call(successor, 1), call(successor, 1)] == [(2, True), (2, True)]
