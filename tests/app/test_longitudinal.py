"""``--longitudinal`` from the command line: its results, resuming, a kill and a new visit."""

import json
import os
import shutil
import signal

import nibabel as nb
import pytest

from mrflow.algorithms.longitudinal.simulate import simulate_loss
from mrflow.algorithms.simulate import add_rician_noise
from mrflow.app.cluster import slurm
from mrflow.app.commands import submit
from mrflow.interfaces import longitudinal
from mrflow.io.derivatives import change
from mrflow.io.text import read_table

RECORD = "sub-01/sub-01_desc-qc_change.json"


def add_visit(study, phantom, subject, session, loss):
    clean = simulate_loss(phantom.clean, phantom.mask, spacing=phantom.spacing, loss=loss)
    image = nb.Nifti1Image(add_rician_noise(clean * phantom.field, sigma=2.0, seed=session), phantom.affine)
    image.header.set_xyzt_units("mm")
    folder = study.bids / f"sub-{subject}" / f"ses-{session}" / "anat"
    folder.mkdir(parents=True)
    nb.save(image, folder / f"sub-{subject}_ses-{session}_T1w.nii.gz")


def table(study, *options):
    assert study.run(*options, level="group") == 0
    return read_table(study.out / "group_change.tsv")


@pytest.fixture(scope="module")
def scanned(tmp_path_factory, undisturbed, phantom):
    """Two visits of 01, of which the second lost 2 %, and of 02, whose second is no image. Not compared."""
    study = type(undisturbed)(tmp_path_factory.mktemp("visits"))
    study.bids.mkdir()
    shutil.copy(undisturbed.bids / "dataset_description.json", study.bids)
    for subject, session, loss in (("01", 2, 0.0), ("01", 10, 0.02), ("02", 1, 0.0), ("02", 2, 0.0)):
        add_visit(study, phantom, subject, session, loss)
    next(study.bids.glob("sub-02/ses-2/anat/*")).write_bytes(b"")
    assert study.run() == 1
    return study


def copy_of(study, folder):
    copy = type(study)(folder)
    shutil.copytree(study.bids, copy.bids)
    shutil.copytree(study.out, copy.out)
    return copy


@pytest.fixture(scope="module")
def compared(scanned, tmp_path_factory):
    study = copy_of(scanned, tmp_path_factory.mktemp("compared"))
    assert study.run("--longitudinal") == 1
    return study


def test_the_table_has_the_loss_and_the_failed_visit(compared, tmp_path, validate):
    study = copy_of(compared, tmp_path)
    lost, failed = table(study)
    assert (lost["bids_name"], lost["baseline"]) == ("sub-01_ses-10_T1w", "sub-01_ses-2_T1w")
    # The phantom's own scans are warned of their thick slices, and the comparison has nothing to add.
    later = json.loads((study.out / RECORD).read_text())["visits"][1]
    assert ["has warnings of its own" in sentence for sentence in later["warnings"]] == [True, True]
    assert lost["status"] == "warn" and "3.0 mm thick" in lost["warnings"]
    for name, tolerance in (("brain", 0.3), ("ventricles", 1), ("hippocampus", 1.5)):
        assert float(lost[f"change_{name}_percent"]) == pytest.approx(-2, abs=tolerance)
    assert (failed["status"], failed["change_brain_percent"]) == ("warn", "n/a")
    assert "failed" in failed["warnings"]
    validate(study.out)


def test_the_scans_own_results_stay_and_the_report_gains_a_section(scanned, compared):
    before, after = scanned.results(), compared.results()
    assert {name for name in before if before[name] != after[name] and "sub-01" in name} == {"sub-01.html"}
    page = (compared.out / "sub-01.html").read_text()
    for part in (
        "Aligned visits: ses-2",
        "Aligned visits: ses-10",
        "Map of the change: ses-10",
        "Brain over time",
    ):
        assert part in page


def test_a_second_run_does_nothing_unless_a_figure_is_lost(compared, tmp_path, capsys):
    study = copy_of(compared, tmp_path)
    times = study.times()
    assert study.run("--longitudinal", "--participant-label", "01") == 0
    assert "1 of them done before: 0 pass, 1 warn" in capsys.readouterr().out
    assert study.times() == times
    next(study.out.glob("sub-01/figures/*_change_map*")).unlink()
    assert study.run("--longitudinal", "--participant-label", "01", "--nprocs", "2") == 0
    assert study.results() == compared.results()


def test_a_kill_while_publishing_is_recorded_and_mended(scanned, compared, tmp_path, monkeypatch):
    study, parent, write_json = copy_of(scanned, tmp_path), os.getpid(), change.write_json

    def die_in_the_child(path, record):
        if os.getpid() != parent:
            path.with_name(f".{path.name}.0123abcd.partial").write_text("{")
            os.kill(os.getpid(), signal.SIGKILL)
        write_json(path, record)

    with monkeypatch.context() as patch:
        patch.setattr(change, "write_json", die_in_the_child)
        assert study.run("--longitudinal", "--participant-label", "01") == 1
    (row,) = table(study)
    assert (row["status"], row["change_brain_percent"]) == ("fail", "n/a")
    assert "was killed" in row["warnings"]
    assert study.run("--longitudinal", "--participant-label", "01") == 0
    assert {name: sha for name, sha in study.results().items() if "sub-01" in name} == {
        name: sha for name, sha in compared.results().items() if "sub-01" in name
    }


def test_a_crash_leaves_its_traceback(scanned, tmp_path, monkeypatch):
    study = copy_of(scanned, tmp_path)
    monkeypatch.setattr(longitudinal, "align_visits", lambda visits: 1 / 0)
    assert study.run("--longitudinal", "--participant-label", "01") == 1
    assert "ZeroDivisionError" in (study.out / "logs" / "sub-01_change_crash.txt").read_text()
    assert "sub-01_change_crash.txt" in table(study)[0]["warnings"]


def test_a_new_visit_redoes_only_that_persons_change(compared, phantom, tmp_path):
    study = copy_of(compared, tmp_path)
    times = study.times()
    add_visit(study, phantom, "01", 11, 0.04)
    assert [row["status"] for row in table(study, "--longitudinal")] == ["warn", "missing", "warn"]
    study.run("--longitudinal")
    redone = {name for name, time in study.times().items() if times.get(name, time) != time}
    assert RECORD in redone
    # The scan that failed is always tried again.
    assert all("sub-01_change" in name or "sub-02_ses-2" in name for name in redone - {RECORD} if "/" in name)
    changes = [float(row["change_brain_percent"]) for row in table(study)[:2]]
    assert changes == pytest.approx([-2, -4], rel=0.15)


def test_submit_sends_a_person_whose_change_is_not_done(scanned, compared, capsys, monkeypatch):
    monkeypatch.setattr(slurm, "queued_jobs", lambda *_: [])
    monkeypatch.setattr(slurm, "array_limit", lambda *_: 1000)
    options = ["--participant-label", "01", "--longitudinal", "--dry-run"]
    for study, expected in ((scanned, "1 to send"), (compared, "0 to send")):
        assert submit.main([str(study.bids), str(study.out), *options]) == 0
        assert expected in capsys.readouterr().out
