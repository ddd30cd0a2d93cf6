"""The participant level: process a plan's scans, and tell the user how it went."""

import math
import re
import shutil
import sys
import threading
import time
from argparse import Namespace
from collections import Counter
from contextlib import closing

from tqdm import tqdm

from mrflow.algorithms.numerics.kernel import set_threads
from mrflow.app.run import resources
from mrflow.app.run.command import announce_compiling, say
from mrflow.app.run.longitudinal import compare_visits
from mrflow.app.run.plan import Plan
from mrflow.app.run.supervisor import Limits, supervise
from mrflow.app.run.worker import Outcome, Worker
from mrflow.app.run.workspace import open_workspace
from mrflow.errors import SetupError
from mrflow.io.atomic import write_atomically
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.output_folder import prepare_output
from mrflow.io.images.template import load_atlas
from mrflow.io.wording import list_some
from mrflow.workflows.execution import Plugin
from mrflow.workflows.graph import write_graph

_MOST_LISTED = 20


class _Bar(tqdm):
    # By default it starts a thread, which is unsafe to fork, and takes a lock in /dev/shm.
    monitor_interval = 0
    _lock = threading.RLock()


def run_plan(plan: Plan, args: Namespace) -> int:
    """Process the scans that are not done, print the summary and return the exit status."""
    started = time.monotonic()
    plugin = _choose_plugin(args)
    plan.settings.check_installed()
    prepare_output(args.output_dir, plan.links, plan.jobs)
    write_atomically(args.output_dir / "logs" / "settings.toml", plan.settings.to_toml())
    for note in plan.notes:
        say(note)
    if args.write_graph:
        for contrast, masked in sorted({(job.outputs.contrast, bool(job.mask)) for job in plan.jobs}):
            path = write_graph(
                args.output_dir / "logs", plan.settings, contrast=contrast, supplied_mask=masked
            )
            say(f"The workflow's graph is in {path}.")

    records = ((job, plan.current_record(job)) for job in plan.jobs if job.outputs.report.exists())
    earlier = {job: Outcome.of(record) for job, record in records if record}
    jobs = [job for job in plan.jobs if job not in earlier]
    for note in plan.explain_redoing(jobs):
        say(note)
    outcomes = earlier | (_process(jobs, plan, plugin, args) if jobs else {})
    say(_summarise(plan.jobs, outcomes, len(earlier), time.monotonic() - started), result=True)
    is_done = all(job in outcomes and outcomes[job].status in ("pass", "warn") for job in plan.jobs)
    if plan.longitudinal and any(outcome.status == "sent" for outcome in outcomes.values()):
        say("To measure the change between visits, run the same command again when the scans are done.")
    elif plan.longitudinal and (is_done or not args.stop_on_first_crash):
        is_done &= compare_visits(plan, plugin, _limits(plugin, args), args)
    return 0 if is_done else 1


def _choose_plugin(args: Namespace) -> Plugin:
    plugin = Plugin.read(args.use_plugin) if args.use_plugin else Plugin()
    if not plugin.waits and not args.work_dir:
        raise SetupError(f"The jobs of {plugin.name} outlast this command. Give them a work folder with -w.")
    folder = args.work_dir or args.output_dir
    if not plugin.is_local and re.search(r"[^\w/.,+=@:-]", str(folder)):
        raise SetupError(
            f"Nipype's {plugin.name} plugin cannot work in {folder}. Give -w a path without spaces, quotes "
            "or the like."
        )
    return plugin


def _limits(plugin: Plugin, args: Namespace) -> Limits:
    return Limits(
        cpus=args.nprocs or resources.available_cpus(),
        threads=args.omp_nthreads or (resources.default_threads() if plugin.is_local else 1),
        memory_gb=(args.mem_gb or resources.available_memory_gb()) if plugin.is_local else math.inf,
    )


def _process(jobs: list[Job], plan: Plan, plugin: Plugin, args: Namespace) -> dict[Job, Outcome]:
    limits = _limits(plugin, args)
    first_gb = [resources.estimate_memory_gb(job.source, job.targets) for job in jobs[: limits.cpus]]
    if max(first_gb) > limits.memory_gb:
        say(
            f"A scan needs about {max(first_gb):.1f} GB of the {limits.memory_gb:.1f} allowed: it runs alone."
        )
    outcomes: dict[Job, Outcome] = {}
    # A scan's intermediate files take about as much room as its memory.
    with open_workspace(
        args.work_dir, args.output_dir, shared=not plugin.is_local, needed_gb=sum(first_gb)
    ) as work:
        announce_compiling()
        set_threads(limits.threads_for(1))
        load_atlas()
        worker = Worker(plan.settings, plugin, work, keep_work=bool(args.work_dir), verbosity=args.verbose)
        in_log = bool(args.verbose) or not sys.stderr.isatty()
        # A container's terminal may report no size, at which tqdm would show nothing.
        width, height = shutil.get_terminal_size()
        bar = _Bar(total=len(jobs), unit="scan", disable=in_log, leave=False, ncols=width - 1, nrows=height)
        with bar, closing(supervise(jobs, worker, limits)) as results:
            for job, outcome in results:
                outcomes[job] = outcome
                bar.update()
                if in_log:
                    say(f"[{len(outcomes)}/{len(jobs)}] {job.outputs.name}: {outcome.status}")
                if outcome.status == "fail" and args.stop_on_first_crash:
                    break
    return outcomes


def _summarise(jobs: list[Job], outcomes: dict[Job, Outcome], earlier: int, seconds: float) -> str:
    ended = [(job, outcomes[job]) for job in jobs if job in outcomes]
    counts = Counter(outcome.status for _, outcome in ended)
    tally = [f"{counts[status]} {status}" for status in ("pass", "warn", "fail")]
    tally += [f"{len(jobs) - len(ended)} not run"] * (len(ended) < len(jobs))
    already = f", {earlier} of them done before" if earlier else ""
    lines = [f"{len(jobs)} scan{'s' * (len(jobs) > 1)} in {seconds:.1f} s{already}: {', '.join(tally)}."]
    warned = [f"warn  {job.outputs.name}: {' '.join(o.reasons)}" for job, o in ended if o.status == "warn"]
    lines += warned[:_MOST_LISTED]
    if len(warned) > _MOST_LISTED:
        lines.append(f"The group report lists the other {len(warned) - _MOST_LISTED} scans with warnings.")
    lines += [f"fail  {job.outputs.name}: {' '.join(o.reasons)}" for job, o in ended if o.status == "fail"]
    if counts["sent"]:
        lines.append(
            f"Sent to the scheduler, and not done yet: {counts['sent']}. Results appear as its jobs end."
        )
    reports = [path for path in dict.fromkeys(job.outputs.report for job, _ in ended) if path.exists()]
    if len(reports) == 1:
        lines.append(f"Report: {reports[0]}")
    elif reports:
        lines.append(f"Reports in {reports[0].parent}: {list_some([path.name for path in reports], 3)}")
    return "\n".join(lines)
