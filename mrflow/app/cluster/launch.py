"""The line of a batch script that starts mrflow, here or in an Apptainer image."""

import csv
import io
import shlex
import shutil
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mrflow.app.parser import build_parser
from mrflow.io.images.formats import is_image_path
from mrflow.io.images.templateflow import templateflow_home


def launch_line(args: Namespace, level: str, values: dict[str, Any]) -> str:
    """The command that runs a level on the folders of `args`, with the options that parse to `values`."""
    # A job has a current folder of its own, and an image has neither the user's variables nor their home.
    templates = templateflow_home() if args.output_spaces or args.atlases else None
    variable = "TEMPLATEFLOW_HOME"
    # Without -P, Python would import from the job's folder.
    program = [sys.executable, "-P", "-m", "mrflow"]
    if args.image:
        runner = (
            "singularity" if shutil.which("singularity") and not shutil.which("apptainer") else "apptainer"
        )
        variable = f"{runner.upper()}ENV_{variable}"
        folders = dict.fromkeys(_inputs(args, templates), False)
        folders |= dict.fromkeys(
            [args.output_dir, *([args.work_dir] if values.get("work_dir") else [])], True
        )
        mounts = [_mount(folder, folders[folder]) for folder in sorted(folders)]
        # Without --no-eval, variables and the arguments of an image made from Docker's pass a shell again.
        program = [runner, "run", "--cleanenv", "--no-home", "--no-eval", *mounts, str(args.image)]
    command = shlex.join([*program, str(args.bids_dir), str(args.output_dir), level, *_words(values)])
    return f"{variable}={shlex.quote(str(templates))} {command}" if templates else command


def _inputs(args: Namespace, templates: Path | None) -> Iterator[Path]:
    yield args.bids_dir
    yield from (folder for _, folder in args.derivatives)
    if templates and templates.is_dir():
        yield templates
    for atlas in map(Path, filter(is_image_path, args.atlases)):
        # The table of its names lies beside it.
        yield from (atlas.parent, atlas.resolve().parent)


def _words(values: dict[str, Any]) -> Iterator[str]:
    remaining = dict(values)
    for action in build_parser()._actions:
        value = remaining.pop(action.dest, None)
        if not value or not action.option_strings:
            continue
        flag = next(name for name in action.option_strings if name.startswith("--"))
        items: list[Any] = value if isinstance(value, list) else [value]
        if action.nargs == 0 and isinstance(value, int):
            yield from [flag] * value
        elif action.dest == "derivatives":
            yield from (f"{flag}={name}={folder}" for name, folder in items)
        else:
            yield from [flag, *map(str, items)]


def _mount(folder: Path, writable: bool) -> str:
    """Apptainer's ``--mount`` is CSV, and so takes the commas and colons that ``--bind`` cannot."""
    row = io.StringIO()
    fields = ["type=bind", f"source={folder}", f"destination={folder}", *([] if writable else ["ro"])]
    csv.writer(row, lineterminator="").writerow(fields)
    return f"--mount={row.getvalue()}"
