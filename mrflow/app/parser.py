"""The options of mrflow's commands. Nothing heavy is imported, so that ``--help`` answers at once."""

import math
import re
import sys
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import Any

from mrflow import __version__
from mrflow.io.images.formats import is_image_path
from mrflow.stages import STAGES, SUFFIXES

EXIT_STATUS = "Exit status: 0 if every scan is pass or warn, 1 if some scan failed, 2 if nothing could start."
_GB_PER_UNIT = {"K": 2.0**-20, "M": 2.0**-10, "G": 1.0, "T": 2.0**10}
# MRIQC's --mem counts in GB and fMRIPrep's in MB. No run is given this many GB, or fewer MB.
_LEAST_MB = 1000
# Options of MRIQC and sMRIPrep for work that mrflow does not do. One that asks for a result, such as
# --cifti-output, or for less work, such as --reports-only, is not here: ignoring it would mislead.
_IGNORED_FLAGS = (
    *("--verbose-reports", "--no-datalad-get", "--bids-database-wipe", "--resource-monitor", "--profile"),
    *("--float32", "-f", "--ants-float", "--low-mem", "--sloppy", "--testing", "--skull-strip-fixed-seed"),
    *("--fs-no-reconall", "--fs-no-resume", "--no-submm-recon", "--no-msm", "--upload-strict"),
    *("--fft-spikes-detector", "--deoblique", "--despike"),
)
_IGNORED_WITH_VALUE = (
    *("--fs-license-file", "--fs-subjects-dir", "--bids-database-dir", "--skull-strip-template"),
    *("--ants-settings", "--dsname", "--email", "--webapi-url", "--webapi-port"),
    *("--fd_thres", "--min-bold-length", "--min-dwi-length"),
)


class Parser(ArgumentParser):
    """A parser whose ``--derivatives`` takes several folders, and yet may come before the dataset."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse as usual, and take the words that are left over after ``-d FOLDER`` as more folders."""
        words = list(sys.argv[1:] if args is None else args)
        parsed, left = super().parse_known_args(words, namespace)
        place = -1
        for start in (n + 2 for n, word in enumerate(words) if word in ("-d", "--derivatives")):
            place += 1
            for word in takewhile(lambda word: word in left and word[:1] not in "-", words[start:]):
                # In the place where it was given, since a later folder wins.
                place += 1
                parsed.derivatives.insert(place, named_folder(word))
                left.remove(word)
        if getattr(parsed, "analysis_level", "") == "participant" and parsed.ratings:
            self.error("--ratings belongs to the group level")
        return parsed, left


def build_parser() -> ArgumentParser:
    """The parser of ``mrflow``."""
    parser = Parser(
        prog="mrflow",
        description="Skull-strip, correct, denoise, segment and check a BIDS dataset's structural scans.",
        epilog=EXIT_STATUS,
        allow_abbrev=False,
    )
    add_folders(parser)
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant processes scans; group gathers their QC measures into a table and a report",
    )
    add_selection_options(parser)
    add_study_options(add_output_options(parser))
    add_method_options(parser)
    add_resource_options(parser)
    add_execution_options(parser)
    return parser


def add_folders(parser: ArgumentParser) -> None:
    """Add the dataset and the output folder."""
    parser.add_argument("bids_dir", type=absolute_path, help="the BIDS dataset; it is only read")
    parser.add_argument("output_dir", type=absolute_path, help="the folder for results and reports")


def add_selection_options(parser: ArgumentParser) -> None:
    """Add the options that choose scans and masks."""
    group = parser.add_argument_group("what to process")
    group.add_argument(
        "--participant-label",
        "--participant_label",
        "--participant-labels",
        "--participant_labels",
        nargs="+",
        action="extend",
        type=label_type("sub-"),
        metavar="LABEL",
        help="only these subjects; the sub- prefix is optional",
    )
    group.add_argument(
        "--session-label",
        "--session-id",
        nargs="+",
        action="extend",
        type=label_type("ses-"),
        metavar="LABEL",
        help="only these sessions; the ses- prefix is optional",
    )
    group.add_argument(
        "--bids-filter-file",
        type=absolute_path,
        metavar="FILE",
        help='a JSON file of entities to select, such as {"t1w": {"acquisition": "mprage"}}',
    )
    group.add_argument(
        "-m",
        "--modalities",
        nargs="+",
        choices=SUFFIXES,
        default=["T1w"],
        help="the contrasts to process (default: T1w); UNIT1 is MP2RAGE's; FLAIR is not segmented",
    )
    add_derivatives_option(group)
    group.add_argument(
        "--skip-bids-validation",
        "--skip_bids_validation",
        action="store_true",
        help="accept a dataset without dataset_description.json, and scans whose names are not valid BIDS",
    )


def add_derivatives_option(group: Any) -> None:
    """Add ``--derivatives`` to a group of options."""
    group.add_argument(
        "-d",
        "--derivatives",
        action="append",
        default=[],
        type=named_folder,
        metavar="[NAME=]DIR",
        help="take desc-brain_mask and label-lesion_roi files from this derivative dataset; of several, "
        "the last that has a scan's mask is used",
    )


def add_output_options(parser: ArgumentParser) -> Any:
    """Add the options that ask for more results of a scan, and return their group."""
    group = parser.add_argument_group("further results")
    group.add_argument(
        "--output-spaces",
        nargs="+",
        action="extend",
        default=[],
        metavar="SPACE[:res-N]",
        help="also write the results in these standard spaces; MNI152NLin2009aSym is built in, and any "
        "other is read from the folder TEMPLATEFLOW_HOME",
    )
    group.add_argument(
        "--atlases",
        nargs="+",
        action="extend",
        default=[],
        type=_atlas,
        metavar="ATLAS",
        help="measure the parcels of these atlases: a TemplateFlow name, such as CerebrA, or a label image "
        "with tpl- or space- in its name",
    )
    return group


