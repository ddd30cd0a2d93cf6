"""The step before all others for an MP2RAGE scan."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.mp2rage import suppress_background
from mrflow.algorithms.types import Volume
from mrflow.errors import InputError
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.io.derivatives.naming import image_stem
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import Scan, load_voxels


class _InputSpec(InputSpec):
    in_file = File(exists=True, mandatory=True, desc="the uniform image, as it left the scanner")
    inversion_file = File(exists=True, desc="the magnitude of the second inversion, on the same grid")
    checksum = traits.Str(desc="of both files, which Nipype's cache otherwise knows by size and time alone")


class _OutputSpec(OutputSpec):
    out_file = File(exists=True, desc="the image on its own grid; in_file itself if nothing was changed")


class SuppressBackground(Interface):
    """Darken the noise in the air and bone of an MP2RAGE uniform image. The brain keeps its intensities."""

    input_spec = _InputSpec
    output_spec = _OutputSpec

    def _compute(self, folder: str) -> None:
        path = Path(self.inputs.in_file)
        scan = Scan(load_voxels(path).astype(np.float32, copy=False), read_grid(path))
        self._results["out_file"] = str(path)
        # Conform refuses these, and should name the user's file.
        if min(scan.grid.shape) == 1 or scan.data.min() == scan.data.max():
            return
        inversion = self._read_inversion(scan) if isdefined(self.inputs.inversion_file) else None
        result = suppress_background(scan.data, inversion, spacing=scan.spacing)
        if result is not scan.data:
            self._results["out_file"] = scan.save_like(result, folder, image_stem(path))

    def _read_inversion(self, scan: Scan) -> Volume:
        path = Path(self.inputs.inversion_file)
        scan.check_grid(path, "second inversion")
        inversion = np.nan_to_num(load_voxels(path).astype(np.float32), copy=False, posinf=0, neginf=0)
        if not inversion.max() > abs(inversion.min()) * 2:
            raise InputError(
                f"{path} is not the magnitude of an inversion: it runs from {inversion.min():g} to "
                f"{inversion.max():g}. Replace it, or remove it so that the uniform image is used alone."
            )
        return np.maximum(inversion, 0, out=inversion)
