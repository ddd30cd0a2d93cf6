"""What comes with a scan, and scans of other kinds, through the commands."""

import json
import re

import nibabel as nb
import numpy as np
import pytest

from benchmarks.mp2rage import PROTOCOLS, simulate
from mrflow.app.commands import cli, scan

VOLUMES = ("volume_gm_ml", "volume_wm_ml")


def read(output, pattern):
    (path,) = output.glob(f"sub-*/anat/*{pattern}")
    return json.loads(path.read_text()) if path.suffix == ".json" else nb.load(path).get_fdata()


def test_mp2rage_is_named_then_processed_and_redone_with_its_inversion(
    phantom, head_tissues, write_bids, tmp_path, capfd
):
    names = ("sub-01_UNIT1", "sub-01_inv-1_MP2RAGE", "sub-01_inv-2_MP2RAGE")
    data, output = write_bids(tmp_path / "data", *names), tmp_path / "out"
    paths = [data / f"sub-01/anat/{name}.nii.gz" for name in names]
    for path, image in zip(paths, simulate(head_tissues, PROTOCOLS["3T"]), strict=True):
        nb.save(nb.Nifti1Image(image, phantom.affine), path)
    command = [str(data), str(output), "participant"]
    assert cli.main(command) == 2
    assert "-m UNIT1" in capfd.readouterr().err

    second = paths[2].rename(tmp_path / "second.nii.gz")
    assert cli.main([*command, "-m", "UNIT1"]) == 0
    assert "no second inversion" in str(read(output, "desc-qc_UNIT1.json")["warnings"])

    second.rename(paths[2])
    assert cli.main([*command, "-m", "UNIT1"]) == 0
    assert "second inversion changed" in capfd.readouterr().err
    record = read(output, "desc-qc_UNIT1.json")
    assert not re.search("inversion|magnitude", str(record["warnings"]))
    assert [record[name] for name in VOLUMES] == pytest.approx(
        0.027 * phantom.fractions[:2].sum((1, 2, 3)), 0.1
    )
    assert read(output, "desc-preproc_UNIT1.nii.gz")[head_tissues.sum(0) == 0].mean() < 40
    assert read(output, "desc-preproc_UNIT1.json")["Sources"][1].endswith(paths[2].name)

    assert scan.main([str(paths[0]), str(tmp_path / "one"), "-m", "UNIT1"]) == 0
    assert read(tmp_path / "one", "desc-qc_UNIT1.json")[VOLUMES[0]] == record[VOLUMES[0]]


def test_a_traced_lesion_is_white_matter_wherever_its_mask_is_given(phantom, write_bids, tmp_path):
    # Some deep white matter, made darker than grey matter.
    lesion = np.zeros_like(phantom.mask)
    lesion[38:44, 32:42, 42:46] = True
    lesion &= phantom.labels == 2
    data, output = write_bids(tmp_path / "data"), tmp_path / "out"
    source, tracing = (data / f"sub-01/anat/sub-01_{end}.nii.gz" for end in ("T1w", "label-lesion_roi"))
    nb.save(nb.Nifti1Image(np.where(lesion, 0.6, 1) * phantom.image, phantom.affine), source)
    nb.save(nb.Nifti1Image(lesion.astype(np.uint8), phantom.affine), tracing)
    assert cli.main([str(data), str(output), "participant"]) == 0
    labels = read(output, "01_dseg.nii.gz")
    assert lesion.sum() > 100 and (labels[lesion] == 2).all()
    assert read(output, "01_dseg.json")["Sources"][1] == f"bids:raw:sub-01/anat/{tracing.name}"

    tracing.unlink()
    nb.save(nb.MGHImage(lesion.astype(np.uint8), phantom.affine), tmp_path / "lesion.mgz")
    assert scan.main([str(source), str(tmp_path / "one"), "--lesion-mask", str(tmp_path / "lesion.mgz")]) == 0
    assert np.array_equal(read(tmp_path / "one", "01_dseg.nii.gz"), labels)


def test_an_analyze_scan_with_a_mask_of_another_format_is_processed_with_a_warning(phantom, tmp_path):
    nb.save(nb.AnalyzeImage(phantom.image, phantom.affine), tmp_path / "head.img")
    nb.save(nb.Nifti1Pair(phantom.mask.astype(np.uint8), np.diag([3, 3, 3, 1])), tmp_path / "mask.img")
    assert (
        scan.main([str(tmp_path / "head.hdr"), str(tmp_path / "out"), "--mask", str(tmp_path / "mask.img")])
        == 0
    )
    assert "left and right are unknown" in str(read(tmp_path / "out", "desc-qc_T1w.json")["warnings"])
    assert np.array_equal(read(tmp_path / "out", "desc-brain_mask.nii.gz"), phantom.mask)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--inversion", "head.nii"], "Add -m UNIT1"),
        (["--lesion-mask", "absent.nii"], "absent.nii does not exist"),
        (["--output-spaces", "Absent"], "api.get('Absent'"),
        (["--atlases", "Absent"], "no atlas Absent"),
    ],
)
def test_a_file_that_cannot_be_used_stops_mrflow_scan_at_once(tmp_path, monkeypatch, capfd, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "head.nii").touch()
    assert scan.main(["head.nii", "out", *options]) == 2
    assert cause in capfd.readouterr().err and not (tmp_path / "out").exists()
