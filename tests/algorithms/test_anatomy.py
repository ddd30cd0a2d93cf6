"""The default field and segmentation, on phantoms with known truth and on real heads."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import hard_heads
from benchmarks.brainweb import CSF, GM, WM, field_error, tissue_dice
from mrflow.algorithms import (
    Segmentation,
    adopt_mask,
    dice,
    estimate_field_adaptive,
    make_phantom,
    name_tissues,
    segment_anatomical,
    surface_coil,
)
from mrflow.algorithms.joint.field import finish_field
from mrflow.algorithms.numerics import kernel
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.regions.structures import fit_structures
from mrflow.algorithms.segment.priors import CENTRAL_NUCLEI, Priors
from mrflow.algorithms.segment.unmix import unmix
from mrflow.errors import MethodError, MrflowWarning, UnusableScanError
from mrflow.io import load_atlas, load_template

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def head():
    return make_phantom(load_template(), spacing=2.0, noise=0.02)


def fitted(image, mask, spacing):
    common = {"spacing": spacing, "atlas": load_atlas()}
    return common | {"fit": adopt_mask(image, mask=mask, **common).fit}


@pytest.fixture(scope="module")
def place(head):
    return fitted(head.image, head.mask, head.spacing)


@pytest.fixture(scope="module")
def even(head):
    return head.image / head.field


@pytest.fixture(scope="module")
def tissues(head, even, place):
    return segment_anatomical(even, head.mask, **place)


def prior(head, place, *names):
    atlas = load_atlas()
    return place["fit"].resample(atlas.model.prior(*names), atlas, Grid.of(head.mask.shape, head.spacing))


def painted(head, gm, wm, csf):
    noise = np.random.default_rng(0).normal(0, 2, head.mask.shape)
    return (np.einsum("t,t...->...", [gm, wm, csf], head.fractions) + noise).astype(np.float32)


def test_a_finished_field_is_scaled_in_the_mask_and_bounded_outside(head):
    field = finish_field(np.where(head.mask, 7 * head.field, np.nan), head.mask, spacing=head.spacing)
    inside = field[head.mask]
    np.testing.assert_allclose(inside, head.field[head.mask] / np.median(head.field[head.mask]), rtol=1e-5)
    assert 0.999 * inside.min() <= field.min() and field.max() <= 1.001 * inside.max()
    assert max(np.abs(np.diff(field, axis=axis)).max() for axis in range(3)) < 0.04


@pytest.mark.parametrize(("kind", "limit"), [("none", 1.0), ("mild", 1.0), ("coil", 2.0)])
def test_the_field_is_found_without_a_setting(head, even, place, kind, limit):
    coil = surface_coil(even.shape)
    true = {"none": np.ones_like(even), "mild": head.field, "coil": coil}[kind]
    assert field_error(estimate_field_adaptive(even * true, head.mask, **place), true, head.mask) < limit


def test_the_data_loosen_the_field_for_a_rippled_coil(head, even, place):
    x, y, _ = np.ix_(*Grid.of(even.shape, head.spacing).axes)
    true = (np.ones_like(even) + 0.15 * np.sin(x / 18) * np.sin(y / 18)).astype(np.float32)
    chosen, stiff = (
        field_error(estimate_field_adaptive(even * true, head.mask, stiffness=s, **place), true, head.mask)
        for s in (0.0, 3.0)
    )
    assert chosen < 0.5 * stiff


def test_a_change_in_one_tissue_is_not_taken_for_a_field(head, even, place):
    x, y, _ = np.ix_(*Grid.of(even.shape, head.spacing).axes)
    image = (even * (1 + 0.06 * np.sin(x / 14) * np.sin(y / 14) * head.fractions[1])).astype(np.float32)
    chosen, loose = (
        estimate_field_adaptive(image, head.mask, stiffness=s, **place)[head.mask].std() for s in (0.0, 1e-3)
    )
    assert chosen < 0.6 * loose


def test_field_and_tissues_ignore_scale_and_threads(head, even, place, tissues, monkeypatch):
    field = estimate_field_adaptive(head.image, head.mask, **place)
    for scale in np.float32([1e-6, 1e7]):
        np.testing.assert_allclose(
            estimate_field_adaptive(head.image * scale, head.mask, **place), field, 2e-3
        )
        scaled = segment_anatomical(even * scale, head.mask, **place)
        assert np.mean(scaled.labels != tissues.labels) < 1e-4
    monkeypatch.setattr(kernel, "_threads", 3)
    assert np.array_equal(estimate_field_adaptive(head.image, head.mask, **place), field)
    assert np.array_equal(segment_anatomical(even, head.mask, **place).fractions, tissues.fractions)


@pytest.mark.parametrize(
    ("value", "tissue", "wm"), [(0.05, 0, 0), (0.3, 0.5, 0), (0.62, 1, 0), (0.8, 1, 0.5), (0.97, 1, 1)]
)
def test_a_voxel_is_shared_between_the_levels_around_it(value, tissue, wm):
    grid = Grid.of((8, 8, 8), (1.0, 1.0, 1.0))
    ones = np.ones((3, 3, 3), np.float32)
    priors = Priors(grid, (slice(1, -1, 2),) * 3, 0.5 * ones, 0.5 * ones, *[0 * ones] * 5)
    found = unmix(np.full(grid.shape, value, np.float32), np.ones(grid.shape, bool), 0.6 * ones, ones, priors)
    np.testing.assert_allclose(found, np.broadcast_to([tissue, wm], (*grid.shape, 2)).T, atol=1e-5)


def test_the_fractions_fill_the_mask_and_give_the_labels(head, tissues):
    assert tissues.fractions.min() >= 0
    np.testing.assert_allclose(tissues.fractions.sum(0), head.mask, atol=1e-6)
    assert np.array_equal(tissues.labels, (tissues.fractions.argmax(0) + 1) * head.mask)


def test_the_phantom_gives_its_volumes_and_levels(head, tissues):
    assert min(tissue_dice(tissues.labels, head.labels)) > 0.9
    np.testing.assert_allclose(tissues.fractions.sum((1, 2, 3))[:2], head.fractions.sum((1, 2, 3))[:2], 0.05)
    np.testing.assert_allclose(tissues.means, (105, 150, 40), atol=4)


@pytest.mark.parametrize(("contrast", "levels"), [("T2w", (85, 60, 200)), ("PDw", (135, 110, 160))])
def test_anatomy_names_the_classes(head, place, contrast, levels):
    found = segment_anatomical(painted(head, *levels), head.mask, contrast=contrast, **place)
    assert min(tissue_dice(found.labels, head.labels)) > 0.85
    assert found.lesion is None


def test_deep_nuclei_are_grey_however_bright(head, even, place):
    nuclei = (prior(head, place, *CENTRAL_NUCLEI) > 0.7) & (head.labels != CSF)
    image = np.where(nuclei, np.float32(147), even)
    assert np.mean(segment_anatomical(image, head.mask, **place).labels[nuclei] == GM) > 0.95
    assert np.mean(segment_anatomical(image, head.mask, deep_grey=False, **place).labels[nuclei] == GM) < 0.05


def test_the_fitted_structures_decide_where_the_nuclei_are(head, even, place):
    fit, grid = place["fit"], Grid.of(even.shape, head.spacing)
    raised = replace(fit, affine=fit.affine + np.outer([0, 0, 16, 0], [0, 0, 0, 1]))
    structures = fit_structures(even, head.mask, contrast="T2w", **place | {"fit": raised})
    moved = (structures.share(*CENTRAL_NUCLEI, target=grid) > 0.6) & (head.labels == WM)
    moved &= prior(head, place, *CENTRAL_NUCLEI) < 0.1
    assert moved.sum() > 300
    labels = segment_anatomical(even, head.mask, structures=structures, **place).labels
    assert np.mean(labels[moved] == GM) > 0.98


@pytest.mark.parametrize(("level", "tissue"), [(105, GM), (150, WM), (260, WM)])
def test_dura_and_vessels_count_as_csf(head, even, place, level, tissue):
    wide = dilate(head.mask, 6.0, head.spacing)
    dura = wide & ~dilate(head.mask, 4.0, head.spacing)
    image = np.where(dura, level, np.where(head.mask, even, 40)).astype(np.float32)
    assert np.mean(segment_anatomical(image, wide, **place).labels[dura] == CSF) > 0.95
    kept = segment_anatomical(image, wide, remove_membranes=False, **place)
    assert np.mean(kept.labels[dura] == tissue) > 0.9


@pytest.mark.parametrize("level", [150, 175, 260])
def test_an_enhancing_falx_is_not_white_matter(head, even, place, level):
    atlas = load_atlas()
    across = np.broadcast_to(atlas.grid.axes[0].astype(np.float32)[:, None, None], atlas.grid.shape)
    midline = np.abs(place["fit"].resample(across, atlas, Grid.of(even.shape, head.spacing))) < 1.1
    falx = midline & head.mask & (prior(head, place, "cerebral_cortex") > 0.3)
    falx &= ~dilate(head.fractions[1] > 0.2, 4.0, head.spacing)
    image = np.where(falx, np.float32(level), even)
    assert falx.sum() > 500
    assert np.mean(segment_anatomical(image, head.mask, **place).labels[falx] == CSF) > 0.95
    kept = segment_anatomical(image, head.mask, remove_membranes=False, **place)
    assert np.mean(kept.labels[falx] == WM) > 0.9


@pytest.fixture(scope="module")
def plaques(head, place):
    """Balls of 5 mm radius in the cerebral WM, some deep and some near the cortex."""
    room = erode(head.labels == WM, 7.0, head.spacing) & (prior(head, place, "cerebral_wm") > 0.9)
    centres = np.zeros_like(room)
    centres.flat[np.random.default_rng(0).choice(np.flatnonzero(room), 20)] = True
    return dilate(centres, 5.0, head.spacing)


@pytest.mark.parametrize("level", [85, 105])
def test_dark_lesions_are_measured_and_count_as_white_matter(head, even, place, tissues, plaques, level):
    found = segment_anatomical(np.where(plaques, np.float32(level), even), head.mask, **place)
    assert dice(found.lesion > 0.5, plaques) > 0.9
    assert found.lesion.sum() == pytest.approx(plaques.sum(), rel=0.1)
    assert np.mean(found.labels[plaques] == WM) > 0.97
    assert np.all(found.lesion <= found.fractions[1])
    assert found.fractions[0].sum() - tissues.fractions[0].sum() < 0.1 * plaques.sum()


def test_a_healthy_brain_has_no_lesions(head, tissues):
    assert tissues.lesion.sum() * np.prod(head.spacing) < 500


def test_a_cavity_in_the_white_matter_is_csf(head, even, place, plaques):
    found = segment_anatomical(np.where(plaques, np.float32(40), even), head.mask, **place)
    assert np.all(found.labels[plaques] == CSF)


def test_a_tracing_replaces_the_lesions_that_are_found(head, even, place, plaques):
    traced = plaques.copy()
    traced[: len(traced) // 2] = False
    found = segment_anatomical(np.where(plaques, np.float32(105), even), head.mask, lesion=traced, **place)
    assert 0 < traced.sum() < plaques.sum()
    assert np.array_equal(found.lesion, traced)
    assert np.mean(found.labels[plaques] == WM) > 0.97


def test_narrow_ventricles_give_the_level_of_pure_csf(head, place):
    ventricles = (prior(head, place, "lateral_ventricle") > 0.05) & (head.labels == CSF)
    slit = erode(ventricles, 3.0, head.spacing)
    image = np.where(ventricles & ~slit, np.float32(90), painted(head, 105, 150, 40))
    assert 20 < slit.sum() < 0.15 * ventricles.sum()
    assert segment_anatomical(image, head.mask, **place).means[2] == pytest.approx(40, abs=4)


def test_a_tight_mask_gives_the_same_tissues(head, even, tissues):
    tight = np.isin(head.labels, (GM, WM)) | erode(head.mask, 8.0, head.spacing)
    found = segment_anatomical(even * tight, tight, **fitted(even * tight, tight, head.spacing))
    assert min(tissue_dice(found.labels, tissues.labels, (GM, WM))) > 0.96


def test_huge_ventricles_stay_csf_and_have_no_grey_rim(head, even):
    young = hard_heads.Head(even, head.labels, head.spacing)
    old = hard_heads.atrophy(young)
    image = blur(old.image, 1.2, old.spacing)
    place = fitted(image, old.mask, old.spacing)
    labels = segment_anatomical(image, old.mask, **place).labels
    grown = old.ventricles
    assert grown.sum() > 5 * young.ventricles.sum()
    assert np.all(labels[grown] == CSF)
    rim = dilate(grown, 4.0, old.spacing) & (old.labels == WM) & ~dilate(old.labels == GM, 4.0, old.spacing)
    rim &= (np.abs(image - 105) < 20) & (prior(head, place, *CENTRAL_NUCLEI) < 0.05)
    assert rim.sum() > 50
    assert np.mean(labels[rim] == GM) < 0.25


@pytest.mark.parametrize(
    ("where", "gain", "tissue"),
    [(("cerebellar_cortex", "cerebellar_wm"), 1.25, GM), (("brainstem",), 0.8, WM)],
)
def test_a_field_left_in_the_posterior_fossa_does_not_swap_tissues(head, even, place, where, gain, tissue):
    region = prior(head, place, *where)
    labels = segment_anatomical(even * (1 + np.float32(gain - 1) * region), head.mask, **place).labels
    assert np.mean(labels[(region > 0.9) & (head.labels == tissue)] == tissue) > 0.85


@pytest.mark.parametrize(
    ("levels", "message"), [((146, 150, 40), "Grey and white"), ((135, 110, 128), "CSF cannot be told")]
)
def test_tissues_that_look_alike_are_reported(head, place, levels, message):
    with pytest.warns(MrflowWarning, match=message):
        found = segment_anatomical(painted(head, *levels), head.mask, **place)
    np.testing.assert_allclose(found.fractions.sum(0), head.mask, atol=1e-6)


def test_what_cannot_be_segmented_is_refused(head, even, place):
    with pytest.raises(MethodError, match="FLAIR"):
        segment_anatomical(even, head.mask, contrast="FLAIR", **place)
    with pytest.raises(UnusableScanError, match="same intensity"):
        segment_anatomical(np.ones_like(even), head.mask, **place)
    speck = np.zeros_like(head.mask)
    speck[30:36, 50:56, 60:66] = True
    for method in (estimate_field_adaptive, segment_anatomical):
        with pytest.raises(UnusableScanError, match="mask"):
            method(even, speck, **place)


def test_classes_are_named_by_the_priors_or_else_by_brightness(head):
    order = [2, 0, 1]
    labels = (head.fractions[order].argmax(0) + 1) * head.mask
    dark_to_bright = Segmentation(labels, head.fractions[order], np.array([40.0, 105, 150]))
    misleading = replace(dark_to_bright, means=np.array([200.0, 85, 60]))
    for named in (
        name_tissues(dark_to_bright),
        name_tissues(misleading, contrast="T2w"),
        name_tissues(misleading, priors=head.fractions),
    ):
        assert np.array_equal(named.fractions, head.fractions)
        assert np.mean(named.labels != head.labels) < 1e-4
