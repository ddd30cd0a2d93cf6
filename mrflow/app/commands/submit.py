"""``mrflow-submit``: a Slurm job array over the subjects not yet done, then the group job."""

import re
import shutil
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence

from mrflow.app import parser as options
from mrflow.app.run.processes import ChildDiedError
from mrflow.errors import MrflowError
from mrflow.io.wording import list_some

_OWN_SBATCH_OPTIONS = ("array", "chdir", "dependency", "job-name")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrflow-submit`` and return its exit status."""
    args = build_parser().parse_args(argv)
    try:
        return _submit(args)
    except (MrflowError, OSError) as error:
        print(f"mrflow-submit: {error}", file=sys.stderr)
        return 2
    except ChildDiedError as error:
        print(f"mrflow-submit: a process {error}.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mrflow-submit: interrupted. Jobs that were sent go on; scancel ends them.", file=sys.stderr)
        return 130


def _submit(args: Namespace) -> int:
    # Imported late, so that --help answers at once.
    from mrflow.app.cluster import slurm
    from mrflow.app.cluster.submission import Submission
    from mrflow.app.run.plan import make_plan
    from mrflow.io.derivatives.output_folder import prepare_output

    plan = make_plan(args)
    submission = Submission(args, plan)
    for note in plan.notes:
        print(note, file=sys.stderr)
    # The queue is read first: a task that ends in between is then seen as done.
    has_slurm = not args.dry_run or shutil.which("squeue")
    queue = slurm.queued_jobs(submission.job_name, submission.clusters_in_use()) if has_slurm else []
    queued = submission.subjects_of(queue)
    unfinished = plan.unfinished_subjects()
    missing = [subject for subject in unfinished if subject not in queued]
    done = len({job.outputs.subject for job in plan.jobs}) - len(unfinished)
    print(f"Subjects: {done} done, {len(unfinished) - len(missing)} in the queue, {len(missing)} to send.")
    sent = set(missing)
    for note in plan.explain_redoing([job for job in plan.jobs if job.outputs.subject in sent]):
        print(note, file=sys.stderr)

    if not missing and (submission.group_is_queued(queue) or (not queued and submission.group_is_current())):
        print("Nothing to submit.")
    elif args.dry_run:
        print(submission.preview(missing))
    else:
        prepare_output(args.output_dir, plan.links, plan.jobs)
        for sentence in submission.send(missing, queue):
            print(sentence, flush=True)
    if args.dry_run or not args.wait:
        return 0

    slurm.wait_for_jobs(submission.job_name, submission.clusters_in_use())
    unfinished, grouped = plan.unfinished_subjects(), submission.group_is_current()
    if unfinished:
        names = list_some([f"sub-{subject}" for subject in unfinished], 20)
        print(f"Not done ({len(unfinished)}): {names}. Submit again to retry only these.")
    print(f"The group report is in {args.output_dir}." if grouped else "The group job did not finish.")
    if unfinished or not grouped:
        print(f"The logs are under {submission.folder.parent}.")
        return 1
    return 0


def build_parser() -> ArgumentParser:
    """The parser of ``mrflow-submit``."""
    parser = options.Parser(
        prog="mrflow-submit",
        description="Send the subjects not yet done to Slurm as a job array, and after it the group job.",
        epilog="Exit status: 0 if the jobs were sent, 2 if not; with --wait, 1 if something is not done.",
        allow_abbrev=False,
    )
    options.add_folders(parser)
    group = parser.add_argument_group("Slurm")
    group.add_argument("-p", "--partition", type=_line, help="the partition (default: the cluster's)")
    group.add_argument("-A", "--account", type=_line, help="the account to charge")
    group.add_argument(
        "-t", "--time", type=_line, help="a task's time limit, such as 1:30:00 (default: to fit its scans)"
    )
    group.add_argument(
        "-c",
        "--cpus-per-task",
        dest="nprocs",
        type=options.count,
        metavar="N",
        help="a task's CPUs, the same as --nprocs (default: 1)",
    )
    group.add_argument(
        "--mem",
        dest="mem_gb",
        type=options.memory_type("M"),
        metavar="SIZE",
        help="a task's memory, such as 4G, the same as --mem-gb (default: to fit the largest scan)",
    )
    group.add_argument("--throttle", type=options.count, metavar="N", help="the most tasks to run at once")
    group.add_argument(
        "--subjects-per-task",
        type=options.count,
        metavar="N",
        help="subjects in one task (default: 20, or as many as keep the array to 500 tasks)",
    )
    group.add_argument(
        "--sbatch-option",
        action="append",
        default=[],
        type=_sbatch_option,
        metavar="OPTION",
        help="any other option for both jobs, as in --sbatch-option=--qos=short; can be repeated",
    )
    group.add_argument(
        "--image",
        type=options.absolute_path,
        metavar="FILE",
        help="run this Apptainer image (default: the mrflow that is installed here)",
    )
    group.add_argument("--dry-run", action="store_true", help="print the scripts; write and submit nothing")
    group.add_argument("--wait", action="store_true", help="return only when the jobs have ended")
    options.add_selection_options(parser)
    options.add_study_options(options.add_output_options(parser))
    options.add_method_options(parser)
    options.add_resource_options(parser, mem=False)
    options.add_execution_options(parser)
    return parser


def _line(text: str) -> str:
    if not text or not text.isprintable():
        raise ArgumentTypeError(f"{text!r} is not one line of text")
    return text


def _sbatch_option(text: str) -> str:
    found = re.fullmatch(r"--([a-z-]+)(=.*)?", _line(text))
    if not found:
        raise ArgumentTypeError(f"{text!r} is not a long option of sbatch, such as --qos=short")
    if found[1] in _OWN_SBATCH_OPTIONS:
        raise ArgumentTypeError(f"mrflow-submit has to set --{found[1]} itself")
    if found[1] == "mem-per-cpu":
        options.memory_type("M")(text.partition("=")[2])
    return text
