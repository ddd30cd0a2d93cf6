"""MP2RAGE's uniform image, simulated from the sequence's equations."""

import warnings

import nibabel as nb
import numpy as np
import pytest

from benchmarks.mp2rage import PROTOCOLS, Protocol, signals, simulate
from mrflow.algorithms.mp2rage import suppress_background
from mrflow.errors import InputError, MrflowWarning
from mrflow.interfaces import SuppressBackground

pytestmark = pytest.mark.filterwarnings("error")


def test_the_simulation_without_pulses_is_an_inversion_recovery():
    t1 = np.array([1.3, 0.8, 4.0, 0.4, 0.4, 1.4])
    first, second = signals(Protocol(60.0, (0.7, 2.5), (1e-3, 1e-3), tuple(t1), 0))
    assert first / second == pytest.approx(
        (1 - 1.96 * np.exp(-0.7 / t1)) / (1 - 1.96 * np.exp(-2.5 / t1)), 1e-4
    )


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("channels", "snr"), [(1, 25), (16, 100)])
def test_air_and_bone_go_dark_and_the_brain_is_unchanged(phantom, head_tissues, protocol, channels, snr):
    uniform, first, second = simulate(head_tissues, PROTOCOLS[protocol], channels=channels, snr=snr)
    result = suppress_background(uniform, second, spacing=phantom.spacing)
    brain = head_tissues[:2].sum(0) > 0.5
    assert np.mean(result[brain] == uniform[brain]) > 0.99
    for empty in (head_tissues.sum(0) == 0, head_tissues[3] > 0.99):
        assert uniform[empty].mean() > 1500 and result[empty].mean() < 40
    assert np.array_equal(result == 0, uniform == 0)
    with pytest.warns(MrflowWarning, match="not swapped"):
        assert suppress_background(uniform, first, spacing=phantom.spacing) is uniform


def test_scale_centring_flips_and_defacing_change_nothing(phantom, head_tissues):
    uniform, _, second = simulate(head_tissues, PROTOCOLS["3T"])
    expected = suppress_background(uniform, second, spacing=phantom.spacing)
    centred, scaled = uniform / 4095 - 0.5, 1e-9 * second
    centred[:, -15:] = scaled[:, -15:] = 0
    result = suppress_background(centred[::-1], scaled[::-1], spacing=phantom.spacing)[::-1]
    assert not result[:, -15:].any()
    assert np.mean(np.abs(4095 * result - expected)[:, :-20] < 40) > 0.99


def test_csf_keeps_its_level_where_its_signal_is_weak(phantom):
    result = suppress_background(phantom.image, phantom.clean * phantom.field, spacing=phantom.spacing)
    assert np.mean((result == phantom.image)[phantom.fractions[2] > 0.9]) > 0.8


def test_only_noisy_air_without_an_inversion_is_warned_of(phantom, head_tissues):
    uniform, _, second = simulate(head_tissues, PROTOCOLS["7T"])
    with pytest.warns(MrflowWarning, match="no second inversion"):
        assert suppress_background(uniform, spacing=phantom.spacing) is uniform
    dark = suppress_background(uniform, second, spacing=phantom.spacing)
    assert suppress_background(dark, spacing=phantom.spacing) is dark


@pytest.fixture
def run(phantom, head_tissues, tmp_path, monkeypatch):
    """A function that runs the interface with the second inversion after a change."""
    monkeypatch.chdir(tmp_path)
    uniform, _, second = simulate(head_tissues, PROTOCOLS["3T"])
    image = nb.Nifti1Image(uniform.astype(np.int16), phantom.affine)
    nb.save(image.as_reoriented([[2, -1], [0, 1], [1, 1]]), "uni.nii.gz")

    def run(change):
        nb.save(nb.Nifti1Image(change(second), phantom.affine), "second.nii")
        with warnings.catch_warnings(action="ignore"):
            return SuppressBackground(in_file="uni.nii.gz", inversion_file="second.nii").run().outputs

    return run


def test_the_result_is_on_the_files_own_grid(run, head_tissues):
    result, source = nb.load(run(np.copy).out_file), nb.load("uni.nii.gz")
    assert np.allclose(result.affine, source.affine)
    result, source = (nb.as_closest_canonical(image).get_fdata() for image in (result, source))
    white = head_tissues[1] > 0.5
    assert np.array_equal(result[white], source[white]) and result[head_tissues.sum(0) == 0].mean() < 40


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x[1:], "not on the scan's grid"),
        (np.zeros_like, "not the magnitude"),
        (np.sin, "magnitude"),
    ],
)
def test_an_inversion_that_cannot_be_one_is_named(run, change, cause):
    with pytest.raises(InputError, match=f"second.nii.*{cause}"):
        run(change)
