import re
from pathlib import Path

import pytest

from mrflow.algorithms.quality.catalogue import MEASURES, REGIONAL_VOLUMES, VOLUMES, failed, with_warnings
from mrflow.algorithms.quality.verdict import RULES, judge


def volumes(gm, wm, csf):
    return dict(zip(VOLUMES, (gm, wm, csf, gm + wm + csf), strict=True))


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: f"{rule.status}-{rule.measure}-{rule.side}")
def test_each_rule_acts_just_past_its_limit(rule):
    step = 1e-6 if rule.side == "above" else -1e-6
    past, within = (judge({rule.measure: rule.limit + s}, contrast=rule.contrasts[0]) for s in (step, -step))
    assert rule.measure in MEASURES
    assert past["status"] == rule.status != within["status"]
    assert past["warnings"][0].endswith(".")


@pytest.mark.parametrize(
    "head", [(620, 520, 280), (430, 340, 620), (640, 260, 90)], ids=["adult", "old", "baby"]
)
def test_human_volumes_pass(head):
    assert judge(volumes(*head))["status"] == "pass"


@pytest.mark.parametrize("head", [(1100, 90, 280), (200, 950, 280), (350, 250, 900), (0, 0, 1400)])
def test_implausible_volumes_warn(head):
    assert judge(volumes(*head))["status"] == "warn"


def test_a_failed_scan_has_its_cause_first_and_no_volumes():
    measures = volumes(620, 520, 280) | dict.fromkeys(REGIONAL_VOLUMES, 5.0)
    record = judge(measures | {"template_coverage": 0.2, "noise_ratio": 0.5}, warnings=["A."])
    assert record["status"] == "fail"
    assert "too little to measure" in record["warnings"][0]
    assert record["warnings"][1:] == ["A."]
    assert {record[name] for name in VOLUMES + REGIONAL_VOLUMES} == {None}


def test_other_warnings_count_once_and_never_lift_a_failure():
    assert judge({}, warnings=["A.", "A."]) == {"status": "warn", "warnings": ["A."]}
    assert with_warnings(failed(["A."]), ["B."])["status"] == "fail"


def test_a_fault_that_a_stage_has_told_is_not_told_again():
    said = ["Grey and white matter cannot be told apart reliably."]
    assert judge({"tissue_separation": 0.5}, warnings=said)["warnings"] == said


def test_the_docs_name_every_measure_and_give_every_limit():
    page = (Path(__file__).parents[3] / "docs" / "qc.md").read_text()
    names = [re.sub(r"volume_(\w+)_(left|right)_ml", r"\1", name) for name in MEASURES]
    assert [name for name in names if f"`{name}`" not in page] == []
    for rule in RULES:
        sign = "<" if rule.side == "below" else ">"
        assert re.search(rf"^\| {rule.status} \| `{rule.measure}` [^|]*{sign} {rule.limit:g}\b", page, re.M)
