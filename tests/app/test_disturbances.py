"""Signals, killed workers, full disks and rival runs, with real processes."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are followed through /proc")


@pytest.fixture
def start(tmp_path):
    """Start ``mrflow`` as a shell would, with a temporary folder of its own."""
    runs = []
    (tmp_path / "tmp").mkdir()

    def launch(study, *options, program=("-m", "mrflow"), wrapper=(), environment=(), **keywords):
        variables = os.environ | {"TMPDIR": str(tmp_path / "tmp")} | dict(environment)
        command = [*wrapper, sys.executable, *program, *study.arguments("-v", *options)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        runs.append(subprocess.Popen(command, env=variables, start_new_session=True, **pipes, **keywords))
        return runs[-1]

    yield launch
    for run in runs:
        for pid in processes_of(run):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        run.communicate()


def processes_of(run):
    """The living processes of a run's session."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, session = path.read_text().rpartition(")")[2].split()[:4]
            if int(session) == run.pid and state != "Z":
                found.append(int(path.parent.name))
    return found


def wait_for(run, text):
    assert any(text in line for line in run.stdout), f"The run ended without saying {text!r}."


def finish(run):
    """The exit status and the rest of the output. A process that was left would keep the pipe open."""
    shown = run.communicate(timeout=300)[0]
    while processes_of(run):
        time.sleep(0.05)
    assert "Traceback" not in shown, shown
    return run.returncode, shown


@pytest.mark.parametrize(
    ("number", "step", "status"),
    [(signal.SIGINT, "bias", 130), (signal.SIGTERM, "skull_strip", 143), (signal.SIGKILL, "skull_strip", -9)],
)
def test_after_a_signal_the_same_command_finishes(
    finished, undisturbed, start, tmp_path, monkeypatch, number, step, status
):
    shutil.rmtree(finished.out / "sub-02")
    options = ("-w", tmp_path / "work") if number == signal.SIGINT else ()
    run = start(finished, *options)
    wait_for(run, f"sub-02_T1w: {step}")
    os.killpg(run.pid, number)
    assert finish(run)[0] == status
    assert not (finished.out / "sub-02").exists(), "A worker went on without its parent."
    assert bool(list((tmp_path / "tmp").glob("mrflow-work-*"))) == (number == signal.SIGKILL)

    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    assert finished.run(*options) == 0
    assert finished.results() == undisturbed.results()
    assert not list((tmp_path / "tmp").glob("mrflow-work-*"))


def test_a_killed_worker_fails_only_its_scan(fresh, undisturbed, start):
    run = start(fresh, "--nprocs", 1)
    wait_for(run, "sub-01_T1w: skull_strip")
    (worker,) = set(processes_of(run)) - {run.pid}
    os.kill(worker, signal.SIGKILL)
    status, shown = finish(run)
    assert status == 1 and "was killed" in shown
    assert "was killed" in fresh.record("01")["warnings"][0] and fresh.record("02") == undisturbed.record(
        "02"
    )
    assert fresh.run() == 0 and fresh.results() == undisturbed.results()


KILLED_WHILE_WRITING = """
import os, sys
from mrflow.app.commands.cli import main

def die(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("_dseg.nii.gz"):
        os.kill(os.getppid(), 9)
        os.kill(os.getpid(), 9)

sys.addaudithook(die)
main()
"""


def test_half_written_results_are_not_vouched_for(finished, undisturbed, start):
    options = ("--participant-label", "01", "--denoise", "none")
    assert finish(start(finished, *options, program=("-c", KILLED_WHILE_WRITING)))[0] == -9
    assert finished.output("01", "desc-preproc_T1w.nii.gz").exists()
    assert not finished.output("01", "desc-qc_T1w.json").exists()
    assert not (finished.out / "sub-01.html").exists()
    assert finished.run() == 0 and finished.results() == undisturbed.results()


