import json
import re

import numpy as np
import pytest

from mrflow.algorithms.quality.catalogue import MEASURES, failed
from mrflow.algorithms.quality.verdict import limits_on
from mrflow.io.text import read_table
from mrflow.reports.group import write_group_report
from mrflow.reports.outliers import compare_scans, explain


def names_on(summary):
    return re.findall('class="name"[^>]*>([^<]*)', summary.report.read_text())


def test_the_table_has_a_row_a_result_and_a_dictionary(tmp_path, publish, record):
    publish("sub-01_T1w")
    publish("sub-01_T2w")
    publish("sub-02_ses-a_T1w", failed(['=SUM(1)\t"x"\nis empty.']))
    summary = write_group_report(tmp_path, expected=["sub-01_T1w", "sub-03_T1w", "sub-03_T2w"])
    good, bad = read_table(tmp_path / "group_T1w.tsv")
    assert next(iter(good.items())) == ("bids_name", "sub-01_T1w")
    assert [None if good[n] == "n/a" else float(good[n]) for n in MEASURES] == [record[n] for n in MEASURES]
    assert (bad["status"], bad["cjv"], bad["warnings"]) == ("fail", "n/a", '\'=SUM(1) "x" is empty.')
    assert list(json.loads((tmp_path / "group_T1w.json").read_text())) == list(good)
    assert summary.counts == {"fail": 1, "warn": 0, "missing": 1, "pass": 1}
    assert summary.warnings == []


def test_each_template_that_a_scan_was_registered_to_adds_its_columns(tmp_path, publish):
    publish("sub-1_T1w")
    publish("sub-2_T1w", {"registration_overlap.A": 0.9, "registration_similarity.A": 0.7})
    write_group_report(tmp_path)
    rows = read_table(tmp_path / "group_T1w.tsv")
    assert [row["registration_overlap.A"] for row in rows] == ["n/a", "0.9"]
    assert list(json.loads((tmp_path / "group_T1w.json").read_text())) == list(rows[0])


def test_the_worst_come_first(tmp_path, publish):
    for n in range(10):
        publish(f"sub-{n}_T1w", {"cjv": 2.0 if n == 5 else 0.5 + n / 100})
    publish("sub-w1_T1w", {"status": "warn", "warnings": ["A."]})
    publish("sub-w2_T1w", {"status": "warn", "warnings": ["A.", "B."]})
    publish("sub-x_T1w", failed(["A."]))
    order = names_on(write_group_report(tmp_path, expected=["sub-y_T1w"]))
    assert order[:5] == [f"sub-{label}_T1w" for label in ("x", "w2", "w1", "y", "5")]


@pytest.mark.parametrize("key", ["settings.bias.method", "mrflow_version"])
def test_mixed_settings_are_told(tmp_path, publish, key):
    publish("sub-1_T1w")
    publish("sub-2_T1w", {key: "other"})
    summary = write_group_report(tmp_path)
    warning = summary.warnings[0]
    assert "different settings" in warning
    assert "other in 1" in warning
    assert warning in summary.report.read_text()


def test_masks_of_mixed_sources_are_told(tmp_path, publish):
    publish("sub-1_T1w")
    publish("sub-2_T1w", {"mask_source": "supplied"})
    publish("sub-3_T1w", failed(["A."]) | {"mask_source": None})
    (warning,) = write_group_report(tmp_path).warnings
    assert "(1 template, 1 supplied)" in warning


@pytest.mark.parametrize("content", ["", "[]", '{"status": "fine", "warnings": []}'])
def test_a_damaged_qc_file_counts_as_no_result(tmp_path, publish, content):
    publish("sub-1_T1w", {"cjv": "high", "cnr": True})
    publish("sub-2_T1w").qc_file.write_text(content)
    summary = write_group_report(tmp_path)
    assert (summary.counts["pass"], summary.counts["missing"]) == (1, 1)
    assert "sub-2_desc-qc_T1w.json" in summary.warnings[0]


def test_an_empty_folder_gives_an_empty_table(tmp_path):
    assert names_on(write_group_report(tmp_path, participants=tmp_path / "absent.tsv")) == []
    assert read_table(tmp_path / "group_T1w.tsv") == []


@pytest.mark.parametrize("content", ["id\tsite\n1\ta\n", "participant_id,site\nsub-1,a\n"])
def test_an_unusable_participants_file_only_warns(tmp_path, publish, content):
    publish("sub-1_T1w")
    (tmp_path / "participants.tsv").write_text(content)
    (warning,) = write_group_report(tmp_path, participants=tmp_path / "participants.tsv").warnings
    assert "participants.tsv" in warning


