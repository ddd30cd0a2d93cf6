"""Describes what programs and scripts can rely on. Run it to pin a release: ``python surface.py > file``."""

import argparse
import dataclasses
import inspect
import json
from importlib import import_module, metadata
from unittest import mock

MODULES = ("algorithms", "errors", "interfaces", "io", "workflows")


def describe_api():
    modules = {name: import_module(f"mrflow.{name}") for name in MODULES}
    return {f"{n}.{name}": _describe(getattr(m, name)) for n, m in modules.items() for name in m.__all__}


def describe_options(commands):
    """Each command's flags with their choices, from ``{name: "module:function"}``."""
    described = {}
    for command, place in commands.items():
        module, function = place.split(":")
        with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as helped:
            try:
                getattr(import_module(module), function)(["--help"])
            except SystemExit:
                actions = helped.call_args.args[0]._actions
        described[command] = {
            flag: sorted(action.choices or ())
            for action in actions
            for flag in action.option_strings or [action.dest]
        }
    return described


def installed_commands():
    points = metadata.distribution("mrflow").entry_points
    return {point.name: point.value for point in points.select(group="console_scripts")}


def _describe(thing):
    if hasattr(thing, "input_spec"):
        inputs = thing.input_spec().traits(transient=None)
        return {
            "inputs": sorted(inputs),
            "mandatory": sorted(name for name, trait in inputs.items() if trait.mandatory),
            "outputs": sorted(thing.output_spec().traits(transient=None)),
        }
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing)}
    if issubclass(thing, Exception):
        return {"members": [base.__name__ for base in thing.__mro__]}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    members = {name: member for name, member in vars(thing).items() if not name.startswith("_")}
    return {
        "parameters": _parameters(thing),
        "members": sorted({*fields, *members}),
        "methods": {n: _parameters(getattr(thing, n)) for n in members if callable(getattr(thing, n))},
    }


def _parameters(function):
    """Each as its name, then ``*`` if it can be given only by name, then ``?`` if it is optional."""
    return [
        p.name
        + "*" * (p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD))
        + "?" * (p.default is not p.empty or p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
        for p in inspect.signature(function).parameters.values()
    ]


if __name__ == "__main__":
    print(json.dumps({"api": describe_api(), "options": describe_options(installed_commands())}))
