"""Each stage's inputs and outputs. Its methods share them, so that any can replace another."""

import warnings
from typing import Any, get_args

import numpy as np
from nipype.interfaces.base import File, isdefined, traits
from numpy.typing import NDArray

from mrflow.algorithms.joint.result import add_tracing, name_tissues
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.registration.fit import TemplateFit
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.algorithms.types import Contrast, Mask
from mrflow.errors import MethodError, MrflowWarning
from mrflow.interfaces.base import InputSpec, MethodInterface, OutputSpec
from mrflow.io.images.fit import load_fit, load_priors, save_fit
from mrflow.io.images.nifti import Scan, load, load_mask
from mrflow.io.images.structures import load_structures
from mrflow.io.images.template import load_atlas
from mrflow.stages import TISSUES

_ON_THE_GRID = {
    "mask_file": "mask",
    "field_file": "field",
    "corrected_file": "corrected image",
    "denoised_file": "denoised image",
    "dseg_file": "segmentation",
    "lesion_file": "lesion mask",
}
# A tracing's edge may stray this much, as a share of its volume, beyond a sound brain mask.
_MOST_LESION_OUTSIDE = 0.03


def load_scan(inputs: InputSpec) -> Scan:
    """Read an interface's ``in_file``, and refuse any of its other images that is on another grid."""
    given = inputs.get_traitsfree()
    scan = load(given["in_file"])
    for name, role in _ON_THE_GRID.items():
        if name in given:
            scan.check_grid(given[name], role)
    for path in given.get("probseg_files", ()):
        scan.check_grid(path, "tissue map")
    return scan


def save_all(scan: Scan, arrays: dict[str, NDArray], folder: str) -> dict[str, str]:
    """Write images side by side, as filling the disk's cache takes longer than many a method."""
    files = map_threads(lambda name: scan.save_like(arrays[name], folder, name), arrays)
    return dict(zip(arrays, files, strict=True))


def _require(sound: bool, fault: str) -> None:
    # Later steps clip and compare, which would turn NaN into numbers that look right.
    if not sound:
        raise MethodError(f"{fault}. Check the image and the mask, or choose another method for this stage.")


def _warn_of_lesion_outside(traced: Mask, in_brain: Mask) -> None:
    share = float(np.mean(~in_brain[traced])) if traced.any() else 0.0
    if share > _MOST_LESION_OUTSIDE:
        warnings.warn(
            f"{share:.0%} of the lesion mask lies outside the brain mask, and counts in no volume. Check "
            "that it belongs to this scan, or supply a brain mask that holds it.",
            MrflowWarning,
            stacklevel=2,
        )


class ImageInputSpec(InputSpec):
    """Inputs of every stage."""

    in_file = File(exists=True, mandatory=True, desc="the image")
    contrast = traits.Enum(*get_args(Contrast), usedefault=True, desc="the image's BIDS suffix")


