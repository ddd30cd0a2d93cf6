"""The workflow of one scan, from its file to its images and QC record."""

from collections.abc import Sequence

from nipype import IdentityInterface, Node, Workflow

from mrflow.interfaces.conform import Conform, ConformLesion, ConformMask
from mrflow.interfaces.derivatives import SCAN_OUTPUTS, ExportImages
from mrflow.interfaces.figures import DrawFigures
from mrflow.interfaces.mp2rage import SuppressBackground
from mrflow.interfaces.quality import AssessQuality
from mrflow.interfaces.strip import IntracranialVolume, SuppliedMask
from mrflow.io.derivatives.naming import Target
from mrflow.io.inputs.targets import find_targets, targets_for
from mrflow.stages import contrast_of, stages_run
from mrflow.workflows.nodes import check_stages, declare_resources, gather, into, out_of, same
from mrflow.workflows.settings import Settings
from mrflow.workflows.spaces import init_spaces_wf

_INPUTS = (
    *("in_file", "mask_file", "lesion_file", "inversion_file", "warnings"),
    *("in_checksum", "mask_checksum", "lesion_checksum"),
)
_RESULTS = ("record", "figure_files", "target_files", "mask_source", "skull_stripped")


def init_anat_wf(
    *,
    settings: Settings | None = None,
    contrast: str = "T1w",
    supplied_mask: bool = False,
    supplied_lesion: bool = False,
    output_spaces: Sequence[str] = (),
    atlases: Sequence[str] = (),
    targets: Sequence[Target] = (),
    omp_nthreads: int | None = 1,
    mem_gb: float = 1.0,
    name: str = "anat_wf",
) -> Workflow:
    """Conform, strip, correct, denoise, segment, measure and check one structural scan.

    Parameters
    ----------
    settings
        The methods and their parameters; without it, the defaults.
    contrast
        ``T1w``, ``T2w``, ``PDw``, ``FLAIR``, which is not segmented, or ``UNIT1`` for MP2RAGE.
    supplied_mask
        Take the brain mask from ``inputnode.mask_file``, and do not make one.
    supplied_lesion
        Take the lesions from ``inputnode.lesion_file``, and do not look for any.
    output_spaces, atlases
        As for ``--output-spaces`` and ``--atlases``.
    targets
        Further spaces and atlases, whose files have been found already.
    omp_nthreads
        The threads that each node uses, and declares to Nipype. With None the nodes use all that the
        process may, which suits only plugins that run one node at a time.
    mem_gb
        The memory that each node declares. The default holds for a head of up to 12 million voxels.
    name
        The workflow's name.

    Inputs
    ------
    in_file
        A NIfTI file.
    mask_file
        With `supplied_mask`, a brain mask on its grid.
    lesion_file
        With `supplied_lesion`, a mask of the lesions on its grid.
    inversion_file
        Optional. For ``UNIT1``, the magnitude of the second inversion.
    in_checksum, mask_checksum, lesion_checksum
        Optional. With them, Nipype's cache notices a change that keeps a file's size and time.
    warnings
        Optional sentences to add to the QC record.

    Outputs
    -------
    preproc_file, field_file, mask_file, dseg_file, probseg_files
        Images with the input's shape and affine; the fractions are those of GM, WM and CSF.
    regions_file, region_names_file
        For a T1w, the regions with FreeSurfer's codes, and a table of their names.
    record
        The status, the warnings and the measures. If the status is ``fail``, do not use the images.
    figure_files
        The pictures of the report.
    target_files
        For each space and atlas, such as ``space-MNI152NLin2009aSym_res-2`` or ``atlas-CerebrA``, a
        dictionary of the outputs of `Register` and `Normalize`, or of `Parcels`.
    mask_source, skull_stripped
        Where the mask came from, and whether the scan had no skull to begin with.

    Examples
    --------
    >>> "segment" in init_anat_wf(settings=Settings.resolve(bias="none")).list_node_names()
    True
    """
    settings = settings or Settings.resolve()
    stages = list(stages_run(settings.for_contrast(contrast)))
    nodes = {
        stage.name: Node(
            SuppliedMask()
            if supplied_mask and stage.name == "skull_strip"
            else settings.interface(stage.name),
            name=stage.name,
        )
        for stage in stages
    }
    fields = [*(output.field for output in SCAN_OUTPUTS), *_RESULTS]
    inputnode = Node(IdentityInterface(fields=_INPUTS, mandatory_inputs=False), name="inputnode")
    outputnode = Node(IdentityInterface(fields=fields, mandatory_inputs=False), name="outputnode")
    conform = Node(Conform(), name="conform")
    assess = Node(AssessQuality(), name="assess")
    draw = Node(DrawFigures(), name="draw")
    export = Node(ExportImages(), name="export")
    strip, noise, bias, denoise = (nodes[stage] for stage in ("skull_strip", "noise", "bias", "denoise"))

    workflow = Workflow(name=name)
    # fmt: off
    workflow.connect([
        (inputnode, conform, [("in_checksum", "checksum")]),
        (conform, strip, [("out_file", "in_file")]),

        (conform, noise, [("out_file", "in_file")]),
        (strip, noise, same("mask_file")),

        (conform, bias, [("out_file", "in_file")]),
        (strip, bias, same("mask_file", "fit_file")),
        (noise, bias, same("sigma")),

        (bias, denoise, [("out_file", "in_file"), ("field_file", "field_file")]),
        (strip, denoise, same("mask_file")),
        (noise, denoise, same("sigma")),

        (inputnode, export, [("in_file", "source_file")]),
        (strip, export, same("mask_file")),
        (bias, export, same("field_file")),
        (denoise, export, [("out_file", "preproc_file")]),

        (export, outputnode, same("skull_stripped")),
        (strip, outputnode, [("method", "mask_source")]),
    ])
    for check in (assess, draw):
        workflow.connect([
            (conform, check, [("out_file", "in_file")]),
            (strip, check, same("mask_file", "fit_file")),
            (noise, check, same("sigma")),
            (bias, check, [("out_file", "corrected_file"), ("field_file", "field_file")]),
            (denoise, check, [("out_file", "denoised_file")]),
        ])

    if segment := nodes.get("segment"):
        structures = nodes["structures"]
        workflow.connect([
            (denoise, structures, [("out_file", "in_file")]),
            (strip, structures, same("mask_file", "fit_file")),

            (denoise, segment, [("out_file", "in_file")]),
            (structures, segment, same("structures_file")),
            (strip, segment, same("mask_file", "fit_file")),
            (noise, segment, same("sigma")),
            (segment, assess, same("dseg_file", "probseg_files", "means")),
            (segment, draw, same("dseg_file", "probseg_files", "means")),
            (segment, export, same("dseg_file", "probseg_files")),
        ])

    helpers = [inputnode, conform]
    if regions := nodes.get("regions"):
        skull = Node(IntracranialVolume(), name="intracranial")
        helpers.append(skull)
        volumes = gather(workflow, "volumes", [(regions, "volumes"), (skull, "volumes")])
        workflow.connect([
            (denoise, regions, [("out_file", "in_file")]),
            (strip, regions, same("fit_file")),
            (structures, regions, same("structures_file")),
            (segment, regions, same("dseg_file", "probseg_files", "lesion_file")),

            (bias, skull, [("out_file", "in_file")]),
            (strip, skull, same("fit_file")),

            (volumes, assess, [("out", "volumes")]),
            (regions, draw, same("regions_file")),
            (regions, export, same("regions_file")),
            (regions, outputnode, same("region_names_file")),
        ])

    if contrast == "UNIT1":
        suppress = Node(SuppressBackground(), name="suppress_background")
        helpers.append(suppress)
        assess.inputs.is_uniform = True
        workflow.connect([
            (inputnode, suppress, [*same("in_file", "inversion_file"), ("in_checksum", "checksum")]),
            (suppress, conform, [("out_file", "in_file")]),
        ])
    else:
        workflow.connect(inputnode, "in_file", conform, "in_file")
    if supplied_mask:
        conform_mask = Node(ConformMask(), name="conform_mask")
        helpers.append(conform_mask)
        workflow.connect([
            (inputnode, conform_mask, [("mask_file", "in_file"), ("mask_checksum", "checksum")]),
            (conform, conform_mask, [("out_file", "reference_file")]),
            (conform_mask, strip, [("out_file", "mask_file")]),
        ])
    if supplied_lesion:
        conform_lesion = Node(ConformLesion(), name="conform_lesion")
        helpers.append(conform_lesion)
        workflow.connect([
            (inputnode, conform_lesion, [("lesion_file", "in_file"), ("lesion_checksum", "checksum")]),
            (conform, conform_lesion, [("out_file", "reference_file")]),
        ])
        for node in (bias, structures, segment) if segment else (bias,):
            workflow.connect(conform_lesion, "out_file", node, "lesion_file")

    if targets := targets_for(contrast, [*targets, *find_targets(output_spaces, atlases)]):
        spaces = init_spaces_wf(targets=targets, settings=settings, contrast=contrast)
        workflow.connect([
            (inputnode, spaces, [("in_file", "inputnode.source_file")]),
            (strip, spaces, into("mask_file", "fit_file")),
            (denoise, spaces, [("out_file", "inputnode.in_file")]),
            (assess, spaces, into("record")),
            (draw, spaces, into("figure_files")),
            (spaces, outputnode, out_of("record", "figure_files", "target_files")),
        ])
        if segment:
            workflow.connect([(segment, spaces, into("dseg_file", "probseg_files"))])
        if regions:
            workflow.connect([(regions, spaces, into("regions_file"))])
        if supplied_lesion:
            workflow.connect(conform_lesion, "out_file", spaces, "inputnode.lesion_file")
    else:
        workflow.connect([(assess, outputnode, same("record")), (draw, outputnode, same("figure_files"))])
    # fmt: on

    images = [output.field for stage in stages for output in stage.outputs if output.grid == "scan"]
    workflow.connect([(export, outputnode, same(*images))])
    check_stages(workflow, stages)

    warnings = gather(workflow, "warnings", [(node, "warnings") for node in (*helpers, *nodes.values())])
    workflow.connect(warnings, "out", assess, "stage_warnings")

    for node in map(workflow.get_node, workflow.list_node_names()):
        if hasattr(node.inputs, "contrast"):
            node.inputs.contrast = contrast_of(contrast)
    declare_resources(workflow, omp_nthreads, mem_gb)
    return workflow
