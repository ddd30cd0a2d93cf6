"""mrflow on a real Slurm cluster. These tests submit jobs, so they run only with MRFLOW_TEST_SLURM=1."""

import csv
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mrflow.io.inputs.dataset  # noqa: F401 (or each call's child process would import pybids again)
from mrflow.app.cluster import slurm
from mrflow.app.commands import submit

pytestmark = pytest.mark.skipif(
    not os.environ.get("MRFLOW_TEST_SLURM"), reason="MRFLOW_TEST_SLURM does not allow jobs to be submitted"
)

AWKWARD = 'my "data", it\'s $HOME: `é` 100%j #1'
HOLD = "--sbatch-option=--hold"


@pytest.fixture
def send(capsys):
    """A function that runs mrflow-submit and returns its status, its words and the ids of its jobs."""
    sent = []

    def run(*arguments):
        status = submit.main(list(map(str, arguments)))
        said = "".join(capsys.readouterr())
        jobs = re.findall(r"Sent (?:job array|group job) (\d+)", said)
        sent.extend(jobs)
        return status, said, jobs

    yield run
    if sent:
        subprocess.run(["scancel", "--quiet", *sent], check=False)


def queue_field(job, field):
    command = ["squeue", "--noheader", "--states=pending", f"--format={field}", f"--jobs={job}"]
    return subprocess.check_output(command, text=True).strip()


def job_name(job):
    return queue_field(job, "%j")


def statuses(output):
    with (output / "group_T1w.tsv").open() as table:
        rows = csv.DictReader(table, delimiter="\t")
        return {row["bids_name"].split("_")[0]: row["status"] != "fail" for row in rows}


def test_submitting_again_sends_only_the_failed_and_the_cancelled(send, write_bids, tmp_path):
    data = write_bids(tmp_path / AWKWARD, "sub-01_T1w", "sub-02_T1w", "sub-a+b_T1w")
    output = tmp_path / f"out {AWKWARD}"
    (data / "sub-02/anat/sub-02_T1w.nii.gz").write_bytes(b"")

    status, _, (array, group) = send(data, output, "--subjects-per-task", 2, HOLD)
    assert status == 0
    status, said, jobs = send(data, output)
    assert (status, jobs) == (0, [])
    assert "3 in the queue" in said
    status, said, jobs = send(data, output, "--bias", "none")
    assert (status, jobs) == (2, [])
    assert "other options" in said

    name = job_name(group)
    subprocess.run(["scancel", f"{array}_1"], check=True)
    subprocess.run(["scontrol", "release", f"{array}_0,{group}"], check=True)
    slurm.wait_for_jobs(name)
    assert statuses(output) == {"sub-01": True, "sub-02": False}
    (log,) = output.glob("logs/slurm/*/task-0.log")
    assert "sub-02" in log.read_text()

    status, said, _ = send(data, output, "--wait")
    assert status == 1
    assert "1 done, 0 in the queue, 2 to send" in said
    assert "Not done (1): sub-02" in said
    assert statuses(output) == {"sub-01": True, "sub-02": False, "sub-a+b": True}

    write_bids(data, "sub-02_T1w")
    status, said, _ = send(data, output, "--wait")
    assert status == 0
    assert "1 to send" in said
    assert all(statuses(output).values())
    status, _, jobs = send(data, output, "--wait")
    assert (status, jobs) == (0, [])


def test_group_job_waits_for_a_requeued_task(send, write_bids, tmp_path, monkeypatch):
    data, output = write_bids(tmp_path / "data", "sub-01_T1w", "sub-02_T1w"), tmp_path / "out"
    _, _, (array, group) = send(data, output, "--subjects-per-task", 1, HOLD)
    name = job_name(group)
    # Changing one task gives it an id above the group job's, as a start and a requeue do.
    subprocess.run(["scontrol", "update", f"JobId={array}_0", "TimeLimit=5"], check=True)
    subprocess.run(["scancel", f"{array}_1"], check=True)
    subprocess.run(["scontrol", "release", group], check=True)
    while (reason := queue_field(group, "%r")) == "None":
        time.sleep(0.2)
    assert reason == "Dependency"

    monkeypatch.setenv("SQUEUE_STATES", "running")
    assert {job.task for job in slurm.queued_jobs(name)} == {0, None}


def test_refusal_by_the_cluster_is_passed_on(send, write_bids, tmp_path):
    status, said, jobs = send(write_bids(tmp_path / "data"), tmp_path / "out", "--partition", "absent")
    assert (status, jobs) == (2, [])
    assert "partition" in said


def test_ten_thousand_subjects_fit_in_one_array(send, write_bids, tmp_path):
    data, output = write_bids(tmp_path / "data", "sub-0_T1w"), tmp_path / "out"
    labels = [str(number) for number in range(10_000)]
    for label in labels[1:]:
        anat = data / f"sub-{label}" / "anat"
        anat.mkdir(parents=True)
        (anat / f"sub-{label}_T1w.nii.gz").symlink_to(data / "sub-0/anat/sub-0_T1w.nii.gz")

    status, said, _ = send(data, output, "--subjects-per-task", 1, HOLD)
    assert status == 2
    assert "--subjects-per-task" in said
    status, _, (_, group) = send(data, output, HOLD)
    (listing,) = output.glob("logs/slurm/*/subjects.txt")
    assert sorted(listing.read_text().split()) == sorted(labels)
    tasks = [job.task for job in slurm.queued_jobs(job_name(group)) if job.task is not None]
    assert sorted(tasks) == list(range(500))


def test_slurm_plugin_gives_the_volumes_of_a_local_run(write_bids, tmp_path):
    data, plugin, jobs = write_bids(tmp_path / "data"), tmp_path / "slurm.yml", tmp_path / "jobs.txt"
    template = f"#!/bin/bash\necho $SLURM_JOB_ID >> {jobs}"
    manual = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text()
    example = re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]
    plugin.write_text(f"{example}  template: {json.dumps(template)}\n")
    volumes = []
    for name, options in {"local": [], "cluster": ["--use-plugin", plugin]}.items():
        command = [sys.executable, "-m", "mrflow", data, tmp_path / name, "participant", *options]
        subprocess.run(command, check=True)
        qc = json.loads((tmp_path / name / "sub-01/anat/sub-01_desc-qc_T1w.json").read_text())
        volumes.append([qc[f"volume_{tissue}_ml"] for tissue in ("gm", "wm", "csf")])
    assert len(set(jobs.read_text().split())) >= 6
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-4)
