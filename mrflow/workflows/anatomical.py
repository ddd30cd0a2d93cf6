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
# The steps that may warn before the first stage.
_READERS = ("inputnode", "suppress_background", "conform", "conform_mask", "conform_lesion")
_Nodes = dict[str, Node]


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
    interfaces = {
        stage.name: settings.interface(stage.name) for stage in stages if stage.name != "skull_strip"
    }
    interfaces["skull_strip"] = SuppliedMask() if supplied_mask else settings.interface("skull_strip")
    fields = [*(output.field for output in SCAN_OUTPUTS), *_RESULTS]
    interfaces |= {
        "inputnode": IdentityInterface(fields=_INPUTS, mandatory_inputs=False),
        "outputnode": IdentityInterface(fields=fields, mandatory_inputs=False),
        "conform": Conform(),
        "assess": AssessQuality(is_uniform=contrast == "UNIT1"),
        "draw": DrawFigures(),
        "export": ExportImages(),
    }
    for step, interface, is_needed in (
        ("suppress_background", SuppressBackground, contrast == "UNIT1"),
        ("conform_mask", ConformMask, supplied_mask),
        ("conform_lesion", ConformLesion, supplied_lesion),
        ("intracranial", IntracranialVolume, "regions" in interfaces),
    ):
        if is_needed:
            interfaces[step] = interface()
    nodes = {step: Node(interface, name=step) for step, interface in interfaces.items()}

    workflow = Workflow(name=name)
    _connect_inputs(workflow, nodes)
    _connect_preprocessing(workflow, nodes)
    if "segment" in nodes:
        _connect_tissues(workflow, nodes)
    if "regions" in nodes:
        _connect_regions(workflow, nodes)
    if targets := targets_for(contrast, [*targets, *find_targets(output_spaces, atlases)]):
        _connect_spaces(
            workflow, nodes, init_spaces_wf(targets=targets, settings=settings, contrast=contrast)
        )
    else:
        workflow.connect(nodes["assess"], "record", nodes["outputnode"], "record")
        workflow.connect(nodes["draw"], "figure_files", nodes["outputnode"], "figure_files")
    images = [output.field for stage in stages for output in stage.outputs if output.grid == "scan"]
    workflow.connect([(nodes["export"], nodes["outputnode"], same(*images))])
    check_stages(workflow, stages)

    steps = dict.fromkeys([*_READERS, *(stage.name for stage in stages), "intracranial"])
    warnings = gather(workflow, "warnings", [(nodes[step], "warnings") for step in steps if step in nodes])
    workflow.connect(warnings, "out", nodes["assess"], "stage_warnings")

    for node in map(workflow.get_node, workflow.list_node_names()):
        if hasattr(node.inputs, "contrast"):
            node.inputs.contrast = contrast_of(contrast)
    declare_resources(workflow, omp_nthreads, mem_gb)
    return workflow


# fmt: off
def _connect_inputs(workflow: Workflow, nodes: _Nodes) -> None:
    inputnode, conform = nodes["inputnode"], nodes["conform"]
    workflow.connect(inputnode, "in_checksum", conform, "checksum")
    if suppress := nodes.get("suppress_background"):
        workflow.connect([
            (inputnode, suppress, [*same("in_file", "inversion_file"), ("in_checksum", "checksum")]),
            (suppress, conform, [("out_file", "in_file")]),
        ])
    else:
        workflow.connect(inputnode, "in_file", conform, "in_file")
    if mask := nodes.get("conform_mask"):
        workflow.connect([
            (inputnode, mask, [("mask_file", "in_file"), ("mask_checksum", "checksum")]),
            (conform, mask, [("out_file", "reference_file")]),
            (mask, nodes["skull_strip"], [("out_file", "mask_file")]),
        ])
    if lesion := nodes.get("conform_lesion"):
        workflow.connect([
            (inputnode, lesion, [("lesion_file", "in_file"), ("lesion_checksum", "checksum")]),
            (conform, lesion, [("out_file", "reference_file")]),
        ])
        for stage in ("bias", "structures", "segment"):
            if stage in nodes:
                workflow.connect(lesion, "out_file", nodes[stage], "lesion_file")


def _connect_preprocessing(workflow: Workflow, nodes: _Nodes) -> None:
    inputnode, conform, export = nodes["inputnode"], nodes["conform"], nodes["export"]
    strip, noise, bias, denoise = nodes["skull_strip"], nodes["noise"], nodes["bias"], nodes["denoise"]
    workflow.connect([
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

        (export, nodes["outputnode"], same("skull_stripped")),
        (strip, nodes["outputnode"], [("method", "mask_source")]),
    ])
    for check in (nodes["assess"], nodes["draw"]):
        workflow.connect([
            (conform, check, [("out_file", "in_file")]),
            (strip, check, same("mask_file", "fit_file")),
            (noise, check, same("sigma")),
            (bias, check, [("out_file", "corrected_file"), ("field_file", "field_file")]),
            (denoise, check, [("out_file", "denoised_file")]),
        ])


def _connect_tissues(workflow: Workflow, nodes: _Nodes) -> None:
    structures, segment = nodes["structures"], nodes["segment"]
    workflow.connect([
        (nodes["denoise"], structures, [("out_file", "in_file")]),
        (nodes["skull_strip"], structures, same("mask_file", "fit_file")),

        (nodes["denoise"], segment, [("out_file", "in_file")]),
        (nodes["skull_strip"], segment, same("mask_file", "fit_file")),
        (nodes["noise"], segment, same("sigma")),
        (structures, segment, same("structures_file")),

        (segment, nodes["assess"], same("dseg_file", "probseg_files", "means")),
        (segment, nodes["draw"], same("dseg_file", "probseg_files", "means")),
        (segment, nodes["export"], same("dseg_file", "probseg_files")),
    ])


def _connect_regions(workflow: Workflow, nodes: _Nodes) -> None:
    regions, skull = nodes["regions"], nodes["intracranial"]
    volumes = gather(workflow, "volumes", [(regions, "volumes"), (skull, "volumes")])
    workflow.connect([
        (nodes["denoise"], regions, [("out_file", "in_file")]),
        (nodes["skull_strip"], regions, same("fit_file")),
        (nodes["structures"], regions, same("structures_file")),
        (nodes["segment"], regions, same("dseg_file", "probseg_files", "lesion_file")),

        (nodes["bias"], skull, [("out_file", "in_file")]),
        (nodes["skull_strip"], skull, same("fit_file")),

        (volumes, nodes["assess"], [("out", "volumes")]),
        (regions, nodes["draw"], same("regions_file")),
        (regions, nodes["export"], same("regions_file")),
        (regions, nodes["outputnode"], same("region_names_file")),
    ])


def _connect_spaces(workflow: Workflow, nodes: _Nodes, spaces: Workflow) -> None:
    connections = {
        "inputnode": [("in_file", "inputnode.source_file")],
        "conform_lesion": [("out_file", "inputnode.lesion_file")],
        "skull_strip": into("mask_file", "fit_file"),
        "denoise": [("out_file", "inputnode.in_file")],
        "segment": into("dseg_file", "probseg_files"),
        "regions": into("regions_file"),
        "assess": into("record"),
        "draw": into("figure_files"),
    }
    workflow.connect([(nodes[step], spaces, pairs) for step, pairs in connections.items() if step in nodes])
    workflow.connect([(spaces, nodes["outputnode"], out_of("record", "figure_files", "target_files"))])
# fmt: on
