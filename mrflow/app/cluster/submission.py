"""What one call of ``mrflow-submit`` sends: its tasks, their resources, their scripts and their files."""

import hashlib
import heapq
import math
import os
import shlex
import shutil
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from mrflow.app.cluster import slurm
from mrflow.app.cluster.launch import launch_line
from mrflow.app.parser import memory_type
from mrflow.app.run.plan import Plan
from mrflow.app.run.resources import estimate_memory_gb
from mrflow.errors import SetupError
from mrflow.io.derivatives.change import change_file
from mrflow.reports.ratings import read_ratings

_SUBJECTS_PER_TASK = 20
# Many sites let one user queue 1,000 jobs, and count each task as one.
_MOST_TASKS = 500
# Limits are generous: a task that is cut short costs more than one that waits a little longer to start.
_START_MINUTES = 10
_MINUTES_PER_SCAN_GB = 1
_START_GB = 1
_MEMORY_SAMPLE = 100
_GROUP_SCANS_PER_MINUTE = 1000
_GROUP_SCANS_PER_GB = 25_000

_SUBJECTS = "subjects.txt"
_SETTINGS = "config.toml"
_CLUSTER = "cluster.txt"
# The jobs may start days later, when the user's own files have changed.
_COPIED = {"bids_filter_file": "filter.json", "ratings": "ratings.tsv"}
_REQUEST = "request.txt"
_GROUP_DONE = "group.done"
# The group job lists the scans that these select and that have no result.
_GROUP_OPTIONS = (
    "session_label",
    "bids_filter_file",
    "modalities",
    "skip_bids_validation",
    "ratings",
    "longitudinal",
)


