"""The one table of stages, their methods and their outputs.

Options, settings, nodes, file names, sidecars and the methods paragraph all follow from it. It holds only
text, so that ``--help`` imports nothing heavy.
"""
# ruff: noqa: E501

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any, Literal, NamedTuple

SUFFIXES = ("T1w", "T2w", "PDw", "FLAIR", "UNIT1")
"""The BIDS suffixes of the scans that mrflow processes."""
TISSUES = ("GM", "WM", "CSF")
"""The order of tissues everywhere; a tissue's label is its position plus one."""
_SEGMENTED = ("T1w", "T2w", "PDw")

Storage = Literal["intensity", "field", "fraction", "map", "labels", "labels16", "table", "transform"]
"""How an output is stored. A ``fraction`` lies between 0 and 1, a ``map`` has no bounds, ``labels`` go up to
255 and ``labels16`` up to 65,535."""


class Method(NamedTuple):
    """One choice for a stage."""

    interface: str | None
    """The Nipype interface, as ``module:Class`` under ``mrflow.interfaces``. With None the stage is left out."""
    summary: str = ""
    """What it does, worded to fit its stage's sentence."""
    references: tuple[str, ...] = ()
    """The works to cite, as keys of ``reports/references.py``."""
    sentence: str | None = None
    """What the methods paragraph says in place of the stage's sentence."""

    def load(self) -> Any:
        """Import and return the interface class."""
        assert self.interface
        module, name = self.interface.split(":")
        return getattr(import_module(f"mrflow.interfaces.{module}"), name)


class Output(NamedTuple):
    """A file that a stage adds to the output folder."""

    field: str
    """Its name in the workflow, which ends in ``_file``, or in ``_files`` if there is one a tissue."""
    name: str
    """How its file's name ends, without the extension. `mrflow.io.derivatives.naming` fills in the braces."""
    storage: Storage
    description: str
    grid: Literal["scan", "template"] | None = "scan"
    """What an image lies on. Those on the scan's grid are written by `ExportImages`, others by their stage."""
    tissues: tuple[str, ...] = ()

    def kind(self, tissue: str | None) -> str:
        """A short name for one of its files."""
        stem = self.field.rpartition("_")[0]
        return stem if not tissue else tissue if stem == "probseg" else f"{stem}_{tissue}"


class Stage(NamedTuple):
    """One step of the workflow."""

    name: str
    help: str
    sentence: str
    """For the methods paragraph; the braces take the method's summary."""
    default: str
    methods: Mapping[str, Method]
    after: tuple[str, ...] = ()
    """The stages whose results it uses. They and theirs are credited in its outputs' sidecars."""
    contrasts: tuple[str, ...] = (*_SEGMENTED, "FLAIR")
    outputs: tuple[Output, ...] = ()
    per: Literal["scan", "space", "atlas"] = "scan"
    """Whether it runs once, or once for each output space or atlas."""


