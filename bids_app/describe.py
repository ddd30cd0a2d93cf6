"""Write ``boutiques.json``, beside this script, from the parser of ``mrflow``."""

import json
from argparse import SUPPRESS, Action
from pathlib import Path
from typing import Any

from mrflow import __version__
from mrflow.app.parser import absolute_path, build_parser, count, named_folder

# Boutiques takes a File to exist before the run.
_CREATED = ("output_dir", "work_dir")


def describe_option(action: Action) -> dict[str, Any]:
    """One input of the descriptor."""
    entry: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "value-key": f"[{action.dest.upper()}]",
        "type": "String",
    }
    if action.option_strings:
        flag = next(name for name in action.option_strings if name.startswith("--"))
        entry |= {"command-line-flag": flag, "optional": True}
    if action.nargs == 0:
        entry["type"] = "Flag"
    elif action.type is count:
        entry |= {"type": "Number", "integer": True, "minimum": 1}
    elif action.dest == "mem_gb":
        entry |= {"type": "Number", "minimum": 0, "exclusive-minimum": True}
    elif action.type in (absolute_path, named_folder) and action.dest not in _CREATED:
        entry["type"] = "File"
    if action.nargs == "+":
        entry["list"] = True
    if action.choices:
        entry["value-choices"] = list(action.choices)
    return entry


def describe() -> dict[str, Any]:
    """The Boutiques descriptor of ``mrflow``."""
    parser = build_parser()
    inputs: dict[str, dict[str, Any]] = {}
    for action in parser._actions:
        if action.default != SUPPRESS:  # --help and --version
            inputs.setdefault(action.dest, describe_option(action))
    return {
        "name": parser.prog,
        "description": parser.description,
        "author": "The mrflow developers",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs.values())]),
        "inputs": list(inputs.values()),
        "output-files": [{"id": "results", "name": "results and reports", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [
            {"code": 1, "description": "Some scan failed; the others were done."},
            {"code": 2, "description": "Nothing could start."},
        ],
        "suggested-resources": {"cpu-cores": 1, "ram": 2},
        "tags": {"domain": ["neuroinformatics", "mri"], "application-type": ["bids"]},
    }


if __name__ == "__main__":
    Path(__file__).with_name("boutiques.json").write_text(json.dumps(describe(), indent=2) + "\n")
