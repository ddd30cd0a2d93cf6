"""Joining what a scan's output spaces and atlases gave to its own results."""

from nipype.interfaces.base import traits

from mrflow.algorithms.quality.catalogue import with_warnings
from mrflow.interfaces.base import InputSpec, Interface, OutputSpec


class _CollectInputSpec(InputSpec):
    fields = traits.Dict(mandatory=True, desc="for each space and atlas, the fields of its outputs")
    files = traits.List(mandatory=True, desc="for each space and atlas, those outputs")
    templates = traits.List(traits.Str, mandatory=True, desc="the names of the templates")
    measures = traits.List(traits.Dict, mandatory=True, desc="of the registration to each template")
    stage_warnings = traits.List(traits.Str, desc="of the steps that made the files")
    record = traits.Dict(mandatory=True, desc="the scan's QC record")


class _CollectOutputSpec(OutputSpec):
    target_files = traits.Dict(desc="for each space and atlas, its outputs by their fields")
    record = traits.Dict(desc="with the warnings, and each registration's measures as measure.template")


class CollectTargets(Interface):
    """Name the files of each space and atlas, and add their measures and warnings to the QC record."""

    input_spec = _CollectInputSpec
    output_spec = _CollectOutputSpec

    def _compute(self, folder: str) -> None:
        inputs = self.inputs
        self._results["target_files"] = {
            target: dict(zip(fields, files, strict=True))
            for (target, fields), files in zip(inputs.fields.items(), inputs.files, strict=True)
        }
        record = with_warnings(dict(inputs.record), inputs.stage_warnings or ())
        for template, measures in zip(inputs.templates, inputs.measures, strict=True):
            record |= {f"{name}.{template}": value for name, value in measures.items()}
        self._results["record"] = record
