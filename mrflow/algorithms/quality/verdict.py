"""From the measures to ``pass``, ``warn`` or ``fail``, with the reasons as sentences."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from mrflow.algorithms.quality.catalogue import REGIONAL_VOLUMES, VOLUMES, Measures, with_warnings
from mrflow.algorithms.types import Contrast


class Rule(NamedTuple):
    """A limit on one measure. `reason` is a format string that is given the value, `side` and `part`."""

    status: Literal["warn", "fail"]
    measure: str
    side: Literal["below", "above"]
    limit: float
    reason: str
    contrasts: tuple[Contrast, ...] = ("T1w", "T2w", "PDw", "FLAIR")
    magnitude_only: bool = False
    """MP2RAGE's uniform image is judged as a T1w, but is a bounded ratio, with CSF at its lower end."""

    def applies_to(self, contrast: str) -> bool:
        """Whether the limit holds for a scan with this BIDS suffix."""
        if contrast == "UNIT1":
            return "T1w" in self.contrasts and not self.magnitude_only
        return contrast in self.contrasts

    def broken_by(self, measures: Measures, contrast: str) -> bool:
        """Whether the measure is past the limit. One that could not be taken never is."""
        value = measures.get(self.measure)
        if value is None or not self.applies_to(contrast):
            return False
        return bool(value < self.limit if self.side == "below" else value > self.limit)


# A stage that finds one of these faults first says so in the same words, and the verdict then does not.
SATURATED = (
    "The image is saturated: {:.0%} of the {part} is clipped at its highest value, which shifts the tissues' "
    "volumes. Convert it again without clipping, or scan with a lower gain."
)
CUT_OFF = (
    "The image is cut off from below: {:.0%} of the {part} is at its lowest value, which shifts the tissues' "
    "volumes. A threshold does this, as do a steep curve and the negative values of a signed image. Prefer "
    "the magnitude image as it left the scanner."
)
IN_TEMPLATE_SPACE = (
    "The image seems to be in a template's space: {}. If it was scaled or warped to get there, the volumes "
    "are not the person's. Give the scan as it left the scanner."
)
_SEE_SIZE = "Check the mask, and the voxel size in the header."
_SEE_SUFFIX = "The suffix may name the wrong contrast, or the brain may not yet be myelinated."
_RIPPLES = (
    "White matter ripples by {:.0%} of its contrast with grey matter. "
    "The usual cause is head motion; uneven slices and widespread lesions are others."
)
_SEE_MASK = "Look at the mask's outline."
_SEGMENTED: tuple[Contrast, ...] = ("T1w", "T2w", "PDw")

# docs/qc.md gives the ground for each limit.
# fmt: off
RULES = (
    Rule("fail", "template_coverage", "below", 0.6,
         "Only {:.0%} of the brain is in the field of view, too little to measure."),
    Rule("fail", "brain_extent_mm", "below", 60,
         "The mask is only {:.0f} mm across, too little for a whole brain. " + _SEE_SIZE),
    Rule("fail", "volume_brain_ml", "below", 250,
         "The mask holds {:.0f} mL, less than a newborn's brain. " + _SEE_SIZE),
    Rule("fail", "volume_brain_ml", "above", 3500,
         "The mask holds {:.0f} mL, far more than a human skull. " + _SEE_SIZE),
    Rule("warn", "saturated_share", "above", 0.03, SATURATED, ("T1w",)),
    Rule("warn", "saturated_share", "above", 0.05, SATURATED, ("T2w", "PDw", "FLAIR")),
    Rule("warn", "cut_off_share", "above", 0.007, CUT_OFF, _SEGMENTED, magnitude_only=True),
    Rule("warn", "tissue_contrast", "above", 0.65,
         "White and grey matter differ by {:.0%} of their mean, more than in a magnitude image. Unless this "
         "is an MP2RAGE, its intensities were remapped by a curve or cut off from below, which shifts the "
         "volumes.", ("T1w",), magnitude_only=True),
    Rule("warn", "air_roughness", "above", 1.1,
         "The air is {:.1f} times as noisy as white matter, unlike in a magnitude image. The intensities may "
         "have been remapped by a curve, which shifts the volumes.", _SEGMENTED, magnitude_only=True),
    Rule("warn", "tissue_contrast", "below", -0.03,
         "White matter is darker than grey (contrast {:+.0%}), unlike in a T1w. " + _SEE_SUFFIX, ("T1w",)),
    Rule("warn", "tissue_contrast", "above", 0.08,
         "White matter is brighter than grey (contrast {:+.0%}), as in a T1w. " + _SEE_SUFFIX,
         ("T2w", "PDw", "FLAIR")),
    Rule("warn", "tissue_separation", "below", 1.0,
         "Grey and white matter cannot be told apart: they differ by only {:.2f} times their spread. "
         "Do not trust their volumes.", _SEGMENTED),
    Rule("warn", "template_similarity", "below", 0.5,
         "The anatomy matches the template poorly (similarity {:.2f}). "
         "Look at the mask and the tissue outlines.", ("T1w", "T2w")),
    Rule("warn", "template_coverage", "below", 0.97,
         "Only about {:.0%} of the brain is in the field of view."),
    Rule("warn", "edge_contact_cm2", "above", 10,
         "The field of view cuts off the {side} of the brain over {:.0f} cm², so the volumes are too small."),
    Rule("warn", "defaced_contact_cm2", "above", 3,
         "The brain meets a blanked region over {:.0f} cm². "
         "Defacing, cropping or lost slices may have removed tissue."),
    Rule("warn", "mask_missed", "above", 0.018,
         "The mask leaves out tissue, {:.0%} of the brain that the template expects. " + _SEE_MASK),
    Rule("warn", "mask_cut", "above", 0.25,
         "The mask cuts through tissue over {:.0%} of its surface, so cortex may be lost. " + _SEE_MASK),
    Rule("warn", "mask_excess", "above", 0.03,
         "Of the mask, {:.0%} lies well outside the brain, and may be skull, scalp or neck. " + _SEE_MASK),
    Rule("warn", "volume_brain_ml", "below", 700,
         "The mask holds only {:.0f} mL. Unless this is an infant, check the mask and the voxel size."),
    Rule("warn", "volume_brain_ml", "above", 2300,
         "The mask holds {:.0f} mL, more than nearly any skull. " + _SEE_SIZE),
    Rule("warn", "noise_ratio", "above", 0.1,
         "The image is very noisy: the noise is {:.0%} of the brain's intensity."),
    Rule("warn", "ringing", "above", 0.07, _RIPPLES, ("T1w",)),
    Rule("warn", "ringing", "above", 0.2, _RIPPLES, ("T2w", "PDw", "FLAIR")),
    Rule("warn", "ghosting", "above", 0.05,
         "Ghosts in the air reach {:.0%} of the brain's intensity, a sign of head motion."),
    Rule("warn", "inu_residual", "above", 0.33,
         "A bias field is left: white matter drifts by {:.0%} of its contrast with grey matter, "
         "which shifts their volumes. Look at the field and the corrected image."),
    Rule("warn", "structure_removed", "above", 0.15,
         "Denoising removed {:.0%} of the anatomy's local contrast. Look at the residual."),
    Rule("warn", "spacing_max_mm", "above", 4.05,
         "Slices of {:.1f} mm are thicker than the cortex, so the tissue volumes are rough.", _SEGMENTED),
)
# fmt: on

