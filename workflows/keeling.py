"""Keeling 2010: the coil's sensitivity, the image by Huber total variation, and its grey levels.

python workflows/keeling.py IMAGE MASK OUT
"""

from argparse import ArgumentParser
from pathlib import Path

import mrflow  # noqa: F401  (it turns Nipype's telemetry off, so it comes first)

# isort: split
from nipype import DataSink, Node, Workflow

from mrflow.interfaces import ConformMask, HuberDenoise, SurfaceCoilField, TopologicalSegment, WaveletNoise


def init_keeling_wf(*, image: Path, mask: Path, output: Path) -> Workflow:
    """Build the pipeline, which writes the field, the restored image and the tissues to `output`."""
    brain = Node(ConformMask(in_file=mask, reference_file=image), name="brain")
    # With mrflow's defaults: the published settings are for 128 x 128 pixels (docs/papers/keeling.md).
    bias = Node(SurfaceCoilField(in_file=image), name="bias")
    noise = Node(WaveletNoise(in_file=image), name="noise")
    restore = Node(HuberDenoise(), name="restore")
    segment = Node(TopologicalSegment(), name="segment")
    sink = Node(
        DataSink(base_directory=str(output), substitutions=[("denoised.nii", "restored.nii")]), name="sink"
    )

    workflow = Workflow("keeling_wf", base_dir=str(output / "work"))
    workflow.config["execution"].update(
        crashdump_dir=str(output), crashfile_format="txt", create_report=False
    )
    workflow.connect(
        [
            *((brain, node, [("out_file", "mask_file")]) for node in (bias, noise, restore, segment)),
            (bias, restore, [("out_file", "in_file"), ("field_file", "field_file")]),
            (noise, restore, [("sigma", "sigma")]),
            (restore, segment, [("out_file", "in_file")]),
            (bias, sink, [("field_file", "@field")]),
            (restore, sink, [("out_file", "@restored")]),
            (segment, sink, [("dseg_file", "@labels"), ("probseg_files", "@fractions")]),
        ]
    )
    return workflow


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    for name, meaning in (("image", "a T1w NIfTI scan"), ("mask", "its brain mask"), ("output", "a folder")):
        parser.add_argument(name, type=lambda text: Path(text).absolute(), help=meaning)
    init_keeling_wf(**vars(parser.parse_args())).run()
