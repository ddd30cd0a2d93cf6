"""Which scans stand out from their group, and which show the most signs of head motion."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrflow.algorithms.quality.catalogue import MEASURES, REGIONAL_VOLUMES
from mrflow.algorithms.quality.mriqc import MAD_TO_SD
from mrflow.algorithms.quality.verdict import limits_on
from mrflow.reports.page import show

OUTLYING = 3.5
"""The score above which a value is an outlier (Iglewicz and Hoaglin 1993)."""
FEWEST_SCANS = 8
MOTION = {"background_sd": 1.0, "snr_wm": 1.0, "cjv": 0.5}
"""The measures that best follow people's ratings of motion, best first, with their weights in the order."""

# A small group can be alike by chance. Unless its measure says what is negligible, an outlier must also
# differ by this share of the median: sound scans of one protocol, and healthy structures, differ by less.
_LEAST_SHARE, _LEAST_SHARE_OF_A_STRUCTURE = 0.1, 0.25
# These grow severalfold with age and disease, which is no fault of a scan.
_NEVER_OUTLYING = ("lesion", "ventricle")
_MOST_SENTENCES = 3
_NOUNS = {
    "volume_gm_ml": "the volume of grey matter",
    "volume_wm_ml": "the volume of white matter",
    "volume_csf_ml": "the volume of CSF",
    "volume_brain_ml": "the volume of the mask",
    "volume_intracranial_ml": "the intracranial volume",
    "noise_ratio": "the noise relative to the brain",
    "background_sd": "the background's standard deviation",
    "air_roughness": "the roughness of the air",
    "saturated_share": "the saturated share of the brain",
    "cut_off_share": "the share of the brain at the lowest value",
    "snr_gm": "the SNR of grey matter",
    "snr_wm": "the SNR of white matter",
    "snr_csf": "the SNR of CSF",
    "fber": "the ratio of the head's energy to the air's (FBER)",
    "structure_removed": "the share of detail that denoising removed",
    "cjv": "the coefficient of joint variation (CJV)",
    "cnr": "the contrast-to-noise ratio",
    "tissue_contrast": "the contrast of white and grey matter",
    "tissue_separation": "the separation of white and grey matter",
    "uncertain_share": "the share of voxels of uncertain tissue",
    "wm2max": "the ratio of white matter to the brightest voxels",
    "ringing": "the ripple in white matter",
    "ghosting": "the brightness of ghosts in the air",
    "efc": "the entropy focus criterion (EFC)",
    "inu_range": "the range of the bias field",
    "inu_residual": "the bias field left after correction",
    "edge_contact_cm2": "the area of brain at the edge of the image",
    "defaced_contact_cm2": "the area of brain beside a blanked region",
    "template_similarity": "the similarity to the template",
    "template_coverage": "the share of the brain in the field of view",
    "mask_missed": "the share of the brain that the mask leaves out",
    "mask_cut": "the share of the mask's surface that cuts tissue",
    "mask_excess": "the share of the mask that lies outside the brain",
    "brain_extent_mm": "the shortest side of the mask",
    "spacing_max_mm": "the voxel size",
}


class Standing(NamedTuple):
    """How a scan compares with its group."""

    outliers: dict[str, float]
    """The group's median of each measure in which the scan is an outlier; motion first, then the farthest."""
    motion: float
    """The weighted mean of its scores in the measures of motion."""

    @property
    def may_have_moved(self) -> bool:
        """Whether it is an outlier in a measure of motion."""
        return any(name in self.outliers for name in MOTION)

    @property
    def rank(self) -> tuple[float, ...]:
        """A key that sorts the worst scans first."""
        return (*(name not in self.outliers for name in MOTION), not self.outliers, -self.motion)


