"""Interfaces to the methods of Keeling 2010."""

from nipype.interfaces.base import File

from mrflow.algorithms.bias.surface_coil import estimate_field_surface_coil
from mrflow.algorithms.denoise.huber import denoise_huber, restore_image
from mrflow.algorithms.segment.topological import segment_topological
from mrflow.interfaces.base import InputSpec, MethodInterface, OutputSpec
from mrflow.interfaces.stages import DenoiseInterface, FieldInterface, SegmentInterface, load_scan
from mrflow.io.images.nifti import load, load_mask


class SurfaceCoilField(FieldInterface):
    """Correct the bias field by estimating a coil's sensitivity and the image in turn."""

    algorithm = staticmethod(estimate_field_surface_coil)


class HuberDenoise(DenoiseInterface):
    """Denoise an image by Huber total variation."""

    algorithm = staticmethod(denoise_huber)


class TopologicalSegment(SegmentInterface):
    """Segment by descent along the topological derivative."""

    algorithm = staticmethod(segment_topological)


class _RestoreInputSpec(InputSpec):
    in_file = File(exists=True, mandatory=True, desc="the uncorrected image")
    field_file = File(exists=True, mandatory=True, desc="its bias field")
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")


class _RestoreOutputSpec(OutputSpec):
    out_file = File(exists=True, desc="the brain, corrected and denoised")


class HuberRestore(MethodInterface):
    """Remove a known field and the noise together, by Huber total variation."""

    input_spec = _RestoreInputSpec
    output_spec = _RestoreOutputSpec
    algorithm = staticmethod(restore_image)

    def _compute(self, folder: str) -> None:
        scan, mask = load_scan(self.inputs), load_mask(self.inputs.mask_file)
        restored = self._call(scan.data, mask, field=load(self.inputs.field_file).data, spacing=scan.spacing)
        self._results["out_file"] = scan.save_like(restored, folder, "restored")
