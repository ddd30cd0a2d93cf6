"""The benchmarks of the tissues, on results whose errors are known."""

import json

import nibabel as nb
import numpy as np
import pytest

from benchmarks import protocols, tissues
from benchmarks.scoring import Run


@pytest.fixture
def run(tmp_path):
    return Run(tmp_path / "data", tmp_path / "out")


def write(run, scan, record, found, true):
    for folder, images in ((run.output, found), (run.dataset / "derivatives" / "truth", true)):
        (folder / "sub-a").mkdir(parents=True, exist_ok=True)
        for ending, values in images.items():
            image = nb.Nifti1Image(np.resize(np.uint8(values), (10, 10, 10)), np.diag([1, 1, 2, 1]))
            nb.save(image, folder / "sub-a" / f"sub-{scan}_{ending}.nii.gz")
    (run.output / "sub-a" / f"sub-{scan}_desc-qc_T1w.json").write_text(json.dumps(record))


def test_tissues_are_scored_where_they_were_traced(run):
    for visit, grey in ((1, 99), (2, 101)):
        record = {"volume_gm_ml": grey, "volume_wm_ml": 50, "volume_lesion_ml": 0.5}
        write(run, f"a_ses-{visit}", record, {"dseg": [1, 1, 2, 2, 1]}, {"dseg": [1, 2, 2, 2, 255]})
    text = tissues.tissue_table(run)
    assert "| `a_ses-2` | 0.667 / 0.800 | 0.5 |" in text
    assert "2.0 / 0.0 %" in text


def test_lesions_are_scored(run):
    record = {"volume_lesion_ml": 0.4}
    found = {"dseg": [1, 2, 2, 3, 2], "desc-regions_dseg": [3, 77, 2, 4, 2]}
    write(run, "a", record, found, {"label-lesion_roi": [1, 1, 1, 1, 0]})
    assert "| `a` | 25 / 50 / 25 | 1.6 / 0.4 | 0.40 |" in tissues.lesion_table(run)


def test_a_simulated_scan_keeps_the_amount_of_tissue(monkeypatch):
    labels = np.full((40, 40, 40), protocols.CLASSES.index("csf"), np.uint8)
    labels[10:30, 10:30, 10:30], labels[15:25, 15:25, 15:25] = 2, 3
    labels[4, 4], labels[:, :, 32:] = protocols.CLASSES.index("vessel"), 0
    assert protocols.true_volumes(labels, (0.5,) * 3) == pytest.approx([0.875, 0.125, 6.4], abs=1e-3)
    monkeypatch.setattr(protocols, "_FIELD_SPAN", 0)
    protocol = protocols.Protocol(tuple(np.arange(12) + 10), (1.0, 1.25, 2.0), 0.01)
    image, grid = protocols.scan(labels, (0.5,) * 3, protocol, 0)
    assert grid.spacing == protocol.spacing
    assert image.mean() == pytest.approx(labels.mean() + 10, rel=1e-3)


def test_protocols_are_scored(run, monkeypatch):
    monkeypatch.setattr(protocols, "PROTOCOLS", {"fine": None})
    record = {"volume_gm_ml": 102, "volume_wm_ml": 49, "volume_intracranial_ml": None}
    write(run, "a_ses-fine", record, {"dseg": [2, 3, 3, 3, 2]}, {"label-membrane_mask": [1, 1, 1, 1, 0]})
    assert "| `fine` | 2.0 | -2.0 | n/a | 25.0 |" in protocols.protocol_table(run, {"a": [100, 50, 200]})
