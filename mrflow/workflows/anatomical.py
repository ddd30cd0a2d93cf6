"""The workflow of one scan, from its file to its images and QC record."""

from nipype import IdentityInterface, Merge, Node, Workflow

from mrflow.interfaces.conform import Conform, ConformMask
from mrflow.interfaces.derivatives import ExportImages
from mrflow.interfaces.figures import DrawFigures
from mrflow.interfaces.quality import AssessQuality
from mrflow.interfaces.strip import SuppliedMask
from mrflow.workflows.settings import Settings

_INPUTS = ("in_file", "mask_file", "in_checksum", "mask_checksum", "warnings")
_IMAGES = ("preproc_file", "field_file", "mask_file")
_TISSUES = ("dseg_file", "probseg_files")
_OTHERS = ("record", "figure_files", "mask_source", "skull_stripped")


def init_anat_wf(
    *,
    settings: Settings | None = None,
    contrast: str = "T1w",
    supplied_mask: bool = False,
    name: str = "anat_wf",
) -> Workflow:
    """Conform, strip, correct, denoise, segment and check one structural scan.

    Parameters
    ----------
    settings
        The methods and their parameters; without it, the defaults.
    contrast
        ``T1w``, ``T2w``, ``PDw`` or ``FLAIR``. FLAIR is not segmented.
    supplied_mask
        Take the brain mask from ``inputnode.mask_file``, and do not make one.
    name
        The workflow's name.

    Inputs
    ------
    in_file
        A NIfTI file.
    mask_file
        With `supplied_mask`, a brain mask on its grid.
    in_checksum, mask_checksum
        Optional. With them, Nipype's cache notices a change that keeps a file's size and time.
    warnings
        Optional sentences to add to the QC record.

    Outputs
    -------
    preproc_file, field_file, mask_file, dseg_file, probseg_files
        Images with the input's shape and affine; the fractions are those of GM, WM and CSF.
    record
        The status, the warnings and the measures. If the status is ``fail``, do not use the images.
    figure_files
        The pictures of the report.
    mask_source, skull_stripped
        Where the mask came from, and whether the scan had no skull to begin with.

    Examples
    --------
    >>> "segment" in init_anat_wf(settings=Settings.resolve(bias="none")).list_node_names()
    True
    """
    settings = settings or Settings.resolve()
    inputnode = Node(IdentityInterface(fields=_INPUTS, mandatory_inputs=False), name="inputnode")
    outputnode = Node(IdentityInterface(fields=[*_IMAGES, *_TISSUES, *_OTHERS]), name="outputnode")
    conform = Node(Conform(), name="conform")
    strip = Node(SuppliedMask() if supplied_mask else settings.interface("skull_strip"), name="skull_strip")
    noise, bias, denoise = (Node(settings.interface(s), name=s) for s in ("noise", "bias", "denoise"))
    assess = Node(AssessQuality(), name="assess")
    draw = Node(DrawFigures(), name="draw")
    export = Node(ExportImages(), name="export")
    stages = [strip, noise, bias, denoise]
    checks = (assess, draw)

    mask, fit, sigma = ("mask_file", "mask_file"), ("fit_file", "fit_file"), ("sigma", "sigma")
    image, field = ("out_file", "in_file"), ("field_file", "field_file")
    workflow = Workflow(name=name)
    workflow.connect([
        (inputnode, conform, [("in_file", "in_file"), ("in_checksum", "checksum")]),
        *((conform, node, [image]) for node in (strip, noise, bias, *checks)),
        *((strip, node, [mask]) for node in (noise, denoise, export)),
        *((strip, node, [mask, fit]) for node in (bias, *checks)),
        *((noise, node, [sigma]) for node in (bias, denoise, *checks)),
        (bias, denoise, [image, field]),
        *((bias, node, [("out_file", "corrected_file"), field]) for node in checks),
        *((denoise, node, [("out_file", "denoised_file")]) for node in checks),
        (inputnode, export, [("in_file", "source_file")]),
        (bias, export, [field]),
        (denoise, export, [("out_file", "preproc_file")]),
        (export, outputnode, _same(*_IMAGES, "skull_stripped")),
        (strip, outputnode, [("method", "mask_source")]),
        (assess, outputnode, _same("record")),
        (draw, outputnode, _same("figure_files")),
    ])  # fmt: skip

    if "segment" in settings.for_contrast(contrast):
        segment = Node(settings.interface("segment"), name="segment")
        stages.append(segment)
        workflow.connect([
            (denoise, segment, [image]),
            (strip, segment, [mask, fit]),
            (noise, segment, [sigma]),
            *((segment, node, _same(*_TISSUES, "means")) for node in checks),
            (segment, export, _same(*_TISSUES)),
            (export, outputnode, _same(*_TISSUES)),
        ])  # fmt: skip
    for node in (*stages, *checks):
        node.inputs.contrast = contrast

    readers = [inputnode, conform]
    if supplied_mask:
        conform_mask = Node(ConformMask(), name="conform_mask")
        readers.append(conform_mask)
        workflow.connect([
            (inputnode, conform_mask, [("mask_file", "in_file"), ("mask_checksum", "checksum")]),
            (conform, conform_mask, [("out_file", "reference_file")]),
            (conform_mask, strip, [("out_file", "mask_file")]),
        ])  # fmt: skip

    gather = Node(Merge(len(readers + stages)), name="gather_warnings", run_without_submitting=True)
    workflow.connect([
        *((node, gather, [("warnings", f"in{n}")]) for n, node in enumerate(readers + stages, 1)),
        (gather, assess, [("out", "stage_warnings")]),
    ])  # fmt: skip
    return workflow


def _same(*names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names]
