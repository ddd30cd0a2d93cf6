"""The workflow that the commands run: one scan, written as BIDS derivatives."""

from nipype import Node, Workflow

from mrflow.errors import InputError
from mrflow.interfaces.derivatives import WriteDerivatives
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import Fingerprint
from mrflow.io.text import read_json
from mrflow.workflows.anatomical import init_anat_wf
from mrflow.workflows.nodes import out_of
from mrflow.workflows.settings import Settings


def init_scan_wf(
    *, job: Job, settings: Settings, fingerprint: Fingerprint, name: str = "scan_wf"
) -> Workflow:
    """`init_anat_wf` on a job's files, followed by writing its results and the subject's report."""
    contrast = job.outputs.contrast
    anat_wf = init_anat_wf(
        settings=settings,
        contrast=contrast,
        supplied_mask=bool(job.mask),
        supplied_lesion=bool(job.lesion),
        targets=job.targets,
        omp_nthreads=None,
    )
    inputs = anat_wf.get_node("inputnode").inputs
    inputs.trait_set(in_file=str(job.source), in_checksum=fingerprint.keys["input_sha256"])
    inputs.warnings = [*job.warnings, *_check_sidecar(job)]
    if job.mask:
        inputs.trait_set(mask_file=str(job.mask), mask_checksum=fingerprint.keys["mask_sha256"])
    if job.inversion:
        both = f"{fingerprint.keys['input_sha256']} {fingerprint.keys['inversion_sha256']}"
        inputs.trait_set(inversion_file=str(job.inversion), in_checksum=both)
    if job.lesion:
        inputs.trait_set(lesion_file=str(job.lesion), lesion_checksum=fingerprint.keys["lesion_sha256"])

    sink = WriteDerivatives(job=job, settings=settings.for_contrast(contrast), fingerprint=fingerprint)
    sink.inputs.target_settings = settings.for_targets({target.per for target in job.targets})
    results = anat_wf.get_node("outputnode").outputs.copyable_trait_names()
    workflow = Workflow(name=name)
    workflow.connect([(anat_wf, Node(sink, name="write"), out_of(*results))])
    return workflow


def _check_sidecar(job: Job) -> list[str]:
    try:
        if job.sidecar.exists():
            read_json(job.sidecar)
    except InputError as error:
        cause = str(error).replace(str(job.sidecar), job.sidecar.name)
        return [f"The sidecar {cause} No result depends on it."]
    return []
