"""The interface that measures a processed scan and judges it."""

from math import isfinite
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.quality.assess import ProcessedScan, measure_quality, template_distance
from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES
from mrflow.algorithms.quality.verdict import IN_TEMPLATE_SPACE, judge
from mrflow.interfaces.base import Interface, OutputSpec
from mrflow.interfaces.stages import ImageInputSpec, load_scan
from mrflow.io.images.fit import load_fit
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import SCANNER_CODE, load, load_mask, load_voxels, space_code
from mrflow.io.images.template import load_atlas

# Heads in their own space are about 6 mm or more from the template, and registered ones about 2 mm.
_TEMPLATE_DISTANCE_MM = 3.0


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
    is_uniform = traits.Bool(desc="whether the scan is the uniform image of an MP2RAGE")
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
        suffix = "UNIT1" if self.inputs.is_uniform else scan.contrast
        warnings = list(self.inputs.stage_warnings or ())
        record = judge(measures, contrast=suffix, warnings=warnings + self._check_space(scan, warnings))
        self._results.update(record=record, status=record["status"])

    def _check_space(self, scan: ProcessedScan, said: list[str]) -> list[str]:
        sentence = IN_TEMPLATE_SPACE.format("its brain has the MNI template's size, shape and tilt")
        if any(warning.startswith(sentence.partition(":")[0]) for warning in said):
            return []
        if template_distance(scan.fit, load_atlas()) > _TEMPLATE_DISTANCE_MM:
            return []
        # A head may match by chance. Integers in the scanner's coordinates were not resampled by a tool.
        in_scanner = space_code(read_grid(Path(self.inputs.in_file))) == SCANNER_CODE
        return [] if in_scanner and not np.any(scan.image[scan.sample] % 1) else [sentence]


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
