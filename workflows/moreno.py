"""Moreno 2014: convex four-phase segmentation with the published weights, and no correction before it.

python workflows/moreno.py IMAGE MASK OUT
"""

from argparse import ArgumentParser
from pathlib import Path

import mrflow  # noqa: F401  (it turns Nipype's telemetry off, so it comes first)

# isort: split
from nipype import DataSink, Function, Node, Workflow

from mrflow.interfaces import ConformMask, ConvexSegment


def paint_phases(in_file: str, dseg_file: str) -> str:
    """Write the image that the model fits: each tissue at its mean intensity (equations 23 and 24)."""
    # Nipype runs a function from its source, without this module's imports.
    from pathlib import Path

    import numpy as np
    from scipy import ndimage

    from mrflow.io.images.nifti import load

    scan, labels = load(in_file), load(dseg_file).data.astype(np.uint8)
    means = np.array([0, *ndimage.mean(scan.data, labels, [1, 2, 3])], np.float32)
    return scan.save_like(means[labels], str(Path.cwd()), "restored")


def init_moreno_wf(*, image: Path, mask: Path, output: Path) -> Workflow:
    """Build the pipeline for a T1w scan, which writes the tissues and the restored image to `output`."""
    brain = Node(ConformMask(in_file=mask, reference_file=image), name="brain")
    published = {"weight": 1.0, "theta": 1e-3, "iterations": 100, "dual_steps": 5}
    segment = Node(ConvexSegment(in_file=image, **published), name="segment")
    # The published weights hardly move a voxel from the solver's start, so mrflow's are run beside them.
    default = Node(ConvexSegment(in_file=image), name="default")
    restore = Node(Function(function=paint_phases), name="restore")
    restore.inputs.in_file = str(image)
    sink = Node(DataSink(base_directory=str(output)), name="sink")

    workflow = Workflow("moreno_wf", base_dir=str(output / "work"))
    workflow.config["execution"].update(
        crashdump_dir=str(output), crashfile_format="txt", create_report=False
    )
    workflow.connect(
        [
            (brain, segment, [("out_file", "mask_file")]),
            (brain, default, [("out_file", "mask_file")]),
            (default, sink, [("dseg_file", "default")]),
            (segment, restore, [("dseg_file", "dseg_file")]),
            (restore, sink, [("out", "@restored")]),
            (segment, sink, [("dseg_file", "@labels"), ("probseg_files", "@fractions")]),
        ]
    )
    return workflow


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    for name, meaning in (("image", "a T1w NIfTI scan"), ("mask", "its brain mask"), ("output", "a folder")):
        parser.add_argument(name, type=lambda text: Path(text).absolute(), help=meaning)
    init_moreno_wf(**vars(parser.parse_args())).run()
