"""The last steps: putting the results back on the input's own grid, and into the output folder."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.strip.extraction import is_empty_outside
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.io.atomic import locked
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import Fingerprint, missing_targets, target_key
from mrflow.io.derivatives.publish import Result, add_results, replace_results
from mrflow.io.derivatives.sidecars import describe_file
from mrflow.io.images.export import export_image
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import load_voxels
from mrflow.reports.provenance import provenance
from mrflow.reports.subject import write_subject_report
from mrflow.stages import STAGES, Output, stages_for, stages_run

SCAN_OUTPUTS = [output for stage in STAGES.values() if stage.per == "scan" for output in stage.outputs]
"""What the stages that run once a scan declare."""
_IMAGES = [output for output in SCAN_OUTPUTS if output.grid == "scan"]


def _spec(name: str, base: type, outputs: Sequence[Output]) -> Any:
    """A spec with a trait for each declared output."""

    def trait(output: Output) -> Any:
        desc = output.description.format(tissue=", ".join(output.tissues))
        if output.tissues:
            return traits.List(File(exists=True), maxlen=len(output.tissues), desc=desc)
        return File(exists=True, desc=desc)

    return type(name, (base,), {output.field: trait(output) for output in outputs} | {"__module__": __name__})


_ImagesInputSpec = _spec("_ImagesInputSpec", InputSpec, _IMAGES)
_ImagesOutputSpec = _spec("_ImagesOutputSpec", OutputSpec, _IMAGES)
_FilesInputSpec = _spec("_FilesInputSpec", InputSpec, SCAN_OUTPUTS)


class _ExportInputSpec(_ImagesInputSpec):  # type: ignore[misc, valid-type]
    source_file = File(exists=True, mandatory=True, desc="the scan as it was before it was conformed")


class _ExportOutputSpec(_ImagesOutputSpec):  # type: ignore[misc, valid-type]
    skull_stripped = traits.Bool(desc="whether the image is empty but for the brain")


class ExportImages(Interface):
    """Write each image that is given as ``.nii.gz``, with the shape and affine of the source file."""

    input_spec = _ExportInputSpec
    output_spec = _ExportOutputSpec

    def _compute(self, folder: str) -> None:
        inputs, grid = self.inputs, read_grid(Path(self.inputs.source_file))
        work = []
        for output in _IMAGES:
            given = getattr(inputs, output.field)
            if output.tissues:
                targets = [f"{folder}/{output.kind(tissue)}.nii.gz" for tissue in output.tissues]
                work += [(*pair, output.storage) for pair in zip(given or (), targets, strict=False)]
                self._results[output.field] = targets[: len(given or ())]
            elif isdefined(given):
                self._results[output.field] = f"{folder}/{output.kind(None)}.nii.gz"
                work.append((given, self._results[output.field], output.storage))
        map_threads(lambda w: export_image(load_voxels(w[0]), grid, Path(w[1]), storage=w[2]), work)
        if isdefined(inputs.preproc_file) and isdefined(inputs.mask_file):
            image, mask = map(load_voxels, (inputs.preproc_file, inputs.mask_file))
            self._results["skull_stripped"] = is_empty_outside(image, mask)


class _WriteInputSpec(_FilesInputSpec):  # type: ignore[misc, valid-type]
    job = traits.Instance(Job, mandatory=True, nohash=True, desc="the scan, and where its results go")
    fingerprint = traits.Instance(Fingerprint, mandatory=True, nohash=True, desc="of the job's inputs")
    settings = traits.Dict(mandatory=True, desc="the method and parameters of each stage of the scan")
    target_settings = traits.Dict(usedefault=True, desc="those of the stages of its spaces and atlases")
    target_files = traits.Dict(desc="for each space and atlas, its outputs by their fields")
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
        inputs = self.inputs
        publish_scan(
            inputs.job,
            dict(inputs.record),
            settings=inputs.settings,
            target_settings=inputs.target_settings,
            fingerprint=inputs.fingerprint,
            results=[] if inputs.record["status"] == "fail" else list(self._declared_results()),
            figures=inputs.figure_files or (),
            mask_source=inputs.mask_source,
        )
        self._results["qc_file"] = str(inputs.job.outputs.qc_file)

    def _declared_results(self) -> Iterator[Result]:
        inputs, job = self.inputs, self.inputs.job
        files = list(job.outputs.files(stages_run(inputs.settings)))
        for target in job.targets:
            files += job.outputs.files(stages_for(job.outputs.contrast, target.per), target)
        settings = inputs.settings | inputs.target_settings
        for file in files:
            field = file.output.field
            given = (
                inputs.target_files[file.target.entities][field] if file.target else getattr(inputs, field)
            )
            if not given:
                raise ValueError(f"The stage {file.stage.name} declares {field}, but nothing connects it.")
            source = given[file.output.tissues.index(file.tissue)] if file.tissue else given
            yield Result(
                Path(source), file, describe_file(file, job, settings, skull_stripped=inputs.skull_stripped)
            )


def publish_scan(
    job: Job,
    record: dict[str, Any],
    *,
    settings: dict[str, Any],
    fingerprint: Fingerprint,
    target_settings: Mapping[str, Any] | None = None,
    results: Sequence[Result] = (),
    figures: Sequence[str] = (),
    mask_source: str | None = None,
) -> None:
    """Put a scan's results in place and write its subject's report. Results that are current are kept."""
    outputs, pictures = job.outputs, [*map(Path, figures)]
    record = record | provenance({**settings, **(target_settings or {})}, mask_source=mask_source)
    record |= fingerprint.keys | {"source_file": job.source_uri.split(":", 2)[2]}
    if results:
        record |= {target_key(target): target.checksum for target in job.targets}
    with locked(outputs.lock_file):
        missing = missing_targets(job, settings)
        if missing is None:
            replace_results(outputs, record, fingerprint, results=results, figures=pictures)
        elif missing and results:
            add_results(outputs, record, results=results, figures=pictures)
        elif outputs.report.exists():
            return
        write_subject_report(outputs.root, outputs.subject)