class _BrainInputSpec(ImageInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")


class _TissueInputSpec(_BrainInputSpec):
    sigma = traits.Float(desc="the noise level of the scan before any denoising, in its units")
    fit_file = File(
        exists=True, desc="the template's fit from the skull strip; made anew if a method needs it"
    )
    lesion_file = File(exists=True, desc="a tracing of the lesions, which is kept out of the estimates")


class _StripOutputSpec(OutputSpec):
    mask_file = File(exists=True, desc="the brain with the CSF around it")
    fit_file = File(exists=True, desc="the template fitted to the image")
    method = traits.Str(desc="where the mask came from: template, deepbet, stripped, none or supplied")


class StripInterface(MethodInterface):
    """Find the brain. The algorithm takes an image and returns a `BrainExtraction`."""

    input_spec = ImageInputSpec
    output_spec = _StripOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load_scan(self.inputs)
        brain = self._call(
            scan.data,
            spacing=scan.spacing,
            atlas=load_atlas(),
            contrast=self.inputs.contrast,
            **self._extras(),
        )
        self._results["mask_file"] = scan.save_like(brain.mask, folder, "mask")
        self._results["fit_file"] = save_fit(brain.fit, folder)
        self._results["method"] = brain.method

    def _extras(self) -> dict[str, Any]:
        return {}


class _NoiseOutputSpec(OutputSpec):
    sigma = traits.Float(desc="the standard deviation of the noise, in the image's units")


class NoiseInterface(MethodInterface):
    """Estimate the noise level. The algorithm takes an image and a mask, and returns a number."""

    input_spec = _BrainInputSpec
    output_spec = _NoiseOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load_scan(self.inputs)
        mask = load_mask(self.inputs.mask_file)
        sigma = float(self._call(scan.data, mask, spacing=scan.spacing))
        _require(0 <= sigma < np.inf, f"The noise level came out as {sigma}")
        self._results["sigma"] = sigma


class _TissueInterface(MethodInterface):
    input_spec = _TissueInputSpec
    _supplied = (*MethodInterface._supplied, "lesion", "structures")

    def _masks(self) -> tuple[Mask, Mask | None]:
        """The brain, and the traced lesions in it."""
        mask, tracing = load_mask(self.inputs.mask_file), self.inputs.lesion_file
        return mask, load_mask(tracing) & mask if isdefined(tracing) else None

    def _call_on_brain(self, scan: Scan, mask: Mask, lesion: Mask | None, **extras: Any) -> Any:
        """A method that knows nothing of lesions gets a mask without them."""
        return self._call(
            scan.data,
            mask if lesion is None or self._takes("lesion") else mask & ~lesion,
            lesion=lesion,
            spacing=scan.spacing,
            sigma=self.inputs.sigma,
            contrast=self.inputs.contrast,
            atlas=load_atlas() if self._takes("atlas") else None,
            fit=self._fit(scan, mask) if self._takes("fit") else None,
            **extras,
        )

    def _fit(self, scan: Scan, mask: Mask) -> TemplateFit:
        if isdefined(self.inputs.fit_file):
            return load_fit(self.inputs.fit_file)
        contrast = self.inputs.contrast
        return adopt_mask(
            scan.data, mask=mask, spacing=scan.spacing, atlas=load_atlas(), contrast=contrast
        ).fit


class _FieldOutputSpec(OutputSpec):
    field_file = File(exists=True, desc="the field, positive everywhere")
    out_file = File(exists=True, desc="the image divided by the field")


class FieldInterface(_TissueInterface):
    """Correct the bias field. The algorithm takes an image and a mask, and returns the field."""

    output_spec = _FieldOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load_scan(self.inputs)
        field = self._call_on_brain(scan, *self._masks())
        _require(field.min() > 0 and field.max() < np.inf, "The bias field is not positive and finite")
        files = save_all(scan, {"field": field, "corrected": scan.data / field}, folder)
        self._results.update(field_file=files["field"], out_file=files["corrected"])


class _DenoiseInputSpec(ImageInputSpec):
    sigma = traits.Float(mandatory=True, desc="the noise level before bias correction")
    field_file = File(exists=True, desc="the field that the image was divided by, and its noise with it")
    mask_file = File(exists=True, desc="the brain mask")


class _DenoiseOutputSpec(OutputSpec):
    out_file = File(exists=True, desc="the denoised image")


class DenoiseInterface(MethodInterface):
    """Denoise. The algorithm takes an image and returns one."""

    input_spec = _DenoiseInputSpec
    output_spec = _DenoiseOutputSpec

    def _compute(self, folder: str) -> None:
        scan, inputs = load_scan(self.inputs), self.inputs
        denoised = self._call(
            scan.data,
            spacing=scan.spacing,
            sigma=inputs.sigma,
            field=load(inputs.field_file).data if isdefined(inputs.field_file) else None,
            mask=load_mask(inputs.mask_file) if isdefined(inputs.mask_file) else None,
        )
        _require(np.isfinite(denoised.sum()), "Denoising gave values that are not finite")
        self._results["out_file"] = scan.save_like(denoised, folder, "denoised")


class _SegmentInputSpec(_TissueInputSpec):
    structures_file = File(exists=True, desc="the fitted deep structures, for a method that can use them")


class _SegmentOutputSpec(OutputSpec):
    dseg_file = File(exists=True, desc="labels: 1 GM, 2 WM, 3 CSF")
    probseg_files = traits.List(File(exists=True), desc="the fractions of GM, WM and CSF")
    means = traits.List(traits.Float, desc="the intensities of pure GM, WM and CSF")
    lesion_file = File(
        exists=True, desc="the fraction that is lesion, and counted as WM; only if traced or looked for"
    )


class SegmentInterface(_TissueInterface):
    """Segment the brain. The algorithm takes an image and a mask, and returns a `Segmentation`.

    One that takes the fitted template names its own classes; the others' are named here.
    """

    input_spec = _SegmentInputSpec
    output_spec = _SegmentOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load_scan(self.inputs)
        mask, lesion = self._masks()
        if lesion is not None:
            _warn_of_lesion_outside(load_mask(self.inputs.lesion_file), lesion)
        fit_file, fitted = self.inputs.fit_file, self.inputs.structures_file
        structures = load_structures(fitted) if isdefined(fitted) and self._takes("structures") else None
        tissues = self._call_on_brain(scan, mask, lesion, structures=structures)
        _require(np.isfinite(tissues.fractions.sum()), "The tissue fractions are not finite")
        if not self._takes("fit"):
            priors = load_priors(fit_file, scan.data.shape, scan.spacing) if isdefined(fit_file) else None
            tissues = name_tissues(tissues, priors=priors, contrast=self.inputs.contrast)
        if lesion is not None and not self._takes("lesion"):
            tissues = add_tracing(tissues, lesion)
        arrays = {**dict(zip(TISSUES, tissues.fractions, strict=True)), "dseg": tissues.labels}
        files = save_all(
            scan, arrays | ({} if tissues.lesion is None else {"lesion": tissues.lesion}), folder
        )
        self._results.update(dseg_file=files["dseg"], probseg_files=[files[name] for name in TISSUES])
        if "lesion" in files:
            self._results["lesion_file"] = files["lesion"]
        self._results["means"] = [float(mean) for mean in tissues.means]
