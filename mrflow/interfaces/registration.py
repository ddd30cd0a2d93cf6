"""Interfaces that register a scan to a template, and write its images in that space."""

import warnings
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.numerics.grid import bounding_box, uncrop
from mrflow.algorithms.registration.resample import box_of_brain, resample
from mrflow.algorithms.registration.standard import register_to_template
from mrflow.algorithms.registration.transform import Diffeomorphism, index_grid
from mrflow.algorithms.strip.template import strip_auto
from mrflow.algorithms.types import TISSUES, Mask
from mrflow.errors import MrflowWarning
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.interfaces.figures import save_figures
from mrflow.interfaces.stages import ImageInputSpec, load_scan
from mrflow.io.images.export import export_image
from mrflow.io.images.fit import load_fit
from mrflow.io.images.header import FileGrid
from mrflow.io.images.nifti import Scan, load, load_mask, load_voxels
from mrflow.io.images.template import load_atlas
from mrflow.io.images.templateflow import BUILT_IN, Space, TemplateFiles, output_grid
from mrflow.io.images.transforms import load_transform, save_transforms
from mrflow.reports.figures import draw_normalised
from mrflow.stages import Storage

# The share of a tissue that may lie beyond the template's grid, and so be missing from its modulated map.
_MOST_LOST = 0.005
_MODULATED = ("GM", "WM")


def load_template_brain(files: TemplateFiles) -> tuple[Scan, Mask]:
    """A template and its brain. One that comes without a mask is stripped as a scan would be."""
    with warnings.catch_warnings():
        # What is unusual in a template's file says nothing about the scan.
        warnings.simplefilter("ignore", MrflowWarning)
        template = load(files.image)
        if files.mask:
            return template, load_mask(files.mask)
        if files.name == BUILT_IN:
            return template, template.data > 0
        return template, strip_auto(template.data, spacing=template.spacing, atlas=load_atlas()).mask