class Submission:
    """The jobs for a plan. Their scripts, logs and settings go in a new folder under ``logs/slurm``."""

    def __init__(self, args: Namespace, plan: Plan) -> None:
        if args.use_plugin:
            raise SetupError("--use-plugin would have each task submit jobs of its own. Give it to mrflow.")
        if args.image and not args.image.exists():
            raise SetupError(f"The image {args.image} does not exist. Build it with `apptainer build`.")
        if not args.image:
            plan.settings.check_installed()
        if args.ratings:
            read_ratings(args.ratings)
        self._args, self._plan = args, plan
        self._clusters = slurm.requested_clusters(args.sbatch_option)
        stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}"
        self.folder: Path = args.output_dir / "logs" / "slurm" / stamp
        # One name for all jobs that write to this output folder: the queue is searched by it.
        self.job_name = f"mrflow-{hashlib.sha256(os.fsencode(args.output_dir.resolve())).hexdigest()[:8]}"

    def clusters_in_use(self) -> list[slurm.Cluster]:
        """Where the output folder may have jobs: where unfinished submissions went, and this one may go."""
        unfinished = (
            p for p in self.folder.parent.glob(f"*/{_CLUSTER}") if not p.with_name(_GROUP_DONE).exists()
        )
        earlier = {path.read_text().strip() or None for path in unfinished}
        own = [cluster for cluster in self._clusters if cluster != "all"]
        return [*sorted(earlier.difference(own), key=str), *own]

    def subjects_of(self, queue: list[slurm.QueuedJob]) -> set[str]:
        """The plan's subjects that the queued tasks of earlier submissions are still to do."""
        wanted = {job.outputs.subject for job in self._plan.jobs}
        request, queued = self._request(), set()

        @cache
        def read(path: Path) -> list[str]:
            return path.read_text().splitlines() if path.exists() else []

        for job in queue:
            tasks = read(job.folder / _SUBJECTS)
            subjects = (
                wanted.intersection(tasks[job.task].split()) if tasks and job.task is not None else set()
            )
            if subjects and read(job.folder / _REQUEST) != [request]:
                raise SetupError(
                    f"Job {job.job_id} is still to process sub-{min(subjects)} with other options. "
                    f"Wait for it, or end it with `{self._cancel_command(job)}`."
                )
            queued |= subjects
        return queued

    def group_is_current(self) -> bool:
        """Whether a group job with these options has finished since the last scan did."""
        output = self._args.output_dir
        last = max(self.folder.parent.glob(f"*/{_GROUP_DONE}"), key=_modified, default=None)
        if not last or not self._has_same_group(last.parent):
            return False
        finished = _modified(last)
        changes = [change_file(output, person.subject) for person in self._plan.people()]
        records = [*(job.outputs.qc_file for job in self._plan.jobs), *changes]
        return all(
            (output / f"group_{job.outputs.contrast}.tsv").exists() for job in self._plan.jobs
        ) and all(_modified(record) < finished for record in records)

    def group_is_queued(self, queue: list[slurm.QueuedJob]) -> bool:
        """Whether the last group job that was sent has these options, and is still to end."""
        waiting = [job for job in queue if job.task is None]
        return bool(waiting) and self._has_same_group(max(waiting, key=lambda job: int(job.job_id)).folder)

    def preview(self, subjects: list[str]) -> str:
        """The scripts and the list of tasks that `send` would write."""
        tasks = self._pack(subjects)
        scripts = [self._array_script(tasks), self._group_script()] if tasks else [self._group_script()]
        files = {script.path: script.text for script in scripts} | {self.folder / _SUBJECTS: _lines(tasks)}
        return "\n".join(f"# {path}\n{text}" for path, text in files.items() if text)

    def send(self, subjects: list[str], queue: list[slurm.QueuedJob]) -> Iterator[str]:
        """Submit the array, if there are subjects, and then the group job. Yield a sentence on each."""
        tasks, group, clusters = self._pack(subjects), self._group_script(), self._clusters_for(queue)
        arrays = sorted({job.job_id for job in queue if job.task is not None})
        self.folder.mkdir(parents=True)
        for option, name in _COPIED.items():
            if path := getattr(self._args, option):
                shutil.copyfile(path, self.folder / name)

        def submit(script: slurm.BatchScript, *options: str) -> str:
            job_id, cluster = script.submit(*slurm.cluster_options(*clusters), *options)
            # A job can wait only for those of its own cluster.
            clusters[:] = [cluster or clusters[0]]
            (self.folder / _CLUSTER).write_text(clusters[0] or "")
            return job_id

        if tasks:
            (self.folder / _SETTINGS).write_text(self._plan.settings.to_toml(), encoding="utf-8")
            (self.folder / _SUBJECTS).write_text(_lines(tasks))
            (self.folder / _REQUEST).write_text(self._request())
            arrays.append(submit(self._array_script(tasks)))
            yield f"Sent job array {arrays[-1]}; tasks: {len(tasks)}."
        # A singleton alone would not wait for a task that was requeued, as after preemption.
        conditions = ",".join([*(f"afterany:{array}" for array in arrays), "singleton"])
        group_id = submit(group, f"--dependency={conditions}")
        where = f" to the cluster {clusters[0]}" if clusters[0] else ""
        yield f"Sent group job {group_id}{where}. Scripts and logs are in {self.folder}."

    def _clusters_for(self, queue: list[slurm.QueuedJob]) -> list[slurm.Cluster]:
        """New jobs join those in the queue, so that the group job can wait for all."""
        for job in queue:
            if job.cluster not in self._clusters and not (job.cluster and "all" in self._clusters):
                where = f"the cluster {job.cluster}" if job.cluster else "this machine's cluster"
                raise SetupError(
                    f"Job {job.job_id} for this output folder is on {where}. "
                    f"Submit to that cluster, wait for it, or end it with `{self._cancel_command(job)}`."
                )
        return [queue[0].cluster] if queue else list(self._clusters)

    def _cancel_command(self, job: slurm.QueuedJob) -> str:
        return shlex.join(["scancel", *slurm.cluster_options(job.cluster), f"--name={self.job_name}"])

    def _has_same_group(self, folder: Path) -> bool:
        return _content(folder / _COPIED["ratings"]) == _content(self._args.ratings)

    def _request(self) -> str:
        """A checksum of all that decides a subject's results."""
        args = self._args
        selection = (args.bids_dir, args.session_label, args.modalities, args.derivatives, args.image)
        results = (self._plan.settings.to_toml(), args.output_spaces, args.atlases, args.longitudinal)
        return hashlib.sha256(
            repr((results, selection, _content(args.bids_filter_file))).encode()
        ).hexdigest()

    def _pack(self, subjects: list[str]) -> list[list[str]]:
        limit = min(slurm.array_limit(None if name == "all" else name) for name in self._clusters)
        smallest = math.ceil(len(subjects) / limit)
        usual = max(_SUBJECTS_PER_TASK, smallest, math.ceil(len(subjects) / _MOST_TASKS))
        size = self._args.subjects_per_task or usual
        if size < smallest:
            raise SetupError(
                f"{len(subjects)} subjects do not fit in an array of {limit} tasks at {size} a task. "
                f"Give --subjects-per-task {smallest} or more."
            )
        return [subjects[start : start + size] for start in range(0, len(subjects), size)]

    def _array_script(self, tasks: list[list[str]]) -> slurm.BatchScript:
        args = self._args
        subjects = {subject for task in tasks for subject in task}
        jobs = [job for job in self._plan.jobs if job.outputs.subject in subjects]
        scans = Counter(job.outputs.subject for job in jobs)
        most_scans = max(sum(scans[subject] for subject in task) for task in tasks)
        # Opening every header would take minutes on a network file system.
        largest = heapq.nlargest(_MEMORY_SAMPLE, jobs, key=lambda job: _size(job.source))
        scan_gb = max(1, *(estimate_memory_gb(job.source, job.targets) for job in largest))
        if args.longitudinal:
            # Imported late: the plan has loaded Nipype by now, and in the way that keeps it off the network.
            from mrflow.workflows.longitudinal import change_memory_gb

            scan_gb = max(scan_gb, change_memory_gb(max(scans.values())))
        # A registration, or the comparison of a visit with the others, takes about as long as the scan.
        passes = 1 + max(len(job.targets) for job in jobs) + args.longitudinal
        cpus = args.nprocs or 1
        memory_gb = args.mem_gb or math.ceil(_START_GB + min(cpus, most_scans) * scan_gb)
        if per_cpu_gb := self._memory_per_cpu_gb():
            memory_gb = cpus * per_cpu_gb
        minutes = math.ceil(_START_MINUTES + _MINUTES_PER_SCAN_GB * scan_gb * most_scans * passes)

        frozen = {
            "participant_label": None,
            "ratings": None,
            "nprocs": cpus,
            "mem_gb": memory_gb,
            "config": self.folder / _SETTINGS,
        }
        throttle = f"%{args.throttle}" if args.throttle else ""
        return slurm.BatchScript(
            self.folder / "participant.sh",
            [
                f"--array=0-{len(tasks) - 1}{throttle}",
                *self._sbatch_options("task-%a.log", cpus, memory_gb, args.time or minutes),
            ],
            [
                f'read -r -a subjects < <(sed -n "$((SLURM_ARRAY_TASK_ID + 1))p" {_SUBJECTS})',
                *([shlex.join(["mkdir", "-p", str(args.work_dir)])] if args.work_dir else []),
                f'{self._command("participant", vars(args) | frozen)} --participant-label "${{subjects[@]}}"',
            ],
        )

    def _group_script(self) -> slurm.BatchScript:
        scans = len(self._plan.jobs)
        memory_gb = 2 + scans // _GROUP_SCANS_PER_GB
        minutes = _START_MINUTES + scans // _GROUP_SCANS_PER_MINUTE
        kept = {name: getattr(self._args, name) for name in _GROUP_OPTIONS}
        return slurm.BatchScript(
            self.folder / "group.sh",
            # It starts when every earlier job of its name has ended, however that went.
            ["--dependency=singleton", *self._sbatch_options("group.log", 1, memory_gb, minutes)],
            [self._command("group", kept), f"touch {_GROUP_DONE}"],
        )

    def _sbatch_options(self, log: str, cpus: int, memory_gb: float, limit: int | str) -> list[str]:
        values = {
            "job-name": self.job_name,
            "partition": self._args.partition,
            "account": self._args.account,
            "time": limit,
            "ntasks": 1,
            "cpus-per-task": cpus,
            "mem": f"{math.ceil(1024 * memory_gb)}M",
        }
        if self._memory_per_cpu_gb():
            del values["mem"]  # sbatch refuses the two together.
        given = [f"--{name}={value}" for name, value in values.items() if value]
        return [*given, *slurm.folder_options(self.folder, log), *self._args.sbatch_option]

    def _memory_per_cpu_gb(self) -> float | None:
        options = dict(option.partition("=")[::2] for option in self._args.sbatch_option)
        return memory_type("M")(options["--mem-per-cpu"]) if "--mem-per-cpu" in options else None

    def _command(self, level: str, values: dict[str, object]) -> str:
        copies = {option: self.folder / name for option, name in _COPIED.items() if values.get(option)}
        return launch_line(self._args, level, values | copies)


def _content(path: Path | None) -> bytes | None:
    return path.read_bytes() if path and path.exists() else None


def _lines(tasks: list[list[str]]) -> str:
    return "".join(" ".join(task) + "\n" for task in tasks)


def _size(path: Path) -> int:
    with suppress(OSError):  # The task that meets this scan will say what is wrong.
        return path.stat().st_size
    return 0


def _modified(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0
