from dataclasses import replace

import numpy as np
import pytest

from mrflow.algorithms.numerics.morphology import dilate, erode
from mrflow.algorithms.numerics.separable import blur
from mrflow.algorithms.quality.assess import measure_quality
from mrflow.algorithms.quality.catalogue import MEASURES, REGIONAL_VOLUMES
from mrflow.algorithms.quality.verdict import judge
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.io.images.template import load_atlas

IMAGES = ("image", "corrected", "denoised")


def measure(scan):
    return measure_quality(scan, atlas=load_atlas())


def reasons(scan):
    return " ".join(judge(measure(scan), contrast=scan.contrast)["warnings"])


def changed(scan, change, names=IMAGES):
    return replace(scan, **{name: np.ascontiguousarray(change(getattr(scan, name))) for name in names})


def test_the_phantom_passes_with_its_known_values(processed):
    found = measure(processed)
    assert judge(found)["warnings"] == []
    assert tuple(name for name in MEASURES if found[name] is None) == REGIONAL_VOLUMES
    for tissue, fraction in zip(("gm", "wm", "csf"), processed.fractions, strict=True):
        assert found[f"volume_{tissue}_ml"] == pytest.approx(fraction.sum() * 0.027, rel=1e-4)
    assert found["volume_brain_ml"] == pytest.approx(processed.mask.sum() * 0.027)
    assert found["tissue_contrast"] == pytest.approx(45 / 127.5, abs=0.02)
    assert found["uncertain_share"] == np.mean(processed.fractions.max(0)[processed.mask] < 2 / 3)


def test_mriqc_measures_follow_their_definitions_on_the_corrected_image(processed):
    found, image = measure(processed), processed.corrected
    air = image[~dilate(processed.denoised > 0, 6.0, processed.spacing)]
    # A voxel that counts once for each twentieth of a tissue gives that tissue's weighted statistics.
    gm, wm, csf = (np.repeat(image.ravel(), np.rint(20 * f).astype(int).ravel()) for f in processed.fractions)
    step = np.median(wm) - np.median(gm)
    deviations = [
        abs(image[f > 0.5] - np.median(t)) for f, t in zip(processed.fractions, (gm, wm), strict=False)
    ]
    expected = {
        "cjv": sum(1.4826 * np.median(d) for d in deviations) / step,
        "cnr": step / np.sqrt(air.var() + gm.var() + wm.var()),
        "snr_gm": np.median(gm) / gm.std(),
        "snr_wm": np.median(wm) / wm.std(),
        "snr_csf": np.median(csf) / csf.std(),
        "wm2max": np.median(wm) / np.percentile(image, 99.95),
        "inu_range": np.ptp(np.percentile(processed.field[processed.mask], [5, 95])),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.015)
    assert found["background_sd"] == pytest.approx(0.655 * processed.sigma / 150, rel=0.05)  # Rayleigh
    head = image[processed.denoised > 0]
    assert found["fber"] == pytest.approx(np.median(head**2) / np.median(air**2), rel=0.05)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**30])
def test_only_the_noise_level_depends_on_the_scale(processed, scale):
    scaled = replace(changed(processed, lambda v: v * np.float32(scale)), sigma=processed.sigma * scale)
    expected = measure(processed) | {"noise_sigma": processed.sigma * scale}
    found = measure(scaled)
    names = [name for name in MEASURES if expected[name] is not None]
    assert [found[n] for n in names] == pytest.approx([expected[n] for n in names], rel=1e-3)


def test_zero_fill_is_not_air(processed):
    padded = changed(processed, lambda v: v * (np.arange(v.shape[2]) > 6))
    assert measure(padded)["fber"] == pytest.approx(measure(processed)["fber"], rel=0.15)
    stripped = measure(changed(processed, lambda v: v * processed.mask))
    assert {stripped[name] for name in ("fber", "ghosting", "background_sd", "defaced_contact_cm2")} == {None}
    assert judge(stripped)["status"] == "pass"


