"""The options of the three commands, and those of other pipelines' job scripts."""

import re
import shlex
from argparse import SUPPRESS
from pathlib import Path

import pytest

from mrflow.app.commands import scan, submit
from mrflow.app.parser import build_parser


def parse(line):
    return build_parser().parse_args(["in", "out", "participant", *shlex.split(line)])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("--n_procs 4 --ants-nthreads 2", "--nprocs 4 --omp-nthreads 2"),
        ("-n-cpus 4", "--nprocs 4"),
        ("--mem 8", "--mem-gb 8"),
        ("--mem 8GB", "--mem-gb 8"),
        ("--mem 8192", "--mem-gb 8"),
        ("--session-id ses-a b --participant_labels 01", "--session-label a b --participant-label 01"),
        ("--no-sub", "--notrack"),
    ],
)
def test_another_pipelines_name_means_the_same(theirs, ours):
    assert parse(theirs) == parse(ours) != parse("")


def test_derivatives_keep_their_names_and_their_order():
    args = build_parser().parse_args(shlex.split("-d /a in out participant -d x=/b /c -v -d y=/d z=/e"))
    assert [f"{name}={path}" for name, path in args.derivatives] == [
        "masks=/a",
        "x=/b",
        "masks=/c",
        "y=/d",
        "z=/e",
    ]
    assert parse("").derivatives == []


def test_an_option_without_meaning_here_is_accepted_with_a_note(capsys):
    assert parse("--fs-no-reconall --fs-license-file license.txt -f") == parse("")
    assert "--fs-license-file has no effect in mrflow." in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--reports-only", "--cifti-output", "--dry-run", "--run-id 1"])
def test_an_option_that_it_would_mislead_to_ignore_is_refused(option):
    with pytest.raises(SystemExit):
        parse(option)


@pytest.mark.parametrize("command", [scan, submit])
def test_an_atlas_file_is_found_from_any_folder(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    args = command.build_parser().parse_args(["in", "out", "--atlases", "A:desc-b", "tpl-X_dseg.nii.gz"])
    assert args.atlases == ["A:desc-b", str(tmp_path / "tpl-X_dseg.nii.gz")]


def test_the_manual_lists_the_options_that_are_ignored():
    page = (Path(__file__).parents[2] / "docs" / "inputs.md").read_text()
    listed = re.findall(r"`(.*?)`", re.search(r"have no effect:(.*?)\n\n", page, re.DOTALL)[1])
    hidden = [name for a in build_parser()._actions if a.help == SUPPRESS for name in a.option_strings]
    assert sorted(listed) == sorted(hidden)