class _RegisterInputSpec(ImageInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")
    template = traits.Instance(TemplateFiles, mandatory=True, desc="the `template` of `find_space`'s result")
    fit_file = File(exists=True, desc="the template's fit from the skull strip; made anew without it")
    probseg_files = traits.List(File(exists=True), desc="GM, WM and CSF, if the scan is segmented")
    lesion_file = File(exists=True, desc="a mask of lesions, which are left out")


class _RegisterOutputSpec(OutputSpec):
    forward_file = File(exists=True, desc="the ITK transform that resamples the scan into the template")
    inverse_file = File(exists=True, desc="the ITK transform that resamples the template into the scan")
    measures = traits.Dict(desc="registration_similarity and registration_overlap")


class Register(Interface):
    """Register a bias-corrected scan to a template, and write both directions as ITK composite transforms."""

    input_spec = _RegisterInputSpec
    output_spec = _RegisterOutputSpec

    def _compute(self, folder: str) -> None:
        inputs, scan = self.inputs, load_scan(self.inputs)
        template, template_mask = load_template_brain(inputs.template)
        tissues = inputs.probseg_files
        with warnings.catch_warnings(record=True) as caught:
            found = register_to_template(
                scan.data,
                load_mask(inputs.mask_file),
                affine=scan.grid.affine,
                template=template.data,
                template_mask=template_mask,
                template_affine=template.grid.affine,
                atlas=load_atlas(),
                contrast=inputs.contrast,
                fit=load_fit(inputs.fit_file) if isdefined(inputs.fit_file) else None,
                fractions=[*map(load_voxels, tissues)] if tissues else None,
                lesion=scan.read_mask(inputs.lesion_file, "lesion mask") if inputs.lesion_file else None,
            )
        for warning in caught:
            warnings.warn(f"{inputs.template.name}: {warning.message}", warning.category, stacklevel=2)
        forward, inverse = Path(folder, "forward_xfm.h5"), Path(folder, "inverse_xfm.h5")
        save_transforms(found.transform, forward, inverse)
        measures = {"registration_similarity": found.similarity, "registration_overlap": found.overlap}
        self._results.update(forward_file=str(forward), inverse_file=str(inverse), measures=measures)


class _NormalizeInputSpec(InputSpec):
    in_file = File(exists=True, mandatory=True, desc="the image")
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")
    probseg_files = traits.List(File(exists=True), maxlen=3, desc="GM, WM and CSF, if the scan is segmented")
    forward_file = File(exists=True, mandatory=True, desc="from `Register`")
    space = traits.Instance(Space, mandatory=True, desc="from `mrflow.io.find_space`")


class _NormalizeOutputSpec(OutputSpec):
    preproc_file = File(exists=True, desc="the image on the space's grid")
    mask_file = File(exists=True, desc="the brain mask")
    dseg_file = File(exists=True, desc="the tissue with the largest fraction: 1 GM, 2 WM, 3 CSF")
    probseg_files = traits.List(File(exists=True), desc="the fractions of GM, WM and CSF")
    modulated_files = traits.List(
        File(exists=True), desc="those of GM and WM, times the Jacobian determinant"
    )
    figure_files = traits.List(File(exists=True), desc="the image against the template")


class Normalize(Interface):
    """Write a scan's image, mask and tissues in a standard space as ``.nii.gz``, each resampled once."""

    input_spec = _NormalizeInputSpec
    output_spec = _NormalizeOutputSpec

    def _compute(self, folder: str) -> None:
        scan, space = load_scan(self.inputs), self.inputs.space
        grid, transform = output_grid(space), load_transform(self.inputs.forward_file)
        (image,) = resample([scan.data], scan.grid.affine, grid.affine, grid.shape, transform)
        self._results["preproc_file"] = _export(image, grid, folder, "preproc", "intensity")
        self._results["figure_files"] = save_figures(_draw(image, grid, space), folder)
        del image
        self._write_maps(scan, transform, grid, folder)

    def _write_maps(self, scan: Scan, transform: Diffeomorphism, grid: FileGrid, folder: str) -> None:
        mask = load_mask(self.inputs.mask_file)
        box = bounding_box(mask)
        tissues = [load_voxels(file)[box] for file in self.inputs.probseg_files or ()]
        modulated = [1 + TISSUES.index(tissue) for tissue in _MODULATED] if tissues else []
        affine = scan.grid.affine @ index_grid(mask.shape)[box].affine
        maps = [mask[box], *tissues]
        part = box_of_brain(mask[box], affine, grid.affine, grid.shape, transform)
        target = index_grid(grid.shape)[part]
        moved = resample(
            maps, affine, grid.affine @ target.affine, target.shape, transform, modulated=modulated
        )

        def export(image: np.ndarray, name: str, storage: Storage) -> str:
            return _export(uncrop(image, part, grid.shape), grid, folder, name, storage)

        brain = moved[0] > 0.5
        self._results["mask_file"] = export(brain, "mask", "labels")
        if not tissues:
            return
        fractions, volumes = np.split(moved[1:], [len(TISSUES)])
        labels = np.zeros(target.shape, np.uint8)
        labels[brain] = fractions[:, brain].argmax(0) + 1
        self._results.update(
            dseg_file=export(labels, "dseg", "labels"),
            probseg_files=[export(f, t, "fraction") for t, f in zip(TISSUES, fractions, strict=True)],
            modulated_files=[export(v, f"m{t}", "map") for t, v in zip(_MODULATED, volumes, strict=True)],
        )
        for tissue, channel, volume in zip(_MODULATED, modulated, volumes, strict=True):
            native, kept = _sum_mm3(maps[channel], affine), _sum_mm3(volume, grid.affine)
            if kept < (1 - _MOST_LOST) * native:
                warnings.warn(
                    f"{self.inputs.space.name}: {1 - kept / native:.1%} of the {tissue} lies outside the "
                    "template's grid, and is missing from the modulated map. Look at the brain mask.",
                    MrflowWarning,
                    stacklevel=2,
                )


def _sum_mm3(fractions: np.ndarray, affine: np.ndarray) -> float:
    return float(fractions.sum(dtype=np.float64) * abs(np.linalg.det(affine)))


def _export(image: np.ndarray, grid: FileGrid, folder: str, name: str, storage: Storage) -> str:
    path = Path(folder, f"{name}.nii.gz")
    export_image(image, grid, path, storage=storage)
    return str(path)


def _draw(image: np.ndarray, grid: FileGrid, space: Space) -> dict[str, bytes]:
    template, mask = load_template_brain(space.template)
    shown = template.data
    if not template.grid.matches(grid):
        shown, inside = resample([shown, mask], template.grid.affine, grid.affine, grid.shape)
        mask = inside > 0.5
    return draw_normalised(image, shown, spacing=grid.spacing, space=space.label, mask=mask)