def compared(**columns):
    blank = dict.fromkeys(MEASURES) | {"status": "pass"}
    records = [blank | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return records, compare_scans(records)


def outliers(values, measure, **others):
    return [n for n, standing in enumerate(compared(**{measure: values}, **others)[1]) if standing.outliers]


def test_outliers_are_robust_and_on_the_worse_side():
    values = [*np.linspace(9, 11, 20), 1, 30, 3000, None]
    assert outliers(values, "cjv") == [21, 22]
    assert outliers(values, "cnr") == [20]
    assert outliers(values, "wm2max") == [20, 21, 22]
    assert outliers(values[-6:], "cjv") == []


def test_among_zeros_only_a_difference_that_matters_is_an_outlier():
    assert outliers([0] * 10 + [0.5, 30], "edge_contact_cm2") == [11]


def test_a_group_that_is_alike_by_chance_has_no_outlier_for_a_small_difference():
    assert outliers([12.3] * 10 + [11.3, 9.0], "snr_wm") == [11]


def test_a_warning_is_not_repeated_as_an_outlier():
    records, standings = compared(edge_contact_cm2=[0.0] * 9 + [90.0])
    assert explain(records[-1], standings[-1])
    assert explain(records[-1] | {"warnings": ["It is cut off."]}, standings[-1]) == []


def test_the_anatomy_of_age_is_no_outlier_but_a_lost_structure_is():
    assert outliers([4.0] * 10 + [3.3, 1.5], "volume_hippocampus_left_ml") == [11]
    for measure in ("volume_lesion_ml", "volume_ventricles_ml", "volume_lateral_ventricle_left_ml"):
        assert outliers([4.0] * 10 + [60], measure) == []


@pytest.mark.parametrize("measure", ["snr_wm", "cnr", "volume_gm_ml"])
def test_scans_are_compared_within_their_release(measure):
    values = [*np.linspace(12, 12.2, 20), *np.linspace(10, 10.2, 8), 6]
    versions = ["0.1.0"] * 20 + ["0.2.0"] * 5 + ["0.2.1"] * 4
    assert outliers(values, measure, mrflow_version=versions) == [28]
    assert len(outliers(values, measure)) == 9


def test_signs_of_motion_order_and_mark_the_scans(tmp_path, publish):
    changes = {
        "e": {"background_sd": 0.04},
        "d": {"snr_wm": 5.0},
        "c": {"cjv": 1.5},
        "b": {"wm2max": 0.01},
        "a": {"background_sd": 0.012},
    }
    for label in [*"0123456789", *changes]:
        publish(
            f"sub-{label}_T1w", {"background_sd": 0.01, "snr_wm": 12.0, "cjv": 0.5} | changes.get(label, {})
        )
    summary = write_group_report(tmp_path)
    assert [name[4] for name in names_on(summary)[:5]] == list(changes)
    assert re.findall('"tag">([^<]*)', summary.report.read_text()) == ["motion outlier"] * 3 + ["outlier"]


def test_a_small_group_without_air_is_ordered_too(tmp_path, publish):
    for n, snr in enumerate([12.0, 9.0, 14.0, 11.0]):
        publish(f"sub-{n}_T1w", {"background_sd": None, "snr_wm": snr})
    assert [name[4] for name in names_on(write_group_report(tmp_path))] == list("1302")


def test_reasons_are_sentences_with_the_value_and_what_is_usual():
    records, standings = compared(mask_missed=[0.004] * 9 + [0.024])
    assert explain(records[-1], standings[-1]) == [
        "The share of the brain that the mask leaves out is high for this group: "
        "2.4%, against a median of 0.4%."
    ]
    records, standings = compared(
        **{n: [1.0] * 9 + [0.0 if m.better == "higher" else 99.0] for n, m in MEASURES.items()}
    )
    sentences = explain(records[-1], standings[-1])
    assert sentences[0].startswith("The background's standard deviation is high")
    assert sentences[3].startswith("It also stands out in the ")
    assert "head may have moved" in sentences[4]


def test_unit1_scans_get_the_limits_of_t1w_and_no_file_that_pybids_takes_for_a_sidecar(tmp_path, publish):
    publish("sub-1_UNIT1")
    page = write_group_report(tmp_path, "UNIT1").report.read_text()
    data = json.loads(re.search('id="data"[^>]*>(.*)</script>', page)[1])
    assert data["measures"]["ringing"]["limits"] == [limit.value for limit in limits_on({}, "T1w")["ringing"]]
    assert read_table(tmp_path / "group_UNIT1.tsv")[0]["bids_name"] == "sub-1_UNIT1"
    assert not list(tmp_path.glob("*.json"))
