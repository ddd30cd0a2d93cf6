"""Registration to a template, for each contrast and for what is unusual in a brain or a template."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec

from mrflow.algorithms import dice, make_phantom, register_to_template
from mrflow.algorithms.numerics.grid import Grid
from mrflow.algorithms.numerics.morphology import dilate
from mrflow.algorithms.registration import standard
from mrflow.algorithms.registration.resample import resample
from mrflow.algorithms.registration.search import rotation
from mrflow.algorithms.registration.transform import apply_affine
from mrflow.errors import MrflowWarning
from mrflow.io import load_atlas, load_template

pytestmark = pytest.mark.filterwarnings("error::mrflow.errors.MrflowWarning")


@pytest.fixture(autouse=True)
def first_level_only(monkeypatch):
    """The phantom has 3 mm voxels, so the finer levels would only cost time."""
    monkeypatch.setattr(standard, "_SCHEDULE", standard._SCHEDULE[:1])


@pytest.fixture(scope="module")
def mni():
    """The template at 2 mm."""
    template, every = load_template(), np.s_[::2, ::2, ::2]
    grid = Grid(template.origin, (2.0,) * 3, template.t1[every].shape)
    return template.t1[every].copy(), template.wm[every] > 0.5, grid


@pytest.fixture(scope="module")
def register(phantom, processed, mni):
    def run(image=phantom.clean, mask=phantom.mask, **options):
        given = {"affine": phantom.affine, "fit": processed.fit, "template_affine": mni[2].affine} | options
        return register_to_template(
            image, mask, template=mni[0], template_mask=mni[0] > 0, atlas=load_atlas(), **given
        )

    return run


def white_matter_dice(found, phantom, mni, pose=None):
    target = mni[2].affine if pose is None else pose @ mni[2].affine
    (moved,) = resample(phantom.fractions[1:2], phantom.affine, target, mni[2].shape, found.transform)
    return dice(moved > 0.5, mni[1])


@pytest.mark.parametrize(
    ("contrast", "segmented"), [("T2w", True), ("PDw", True), ("T2w", False), ("FLAIR", False)]
)
def test_other_contrasts_are_drawn_in_from_a_poor_start(
    register, phantom, processed, mni, contrast, segmented
):
    scan = make_phantom(load_template(), spacing=3.0, contrast=contrast)
    fit = replace(processed.fit, displacement=processed.fit.displacement + 2)
    found = register(scan.clean, contrast=contrast, fit=fit, fractions=scan.fractions if segmented else None)
    assert white_matter_dice(found, phantom, mni) > 0.87


def test_a_template_may_be_oblique_and_far_from_mni_coordinates(register, phantom, mni):
    pose = from_matvec(rotation((12, 0, -8)), (-110, 150, -120))
    assert white_matter_dice(register(template_affine=pose @ mni[2].affine), phantom, mni, pose) > 0.87


def test_ventricles_that_are_three_times_too_large_are_followed(register, mni, monkeypatch):
    monkeypatch.undo()
    t1, _, grid = mni
    x, y, z = np.meshgrid(*grid.axes, indexing="ij")
    ventricles = (t1 < 0.45) & (np.abs(x) < 32) & (np.abs(y + 12) < 40) & (np.abs(z - 18) < 12)
    enlarged = dilate(ventricles, 5.0, grid.spacing)
    assert enlarged.sum() > 3 * ventricles.sum()
    found = register(np.where(enlarged, np.minimum(t1, 0.3), t1), t1 > 0, affine=grid.affine, fit=None)
    (moved,) = resample(enlarged[None], grid.affine, grid.affine, grid.shape, found.transform)
    assert dice(moved > 0.5, ventricles) > 0.65


def test_a_lesion_does_not_draw_the_ventricle_into_it(register, phantom):
    points = apply_affine(phantom.affine, np.indices(phantom.mask.shape))
    lesion = np.linalg.norm(points.T - (22, 0, 28), axis=-1).T < 15
    damaged = np.where(lesion, 40, phantom.clean)
    truth = register().transform.unmap_points(points[:, lesion])
    masked, unmasked = (
        np.linalg.norm(
            register(damaged, lesion=given).transform.unmap_points(points[:, lesion]) - truth, axis=0
        ).mean()
        for given in (lesion, None)
    )
    assert masked < unmasked / 2


def test_a_failed_registration_is_reported_though_the_outlines_agree(register, phantom):
    with pytest.warns(MrflowWarning, match="may have failed"):
        found = register(phantom.clean[:, ::-1] + 40)
    assert found.overlap > 0.9
