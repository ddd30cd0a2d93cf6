"""The scripts of mrflow-submit, where there is no Slurm."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mrflow.io.inputs.dataset  # noqa: F401 (or each call's child process would import pybids again)
from mrflow.app.commands import submit
from mrflow.app.parser import build_parser
from mrflow.stages import STAGES

AWKWARD = 'my "data", it\'s $HOME: `é` 100%j'


@pytest.fixture
def folders(tmp_path, write_bids, monkeypatch):
    """A dataset of five subjects and an output folder, on a machine that has bash and little else."""
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("bash", "sed", "mkdir", "touch"):
        (tools / name).symlink_to(shutil.which(name))
    monkeypatch.setenv("PATH", str(tools))
    names = [f"sub-{label}_T1w" for label in ("01", "02", "03", "04", "a+b")]
    return write_bids(tmp_path / AWKWARD, *names), tmp_path / f"out {AWKWARD}"


@pytest.fixture
def dry_run(folders, capsys):
    """A function from options to the files that ``--dry-run`` prints, by name."""

    def run(*options):
        assert submit.main([*map(str, folders), "--dry-run", *map(str, options)]) == 0
        _, *parts = re.split(r"^# /.*/([\w.]+)\n", capsys.readouterr().out, flags=re.MULTILINE)
        return dict(zip(parts[::2], parts[1::2], strict=True))

    return run


def directives(script):
    words = (shlex.split(line)[1] for line in script.splitlines() if line.startswith("#SBATCH"))
    return dict(word.removeprefix("--").split("=", 1) for word in words)


def test_dry_run_packs_subjects_and_writes_nothing(dry_run, folders):
    files = dry_run("--subjects-per-task", 2, "--throttle", 7, "-p", "short", "-A", "lab", "-t", "1:00:00")
    assert files["subjects.txt"].strip() == "01 02\n03 04\na+b"
    expected = {"array": "0-2%7", "partition": "short", "account": "lab", "time": "1:00:00"}
    assert expected.items() <= directives(files["participant.sh"]).items()
    assert {"partition": "short", "account": "lab"}.items() <= directives(files["group.sh"]).items()
    assert not folders[1].exists()


def test_a_stage_that_is_left_out_is_handed_on(dry_run):
    absent = [(s.name, name) for s in STAGES.values() for name, m in s.methods.items() if not m.interface]
    assert absent
    for stage, method in absent:
        assert f"--{stage} {method}" in dry_run(f"--{stage}", method)["participant.sh"]


def test_default_limits_grow_with_the_task(dry_run):
    small = directives(dry_run("--subjects-per-task", 1)["participant.sh"])
    large = directives(dry_run("--cpus-per-task", 4)["participant.sh"])
    assert int(small["time"]) < int(large["time"])
    assert int(small["mem"][:-1]) < int(large["mem"][:-1])
    spaced = directives(dry_run("-c", 4, "--output-spaces", "MNI152NLin2009aSym")["participant.sh"])
    assert int(large["time"]) < int(spaced["time"]) and int(large["mem"][:-1]) < int(spaced["mem"][:-1])


@pytest.mark.parametrize("options", [("-c", 3, "--mem", "6G"), ("--nprocs", 3, "--mem-gb", 6)])
def test_slurm_and_mrflow_get_the_same_resources(dry_run, options):
    script = dry_run(*options)["participant.sh"]
    assert {"cpus-per-task": "3", "mem": "6144M"}.items() <= directives(script).items()
    assert "--nprocs 3 --mem-gb 6" in script


def test_memory_given_for_each_cpu_is_what_mrflow_plans_for(dry_run):
    script = dry_run("-c", 4, "--sbatch-option=--mem-per-cpu=512")["participant.sh"]
    assert "mem" not in directives(script) and "--nprocs 4 --mem-gb 2.0" in script


def test_both_jobs_select_with_a_copy_of_the_filter(dry_run, tmp_path):
    (tmp_path / "mine.json").write_text('{"t1w": {"acquisition": null}}')
    files = dry_run("--bids-filter-file", tmp_path / "mine.json")
    for script in (files["participant.sh"], files["group.sh"]):
        words = shlex.split(script)
        assert words[words.index("--bids-filter-file") + 1] == f"{directives(script)['chdir']}/filter.json"


def test_task_hands_its_subjects_options_and_mounts_to_the_image(dry_run, folders, tmp_path):
    image, work = tmp_path / "an image.sif", tmp_path / "scratch space"
    image.touch()
    apptainer = tmp_path / "bin" / "apptainer"
    apptainer.write_text(f"#!{sys.executable}\nimport json, sys\nprint(json.dumps(sys.argv[1:]))")
    apptainer.chmod(0o755)
    masks = [tmp_path / "masks=1", tmp_path / "tracings"]
    for folder in masks:
        folder.mkdir()
    options = ("--bias", "none", "-w", work, "-vv", "-d", masks[0], f"lab={masks[1]}")
    files = dry_run("--image", image, "--subjects-per-task", 3, *options)
    (tmp_path / "subjects.txt").write_text(files["subjects.txt"])

    env = os.environ | {"SLURM_ARRAY_TASK_ID": "1"}
    words = json.loads(
        subprocess.check_output(["bash", "-c", files["participant.sh"]], cwd=tmp_path, env=env)
    )
    args = build_parser().parse_args(words[words.index(str(image)) + 1 :])
    assert (args.bids_dir, args.output_dir, args.work_dir) == (*folders, work)
    assert (args.participant_label, args.bias, args.verbose) == (["04", "a+b"], "none", 2)
    mounts = csv.reader(word.removeprefix("--mount=") for word in words if word.startswith("--mount"))
    read_only = {fields[1].removeprefix("source="): "ro" in fields for fields in mounts}
    assert read_only == {str(folders[0]): True, str(folders[1]): False, str(work): False} | dict.fromkeys(
        map(str, masks), True
    )
    assert args.derivatives == [("masks", masks[0]), ("lab", masks[1])]
    assert "--no-eval" in words[: words.index(str(image))]
    assert work.is_dir()


@pytest.mark.parametrize("runner", ["apptainer", "singularity"])
def test_the_image_gets_the_templates_and_the_atlas_files(
    dry_run, phantom_files, tmp_path, monkeypatch, runner
):
    templates, atlas = tmp_path / f"flow {AWKWARD}", tmp_path / "lab/tpl-Own_atlas-A_dseg.nii"
    for path in (templates / "tpl-Own/tpl-Own_T1w.nii", atlas):
        path.parent.mkdir(parents=True)
        shutil.copy(phantom_files["mask"], path)
    atlas.with_suffix(".tsv").write_text("index\tname\n1\tall\n")
    variable = f"{runner.upper()}ENV_TEMPLATEFLOW_HOME"
    program = f"import json, os, sys\nprint(json.dumps([os.environ['{variable}'], *sys.argv[1:]]))"
    (tmp_path / "bin" / runner).write_text(f"#!{sys.executable}\n{program}")
    (tmp_path / "bin" / runner).chmod(0o755)
    (tmp_path / "image.sif").touch()
    (tmp_path / "ratings.tsv").write_text("bids_name\trating\nsub-01_T1w\texclude\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", templates.name)
    options = "--image image.sif --output-spaces Own --regions none --longitudinal --ratings ratings.tsv"
    files = dry_run(*options.split(), "--atlases", atlas.relative_to(tmp_path))
    (tmp_path / "subjects.txt").write_text(files["subjects.txt"])

    def run(script):
        env = {"PATH": os.environ["PATH"], "SLURM_ARRAY_TASK_ID": "0"}
        home, *words = json.loads(subprocess.check_output(["bash", "-c", files[script]], env=env))
        split = words.index(str(tmp_path / "image.sif"))
        mounts = csv.reader(word.removeprefix("--mount=") for word in words[:split])
        read_only = {fields[1].removeprefix("source=") for fields in mounts if "ro" in fields}
        return home, read_only, build_parser().parse_args(words[split + 1 :])

    home, read_only, args = run("participant.sh")
    assert home == str(templates) and {home, str(atlas.parent)} < read_only
    assert (args.output_spaces, args.atlases, args.regions) == (["Own"], [str(atlas)], "none")
    group = run("group.sh")[2]
    assert args.longitudinal and group.longitudinal and args.output_dir in group.ratings.parents


def test_commands_in_the_manual_print_their_scripts(dry_run, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text()
    commands = re.findall(r'^mrflow-submit "\$DATA" "\$OUT" (.*)', manual, re.MULTILINE)
    assert commands
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mrflow.sif").touch()
    for command in commands:
        assert {"participant.sh", "group.sh"} <= dry_run(*shlex.split(command, comments=True)).keys()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "--dry-run"),
        (("--dry-run", "--image", "absent.sif"), "absent.sif"),
        (("--dry-run", "--use-plugin", "plugin.yml"), "--use-plugin"),
        (("--dry-run", "--participant-label", "99"), "99"),
        (("--dry-run", "--ratings", "absent.tsv"), "absent.tsv"),
        (("--output-spaces", "Absent"), "api.get('Absent'"),
        (("--atlases", "Absent"), "no atlas Absent"),
    ],
)
def test_refusals_name_their_cause(folders, capsys, options, cause):
    assert submit.main([*map(str, folders), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not folders[1].exists()


@pytest.mark.parametrize("name", ["back\\slash", "line\nbreak"])
def test_folder_that_slurm_cannot_log_to_is_refused(folders, tmp_path, capsys, name):
    assert submit.main([str(folders[0]), str(tmp_path / name), "--dry-run"]) == 2
    assert "another output folder" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--account=a\nb", "--sbatch-option=qos", "--sbatch-option=--array=1"])
def test_option_that_would_break_the_script_is_refused(option):
    with pytest.raises(SystemExit, match="2"):
        submit.main(["data", "out", option])
