"""Interfaces that find the brain and the inside of the skull."""

from typing import Any

from nipype.interfaces.base import File, traits

from mrflow.algorithms.strip.deepbet import require_deepbet, strip_deepbet
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.algorithms.strip.intracranial import intracranial_volume
from mrflow.algorithms.strip.template import strip_auto, strip_none, strip_template
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.interfaces.stages import ImageInputSpec, StripInterface
from mrflow.io.images.fit import load_fit
from mrflow.io.images.nifti import load, load_mask
from mrflow.io.images.skull import load_skull_model
from mrflow.io.images.template import load_atlas


class AutoStrip(StripInterface):
    """Strip the skull with the template, unless the scan is already stripped."""

    algorithm = staticmethod(strip_auto)


class TemplateStrip(StripInterface):
    """Strip the skull by fitting the MNI152 template and finding the inner skull."""

    algorithm = staticmethod(strip_template)


class DeepbetStrip(StripInterface):
    """Strip the skull with deepbet, from the optional extra of that name."""

    algorithm = staticmethod(strip_deepbet)

    def __init__(self, **inputs: Any) -> None:
        require_deepbet()
        super().__init__(**inputs)


class NoStrip(StripInterface):
    """Take the image's non-zero voxels as the brain."""

    algorithm = staticmethod(strip_none)


class _SuppliedMaskInputSpec(ImageInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="a brain mask on the image's grid")


class SuppliedMask(StripInterface):
    """Keep a mask made elsewhere, and fit the template inside it."""

    input_spec = _SuppliedMaskInputSpec
    algorithm = staticmethod(adopt_mask)

    def _extras(self) -> dict[str, Any]:
        return {"mask": load_mask(self.inputs.mask_file)}


class _IntracranialInputSpec(InputSpec):
    in_file = File(exists=True, mandatory=True, desc="the head, bias-corrected but not denoised")
    fit_file = File(exists=True, mandatory=True, desc="the template's fit from the skull strip")


class _IntracranialOutputSpec(OutputSpec):
    volumes = traits.Dict(traits.Str, desc="volume_intracranial_ml: None if the skull is absent or cut off")


class IntracranialVolume(Interface):
    """Measure the volume inside the skull, whatever made the brain mask."""

    input_spec = _IntracranialInputSpec
    output_spec = _IntracranialOutputSpec

    def _compute(self, folder: str) -> None:
        scan, fit = load(self.inputs.in_file), load_fit(self.inputs.fit_file)
        volume = intracranial_volume(
            scan.data, spacing=scan.spacing, fit=fit, atlas=load_atlas(), model=load_skull_model()
        )
        self._results["volumes"] = {"volume_intracranial_ml": volume}
