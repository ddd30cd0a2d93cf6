"""Algorithm 1 of Azzouz 2021, and its mixtures."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.brainweb import tissue_dice
from mrflow.algorithms.joint.mixture import classify_histograms, first_mixtures
from mrflow.algorithms.joint.result import name_tissues
from mrflow.algorithms.joint.vote import vote_by_parts
from mrflow.algorithms.segment.em_parts import segment_em_parts
from mrflow.algorithms.simulate import add_rician_noise, smooth_field
from mrflow.errors import MethodError, MrflowWarning

BINS = np.arange(256)


def test_em_raises_the_likelihood_and_finds_the_mixture():
    shares, means, deviations = np.array([[0.2, 0.5, 0.3], [50, 130, 190], [14, 18, 8]])[..., None]
    densities = shares * norm.pdf(BINS, means, deviations)
    histograms = 1e5 * densities.sum(0, keepdims=True)
    mixtures, likelihoods = first_mixtures(histograms, partial_volume=False), []
    for _ in range(50):
        likelihoods.append((histograms * np.log(mixtures.densities(BINS).sum(1))).sum())
        mixtures = mixtures.improved(histograms)
    assert np.diff(likelihoods).min() > -1e-6
    np.testing.assert_allclose(np.concatenate(mixtures), [shares, means, deviations], rtol=0.01)
    certainties = mixtures.certainties(BINS)[0]
    np.testing.assert_allclose(certainties[:, 52:188], (densities / densities.sum(0))[:, 52:188], atol=0.01)
    assert certainties[:, -1].argmax() == 2


def test_mixed_voxels_do_not_take_the_place_of_a_tissue_of_weak_contrast():
    pure = np.array([[0.05], [0.3], [0.3]]) * norm.pdf(BINS, [[30], [170], [215]], 8)
    mixed = 0.25 * ((BINS > 30) & (BINS < 170)) / 140 + 0.1 * ((BINS > 170) & (BINS < 215)) / 45
    certainties = classify_histograms(1e5 * (pure.sum(0) + mixed)[None], partial_volume=True)[0]
    np.testing.assert_allclose(certainties.sum(0), 1)
    np.testing.assert_allclose(np.flatnonzero(np.diff(certainties.argmax(0))), [100, 192], atol=6)


@pytest.mark.parametrize("partial_volume", [True, False])
def test_parts_withstand_a_field_that_defeats_one_mixture(phantom, partial_volume):
    """The claim of the paper's figure 1."""
    image = phantom.image / phantom.field * smooth_field(phantom.mask.shape, span=0.7, mask=phantom.mask)

    def dice(**options):
        found = segment_em_parts(
            image, phantom.mask, spacing=phantom.spacing, partial_volume=partial_volume, **options
        )
        return np.mean(tissue_dice(name_tissues(found).labels, phantom.labels)[:2])

    assert dice() > dice(parts=1, part_size=1000) + 0.05


def test_a_seed_repeats_and_another_seed_or_unit_hardly_matters(phantom):
    # With GM this near WM, the first mixtures are far from the last.
    scan = add_rician_noise(np.float32([0, 130, 150, 40])[phantom.labels], sigma=5.0)

    def labels(scale, seed):
        image = scan * np.float32(scale)
        return name_tissues(segment_em_parts(image, phantom.mask, spacing=phantom.spacing, seed=seed)).labels

    first = labels(1, 0)
    np.testing.assert_array_equal(labels(2**-20, 0), first)
    assert min(tissue_dice(first, phantom.labels)) > 0.95
    assert 0.97 < (labels(1, 1) == first)[phantom.mask].mean() < 1


def test_a_part_without_all_three_tissues_does_not_vote():
    image = np.tile(np.float32([40, 100, 150]), (30, 40))
    image[:, 60:] = 150
    vote = vote_by_parts(image, image > 0, (1.0, 1.0), parts=50, part_size=12, partial_volume=True, seed=0)
    np.testing.assert_array_equal(vote.labels, np.digitize(image, [0, 70, 120]))
    assert 0.35 < vote.unvoted < 0.65
    with pytest.warns(MrflowWarning, match="no sub-volume"):
        segment_em_parts(image, image > 0, spacing=(1.0, 1.0), parts=50, part_size=12)


def test_two_intensities_are_refused():
    image = np.tile(np.float32([1, 2]), (20, 10))
    with pytest.raises(MethodError, match="three intensity classes"):
        segment_em_parts(image, image > 0, spacing=(1.0, 1.0), parts=5)


def test_two_near_tissues_are_told_apart_beside_a_far_one_as_in_a_t2w():
    pure = np.array([[0.3], [0.35], [0.07]]) * norm.pdf(BINS, [[20], [60], [235]], [[4], [8], [8]])
    mixed = 0.1 * ((BINS > 20) & (BINS < 60)) / 40 + 0.18 * ((BINS > 60) & (BINS < 235)) / 175
    certainties = classify_histograms(1e5 * (pure.sum(0) + mixed)[None], partial_volume=True)[0]
    np.testing.assert_allclose(np.flatnonzero(np.diff(certainties.argmax(0))), [40, 147], atol=5)
