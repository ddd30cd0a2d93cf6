"""Interfaces that draw a scan's figures."""

from pathlib import Path

from nipype.interfaces.base import File, isdefined, traits

from mrflow.interfaces.base import Interface, OutputSpec
from mrflow.interfaces.quality import ResultsInputSpec, load_results
from mrflow.interfaces.stages import ImageInputSpec
from mrflow.io.images.nifti import load, load_voxels
from mrflow.io.images.template import load_atlas
from mrflow.reports.figures import draw_figures, draw_preview, draw_regions


class _FiguresInputSpec(ResultsInputSpec):
    regions_file = File(exists=True, desc="labels with FreeSurfer's codes")


class _FiguresOutputSpec(OutputSpec):
    figure_files = traits.List(File(exists=True), desc="pictures, which the reports know by their names")


class DrawFigures(Interface):
    """Draw the figures of a processed scan."""

    input_spec = _FiguresInputSpec
    output_spec = _FiguresOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load_results(self.inputs)
        figures = draw_figures(scan, atlas=load_atlas())
        if isdefined(self.inputs.regions_file):
            figures |= draw_regions(
                scan.denoised, load_voxels(self.inputs.regions_file), spacing=scan.spacing
            )
        self._results["figure_files"] = save_figures(figures, folder)


class DrawPreview(Interface):
    """Draw an image that could not be processed, so that its report can show why."""

    input_spec = ImageInputSpec
    output_spec = _FiguresOutputSpec

    def _compute(self, folder: str) -> None:
        scan = load(self.inputs.in_file)
        self._results["figure_files"] = save_figures(draw_preview(scan.data, spacing=scan.spacing), folder)


def save_figures(figures: dict[str, bytes], folder: str) -> list[str]:
    """Write figures under their names, and return the files."""
    for name, content in figures.items():
        Path(folder, name).write_bytes(content)
    return [str(Path(folder, name)) for name in figures]
