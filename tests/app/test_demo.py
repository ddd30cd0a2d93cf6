"""The demo, run as a new user runs it."""

import csv
import os
import re
import subprocess
import sys

import pytest


def run_demo(folder, **variables):
    program = "import sys; from mrflow.app.commands.demo import main; sys.exit(main())"
    command = [sys.executable, "-c", program, folder]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "a new folder"
    run = run_demo(folder)
    assert run.returncode == 0, run.stderr
    return folder, run.stdout


def figures(text, row):
    return [float(n) for n in re.findall(r"\d[\d.]*", text.partition(row)[2].splitlines()[0])]


def test_results_are_close_to_the_truth(demo):
    _, text = demo
    for row, least in (("brain mask", 0.95), ("Dice of grey", 0.88), ("Dice of white", 0.88)):
        assert len(figures(text, row)) == 3
        assert min(figures(text, row)) > least
    for row in ("Grey matter, ml", "White matter, ml", "Noise level"):
        assert figures(text, row)[::2] == pytest.approx(figures(text, row)[1::2], rel=0.1)
    for row in ("Lateral ventricle", "Thalamus", "Hippocampus", "Cerebellum"):
        assert figures(text, row)[::2] == pytest.approx(figures(text, row)[1::2], rel=0.25)
    registered, unregistered = figures(text, "Normalised sub-01:")
    assert registered < 1.5 and unregistered > 10
    assert [float(n) for n in re.search(r"Change of .*: (\S+) \((\S+)\)", text).groups()] == pytest.approx(
        [-2, -2], abs=0.4
    )
    errors = figures(text, "Field error")
    assert max(errors[::2]) < 2 < min(errors[1::2])


def test_printed_report_and_volumes_are_those_on_disk(demo):
    folder, text = demo
    report = folder / "results" / "group_T1w.html"
    assert text.rstrip().endswith(str(report))
    assert "sub-03.html" in report.read_text()
    rows = csv.DictReader(report.with_suffix(".tsv").read_text().splitlines(), delimiter="\t")
    volumes = {row["bids_name"]: float(row["volume_gm_ml"]) for row in rows}
    expected = [volumes[f"sub-0{n}_T1w"] for n in (1, 2, 3)]
    assert figures(text, "Grey matter, ml")[::2] == pytest.approx(expected, abs=0.51)


def test_second_run_reuses_the_results(demo):
    run = run_demo(demo[0])
    assert run.returncode == 0, run.stderr
    assert "5 of them done before" in run.stdout


def test_other_peoples_files_are_left_alone(tmp_path):
    (tmp_path / "dataset").mkdir()
    (tmp_path / "dataset" / "README").write_text("mine")
    run = run_demo(tmp_path)
    assert run.returncode == 2
    assert "did not make" in run.stderr
    assert [path.read_text() for path in (tmp_path / "dataset").iterdir()] == ["mine"]


def test_compiling_is_announced_before_the_heads_are_made(tmp_path):
    (tmp_path / "file").touch()
    run = run_demo(tmp_path / "file", NUMBA_CACHE_DIR=str(tmp_path / "kernels"))
    assert run.stderr.index("compiling") < run.stderr.index("Making")


def test_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    run = run_demo(tmp_path / "file")
    assert run.returncode == 2
    assert f"{tmp_path / 'file' / 'dataset'} cannot be written" in run.stderr
