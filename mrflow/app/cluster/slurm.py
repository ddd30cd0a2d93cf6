"""Writing batch scripts for Slurm, submitting them and reading its queue."""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mrflow.errors import SetupError

_SLURM_DEFAULT_ARRAY_LIMIT = 1001
_LONGEST_PAUSE = 30.0
_MOST_UNANSWERED = 20
_CLUSTER_VARIABLES = ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")

Cluster = str | None
"""A cluster's name, or None for the one that this machine belongs to."""


@dataclass(frozen=True)
class BatchScript:
    """A job: its file, its options for ``sbatch`` and its lines of bash."""

    path: Path
    options: Sequence[str]
    commands: Sequence[str]

    @property
    def text(self) -> str:
        """The content of the file."""
        directives = [f"#SBATCH {shlex.quote(option)}" for option in self.options]
        return "\n".join(["#!/bin/bash", *directives, "set -euo pipefail", *self.commands, ""])

    def submit(self, *options: str) -> tuple[str, Cluster]:
        """Write the script and submit it, with `options` that win over its own. Return its id and cluster."""
        self.path.write_bytes(os.fsencode(self.text))
        # Given again here, since SBATCH_ variables in the user's shell win over a script's directives.
        answer = _call("sbatch", "--parsable", *self.options, *options, str(self.path))
        found = re.search(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)
        if not found:
            raise SetupError(f"sbatch named no job for {self.path}. It said: {answer.strip() or 'nothing'}")
        return found[1], found[2]


def folder_options(folder: Path, log_pattern: str) -> list[str]:
    """The options that make a job run in `folder` and log there."""
    if re.search(r"[\\\n\r]", str(folder)):
        raise SetupError(
            f"Slurm cannot log to {folder}, which has a backslash or a line break. "
            "Choose another output folder."
        )
    # Slurm expands % anywhere in the path.
    return [f"--chdir={folder}", f"--output={str(folder).replace('%', '%%')}/{log_pattern}"]


def requested_clusters(options: Sequence[str]) -> list[Cluster]:
    """The clusters that sbatch would choose from, given these options and the user's variables."""
    given = [found[1] for option in options if (found := re.fullmatch(r"--clusters?=(.*)", option))]
    choice = next(filter(None, [*given[-1:], *map(os.environ.get, _CLUSTER_VARIABLES)]), "")
    return [name for name in map(str.strip, choice.split(",")) if name] or [None]


def cluster_options(*clusters: Cluster) -> list[str]:
    """The option, if any, that sends a command to these clusters."""
    return [f"--clusters={','.join(filter(None, clusters))}"] if any(clusters) else []


class QueuedJob(NamedTuple):
    """A job, or one task of an array, that waits or runs."""

    job_id: str
    task: int | None
    folder: Path
    cluster: Cluster


def queued_jobs(name: str, clusters: Sequence[Cluster] = (None,)) -> list[QueuedJob]:
    """This user's unfinished jobs of that name. One that shows on several clusters is given the last."""
    options = ("--noheader", "--all", "--array", f"--user={os.getuid()}", f"--name={name}")
    jobs = {}
    for cluster in clusters:
        answer = _call("squeue", *cluster_options(cluster), *options, "--format=%F|%K|%Z")
        for row in re.findall(r"^(\d+)\|(.*?)\|(.*)$", answer, re.MULTILINE):
            job_id, task, folder = row
            jobs[row] = QueuedJob(job_id, int(task) if task.isdigit() else None, Path(folder), cluster)
    return list(jobs.values())


def wait_for_jobs(name: str, clusters: Sequence[Cluster] = (None,)) -> None:
    """Return when no job of that name is left, asking the controller less and less often."""
    pause, unanswered = 0.5, 0
    while True:
        try:
            if not queued_jobs(name, clusters):
                return
            unanswered = 0
        except SetupError:
            # A busy controller drops requests now and then.
            unanswered += 1
            if unanswered == _MOST_UNANSWERED:
                raise
        time.sleep(pause)
        pause = min(1.1 * pause, _LONGEST_PAUSE)


def array_limit(cluster: Cluster = None) -> int:
    """The most tasks for one array: the cluster's ``MaxArraySize``, or its ``max_array_tasks`` if lower."""
    config = ""
    with suppress(SetupError):
        config = _call("scontrol", *cluster_options(cluster), "show", "config")
    pattern = r"^(?:MaxArraySize\s*=\s*|SchedulerParameters\s*=.*\bmax_array_tasks=)([1-9]\d*)"
    limits = re.findall(pattern, config, re.MULTILINE | re.IGNORECASE)
    return min(map(int, limits), default=_SLURM_DEFAULT_ARRAY_LIMIT)


def _call(*command: str) -> str:
    # A user's SQUEUE_ variables could hide waiting jobs, or list ended ones. A cluster is always an option.
    env = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("SQUEUE_") and name not in _CLUSTER_VARIABLES
    }
    try:
        done = subprocess.run(
            command, env=env, stdin=subprocess.DEVNULL, capture_output=True, errors="surrogateescape"
        )
    except FileNotFoundError:
        raise SetupError(
            f"{command[0]} was not found. Run this on a login node of a Slurm cluster, "
            "or add --dry-run to see the scripts."
        ) from None
    if done.returncode:
        raise SetupError(f"{command[0]} failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout
