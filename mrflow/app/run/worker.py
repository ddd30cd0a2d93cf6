"""What a scan's own process does, and what is recorded when that goes wrong."""

import os
import shutil
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from mrflow.algorithms.numerics.kernel import set_threads
from mrflow.algorithms.quality.catalogue import failed
from mrflow.app.run.command import say
from mrflow.app.run.resources import estimate_memory_gb, reuse_freed_memory
from mrflow.errors import MethodError, MrflowError, UnusableScanError
from mrflow.interfaces.conform import Conform
from mrflow.interfaces.derivatives import publish_scan
from mrflow.interfaces.figures import DrawPreview
from mrflow.io.atomic import locked, write_atomically
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import current_record, missing_targets, read_record, take_fingerprint
from mrflow.io.derivatives.publish import clear_leftovers
from mrflow.io.images.header import read_header
from mrflow.reports.subject import write_subject_report
from mrflow.workflows.execution import Plugin, root_cause, run_workflow
from mrflow.workflows.scan import init_scan_wf
from mrflow.workflows.settings import Settings

_KNOWN_CAUSES = {
    ("No space left", "quota exceeded", "File too large"): (
        "the disk is full. Make room in the output and work folders, and run the same command again"
    ),
    ("MemoryError", "Cannot allocate memory"): "memory ran out. Give it more, or lower --mem-gb or --nprocs",
}


class Outcome(NamedTuple):
    """How a scan ended: ``pass``, ``warn``, ``fail``, or ``sent`` to a scheduler; and why."""

    status: str
    reasons: Sequence[str] = ()

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Outcome":
        """The outcome that a QC record tells."""
        return cls(record["status"], record["warnings"])


def prepare_process() -> None:
    """Set up a child that is to run a workflow."""
    threadpool_limits(1, user_api="blas")
    reuse_freed_memory()
    os.environ.setdefault("LOGNAME", os.environ.get("USER") or str(os.getuid()))


def explain_crash(error: Exception, crash_file: Path) -> str:
    """An unforeseen error in brackets, and then what to do or where to read more."""
    cause = root_cause(error)
    known = [advice for signs, advice in _KNOWN_CAUSES.items() if any(sign in cause for sign in signs)]
    return f"({cause}): {known[0] if known else f'see logs/{crash_file.name}'}"


@dataclass(frozen=True)
class Worker:
    """What all of a run's scans share.

    Attributes
    ----------
    workspace
        Holds a work folder for each scan, which is removed after it unless `keep_work`.
    """

    settings: Settings
    plugin: Plugin
    workspace: Path
    keep_work: bool
    verbosity: int

    @staticmethod
    def memory_gb(job: Job) -> float:
        """The memory that processing a scan takes."""
        return estimate_memory_gb(job.source, job.targets)

    def process(self, job: Job, threads: Callable[[], int]) -> Outcome:
        """Process a scan. Call it in a child: it changes the current folder and Nipype's options."""
        prepare_process()
        try:
            with locked(self.workspace / f"{self._folder(job).name}.lock"):
                return self._process(job, threads)
        except Exception as error:
            return self._fail_with(job, error)

    def fail(
        self, job: Job, cause: str, *, log: str = "", figures: Sequence[str] = (), faults: Sequence[str] = ()
    ) -> Outcome:
        """Replace a scan's results by a QC file that gives the cause, and any faults of the image."""
        if job.source.name not in cause:
            cause = f"{job.source}: {cause}"
        try:
            fingerprint = take_fingerprint(job, self._stages(job))
            publish_scan(
                job,
                failed([cause, *faults]),
                settings=self._stages(job),
                fingerprint=fingerprint,
                figures=figures,
            )
            if log:
                write_atomically(job.outputs.crash_file, log)
        except Exception as error:
            return Outcome("fail", [cause, f"This could not be recorded in full ({root_cause(error)})."])
        # The scan may have been finished after all, by another run or just before its process was killed.
        return Outcome.of(current_record(job, self._stages(job)) or failed([cause, *faults]))

    def clean_up(self, job: Job) -> None:
        """Remove a scan's work folder, unless it is the user's."""
        if not self.keep_work:
            shutil.rmtree(self._folder(job), ignore_errors=True)
            (self.workspace / f"{self._folder(job).name}.lock").unlink(missing_ok=True)

    def _stages(self, job: Job) -> dict[str, Any]:
        return self.settings.for_contrast(job.outputs.contrast)

    def _folder(self, job: Job) -> Path:
        return self.workspace / job.outputs.name

    def _process(self, job: Job, threads: Callable[[], int]) -> Outcome:
        outputs, folder = job.outputs, self._folder(job)
        with locked(outputs.lock_file):
            if record := current_record(job, self._stages(job)):
                clear_leftovers(outputs)
                write_subject_report(outputs.root, outputs.subject)
                return Outcome.of(record)
            if missing := missing_targets(job, self._stages(job)):
                job = replace(job, targets=missing)
        for path in filter(None, (job.source, job.mask, job.lesion, job.inversion)):
            read_header(path)
        os.chdir(self.workspace)
        resumed = folder.exists()
        try:
            self._run(job, threads)
        except Exception as error:
            if isinstance(error, MrflowError) or not resumed:
                raise
            # Nipype trusts its cache, also after a scratch disk was purged of some of the files.
            shutil.rmtree(folder)
            self._run(job, threads)
        if not self.plugin.waits:
            return Outcome("sent")
        with locked(outputs.lock_file):
            return Outcome.of(read_record(outputs.qc_file))

    def _run(self, job: Job, threads: Callable[[], int]) -> None:
        def on_start(step: str) -> None:
            set_threads(threads())
            if self.verbosity:
                say(f"{job.outputs.name}: {step}")

        fingerprint = take_fingerprint(job, self._stages(job))
        run_workflow(
            init_scan_wf(job=job, settings=self.settings, fingerprint=fingerprint),
            self._folder(job),
            plugin=self.plugin,
            threads=threads(),
            memory_gb=self.memory_gb(job),
            on_start=on_start,
            debug=self.verbosity > 1,
        )

    def _fail_with(self, job: Job, error: Exception) -> Outcome:
        log = "".join(traceback.format_exception(error))
        if isinstance(error, UnusableScanError | MethodError):
            figures = self._preview(job) if isinstance(error, UnusableScanError) else []
            return self.fail(job, str(error), log=log, figures=figures, faults=self._faults(job))
        if isinstance(error, MrflowError):
            return self.fail(job, str(error), log=log)
        # A full disk may have room for the QC file after this.
        self.clean_up(job)
        why = explain_crash(error, job.outputs.crash_file)
        return self.fail(job, f"{job.source} could not be processed {why}.", log=log)

    def _faults(self, job: Job) -> list[str]:
        """Damage to the image is often why no brain was found, and the first step knows it."""
        with suppress(Exception):
            return Conform(in_file=str(job.source)).run(cwd=self._folder(job)).outputs.warnings
        return []

    def _preview(self, job: Job) -> list[str]:
        """A picture of what was refused says more than the sentence."""
        with suppress(Exception):
            return DrawPreview(in_file=str(job.source)).run(cwd=self._folder(job)).outputs.figure_files
        return []
