"""How the reports show the brain's structures: which are outlined, and their volumes side by side."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mrflow.algorithms.anatomy.labels import LABELS, NUCLEI
from mrflow.algorithms.quality.catalogue import MEASURES, REGIONAL_VOLUMES

# The cortex and the cerebral white matter have the figure of the tissues.
_OUTLINED = {
    **{name: name for name in (*NUCLEI, "brainstem", "lesion")},
    **dict.fromkeys(("lateral_ventricle", "inferior_horn", "choroid"), "lateral_ventricle"),
    **dict.fromkeys(("cerebellar_cortex", "cerebellar_wm"), "cerebellum"),
    **dict.fromkeys(("third_ventricle", "fourth_ventricle"), "other_ventricles"),
}
_FREESURFER = {label.structure: label.colour for label in LABELS}
STRUCTURE_COLOURS = {
    **{name: _FREESURFER[name] for name in NUCLEI},
    # Where these differ from FreeSurfer's, its colour would be lost on the scan or beside a neighbour's.
    "thalamus": "#00b828",
    "lateral_ventricle": _FREESURFER["inferior_horn"],
    "other_ventricles": _FREESURFER["fourth_ventricle"],
    "brainstem": "#3f7f9f",
    "cerebellum": "#b5651d",
    "lesion": "#ff1a1a",
}
"""The outlined structures, and their colours."""
STRUCTURE_OF = {label.code: _OUTLINED[label.structure] for label in LABELS if label.structure in _OUTLINED}
"""The outlined structure that each code is part of."""


class Pair(NamedTuple):
    """A structure that is measured on each side. `left` and `right` are keys of the QC record."""

    title: str
    left: str
    right: str

    def asymmetry(self, record: Mapping[str, Any]) -> float | None:
        """The ratio of left minus right to their mean.

        Examples
        --------
        >>> Pair("Thalamus", "l", "r").asymmetry({"l": 9, "r": 7})
        0.25
        """
        left, right = record[self.left], record[self.right]
        return (
            None if left is None or right is None or not left + right else 2 * (left - right) / (left + right)
        )


PAIRS = {
    key.removeprefix("volume_").removesuffix("_left_ml"): Pair(
        MEASURES[key].title.removeprefix("Left ").capitalize(), key, key.replace("_left_", "_right_")
    )
    for key in REGIONAL_VOLUMES
    if key.endswith("_left_ml")
}
UNPAIRED = [key for key in REGIONAL_VOLUMES if not key.endswith(("_left_ml", "_right_ml"))]
