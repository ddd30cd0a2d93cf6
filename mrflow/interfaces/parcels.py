"""The interface that measures the parcels of an atlas in a scan."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from mrflow.algorithms.registration.parcels import find_cut_off, fit_parcels
from mrflow.algorithms.types import TISSUES
from mrflow.errors import MrflowWarning
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.io.images.atlases import AtlasFiles, load_atlas_labels
from mrflow.io.images.export import export_image
from mrflow.io.images.header import read_grid
from mrflow.io.images.nifti import load, load_voxels
from mrflow.io.images.transforms import load_transform
from mrflow.io.wording import list_some
from mrflow.reports.table import write_tsv

_GM = TISSUES.index("GM")
_ML_DECIMALS = 4


class _ParcelsInputSpec(InputSpec):
    source_file = File(exists=True, mandatory=True, desc="the scan, whose grid the labels get")
    dseg_file = File(exists=True, mandatory=True, desc="the tissue labels")
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="the fractions of GM, WM and CSF")
    regions_file = File(exists=True, desc="the structures, which keep a parcel to its part of the brain")
    forward_file = File(exists=True, mandatory=True, desc="from `Register`, to the atlas's template")
    atlas = traits.Instance(AtlasFiles, mandatory=True, desc="from `mrflow.io.find_atlas`")


class _ParcelsOutputSpec(OutputSpec):
    parcels_file = File(exists=True, desc="the parcel of each voxel that is labelled GM")
    names_file = File(exists=True, desc="the index and the name of each parcel")
    morph_file = File(exists=True, desc="the index, the name and the GM volume of each parcel")


class Parcels(Interface):
    """Carry an atlas to the scan, fit it to the grey matter, and sum each parcel's GM fractions."""

    input_spec = _ParcelsInputSpec
    output_spec = _ParcelsOutputSpec

    def _compute(self, folder: str) -> None:
        inputs, atlas = self.inputs, self.inputs.atlas
        with warnings.catch_warnings():
            # `Conform` reports what is doubtful in the scan's header.
            warnings.simplefilter("ignore", MrflowWarning)
            grid = read_grid(Path(inputs.source_file))
        grey = load(inputs.probseg_files[_GM])
        for path in filter(None, (inputs.dseg_file, inputs.regions_file)):
            grey.check_grid(path, "segmentation")
        labels, labels_affine = load_atlas_labels(atlas.image)
        has_grey = grey.data > 0
        where: dict[str, Any] = {"affine": grey.grid.affine, "transform": load_transform(inputs.forward_file)}
        where |= {"labels": labels, "labels_affine": labels_affine}
        regions = load_voxels(inputs.regions_file) if inputs.regions_file else None
        parcels = fit_parcels(has_grey, regions=regions, **where)
        cut = find_cut_off(parcels, **where)
        sums = np.bincount(parcels[has_grey], grey.data[has_grey], minlength=int(labels.max()) + 1)
        volumes = (sums * np.prod(grey.spacing) / 1000).round(_ML_DECIMALS)
        rows = [
            {"index": n, "name": name, "volume_gm_ml": None if n in cut else volumes[n]}
            for n, name in atlas.parcels
        ]
        if names_cut := [name for n, name in atlas.parcels if n in cut]:
            warnings.warn(
                f"{atlas.name}: No volume is given for parcels that the field of view cuts off: "
                f"{list_some(names_cut)}.",
                MrflowWarning,
                stacklevel=2,
            )
        image, names, morph = (Path(folder, name) for name in ("parcels.nii.gz", "names.tsv", "morph.tsv"))
        parcels *= load_voxels(inputs.dseg_file) == _GM + 1
        export_image(parcels, grid, image, storage="labels16")
        write_tsv(names, ("index", "name"), rows)
        write_tsv(morph, ("index", "name", "volume_gm_ml"), rows)
        self._results.update(parcels_file=str(image), names_file=str(names), morph_file=str(morph))
