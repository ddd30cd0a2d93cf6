"""The template's fit and the skull strip, on phantoms with a known mask and on real heads."""

import sys
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import hard_heads
from mrflow.algorithms import (
    adopt_mask,
    dice,
    make_phantom,
    strip_auto,
    strip_deepbet,
    strip_none,
    strip_template,
    surface_coil,
)
from mrflow.algorithms.numerics import kernel
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import dilate
from mrflow.algorithms.numerics.sampling import warp
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.registration.correlation import match
from mrflow.algorithms.registration.fit import _resized, fit_template
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.strip import deepbet
from mrflow.algorithms.strip.profiles import (
    DEPTHS,
    FINE_DEPTHS,
    distance_through_cortex,
    distance_through_csf,
    find_brain_edge,
)
from mrflow.algorithms.strip.surface import Surface
from mrflow.algorithms.strip.template import _strip
from mrflow.errors import MethodError, MrflowWarning, SetupError, UnusableScanError
from mrflow.io import load, load_atlas, load_mask, load_template


def strip(image, spacing, method=strip_auto, **options):
    return method(image, spacing=spacing, atlas=load_atlas(), **options)


@pytest.fixture(scope="module")
def brain(phantom):
    return strip(phantom.image, phantom.spacing)


def test_the_fit_recovers_a_known_pose():
    atlas, grid = load_atlas(), Grid.of((64, 76, 64), (3.0, 3.0, 3.0))
    to_mni = np.eye(4)
    to_mni[:3, :3] = rotation((18, -5, 7)) @ np.diag([1.15, 1.05, 1.1])
    to_mni[:3, 3] = (4, -25, 3) - to_mni[:3, :3] @ grid.corners.mean(0)
    fit = fit_template(warp(atlas.t1, atlas.grid, grid, to_mni), spacing=grid.spacing, atlas=atlas)
    round_trip = to_mni @ fit.affine
    moved = atlas.brain_points @ round_trip[:3, :3].T + round_trip[:3, 3] - atlas.brain_points
    assert np.linalg.norm(moved, axis=1).mean() < 1.0
    assert fit.similarity > 0.8
    assert fit.coverage == 1


def test_the_match_is_blind_to_gain_and_points_the_way():
    grid = Grid.of((24, 24, 24), (2.0, 2.0, 2.0))
    pattern = blur(np.random.default_rng(0).normal(size=grid.shape), 4.0, grid.spacing)
    pattern, weight = 1 + pattern / (4 * pattern.std()), np.ones(grid.shape, np.float32)
    assert match(3 * pattern, pattern, weight, grid).similarity > 0.9
    assert match(2 - pattern, pattern, weight, grid).similarity < -0.9
    found = match(np.roll(pattern, -1, 1), pattern, weight, grid)
    step = found.force.sum((1, 2, 3)) / found.hessian[:3].sum((1, 2, 3))
    np.testing.assert_allclose(step, (0, 2, 0), atol=0.5)


def test_a_surface_lies_on_a_sphere_and_averages_its_neighbours():
    grid = Grid((-40.0,) * 3, (2.0,) * 3, (41,) * 3)
    surface = Surface(np.sqrt(sum(axis**2 for axis in np.ix_(*grid.axes))) - 28, grid)
    np.testing.assert_allclose(np.linalg.norm(surface.at(2.0), axis=0), 30, atol=0.4)
    np.testing.assert_allclose(surface.smooth(surface.points[2], 2), surface.points[2], atol=2.0)
    noise = np.random.default_rng(0).normal(size=surface.points.shape[1])
    assert surface.smooth(noise, 2).std() < 0.3


def profile(depths, *layers):
    """Levels, with the depths at which they change between them."""
    return np.array(layers[::2], np.float32)[np.searchsorted(layers[1::2], depths)][None]


