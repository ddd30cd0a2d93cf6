"""The part of a scan's workflow that runs for each output space and atlas."""

from collections.abc import Sequence

from nipype import IdentityInterface, Node, Workflow

from mrflow.interfaces.targets import CollectTargets
from mrflow.io.derivatives.naming import Target
from mrflow.stages import outputs_for, stages_for
from mrflow.workflows.nodes import gather, same
from mrflow.workflows.settings import Settings

_INPUTS = (
    *("source_file", "in_file", "mask_file", "fit_file", "lesion_file"),
    *("dseg_file", "probseg_files", "regions_file", "record", "figure_files"),
)
_OUTPUTS = ("target_files", "record", "figure_files")


def init_spaces_wf(
    *, targets: Sequence[Target], settings: Settings, contrast: str, name: str = "spaces_wf"
) -> Workflow:
    """Register a processed scan once to each template, then normalise it or measure parcels in it.

    Inputs
    ------
    source_file, in_file
        The scan as it came, and corrected and denoised.
    mask_file, fit_file, lesion_file, dseg_file, probseg_files, regions_file
        What the scan's stages gave, as far as it has them.
    record, figure_files
        The scan's QC record and pictures.

    Outputs
    -------
    target_files
        For each space and atlas, by its entities, its declared outputs by their fields.
    record, figure_files
        The scan's, with those of the registrations added.
    """
    inputnode = Node(IdentityInterface(fields=_INPUTS, mandatory_inputs=False), name="inputnode")
    outputnode = Node(IdentityInterface(fields=_OUTPUTS), name="outputnode")
    workflow = Workflow(name=name)

    def add(stage: str, number: int, **inputs: object) -> Node:
        node = Node(settings.interface(stage), name=f"{stage}_{number}")
        node.inputs.trait_set(**inputs)
        return node

    templates = dict.fromkeys(target.files.template for target in targets)
    registrations = {
        template: add("registration", n, template=template) for n, template in enumerate(templates)
    }
    for register in registrations.values():
        inputs = same("in_file", "mask_file", "fit_file", "probseg_files", "lesion_file")
        workflow.connect([(inputnode, register, inputs)])

    steps, figures, bundles, fields = [], [inputnode], [], {}
    for number, target in enumerate(targets):
        register = registrations[target.files.template]
        if target.per == "space":
            step = add("resampling", number, space=target.files)
            inputs = same("in_file", "mask_file", "probseg_files")
            figures.append(step)
        else:
            step = add("parcels", number, atlas=target.files)
            inputs = same("source_file", "dseg_file", "probseg_files", "regions_file")
        workflow.connect([(inputnode, step, inputs), (register, step, same("forward_file"))])
        steps.append(step)

        sources = [
            (register if stage.name == "registration" else step, output.field)
            for stage in stages_for(contrast, target.per)
            for output in outputs_for(stage, contrast)
        ]
        fields[target.entities] = [field for _, field in sources]
        bundles.append((gather(workflow, f"files_{number}", sources, flatten=False), "out"))

    names = [template.name for template in templates]
    collect = Node(
        CollectTargets(fields=fields, templates=names), name="collect", run_without_submitting=True
    )
    lists = {
        "files": bundles,
        "measures": [(node, "measures") for node in registrations.values()],
        "stage_warnings": [(node, "warnings") for node in (*registrations.values(), *steps)],
    }
    for field, sources in lists.items():
        workflow.connect(gather(workflow, field, sources, flatten=field != "files"), "out", collect, field)
    pictures = gather(workflow, "figures", [(node, "figure_files") for node in figures])
    # fmt: off
    workflow.connect([
        (inputnode, collect, same("record")),
        (collect, outputnode, same("target_files", "record")),
        (pictures, outputnode, [("out", "figure_files")]),
    ])
    # fmt: on
    return workflow
