import re

import numpy as np
import pytest

from benchmarks.bad_inputs import FAULTS
from benchmarks.damage import DAMAGE, cut, moved
from benchmarks.hard_heads import Head
from benchmarks.verdict import (
    BAD,
    FAILED,
    MODERATE,
    SLIGHT,
    Outcome,
    Trial,
    first_warnings,
    grade,
    summarise,
    summarise_inputs,
)


@pytest.fixture(scope="module")
def head(phantom):
    return Head(phantom.image, phantom.labels, phantom.spacing)


def test_motion_grows_from_nothing(head):
    errors = [np.abs(moved(head, size).image - head.image).mean() for size in (0, 1, 4)]
    assert errors[0] < 1e-3 < errors[1] < errors[2] / 2


def test_a_cut_is_as_deep_as_asked(head):
    assert (head.labels == 1)[..., cut(head, 12).image.shape[2] :].any((0, 1)).sum() == 4


@pytest.mark.parametrize("name", DAMAGE)
def test_each_damage_changes_the_image_or_the_mask(head, name):
    case = DAMAGE[name].apply(head, DAMAGE[name].sizes[-1])
    assert np.array_equal(case.image, head.image) == (case.mask is not None)
    assert not np.array_equal(case.mask, head.mask)


def test_a_failure_is_not_graded_as_a_catch():
    assert [grade(change) for change in (0.01, 0.03, 0.06, np.nan)] == [SLIGHT, MODERATE, BAD, FAILED]


def test_the_tables_count_what_was_flagged():
    before = {"volume_gm_ml": 600, "volume_wm_ml": 500, "cjv": 0.5}
    after = before | {"volume_wm_ml": 450, "cjv": 0.9}
    outcomes = [Outcome("x", BAD, "cjv", after | {"status": s}, before) for s in ("pass", "warn", "fail")]
    text = summarise(outcomes)
    assert "| x | `cjv` | 0.500 | 0.900 | 10.0% | 2 of 3 |" in text
    assert f"| {BAD} | 2 of 3 |" in text


@pytest.mark.parametrize("name", [n for n in FAULTS if not re.search("signed|resampled|correction", n)])
def test_each_bad_input_at_its_worst_is_named_by_the_first_step(head, name):
    scanned = Head(np.rint(2 * head.image), head.labels, head.spacing)
    size = 0.5 if "gamma" in name else FAULTS[name].sizes[-1]
    assert FAULTS[name].cause in " ".join(first_warnings(FAULTS[name].apply(scanned, size)))


def test_a_failure_without_the_cause_is_a_miss():
    outcomes = [(True, np.nan), (False, 0.02), (False, 0.04), (False, np.nan)]
    text = summarise_inputs([Trial("axial slices lost", 2, *outcome) for outcome in outcomes])
    assert "| slices lost | 2 mm | 1 | 1 | 2 (4.0%, failed) |" in text
