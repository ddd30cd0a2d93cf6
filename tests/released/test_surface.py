"""What a released version offered to programs and scripts still works."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.released import surface

HERE = Path(__file__).parent
RELEASES = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/surface.json")}
SCRIPTS = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["scripts"]


def takes_the_same_calls(old, new):
    def positional(parameters):
        return [name.rstrip("?") for name in parameters if "*" not in name]

    def named(parameters):
        return {name.rstrip("*?") for name in parameters}

    def required(parameters):
        return named(name for name in parameters if "?" not in name)

    in_order = positional(new)[: len(positional(old))] == positional(old)
    return in_order and named(old) <= named(new) and required(new) <= required(old)


@pytest.mark.parametrize(
    ("new", "same"),
    [
        (["a", "b?", "d?", "c*?", "e*?"], True),
        (["a", "d?", "b?", "c*?"], False),
        (["a", "b", "c*?"], False),
        (["a", "b?"], False),
        (["a", "b?", "c*?", "e*"], False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, same):
    assert takes_the_same_calls(["a", "b?", "c*?"], new) == same


@pytest.mark.parametrize("version", RELEASES)
def test_names_parameters_and_traits_remain(version):
    today = surface.describe_api()
    for name, old in RELEASES[version]["api"].items():
        new = today[name]
        for key in old.keys() & {"inputs", "outputs", "members"}:
            assert set(old[key]) <= set(new[key]), name
        assert set(new.get("mandatory", ())) <= set(old.get("mandatory", ())), name
        assert takes_the_same_calls(old.get("parameters", []), new.get("parameters", [])), name
        for method, parameters in old.get("methods", {}).items():
            assert takes_the_same_calls(parameters, new["methods"][method]), (name, method)


@pytest.mark.parametrize("version", RELEASES)
def test_options_and_their_choices_remain(version):
    today = surface.describe_options(SCRIPTS)
    for command, options in RELEASES[version]["options"].items():
        for flag, choices in options.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)


def test_stored_slurm_scripts_can_still_call_the_module():
    run = subprocess.run([sys.executable, "-m", "mrflow", "--help"], capture_output=True, text=True)
    assert run.returncode == 0
    assert "{participant,group}" in run.stdout
