"""Structures and regions on a head painted from the model, whose true labels are therefore known."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest

from benchmarks.regions import shrink
from mrflow.algorithms import Segmentation, adopt_mask, dice, fit_structures, label_regions
from mrflow.algorithms.anatomy.labels import LABELS, NUCLEI, VENTRICLES, codes_of
from mrflow.algorithms.numerics.grid import Grid, regrid
from mrflow.algorithms.numerics.morphology import dilate
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES
from mrflow.algorithms.regions.network import CLASSES
from mrflow.errors import MethodError, MrflowWarning
from mrflow.io import load_atlas

MNI = Grid.spanning(((-78, -112, -78), (78, 80, 88)), 1.2)
# The head is nine tenths of the template's size.
SPACING = (1.08,) * 3
GRID, VOXEL_ML = Grid.of(MNI.shape, SPACING), 1.08**3 / 1000
FLUID, WHITE = (*VENTRICLES, "csf"), ("cerebral_wm", "cerebellar_wm", "brainstem", "ventral_dc")
LEVELS = (
    dict.fromkeys(FLUID, 25) | dict.fromkeys(WHITE, 100) | {"thalamus": 86, "putamen": 80, "pallidum": 93}
)


@dataclass(frozen=True)
class Head:
    labels: np.ndarray
    image: np.ndarray
    fit: object

    def part(self, *names, side=None):
        return np.isin(self.labels, codes_of(*names, side=side))

    def structures(self, **options):
        given = {"spacing": SPACING, "atlas": load_atlas(), "fit": self.fit}
        return fit_structures(self.image, self.labels > 0, **given, **options)

    def tissues(self, white=WHITE):
        labels = np.select([self.part(*FLUID), self.part(*white), self.labels > 0], [3, 2, 1]).astype(
            np.uint8
        )
        return Segmentation(labels, np.float32([labels == n for n in (1, 2, 3)]), np.array([68.0, 100, 25]))

    def regions(self, structures, tissues=None):
        given = {"spacing": SPACING, "atlas": load_atlas(), "fit": self.fit}
        return label_regions(tissues or self.tissues(), structures=structures, **given)


def painted(labels):
    table = np.zeros(256, np.float32)
    for label in LABELS:
        table[label.code] = LEVELS.get(label.structure, 68)
    return blur(table[labels], 0.6, SPACING)


@pytest.fixture(scope="module")
def head():
    atlas = load_atlas()
    names = sorted({label.structure for label in LABELS} - {"lesion", "choroid"})
    coarse = np.stack([atlas.model.prior(name) for name in names])
    best = regrid(coarse, atlas.grid, MNI).argmax(0)
    deep = atlas.model.deep
    box = MNI.box_around(deep.grid[2:-2, 2:-2, 2:-2])
    fine = np.array([names.index(name) for name in CLASSES])[
        regrid(np.stack([deep.of(name) for name in CLASSES]), deep.grid, MNI[box]).argmax(0)
    ]
    kept = np.isin(best[box], [names.index(n) for n in names if n not in CLASSES])
    best[box] = np.where(kept, best[box], fine)
    left, right = (np.array([codes_of(name)[end] for name in names], np.uint8)[best] for end in (0, -1))
    labels = np.where(MNI.axes[0][:, None, None] < 0, left, right) * (
        regrid(coarse.sum(0), atlas.grid, MNI) > 0.6
    )
    image = painted(labels)
    return Head(labels, image, adopt_mask(image, mask=labels > 0, spacing=SPACING, atlas=atlas).fit)


@pytest.fixture(scope="module")
def structures(head):
    return head.structures()


@pytest.fixture(scope="module")
def regions(head, structures):
    with warnings.catch_warnings():
        warnings.simplefilter("error", MrflowWarning)
        return head.regions(structures)


@pytest.mark.parametrize("name", [*NUCLEI[:6], "lateral_ventricle", "cerebral_wm", "cerebellar_cortex"])
@pytest.mark.parametrize("side", ["left", "right"])
def test_each_structure_is_found_on_its_side(head, regions, name, side):
    assert dice(np.isin(regions.labels, codes_of(name, side=side)), head.part(name, side=side)) > 0.8


def test_volumes_have_the_catalogues_keys_and_the_true_sizes(head, regions):
    assert regions.volumes.keys() == set(REGIONAL_VOLUMES) - {"volume_intracranial_ml"}
    assert regions.volumes["volume_lesion_ml"] is None
    for key, truth, tolerance in (
        ("ventricles", head.part(*VENTRICLES), 0.1),
        ("brainstem", head.part("brainstem"), 0.1),
        ("thalamus_left", head.part("thalamus", side="left"), 0.1),
        ("hippocampus_right", head.part("hippocampus", side="right"), 0.15),
        ("cerebellum_left", head.part("cerebellar_wm", "cerebellar_cortex", side="left"), 0.03),
        ("cerebral_wm_right", head.part("cerebral_wm", side="right"), 0.03),
    ):
        assert regions.volumes[f"volume_{key}_ml"] == pytest.approx(truth.sum() * VOXEL_ML, rel=tolerance), (
            key
        )


def test_regions_agree_with_the_tissues(head, regions):
    tissues = head.tissues().labels
    np.testing.assert_array_equal(regions.labels > 0, tissues > 0)
    for names, allowed in (
        (("cerebral_cortex", "cerebellar_cortex"), [1]),
        (("cerebral_wm", "cerebellar_wm"), [2]),
        (("csf", "lateral_ventricle", "inferior_horn", "third_ventricle", "fourth_ventricle"), [3]),
        ((*NUCLEI, "brainstem", "ventral_dc"), [1, 2]),
    ):
        assert np.isin(tissues[np.isin(regions.labels, codes_of(*names))], allowed).all()


def test_nuclei_survive_a_segmenter_that_calls_them_white(head, structures, regions):
    found = head.regions(structures, head.tissues(white=(*WHITE, "thalamus", "pallidum", "putamen"))).volumes
    for key in ("volume_thalamus_left_ml", "volume_pallidum_right_ml", "volume_cerebral_wm_left_ml"):
        assert found[key] == pytest.approx(regions.volumes[key], rel=0.015)


@pytest.mark.parametrize(("fill", "least"), [(None, 0.75), (25.0, 0.5)], ids=["tissue follows", "CSF fills"])
def test_a_shrunk_hippocampus_is_measured_from_the_image(head, structures, fill, least):
    image, lost = shrink(head.image, head.part("hippocampus", side="left"), fill=fill)
    before, after = (
        s.share("hippocampus", target=GRID) for s in (structures, replace(head, image=image).structures())
    )
    left, right = (
        1 - a.sum() / b.sum() for a, b in zip(np.split(after, 2), np.split(before, 2), strict=True)
    )
    assert least * lost < left < 1.4 * lost
    assert abs(right) < 0.02


def test_a_thalamus_that_is_partly_as_bright_as_white_matter_keeps_its_size(head, structures):
    thalamus = head.part("thalamus")
    outer = dilate(thalamus, 2.0, SPACING) & (np.abs(MNI.axes[0]) > 14)[:, None, None] & (head.image > 80)
    flattened = replace(head, image=np.where(outer, np.float32(100), head.image)).structures()
    before, after = (s.share("thalamus", target=GRID)[thalamus].mean() for s in (structures, flattened))
    assert after > 0.93 * before


def test_the_intensity_scale_does_not_matter(head, structures):
    scaled = replace(head, image=head.image * np.float32(1e-4)).structures()
    assert np.abs(scaled.memberships.astype(int) - structures.memberships).max() <= 3


def test_lesions_are_labelled_and_measured(head, structures):
    lesion = np.zeros(MNI.shape, np.float32)
    lesion[MNI.box_around(Grid((-26.0, -10.0, 34.0), (1.0,) * 3, (5, 5, 5)))] = 0.8
    found = head.regions(structures, replace(head.tissues(), lesion=lesion))
    np.testing.assert_array_equal(found.labels == 77, lesion > 0)
    assert found.volumes["volume_lesion_ml"] == pytest.approx(lesion.sum() * VOXEL_ML, rel=1e-4)


def test_a_traced_lesion_does_not_move_the_structures(head, structures):
    lesion = dilate(head.part("putamen", side="left"), 3.0, SPACING)
    damaged = replace(head, image=np.where(lesion, np.float32(25), head.image))
    found = [s.share("putamen", target=GRID) > 0.5 for s in (structures, damaged.structures(lesion=lesion))]
    assert dice(*found) > 0.9


def test_a_ventricle_is_followed_beyond_its_prior(head, structures, regions):
    x, y, z = np.ix_(*MNI.axes)
    horn = (np.hypot(x + 28, z - 8) < 5) & (y < -42) & (y > -80)
    found = replace(head, labels=np.where(horn, np.uint8(4), head.labels)).regions(structures)
    assert np.mean(found.labels[horn] == 4) > 0.9


def test_what_the_field_of_view_cuts_off_has_no_volume(head):
    kept = np.s_[:, :, 30:]
    labels, image = head.labels[kept], np.ascontiguousarray(head.image[kept])
    cut = Head(labels, image, adopt_mask(image, mask=labels > 0, spacing=SPACING, atlas=load_atlas()).fit)
    with pytest.warns(MrflowWarning, match="cuts off: .*brainstem.*left cerebellum"):
        volumes = cut.regions(cut.structures()).volumes
    assert volumes["volume_cerebellum_right_ml"] is None
    assert volumes["volume_thalamus_left_ml"] == pytest.approx(
        head.part("thalamus").sum() / 2 * VOXEL_ML, rel=0.1
    )


def test_a_resected_hippocampus_has_no_volume(head):
    cavity = dilate(head.part("hippocampus", side="right"), 3.0, SPACING) & (head.labels > 0)
    labels = np.where(cavity, np.uint8(24), head.labels)
    resected = replace(head, labels=labels, image=painted(labels))
    with pytest.warns(MrflowWarning) as caught:
        volumes = resected.regions(resected.structures()).volumes
    assert any("implausible size: right hippocampus" in str(warning.message) for warning in caught)
    assert volumes["volume_hippocampus_right_ml"] is None
    assert volumes["volume_hippocampus_left_ml"] > 3


def test_priors_alone_give_no_deep_volumes(head):
    inverted = replace(head, image=(125 - head.image) * (head.labels > 0))
    assert not head.structures(contrast="T2w").from_image
    with pytest.warns(MrflowWarning, match="does not show T1w contrast"):
        volumes = head.regions(inverted.structures()).volumes
    assert all(volumes[f"volume_{name}_left_ml"] is None for name in NUCLEI)


def test_other_classes_than_the_three_tissues_are_refused(head, structures):
    tissues = head.tissues()
    with pytest.raises(MethodError, match="has 2 classes"):
        head.regions(structures, replace(tissues, fractions=tissues.fractions[:2]))