@pytest.mark.parametrize("edge", [-4.0, 0.0, 3.0])
def test_the_edge_is_at_the_first_minimum_and_not_the_deepest(edge):
    rows = profile(DEPTHS, 1.0, edge, 0.3, edge + 2, 0.9, edge + 4, 0.05)
    edge_found, confidence = find_brain_edge(rows, np.zeros(1))
    assert edge_found == pytest.approx(edge, abs=0.75)
    assert confidence == 1


@pytest.mark.parametrize("beyond", [0.05, 0.7], ids=["bone", "dura"])
def test_the_surface_crosses_csf_and_stops_after_it(beyond):
    rows = profile(DEPTHS, 1.0, -0.1, 0.3, 3.1, beyond)
    assert distance_through_csf(rows, 0.3, np.full(1, 4.0)) == pytest.approx(3.0)


def test_a_cut_gyrus_is_cleared_but_muscle_is_not_entered():
    assert distance_through_cortex(profile(FINE_DEPTHS, 0.85, 1.9, 0.3), 0.3) == pytest.approx(2.5)
    assert distance_through_cortex(profile(FINE_DEPTHS, 0.85), 0.3) == 0


def test_the_phantom_keeps_its_brain_and_loses_its_scalp(phantom, brain):
    assert brain.method == "template"
    assert dice(brain.mask, phantom.mask) > 0.96
    assert brain.mask[np.isin(phantom.labels, (1, 2))].mean() > 0.99
    assert not (brain.mask & ~dilate(phantom.mask, 7.0, phantom.spacing)).any()


@pytest.mark.parametrize("contrast", ["T2w", "PDw", "FLAIR"])
def test_other_contrasts(contrast):
    head = make_phantom(load_template(), spacing=3.0, contrast=contrast, seed=1)
    assert dice(strip(head.image, head.spacing, contrast=contrast).mask, head.mask) > 0.95


@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_the_intensity_scale_does_not_matter(phantom, brain, scale):
    assert dice(strip(phantom.image * np.float32(scale), phantom.spacing).mask, brain.mask) > 0.999


def test_a_mirrored_head_gets_the_mirrored_mask(phantom, brain):
    assert dice(strip(phantom.image[::-1].copy(), phantom.spacing).mask[::-1], brain.mask) > 0.99


def test_threads_do_not_matter(phantom, brain, monkeypatch):
    monkeypatch.setattr(kernel, "_threads", 3)
    assert np.array_equal(strip(phantom.image, phantom.spacing).mask, brain.mask)


def test_a_surface_coil_does_not_matter(phantom):
    image = phantom.image * surface_coil(phantom.image.shape)
    assert dice(strip(image, phantom.spacing).mask, phantom.mask) > 0.95


@pytest.mark.parametrize(
    "case",
    ["bright neck", "small head", "5 mm axial slices", "pitched 30 degrees up", "pitched 30 degrees down"],
)
def test_hard_heads(phantom, case):
    head = hard_heads.CASES[case](hard_heads.Head(phantom.image, phantom.labels, phantom.spacing))
    assert dice(strip(head.image, head.spacing).mask, head.mask) > 0.95


@pytest.mark.parametrize("size", [0.87, 1.04])
def test_a_first_fit_of_the_wrong_size_is_mended(phantom, brain, size):
    first = fit_template(phantom.image, spacing=phantom.spacing, atlas=load_atlas())
    wrong = replace(first, affine=np.linalg.inv(_resized(np.linalg.inv(first.affine), size)))
    found = _strip(phantom.image, wrong, phantom.spacing, load_atlas(), "T1w")
    assert dice(found.mask, phantom.mask) > 0.95
    assert found.fit.volume(load_atlas()) == pytest.approx(brain.fit.volume(load_atlas()), rel=0.06)


def test_a_wrong_suffix_is_named(phantom):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((UnusableScanError, MrflowWarning), match="looks like a T1w scan"):
            strip(phantom.image, phantom.spacing, contrast="T2w")


