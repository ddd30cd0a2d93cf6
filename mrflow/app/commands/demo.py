"""``mrflow-demo``: process a few synthetic heads, and compare the results with their truth."""

from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from mrflow import __version__
from mrflow.app.commands import cli
from mrflow.app.parser import absolute_path
from mrflow.app.run.command import announce_compiling, run_command, say
from mrflow.io.derivatives.naming import ScanOutputs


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
    from mrflow.app.commands.demo_dataset import compare_with_truth, write_dataset

    dataset, results = folder / "dataset", folder / "results"
    announce_compiling()
    say(f"Making synthetic heads in {dataset}")
    heads = write_dataset(dataset)
    for level in ("participant", "group"):
        say(f"\nRunning: mrflow {dataset} {results} {level}")
        if status := cli.main([str(dataset), str(results), level]):
            return status
    scans = {ScanOutputs(results, name): head for name, head in heads.items()}
    say(
        f"\nHow close it came to the truth:\n{compare_with_truth(scans)}\n"
        "These heads are made from the template that guides mrflow, so they are easier than real ones.\n\n"
        f"Open the group report, which links to each subject's: {results / 'group_T1w.html'}",
        result=True,
    )
    return 0
