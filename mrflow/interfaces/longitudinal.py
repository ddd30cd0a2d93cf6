"""Interfaces that compare a person's visits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, isdefined, traits

from mrflow.algorithms.longitudinal.align import align_visits
from mrflow.algorithms.longitudinal.change import measure_change
from mrflow.algorithms.longitudinal.visit import Visit
from mrflow.algorithms.numerics.kernel import map_threads
from mrflow.algorithms.strip.extraction import is_empty_outside
from mrflow.errors import InputError
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec
from mrflow.interfaces.figures import save_figures
from mrflow.io.atomic import locked
from mrflow.io.derivatives.change import Person, current_change, describe_change, replace_change
from mrflow.io.images.nifti import load, load_voxels
from mrflow.io.images.visits import load_change, load_reference, save_change, save_reference
from mrflow.reports.change_figures import draw_change
from mrflow.reports.subject import write_subject_report


class _AlignInputSpec(InputSpec):
    in_files = traits.List(
        File(exists=True), minlen=2, mandatory=True, desc="each visit's corrected T1w, the baseline first"
    )
    dseg_files = traits.List(File(exists=True), mandatory=True, desc="their labels: 1 GM, 2 WM, 3 CSF")
    regions_files = traits.List(File(exists=True), desc="their regions, with FreeSurfer's codes")


class _AlignOutputSpec(OutputSpec):
    reference_file = File(exists=True, desc="the aligned visits; none if no later one matches the baseline")
    visits = traits.List(traits.Dict, desc="for each: is_measured, likeness, scale_drift_percent, warnings")


class AlignVisits(Interface):
    """Register a person's visits to their common reference, and say which cannot be compared."""

    input_spec = _AlignInputSpec
    output_spec = _AlignOutputSpec

    def _compute(self, folder: str) -> None:
        images, labels = self.inputs.in_files, self.inputs.dseg_files
        regions = self.inputs.regions_files or [None] * len(images)
        if not len(images) == len(labels) == len(regions):
            raise InputError(f"There are {len(images)} images. Give as many dseg_files and regions_files.")
        visits = map_threads(lambda files: load_visit(*files), zip(images, labels, regions, strict=True))
        reference, comparisons = align_visits(visits)
        if reference:
            self._results["reference_file"] = save_reference(reference, folder)
        self._results["visits"] = [comparison._asdict() for comparison in comparisons]


def load_visit(image_file: str | Path, dseg_file: str | Path, regions_file: str | Path | None) -> Visit:
    """Read a visit from its corrected image, its tissue labels and its regions, if it has them."""
    scan = load(image_file)
    for path in filter(None, (dseg_file, regions_file)):
        scan.check_grid(path, "label image")
    tissues = load_voxels(dseg_file)
    return Visit.of(
        scan.data,
        tissues,
        load_voxels(regions_file) if regions_file else None,
        spacing=scan.spacing,
        is_stripped=is_empty_outside(scan.data, tissues),
    )


class _MeasureInputSpec(InputSpec):
    reference_file = File(exists=True, desc="from AlignVisits; without it there is nothing to measure")
    visits = traits.List(traits.Dict, mandatory=True, desc="from AlignVisits")


class _MeasureOutputSpec(OutputSpec):
    change_file = File(exists=True, desc="the regions' volumes, and the Jacobian determinants")
    visits = traits.List(traits.Dict, desc="with change_<region>_percent for those that were measured")


class MeasureChange(Interface):
    """Measure each region's change from the baseline, by a symmetric non-linear registration."""

    input_spec = _MeasureInputSpec
    output_spec = _MeasureOutputSpec

    def _compute(self, folder: str) -> None:
        visits = [dict(visit) for visit in self.inputs.visits]
        if isdefined(self.inputs.reference_file):
            change = measure_change(load_reference(self.inputs.reference_file))
            for n, visit in enumerate(visit for visit in visits if visit["is_measured"]):
                visit |= {f"change_{name}_percent": value for name, value in change.percent(n).items()}
            self._results["change_file"] = save_change(change, folder)
        self._results["visits"] = visits


class _DrawInputSpec(InputSpec):
    reference_file = File(exists=True, desc="from AlignVisits; without it there is nothing to draw")
    change_file = File(exists=True, desc="from MeasureChange")


class _DrawOutputSpec(OutputSpec):
    figure_files = traits.List(File(exists=True), desc="visit-N.jpg and map-N.jpg; the baseline's N is 1")


class DrawChange(Interface):
    """Draw each aligned visit, and a map of each later one's change."""

    input_spec = _DrawInputSpec
    output_spec = _DrawOutputSpec

    def _compute(self, folder: str) -> None:
        inputs, figures = self.inputs, {}
        if isdefined(inputs.reference_file):
            figures = draw_change(load_reference(inputs.reference_file), load_change(inputs.change_file))
        self._results["figure_files"] = save_figures(figures, folder)


class _WriteInputSpec(InputSpec):
    person = traits.Instance(Person, mandatory=True, nohash=True, desc="the visits, and where results go")
    visits = traits.List(traits.Dict, mandatory=True, desc="from MeasureChange")
    figure_files = traits.List(File(exists=True), desc="from DrawChange")


class WriteChange(Interface):
    """Write a person's record and figures into the output folder, and the subject's report."""

    input_spec = _WriteInputSpec
    output_spec = OutputSpec
    _always_run = True

    def _compute(self, folder: str) -> None:
        person = self.inputs.person
        publish_change(person, describe_change(person, self.inputs.visits), self.inputs.figure_files or ())


def publish_change(person: Person, record: dict[str, Any], figures: Sequence[str] = ()) -> None:
    """Put a person's record and figures in place, and write the report. A record that is current is kept."""
    with locked(person.lock_file):
        if not current_change(person):
            replace_change(person, record, [*map(Path, figures)])
        write_subject_report(person.root, person.subject)
