"""The scripts of Antonelli 2025 and Moreno 2014 run as a user would run them."""

import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np

from benchmarks.brainweb import field_error, tissue_dice


def run(name, files, folder):
    script = Path(__file__).parents[2] / "workflows" / f"{name}.py"
    command = [sys.executable, script, files["image"], files["mask"], "out"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return lambda path: nb.load(folder / "out" / path).get_fdata()


def test_antonelli(phantom, phantom_files, tmp_path):
    read = run("antonelli", phantom_files, tmp_path)
    field = read("segmic2t/field.nii")
    uncorrected = field_error(np.ones_like(field), phantom.field, phantom.mask)
    assert field_error(field, phantom.field, phantom.mask) < uncorrected / 2
    np.testing.assert_allclose(read("segmic2t/corrected.nii") * field, phantom.image, rtol=1e-5)
    restored, corrected = (read(f"segmic2t/{name}.nii")[phantom.mask] for name in ("restored", "corrected"))
    assert 0.1 < (restored - corrected).std() / phantom.sigma < 1.5
    assert np.corrcoef(restored, phantom.clean[phantom.mask])[0, 1] > 0.98
    for method in ("segmic2t", "mico", "tvmico"):
        assert min(tissue_dice(read(f"{method}/dseg.nii"), phantom.labels)) > 0.85


def test_moreno(phantom, phantom_files, tmp_path):
    read = run("moreno", phantom_files, tmp_path)
    assert min(tissue_dice(read("dseg.nii"), phantom.labels)) > 0.8
    np.testing.assert_allclose(read("GM.nii") + read("WM.nii") + read("CSF.nii"), phantom.mask, atol=1e-5)
    white = read("dseg.nii") == 2
    np.testing.assert_allclose(read("restored.nii")[white], phantom.image[white].mean(), rtol=1e-4)
    assert not read("restored.nii")[~phantom.mask].any()
    published, default = (np.count_nonzero(np.diff(read(n))) for n in ("dseg.nii", "default/dseg.nii"))
    assert default < 0.995 * published
