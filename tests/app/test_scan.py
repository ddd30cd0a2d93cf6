"""``mrflow-scan``, and through it what must not change a result."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from mrflow.app.commands.scan import main, name_scan

VOLUMES = ("volume_gm_ml", "volume_wm_ml")


@pytest.fixture
def process(tmp_path):
    def run(image, *options):
        nb.save(image, tmp_path / "head 1.nii")
        assert main([str(tmp_path / "head 1.nii"), str(tmp_path / "out"), *map(str, options)]) == 0
        anat = tmp_path / "out/sub-head1/anat"
        record = json.loads((anat / "sub-head1_desc-qc_T1w.json").read_text())
        return record, nb.load(anat / "sub-head1_dseg.nii.gz")

    return run


@pytest.mark.parametrize(("seed", "scale", "dtype"), [(0, 1e-10, "f4"), (1, 1e8, "f8"), (2, 3.7, "i2")])
def test_axis_order_flips_scale_and_type_change_nothing(process, undisturbed, phantom, seed, scale, dtype):
    rng = np.random.default_rng(seed)
    orientation = np.column_stack([rng.permutation(3), rng.choice([1, -1], 3)])
    image = nb.Nifti1Image(phantom.image * np.float64(scale), phantom.affine).as_reoriented(orientation)
    image.set_data_dtype(dtype)
    record, labels = process(image, "--nprocs", seed + 1)
    expected = undisturbed.record("01")
    assert record["status"] == expected["status"]
    assert [record[name] for name in VOLUMES] == pytest.approx([expected[name] for name in VOLUMES], 0.003)
    assert record["noise_sigma"] == pytest.approx(scale * expected["noise_sigma"], rel=0.01, abs=0)
    same = nb.load(undisturbed.output("01", "dseg.nii.gz")).as_reoriented(orientation)
    assert np.allclose(labels.affine, image.affine)
    assert np.mean(labels.get_fdata() != same.get_fdata()) < 0.002


def test_padding_changes_little(process, undisturbed, phantom):
    record, _ = process(nb.Nifti1Image(np.pad(phantom.image, [(17, 2), (0, 9), (20, 31)]), phantom.affine))
    expected = undisturbed.record("01")
    assert [record[name] for name in VOLUMES] == pytest.approx([expected[name] for name in VOLUMES], 0.01)


def test_a_stripped_scan_is_marked_so(process, undisturbed, phantom, phantom_files, tmp_path):
    process(nb.Nifti1Image(phantom.image * phantom.mask, phantom.affine), "--mask", phantom_files["mask"])
    sidecars = [*tmp_path.rglob("*preproc_T1w.json"), undisturbed.output("01", "desc-preproc_T1w.json")]
    assert [json.loads(path.read_text())["SkullStripped"] for path in sidecars] == [True, False]


def test_another_file_of_the_same_name_does_not_replace_results(
    process, phantom, phantom_files, tmp_path, capfd
):
    (tmp_path / "plugin.yml").write_text("plugin: MultiProc\nplugin_args: {n_procs: 2}\n")
    process(nb.Nifti1Image(phantom.image, phantom.affine), "--use-plugin", tmp_path / "plugin.yml")
    shutil.copy(phantom_files["field"], tmp_path / "head-1.nii")
    assert main([str(tmp_path / "head-1.nii"), str(tmp_path / "out")]) == 2
    assert "--participant-label" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("file", "options", "name"),
    [
        ("sub-01_ses-a_PDw.nii", {}, "sub-01_ses-a_PDw"),
        ("sub-01_UNIT1.nii.gz", {"subject": "x"}, "sub-x_T1w"),
        ("sub-01_run-2_space-orig_desc-preproc_T1w.nii.gz", {}, "sub-01_run-2_T1w"),
        ("case7_flair.NII.GZ", {}, "sub-case7_FLAIR"),
        ("case7_T1w.nii", {"contrast": "T2w"}, "sub-case7_T2w"),
        ("T2w.nii", {}, "sub-T2w_T2w"),
        ("头.nii", {}, "sub-scan_T1w"),
    ],
)
def test_names(file, options, name):
    assert name_scan(Path(file), **options) == name