def test_a_stripped_scan_keeps_its_outline(phantom):
    image = phantom.image * phantom.mask
    for method, name in ((strip_auto, "stripped"), (strip_none, "none")):
        found = strip(image, phantom.spacing, method)
        assert found.method == name
        assert dice(found.mask, phantom.mask) > 0.9995
    assert strip(image, phantom.spacing, strip_template).method == "template"


def test_zeroed_air_is_not_a_stripped_scan(phantom):
    assert strip(phantom.image * (phantom.clean > 5), phantom.spacing).method == "template"


def test_a_supplied_mask_is_kept(phantom):
    assert np.array_equal(
        strip(phantom.image, phantom.spacing, adopt_mask, mask=phantom.mask).mask, phantom.mask
    )
    with pytest.raises(UnusableScanError, match="empty"):
        strip(phantom.image, phantom.spacing, adopt_mask, mask=np.zeros_like(phantom.mask))


@pytest.mark.parametrize("kind", ["noise", "ball", "slab"])
def test_what_is_no_head_is_refused(phantom, kind):
    noise = np.random.default_rng(0).rayleigh(5, phantom.image.shape).astype(np.float32)
    image = {"noise": noise, "ball": noise + 100 * phantom.mask, "slab": phantom.image[..., 30:40]}[kind]
    with pytest.raises(UnusableScanError, match="brain"):
        strip(image.astype(np.float32), phantom.spacing)


def test_without_deepbet_the_message_says_how_to_install_it(phantom, monkeypatch):
    monkeypatch.setattr(deepbet, "find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r"pip install .*\[deepbet\]"):
        strip(phantom.image, phantom.spacing, strip_deepbet)
    with pytest.raises(MethodError, match="--skull-strip template"):
        strip(phantom.image, phantom.spacing, strip_deepbet, contrast="T2w")


def test_the_mask_of_deepbet_is_the_one_returned(phantom, monkeypatch):
    theirs = dilate(phantom.mask, 3.0, phantom.spacing)
    network = SimpleNamespace(run_model=lambda image: theirs * 0.9, postprocess=lambda mask: mask)
    monkeypatch.setattr(deepbet, "find_spec", lambda name: True)
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(set_num_threads=lambda count: None))
    monkeypatch.setitem(sys.modules, "deepbet.bet", SimpleNamespace(BrainExtraction=lambda no_gpu: network))
    found = strip(phantom.image, phantom.spacing, strip_deepbet)
    assert found.method == "deepbet"
    assert np.array_equal(found.mask, theirs)


@pytest.mark.parametrize("subject", ["child", "lesion", "thick", "ms"])
def test_real_heads(shared_data, subject):
    heads, stem = shared_data / "heads", f"sub-{subject}/anat/sub-{subject}"
    scan = load(heads / f"{stem}_T1w.nii.gz")
    reference = load_mask(heads / f"derivatives/truth/{stem}_desc-brain_mask.nii.gz")
    assert dice(strip(scan.data, scan.spacing).mask, reference) > 0.96


def test_a_fruit_is_refused(shared_data):
    scan = load(shared_data / "heads/sourcedata/fruit.nii.gz")
    with pytest.raises(UnusableScanError, match="No brain was found"):
        strip(scan.data, scan.spacing)


@pytest.mark.parametrize("axis", range(3))
def test_the_mask_reaches_a_cut_whatever_the_number_of_slices(axis):
    head = make_phantom(load_template(), spacing=2.5)
    spacing = tuple(0.5 if n == axis else 2.5 for n in range(3))
    used = np.flatnonzero(head.mask.any(tuple({0, 1, 2} - {axis})))
    first, last = 5 * (used[0] + 5), 5 * (used[-1] - 5)
    for fewer in range(0, 8, 2):
        image = np.repeat(head.image, 5, axis).take(range(first, last - fewer), axis)
        planes = np.moveaxis(strip(image, spacing).mask, axis, 0)
        assert planes[0].sum() > 100 and planes[-1].sum() > 100
