"""The one table of quality measures. It holds only text, so that the group level imports nothing heavy."""
# ruff: noqa: E501

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

Measures = dict[str, Any]


class Measure(NamedTuple):
    """How a measure is shown and described."""

    title: str
    description: str
    units: str = ""
    better: Literal["lower", "higher", ""] = ""
    is_share: bool = False
    """Whether reports show it in percent. Files hold the plain ratio."""
    negligible: float = 0.0
    """A difference from the rest of a group that is too small to make a scan an outlier."""

    @property
    def label(self) -> str:
        """The title with the units."""
        return f"{self.title} ({self.units.replace('^2', '²')})" if self.units else self.title


# The structures that are measured in each hemisphere, with their titles.
_PAIRED_STRUCTURES = {
    "cerebral_cortex": "cerebral cortex",
    "cerebral_wm": "cerebral white matter",
    "cerebellum": "cerebellum",
    "lateral_ventricle": "lateral ventricle",
    **{name: name for name in ("thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala", "accumbens")},
}  # fmt: skip

# fmt: off
_BY_SECTION = {
    "Volumes": {
        "volume_gm_ml": Measure("Grey matter", "The sum of the grey matter fractions.", "mL"),
        "volume_wm_ml": Measure("White matter", "The sum of the white matter fractions.", "mL"),
        "volume_csf_ml": Measure("CSF", "The sum of the CSF fractions: all in the mask that is not grey or white matter.", "mL"),
        "volume_brain_ml": Measure("Brain mask", "The volume of the mask: the brain with the CSF around it.", "mL"),
    },
    "Regional volumes": {
        "volume_intracranial_ml": Measure("Intracranial volume", "The volume inside the skull, for correcting other volumes for head size.", "mL"),
        "volume_lesion_ml": Measure("Lesions", "The volume of the lesions in the white matter.", "mL"),
        "volume_ventricles_ml": Measure("Ventricles", "The volume of the ventricles.", "mL"),
        "volume_brainstem_ml": Measure("Brainstem", "The volume of the brainstem.", "mL"),
        **{
            f"volume_{name}_{side}_ml": Measure(f"{side.capitalize()} {title}", f"The volume of the {side} {title}.", "mL")
            for name, title in _PAIRED_STRUCTURES.items()
            for side in ("left", "right")
        },
    },
    "Noise": {
        "noise_sigma": Measure("Noise level", "The standard deviation of the noise, in the input's units.", negligible=math.inf),
        "noise_ratio": Measure("Noise ratio", "The ratio of the noise level to the brain's median intensity.", better="lower", is_share=True, negligible=0.005),
        "background_sd": Measure("Background SD", "The ratio of the standard deviation of the air around the head to the median of white matter. Noise and the ghosts of motion raise it.", better="lower", is_share=True, negligible=0.003),
        "air_roughness": Measure("Air roughness", "The ratio of the mean step between neighbouring voxels in the air to that in white matter.", better="lower", negligible=0.3),
        "snr_gm": Measure("SNR, GM", "The ratio of grey matter's median to its standard deviation, both weighted by the tissue's fraction.", better="higher"),
        "snr_wm": Measure("SNR, WM", "The ratio of white matter's median to its standard deviation, both weighted by the tissue's fraction.", better="higher"),
        "snr_csf": Measure("SNR, CSF", "The ratio of CSF's median to its standard deviation, both weighted by the tissue's fraction.", better="higher"),
        "fber": Measure("FBER", "The ratio of the median energy in the head to that in the air.", better="higher"),
        "structure_removed": Measure("Structure removed", "The share of the anatomy's local contrast that denoising took away.", better="lower", is_share=True, negligible=0.05),
    },
    "Contrast": {
        "cjv": Measure("CJV", "Coefficient of joint variation: the ratio of the spread of grey and white matter to their difference.", better="lower"),
        "cnr": Measure("CNR", "The ratio of the difference between grey and white matter to the spread of both and of the air.", better="higher"),
        "tissue_contrast": Measure("WM-GM contrast", "The ratio of the difference between white and grey matter to their mean, where the template expects them.", is_share=True),
        "tissue_separation": Measure("WM-GM separation", "The ratio of the difference between white and grey matter to their spread after denoising.", better="higher"),
        "uncertain_share": Measure("Uncertain voxels", "The share of the mask where no tissue's fraction reaches two thirds.", better="lower", is_share=True),
        "wm2max": Measure("WM to max", "The ratio of white matter's median to the image's 99.95th percentile."),
    },
    "Artefacts": {
        "ringing": Measure("Ringing", "The ripple in deep white matter beyond what noise explains, as a share of its contrast with grey matter.", better="lower", is_share=True, negligible=0.015),
        "ghosting": Measure("Ghosting", "How much brighter the air is in line with the head than elsewhere, as a share of the brain's intensity.", better="lower", is_share=True, negligible=0.02),
        "saturated_share": Measure("Saturated", "The share of the mask at the image's highest value.", better="lower", is_share=True, negligible=0.01),
        "cut_off_share": Measure("Cut off", "The share of the brain at the image's lowest value.", better="lower", is_share=True, negligible=0.005),
        "efc": Measure("EFC", "Entropy focus criterion; ghosts and blurring raise it.", better="lower"),
        "inu_range": Measure("Field range", "The difference between the 95th and 5th percentiles of the bias field in the mask.", better="lower"),
        "inu_residual": Measure("Residual field", "How far the level of deep white matter drifts across the corrected brain, as a share of its contrast with grey matter.", better="lower", is_share=True, negligible=0.1),
        "edge_contact_cm2": Measure("Edge contact", "The largest area of brain tissue on one face of the field of view.", "cm^2", "lower", negligible=2),
        "defaced_contact_cm2": Measure("Defacing contact", "The area where brain tissue meets zero fill, as defacing leaves it.", "cm^2", "lower", negligible=2),
    },
    "Geometry": {
        "template_similarity": Measure("Template fit", "The mean local correlation of the fitted template with the scan.", better="higher", negligible=0.08),
        "template_coverage": Measure("Coverage", "The share of the fitted template's brain that is in the field of view.", better="higher", is_share=True, negligible=0.01),
        "mask_missed": Measure("Mask: missed", "The share of the affinely fitted template's brain that is grey or white matter outside the mask.", better="lower", is_share=True, negligible=0.01),
        "mask_cut": Measure("Mask: cuts tissue", "The share of the mask's surface where grey or white matter goes on outside it.", better="lower", is_share=True, negligible=0.05),
        "mask_excess": Measure("Mask: excess", "The share of the mask that is more than 8 mm outside the fitted template's brain.", better="lower", is_share=True, negligible=0.01),
        "brain_extent_mm": Measure("Least extent", "The shortest side of the box around the mask.", "mm"),
        "spacing_max_mm": Measure("Voxel size", "The largest of the three voxel sizes.", "mm", "lower", negligible=0.25),
    },
}
# fmt: on