def test_without_a_segmentation_the_rest_is_measured(processed):
    found = measure(replace(processed, labels=None, fractions=(), means=()))
    assert found["volume_gm_ml"] is found["cjv"] is None
    assert found["efc"] == measure(processed)["efc"]
    assert judge(found)["status"] == "pass"


def test_noise_is_called_noise(processed):
    noisy = changed(processed, lambda v: add_rician_noise(v, sigma=15, seed=1), ("image", "corrected"))
    said = reasons(replace(noisy, sigma=np.hypot(15, processed.sigma)))
    assert "very noisy" in said
    assert "motion" not in said


def test_motion_in_k_space_is_called_motion(processed):
    frequency = np.fft.fftfreq(processed.image.shape[1], 3.0)[:, None]
    shifts = np.random.default_rng(0).normal(0, 3.0, frequency.shape)

    def move(volume):
        spectrum = np.fft.fft(volume, axis=1) * np.exp(2j * np.pi * frequency * shifts)
        return np.abs(np.fft.ifft(spectrum, axis=1)).astype(np.float32)

    said = reasons(changed(processed, move))
    assert "ripples" in said
    assert "Ghosts" in said


@pytest.mark.parametrize("axis", range(3))
def test_a_field_that_is_left_is_noticed(processed, axis):
    position = np.indices(processed.mask.shape, np.float32)[axis] / processed.mask.shape[axis]
    assert reasons(changed(processed, lambda v: v * 1.05**position)) == ""
    assert "field is left" in reasons(changed(processed, lambda v: v * 2**position))


def test_a_cut_is_named_by_its_side(processed):
    cut = changed(processed, lambda v: v[..., :-12], (*IMAGES, "field", "mask", "labels", "fractions"))
    assert "cuts off the top" in reasons(cut)


def test_blanked_brain_is_noticed(processed):
    assert "blanked" in reasons(changed(processed, lambda v: v * (np.arange(v.shape[1]) < 60)[:, None]))


def test_lost_contrast_is_noticed_though_labels_exist(processed):
    flat = add_rician_noise(np.minimum(processed.denoised, 105), sigma=3)
    assert "cannot be told apart" in reasons(changed(processed, lambda _: flat))


def test_the_wrong_contrast_is_noticed(processed):
    assert "brighter than grey" in reasons(replace(processed, contrast="T2w"))
    assert "darker than grey" in reasons(changed(processed, lambda v: np.abs(250 - v) * processed.mask))


def test_a_denoiser_that_blurs_is_noticed(processed):
    blurred = replace(processed, denoised=blur(processed.corrected, 3.0, processed.spacing))
    assert "Denoising removed" in reasons(blurred)


@pytest.mark.parametrize(("fault", "size", "words"), [(erode, 6.0, "leaves out"), (dilate, 12.0, "outside")])
def test_a_wrong_mask_is_noticed_though_the_warp_follows_it(processed, fault, size, words):
    mask = fault(processed.mask, size, processed.spacing)
    fit = adopt_mask(processed.image, mask=mask, spacing=processed.spacing, atlas=load_atlas()).fit
    assert words in reasons(replace(processed, mask=mask, fit=fit))


@pytest.mark.parametrize("stripped", [False, True])
def test_a_mask_may_leave_out_all_of_the_csf(processed, stripped):
    outline = processed.mask & ~((processed.labels == 3) & ~erode(processed.mask, 9.0, processed.spacing))
    scan = changed(processed, lambda v: v * processed.mask) if stripped else processed
    assert measure(replace(scan, mask=outline))["mask_missed"] < 0.005
    assert reasons(replace(scan, mask=outline)) == ""


