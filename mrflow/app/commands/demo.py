"""``mrflow-demo``: process a few synthetic heads, and compare the results with their truth."""

from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from mrflow import __version__
from mrflow.app.commands import cli
from mrflow.app.parser import absolute_path
from mrflow.app.run.command import announce_compiling, run_command, say
from mrflow.io.derivatives.naming import ScanOutputs, Target

_SPACE = Target("space", "MNI152NLin2009aSym", "2")
_RUNS = (
    f"participant --participant-label 01 --output-spaces {_SPACE.name}:res-{_SPACE.resolution}",
    "participant --longitudinal",
    "group",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrflow-demo`` and return its exit status."""
    parser = ArgumentParser(
        prog="mrflow-demo",
        description="Make a small synthetic BIDS dataset, run both levels on it, and check the results.",
        allow_abbrev=False,
    )
    parser.add_argument("output_dir", type=absolute_path, help="the folder for the dataset and its results")
    parser.add_argument("--version", action="version", version=f"mrflow {__version__}")
    folder = parser.parse_args(argv).output_dir
    return run_command("mrflow-demo", lambda: _run(folder))


def _run(folder: Path) -> int:
    # Imported late, so that --help answers at once.
    from mrflow.app.commands import demo_truth
    from mrflow.app.commands.demo_dataset import CHANGE_PERCENT, write_dataset

    dataset, results = folder / "dataset", folder / "results"
    announce_compiling()
    say(f"Making synthetic heads in {dataset}")
    scans = {ScanOutputs(results, name): head for name, head in write_dataset(dataset).items()}
    for options in _RUNS:
        say(f"\nRunning: mrflow {dataset} {results} {options}")
        if status := cli.main([str(dataset), str(results), *options.split()]):
            return status
    lines = [
        "\nHow close it came to the truth:",
        demo_truth.compare_scans(scans),
        demo_truth.compare_normalised(*next(iter(scans.items())), _SPACE),
        demo_truth.compare_change(results / "group_change.tsv", CHANGE_PERCENT),
        "These heads are made from the template that guides mrflow, so they are easier than real ones, and",
        "the true regions are the average shapes of mrflow's own model, placed as each head was.",
        f"\nOpen the group report, which links to each subject's: {results / 'group_T1w.html'}",
    ]
    say("\n".join(lines), result=True)
    return 0
