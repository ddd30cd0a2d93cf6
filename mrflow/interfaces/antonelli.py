"""Interfaces to SegMIC2T and its two baselines (Antonelli 2025)."""

from nipype.interfaces.base import File

from mrflow.algorithms.bias.mico import estimate_field_mico
from mrflow.algorithms.bias.segmic2t import estimate_field_segmic2t
from mrflow.algorithms.joint.restore import denoise_segmic2t
from mrflow.algorithms.segment.mico import segment_mico
from mrflow.algorithms.segment.segmic2t import segment_segmic2t
from mrflow.algorithms.segment.tvmico import segment_tvmico
from mrflow.interfaces.stages import DenoiseInterface, FieldInterface, SegmentInterface


class SegMIC2TField(FieldInterface):
    """Correct the bias field by a multiaffine ADMM on the image's cartoon."""

    algorithm = staticmethod(estimate_field_segmic2t)


class MICOField(FieldInterface):
    """Correct the bias field by multiplicative intrinsic component optimisation."""

    algorithm = staticmethod(estimate_field_mico)


class _DenoiseInputSpec(DenoiseInterface.input_spec):  # type: ignore[misc, valid-type]
    mask_file = File(exists=True, mandatory=True, desc="the brain mask")


class SegMIC2TDenoise(DenoiseInterface):
    """Denoise an image by a cartoon-texture split and a multiaffine ADMM."""

    input_spec = _DenoiseInputSpec
    algorithm = staticmethod(denoise_segmic2t)


class SegMIC2TSegment(SegmentInterface):
    """Segment by a cartoon-texture split, a multiaffine ADMM and k-means."""

    algorithm = staticmethod(segment_segmic2t)


class MICOSegment(SegmentInterface):
    """Segment by multiplicative intrinsic component optimisation."""

    algorithm = staticmethod(segment_mico)


class TVMICOSegment(SegmentInterface):
    """Segment by MICO with total variation on the memberships."""

    algorithm = staticmethod(segment_tvmico)
