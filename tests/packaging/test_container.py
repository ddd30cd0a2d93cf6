"""The container image, run as a cluster would: by a nameless user, without a home or a network.

MRFLOW_TEST_CONTAINER gives the command that starts it, with ``{volumes}`` where the ``-v`` options go.
"""

import json
import os
import shlex
import subprocess
import sys

import pytest

COMMAND = os.environ.get("MRFLOW_TEST_CONTAINER", "")
pytestmark = pytest.mark.skipif(not COMMAND, reason="MRFLOW_TEST_CONTAINER does not name an image to run")


def run_image(mounts, *arguments):
    volumes = shlex.join(word for mount in mounts for word in ("-v", mount))
    command = [
        *shlex.split(COMMAND.replace("{volumes}", volumes)),
        "/data",
        "/out",
        "participant",
        *arguments,
    ]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def open_folder(path):
    path.mkdir()
    path.chmod(0o777)
    return path


def volumes_in(output):
    (qc_file,) = output.glob("sub-*/anat/*_desc-qc_T1w.json")
    return {key: value for key, value in json.loads(qc_file.read_text()).items() if key.startswith("volume_")}


def test_real_head_needs_no_compiling_and_matches_a_run_outside(shared_data, tmp_path):
    heads, options = shared_data / "heads", ("--participant-label", "philips")
    inside, temporary = open_folder(tmp_path / "inside"), open_folder(tmp_path / "tmp")
    said = run_image([f"{heads}:/data:ro", f"{inside}:/out", f"{temporary}:/tmp"], *options)
    assert "ompiling" not in said
    assert not list(temporary.rglob("kernels-*"))

    outside = tmp_path / "outside"
    subprocess.run([sys.executable, "-m", "mrflow", heads, outside, "participant", *options], check=True)
    assert volumes_in(inside)["volume_brain_ml"] > 1000
    assert volumes_in(inside) == pytest.approx(volumes_in(outside), rel=2e-3)


def test_other_methods_need_no_compiling(shared_data, tmp_path):
    output, temporary = open_folder(tmp_path / "out"), open_folder(tmp_path / "tmp")
    mounts = [f"{shared_data / 'heads'}:/data:ro", f"{output}:/out", f"{temporary}:/tmp"]
    methods = ("--noise", "mrf", "--bias", "surface-coil", "--segment", "convex")
    run_image(mounts, "--participant-label", "thick", *methods)
    assert volumes_in(output)["volume_brain_ml"] > 1000
    assert not list(temporary.rglob("kernels-*"))


def test_a_space_an_atlas_and_change_need_no_compiling(shared_data, tmp_path):
    output, temporary = open_folder(tmp_path / "out"), open_folder(tmp_path / "tmp")
    # The place where mrflow looks for a user who has no home.
    templates = f"{shared_data / 'templateflow'}:/.cache/templateflow:ro"
    mounts = [f"{shared_data / 'heads'}:/data:ro", templates, f"{output}:/out", f"{temporary}:/tmp"]
    options = ("--output-spaces", "MNI152NLin2009cAsym:res-2", "--atlases", "CerebrA", "--longitudinal")
    run_image(mounts, "--participant-label", "retest", *options)
    for pattern in ("*_space-MNI152NLin2009cAsym_res-2_dseg.nii.gz", "*_atlas-CerebrA_morph.tsv"):
        assert len(list(output.rglob(pattern))) == 2
    assert not list(temporary.rglob("kernels-*"))


def test_output_is_the_only_folder_that_has_to_be_writable(write_bids, tmp_path):
    data, output, empty = write_bids(tmp_path / "data"), open_folder(tmp_path / "out"), tmp_path / "empty"
    empty.mkdir()
    said = run_image([f"{data}:/data:ro", f"{output}:/out", f"{empty}:/tmp:ro", f"{empty}:/var/tmp:ro"])
    assert "ompiling" not in said
    assert (output / "sub-01.html").exists()
    assert not list(output.rglob("mrflow-work-*"))
