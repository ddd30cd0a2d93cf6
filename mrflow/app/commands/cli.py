"""``mrflow``: the BIDS App."""

from argparse import Namespace
from collections.abc import Sequence

from mrflow.app.parser import build_parser
from mrflow.app.run.command import importing, run_command


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrflow`` and return its exit status."""
    args = build_parser().parse_args(argv)
    return run_command("mrflow", lambda: _run_level(args))


def _run_level(args: Namespace) -> int:
    # Imported late, so that --help answers at once.
    if args.analysis_level == "group":
        from mrflow.app.run.group import run_group

        return run_group(args)
    from mrflow.app.run.plan import make_plan

    plan = make_plan(args)
    with importing():
        from mrflow.app.run.participant import run_plan

    return run_plan(plan, args)