def compare_scans(records: Sequence[Mapping[str, Any]]) -> list[Standing]:
    """Compare each scan with those of the same release, since releases define some measures differently.

    Parameters
    ----------
    records
        From `read_result`. Failed scans are no part of what is usual.

    Returns
    -------
    list of Standing
        One a record.
    """
    standings = [Standing({}, 0.0)] * len(records)
    releases = defaultdict(list)
    for index, record in enumerate(records):
        if record["status"] in ("pass", "warn"):
            releases[release_of(record)].append(index)
    for members in releases.values():
        for index, standing in zip(members, _standings([records[i] for i in members]), strict=True):
            standings[index] = standing
    return standings


def release_of(record: Mapping[str, Any]) -> str:
    """The major and minor version of the mrflow that wrote a record."""
    return ".".join(str(record.get("mrflow_version", "n/a")).split(".")[:2])


def explain(record: Mapping[str, Any], standing: Standing, contrast: str = "T1w") -> list[str]:
    """Sentences on the measures in which a scan is an outlier, but for those that it was warned of.

    Examples
    --------
    >>> explain({"snr_wm": 6.0}, Standing({"snr_wm": 12.0}, 5.0))[0]
    'The SNR of white matter is low for this group: 6.00, against a median of 12.0.'
    """
    limits = limits_on(dict(record), contrast) if record.get("warnings") else {}
    names = [name for name in standing.outliers if not any(limit.is_broken for limit in limits.get(name, ()))]
    sentences = []
    for name in names[:_MOST_SENTENCES]:
        median = standing.outliers[name]
        noun, side = _noun(name), "high" if record[name] > median else "low"
        units = f" {MEASURES[name].units.replace('^2', '²')}".rstrip()
        own, usual = (show(value, name) + units for value in (record[name], median))
        sentences.append(f"T{noun[1:]} is {side} for this group: {own}, against a median of {usual}.")
    if others := [_noun(name) for name in names[_MOST_SENTENCES:]]:
        listed = " and ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
        sentences.append(f"It also stands out in {listed}.")
    if standing.may_have_moved:
        sentences.append("Look for blurring and ripples: the head may have moved.")
    return sentences


def _standings(records: Sequence[Mapping[str, Any]]) -> Iterator[Standing]:
    values = {name: np.array([record[name] for record in records], float) for name in MEASURES}
    values = {name: column for name, column in values.items() if not np.isnan(column).all()}
    medians = {name: float(np.nanmedian(column)) for name, column in values.items()}
    scores = {name: _scores(column, medians[name], name) for name, column in values.items()}

    total, weights = np.zeros((2, len(records)))
    for name in (name for name in MOTION if name in scores):
        total += MOTION[name] * np.nan_to_num(scores[name])
        weights += MOTION[name] * ~np.isnan(scores[name])

    outliers: list[list[str]] = [[] for _ in records]
    for name, column in scores.items():
        if np.isfinite(column).sum() >= FEWEST_SCANS and not any(word in name for word in _NEVER_OUTLYING):
            for index in np.flatnonzero(column > OUTLYING).tolist():
                outliers[index].append(name)
    for index, names in enumerate(outliers):
        farthest = sorted(names, key={name: -scores[name][index] for name in names}.__getitem__)
        ordered = [*(name for name in MOTION if name in names), *farthest]
        yield Standing({name: medians[name] for name in ordered}, float(total[index] / (weights[index] or 1)))


def _scores(values: NDArray[np.float64], median: float, name: str) -> NDArray[np.float64]:
    """How many robust standard deviations each value is worse than the median."""
    measure = MEASURES[name]
    share = _LEAST_SHARE_OF_A_STRUCTURE if name in REGIONAL_VOLUMES else _LEAST_SHARE
    least = max(measure.negligible or share * abs(median), 1e-30) / OUTLYING
    scores = (values - median) / max(MAD_TO_SD * np.nanmedian(np.abs(values - median)), least)
    return {"lower": scores, "higher": -scores, "": np.abs(scores)}[measure.better]


def _noun(name: str) -> str:
    title = MEASURES[name].title
    if name in _NOUNS:
        return _NOUNS[name]
    return f"the volume of the {title.lower()}" if name in REGIONAL_VOLUMES else f"the measure “{title}”"
