import json
from dataclasses import replace
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from mrflow.algorithms.quality.assess import measure_quality
from mrflow.algorithms.quality.catalogue import MEASURES
from mrflow.app.commands.scan import main
from mrflow.interfaces.conform import Conform
from mrflow.interfaces.figures import DrawFigures, DrawPreview
from mrflow.interfaces.quality import AssessQuality
from mrflow.io.derivatives.naming import find_results
from mrflow.io.images.fit import save_fit
from mrflow.io.images.template import load_atlas


@pytest.fixture
def inputs(processed, tmp_path, monkeypatch):
    """The processed phantom in files whose first axis runs to the left."""
    monkeypatch.chdir(tmp_path)

    def save(name, array):
        stored = array[::-1].astype(np.float32 if array.dtype.kind == "f" else np.uint8)
        nb.save(nb.Nifti1Image(stored, np.diag([-3, 3, 3, 1])), f"{name}.nii")
        return f"{name}.nii"

    names = {"in": "image", "dseg": "labels"} | {n: n for n in ("mask", "field", "corrected", "denoised")}
    return {f"{name}_file": save(name, getattr(processed, source)) for name, source in names.items()} | {
        "probseg_files": [save(n, fraction) for n, fraction in enumerate(processed.fractions)],
        "fit_file": save_fit(processed.fit, tmp_path),
        "sigma": processed.sigma,
        "means": list(processed.means),
    }


def test_the_record_holds_the_measures_and_earlier_warnings(inputs, processed):
    outputs = AssessQuality(stage_warnings=["Look."], **inputs).run().outputs
    record = json.loads(json.dumps(outputs.record, allow_nan=False))
    expected = measure_quality(processed, atlas=load_atlas())
    assert (outputs.status, record["warnings"]) == ("warn", ["Look."])
    assert [record[name] for name in MEASURES] == pytest.approx([expected[name] for name in MEASURES])


def test_the_volumes_of_other_stages_join_the_record(inputs):
    regions = {
        "volume_brainstem_ml": np.float32(21),
        "volume_lesion_ml": None,
        "volume_ventricles_ml": np.nan,
    }
    record = AssessQuality(volumes=[{"volume_lesion_ml": 2}, regions], **inputs).run().outputs.record
    assert json.dumps([record[name] for name in regions]) == "[21.0, 2.0, null]"
    with pytest.raises(ValueError, match="volume_nose_ml"):
        AssessQuality(volumes=[{"volume_nose_ml": 1}], **inputs).run()


@pytest.mark.parametrize(
    ("size", "code", "dtype", "is_named"),
    [(1.0, 2, "i2", True), (1.01, 1, "f4", True), (1.0, 1, "i2", False), (0.92, 2, "f4", False)],
)
def test_a_brain_of_the_templates_size_is_not_the_persons(
    inputs, processed, tmp_path, size, code, dtype, is_named
):
    affine = processed.fit.affine.copy()
    affine[:3, :3] = size * np.eye(3)
    inputs["fit_file"] = save_fit(replace(processed.fit, affine=affine), tmp_path)
    image = nb.Nifti1Image(processed.image[::-1].astype(dtype), None)
    image.set_sform(np.diag([-3, 3, 3, 1]), code)
    nb.save(image, "scan.nii")
    inputs["in_file"] = Conform(in_file="scan.nii").run().outputs.out_file
    assert (
        "template's space" in " ".join(AssessQuality(**inputs).run().outputs.record["warnings"])
    ) == is_named


def test_a_scan_in_which_no_brain_is_found_gets_its_damage_named(phantom, tmp_path):
    shuffled = np.random.default_rng(0).permutation(
        np.random.default_rng(1).permutation(phantom.image), axis=2
    )
    nb.save(nb.Nifti1Image(shuffled, phantom.affine), tmp_path / "scan.nii")
    main([str(tmp_path / "scan.nii"), str(tmp_path / "out")])
    record = json.loads(find_results(tmp_path / "out")[0].qc_file.read_text())
    assert record["status"] == "fail"
    assert "sagittal slices are out of order" in " ".join(record["warnings"])


def test_the_tissues_levels_are_optional(inputs):
    del inputs["means"]
    record = AssessQuality(**inputs).run().outputs.record
    assert (record["status"], record["mask_cut"]) == ("pass", None)


def test_figures_are_written(inputs):
    files = DrawFigures(**inputs).run().outputs.figure_files
    assert {"outlines.png", "thumbnail.webp"} < {Path(file).name for file in files}
    assert not any("regions" in Path(file).name for file in files)
    files = DrawFigures(regions_file=inputs["dseg_file"], **inputs).run().outputs.figure_files
    assert "regions-outlines.png" in {Path(file).name for file in files}
    assert Path(DrawPreview(in_file=inputs["in_file"]).run().outputs.figure_files[0]).stat().st_size > 10_000


@pytest.mark.parametrize(
    ("file", "status", "words"),
    [
        ("sub-memprage/anat/sub-memprage_T1w.nii.gz", "pass", ""),
        ("sub-ms/anat/sub-ms_T1w.nii.gz", "warn", "top of the brain"),
        ("sourcedata/fruit.nii.gz", "fail", "brain"),
    ],
)
def test_real_scans_get_their_verdicts(shared_data, tmp_path, file, status, words):
    main([str(shared_data / "heads" / file), str(tmp_path)])
    (scan,) = find_results(tmp_path)
    record = json.loads(scan.qc_file.read_text())
    assert record["status"] == status
    assert words in " ".join(record["warnings"])
    assert scan.images["dseg"].exists() == (status != "fail")
