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
    """What an image lies on. `ExportImages` writes those of the stages that run once a scan; the others write their own."""
    tissues: tuple[str, ...] = ()
    contrasts: tuple[str, ...] | None = None
    """Those that have it, if not all of its stage's."""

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
        "structures",
        help="how to find the deep structures",
        sentence="The deep structures were found by {}.",
        default="model",
        methods={"model": Method("regions:FitStructures", "fitting a probabilistic atlas, refined in T1-weighted images by a U-Net that was trained on images simulated from the atlas's label maps", ("Rushmore 2022", "Billot 2023"))},
        after=("denoise",),
        contrasts=_SEGMENTED,
    ),
    Stage(
        "segment",
        help="how to segment the tissues",
        sentence="Grey matter, white matter and cerebrospinal fluid were segmented by {}, and their volumes were summed from the partial-volume fractions.",
        default="anatomical",
        methods={
            "anatomical": Method("anatomy:AnatomicalSegment", "a partial-volume intensity model, guided by a probabilistic model of the anatomy, in which dark white-matter lesions count as white matter", ("Fonov 2011", "Billot 2023")),
            "convex": Method("moreno:ConvexSegment", "globally convex four-phase active contours", ("Moreno 2014",)),
            "segmic2t": Method("antonelli:SegMIC2TSegment", "the SegMIC2T cartoon-texture model and k-means", ("Antonelli 2025",)),
            "mico": Method("antonelli:MICOSegment", "multiplicative intrinsic component optimisation (MICO)", ("Li 2014",)),
            "tvmico": Method("antonelli:TVMICOSegment", "MICO with total variation on the memberships", ("Wali 2023",)),
            "em-parts": Method("azzouz:EMPartsSegment", "expectation maximisation on random sub-volumes with a majority vote", ("Azzouz 2021",)),
            "topological": Method("keeling:TopologicalSegment", "descent along the topological derivative", ("Keeling 2010",)),
        },
        after=("denoise", "structures"),
        contrasts=_SEGMENTED,
        outputs=(
            Output("dseg_file", "{native}dseg", "labels", "Tissue labels: 1 GM, 2 WM, 3 CSF."),
            Output("probseg_files", "{native}label-{tissue}_probseg", "fraction", "The fraction of each voxel that is {tissue}.", tissues=TISSUES),
        ),
    ),
    Stage(
        "regions",
        help="how to label and measure the brain's regions",
        sentence="Regional volumes were measured by {}, and the intracranial volume from the inner skull.",
        default="atlas",
        methods={
            "atlas": Method("regions:AtlasRegions", "sharing each voxel's tissue fractions among the structures of the fitted atlas"),
            "none": Method(None, sentence=""),
        },
        after=("segment",),
        contrasts=("T1w",),
        outputs=(
            Output("regions_file", "{native}desc-regions_dseg", "labels", "The brain's regions, with FreeSurfer's codes."),
            Output("region_names_file", "{native}desc-regions_dseg", "table", "The names and colours of the regions.", grid=None),
        ),
    ),
    Stage(
        "registration",
        help="how to register to a template",
        sentence="The images were registered to each template by {}.",
        default="diffeomorphic",
        methods={"diffeomorphic": Method("registration:Register", "an affine fit and then a greedy diffeomorphic registration by local correlation", ("Avants 2008", "Vercauteren 2009"))},
        after=("segment",),
        per="space",
        outputs=(
            Output("forward_file", "from-{suffix}_to-{name}_mode-image_xfm", "transform", "The ITK transform that resamples the scan into the template.", grid=None),
            Output("inverse_file", "from-{name}_to-{suffix}_mode-image_xfm", "transform", "The ITK transform that resamples the template into the scan.", grid=None),
        ),
    ),
    Stage(
        "resampling",
        help="how to resample into a template",
        sentence="They were resampled into standard space {}.",
        default="once",
        methods={"once": Method("registration:Normalize", "in one step from their own grid")},
        after=("registration",),
        per="space",
        outputs=(
            Output("preproc_file", "{target}_desc-preproc_{suffix}", "intensity", "The scan, bias-corrected, denoised and normalised.", grid="template"),
            Output("mask_file", "{target}_desc-brain{other}_mask", "labels", "The brain with the CSF around it.", grid="template"),
            Output("dseg_file", "{target}_{desc}dseg", "labels", "Tissue labels: 1 GM, 2 WM, 3 CSF.", grid="template", contrasts=_SEGMENTED),
            Output("probseg_files", "{target}_label-{tissue}_{desc}probseg", "fraction", "The fraction of each voxel that is {tissue}.", grid="template", tissues=TISSUES, contrasts=_SEGMENTED),
            Output("modulated_files", "{target}_label-{tissue}_desc-modulated{other}_probseg", "map", "The fraction of {tissue} times the Jacobian determinant, so that the map sums to the native volume.", grid="template", tissues=TISSUES[:2], contrasts=_SEGMENTED),
        ),
    ),
    Stage(
        "parcels",
        help="how to fit an atlas to the scan",
        sentence="Each atlas was brought to the scan by {}.",
        default="nearest",
        methods={"nearest": Method("parcels:Parcels", "registering the scan to its template and giving each grey-matter voxel the nearest parcel")},
        after=("registration", "regions"),
        contrasts=_SEGMENTED,
        per="atlas",
        outputs=(
            Output("parcels_file", "{native}{target}_desc-regions_dseg", "labels16", "The atlas's parcels in the scan's grey matter."),
            Output("names_file", "{native}{target}_desc-regions_dseg", "table", "The names of the parcels.", grid=None),
            Output("morph_file", "{native}{target}_morph", "table", "The grey-matter volume of each parcel, in mL.", grid=None),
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


def outputs_for(stage: Stage, suffix: str) -> list[Output]:
    """What a stage writes for a scan with this BIDS suffix."""
    return [
        output for output in stage.outputs if contrast_of(suffix) in (output.contrasts or stage.contrasts)
    ]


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
