"""Choosing and ordering a person's visits, and the table that is made of their records."""

import json

import pytest

from mrflow.io.atomic import write_json
from mrflow.io.derivatives.change import change_file, current_change, describe_change, replace_change
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import ScanOutputs
from mrflow.io.inputs.sessions import find_people
from mrflow.io.text import read_table
from mrflow.reports.change import change_section, write_change_table


class Folders:
    """A dataset of empty scans, and their QC files."""

    def __init__(self, folder):
        self.bids, self.out, self.jobs = folder / "bids", folder / "out", []

    def add(self, entities, sidecar=None, suffix="T1w", **record):
        outputs = ScanOutputs(self.out, f"sub-01_ses-{entities}_{suffix}")
        place = outputs.folder.relative_to(self.out) / f"{outputs.name}.nii"
        write_json((self.bids / place).with_suffix(".json"), sidecar or {})
        (self.bids / place).touch()
        write_json(outputs.qc_file, {"status": "pass", "source_file": str(place)} | record)
        self.jobs.append(Job(self.bids / place, outputs, f"bids:raw:{place}"))

    def person(self, jobs=None):
        (person,) = find_people(jobs or self.jobs, self.bids)
        return person

    def order(self):
        return [
            session.name.removeprefix("sub-01_ses-").removesuffix("_T1w")
            for session in self.person().sessions
        ]

    def warnings(self):
        return [" ".join(session.warnings) for session in self.person().sessions]

    def publish(self, *percents):
        measured = [{"change_brain_percent": value, "warnings": []} for value in percents]
        replace_change(self.person(), describe_change(self.person(), measured), [])

    def table(self, *expected):
        return read_table(write_change_table(self.out, expected))


@pytest.fixture
def study(tmp_path):
    return Folders(tmp_path)


@pytest.fixture
def three(study):
    for label in ("10", "02", "9"):
        study.add(label)
    return study


DATES = "session_id\tacq_time\tage\nses-10\t2019-01-01\t3\nses-02\t2021-01-01T00:00:00Z\t2\nses-9\t{}\t1\n"