# fmt: off
_TABLE = (
    Stage(
        "skull_strip",
        help="how to find the brain",
        sentence="The brain was extracted by {}.",
        default="auto",
        methods={
            "auto": Method("strip:AutoStrip", "the template method, unless the scan is already stripped", ("Fonov 2011",)),
            "template": Method("strip:TemplateStrip", "fitting the MNI152 template and then finding the inner skull in the image", ("Fonov 2011",)),
            "deepbet": Method("strip:DeepbetStrip", "the deepbet neural network", ("Fisch 2024",)),
            "none": Method("strip:NoStrip", "taking the image's non-zero voxels as the brain"),
        },
        outputs=(Output("mask_file", "{native}desc-brain_mask", "labels", "The brain with the CSF around it."),),
    ),
    Stage(
        "noise",
        help="how to estimate the noise level",
        sentence="The noise level was estimated from {}.",
        default="wavelet",
        methods={
            "mrf": Method("osadebey:MRFNoise", "the Markov random field clique energy", ("Osadebey 2014",)),
            "wavelet": Method("osadebey:WaveletNoise", "the finest wavelet coefficients in the brain, with a Rician correction", ("Coupe 2010",)),
            "background": Method("osadebey:BackgroundNoise", "the Rayleigh distribution of the air"),
        },
        after=("skull_strip",),
    ),
    Stage(
        "bias",
        help="how to estimate the bias field",
        sentence="Intensity non-uniformity was corrected by {}.",
        default="adaptive",
        methods={
            "adaptive": Method("anatomy:AdaptiveField", "a multiplicative tissue model on a spline basis whose smoothness is chosen by cross-validation", ("Antonelli 2025",)),
            "hypersurface": Method("azzouz:HypersurfaceField", "a Lagrange hyper-surface through the most certain voxels", ("Azzouz 2021",)),
            "surface-coil": Method("keeling:SurfaceCoilField", "estimating a biharmonic coil sensitivity and the image in turn", ("Keeling 2010",)),
            "segmic2t": Method("antonelli:SegMIC2TField", "the SegMIC2T cartoon-texture model with a Legendre field", ("Antonelli 2025",)),
            "mico": Method("antonelli:MICOField", "multiplicative intrinsic component optimisation (MICO)", ("Li 2014",)),
            "none": Method("anatomy:NoField", sentence="Intensity non-uniformity was not corrected."),
        },
        after=("skull_strip", "noise"),
        outputs=(Output("field_file", "desc-biasfield_{suffix}", "field", "The bias field: corrected = input / field."),),
    ),
    Stage(
        "denoise",
        help="how to denoise",
        sentence="The images were denoised by {}.",
        default="tv",
        methods={
            "tv": Method("osadebey:TVDenoise", "total variation, weighted by the local noise level", ("Rudin 1992", "Osadebey 2014")),
            "huber": Method("keeling:HuberDenoise", "Huber total variation, weighted by the local noise level", ("Keeling 2010",)),
            "segmic2t": Method("antonelli:SegMIC2TDenoise", "the SegMIC2T cartoon-texture model, with its scale set by the noise level", ("Buades 2010", "Antonelli 2025")),
            "nlm": Method("osadebey:NLMDenoise", "non-local means in scikit-image, weighted by the noise level", ("Buades 2005", "van der Walt 2014")),
            "none": Method("osadebey:NoDenoise", sentence="The images were not denoised."),
        },
        after=("noise", "bias"),
        outputs=(Output("preproc_file", "desc-preproc_{suffix}", "intensity", "The scan, bias-corrected and denoised."),),
    ),
    Stage(
        "segment",
        help="how to segment the tissues",
        sentence="Grey matter, white matter and cerebrospinal fluid were segmented by {}, and their volumes were summed from the partial-volume fractions.",
        default="anatomical",
        methods={
            "anatomical": Method("anatomy:AnatomicalSegment", "a partial-volume intensity model with the fitted template's tissue maps as priors", ("Fonov 2011",)),
            "convex": Method("moreno:ConvexSegment", "globally convex four-phase active contours", ("Moreno 2014",)),
            "segmic2t": Method("antonelli:SegMIC2TSegment", "the SegMIC2T cartoon-texture model and k-means", ("Antonelli 2025",)),
            "mico": Method("antonelli:MICOSegment", "multiplicative intrinsic component optimisation (MICO)", ("Li 2014",)),
            "tvmico": Method("antonelli:TVMICOSegment", "MICO with total variation on the memberships", ("Wali 2023",)),
            "em-parts": Method("azzouz:EMPartsSegment", "expectation maximisation on random sub-volumes with a majority vote", ("Azzouz 2021",)),
            "topological": Method("keeling:TopologicalSegment", "descent along the topological derivative", ("Keeling 2010",)),
        },
        after=("denoise",),
        contrasts=_SEGMENTED,
        outputs=(
            Output("dseg_file", "{native}dseg", "labels", "Tissue labels: 1 GM, 2 WM, 3 CSF."),
            Output("probseg_files", "{native}label-{tissue}_probseg", "fraction", "The fraction of each voxel that is {tissue}.", tissues=TISSUES),
        ),
    ),
)
# fmt: on

STAGES = {stage.name: stage for stage in _TABLE}
"""The stages by name, each after those that it follows."""


def contrast_of(suffix: str) -> Any:
    """The contrast that scans with this BIDS suffix are processed as."""
    return "T1w" if suffix == "UNIT1" else suffix


def stages_for(suffix: str, per: str = "scan") -> Iterator[Stage]:
    """The stages that apply to a scan with this BIDS suffix."""
    return (stage for stage in STAGES.values() if stage.per == per and contrast_of(suffix) in stage.contrasts)


def stages_run(settings: Mapping[str, Mapping[str, Any]]) -> Iterator[Stage]:
    """The stages of these settings, but for those whose method leaves them out."""
    for name, chosen in settings.items():
        if STAGES[name].methods[chosen["method"]].interface:
            yield STAGES[name]


def lineage(name: str) -> list[str]:
    """A stage and all that it follows, in the table's order.

    Examples
    --------
    >>> lineage("bias")
    ['skull_strip', 'noise', 'bias']
    """
    found = {name, *(earlier for before in STAGES[name].after for earlier in lineage(before))}
    return [stage for stage in STAGES if stage in found]
