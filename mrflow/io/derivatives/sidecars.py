"""What the JSON file beside each output says."""

from collections.abc import Mapping
from typing import Any

from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.naming import OutputFile
from mrflow.stages import lineage


def describe_file(
    file: OutputFile, job: Job, settings: Mapping[str, Any], *, skull_stripped: bool
) -> dict[str, Any]:
    """The sidecar of an output.

    Parameters
    ----------
    file, job
        The output, and the scan that it came from.
    settings
        Each stage's method and parameters. Only the stages that led to this output are credited.
    skull_stripped
        Whether the scan is empty but for the brain.
    """
    output, stages = file.output, lineage(file.stage.name)
    # A lesion mask first matters to the bias field.
    lesion_uri = job.lesion_uri if "bias" in stages else None
    sources = [uri for uri in (job.source_uri, job.inversion_uri, job.mask_uri, lesion_uri) if uri]
    sidecar: dict[str, Any] = {
        "Description": output.description.format(tissue=file.tissue),
        "Sources": sources,
    }
    if output.name.endswith("{suffix}"):
        sidecar["SkullStripped"] = skull_stripped and output.storage == "intensity"
    elif output.grid == "scan" and job.outputs.contrast != "T1w":
        sidecar["SpatialReference"] = job.source_uri
    if output.grid == "template" and file.target:
        sidecar["SpatialReference"] = f"templateflow:tpl-{file.target.name}"
        if file.target.resolution:
            sidecar["Resolution"] = f"res-{file.target.resolution} of the template {file.target.name}"
    if output.name.endswith("_mask"):
        sidecar["Type"] = "Brain"
    used = {**settings, "skull_strip": {"method": "supplied"}} if job.mask else settings
    return sidecar | {"Methods": {stage: used[stage] for stage in stages if stage in used}}
