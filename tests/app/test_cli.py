"""The two levels of ``mrflow``, as a user meets them."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args
from urllib.parse import unquote, urlparse

import nibabel as nb
import numpy as np
import pytest
from bids import BIDSLayout

from mrflow.algorithms.phantom import make_phantom
from mrflow.algorithms.types import Contrast
from mrflow.app.commands.cli import main
from mrflow.io.images.template import load_template
from mrflow.stages import SUFFIXES, contrast_of


@pytest.fixture(scope="module")
def study(undisturbed, tmp_path_factory, write_bids, phantom):
    """Both levels on three contrasts with a supplied mask, a broken scan and an unprocessed one."""
    study = type(undisturbed)(tmp_path_factory.mktemp("study"))
    write_bids(study.bids, "sub-a+b_ses-1_acq-x_run-01_T1w", "sub-bad_T1w", "sub-later_T1w")
    study.scan("bad").write_bytes(b"")
    study.out = study.bids / "derivatives" / "mrflow"
    anat = Path("sub-a+b/ses-1/anat")
    for contrast in ("T2w", "FLAIR"):
        head = make_phantom(load_template(), spacing=3.0, contrast=contrast)
        nb.save(nb.Nifti1Image(head.image, head.affine), study.bids / anat / f"sub-a+b_ses-1_{contrast}.nii")
    masks = study.bids / "derivatives" / "masks"
    (masks / anat).mkdir(parents=True)
    mask = nb.Nifti1Image(phantom.mask.astype("u1"), phantom.affine)
    nb.save(mask, masks / anat / "sub-a+b_ses-1_acq-x_run-01_desc-brain_mask.nii.gz")
    options = ["--participant_label", "sub-bad", "a+b", "-d", masks, "--write-graph", "--notrack"]
    assert study.run(*options, "-m", "T1w", "T2w", "FLAIR") == 1
    assert study.run(level="group") == 0
    return study


def test_the_results_are_right_and_agree_with_each_other(undisturbed, phantom):
    def read(ending):
        image = nb.load(undisturbed.output("01", f"{ending}.nii.gz"))
        assert image.shape == phantom.image.shape and np.allclose(image.affine, phantom.affine)
        return image.get_fdata()

    mask, field, record = read("desc-brain_mask"), read("desc-biasfield_T1w"), undisturbed.record("01")
    fractions = np.stack([read(f"label-{tissue}_probseg") for tissue in ("GM", "WM", "CSF")])
    np.testing.assert_allclose(fractions.sum(0), mask, atol=1e-4)
    assert field.min() > 0
    assert np.median((read("desc-preproc_T1w") * field / phantom.image)[phantom.mask]) == pytest.approx(
        1, 0.02
    )
    assert np.mean((read("dseg") == phantom.labels)[phantom.mask]) > 0.8
    volumes = [record[f"volume_{name}_ml"] for name in ("gm", "wm", "csf")]
    np.testing.assert_allclose(volumes, fractions.sum((1, 2, 3)) * 0.027, rtol=1e-3)
    assert not any(isinstance(value, dict) for value in record.values())


def test_the_outputs_pass_the_bids_validator(study, validate):
    assert validate(study.out) > 30


def test_pybids_finds_each_image_by_its_entities(study):
    layout = BIDSLayout(study.out, validate=False, is_derivative=True)
    queries = []
    for contrast in ("T1w", "T2w", "FLAIR"):
        where = {"space": None, "acquisition": "x", "run": 1} if contrast == "T1w" else {"space": contrast}
        queries += [{"suffix": contrast, "desc": desc} for desc in ("preproc", "biasfield")]
        queries += [where | {"suffix": "mask", "desc": "brain"}]
        if contrast != "FLAIR":
            queries += [where | {"suffix": "dseg", "desc": None}]
            queries += [where | {"suffix": "probseg", "label": label} for label in ("GM", "WM", "CSF")]
    queries += [{"suffix": "dseg", "desc": "regions"}]
    links = json.loads((study.out / "dataset_description.json").read_text())["DatasetLinks"]
    for query in queries:
        (image,) = layout.get(subject="a+b", session="1", extension=".nii.gz", **query)
        for uri in image.get_metadata()["Sources"]:
            _, dataset, place = uri.split(":")
            assert (study.out / unquote(urlparse(links[dataset]).path) / place).exists()
    assert len(queries) == len(list(study.out.rglob("*.nii.gz")))


def test_a_supplied_mask_is_kept_and_credited(study, phantom):
    (path,) = study.out.rglob("*run-01_desc-brain_mask.nii.gz")
    assert np.array_equal(nb.load(path).dataobj, phantom.mask)
    sidecar = json.loads(path.with_name(path.name.replace(".nii.gz", ".json")).read_text())
    assert sidecar["Methods"] == {"skull_strip": {"method": "supplied"}}
    assert sidecar["Sources"][1].startswith("bids:masks:")


def test_the_group_has_a_row_for_each_input_and_a_table_for_each_contrast(study):
    with (study.out / "group_T1w.tsv").open() as file:
        rows = {row["bids_name"]: row for row in csv.DictReader(file, delimiter="\t")}
    assert (rows["sub-bad_T1w"]["status"], rows["sub-bad_T1w"]["volume_gm_ml"]) == ("fail", "n/a")
    assert float(rows["sub-a+b_ses-1_acq-x_run-01_T1w"]["volume_gm_ml"]) > 400
    assert "sub-later_T1w" in (study.out / "group_T1w.html").read_text()
    assert {path.stem for path in study.out.glob("group_*.tsv")} == {"group_T1w", "group_T2w", "group_FLAIR"}


def test_the_graph_shows_the_steps_that_run(study):
    t1w, flair = ((study.out / f"logs/graph_{name}.dot").read_text() for name in ("T1w_masked", "FLAIR"))
    assert "anat_wf_denoise -> anat_wf_segment" in t1w and "conform_mask" in t1w
    assert "anat_wf_bias -> anat_wf_denoise" in flair and "segment" not in flair


def test_a_failure_replaces_earlier_results_and_is_explained(finished, capfd):
    noise = np.random.default_rng(0).uniform(0, 100, (50, 50, 50)).astype("f4")
    nb.save(nb.Nifti1Image(noise, np.diag([4, 4, 4, 1])), finished.scan("01"))
    assert finished.run() == 1
    record, shown = finished.record("01"), "".join(capfd.readouterr())
    assert record["status"] == "fail" and record["volume_gm_ml"] is None
    assert "sub-01_T1w" in shown and record["warnings"][0] in shown and "Traceback" not in shown
    assert [path.name for path in (finished.out / "sub-01/anat").iterdir()] == ["sub-01_desc-qc_T1w.json"]
    assert "brain" in record["warnings"][0] and (finished.out / "sub-01.html").exists()


def test_a_fault_in_a_method_goes_to_the_log(fresh, capfd, monkeypatch):
    monkeypatch.setattr("mrflow.interfaces.conform.load_repaired", lambda path: 1 / 0)
    assert fresh.run("--stop-on-first-crash", "--nprocs", 1) == 1
    shown = "".join(capfd.readouterr())
    assert "ZeroDivisionError" in shown and "1 not run" in shown and "Traceback" not in shown
    assert "Traceback" in (fresh.out / "logs/sub-01_T1w_crash.txt").read_text()
    assert not (fresh.out / "sub-02").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent OUT participant", "does not exist"),
        ("BIDS/sub-01 OUT participant", "not a BIDS dataset"),
        ("BIDS BIDS participant", "is the input dataset"),
        ("BIDS BIDS/sub-01/out participant", "among the scans"),
        ("BIDS text/out participant", "cannot be written"),
        ("BIDS other participant", "mrflow did not make"),
        ("BIDS OUT participant -w text/work", "work folder"),
        ("BIDS OUT participant --participant-label 1", "Did you mean 01"),
        ("BIDS OUT participant --config text", "not valid TOML"),
        ("BIDS OUT participant --bids-filter-file text", "not valid JSON"),
        ("BIDS OUT participant --use-plugin text", "must hold the key"),
        ("BIDS OUT participant -d absent", "not a folder"),
        ("BIDS OUT group", "participant level first"),
    ],
)
def test_a_run_that_cannot_start_says_why(fresh, tmp_path, monkeypatch, capfd, words, cause):
    monkeypatch.chdir(tmp_path)
    Path("BIDS").symlink_to(fresh.bids)
    Path("text").write_text("some words")
    Path("other").mkdir()
    shutil.copy("BIDS/dataset_description.json", "other")
    assert main(words.split()) == 2
    assert cause in capfd.readouterr().err
    assert not list(tmp_path.rglob("*desc-qc*"))


@pytest.mark.parametrize("module", ["cli", "scan"])
def test_help_imports_nothing_heavy(module):
    code = f"import sys, mrflow.app.commands.{module} as m; m.build_parser(); exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_suffix_is_processed_as_a_known_contrast():
    assert set(get_args(Contrast)) == set(map(contrast_of, SUFFIXES))


def test_the_first_run_says_that_it_compiles(fresh, monkeypatch, capfd):
    fresh.scan("01").write_bytes(b"")
    for first in (True, False):
        monkeypatch.setattr("mrflow.algorithms.numerics.kernel_cache.will_compile", lambda f=first: f)
        fresh.run("--participant-label", "01")
        assert ("compiling" in capfd.readouterr().err) == first
