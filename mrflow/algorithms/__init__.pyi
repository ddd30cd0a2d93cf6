from .bias.adaptive import estimate_field_adaptive
from .bias.hypersurface import estimate_field_hypersurface
from .bias.mico import estimate_field_mico
from .bias.segmic2t import estimate_field_segmic2t
from .bias.surface_coil import estimate_field_surface_coil
from .denoise.cartoon import split_cartoon_texture
from .denoise.huber import denoise_huber, restore_image
from .denoise.nlm import denoise_nlm
from .denoise.tv import denoise_tv
from .joint.restore import denoise_segmic2t
from .joint.result import Segmentation, name_tissues
from .measures import (
    coefficient_of_variation,
    d2,
    d_infinity,
    dice,
    global_consistency_error,
    jaccard,
    mean_squared_error,
    rand_index,
    sensitivity,
    specificity,
    variation_of_information,
)
from .noise.background import estimate_noise_background
from .noise.mrf import estimate_noise_mrf
from .noise.wavelet import estimate_noise_wavelet
from .phantom import Phantom, make_phantom
from .regions.labelling import Regions, label_regions
from .regions.structures import Structures, fit_structures
from .registration.standard import Registration, register_to_template
from .registration.transform import Diffeomorphism
from .segment.anatomical import segment_anatomical
from .segment.convex import segment_convex
from .segment.em_parts import segment_em_parts
from .segment.mico import segment_mico
from .segment.segmic2t import segment_segmic2t
from .segment.topological import segment_topological
from .segment.tvmico import segment_tvmico
from .simulate import add_kspace_noise, add_rician_noise, rescale_field, smooth_field, surface_coil
from .strip.deepbet import strip_deepbet
from .strip.extraction import BrainExtraction, adopt_mask
from .strip.template import strip_auto, strip_none, strip_template

__all__ = [
    "BrainExtraction",
    "Diffeomorphism",
    "Phantom",
    "Regions",
    "Registration",
    "Segmentation",
    "Structures",
    "add_kspace_noise",
    "add_rician_noise",
    "adopt_mask",
    "coefficient_of_variation",
    "d2",
    "d_infinity",
    "denoise_huber",
    "denoise_nlm",
    "denoise_segmic2t",
    "denoise_tv",
    "dice",
    "estimate_field_adaptive",
    "estimate_field_hypersurface",
    "estimate_field_mico",
    "estimate_field_segmic2t",
    "estimate_field_surface_coil",
    "estimate_noise_background",
    "estimate_noise_mrf",
    "estimate_noise_wavelet",
    "fit_structures",
    "global_consistency_error",
    "jaccard",
    "label_regions",
    "make_phantom",
    "mean_squared_error",
    "name_tissues",
    "rand_index",
    "register_to_template",
    "rescale_field",
    "restore_image",
    "segment_anatomical",
    "segment_convex",
    "segment_em_parts",
    "segment_mico",
    "segment_segmic2t",
    "segment_topological",
    "segment_tvmico",
    "sensitivity",
    "smooth_field",
    "specificity",
    "split_cartoon_texture",
    "strip_auto",
    "strip_deepbet",
    "strip_none",
    "strip_template",
    "surface_coil",
    "variation_of_information",
]
