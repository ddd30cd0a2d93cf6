"""The tutorial's commands and code, as the page gives them."""

import re
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES, failed
from mrflow.app.commands.cli import main
from mrflow.reports.group import write_group_report
from mrflow.reports.ratings import Rating

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


def run_python():
    exec(blocks("python"), {})
    return pd.read_csv("volumes.tsv", sep="\t", index_col="bids_name")


def test_bad_scans_are_left_out_and_head_size_is_taken_out(tmp_path, publish, monkeypatch):
    def volumes(icv, own=0.0):
        return dict.fromkeys(REGIONAL_VOLUMES, 1 + 0.002 * icv + own) | {"volume_intracranial_ml": icv}

    warn = {"status": "warn", "warnings": ["Look."]}
    scans = {
        "a": (volumes(1300, 0.1), ""),
        "b": (volumes(1400, -0.1) | warn, "include"),
        "c": (volumes(1500) | {"volume_hippocampus_left_ml": None}, ""),
        "d": (volumes(1600, -0.1), ""),
        "e": (volumes(1700, 0.1), "include"),
        "excluded": (volumes(1800, 3), "exclude"),
        "unsure": (volumes(1800, 3), "unsure"),
        "unseen": (volumes(1800, 3) | warn, ""),
        "stripped": (volumes(1800, 3) | {"volume_intracranial_ml": None}, ""),
        "failed": (failed(["Empty."]), "include"),
    }
    for label, (changes, _) in scans.items():
        publish(f"sub-{label}_T1w", changes)
    write_group_report(tmp_path, ratings={f"sub-{label}_T1w": Rating(r) for label, (_, r) in scans.items()})
    monkeypatch.chdir(tmp_path)
    Path("out").symlink_to(".")
    Path("data").mkdir()
    rows = [f"sub-{label}\t{20 + n}" for n, label in enumerate(scans)]
    Path("data/participants.tsv").write_text("\n".join(["participant_id\tage", *rows]))
    table = run_python()
    assert list(table.index) == [f"sub-{label}_T1w" for label in "abcde"]
    np.testing.assert_allclose(table["volume_hippocampus_left_ml_adjusted"], [4.1, 3.9, np.nan, 3.9, 4.1])
    assert table.loc["sub-c_T1w", "volume_brainstem_percent_icv"] == pytest.approx(100 * 4 / 1500, rel=1e-5)
    assert list(table["age"]) == [20, 21, 22, 23, 24]
    assert len(pd.read_csv("left_out.tsv", sep="\t")) == 5


def test_the_page_leads_from_a_dataset_to_volumes(tmp_path, phantom, write_bids, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_bids(Path("data"), "sub-01_T1w", "sub-02_T1w", "sub-03_T1w")
    larger = nb.Nifti1Image(phantom.image, np.diag([1.04, 1.04, 1.04, 1]) @ phantom.affine)
    nb.save(larger, "data/sub-02/anat/sub-02_T1w.nii.gz")
    Path("data/sub-03/anat/sub-03_T1w.nii.gz").write_bytes(b"")
    Path("ratings.tsv").write_text("bids_name\trating\nsub-01_T1w\tinclude\nsub-02_T1w\tinclude\n")
    assert [main(line.split()[1:]) for line in blocks("sh").splitlines()] == [1, 0, 0]
    table = run_python()
    assert list(table.index) == ["sub-01_T1w", "sub-02_T1w"]
    small, large = table["volume_thalamus_left_ml"]
    assert large / small == pytest.approx(1.04**3, abs=0.06)
    small, large = table["volume_thalamus_left_percent_icv"]
    assert large == pytest.approx(small, rel=0.06)
