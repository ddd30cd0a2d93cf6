"""Running again redoes what has changed, and nothing else."""

import json
import os
import re
import shutil

import pytest

from mrflow.app.parser import build_parser
from mrflow.app.run.plan import make_plan


def plan_of(study, *options):
    return make_plan(build_parser().parse_args(study.arguments(*options)))


def unfinished(study, *options):
    return plan_of(study, *options).unfinished_subjects()


def reasons(study, *options):
    plan = plan_of(study, *options)
    return " ".join(plan.explain_redoing(plan.jobs))


def test_nothing_done_is_redone(finished, capfd):
    finished.scan("01").touch()
    before = finished.times()
    assert finished.run("--config", finished.out / "logs/settings.toml", "--nprocs", 3) == 0
    assert finished.times() == before
    assert "2 of them done before" in capfd.readouterr().out


def test_an_unchanged_input_is_not_read_again(undisturbed, monkeypatch):
    monkeypatch.delattr("hashlib.file_digest")
    assert unfinished(undisturbed) == []


def change_input_but_not_its_size_or_time(study):
    status, content = study.scan("01").stat(), study.scan("01").read_bytes()
    study.scan("01").write_bytes(content[:-1] + b"!")
    os.utime(study.scan("01"), ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (change_input_but_not_its_size_or_time, "the image changed"),
        (lambda study: study.scan("01").with_name("sub-01_T1w.json").write_text("{}"), "the sidecar changed"),
        (lambda study: study.output("01", "dseg.nii.gz").unlink(), "an output"),
        (lambda study: study.output("01", "dseg.json").unlink(), "an output"),
        (lambda study: study.output("01", "desc-preproc_T1w.nii.gz").write_bytes(b""), "logs/edited"),
        (lambda study: study.output("01", "desc-qc_T1w.json").write_text("{"), ""),
        (lambda study: shutil.rmtree(study.out / "sub-01/figures"), "an output"),
    ],
)
def test_a_change_undoes_only_its_scan_and_is_named(finished, change, reason):
    change(finished)
    assert unfinished(finished) == ["01"]
    said = reasons(finished)
    assert reason in said and "sub-02" not in said
    # A scan whose QC file is damaged never counted as finished, so there is nothing to explain.
    assert bool(said) == bool(reason)


def test_other_settings_or_another_version_undo_all(finished, monkeypatch):
    assert unfinished(finished, "--denoise", "none") == ["01", "02"]
    assert "the settings changed: sub-01_T1w, sub-02_T1w" in reasons(finished, "--denoise", "none")
    monkeypatch.setattr("mrflow.io.derivatives.ledger.__version__", "99")
    assert unfinished(finished) == ["01", "02"]


def test_a_lost_report_is_written_without_processing(finished, undisturbed):
    (finished.out / "sub-01.html").unlink()
    before = finished.times()
    assert finished.run() == 0
    assert before.items() < finished.times().items() and finished.results() == undisturbed.results()


def test_a_mask_edited_in_place_is_not_lost(finished, undisturbed, capfd):
    finished.output("01", "desc-brain_mask.nii.gz").write_bytes(b"an hour's work")
    assert finished.run("-d", finished.out) == 2
    capfd.readouterr()
    assert finished.run() == 0
    assert re.search("logs/edited: sub-01_desc-brain_mask.* --derivatives", capfd.readouterr().err)
    assert [path.read_bytes() for path in (finished.out / "logs/edited").iterdir()] == [b"an hour's work"]
    assert finished.results() == undisturbed.results()


def test_a_new_or_changed_mask_is_taken_up(finished, phantom_files, tmp_path):
    mask = tmp_path / "masks/sub-01/anat/sub-01_desc-brain_mask.nii"
    mask.parent.mkdir(parents=True)
    shutil.copy(phantom_files["mask"], mask)
    options = ("-d", tmp_path / "masks")
    assert finished.run(*options) == 0
    assert [finished.record(s)["mask_source"] for s in ("01", "02")] == ["supplied", "template"]
    assert unfinished(finished, *options) == []
    assert "supplied before is not given now" in reasons(finished)
    mask.write_bytes(mask.read_bytes()[:-1] + b"\1")
    assert unfinished(finished, *options) == ["01"]


def test_another_dataset_does_not_replace_results(finished, capfd):
    (finished.bids / "dataset_description.json").write_text(json.dumps({"Name": "Other"}))
    change_input_but_not_its_size_or_time(finished)
    before = finished.results()
    assert finished.run() == 2
    assert re.search('"Phantom".* would be lost: sub-01_T1w\\.', capfd.readouterr().err)
    assert finished.results() == before


def test_a_renamed_dataset_keeps_its_results_and_is_remarked_on_once(finished, capfd):
    (finished.bids / "dataset_description.json").write_text(json.dumps({"Name": "Other"}))
    before = finished.times()
    for is_first in (True, False):
        assert finished.run() == 0
        assert ("has another name" in capfd.readouterr().err) == is_first
    assert finished.times() == before


def test_a_work_folder_keeps_the_steps_that_a_change_leaves_alone(finished, tmp_path, capfd):
    work, config = tmp_path / "work", tmp_path / "config.toml"

    def run(strength):
        config.write_text(f"[denoise.tv]\nstrength = {strength}\n")
        assert finished.run("--participant-label", "01", "-w", work, "--config", config) == 0
        return {re.sub("result_|.pklz", "", p.name): p.stat().st_mtime_ns for p in work.rglob("result_*")}

    first, second = run(0.3), run(0.4)
    kept = {step for step in first if first[step] == second[step]}
    assert kept - {"gather_warnings"} == {"conform", "skull_strip", "noise", "bias", "intracranial"}
    assert finished.record("01")["settings.denoise.strength"] == 0.4

    next(work.rglob("corrected.nii")).unlink()
    assert run(0.5)["bias"] != first["bias"]
    assert finished.run(level="group") == 0
    assert "different settings" in capfd.readouterr().err


@pytest.mark.parametrize(("text", "note"), [("", "holds no settings"), ("[bias.mico]", "has no effect")])
def test_a_config_that_changes_nothing_says_so(finished, tmp_path, capfd, text, note):
    (tmp_path / "config.toml").write_text(text)
    assert finished.run("--config", tmp_path / "config.toml") == 0
    assert note in capfd.readouterr().err


def test_results_outlive_content_that_datalad_dropped(fresh):
    content = fresh.bids / ".git/annex/objects/MD5E-s1--0.nii.gz"
    content.parent.mkdir(parents=True)
    fresh.scan("01").rename(content)
    fresh.scan("01").symlink_to(content)
    assert fresh.run("--participant-label", "01") == 0
    content.unlink()
    assert unfinished(fresh) == ["02"]
    fresh.scan("01").unlink()
    fresh.scan("01").symlink_to(content.with_name("MD5E-s1--1.nii.gz"))
    assert unfinished(fresh) == ["01", "02"]


def test_the_group_level_needs_neither_the_scans_nor_the_logs(finished):
    shutil.rmtree(finished.out / "logs")
    assert unfinished(finished) == []
    for subject in ("01", "02"):
        shutil.rmtree(finished.bids / f"sub-{subject}")
    assert finished.run(level="group") == 0
    assert len((finished.out / "group_T1w.tsv").read_text().splitlines()) == 3
