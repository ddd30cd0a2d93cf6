"""The regions that mrflow labels, with FreeSurfer's codes, names and colours. Text only."""

from typing import NamedTuple


class Label(NamedTuple):
    """One value of a regional label image."""

    code: int
    name: str
    """As in FreeSurfer's look-up table."""
    colour: str
    structure: str
    """mrflow's name for it, without the side."""
    side: str | None = None


def _pair(left: int, right: int, name: str, colour: str, structure: str) -> tuple[Label, Label]:
    return (
        Label(left, f"Left-{name}", colour, structure, "left"),
        Label(right, f"Right-{name}", colour, structure, "right"),
    )


LABELS: tuple[Label, ...] = tuple(
    sorted(
        (
            *_pair(2, 41, "Cerebral-White-Matter", "#f5f5f5", "cerebral_wm"),
            *_pair(3, 42, "Cerebral-Cortex", "#cd3e4e", "cerebral_cortex"),
            *_pair(4, 43, "Lateral-Ventricle", "#781286", "lateral_ventricle"),
            *_pair(5, 44, "Inf-Lat-Vent", "#c43afa", "inferior_horn"),
            *_pair(7, 46, "Cerebellum-White-Matter", "#dcf8a4", "cerebellar_wm"),
            *_pair(8, 47, "Cerebellum-Cortex", "#e69422", "cerebellar_cortex"),
            *_pair(10, 49, "Thalamus", "#00760e", "thalamus"),
            *_pair(11, 50, "Caudate", "#7abadc", "caudate"),
            *_pair(12, 51, "Putamen", "#ec0db0", "putamen"),
            *_pair(13, 52, "Pallidum", "#0c30ff", "pallidum"),
            *_pair(17, 53, "Hippocampus", "#dcd814", "hippocampus"),
            *_pair(18, 54, "Amygdala", "#67ffff", "amygdala"),
            *_pair(26, 58, "Accumbens-area", "#ffa500", "accumbens"),
            *_pair(28, 60, "VentralDC", "#a52a2a", "ventral_dc"),
            *_pair(31, 63, "choroid-plexus", "#00c8c8", "choroid"),
            Label(14, "3rd-Ventricle", "#ccb68e", "third_ventricle"),
            Label(15, "4th-Ventricle", "#2acca4", "fourth_ventricle"),
            Label(16, "Brain-Stem", "#779fb0", "brainstem"),
            Label(24, "CSF", "#3c3c3c", "csf"),
            Label(77, "WM-hypointensities", "#c846ff", "lesion"),
        )
    )
)
"""Every label, in the order of the codes."""

NUCLEI = ("thalamus", "caudate", "putamen", "pallidum", "hippocampus", "amygdala", "accumbens")
"""The deep grey structures."""
VENTRICLES = ("lateral_ventricle", "inferior_horn", "choroid", "third_ventricle", "fourth_ventricle")


def codes_of(*structures: str, side: str | None = None) -> tuple[int, ...]:
    """The codes of some structures, on one side or on both.

    Examples
    --------
    >>> codes_of("hippocampus"), codes_of("thalamus", "caudate", side="left")
    ((17, 53), (10, 11))
    """
    return tuple(
        label.code for label in LABELS if label.structure in structures and side in (None, label.side)
    )
