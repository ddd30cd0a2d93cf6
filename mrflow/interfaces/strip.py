"""Interfaces that find the brain."""

from typing import Any

from nipype.interfaces.base import File

from mrflow.algorithms.strip.deepbet import require_deepbet, strip_deepbet
from mrflow.algorithms.strip.extraction import adopt_mask
from mrflow.algorithms.strip.template import strip_auto, strip_none, strip_template
from mrflow.interfaces.stages import ImageInputSpec, StripInterface
from mrflow.io.images.nifti import load_mask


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
