"""The manual's links, and the examples of its pages for programmers."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from mrflow import interfaces
from mrflow.algorithms import dice
from mrflow.stages import STAGES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.fixture
def head(phantom, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nb.save(nb.Nifti1Image(phantom.image, phantom.affine), "head.nii.gz")
    return phantom


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("package", ["algorithms", "interfaces", "io", "workflows"])
def test_every_public_name_exists_and_is_documented(package):
    module = import_module(f"mrflow.{package}")
    assert module.__all__
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_every_method_is_public_and_in_the_manual():
    for stage in STAGES:
        assert f"**`{STAGES[stage].default}`**" in text("methods") or len(STAGES[stage].methods) == 1
        for name, method in STAGES[stage].methods.items():
            assert f"`{name}`" in text("methods") or len(STAGES[stage].methods) == 1
            if method.interface:
                interface = method.load()
                assert getattr(interfaces, interface.__name__) is interface
                assert f"`{interface.__name__}`" in text("api")


def test_the_api_page_runs(head):
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", text("api"), re.DOTALL):
        exec(block, scope)
    assert scope["gm_ml"] == pytest.approx(head.fractions[0].sum() * 0.027, rel=0.1)
    assert 2 < scope["hippocampus_ml"] < 6
    assert dice(scope["labels"] == 2, head.labels == 2) > 0.8
    corrected = nb.load(scope["corrected"])
    np.testing.assert_allclose(corrected.affine, head.affine, atol=1e-4)
    white = head.labels == 2
    assert np.std(corrected.get_fdata()[white] / head.clean[white]) < 0.04
    assert dice(nb.load("results/dseg.nii.gz").get_fdata() == 2, head.labels == 2) > 0.85
    grey = nb.load("results/GM.nii.gz").get_fdata().sum() * 0.027
    assert json.loads(Path("qc.json").read_text())["volume_gm_ml"] == pytest.approx(grey, rel=1e-4)


def test_an_interface_fits_the_template_when_it_gets_no_fit(head, phantom_files):
    even = nb.Nifti1Image(head.image / head.field, head.affine)
    nb.save(even, "even.nii")
    found = interfaces.AnatomicalSegment(in_file="even.nii", mask_file=phantom_files["mask"]).run().outputs
    assert dice(nb.load(found.dseg_file).get_fdata() == 2, head.labels == 2) > 0.9


def insert(name, anchor, addition):
    before, found, after = Path(name).read_text().partition(anchor)
    assert found
    Path(name).write_text(before + addition + found + after)


def test_a_new_method_and_a_new_stage_take_only_what_the_page_says(head):
    page = text("extending")
    shutil.copytree(ROOT / "mrflow", "mrflow")
    for name, code in re.findall(r"`(mrflow/\S+\.py)`:\n\n```python\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(code)
    method, stage, connections = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    insert("mrflow/stages.py", '"tv": Method', method)
    insert("mrflow/stages.py", ")\n# fmt: on", stage)
    Path("settings.toml").write_text("[denoise.gaussian]\nwidth_mm = 1.2\n")
    command = [sys.executable, "-c", "import sys, mrflow.app.commands.scan as s; sys.exit(s.main())"]
    command += ["head.nii.gz", "out", "--denoise", "gaussian", "--config", "settings.toml"]
    unconnected = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": "."}, capture_output=True, text=True
    )
    assert unconnected.returncode == 1
    assert "The stage edges is declared" in unconnected.stdout

    insert("mrflow/workflows/anatomical.py", "        (inputnode, export, ", connections)
    subprocess.run(command, env=os.environ | {"PYTHONPATH": "."}, check=True)
    folder = Path("out/sub-head/anat")
    record = json.loads((folder / "sub-head_desc-qc_T1w.json").read_text())
    assert record["settings.denoise.width_mm"] == 1.2
    report = Path("out/sub-head.html").read_text()
    assert "Gaussian smoothing" in report and "Edges were measured by central differences" in report
    edges, image = (
        nb.load(folder / f"sub-head_desc-{n}_T1w.nii.gz").get_fdata() for n in ("edges", "preproc")
    )
    np.testing.assert_allclose(edges, np.linalg.norm(np.gradient(image, 3.0), axis=0), atol=0.01)
    assert edges.max() > 10
    credited = {
        n: json.loads((folder / f"sub-head_{n}.json").read_text())["Methods"]
        for n in ("desc-edges_T1w", "dseg")
    }
    assert list(credited["desc-edges_T1w"]) == ["skull_strip", "noise", "bias", "denoise", "edges"]
    assert "edges" not in credited["dseg"]