@pytest.mark.parametrize("segmented", [True, False])
def test_the_missed_share_is_the_tissue_that_is_lost(processed, segmented):
    mask = processed.mask & (np.arange(processed.mask.shape[2]) < 52)
    lost = np.count_nonzero((processed.labels < 3) & processed.mask & ~mask) / processed.mask.sum()
    scan = processed if segmented else replace(processed, labels=None, fractions=(), means=())
    assert lost > 0.03
    assert measure(replace(scan, mask=mask))["mask_missed"] == pytest.approx(lost, rel=0.25)


def test_what_an_earlier_strip_removed_is_missed(processed):
    mask = processed.mask & (np.arange(processed.mask.shape[2]) < 46)
    assert "leaves out tissue" in reasons(replace(changed(processed, lambda v: v * mask), mask=mask))


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_clipping_is_measured_in_the_brain_and_named(processed, share):
    low, high = np.quantile(processed.image[processed.mask], [share, 1 - share])
    clipped = changed(processed, lambda v: np.minimum(v, high))
    assert measure(clipped)["saturated_share"] == pytest.approx(share, abs=0.025)
    assert "saturated" in reasons(clipped)
    assert "from below" in reasons(changed(processed, lambda v: v * (v > low)))
    assert "from below" in reasons(changed(processed, lambda v: np.maximum(v - low, 0)))


def test_saturated_fat_and_zeroed_bone_do_no_harm(processed):
    low, high = 30, processed.image[processed.mask].max()
    assert (processed.image > high).sum() > 1000
    assert reasons(changed(processed, lambda v: np.minimum(v, high) * (processed.mask | (v > low)))) == ""


@pytest.mark.parametrize("curve", [lambda v: v**3, np.sqrt, lambda v: np.log1p(v / 5)])
def test_a_strong_curve_is_named_but_not_in_an_mp2rage(processed, curve):
    found = measure(changed(processed, curve))
    assert "curve" in " ".join(judge(found)["warnings"])
    assert "curve" not in " ".join(judge(found, contrast="UNIT1")["warnings"])
    assert judge({"ringing": 0.1}, contrast="UNIT1")["status"] == "warn"


def test_a_cause_is_kept_beside_a_failure_and_said_once():
    measures = {"volume_brain_ml": 100, "saturated_share": 0.5, "noise_ratio": 0.5}
    assert [text[:22] for text in judge(measures)["warnings"]] == [
        "The mask holds 100 mL,",
        "The image is saturated",
    ]
    assert judge({"saturated_share": 0.5}, warnings=["The image is saturated: look."])["warnings"] == [
        "The image is saturated: look."
    ]


def test_a_mask_of_a_few_voxels_fails(processed):
    mask = np.zeros_like(processed.mask)
    mask[30:32, 30:32, 30:32] = True
    assert judge(measure(replace(processed, mask=mask)))["status"] == "fail"


def test_a_mask_that_cuts_the_cortex_is_noticed(processed):
    tight = erode(processed.mask, 6.0, processed.spacing)
    assert measure(processed)["mask_cut"] < 0.1
    assert "cuts through tissue" in reasons(replace(processed, mask=tight))


@pytest.mark.parametrize(("axis", "kept"), [(2, slice(-36)), (0, slice(30, None)), (1, slice(-36))])
def test_a_cut_is_noticed_although_the_mask_leaves_out_the_last_slice(processed, axis, kept):
    def cut(image):
        return image.take(np.repeat(range(processed.mask.shape[axis]), 2)[kept], axis - 3)

    scan = changed(processed, cut, (*IMAGES, "field", "mask", "labels", "fractions"))
    scan = replace(scan, spacing=tuple(1.5 if n == axis else 3.0 for n in range(3)))
    inner = np.pad(np.ones(np.subtract(scan.mask.shape, 2), bool), 1)
    short = replace(scan, mask=scan.mask & inner, labels=scan.labels * inner)
    assert measure(short)["edge_contact_cm2"] >= measure(scan)["edge_contact_cm2"] > 10