MEASURES = {name: measure for section in _BY_SECTION.values() for name, measure in section.items()}
SECTIONS = {title: tuple(section) for title, section in _BY_SECTION.items()}
VOLUMES = SECTIONS["Volumes"]
REGIONAL_VOLUMES = SECTIONS["Regional volumes"]
"""Other stages measure these; `measure_quality` leaves them None."""


def failed(causes: Sequence[str]) -> Measures:
    """The QC record of a scan that could not be measured.

    Parameters
    ----------
    causes
        Why not, as sentences.

    Returns
    -------
    dict
        The status ``fail``, the causes as ``warnings``, and None for each measure.

    Examples
    --------
    >>> record = failed(["The file is empty."])
    >>> record["status"], record["volume_gm_ml"]
    ('fail', None)
    """
    return {"status": "fail", "warnings": list(causes)} | dict.fromkeys(MEASURES)


def with_warnings(record: Measures, sentences: Sequence[str]) -> Measures:
    """A QC record with more reasons to look at the scan; with any, it cannot be ``pass``.

    Parameters
    ----------
    record
        From `judge` or `failed`. It is not changed.
    sentences
        The reasons. One that the record has already is not repeated.

    Returns
    -------
    dict
        The new record.

    Examples
    --------
    >>> with_warnings({"status": "pass", "warnings": []}, ["The sidecar is not JSON."])["status"]
    'warn'
    """
    reasons = list(dict.fromkeys([*record["warnings"], *sentences]))
    status = "warn" if reasons and record["status"] == "pass" else record["status"]
    return record | {"status": status, "warnings": reasons}