# Grey matter's share of grey and white: about 0.5 in old age, and about 0.7 in early childhood.
_GREY_SHARES = (0.38, 0.78)
# CSF's share of the mask: even severe atrophy leaves less.
_MOST_CSF = 0.5


def judge(measures: Measures, *, contrast: str = "T1w", warnings: Sequence[str] = ()) -> Measures:
    """A scan's QC record: `status`, `warnings` and the measures. A failed scan keeps no volumes.

    Parameters
    ----------
    measures
        From `measure_quality`.
    contrast
        The scan's BIDS suffix.
    warnings
        What earlier stages had to say. Any of it makes the scan ``warn``.

    Returns
    -------
    dict
        ``status``, ``warnings`` (the reasons, as sentences) and the measures.

    Examples
    --------
    >>> judge({"noise_ratio": 0.2})["warnings"]
    ["The image is very noisy: the noise is 20% of the brain's intensity."]
    """
    broken = [rule for rule in RULES if rule.broken_by(measures, contrast)]
    fatal = [rule for rule in broken if rule.status == "fail"]
    side = measures.get("edge_contact_side") or "edge"
    if fatal:
        # What else is odd about something that is no brain is of no interest, unless it may be the cause.
        broken = fatal + [rule for rule in broken if rule.reason in (SATURATED, CUT_OFF)]
    reasons = [rule.reason.format(measures[rule.measure], side=side, part="brain") for rule in broken]
    # A stage may have found the same fault by its own means.
    reasons = [r for r in reasons if not any(said.startswith(r.partition(":")[0]) for said in warnings)]
    if fatal:
        no_volumes = dict.fromkeys(VOLUMES + REGIONAL_VOLUMES)
        return {"status": "fail", "warnings": [*reasons, *warnings]} | measures | no_volumes
    record = {"status": "pass", "warnings": []} | measures
    return with_warnings(record, [*reasons, *_odd_volumes(measures), *warnings])


def _odd_volumes(measures: Measures) -> Iterator[str]:
    gm, wm, csf = (measures.get(f"volume_{tissue}_ml") for tissue in ("gm", "wm", "csf"))
    if gm is None or wm is None or csf is None:
        return
    if csf > _MOST_CSF * (gm + wm + csf):
        yield (
            f"CSF fills {csf / (gm + wm + csf):.0%} of the mask, more than even severe atrophy leaves. "
            "Look at the mask and the tissue outlines."
        )
    if not _GREY_SHARES[0] < gm / max(gm + wm, 1e-9) < _GREY_SHARES[1]:
        yield (
            f"Grey matter of {gm:.0f} mL beside white matter of {wm:.0f} mL is an implausible proportion. "
            "Look at the tissue outlines."
        )


class Limit(NamedTuple):
    """Where a measure starts to warn, and whether a scan is past it."""

    side: str
    value: float
    is_broken: bool


def limits_on(measures: Measures, contrast: str) -> dict[str, list[Limit]]:
    """The limits for a warning that apply to a contrast, by measure.

    Parameters
    ----------
    measures
        A QC record.
    contrast
        The scan's BIDS suffix.

    Returns
    -------
    dict
        For each measure that has a limit, its limits.
    """
    limits: dict[str, list[Limit]] = {}
    for rule in RULES:
        if rule.status == "warn" and rule.applies_to(contrast):
            limit = Limit(rule.side, rule.limit, rule.broken_by(measures, contrast))
            limits.setdefault(rule.measure, []).append(limit)
    return limits
