"""The speed benchmark runs, and its arithmetic and its memory readings are right. Nothing is timed here."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.speed import STAGES, Timing, main, ratio_table, tree_megabytes
from benchmarks.stopwatch import Stopwatch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")


@pytest.fixture
def arguments(phantom_files):
    return [str(phantom_files["image"]), str(phantom_files["mask"]), "--threads", "1", "--repeats", "1"]


def test_ratio_is_the_peers_warm_time_over_mrflows():
    text = ratio_table({"bias": Timing(9, 0.5, 100), "ANTs N4": Timing(7, 6, 200), "ROBEX": Timing(3, 2, 50)})
    assert "| bias | ANTs N4 | 7.00 / 6.00 | 12.00 | 200 |" in text
    assert "| skull strip | ROBEX | 3.00 / 2.00 | n/a | 50 |" in text


def test_each_step_has_its_own_peak():
    watch = Stopwatch()
    for megabytes in (200, 0):
        with watch.step("fill"):
            np.ones(megabytes << 20, np.uint8)
    (_, large), (_, small) = watch.runs["fill"]
    assert large - small == pytest.approx(200, abs=30)


def test_memory_of_a_child_is_counted():
    before = tree_megabytes(os.getpid())
    program = "held = b'x' * (200 << 20); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        during = tree_megabytes(os.getpid())
        child.communicate(b"\n")
    assert during - before == pytest.approx(200, abs=50)


def test_every_row_of_mrflow_is_measured(arguments, capsys):
    assert main([*arguments, "--warm-only", "--parts", "command", "stages", "registration", "skimage"]) == 0
    text = capsys.readouterr().out
    for task in ("whole command", "`--regions none`", *STAGES, "registration", "TV at equal energy"):
        assert re.search(rf"\| {task} \| mrflow \| n/a / [\d.]+ \| 1.00 \| \d{{2,}} \|", text)
    assert "| whole command | floor |" in text
    assert 0.99 < float(re.search(r"leave (\S+) of the ROF energy", text)[1]) <= 1


def test_peer_that_fails_is_reported(arguments, capsys):
    assert main([*arguments, "--parts", "ants", "--peer-python", "false"]) == 1
    assert "Not measured: ants (exit status 1" in capsys.readouterr().out
