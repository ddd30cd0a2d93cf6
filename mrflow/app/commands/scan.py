"""``mrflow-scan``: one image file, without a BIDS dataset."""

import hashlib
import os
import re
import unicodedata
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mrflow.app import parser as options
from mrflow.app.run.command import importing, run_command
from mrflow.app.run.plan import Plan, load_settings
from mrflow.errors import SetupError
from mrflow.io.derivatives.job import Job
from mrflow.io.derivatives.ledger import is_of_another_image, read_record
from mrflow.io.derivatives.naming import ScanOutputs, image_stem
from mrflow.io.derivatives.output_folder import check_output
from mrflow.io.inputs.inversion import attach_inversion
from mrflow.io.inputs.prepared import warn_of_preparation, without_derived_entities
from mrflow.stages import SUFFIXES

_BIDS_NAME = re.compile(r"sub-([A-Za-z0-9+]+)((?:_[a-z]+-[A-Za-z0-9+]+)*)(?:_[A-Za-z0-9]+)?")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrflow-scan`` and return its exit status."""
    args = build_parser().parse_args(argv)
    return run_command("mrflow-scan", lambda: _run(args))


def build_parser() -> ArgumentParser:
    """The parser of ``mrflow-scan``."""
    parser = options.Parser(
        prog="mrflow-scan",
        description="Skull-strip, correct, denoise, segment and check one structural scan.",
        epilog=options.EXIT_STATUS,
        allow_abbrev=False,
    )
    parser.add_argument(
        "image", type=options.absolute_path, help="a NIfTI, MGH or Analyze file; it is only read"
    )
    parser.add_argument("output_dir", type=options.absolute_path, help="the folder for results and reports")
    group = parser.add_argument_group("the scan")
    group.add_argument(
        "-m",
        "--modalities",
        dest="contrast",
        choices=SUFFIXES,
        help="its contrast (default: the one that ends its name, or else T1w); MP2RAGE's UNIT1 must be given",
    )
    group.add_argument(
        "--participant-label",
        "--participant_label",
        type=options.label_type("sub-"),
        metavar="LABEL",
        help="the subject in the results' names (default: from the file's name)",
    )
    masks = group.add_mutually_exclusive_group()
    masks.add_argument("--mask", type=options.absolute_path, metavar="FILE", help="a brain mask on its grid")
    options.add_derivatives_option(masks)
    group.add_argument(
        "--lesion-mask",
        type=options.absolute_path,
        metavar="FILE",
        help="a lesion mask on its grid (default: its label-lesion_roi file, if it has one)",
    )
    group.add_argument(
        "--inversion",
        type=options.absolute_path,
        metavar="FILE",
        help="with -m UNIT1, the second inversion (default: its inv-2_MP2RAGE file, if it has one)",
    )
    options.add_output_options(parser)
    options.add_method_options(parser)
    options.add_resource_options(parser)
    options.add_execution_options(parser)
    return parser


def name_scan(image: Path, *, subject: str | None = None, contrast: str | None = None) -> str:
    """The BIDS name of a file's results.

    Examples
    --------
    >>> name_scan(Path("sub-01_run-2_T2w.nii.gz")), name_scan(Path("José 3.nii"))
    ('sub-01_run-2_T2w', 'sub-Jose3_T1w')
    """
    stem = re.sub(r"\.(img|hdr|mgh)$", "", image_stem(image), flags=re.IGNORECASE)
    *words, last = re.split(r"[ _.-]", stem)
    # As in a dataset, a uniform image is treated as one only when that is asked for.
    suffixes = [suffix for suffix in SUFFIXES if suffix != "UNIT1" or contrast == "UNIT1"]
    named = next((known for known in suffixes if known.lower() == last.lower()), None)
    if found := _BIDS_NAME.fullmatch(stem):
        label, entities = found[1], without_derived_entities(found[2])
    else:
        letters = unicodedata.normalize("NFKD", "".join(words) if named and words else stem)
        label, entities = re.sub(r"[^A-Za-z0-9]", "", letters.removeprefix("sub-")) or "scan", ""
    return f"sub-{subject or label}{entities}_{contrast or named or 'T1w'}"


def _run(args: Namespace) -> int:
    plan = _make_plan(args)
    with importing():
        from mrflow.app.run.participant import run_plan

    return run_plan(plan, args)


def _make_plan(args: Namespace) -> Plan:
    links: dict[str, Path] = {}

    def link(path: Path) -> str:
        if path.is_dir() or not os.path.lexists(path):
            advice = "For a BIDS dataset, use mrflow; convert a folder of DICOM files with dcm2niix"
            cause = f"is a folder. {advice}" if path.is_dir() else "does not exist"
            raise SetupError(f"{path} {cause}.")
        # Files from many folders may share an output folder.
        name = f"folder{hashlib.sha256(os.fsencode(path.parent.resolve())).hexdigest()[:8]}"
        links[name] = path.parent.resolve()
        return f"bids:{name}:{path.name}"

    name = name_scan(args.image, subject=args.participant_label, contrast=args.contrast)
    outputs = ScanOutputs(args.output_dir, name)
    if args.inversion and outputs.contrast != "UNIT1":
        raise SetupError("--inversion is for the uniform image of an MP2RAGE scan. Add -m UNIT1.")
    job = Job(args.image, outputs, link(args.image), warnings=warn_of_preparation(args.image.name))
    if outputs.contrast == "UNIT1":
        job = attach_inversion(job)
    for role, path in {"mask": args.mask, "lesion": args.lesion_mask, "inversion": args.inversion}.items():
        if path:
            job = replace(job, **{role: path, f"{role}_uri": link(path)})
    check_output(args.output_dir)
    _check_name_is_free(job)
    settings, notes = load_settings(args)
    if not args.contrast and image_stem(args.image).upper().endswith("UNIT1"):
        notes.append(f"{args.image.name} is taken as a T1w. Add `-m UNIT1` to suppress the noise in its air.")
    return Plan([job], settings, notes, links).with_masks(args).with_targets(args)


def _check_name_is_free(job: Job) -> None:
    if read_record(job.outputs.qc_file).get("input_uri") != job.source_uri and is_of_another_image(job):
        raise SetupError(
            f"{job.outputs.root} already holds {job.outputs.name}, made from another file than {job.source}. "
            "Name this scan with --participant-label, or choose another output folder."
        )
