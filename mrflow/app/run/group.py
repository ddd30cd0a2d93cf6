"""The group level: a table and a report for each contrast, from what the participant level wrote."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from mrflow.app.run.command import say
from mrflow.app.run.plan import find_jobs
from mrflow.errors import InputError, SetupError
from mrflow.io.atomic import locked
from mrflow.io.derivatives.naming import ScanOutputs, find_results
from mrflow.io.derivatives.output_folder import check_output, check_outside
from mrflow.io.inputs.sessions import find_people
from mrflow.io.wording import list_some
from mrflow.reports.change import write_change_table
from mrflow.reports.group import write_group_report
from mrflow.reports.parcels import write_parcel_tables
from mrflow.reports.ratings import Rating, read_ratings


def run_group(args: Namespace) -> int:
    """Write the group's files. Failed scans are rows like any other, so the exit status is 0."""
    output = args.output_dir
    check_outside(output, args.bids_dir, "output")
    check_output(output)
    results = find_results(output)
    done = sorted({scan.contrast for scan in results})
    contrasts = list(dict.fromkeys([*args.modalities, *done]))
    jobs, notes = find_jobs(Namespace(**vars(args) | {"modalities": contrasts}), required=False)
    if not (done or (jobs and (output / "logs").is_dir())):
        raise SetupError(f"{output} holds no results of mrflow. Run the participant level first.")
    ratings = _read_ratings(args.ratings, results) if args.ratings else None
    for note in notes:
        say(note)
    lock, participants = output / "logs" / "state" / "group.lock", args.bids_dir / "participants.tsv"
    for contrast in contrasts:
        expected = [job.outputs.name for job in jobs if job.outputs.contrast == contrast]
        if not expected and contrast not in done:
            continue
        if ratings is None and _has_ratings(table := output / f"group_{contrast}.tsv"):
            say(f"{table} no longer has its ratings. To keep them, give --ratings again.")
        with locked(lock):
            summary = write_group_report(
                output, contrast, expected=expected, participants=participants, ratings=ratings
            )
        for warning in summary.warnings:
            say(warning)
        tally = ", ".join(f"{count} {status}" for status, count in summary.counts.items())
        say(f"{contrast}: {tally}.\nReport: {summary.report}", result=True)
    with locked(lock):
        for note in write_parcel_tables(output, results):
            say(note)
        if changes := write_change_table(
            output, find_people(jobs, args.bids_dir) if args.longitudinal else ()
        ):
            say(f"Change between visits: {changes}", result=True)
    return 0


def _read_ratings(path: Path, results: list[ScanOutputs]) -> dict[str, Rating]:
    try:
        ratings = read_ratings(path)
    except InputError as error:
        raise SetupError(str(error)) from error
    names = {scan.name for scan in results}
    if unknown := [name for name in ratings if name not in names]:
        say(f"{path} rates scans that have no result, and so no row in the tables: {list_some(unknown)}.")
    rated = sum(bool(ratings[name].rating) for name in names & ratings.keys())
    say(f"{path} rates {rated:,} of {len(names):,} scans.")
    return ratings


def _has_ratings(table: Path) -> bool:
    with suppress(OSError), table.open("rb") as file:
        return b"rating" in file.readline().split()
    return False
