"""Antonelli 2025: SegMIC2T's field, restored image and tissues, and the tissues of MICO and TVMICO.

python workflows/antonelli.py IMAGE MASK OUT
"""

from argparse import ArgumentParser
from pathlib import Path

import mrflow  # noqa: F401  (it turns Nipype's telemetry off, so it comes first)

# isort: split
from nipype import DataSink, Node, Workflow

from mrflow.interfaces import (
    ConformMask,
    MICOSegment,
    SegMIC2TDenoise,
    SegMIC2TField,
    SegMIC2TSegment,
    TVMICOSegment,
    WaveletNoise,
)


def init_antonelli_wf(*, image: Path, mask: Path, output: Path) -> Workflow:
    """Build the pipeline for a T1w scan. Each method writes to a folder of its name in `output`."""
    brain = Node(ConformMask(in_file=mask, reference_file=image), name="brain")
    # The paper runs the ADMM once, on a slice. A volume's field needs the restarts of this first node.
    field = Node(SegMIC2TField(in_file=image), name="field")
    noise = Node(WaveletNoise(in_file=image), name="noise")
    restore = Node(SegMIC2TDenoise(), name="restore")
    segmic2t = Node(SegMIC2TSegment(scale=1.0), name="segmic2t")
    mico = Node(MICOSegment(in_file=image), name="mico")
    tvmico = Node(TVMICOSegment(in_file=image), name="tvmico")
    sink = Node(
        DataSink(base_directory=str(output), substitutions=[("denoised.nii", "restored.nii")]), name="sink"
    )

    workflow = Workflow("antonelli_wf", base_dir=str(output / "work"))
    workflow.config["execution"].update(
        crashdump_dir=str(output), crashfile_format="txt", create_report=False
    )
    workflow.connect(
        [
            *(
                (brain, node, [("out_file", "mask_file")])
                for node in (field, noise, restore, segmic2t, mico, tvmico)
            ),
            (field, segmic2t, [("out_file", "in_file")]),
            (field, restore, [("out_file", "in_file"), ("field_file", "field_file")]),
            (noise, restore, [("sigma", "sigma")]),
            (restore, sink, [("out_file", "segmic2t.@restored")]),
            (field, sink, [("field_file", "segmic2t.@field"), ("out_file", "segmic2t.@corrected")]),
            *((node, sink, [("dseg_file", node.name)]) for node in (segmic2t, mico, tvmico)),
        ]
    )
    return workflow


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    for name, meaning in (("image", "a T1w NIfTI scan"), ("mask", "its brain mask"), ("output", "a folder")):
        parser.add_argument(name, type=lambda text: Path(text).absolute(), help=meaning)
    init_antonelli_wf(**vars(parser.parse_args())).run()
