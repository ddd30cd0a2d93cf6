"""The last steps: putting the results back on the input's own grid, and into the output folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.types import TISSUES
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.io.atomic import locked
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import Fingerprint, current_record
from mrflow.io.derivatives.publish import describe_image, replace_results
from mrflow.io.images.export import Storage, export_image
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import load_voxels
from mrflow.reports.provenance import provenance
from mrflow.reports.subject import write_subject_report

_STORAGE: dict[str, Storage] = {"preproc": "intensity", "field": "field", "mask": "labels", "dseg": "labels"}


class _ImagesInputSpec(InputSpec):
    preproc_file = File(exists=True, desc="the corrected and denoised image")
    field_file = File(exists=True, desc="the bias field")
    mask_file = File(exists=True, desc="the brain mask")
    dseg_file = File(exists=True, desc="the tissue labels")
    probseg_files = traits.List(File(exists=True), maxlen=3, desc="the fractions of GM, WM and CSF")


class _ExportInputSpec(_ImagesInputSpec):
    source_file = File(exists=True, mandatory=True, desc="the scan as it was before it was conformed")


class _ExportOutputSpec(OutputSpec):
    skull_stripped = traits.Bool(desc="whether the image is empty but for the brain")
    preproc_file = File(exists=True, desc="the corrected and denoised image")
    field_file = File(exists=True, desc="the bias field")
    mask_file = File(exists=True, desc="the brain mask")
    dseg_file = File(exists=True, desc="the tissue labels")
    probseg_files = traits.List(File(exists=True), desc="the fractions of GM, WM and CSF")


class ExportImages(Interface):
    """Write each image that is given as ``.nii.gz``, with the shape and affine of the source file."""

    input_spec = _ExportInputSpec
    output_spec = _ExportOutputSpec

    def _compute(self, folder: str) -> None:
        grid = read_grid(Path(self.inputs.source_file))
        sources = _images(self.inputs)
        targets = {kind: str(Path(folder) / f"{kind}.nii.gz") for kind in sources}

        def export(kind: str) -> None:
            storage = _STORAGE.get(kind, "fraction")
            export_image(load_voxels(sources[kind]), grid, Path(targets[kind]), storage=storage)

        map_threads(export, sources)
        self._results.update({f"{kind}_file": targets[kind] for kind in _STORAGE if kind in targets})
        self._results["probseg_files"] = [targets[tissue] for tissue in TISSUES if tissue in targets]
        if "preproc" in sources and "mask" in sources:
            image, mask = (load_voxels(sources[kind])[::4, ::4, ::4] for kind in ("preproc", "mask"))
            # Scalp, face and neck hold about as much signal as the brain.
            outside = image.sum(where=mask == 0, dtype=np.float64) / image.sum(dtype=np.float64)
            self._results["skull_stripped"] = bool(outside < 0.05)


class _WriteInputSpec(_ImagesInputSpec):
    job = traits.Instance(Job, mandatory=True, nohash=True, desc="the scan, and where its results go")
    fingerprint = traits.Instance(Fingerprint, mandatory=True, nohash=True, desc="of the job's inputs")
    settings = traits.Dict(mandatory=True, desc="the method and parameters of each stage")
    record = traits.Dict(mandatory=True, desc="the status, the warnings and the measures")
    figure_files = traits.List(File(exists=True), desc="the pictures of the report")
    mask_source = traits.Str(mandatory=True, desc="where the mask came from")
    skull_stripped = traits.Bool(mandatory=True, desc="whether the image is empty but for the brain")


class _WriteOutputSpec(OutputSpec):
    qc_file = File(exists=True, desc="the scan's QC file")


class WriteDerivatives(Interface):
    """Write a scan's results as BIDS derivatives, and its subject's report. A failed scan gets no images."""

    input_spec = _WriteInputSpec
    output_spec = _WriteOutputSpec
    _always_run = True

    def _compute(self, folder: str) -> None:
        inputs, job = self.inputs, self.inputs.job
        used = dict(inputs.settings) | ({"skull_strip": {"method": "supplied"}} if job.mask else {})
        shared = {
            "contrast": job.outputs.contrast,
            "sources": [uri for uri in (job.source_uri, job.mask_uri) if uri],
            "settings": used,
            "stripped": inputs.skull_stripped,
        }
        files = {} if inputs.record["status"] == "fail" else _images(inputs)
        publish_scan(
            job,
            dict(inputs.record),
            settings=inputs.settings,
            fingerprint=inputs.fingerprint,
            images={kind: (Path(file), describe_image(kind, **shared)) for kind, file in files.items()},
            figures=inputs.figure_files or (),
            mask_source=inputs.mask_source,
        )
        self._results["qc_file"] = str(job.outputs.qc_file)


def publish_scan(
    job: Job,
    record: dict[str, Any],
    *,
    settings: dict[str, Any],
    fingerprint: Fingerprint,
    images: Mapping[str, tuple[Path, dict[str, Any]]] | None = None,
    figures: Sequence[str] = (),
    mask_source: str | None = None,
) -> None:
    """Replace a scan's results and its subject's report, unless another run has just done the same scan."""
    outputs = job.outputs
    record = record | provenance(settings, mask_source=mask_source) | fingerprint.keys
    record["source_file"] = job.source_uri.split(":", 2)[2]
    with locked(outputs.lock_file):
        if not (current_record(job, settings) and outputs.report.exists()):
            replace_results(outputs, record, fingerprint, images=images or {}, figures=[*map(Path, figures)])
            write_subject_report(outputs.root, outputs.subject)


def _images(inputs: Any) -> dict[str, str]:
    files = {kind: file for kind in _STORAGE if isdefined(file := getattr(inputs, f"{kind}_file"))}
    return files | dict(zip(TISSUES, inputs.probseg_files or (), strict=False))
