"""mrflow-submit at a site with several clusters, played by a script that answers as Slurm's manual says."""

import json
import shutil
import sys

import pytest

import mrflow.io.inputs.dataset  # noqa: F401 (or each call's child process would import pybids again)
from mrflow.app.cluster import slurm
from mrflow.app.commands import submit

SLURM = """
import json, os, sys
from pathlib import Path

state, command = Path(sys.argv[0]).with_name("jobs.json"), Path(sys.argv[0]).name
jobs, options = json.loads(state.read_text()), dict(word.partition("=")[::2] for word in sys.argv[1:])
variable = os.environ.get("SBATCH_CLUSTERS") if command == "sbatch" else None
named = options.get("--clusters") or variable or os.environ.get("SLURM_CLUSTERS")
# Of several, the one that is free first: another for each job.
choices = (named or "home").replace("all", "east,west").split(",")
cluster = choices[len(jobs) % len(choices)]
own = [job for job in jobs if job["cluster"] == cluster]
if command == "sbatch":
    jobs.append({"cluster": cluster, "id": len(own) + 1, **options})
    state.write_text(json.dumps(jobs))
    print(f"{len(own) + 1};{cluster}" if named else len(own) + 1)
elif command == "squeue":
    print(f"CLUSTER: {cluster}" if named else "")
    for job in own:
        print(job["id"], "0" if "--array" in job else "N/A", job["--chdir"], sep="|")
else:
    lower = ",max_array_tasks=2" if cluster == "west" else ""
    print(f"MaxArraySize            = 5000\\nSchedulerParameters     = bf_continue{lower},defer")
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """A function that lists the jobs that were sent."""
    tools = tmp_path / "bin"
    tools.mkdir()
    (tools / "jobs.json").write_text("[]")
    for name in ("sbatch", "squeue", "scontrol"):
        (tools / name).write_text(f"#!{sys.executable} -S\n{SLURM}")
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tools))
    for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS"):
        monkeypatch.delenv(name, raising=False)
    return lambda: json.loads((tools / "jobs.json").read_text())


@pytest.fixture
def send(jobs, write_bids, tmp_path, capsys):
    data = write_bids(tmp_path / "data", "sub-01_T1w", "sub-02_T1w", "sub-03_T1w")

    def run(*options):
        return submit.main([str(data), str(tmp_path / "out"), *map(str, options)]), "".join(
            capsys.readouterr()
        )

    return run


@pytest.mark.parametrize(
    ("how", "clusters"),
    [("option", "east"), ("option", "all"), ("SBATCH_CLUSTERS", "east,west"), ("SLURM_CLUSTERS", "east")],
)
def test_jobs_on_another_cluster_are_waited_for_and_not_sent_twice(send, jobs, monkeypatch, how, clusters):
    def pause(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(slurm.time, "sleep", pause)
    options = [f"--sbatch-option=--clusters={clusters}"] * (how == "option")
    with monkeypatch.context() as shell:
        shell.setenv(how, clusters)
        assert send(*options, "--wait", "--participant-label", "01")[0] == 130
        assert "1 in the queue, 2 to send" in send(*options)[1]
    assert [job["cluster"] for job in jobs()] == ["east"] * 4
    assert jobs()[-1]["--dependency"] == "afterany:1,afterany:3,singleton"
    status, said = send()
    assert status == 0 and "3 in the queue" in said and len(jobs()) == 4


def test_one_output_folder_is_not_spread_over_clusters(send, jobs):
    send("--participant-label", "01", "--sbatch-option=--clusters=east")
    status, said = send()
    assert status == 2 and "scancel --clusters=east" in said and len(jobs()) == 2


def test_this_cluster_may_be_named_or_not(send, jobs):
    send("--participant-label", "01")
    send("--participant-label", "02", "--sbatch-option=--clusters=home")
    assert "2 in the queue, 1 to send" in send()[1] and len(jobs()) == 6


def test_an_array_keeps_within_max_array_tasks_of_its_cluster(send, jobs):
    assert (slurm.array_limit(), slurm.array_limit("west")) == (5000, 2)
    status, said = send("--subjects-per-task", 1, "--sbatch-option=--clusters=east,west")
    assert status == 2 and "--subjects-per-task 2 or more" in said and not jobs()


def test_a_finished_subject_is_sent_again_for_a_new_space(finished, jobs, capsys):
    command = [str(finished.bids), str(finished.out), "--output-spaces"]
    assert submit.main([*command, "MNI152NLin2009aSym:res-2"]) == 0
    assert "0 done, 0 in the queue, 2 to send" in capsys.readouterr().out
    assert submit.main([*command, "MNI152NLin2009aSym:res-1"]) == 2
    assert "other options" in capsys.readouterr().err and len(jobs()) == 2


def test_new_ratings_send_the_group_job_alone(finished, jobs, tmp_path):
    def end_group_job():
        (tmp_path / jobs()[-1]["--chdir"] / "group.done").touch()
        (tmp_path / "bin/jobs.json").write_text("[]")

    def count_sent(*options):
        assert submit.main([str(finished.bids), str(finished.out), *map(str, options)]) == 0
        return len(jobs())

    ratings = tmp_path / "ratings.tsv"
    (finished.out / "group_T1w.tsv").touch()
    ratings.write_text("bids_name\trating\tnote\nsub-01_T1w\texclude\t\n")
    assert [count_sent(), count_sent(), count_sent("--ratings", ratings)] == [1, 1, 2]
    copy = tmp_path / jobs()[-1]["--chdir"] / "ratings.tsv"
    assert copy.read_text() == ratings.read_text() and "ratings.tsv" in copy.with_name("group.sh").read_text()
    end_group_job()
    assert count_sent("--ratings", shutil.copy(ratings, tmp_path / "same.tsv")) == 0
    ratings.write_text("bids_name\trating\tnote\nsub-01_T1w\tinclude\t\n")
    assert count_sent("--ratings", ratings) == 1