@pytest.mark.parametrize(
    ("table", "order", "column", "warning"),
    [
        ("session_id\tacq_time\n", "02 9 10", "label", ""),
        (DATES.format("2020-01-01T08:30:00.25"), "10 9 02", "acq_time", ""),
        (DATES.format("n/a"), "9 02 10", "age", "acq_time for ses-9"),
        (DATES.format("1/2/2020"), "9 02 10", "age", "acq_time for ses-9"),
        (DATES.format("2020-01-01") + "ses-9\t2020-06-01\t1\n", "9 02 10", "age", "acq_time for ses-9"),
        ("session_id\tage\n10\t9,5\n2\t71\n9\t70.5\n", "10 9 02", "age", ""),
        ("session_id\tage\nses-10\t70\nses-02\t71\nses-9\t70\n", "9 10 02", "age", ""),
        ("session_id\tage\nses-10\t70\nses-02\t89+\nses-9\tnan\n", "02 9 10", "label", "ses-02, ses-9"),
        ("age\n3\n2\n1\n", "02 9 10", "label", "no single valid age"),
        ("session_id,age\nses-10,1\n", "02 9 10", "label", "not separated by tabs"),
    ],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_visits_are_ordered_by_date_then_age_then_label(
    three, table, order, column, warning, encoding, newline
):
    (three.bids / "sub-01" / "sub-01_sessions.tsv").write_text(table, encoding, newline=newline)
    assert (three.order(), three.person().ordered_by) == (order.split(), column)
    assert warning in three.warnings()[1]
    assert bool(three.warnings()[1]) == bool(warning)


def test_one_table_may_hold_everyones_sessions(three):
    rows = ["sub-01\tses-10\t1", "sub-01\tses-9\t2", "sub-01\tses-02\t3", "sub-02\tses-10\t4"]
    (three.bids / "sessions.tsv").write_text("\n".join(["participant_id\tsession_id\tage", *rows]))
    assert three.order() == ["10", "9", "02"]


def test_the_run_is_finished_of_the_common_protocol_without_a_warning_and_of_the_lowest_cjv(study):
    study.add("1_acq-fast_run-1", cjv=0.1)
    study.add("1_run-1", status="fail", cjv=0.1)
    study.add("1_run-2", status="warn", cjv=0.2)
    study.add("1_run-3", cjv=0.5)
    study.add("1_run-4", cjv=0.4)
    study.add("2")
    study.add("3", suffix="T2w")
    assert study.order() == ["1_run-4", "2"]
    assert study.warnings() == ["", ""]


def test_one_session_is_no_person(study):
    study.add("1_run-1")
    study.add("1_run-2")
    assert find_people(study.jobs, study.bids) == []


def test_sessions_outside_the_run_count_while_they_are_in_the_dataset(three):
    assert three.person(three.jobs[:1]) == three.person()
    three.jobs[1].source.unlink()
    assert len(three.person(three.jobs[:1]).sessions) == 2


@pytest.mark.parametrize(
    ("entities", "sidecar", "record", "cause"),
    [
        ("2", {"EchoTime": 0.00301, "MagneticFieldStrength": 2.89, "Manufacturer": "SIEMENS"}, {}, ""),
        ("2", {"MagneticFieldStrength": 1.5}, {}, "MagneticFieldStrength is 1.5, not 3"),
        ("2_ce-gad", {}, {}, "name is ce-gad_T1w, not T1w"),
        ("2", {}, {"edge_contact_cm2": 40.0}, "cut off in this visit"),
        ("2", {}, {"template_coverage": 0.9}, "cut off in this visit"),
        ("2", {}, {"status": "fail"}, "failed"),
        ("2", {}, {"status": "warn", "warnings": ["Slices are lost: 3."]}, "own. Slices are lost"),
        ("2", {}, {"status": "warn", "warnings": ["X: It failed."], "registration_overlap.X": 0.5}, ""),
        ("2", {}, {"settings_sha256": "other"}, "other settings"),
    ],
)
def test_what_speaks_against_a_comparison_is_named(study, entities, sidecar, record, cause):
    study.add("1", {"EchoTime": 0.003, "MagneticFieldStrength": 3, "Manufacturer": "Siemens"})
    study.add(entities, sidecar, **record)
    assert cause in study.warnings()[1]
    assert bool(study.warnings()[1]) == bool(cause)


def test_a_doubtful_baseline_makes_every_change_doubtful(study):
    study.add("1", status="warn", warnings=["It is saturated."])
    study.add("2")
    study.add("3")
    study.publish(0, 1, 2)
    assert [(row["status"], "saturated" in row["warnings"]) for row in study.table()] == [("warn", True)] * 2


def test_a_first_visit_that_failed_gives_way_to_the_next(study):
    study.add("1", status="fail")
    study.add("2")
    study.add("3")
    study.publish(0, -1.5)
    failed, last = study.table()
    assert (failed["status"], failed["change_brain_percent"]) == ("warn", "n/a")
    assert (last["baseline"], last["change_brain_percent"]) == ("sub-01_ses-2_T1w", "-1.5")
    assert "sub-01_ses-1_T1w, failed" in last["warnings"]


def test_dates_give_a_rate_unless_they_are_days_apart(three):
    (three.bids / "sub-01" / "sub-01_sessions.tsv").write_text(DATES.format("2019-01-04"))
    three.publish(0, 0.1, -1.0)
    soon, late = three.table()
    assert soon["change_brain_percent_per_year"] == "n/a"
    assert float(late["change_brain_percent_per_year"]) == pytest.approx(-0.5, abs=0.001)
    assert "-0.50 % a year" in change_section(three.out, "01")
    assert "2019" not in change_file(three.out, "01").read_text()


def test_a_scan_that_was_redone_outdates_the_change_but_a_new_space_does_not(three):
    three.publish(0, 1, 2)
    qc_file = three.jobs[0].outputs.qc_file
    write_json(qc_file, json.loads(qc_file.read_text()) | {"space-X_sha256": "new", "status": "warn"})
    assert current_change(three.person())
    write_json(qc_file, json.loads(qc_file.read_text()) | {"input_sha256": "new"})
    assert not current_change(three.person())
    assert [(row["status"], row["change_brain_percent"]) for row in three.table()] == [("missing", "n/a")] * 2
    assert "+1.00" not in change_section(three.out, "01")


def test_a_visit_that_was_not_compared_is_missing(three):
    assert write_change_table(three.out) is None
    assert change_section(three.out, "01") == ""
    three.publish(0, 1, 2)
    three.add("11")
    assert [row["status"] for row in three.table(three.person())] == ["pass", "pass", "missing"]


@pytest.mark.parametrize(
    "content", ["", "[]", '{"baseline": 1, "visits": [3]}', '{"baseline": 1, "visits": 3}']
)
def test_a_damaged_record_is_a_missing_row(three, content):
    change_file(three.out, "01").write_text(content)
    assert [row["status"] for row in three.table()] == ["missing"]
    assert not current_change(three.person())


def test_a_sidecars_text_stays_text(study):
    study.add("1", {"Manufacturer": "<script>"})
    study.add("2", {"Manufacturer": "a\tb\nc"})
    study.publish(0, 1)
    assert "&lt;script&gt;" in change_section(study.out, "01")
    assert "a b c, not <script>" in study.table()[0]["warnings"]