def add_study_options(group: Any) -> None:
    """Add the options for results that take several scans to a group of options."""
    group.add_argument(
        "--longitudinal", action="store_true", help="also measure each person's change between sessions"
    )
    group.add_argument(
        "--ratings",
        type=absolute_path,
        metavar="FILE",
        help="at the group level, join the ratings saved from the group report to the group table",
    )


def add_method_options(parser: ArgumentParser) -> None:
    """Add one option a stage, and ``--config``. A stage that is not given is None."""
    group = parser.add_argument_group("methods")
    for stage in (stage for stage in STAGES.values() if len(stage.methods) > 1):
        group.add_argument(
            f"--{stage.name.replace('_', '-')}",
            choices=tuple(stage.methods),
            help=f"{stage.help} (default: {stage.default})",
        )
    group.add_argument(
        "--config",
        type=absolute_path,
        metavar="FILE",
        help="a TOML file of methods and their parameters; the options above win over it",
    )


def add_resource_options(parser: ArgumentParser, *, mem: bool = True) -> None:
    """Add the limits on CPUs and memory; ``--mem`` only with `mem`."""
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--nprocs",
        "--nthreads",
        "--n_procs",
        "--n_cpus",
        "--ncpus",
        "-n-cpus",
        type=count,
        metavar="N",
        help="CPUs for the whole run (default: those that affinity and cgroup limits allow)",
    )
    group.add_argument(
        "--omp-nthreads",
        "--ants-nthreads",
        type=count,
        metavar="N",
        help="the most threads for one scan (default: OMP_NUM_THREADS, or else 8)",
    )
    group.add_argument(
        "--mem-gb",
        "--mem_gb",
        type=memory_type("G"),
        metavar="GB",
        help="memory for the whole run, which limits how many scans run at once (default: what is available)",
    )
    group.add_argument(
        "--mem-mb", "--mem_mb", dest="mem_gb", type=memory_type("M"), metavar="MB", help="the same, in MB"
    )
    if mem:
        group.add_argument(
            "--mem", dest="mem_gb", type=_gb_or_mb, metavar="SIZE", help="the same, such as 8G or 8000M"
        )


def add_execution_options(parser: ArgumentParser) -> None:
    """Add the options on how a run goes; none changes a result."""
    group = parser.add_argument_group("execution")
    group.add_argument(
        "-w",
        "--work-dir",
        type=absolute_path,
        metavar="DIR",
        help="keep intermediate files here (default: a temporary folder, removed afterwards)",
    )
    group.add_argument(
        "--use-plugin",
        type=absolute_path,
        metavar="FILE",
        help="a YAML file that names a Nipype execution plugin and its plugin_args",
    )
    group.add_argument("--write-graph", action="store_true", help="write the workflow's graph under logs/")
    group.add_argument("--stop-on-first-crash", action="store_true", help="stop as soon as a scan fails")
    group.add_argument(
        "--notrack", "--no-sub", action="store_true", help="has no effect: nothing is ever sent"
    )
    for names, values in ((_IGNORED_FLAGS, 0), (_IGNORED_WITH_VALUE, 1)):
        group.add_argument(*names, action=_Ignored, nargs=values, default=SUPPRESS, help=SUPPRESS)
    group.add_argument(
        "-v", "--verbose", action="count", default=0, help="show each step; twice for Nipype's debugging log"
    )
    group.add_argument("--version", action="version", version=f"mrflow {__version__}")


class _Ignored(Action):
    def __call__(self, parser: ArgumentParser, _: Any, __: Any, option_string: str | None = None) -> None:
        print(f"{option_string} has no effect in {parser.prog}.", file=sys.stderr)


def absolute_path(text: str) -> Path:
    """A path that stays right when Nipype changes the current folder. Links are not followed."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text).expanduser().absolute()


def named_folder(text: str) -> tuple[str, Path]:
    """A derivative dataset's name in BIDS URIs, and its folder."""
    found = re.fullmatch(r"([\w-]+)=(.*)", text, re.ASCII | re.DOTALL)
    if found and not Path(text).exists():
        return found[1], absolute_path(found[2])
    return "masks", absolute_path(text)


def _atlas(text: str) -> str:
    return str(absolute_path(text)) if is_image_path(text) or not text else text


def count(text: str) -> int:
    """A whole number of 1 or more."""
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def label_type(prefix: str) -> Callable[[str], str]:
    """A type for BIDS labels, with or without their prefix."""

    def label(text: str) -> str:
        bare = text.strip().rstrip("/").removeprefix(prefix)
        if not re.fullmatch(r"[A-Za-z0-9+]+", bare):
            raise ArgumentTypeError(f"{text!r} is not a BIDS label: use letters, digits and +")
        return bare

    return label


def memory_type(default_unit: str) -> Callable[[str], float]:
    """A type for amounts of memory, which gives GB."""

    def gigabytes(text: str) -> float:
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])I?B?)?", text.strip().upper())
        if not found or not 0 < float(found[1]) < math.inf:
            raise ArgumentTypeError(f"{text!r} is not an amount of memory, such as 8, 8G or 8000M")
        return float(found[1]) * _GB_PER_UNIT[found[2] or default_unit]

    return gigabytes


def _gb_or_mb(text: str) -> float:
    return memory_type("M" if text.isdecimal() and int(text) >= _LEAST_MB else "G")(text)
