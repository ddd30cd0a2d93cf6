"""The step after the scans: each person's change between visits, in a process of its own."""

import os
import shutil
import time
import traceback
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrflow.algorithms.numerics.kernel import set_threads
from mrflow.app.run.command import say
from mrflow.app.run.plan import Plan
from mrflow.app.run.supervisor import Limits, supervise
from mrflow.app.run.worker import Outcome, explain_crash, prepare_process
from mrflow.app.run.workspace import open_workspace
from mrflow.errors import MrflowError
from mrflow.interfaces.longitudinal import publish_change
from mrflow.io.atomic import locked, write_atomically
from mrflow.io.derivatives.change import Person, change_file, current_change, describe_change
from mrflow.io.derivatives.ledger import read_record
from mrflow.workflows.execution import Plugin, root_cause, run_workflow
from mrflow.workflows.longitudinal import change_memory_gb, init_person_wf

_MOST_LISTED = 20


def compare_visits(plan: Plan, plugin: Plugin, limits: Limits, args: Namespace) -> bool:
    """Measure the change of each person whose visits are new or changed, and print a summary.

    Returns
    -------
    bool
        Whether the step is done for everyone. A visit that cannot be compared is only a warning.
    """
    started, people = time.monotonic(), plan.people()
    if not people:
        say("--longitudinal has nothing to do: no subject has T1-weighted scans in several sessions.")
        return True
    outcomes = {person: _outcome(record) for person in people if (record := current_change(person))}
    earlier = len(outcomes)
    if left := [person for person in people if person not in outcomes]:
        needed_gb = sum(map(ChangeWorker.memory_gb, left[: limits.cpus]))
        workspace = open_workspace(
            args.work_dir, args.output_dir, shared=not plugin.is_local, needed_gb=needed_gb
        )
        with workspace as work:
            worker = ChangeWorker(plugin, work, keep_work=bool(args.work_dir), verbosity=args.verbose)
            with closing(supervise(left, worker, limits)) as results:
                for person, outcome in results:
                    outcomes[person] = outcome
                    if outcome.status == "fail" and args.stop_on_first_crash:
                        break
    ended = {person: outcomes[person] for person in people if person in outcomes}
    say(_summarise(ended, earlier, time.monotonic() - started), result=True)
    return len(ended) == len(people) and all(o.status in ("pass", "warn") for o in ended.values())


@dataclass(frozen=True)
class ChangeWorker:
    """As `Worker`, for a person in place of a scan."""

    plugin: Plugin
    workspace: Path
    keep_work: bool
    verbosity: int

    @staticmethod
    def memory_gb(person: Person) -> float:
        """The memory that comparing a person's visits takes."""
        return change_memory_gb(len(person.finished))

    def process(self, person: Person, threads: Callable[[], int]) -> Outcome:
        """Compare a person's visits. Call it in a child, as `Worker.process`."""
        prepare_process()
        try:
            with locked(self.workspace / f"{person.name}.lock"):
                if not current_change(person):
                    self._run(person, threads)
        except Exception as error:
            cause = str(error)
            if not isinstance(error, MrflowError):
                self.clean_up(person)
                cause = f"The visits could not be compared {explain_crash(error, person.crash_file)}."
            return self.fail(person, cause, log="".join(traceback.format_exception(error)))
        if not self.plugin.waits and not current_change(person):
            return Outcome("sent")
        with locked(person.lock_file):
            return _outcome(read_record(change_file(person.root, person.subject)))

    def fail(self, person: Person, cause: str, *, log: str = "") -> Outcome:
        """Replace a person's change by a record that gives the cause. The scans' results stay."""
        # It may have been finished after all, by another run or just before its process was killed.
        record = current_change(person)
        try:
            publish_change(person, describe_change(person, (), cause))
            if log and not record:
                write_atomically(person.crash_file, log)
        except Exception as error:
            return Outcome("fail", [cause, f"This could not be recorded in full ({root_cause(error)})."])
        return _outcome(record) if record else Outcome("fail", [cause])

    def clean_up(self, person: Person) -> None:
        """Remove a person's work folder, unless it is the user's."""
        if not self.keep_work:
            shutil.rmtree(self.workspace / person.name, ignore_errors=True)
            (self.workspace / f"{person.name}.lock").unlink(missing_ok=True)

    def _run(self, person: Person, threads: Callable[[], int]) -> None:
        def on_start(step: str) -> None:
            set_threads(threads())
            if self.verbosity:
                say(f"{person.name}: {step}")

        if len(person.finished) < 2:
            publish_change(person, describe_change(person, ()))
            return
        os.chdir(self.workspace)
        # Nipype's cache knows the visits by size and time alone, and would save only seconds.
        shutil.rmtree(self.workspace / person.name, ignore_errors=True)
        run_workflow(
            init_person_wf(person),
            self.workspace / person.name,
            plugin=self.plugin,
            threads=threads(),
            memory_gb=self.memory_gb(person),
            on_start=on_start,
            debug=self.verbosity > 1,
        )


def _outcome(record: dict[str, Any]) -> Outcome:
    visits = (visit for visit in record["visits"] if visit["warnings"])
    return Outcome(record["status"], [f"{v['bids_name']}: {' '.join(v['warnings'])}" for v in visits])


def _summarise(outcomes: dict[Person, Outcome], earlier: int, seconds: float) -> str:
    counts = Counter(outcome.status for outcome in outcomes.values())
    tally = ", ".join(
        f"{counts[s]} {s}" for s in ("pass", "warn", "fail", "sent") if s != "sent" or counts[s]
    )
    people = f"{len(outcomes)} {'person' if len(outcomes) == 1 else 'people'}"
    already = f", {earlier} of them done before" if earlier else ""
    lines = [f"Change between visits, for {people} in {seconds:.1f} s{already}: {tally}."]
    warned = [f"warn  {reason}" for o in outcomes.values() if o.status == "warn" for reason in o.reasons]
    lines += warned[:_MOST_LISTED]
    if len(warned) > _MOST_LISTED:
        lines.append(f"group_change.tsv lists the other {len(warned) - _MOST_LISTED} visits with warnings.")
    lines += [f"fail  {p.name}: {' '.join(o.reasons)}" for p, o in outcomes.items() if o.status == "fail"]
    return "\n".join(lines)
