"""Interfaces that measure a processed scan, judge it, and draw its figures."""

from math import isfinite
from pathlib import Path

from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.quality.assess import ProcessedScan, measure_quality
from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES
from mrflow.algorithms.quality.verdict import judge
from mrflow.interfaces.base import Interface, OutputSpec
from mrflow.interfaces.stages import ImageInputSpec, load_scan
from mrflow.io.images.fit import load_fit
from mrflow.io.images.nifti import load, load_mask, load_voxels
from mrflow.io.images.template import load_atlas
from mrflow.reports.figures import draw_figures, draw_preview


class _ResultsInputSpec(ImageInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")
    fit_file = File(exists=True, mandatory=True, desc="the fitted template, from the skull strip")
    sigma = traits.Float(mandatory=True, desc="the noise level of the image")
    field_file = File(exists=True, mandatory=True, desc="the bias field")
    corrected_file = File(exists=True, mandatory=True, desc="the image divided by the field")
    denoised_file = File(exists=True, mandatory=True, desc="the corrected image after denoising")
    dseg_file = File(exists=True, requires=["probseg_files"], desc="labels: 1 GM, 2 WM, 3 CSF")
    probseg_files = traits.List(File(exists=True), desc="the fractions of GM, WM and CSF")
    means = traits.List(traits.Float, desc="the intensities of pure GM, WM and CSF")


class _AssessInputSpec(_ResultsInputSpec):
    stage_warnings = traits.List(traits.Str, desc="the warnings of the earlier stages")
    volumes = traits.List(traits.Dict, desc="what other stages measured, by QC key; a value may be None")


class _AssessOutputSpec(OutputSpec):
    record = traits.Dict(desc="status, warnings and every measure; None for what cannot be measured")
    status = traits.Enum("pass", "warn", "fail", desc="the verdict")


class AssessQuality(Interface):
    """Take the quality measures of a processed scan, and give a verdict with its reasons."""

    input_spec = _AssessInputSpec
    output_spec = _AssessOutputSpec

    def _compute(self, folder: str) -> None:
        scan = _load_results(self.inputs)
        measures = measure_quality(scan, atlas=load_atlas())
        for volumes in self.inputs.volumes or ():
            if unknown := volumes.keys() - set(REGIONAL_VOLUMES):
                raise ValueError(f"The catalogue of measures has no regional volume {min(unknown)!r}.")
            measures |= {name: float(ml) for name, ml in volumes.items() if ml is not None and isfinite(ml)}
        record = judge(measures, contrast=scan.contrast, warnings=self.inputs.stage_warnings or ())
        self._results.update(record=record, status=record["status"])


class _FiguresOutputSpec(OutputSpec):
    figure_files = traits.List(File(exists=True), desc="pictures, which the reports know by their names")


class DrawFigures(Interface):
    """Draw the figures of a processed scan."""

    input_spec = _ResultsInputSpec
    output_spec = _FiguresOutputSpec

    def _compute(self, folder: str) -> None:
        figures = draw_figures(_load_results(self.inputs), atlas=load_atlas())
        self._results["figure_files"] = _save(figures, folder)


class DrawPreview(Interface):
    """Draw an image that could not be processed, so that its report can show why."""

    input_spec = ImageInputSpec
    output_spec = _FiguresOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load(self.inputs.in_file)
        self._results["figure_files"] = _save(draw_preview(scan.data, spacing=scan.spacing), folder)


def _load_results(inputs: _ResultsInputSpec) -> ProcessedScan:
    scan = load_scan(inputs)
    return ProcessedScan(
        image=scan.data,
        field=load_voxels(inputs.field_file),
        corrected=load(inputs.corrected_file).data,
        denoised=load(inputs.denoised_file).data,
        mask=load_mask(inputs.mask_file),
        spacing=scan.spacing,
        sigma=inputs.sigma,
        fit=load_fit(inputs.fit_file),
        contrast=inputs.contrast,
        labels=load_voxels(inputs.dseg_file) if isdefined(inputs.dseg_file) else None,
        fractions=[load_voxels(file) for file in inputs.probseg_files or ()],
        means=list(inputs.means or ()),
    )


def _save(figures: dict[str, bytes], folder: str) -> list[str]:
    for name, content in figures.items():
        Path(folder, name).write_bytes(content)
    return [str(Path(folder, name)) for name in figures]
