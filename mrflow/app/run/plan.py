"""What a run is to do: its scans and its settings. Making a plan writes nothing."""

from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mrflow.app.run.command import import_nipype, import_pybids, importing
from mrflow.app.run.processes import Child
from mrflow.errors import SetupError
from mrflow.io.derivatives.change import Person, current_change
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import (
    changes_since,
    current_record,
    edited_images,
    finished_record,
    missing_targets,
)
from mrflow.io.derivatives.output_folder import check_output, check_outside, check_same_dataset
from mrflow.io.inputs.masks import attach_supplied
from mrflow.io.text import read_toml
from mrflow.io.wording import list_some
from mrflow.stages import STAGES

if TYPE_CHECKING:
    from mrflow.workflows.settings import Settings


@dataclass(frozen=True)
class Plan:
    """A run's scans and settings.

    Attributes
    ----------
    notes
        Sentences for the user on what was skipped or will not be used.
    links
        The folders that the jobs' BIDS URIs name.
    longitudinal
        Whether each person's visits are compared after their scans.
    """

    jobs: list[Job]
    settings: "Settings"
    notes: list[str]
    links: dict[str, Path]
    longitudinal: bool = False

    def with_masks(self, args: Namespace) -> "Plan":
        """The same plan, with the brain masks and lesion masks that come with its scans."""
        jobs, notes, links = attach_supplied(self.jobs, args.derivatives, args.output_dir)
        return replace(self, jobs=jobs, notes=self.notes + notes, links=self.links | links)

    def with_targets(self, args: Namespace) -> "Plan":
        """The same plan, with the spaces of ``--output-spaces`` and the atlases of ``--atlases``."""
        if not (args.output_spaces or args.atlases):
            return self
        from mrflow.io.inputs.targets import find_targets, targets_for

        targets = find_targets(args.output_spaces, args.atlases)
        jobs = [replace(job, targets=targets_for(job.outputs.contrast, targets)) for job in self.jobs]
        without = [job.outputs.name for job in jobs if job.targets != targets]
        notes = (
            [f"These scans are not segmented, so get no parcels: {list_some(without)}."] if without else []
        )
        return replace(self, jobs=jobs, notes=self.notes + notes)

    def current_record(self, job: Job) -> dict[str, Any] | None:
        """The QC record of a scan that need not be processed again."""
        return current_record(job, self.settings.for_contrast(job.outputs.contrast))

    def explain_redoing(self, jobs: list[Job]) -> list[str]:
        """Sentences on why those of these scans that were finished are done again."""
        names, edited = defaultdict(list), []
        for job in jobs:
            if record := finished_record(job.outputs):
                settings = self.settings.for_contrast(job.outputs.contrast)
                names[" and ".join(changes_since(record, job, settings))].append(job.outputs.name)
                if edited_images(job.outputs):
                    replaced = edited_images(job.outputs, missing_targets(job, settings))
                    edited += [path.name for path in replaced]
        notes = [f"To be redone, as {why}: {list_some(scans)}." for why, scans in names.items() if why]
        if edited:
            notes.append(
                f"Changed in place, and to be moved to logs/edited: {list_some(edited)}. To have a corrected "
                "mask used, put it in a folder of its own and name that with --derivatives."
            )
        return notes

    def people(self) -> list[Person]:
        """The subjects whose visits are to be compared, as the output folder stands now."""
        if not self.longitudinal:
            return []
        from mrflow.io.inputs.sessions import find_people

        return find_people(self.jobs, self.links["raw"])

    def unfinished_subjects(self) -> list[str]:
        """The subjects that lack a report, or whose scans or change failed, are out of date or not done."""
        left = (job for job in self.jobs if not (job.outputs.report.exists() and self.current_record(job)))
        changed = [person.subject for person in self.people() if not current_change(person)]
        return list(dict.fromkeys([*(job.outputs.subject for job in left), *changed]))


def make_plan(args: Namespace) -> Plan:
    """Find the scans and resolve the settings that the options of ``mrflow`` ask for."""
    check_outside(args.output_dir, args.bids_dir, "output")
    if args.work_dir:
        check_outside(args.work_dir, args.bids_dir, "work")
    check_output(args.output_dir)
    # pybids loads beside Nipype, and its memory is gone before any scan starts.
    search = Child(lambda: find_jobs(args))
    try:
        settings, remarks = load_settings(args)
        jobs, notes = search.result()
    finally:
        search.kill()
    notes += check_same_dataset(args.output_dir, args.bids_dir, jobs)
    plan = Plan(jobs, settings, notes + remarks, {"raw": args.bids_dir}, args.longitudinal)
    return plan.with_masks(args).with_targets(args)


def find_jobs(args: Namespace, *, required: bool = True) -> tuple[list[Job], list[str]]:
    """The scans that the options select, and sentences on what was skipped."""
    with importing():
        import_pybids()
        from mrflow.io.inputs.dataset import find_scans

    return find_scans(
        args.bids_dir,
        args.output_dir,
        contrasts=list(dict.fromkeys(args.modalities)),
        subjects=args.participant_label,
        sessions=args.session_label,
        filter_file=args.bids_filter_file,
        validate=not args.skip_bids_validation,
        required=required,
    )


def load_settings(args: Namespace) -> tuple["Settings", list[str]]:
    """The settings that the options ask for, and sentences on the tables of ``--config`` that go unused."""
    config = read_toml(args.config) if args.config else {}
    with importing():
        import_nipype()
        from mrflow.workflows.settings import Settings

        try:
            settings = Settings.resolve(config, **{stage: getattr(args, stage, None) for stage in STAGES})
        except SetupError as error:
            raise SetupError(f"{args.config}: {error}" if args.config else str(error)) from None
    if args.config and not config:
        return settings, [f"{args.config} holds no settings."]
    return settings, [
        f"[{stage}.{name}] in {args.config} has no effect, as the method is {chosen}."
        for stage, table in config.items()
        for name in table
        if name not in ("method", chosen := settings.stages[stage.replace("-", "_")]["method"])
    ]
