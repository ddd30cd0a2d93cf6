"""Interfaces that fit the model of the anatomy to a scan, and label and measure its regions."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.anatomy.labels import LABELS
from mrflow.algorithms.joint.result import Segmentation
from mrflow.algorithms.regions.labelling import label_regions
from mrflow.algorithms.regions.structures import fit_structures
from mrflow.interfaces.base import MethodInterface, OutputSpec
from mrflow.interfaces.stages import ImageInputSpec, load_scan
from mrflow.io.images.fit import load_fit
from mrflow.io.images.nifti import load_mask, load_voxels
from mrflow.io.images.structures import load_structures, save_structures
from mrflow.io.images.template import load_atlas
from mrflow.reports.table import write_tsv


class _FittedInputSpec(ImageInputSpec):
    fit_file = File(exists=True, mandatory=True, desc="the template's fit from the skull strip")


class _StructuresInputSpec(_FittedInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")
    lesion_file = File(exists=True, desc="a tracing of the lesions, which is kept out of the fit")


class _StructuresOutputSpec(OutputSpec):
    structures_file = File(exists=True, desc="the fitted structures, for the segmentation and the regions")


class FitStructures(MethodInterface):
    """Fit the deep structures to a bias-corrected image."""

    algorithm = staticmethod(fit_structures)
    input_spec = _StructuresInputSpec
    output_spec = _StructuresOutputSpec
    _supplied = (*MethodInterface._supplied, "lesion")

    def _compute(self, folder: str) -> None:
        scan, inputs = load_scan(self.inputs), self.inputs
        structures = self._call(
            scan.data,
            load_mask(inputs.mask_file),
            spacing=scan.spacing,
            atlas=load_atlas(),
            fit=load_fit(inputs.fit_file),
            contrast=inputs.contrast,
            lesion=load_mask(inputs.lesion_file) if isdefined(inputs.lesion_file) else None,
        )
        self._results["structures_file"] = save_structures(structures, folder)


class _RegionsInputSpec(_FittedInputSpec):
    structures_file = File(exists=True, mandatory=True, desc="the result of FitStructures")
    dseg_file = File(exists=True, mandatory=True, desc="labels: 1 GM, 2 WM, 3 CSF")
    probseg_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="the fractions of GM, WM and CSF"
    )
    lesion_file = File(exists=True, desc="the fraction that is lesion, from the segmentation")


class _RegionsOutputSpec(OutputSpec):
    regions_file = File(exists=True, desc="labels with FreeSurfer's codes")
    region_names_file = File(exists=True, desc="the name and the colour of each code")
    volumes = traits.Dict(traits.Str, desc="volumes in mL under their QC keys; None where not measured")


class AtlasRegions(MethodInterface):
    """Label the regions and sum their volumes."""

    algorithm = staticmethod(label_regions)
    input_spec = _RegionsInputSpec
    output_spec = _RegionsOutputSpec

    def _compute(self, folder: str) -> None:
        scan, inputs = load_scan(self.inputs), self.inputs
        # The maps stay in their files: stacking them would copy three whole images to use a third of each.
        fractions: Any = [load_voxels(file) for file in inputs.probseg_files]
        tissues = Segmentation(
            labels=load_voxels(inputs.dseg_file).astype(np.uint8, copy=False),
            fractions=fractions,
            means=np.full(3, np.nan),
            lesion=load_voxels(inputs.lesion_file) if isdefined(inputs.lesion_file) else None,
        )
        regions = self._call(
            tissues,
            spacing=scan.spacing,
            atlas=load_atlas(),
            fit=load_fit(inputs.fit_file),
            structures=load_structures(inputs.structures_file),
        )
        self._results["regions_file"] = scan.save_like(regions.labels, folder, "regions")
        self._results["volumes"] = regions.volumes
        names = Path(folder, "regions.tsv")
        rows = [{"index": label.code, "name": label.name, "color": label.colour} for label in LABELS]
        write_tsv(names, ("index", "name", "color"), rows)
        self._results["region_names_file"] = str(names)
