"""The interface that measures a processed scan and judges it."""

from math import isfinite

from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.quality.assess import ProcessedScan, measure_quality
from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES
from mrflow.algorithms.quality.verdict import judge
from mrflow.interfaces.base import Interface, OutputSpec
from mrflow.interfaces.stages import ImageInputSpec, load_scan
from mrflow.io.images.fit import load_fit
from mrflow.io.images.nifti import load, load_mask, load_voxels
from mrflow.io.images.template import load_atlas


class ResultsInputSpec(ImageInputSpec):
    """The files of a processed scan."""

    mask_file = File(exists=True, mandatory=True, desc="the brain mask")
    fit_file = File(exists=True, mandatory=True, desc="the fitted template, from the skull strip")
    sigma = traits.Float(mandatory=True, desc="the noise level of the image")
    field_file = File(exists=True, mandatory=True, desc="the bias field")
    corrected_file = File(exists=True, mandatory=True, desc="the image divided by the field")
    denoised_file = File(exists=True, mandatory=True, desc="the corrected image after denoising")
    dseg_file = File(exists=True, requires=["probseg_files"], desc="labels: 1 GM, 2 WM, 3 CSF")
    probseg_files = traits.List(File(exists=True), desc="the fractions of GM, WM and CSF")
    means = traits.List(traits.Float, desc="the intensities of pure GM, WM and CSF")


class _AssessInputSpec(ResultsInputSpec):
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
        scan = load_results(self.inputs)
        measures = measure_quality(scan, atlas=load_atlas())
        for volumes in self.inputs.volumes or ():
            if unknown := volumes.keys() - set(REGIONAL_VOLUMES):
                raise ValueError(f"The catalogue of measures has no regional volume {min(unknown)!r}.")
            measures |= {name: float(ml) for name, ml in volumes.items() if ml is not None and isfinite(ml)}
        record = judge(measures, contrast=scan.contrast, warnings=self.inputs.stage_warnings or ())
        self._results.update(record=record, status=record["status"])


def load_results(inputs: ResultsInputSpec) -> ProcessedScan:
    """Read the files of a processed scan."""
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
