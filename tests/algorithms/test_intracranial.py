"""The intracranial volume, on phantoms whose cavity is known and on real rescans."""

import numpy as np
import pytest

from mrflow.algorithms import make_phantom, strip_auto
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.strip.extraction import locate_brain
from mrflow.algorithms.strip.intracranial import Cavity, intracranial_volume
from mrflow.errors import MrflowWarning
from mrflow.interfaces import AdaptiveField, AutoStrip, IntracranialVolume, SuppliedMask
from mrflow.io import load_atlas, load_template
from mrflow.io.images.skull import load_skull_model


def measure(image, spacing, fit=None):
    fit = fit or locate_brain(image, spacing=spacing, atlas=load_atlas(), contrast="T1w")
    return intracranial_volume(image, spacing=spacing, fit=fit, atlas=load_atlas(), model=load_skull_model())


@pytest.fixture(scope="module")
def head():
    return make_phantom(load_template(), spacing=1.5, field_span=0.0)


@pytest.fixture(scope="module")
def fit(head):
    return strip_auto(head.image, spacing=head.spacing, atlas=load_atlas()).fit


def test_a_ball_has_its_volume_and_half_of_it_lies_in_half_the_view():
    grid = Grid((-59.0,) * 3, (2.0,) * 3, (60,) * 3)
    ball = Cavity(np.linalg.norm(np.meshgrid(*grid.axes), axis=0) - 50, grid)
    assert ball.volume_ml() == pytest.approx(523.6, rel=0.003)
    assert ball.volume_ml(grid[:, 30:, :]) == pytest.approx(523.6 / 2, rel=0.003)


def test_the_cavity_is_found_at_any_intensity_scale(head, fit):
    volume = measure(head.image, head.spacing, fit)
    assert volume == pytest.approx(head.mask.sum() * 1.5**3 / 1000, rel=0.02)
    assert measure(head.image * 1e4, head.spacing, fit) == pytest.approx(volume, rel=1e-4)


def test_it_loses_under_half_of_what_the_brain_does(head, fit):
    grid, growth = Grid.of(head.mask.shape, head.spacing), np.diag([1.04] * 3 + [1.0])
    growth[:3, 3] = -0.04 * np.argwhere(head.mask).mean(0) * 1.5
    above_csf = 65 * head.fractions[0] + 110 * head.fractions[1]
    smaller = warp(above_csf, grid, grid, growth)
    shrunk = head.image - above_csf + smaller
    assert smaller.sum() < 0.9 * above_csf.sum()
    assert measure(shrunk, head.spacing) == pytest.approx(measure(head.image, head.spacing, fit), rel=0.05)


def test_a_stripped_scan_has_none(head, fit):
    assert measure(head.image * head.mask, head.spacing, fit) is None


@pytest.mark.parametrize(("cut_mm", "has_value"), [(7.5, True), (21, False)])
def test_a_skull_that_is_cut_off_is_warned_of(head, fit, cut_mm, has_value):
    top = np.flatnonzero(head.mask.any((0, 1)))[-1] + 1
    with pytest.warns(MrflowWarning, match="outside the image"):
        volume = measure(head.image[:, :, : top - round(cut_mm / 1.5)].copy(), head.spacing, fit)
    assert (volume is not None) == has_value


def test_thick_slices_are_warned_of(head, fit):
    with pytest.warns(MrflowWarning, match="Slices of 4.5 mm"):
        assert measure(head.image[::3].copy(), (4.5, 1.5, 1.5), fit)


def test_the_interface_measures_beside_a_supplied_mask(phantom, phantom_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strip = SuppliedMask(in_file=phantom_files["image"], mask_file=phantom_files["mask"]).run().outputs
    found = IntracranialVolume(in_file=phantom_files["image"], fit_file=strip.fit_file).run().outputs
    assert found.volumes == {"volume_intracranial_ml": pytest.approx(phantom.mask.sum() * 0.027, rel=0.04)}
    assert found.warnings == []


@pytest.mark.parametrize("subject", ["retest", "prescan"])
def test_real_rescans_agree(shared_data, subject, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volumes = []
    for path in (shared_data / "heads" / f"sub-{subject}").rglob("*_T1w.nii.gz"):
        strip = AutoStrip(in_file=path).run().outputs
        bias = AdaptiveField(in_file=path, mask_file=strip.mask_file, fit_file=strip.fit_file).run().outputs
        found = IntracranialVolume(in_file=bias.out_file, fit_file=strip.fit_file).run().outputs
        volumes += found.volumes.values()
    assert volumes[0] == pytest.approx(volumes[1], rel=0.005)
