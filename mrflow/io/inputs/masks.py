"""Finding the brain masks that ``--derivatives`` supplies."""

import os
from dataclasses import replace
from pathlib import Path

from mrflow.errors import SetupError
from mrflow.io.derivatives.job import Job
from mrflow.io.wording import list_some


def attach_masks(jobs: list[Job], derivatives: Path, output_dir: Path) -> tuple[list[Job], list[str]]:
    """Give each job the mask that has its scan's entities; and say which have none."""
    if not derivatives.is_dir():
        raise SetupError(f"--derivatives names {derivatives}, which is not a folder.")
    if output_dir.exists() and derivatives.samefile(output_dir):
        raise SetupError(
            f"--derivatives names the output folder {output_dir}, whose masks a run replaces. "
            "Copy the masks that you want to keep to a folder of their own, in the same layout."
        )
    jobs = [_attach(job, derivatives) for job in jobs]
    without = [job.outputs.name for job in jobs if not job.mask]
    note = f"{derivatives} has no mask for these scans, so mrflow makes its own: {list_some(without)}."
    return jobs, [note] if without else []


def _attach(job: Job, derivatives: Path) -> Job:
    folder = job.outputs.folder.relative_to(job.outputs.root)
    source, _, contrast = job.outputs.name.rpartition("_")
    spaces = [f"space-{contrast}_"]
    # A mask that names no space is the T1w's, if there is one.
    if contrast == "T1w" or not any(job.source.parent.glob("*_T1w.nii*")):
        spaces = ["", *spaces, "space-orig_"]
    for space in spaces:
        for extension in (".nii.gz", ".nii"):
            place = folder / f"{source}_{space}desc-brain_mask{extension}"
            # A link to content not yet fetched must fail its scan, not pass for no mask.
            if os.path.lexists(derivatives / place):
                return replace(job, mask=derivatives / place, mask_uri=f"bids:masks:{place}")
    return job
