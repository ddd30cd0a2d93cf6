"""The first step: checking a scan and a supplied mask, and storing them for the other steps."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, traits

from mrflow.errors import InputError, UnusableScanError
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.io.images.header import FIELD_OF_VIEW_MM
from mrflow.io.images.nifti import load
from mrflow.io.images.repair import load_repaired, warn_of_damage

# Beyond these, squares and their sums leave the range of single precision.
_BRIGHTEST = (1e-12, 1e12)
# Some tools take the inverse, a mask of all that is healthy, which covers most of the image.
_MOST_LESION_SHARE = 0.5


class _ConformInputSpec(InputSpec):
    in_file = File(exists=True, mandatory=True, desc="a NIfTI file")
    checksum = traits.Str(desc="of the file, which Nipype's cache otherwise knows by size and time alone")


class _ConformOutputSpec(OutputSpec):
    out_file = File(exists=True, desc="the same voxels in the same places, in the order that loads fastest")


class Conform(Interface):
    """Refuse what is not one 3-D image, repair its intensities, and warn of damage. Nothing is resampled."""

    input_spec = _ConformInputSpec
    output_spec = _ConformOutputSpec

    def _compute(self, folder: str) -> None:
        path = Path(self.inputs.in_file)
        scan = load_repaired(path)
        shape = scan.grid.shape
        if min(shape) == 1:
            raise InputError(f"{path} is a single 2-D slice ({scan.grid.describe()}). Give the 3-D volume.")
        longest = max(np.multiply(shape, scan.spacing))
        if not FIELD_OF_VIEW_MM[0] <= longest <= FIELD_OF_VIEW_MM[1]:
            raise InputError(
                f"{path} measures {longest:.4g} mm by its header ({scan.grid.describe()}), which no head "
                "does. Correct its voxel size or spatial unit."
            )
        brightest = scan.data.max()
        if brightest == scan.data.min():
            raise UnusableScanError(f"{path} is constant: every voxel is {brightest:g}. Convert it again.")
        if not _BRIGHTEST[0] <= brightest <= _BRIGHTEST[1]:
            raise InputError(
                f"{path} has a largest value of {brightest:.3g}. Rescale it to between "
                f"{_BRIGHTEST[0]:g} and {_BRIGHTEST[1]:g}."
            )
        warn_of_damage(scan)
        self._results["out_file"] = scan.conformed().save_like(scan.data, folder, "conformed")


class _ConformMaskInputSpec(_ConformInputSpec):
    reference_file = File(exists=True, mandatory=True, desc="the conformed scan that the mask belongs to")


class ConformMask(Interface):
    """Check that a mask has its scan's grid, in any axis order, and holds some voxels but not all."""

    input_spec = _ConformMaskInputSpec
    output_spec = _ConformOutputSpec

    def _compute(self, folder: str) -> None:
        path = Path(self.inputs.in_file)
        scan = load(self.inputs.reference_file)
        mask = scan.read_mask(path, "mask")
        if not mask.any() or mask.all():
            what = "covers the whole image" if mask.any() else "is empty"
            raise InputError(f"The mask {path} {what}. Correct it, or remove it so that one is made.")
        self._results["out_file"] = scan.save_like(mask, folder, "mask")


class ConformLesion(Interface):
    """Check that a lesion mask has its scan's grid. An empty one says that there are no lesions."""

    input_spec = _ConformMaskInputSpec
    output_spec = _ConformOutputSpec

    def _compute(self, folder: str) -> None:
        path = Path(self.inputs.in_file)
        scan = load(self.inputs.reference_file)
        lesion = scan.read_mask(path, "lesion mask")
        if lesion.mean() > _MOST_LESION_SHARE:
            raise InputError(
                f"The lesion mask {path} covers {lesion.mean():.0%} of the image. It must be 1 in the "
                "lesions and 0 elsewhere: invert it."
            )
        self._results["out_file"] = scan.save_like(lesion, folder, "lesion")