def test_a_work_file_that_cannot_grow_fails_its_scan(finished, undisturbed, start):
    shutil.rmtree(finished.out / "sub-02")
    run = start(finished, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)))
    status, shown = finish(run)
    assert status == 1 and "disk is full" in shown and finished.record("02")["status"] == "fail"
    assert finished.run() == 0 and finished.results() == undisturbed.results()


def test_a_full_output_disk_leaves_nothing_half_done(fresh, undisturbed, start, tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*private, "mount", "-t", "tmpfs", "x", tmp_path]).returncode
    ):
        pytest.skip("a small file system cannot be mounted here")
    fresh.out.mkdir()
    script = 'mount -t tmpfs -o size=1m x "$OUT" && "$@"; status=$?; cp -a "$OUT" "$KEPT"; exit $status'
    folders = {"OUT": str(fresh.out), "KEPT": str(tmp_path / "kept")}
    status, shown = finish(start(fresh, wrapper=[*private, "sh", "-c", script, "sh"], environment=folders))
    assert status == 1 and "disk is full" in shown
    fresh.out = tmp_path / "kept"
    assert not [name for name in fresh.results() if name.endswith((".nii.gz", ".partial"))]
    assert fresh.run() == 0 and fresh.results() == undisturbed.results()


def test_rival_runs_share_an_output_folder_and_a_subject(fresh, undisturbed, start, tmp_path):
    work = ("-w", tmp_path / "work")
    runs = [
        start(fresh, "--participant-label", *words) for words in (("01", *work), ("01", "02", *work), ("01",))
    ]
    assert [finish(run)[0] for run in runs] == [0, 0, 0]
    assert fresh.results() == undisturbed.results()
    assert json.loads((fresh.out / "dataset_description.json").read_text())["DatasetType"] == "derivative"


WATCHED = """
import os, pwd, sys
log = os.open(os.environ["LOG"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)

def watch(event, arguments):
    if event.startswith("socket.") and event != "socket.gethostname":
        os.write(log, f"network {event}\\n".encode())
        raise OSError("no network")
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and type(arguments[0]) is not int
    if writes or event in ("os.mkdir", "os.rename"):
        os.write(log, os.fsencode(os.path.abspath(arguments[0])) + b"\\n")

def nameless(uid):
    raise KeyError(uid)

pwd.getpwuid = nameless
sys.addaudithook(watch)
from mrflow.app.commands.cli import main
sys.exit(main() or main([*sys.argv[1:3], "group"]))
"""


def test_a_nameless_user_without_a_temporary_folder_touches_only_the_output(
    fresh, undisturbed, start, tmp_path, monkeypatch
):
    for name in ("HOME", "USER", "LOGNAME", "LNAME", "USERNAME", "NO_ET", "NIPYPE_NO_ET"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "nipype.cfg").write_text(
        "[logging]\nlog_to_file = true\n[execution]\nwrite_provenance = true\n"
    )
    missing = tmp_path / "absent"
    variables = {"LOG": str(tmp_path / "log"), "TMPDIR": str(missing), "PYTHONDONTWRITEBYTECODE": "1"}
    run = start(
        fresh, "--participant-label", "01", program=("-c", WATCHED), environment=variables, cwd=tmp_path
    )
    assert finish(run)[0] == 0
    touched = set((tmp_path / "log").read_text().splitlines())
    assert any(path.startswith(f"{fresh.out}/logs/mrflow-work-") for path in touched)
    allowed = (str(fresh.out), str(missing), os.devnull)
    assert [path for path in touched if not path.startswith(allowed) and "kernels-" not in path] == []
    assert fresh.results().items() <= undisturbed.results().items()
    assert not list(fresh.out.glob("logs/mrflow-work-*"))


def test_the_home_folder_has_no_say(finished, start, tmp_path):
    (tmp_path / ".nipype").mkdir()
    for name in ("pybids_config.json", ".nipype/nipype.cfg"):
        (tmp_path / name).write_text("{ not readable")
    assert finish(start(finished, environment={"HOME": str(tmp_path)}))[0] == 0
