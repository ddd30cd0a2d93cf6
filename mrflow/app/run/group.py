"""The group level: a table and a report for each contrast, from what the participant level wrote."""

from argparse import Namespace

from mrflow.app.run.command import say
from mrflow.app.run.plan import find_jobs
from mrflow.errors import SetupError
from mrflow.io.atomic import locked
from mrflow.io.derivatives.naming import find_results
from mrflow.io.derivatives.output_folder import check_output, check_outside
from mrflow.reports.group import write_group_report


def run_group(args: Namespace) -> int:
    """Write the group's files. Failed scans are rows like any other, so the exit status is 0."""
    output = args.output_dir
    check_outside(output, args.bids_dir, "output")
    check_output(output)
    done = sorted({scan.contrast for scan in find_results(output)})
    contrasts = list(dict.fromkeys([*args.modalities, *done]))
    jobs, notes = find_jobs(Namespace(**vars(args) | {"modalities": contrasts}), required=False)
    if not (done or (jobs and (output / "logs").is_dir())):
        raise SetupError(f"{output} holds no results of mrflow. Run the participant level first.")
    for note in notes:
        say(note)
    for contrast in contrasts:
        expected = [job.outputs.name for job in jobs if job.outputs.contrast == contrast]
        if not expected and contrast not in done:
            continue
        with locked(output / "logs" / "state" / "group.lock"):
            summary = write_group_report(
                output, contrast, expected=expected, participants=args.bids_dir / "participants.tsv"
            )
        for warning in summary.warnings:
            say(warning)
        tally = ", ".join(f"{count} {status}" for status, count in summary.counts.items())
        say(f"{contrast}: {tally}.\nReport: {summary.report}", result=True)
    return 0
