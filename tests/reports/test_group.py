import json
import re

import numpy as np
import pytest

from mrflow.algorithms.quality.catalogue import MEASURES, failed
from mrflow.io.text import read_table
from mrflow.reports.group import write_group_report
from mrflow.reports.outliers import OUTLYING, outlier_scores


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
    (warning,) = summary.warnings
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


def outliers(values, measure):
    return np.flatnonzero(outlier_scores(np.array(values, float), MEASURES[measure]) > OUTLYING).tolist()


def test_outliers_are_robust_and_on_the_worse_side():
    values = [*np.linspace(9, 11, 20), 1, 30, 3000, np.nan]
    assert outliers(values, "cjv") == [21, 22]
    assert outliers(values, "cnr") == [20]
    assert outliers(values, "wm2max") == [20, 21, 22]
    assert outliers(values[-6:], "cjv") == []


def test_among_zeros_only_a_difference_that_matters_is_an_outlier():
    assert outliers([0] * 10 + [0.5, 30], "edge_contact_cm2") == [11]
