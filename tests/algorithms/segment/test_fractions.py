import numpy as np
import pytest

from mrflow.algorithms.joint.fractions import from_labels
from mrflow.errors import MethodError


def test_fractions_are_a_partition_that_agrees_with_the_labels(phantom):
    found = from_labels(phantom.image / phantom.field, phantom.mask, phantom.labels)
    assert found.fractions.min() >= 0
    np.testing.assert_allclose(found.fractions.sum(0), phantom.mask, atol=1e-6)
    assert np.array_equal((found.fractions.argmax(0) + 1) * phantom.mask, phantom.labels)


def test_fractions_are_nearer_the_truth_than_the_labels(phantom):
    found = from_labels(phantom.image / phantom.field, phantom.mask, phantom.labels)
    crisp = np.stack([phantom.labels == n for n in (1, 2, 3)])
    assert (
        np.square(found.fractions - phantom.fractions).sum()
        < 0.3 * np.square(crisp - phantom.fractions).sum()
    )
    # At 3 mm hardly a voxel is pure CSF.
    assert found.means[:2] == pytest.approx([105, 150], abs=3)


def test_only_a_touching_class_gets_a_share():
    labels = np.repeat(np.uint8([[1, 2, 3]]), 9, axis=1)
    image = np.float32([0, 10, 50, 90])[labels]
    image[0, [13, 17]] = 60
    fractions = from_labels(image, labels > 0, labels).fractions[:, 0]
    assert fractions[:, 13] == pytest.approx([0, 1, 0])
    assert fractions[:, 17] == pytest.approx([0, 0.75, 0.25])


def test_a_missing_tissue_is_refused():
    labels = np.uint8([[1, 1, 3, 3]])
    with pytest.raises(MethodError, match="fewer than three tissues"):
        from_labels(labels.astype(np.float32), labels > 0, labels)
