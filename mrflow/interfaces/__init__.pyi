from .anatomy import AdaptiveField, AnatomicalSegment, NoField
from .antonelli import MICOField, MICOSegment, SegMIC2TDenoise, SegMIC2TField, SegMIC2TSegment, TVMICOSegment
from .azzouz import EMPartsSegment, HypersurfaceField
from .conform import Conform, ConformMask
from .derivatives import ExportImages
from .keeling import HuberDenoise, HuberRestore, SurfaceCoilField, TopologicalSegment
from .longitudinal import AlignVisits, DrawChange, MeasureChange
from .moreno import ConvexSegment
from .mp2rage import SuppressBackground
from .osadebey import BackgroundNoise, MRFNoise, NLMDenoise, NoDenoise, TVDenoise, WaveletNoise
from .parcels import Parcels
from .quality import AssessQuality
from .regions import AtlasRegions, FitStructures
from .registration import Normalize, Register
from .strip import AutoStrip, DeepbetStrip, IntracranialVolume, NoStrip, SuppliedMask, TemplateStrip

__all__ = [
    "AdaptiveField",
    "AlignVisits",
    "AnatomicalSegment",
    "AssessQuality",
    "AtlasRegions",
    "AutoStrip",
    "BackgroundNoise",
    "Conform",
    "ConformMask",
    "ConvexSegment",
    "DeepbetStrip",
    "DrawChange",
    "EMPartsSegment",
    "ExportImages",
    "FitStructures",
    "HuberDenoise",
    "HuberRestore",
    "HypersurfaceField",
    "IntracranialVolume",
    "MICOField",
    "MICOSegment",
    "MRFNoise",
    "MeasureChange",
    "NLMDenoise",
    "NoDenoise",
    "NoField",
    "NoStrip",
    "Normalize",
    "Parcels",
    "Register",
    "SegMIC2TDenoise",
    "SegMIC2TField",
    "SegMIC2TSegment",
    "SuppliedMask",
    "SuppressBackground",
    "SurfaceCoilField",
    "TVDenoise",
    "TVMICOSegment",
    "TemplateStrip",
    "TopologicalSegment",
    "WaveletNoise",
]
